"""The compiled loops over a grid. Data comes as one flat array of float32 or float64.

``rows.Rows`` and ``loops.Loops`` describe their arguments. Sums go to
``state[slot, stencil, box]``, in float64.
"""

import numpy as np

from xqvar.engine.lanes import (
    WIDTH,
    Lanes,
    cast,
    full,
    if_at_most,
    least,
    lesser,
    load,
    multiply_add,
    prefetch,
    store,
    total,
)
from xqvar.engine.plan import COUNT, MEAN, TOTAL
from xqvar.jit import kernel, strict_inner, strict_kernel

FORMS = (
    (1, -2, 1),
    (1, -1),
    (1,),
    (1, -4, 6, -4, 1),
    (1, -1, -1, 1),
    (1, -2, 1, -2, 4, -2, 1, -2, 1),
)
"""Weights whose values are taken as differences of differences; any others are ``GENERAL``.

The difference of two floats within a factor of two is exact, so this loses nothing to an offset.
"""
SECOND, FIRST, SAMPLE, FOURTH, FIRST_OF_FIRST, SECOND_OF_SECOND, GENERAL = range(len(FORMS) + 1)

# The columns of ``loops``: a form, the number of taps, and the stencils of the state (or NOWHERE)
# that take each kind of sum. A loop that takes the QUANTUM takes nothing else.
FORM, LENGTH, SQUARES, MAGNITUDES, QUANTUM = range(5)
NOWHERE = -1

PATCH = 32 * WIDTH
"""Columns at a time. A sum of 32 terms in float32 is right to 1e-6 at the very worst."""
_TINY = 1e-34  # a mean square under this has lost digits to underflow in float32
_CACHE_LINE = 64  # bytes
_LARGEST = float(np.finfo(np.float64).max)

Patch = tuple[np.ndarray, int, int]  # the starts of some rows, a first column and an end
Sums = tuple[Lanes, Lanes, Lanes]


@strict_inner
def filtered(
    x: np.ndarray, at: int, n: int, form: int, offsets: np.ndarray, weights: np.ndarray
) -> Lanes:
    """A stencil's values at ``n`` positions from ``at``, then NaN. Its first weight is 1."""
    a = load(x, at + offsets[0], n)
    if form == SAMPLE:
        return a
    if form == GENERAL:
        value = cast(weights, a)
        for tap in range(1, offsets.size):
            sample = cast(weights, load(x, at + offsets[tap], n))
            value = multiply_add(full(weights, weights[tap]), sample, value)
        return cast(x, value)
    b = load(x, at + offsets[1], n)
    if form == FIRST:
        return a - b
    c = load(x, at + offsets[2], n)
    second = (a - b) - (b - c)
    if form == SECOND:
        return second
    d = load(x, at + offsets[3], n)
    if form == FIRST_OF_FIRST:
        return (a - b) - (c - d)
    e = load(x, at + offsets[4], n)
    if form == FOURTH:
        middle = (b - c) - (c - d)
        last = (c - d) - (d - e)
    else:
        middle = (d - e) - (e - load(x, at + offsets[5], n))
        h = load(x, at + offsets[7], n)
        last = (load(x, at + offsets[6], n) - h) - (h - load(x, at + offsets[8], n))
    return (second - middle) - (middle - last)


