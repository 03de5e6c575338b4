"""A mean square that spikes, cliffs and stray markers do not move.

Each value v gets a weight w(v^2 / s^2): 1 within ``FULL`` standard deviations s, falling smoothly
to 0 at ``NONE``. The scale solves

    s^2 = sum(w v^2) / (kappa sum(w)),    kappa = E[w(Z^2) Z^2] / E[w(Z^2)],  Z standard normal,

by iteration from the median, so for Gaussian values s^2 estimates the plain mean square. That is a
redescending M-estimate of scale (Hampel, Ronchetti, Rousseeuw and Stahel 1986).

Zeros take no part in choosing s: between terraces, or on a lake, most differences are zero, and a
scale that followed them would reject all the rest. They do count in the mean.

The rule needs only a histogram: the count and the sum of the squares in each bin. Bin 0 holds the
zeros, and the others come in rising order. Histograms add, so any chunking gives the same result.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from xqvar.jit import inner, kernel

FULL = 2.5
NONE = 4.0
"""A lower cut rejects smaller spikes, but widens the spread of H on clean data by over 3%."""

SHIFT = 50
"""A square's bin is its bits as a float64, less this many: eight bins to an octave of magnitude."""
BINS = 1 << (63 - SHIFT)
INFINITE = 0x7FF0000000000000 >> SHIFT
"""The bins from here on are those of infinity and NaN."""

_MEDIAN = 0.45493642  # of the square of a standard normal
_TOLERANCE = 1e-13  # of the scale, so that rounding does not decide when the iteration stops
_MOST_STEPS = 200  # Gaussian values need about 12


@dataclass(frozen=True)
class Resisted:
    """What the rule makes of some histograms.

    The resistant total of any part of a histogram's values, such as one tile's, is the sum over
    bins of ``of_squares * squares + of_counts * counts``. So a value that is rejected is replaced
    by the mean square, and the count stays as it was.
    """

    mean_square: np.ndarray  # [...]; NaN where there are no values
    of_squares: np.ndarray  # [..., bin]: w / kappa
    of_counts: np.ndarray  # [..., bin]: (1 - w) times the mean square


class Widening(NamedTuple):
    """Factors on the variance of the logarithm of a resistant variation, for Gaussian values.

    With u = Z^2, a value's influence is psi / D, where psi = w(u) (u - kappa) and
    D = E[psi (u - 1)] / 2. That of the plain mean square is u - 1, of variance 2.
    """

    model: float  # on the variance of the plain one: E[psi^2] / (2 D^2)
    tiles: float  # on that found from the tiles' spread, which takes s as known: (kappa / D)^2


def widening() -> Widening:
    """What resistance costs in variance."""
    squares, density, weights = _normal()
    influence = weights * (squares - _kappa())
    slope = density @ (influence * (squares - 1)) / 2
    return Widening(float(density @ influence**2 / (2 * slope**2)), float(_kappa() / slope) ** 2)


def bin_of(values: np.ndarray) -> np.ndarray:
    """The bin of each value: ``INFINITE`` or more if its square is not finite."""
    with np.errstate(over="ignore"):
        return np.abs(np.square(values, dtype=np.float64)).view(np.int64) >> SHIFT


def resist(counts: np.ndarray, squares: np.ndarray) -> Resisted:
    """The rule on histograms [..., bin]. Any bins but the first may be left out if empty."""
    shape = counts.shape
    flat = [np.ascontiguousarray(a, np.float64).reshape(-1, shape[-1]) for a in (counts, squares)]
    mean_square = np.empty(len(flat[0]))
    of_squares = np.empty_like(flat[0])
    of_counts = np.empty_like(flat[0])
    _resist(*flat, _kappa(), mean_square, of_squares, of_counts)
    return Resisted(
        mean_square.reshape(shape[:-1]), of_squares.reshape(shape), of_counts.reshape(shape)
    )


