"""A plan's stencils as the kernel's loops: one for each set of taps, whatever is kept of it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from xqvar.engine import kernels, walks
from xqvar.engine.plan import Kind, Plan, Stencil, Taps

_COLUMNS = {
    Kind.SQUARES: walks.SQUARES,
    Kind.MAGNITUDES: walks.MAGNITUDES,
    Kind.QUANTUM: walks.QUANTUM,
}


@dataclass(frozen=True)
class Loops:
    """The loops that read the same values: sums of ``run`` samples along a reduced ``axis``."""

    axis: int
    run: int
    stencils: np.ndarray  # [loop]: a stencil that has its taps and its boxes
    table: np.ndarray  # [loop, column], with the columns that ``walks`` names
    offsets: np.ndarray  # [loop, tap, axis]
    weights: np.ndarray  # [loop, tap]


@lru_cache(64)
def loops_of(stencils: tuple[Stencil, ...]) -> list[Loops]:
    """By rising axis and run. MOMENTS are left out, as they have a kernel of their own."""
    taps = Plan(stencils).taps
    groups: dict[tuple[int, int], list[int]] = {}
    for index, stencil in enumerate(stencils):
        axis = int(np.argmax(np.abs(stencil.step))) if stencil.run > 1 else 0
        if stencil.kind != Kind.MOMENTS:
            groups.setdefault((axis, stencil.run), []).append(index)

    found = []
    for (axis, run), indices in sorted(groups.items()):
        rows: dict[int, np.ndarray] = {}  # by the first stencil of each loop
        shared: dict[Stencil, int] = {}
        for index in indices:
            stencil = stencils[index]
            column = _COLUMNS[stencil.kind]
            key = stencil if stencil.kind == Kind.QUANTUM else replace(stencil, kind=Kind.SQUARES)
            if key not in shared or rows[shared[key]][column] != walks.NOWHERE:
                shared[key] = index
                rows[index] = _new_loop(taps, index)
            rows[shared[key]][column] = index
        first = np.array(list(rows))
        table = np.array(list(rows.values()))
        found.append(Loops(axis, run, first, table, taps.offsets[first], taps.weights[first]))
    return found


def _new_loop(taps: Taps, stencil: int) -> np.ndarray:
    weights = tuple(taps.weights[stencil, : taps.lengths[stencil]].tolist())
    form = kernels.FORMS.index(weights) if weights in kernels.FORMS else kernels.GENERAL
    if taps.kinds[stencil] == Kind.QUANTUM and form != kernels.SECOND:
        raise ValueError("the quantum is that of second differences")
    row = np.full(2 + len(_COLUMNS), walks.NOWHERE, np.int64)
    row[walks.FORM] = form
    row[walks.LENGTH] = len(weights)
    return row
