"""The two orders in which stencils go over a block: box by box, or down the columns.

Both take a ``layout`` of (starts, first_box, low, high) from ``rows.Rows``, and ``loops`` of
(table, flat offsets, weights) from ``loops.Loops``. All loops pass over one patch while it is in
the cache. Sums are added to ``state[slot, stencil, box]``. The result is False, and the state
spoilt, if float32 proves too narrow for the squares.
"""

import numpy as np

from xqvar.engine.kernels import Patch, quantum, sum_patch, sum_strip
from xqvar.engine.lanes import WIDTH, least, lesser, load, prefetch, store, total
from xqvar.engine.plan import COUNT, TOTAL
from xqvar.jit import strict_inner, strict_kernel

# The columns of the loops' table: a form, the number of taps, and the stencils of the state (or
# NOWHERE) that take each kind of sum. A loop that takes the QUANTUM takes nothing else.
FORM, LENGTH, SQUARES, MAGNITUDES, QUANTUM = range(5)
NOWHERE = -1

PANEL = 250 * WIDTH
"""Columns whose sums are kept on the way down. At 2^n, they would share cache sets."""
_BAND = 4  # rows at a time on the way down; more would evict each other where rows are 2^n apart
_TINY = 1e-34  # a mean square under this has lost digits to underflow in float32
_CACHE_LINE = 64  # bytes

Layout = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
LoopArrays = tuple[np.ndarray, np.ndarray, np.ndarray]


@strict_inner
def _deposit(
    squares: float, magnitudes: float, count: float, loop: np.ndarray, at: int, state: np.ndarray
) -> bool:
    """Add sums to the box ``at``. Returns whether float32 is sure to have held their squares."""
    if loop[QUANTUM] != NOWHERE:
        state[TOTAL, loop[QUANTUM], at] = min(state[TOTAL, loop[QUANTUM], at], squares)
        state[COUNT, loop[QUANTUM], at] += count
        return True
    if loop[SQUARES] != NOWHERE:
        state[TOTAL, loop[SQUARES], at] += squares
        state[COUNT, loop[SQUARES], at] += count
    if loop[MAGNITUDES] != NOWHERE:
        state[TOTAL, loop[MAGNITUDES], at] += magnitudes
        state[COUNT, loop[MAGNITUDES], at] += count
    return (squares < np.inf) & ((magnitudes == 0) | (squares >= _TINY * count))


