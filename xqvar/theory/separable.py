"""Moments of the sample variance and the semivariances of a separable exponential field.

For Gaussian values of covariance S, two quadratic forms A and B have the covariance
2 tr(A S B S). Here forms and correlations are Kronecker products, so each trace is a product of
traces along single axes. Those depend on one number, the axis' ``decay``: one less the correlation
between neighbours, which is also their semivariance over the variance.

Statistic 0 is the sample variance. The others are the semivariances that ``terms`` lists.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

Term = tuple[int, int]
"""A semivariance: its axis, and its lag in steps."""

_NODES = 400  # interpolation between them is good to about 1e-4
_FLATTEST = 12  # the last node has exp(-12) of the decay that would just span the axis
_LAG_GROWTH = 0.02  # sums over lags take every one up to 50, and then one in each 2%
_DECAYS = (1e-100, 1 - 1e-15)  # whose squares and logarithms are still finite
# The forms along an axis: the squared mean, the mean square, and then a semivariance for each lag.
_MEAN, _SQUARE, _STEPS = range(3)


@dataclass(frozen=True)
class AxisTable:
    """The sums of one axis, on nodes evenly spaced in sqrt(-log decay).

    R is the correlation matrix. Traces that involve a semivariance are stored over the decay, once
    for each R, so that they have a limit beyond the last node.
    """

    size: int
    hurst: float
    lags: tuple[int, ...]
    spacing: float
    log_traces: np.ndarray  # [2, form, form, node]: of tr(A R B), and of tr(A R B R)
    mean: np.ndarray  # [2, node]: log of the mean correlation, and its slope against log decay
    mean_power: float  # of the distance between two samples, to the power 2H

    def mean_correlation(self, decay: np.ndarray) -> np.ndarray:
        """[2, slice]: the log of the mean correlation of all pairs, and its slope in log decay."""
        return self._read(self.mean, decay)

    def traces(self, decay: np.ndarray, correlated: int) -> np.ndarray:
        """[form, form, slice]: tr(A B), tr(A R B) or tr(A R B R), with ``correlated`` times R."""
        if not correlated:
            return np.exp(self.log_traces[0, ..., :1])
        traces = np.exp(self._read(self.log_traces[correlated - 1], decay))
        factor = decay**correlated
        traces[_STEPS:] *= factor
        traces[:_STEPS, _STEPS:] *= factor
        return traces

    def _read(self, table: np.ndarray, decay: np.ndarray) -> np.ndarray:
        place = np.sqrt(-np.log(np.fmax(np.fmin(decay, 1), _DECAYS[0]))) / self.spacing
        place = np.minimum(place, _NODES - 1)
        index = np.minimum(place.astype(np.intp), _NODES - 2)
        left = table.take(index, axis=-1)
        return left + (place - index) * (table.take(index + 1, axis=-1) - left)


def terms(tables: Sequence[AxisTable]) -> list[Term]:
    """Lag 1 along every axis, and then each axis' further lags."""
    further = [(axis, lag) for axis, table in enumerate(tables) for lag in table.lags[1:]]
    return [(axis, 1) for axis in range(len(tables))] + further


def semivariance(decay: np.ndarray, lag: int, hurst: float) -> np.ndarray:
    """1 - (1 - decay)^(lag^2H): the semivariance of a field of unit variance."""
    return -np.expm1(lag ** (2 * hurst) * np.log1p(-np.clip(decay, *_DECAYS)))


@lru_cache(maxsize=64)
def axis_table(n: int, hurst: float, lags: tuple[int, ...] = (1,)) -> AxisTable:
    """The table of an axis of ``n`` samples. Its cost grows as log n."""
    nodes = np.linspace(0, np.sqrt(_FLATTEST + 2 * hurst * np.log(n)), _NODES)
    axis = _Axis(n, 2 * hurst, np.minimum(np.exp(-(nodes**2)), _DECAYS[1])[:, None])
    forms = [None, 0, *lags]
    traces = np.empty((2, len(forms), len(forms), _NODES))
    for a, b in combinations_with_replacement(range(len(forms)), 2):
        covariance, weight = axis.covariances(forms[a], forms[b])
        # The first node is white noise.
        both = (covariance * covariance[0]) @ weight, covariance**2 @ weight
        traces[:, a, b] = traces[:, b, a] = both
    log_mean = np.log(traces[1, _MEAN, _MEAN]) / 2
    mean = np.array([log_mean, np.gradient(log_mean, -(nodes**2))])
    offset, share = axis.offsets(0, 0)
    mean_power = float(np.abs(offset) ** (2 * hurst) @ share)
    log_traces = np.log(np.maximum(traces, np.finfo(float).tiny))
    return AxisTable(n, hurst, lags, float(nodes[1]), log_traces, mean, mean_power)


