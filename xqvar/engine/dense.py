"""The table of windows that lie a cell or a few apart on a raster.

Each stencil's squares are laid out as an image, over which the window then slides. Sums are built
from parts and never by subtraction, so a wild value spoils only the windows that hold it.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from xqvar.engine.plan import COUNT, TOTAL, Kind, Plan
from xqvar.engine.positions import FlatTaps, contributions
from xqvar.jit import kernel, strict_inner


def dense_table(
    values: np.ndarray, plan: Plan, footprint: np.ndarray, steps: Sequence[int]
) -> np.ndarray:
    """state[slot, stencil, *kept, row, column], for windows every ``steps`` cells.

    ``values`` [*kept, y, x] are decoded. ``footprint`` marks the cells of a window, and is convex.
    """
    *kept, height, pitch = values.shape
    flat = np.ascontiguousarray(values, float).ravel()
    tops = np.arange(0, height - footprint.shape[0] + 1, steps[0])
    columns = (pitch - footprint.shape[1]) // steps[1] + 1
    # The slices make one tall image, in which no window that straddles two is asked for.
    rows = (height * np.arange(prod(kept))[:, None] + tops).ravel()
    state = np.empty((2, len(plan.stencils), rows.size, columns))
    images = np.empty((3, flat.size))
    square = bool(footprint.all())

    for t, stencil in enumerate(plan.stencils):
        taps = FlatTaps.of(stencil)
        quantum = stencil.kind == Kind.QUANTUM
        down, across = stencil.extent
        total, count, spare = images[:, : flat.size - down * pitch - across]
        offsets = taps.offsets((height, pitch))
        kind = int(stencil.kind)
        counted = contributions(flat, 0, offsets, taps.weights, kind, plan.epsilon, total, count)

        starts, lengths = _runs(footprint, taps.places, stencil.extent, square)
        slid = []
        if quantum and not counted:
            state[TOTAL, t] = np.inf  # the least magnitude tells nothing unless some are zero
        else:
            slid.append((total, quantum, state[TOTAL, t]))
        if counted in (0, count.size):
            state[COUNT, t] = lengths.sum() if counted else 0
        else:
            slid.append((count, False, state[COUNT, t]))
        for image, least, out in slid:
            if square:
                _slide_box(image, pitch, lengths.size, lengths[0], least, rows, steps[1], out)
            else:
                _slide_runs(image, spare, pitch, starts, lengths, least, rows, steps[1], out)
    return state.reshape(*state.shape[:2], *kept, tops.size, columns)


def _runs(
    footprint: np.ndarray, places: np.ndarray, extent: Sequence[int], square: bool
) -> tuple[np.ndarray, np.ndarray]:
    """[row] twice: the first position whose taps all lie in the footprint, and how many do."""
    height, width = np.subtract(footprint.shape, extent)
    if square:
        return np.zeros(height, np.int64), np.full(height, width)
    inside = np.all([footprint[y : y + height, x : x + width] for y, x in places], axis=0)
    return inside.argmax(axis=1), inside.sum(axis=1)


@kernel
def _slide_box(
    image: np.ndarray,
    pitch: int,
    height: int,
    width: int,
    least: bool,
    rows: np.ndarray,
    step: int,
    out: np.ndarray,
) -> None:
    """Sums, or minima if ``least``, over boxes whose tops are ``rows``. Overwrites the image.

    Downwards a box is the tail of one block of ``height`` rows and the head of the next (van Herk
    1992). Across, it is a few runs whose lengths are powers of two.
    """
    dense = (out.shape[1] - 1) * step + 1
    n = dense + width - 1
    nothing = np.inf if least else 0.0
    head = np.empty(n)
    runs = np.empty(n)
    doubled = np.empty(n)
    line = np.empty(dense)
    done = 0
    for top in range(rows[-1] + 1):
        if top % height == 0:
            for row in range(top + height - 2, top - 1, -1):
                _absorb(image, row * pitch, image, (row + 1) * pitch, n, least)
            for j in range(n):
                head[j] = nothing
        else:
            _absorb(head, 0, image, (top + height - 1) * pitch, n, least)
        if top != rows[done]:
            continue
        _join(runs, image, top * pitch, head, 0, n, least)
        for j in range(dense):
            line[j] = nothing
        length = 1
        while length <= width:
            if width & length:
                _absorb(line, 0, runs, width & (length - 1), dense, least)
            if 2 * length <= width:
                _join(doubled, runs, 0, runs, length, n - 2 * length + 1, least)
                runs, doubled = doubled, runs
            length *= 2
        _store(line, step, out[done])
        done += 1


@kernel
def _slide_runs(
    image: np.ndarray,
    spare: np.ndarray,
    pitch: int,
    starts: np.ndarray,
    lengths: np.ndarray,
    least: bool,
    rows: np.ndarray,
    step: int,
    out: np.ndarray,
) -> None:
    """The same over a shape with one run in each row. Overwrites ``image`` and ``spare``."""
    dense = (out.shape[1] - 1) * step + 1
    lines = np.full((rows.size, dense), np.inf if least else 0.0)
    length = 1
    while length <= lengths.max():
        for i in range(rows.size):
            line = lines[i]
            for row in range(lengths.size):
                if lengths[row] & length:
                    at = (rows[i] + row) * pitch + starts[row] + (lengths[row] & (length - 1))
                    _absorb(line, 0, image, at, dense, least)
        _join(spare, image, 0, image, length, max(image.size - 2 * length + 1, 0), least)
        image, spare = spare, image
        length *= 2
    for i in range(rows.size):
        _store(lines[i], step, out[i])


@strict_inner
def _absorb(into: np.ndarray, at: int, other: np.ndarray, start: int, n: int, least: bool) -> None:
    here = np.uint64(at)
    there = np.uint64(start)
    for j in range(np.uint64(n)):
        a = into[here + j]
        b = other[there + j]
        into[here + j] = (a if a < b else b) if least else a + b


@strict_inner
def _join(
    out: np.ndarray, one: np.ndarray, at: int, other: np.ndarray, start: int, n: int, least: bool
) -> None:
    here = np.uint64(at)
    there = np.uint64(start)
    for j in range(np.uint64(n)):
        a = one[here + j]
        b = other[there + j]
        out[j] = (a if a < b else b) if least else a + b


@strict_inner
def _store(line: np.ndarray, step: int, out: np.ndarray) -> None:
    if step == 1:
        for j in range(out.size):
            out[j] = line[j]
    else:
        for j in range(out.size):
            out[j] = line[j * step]
