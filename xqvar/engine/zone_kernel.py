"""Sums by zone over one block of data: a position counts where all its taps have one label."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
from scipy import ndimage

from xqvar.engine import positions
from xqvar.engine.blocks import tabulate
from xqvar.engine.plan import COUNT, TOTAL, Boxes, Kind, Plan
from xqvar.engine.positions import FlatTaps, contributions
from xqvar.engine.table import Table
from xqvar.jit import kernel

_QUANTUM = int(Kind.QUANTUM)


def tabulate_zones(
    values: np.ndarray, labels: np.ndarray, zones: int, plan: Plan, boxes: Sequence[Boxes]
) -> np.ndarray:
    """state[slot, stencil, slice, zone, *boxes].

    ``values`` [slice, *reduced] are decoded, and ``labels`` [*reduced] count up to ``zones`` or
    are -1. ``boxes`` follow each other without gaps.
    """
    counts = [each.low.shape[1] for each in boxes]
    state = Table.empty(plan.taps.kinds, (len(values), zones, *counts), ()).state
    if not positions.covers(plan):
        _one_by_one(values, labels, plan, boxes, state)
        return state

    flat = np.ascontiguousarray(values, float).reshape(len(values), -1)
    flat_labels = labels.ravel()
    sums = state.reshape(*state.shape[:4], prod(counts))
    for t, stencil in enumerate(plan.stencils):
        starts = np.zeros(1, np.int64)
        row_box = np.zeros(1, np.int64)
        for size, count, along in zip(labels.shape[:-1], counts, boxes, strict=False):
            places, box = _positions(along, t)
            starts = (starts[:, None] * size + places).ravel()
            row_box = (row_box[:, None] * count + box).ravel()
        places, column_box = _positions(boxes[-1], t)
        if not (places.size and starts.size):
            continue
        taps = FlatTaps.of(stencil)
        _sum_rows(
            flat,
            flat_labels,
            starts * labels.shape[-1] + places[0],
            row_box * counts[-1],
            column_box,
            taps.offsets(labels.shape),
            taps.weights,
            int(stencil.kind),
            plan.epsilon,
            sums[TOTAL, t],
            sums[COUNT, t],
        )
    return state


def _positions(boxes: Boxes, t: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a stencil lies along one axis, and the box of each such position."""
    sizes = boxes.high[t] - boxes.low[t]
    box = np.repeat(np.arange(sizes.size), sizes)
    return boxes.low[t, 0] + np.arange(box.size), box


def _one_by_one(
    values: np.ndarray, labels: np.ndarray, plan: Plan, boxes: Sequence[Boxes], state: np.ndarray
) -> None:
    """Hand each zone to the general kernel, which knows every kind."""
    for zone, (masked, inside, first) in enumerate(masked_zones(values, labels, plan, boxes)):
        found = tabulate(masked, plan, inside, first).state
        index = map(slice, first, np.add(first, found.shape[3:]))
        state[:, :, :, zone][:, :, :, *index] = found


def masked_zones(
    values: np.ndarray, labels: np.ndarray, plan: Plan, boxes: Sequence[Boxes]
) -> Iterator[tuple[np.ndarray, list[Boxes], list[int]]]:
    """Each zone's surroundings with all else masked, the boxes there, and the first's index."""
    for zone, where in enumerate(ndimage.find_objects(labels + 1)):
        # A stencil whose outer taps are zero may stand out of the zone's bounds.
        around = [
            slice(max(s.start - reach, 0), min(s.stop + reach, size))
            for s, reach, size in zip(where, plan.reach, labels.shape, strict=True)
        ]
        met = [
            along.within(s.start, s.stop - extents)
            for along, s, extents in zip(boxes, around, plan.extents, strict=True)
        ]
        inside = [along.shifted(s.start) for (_, along), s in zip(met, around, strict=True)]
        masked = np.where(labels[*around] == zone, values[:, *around], np.nan)
        yield masked, inside, [first for first, _ in met]


@kernel
def _sum_rows(
    values: np.ndarray,
    labels: np.ndarray,
    starts: np.ndarray,
    row_box: np.ndarray,
    column_box: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    kind: int,
    epsilon: float,
    totals: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add one stencil's values to ``totals`` and ``counts`` [slice, zone, box].

    Each column keeps its own sums, and hands them in only where its zone or box changes. So the
    loops over a row vectorise, and their cost hardly depends on the number of zones.
    """
    n = np.uint64(column_box.size)
    quantum = kind == _QUANTUM
    nothing = np.inf if quantum else 0.0
    total = np.empty(n)
    count = np.empty(n)
    held_total = np.full(n, nothing)
    held_count = np.zeros(n)
    owner = np.full(n, -1, np.int32)
    zone = np.empty(n, np.int32)
    for s in range(values.shape[0]):
        x = values[s]
        for r in range(starts.size + 1):
            last = r == starts.size
            new_box = last or (r > 0 and row_box[r] != row_box[r - 1])
            at = np.uint64(starts[r - 1 if last else r])
            first = at + offsets[0]
            for j in range(n):
                zone[j] = labels[first + j]
            for k in range(1, offsets.size):
                tap = at + offsets[k]
                for j in range(n):
                    zone[j] = zone[j] if labels[tap + j] == zone[j] else -1
            changes = 0
            for j in range(n):
                changes += (zone[j] >= 0) & (zone[j] != owner[j])

            for j in range(n if changes or new_box else np.uint64(0)):
                if new_box or (zone[j] >= 0 and zone[j] != owner[j]):
                    if owner[j] >= 0:
                        box = row_box[r - 1] + column_box[j]
                        before = totals[s, owner[j], box]
                        merged = min(before, held_total[j]) if quantum else before + held_total[j]
                        totals[s, owner[j], box] = merged
                        counts[s, owner[j], box] += held_count[j]
                    held_total[j] = nothing
                    held_count[j] = 0.0
                    owner[j] = -1 if last else zone[j]
            if last:
                break

            contributions(x, starts[r], offsets, weights, kind, epsilon, total, count)
            for j in range(n):
                held = held_total[j]
                value = total[j]
                value = value if zone[j] >= 0 else nothing
                held_total[j] = (held if held < value else value) if quantum else held + value
                used = count[j]
                held_count[j] += used if zone[j] >= 0 else 0.0
