"""One pass over a whole array: sums per tile, then one record per slice."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import ceil, prod

import numpy as np

from xqvar.engine import excerpts, jobs
from xqvar.engine.blocks import tabulate
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.plan import Boxes, Plan
from xqvar.engine.stages import Stages
from xqvar.engine.table import Table, combine
from xqvar.engine.threads import cores, cut_edges, outermost

Finish = Callable[[np.ndarray, tuple[slice, ...]], np.ndarray]
"""From the state of a table, and where its slices lie in the result, to their records."""
Excerpt = Callable[[], np.ndarray]
"""Gives the excerpt [*slices, *box]. In memory, nothing is read until it is called."""
Records = Callable[..., np.ndarray]
"""A ``Finish`` that, if the plan has an excerpt, takes an ``Excerpt`` too."""

_WORTH_A_THREAD = 2**21  # stencil positions: about a millisecond, many times a thread's cost
_TABLE = 2**20  # entries of the table of one batch of slices
_EXCERPTS = 2**22  # values in the excerpts of one batch
_SLICES = 2**14  # in a batch, which bounds what the estimator holds
_SLICES_A_THREAD = 16  # from here on, whole slices share out evenly among the threads


def reduce(
    array: Array, plan: Plan, edges: Sequence[np.ndarray], finish: Records, dtype: np.dtype
) -> Array:
    """Records of type ``dtype`` over the kept axes: numpy for numpy, lazy for dask.

    ``edges`` are those of the tiles, along each reduced axis.
    """
    return jobs.run(Reduction(plan, tuple(edges), finish, dtype), array)


@dataclass(frozen=True)
class Found:
    """What some pieces yield. A list is empty if the job did not ask for it."""

    tables: list[Table]
    scraps: list[excerpts.Scrap]

    def __sizeof__(self) -> int:
        """What dask weighs when it places and spills results."""
        arrays = [table.state for table in self.tables] + [scrap.values for scrap in self.scraps]
        return sum(array.nbytes for array in arrays)


@dataclass
class Reduction(Job[Found]):
    """A plan, the edges of its tiles along each reduced axis, and what becomes of the table."""

    name = "records"

    plan: Plan
    edges: tuple[np.ndarray, ...]
    records: Records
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
        excerpted = slices * prod(jobs.sizes(self.plan.excerpt or ()))
        batches = ceil(max(entries / _TABLE, slices / _SLICES, excerpted / _EXCERPTS))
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

    def sum(self, piece: Piece, *data: np.ndarray) -> Found:
        """The table of the tiles that the piece meets, and its part of the excerpt."""
        kept = len(piece.own) - self.plan.ndim
        first = []
        boxes = []
        for axis, (tiles, extents) in enumerate(zip(self.tiles, self.plan.extents, strict=True)):
            index, inside = tiles.within(*piece.positions(kept + axis, extents))
            first.append(index)
            boxes.append(inside.shifted(piece.read[kept + axis][0]))
        table = tabulate(data[0], self.plan, boxes, first)
        return Found([table], excerpts.scraps(self.plan, piece, data[0]))

    def merge(self, *parts: Found) -> Found:
        """Tables add; scraps wait to be laid side by side."""
        tables = [table for part in parts for table in part.tables]
        scraps = [scrap for part in parts for scrap in part.scraps]
        return Found([combine(*tables)] if tables else [], scraps)

    def finish(self, block: Bounds, read: Read[Found], *shared: object) -> np.ndarray:
        """The records of the slices ``block``, from the sums of all their data."""
        counts = tuple(edges.size - 1 for edges in self.edges)

        def state(plan: Plan) -> np.ndarray:
            return read(replace(self, plan=plan)).tables[0].over(counts).state

        @cache
        def excerpt() -> np.ndarray:
            found = read(_Excerpting(self.plan, self.edges, self.records, self.dtype))
            return excerpts.joined(self.plan.excerpt or (), jobs.sizes(block), found.scraps)

        more = [] if self.plan.excerpt is None else [excerpt]
        stages = Stages(self.plan, state)
        return stages.finish(lambda state: self.records(state, jobs.slices(block), *more))


class _Excerpting(Reduction):
    """The excerpt alone."""

    def sum(self, piece: Piece, *data: np.ndarray) -> Found:
        return Found([], excerpts.scraps(self.plan, piece, data[0]))
