"""Each simulator against the covariance that defines it."""

import math
from decimal import Decimal, getcontext

import numpy as np
import pytest

from xqvar import simulate
from xqvar.errors import InputError
from xqvar.simulate.fractional import difference_covariance

DRAWS = 20_000


def assert_covariance(values, expected, slack=0.0):
    """Every entry lies within five Monte Carlo errors."""
    values = np.asarray(values).reshape(len(values), -1)
    variances = np.diag(expected)
    error = np.sqrt((np.outer(variances, variances) + expected**2) / len(values))
    found = values.T @ values / len(values)
    assert (np.abs(found - expected) <= 5 * error + slack * np.abs(expected)).all()


def generalised(r, hurst):
    """The generalised covariance at unit scale, from its definition."""
    whole = math.floor(hurst)
    if hurst == whole:
        return (-1) ** (whole + 1) * r ** (2 * hurst) * np.log(np.where(r > 0, r, 1))
    rising = math.prod(2 * (hurst - whole) + j for j in range(1, 2 * whole + 1))
    return (-1) ** (whole + 1) * r ** (2 * hurst) / rising


def lags(x):
    return np.abs(np.subtract.outer(np.asarray(x), np.asarray(x)))


@pytest.mark.parametrize("hurst", [0.05, 0.5, 0.95, 1, 1.3, 1.95, 2, 2.5, 3, 3.7, 4])
def test_fbm(hurst):
    paths = simulate.fbm(14, hurst, step=0.3, scale=2.0, size=DRAWS, seed=1)
    order = math.floor(hurst) + 1
    taps = np.diff(np.eye(14), order, axis=0)
    expected = 2.0 * taps @ generalised(lags(paths.time), hurst) @ taps.T
    assert_covariance(np.diff(paths, order), expected)


@pytest.mark.parametrize("hurst", [0.1, 0.9, 1.5, 2.75, 3.9])
def test_far_lags_keep_their_digits(hurst):
    getcontext().prec = 120
    order, where = math.floor(hurst) + 1, [0, 1, 3, 4, 5, 6, 9, 70, 300, 10**4, 10**7]
    exact = [
        sum(
            (-1) ** abs(j)
            * math.comb(2 * order, order + j)
            * Decimal(abs(r + j)) ** Decimal(2 * hurst)
            for j in range(-order, order + 1)
        )
        for r in where
    ]
    expected = np.array(exact, float) * generalised(1.0, hurst)
    found = difference_covariance(np.array(where, float), hurst)
    np.testing.assert_allclose(found[expected != 0], expected[expected != 0], rtol=1e-7)
    assert np.abs(found[expected == 0]).max(initial=0) < 1e-13


@pytest.mark.parametrize("hurst", [0.01, 0.99, 1, 1.99, 2, 2.5])
def test_long_paths_have_the_right_finest_variation(hurst):
    path = simulate.fbm(100_000, hurst, seed=2)
    taps = np.diff(np.eye(5), 4, axis=0)[0]
    expected = 0.5 * taps @ generalised(lags(np.arange(5.0)), hurst) @ taps
    assert np.mean(np.diff(path, 4) ** 2) == pytest.approx(expected, rel=0.03)


def stretched_distances(field, ratio, azimuth):
    y, x = (c.ravel() for c in np.meshgrid(field.y, field.x, indexing="ij"))
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return np.hypot(lags(x * sin + y * cos) / ratio, lags(x * cos - y * sin))


@pytest.mark.parametrize("hurst", [0.1, 0.75, 0.8, 0.97])
@pytest.mark.parametrize(("ratio", "azimuth"), [(1, 0), (3, 30)])
def test_field(hurst, ratio, azimuth):
    fields = simulate.fbm_field(
        (4, 5), hurst, step=(2, 1.5), scale=3, ratio=ratio, azimuth=azimuth, size=DRAWS, seed=3
    )
    semivariance = 3 * stretched_distances(fields, ratio, azimuth) ** (2 * hurst)
    assert_covariance(fields, semivariance[0] + semivariance[:, :1] - semivariance)


@pytest.mark.parametrize(("hurst", "ratio"), [(1, 1), (1.4, 1), (1.2, 2), (2, 2), (2.4, 1)])
def test_smooth_field(hurst, ratio):
    fields = simulate.fbm_field((6, 7), hurst, ratio=ratio, azimuth=120, size=8000, seed=4)
    cells = np.eye(42).reshape(6, 7, 42)
    taps = np.vstack([np.diff(cells, 4, axis=axis).reshape(-1, 42) for axis in (0, 1)])
    expected = 0.5 * taps @ generalised(stretched_distances(fields, ratio, 120), hurst) @ taps.T
    assert_covariance(fields.values.reshape(-1, 42) @ taps.T, expected)


