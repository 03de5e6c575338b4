import dask
import dask.array
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from xqvar import simulate
from xqvar.errors import InputError, OrderError
from xqvar.estimators.hurst import hurst
from xqvar.estimators.smoothness import smoothness
from xqvar.flags import Flag

METHODS = pytest.mark.parametrize("method", ["auto", "loh"])


def scattered(n=400):
    return np.sort(np.random.default_rng(0).random(n))


def arc(n=200):
    angle = np.linspace(0.5, 1.3, n) ** 2
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def bent(n=30):
    z = (np.arange(1, n + 1)[:, None] + 1j * np.arange(1, n + 1)) / n
    z = z * (z + 1) / 3
    return np.stack([z.real, z.imag], axis=-1)


def oblong():
    return np.stack(np.meshgrid(np.arange(40) / 1600, np.arange(30) / 40), axis=-1)


def jittered(n=30):
    cells = np.stack(np.meshgrid(np.arange(n), np.arange(n)), axis=-1)
    return (cells + np.random.default_rng(0).uniform(-0.2, 0.2, cells.shape)) / n


def has(ds, flag):
    return (ds.flags.values & int(flag)) > 0


def same(one, other, rtol=1e-7):
    for name in ("smoothness", "smoothness_se", "scale", "amplitude", "count", "flags"):
        np.testing.assert_allclose(one[name], other[name], rtol=rtol, err_msg=name)


@pytest.mark.parametrize(
    ("points", "nu", "missing"),
    [
        (scattered, 0.3, 0),
        (scattered, 1.0, 0.2),
        (arc, 1.9, 0),
        (arc, 2.5, 0),
        (bent, 0.5, 0.2),
        (bent, 1.9, 0),
        (jittered, 1.3, 0),
        (oblong, 0.5, 0),
    ],
)
def test_unbiased_with_an_interval_that_covers(points, nu, missing):
    da = simulate.matern(points(), nu, length=2, size=300, seed=1)
    da = da.where(np.random.default_rng(2).random(da.shape) >= missing)
    ds = smoothness(da, da.dims[1:])
    assert abs(ds.smoothness.mean() - nu) < 0.015
    assert np.abs(ds.smoothness - nu).mean() < 0.06
    # 95% less and plus three Monte Carlo errors.
    assert 0.91 < ((ds.smoothness_low < nu) & (nu < ds.smoothness_high)).mean() < 0.99
    assert (ds.flags != 0).mean() < 0.05


@pytest.mark.parametrize(("nu", "scale"), [(0.5, 1.0), (1.5, 6 * np.sqrt(3))])
def test_scale_is_that_of_the_matern_model(nu, scale):
    ds = smoothness(simulate.matern(scattered(800), nu, size=300, seed=3), "x")
    assert ds.scale.median() == pytest.approx(scale, rel=0.1)
    assert 0.9 < ((ds.scale_low < scale) & (scale < ds.scale_high)).mean() < 0.995


@pytest.mark.parametrize("nu", [0.3, 0.8, 1.6])
def test_an_even_grid_agrees_with_hurst(nu):
    da = simulate.fbm(2000, nu, step=0.5, seed=4)
    ds, even = smoothness(da), hurst(da)
    assert abs(ds.smoothness - even.hurst) < ds.smoothness_se
    assert ds.amplitude == pytest.approx(np.sqrt(np.mean(np.diff(da, 2) ** 2) / 6), rel=1e-3)
    direct = np.mean(np.diff(da, int(ds.order)) ** 2)
    assert ds.variation[0] == pytest.approx(direct, rel=1e-3)
    assert ds.lag_min == pytest.approx(0.5)


def test_hurst_takes_this_route():
    da = simulate.matern(scattered(), 0.7, seed=5)
    assert hurst(da).hurst == smoothness(da).smoothness


@METHODS
def test_units_trends_and_order_change_nothing(method):
    da = simulate.matern(scattered(), 1.3, seed=6)
    ds = smoothness(da, method=method)
    same(smoothness(da + 50 + 3 * da.x, method=method), ds, 1e-5)
    shuffled = smoothness(da[np.random.default_rng(0).permutation(400)], method=method)
    same(shuffled, ds)
    assert shuffled.n_sorted > 0 == ds.n_sorted
    rescaled = smoothness((da * 1e-8).assign_coords(x=da.x * 1e9), method=method)
    assert rescaled.smoothness == pytest.approx(float(ds.smoothness), abs=1e-8)
    law = ds.scale * 1e-16 / 1e9 ** (2 * ds.smoothness)
    assert rescaled.scale / law == pytest.approx(1, rel=1e-5)
    dates = np.datetime64("2001-01-01", "ns") + (da.x.values * 1e16).astype("m8[ns]")
    dated = smoothness(da.assign_coords(x=dates), method=method)
    assert dated.smoothness == pytest.approx(float(ds.smoothness), abs=1e-6)
    assert dated.lag_min.units == "s"


