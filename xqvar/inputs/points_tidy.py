"""Putting the samples of a line in order, and merging those at one position.

The result keeps its length, padded with NaN, so lazy positions need not be known in advance.
"""

from dataclasses import dataclass

import dask.array
import numpy as np
from dask.delayed import Delayed

from xqvar.errors import InputError
from xqvar.inputs.arrays import Array
from xqvar.inputs.axis import Even, even_grid
from xqvar.inputs.decoding import Decoding
from xqvar.inputs.placing import mean_by_place

MAX_LAZY = 2**21
"""Lazy positions are gathered and sorted up to this many; more are taken in the order given."""
_BLOCK = 2**24  # values in one task that holds whole lines
_LEAST_EVEN = 8  # fewer rounded positions may fit an even grid by chance
_GLANCE = 64  # positions that tell whether all were rounded
_DECIMALS = 6  # printed to more places, rounding does no harm


@dataclass(frozen=True)
class Route:
    """Where each sample of a line goes."""

    positions: np.ndarray  # [coordinate, sample], in order, padded
    order: np.ndarray | None = None  # the samples that have a position; None: nothing moves
    places: np.ndarray | None = None  # where each of ``order`` goes
    sorted: int = 0
    merged: int = 0

    def __call__(self, values: np.ndarray, rules: Decoding) -> np.ndarray:
        """``values`` [..., sample] at the new positions, as float64."""
        values = rules(values).astype(float, copy=False)
        if self.order is None or self.places is None:
            return values
        axis = values.ndim - 1
        return mean_by_place(values[..., self.order], axis, self.places, values.shape[axis])


@dataclass(frozen=True)
class Line:
    """Values and positions in order, with the counts (sorted, merged) of what that took."""

    values: Array
    decoding: Decoding
    positions: Array
    moved: Array


def find_route(positions: np.ndarray, ordered: bool = True) -> Route:
    """Sort a transect, order a curve unless it is ``ordered``, and find repeats."""
    transect = len(positions) == 1
    if transect:
        line = positions[0]
        if (line[1:] > line[:-1]).all() and np.isfinite(line).all():
            return Route(_unrounded(line)[None])
        order = np.flatnonzero(np.isfinite(line))
        order = order[np.argsort(line[order], kind="stable")]
    elif ordered:
        if (positions[:, 1:] != positions[:, :-1]).any(axis=0).all():
            return Route(positions)
        order = np.arange(positions.shape[1])
    else:
        from xqvar.inputs.ordering import order_curve

        order = np.flatnonzero(np.isfinite(positions).all(axis=0))
        order = order[order_curve(positions[:, order].T)] if order.size else order
    placed = positions[:, order]
    new = np.ones(order.size, bool)
    new[1:] = (placed[:, 1:] != placed[:, :-1]).any(axis=0)
    count = int(new.sum())
    padded = np.full(positions.shape, np.nan)
    padded[:, :count] = _unrounded(placed[0, new]) if transect else placed[:, new]
    backwards = int((np.diff(order) < 0).sum())
    return Route(padded, order, np.cumsum(new) - 1, backwards, order.size - count)


def _unrounded(line: np.ndarray) -> np.ndarray:
    """The even grid, if these positions are one that was printed or stored in float32."""
    some = line[:: max(line.size // _GLANCE, 1)]
    if line.size < _LEAST_EVEN or np.abs(some).max() > np.finfo(np.float32).max:
        return line
    single = (some.astype(np.float32) == some).all()
    if not single and not (np.round(some, _DECIMALS) == some).all():
        return line
    grid = even_grid(line, np.dtype(np.float32 if single else float), "")
    if isinstance(grid, Even) and grid.places is None:
        return line[0] + grid.step * np.arange(line.size)
    return line


def tidy(values: Array, rules: Decoding, positions: Array, ordered: bool) -> Line:
    """The line in order. ``values`` are lazy if ``positions`` are."""
    size = positions.shape[1]
    if isinstance(positions, np.ndarray):
        route = find_route(positions, ordered)
        counts = _counts(route)
        if route.order is None:
            return Line(values, rules, route.positions, counts)
        if isinstance(values, np.ndarray):
            return Line(route(values, rules), Decoding(), route.positions, counts)
        if route.order.size == size and not route.merged:
            return Line(values[..., route.order], rules, route.positions, counts)
        moved = _follow_lazily(values, dask.delayed(route, traverse=False), rules)
        return Line(moved, Decoding(), route.positions, counts)

    if size > MAX_LAZY:
        if not ordered:
            raise InputError(
                f"ordering over {MAX_LAZY} points needs their positions in memory; load the "
                "coordinates first"
            )
        return Line(values, rules, positions, np.zeros(2, np.int64))
    assert not isinstance(values, np.ndarray)
    whole = positions.rechunk(-1).to_delayed(optimize_graph=False).item()
    promised = dask.delayed(find_route, pure=True)(whole, ordered)
    return Line(
        _follow_lazily(values, promised, rules),
        Decoding(),
        dask.array.from_delayed(promised.positions, positions.shape, float),
        dask.array.from_delayed(dask.delayed(_counts, pure=True)(promised), (2,), np.int64),
    )


def _follow_lazily(values: dask.array.Array, route: Delayed, rules: Decoding) -> dask.array.Array:
    """Each task takes whole lines, and fewer of them if they are long."""
    chunks: dict[int, int | str] = {-1: -1}
    if np.prod(values.chunksize[:-1]) > max(_BLOCK // max(values.shape[-1], 1), 1):
        chunks |= dict.fromkeys(range(values.ndim - 1), "auto")
    meta = np.empty((0,) * values.ndim)
    moved = values.rechunk(chunks).map_blocks(_follow, route, rules, meta=meta)
    return moved.rechunk({-1: values.chunks[-1]})


def _counts(route: Route) -> np.ndarray:
    return np.array([route.sorted, route.merged], np.int64)


def _follow(values: np.ndarray, route: Route, rules: Decoding) -> np.ndarray:
    return route(values, rules)
