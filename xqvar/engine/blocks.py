"""The table of one block of data in memory, whatever its type and layout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from xqvar.engine import kernels, walks
from xqvar.engine.loops import Loops, loops_of
from xqvar.engine.plan import TOTAL, Boxes, Kind, Plan
from xqvar.engine.rows import Rows, label
from xqvar.engine.table import Table
from xqvar.engine.threads import outermost, split

_PIECE = 2**20  # cells that are decoded at a time
_SINGLE = 2**20
"""From this many cells on, float32 is worked in float32, to 1e-6. A smaller block would gain about
a millisecond, so it gets the digits of float64."""
_SHORT_ROW = 24  # shorter rows are not worth a vector loop
_NARROW_BOX = 6  # narrower boxes would leave most lanes idle, so several share a vector
_PATCH_CELLS = 2048  # enough to pay for starting a loop, and within the first-level cache
_TALLEST = 64  # rows of a patch, each of which is a stream for the memory to follow


@dataclass(frozen=True)
class Portion:
    """A part of a block that is small enough to be copied."""

    stored: np.ndarray
    boxes: Sequence[Boxes]  # counted from its own corner
    slices: tuple[slice, ...]  # where it lies along the kept axes
    first: tuple[int, ...]  # the indices of its first boxes


def tabulate(block: np.ndarray, plan: Plan, boxes: Sequence[Boxes], first: Sequence[int]) -> Table:
    """Sum over ``boxes``: disjoint, counted from the block's corner, with stencils that fit."""
    kinds = plan.taps.kinds
    shape = (*block.shape[: block.ndim - plan.ndim], *(b.low.shape[1] for b in boxes))
    if 0 in shape:
        return Table.empty(kinds, shape, first)
    order = _visiting_order(block, plan)
    single = block.size >= _SINGLE
    if readable(block, plan, order[-1]) and (single or block.dtype == np.float64):
        state = _sum(block.transpose(order), plan, boxes, order)
        if state is not None:
            return Table(state, kinds, tuple(first))
        single = False

    def copied(stored: np.ndarray, boxes: Sequence[Boxes]) -> np.ndarray:
        values = plan.decoding(stored.transpose(order))
        state = _sum(values, plan, boxes, order) if single else None
        if state is None:
            state = _sum(values.astype(float, copy=False), plan, boxes, order)
        assert state is not None
        return state

    if block.size <= _PIECE:
        return Table(copied(block, boxes), kinds, tuple(first))
    table = Table.empty(kinds, shape, first)
    for part in portions(block, plan, boxes, first, order):
        table.absorb(Table(copied(part.stored, part.boxes), kinds, part.first), part.slices)
    return table


def portions(
    block: np.ndarray, plan: Plan, boxes: Sequence[Boxes], first: Sequence[int], order: list[int]
) -> Iterator[Portion]:
    """Cut a block along the axes of ``order`` in turn, each part with its halo."""
    kept = block.ndim - plan.ndim
    reach = [0] * kept + plan.reach
    least = [4 * halo + 1 for halo in reach]  # so that halos add at most a quarter
    for where in split(block.shape, ceil(block.size / _PIECE), order, least):
        starts = []
        inside = []
        for along, own, index in zip(boxes, where[kept:], first, strict=True):
            skipped, cut = along.within(own.start, np.full(len(plan.stencils), own.stop))
            starts.append(index + skipped)
            inside.append(cut.shifted(own.start))
        if all(cut.low.size for cut in inside):
            wide = [slice(s.start, s.stop + halo) for s, halo in zip(where, reach, strict=True)]
            yield Portion(block[tuple(wide)], inside, where[:kept], tuple(starts))


def _visiting_order(block: np.ndarray, plan: Plan) -> list[int]:
    """The axes as they lie in memory, unless that leaves short rows: then the longest goes last."""
    order = outermost(block)
    row = block.shape[order[-1]]
    if len(order) > 1 and max(order[-2:]) < block.ndim - plan.ndim:
        row *= block.shape[order[-2]]
    if row < _SHORT_ROW:
        order.append(order.pop(order.index(int(np.argmax(block.shape)))))
    return order