def test_packed_values_are_decoded():
    da = simulate.matern(scattered(), 0.4, seed=7)
    raw = (da * 5000).round().astype(">i2").assign_attrs(scale_factor=0.1, _FillValue=-32768)
    raw[50] = -32768
    same(smoothness(raw), smoothness(raw.where(raw > -32768).astype(float).drop_attrs() * 0.1))


@METHODS
@pytest.mark.parametrize("centre", [(180, 45), (0, 90)])
def test_a_lattice_on_the_earth_is_as_on_the_plane(method, centre):
    da = simulate.matern(bent(), 0.8, seed=8)
    plane = pyproj.Proj(proj="aeqd", lon_0=centre[0], lat_0=centre[1], ellps="WGS84")
    lon, lat = plane((da.x.values - 0.1) * 1e5, (da.y.values - 0.4) * 1e5, inverse=True)
    earth = xr.DataArray(da.values, {"lon": (da.dims, lon), "lat": (da.dims, lat)}, da.dims)
    ds, flat = smoothness(earth, method=method), smoothness(da, method=method)
    # Loh's components turn with east and north, which swing about a pole.
    within = 0.1 if method == "loh" and centre[1] == 90 else 2e-3
    assert ds.smoothness == pytest.approx(float(flat.smoothness), abs=within)
    assert ds.lag_min == pytest.approx(1e5 * float(flat.lag_min), rel=1e-3)
    assert ds.flags == 0


def test_a_steep_plane_does_not_leak_into_wavy_rows():
    grid = jittered()
    grid[..., 0] = np.arange(30) / 30
    da = simulate.matern(grid, 0.5, size=50, seed=9)
    assert smoothness(da + 300 * da.y).smoothness.mean() == pytest.approx(0.5, abs=0.02)


def test_a_wiggly_track_over_a_smooth_field_is_flagged():
    track = np.stack([np.arange(300), np.random.default_rng(0).normal(0, 0.1, 300)], -1) / 300
    assert (
        has(smoothness(simulate.matern(track, 1.8, size=40, seed=10)), Flag.DISTORTED).mean() > 0.9
    )


def test_loose_points_of_a_curve_are_ordered():
    helix = np.column_stack([arc(), np.linspace(0, 0.3, 200)])
    da = simulate.matern(helix, 0.6, seed=11)
    loose = da[np.append(0, 1 + np.random.default_rng(0).permutation(199))]
    same(smoothness(loose, ordered=False), smoothness(da))
    same(smoothness(loose.chunk(64), ordered=False), smoothness(da))
    assert has(smoothness(loose), Flag.DROPPED)
    with pytest.raises(OrderError):
        smoothness(simulate.matern(jittered().reshape(-1, 2), 0.5, seed=0), ordered=False)


def test_jumps_folds_repeats_and_doubled_nodes_are_counted():
    x = np.arange(300.0) ** 1.1
    values = simulate.fbm(300, 0.5, seed=12).values
    after = np.arange(300) >= 150
    jump = smoothness(xr.DataArray(values + 1e6 * after, {"x": x + 100 * after}))
    assert (jump.n_dropped, jump["count"], jump.flags) == (2, 296, Flag.DROPPED)
    assert jump.smoothness == pytest.approx(0.5, abs=0.15)
    corner = {"x": ("i", np.minimum(x, x[150])), "y": ("i", np.maximum(x, x[150]))}
    assert smoothness(xr.DataArray(values, corner, "i")).n_dropped == 1

    da = simulate.matern(arc(), 0.5, seed=13)
    stopped = smoothness(da[np.sort(np.append(np.arange(200), [80] * 5))])
    assert stopped.n_merged == 5
    same(stopped, smoothness(da))
    grid = bent()
    grid[10, 11] = grid[10, 10]
    field = simulate.matern(bent(), 0.5, seed=14)
    field = field.assign_coords(x=(field.dims, grid[..., 0]), y=(field.dims, grid[..., 1]))
    for method in ("auto", "loh"):
        ds = smoothness(field, method=method)
        assert 2 <= ds.n_dropped <= 6
        assert ds.smoothness == pytest.approx(0.5, abs=0.15)


@METHODS
@pytest.mark.parametrize("points", [scattered, bent])
def test_slices_that_cannot_be_estimated_leave_their_neighbours_alone(points, method):
    da = simulate.matern(points(), 0.5, size=5, seed=15)
    da[1], da[2], da[3] = 7.0, np.nan, 3 + 2 * da.x
    da[4] = np.random.default_rng(0).normal(size=da.shape[1:])
    ds = smoothness(da, da.dims[1:], method=method)
    same(ds.isel(sample=0), smoothness(da[0], method=method))
    assert ds.smoothness[1:4].isnull().all()
    assert ds.flags[1:4].values.tolist() == [Flag.CONSTANT, Flag.TOO_FEW, Flag.CONSTANT]
    assert has(ds, Flag.NOISE)[4]


