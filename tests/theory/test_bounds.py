"""The Cramér-Rao bounds against known values and the exact Fisher information."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from xqvar.simulate.fractional import difference_covariance
from xqvar.theory.bounds import hurst_bound, scale_bound


def test_scale_bound():
    assert scale_bound(400, 3.0) == pytest.approx(0.0451, abs=5e-5)


@pytest.mark.parametrize(("hurst", "length"), [(0.2, 0.0188), (0.5, 0.0243), (0.8, 0.0261)])
def test_interval_length_at_the_bound(hurst, length):
    assert 2 * 1.96 * hurst_bound(10_000, hurst) ** 0.5 == pytest.approx(length, abs=1e-4)


@pytest.mark.parametrize("hurst", [0.3, 0.7, 1.5])
def test_hurst_bound_is_the_limit_of_the_exact_information(hurst):
    n = 600
    below, at, above = (
        toeplitz(difference_covariance(np.arange(float(n)), hurst + d)) for d in (-1e-5, 0, 1e-5)
    )
    score = np.linalg.solve(at, (above - below) / 2e-5)
    information = (np.sum(score * score.T) - np.trace(score) ** 2 / n) / 2
    assert hurst_bound(n, hurst) == pytest.approx(1 / information, rel=0.04)
