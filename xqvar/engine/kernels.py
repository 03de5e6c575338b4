"""The compiled loops. Data comes as one flat array of float32 or float64; sums are float64.

``state[slot, stencil, row box, column box]`` holds the total, the count and, where moments are
wanted, the mean. Indices are unsigned in the inner loops, or the check for negative ones would keep
them from vectorising.
"""

from typing import Any

import numpy as np

from xqvar.jit import inner, kernel

# The values of plan.Kind. numba's disk cache would not see a change made in another file.
_SQUARES, _QUANTUM, _MOMENTS = 0, 1, 2
# A patch stays in the second-level cache while every stencil passes over it.
_ROWS, _COLUMNS = 16, 4096
_INF_BITS = 0x7FF0000000000000
u64: Any = np.uint64


@kernel
def label(low: np.ndarray, high: np.ndarray, size: int, stride: int, none: int) -> np.ndarray:
    """[stencil, position]: ``stride`` times the box that holds the position, or ``none``."""
    labels = np.full((low.shape[0], size), none, np.int64)
    for t in range(low.shape[0]):
        for b in range(low.shape[1]):
            for i in range(low[t, b], high[t, b]):
                labels[t, i] = b * stride
    return labels


@kernel
def sum_boxes(
    x: np.ndarray,
    rows: np.ndarray,
    row_box: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    lengths: np.ndarray,
    kinds: np.ndarray,
    epsilon: float,
    by_column: bool,
    gaps: bool,
    state: np.ndarray,
) -> bool:
    """Add each stencil's values to the boxes that hold their positions.

    ``rows`` are the rows' starts in ``x``, ``row_box[stencil, row]`` their boxes (negative for
    none), and ``low``, ``high`` [stencil, box] the disjoint ranges along a row. ``by_column`` sums
    down the columns first, which is the faster way where boxes are narrow. Each stencil's first
    weight must be 1.

    Without ``gaps`` the loops skip the test of each value, which halves their work. They then stop
    at the first sum that is not finite, and the result is False.
    """
    stencils, width = kinds.size, high.max()
    patch = min(_COLUMNS, width)
    # The padding keeps totals and counts out of each other's cache sets.
    columns = np.zeros((stencils if by_column else 0, 2, patch + 40))
    for t in range(columns.shape[0]):
        columns[t, 0] = np.inf if kinds[t] == _QUANTUM else 0.0
    line = np.empty(patch)
    for left in range(0, width, patch):
        for top in range(0, rows.size, _ROWS):
            bottom = min(top + _ROWS, rows.size)
            for t in range(stencils):
                first = np.searchsorted(high[t], left, "right")
                last = np.searchsorted(low[t], left + patch)
                if first >= last:
                    continue
                span = (max(low[t, first], left), min(high[t, last - 1], left + patch), first, last)
                stencil = (kinds[t], lengths[t], offsets[t], weights[t], epsilon, gaps)
                boxes = (row_box[t], low[t], high[t], state[:, t])
                if by_column and kinds[t] != _MOMENTS:
                    total = _down(x, rows, top, bottom, span, stencil, boxes, line, columns[t])
                else:
                    total = _across(x, rows, top, bottom, span, stencil, boxes, line)
                if not (gaps or total < np.inf):
                    return False
    return True