def readable(block: np.ndarray, plan: Plan, last: int) -> bool:
    """Whether the kernel can read the block where it lies, in rows along the axis ``last``."""
    return (
        not plan.decoding.changes(block)
        and block.flags.aligned
        and (block.strides[last] == block.itemsize or block.shape[last] == 1)
        and all(stencil.run == 1 for stencil in plan.stencils)
    )


def _sum(
    values: np.ndarray, plan: Plan, boxes: Sequence[Boxes], order: list[int]
) -> np.ndarray | None:
    """The state of a table, from values with their axes in ``order``. None if float32 fails."""
    kept = values.ndim - plan.ndim
    roles = [axis - kept for axis in order]  # negative for a kept axis
    shape = [
        size if role < 0 else boxes[role].low.shape[1]
        for size, role in zip(values.shape, roles, strict=True)
    ]
    # Kept axes that follow each other in memory make one long row.
    while (
        len(roles) > 1
        and max(roles[-2:]) < 0
        and values.strides[-2] == values.shape[-1] * values.itemsize
    ):
        values = values.reshape(*values.shape[:-2], -1)
        roles.pop()

    taps = plan.taps
    state = Table.empty(taps.kinds, shape, ()).state
    flat = state.reshape(*state.shape[:2], -1)
    for loops, rows in passes(values, roles, plan, boxes):
        if not _run(loops, rows, plan.epsilon, flat):
            return None
    for stencil in np.flatnonzero(taps.kinds == Kind.MOMENTS):
        rows = Rows.of(values, roles, boxes, np.array([stencil]))
        kernels.sum_moments(
            rows.flat, rows.starts, rows.first_box[0], rows.low[0], rows.high[0], flat[:, stencil]
        )
    for stencil in np.flatnonzero(taps.gains != 1):
        state[TOTAL, stencil] *= taps.gains[stencil]
    return state.transpose(0, 1, *(2 + np.argsort(order)))


def passes(
    values: np.ndarray, roles: Sequence[int], plan: Plan, boxes: Sequence[Boxes]
) -> Iterator[tuple[Loops, Rows]]:
    """Each group of the plan's loops, with the rows that it reads."""
    known = {(0, 1): values}
    for loops in loops_of(plan.stencils):
        source = _running_sum(known, loops.axis, loops.run, roles.index(loops.axis))
        if source.size:
            yield loops, Rows.of(source, roles, boxes, loops.stencils)


def _running_sum(
    known: dict[tuple[int, int], np.ndarray], axis: int, run: int, along: int
) -> np.ndarray:
    """Sums of ``run`` samples in a row, by doubling: a missing one spoils only those it is in."""
    samples = known[0, 1]
    if run == 1:
        return samples
    if (axis, run) not in known:
        half = run - 1 if run % 2 else run // 2
        head = _running_sum(known, axis, half, along)
        tail = samples if run % 2 else head
        count = max(samples.shape[along] - run + 1, 0)
        before = (slice(None),) * along
        with np.errstate(invalid="ignore"):
            total = np.add(
                head[*before, :count], tail[*before, half : half + count], dtype=float, order="C"
            )
        known.clear()
        known.update({(0, 1): samples, (axis, run): total})
    return known[axis, run]


def _run(loops: Loops, rows: Rows, epsilon: float, state: np.ndarray) -> bool:
    """Choose the way over the rows, and take it."""
    widest = int((rows.high - rows.low).max())
    if widest <= 0:
        return True
    offsets = loops.offsets @ rows.strides
    arrays = (loops.table, offsets, loops.weights)

    if widest < _NARROW_BOX and rows.low.shape[1] > 1:
        ends = np.where(rows.high > rows.low, rows.high, 0).max(axis=1)
        layout = (rows.starts, rows.first_box, label(rows.low, rows.high, int(ends.max())), ends)
        columns = np.empty((len(offsets), 3, walks.PANEL))
        return walks.by_column(rows.flat, layout, arrays, epsilon, columns, state)

    lead = int(offsets.flat[np.abs(offsets).argmax()])
    width = min(widest, kernels.PATCH)
    shape = (min(_PATCH_CELLS // width, _TALLEST), width, ceil(widest / width))
    layout = (rows.starts, rows.first_box, rows.low, rows.high)
    return walks.by_box(rows.flat, layout, arrays, epsilon, lead, shape, state)
