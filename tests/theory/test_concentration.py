"""The concentration intervals against the paper's tables and against brute force."""

import numpy as np
import pytest
from scipy.special import lambertw

from xqvar import simulate
from xqvar.errors import InputError
from xqvar.filters import as_filter
from xqvar.theory import concentration

DIFF2 = as_filter("diff2")


def variations(paths, dilations):
    squares = [
        (paths[:, 2 * m :] - 2 * paths[:, m:-m] + paths[:, : -2 * m]) ** 2 for m in dilations
    ]
    return (
        np.array([np.nanmean(s, axis=1) for s in squares]),
        np.array([np.isfinite(s).sum(axis=1) for s in squares]),
    )


@pytest.mark.parametrize(
    ("name", "dilation", "expected"),
    [
        ("diff1", 1, 4),
        ("diff1", 2, 8),
        ("diff2", 1, 16 / 3),
        ("diff2", 2, 4 + (25 * np.log(5) - 27 * np.log(3)) / (4 * np.log(2))),
    ],
)
def test_kappa_in_closed_form(name, dilation, expected):
    assert concentration.kappa(as_filter(name), dilation) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("spec", ["db3", "coif1", (1, 0, -3, 2), (1, -1, 0, 0, -1, 1)])
def test_norm_against_a_long_sum(spec):
    filter = as_filter(spec)
    taps = np.kron(filter.coefficients, [1, 0, 0])
    kernel = -(np.abs(np.arange(-4000.0, 4001)) ** 0.6)
    covariance = np.convolve(kernel, np.correlate(taps, taps, "full"), "valid")
    expected = np.abs(covariance).sum() / covariance.max()
    assert concentration.correlation_norm(filter, 0.3, 3) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["diff2", "diff4", "db2"])
def test_scaled_kappa_bounds_the_summed_one(name):
    filter = as_filter(name)
    norms = [concentration.correlation_norm(filter, h, 1500) for h in np.linspace(0, 1, 11)]
    assert 1 <= concentration.kappa(filter, 1500) / (2 * max(norms)) < 1.002


@pytest.mark.parametrize("count", [1, 50, 10**4, 10**11])
def test_bounds_invert_the_tail_probability(count):
    for root in concentration.log_ratio_bounds(count, 16 / 3, 0.025):
        assert count * 3 / 16 * (np.expm1(root) - root) == pytest.approx(-np.log(0.025), rel=1e-8)


@pytest.mark.parametrize(("top", "length"), [(2, 0.2179), (5, 0.1594)])
def test_published_lengths_at_unknown_scale(top, length):
    m = np.arange(1, top + 1)
    low, high = concentration.unknown_scale_interval(
        m[:, None] * 1.0, 10_000 - 2 * m[:, None], DIFF2, m, 0.95
    )
    # Table 6 is 0.1 to 0.2% shorter than the paper's own formula and Table 3 make it.
    assert high - low == pytest.approx(length, rel=2.5e-3)
    kappas = 2 * np.array([2.667, 3.907, 5.745, 7.565, 9.376])[:top]
    argument = -np.exp(-1 + np.log(0.025 / top) * kappas / (10_000 - 2 * m))
    widths = np.log(lambertw(argument, -1).real / lambertw(argument, 0).real)
    centred = np.log(m) - np.log(m).mean()
    assert high - low == pytest.approx(abs(centred) @ widths / (2 * centred @ centred), rel=1e-4)


@pytest.mark.parametrize("step", [1e-3, 0.5, 1.0, 30.0])
def test_known_scale_is_the_hull_of_the_values_that_fit(step):
    grid = np.linspace(0, 1, 200_001)[:-1]
    expected = 0.7 * (8 - 2 * 4**grid) * (2 * step) ** (2 * grid)
    observed = np.append(expected[[2000, 90_000, 195_000]], 3 * expected.max())
    low, high = concentration.known_scale_interval(
        observed, np.full(4, 5000), DIFF2, 2, 0.7, np.full(4, step), 0.95
    )
    below, above = concentration.log_ratio_bounds(5000, concentration.kappa(DIFF2, 2), 0.025)
    for i in range(3):
        ratio = np.log(observed[i] / expected)
        fits = grid[(below <= ratio) & (ratio <= above)]
        assert (low[i], high[i]) == pytest.approx((fits[0], fits[-1]), abs=1e-5)
    assert np.isnan([low[3], high[3]]).all()


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("n", [50, 2000])
def test_coverage_with_gaps(n, hurst):
    paths = simulate.fbm(n, hurst, step=1 / n, size=400, seed=n).values
    paths[np.random.default_rng(0).random(paths.shape) < 0.1] = np.nan
    variation, count = variations(paths, (1, 2, 3))
    for low, high in (
        concentration.unknown_scale_interval(variation, count, DIFF2, (1, 2, 3), 0.95),
        concentration.known_scale_interval(variation[0], count[0], DIFF2, 1, 0.5, 1 / n, 0.95),
    ):
        assert np.mean((low <= hurst) & (hurst <= high)) >= 0.95


def test_empty_and_constant_slices_give_nan():
    variation, count = np.array([[np.nan, 0.0]] * 2), np.array([[0, 90]] * 2)
    unknown = concentration.unknown_scale_interval(variation, count, DIFF2, (1, 2), 0.95)
    known = concentration.known_scale_interval(variation[0], count[0], DIFF2, 1, 1, 0.01, 0.95)
    assert np.isnan([unknown, known]).all()


def test_a_filter_of_order_one_is_refused():
    with pytest.raises(InputError, match="order 2"):
        concentration.unknown_scale_interval(
            np.ones((2, 1)), np.full((2, 1), 99), as_filter("diff1"), (1, 2), 0.95
        )


@pytest.mark.parametrize(("name", "dilation"), [("diff2", 1), ("diff2", 4), ("db2", 3), ("db4", 2)])
def test_from_the_least_samples_on_the_expected_variation_falls_with_hurst(name, dilation):
    filter = as_filter(name)
    n = concentration.least_samples(filter, dilation)
    taps = np.array(filter.coefficients)
    apart = np.abs(np.arange(taps.size) - np.c_[: taps.size]) * dilation / n
    expected = [-taps @ apart ** (2 * hurst) @ taps for hurst in np.linspace(0.01, 0.99, 99)]
    assert (np.diff(expected) < 0).all()
    assert n == (taps.size - 1) * dilation + 1
