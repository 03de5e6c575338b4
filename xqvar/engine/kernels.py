"""The compiled loops. Data comes as one flat array of float32 or float64; sums are float64.

``state[slot, stencil, row box, column box]`` holds the total, the count and, where moments are
wanted, the mean. Indices are unsigned in the inner loops, or the check for negative ones would keep
them from vectorising.
"""

from typing import Any

import numpy as np

from xqvar.jit import kernel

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
    state: np.ndarray,
) -> None:
    """Add each stencil's values to the boxes that hold their positions.

    ``rows`` are the rows' starts in ``x``, ``row_box[stencil, row]`` their boxes (negative for
    none), and ``low``, ``high`` [stencil, box] the disjoint ranges along a row. ``by_column`` sums
    down the columns first, which is the faster way where boxes are narrow.
    """
    stencils, width = kinds.size, high.max()
    patch = min(_COLUMNS // 4 if by_column else _COLUMNS, width)
    columns = np.zeros((stencils if by_column else 0, 2, patch))
    for t in range(columns.shape[0]):
        columns[t, 0] = np.inf if kinds[t] == _QUANTUM else 0.0
    line = np.empty(patch)
    for left in range(0, width, patch):
        for top in range(0, rows.size, _ROWS):
            for t in range(stencils):
                first = np.searchsorted(high[t], left, "right")
                last = np.searchsorted(low[t], left + patch)
                if first >= last:
                    continue
                start, stop = max(low[t, first], left), min(high[t, last - 1], left + patch)
                kind, taps, o, w = kinds[t], lengths[t], offsets[t], weights[t]
                for r in range(top, min(top + _ROWS, rows.size)):
                    box = row_box[t, r]
                    if box < 0:
                        continue
                    if taps > 5:
                        _filter_line(x, u64(rows[r] + start), u64(stop - start), o, w, taps, line)
                    if by_column and kind != _MOMENTS:
                        at, n, sums = u64(rows[r] + start), u64(stop - start), columns[t]
                        if kind == _QUANTUM:
                            _least_down(x, at, n, o, w, epsilon, sums)
                        elif taps == 3:
                            _add_down(x, at, n, (o[0], o[1], o[2]), w, sums)
                        elif taps <= 2:
                            _add_down(x, at, n, (o[0], o[1]), w, sums)
                        elif taps <= 5:
                            _add_down(x, at, n, (o[0], o[1], o[2], o[3], o[4]), w, sums)
                        else:
                            _add_line_down(line, n, sums)
                        if r + 1 == rows.size or row_box[t, r + 1] != box:
                            out = state[:, t, box]
                            _fold(sums, start, stop, low[t], high[t], first, last, kind, out)
                        continue
                    for b in range(first, last):
                        begin = max(low[t, b], start)
                        if min(high[t, b], stop) <= begin:
                            continue
                        at, n = u64(rows[r] + begin), u64(min(high[t, b], stop) - begin)
                        if kind == _MOMENTS:
                            _add_moments(x, at, n, state[:, t, box, b])
                            continue
                        if kind == _QUANTUM:
                            least, count = _least(x, at, n, o, w, epsilon)
                            state[0, t, box, b] = min(state[0, t, box, b], least)
                            state[1, t, box, b] += count
                            continue
                        if taps == 3:
                            total, count = _sum(x, at, n, (o[0], o[1], o[2]), w)
                        elif taps <= 2:
                            total, count = _sum(x, at, n, (o[0], o[1]), w)
                        elif taps <= 5:
                            total, count = _sum(x, at, n, (o[0], o[1], o[2], o[3], o[4]), w)
                        else:
                            total, count = _sum_line(line, u64(begin - start), n)
                        state[0, t, box, b] += total
                        state[1, t, box, b] += count


@kernel
def _filtered(x: np.ndarray, at: int, offsets: tuple, weights: np.ndarray) -> float:
    value = weights[0] * x[at + offsets[0]]
    for k in range(1, len(offsets)):
        value += weights[k] * x[at + offsets[k]]
    return value


@kernel
def _sum(x: np.ndarray, at: int, n: int, offsets: tuple, weights: np.ndarray) -> tuple:
    total, count = 0.0, 0.0
    for j in range(n):
        square = _filtered(x, at + j, offsets, weights) ** 2
        finite = square < np.inf
        total += square if finite else 0.0
        count += 1.0 if finite else 0.0
    return total, count


@kernel
def _add_down(
    x: np.ndarray, at: int, n: int, offsets: tuple, w: np.ndarray, sums: np.ndarray
) -> None:
    weights = (w[0], w[1], w[2], w[3], w[4])
    total, count = sums[0], sums[1]
    for j in range(n):
        square = _filtered(x, at + j, offsets, weights) ** 2
        finite = square < np.inf
        total[j] += square if finite else 0.0
        count[j] += 1.0 if finite else 0.0


@kernel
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


@kernel
def _sum_line(line: np.ndarray, at: int, n: int) -> tuple:
    return _sum(line, at, n, (u64(0),), (1.0,))


@kernel
def _add_line_down(line: np.ndarray, n: int, sums: np.ndarray) -> None:
    _add_down(line, u64(0), n, (u64(0),), (1.0, 0.0, 0.0, 0.0, 0.0), sums)


@kernel
def _magnitude(x: np.ndarray, at: int, o: tuple, w: tuple, epsilon: float) -> tuple:
    """A three-tap value's magnitude (inf if zero or missing), and 1 if it is zero to rounding."""
    size = abs(_filtered(x, at, o, w))
    noise = epsilon * (abs(x[at + o[0]]) + abs(x[at + o[2]]))
    return size if size > noise else np.inf, 1.0 if (size <= noise) & (size < np.inf) else 0.0


@kernel
def _least(x: np.ndarray, at: int, n: int, o: np.ndarray, w: np.ndarray, epsilon: float) -> tuple:
    # Positive floats sort as their bits do, and only a minimum of integers vectorises.
    bits, zeros = _INF_BITS, 0.0
    for j in range(n):
        size, zero = _magnitude(x, at + j, (o[0], o[1], o[2]), (w[0], w[1], w[2]), epsilon)
        bits = min(bits, np.float64(size).view(np.int64))  # type: ignore[assignment]
        zeros += zero
    return np.int64(bits).view(np.float64), zeros


@kernel
def _least_down(
    x: np.ndarray, at: int, n: int, o: np.ndarray, w: np.ndarray, epsilon: float, sums: np.ndarray
) -> None:
    least, zeros, offsets, weights = sums[0], sums[1], (o[0], o[1], o[2]), (w[0], w[1], w[2])
    for j in range(n):
        size, zero = _magnitude(x, at + j, offsets, weights, epsilon)
        least[j] = size if size < least[j] else least[j]
        zeros[j] += zero


@kernel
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


@kernel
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
) -> None:
    """Empty the column sums into their boxes."""
    empty = np.inf if kind == _QUANTUM else 0.0
    for b in range(first, last):
        total, count = out[0, b], out[1, b]
        for j in range(u64(max(low[b], start) - start), u64(min(high[b], stop) - start)):
            total = min(total, sums[0, j]) if kind == _QUANTUM else total + sums[0, j]
            count += sums[1, j]
        out[0, b], out[1, b] = total, count
    for j in range(u64(stop - start)):
        sums[0, j] = empty
        sums[1, j] = 0.0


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
