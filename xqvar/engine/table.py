"""The table of sums, and the ways in which tables combine."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from xqvar.engine.plan import COUNT, MEAN, TOTAL, Boxes, Kind
from xqvar.jit import strict_inner, strict_kernel


@dataclass(frozen=True)
class Table:
    """``state[slot, stencil, *kept, *boxes]`` for the boxes from index ``first`` on.

    The slots are TOTAL and COUNT, and MEAN if any stencil takes moments.
    """

    state: np.ndarray
    kinds: np.ndarray
    first: tuple[int, ...]

    @classmethod
    def empty(cls, kinds: np.ndarray, shape: Sequence[int], first: Sequence[int]) -> "Table":
        """A table of no data, for slices and boxes of this ``shape``."""
        state = np.zeros((3 if Kind.MOMENTS in kinds else 2, kinds.size, *shape))
        state[TOTAL, kinds == Kind.QUANTUM] = np.inf
        return cls(state, kinds, tuple(first))

    def __sizeof__(self) -> int:
        return self.state.nbytes  # what dask weighs when it places and spills results

    def absorb(self, other: "Table", kept: tuple[slice, ...] = ()) -> None:
        """Add another table's data, which belongs to the slices ``kept``."""
        sizes = other.state.shape[-len(self.first) :]
        if 0 in sizes:
            return
        where = [
            slice(b - a, b - a + n) for a, b, n in zip(self.first, other.first, sizes, strict=True)
        ]
        others = (slice(None),) * (self.state.ndim - 2 - len(kept) - len(where))
        mine = self.state[:, :, *kept, *others, *where]
        theirs = other.state
        for t in np.flatnonzero(self.kinds == Kind.MOMENTS):
            # Chan, Golub and LeVeque's update of a centred sum of squares.
            share = theirs[COUNT, t] / np.maximum(mine[COUNT, t] + theirs[COUNT, t], 1)
            gap = theirs[MEAN, t] - mine[MEAN, t]
            mine[TOTAL, t] += gap * share * mine[COUNT, t] * gap
            mine[MEAN, t] += gap * share
        quantum = self.kinds == Kind.QUANTUM
        least = np.minimum(mine[TOTAL, quantum], theirs[TOTAL, quantum])
        mine[:MEAN] += theirs[:MEAN]
        mine[TOTAL, quantum] = least

    def over(self, counts: tuple[int, ...]) -> "Table":
        """The table over all of ``counts`` boxes, those that no position lies in too."""
        shape = self.state.shape[2 : -len(counts)] + counts
        if self.state.shape[2:] == shape:
            return self
        whole = Table.empty(self.kinds, shape, [0] * len(counts))
        whole.absorb(self)
        return whole


def combine(*tables: Table) -> Table:
    """One table with the data of all, over the boxes that any of them covers."""
    ndim = len(tables[0].first)
    filled = [t for t in tables if 0 not in t.state.shape[-ndim:]] or [tables[0]]
    if len(filled) == 1:
        return filled[0]
    first = np.min([t.first for t in filled], axis=0)
    last = np.max([np.add(t.first, t.state.shape[-ndim:]) for t in filled], axis=0)
    shape = (*filled[0].state.shape[2:-ndim], *(last - first))
    whole = Table.empty(filled[0].kinds, shape, first.tolist())
    for table in filled:
        whole.absorb(table)
    return whole


def regroup(state: np.ndarray, kinds: np.ndarray, axis: int, boxes: Boxes) -> np.ndarray:
    """Merge the ranges ``boxes`` of the entries along ``axis`` of a table's state.

    Ranges may overlap. Each entry is merged about twice however wide they are, provided that both
    ends of successive ranges move forwards.
    """
    shape = state.shape
    outer = prod(shape[2:axis])
    inner = prod(shape[axis + 1 :])
    count = boxes.low.shape[1]
    out = np.empty((*shape[:2], outer, count, inner))
    low, high = (np.array(e, np.int64, order="C") for e in (boxes.low, boxes.high))
    flat = np.ascontiguousarray(state).reshape(*shape[:2], outer, shape[axis], inner)
    scratch = np.empty((shape[axis] + 2, shape[0], inner))
    _slide(flat, kinds == Kind.QUANTUM, low, high, scratch, out)
    return out.reshape(*shape[:axis], count, *shape[axis + 1 :])


@strict_kernel
def _slide(
    state: np.ndarray,
    least: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """A queue of two stacks: unlike a difference of running sums, it never subtracts.

    ``tails[i]`` is the merge of entries i to ``pivot``, and ``head`` of ``pivot`` to ``end``.
    ``least[stencil]`` says whether its total is a minimum.
    """
    tails = scratch
    head = scratch[-1]
    for t in range(least.size):
        for a in range(state.shape[2]):
            start = pivot = end = -1
            for b in range(low.shape[1]):
                if low[t, b] > pivot or low[t, b] < start or high[t, b] < end:
                    start = low[t, b]
                    pivot = end = high[t, b]
                    _clear(least[t], head)
                    _clear(least[t], tails[pivot])
                    for i in range(pivot - 1, start - 1, -1):
                        _merge(least[t], tails[i + 1], state[:, t, a, i], tails[i])
                for i in range(end, high[t, b]):
                    _merge(least[t], head, state[:, t, a, i], head)
                end = high[t, b]
                _merge(least[t], tails[low[t, b]], head, out[:, t, a, b])


@strict_inner
def _clear(least: bool, entry: np.ndarray) -> None:
    for slot in range(entry.shape[0]):
        for j in range(entry.shape[1]):
            entry[slot, j] = np.inf if least and slot == TOTAL else 0.0


@strict_inner
def _merge(least: bool, one: np.ndarray, two: np.ndarray, out: np.ndarray) -> None:
    """The compiled form of ``Table.absorb``, on entries [slot, inner]."""
    for j in range(out.shape[1]):
        count = one[COUNT, j] + two[COUNT, j]
        total = min(one[TOTAL, j], two[TOTAL, j]) if least else one[TOTAL, j] + two[TOTAL, j]
        if out.shape[0] > MEAN:
            share = two[COUNT, j] / max(count, 1.0)
            gap = two[MEAN, j] - one[MEAN, j]
            total += gap * share * one[COUNT, j] * gap
            out[MEAN, j] = one[MEAN, j] + gap * share
        out[TOTAL, j] = total
        out[COUNT, j] = count