@strict_inner
def _sum_form(form: int, x: np.ndarray, patch: Patch, taps: tuple[np.ndarray, np.ndarray]) -> Sums:
    """Lane by lane in float64: the (squares, magnitudes, count) of the values in a patch."""
    rows, begin, end = patch
    offsets, weights = taps
    # In float32 an infinite value may be an overflow, so it is let through to spoil the sum.
    limit = full(x, np.inf if x.itemsize == 4 else _LARGEST)
    one = full(x, 1.0)
    squares = magnitudes = count = zero = full(x, 0.0)
    all_squares = all_magnitudes = full(weights, 0.0)
    terms = 0
    for row in range(rows.size):
        at = rows[row] + begin
        stop = rows[row] + end
        while at + WIDTH <= stop:
            size = abs(filtered(x, at, np.int64(WIDTH), form, offsets, weights))
            squares = if_at_most(size, limit, multiply_add(size, size, squares), squares)
            magnitudes = if_at_most(size, limit, magnitudes + size, magnitudes)
            count = if_at_most(size, limit, count + one, count)
            at += WIDTH
        if at < stop:
            size = abs(filtered(x, at, stop - at, form, offsets, weights))
            squares = if_at_most(size, limit, multiply_add(size, size, squares), squares)
            magnitudes = if_at_most(size, limit, magnitudes + size, magnitudes)
            count = if_at_most(size, limit, count + one, count)
        terms += end - begin + WIDTH - 1
        if 2 * terms > PATCH or row == rows.size - 1:
            all_squares += cast(weights, squares)
            all_magnitudes += cast(weights, magnitudes)
            squares = magnitudes = zero
            terms = 0
    return all_squares, all_magnitudes, cast(weights, count)


@strict_inner
def _sum_patch(form: int, x: np.ndarray, patch: Patch, taps: tuple[np.ndarray, np.ndarray]) -> Sums:
    """Each constant form gets a copy of the loop, with no test of the form left in it."""
    if form == SECOND:
        return _sum_form(np.int64(SECOND), x, patch, taps)
    if form == FIRST:
        return _sum_form(np.int64(FIRST), x, patch, taps)
    if form == SAMPLE:
        return _sum_form(np.int64(SAMPLE), x, patch, taps)
    if form == FOURTH:
        return _sum_form(np.int64(FOURTH), x, patch, taps)
    if form == SECOND_OF_SECOND:
        return _sum_form(np.int64(SECOND_OF_SECOND), x, patch, taps)
    return _sum_form(form, x, patch, taps)


@strict_inner
def _quantum(
    epsilon: float, x: np.ndarray, patch: Patch, taps: tuple[np.ndarray, np.ndarray]
) -> Sums:
    """The least second difference that is not zero to rounding (twice), and how many are zero."""
    rows, begin, end = patch
    offsets, weights = taps
    zeros = zero = full(x, 0.0)
    smallest = full(x, np.inf)
    precision = full(x, epsilon)
    for row in range(rows.size):
        at = rows[row] + begin
        stop = rows[row] + end
        while at < stop:
            n = min(stop - at, WIDTH)
            a = load(x, at + offsets[0], n)
            b = load(x, at + offsets[1], n)
            c = load(x, at + offsets[2], n)
            size = abs((a - b) - (b - c))
            # The excess is NaN where a sample is missing or infinite.
            excess = size - multiply_add(precision, abs(a), precision * abs(c))
            zeros = if_at_most(excess, zero, zeros + full(x, 1.0), zeros)
            smallest = lesser(if_at_most(excess, zero, full(x, np.inf), size), smallest)
            at += WIDTH
    return cast(weights, smallest), cast(weights, smallest), cast(weights, zeros)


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
def _fetch(x: np.ndarray, patch: Patch) -> None:
    """Start to bring a patch into the cache."""
    rows, begin, end = patch
    for row in range(rows.size):
        at = begin
        while at < end:
            prefetch(x, rows[row] + at)
            at += _CACHE_LINE // x.itemsize


