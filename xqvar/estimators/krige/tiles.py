"""The jobs that take kriging over an array, tile by tile.

The tiles depend on the array's shape alone, so chunking does not change a result. Each is read with
a halo, and sees the rest of the array through an *overview*: a thin, even sample of its values.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xqvar.engine.jobs import Bounds, Edges, Job, Piece, Read, boxes, sizes, slices, widen
from xqvar.estimators.krige.window import Settings, Window, krige_window
from xqvar.estimators.models.dataset import unpack
from xqvar.estimators.models.places import Within
from xqvar.flags import Flag
from xqvar.inputs.decoding import Decoding, decoded
from xqvar.results import Field, blank, record_dtype

TILE = {1: 2**18, 2: 640}
HALO = {1: 2**12, 2: 96}
"""Cells along each side, for a series and for a raster. A window takes some 300 MB to solve."""
_OVERVIEW = 2**15
"""Values in the overview of one slice."""
TARGETS_AT_ONCE = 2**19

Cells = tuple[np.ndarray, np.ndarray]
"""A box's values [*reduced], and its positions [axis, *reduced]."""


def tile_edges(shape: tuple[int, ...], ordered: bool) -> list[list[int]]:
    """Where to cut each axis. Only ``ordered`` values, near in the array if near in space, are."""
    tile, halo = TILE[len(shape)], HALO[len(shape)]
    counts = [math.ceil(n / tile) if ordered and n > tile + 2 * halo else 1 for n in shape]
    return [[n * i // k for i in range(k + 1)] for n, k in zip(shape, counts, strict=True)]


def is_whole(edges: Edges) -> bool:
    """Whether there is only one tile."""
    return all(len(along) == 2 for along in edges)


@dataclass
class _Tiled(Job[Cells]):
    """A block for each slice and tile."""

    tiles: Edges
    decoding: Decoding
    within: Within | None  # Without it, the positions are read beside the values.

    @property
    def halo(self) -> Bounds:
        return ((0, 0),) * len(self.tiles)  # Chunks need not be joined: `pieces` reads across them.

    def cut(self, array: np.ndarray) -> Edges:
        return [[0, size] for size in array.shape]

    def sum(self, piece: Piece, *data: np.ndarray) -> Cells:
        box = piece.read[-len(self.tiles) :]
        values = decoded(np.asanyarray(data[0]), self.decoding).reshape(sizes(box))
        return values, self.within(box) if self.within else data[1]

    def _slices(self, edges: Edges) -> list[range]:
        return [range(along[-1] + 1) for along in edges[: -len(self.tiles)]]

    def _window(self, tile: Bounds) -> Bounds:
        width = HALO[len(tile)]
        return widen(tile, ((width, width),) * len(tile), [along[-1] for along in self.tiles])


@dataclass
class Overview(_Tiled):
    """One measurement from each of the equal parts of each tile: [*kept, *parts]."""

    name = "overview"
    axes: int

    def __post_init__(self) -> None:
        reduced = len(self.tiles)
        fields = [("value", float), ("position", float, (self.axes,)), ("cell", int, (reduced,))]
        self.dtype = np.dtype(fields)
        count = math.prod(len(along) - 1 for along in self.tiles)
        self.parts = max(round((_OVERVIEW / count) ** (1 / reduced)), 2)

    def blocks(self, edges: Edges) -> Edges:
        parts = [range(0, self.parts * len(along), self.parts) for along in self.tiles]
        return [*self._slices(edges), *parts]

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> Iterable[Piece]:
        box = block[: -len(self.tiles)] + self._tile(block)
        return [Piece(box, box)]

    def finish(self, block: Bounds, read: Read[Cells], *shared: object) -> np.ndarray:
        values, positions = read(self)
        cells = np.argwhere(np.isfinite(values) & np.isfinite(positions).all(axis=0))
        out = np.zeros((self.parts,) * values.ndim, self.dtype)
        out["value"] = np.nan
        part = np.ravel_multi_index(tuple((cells * self.parts // values.shape).T), out.shape)
        part, first = np.unique(part, return_index=True)
        chosen = tuple(cells[first].T)
        flat = out.reshape(-1)
        flat["value"][part] = values[chosen]
        flat["position"][part] = positions[:, *chosen].T
        flat["cell"][part] = cells[first] + [start for start, _ in self._tile(block)]
        return out

    def _tile(self, block: Bounds) -> Bounds:
        indices = [start // self.parts for start, _ in block[-len(self.tiles) :]]
        return tuple((a[i], a[i + 1]) for a, i in zip(self.tiles, indices, strict=True))


@dataclass
class _Kriging(_Tiled):
    """Shares the models' parameters and flags, [*kept, ...], and the overview or None."""

    fields: list[Field]
    settings: Settings
    kind: str
    cell: tuple[float, ...]

    def __post_init__(self) -> None:
        self.dtype = record_dtype(self.fields)

    def _krige(
        self,
        index: Bounds,
        box: Bounds,
        cells: Cells,
        shared: tuple[object, ...],
        targets: np.ndarray,
        gaps: np.ndarray | None = None,
        on_grid: bool = False,
    ) -> np.ndarray:
        """Records for ``targets``, from the window ``box`` of the slice ``index``."""
        at = tuple(start for start, _ in index)
        parameters, flags, overview = shared
        out = blank(len(targets), self.fields)
        model = unpack(np.asarray(parameters)[at], self.kind, self.cell)
        if model is None:
            out["flags"] = np.asarray(flags)[at] or Flag.TOO_FEW
            return out
        positions = cells[1].reshape(len(cells[1]), -1).T
        values = cells[0].ravel().astype(float)
        values[~(np.isfinite(values) & np.isfinite(positions).all(axis=1))] = np.nan
        outside = values[:0], positions[:0]
        if overview is not None:
            sample = np.asarray(overview)[at].ravel()
            low, high = np.array(box).T
            beyond = ((sample["cell"] < low) | (sample["cell"] >= high)).any(axis=1)
            sample = sample[beyond & ~np.isnan(sample["value"])]
            outside = sample["value"], sample["position"]
        shape = (1, *sizes(box))[-2:] if on_grid else None
        to_cut = self._to_cut(box) if on_grid and overview is not None else None
        window = Window(values, positions, *outside, shape, to_cut)
        krige_window(window, targets, gaps, model, self.settings, out)
        return out

    def _to_cut(self, box: Bounds) -> np.ndarray:
        distance = np.full(sizes(box), np.inf)
        along = np.ix_(*(np.arange(*ends) for ends in box))
        for index, (start, stop), edges in zip(along, box, self.tiles, strict=True):
            if start > 0:
                distance = np.minimum(distance, index - start)
            if stop < edges[-1]:
                distance = np.minimum(distance, stop - 1 - index)
        return distance.ravel()


@dataclass
class Fill(_Kriging):
    """Records on the array's own cells: [*kept, *reduced]."""

    name = "krige"
    even: bool

    def blocks(self, edges: Edges) -> Edges:
        return [*self._slices(edges), *self.tiles]

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> Iterable[Piece]:
        kept = len(block) - len(self.tiles)
        return [Piece(block, block[:kept] + self._window(block[kept:]))]

    def finish(self, block: Bounds, read: Read[Cells], *shared: object) -> np.ndarray:
        kept = len(block) - len(self.tiles)
        box = self._window(block[kept:])
        values, positions = read(self)
        own = slices(
            tuple((a - s, b - s) for (a, b), (s, _) in zip(block[kept:], box, strict=True))
        )
        measured = np.isfinite(values[own])
        out = blank(measured.shape, self.fields)
        for name in ("estimate", "estimate_low", "estimate_high"):
            out[name] = values[own]
        out["estimate_se"] = 0.0
        out["count"] = 1
        gaps = np.arange(values.size).reshape(values.shape)[own][~measured]
        if gaps.size:
            targets = positions.reshape(len(positions), -1)[:, gaps].T
            cells = values, positions
            out[~measured] = self._krige(block[:kept], box, cells, shared, targets, gaps, self.even)
        return out


@dataclass
class Onto(_Kriging):
    """Records at ``targets`` (n, axes), which are sorted by ``owners``, their tiles: [*kept, n]."""

    name = "krige-onto"
    targets: np.ndarray
    owners: np.ndarray

    def blocks(self, edges: Edges) -> Edges:
        changes = [0, *(np.flatnonzero(np.diff(self.owners)) + 1).tolist(), len(self.owners)]
        starts = [i for a, b in pairwise(changes) for i in range(a, b, TARGETS_AT_ONCE)]
        return [*self._slices(edges), [*starts, len(self.owners)]]

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> Iterable[Piece]:
        box = block[:-1] + self._source(block)
        return [Piece(box, box)]

    def finish(self, block: Bounds, read: Read[Cells], *shared: object) -> np.ndarray:
        targets = self.targets[slice(*block[-1])]
        return self._krige(block[:-1], self._source(block), read(self), shared, targets)

    def _source(self, block: Bounds) -> Bounds:
        return self._window(list(boxes(self.tiles))[self.owners[block[-1][0]]])
