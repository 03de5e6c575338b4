"""Maps on the input's grid, round windows, the shared order, and the fast routes."""

import dask
import numpy as np
import pandas as pd
import pytest
import reference
import rioxarray  # noqa: F401
import xarray as xr
from scipy.ndimage import uniform_filter

import xqvar
from xqvar import Flag, InputError, simulate
from xqvar.engine import window_tables, windows
from xqvar.estimators.local import quick_flags, shortcut

FIXED = {"dilations": (1, 2), "filter": "diff2", "interval": "gaussian"}


@pytest.fixture(scope="module")
def field():
    return simulate.fbm_field((40, 52), 0.7, step=10, seed=0).rio.write_crs(32633)


@pytest.fixture(scope="module")
def patchwork():
    """Noise, a lake, terraces, a smooth hill, gaps of both kinds and spikes, on rough ground."""
    rng = np.random.default_rng(0)
    da = simulate.fbm_field((60, 100), 0.8, step=3, seed=1)
    da /= da.diff("x").std()
    da[:22, :22] = rng.standard_normal((22, 22))
    da[:22, 24:46] = 3.0
    da[:22, 48:72] = da[:22, 48:72].round()
    da[:24, 76:] = np.hypot(*np.ogrid[:24, :24]) ** 3 / 50
    da[36:, :25] = da[36:, :25].where(rng.random((24, 25)) > 0.15)
    da[40:, 30:44] = np.nan
    da[36:, 78:] += 0.7 * rng.standard_normal((24, 22))
    da[45, 60] += 30
    return da


def assert_same(found, expected, rtol=1e-7):
    for name in found.data_vars:
        np.testing.assert_allclose(found[name], expected[name], rtol, 1e-9, err_msg=str(name))


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"dilations": (2, 3, 4, 5), "level": 0.8},
        {"filter": "diff3"},
        {"dilations": (1, 2), "variables": ["hurst_mean", "amplitude_mean"]},
        {"dilations": (1, 2), "variables": ["scale", "amplitude_mean_high", "pvalue"]},
        {"grid": "input", "min_valid": 0.2, "variables": ["hurst", "count", "lag_max"]},
    ],
)
def test_the_fast_routes_give_what_the_general_one_does(monkeypatch, patchwork, keywords):
    fast = patchwork.qvar.local(17, 1, **keywords)
    monkeypatch.setattr(shortcut, "LEAST_WINDOWS", np.inf)
    monkeypatch.setattr(window_tables, "_DENSE", 0)
    assert_same(fast, patchwork.qvar.local(17, 1, **keywords))
    raised = Flag(int(np.bitwise_or.reduce(fast["flags"].values.ravel())))
    assert Flag.TOO_FEW | Flag.CONSTANT | Flag.NOISE | Flag.ROUNDING in raised


def test_the_table_of_where_noise_ends_decides_as_the_rule_does(monkeypatch):
    sheet = xr.DataArray(np.random.default_rng(0).standard_normal((200, 200)).cumsum(0).cumsum(1))
    sheet[50:60, 50:60] = np.nan
    monkeypatch.setattr(quick_flags, "_WORTH_A_TABLE", 1)
    found = sheet.qvar.local(17, 1, dilations=(1, 2), variables="hurst")
    expected = sheet.qvar.local(17, 1, dilations=(1, 2), variables="hurst_se")
    np.testing.assert_array_equal(found["flags"], expected["flags"])
    assert 0.02 < (found["flags"] == Flag.NOISE).mean() < (found.hurst < 0.3).mean()


@pytest.mark.parametrize(("offset", "factor"), [(0, 1), (8000, 0.01), (0, 1e25), (0, 1e-28)])
def test_a_dense_map_is_the_mean_of_the_squares_in_float64(offset, factor):
    da = (reference.walk((70, 80)) * factor + offset).astype("float32")
    z = da.values.astype(float) / factor
    found = da.qvar.local(17, grid="input", dilations=(1, 2), variables=["hurst", "amplitude"])
    variations = []
    for m in (1, 2):
        squares = (np.roll(z, m, 1) - 2 * z + np.roll(z, -m, 1)) ** 2
        variations.append(uniform_filter(squares, (17, 17 - 2 * m))[8:-8, 8:-8])
    along_x = found.sel(direction="x").isel(y=slice(8, -8), x=slice(8, -8))
    np.testing.assert_allclose(along_x.amplitude / factor, np.sqrt(variations[0] / 6), rtol=1e-6)
    np.testing.assert_allclose(along_x.hurst, np.log2(variations[1] / variations[0]) / 2, atol=1e-6)


