"""The variogram against a sum over every pair, in each geometry."""

import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import xqvar
from xqvar.cli import main
from xqvar.engine.pairs import cloud, direct, fourier
from xqvar.errors import InputError
from xqvar.flags import Flag
from xqvar.simulate.fields import matern_field
from xqvar.theory.resistance import mean_square

WGS84 = pyproj.Geod(ellps="WGS84")


def every_pair(values, positions, edges, azimuth=None, tolerance=22.5, earth=False):
    """The semivariance, count and mean distance of each bin."""
    values = np.ravel(values).astype(float)
    positions = np.reshape(positions, (len(positions), -1)).astype(float)
    i, j = np.triu_indices(values.size, 1)
    if earth:
        out, _, distance = WGS84.inv(*positions[:, i], *positions[:, j])
        angle = WGS84.fwd(*positions[:, i], out, distance / 2)[2]
    else:
        offset = positions[:, j] - positions[:, i]
        distance = np.linalg.norm(offset, axis=0)
        angle = np.degrees(np.arctan2(*offset[:2])) if len(offset) > 1 else 0
    squares = (values[i] - values[j]) ** 2
    use = np.isfinite(squares)
    if azimuth is not None:
        use &= np.abs((angle - azimuth + 90) % 180 - 90) <= tolerance + 1e-9
    bins = np.searchsorted(edges, distance[use])
    count, total, length = (
        np.bincount(bins, weights, len(edges) + 1)[1:-1]
        for weights in (None, squares[use], distance[use])
    )
    pairs = np.where(count, count, np.nan)
    return total / pairs / 2, count, length / pairs


def check(found, expected, distance=1e-10):
    found = found.compute()
    assert_array_equal(found["count"], expected[1])
    assert_allclose(found.semivariance, expected[0], rtol=1e-9)
    assert_allclose(found.distance, expected[2], rtol=distance)


def field(seed=0, **coords):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal([len(c) for c in coords.values()]).cumsum(-1)
    values[rng.random(values.shape) < 0.1] = np.nan
    return xr.DataArray(values, coords, tuple(coords))


def cells(da, *names):
    return [da[name].broadcast_like(da).transpose(*da.dims).values for name in names]


