"""The table of one block of data in memory, whatever its type and layout."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xqvar.engine import kernels
from xqvar.engine.plan import Boxes, Kind, Plan
from xqvar.engine.table import Table
from xqvar.engine.threads import outermost, split

_PIECE = 2**20  # cells that are decoded at a time
_SHORT_ROW = 24  # shorter rows are not worth a vector loop
_NARROW_BOX = 192
_NONE = -(2**40)


def tabulate(block: np.ndarray, plan: Plan, boxes: Sequence[Boxes], first: Sequence[int]) -> Table:
    """Sum over ``boxes``: disjoint, counted from the block's corner, with stencils that fit."""
    kept = block.ndim - plan.ndim
    shape = (*block.shape[:kept], *(b.low.shape[1] for b in boxes))
    if 0 in shape:
        return Table.empty(plan.taps.kinds, shape, first)
    order = outermost(block)
    row = block.shape[order[-1]]
    if len(order) > 1 and max(order[-2:]) < kept:
        row *= block.shape[order[-2]]
    if row < _SHORT_ROW:
        order.append(order.pop(order.index(int(np.argmax(block.shape)))))
    as_it_is = (
        not plan.decoding.changes(block)
        and block.flags.aligned
        and (block.strides[order[-1]] == block.itemsize or block.shape[order[-1]] == 1)
        and list(plan.passes) == [(0, 1)]
    )
    if as_it_is:
        return Table(_sum(block, plan, boxes, order, decode=False), plan.taps.kinds, tuple(first))

    reach = [0] * kept + plan.extents.max(axis=1).tolist()
    table = Table.empty(plan.taps.kinds, shape, first)
    for where in split(block.shape, -(-block.size // _PIECE), order, [4 * r + 1 for r in reach]):
        own = where[kept:]
        cut = [
            b.within(s.start, np.full(len(plan.stencils), s.stop))
            for b, s in zip(boxes, own, strict=True)
        ]
        if any(b.low.size == 0 for _, b in cut):
            continue
        piece = block[tuple(slice(s.start, s.stop + r) for s, r in zip(where, reach, strict=True))]
        inside = [b.shifted(s.start) for (_, b), s in zip(cut, own, strict=True)]
        start = tuple(a + b for a, (b, _) in zip(first, cut, strict=True))
        state = _sum(piece, plan, inside, order, decode=True)
        table.absorb(Table(state, plan.taps.kinds, start), where[:kept])
    return table


def _sum(
    block: np.ndarray, plan: Plan, boxes: Sequence[Boxes], order: list[int], decode: bool
) -> np.ndarray:
    """The state of a table, with the axes visited in ``order``."""
    kept = block.ndim - plan.ndim
    values = plan.decoding(block.transpose(order)) if decode else block.transpose(order)
    roles = [axis - kept for axis in order]  # negative for a kept axis
    shape = [
        n if role < 0 else boxes[role].low.shape[1]
        for n, role in zip(values.shape, roles, strict=True)
    ]
    # Kept axes that follow each other in memory make one long row.
    while (
        len(roles) > 1
        and max(roles[-2:]) < 0
        and values.strides[-2] == values.shape[-1] * values.itemsize
    ):
        values, roles = values.reshape(*values.shape[:-2], -1), roles[:-1]

    state = Table.empty(plan.taps.kinds, shape, ()).state
    runs = {(0, 1): values}
    for (axis, run), stencils in plan.passes.items():
        source = _running_sum(runs, axis, run, roles.index(axis))
        whole = len(plan.passes) == 1
        part = state if whole else np.ascontiguousarray(state[:, stencils])
        _call_kernel(source, roles, plan, boxes, stencils, part)
        if not whole:
            state[:, stencils] = part
    for stencil in np.flatnonzero(plan.taps.gains != 1):
        state[0, stencil] *= plan.taps.gains[stencil]
    return state.transpose(0, 1, *(2 + np.argsort(order)))


def _running_sum(
    known: dict[tuple[int, int], np.ndarray], axis: int, run: int, along: int
) -> np.ndarray:
    """Sums of ``run`` samples in a row, by doubling: a missing one spoils only those it is in."""
    if run == 1:
        return known[0, 1]
    if (axis, run) not in known:
        half = run - 1 if run % 2 else run // 2
        head = _running_sum(known, axis, half, along)
        tail = head if run % 2 == 0 else known[0, 1]
        count, before = max(known[0, 1].shape[along] - run + 1, 0), (slice(None),) * along
        with np.errstate(invalid="ignore"):
            total = np.add(
                head[*before, :count], tail[*before, half : half + count], dtype=float, order="C"
            )
        for key in [key for key in known if key != (0, 1)]:
            del known[key]
        known[axis, run] = total
    return known[axis, run]


def _call_kernel(
    values: np.ndarray,
    roles: list[int],
    plan: Plan,
    boxes: Sequence[Boxes],
    stencils: np.ndarray,
    state: np.ndarray,
) -> None:
    """Present an array of any rank to the kernel as rows in flat memory."""
    if values.size == 0:
        return
    shape, strides = values.shape, [s // values.itemsize for s in values.strides]
    # The flat view starts at the lowest address: the far end of any axis that is flipped.
    corner = values[tuple(slice(-1, None) if s < 0 else slice(0, 1) for s in strides)]
    span = 1 + sum(abs(s) * (n - 1) for s, n in zip(strides, shape, strict=True))
    flat = as_strided(corner, (span,), (values.itemsize,), writeable=False)
    rows = np.array([sum(-s * (n - 1) for s, n in zip(strides, shape, strict=True) if s < 0)])

    def ranges(role: int) -> list[np.ndarray]:
        return [np.ascontiguousarray(end[stencils]) for end in (boxes[role].low, boxes[role].high)]

    row_box, row_boxes = np.zeros((stencils.size, 1), np.int64), 1
    for n, stride, role in reversed(list(zip(shape[:-1], strides, roles, strict=False))):
        if role < 0:
            labels, count = np.arange(n)[None] * row_boxes, n
        else:
            low, high = ranges(role)
            labels, count = kernels.label(low, high, n, row_boxes, _NONE), low.shape[1]
        rows = (np.arange(n)[:, None] * stride + rows).ravel()
        row_box = (labels[:, :, None] + row_box[:, None, :]).reshape(stencils.size, -1)
        row_boxes *= count

    if roles[-1] < 0:
        low = np.tile(np.arange(shape[-1]), (stencils.size, 1))
        high = low + 1
    else:
        low, high = ranges(roles[-1])
    width = (high - low).max()
    if width == 0:
        return
    by_column = width < 8 or (width < _NARROW_BOX and rows.size >= 4 * row_boxes)

    taps = plan.taps
    axis_strides = np.array([strides[roles.index(axis)] for axis in range(plan.ndim)])
    run = partial(
        kernels.sum_boxes,
        flat,
        rows,
        row_box,
        low,
        high,
        (taps.offsets[stencils] @ axis_strides).view(np.uint64),
        taps.weights[stencils],
        taps.lengths[stencils],
        taps.kinds[stencils],
        plan.epsilon,
        bool(by_column),
    )
    out = state.reshape(*state.shape[:2], row_boxes, low.shape[1])
    if not run(False, out):
        out[:] = 0
        out[0, taps.kinds[stencils] == Kind.QUANTUM] = np.inf
        run(True, out)