@strict_kernel
def sum_boxes(
    x: np.ndarray,
    rows: np.ndarray,
    row_box: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    column_box: np.ndarray,
    loops: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    epsilon: float,
    walk: tuple[int, int, int, int],
    scratch: np.ndarray,
    state: np.ndarray,
) -> bool:
    """Add each loop's values to the boxes that hold their positions.

    ``walk`` is (band, width, parts, lead): all loops pass over a patch of ``band`` rows and
    ``width`` columns while it is in the cache, each range of columns has ``parts`` of those, and
    the tap that first meets new data is ``lead`` ahead. If ``column_box[loop, column]`` is not
    empty, it gives each column's box, and a patch is ``WIDTH`` wide. ``scratch`` has 3 such widths.

    Returns False, with the state spoilt, if float32 proves too narrow for the squares.
    """
    band, width, parts, lead = walk
    along = low.shape[1] * parts
    share = (band - 1) // len(loops) + 1
    held = True
    for patch in range(((rows.size - 1) // band + 1) * along):
        top = patch // along * band
        bottom = min(top + band, rows.size)
        b, part = divmod(patch % along, parts)
        next_top = (patch + 1) // along * band
        next_b, next_part = divmod((patch + 1) % along, parts)
        next_begin = low[0, next_b] + next_part * width + lead
        for t in range(len(loops)):
            # Each loop fetches a share of the next patch, so that memory works while we do.
            coming = rows[next_top + t * share : next_top + min((t + 1) * share, band)]
            _fetch(x, (coming, next_begin, next_begin + width))

            loop = loops[t]
            taps = (offsets[t, : loop[LENGTH]], weights[t])
            begin = low[t, b] + part * width
            end = min(begin + width, high[t, b])
            row = top
            while row < bottom and begin < end:
                first = row
                box = row_box[t, row]
                while row < bottom and row_box[t, row] == box:
                    row += 1
                if box < 0:
                    continue
                cells = (rows[first:row], begin, end)
                if loop[QUANTUM] == NOWHERE:
                    squares, sizes, count = _sum_patch(loop[FORM], x, cells, taps)
                else:
                    squares, sizes, count = _quantum(epsilon, x, cells, taps)
                if column_box.size == 0:
                    whole = total(squares) if loop[QUANTUM] == NOWHERE else least(squares)
                    held &= _deposit(whole, total(sizes), total(count), loop, box + b, state)
                    continue
                store(scratch, 0, WIDTH, squares)
                store(scratch, WIDTH, WIDTH, sizes)
                store(scratch, 2 * WIDTH, WIDTH, count)
                for i in range(end - begin):
                    if column_box[t, begin + i] >= 0:
                        at = box + column_box[t, begin + i]
                        held &= _deposit(
                            scratch[0, i], scratch[1, i], scratch[2, i], loop, at, state
                        )
        if x.itemsize == 4 and not held:
            return False
    return True


@kernel
def sum_moments(
    x: np.ndarray,
    rows: np.ndarray,
    row_box: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    state: np.ndarray,
) -> None:
    """The MOMENTS of one stencil, in ``state[slot, box]``. ``low`` and ``high`` are its boxes.

    Each stretch is summed about the running mean, so that a large offset costs no digits.
    """
    for row in range(rows.size):
        for b in range(low.size if row_box[row] >= 0 else 0):
            values = x[rows[row] + low[b] : rows[row] + high[b]]
            box = row_box[row] + b
            pivot = state[MEAN, box]
            for j in range(values.size if state[COUNT, box] == 0 else 0):
                if abs(values[j]) < np.inf:
                    pivot = values[j]
                    break
            first = second = count = 0.0
            for j in range(values.size):
                value = values[j] - pivot
                finite = abs(value) < np.inf
                value = value if finite else 0.0
                first += value
                second += value * value
                count += 1.0 if finite else 0.0
            if count > 0:
                state[COUNT, box] += count
                state[TOTAL, box] += max(second - first * first / state[COUNT, box], 0.0)
                state[MEAN, box] = pivot + first / state[COUNT, box]


@kernel
def filter_middle(x: np.ndarray, weights: np.ndarray, dilation: int, out: np.ndarray) -> None:
    """Filter ``x[:, i, :]`` along i into ``out``, centred; NaN where there is no value."""
    reach = (weights.size - 1) * dilation
    out[:] = np.nan
    for a in range(x.shape[0]):
        for i in range(x.shape[1] - reach):
            for b in range(x.shape[2]):
                value = 0.0
                for k in range(weights.size):
                    if weights[k] != 0:
                        value += weights[k] * x[a, i + k * dilation, b]
                if abs(value) < np.inf:
                    out[a, i + reach // 2, b] = value
