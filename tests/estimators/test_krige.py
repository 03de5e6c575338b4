"""Kriging with a given model, against the textbook system."""

from dataclasses import replace

import dask
import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from dask.optimization import cull
from kriging_reference import cells, clouds, dense, field, one, points

from xqvar.errors import InputError
from xqvar.estimators.krige import lattice, local, tiles
from xqvar.estimators.models import to_dataset
from xqvar.flags import Flag
from xqvar.inputs.earth import Ellipsoid
from xqvar.theory.structures import Model, Structure

ROUGH = one("matern", 8.0, 0.8, nugget=0.02)
NESTED = Model((Structure("matern", 1, 4, 1.5), Structure("matern", 2, 20, 0.6)), 0.01, 2.5, 35.0)


@pytest.fixture
def neighbourhoods(monkeypatch):
    """Treat small data as large data is treated, so that the reference stays quick."""
    monkeypatch.setattr(local, "ALL_AT_ONCE", 100)


def gappy(model=ROUGH, shape=(36, 40), seed=0):
    rng = np.random.default_rng(seed)
    return field(model, shape, rng).where(~clouds(shape, rng))


def krige(da, model=ROUGH, onto=None, units="", **options):
    options = {"trend": "mean", "errors": "model"} | options
    return da.qvar.krige(onto, to_dataset(model, distance_units=units), **options)


def reference(da, model, degree=0, positions=None):
    gap = da.isnull().values.ravel()
    positions = cells(da) if positions is None else positions
    return dense(model, positions[~gap], da.values.ravel()[~gap], positions[gap], degree)


def in_gaps(result, da):
    gap = da.isnull().values
    return result.estimate.values[gap], result.estimate_se.values[gap]


def assert_near(ours, exact, estimates, errors):
    """Estimates within a share of the standard error, and that within a share of itself."""
    assert np.abs((ours[0] - exact[0]) / exact[1]).max() < estimates
    np.testing.assert_allclose(ours[1], exact[1], rtol=errors)


MODELS = [
    (NESTED, "mean", 0),
    (one("spherical", 12.0, nugget=0.3), "plane", 1),
    (one("matern", 10.0, 2.5), "plane", 1),
    (one("power", 8.0, 0.4, nugget=0.1), "mean", 0),
    (one("power", 8.0, 1.0), "mean", 1),
    (one("power", 8.0, 1.4, ratio=2.0), "mean", 1),
    (one("power", 8.0, 2.3, nugget=1e-3), "mean", 2),
]


@pytest.mark.parametrize(("model", "trend", "degree"), MODELS)
def test_gaps_are_filled_as_by_the_full_system(model, trend, degree, monkeypatch):
    da = gappy(model if model.drift < 0 else one("matern", 8.0, model.structures[0].smoothness))
    exact = reference(da, model, degree)
    assert_near(in_gaps(krige(da, model, trend=trend), da), exact, 1e-3, 1e-3)
    monkeypatch.setattr(local, "ALL_AT_ONCE", 100)
    result = krige(da, model, trend=trend)
    # The standard error is a neighbourhood's, which a smooth model without noise feels most.
    smooth = model.structures[0].smoothness > 2
    assert_near(in_gaps(result, da), exact, 0.01, 0.1 if smooth else 0.03)
    assert (in_gaps(result, da)[1] > 0.999 * exact[1]).all()
    assert not result["flags"].any()


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_scattered_points_by_neighbourhoods(axes, neighbourhoods):
    rng = np.random.default_rng(axes)
    positions = rng.uniform(0, 60, (900, axes))
    positions = positions[np.linalg.norm(positions - 30, axis=1) > 12]
    model = NESTED if axes > 1 else ROUGH
    offsets = np.moveaxis(positions[:, None] - positions, -1, 0)
    covariance = model.covariance(model.distance(*offsets) if axes > 1 else offsets[0])
    values = np.linalg.cholesky(covariance) @ rng.standard_normal(len(positions))
    targets = rng.uniform(0, 60, (300, axes))
    result = krige(points(positions, values), model, points(targets))
    exact = dense(model, positions, values, targets)
    assert_near((result.estimate.values, result.estimate_se.values), exact, 0.3, 0.02)
    assert np.mean(((result.estimate - exact[0]) / exact[1]) ** 2) < 0.01


