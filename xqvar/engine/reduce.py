"""One pass over a whole array: sums per tile, then one record per slice."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np

from xqvar.engine import jobs
from xqvar.engine.blocks import tabulate
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.plan import Boxes, Plan
from xqvar.engine.stages import Stages
from xqvar.engine.table import Table, combine
from xqvar.engine.threads import cores, cut_edges, outermost

Finish = Callable[[np.ndarray, tuple[slice, ...]], np.ndarray]
"""From the state of a table, and where its slices lie in the result, to their records."""

_WORTH_A_THREAD = 2**21  # stencil positions: about a millisecond, many times a thread's cost
_TABLE = 2**20  # entries of the table of one batch of slices
_SLICES = 2**14  # in a batch, which bounds what the estimator holds
_SLICES_A_THREAD = 16  # from here on, whole slices share out evenly among the threads


def reduce(
    array: Array, plan: Plan, edges: Sequence[np.ndarray], finish: Finish, dtype: np.dtype
) -> Array:
    """Records of type ``dtype`` over the kept axes: numpy for numpy, lazy for dask.

    ``edges`` are those of the tiles, along each reduced axis.
    """
    return jobs.run(Reduction(plan, tuple(edges), finish, dtype), array)


@dataclass
class Reduction(Job[Table]):
    """A plan, the edges of its tiles along each reduced axis, and what becomes of the table."""

    name = "records"

    plan: Plan
    edges: tuple[np.ndarray, ...]
    records: Finish
    dtype: np.dtype

    @property
    def halo(self) -> Bounds:
        """A stencil is placed by its low corner, so it reaches only forwards."""
        return tuple((0, reach) for reach in self.plan.reach)

    @cached_property
    def tiles(self) -> tuple[Boxes, ...]:
        """The positions of each tile, along each reduced axis."""
        return tuple(map(Boxes.tiles, self.edges, self.plan.extents))

    def cut(self, array: np.ndarray) -> Edges:
        """Batches of slices if there are many, and else a part of each slice for each thread."""
        kept = array.ndim - self.plan.ndim
        slices = prod(array.shape[:kept])
        stencils = len(self.plan.stencils)
        threads = min(cores(), 1 + array.size * stencils // _WORTH_A_THREAD)
        entries = slices * stencils * prod(edges.size - 1 for edges in self.edges)
        batches = max(1, ceil(entries / _TABLE), ceil(slices / _SLICES))
        order = outermost(array)
        if batches > 1 or slices >= _SLICES_A_THREAD * threads:
            count = threads * ceil(batches / threads)
            return cut_edges(array.shape, count, [axis for axis in order if axis < kept])
        return cut_edges(array.shape, threads, [axis for axis in order if axis >= kept])

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> Iterable[Piece]:
        """A halo is free in memory, and would be a copy of each chunk on dask."""
        if lazy:
            return jobs.seamed(block, edges, self.plan.extents)
        return jobs.padded(block, edges, self.halo)

    def sum(self, piece: Piece, *data: np.ndarray) -> Table:
        """The table of the tiles that the piece meets."""
        kept = len(piece.own) - self.plan.ndim
        first = []
        boxes = []
        for axis, (tiles, extents) in enumerate(zip(self.tiles, self.plan.extents, strict=True)):
            index, inside = tiles.within(*piece.positions(kept + axis, extents))
            first.append(index)
            boxes.append(inside.shifted(piece.read[kept + axis][0]))
        return tabulate(data[0], self.plan, boxes, first)

    def merge(self, *parts: Table) -> Table:
        """Tables add."""
        return combine(*parts)

    def finish(self, block: Bounds, read: Read[Table], *shared: object) -> np.ndarray:
        """The records of the slices ``block``, from the sums of all their data."""
        counts = tuple(edges.size - 1 for edges in self.edges)
        stages = Stages(self.plan, lambda plan: read(replace(self, plan=plan)).over(counts).state)
        return stages.finish(lambda state: self.records(state, jobs.slices(block)))
