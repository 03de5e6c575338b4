"""Each conversion in docs/conventions.md, against something that does not know it."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal
from scipy.special import gamma

from xqvar import simulate


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_semivariogram_and_amplitude(hurst):
    path = simulate.fbm(200_000, hurst, step=0.1, scale=3, seed=0)
    fit, table = path.qvar.hurst(), path.qvar.variation(filter="diff1", dilations=(1, 3))
    h, c = float(fit.hurst), float(fit.scale)
    np.testing.assert_allclose(table.variation / 2, c * table.lag ** (2 * h), rtol=0.02)
    assert float(fit.amplitude) ** 2 == pytest.approx(c * (4 - 4**h) * 0.1 ** (2 * h) / 3, rel=0.01)


def test_the_amplitude_of_white_noise_is_its_standard_deviation():
    noise = xr.DataArray(np.random.default_rng(1).normal(0, 3, 100_000), dims="x")
    assert noise.qvar.hurst().amplitude == pytest.approx(3, rel=0.015)


@pytest.mark.parametrize("hurst", [0.6, 1.3])
def test_spectrum(hurst):
    path = simulate.fbm(2**18, hurst, step=0.1, scale=3, seed=2)
    f, density = signal.welch(path.values, fs=10, nperseg=4096, detrend="linear")
    band, c = (f > 0.05) & (f < 0.5), float(path.qvar.scale(hurst=hurst).scale)
    law = 4 * c * gamma(2 * (hurst % 1) + 1) * abs(np.sin(np.pi * hurst))
    assert np.mean(density[band] * (2 * np.pi * f[band]) ** (2 * hurst + 1)) == pytest.approx(
        law, rel=0.04
    )


@pytest.mark.parametrize("nu", [0.3, 0.5, 1.4])
def test_gstools_matern(nu):
    gstools = pytest.importorskip("gstools")
    x = np.arange(200) * 0.05
    covariance = gstools.Matern(dim=1, var=2, len_scale=7, nu=nu).covariance(np.abs(x[:, None] - x))
    paths = np.random.default_rng(3).standard_normal((500, 200)) @ np.linalg.cholesky(covariance).T
    da = xr.DataArray(paths, {"x": x}, ("sample", "x"))
    c = 2 * abs(gamma(1 - nu)) / gamma(1 + nu) * (np.sqrt(nu) / 14) ** (2 * nu)
    c *= gamma(2 * nu + 1) / gamma(2 * (nu % 1) + 1)
    assert da.qvar.scale("x", hurst=nu, pool="sample").scale == pytest.approx(c, rel=0.02)
    assert da.qvar.hurst("x", pool="sample").hurst == pytest.approx(nu, abs=0.01)


@pytest.mark.parametrize("hurst", [0.5, 0.8])
def test_fractal_dimension_is_the_box_dimension(hurst):
    path, sizes = simulate.fbm(2**20, hurst, seed=4), 2 ** np.arange(8, 13)
    boxes = [np.ptp(path.values.reshape(-1, size), axis=1).sum() / size for size in sizes]
    slope = np.polyfit(np.log(sizes), np.log(boxes), 1)[0]
    assert path.qvar.hurst().fractal_dimension == pytest.approx(-slope, abs=0.04)