@METHODS
@pytest.mark.parametrize("shape", [(1,), (2,), (4,), (1, 1), (2, 2)])
def test_too_short_is_nan_and_a_flag(shape, method):
    ds = smoothness(xr.DataArray(np.random.default_rng(0).random(shape)), method=method)
    assert np.isnan(ds.smoothness)
    assert ds.flags == Flag.TOO_FEW


def test_rounding_a_changing_law_and_a_bound_are_flagged():
    da = simulate.matern(np.linspace(1, 2, 1500) ** 2, 1.2, length=0.03, seed=16)
    assert has(smoothness(da), Flag.LAGS_CUT)
    assert not has(smoothness(da), Flag.ROUNDING)
    assert has(smoothness((da * 5).round()), Flag.ROUNDING)
    bounded = smoothness(da, max_smoothness=0.8)
    assert bounded.smoothness == 0.8
    assert has(bounded, Flag.SATURATED)


def refuse(*args, **kwargs):
    raise AssertionError("dask computed")


def messy_line():
    da = simulate.matern(scattered(1200), 1.6, size=2, seed=17)
    da = da[:, np.append(np.arange(1200), [5, 700, 700])]
    x = da.x.values + (da.x.values > 0.5)
    return xr.DataArray(da.values, {"x": ("i", x)}, ("sample", "i")).where(lambda v: v != v[0, 9])


def holed_lattice():
    da = simulate.matern(bent(), 1.5, size=2, seed=18)
    da[0, 4:9, 7] = np.nan
    return da.transpose("column", "sample", "row")


@METHODS
@pytest.mark.parametrize("lazy_positions", [False, True])
@pytest.mark.parametrize(("make", "size"), [(messy_line, 1), (messy_line, 333), (holed_lattice, 7)])
def test_lazy_and_chunk_invariant(make, size, lazy_positions, method):
    da = make()
    dims = [d for d in da.dims if d != "sample"]
    chunks = {"sample": 1} | dict.fromkeys(dims, size if size > 1 else (1, 2, 1, 600, 599))
    lazy = da.chunk(chunks) if lazy_positions else da.copy(data=da.chunk(chunks).data)
    with dask.config.set(scheduler=refuse):
        ds = smoothness(lazy, dims, method=method)
    assert ds.smoothness.chunks is not None
    xr.testing.assert_allclose(ds.compute(), smoothness(da, dims, method=method), 1e-7, 0)


def test_a_large_lattice_in_chunks_is_read_once():
    field = simulate.fbm_field((150, 200), 0.7, seed=19)
    field = field.assign_coords(x=field.x**1.05)
    reads = []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    data = dask.array.from_array(field.values, (50, 70)).map_blocks(read, meta=np.empty((0, 0)))
    xr.testing.assert_allclose(smoothness(field.copy(data=data)).compute(), smoothness(field))
    assert sorted(reads) == list(np.ndindex(3, 3))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "ml"}, "method='ml'"),
        ({"max_smoothness": 0}, "positive"),
        ({"max_smoothness": 12, "method": "loh"}, "below 9"),
        ({"interval": "concentration"}, "interval="),
        ({"dim": "z"}, "no dimension"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        smoothness(xr.DataArray(np.arange(30.0)), **keywords)


def test_ice_core(data, tmp_path):
    table = pd.read_csv(data / "irregular_gisp2_d18o.csv")
    ds = smoothness(xr.DataArray(table.iloc[:, 1].values, {"age": table.iloc[:, 2].values}))
    assert 0 < ds.smoothness < 0.5
    ds.to_netcdf(tmp_path / "core.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "core.nc"), ds)


def test_flight_lines(data):
    table = pd.read_csv(data / "track_rio_aeromagnetic.csv.xz")
    sizes = table.groupby("line_number").size()
    table = table[table.line_number.isin([*sizes.index[:12], sizes.idxmin()])]
    names = ["longitude", "latitude", "line_number"]
    da = table.to_xarray().set_coords(names).total_field_anomaly_nt
    ds = da.groupby("line_number").map(smoothness)
    assert ds.flags.sel(line_number=sizes.idxmin()) == Flag.TOO_FEW
    assert ds.smoothness.count() == 12
    assert 1.5 < ds.smoothness.median() < 2.5
    assert has(smoothness(da), Flag.DROPPED)


def test_ocean_grid(data):
    da = xr.load_dataset(data / "curvi_orca2_temperature.nc").votemper
    ds, published = smoothness(da), smoothness(da, method="loh")
    assert abs(ds.smoothness - published.smoothness) < 3 * published.smoothness_se < 0.5
    assert 1e5 < ds.lag_min < 2e5
    assert smoothness(da.fillna(0)).n_dropped >= 99