@pytest.mark.parametrize("window", [12, 13])
def test_the_inputs_grid_has_a_window_round_every_cell(field, window):
    maps = field.qvar.local(window, grid="input", min_valid=0.4, **FIXED)
    assert (maps.amplitude_mean * field).shape == field.shape
    assert maps.rio.crs == field.rio.crs
    assert maps.rio.transform() == field.rio.transform()
    share = field.notnull().rolling(y=window, x=window, center=True, min_periods=1).sum().fillna(0)
    np.testing.assert_array_equal(maps.hurst_mean.notnull(), share >= 0.4 * window**2)
    for row, column in ((20, 30), (0, 25), (39, 10), (3, 48)):
        top, left = row - window // 2, column - window // 2
        cut = field[max(top, 0) : top + window, max(left, 0) : left + window]
        assert_same(
            maps[["hurst", "amplitude", "count"]].isel(y=row, x=column), cut.qvar.hurst(**FIXED)
        )


@pytest.mark.parametrize("shape", ["square", "circle"])
def test_lazy_maps_on_the_inputs_grid(field, shape):
    packed = (field / abs(field).max() * 9000).astype("int16").assign_attrs(_FillValue=-32768)
    packed[5:9, 7] = -32768
    keywords = {"grid": "input", "shape": shape, "variables": ["hurst_mean"]}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed while planning")):
        lazy = packed.chunk(y=16, x=30).qvar.local(13, **keywords)
    assert lazy.hurst_mean.chunks == ((16, 16, 8), (30, 22))
    floats = packed.where(packed > -32768).drop_attrs(deep=False)
    xr.testing.assert_allclose(lazy.compute(), floats.qvar.local(13, **keywords))


def test_a_series_with_gaps_keeps_its_own_dates():
    days = pd.date_range("2020-01-01", periods=120)
    whole = reference.walk(120, dims=["time"]).assign_coords(time=days)
    gappy = whole.drop_isel(time=[29, 50])
    found = gappy.qvar.local(width=pd.Timedelta(days=31), grid="input")
    expected = gappy.reindex(time=days).qvar.local(31, grid="input").sel(time=gappy.time)
    xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(("step", "interval"), [(1, "gaussian"), (9, "gaussian"), (9, "robust")])
