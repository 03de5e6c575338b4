import numpy as np
import pytest

from xqvar.filters import difference
from xqvar.theory.plane import plane_covariance

SHEARED = [[1.0, 0.9], [0.9, 2.5]]


def line(order, vector):
    return np.outer(np.arange(order + 1), vector), np.array(difference(order).coefficients)


def direct(stencils, hurst, metric, size, taper=False):
    """Squared correlations summed offset by offset, weighted as in a finite field if ``taper``."""
    i, j = np.mgrid[1 - size : size, 1 - size : size]
    weight = (1 - abs(i) / size) * (1 - abs(j) / size) if taper else 1.0

    def covariance(first, second, i, j):
        total = 0.0
        for p, a in zip(*first, strict=True):
            for q, b in zip(*second, strict=True):
                y, x = i + p[0] - q[0], j + p[1] - q[1]
                square = metric[0][0] * y**2 + 2 * metric[0][1] * x * y + metric[1][1] * x**2
                if hurst == 1:
                    total += a * b * square * np.log(np.maximum(square, 1e-300))
                else:
                    total += a * b * square**hurst
        return total

    sums = [[(weight * covariance(a, b, i, j) ** 2).sum() for a in stencils] for b in stencils]
    variance = [covariance(a, a, 0, 0) for a in stencils]
    return sums / np.outer(variance, variance)


def worst(found, exact):
    return (abs(found - exact) / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))).max()


@pytest.mark.parametrize("metric", [np.eye(2), [[9.0, 0], [0, 1]], SHEARED])
@pytest.mark.parametrize(("order", "hurst"), [(2, 0.03), (2, 0.3), (2, 0.8), (2, 1), (3, 1.7)])
def test_agrees_with_direct_sums(order, hurst, metric):
    stencils = [line(order, v) for v in [(0, 1), (0, 2), (1, 0), (1, -2), (4, 4)]]
    found = plane_covariance(stencils, hurst, metric, (1000, 1000))
    assert worst(found, direct(stencils, hurst, metric, 90)) < 0.02


def test_long_lags_and_mixed_stencils():
    box = [(0, 0), (0, 1), (1, 0), (1, 1)], [1, -1, -1, 1]
    stencils = [box, line(3, (0, 1)), line(2, (0, 8)), line(2, (0, 32))]
    found = plane_covariance(stencils, 0.3, np.eye(2), (4096, 4096))
    assert worst(found, direct(stencils, 0.3, np.eye(2), 200)) < 0.02


@pytest.mark.parametrize(("order", "hurst"), [(1, 0.5), (1, 0.8), (2, 1.5), (2, 1.8), (2, 1.99)])
def test_a_finite_field_bounds_a_divergent_sum(order, hurst):
    stencils = [line(order, v) for v in [(0, 1), (0, 2), (1, 0)]]
    found = plane_covariance(stencils, hurst, np.eye(2), (64, 64))
    # The sum is cut off sharply, where the exact one gives far offsets less and less weight.
    excess = found.diagonal() / direct(stencils, hurst, np.eye(2), 64, taper=True).diagonal()
    assert ((excess > 1) & (excess < 1.25)).all()


def test_refuses_a_field_smoother_than_the_stencil():
    with pytest.raises(ValueError, match="order"):
        plane_covariance([line(1, (0, 1))], 1.2, np.eye(2), (64, 64))
