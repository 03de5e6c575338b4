"""The compiled arithmetic of stencils on a grid, over one flat array of float32 or float64."""

import numpy as np

from xqvar.engine.lanes import (
    WIDTH,
    Lanes,
    cast,
    full,
    if_at_most,
    lesser,
    load,
    multiply_add,
)
from xqvar.engine.plan import COUNT, MEAN, TOTAL
from xqvar.jit import kernel, strict_inner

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

PATCH = 32 * WIDTH
"""Columns at a time. A sum of 32 terms in float32 is right to 1e-6 at the very worst."""
_LARGEST = float(np.finfo(np.float64).max)

Patch = tuple[np.ndarray, int, int]  # the starts of some rows, a first column and an end
Sums = tuple[Lanes, Lanes, Lanes]  # squares, magnitudes and count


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
def _added(x: np.ndarray, values: Lanes, sums: Sums) -> Sums:
    """The sums with the values that are not missing."""
    squares, magnitudes, count = sums
    size = abs(values)
    # In float32 an infinite value may be an overflow, so it is let through to spoil the sum.
    limit = full(x, np.inf if x.itemsize == 4 else _LARGEST)
    return (
        if_at_most(size, limit, multiply_add(size, size, squares), squares),
        if_at_most(size, limit, magnitudes + size, magnitudes),
        if_at_most(size, limit, count + full(x, 1.0), count),
    )


@strict_inner
def _sum_form(form: int, x: np.ndarray, patch: Patch, taps: tuple[np.ndarray, np.ndarray]) -> Sums:
    """The sums of a patch, lane by lane, in float64."""
    rows, begin, end = patch
    offsets, weights = taps
    zero = full(x, 0.0)
    sums = (zero, zero, zero)
    squares = magnitudes = full(weights, 0.0)
    terms = 0
    for row in range(rows.size):
        at = rows[row] + begin
        stop = rows[row] + end
        while at + WIDTH <= stop:
            sums = _added(x, filtered(x, at, np.int64(WIDTH), form, offsets, weights), sums)
            at += WIDTH
        if at < stop:
            sums = _added(x, filtered(x, at, stop - at, form, offsets, weights), sums)
        terms += end - begin + WIDTH - 1
        if 2 * terms > PATCH or row == rows.size - 1:
            squares += cast(weights, sums[0])
            magnitudes += cast(weights, sums[1])
            sums = (zero, zero, sums[2])
            terms = 0
    return squares, magnitudes, cast(weights, sums[2])


@strict_inner
def sum_strip(form: int, x: np.ndarray, strip: Patch, taps: tuple[np.ndarray, np.ndarray]) -> Sums:
    """The same, for a patch of a few rows and at most ``WIDTH`` columns."""
    rows, begin, end = strip
    offsets, weights = taps
    zero = full(x, 0.0)
    sums = (zero, zero, zero)
    if form == SECOND and end - begin == WIDTH:
        for row in range(rows.size):
            at = rows[row] + begin
            sums = _added(
                x, filtered(x, at, np.int64(WIDTH), np.int64(SECOND), offsets, weights), sums
            )
    else:
        for row in range(rows.size):
            sums = _added(
                x, filtered(x, rows[row] + begin, end - begin, form, offsets, weights), sums
            )
    return cast(weights, sums[0]), cast(weights, sums[1]), cast(weights, sums[2])


@strict_inner
def sum_patch(form: int, x: np.ndarray, patch: Patch, taps: tuple[np.ndarray, np.ndarray]) -> Sums:
    """``_sum_form``, of which each constant form gets a copy with no test of the form in it."""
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
def quantum(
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
