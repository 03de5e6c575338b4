"""The dask graph of a job: a task for each piece, a tree of merges, a task for each block."""

from collections.abc import Sequence
from itertools import product
from math import prod

import dask.array
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from xqvar.engine.halos import Halos, Literal, Tasks
from xqvar.engine.jobs import Array, Bounds, Job, Part, Piece, boxes, boxes_read, sizes
from xqvar.engine.tokens import token

_FAN_IN = 16  # sums that one task merges: few tasks, yet few results held at once
_ROOMY = 2**24  # cells to which joined chunks may grow: dask's own 128 MiB, in float64


def build(job: Job[Part], arrays: Sequence[Array], shared: Sequence[object]) -> dask.array.Array:
    """The lazy result of ``jobs.run``."""
    sources = _chunked_alike(arrays, job.halo)
    delayed = [value for value in shared if isinstance(value, Delayed)]
    arguments = [value.key if isinstance(value, Delayed) else Literal(value) for value in shared]
    suffix = token(job, [source.name for source in sources], arguments)
    name = f"qvar-{job.name}-{suffix}"
    halos = [Halos(source, f"qvar-strips-{i}-{suffix}") for i, source in enumerate(sources)]
    shapes = [source.shape for source in sources]
    edges = halos[0].edges
    blocks = job.blocks(edges)

    tasks: Tasks = {}
    held = Literal(job)
    indices = product(*(range(len(along) - 1) for along in blocks))
    for index, block in zip(indices, boxes(blocks), strict=True):
        sums = [
            (_sum, held, Literal(piece), *map(Halos.box, halos, boxes_read(job, piece, shapes)))
            for piece in job.pieces(block, edges, lazy=True)
        ]
        total = _merged(tasks, f"qvar-sums-{suffix}", held, sums)
        tasks[name, *index] = (_finish, held, Literal(block), total, *arguments)
    for halo in halos:
        tasks.update(halo.tasks())

    needed: list = [*sources, *delayed]
    graph = HighLevelGraph.from_collections(name, tasks, needed)
    chunks = tuple(tuple(np.diff(along).tolist()) for along in blocks)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), job.dtype))


def _merged(tasks: Tasks, name: str, job: Literal[Job[Part]], parts: list[tuple]) -> tuple:
    """A task that merges the results of ``parts``, neighbours first. Adds those that it needs."""
    while len(parts) > 1:
        keys = [(name, len(tasks) + i) for i in range(len(parts))]
        tasks.update(zip(keys, parts, strict=True))
        parts = [(_merge, job, *keys[i : i + _FAN_IN]) for i in range(0, len(keys), _FAN_IN)]
    return parts[0]


def _sum(job: Literal[Job[Part]], piece: Literal[Piece], *data: np.ndarray) -> Part:
    return job.value.sum(piece.value, *data)


def _merge(job: Literal[Job[Part]], *parts: Part) -> Part:
    return job.value.merge(*parts) if len(parts) > 1 else parts[0]


def _finish(
    job: Literal[Job[Part]], block: Literal[Bounds], total: Part, *shared: object
) -> np.ndarray:
    values = [value.value if isinstance(value, Literal) else value for value in shared]
    return job.value.finish(block.value, lambda _: total, *values).reshape(sizes(block.value))


def _chunked_alike(arrays: Sequence[Array], halo: Bounds) -> list[dask.array.Array]:
    """The arrays with the same chunks along the reduced axes, none shorter than its halo."""
    reduced = len(halo)
    lazy = next((array for array in arrays if not isinstance(array, np.ndarray)), None)
    first = arrays[0]
    if isinstance(first, np.ndarray):
        along = ("auto",) * reduced if lazy is None else lazy.chunks[-reduced:]
        first = dask.array.from_array(first, ("auto",) * (first.ndim - reduced) + along)
    least = [0] * (first.ndim - reduced) + [max(*sides, 1) for sides in halo]
    first = coalesce(first, least)

    alike = [first]
    for array in arrays[1:]:
        chunks = (-1,) * (array.ndim - reduced) + first.chunks[-reduced:]
        if isinstance(array, np.ndarray):
            alike.append(dask.array.from_array(array, chunks))
        else:
            alike.append(array.rechunk(chunks))
    return alike


def coalesce(array: dask.array.Array, least: Sequence[int]) -> dask.array.Array:
    """Join neighbouring chunks until each is ``least`` long; a halo then meets one neighbour.

    Axes that need no halo are cut finer to pay for it.
    """
    chunks: dict[int, tuple[int, ...]] = {}
    for axis, (lengths, need) in enumerate(zip(array.chunks, least, strict=True)):
        joined = [0]
        for length in lengths:
            if joined[-1] >= max(need, 1) and length:
                joined.append(0)
            joined[-1] += length
        if tuple(joined) != lengths:
            chunks[axis] = tuple(joined)
    if not chunks:
        return array
    largest = prod(max(chunks.get(axis, lengths)) for axis, lengths in enumerate(array.chunks))
    if largest <= max(_ROOMY, 2 * prod(array.chunksize)):
        return array.rechunk(chunks)
    return array.rechunk(chunks | {axis: "auto" for axis, need in enumerate(least) if not need})