@inner
def _across(
    x: np.ndarray,
    rows: np.ndarray,
    top: int,
    bottom: int,
    span: tuple,
    stencil: tuple,
    boxes: tuple,
    line: np.ndarray,
) -> float:
    """One stencil over one patch, summing each box's stretch of each row. Returns the total."""
    whole = 0.0
    start, stop, first, last = span
    kind, taps, o, w, epsilon, gaps = stencil
    row_box, low, high, state = boxes
    for r in range(top, bottom):
        box = row_box[r]
        if box < 0:
            continue
        if taps > 5:
            _filter_line(x, u64(rows[r] + start), u64(stop - start), o, w, taps, line)
        for b in range(first, last):
            begin, end = max(low[b], start), min(high[b], stop)
            if end <= begin:
                continue
            at, n = u64(rows[r] + begin), u64(end - begin)
            if kind == _MOMENTS:
                _add_moments(x, at, n, state[:, box, b])
                continue
            if kind == _QUANTUM:
                least, zeros = _least(x, at, n, o, w, epsilon)
                state[0, box, b] = min(state[0, box, b], least)
                state[1, box, b] += zeros
                continue
            if taps == 3:
                total, count = _sum(x, at, n, (o[0], o[1], o[2]), w, gaps)
            elif taps <= 2:
                total, count = _sum(x, at, n, (o[0], o[1]), w, gaps)
            elif taps <= 5:
                total, count = _sum(x, at, n, (o[0], o[1], o[2], o[3], o[4]), w, gaps)
            else:
                total, count = _sum(line, u64(begin - start), n, (u64(0),), w, gaps)
            state[0, box, b] += total
            state[1, box, b] += count
            whole += total
    return whole


@inner
def _down(
    x: np.ndarray,
    rows: np.ndarray,
    top: int,
    bottom: int,
    span: tuple,
    stencil: tuple,
    boxes: tuple,
    line: np.ndarray,
    sums: np.ndarray,
) -> float:
    """The same, summing down the columns until the box of the rows changes."""
    whole = 0.0
    start, stop, first, last = span
    kind, taps, o, w, epsilon, gaps = stencil
    row_box, low, high, state = boxes
    n, r = u64(stop - start), top
    while r < bottom:
        box, at = row_box[r], u64(rows[r] + start)
        r += 1
        if box < 0:
            continue
        if kind == _QUANTUM:
            _least_down(x, at, n, o, w, epsilon, sums)
        elif taps > 5:
            _filter_line(x, at, n, o, w, taps, line)
            _add_down(line, (u64(0),), n, (u64(0),), w, gaps, sums)
        elif r < bottom and row_box[r] == box:
            _add_rows(x, (at, u64(rows[r] + start)), n, taps, o, w, gaps, sums)
            r += 1
        else:
            _add_rows(x, (at,), n, taps, o, w, gaps, sums)
        if r == rows.size or row_box[r] != box:
            whole += _fold(sums, start, stop, low, high, first, last, kind, state[:, box])
    return whole


@inner
def _filtered(x: np.ndarray, at: int, offsets: tuple, weights: np.ndarray) -> float:
    """The first weight is 1, which saves a product in every loop."""
    value = np.float64(x[at + offsets[0]])
    for k in range(1, len(offsets)):
        value += weights[k] * x[at + offsets[k]]
    return value  # type: ignore[return-value]


@inner
def _sum(x: np.ndarray, at: int, n: int, offsets: tuple, weights: np.ndarray, gaps: bool) -> tuple:
    total, count = 0.0, 0
    if not gaps:
        for j in range(n):
            total += _filtered(x, at + j, offsets, weights) ** 2
        return total, np.int64(n)
    for j in range(n):
        value = _filtered(x, at + j, offsets, weights)
        finite = abs(value) < np.inf
        total += (value if finite else 0.0) ** 2
        count += finite
    return total, count


@inner
def _add_rows(
    x: np.ndarray,
    rows: tuple,
    n: int,
    taps: int,
    o: np.ndarray,
    w: np.ndarray,
    gaps: bool,
    sums: np.ndarray,
) -> None:
    if taps == 3:
        _add_down(x, rows, n, (o[0], o[1], o[2]), w, gaps, sums)
    elif taps <= 2:
        _add_down(x, rows, n, (o[0], o[1]), w, gaps, sums)
    else:
        _add_down(x, rows, n, (o[0], o[1], o[2], o[3], o[4]), w, gaps, sums)


@inner
def _add_down(
    x: np.ndarray, rows: tuple, n: int, offsets: tuple, w: np.ndarray, gaps: bool, sums: np.ndarray
) -> None:
    weights = (w[0], w[1], w[2], w[3], w[4])
    if not gaps:
        for j in range(n):
            total = sums[0, j]
            for r in range(len(rows)):
                total += _filtered(x, rows[r] + j, offsets, weights) ** 2
            sums[0, j] = total
        sums[1, -1] += len(rows)
        return
    for j in range(n):
        total, count = sums[0, j], sums[1, j]
        for r in range(len(rows)):
            value = _filtered(x, rows[r] + j, offsets, weights)
            finite = abs(value) < np.inf
            total += (value if finite else 0.0) ** 2
            count += 1.0 if finite else 0.0
        sums[0, j], sums[1, j] = total, count


