"""Sums over moving windows, at a cost per cell that does not grow with the window."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np

from xqvar.engine.blocks import tabulate
from xqvar.engine.plan import Boxes, Incomplete, Plan
from xqvar.engine.reduce import Finish
from xqvar.engine.table import regroup
from xqvar.engine.threads import cores, map_threads, split

_BATCH = 2**14  # boxes that are finished at a time
_PIECE = 2**17  # boxes that are summed at a time
_CHUNK = 2**18  # windows in a chunk of the result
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


@dataclass(frozen=True)
class _Mapping:
    plan: Plan
    windows: tuple[Windows, ...]
    finish: Finish
    dtype: np.dtype

    def __call__(self, block: np.ndarray, origin: Sequence[int], threads: int = 1) -> np.ndarray:
        """The records of the windows in ``block``, the first of which is at ``origin``."""
        kept = block.ndim - self.plan.ndim
        shape = (*block.shape[:kept], *map(Windows.count, self.windows, block.shape[kept:]))
        out = np.empty(shape, self.dtype)
        tiles = prod(w.tiles for w in self.windows)

        def piece(where: tuple[slice, ...]) -> None:
            spans = [slice(*w.span(s)) for w, s in zip(self.windows, where[kept:], strict=True)]
            data, (first, rest) = block[*where[:kept], *spans], self.plan.stages
            state: Any = self._table(data, first)
            sizes = state.shape[2 : 2 + len(shape)]
            for part in split(sizes, -(-prod(sizes) * tiles // _BATCH), range(len(sizes))):
                here = _shifted(part, [s.start for s in where])
                try:
                    records = self.finish(state[:, :, *part], _shifted(here, origin))
                except Incomplete:
                    state = np.concatenate([state, self._table(data, rest)], axis=1)
                    records = self.finish(state[:, :, *part], _shifted(here, origin))
                out[here] = records.reshape(out[here].shape)

        if out.size:
            count = threads * -(-out.size * tiles // (_PIECE * threads))
            # Pieces a few windows wide keep down the share of cells that two pieces both sum.
            least = [1] * kept + [2 * (w.size // w.step) or 1 for w in self.windows]
            pieces = split(shape, count, range(len(shape)), least)
            if threads > 1:
                map_threads(piece, pieces)
            else:
                for where in pieces:
                    piece(where)
        return out

    def _table(self, block: np.ndarray, plan: Plan) -> np.ndarray:
        """state[slot, stencil, *kept, *windows, *tiles]."""
        kept = block.ndim - plan.ndim
        layouts = list(map(Windows.layout, self.windows, block.shape[kept:], plan.extents))
        state = tabulate(block, plan, [boxes for boxes, _ in layouts], [0] * plan.ndim).state
        shape, outer, inner = list(state.shape[: 2 + kept]), [], []
        for axis, (w, (_, ranges)) in enumerate(zip(self.windows, layouts, strict=True), 2 + kept):
            tiles, slid = w.tiles, ranges is not None
            if ranges is not None:
                state = regroup(state, plan.taps.kinds, axis, ranges)
            outer.append(len(shape) + slid)
            inner.append(len(shape) + 1 - slid)
            windows = state.shape[axis] // tiles
            shape += [tiles, windows] if slid else [windows, tiles]
        return state.reshape(shape).transpose(*range(2 + kept), *outer, *inner)


def _shifted(where: Sequence[slice], by: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(s.start + n, s.stop + n) for s, n in zip(where, by, strict=True))


def map_windows(
    array: Any,
    plan: Plan,
    steps: Sequence[int],
    edges: Sequence[np.ndarray],
    finish: Finish,
    dtype: np.dtype,
) -> Any:
    """Records over [*kept, *windows]. ``edges`` cut one window into tiles, along each axis."""
    windows = tuple(map(Windows, steps, edges))
    job = _Mapping(plan, windows, finish, dtype)
    if isinstance(array, np.ndarray):
        busy = array.size * max(w.size // w.step for w in windows) > _WORTH_A_THREAD
        return job(array, [0] * array.ndim, cores() if busy else 1)
    return _lazily(array, job)


def _lazily(array: Any, job: _Mapping) -> Any:
    """Each task takes the windows that start in one chunk, with what they need of the next."""
    from dask.base import tokenize

    from xqvar.engine import halos

    kept = array.ndim - job.plan.ndim
    array = halos.coalesce(array, [0] * kept + [w.size for w in job.windows])
    token = tokenize(array.name, job)
    source, name = halos.Halos(array, f"qvar-strips-{token}"), f"qvar-map-{token}"
    most = round(max(_CHUNK // prod(array.chunksize[:kept]), 1) ** (1 / job.plan.ndim))

    axes = [[(span, span) for span in pairwise(edges)] for edges in source.edges[:kept]]
    for w, edges in zip(job.windows, source.edges[kept:], strict=True):
        firsts = sorted({min(-(-edge // w.step), w.count(edges[-1])) for edge in edges})
        longest = max(most, 2 * w.size // w.step)
        parts = [
            slice(a + s.start, a + s.stop)
            for a, b in pairwise(firsts)
            for (s,) in split([b - a], -(-(b - a) // longest), [0])
        ]
        axes.append([((s.start, s.stop), w.span(s)) for s in parts])

    graph: dict[Any, tuple] = {}
    indices = product(*(range(len(axis)) for axis in axes))
    for index, blocks in zip(indices, product(*axes), strict=True):
        windows, bounds = zip(*blocks, strict=True)
        graph[name, *index] = (_run, source.box(bounds), halos.Literal((job, windows)))
    chunks = [[stop - start for (start, stop), _ in axis] for axis in axes]
    return halos.as_array(graph, name, chunks, job.dtype, source)


def _run(block: np.ndarray, argument: Any) -> np.ndarray:
    job, windows = argument.value
    return job(block, [start for start, _ in windows])
