"""The factorised moments against whole matrices, and against simulation where cells are lost."""

from functools import reduce

import numpy as np
import pytest

from xqvar import simulate
from xqvar.theory.separable import axis_table, relative_covariance, terms, thinning_covariance


@pytest.mark.parametrize(
    ("shape", "decays", "hurst"),
    [
        ((9, 12), (0.2, 0.6), 0.5),
        ((2, 5, 7), (0.9, 0.02, 0.3), 0.2),
        ((14, 11), (1e-5, 0.999), 0.9),
        ((900,), (0.002,), 0.5),
        ((900,), (1e-4,), 0.85),
    ],
)
def test_against_whole_matrices(shape, decays, hurst):
    correlation = reduce(
        np.kron,
        [
            (1 - decay) ** (np.abs(np.subtract.outer(np.arange(n), np.arange(n))) ** (2 * hurst))
            for n, decay in zip(shape, decays, strict=True)
        ],
    )
    size = len(correlation)
    cells = np.eye(size).reshape(*shape, size)
    steps = [np.diff(cells, axis=axis).reshape(-1, size) for axis in range(len(shape))]
    forms = [form @ correlation for form in (np.eye(size) - 1 / size, *(d.T @ d for d in steps))]
    expected = [[2 * np.sum(a * b.T) / np.trace(a) / np.trace(b) for a in forms] for b in forms]

    tables, decay = [axis_table(n, hurst) for n in shape], np.array(decays)[:, None]
    np.testing.assert_allclose(relative_covariance(tables, decay)[..., 0], expected, rtol=5e-3)
    mean = np.exp(sum(t.mean_correlation(d)[0] for t, d in zip(tables, decay, strict=True)))
    assert mean == pytest.approx(correlation.mean(), rel=1e-3)


def test_scattered_gaps():
    fields = simulate.separable((30, 30), (1.5, 0.8), size=6000, seed=0).values
    fields[np.random.default_rng(1).random(fields.shape) < 0.4] = np.nan
    statistics = [np.nanvar(fields, axis=(1, 2))]
    statistics += [np.nanmean(np.diff(fields, axis=axis) ** 2, axis=(1, 2)) for axis in (1, 2)]
    decay = -np.expm1(-np.array([[1.5], [0.8]]))
    expected = relative_covariance([axis_table(30, 0.5)] * 2, decay)
    expected += thinning_covariance(decay, 0.5, np.array([0.6])) / 900
    found = np.cov([s / s.mean() for s in statistics])
    np.testing.assert_allclose(found, expected[..., 0], rtol=0.1)


@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("hurst", [0.3, 0.8])
def test_further_lags_and_noise_against_whole_matrices(hurst, noise):
    shape, decays, lags = (9, 25), (0.2, 0.03), ((1, 2), (1, 2, 8))
    along = [
        (1 - decay) ** (np.abs(np.arange(n) - np.c_[:n]) ** (2 * hurst))
        for n, decay in zip(shape, decays, strict=True)
    ]
    size = 9 * 25
    cells = np.eye(size).reshape(*shape, size)
    tables = [axis_table(n, hurst, each) for n, each in zip(shape, lags, strict=True)]
    forms = [np.eye(size) - 1 / size]
    for axis, lag in terms(tables):
        rows = np.moveaxis(cells, axis, 0)
        steps = (rows[lag:] - rows[:-lag]).reshape(-1, size)
        forms.append(steps.T @ steps)
    forms = [form @ (np.kron(*along) + noise * np.eye(size)) for form in forms]
    expected = [[2 * np.sum(a * b.T) / np.trace(a) / np.trace(b) for a in forms] for b in forms]
    found = relative_covariance(tables, np.array(decays)[:, None], noise)
    np.testing.assert_allclose(found[..., 0], expected, rtol=2e-3)


def test_scattered_gaps_at_further_lags_with_noise():
    rng = np.random.default_rng(2)
    series = simulate.separable(300, 0.3, size=6000, seed=rng).values
    series += 0.5 * rng.standard_normal(series.shape)
    series[rng.random(series.shape) < 0.4] = np.nan
    statistics = [np.nanvar(series, axis=1)]
    statistics += [np.nanmean((series[:, m:] - series[:, :-m]) ** 2, axis=1) for m in (1, 2, 8)]
    tables, decay = [axis_table(300, 0.5, (1, 2, 8))], -np.expm1([[-0.3]])
    expected = relative_covariance(tables, decay, 0.25)
    expected += thinning_covariance(decay, 0.5, np.array([0.6]), terms(tables), 0.25) / 300
    found = np.cov([s / s.mean() for s in statistics])
    np.testing.assert_allclose(found, expected[..., 0], rtol=0.1)
