import numpy as np
import pytest

from xqvar.filters import difference
from xqvar.theory.cells import CellErrors, CellResponse, losses
from xqvar.theory.covariance import LineCovariance

TERMS = tuple((difference(2), m) for m in (1, 2, 4))


def true_mean(lag, hurst):
    """Twice the semivariogram of means over unit steps of fBm, up to a constant."""
    power = 2 * hurst + 2
    return (abs(lag + 1) ** power - 2 * abs(lag) ** power + abs(lag - 1) ** power) / (
        power * (power - 1)
    )


def mean_of_four(lag, hurst, sides):
    points = np.stack(np.meshgrid(*(side * np.arange(4) / 4 for side in sides)), -1)
    offsets = (points.reshape(-1, 1, len(sides)) - points.reshape(-1, len(sides))).astype(float)
    offsets[..., 0] += lag
    return np.mean(np.linalg.norm(offsets, axis=-1) ** (2 * hurst))


def variations(structure):
    return np.array([4 * structure(m) - structure(2 * m) - 3 * structure(0) for m in (1, 2, 4)])


@pytest.mark.parametrize("hurst", [0.2, 0.7])
def test_a_line_lies_midway_between_all_points_and_four(hurst):
    every = variations(lambda lag: true_mean(lag, hurst))
    four = variations(lambda lag: mean_of_four(lag, hurst, (1,)))
    response = CellResponse(TERMS, np.ones(1), ())
    at = np.array([hurst])
    # Standard fBm has C = 1/2.
    expected = np.exp(response.unit_level(at)[0] + response.shape(at)[0][0]) / 2
    np.testing.assert_allclose(expected, (every + four) / 2, rtol=2e-3)
    errors = CellErrors(lambda hurst, noise: np.zeros((1, 3, 3)), TERMS, ())
    np.testing.assert_allclose(np.diag(errors(at)[0]) ** 0.5, (four - every) / expected, rtol=0.02)


def test_an_oblong_cell_of_four_by_four():
    found = losses(TERMS, (2.0,))
    four = variations(lambda lag: mean_of_four(lag, 0.3, (1, 2)))
    points = variations(lambda lag: lag**0.6)
    ours = np.exp(found.middle(0.3)) * (1 + found.gap(0.3) / 2)
    np.testing.assert_allclose(ours, four / points, rtol=2e-3)


def test_the_covariance_of_means():
    lags = np.arange(-400, 401)
    pairs = np.array([1, -4, 6, -4, 1])
    covariance = sum(a * true_mean(lags + k, 0.3) for a, k in zip(pairs, range(-2, 3), strict=True))
    direct = ((covariance / covariance[400]) ** 2).sum()
    table = LineCovariance(TERMS, 10_000, means=True)
    assert table.squared_correlations(np.array([0.3]))[0, 0, 0] == pytest.approx(direct, rel=5e-3)
