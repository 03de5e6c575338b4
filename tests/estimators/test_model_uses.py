"""A model's curve, its hand-over to GSTools, and the error of a mean."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from kriging_reference import cells, clouds, distances, one, points

from xqvar.errors import InputError
from xqvar.estimators.models import area, to_dataset
from xqvar.inputs.earth import Ellipsoid
from xqvar.theory.structures import Model, Structure

NESTED = Model((Structure("matern", 1, 4, 1.4), Structure("matern", 2, 30, 0.1)), 0.3, 2.5, 35.0)
TILTED = {"nugget": 0.1, "ratio": 3.0, "smooth_azimuth": 110.0}


def test_semivariance_along_and_across_for_each_slice():
    model = to_dataset(one("exponential", 6.0, **TILTED), "K", "m")
    models = xr.concat([model, model.where(False)], xr.DataArray([5, 6], dims="day")).chunk()
    curve = models.qvar.semivariance([0, 2, 6], azimuth=[110, 20])
    assert curve.chunks
    assert curve.units == "K^2"
    first = curve.sel(day=5)
    np.testing.assert_allclose(first.sel(distance=6, azimuth=110), 1.1 - np.exp(-1))
    np.testing.assert_allclose(first.sel(distance=2, azimuth=20), 1.1 - np.exp(-1))
    assert not first.sel(distance=0).any()
    assert curve.sel(day=6).isnull().all()
    assert float(model.qvar.semivariance(6)) == pytest.approx(1.1 - np.exp(-1))


@pytest.mark.parametrize(
    "model",
    [
        NESTED,
        one("matern", 5.0, 2.5, **TILTED),
        one("exponential", 5.0, **TILTED),
        one("gaussian", 5.0, **TILTED),
        one("spherical", 15.0, **TILTED),
        one("power", 1.0, 0.7, **TILTED),
        Model((), 2.0),
    ],
)
@pytest.mark.parametrize("dim", [2, 3])
def test_gstools_has_the_same_curve(model, dim):
    pytest.importorskip("gstools")
    offsets = np.random.default_rng(0).normal(0, 6, (dim, 40))
    theirs = to_dataset(model).qvar.to_gstools(dim).vario_spatial(offsets)
    np.testing.assert_allclose(theirs, model.semivariance(model.distance(*offsets)), rtol=1e-6)


def test_gstools_is_named_where_it_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "gstools", None)
    with pytest.raises(ImportError, match=r"xqvar\[gstools\]"):
        to_dataset(NESTED).qvar.to_gstools()


def mask(shape=(40, 50), **coords):
    coords = coords or {"y": -2.0 * np.arange(shape[0]), "x": 1.5 * np.arange(shape[1])}
    return xr.DataArray(clouds(shape, np.random.default_rng(1)), coords, tuple(coords))


def double_sum(model, positions, weights=None):
    weights = np.ones(len(positions)) if weights is None else weights
    covariance = model.covariance(distances(model, positions, positions))
    return np.sqrt(weights @ covariance @ weights) / weights.sum()


def test_mean_error_is_the_double_sum(monkeypatch):
    inside = mask()
    positions = cells(inside)[inside.values.ravel()]
    expected = pytest.approx(double_sum(NESTED, positions), rel=1e-9)
    model = to_dataset(NESTED, "m")
    assert model.qvar.mean_error(inside).units == "m"
    for same in (inside, inside.T, inside.chunk(7), points(positions, True)):
        assert float(model.qvar.mean_error(same)) == expected
    monkeypatch.setattr(area, "_BAND_CELLS", 350)
    assert float(model.qvar.mean_error(inside)) == expected


def test_one_error_for_each_label():
    inside = mask()
    labels = xr.where(inside.x < 30, 7, 3).where(inside)
    model = to_dataset(NESTED)
    errors = model.qvar.mean_error(labels)
    assert errors.zone.values.tolist() == [3, 7]
    for label in (3, 7):
        assert errors.sel(zone=label) == pytest.approx(
            float(model.qvar.mean_error(labels == label))
        )


@pytest.mark.parametrize(
    ("south", "step", "length"), [(60, 0.01, 5e3), (40, 1, 3e5), (-88, 7.2, 2e6)]
)
def test_mean_error_on_the_ellipsoid(south, step, length):
    inside = mask(lat=south + min(step, 4.5) * np.arange(40), lon=170 + step * np.arange(50))
    lat, lon = (c.values[inside] for c in xr.broadcast(inside.lat, inside.lon))
    model = one("matern", length, 1.0, nugget=0.5)
    expected = double_sum(model, Ellipsoid().centred(lon, lat).T, Ellipsoid().east(lat))
    for same in (inside, inside.T):
        error = to_dataset(model, distance_units="m").qvar.mean_error(same)
        assert float(error) == pytest.approx(expected, rel=2e-3)


def test_cell_means_average_as_their_points_do():
    model = one("matern", 3.0, 0.5)
    fine = xr.DataArray(np.ones((48, 48), bool), dims=("y", "x"))
    expected = to_dataset(model, distance_units="").qvar.mean_error(
        fine.assign_coords(y=fine.y / 8, x=fine.x / 8)
    )
    coarse = fine[:3, :3].assign_coords(y=[0.0, 2, 4], x=[0.0, 2, 4])
    error = to_dataset(replace(model, cell=(2.0, 2.0))).qvar.mean_error(coarse)
    assert float(error) == pytest.approx(float(expected), rel=3e-3)


def test_mean_error_of_a_series():
    days = xr.date_range("2020-01-01", periods=90)
    inside = xr.DataArray(days.month != 2, {"time": days})
    model = one("exponential", 5 * 86400.0, nugget=0.2)
    expected = double_sum(model, 86400.0 * np.flatnonzero(inside)[:, None])
    error = to_dataset(model, distance_units="s").qvar.mean_error(inside)
    assert float(error) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "inside", "message"),
    [
        (to_dataset(one("power", 1.0, 0.5)), mask(), "no sill"),
        (to_dataset(NESTED), mask() & False, "empty"),
        (to_dataset(NESTED, distance_units="m").assign_coords(lag=500.0), mask(), "state no unit"),
        (to_dataset(NESTED), mask() * 0.5, "fractions"),
        (to_dataset(NESTED), mask().values, "DataArray"),
        (to_dataset(NESTED, distance_units="m"), mask().drop_vars(["x", "y"]), "lengths are in"),
    ],
)
def test_mistakes_in_mean_error(model, inside, message):
    with pytest.raises(InputError, match=message):
        model.qvar.mean_error(inside)
