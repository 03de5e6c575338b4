"""Dask graphs over boxes of an array that reach across its chunks."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from math import prod
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

_FAN_IN = 16

Bounds = tuple[tuple[int, int], ...]


@dataclass(frozen=True, slots=True)
class Literal:
    """An argument of a task that dask is not to search for keys."""

    value: Any


class Halos:
    """Builds tasks whose argument is any box of ``array``.

    Each chunk is read once. One task copies out all the strips that boxes need of it, so the chunk
    itself is released at once and only the strips wait for the neighbours.
    """

    def __init__(self, array: dask.array.Array, name: str) -> None:
        self.array, self.name = array, name
        self.edges = [[0, *accumulate(sizes)] for sizes in array.chunks]
        self._strips: dict[tuple[int, ...], set[Bounds]] = {}
        self._parts: list[dict[tuple[int, int], Any]] = [{} for _ in array.chunks]

    def box(self, bounds: Bounds) -> tuple:
        """A task argument that evaluates to the array between (start, stop) on each axis."""
        indices, cuts, whole = zip(*map(self._along, range(len(bounds)), bounds), strict=True)
        keys = []
        wanted: list[Bounds | None] = []
        for index, cut, entire in zip(
            product(*indices), product(*cuts), product(*whole), strict=True
        ):
            if all(entire):
                keys.append((self.array.name, *index))
                wanted.append(None)
            else:
                self._strips.setdefault(index, set()).add(cut)
                keys.append((self.name, *index))
                wanted.append(cut)
        if wanted == [None]:
            return keys[0]
        return (_assemble, Literal((tuple(map(len, indices)), wanted)), *keys)

    def tasks(self) -> dict[Any, tuple]:
        """The tasks that the boxes handed out so far depend on."""
        return {
            (self.name, *index): (_cut, (self.array.name, *index), Literal(cuts))
            for index, cuts in self._strips.items()
        }

    def _along(self, axis: int, bound: tuple[int, int]) -> tuple:
        """The chunks that a range meets, its part of each, and whether that is all of it."""
        known = self._parts[axis]
        if bound not in known:
            edges, (start, stop) = self.edges[axis], bound
            first = min(bisect_right(edges, start), len(edges) - 1) - 1
            met = range(first, max(bisect_left(edges, stop), first + 1))
            cuts = [(max(start - edges[i], 0), min(stop, edges[i + 1]) - edges[i]) for i in met]
            whole = [cut == (0, edges[i + 1] - edges[i]) for i, cut in zip(met, cuts, strict=True)]
            known[bound] = met, cuts, whole
        return known[bound]


def _cut(chunk: np.ndarray, cuts: Literal) -> dict[Bounds, np.ndarray]:
    return {cut: chunk[tuple(slice(*c) for c in cut)].copy(order="K") for cut in cuts.value}


def _assemble(layout: Literal, *sources: Any) -> np.ndarray:
    grid, wanted = layout.value
    parts = [s if cut is None else s[cut] for s, cut in zip(sources, wanted, strict=True)]
    join: Any = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
    for axis, n in reversed(list(enumerate(grid))):
        if n > 1:
            parts = [join(parts[i : i + n], axis=axis) for i in range(0, len(parts), n)]
    return parts[0]


def tree(graph: dict[Any, tuple], name: str, keys: Sequence[Any], merge: Callable) -> Any:
    """Add tasks that ``merge`` the results ``keys``, neighbours first, and return the last key."""
    while len(keys) > 1:
        groups = [keys[i : i + _FAN_IN] for i in range(0, len(keys), _FAN_IN)]
        keys = [(name, len(graph) + i) for i in range(len(groups))]
        graph.update({key: (merge, *group) for key, group in zip(keys, groups, strict=True)})
    return keys[0]


def coalesce(array: dask.array.Array, least: Sequence[int]) -> dask.array.Array:
    """Join neighbouring chunks until each is ``least`` long; a halo then meets one neighbour.

    Axes that need no halo are cut finer to pay for it.
    """
    chunks: dict[int, Any] = {}
    for axis, (sizes, need) in enumerate(zip(array.chunks, least, strict=True)):
        joined = [0]
        for size in sizes:
            if joined[-1] >= max(need, 1) and size:
                joined.append(0)
            joined[-1] += size
        if tuple(joined) != sizes:
            chunks[axis] = tuple(joined)
    if not chunks:
        return array
    largest = prod(max(chunks.get(axis, sizes)) for axis, sizes in enumerate(array.chunks))
    if largest > max(2**24, 2 * prod(array.chunksize)):
        chunks |= {axis: "auto" for axis, need in enumerate(least) if not need}
    return array.rechunk(chunks)


def as_array(
    graph: dict[Any, tuple],
    name: str,
    chunks: Sequence[Sequence[int]],
    dtype: np.dtype,
    *halos: Halos,
    needs: Sequence[Any] = (),
) -> dask.array.Array:
    """The dask array whose blocks are the tasks ``(name, i, j, ...)`` of ``graph``.

    ``needs`` are the dask collections that the tasks read beside the ``halos``.
    """
    for halo in halos:
        graph.update(halo.tasks())
    sources: list[Any] = [*(halo.array for halo in halos), *needs]
    layers = HighLevelGraph.from_collections(name, graph, sources)
    meta = np.empty((0,) * len(chunks), dtype)
    return dask.array.Array(layers, name, tuple(map(tuple, chunks)), meta=meta)
