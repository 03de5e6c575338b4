import numpy as np
import pandas as pd
import pytest
import rasterio
import reference
import rioxarray
import xarray as xr
from affine import Affine

from xqvar import Flag, InputError, simulate
from xqvar.engine import windows


def assert_each_window_is_the_global_call(
    da, window, step, estimator="hurst", rtol=1e-8, **keywords
):
    keywords = {"interval": "gaussian"} | keywords
    maps = da.qvar.local(window, step, estimator=estimator, min_valid=0, **keywords).compute()
    rng = np.random.default_rng(0)
    for corner in (0, -1, None, None):
        index = {
            d: rng.integers(maps.sizes[d]) if corner is None else corner % maps.sizes[d]
            for d in window
        }
        cut = da.isel({d: slice(i * step[d], i * step[d] + window[d]) for d, i in index.items()})
        dim = keywords.get("dim", tuple(window) if len(window) > 1 else next(iter(window)))
        pool = [d for d in window if d not in np.atleast_1d(dim)]
        alone = getattr(cut.qvar, estimator)(**keywords | {"dim": dim, "pool": pool})
        # The global test is widened by tiles, which a Gaussian map does not keep.
        skip = {"pvalue", "flags"} if keywords["interval"] == "gaussian" else set()
        for name in set(alone.data_vars) & set(maps.data_vars) - skip:
            np.testing.assert_allclose(maps[name].isel(index), alone[name], rtol=rtol, err_msg=name)


@pytest.fixture(scope="module")
def field():
    da = simulate.fbm_field((90, 120), 0.6, size=2, seed=0)
    return da.where(np.random.default_rng(1).random(da.shape) > 0.03)


@pytest.mark.parametrize("estimator", ["hurst", "scale", "separable"])
@pytest.mark.parametrize("step", [(1, 3), (33, 40), (10, 25), (50, 7)])
@pytest.mark.parametrize("chunks", [None, 45])
def test_windows_equal_the_global_call(monkeypatch, field, estimator, step, chunks):
    monkeypatch.setattr(windows, "_PIECE", 500)
    monkeypatch.setattr(windows, "_BATCH", 300)
    da = field.chunk(chunks) if chunks else field
    steps = dict(zip("yx", step, strict=True))
    assert_each_window_is_the_global_call(da, {"y": 33, "x": 40}, steps, estimator)


@pytest.mark.parametrize(
    "keywords",
    [
        {"interval": "auto", "dilations": (1, 2, 3)},
        {"interval": "robust", "method": "ols", "filter": "db2"},
        {"increments": True, "dilations": (1, 2)},
        {"dim": "x", "dilations": (1, 2, 4)},
        {"nugget": "rounding", "dilations": (1, 2)},
    ],
)
@pytest.mark.parametrize("step", [9, 40])
def test_arguments_pass_through(field, keywords, step):
    sizes, steps = {"y": 40, "x": 40}, {"y": step, "x": step}
    assert_each_window_is_the_global_call(field.round(), sizes, steps, **keywords)


def test_smooth_windows_raise_their_order():
    da = xr.concat([simulate.fbm(600, hurst, seed=0) for hurst in (0.5, 2.5)], "time").drop_vars(
        "time"
    )
    assert da.qvar.local(200).order.values.tolist() == [2, 2, 2, 4, 4, 4]
    assert_each_window_is_the_global_call(da, {"time": 200}, {"time": 200})


def test_series_and_cubes():
    assert_each_window_is_the_global_call(reference.walk((3, 900)), {"x": 200}, {"x": 1})
    cube, sizes = reference.walk((30, 34, 40)), {"t": 17, "y": 20, "x": 18}
    assert_each_window_is_the_global_call(cube, sizes, dict.fromkeys(sizes, 6), dilations=(1, 2))


def test_each_window_of_a_lonlat_grid_has_its_own_steps(field):
    da = field.rename(y="lat", x="lon").assign_coords(lat=89.0 - np.arange(90))
    assert_each_window_is_the_global_call(da, {"lat": 30, "lon": 30}, {"lat": 7, "lon": 30})


