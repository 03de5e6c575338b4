"""Running the kernel for uneven data over arrays in memory or dask's chunks.

Values are [*kept, row, column] and positions [coordinate, row, column]; a line has one row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise, product
from math import comb, prod
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize

from xqvar.engine import halos, uneven_kernel
from xqvar.engine.halos import Bounds
from xqvar.engine.threads import map_threads, split
from xqvar.engine.uneven_stencils import NEIGHBOURS, count_jumps
from xqvar.inputs.decoding import Decoding
from xqvar.jit import kernel

_BATCH = 512  # slices that share one pass over the geometry


@dataclass(frozen=True)
class Family:
    """One kind of stencil at several dilations. A term is a direction and a dilation."""

    order: int
    dilations: tuple[int, ...]
    directions: tuple[tuple[int, int], ...]  # steps in (row, column); (1, 1) is the cell stencil
    published: bool = False  # Loh's plain sums, in place of terms over their expectations
    component: int = 0  # of Loh's cell stencil

    @property
    def cell(self) -> bool:
        """Whether the taps are a cell's corners."""
        return self.directions == ((1, 1),)

    @property
    def density(self) -> int:
        """Trial values of H per unit."""
        return 8 if self.published else 4

    @property
    def trials(self) -> np.ndarray:
        """The values of H at which sums are taken: 0, then never a whole number."""
        return np.append(0, (np.arange(self.order * self.density) + 0.5) / self.density)

    @property
    def loudest(self) -> float:
        """The greatest sum of squared coefficients allowed; see ``screen``."""
        return comb(2 * self.order, self.order) * (1e12 if self.published else 1e4)

    def offsets(self) -> list[np.ndarray]:
        """[tap, axis] for each term."""
        corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
        return [
            dilation * (corners if self.cell else np.outer(np.arange(self.order + 1), direction))
            for direction in self.directions
            for dilation in self.dilations
        ]


