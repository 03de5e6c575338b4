"""The compiled loops that fill and read sparse histograms.

``entries[entry]`` is (TOTAL, COUNT, KEY): the squares and the count of one bin of one cell of a
table, where the key is ``cell * BINS + bin``.
"""

import numpy as np

from xqvar.engine.kernels import SECOND, filtered
from xqvar.engine.lanes import WIDTH, cast, full, if_at_most, least, lesser, load, store
from xqvar.engine.plan import COUNT, TOTAL
from xqvar.jit import strict_inner, strict_kernel
from xqvar.theory.resistance import BINS, INFINITE, SHIFT

KEY = 2
LINE = 32 * WIDTH  # squares that are taken before they are counted, which is faster than by turns

# While a box is counted, each bin is one integer, so that a value costs one addition: the count
# above, and below it the sum of the digits that tell where in the bin the squares lie.
_DIGITS = 28  # kept of each square beyond its bin's, which leaves it right to 1e-9
_MOST = 2**17  # values between two readings, so that neither field overflows
_COUNT_AT = _DIGITS + 18

Stretch = tuple[int, int]  # where it starts in the flat array, and where it stops
Filter = tuple[np.ndarray, np.ndarray, float]  # offsets, weights, and the relative size of a zero
Scratch = tuple[np.ndarray, np.ndarray]  # ``BINS`` integers that are left at 0, ``LINE`` floats


@strict_inner
def _count_stretch(
    form: int, x: np.ndarray, stretch: Stretch, taps: Filter, scratch: Scratch
) -> tuple[float, float]:
    """Count the squares of a stretch. Returns the least magnitude beyond 0, and the greatest."""
    start, stop = stretch
    offsets, weights, rounding = taps
    bins, squares = scratch
    bits = squares.view(np.uint64)
    zero = most_negative = full(x, 0.0)
    smallest = infinity = full(x, np.inf)
    at = start
    while at < stop:
        size = abs(filtered(x, at, stop - at, form, offsets, weights))
        # The excess is NaN for an infinite sample, which must not pass for a zero.
        excess = size - full(x, rounding) * abs(load(x, at + offsets[0], stop - at))
        smallest = lesser(if_at_most(excess, zero, infinity, size), smallest)
        most_negative = lesser(zero - size, most_negative)
        wide = cast(squares, if_at_most(excess, zero, zero, size))
        store(squares, at - start, WIDTH, abs(wide * wide))
        at += WIDTH
    for j in range(stop - start):
        digits = bits[j] >> np.uint64(SHIFT - _DIGITS)
        where = digits & np.uint64(2**_DIGITS - 1)
        bins[digits >> np.uint64(_DIGITS)] += where | np.uint64(2**_COUNT_AT)
    return least(smallest), -least(most_negative)


@strict_inner
def _read_out(bins: np.ndarray, span: tuple[float, float], cell: int, entries: np.ndarray) -> int:
    """Empty bin 0 and those of the magnitudes ``span`` into entries. Returns their number."""
    lowest = int(np.float64(span[0] * span[0]).view(np.int64)) >> SHIFT
    highest = int(np.float64(span[1] * span[1]).view(np.int64)) >> SHIFT
    before = max(lowest - 1, 0)
    written = 0
    for step in range(max(min(highest, INFINITE - 1) - before, 0) + 1):
        k = before + step if step else 0
        count = int(np.int64(bins[k] >> np.uint64(_COUNT_AT)))
        where = np.int64(bins[k] & np.uint64(2**_COUNT_AT - 1))
        bins[k] = 0
        start = np.int64(k << SHIFT).view(np.float64)
        width = np.int64((k + 1) << SHIFT).view(np.float64) - start
        # An empty bin's entry is written over, which saves a branch.
        entries[written, TOTAL] = count * start + where * 2.0**-_DIGITS * width
        entries[written, COUNT] = count
        entries[written, KEY] = cell * BINS + k
        written += count > 0
    return written


@strict_kernel
def count(
    x: np.ndarray,
    layout: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    cells: np.ndarray,
    form: int,
    taps: Filter,
    scratch: Scratch,
    entries: np.ndarray,
) -> int:
    """Write the entries of one stencil, box by box, and return how many there are.

    ``layout`` is (starts, first_box, low, high) of ``Rows``, with the rows of each box together.
    ``cells`` are the boxes' numbers in the table.
    """
    rows, row_box, low, high = layout
    written = bottom = 0
    while bottom < rows.size:
        top = bottom
        while bottom < rows.size and row_box[bottom] == row_box[top]:
            bottom += 1
        for b in range(low.size if row_box[top] >= 0 else 0):
            row = top
            begin = low[b]
            while row < bottom and begin < high[b]:
                smallest = np.inf
                greatest = 0.0
                room = _MOST
                while row < bottom and room > 0:
                    end = min(high[b], begin + LINE)
                    stretch = (rows[row] + begin, rows[row] + end)
                    if form == SECOND:  # a copy of the loop with no test of the form in it
                        span = _count_stretch(np.int64(SECOND), x, stretch, taps, scratch)
                    else:
                        span = _count_stretch(form, x, stretch, taps, scratch)
                    smallest = min(span[0], smallest)
                    greatest = max(span[1], greatest)
                    room -= end - begin
                    row += end == high[b]
                    begin = low[b] if end == high[b] else end
                cell = cells[row_box[top] + b]
                written += _read_out(scratch[0], (smallest, greatest), cell, entries[written:])
    return written


@strict_kernel
def mark(entries: np.ndarray, used: np.ndarray) -> None:
    """Set ``used[bin]`` for the bins that have an entry."""
    for i in range(len(entries)):
        used[np.int64(entries[i, KEY]) & (BINS - 1)] = True


@strict_kernel
def add_tiles(entries: np.ndarray, column: np.ndarray, tiles: int, whole: np.ndarray) -> None:
    """Add the entries to ``whole[slot, stencil and slice, column[bin]]``."""
    for i in range(len(entries)):
        key = np.int64(entries[i, KEY])
        row = np.uint32(key // BINS) // np.uint32(tiles)
        whole[TOTAL, row, column[key & (BINS - 1)]] += entries[i, TOTAL]
        whole[COUNT, row, column[key & (BINS - 1)]] += entries[i, COUNT]


@strict_kernel
def weigh(
    entries: np.ndarray,
    column: np.ndarray,
    tiles: int,
    of_squares: np.ndarray,
    of_counts: np.ndarray,
    state: np.ndarray,
) -> None:
    """Add the entries to ``state[slot, cell]``, as ``resistance.Resisted`` has it."""
    i = 0
    while i < len(entries):
        cell = np.int64(entries[i, KEY]) // BINS
        row = cell // tiles
        total = positions = 0.0
        while i < len(entries) and np.int64(entries[i, KEY]) // BINS == cell:
            k = column[np.int64(entries[i, KEY]) & (BINS - 1)]
            weight = of_squares[row, k]
            kept = weight * entries[i, TOTAL] if weight > 0 else 0.0  # the rest may be infinite
            total += kept + of_counts[row, k] * entries[i, COUNT]
            positions += entries[i, COUNT]
            i += 1
        state[TOTAL, cell] += total
        state[COUNT, cell] += positions
