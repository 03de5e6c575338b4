"""Intervals for the H of fractional Brownian motion that hold at every length.

Breton and Coeurjolly (2009). Their bound needs only the largest eigenvalue of the filtered
series' correlation matrix, which leaving positions out cannot raise: gaps are allowed.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from xqvar.errors import InputError
from xqvar.filters import Filter
from xqvar.theory.powerlaw import power_kernel, scale_constant

# Beyond this dilation the sum of correlations is an integral to within 0.1%, so it scales.
_SUMMED_DILATION = 256
_INTEGRAL_ERROR = 1.001
_NEAR = 4  # filter lengths, beyond which the correlations keep their sign
_SEARCH = (21, 9, 9)  # nodes of each finer grid on which the supremum over H is sought
_NEWTON_STEPS = 6  # reach the last digit from the starting guess
_TABLED = 8193  # values of H; a line between two is good to 1e-7


def correlation_norm(filter: Filter, hurst: float, dilation: int = 1) -> float:
    """The sum over all offsets of the absolute correlations of filtered fBm.

    Far correlations share one sign and all of them sum to zero, so the infinite tail is known
    from the near ones. At H = 1/2 and order 1 this gives the limit from below.
    """
    taps = np.array(filter.coefficients)
    reach = filter.reach(dilation)
    offsets = np.arange(-reach, (_NEAR + 1) * reach).reshape(-1, dilation)
    kernel = power_kernel(offsets, hurst, min(filter.order, 2))
    pairs = np.correlate(taps, taps, "full")
    covariance = (np.lib.stride_tricks.sliding_window_view(kernel, pairs.size, 0) @ pairs).ravel()
    others = 2 * covariance[1:] / covariance[0]
    return float(1 + np.abs(others).sum() + abs(1 + others.sum()))


@cache
def kappa(filter: Filter, dilation: int = 1) -> float:
    """Twice the largest `correlation_norm` for H up to 1, or up to 1/2 at order 1 (their 18)."""
    if dilation > _SUMMED_DILATION:
        return _INTEGRAL_ERROR * kappa(filter, _SUMMED_DILATION) * dilation / _SUMMED_DILATION
    low = 0.0
    high = min(filter.order / 2, 1.0)
    for nodes in _SEARCH:
        grid = np.linspace(low, high, nodes)
        norms = [correlation_norm(filter, hurst, dilation) for hurst in grid]
        best = int(np.argmax(norms))
        low = grid[max(best - 1, 0)]
        high = grid[min(best + 1, nodes - 1)]
    return 2 * max(norms)


@cache
def least_samples(filter: Filter, dilation: int = 1, known_scale: bool = True) -> int:
    """The least n of a path on [0, 1] for which the interval is as published (their Table 4).

    The dilated filter must fit. At a known scale, the expected variation k(H) (dilation / n)^2H
    must also fall as H rises: n >= dilation exp(sup (log k)' / 2), which is their (20).
    """
    hurst, constant = _log_constants(filter)
    falling = dilation * np.exp(np.gradient(constant, hurst).max() / 2) if known_scale else 0
    return max(int(np.ceil(falling)), filter.reach(dilation) + 1)


def log_ratio_bounds(
    count: ArrayLike, kappa: ArrayLike, risk: float
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds on log(variation / expectation), each passed with probability at most ``risk``.

    They are the two roots u of ``count / kappa * (e^u - 1 - u) = -log(risk)`` (Proposition 2).
    """
    excess = -np.log(risk) * np.divide(kappa, np.where(np.greater(count, 0), count, np.nan))
    guess = np.sqrt(2 * excess) + excess
    roots = np.array([-guess, np.log1p(guess)])
    for _ in range(_NEWTON_STEPS):
        slope = np.expm1(roots)
        roots -= (slope - roots - excess) / slope
    return roots[0], roots[1]


def unknown_scale_interval(
    variation: np.ndarray,
    count: np.ndarray,
    filter: Filter,
    dilations: Sequence[int],
    level: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Proposition 7 around the least-squares slope, clipped to [0, 1].

    The slope is sum_m w_m log V_m. Each of M terms keeps its bounds but for a risk of
    (1 - level) / M, and the interval takes the worst side of each.
    ``variation`` and ``count`` are [dilation, slice]. A slice without a positive variation at
    every dilation gives NaN.
    """
    _check_order(filter)
    if len(set(dilations)) < 2:
        raise InputError("without scale=, the concentration interval needs two dilations or more")
    centred = np.log(dilations) - np.log(dilations).mean()
    weights = centred / (2 * centred @ centred)
    kappas = np.array([kappa(filter, int(dilation)) for dilation in dilations])
    below, above = log_ratio_bounds(count, kappas[:, None], (1 - level) / (2 * len(dilations)))
    slope = weights @ _log(variation)
    rising = np.maximum(weights, 0)
    falling = np.minimum(weights, 0)
    low = slope - rising @ above - falling @ below
    high = slope - rising @ below - falling @ above
    return np.clip(low, 0, 1), np.clip(high, 0, 1)


def known_scale_interval(
    variation: np.ndarray,
    count: np.ndarray,
    filter: Filter,
    dilation: int,
    scale: float,
    step: np.ndarray | float,
    level: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Proposition 6: the hull of the H in [0, 1] whose expected variation fits, per slice.

    ``variation``, ``count`` and ``step`` are [slice], and the expectation is
    scale k(H) (step dilation)^2H.

    The paper needs a step small enough for that expectation to fall with H. The hull is the same
    interval there, and still valid elsewhere. Where no H fits, the scale is wrong or the data is
    no fBm, and the result is NaN.
    """
    _check_order(filter)
    below, above = log_ratio_bounds(count, kappa(filter, int(dilation)), (1 - level) / 2)
    observed = _log(variation / scale)
    least, most, lags = np.broadcast_arrays(observed - above, observed - below, step * dilation)
    hurst, constant = _log_constants(filter)
    low, high = np.full((2, *least.shape), np.nan)
    for lag in np.unique(lags[lags > 0]):
        at = (lags == lag) & np.isfinite(least)
        expected = constant + 2 * hurst * np.log(lag)
        low[at] = _first_entry(hurst, expected, least[at], most[at])
        high[at] = _first_entry(hurst[::-1], expected[::-1], least[at], most[at])
    return low, high


def _check_order(filter: Filter) -> None:
    if filter.order < 2:
        raise InputError(
            f"with {filter.name}, a filter of order 1, the concentration interval would have to "
            "assume H <= 1/2; use a filter of order 2 or more, such as 'diff2'"
        )


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where((values > 0) & np.isfinite(values), values, np.nan))


@cache
def _log_constants(filter: Filter) -> tuple[np.ndarray, np.ndarray]:
    """log `scale_constant` on nodes that crowd towards H = 1, where it falls without bound."""
    hurst = 1 - np.linspace(1, 1e-4, _TABLED) ** 3
    # Order 2 is all that H < 1 needs, whatever the filter's own.
    return hurst, np.log(scale_constant(Filter(filter.coefficients, 2, filter.name), hurst))


def _first_entry(x: np.ndarray, y: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The first x at which the broken line (x, y) lies between ``least`` and ``most``."""
    rises = np.searchsorted(np.maximum.accumulate(y), least)
    falls = np.searchsorted(np.maximum.accumulate(-y), -most)
    after = np.maximum(rises, falls)
    i = np.clip(after, 1, y.size - 1)
    share = (np.where(rises > 0, least, most) - y[i - 1]) / (y[i] - y[i - 1])
    crossing = np.where(after == 0, x[0], x[i - 1] + share * (x[i] - x[i - 1]))
    return np.where(after < y.size, crossing, np.nan)
