"""The pass over uneven data: sums per tile for one stencil, at every trial H at once."""

import numpy as np

from xqvar.engine import uneven_stencils as stencils
from xqvar.engine.uneven_stencils import BROKEN, ENERGY, PLACED, STEP, TILT, USED, WEIGHT
from xqvar.jit import kernel

RUN = 128
"""Stencils handled together; their scratch arrays stay in the fastest caches."""

# Columns of the table. With d a filtered value and w its weight (1 unless ``published``):
COUNT = 0  # stencils used
DROPPED = 1  # stencils with all their values, lost to doubled nodes, folds or jumps
PRESENT = 2  # stencils that have their positions and their first value
LAG = 3  # sum of the mean steps
SQUARES = 4  # sum of w d^2
LEAK = 5  # what the gradient adds to SQUARES through the bend of the stencil
GAIN = 6  # what white noise of unit variance adds to SQUARES
SIZE = 7  # GAIN times the squared values, to tell rounding from roughness
GRADIENT = 8  # sum of the squared slopes between the stencils' ends
TRIALS = 9  # from here, per trial H with e = E[d^2]: sum of d^2 / e, or if published of w e


@kernel
def accumulate(
    values: np.ndarray,
    points: np.ndarray,
    jumps: np.ndarray,
    offsets: np.ndarray,
    box: np.ndarray,
    component: int,
    published: bool,
    spherical: bool,
    loudest: float,
    density: int,
    factors: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the stencils that start in ``box`` (top, bottom, left, right) to ``out`` [slice, column].

    ``values`` is [slice, row, column], ``points`` [coordinate, row, column], ``jumps`` the running
    counts [axis, row, column] and ``offsets`` [tap, axis]. ``component`` is negative for a line,
    else that of ``cell``. ``factors`` turn the sums of ``expect`` into expectations. All slices
    share the work on the geometry.
    """
    count, last = offsets.shape[0], offsets.shape[0] - 1
    nodes = np.empty((count, points.shape[0], RUN))
    chords, arcs = np.empty((count, count, RUN)), np.empty((count, count, RUN))
    taps, traits = np.empty((count, RUN)), np.empty((stencils.TRAITS, RUN))
    trials, scratch = np.empty((factors.size + 1, RUN)), np.empty((3, RUN))
    bent = component < 0 and points.shape[0] > 1 and not published
    for y in range(box[0], box[1]):
        for x in range(box[2], box[3], RUN):
            n = min(RUN, box[3] - x)
            for u in range(count):
                for c in range(points.shape[0]):
                    source = points[c, y + offsets[u, 0], x + offsets[u, 1] :]
                    for i in range(n):
                        nodes[u, c, i] = source[i]
                for v in range(u):
                    stencils.measure(nodes, v, u, n, chords[v, u])
            if component < 0:
                stencils.line(nodes, chords, n, published, spherical, arcs, taps, traits)
                _break(jumps, y, x, offsets[0], offsets[last], n, traits[BROKEN])
            else:
                stencils.cell(nodes, chords, n, component, taps, traits)
                for u, v in ((0, 1), (0, 2), (1, 3), (2, 3)):
                    _break(jumps, y, x, offsets[u], offsets[v], n, traits[BROKEN])
            stencils.screen(taps, n, loudest, traits)
            stencils.expect(taps, chords, arcs, n, bent, density, scratch, trials[1:])
            _weigh(trials, factors, traits, n, published)
            for s in range(values.shape[0]):
                _add(values[s], y, x, offsets, taps, traits, trials, n, published, scratch, out[s])


@kernel
def _break(
    jumps: np.ndarray, y: int, x: int, start: np.ndarray, end: np.ndarray, n: int, out: np.ndarray
) -> None:
    axis = 0 if end[0] > start[0] else 1
    before = jumps[axis, y + start[0], x + start[1] :]
    after = jumps[axis, y + end[0], x + end[1] :]
    for i in range(n):
        out[i] = 1.0 if after[i] != before[i] else out[i]


@kernel
def _weigh(
    trials: np.ndarray, factors: np.ndarray, traits: np.ndarray, n: int, published: bool
) -> None:
    """Turn each trial into what its sum needs. Row 0 is H = 0, white noise."""
    for i in range(n):
        trials[0, i] = traits[ENERGY, i]
    for j in range(trials.shape[0]):
        factor = factors[j - 1] if j else 1.0
        if published:
            for i in range(n):
                weighted = factor * trials[j, i] * traits[WEIGHT, i]
                trials[j, i] = weighted if traits[USED, i] > 0 else 0.0
        else:
            for i in range(n):
                expected = factor * trials[j, i]
                trials[j, i] = 1 / expected if expected > 0 else 0.0


@kernel
def _add(
    values: np.ndarray,
    y: int,
    x: int,
    offsets: np.ndarray,
    taps: np.ndarray,
    traits: np.ndarray,
    trials: np.ndarray,
    n: int,
    published: bool,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    first = other = values[y, x:]
    filtered, share = scratch[0], scratch[1]
    for i in range(n):
        filtered[i] = 0.0
    for u in range(1, offsets.shape[0]):
        other = values[y + offsets[u, 0], x + offsets[u, 1] :]
        for i in range(n):
            filtered[i] += taps[u, i] * (other[i] - first[i])
    count = dropped = present = lag = squares = leak = gain = size = gradient = 0.0
    for i in range(n):
        whole = abs(filtered[i]) < np.inf
        there = 1.0 if whole else 0.0
        square = filtered[i] ** 2 if whole else 0.0
        level = first[i] if whole else 0.0
        rise = other[i] - first[i] if whole else 0.0
        weight = there * traits[WEIGHT, i]
        count += there * traits[USED, i]
        dropped += there * traits[BROKEN, i]
        present += traits[PLACED, i] if abs(first[i]) < np.inf else 0.0
        lag += there * traits[STEP, i]
        squares += weight * square
        leak += weight * traits[TILT, i] * rise**2
        gain += weight * traits[ENERGY, i]
        size += weight * traits[ENERGY, i] * level**2
        gradient += (rise / traits[STEP, i]) ** 2 if traits[USED, i] > 0 else 0.0
        share[i] = there if published else square
    totals = count, dropped, present, lag, squares, leak, gain, size, gradient
    for column, total in enumerate(totals):
        out[column] += total
    for j in range(trials.shape[0]):
        total = 0.0
        for i in range(n):
            total += share[i] * trials[j, i]
        out[TRIALS + j] += total
