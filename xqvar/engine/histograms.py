"""Histograms of stencils' squares in each tile, and the resistant totals that they give.

Only the bins that hold something are kept, so no range of magnitudes has to be known beforehand.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from xqvar.engine import histogram_kernels as compiled
from xqvar.engine import walks
from xqvar.engine.blocks import passes, portions, readable
from xqvar.engine.histogram_kernels import KEY
from xqvar.engine.lanes import WIDTH
from xqvar.engine.plan import COUNT, TOTAL, Boxes, Plan
from xqvar.engine.threads import outermost, split
from xqvar.theory import resistance

BATCH = 2**19
"""Entries that are worked on at a time: 12 MB."""

_TYPICAL = 128  # bins that the values of a large tile fill: sixteen octaves
_SLACK = 4  # times as many entries as that are let stand before like ones are added up


@dataclass(frozen=True)
class Histograms:
    """Entries for the cells of a table of ``shape`` [stencil, *kept, *tiles], numbered in C order.

    A cell's bin may have several entries. The squares are those at a first weight of 1.
    """

    shape: tuple[int, ...]
    entries: list[np.ndarray]  # each as ``histogram_kernels`` has them

    @property
    def nbytes(self) -> int:
        """The size in memory."""
        return sum(part.nbytes for part in self.entries)

    def totals(self, plan: Plan) -> np.ndarray:
        """The state [slot, stencil, *kept, *tiles] of the resistant totals and the counts."""
        tiles = prod(self.shape[-plan.ndim :])
        used = np.zeros(resistance.BINS, bool)
        for part in self.entries:
            compiled.mark(part, used)
        column = resistance.columns(used)
        whole = np.zeros((2, prod(self.shape) // tiles, column[-1] + 1))
        for part in self.entries:
            compiled.add_tiles(part, column, tiles, whole)
        rule = resistance.resist(whole[COUNT], whole[TOTAL])
        state = np.zeros((2, prod(self.shape)))
        for part in self.entries:
            compiled.weigh(part, column, tiles, rule.of_squares, rule.of_counts, state)
        state[TOTAL] *= np.repeat(plan.taps.gains, prod(self.shape[1:]))
        return state.reshape(2, *self.shape)


def expected_entries(shape: Sequence[int], plan: Plan, tiles: Sequence[int]) -> int:
    """About how many entries an array's histograms have, by tile and then by slice."""
    kept = len(shape) - plan.ndim
    by_tile = min(prod(shape[kept:]), prod(tiles) * _TYPICAL)
    return prod(shape[:kept]) * len(plan.stencils) * (by_tile + _TYPICAL)


def join(*parts: Histograms) -> Histograms:
    """The histograms of all the parts' values."""
    shape = parts[0].shape
    entries = [each for part in parts for each in part.entries]
    if sum(map(len, entries)) <= _SLACK * _TYPICAL * prod(shape):
        return Histograms(shape, entries)
    many = np.concatenate(entries)
    keys, index = np.unique(many[:, KEY], return_inverse=True)
    few = np.empty((keys.size, many.shape[1]))
    few[:, KEY] = keys
    for slot in (TOTAL, COUNT):
        few[:, slot] = np.bincount(index, many[:, slot])
    return Histograms(shape, [few])


def resistant_totals(
    block: np.ndarray,
    plan: Plan,
    boxes: Sequence[Boxes],
    first: Sequence[int],
    tiles: Sequence[int],
) -> np.ndarray:
    """``histograms(...).totals`` of a block that has all of its slices, a few of them at a time."""
    kept = block.shape[: block.ndim - plan.ndim]
    state = np.empty((2, len(plan.stencils), *kept, *tiles))
    batches = ceil(expected_entries(block.shape, plan, tiles) / BATCH)
    for where in split(kept, batches, [axis for axis in outermost(block) if axis < len(kept)]):
        state[:, :, *where] = histograms(block[where], plan, boxes, first, tiles).totals(plan)
    return state


def histograms(
    block: np.ndarray,
    plan: Plan,
    boxes: Sequence[Boxes],
    first: Sequence[int],
    tiles: Sequence[int],
) -> Histograms:
    """As ``tabulate``, for a plan of SQUARES, in a table with ``tiles`` along each reduced axis.

    The arithmetic is that of the values' own type at any size, so each value's bin is the same in
    any chunking.
    """
    kept = block.ndim - plan.ndim
    shape = (len(plan.stencils), *block.shape[:kept], *tiles)
    found = Histograms(shape, [])
    # Slices go first, so that each tile's rows fill one histogram at a time.
    order = sorted(outermost(block), key=lambda axis: axis >= kept)
    if block.shape[order[-1]] < WIDTH:
        order[kept:] = sorted(order[kept:], key=block.shape.__getitem__)
    roles = [axis - kept for axis in order]
    as_it_is = readable(block, plan, order[-1])
    for part in portions(block, plan, boxes, first, order):
        stored = part.stored.transpose(order)
        own = [range(s.start, s.stop) for s in part.slices]
        own += [range(a, a + b.low.shape[1]) for a, b in zip(part.first, part.boxes, strict=True)]
        cells = np.ravel_multi_index(np.ix_(*own), shape[1:]).transpose(order).ravel()
        by_stencil = cells + prod(shape[1:]) * np.arange(shape[0])[:, None]
        values = stored if as_it_is else plan.decoding(stored)
        found = join(found, Histograms(shape, _count(values, roles, plan, part.boxes, by_stencil)))
    return found


def _count(
    values: np.ndarray, roles: list[int], plan: Plan, boxes: Sequence[Boxes], cells: np.ndarray
) -> list[np.ndarray]:
    """The entries of each stencil. ``cells[stencil, box]`` are the boxes' numbers in the table."""
    scratch = (np.zeros(resistance.BINS, np.uint64), np.empty(compiled.LINE))
    room = np.empty((values.size + 1, KEY + 1))  # only the pages that are written take memory
    entries = []
    for loops, rows in passes(values, roles, plan, boxes):
        offsets = loops.offsets @ rows.strides
        # Each sample is off by up to half its last digit.
        rounding = plan.epsilon * np.abs(loops.weights).sum(axis=1) / 2
        for t, loop in enumerate(loops.table):
            by_box = np.argsort(rows.first_box[t], kind="stable")
            layout = (rows.starts[by_box], rows.first_box[t, by_box], rows.low[t], rows.high[t])
            taps = (offsets[t, : loop[walks.LENGTH]], loops.weights[t], rounding[t])
            own = cells[loops.stencils[t]]
            size = compiled.count(rows.flat, layout, own, loop[walks.FORM], taps, scratch, room)
            entries.append(room[:size].copy())
    return entries