def test_repeated_positions_are_separate_measurements():
    rng = np.random.default_rng(0)
    positions = np.repeat(rng.uniform(0, 20, (30, 2)), rng.integers(1, 4, 30), axis=0)
    values = rng.standard_normal(len(positions))
    targets = np.vstack([positions[:3], rng.uniform(0, 20, (9, 2))])
    result = krige(points(positions, values), ROUGH, points(targets))
    exact = dense(ROUGH, positions, values, targets)
    assert_near((result.estimate.values, result.estimate_se.values), exact, 1e-6, 1e-6)
    noiseless = krige(points(positions, values), ROUGH.signal, points(positions[:1]))
    same = (positions == positions[0]).all(axis=1)
    assert noiseless.estimate.item() == pytest.approx(values[same].mean())


@pytest.mark.parametrize(("south", "step"), [(60.0, 0.02), (-87.5, 5.0)])
def test_longitude_and_latitude_are_in_metres(south, step, neighbourhoods):
    da = gappy().rename(y="lat", x="lon")
    da = da.assign_coords(
        lat=south + step * da.lat, lon=(170 + 1.8 * step * da.lon + 180) % 360 - 180
    )
    model = one("matern", 8 * step * 1.1e5, 0.8, nugget=0.02)
    lat, lon = (c.values.ravel() for c in xr.broadcast(da.lat, da.lon))
    exact = reference(da, model, positions=Ellipsoid().centred(lon, lat).T)
    assert_near(in_gaps(krige(da, model, units="m"), da), exact, 0.03 if step < 1 else 0.3, 0.04)


def test_a_series_with_outages(neighbourhoods):
    values = field(ROUGH, (4, 600), np.random.default_rng(0))[0].values
    values[[0, 1, 50, *range(200, 260), 599]] = np.nan
    da = xr.DataArray(values, {"time": xr.date_range("2020-01-01", periods=600, freq="s")})
    exact = reference(da, ROUGH, positions=np.arange(600.0)[:, None])
    assert_near(in_gaps(krige(da, units="s"), da), exact, 0.01, 0.02)
    onto = krige(da.dropna("time"), onto=da[da.isnull()], units="s")
    assert_near((onto.estimate.values, onto.estimate_se.values), exact, 0.2, 0.02)


def test_cell_means_are_kriged_as_averages_of_points():
    rng = np.random.default_rng(0)
    model = one("matern", 4.0, 0.4)
    da = xr.DataArray(rng.standard_normal((5, 5)), {"y": np.arange(5.0), "x": np.arange(5.0)})
    da[2, 2] = np.nan
    inner = np.stack(np.meshgrid(*[(np.arange(8) - 3.5) / 8] * 2), -1).reshape(-1, 2)
    fine = (cells(da)[:, None] + inner).reshape(-1, 2)
    covariance = model.covariance(np.linalg.norm(fine[:, None] - fine, axis=2))
    precision = np.linalg.inv(covariance.reshape(25, 64, 25, 64).mean(axis=(1, 3)) + 1e4)
    result = krige(da, replace(model, cell=(1.0, 1.0)))
    assert result.estimate_se[2, 2] == pytest.approx(precision[12, 12] ** -0.5, rel=0.04)


def test_a_very_smooth_model_without_noise(neighbourhoods):
    model = one("gaussian", 6.0)
    rng = np.random.default_rng(0)
    truth = field(model, (48, 48), rng)
    da = truth.where(~clouds(truth.shape, rng))
    result = krige(da, model)
    errors = np.abs(result.estimate - truth)
    assert errors.mean() < 0.01
    assert (errors <= 5 * result.estimate_se).all()
    assert not result["flags"].any()


def test_a_solve_that_fails_is_flagged(neighbourhoods, monkeypatch):
    monkeypatch.setattr(lattice, "MAX_ITERATIONS", 1)
    da = gappy()
    result = krige(da)
    np.testing.assert_array_equal(result["flags"], Flag.NOT_CONVERGED * da.isnull())
    assert_near(in_gaps(result, da), reference(da, ROUGH), 0.3, 0.03)


def test_a_plane_is_taken_where_there_is_one():
    da = gappy()
    sloping = da + 0.5 * da.x
    for values, trend in ((da, "mean"), (sloping, "plane")):
        expected = krige(values, trend=trend).estimate
        np.testing.assert_allclose(krige(values, trend="auto").estimate, expected)