@dataclass(frozen=True)
class Plan:
    """All that a block needs to know. Tiles depend on the shape alone, never on the chunks."""

    shape: tuple[int, int]
    families: tuple[Family, ...]
    spherical: bool
    decoding: Decoding
    epsilon: float

    def tiles(self) -> list[list[int]]:
        """The tiles' edges along each axis."""
        least, most = (128, 64) if self.shape[0] == 1 else (32, 8)
        counts = [min(max(n // least, 1), most) for n in self.shape]
        return [[n * i // k for i in range(k + 1)] for n, k in zip(self.shape, counts, strict=True)]

    def widen(self, box: Bounds) -> Bounds:
        """A box with the halo that its stencils and their tests for jumps read."""
        reach = np.max([h[-1] for family in self.families for h in family.offsets()], axis=0)
        return tuple(
            (max(start - NEIGHBOURS, 0), min(stop + int(r) + NEIGHBOURS, n))
            for (start, stop), r, n in zip(box, reach, self.shape, strict=True)
        )


@dataclass(frozen=True)
class Sums:
    """What the pass yields for some slices."""

    tables: dict[Family, np.ndarray]  # [slice, tile, term, column of ``uneven_kernel``]
    least: np.ndarray  # [slice]: the smallest plain second difference that is not zero
    ties: np.ndarray  # [slice]: how many are zero


Reader = Callable[[Family], Sums]
"""Gives sums that include a family. In memory, only the families asked for are computed."""


def _merge(*parts: Sums) -> Sums:
    tables = {f: reduce(np.add, (part.tables[f] for part in parts)) for f in parts[0].tables}
    least, ties = np.min([p.least for p in parts], axis=0), np.sum([p.ties for p in parts], axis=0)
    return Sums(tables, least, ties)


def _block(
    plan: Plan, families: Sequence[Family], box: Bounds, values: np.ndarray, points: np.ndarray
) -> Sums:
    """The sums of the stencils that start in ``box``, from the arrays on the widened box."""
    values = plan.decoding(values).astype(float, copy=False)
    values = values.reshape(prod(values.shape[:-2]), *values.shape[-2:])
    points = np.array(points, order="C")
    jumps = np.zeros((2, *points.shape[1:]), np.int32)
    count_jumps(points, jumps[1])
    if plan.shape[0] > 1:
        down = np.empty(points.shape[:0:-1], np.int32)
        count_jumps(np.ascontiguousarray(points.transpose(0, 2, 1)), down)
        jumps[0] = down.T
    origin = np.repeat([start for start, _ in plan.widen(box)], 2)
    tiles, met, parts = _parts(plan, box)
    tables = {}
    for family in families:
        hurst = family.trials[1:]
        factors = -2 / np.prod(1 - hurst[:, None] / np.arange(1, family.order), axis=1)
        component = family.component if family.cell else -1
        rules = component, family.published, plan.spherical, family.loudest, family.density, factors
        terms = family.offsets()
        table = np.zeros((tiles, len(terms), len(values), uneven_kernel.TRIALS + hurst.size + 1))
        for term, offsets in enumerate(terms):
            # Stencils that would pass the array's end do not start.
            starts = np.minimum(parts, np.repeat(plan.shape - offsets[-1], 2)) - origin
            for tile, part in zip(met, starts, strict=True):
                uneven_kernel.accumulate(
                    values, points, jumps, offsets, part, *rules, table[tile, term]
                )
        tables[family] = np.moveaxis(table, 2, 0)
    least, ties = np.full(len(values), np.inf), np.zeros(len(values))
    _steps(values, np.ravel(box) - origin, plan.epsilon, least, ties)
    return Sums(tables, least, ties)


def _parts(plan: Plan, box: Bounds) -> tuple[int, list[int], np.ndarray]:
    """The number of tiles, those that meet the box, and the (top, bottom, left, right) of each."""
    rows, columns = (
        [(max(a, start), min(b, stop)) for a, b in pairwise(edges)]
        for edges, (start, stop) in zip(plan.tiles(), box, strict=True)
    )
    parts = np.array([(*row, *column) for row, column in product(rows, columns)])
    met = np.flatnonzero((parts[:, ::2] < parts[:, 1::2]).all(axis=1))
    return len(parts), met.tolist(), parts[met]


@kernel
def _steps(
    values: np.ndarray, box: np.ndarray, epsilon: float, least: np.ndarray, ties: np.ndarray
) -> None:
    for s in range(values.shape[0]):
        smallest, zeros = np.inf, 0
        for y in range(box[0], box[1]):
            row = values[s, y, box[2] : box[3] + 2]
            for x in range(row.size - 2):
                size = abs(row[x] - 2 * row[x + 1] + row[x + 2])
                noise = 2 * epsilon * (abs(row[x]) + abs(row[x + 2]))
                zeros += (size <= noise) & (size < np.inf)
                smallest = size if noise < size < smallest else smallest
        least[s], ties[s] = smallest, zeros


def _cut(array: np.ndarray, box: Bounds) -> np.ndarray:
    return array[..., slice(*box[0]), slice(*box[1])]


def run_in_memory(
    plan: Plan, values: np.ndarray, points: np.ndarray, finish: Callable[[Reader], np.ndarray]
) -> np.ndarray:
    """``finish`` on batches of slices, on every core; one record per slice."""
    kept = values.shape[:-2]

    def batch(part: np.ndarray) -> np.ndarray:
        area = min(max(2**21 // max(len(part), 1), 2**12), 2**16 if plan.shape[0] == 1 else 2**17)
        pieces = split(plan.shape, max(prod(plan.shape) // area, 1), (0, 1), (128, 256))
        boxes = [tuple((cut.start, cut.stop) for cut in piece) for piece in pieces]

        def read(family: Family) -> Sums:
            def one(box: Bounds) -> Sums:
                wide = plan.widen(box)
                return _block(plan, [family], box, _cut(part, wide), _cut(points, wide))

            total = None
            for first in range(0, len(boxes), 32):
                found = map_threads(one, boxes[first : first + 32])
                total = _merge(*found) if total is None else _merge(total, *found)
            assert total is not None
            return total

        return finish(read)

    flat = values.reshape(prod(kept), *plan.shape)
    batches = [flat[first : first + _BATCH] for first in range(0, max(len(flat), 1), _BATCH)]
    records = map_threads(batch, batches)
    return np.concatenate(records, dtype=records[0].dtype).reshape(kept)


def run_lazily(
    plan: Plan,
    values: dask.array.Array,
    points: Any,
    finish: Callable[..., np.ndarray],
    shared: Any,
    dtype: np.dtype,
) -> dask.array.Array:
    """The same as a graph that reads each chunk once. ``finish`` also gets Delayed ``shared``."""
    kept = values.ndim - 2
    halo = [stop for _, stop in plan.widen(((0, 0), (0, 0)))]
    values = halos.coalesce(values, [0] * kept + halo)
    points = dask.array.asarray(points).rechunk((-1, *values.chunks[kept:]))
    name = "smoothness-" + tokenize(plan, values, points, shared)
    data, places = halos.Halos(values, name + "-values"), halos.Halos(points, name + "-points")
    spans = [list(pairwise(edges)) for edges in data.edges]
    graph: dict[Any, tuple] = {}
    for index in product(*(range(len(along)) for along in spans[:kept])):
        slices = tuple(spans[axis][i] for axis, i in enumerate(index))
        keys = []
        for box in product(*spans[kept:]):
            wide = plan.widen(box)
            keys.append((name + "-sums", len(graph)))
            graph[keys[-1]] = (
                partial(_block, plan, plan.families, box),
                data.box(slices + wide),
                places.box(((0, points.shape[0]), *wide)),
            )
        total = halos.tree(graph, name + "-merge", keys, _merge)
        shape = tuple(stop - start for start, stop in slices)
        graph[(name, *index)] = (partial(_finish, finish, shape), shared.key, total)
    return halos.as_array(graph, name, values.chunks[:kept], dtype, data, places, needs=[shared])


def _finish(finish: Callable, shape: tuple[int, ...], shared: Any, sums: Sums) -> np.ndarray:
    return finish(shared, lambda _: sums).reshape(shape)
