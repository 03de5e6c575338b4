"""Sums over moving windows, at a cost per cell that does not grow with the window."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from math import ceil, prod

import numpy as np

from xqvar.engine import jobs
from xqvar.engine.blocks import tabulate
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.plan import Boxes, Plan
from xqvar.engine.reduce import Finish
from xqvar.engine.stages import Stages
from xqvar.engine.table import regroup
from xqvar.engine.threads import cores, cut_edges, split

_BATCH = 2**14  # boxes that are finished at a time
_PIECE = 2**17  # boxes that are summed at a time
_CHUNK = 2**18  # windows in a block of the result
_WORTH_A_THREAD = 2**18  # cells


@dataclass(frozen=True)
class Windows:
    """Along one axis: a window every ``step`` samples, cut into tiles at ``edges``."""

    step: int
    edges: np.ndarray

    @property
    def size(self) -> int:
        """Samples in a window."""
        return int(self.edges[-1])

    @property
    def tiles(self) -> int:
        """Tiles in a window."""
        return self.edges.size - 1

    @property
    def fewest(self) -> int:
        """Windows in a piece, so that two pieces both sum at most a third of its cells."""
        return 2 * (self.size // self.step) or 1

    def count(self, length: int) -> int:
        """How many windows fit."""
        return (length - self.size) // self.step + 1

    def span(self, windows: slice) -> tuple[int, int]:
        """The samples that these windows cover."""
        return windows.start * self.step, (windows.stop - 1) * self.step + self.size

    def layout(self, length: int, extent: np.ndarray) -> tuple[Boxes, Boxes | None]:
        """Disjoint boxes to sum and, if windows overlap, the ranges of them in each window's tiles.

        The tiles come window by window if there is no overlap, and otherwise tile by tile.
        """
        starts = self.step * np.arange(self.count(length))
        tiles = Boxes.tiles(self.edges, extent)
        ends = (tiles.low, tiles.high)
        if self.step >= self.size or starts.size == 1:
            return Boxes(*((e[:, None] + starts[:, None]).reshape(len(e), -1) for e in ends)), None
        low, high = ((e[:, :, None] + starts).reshape(len(e), -1) for e in ends)
        if 2 * low.shape[1] >= length:
            cuts = np.minimum(np.arange(length + 1), np.maximum(length - extent, 0)[:, None])
            return Boxes(cuts[:, :-1], cuts[:, 1:]), Boxes(low, high)
        cuts = np.sort(np.concatenate([low, high], axis=1))
        ranges = (np.array(list(map(np.searchsorted, cuts, e))) for e in (low, high))
        return Boxes(cuts[:, :-1], cuts[:, 1:]), Boxes(*ranges)


def map_windows(
    array: Array,
    plan: Plan,
    steps: Sequence[int],
    edges: Sequence[np.ndarray],
    finish: Finish,
    dtype: np.dtype,
) -> Array:
    """Records over [*kept, *windows]. ``edges`` cut one window into tiles, along each axis."""
    windows = tuple(map(Windows, steps, edges))
    return jobs.run(_Mapping(plan, windows, finish, dtype), array)


@dataclass
class _Mapping(Job[np.ndarray]):
    """A block is the windows that start in one chunk. It is one piece, whose sums are records."""

    name = "map"

    plan: Plan
    windows: tuple[Windows, ...]
    records: Finish
    dtype: np.dtype

    @property
    def halo(self) -> Bounds:
        return tuple((0, windows.size) for windows in self.windows)

    def cut(self, array: np.ndarray) -> Edges:
        kept = array.ndim - self.plan.ndim
        overlap = max(windows.size // windows.step for windows in self.windows)
        threads = cores() if array.size * overlap > _WORTH_A_THREAD else 1
        counts = map(Windows.count, self.windows, array.shape[kept:])
        firsts = self._parts((*array.shape[:kept], *counts), threads)
        steps = [1] * kept + [windows.step for windows in self.windows]
        return [
            [first * step for first in along[:-1]] + [length]
            for along, step, length in zip(firsts, steps, array.shape, strict=True)
        ]

    def blocks(self, edges: Edges) -> Edges:
        kept = len(edges) - self.plan.ndim
        firsts = [
            sorted({min(ceil(edge / windows.step), windows.count(along[-1])) for edge in along})
            for windows, along in zip(self.windows, edges[kept:], strict=True)
        ]
        blocks = [*edges[:kept], *firsts]
        largest = [int(np.diff(along).max()) for along in blocks]
        if prod(largest) > _CHUNK:
            side = round(max(_CHUNK // prod(largest[:kept]), 1) ** (1 / self.plan.ndim))
            for axis, windows in enumerate(self.windows, kept):
                blocks[axis] = _refined(blocks[axis], max(side, windows.fewest))
        return blocks

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> list[Piece]:
        return [Piece(block, self._cells(jobs.slices(block)))]

    def sum(self, piece: Piece, *data: np.ndarray) -> np.ndarray:
        """The records of the windows ``piece.own``."""
        out = np.empty(jobs.sizes(piece.own), self.dtype)
        origin = [start for start, _ in piece.own]
        if out.size:
            for box in jobs.boxes(self._parts(out.shape, threads=1)):
                where = jobs.slices(box)
                cells = data[0][jobs.slices(self._cells(where))]
                self._fill(out[where], cells, [s.start for s in _shifted(where, origin)])
        return out

    def finish(self, block: Bounds, read: Read[np.ndarray], *shared: object) -> np.ndarray:
        return read(self)

    @property
    def _tiles(self) -> int:
        return prod(windows.tiles for windows in self.windows)

    def _parts(self, shape: Sequence[int], threads: int) -> list[list[int]]:
        """Edges that cut a map of this shape into parts whose tables are small."""
        count = threads * ceil(prod(shape) * self._tiles / (_PIECE * threads))
        least = [1] * (len(shape) - self.plan.ndim) + [w.fewest for w in self.windows]
        return cut_edges(shape, count, range(len(shape)), least)

    def _cells(self, where: tuple[slice, ...]) -> Bounds:
        """The box of the array that a part of the map covers."""
        kept = len(where) - self.plan.ndim
        slices = tuple((s.start, s.stop) for s in where[:kept])
        return slices + tuple(map(Windows.span, self.windows, where[kept:]))

    def _fill(self, out: np.ndarray, cells: np.ndarray, origin: Sequence[int]) -> None:
        """Write the records of the windows in ``cells``, the first of which is at ``origin``."""

        def records(part: tuple[slice, ...], state: np.ndarray) -> np.ndarray:
            return self.records(state[:, :, *part], _shifted(part, origin))

        stages = Stages(self.plan, partial(self._table, cells))
        for part in split(out.shape, ceil(out.size * self._tiles / _BATCH), range(out.ndim)):
            out[part] = stages.finish(partial(records, part)).reshape(out[part].shape)

    def _table(self, block: np.ndarray, plan: Plan) -> np.ndarray:
        """state[slot, stencil, *kept, *windows, *tiles]."""
        kept = block.ndim - plan.ndim
        layouts = list(map(Windows.layout, self.windows, block.shape[kept:], plan.extents))
        state = tabulate(block, plan, [boxes for boxes, _ in layouts], [0] * plan.ndim).state
        shape = list(state.shape[: 2 + kept])
        window_axes = []
        tile_axes = []
        for axis, (w, (_, ranges)) in enumerate(zip(self.windows, layouts, strict=True), 2 + kept):
            slid = ranges is not None
            if ranges is not None:
                state = regroup(state, plan.taps.kinds, axis, ranges)
            window_axes.append(len(shape) + slid)
            tile_axes.append(len(shape) + 1 - slid)
            count = state.shape[axis] // w.tiles
            shape += [w.tiles, count] if slid else [count, w.tiles]
        return state.reshape(shape).transpose(*range(2 + kept), *window_axes, *tile_axes)


def _refined(edges: Sequence[int], longest: int) -> list[int]:
    """The edges, with more between any two that are over ``longest`` apart."""
    refined = [0]
    for start, stop in pairwise(edges):
        (cuts,) = cut_edges([stop - start], ceil((stop - start) / longest), [0])
        refined += [start + cut for cut in cuts[1:]]
    return refined


def _shifted(where: Sequence[slice], by: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(s.start + n, s.stop + n) for s, n in zip(where, by, strict=True))
