"""Where windows lie, and the table of those in one block of data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xqvar.engine import positions
from xqvar.engine.blocks import tabulate
from xqvar.engine.dense import dense_table
from xqvar.engine.histograms import resistant_totals
from xqvar.engine.plan import MEAN, Boxes, Plan
from xqvar.engine.table import Table, regroup
from xqvar.engine.threads import split
from xqvar.inputs.decoding import Decoding, decoded

_DENSE = 32  # cells to a window, up to which it is quicker to slide cell by cell
_GATHERED = 2**21  # cells that are copied out of their windows at a time


@dataclass(frozen=True)
class Windows:
    """Along one axis: ``count`` windows, one every ``step`` samples, cut into tiles at ``edges``.

    The first starts ``before`` samples ahead of the data. What lies outside the data is missing.
    """

    step: int
    edges: np.ndarray
    count: int
    before: int = 0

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

    def span(self, windows: slice) -> tuple[int, int]:
        """The samples that these windows cover."""
        first = windows.start * self.step - self.before
        return first, first + (windows.stop - windows.start - 1) * self.step + self.size

    def layout(self, length: int, extent: np.ndarray) -> tuple[Boxes, Boxes | None]:
        """Disjoint boxes to sum and, if windows overlap, the ranges of them in each window's tiles.

        The tiles come window by window if there is no overlap, and otherwise tile by tile.
        """
        starts = np.arange(0, length - self.size + 1, self.step)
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
class Moves:
    """The windows along each reduced axis. ``footprint`` marks their cells, unless all count."""

    along: tuple[Windows, ...]
    footprint: np.ndarray | None = None

    @property
    def sizes(self) -> tuple[int, ...]:
        """The shape of a window."""
        return tuple(windows.size for windows in self.along)

    @property
    def steps(self) -> tuple[int, ...]:
        """The cells between windows."""
        return tuple(windows.step for windows in self.along)

    @property
    def tiles(self) -> int:
        """Tiles in a window."""
        return prod(windows.tiles for windows in self.along)

    def is_dense(self, plan: Plan) -> bool:
        """Whether to slide cell by cell. A round window costs its width so, and else its area."""
        most = _DENSE if self.footprint is None else 2 * max(self.sizes)
        plain = len(self.along) == 2 and self.tiles == 1 and positions.covers(plan)
        return plain and prod(self.steps) <= most

    def table(self, block: np.ndarray, plan: Plan) -> np.ndarray:
        """state[slot, stencil, *kept, *windows, *tiles], for the windows that fit the block."""
        if self.is_dense(plan):
            footprint = np.ones(self.sizes, bool) if self.footprint is None else self.footprint
            values = decoded(block, plan.decoding)
            return dense_table(values, plan, footprint, self.steps)[..., None, None]
        if self.footprint is None and not plan.resistant:
            return _from_boxes(block, plan, self.along)
        return self._from_copies(decoded(block, plan.decoding), replace(plan, decoding=Decoding()))

    def _from_copies(self, values: np.ndarray, plan: Plan) -> np.ndarray:
        """Each window becomes a slice of its own, blank outside the footprint.

        Resistant sums need that too, since each window has its own scale.
        """
        axes = tuple(range(values.ndim - plan.ndim, values.ndim))
        every = [slice(None, None, step) for step in self.steps]
        views = sliding_window_view(values, self.sizes, axes)[*[slice(None)] * axes[0], *every]
        shape = views.shape[: values.ndim]
        tiles = [Boxes.tiles(w.edges, e) for w, e in zip(self.along, plan.extents, strict=True)]
        state = np.empty(0)
        for part in split(shape, ceil(views.size / _GATHERED), range(len(shape))):
            cells = np.empty(views[part].shape, values.dtype)
            cells[...] = views[part]
            if self.footprint is not None:
                np.copyto(cells, np.nan, where=~self.footprint)
            found = _of_slices(cells, plan, tiles)
            if not state.size:
                state = np.empty((*found.shape[:2], *shape, *found.shape[-plan.ndim :]))
            state[:, :, *part] = found
        return state


def _of_slices(cells: np.ndarray, plan: Plan, tiles: Sequence[Boxes]) -> np.ndarray:
    """The state of a table, for slices that lie wholly in ``cells``."""
    first = [0] * plan.ndim
    resisted = plan.resisted
    if not resisted.any():
        return tabulate(cells, plan, tiles, first).state
    counts = [boxes.low.shape[1] for boxes in tiles]
    state = Table.empty(plan.taps.kinds, (*cells.shape[: -plan.ndim], *counts), first).state
    own = [boxes.of(resisted) for boxes in tiles]
    state[:MEAN, resisted] = resistant_totals(cells, plan.only(resisted), own, first, counts)
    if not resisted.all():
        rest = [boxes.of(~resisted) for boxes in tiles]
        state[:, ~resisted] = tabulate(cells, plan.only(~resisted), rest, first).state
    return state


def _from_boxes(block: np.ndarray, plan: Plan, along: Sequence[Windows]) -> np.ndarray:
    """Sum the boxes between all the windows' edges, then merge those of each window."""
    kept = block.ndim - plan.ndim
    layouts = list(map(Windows.layout, along, block.shape[kept:], plan.extents))
    state = tabulate(block, plan, [boxes for boxes, _ in layouts], [0] * plan.ndim).state
    shape = list(state.shape[: 2 + kept])
    window_axes = []
    tile_axes = []
    for axis, (windows, (_, ranges)) in enumerate(zip(along, layouts, strict=True), 2 + kept):
        slid = ranges is not None
        if ranges is not None:
            state = regroup(state, plan.taps.kinds, axis, ranges)
        window_axes.append(len(shape) + slid)
        tile_axes.append(len(shape) + 1 - slid)
        count = state.shape[axis] // windows.tiles
        shape += [windows.tiles, count] if slid else [count, windows.tiles]
    return state.reshape(shape).transpose(*range(2 + kept), *window_axes, *tile_axes)
