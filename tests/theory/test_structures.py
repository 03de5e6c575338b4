"""The model class against closed forms, an integral and the simulator's Matérn."""

import numpy as np
import pytest
from scipy import special

from xqvar.errors import InputError
from xqvar.simulate.stationary import matern_correlation
from xqvar.theory.structures import Model, Structure


def mixture_of_gaussians(distance, nu):
    """One minus the Matérn correlation as an integral of positive terms (DLMF 10.32.10)."""
    step = 0.1
    log = np.arange(-700, 6, step)
    weight = step * np.exp(nu * log - np.exp(log) - special.gammaln(nu))
    with np.errstate(over="ignore"):
        return -np.expm1(-nu / 2 * distance[:, None] ** 2 * np.exp(-log)) @ weight


@pytest.mark.parametrize("nu", [0.06, 0.5, 0.999999, 1, 1.3, 1.5, 2, 2 + 1e-9, 3.7, 10, 50])
def test_matern_keeps_its_digits_at_any_distance(nu):
    distance = np.geomspace(1e-9, 30, 60)
    structure = Structure("matern", 1.0, 1.0, nu)
    expected = mixture_of_gaussians(distance, nu)
    np.testing.assert_allclose(structure.semivariance(distance), expected, rtol=1e-11)
    many = structure.semivariance(np.tile(distance, 400))[:60]
    np.testing.assert_allclose(many, expected, rtol=1e-10)


def test_length_is_that_of_the_simulator():
    distance = np.linspace(0, 40, 3000)
    covariance = Structure("matern", 3.0, 7.0, 1.2).covariance(distance)
    np.testing.assert_allclose(covariance, 3 * matern_correlation(distance / 7, 1.2), rtol=1e-11)


@pytest.mark.parametrize(
    ("kind", "nu", "error"), [("exponential", 0.5, 1e-13), ("gaussian", 50, 0.01)]
)
def test_kinds_are_limits_of_the_matern(kind, nu, error):
    distance = np.linspace(0, 9, 50)
    expected = Structure("matern", 1.0, 2.0, nu).covariance(distance)
    np.testing.assert_allclose(Structure(kind, 1.0, 2.0).covariance(distance), expected, atol=error)


@pytest.mark.parametrize("nu", [0.3, 1.0, 1.5, 2.0, 2.4])
def test_power_laws_give_positive_variances_once_the_drift_is_cancelled(nu):
    model = Model((Structure("power", 1.0, 3.0, nu),))
    x = np.arange(12.0)
    weights = np.diff(np.eye(12), model.drift + 1, axis=0)
    covariance = weights @ model.covariance(x[:, None] - x) @ weights.T
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_length_lies_along_the_smooth_azimuth():
    model = Model((), 1.0, ratio=4.0, smooth_azimuth=30.0)
    angle = np.radians([30, 120])
    np.testing.assert_allclose(model.distance(np.sin(angle), np.cos(angle)), [1, 4])


def test_nugget_and_missing_distances():
    model = Model((Structure("spherical", 2.0, 4.0), Structure("matern", 1.0, 1.0, 1.0)), 0.5)
    distance = [0, 1e-14, np.inf, np.nan]
    np.testing.assert_allclose(model.semivariance(distance), [0, 0.5, 3.5, np.nan])
    np.testing.assert_allclose(model.covariance(distance), [3.5, 3, 0, np.nan])
    assert model.semivariance(2.0).shape == ()


@pytest.mark.parametrize(
    "bad", [("cubic", 1, 1), ("matern", -1, 1, 1), ("matern", 1, 0, 1), ("power", 1, 1)]
)
def test_bad_parameters(bad):
    with pytest.raises(InputError):
        Structure(*bad)