@inner
def _filter_line(
    x: np.ndarray, at: int, n: int, o: np.ndarray, w: np.ndarray, taps: int, line: np.ndarray
) -> None:
    """Long filters go tap by tap, so that each loop still vectorises."""
    for j in range(n):
        line[j] = 0.0
    for k in range(taps):
        weight, source = w[k], at + o[k]
        for j in range(n):
            line[j] += weight * x[source + j]


@inner
def _magnitude(x: np.ndarray, at: int, o: tuple, w: tuple, epsilon: float) -> tuple:
    """A three-tap value's magnitude (inf if zero or missing), and 1 if it is zero to rounding."""
    size = abs(_filtered(x, at, o, w))
    noise = epsilon * (abs(x[at + o[0]]) + abs(x[at + o[2]]))
    return size if size > noise else np.inf, 1.0 if (size <= noise) & (size < np.inf) else 0.0


@inner
def _least(x: np.ndarray, at: int, n: int, o: np.ndarray, w: np.ndarray, epsilon: float) -> tuple:
    # Positive floats sort as their bits do, and only a minimum of integers vectorises.
    bits, zeros = _INF_BITS, 0.0
    for j in range(n):
        size, zero = _magnitude(x, at + j, (o[0], o[1], o[2]), (w[0], w[1], w[2]), epsilon)
        bits = min(bits, np.float64(size).view(np.int64))  # type: ignore[assignment]
        zeros += zero
    return np.int64(bits).view(np.float64), zeros


@inner
def _least_down(
    x: np.ndarray, at: int, n: int, o: np.ndarray, w: np.ndarray, epsilon: float, sums: np.ndarray
) -> None:
    least, zeros, offsets, weights = sums[0], sums[1], (o[0], o[1], o[2]), (w[0], w[1], w[2])
    for j in range(n):
        size, zero = _magnitude(x, at + j, offsets, weights, epsilon)
        least[j] = size if size < least[j] else least[j]
        zeros[j] += zero


@inner
def _add_moments(x: np.ndarray, at: int, n: int, state: np.ndarray) -> None:
    """Sum about the running mean, so that a large offset costs no digits."""
    pivot = state[2]
    if state[1] == 0:
        for j in range(n):
            if abs(x[at + j]) < np.inf:
                pivot = x[at + j]
                break
    first, second, count = 0.0, 0.0, 0.0
    for j in range(n):
        value = x[at + j] - pivot
        finite = abs(value) < np.inf
        value = value if finite else 0.0
        first += value
        second += value * value
        count += 1.0 if finite else 0.0
    if count > 0:
        state[1] += count
        state[0] += max(second - first * first / state[1], 0.0)
        state[2] = pivot + first / state[1]


@inner
def _fold(
    sums: np.ndarray,
    start: int,
    stop: int,
    low: np.ndarray,
    high: np.ndarray,
    first: int,
    last: int,
    kind: int,
    out: np.ndarray,
) -> float:
    """Empty the column sums into their boxes. The last count is one that all columns share."""
    whole, shared = 0.0, sums[1, -1]
    sums[1, -1] = 0.0
    empty = np.inf if kind == _QUANTUM else 0.0
    for b in range(first, last):
        begin, end = u64(max(low[b], start) - start), u64(min(high[b], stop) - start)
        total, count = 0.0, 0.0
        for j in range(begin, end):
            total += sums[0, j]
            count += sums[1, j] + shared
        out[1, b] += count
        if kind == _QUANTUM:
            for j in range(begin, end):
                out[0, b] = min(out[0, b], sums[0, j])
        else:
            out[0, b] += total
            whole += total
    for j in range(u64(stop - start)):
        sums[0, j] = empty
        sums[1, j] = 0.0
    return whole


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
