"""The pass over a grid, in memory or on dask."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from math import ceil, prod
from typing import cast

import numpy as np

from xqvar.engine import jobs
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.pairs import direct, fourier
from xqvar.engine.pairs.classes import HISTOGRAM, SQUARES, TABLE
from xqvar.engine.pairs.lags import Globe, Grid, Triple
from xqvar.engine.threads import cores, cut_edges
from xqvar.inputs.decoding import Decoding, decoded

_TOLERANCE = 1e-9  # a bin whose sum rounding may have moved by more is summed pair by pair
_WORTH_A_THREAD = 2**17  # cells
_BATCH = 2**20  # cells of small slices that are transformed together
_CHUNK_OVER_REACH = 3  # shorter chunks are joined, or seams would be most of the work


@dataclass
class GridPairs(Job[np.ndarray]):
    """The sums over all pairs of ``array[*kept, *pooled, layer, row, column]``.

    There is one grid, or one for each index along the kept or pooled axis ``varying``.
    """

    name = "pairs"

    grids: tuple[Grid, ...]
    varying: int | None
    pooled: int
    decoding: Decoding
    columns: int
    records: Callable[[np.ndarray], np.ndarray]  # from a table
    dtype: np.dtype

    def run(self, array: Array) -> Array:
        """One record for each slice: numpy for numpy, and lazy for dask."""
        if not isinstance(array, np.ndarray):
            from xqvar.engine.graphs import coalesce

            least = [_CHUNK_OVER_REACH * reach for reach in self.reach]
            array = coalesce(array, [0] * (array.ndim - 3) + least)
            kept = array.ndim - 3 - self.pooled
            if prod(array.chunksize[:kept]) > self._room:
                side = int(self._room ** (1 / kept))
                array = array.rechunk({a: min(side, array.chunksize[a]) for a in range(kept)})
        return jobs.run(self, array)

    @property
    def reach(self) -> Triple:
        """The largest offset along each axis of the grid."""
        layers, rows, columns = map(max, zip(*(grid.reach for grid in self.grids), strict=True))
        return layers, rows, columns

    @property
    def _room(self) -> int:
        """How many slices' tables are held at a time."""
        return max(TABLE // max(prod(self.grids[0].table_shape) * self.columns, 1), 1)

    @property
    def halo(self) -> Bounds:
        """A pair is placed by the low corner of its box, so it reaches only forwards."""
        return tuple((0, reach) for reach in (0,) * self.pooled + self.reach)

    def cut(self, array: np.ndarray) -> Edges:
        """Batches of small slices, and tiles of large ones."""
        leading = array.ndim - 3
        shape = self.grids[0].shape
        threads = min(cores(), ceil(array.size / _WORTH_A_THREAD))
        slices = prod(array.shape[: leading - self.pooled])
        batches = max(ceil(array.size / _BATCH), ceil(slices / self._room), threads)
        edges = cut_edges(array.shape[:leading], batches, range(leading))
        sides = fourier.tile_sides(shape, self.reach)
        if isinstance(self.grids[0], Globe) and prod(array.shape[:leading]) < threads:
            sides[1:] = min(sides[1], ceil(shape[1] / threads)), shape[2]
        return edges + [[*range(0, n, side), n] for n, side in zip(shape, sides, strict=True)]

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> Iterable[Piece]:
        """With a halo, each chunk of dask's would wait in memory for its neighbours."""
        if lazy:
            return jobs.seamed(block, edges, np.array(self.halo)[:, 1:])
        return jobs.padded(block, edges, self.halo)

    def sum(self, piece: Piece, *data: np.ndarray) -> np.ndarray:
        """The table [slice, sector, bin, column] of the pairs that the piece owns."""
        values = decoded(data[0], self.decoding)
        kept = values.ndim - 3 - self.pooled
        slices = prod(values.shape[:kept])
        each = prod(values.shape[kept:-3])
        values = values.reshape(-1, *values.shape[-3:])
        grids = np.zeros(len(values), int)
        if self.varying is not None:
            grids = np.indices(data[0].shape[:-3])[self.varying].ravel()
            grids += piece.own[self.varying][0]

        shape = (*self.grids[0].table_shape, self.columns)
        table = np.zeros((slices, *shape))
        batch = max(min(_BATCH // prod(values.shape[1:]), self._room), 1)
        for grid in np.unique(grids):
            chosen = np.flatnonzero(grids == grid)
            for start in range(0, chosen.size, batch):
                some = chosen[start : start + batch]
                part = values[some] if some.size > 1 else values[some[0], None]
                np.add.at(table, some // each, self._owned(part, piece, self.grids[grid]))
        return table

    def _owned(self, values: np.ndarray, piece: Piece, grid: Grid) -> np.ndarray:
        """The pairs that cross a seam are those of its strip, less those of each half."""
        leading = len(piece.own) - 3
        spans = []
        for axis in range(leading, leading + 3):
            start, stop = piece.read[axis]
            end = piece.own[axis][1]
            if axis in piece.seams:
                spans.append([(start, stop, stop, 1), (start, end, end, -1), (end, stop, stop, -1)])
            else:
                spans.append([(start, end, stop, 1)])
        tables = []
        for box in product(*spans):
            starts, ends, stops, signs = np.array(box).T
            corner = [start for start, _ in piece.read[leading:]]
            part = values[:, *map(slice, starts - corner, stops - corner)]
            origin, own = (cast(Triple, tuple(each.tolist())) for each in (starts, ends - starts))
            tables.append(signs.prod() * self._table(part, own, origin, grid))
        return self.merge(*tables)

    def _table(self, values: np.ndarray, own: Triple, origin: Triple, grid: Grid) -> np.ndarray:
        if self.columns > HISTOGRAM:
            return direct.histogram_sums(values, own, origin, grid, self.columns)
        if isinstance(grid, Globe):
            table, errors = fourier.globe_sums(values, own, origin[1], grid)
        else:
            table, errors = fourier.flat_sums(values, own, grid)
        doubtful = ~(errors <= _TOLERANCE * table[..., SQUARES])
        for index in np.flatnonzero(doubtful.any(axis=(1, 2))):
            wanted = doubtful[index]
            exact = direct.exact_sums(values[index, None], own, origin, grid, wanted)
            table[index, wanted] = exact[0, wanted]
        return table

    def merge(self, *parts: np.ndarray) -> np.ndarray:
        """Tables add."""
        return sum(parts[1:], parts[0])

    def finish(self, block: Bounds, read: Read[np.ndarray], *shared: object) -> np.ndarray:
        """The records of the slices ``block``."""
        return self.records(read(self))
