import dask.array
import numpy as np
import pytest

from xqvar.engine import spectra
from xqvar.inputs.decoding import Decoding
from xqvar.theory.wavelets import WAVELETS

BUMP = WAVELETS["bump"]


def plan(n):
    return spectra.Spectra(n - 1, False, Decoding(), 2e-16, BUMP.gain, BUMP.ratio)


def walks(*shape):
    return np.random.default_rng(0).standard_normal(shape).cumsum(axis=-1)


@pytest.mark.parametrize("missing", [0, 0.01])
def test_every_order_sees_the_density_of_a_random_walk(missing):
    data = walks(200, 2000)
    data[np.random.default_rng(1).random(data.shape) < missing] = np.nan
    table = plan(2000).reduce(data, 0)
    table = table[:, table[spectra.COUNT] > 1000]
    f = np.exp(table[spectra.LOG_FREQUENCY] / table[spectra.COUNT])
    for order in range(spectra.ORDERS):
        ratio = table[spectra.POWER + order] / table[spectra.COUNT] * 2 * np.sin(np.pi * f) ** 2
        assert ratio[f > 0.2].mean() == pytest.approx(1, abs=0.03)


def test_wavelet_power_is_that_of_coefficients_summed_in_time():
    n, index = 3000, 150
    path, bank = walks(n), plan(n)
    f = bank.lowest[index] * np.linspace(1, 2, 2000)
    gain = BUMP.gain(f / f[0])
    wavelet = 2 * np.cos(2 * np.pi * np.arange(-300, 301)[:, None] * f) @ gain * (f[1] - f[0])
    coefficients = np.convolve(np.diff(path), np.cumsum(wavelet), "valid")
    expected = (coefficients**2).mean() / (gain @ gain * (f[1] - f[0]))
    table = bank.reduce(path, 0)
    found = table[spectra.WAVELET_POWER, index] / table[spectra.DURATION, index]
    assert found == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("chunks", [(1, 2, 700), (2, 3, 5000), (2, 1, 4999)])
def test_segments_do_not_depend_on_the_chunks(monkeypatch, chunks):
    monkeypatch.setattr(spectra, "MAX_SEGMENT", 1024)
    data, bank = walks(2, 3, 5000), plan(5000)
    data[0, 1, 2000:2010] = np.inf
    assert len(bank.segments) == 6
    assert bank.segments[-1].stop == 5000
    for kept in (0, 1, 2):
        lazy = bank.reduce(dask.array.from_array(data, chunks), kept)
        np.testing.assert_allclose(lazy.compute(), bank.reduce(data, kept), rtol=1e-9)
