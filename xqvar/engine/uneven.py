"""Running the kernel for uneven data over arrays in memory or dask's chunks.

Values are [*kept, row, column] and positions [coordinate, row, column]; a line has one row.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise, product
from math import ceil, comb, prod

import numpy as np

from xqvar.engine import jobs, uneven_kernel
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.threads import cut_edges
from xqvar.engine.tiles import count_tiles, tile_edges
from xqvar.engine.uneven_stencils import NEIGHBOURS, count_jumps
from xqvar.inputs.decoding import Decoding
from xqvar.jit import kernel

_BATCH = 512  # slices that share one pass over the geometry
_PIECE = 2**21  # values that are decoded at a time, over all the slices of a batch
_FEWEST_NODES = 2**12  # in a piece, to pay for its calls
_MOST_NODES = 2**17  # in a piece of a lattice, to stay in the cache; half as many on a line
_LEAST_SIDES = (128, 256)  # rows and columns of a piece, so that its halo is a small share
# Tiles are larger than on an even grid, since each costs a call of the kernel for every term.
_LINE_TILE = 128
_LATTICE_TILE = 32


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
        if self.shape[0] == 1:
            counts = (1, *count_tiles(self.shape[1:], 1, side=_LINE_TILE))
        else:
            counts = count_tiles(self.shape, 2, side=_LATTICE_TILE)
        return [tile_edges(n, count).tolist() for n, count in zip(self.shape, counts, strict=True)]

    @cached_property
    def halo(self) -> Bounds:
        """What the stencils and their tests for jumps read (before, after) a box."""
        reach = np.max([h[-1] for family in self.families for h in family.offsets()], axis=0)
        return tuple((NEIGHBOURS, int(along) + NEIGHBOURS) for along in reach)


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
    least = np.min([part.least for part in parts], axis=0)
    ties = np.sum([part.ties for part in parts], axis=0)
    return Sums(tables, least, ties)


def _block(plan: Plan, piece: Piece, values: np.ndarray, points: np.ndarray) -> Sums:
    """The sums of the stencils that start in the piece's own box."""
    box = piece.own[-2:]
    values = plan.decoding(values).astype(float, copy=False)
    values = values.reshape(prod(values.shape[:-2]), *values.shape[-2:])
    points = np.array(points, order="C")
    jumps = np.zeros((2, *points.shape[1:]), np.int32)
    count_jumps(points, jumps[1])
    if plan.shape[0] > 1:
        down = np.empty(points.shape[:0:-1], np.int32)
        count_jumps(np.ascontiguousarray(points.transpose(0, 2, 1)), down)
        jumps[0] = down.T
    origin = np.repeat([start for start, _ in piece.read[-2:]], 2)
    tiles, met, parts = _parts(plan, box)
    tables = {}
    for family in plan.families:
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
    least = np.full(len(values), np.inf)
    ties = np.zeros(len(values))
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
        smallest = np.inf
        zeros = 0
        for y in range(box[0], box[1]):
            row = values[s, y, box[2] : box[3] + 2]
            for x in range(row.size - 2):
                size = abs(row[x] - 2 * row[x + 1] + row[x + 2])
                noise = 2 * epsilon * (abs(row[x]) + abs(row[x + 2]))
                zeros += (size <= noise) & (size < np.inf)
                smallest = size if noise < size < smallest else smallest
        least[s] = smallest
        ties[s] = zeros


@dataclass
class _Pass(Job[Sums]):
    name = "smoothness"

    plan: Plan
    records: Callable[..., np.ndarray]
    dtype: np.dtype

    @property
    def halo(self) -> Bounds:
        return self.plan.halo

    def cut(self, array: np.ndarray) -> Edges:
        kept = array.shape[:-2]
        batches = cut_edges(kept, ceil(prod(kept) / _BATCH), range(len(kept)))
        most = _MOST_NODES // 2 if self.plan.shape[0] == 1 else _MOST_NODES
        slices = min(max(prod(kept), 1), _BATCH)
        nodes = min(max(_PIECE // slices, _FEWEST_NODES), most)
        count = prod(self.plan.shape) // nodes
        return batches + cut_edges(self.plan.shape, count, (0, 1), _LEAST_SIDES)

    def sum(self, piece: Piece, *data: np.ndarray) -> Sums:
        return _block(self.plan, piece, *data)

    def merge(self, *parts: Sums) -> Sums:
        return _merge(*parts)

    def finish(self, block: Bounds, read: Read[Sums], *shared: object) -> np.ndarray:
        def reader(family: Family) -> Sums:
            return read(replace(self, plan=replace(self.plan, families=(family,))))

        return self.records(*shared, reader)


def run(
    plan: Plan,
    values: Array,
    points: Array,
    finish: Callable[..., np.ndarray],
    shared: object,
    dtype: np.dtype,
) -> Array:
    """``finish(shared, reader)`` on batches of slices: one record per slice, lazy for dask.

    ``shared`` may be Delayed.
    """
    return jobs.run(_Pass(plan, finish, dtype), values, points, shared=[shared])
