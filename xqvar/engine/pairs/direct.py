"""Pairs of a grid one by one: for histograms, and for the bins in which the FFT loses digits.

``values`` and ``own`` are as in ``fourier``.
"""

from math import prod

import numpy as np

from xqvar.engine.pairs.classes import COUNT, DISTANCE, HISTOGRAM, SQUARES, WEIGHT, magnitude
from xqvar.engine.pairs.lags import Grid, Lags, Triple
from xqvar.jit import inner, kernel

MAX_PAIRS = 2**28
"""Histograms of a slice with more pairs than this, about a second of work, take a subsample."""
_PAIRS_AN_OCTAVE = 2**23  # of the lag, roughly, in a subsample; sampling then adds 0.1% of error


def is_subsampled(grid: Grid) -> bool:
    """Whether histograms on this grid leave pairs out."""
    return prod(grid.shape) * prod(2 * reach + 1 for reach in grid.reach) // 2 > MAX_PAIRS


def histogram_sums(
    values: np.ndarray, own: Triple, origin: Triple, grid: Grid, columns: int
) -> np.ndarray:
    """The table with histograms, of a piece whose first cell lies at ``origin``.

    In a subsample each lag takes every n-th row and column, from a start of its own that no
    chunking changes, and its pairs are weighted to stand for all.
    """
    table = np.zeros((len(values), *grid.table_shape, columns))
    dimensions = np.count_nonzero(grid.reach)
    for lags in grid.lags(range(origin[1], origin[1] + own[1])):
        strides = np.ones((len(lags.offsets), 2), np.int64)
        if is_subsampled(grid):
            lags_within = np.linalg.norm(lags.offsets, axis=1) ** dimensions
            thinning = np.maximum(prod(grid.shape) * lags_within / _PAIRS_AN_OCTAVE, 1)
            strides[:, 0] = np.minimum(np.sqrt(thinning), grid.shape[1])
            strides[:, 1] = thinning / strides[:, 0]
        _sum_pairs(values, own, origin, lags, strides, table)
    return table


def exact_sums(
    values: np.ndarray, own: Triple, origin: Triple, grid: Grid, wanted: np.ndarray
) -> np.ndarray:
    """The table of the bins that are ``wanted`` [sector, bin]."""
    table = np.zeros((len(values), *grid.table_shape, HISTOGRAM))
    sectors = np.arange(len(wanted))[:, None, None]
    for lags in grid.lags(range(origin[1], origin[1] + own[1])):
        bins = np.where(wanted[sectors, lags.bins], lags.bins, -1)
        strides = np.ones((len(lags.offsets), 2), np.int64)
        _sum_pairs(values, own, origin, lags._replace(bins=bins), strides, table)
    return table


@kernel
def _sum_pairs(
    values: np.ndarray,
    own: Triple,
    origin: Triple,
    lags: Lags,
    strides: np.ndarray,
    table: np.ndarray,
) -> None:
    """The loops run over the low corner of the box that a pair spans."""
    for index, sector, lag in np.ndindex((len(values), len(lags.bins), len(lags.offsets))):
        deep, down, across = lags.offsets[lag]
        row_stride, stride = strides[lag]
        weight = float(row_stride * stride)
        draw = _scramble(deep, down, across)
        first_row = (draw % row_stride - origin[1]) % row_stride
        first = (draw // row_stride % stride - origin[2]) % stride
        stop = min(own[2], values.shape[3] - abs(across))
        for row in range(first_row, min(own[1], values.shape[2] - abs(down)), row_stride):
            at = min(row, len(lags.distance) - 1)
            found = lags.bins[sector, at, lag]
            for layer in range(min(own[0], values.shape[1] - deep) if found >= 0 else 0):
                one = values[index, layer, row + max(-down, 0), max(-across, 0) :]
                other = values[index, layer + deep, row + max(down, 0), max(across, 0) :]
                sums = table[index, sector, found]
                pairs = 0
                squares = 0.0
                for column in range(first, stop, stride):
                    square = (np.float64(other[column]) - one[column]) ** 2
                    if square < np.inf:
                        pairs += 1
                        squares += square
                        if sums.size > HISTOGRAM:
                            place = magnitude(square)
                            sums[place] += weight
                            sums[place + 1] += weight * square
                sums[COUNT] += pairs
                sums[WEIGHT] += weight * pairs
                sums[DISTANCE] += weight * pairs * lags.distance[at, lag]
                sums[SQUARES] += weight * squares


@inner
def _scramble(deep: int, down: int, across: int) -> int:
    """A pseudo-random number for a lag, by rounds of a quadratic map modulo a prime."""
    state = 1
    for offset in (deep, down, across, 0):
        state = (state * state + 48271 * offset + 1234567) % (2**31 - 1)
    return state