def test_a_wild_value_spoils_only_its_own_windows():
    da = reference.walk(400)
    wild = da.copy()
    wild[10] = -3.4e38
    found = [x.qvar.local(50, 1).hurst[11:] for x in (da, wild)]
    xr.testing.assert_allclose(*found)


def test_two_halves_and_the_mean_of_the_directions():
    halves = [simulate.fbm_field((512, 256), hurst, seed=2) for hurst in (0.3, 0.8)]
    maps = xr.concat(halves, "x").assign_coords(x=range(512)).qvar.local(32)
    np.testing.assert_allclose(maps.hurst_mean, maps.hurst.mean("direction"))
    np.testing.assert_allclose(maps.amplitude_mean, maps.amplitude.mean("direction"))
    for hurst, side in ((0.3, slice(0, 8)), (0.8, slice(8, None))):
        half = maps.isel(x=side)
        assert half.hurst_mean.mean() == pytest.approx(hurst, abs=0.03)
        assert half.hurst_mean.std() == pytest.approx(float(half.hurst_mean_se.mean()), rel=0.2)


def test_min_valid_and_lakes():
    da = reference.walk((64, 96))
    da[:20, :32], da[32:, :32] = np.nan, 7.0
    maps = da.qvar.local(32)
    assert maps.flags.values[0, :, 0].tolist() == [Flag.TOO_FEW, Flag.CONSTANT]
    assert maps.hurst[:, :, 0].isnull().all()
    assert maps.hurst[:, :, 1:].notnull().all()
    assert da.qvar.local(32, min_valid=0.3).hurst[:, 0, 0].notnull().all()


@pytest.mark.parametrize(
    "transform", [Affine(10, 0, 5e5, 0, -20, 4e6), Affine(3, -4, 5e5, -4, -3, 4e6)]
)
@pytest.mark.parametrize(("window", "step"), [(16, 16), (21, 5), (40, 40)])
@pytest.mark.filterwarnings("ignore:Transform that is non-rectilinear")
@pytest.mark.parametrize("parse", [True, False])
def test_every_cell_lands_at_its_windows_centre(tmp_path, transform, window, step, parse):
    profile = {"width": 70, "height": 50, "count": 1, "dtype": "float64", "crs": "EPSG:32633"}
    with rasterio.open(tmp_path / "in.tif", "w", transform=transform, **profile) as file:
        file.write(reference.walk((50, 70)).values, 1)
    with rioxarray.open_rasterio(tmp_path / "in.tif", parse_coordinates=parse) as opened:
        da = opened.squeeze("band", drop=True).load()
    skip = 3 * parse
    maps = da[skip:, skip:].qvar.local(window, step)
    maps.hurst.rio.to_raster(tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert file.crs.to_epsg() == 32633
        for row, column in ((0, 0), (1, 2)):
            centre = np.array([column, row]) * step + skip + window / 2
            np.testing.assert_allclose(file.xy(row, column), transform @ tuple(centre), rtol=1e-12)


def test_dates_label_the_centres():
    days = pd.date_range("2020-01-01", periods=100)
    maps = reference.walk(100, dims=["time"]).assign_coords(time=days).qvar.local(20)
    assert maps.time[1] == np.datetime64("2020-01-30T12:00")
    gappy = reference.walk(100, dims=["time"]).assign_coords(time=days).drop_isel(time=[29, 50])
    np.testing.assert_array_equal(
        gappy.qvar.local(20).time.astype("M8[s]"), maps.time.astype("M8[s]")
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"window": 100}, "longer than"),
        ({"window": 4}, "window of 4 x 4.*at least 8"),
        ({"window": 16.5}, "whole number"),
        ({"window": 16, "step": 0}, "whole number"),
        ({"window": {"z": 16}}, "no dimension"),
        ({"window": 16, "estimator": "mean"}, "'separable'"),
        ({"window": 16, "min_valid": 50}, "between 0 and 1"),
    ],
)
def test_mistakes(arguments, cause):
    with pytest.raises(InputError, match=cause):
        reference.walk((64, 64)).qvar.local(**arguments)