@pytest.mark.parametrize("dtype", ["float32", "float64", "int16"])
def test_measured_cells_and_their_description_come_back(dtype):
    da = (100 * gappy()).fillna(-9999).astype(dtype).rio.write_crs(32633).T.expand_dims("band", 2)
    da.attrs |= {"_FillValue": -9999, "units": "m"}
    result = krige(da)
    measured = (da != -9999).values
    assert result.estimate.dims == da.dims
    assert result.estimate.values[measured].astype(dtype).tobytes() == da.values[measured].tobytes()
    assert (result.estimate_se.values > 0).tolist() == (~measured).tolist()
    assert (result.estimate.rio.crs, result.estimate.units) == (da.rio.crs, "m")
    assert result.estimate.coords.identical(da.coords)


@pytest.mark.parametrize(("factor", "offset"), [(1e-9, 0.0), (1e9, 1e14)])
def test_no_absolute_tolerance(factor, offset, neighbourhoods):
    da = gappy()
    model = one("matern", 8.0 * factor, 0.8, variance=factor**2, nugget=0.02 * factor**2)
    scaled = krige((offset + factor * da).assign_coords(x=da.x * factor, y=da.y * factor), model)
    np.testing.assert_allclose((scaled.estimate - offset) / factor, krige(da).estimate, atol=0.02)


def test_max_distance_leaves_far_cells_empty():
    da = gappy().where(lambda da: da.x < 20)
    result = krige(da, NESTED, max_distance=3.0)
    known = cells(da)[da.notnull().values.ravel()]
    nearest = np.linalg.norm(cells(da)[:, None] - known, axis=2).min(axis=1).reshape(da.shape)
    np.testing.assert_array_equal(result.estimate.notnull(), nearest <= 3)


def test_slices_without_data_or_a_model_do_not_stop_the_others():
    da = gappy(shape=(12, 14))
    cube = xr.concat([da, da * np.nan, da, da.fillna(0), da.where(da == da.max())], "time")
    model = to_dataset(ROUGH)
    models = xr.concat([model, model, model.where(False), model, model], "time")
    result = cube.qvar.krige(model=models)
    assert result.estimate.notnull().all(["y", "x"]).values.tolist() == [1, 0, 0, 1, 1]
    assert result["flags"].max(["y", "x"]).values.tolist() == [0, Flag.TOO_FEW, Flag.TOO_FEW, 0, 0]
    np.testing.assert_allclose(result.estimate[4], da.max())


def test_a_line_of_points_cannot_give_the_plane_that_a_power_law_needs():
    line = points(np.outer(np.arange(20.0), [1, 2]), np.sin(np.arange(20.0)))
    off = points(np.array([[5.0, 0.0]]))
    assert krige(line, one("power", 1.0, 1.5), off)["flags"] == Flag.TOO_FEW
    assert krige(line, ROUGH, off, trend="plane").estimate.notnull()


@pytest.fixture
def small_tiles(monkeypatch, neighbourhoods):
    monkeypatch.setattr(tiles, "TILE", {2: 32})
    monkeypatch.setattr(tiles, "HALO", {2: 12})
    monkeypatch.setattr(tiles, "_OVERVIEW", 500)


def refuse(*args, **kwargs):
    raise AssertionError("computed")


def test_tiles_are_lazy_and_join_across_a_wide_gap(monkeypatch, request):
    da = gappy(shape=(30, 96)).where(lambda da: (abs(da.x - 50) > 20) | (da.y < 3))
    whole = krige(da)
    request.getfixturevalue("small_tiles")
    tiled = krige(da)
    with dask.config.set(scheduler=refuse):
        lazy = krige(da.chunk(y=7, x=25))
    xr.testing.assert_allclose(lazy.compute(), tiled)
    assert_near(in_gaps(tiled, da), in_gaps(whole, da), 0.4, 0.05)


def test_no_chunk_waits_in_memory_for_the_overview(small_tiles):
    da = gappy(shape=(12, 96)).chunk(x=32)
    graph = dict(krige(da.copy(data=da.data.map_blocks(np.copy))).estimate.data.dask)
    reads = [key for key in graph if key[0].startswith("copy")]
    waits = [any("overview" in k[0] for k in cull(graph, key)[0]) for key in reads]
    assert sorted(waits) == [False] * 3 + [True] * 3


def test_onto_from_a_tiled_grid(small_tiles):
    da = gappy(shape=(12, 96))
    targets = np.random.default_rng(0).uniform(0, [96, 12], (50, 2))
    with dask.config.set(scheduler=refuse):
        result = krige(da.chunk(x=20), onto=points(targets))
    result = result.compute()
    known = da.notnull().values.ravel()
    exact = dense(ROUGH, cells(da)[known], da.values.ravel()[known], targets)
    assert_near((result.estimate.values, result.estimate_se.values), exact, 0.1, 0.01)


