"""Moments of the sample variance and the semivariances of a separable exponential field.

All are quadratic forms whose matrices are Kronecker products, so their means and covariances are
products of sums along single axes. Each axis' sums depend on one number, its ``decay``: one less
the correlation between neighbours, which is also the semivariance over the variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_NODES = 400
_LAG_GROWTH = 0.02


class Traces(NamedTuple):
    """tr(A R B R) along one axis, for its correlation matrix R and pairs of three forms.

    The forms are the mean ``square``, the squared ``mean``, and the ``step`` (the semivariance).
    Traces with a step are divided by the squared decay, so that they have a limit at zero.
    """

    square_square: np.ndarray
    square_mean: np.ndarray
    mean_mean: np.ndarray
    square_step: np.ndarray
    mean_step: np.ndarray
    step_step: np.ndarray


@dataclass(frozen=True)
class AxisTable:
    """The sums of one axis, on nodes evenly spaced in sqrt(-log decay)."""

    spacing: float
    log_traces: np.ndarray  # [trace, node]
    mean: np.ndarray  # log of the mean correlation, and its slope against log decay
    mean_power: float  # of the distance between two samples, to the power 2H

    def mean_correlation(self, decay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the mean correlation over all pairs, and its slope against log decay."""
        value, slope = self._read(self.mean, decay)
        return value, slope

    def traces(self, decay: np.ndarray) -> Traces:
        """The traces at each decay."""
        return Traces(*np.exp(self._read(self.log_traces, decay)))

    def _read(self, table: np.ndarray, decay: np.ndarray) -> np.ndarray:
        place = np.sqrt(-np.log(np.fmax(np.fmin(decay, 1), 1e-300))) / self.spacing
        place = np.minimum(place, _NODES - 1)
        index = np.minimum(place.astype(np.intp), _NODES - 2)
        left = table.take(index, axis=1)
        return left + (place - index) * (table.take(index + 1, axis=1) - left)


@lru_cache(maxsize=64)
def axis_table(n: int, hurst: float) -> AxisTable:
    """The table of an axis of ``n`` samples. Its cost grows as log n."""
    power = 2 * hurst
    nodes = np.linspace(0, np.sqrt(12 + power * np.log(n)), _NODES)
    decay = np.minimum(np.exp(-(nodes**2)), 1 - 1e-15)[:, None]
    rate = -np.log1p(-decay)

    lag, weight = _lags(n)
    correlation = np.exp(-rate * lag**power)
    pairs = weight * np.where(lag > 0, 2, 1) * (n - lag) / n**2
    running = np.cumsum(correlation * weight, axis=1)
    running -= correlation * (np.diff(lag, append=n) - 1) / 2
    row_means = (running + running[:, ::-1] - 1) / n
    mean = correlation @ pairs
    square_square, square_mean = correlation**2 @ pairs, row_means**2 @ weight / n
    mean_power = float(lag**power @ pairs)

    def drop(lag: np.ndarray) -> np.ndarray:
        """(correlation at lag + 1 less that at lag) / decay, without cancellation."""
        safe = np.maximum(lag, 1)
        rise = np.where(lag > 0, safe**power * np.expm1(power * np.log1p(1 / safe)), 1)
        return np.exp(-rate * lag**power) * np.expm1(-rate * rise) / decay

    lag, weight = _lags(n - 1)
    first = drop(lag)
    second = first - np.where(lag > 0, drop(np.maximum(lag - 1, 0)), -first)
    ends = np.expm1(-rate * (lag + 1) ** power) / decay
    share = weight * (n - 1 - lag) / (n - 1)
    traces = Traces(
        square_square,
        square_mean,
        mean**2,
        first**2 @ share / n,
        (ends - ends[:, ::-1]) ** 2 @ weight / (2 * (n - 1) * n**2),
        second**2 @ (share * np.where(lag > 0, 2, 1)) / (4 * (n - 1)),
    )
    slope = np.gradient(np.log(mean), -(nodes**2))
    return AxisTable(
        float(nodes[1]),
        np.log(np.maximum(traces, 1e-300)),
        np.array([np.log(mean), slope]),
        mean_power,
    )


def _lags(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Lags below n, dense at both ends and mirror-symmetric, with weights for a sum over all."""
    half = np.exp(np.arange(0, np.log(n / 2) + _LAG_GROWTH, _LAG_GROWTH)).round() - 1
    lag = np.unique(np.concatenate([[0, n - 1], half, n - 1 - half])).astype(float)
    gaps = np.diff(lag, prepend=-1, append=n)
    return lag, (gaps[1:] + gaps[:-1]) / 2


def relative_covariance(tables: Sequence[AxisTable], decay: np.ndarray) -> np.ndarray:
    """Covariance [i, j, slice] of the statistics, each over its mean, on a complete grid.

    Statistic 0 is the sample variance and 1 + i the semivariance along axis i. ``decay`` is
    [axis, slice].
    """
    axes = Traces(*np.stack([t.traces(d) for t, d in zip(tables, decay, strict=True)], axis=1))
    squares, mixed, means = (np.prod(trace, axis=0) for trace in axes[:3])
    seen = 1 - np.sqrt(means)
    steps = decay * axes.square_step / axes.square_square
    covariance = np.empty((len(tables) + 1, len(tables) + 1, decay.shape[1]))
    covariance[0, 0] = (squares - 2 * mixed + means) / seen**2
    centring = mixed * decay * axes.mean_step / axes.square_mean
    covariance[0, 1:] = (squares * steps - centring) / seen
    covariance[1:, 0] = covariance[0, 1:]
    covariance[1:, 1:] = squares * steps[:, None] * steps
    own = np.arange(1, len(tables) + 1)
    covariance[own, own] = squares * axes.step_step / axes.square_square
    return 2 * covariance


def thinning_covariance(decay: np.ndarray, hurst: float, kept: np.ndarray) -> np.ndarray:
    """What keeping each of N cells with probability ``kept`` adds to that covariance, times N.

    Only terms that share a cell are kept or lost together, so only they contribute.
    """
    decay = np.clip(decay, 1e-300, 1 - 1e-15)
    lost = 1 / kept - 1
    shared = np.concatenate([np.ones_like(decay[:1]), decay])
    covariance = lost * shared[:, None] * shared
    neighbours = -np.expm1(4**hurst * np.log1p(-decay)) / (2 * decay) - 1
    own = np.arange(1, len(decay) + 1)
    covariance[own, own] = 1 / kept**2 - 1 + 2 * lost * neighbours**2
    return 2 * covariance