def mean_square(values: np.ndarray, groups: np.ndarray | None = None, size: int = 0) -> np.ndarray:
    """The resistant mean square along the last axis. Values that are not finite are left out.

    With ``groups``, a label from 0 for each value, it is that of each of at least ``size`` groups.

    >>> values = np.random.default_rng(0).standard_normal(10_000)
    >>> values[::20] = 1e6
    >>> print(mean_square(values).round(1))
    1.0
    """
    values = np.asarray(values, np.float64)
    if groups is None:
        shape = values.shape[:-1]
        size = int(np.prod(shape))
        groups = np.arange(size).reshape(*shape, 1)
    else:
        size = max(size, int(groups.max(initial=-1)) + 1)
        shape = (size,)
    bins = bin_of(values)
    finite = bins < INFINITE
    column = columns(np.bincount(bins[finite], minlength=1) > 0)
    width = int(column[-1]) + 1
    index = np.broadcast_to(groups, values.shape)[finite] * width + column[bins[finite]]
    squares = np.bincount(index, values[finite] ** 2, size * width)
    counts = np.bincount(index, minlength=size * width)
    return resist(counts.reshape(*shape, width), squares.reshape(*shape, width)).mean_square


def columns(used: np.ndarray) -> np.ndarray:
    """[bin]: its column in histograms that have only bin 0 and those where ``used`` is true."""
    return np.cumsum(used) - int(used[0])


def _taper(square: float) -> float:
    """w of a standardised square: a cubic step, so that no bin's edge shows in the result."""
    share = (square - FULL**2) * (1 / (NONE**2 - FULL**2))
    share = share if share > 0 else 0.0
    share = share if share < 1 else 1.0
    return 1 - share * share * (3 - 2 * share)


_weight = inner(_taper)


@cache
def _normal() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes Z^2 of the midpoint rule for a standard normal, their probabilities, and w there."""
    squares = np.arange(0.005, 8, 0.01) ** 2
    density = np.exp(-squares / 2)
    return squares, density / density.sum(), np.array([_taper(u) for u in squares.tolist()])


@cache
def _kappa() -> float:
    squares, density, weights = _normal()
    return float(density @ (weights * squares) / (density @ weights))


@inner
def _median(counts: np.ndarray, levels: np.ndarray) -> float:
    """The mean square, among ``levels``, of the bin that holds the median. 0 if all are empty."""
    half = 0.0
    for b in range(counts.size):
        half += counts[b] / 2
    for b in range(counts.size):
        half -= counts[b]
        if half <= 0:
            return levels[b]
    return 0.0


@inner
def _weighted(
    counts: np.ndarray, squares: np.ndarray, levels: np.ndarray, scale: float
) -> tuple[float, float]:
    """The sums of w and of w v^2 at s^2 = ``scale``."""
    inverse = 1 / scale
    count = total = 0.0
    for b in range(counts.size):
        weight = _weight(levels[b] * inverse)
        count += weight * counts[b]
        total += weight * squares[b] if weight > 0 else 0.0  # the rest may be infinite
    return count, total


@kernel
def _resist(
    counts: np.ndarray,
    squares: np.ndarray,
    kappa: float,
    mean_square: np.ndarray,
    of_squares: np.ndarray,
    of_counts: np.ndarray,
) -> None:
    """Each bin is weighed at its own mean square."""
    for h in range(counts.shape[0]):
        levels = of_counts[h]  # until the weights take their place
        for b in range(levels.size):
            levels[b] = squares[h, b] / counts[h, b] if counts[h, b] > 0 else 0.0
        scale = _median(counts[h, 1:], levels[1:]) / _MEDIAN
        count = total = 0.0
        for _ in range(_MOST_STEPS if scale > 0 else 0):
            count, total = _weighted(counts[h, 1:], squares[h, 1:], levels[1:], scale)
            following = total / (kappa * count)
            if not abs(following - scale) > _TOLERANCE * scale:
                break
            scale = following
        mean = total / (kappa * (count + counts[h, 0]))
        mean_square[h] = mean
        inverse = 1 / scale
        for b in range(levels.size):
            weight = _weight(levels[b] * inverse)
            of_squares[h, b] = weight * (1 / kappa)
            of_counts[h, b] = (1 - weight) * mean