def points(n=300, names="xy", seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(n)
    values[::17] = np.nan
    return xr.DataArray(values, {name: ("point", rng.random(n)) for name in names}, "point")


RASTER = field(y=np.arange(23.0)[::-1] * 3, x=np.arange(31.0) * 2)
EDGES = [0, 2, 3, 3.5, 6, 10, 20, 33]


@pytest.mark.parametrize("chunks", [None, {"x": 1}, {"y": (5, 1, 17), "x": 13}])
def test_raster(chunks):
    da = RASTER if chunks is None else RASTER.chunk(chunks)
    for edges in (EDGES, EDGES[:3], [40, 1000]):
        check(da.qvar.variogram(bins=edges), every_pair(RASTER, cells(RASTER, "x", "y"), edges))


def test_tiles_change_nothing(monkeypatch):
    monkeypatch.setattr(fourier, "TILE", 30)
    monkeypatch.setattr(fourier, "_STRIP", 4)
    expected = every_pair(RASTER, cells(RASTER, "x", "y"), EDGES[:5])
    check(RASTER.qvar.variogram(bins=EDGES[:5]), expected)
    check(RASTER.chunk().qvar.variogram(bins=EDGES[:5]), expected)


@pytest.mark.parametrize("tolerance", [0, 22.5, 45])
@pytest.mark.parametrize("da", [RASTER, RASTER.T, points()], ids=["grid", "turned", "points"])
def test_azimuths(da, tolerance):
    edges = EDGES if da.ndim == 2 else [0, 0.1, 0.5]
    found = da.qvar.variogram(bins=edges, azimuths=[0, 30, 90, 315], tolerance=tolerance)
    for azimuth in found.azimuth.values:
        expected = every_pair(da, cells(da, "x", "y"), edges, azimuth, tolerance)
        check(found.sel(azimuth=azimuth), expected)


def test_series_of_dates_with_gaps():
    da = field(time=pd.date_range("2020", periods=200)).drop_isel(time=[5, 6, 50])
    days = (da.time - da.time[0]).values / np.timedelta64(1, "s")
    found = da.chunk(20).qvar.variogram(bins=pd.to_timedelta([0, 1, 7, 30], "D"))
    check(found, every_pair(da, [days], np.array([0, 1, 7, 30]) * 86400))
    assert found.lag.units == "s"


def test_three_dimensions():
    da = field(z=np.arange(6) * 1.5, y=np.arange(8.0), x=np.arange(9.0))
    expected = every_pair(da, cells(da, "x", "y", "z"), [0, 1, 2.5])
    for each in (da, da.chunk(3)):
        check(each.qvar.variogram(("x", "z", "y"), bins=[0, 1, 2.5]), expected)


def test_lags_along_one_axis_only():
    da = field(y=np.arange(9.0) * 50, x=np.arange(20.0))
    for each in (da, da.T):
        check(each.qvar.variogram(bins=[0, 1, 5]), every_pair(da, cells(da, "x", "y"), [0, 1, 5]))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("one", [RASTER, points()], ids=["grid", "points"])
def test_slices_and_pooling(one, lazy):
    cube = xr.concat([one, 2 * one[::-1].values + 0 * one, one * np.nan, one * 0 + 0.1], "time")
    cube = cube.chunk(time=3) if lazy else cube
    dims = one.dims
    each = cube.qvar.variogram(dims, bins=4).compute()
    alone = cube[1].qvar.variogram(bins=4)
    assert_allclose(each.semivariance[1], alone.semivariance, rtol=1e-12)
    assert each.flags.values.tolist() == [0, 0, Flag.TOO_FEW, Flag.CONSTANT]
    assert each.semivariance[2].isnull().all()
    pooled = cube.qvar.variogram(pool="time", bins=4)
    weighted = each.semivariance.weighted(each["count"]).mean("time")
    assert_allclose(pooled.semivariance, weighted, rtol=1e-12)


def test_map():
    found = RASTER.chunk(9).qvar.variogram(map=True, bins=[0, 12]).compute()
    assert found.semivariance.dims == ("lag_y", "lag_x")
    assert found.semivariance.shape == (9, 13)
    for north, east in [(3, 2), (-3, 2), (0, -4), (12, 0), (-12, -12)]:
        moved = RASTER.assign_coords(y=RASTER.y - north, x=RASTER.x - east)
        squares = (moved - RASTER) ** 2
        at = found.sel(lag_y=north, lag_x=east)
        assert at["count"] == squares.count()
        assert_allclose(at.semivariance, squares.mean() / 2, rtol=1e-12)
    assert found.semivariance.sel(lag_y=0, lag_x=0) == 0


@pytest.mark.parametrize("kind", ["mean", "slope", "plateaus", "marker"])
@pytest.mark.parametrize("earth", [False, True])
def test_no_digits_are_lost(kind, earth):
    da = RASTER.copy()
    if kind == "mean":
        da += 1e12
    elif kind == "slope":
        da = da + 1e7 * da.y
    else:
        da[:, 8:22] = np.nan
        da[:, 22:] += 1e9 * (kind == "plateaus")
        da[10, 15] = -3e38 if kind == "marker" else np.nan
    edges = np.array([0, 2.5, 7, 11])
    if earth:
        da = da.assign_coords(y=da.y / 1e5, x=da.x / 1e5).rename(y="lat", x="lon")
    found = da.qvar.variogram(bins=edges, azimuths=90, tolerance=10).isel(azimuth=0)
    check(found, every_pair(da, cells(da, *da.dims[::-1]), edges, 90, 10, earth), 1e-8)


@pytest.mark.parametrize("origin, dtype", [(0, float), (5e6, float), (100, np.float32)])
def test_a_pair_on_an_edge_belongs_below_it(origin, dtype):
    whole = field(y=np.arange(12), x=np.arange(15))
    tenths = whole.assign_coords({d: (origin + whole[d] * 0.1).astype(dtype) for d in "xy"})
    expected = every_pair(whole, cells(whole, "x", "y"), np.arange(11))[1]
    edges = np.arange(11) / 10
    assert_array_equal(tenths.qvar.variogram(bins=edges)["count"], expected)
    if dtype is float:
        assert_array_equal(tenths.qvar.variogram(bins=edges, coords=("x", "y"))["count"], expected)


GLOBES = {
    "region": (field(lat=np.linspace(61, 60, 14), lon=np.linspace(5, 7, 17)), 1e4),
    "antimeridian": (field(lat=np.arange(9.0), lon=(np.arange(12.0) + 354) % 360 - 180), 1.1e5),
    "global": (field(lat=np.linspace(-90, 90, 13), lon=np.arange(0, 361, 20.0)), 1.1e6),
}


@pytest.mark.parametrize("name", GLOBES)
def test_longitude_and_latitude(name):
    da, unit = GLOBES[name]
    edges = np.array([1e-3, 1, 2, 3.5, 6]) * unit
    expected = every_pair(da, cells(da, "lon", "lat"), edges, earth=True)
    check(da.qvar.variogram(bins=edges), expected, 3e-6)
    check(da.T.chunk(4).qvar.variogram(bins=edges), expected, 3e-6)
    check(da.qvar.variogram(bins=edges, coords=("lon", "lat")), expected, 3e-6)


@pytest.mark.parametrize("resistant", [False, True])
def test_seams_on_the_earth(resistant):
    da, unit = GLOBES["region"]
    keywords = {"bins": [0, unit, 2 * unit], "azimuths": [45, 90], "resistant": resistant}
    lazy = da.chunk(lat=6, lon=7).qvar.variogram(**keywords)
    xr.testing.assert_allclose(lazy.compute(), da.qvar.variogram(**keywords), rtol=1e-10)


def test_azimuths_on_the_earth():
    da, unit = GLOBES["region"]
    edges = np.array([0, 2, 5]) * unit
    expected = every_pair(da, cells(da, "lon", "lat"), edges, 40, earth=True)
    for coords in (None, ("lon", "lat")):
        found = da.qvar.variogram(bins=edges, azimuths=[40], coords=coords)
        check(found.isel(azimuth=0), expected, 1e-8)


def test_along_one_angle():
    da, unit = GLOBES["region"]
    edges = np.array([0, 0.69, 2, 5]) * unit
    rows = da.chunk(5).qvar.variogram("lon", bins=edges).compute()
    columns = da.qvar.variogram("lat", bins=edges)
    for found, line in [(rows.isel(lat=k), da[k]) for k in (0, 13)] + [
        (da[6].qvar.variogram(bins=edges), da[6]),
        (columns.isel(lon=3), da[:, 3]),
    ]:
        check(found, every_pair(line, cells(line, "lon", "lat"), edges, earth=True), 1e-8)
    pooled = da.qvar.variogram("lon", pool="lat", bins=edges)
    assert_array_equal(pooled["count"], rows["count"].sum("lat"))


@pytest.mark.parametrize("names", ["x", "xy", "xyz"])
def test_scattered_points(names):
    da = xr.concat([points(names=names), points(20, names) + 1], "point")
    da[names[0]][7] = np.nan
    edges = np.array([0, 1e-9, 0.05, 0.3, 0.31, 0.7])
    found = da.qvar.variogram(bins=edges)
    check(found, every_pair(da, cells(da, *names), edges))
    assert np.isnan(found.semivariance[0])


def test_gstools_agrees():
    gstools = pytest.importorskip("gstools")
    da = points().dropna("point")
    edges = np.linspace(0, 0.5, 8)
    direction = [np.sin(np.radians(30)), np.cos(np.radians(30))]
    theirs = gstools.vario_estimate(cells(da, "x", "y"), da.values, edges, direction=direction)[1]
    ours = da.qvar.variogram(bins=edges, azimuths=30).semivariance[0]
    assert_allclose(ours, theirs, rtol=1e-10)


def test_lazy_curvilinear_grid_computes_nothing():
    x, y = cells(RASTER, "x", "y")
    bent = {"xc": (RASTER.dims, x + np.sin(y / 9)), "yc": (RASTER.dims, y + x**2 / 200)}
    da = xr.DataArray(RASTER.values, bent, RASTER.dims)

    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = da.chunk(10).qvar.variogram()
    found = lazy.compute()
    assert_allclose(found.lag, da.qvar.variogram().lag)
    check(found, every_pair(da, cells(da, "xc", "yc"), np.append(0, found.upper_edge)))


def test_crowded_bins_are_subsampled_and_say_so(monkeypatch):
    da = points(3000)
    edges = [0, 0.02, 0.1, 0.5]
    exact = da.qvar.variogram(bins=edges)
    monkeypatch.setattr(cloud, "MAX_PAIRS", 200_000)
    found = da.qvar.variogram(bins=edges)
    assert found.share.values[:2].tolist() == [1, 1]
    assert found.share[2] < 0.1
    assert_allclose(found["count"] / found.share, exact["count"], rtol=0.1)
    assert_allclose(found.semivariance, exact.semivariance, rtol=0.15)
    xr.testing.assert_allclose(da[::-1].qvar.variogram(bins=edges), found)


@pytest.mark.parametrize("layout", ["grid", "earth", "points"])
def test_resistance(layout):
    clean = matern_field(48, 0.5, length=2, seed=0)
    keywords = {"bins": [0, 1.5, 4, 12], "coords": ("x", "y") if layout == "points" else None}
    if layout == "earth":
        clean = xr.DataArray(clean.values, {d: np.arange(48) / 1.1e5 for d in ("lat", "lon")})
    spoilt = clean + 40 * (np.random.default_rng(0).random(clean.shape) < 0.03)
    spoilt[3, 4] = -3e38
    expected = clean.qvar.variogram(**keywords)
    found = spoilt.qvar.variogram(resistant=True, **keywords)
    assert_allclose(found.semivariance, expected.semivariance, rtol=0.05)
    assert_array_equal(found["count"], expected["count"])
    assert_allclose(found.distance, expected.distance)
    chunked = (1e-8 * spoilt).chunk(20).qvar.variogram(resistant=True, **keywords)
    assert_allclose(chunked.semivariance, 1e-16 * found.semivariance, rtol=1e-3)


def test_a_resistant_map_takes_the_rule_at_each_lag():
    found = RASTER.qvar.variogram(map=True, bins=[0, 6], resistant=True).semivariance
    steps = RASTER.values[1:, 2:] - RASTER.values[:-1, :-2]
    assert_allclose(found.sel(lag_y=-3, lag_x=4), mean_square(steps.ravel()) / 2, rtol=0.01)


def test_a_resistant_subsample_is_the_same_in_any_chunking(monkeypatch):
    da = matern_field(64, 0.5, length=3, seed=1)
    keywords = {"bins": [0, 1, 10], "resistant": True}
    whole = da.qvar.variogram(**keywords)
    monkeypatch.setattr(direct, "MAX_PAIRS", 0)
    monkeypatch.setattr(direct, "_PAIRS_AN_OCTAVE", 20_000)
    found = da.qvar.variogram(**keywords)
    assert found.share[0] == 1
    assert found.share[1] < 0.3
    assert_allclose(found.semivariance, whole.semivariance, rtol=0.03)
    xr.testing.assert_allclose(da.chunk(31).qvar.variogram(**keywords).compute(), found)


@pytest.mark.parametrize("da", [RASTER, RASTER[:3, :3], RASTER[0], points(), GLOBES["region"][0]])
def test_default_bins_have_pairs(da, tmp_path):
    found = da.qvar.variogram()
    assert (found["count"] > 0).all()
    assert (found.share == 1).all()
    assert da.qvar.variogram(bins=7).sizes == {"lag": 7}
    found.to_netcdf(tmp_path / "variogram.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "variogram.nc"), found)


@pytest.mark.parametrize(
    "da, keywords, words",
    [
        (RASTER, {"bins": [0, 2, 2]}, "increase"),
        (RASTER, {"bins": [-1, 2]}, "increase"),
        (RASTER, {"bins": 0}, "between 1"),
        (RASTER, {"bins": 2.5}, "whole number"),
        (RASTER, {"bins": "many"}, "whole number"),
        (RASTER, {"azimuths": []}, "distinct angles"),
        (RASTER, {"azimuths": 0, "tolerance": 120}, "0 to 90"),
        (RASTER, {"azimuths": 0, "map": True}, "not both"),
        (RASTER[0], {"azimuths": 0}, "one direction"),
        (RASTER[0], {"map": True}, "two dimensions"),
        (RASTER[:1, :1], {}, "at least 2"),
        (points(), {"map": True}, "even grid"),
        (points(1), {}, "at least 2"),
        (
            points(9).assign_coords(x=("point", [1.0] * 9), y=("point", [2.0] * 9)),
            {},
            "one position",
        ),
        (xqvar.simulate.fbm(64, 0.5, seed=0) * 1j, {}, "complex"),
        (
            field(time=pd.date_range("2020", periods=5), lon=[1, 2]),
            {"dim": ("time", "lon")},
            "units",
        ),
    ],
)
def test_bad_input(da, keywords, words):
    with pytest.raises(InputError, match=words):
        da.qvar.variogram(**keywords)


@pytest.mark.parametrize(
    "keywords, lines", [({}, 2), ({"azimuths": [0, 90]}, 4), ({"dim": "x"}, 24), ({"map": True}, 0)]
)
def test_picture(keywords, lines):
    found = RASTER.qvar.variogram(**keywords)
    ax = found.qvar.plot(ax=Figure().add_subplot())
    assert len(ax.lines) == lines
    drawn = ax.lines[0].get_ydata() if lines else ax.collections[0].get_array().ravel()
    values = found.semivariance.values
    assert_allclose(drawn, values[np.isfinite(values)][: len(drawn)])


def test_command(tmp_path, capsys):
    table = tmp_path / "wells.csv"
    points().to_dataframe("head").to_csv(table, index=False)
    words = f"variogram {table} -v head --coords x y --azimuths 0 -45 -o {tmp_path}/v.nc".split()
    assert main([*words, "--bins", "0", "0.1", "0.5"]) == 0
    assert "semivariance" in capsys.readouterr().out
    expected = points().qvar.variogram(bins=[0, 0.1, 0.5], azimuths=[0, -45])
    assert_allclose(xr.load_dataset(tmp_path / "v.nc").semivariance, expected.semivariance)
    assert main([*words, "--overwrite", "--bins", "3", "1"]) == 2
