import numpy as np
import pytest
from scipy import integrate

from xqvar.theory.wavelets import WAVELETS


def test_meyers_octaves_share_out_every_frequency():
    f = np.linspace(1, 2, 50)
    gain = WAVELETS["meyer"].gain
    np.testing.assert_allclose(gain(f) ** 2 + gain(2 * f) ** 2, 1)


@pytest.mark.parametrize("wavelet", WAVELETS.values())
def test_covariance_is_the_papers_double_integral(wavelet):
    lowest, slope, duration = np.array([1.0, 1.3, 5.0]), 2.2, 100.0
    f, lags = np.linspace(0.9, 6, 1500), np.linspace(-30, 30, 1500)
    gains = [wavelet.gain(f / low) for low in lowest[:2]]
    waves = np.cos(2 * np.pi * lags[:, None] * f)
    cross = integrate.trapezoid(gains[0] * gains[1] * f**-slope * waves, f)
    variances = [integrate.trapezoid(gain**2 * f**-slope, f) for gain in gains]
    expected = 2 * integrate.trapezoid(cross**2, lags) / np.prod(variances) / duration
    found = wavelet.covariance(lowest, slope, np.full(3, duration))
    assert found[0, 1] == pytest.approx(expected, rel=2e-3)
    assert found[0, 2] == 0