@dataclass(frozen=True)
class _Axis:
    """Covariances along ``n`` samples with the correlation (1 - decay)^(lag^power)."""

    n: int
    power: float
    decay: np.ndarray  # [node, 1]

    def covariances(self, first: int | None, second: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Those of what two forms square, [node, pair], and each pair's weight in the trace.

        A form squares the mean (None), the values (0), or the differences at a lag over sqrt(2).
        Covariances with a difference are over the decay.
        """
        if first is None:
            return self._with_mean(second)
        assert second is not None
        offset, share = self.offsets(first, second)
        if not second:
            return self._correlation(offset), share
        drop = self._drop(offset, offset + second)
        if not first:
            return drop, share / 2
        return self._drop(offset - first, offset - first + second) - drop, share / 4

    def offsets(self, first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
        """The offsets between the starts of differences at two lags, and their shares of all."""
        lag, weight = _lags(self.n)
        offset = np.concatenate([-lag[:0:-1], lag])
        pairs = np.minimum(self.n - first, self.n - second - offset) - np.maximum(-offset, 0)
        share = np.maximum(pairs, 0) / ((self.n - first) * (self.n - second))
        return offset, share * np.concatenate([weight[:0:-1], weight])

    def _with_mean(self, other: int | None) -> tuple[np.ndarray, np.ndarray]:
        n = self.n
        if other is None:
            offset, share = self.offsets(0, 0)
            return (self._correlation(offset) @ share)[:, None], np.ones(1)
        start, weight = _lags(n - other)
        if other:
            # Moving a sample by one step gains it one partner at one end, and loses it one.
            gains = sum(self._drop(n - 1 - start - i, start + i + 1) for i in range(other))
            return np.asarray(gains) / n, weight / (2 * (n - other))
        correlation = self._correlation(start)
        running = np.cumsum(correlation * weight, axis=1)
        running -= correlation * (np.diff(start, append=n) - 1) / 2
        return (running + running[:, ::-1] - 1) / n, weight / n

    def _correlation(self, offset: np.ndarray) -> np.ndarray:
        return np.exp(np.log1p(-self.decay) * np.abs(offset) ** self.power)

    def _drop(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """(correlation at ``end`` less that at ``start``) / decay, without cancellation."""
        near = np.minimum(np.abs(start), np.abs(end))
        further = np.abs(end) - np.abs(start)
        safe = np.maximum(near, 1)
        rise = safe**self.power * np.expm1(self.power * np.log1p(np.abs(further) / safe))
        rise = np.where(near > 0, rise, np.abs(further) ** self.power)
        lost = np.expm1(np.log1p(-self.decay) * rise) / self.decay
        return np.sign(further) * self._correlation(near) * lost


def _lags(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Lags below n, dense at both ends and mirror-symmetric, with weights for a sum over all."""
    half = np.exp(np.arange(0, np.log(n / 2) + _LAG_GROWTH, _LAG_GROWTH)).round() - 1
    lag = np.unique(np.concatenate([[0, n - 1], half, n - 1 - half])).astype(float)
    gaps = np.diff(lag, prepend=-1, append=n)
    return lag, (gaps[1:] + gaps[:-1]) / 2


def relative_covariance(
    tables: Sequence[AxisTable], decay: np.ndarray, noise: np.ndarray | float = 0.0
) -> np.ndarray:
    """[statistic, statistic, slice]: their covariance, each over its mean, on a complete grid.

    ``decay`` is [axis, slice], and ``noise`` [slice] the nugget over the variance. With
    S = R + noise I, tr(A S B S) = tr(A R B R) + 2 noise tr(A R B) + noise^2 tr(A B).
    """
    decay = np.clip(decay, _DECAYS[0], 1)
    listed = terms(tables)
    # [axis, quantity]: the squared mean, the mean square, and the semivariances.
    forms = np.full((len(tables), _STEPS + len(listed)), _SQUARE)
    forms[:, _MEAN] = _MEAN
    for quantity, (axis, lag) in enumerate(listed, _STEPS):
        forms[axis, quantity] = _STEPS + tables[axis].lags.index(lag)

    def traces(correlated: int) -> np.ndarray:
        product = np.ones((1, 1, 1))
        for table, along, form in zip(tables, decay, forms, strict=True):
            product = product * table.traces(along, correlated)[form[:, None], form]
        return product

    total = traces(2)
    hidden = np.sqrt(total[_MEAN, _MEAN])
    if np.any(noise):
        white = traces(0)
        total += 2 * noise * traces(1) + noise**2 * white
        hidden += noise * np.sqrt(white[_MEAN, _MEAN])
    # The sample variance is the mean square less the squared mean.
    total[_SQUARE] -= total[_MEAN]
    total[:, _SQUARE] -= total[:, _MEAN]
    steps = [semivariance(decay[axis], lag, tables[axis].hurst) for axis, lag in listed]
    means = np.array([1 - hidden, *steps]) + noise
    return 2 * total[_SQUARE:, _SQUARE:] / (means[:, None] * means)


def thinning_covariance(
    decay: np.ndarray,
    hurst: float,
    kept: np.ndarray,
    listed: Sequence[Term] = (),
    noise: np.ndarray | float = 0.0,
) -> np.ndarray:
    """What keeping each of N cells with probability ``kept`` adds to that covariance, times N.

    Two squares that share s cells survive together kept^-s times as often as two that share none,
    so they add 2 (kept^-s - 1) times their squared correlation. ``listed`` defaults to lag 1.
    """
    listed = listed or [(axis, 1) for axis in range(len(decay))]
    own = [semivariance(decay[axis], lag, hurst) for axis, lag in listed]
    lost = 1 / kept - 1
    added = np.empty((len(own) + 1, len(own) + 1, decay.shape[1]))
    added[0, 0] = lost
    added[0, 1:] = added[1:, 0] = lost * (np.array(own) + noise) / (1 + noise)
    for a, b in combinations_with_replacement(range(len(own)), 2):
        axis, lag = listed[a]
        other_axis, other_lag = listed[b]
        # The covariance of two differences from one cell, that point apart or the same way.
        apart = along = noise + own[a] * own[b]
        if axis == other_axis:
            both = noise + own[a] + own[b]
            apart = both - semivariance(decay[axis], lag + other_lag, hurst)
            along = both - semivariance(decay[axis], abs(lag - other_lag), hurst)
        weight = lost / (2 * (own[a] + noise) * (own[b] + noise))
        alike = 1 / kept**2 - 1 if a == b else weight * along**2
        added[a + 1, b + 1] = added[b + 1, a + 1] = weight * apart**2 + alike
    return 2 * added
