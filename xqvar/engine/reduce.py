"""One pass over a whole array: sums per tile, then one record per slice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np

from xqvar.engine.blocks import tabulate
from xqvar.engine.plan import Boxes, Incomplete, Plan
from xqvar.engine.table import Table, combine
from xqvar.engine.threads import cores, map_threads, outermost, split

Finish = Callable[[np.ndarray, tuple[slice, ...]], np.ndarray]
"""From the state of a table, and where its slices lie in the result, to their records."""

_WORTH_A_THREAD = 2**21  # stencil positions
_TABLE = 2**20  # entries of the table of one batch of slices
_SLICES = 2**14


@dataclass(frozen=True)
class Reduction:
    """A plan, the edges of its tiles along each reduced axis, and what becomes of the table."""

    plan: Plan
    edges: tuple[np.ndarray, ...]
    finish: Finish
    dtype: np.dtype

    def tiles(self, plan: Plan) -> tuple[Boxes, ...]:
        """The tiles of the plan, or of one of its stages."""
        return tuple(map(Boxes.tiles, self.edges, plan.extents))

    def state(self, table: Table) -> np.ndarray:
        """The table's state over all tiles, those that no position lies in too."""
        counts = tuple(edges.size - 1 for edges in self.edges)
        shape = table.state.shape[2 : -len(counts)] + counts
        if table.state.shape[2:] != shape:
            part, table = table, Table.empty(table.kinds, shape, [0] * len(counts))
            table.absorb(part)
        return table.state

    def records(self, state: np.ndarray, where: tuple[slice, ...]) -> np.ndarray:
        """The records of the slices ``where``, from the sums of all their data."""
        return self.finish(state, where).reshape(state.shape[2 : 2 + len(where)])


def reduce(
    array: Any, plan: Plan, edges: Sequence[np.ndarray], finish: Finish, dtype: np.dtype
) -> Any:
    """Records of type ``dtype`` over the kept axes: numpy for numpy, lazy for dask."""
    job = Reduction(plan, tuple(edges), finish, dtype)
    return _in_memory(array, job) if isinstance(array, np.ndarray) else _lazily(array, job)


def _sum_range(
    block: np.ndarray, plan: Plan, tiles: Sequence[Boxes], ranges: Sequence[tuple[int, Any, Any]]
) -> Table:
    """Sum a block that starts at ``origin`` over the positions from ``low`` to ``high``."""
    first, boxes = [], []
    for along, (origin, low, high) in zip(tiles, ranges, strict=True):
        index, cut = along.within(low, np.broadcast_to(high, len(plan.stencils)))
        first.append(index)
        boxes.append(cut.shifted(origin))
    return tabulate(block, plan, boxes, first)


def _in_memory(array: Any, job: Reduction) -> np.ndarray:
    plan, kept = job.plan, array.ndim - job.plan.ndim
    shape, order = array.shape[:kept], outermost(array)
    out: Any = np.empty(shape, job.dtype)
    slices = prod(shape)
    threads = min(cores(), 1 + array.size * len(plan.stencils) // _WORTH_A_THREAD)
    entries = slices * len(plan.stencils) * prod(edges.size - 1 for edges in job.edges)
    batches = max(1, -(-entries // _TABLE), -(-slices // _SLICES))
    many = slices >= 16 * threads or batches > 1

    axes = [axis - kept for axis in order if axis >= kept]
    parts = split(array.shape[kept:], 1 if many else threads, axes)

    def sums(block: Any, stage: Plan) -> np.ndarray:
        tiles, reach = job.tiles(stage), stage.extents.max(axis=1)

        def part(own: tuple[slice, ...]) -> Table:
            wide = [slice(s.start, s.stop + r) for s, r in zip(own, reach, strict=True)]
            ranges = [(s.start, s.start, s.stop) for s in own]
            return _sum_range(block[..., *wide], stage, tiles, ranges)

        return job.state(combine(*map_threads(part, parts)))

    def batch(where: tuple[slice, ...]) -> None:
        block, (first, rest) = array[*where, ...], plan.stages
        state = sums(block, first)
        try:
            out[*where, ...] = job.records(state, where)
        except Incomplete:
            out[*where, ...] = job.records(np.hstack([state, sums(block, rest)]), where)

    if slices:
        count = threads * -(-batches // threads) if many else 1
        map_threads(batch, split(shape, count, [axis for axis in order if axis < kept]))
    return out


def _lazily(array: Any, job: Reduction) -> Any:
    """Each chunk sums the positions that lie wholly inside it, and strips sum those on the seams.

    So no chunk is copied into a padded one, or waits in memory for its neighbours.
    """
    from dask.base import tokenize

    from xqvar.engine import halos

    plan, kept = job.plan, array.ndim - job.plan.ndim
    reach = plan.extents.max(axis=1).tolist()
    array = halos.coalesce(array, [0] * kept + [max(r, 1) for r in reach])
    token = tokenize(array.name, job)
    source = halos.Halos(array, f"qvar-strips-{token}")

    # Along each axis a chunk has an inside and a seam, each as (box, (start, stop, is seam)).
    sides = [
        [
            (
                ((a, b), (a, b, False)),
                ((b - r, min(b + r, edges[-1])), (b - r, b, True)) if b < edges[-1] else None,
            )
            for a, b in pairwise(edges)
        ]
        for edges, r in zip(source.edges[kept:], reach, strict=True)
    ]
    crossings = [
        seams
        for seams in product((0, 1), repeat=plan.ndim)
        if (plan.extents[np.array(seams, bool)] > 0).all(axis=0).any()
    ]
    graph: dict[Any, tuple] = {}
    name, sums, merges = (f"qvar-{step}-{token}" for step in ("records", "sums", "merge"))
    sum_chunk = _SumChunk(plan, job.tiles(plan))
    for spans in product(*(enumerate(pairwise(edges)) for edges in source.edges[:kept])):
        bounds, keys = tuple(span for _, span in spans), []
        for chunk in product(*sides):
            for seams in crossings:
                chosen = [side[seam] for side, seam in zip(chunk, seams, strict=True)]
                if None not in chosen:
                    box, ranges = zip(*chosen, strict=True)
                    keys.append((sums, len(graph)))
                    graph[keys[-1]] = (sum_chunk, source.box(bounds + box), halos.Literal(ranges))
        where = halos.Literal((job, tuple(slice(*span) for span in bounds)))
        table = halos.tree(graph, merges, keys, combine)
        graph[name, *(index for index, _ in spans)] = (_records, table, where)
    return halos.as_array(graph, name, array.chunks[:kept], job.dtype, source)


@dataclass(frozen=True)
class _SumChunk:
    plan: Plan
    tiles: tuple[Boxes, ...]

    def __call__(self, block: np.ndarray, spans: Any) -> Table:
        ranges = [
            (start, stop - extent, stop) if seam else (start, start, stop - extent)
            for (start, stop, seam), extent in zip(spans.value, self.plan.extents, strict=True)
        ]
        return _sum_range(block, self.plan, self.tiles, ranges)


def _records(table: Table, argument: Any) -> np.ndarray:
    job, where = argument.value
    return job.records(job.state(table), where)