@strict_inner
def _fetch(x: np.ndarray, patch: Patch, share: int, shares: int) -> None:
    """Start to bring a share of a patch's rows into the cache."""
    rows, begin, end = patch
    for row in range(rows.size * share // shares, rows.size * (share + 1) // shares):
        at = begin
        while at < end:
            prefetch(x, rows[row] + at)
            at += _CACHE_LINE // x.itemsize


@strict_inner
def _end_of_run(row_box: np.ndarray, row: int, bottom: int) -> int:
    """The first row that is not in the same box as ``row``, or ``bottom``."""
    box = row_box[row]
    while row < bottom and row_box[row] == box:
        row += 1
    return row


@strict_kernel
def by_box(
    x: np.ndarray,
    layout: Layout,
    loops: LoopArrays,
    epsilon: float,
    lead: int,
    shape: tuple[int, int, int],
    state: np.ndarray,
) -> bool:
    """Sum each box's part of a patch in registers.

    ``shape`` is the rows and columns of a patch, and how many patches the widest box takes. Each
    loop fetches a share of the next patch, whose new data lies ``lead`` ahead.
    """
    rows, row_box, low, high = layout
    table, offsets, weights = loops
    band, width, parts = shape
    along = low.shape[1] * parts
    held = True
    for patch in range(((rows.size - 1) // band + 1) * along):
        top = patch // along * band
        bottom = min(top + band, rows.size)
        b, part = divmod(patch % along, parts)
        next_top = (patch + 1) // along * band
        next_b, next_part = divmod((patch + 1) % along, parts)
        next_begin = low[0, next_b] + next_part * width + lead
        coming = (rows[next_top : next_top + band], next_begin, next_begin + width)
        for t in range(len(table)):
            _fetch(x, coming, t, len(table))
            loop = table[t]
            taps = (offsets[t, : loop[LENGTH]], weights[t])
            begin = low[t, b] + part * width
            end = min(begin + width, high[t, b])
            row = top
            while row < bottom and begin < end:
                box = row_box[t, row]
                after = _end_of_run(row_box[t], row, bottom)
                cells = (rows[row:after], begin, end)
                row = after
                if box < 0:
                    continue
                if loop[QUANTUM] == NOWHERE:
                    squares, sizes, count = sum_patch(loop[FORM], x, cells, taps)
                    whole = total(squares)
                else:
                    squares, sizes, count = quantum(epsilon, x, cells, taps)
                    whole = least(squares)
                held &= _deposit(whole, total(sizes), total(count), loop, box + b, state)
        if x.itemsize == 4 and not held:
            return False
    return True


@strict_inner
def _add_down(
    x: np.ndarray,
    patch: Patch,
    loop: np.ndarray,
    taps: tuple[np.ndarray, np.ndarray],
    epsilon: float,
    fresh: bool,
    columns: np.ndarray,
) -> None:
    """Add a patch to ``columns`` [sum, column], or if they are ``fresh`` start them with it."""
    rows, begin, end = patch
    for at in range(0, end - begin, WIDTH):
        strip = (rows, begin + at, min(begin + at + WIDTH, end))
        if loop[QUANTUM] == NOWHERE:
            squares, sizes, count = sum_strip(loop[FORM], x, strip, taps)
        else:
            squares, sizes, count = quantum(epsilon, x, strip, taps)
        if not fresh:
            before = load(columns, at, WIDTH)
            squares = squares + before if loop[QUANTUM] == NOWHERE else lesser(squares, before)
            sizes += load(columns, PANEL + at, WIDTH)
            count += load(columns, 2 * PANEL + at, WIDTH)
        store(columns, at, WIDTH, squares)
        store(columns, PANEL + at, WIDTH, sizes)
        store(columns, 2 * PANEL + at, WIDTH, count)


@strict_kernel
def by_column(
    x: np.ndarray,
    layout: Layout,
    loops: LoopArrays,
    epsilon: float,
    columns: np.ndarray,
    state: np.ndarray,
) -> bool:
    """Sum down each column until the rows' box changes, for boxes much narrower than a register.

    In place of low and high, ``layout`` has each column's box [loop, column] and the end of the
    last box [loop]. ``columns`` is scratch, [loop, 3, PANEL].
    """
    rows, row_box, column_box, ends = layout
    table, offsets, weights = loops
    held = True
    for begin in range(0, column_box.shape[1], PANEL):
        for top in range(0, rows.size, _BAND):
            bottom = min(top + _BAND, rows.size)
            for t in range(len(table)):
                loop = table[t]
                taps = (offsets[t, : loop[LENGTH]], weights[t])
                sums = columns[t]
                end = min(begin + PANEL, ends[t])
                row = top
                while row < bottom:
                    box = row_box[t, row]
                    fresh = row == 0 or row_box[t, row - 1] != box
                    after = _end_of_run(row_box[t], row, bottom)
                    cells = (rows[row:after], begin, end)
                    row = after
                    if box < 0:
                        continue
                    _add_down(x, cells, loop, taps, epsilon, fresh, sums)
                    if row < rows.size and row_box[t, row] == box:
                        continue
                    for i in range(end - begin):
                        if column_box[t, begin + i] >= 0:
                            at = box + column_box[t, begin + i]
                            held &= _deposit(sums[0, i], sums[1, i], sums[2, i], loop, at, state)
            if x.itemsize == 4 and not held:
                return False
    return True
