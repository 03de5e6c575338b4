"""One pass over a sample, however many zones it has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, prod

import numpy as np

from xqvar.engine import jobs, zone_histograms, zone_table
from xqvar.engine.grid_pass import Finisher, Request, box_means, boxes, row_steps
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.plan import COUNT, Boxes, Plan
from xqvar.engine.sums import Sums
from xqvar.engine.table import Table
from xqvar.engine.threads import cores, cut_edges
from xqvar.engine.zone_kernel import tabulate_zones
from xqvar.engine.zone_table import Batch, ZoneTable
from xqvar.inputs.decoding import Decoding, decoded
from xqvar.inputs.sample import Sample
from xqvar.inputs.zones import Labelling, Zones

_PIECE = 2**22  # cells of an array in memory whose labels are made at a time
_PATCH = 2**17  # cells that stay in the cache while every stencil passes over them
_PATCH_BOXES = 32  # that a patch meets, about; its table has them all for each of its zones
_PATCH_SIDE = 128  # thinner patches would be mostly halo
_WORTH_A_THREAD = 2**17  # cells

Reader = Callable[[Sums], np.ndarray]
"""Gives a record for each slice."""


def sum_zones(
    sample: Sample,
    zones: Zones,
    request: Request,
    readers: Sequence[Reader],
    choice: object,
    dtype: np.dtype,
    all_tiles: bool = False,
) -> Array:
    """Records over [*kept, zone], by the reader of index ``choice``, which may be delayed.

    A zone has the sums, tiles and steps of the sample with all else masked. Its empty tiles are
    left out, unless the reader needs ``all_tiles``.
    """
    edges, groups = boxes(sample, request, sample.shape)
    kept = len(sample.kept)
    steps = row_steps(sample)
    means = [np.asarray(step.mean(axis=tuple(range(kept, step.ndim)))) for step in steps]
    for axis, cuts in enumerate(edges, start=kept):
        steps = [box_means(s, axis, cuts[:-1], cuts[1:]) if s.shape[axis] > 1 else s for s in steps]
    layout = _Layout(edges, groups, tuple(steps), tuple(means), all_tiles)
    plan = replace(request.plan(sample), spare=0)
    job = _Zoning(plan, layout, zones.labelling, zones.count, tuple(readers), dtype)
    beside = () if zones.labels is None else (zones.labels,)
    return jobs.run(job, sample.data, *beside, shared=[choice])


@dataclass(frozen=True)
class _Layout:
    """The sample's boxes, along each reduced axis, and each direction's steps."""

    edges: tuple[np.ndarray, ...]
    groups: tuple[np.ndarray, ...]  # the box at which each tile starts
    steps: tuple[np.ndarray, ...]  # broadcast to [*kept, *boxes]
    mean_steps: tuple[np.ndarray, ...]  # broadcast to [*kept]
    all_tiles: bool

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(cuts.size - 1 for cuts in self.edges)

    @property
    def least_tiles(self) -> int:
        """Of a zone. With a single box, its step would pass for that of the whole."""
        if self.all_tiles:
            return prod(self.counts)
        return 1 + any(map(self._varies, self.steps))

    def finisher(self, read: Reader, plan: Plan, batch: Batch) -> Finisher:
        """For slices [*kept, zone] of this batch."""
        steps = []
        for step in self.steps:
            outer = step.shape[: -len(self.edges)]
            if self._varies(step):
                by_box = np.broadcast_to(step, outer + self.counts).reshape(*outer, -1)
                steps.append(by_box[..., batch.boxes])
            else:
                steps.append(step.reshape(*outer, 1, 1, 1))
        _, tiles, bands = batch.boxes.shape
        groups = (np.arange(tiles + 1), np.array([0, bands]))
        means = tuple(mean[..., None] for mean in self.mean_steps)
        return Finisher(read, plan.stencils, groups, tuple(steps), means)

    def _varies(self, step: np.ndarray) -> bool:
        return prod(step.shape[-len(self.edges) :]) > 1


@dataclass
class _Zoning(Job[ZoneTable]):
    """A block is some slices with all their zones."""

    name = "zones"

    plan: Plan
    layout: _Layout
    labelling: Labelling
    zones: int
    readers: tuple[Reader, ...]
    dtype: np.dtype

    @property
    def halo(self) -> Bounds:
        return tuple((0, reach) for reach in self.plan.reach)

    @cached_property
    def tiles(self) -> tuple[Boxes, ...]:
        return tuple(map(Boxes.tiles, self.layout.edges, self.plan.extents))

    def cut(self, array: np.ndarray) -> Edges:
        threads = cores() if array.size > _WORTH_A_THREAD else 1
        count = threads * ceil(array.size / (_PIECE * threads))
        return cut_edges(array.shape, count, range(array.ndim))

    def blocks(self, edges: Edges) -> Edges:
        return [*edges[: len(edges) - self.plan.ndim], [0, self.zones]]

    def sum(self, piece: Piece, *data: np.ndarray) -> ZoneTable:
        ndim = self.plan.ndim
        read = piece.read[-ndim:]
        slices = prod(data[0].shape[:-ndim])
        nothing = Table.empty(self.plan.taps.kinds, (slices, 0), ()).state
        tables = [ZoneTable(np.empty(0, np.int64), nothing)]
        kept = [slice(None)] * (data[0].ndim - ndim)
        patches = self._patches(piece.own[-ndim:])
        for labels in self.labelling.layers(read, *data[1:]):
            for own in patches:
                patch = Piece(own, jobs.widen(own, self.halo, [stop for _, stop in read]))
                index = [
                    slice(start - origin, stop - origin)
                    for (start, stop), (origin, _) in zip(patch.read, read, strict=True)
                ]
                tables += self._sum_patch(patch, data[0][*kept, *index], labels[*index])
        return self.merge(*tables)

    def merge(self, *parts: ZoneTable) -> ZoneTable:
        return zone_table.combine(parts, self.plan.taps.kinds)

    def finish(self, block: Bounds, read: Read[ZoneTable], *shared: object) -> np.ndarray:
        reader = self.readers[np.asarray(shared[0]).item()]
        layout = self.layout
        records = np.zeros(jobs.sizes(block), self.dtype)
        kept = records.shape[:-1]
        kinds = self.plan.taps.kinds
        table = read(self)
        if self.plan.resistant:
            table = zone_histograms.resisted(table, self.plan, prod(layout.counts))
        for batch in zone_table.batches(
            table, kinds, self.zones, layout.groups, layout.least_tiles
        ):
            state = batch.state.reshape(*batch.state.shape[:2], *kept, *batch.boxes.shape)
            where = (*jobs.slices(block[:-1]), slice(0, batch.zones.size))
            found = layout.finisher(reader, self.plan, batch)(state, where)
            records[..., batch.zones] = found.reshape(*kept, batch.zones.size)
        return records

    def _patches(self, own: Bounds) -> list[Bounds]:
        sizes = jobs.sizes(own)
        share = prod(sizes) / prod(int(cuts[-1]) for cuts in self.layout.edges)
        count = max(prod(sizes) / _PATCH, share * prod(self.layout.counts) / _PATCH_BOXES)
        least = [_PATCH_SIDE if reach else 1 for reach in self.plan.reach]
        edges = cut_edges(sizes, ceil(count), range(len(sizes)), least)
        return list(
            jobs.boxes([np.add(e, a).tolist() for e, (a, _) in zip(edges, own, strict=True)])
        )

    def _sum_patch(self, patch: Piece, data: np.ndarray, labels: np.ndarray) -> list[ZoneTable]:
        """The table of the positions ``patch.own``, if any lies in a zone."""
        zones, numbered = self.labelling.renumber(labels)
        firsts = []
        inside = []
        for axis, (tiles, extents) in enumerate(zip(self.tiles, self.plan.extents, strict=True)):
            first, met = tiles.within(*patch.positions(axis, extents))
            firsts.append(first + np.arange(met.low.shape[1]))
            inside.append(met.shifted(patch.read[axis][0]))
        if not zones.size or not all(met.size for met in firsts):
            return []
        values = decoded(data, self.plan.decoding).reshape(-1, *labels.shape)
        plan = self._decoded_plan
        keys = np.ravel_multi_index(np.ix_(zones, *firsts), (self.zones, *self.layout.counts))
        if plan.resistant:
            return zone_histograms.binned(values, numbered, keys, plan, inside)
        state = tabulate_zones(values, numbered, zones.size, plan, inside)
        state = state.reshape(*state.shape[:3], -1)
        filled = np.flatnonzero(state[COUNT].any(axis=(0, 1)))
        return [ZoneTable(keys.ravel()[filled], state.take(filled, axis=3))]

    @cached_property
    def _decoded_plan(self) -> Plan:
        return replace(self.plan, decoding=Decoding())
