"""One pass over a whole array: sums per tile, then one record per slice."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from math import ceil, prod

import numpy as np

from xqvar.engine import excerpts, histograms, jobs
from xqvar.engine.blocks import tabulate
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.plan import MEAN, Boxes, Plan
from xqvar.engine.stages import Stages
from xqvar.engine.table import Table, combine
from xqvar.engine.threads import cores, cut_edges, outermost

Finish = Callable[[np.ndarray, tuple[slice, ...]], np.ndarray]
"""From the state of a table, and where its slices lie in the result, to their records."""
Excerpt = Callable[[np.ndarray], np.ndarray]
"""Gives the excerpt [slice, *box] of some slices, by flat index. Only those are decoded."""
Records = Callable[..., np.ndarray]
"""A ``Finish`` that, if the plan has an excerpt, takes an ``Excerpt`` too."""

_WORTH_A_THREAD = 2**21  # stencil positions: about a millisecond, many times a thread's cost
_TABLE = 2**20  # entries of the table of one batch of slices
_EXCERPTS = 2**22  # values in the excerpts of one batch
_GATHERED = 2**19  # cells of a slice that is smaller than its histograms, at 64 tiles
_SLICES = 2**14  # in a batch, which bounds what the estimator holds
_SLICES_A_THREAD = 16  # from here on, whole slices share out evenly among the threads


def reduce(
    array: Array, plan: Plan, edges: Sequence[np.ndarray], finish: Records, dtype: np.dtype
) -> Array:
    """Records of type ``dtype`` over the kept axes: numpy for numpy, lazy for dask.

    ``edges`` are those of the tiles, along each reduced axis.
    """
    job = Reduction(plan, tuple(edges), finish, dtype)
    if plan.resistant and prod(array.shape[-plan.ndim :]) <= _GATHERED:
        entries = histograms.expected_entries(array.shape, plan, job.counts)
        job.gathered = entries > histograms.BATCH
    return jobs.run(job, array)


@dataclass(frozen=True)
class Found:
    """What some pieces yield. A list is empty if the job did not ask for it."""

    plan: Plan
    tables: list[Table] = field(default_factory=list)
    counted: list[histograms.Histograms] = field(default_factory=list)
    totals: list[np.ndarray] = field(default_factory=list)  # in their place, of whole slices
    scraps: list[excerpts.Scrap] = field(default_factory=list)

    def state(self, counts: tuple[int, ...]) -> np.ndarray:
        """The state of the table over ``counts`` tiles, once all pieces are merged."""
        plain = self.tables[0].over(counts).state if self.tables else None
        if not (self.counted or self.totals):
            assert plain is not None
            return plain
        resisted = self.plan.resisted
        totals = self.totals[0] if self.totals else self.counted[0].totals(self.plan.only(resisted))
        state = Table.empty(self.plan.taps.kinds, totals.shape[2:], ()).state
        state[:MEAN, resisted] = totals
        if plain is not None:
            state[:, ~resisted] = plain
        return state

    def __sizeof__(self) -> int:
        """What dask weighs when it places and spills results."""
        arrays = [table.state for table in self.tables] + [scrap.values for scrap in self.scraps]
        return sum(each.nbytes for each in arrays + self.totals + self.counted)


@dataclass
class Reduction(Job[Found]):
    """A plan, the edges of its tiles along each reduced axis, and what becomes of the table."""

    name = "records"

    plan: Plan
    edges: tuple[np.ndarray, ...]
    records: Records
    dtype: np.dtype
    gathered: bool = False  # whether each slice is brought into one piece, to keep no histograms

    @property
    def halo(self) -> Bounds:
        """A stencil is placed by its low corner, so it reaches only forwards."""
        if self.gathered:
            return tuple((0, int(edges[-1])) for edges in self.edges)
        return tuple((0, reach) for reach in self.plan.reach)

    @cached_property
    def tiles(self) -> tuple[Boxes, ...]:
        """The positions of each tile, along each reduced axis."""
        return tuple(map(Boxes.tiles, self.edges, self.plan.extents))

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of tiles along each reduced axis."""
        return tuple(edges.size - 1 for edges in self.edges)

    def cut(self, array: np.ndarray) -> Edges:
        """Batches of slices if there are many, and else a part of each slice for each thread."""
        kept = array.ndim - self.plan.ndim
        slices = prod(array.shape[:kept])
        stencils = len(self.plan.stencils)
        threads = min(cores(), 1 + array.size * stencils // _WORTH_A_THREAD)
        fullness = max(
            slices * stencils * prod(self.counts) / _TABLE,
            slices / _SLICES,
            slices * prod(jobs.sizes(self.plan.excerpt or ())) / _EXCERPTS,
        )
        batches = min(ceil(fullness), slices)
        order = outermost(array)
        if self.gathered or batches > 1 or slices >= _SLICES_A_THREAD * threads:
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

        found = Found(self.plan, scraps=excerpts.scraps(self.plan, piece, data[0], copy=True))
        resisted = self.plan.resisted
        if resisted.any():
            own = [along.of(resisted) for along in boxes]
            arguments = (data[0], self.plan.only(resisted), own, first, self.counts)
            if self.gathered:
                found.totals.append(histograms.resistant_totals(*arguments))
            else:
                found.counted.append(histograms.histograms(*arguments))
            boxes = [along.of(~resisted) for along in boxes]
        if not resisted.all():
            found.tables.append(tabulate(data[0], self.plan.only(~resisted), boxes, first))
        return found

    def merge(self, *parts: Found) -> Found:
        """Tables and histograms add; scraps wait to be laid side by side."""
        tables = [table for part in parts for table in part.tables]
        counted = [each for part in parts for each in part.counted]
        return Found(
            parts[0].plan,
            [combine(*tables)] if tables else [],
            [histograms.join(*counted)] if counted else [],
            scraps=[scrap for part in parts for scrap in part.scraps],
        )

    def finish(self, block: Bounds, read: Read[Found], *shared: object) -> np.ndarray:
        """The records of the slices ``block``, from the sums of all their data."""

        def state(stage: Plan) -> np.ndarray:
            return read(replace(self, plan=stage)).state(self.counts)

        @cache
        def scraps() -> list[excerpts.Scrap]:
            return read(_Excerpting(self.plan, self.edges, self.records, self.dtype)).scraps

        def excerpt(slices: np.ndarray) -> np.ndarray:
            return excerpts.joined(self.plan, scraps(), slices)

        more = [] if self.plan.excerpt is None else [excerpt]
        stages = Stages(self.plan, state)
        return stages.finish(lambda state: self.records(state, jobs.slices(block), *more))


class _Excerpting(Reduction):
    """The excerpt alone."""

    def sum(self, piece: Piece, *data: np.ndarray) -> Found:
        return Found(self.plan, scraps=excerpts.scraps(self.plan, piece, data[0], copy=False))