@pytest.mark.parametrize(
    ("points", "dims"),
    [
        (12, ("x",)),
        ([0.0, 0.01, 0.5, 0.2, 0.2, 3.0], ("x",)),
        (np.random.default_rng(0).random((9, 3)), ("point",)),
        (np.random.default_rng(0).random((3, 4, 2)), ("row", "column")),
    ],
)
@pytest.mark.parametrize("length", [0.3, 50.0])
def test_matern(points, dims, length):
    values = simulate.matern(points, 2.5, length=length, variance=2, size=DRAWS, seed=5)
    assert values.dims == ("sample", *dims)
    h = np.sqrt(sum(lags(values[c].values.ravel()) ** 2 for c in "xyz" if c in values.coords))
    u = np.sqrt(5) * h / length
    taps = np.eye(len(h)) - np.eye(len(h), k=-1)
    expected = taps @ (2 * (1 + u + u**2 / 3) * np.exp(-u)) @ taps.T
    seen = np.diag(expected) > 1e-12
    steps = values.values.reshape(DRAWS, -1) @ taps.T
    assert_covariance(steps[:, seen], expected[np.ix_(seen, seen)])
    assert np.abs(steps[:, ~seen]).max(initial=0) < 1e-6


@pytest.mark.parametrize(("hurst", "scale"), [(0.2, 3), (0.65, 3), (0.95, 0.01)])
def test_exponential(hurst, scale):
    values = simulate.exponential(15, hurst, step=0.1, scale=scale, size=DRAWS, seed=6)
    assert_covariance(values, np.exp(-scale * lags(values.time) ** (2 * hurst)))


@pytest.mark.parametrize("hurst", [0.2, 0.5])
def test_slepian(hurst):
    values = simulate.slepian(15, hurst, step=0.1, scale=1.2, size=DRAWS, seed=7)
    assert_covariance(values, np.maximum(1 - 1.2 * lags(values.time) ** (2 * hurst), 0))


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.8])
def test_separable(hurst):
    thetas = (0.1, 1.0, 0.4)
    fields = simulate.separable(
        (2, 3, 4), thetas, hurst=hurst, variance=3, step=(1, 0.5, 2), size=DRAWS, seed=8
    )
    z, y, x = (
        np.exp(-t * lags(fields[d]) ** (2 * hurst)) for d, t in zip("zyx", thetas, strict=True)
    )
    assert_covariance(fields, 3 * np.kron(np.kron(z, y), x))


def test_separable_with_a_long_axis():
    fields = simulate.separable((2, 3000), (0.5, 0.2), hurst=0.7, size=2000, seed=9)[..., -4:]
    y, x = np.exp(-0.5 * lags(fields.y) ** 1.4), np.exp(-0.2 * lags(fields.x) ** 1.4)
    assert_covariance(fields, np.kron(y, x))


@pytest.mark.parametrize("name", ["fbm", "fbm_field", "matern", "exponential", "separable"])
def test_the_seed_fixes_the_result(name):
    first, again, other = (getattr(simulate, name)(16, 0.4, seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first.equals(other)
    assert "sample" not in first.dims


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.fbm(10**12, 0.5), "fewer"),
        (lambda: simulate.fbm(10**5, 0.5, size=10**5), "fewer"),
        (lambda: simulate.fbm(10**6, 3.5), "float64"),
        (lambda: simulate.fbm(10.5, 0.5), "whole numbers"),
        (lambda: simulate.fbm(10, 0), "hurst"),
        (lambda: simulate.fbm(10, np.nan), "hurst"),
        (lambda: simulate.fbm(10, 0.5, step=-1), "step"),
        (lambda: simulate.fbm_field(64, 1.6, step=(1, 50)), "16-fold"),
        (lambda: simulate.fbm(10, 0.5, size=0), "size"),
        (lambda: simulate.fbm(10, 0.5, seed="a"), "seed"),
        (lambda: simulate.fbm_field(16_000, 0.5), "periodic grid"),
        (lambda: simulate.fbm_field((4, 4, 4), 0.5), "2 length"),
        (lambda: simulate.fbm_field(8, 0.5, ratio=0.5), "long over short"),
        (lambda: simulate.matern(np.arange(20_000) ** 2, 0.5), "uneven"),
        (lambda: simulate.matern([0, np.nan], 0.5), "finite"),
        (lambda: simulate.slepian(10, 0.7), "at most 0.5"),
        (lambda: simulate.separable((5, 5), (1, 2, 3)), "each of 2 axes"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