def test_a_template_in_another_crs_or_unit():
    rng = np.random.default_rng(0)
    lon_lat = rng.uniform([15, 45], [15.2, 45.2], (60, 2))
    stations = points(lon_lat, rng.standard_normal(60), ("lon", "lat"))
    to_map = pyproj.Transformer.from_crs(4326, 32633, always_xy=True)
    mapped = points(np.column_stack(to_map.transform(*lon_lat.T)), stations.values)
    mapped = mapped.rio.write_crs(32633)
    grid = xr.DataArray(
        np.zeros((4, 5)), {"y": 4.99e6 + 2e3 * np.arange(4), "x": 5e5 + 2e3 * np.arange(5)}
    )
    model = one("matern", 5e3, 1.0)
    expected = krige(mapped, model, grid, "m")
    result = krige(stations, model, grid.rio.write_crs(32633), "m")
    np.testing.assert_allclose(result.estimate, expected.estimate, atol=2e-3)
    assert result.estimate.rio.crs == expected.estimate.rio.crs == mapped.rio.crs
    in_km = grid.assign_coords({n: (n, grid[n].values / 1e3, {"units": "km"}) for n in "xy"})
    np.testing.assert_allclose(krige(mapped, model, in_km, "m").estimate, expected.estimate)
    np.testing.assert_allclose(krige(mapped, model, stations, "m").estimate, stations, atol=1e-4)
    with pytest.raises(InputError, match="no CRS"):
        krige(stations, model, grid, "m")


def test_errors_follow_the_roughness_where_it_varies():
    rng = np.random.default_rng(0)
    truth = field(ROUGH, (60, 80), rng)
    gap = clouds(truth.shape, rng, size=2.0)
    assert (krige(truth.where(~gap), errors="checked").error_scale.values[gap] == 1).all()
    truth = truth * np.exp(np.linspace(-1.5, 1.5, 80))
    covered = {}
    for errors in ("model", "checked"):
        result = krige(truth.where(~gap), errors=errors)
        inside = ((result.estimate_low < truth) & (truth < result.estimate_high)).where(gap)
        covered[errors] = inside.coarsen(x=40, y=60).mean().values.ravel()
    assert covered["model"][1] < 0.8
    # Each half has some 300 independent errors, so coverage has a standard error of 0.013.
    np.testing.assert_allclose(covered["checked"], 0.95, atol=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": to_dataset(ROUGH, "K", "m")}, "variances are in"),
        ({"model": to_dataset(ROUGH, "m", "km")}, "lengths are in 'km'"),
        ({"model": to_dataset(ROUGH).expand_dims(time=2)}, "a model for each 'time'"),
        ({"model": xr.Dataset()}, "no covariance model"),
        ({"onto": np.zeros((3, 2))}, "must be a DataArray"),
        ({"onto": xr.DataArray(np.zeros(3))}, "no coordinates"),
        ({"trend": "cubic"}, "choose from"),
        ({"max_distance": -1}, "positive"),
        ({"level": 95}, "probability"),
    ],
)
def test_mistakes(options, message):
    da = gappy(shape=(8, 8)).rio.write_crs(32633).assign_attrs(units="m")
    with pytest.raises(InputError, match=message):
        da.qvar.krige(**{"model": to_dataset(ROUGH)} | options)


def test_with_no_model_a_fit_comes_near_the_true_one():
    da = gappy(shape=(64, 64))
    da = da + 0.2 * da.x
    exact = in_gaps(krige(da, trend="plane"), da)
    result = da.qvar.krige()
    assert np.mean(((in_gaps(result, da)[0] - exact[0]) / exact[1]) ** 2) < 0.06
    with dask.config.set(scheduler=refuse):
        lazy = da.chunk(20).qvar.krige()
    assert_near(in_gaps(lazy.compute(), da), in_gaps(result, da), 0.01, 0.01)


def test_nothing_to_fill_and_nothing_to_fit():
    full = xr.DataArray(np.ones((3, 3)), dims=("y", "x"))
    xr.testing.assert_equal(full.qvar.krige().estimate, full)
    constant = (0 * gappy() + 7).qvar.krige()
    np.testing.assert_array_equal(constant["flags"], Flag.CONSTANT * constant.estimate.isnull())
    assert ((np.nan * gappy()).qvar.krige()["flags"] == Flag.TOO_FEW).all()