@pytest.mark.parametrize("window", [{"y": 21, "x": 21}, {"y": 16, "x": 30}])
def test_a_circle_is_the_window_with_its_corners_masked(field, window, step, interval):
    keywords = FIXED | {"interval": interval}
    holed = field.copy()
    holed[15:18, 20] = np.nan
    maps = holed.qvar.local(window, step, shape="circle", **keywords)
    height, width = window.values()
    y, x = np.ogrid[:height, :width]
    inside = np.hypot((y + 0.5) / height - 0.5, (x + 0.5) / width - 0.5) <= 0.5
    alone = holed[9 : 9 + height, 18 : 18 + width].where(inside).qvar.hurst(**keywords)
    names = [name for name in maps.data_vars if name in alone]
    assert_same(maps[names].isel(y=9 // step, x=18 // step), alone)


def test_a_width_is_rounded_to_cells_along_each_dimension(field):
    oblong = field.assign_coords(y=field.y * 2)
    xr.testing.assert_identical(oblong.qvar.local(width=244), oblong.qvar.local({"y": 12, "x": 24}))
    lonlat = field.drop_vars("spatial_ref").rename(y="lat", x="lon").drop_attrs()
    lonlat = lonlat.assign_coords(lat=60 + np.arange(40) / 1000, lon=np.arange(52) / 1000)
    assert lonlat.qvar.local(width=1115).attrs["window"] == [10, 20]


def test_only_the_variables_named_come_back_and_the_order_is_recorded(field):
    maps = field.qvar.local(16, variables=["amplitude_mean", "hurst_se"])
    assert list(maps.data_vars) == ["amplitude_mean", "hurst_se", "flags"]
    assert maps.order == 2
    assert_same(maps, field.qvar.local(16))


def test_a_map_of_the_grain():
    halves = [simulate.fbm_field(64, 0.7, ratio=3, azimuth=a, seed=a) for a in (30, 120)]
    da = xr.concat(halves, "x").assign_coords(x=np.arange(128.0))
    maps = da.qvar.local(64, estimator="anisotropy")
    np.testing.assert_allclose(maps.smooth_azimuth, [[30, 120]], atol=6)
    alone = halves[1].qvar.anisotropy(interval="gaussian")
    assert_same(maps.isel(y=0, x=1), alone)
    assert "azimuth" not in maps.dims


@pytest.mark.parametrize("chunks", [None, 50])
def test_a_field_too_smooth_as_a_whole_gets_the_higher_order(chunks):
    da = simulate.fbm_field(96, 2.5, seed=0)
    da = da.chunk(chunks) if chunks else da
    maps = da.qvar.local(32)
    assert (maps.order == 4).all()
    assert float(maps.hurst_mean.mean()) == pytest.approx(2.5, abs=0.1)
    assert da.qvar.local(32, variables="hurst").order == 4


def test_a_smooth_hill_is_flagged_and_keeps_the_order_of_the_rest(patchwork):
    maps = patchwork.qvar.local(20, 4)
    assert (maps.order == 2).all()
    assert (maps["flags"].isel(y=0, x=-1) & Flag.SATURATED).all()


@pytest.mark.parametrize("name", ["dem_mongon_aster_utm.tif", "dem_prairie_lidar_float.tif"])
def test_real_elevation_models_get_second_differences_throughout(data, name):
    assert (xqvar.read(data / name).qvar.local(16).order == 2).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "window= in cells, or as width="),
        ({"window": 16, "width": 160}, "once"),
        ({"width": 5000}, "500 cells of 10, is longer"),
        ({"width": 2}, "holds no cell"),
        ({"width": "wide"}, "positive length"),
        ({"window": 16, "grid": "input", "step": 4}, "every cell"),
        ({"window": 16, "grid": "output"}, "'input'"),
        ({"window": 16, "shape": "round"}, "'circle'"),
        ({"window": 16, "variables": ["roughness"]}, "no 'roughness'.*hurst_mean"),
        ({"window": 12, "estimator": "anisotropy"}, "at least 20 by 20"),
    ],
)
def test_mistakes(field, arguments, cause):
    with pytest.raises(InputError, match=cause):
        field.qvar.local(**arguments)


def test_a_large_map_is_the_same_in_any_parts(monkeypatch, field):
    keywords = {"grid": "input", "min_valid": 0, "dilations": (1, 2), "variables": "hurst"}
    whole = field.qvar.local(8, **keywords)
    monkeypatch.setattr(windows, "_THIN_RIM", 2)
    monkeypatch.setattr(windows, "_PIECE", 400)
    xr.testing.assert_allclose(field.qvar.local(8, **keywords), whole)
    xr.testing.assert_allclose(field.chunk(30).qvar.local(8, **keywords).compute(), whole)


@pytest.mark.parametrize("keywords", [{"resistant": True}, {"support": "cell"}])
@pytest.mark.parametrize("chunks", [None, 25])
def test_resistance_and_support_reach_each_window(field, keywords, chunks):
    spiky = field + 300 * (np.random.default_rng(2).random(field.shape) < 0.01)
    da = spiky.chunk(chunks) if chunks else spiky
    maps = da.qvar.local(24, 4, **FIXED, **keywords).compute()
    alone = spiky[8:32, 12:36].qvar.hurst(**FIXED, **keywords)
    assert_same(maps[["hurst", "hurst_se", "amplitude", "scale"]].isel(y=2, x=3), alone)


def test_spikes_do_not_hide_a_smooth_field_from_a_resistant_map():
    da = simulate.fbm_field(96, 2.5, seed=0)
    da += float(da.std()) * (np.random.default_rng(0).random(da.shape) < 0.005)
    maps = da.qvar.local(48, resistant=True)
    assert float(maps.hurst_mean.mean()) == pytest.approx(2.5, abs=0.15)
