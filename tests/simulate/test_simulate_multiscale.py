from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate

from xqvar import simulate
from xqvar.errors import InputError
from xqvar.simulate.multiscale import difference_spectrum

STEP = 0.03


def variogram(lag, hurst, sigma, changes):
    """E (X(t + lag) - X(t))^2 by quadrature of the model's spectral density."""
    total = 0.0
    for (low, high), h, s in zip(
        pairwise([0, *(2 * np.pi * np.array(changes)), np.inf]), hurst, sigma, strict=True
    ):
        slope = 2 * h + 1
        middle = np.clip(1 / lag, low, high)
        near = integrate.quad(lambda w, p=slope: 2 * np.sin(w * lag / 2) ** 2 / w**p, low, middle)
        total += 4 * s**2 * near[0]
        if middle < high:
            waves = integrate.quad(lambda w, p=slope: w**-p, middle, high, weight="cos", wvar=lag)
            total += 4 * s**2 * ((middle ** (-2 * h) - high ** (-2 * h)) / (2 * h) - waves[0])
    return total


CASES = [
    ([0.2, 0.7], [10**0.5, 5**0.5], [0.8]),
    ([0.9, 0.3, 1.6], [1, 1, 20], [0.2, 2]),
    ([0.05], [2], []),
    ([0.95], [2], []),
]


@pytest.mark.parametrize("case", CASES)
def test_the_circle_has_the_models_variogram(case):
    covariance = np.fft.irfft(difference_spectrum(2**14, 1, *map(np.array, case), STEP))
    for lag in (1, 7, 100, 1024):
        found = lag * covariance[0] + 2 * (lag - np.arange(1, lag)) @ covariance[1:lag]
        assert found == pytest.approx(variogram(lag * STEP, *case), rel=0.01 if lag > 100 else 1e-3)


def test_paths_have_the_models_variogram():
    paths = simulate.multiscale(500, *CASES[0], step=STEP, size=500, seed=0).values
    for lag in (1, 10, 100):
        means = ((paths[:, lag:] - paths[:, :-lag]) ** 2).mean(axis=1)
        assert abs(means.mean() - variogram(lag * STEP, *CASES[0])) < 4 * means.std() / 500**0.5


def test_a_smooth_path_has_the_second_differences_of_its_law():
    paths = simulate.multiscale(500, 1.5, 1, [], size=300, seed=1).values
    means = (np.diff(paths, 2) ** 2).mean(axis=1)
    # The integral of 16 sin^4(w / 2) / w^4 over all w.
    assert abs(means.mean() - 4 * np.pi / 3) < 4 * means.std() / 300**0.5


def test_one_sigma_makes_the_spectrum_continuous():
    path = simulate.multiscale(50, [0.3, 0.8], 2, 0.1, seed=2)
    low, high = path.sigma**2 / (0.2 * np.pi) ** (2 * path.hurst + 1)
    assert low == pytest.approx(high)
    assert path.identical(simulate.multiscale(50, [0.3, 0.8], 2, 0.1, seed=2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0.2, 0.7], 1, []), "segments"),
        (([0.2, 0.7], 1, 5), "Nyquist"),
        (([0.2, 0], 1, 0.1), "last above 0"),
        (([0.2, 0.7], [1, -1], 0.1), "sigma"),
        (("rough", 1, []), "numbers"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate.multiscale(100, *arguments)
