"""From a table of sums to a spectrum whose errors are known, and what a fit of it returns."""

from dataclasses import dataclass

import numpy as np

from xqvar.engine import spectra
from xqvar.estimators.multiscale.laws import fit_line

HALF_OCTAVE = 0.35
"""In log frequency."""

_GROUP_COUNT = 48  # ordinates that share an order of differences, so that its choice is no noise
_LAST_GROUP = 12  # fewer bins than this at the top join the group below
_LEAK = 0.05  # in log power: an order with this much less, beyond chance, has less leakage
_CHANCE = 8  # over the count: how far the orders' mean logs differ without any leakage
_SCATTERED_BINS = 8  # the scatter of no more says nothing
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_OUTLIER = 12  # such a square is passed once in 2,000 times
_HIDDEN_SCATTER = 1.2  # the taper correlates neighbouring ordinates, which hides this factor
_BLUR = 0.4  # the taper's relative bias at k cycles a run is at most about this over k^2


@dataclass(frozen=True)
class Spectrum:
    """Bins that hold data. ``power`` is its mean times a gamma variable of shape ``count``."""

    bins: np.ndarray
    x: np.ndarray  # log frequency
    power: np.ndarray
    count: np.ndarray
    inflation: np.ndarray  # of the variance, by volatility and by correlated rows

    def __getitem__(self, which: slice | np.ndarray) -> "Spectrum":
        return Spectrum(*(column[which] for column in vars(self).values()))


@dataclass(frozen=True)
class Regimes:
    """A fit, in cycles per sample: the density of a segment is exp(level) / f^slope."""

    laws: np.ndarray  # [segment, (level, slope)]
    covariance: np.ndarray  # [segment, 2, 2]
    changes: np.ndarray  # [change, (estimate, se, low, high)], of log frequency
    pvalues: list[float]  # of the best fit with no change, with one, and so on
    rejected: bool
    bins: np.ndarray  # where ``fitted`` is
    fitted: np.ndarray
    unresolved: bool = False


def periodogram(table: np.ndarray, pooled: bool) -> Spectrum:
    """The binned periodogram of one slice. It is empty where the slice has no power.

    A volatility v that varies along the record inflates each variance by E(v^4) / E(v^2)^2.
    """
    bins = np.flatnonzero(table[spectra.POWER : spectra.POWER + spectra.ORDERS].min(axis=0) > 0)
    count = table[spectra.COUNT, bins]
    if not bins.size:
        return Spectrum(bins, count, count, count, count)
    means = table[:, bins] / count
    x = means[spectra.LOG_FREQUENCY]
    power = _least_leaky(x, means[spectra.POWER : spectra.POWER + spectra.ORDERS], count)

    totals = table[spectra.TOTALS]
    energy = totals[spectra.ENERGY]
    volatility = totals[spectra.STEPS] * (totals[spectra.ENERGY_PRODUCT] / energy) / energy
    inflation = np.full_like(x, max(1.0, volatility))
    if pooled and bins.size > _SCATTERED_BINS:
        inflation = np.maximum(inflation, _scatter(x, power, count))
    count = count / inflation
    # The taper's bias is shared by the bins of an octave, so many runs do not average it away.
    below = np.r_[0, np.cumsum(count)]
    octave = below[np.searchsorted(x, x + HALF_OCTAVE)] - below[np.searchsorted(x, x - HALF_OCTAVE)]
    count /= 1 + octave * (_BLUR * means[spectra.BLUR]) ** 2
    return Spectrum(bins, x, power, count, inflation)


def _least_leaky(x: np.ndarray, powers: np.ndarray, count: np.ndarray) -> np.ndarray:
    """For every two octaves, the periodogram of the differences that are flattest there.

    ``powers`` is [order, bin]. Leakage only adds power, so an order that shows clearly less
    than that one overrules it.
    """
    logs = np.log(powers)
    below = np.cumsum(count)
    chosen = np.empty_like(x)
    start = 0
    while start < x.size:
        wide = np.searchsorted(x, x[start] + np.log(4))
        stop = int(max(wide, np.searchsorted(below, below[start] + _GROUP_COUNT), start + 2))
        group = slice(start, stop if stop + _LAST_GROUP < x.size else x.size)
        weights = count[group]
        means = logs[:, group] @ weights / weights.sum()
        offset = x[group] - x[group] @ weights / weights.sum()
        spread = (weights * offset) @ offset
        slope = -(weights * offset) @ logs[means.argmin(), group] / spread if spread else 0
        order = int(np.clip((slope - 1) // 2, 0, spectra.ORDERS - 1))
        if means[order] - means.min() > _LEAK + _CHANCE / weights.sum():
            order = int(means.argmin())
        chosen[group] = powers[order, group]
        start = group.stop
    return chosen


def _scatter(x: np.ndarray, power: np.ndarray, count: np.ndarray) -> np.ndarray:
    """How much more the bins scatter than ``count`` allows, as a power law of frequency.

    Rows may be correlated in any way, or identical, but different frequencies stay independent:
    each bin's distance from the line through its two neighbours measures its true variance.
    """
    y = np.log(power)
    share = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    residual = y[1:-1] - share * y[:-2] - (1 - share) * y[2:]
    variance = 1 / count[1:-1] + share**2 / count[:-2] + (1 - share) ** 2 / count[2:]
    squares = np.maximum(residual**2 / variance, 1e-6)
    # Jumps and spectral lines are signal: clip them, starting from the median.
    expected = np.full_like(x, np.median(squares) / _MEDIAN_SQUARE)
    for _ in range(4):
        level, slope = fit_line(x[1:-1], np.minimum(squares, _OUTLIER * expected[1:-1]))
        expected = np.exp(level - slope * x)
    return _HIDDEN_SCATTER * expected
