"""Putting the samples of a line in order, and merging those at one position.

The result keeps its length, padded with NaN, so lazy positions need not be known in advance.
"""

from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np

from xqvar.errors import InputError, UnevenError
from xqvar.inputs.axis import even_grid
from xqvar.inputs.decoding import Decoding

MAX_LAZY = 2**21
"""Lazy positions are gathered and sorted up to this many; more are taken in the order given."""


@dataclass(frozen=True)
class Route:
    """Where each sample of a line goes."""

    positions: np.ndarray  # [coordinate, sample], in order, padded
    order: np.ndarray | None = None  # None: nothing moves
    starts: np.ndarray | None = None  # of each run of equal positions in ``order``
    sorted: int = 0
    merged: int = 0

    def __call__(self, values: np.ndarray, rules: Decoding) -> np.ndarray:
        """``values`` [..., sample] at the new positions, as float64."""
        values = rules(values).astype(float, copy=False)
        if self.order is None or self.starts is None:
            return values
        values, out = values[..., self.order], np.full(values.shape, np.nan)
        if self.merged:
            finite = np.isfinite(values)
            count = np.add.reduceat(finite, self.starts, axis=-1, dtype=float)
            total = np.add.reduceat(np.where(finite, values, 0), self.starts, axis=-1)
            values = total / np.where(count > 0, count, np.nan)
        out[..., : self.starts.size] = values
        return out


def find_route(positions: np.ndarray, ordered: bool = True) -> Route:
    """Sort a transect, order a curve unless it is ``ordered``, and find repeats."""
    n, transect = positions.shape[1], len(positions) == 1
    if transect:
        line = positions[0]
        if (line[1:] > line[:-1]).all() and np.isfinite(line[:: max(n - 1, 1)]).all():
            return Route(_unrounded(line)[None])
        order = np.flatnonzero(np.isfinite(line))
        order = order[np.argsort(line[order], kind="stable")]
    elif ordered:
        if (positions[:, 1:] != positions[:, :-1]).any(axis=0).all():
            return Route(positions)
        order = np.arange(n)
    else:
        from xqvar.inputs.ordering import order_curve

        order = np.flatnonzero(np.isfinite(positions).all(axis=0))
        order = order[order_curve(positions[:, order].T)] if order.size else order
    placed = positions[:, order]
    new = np.ones(order.size, bool)
    new[1:] = (placed[:, 1:] != placed[:, :-1]).any(axis=0)
    starts, padded = np.flatnonzero(new), np.full(positions.shape, np.nan)
    padded[:, : starts.size] = _unrounded(placed[0, starts]) if transect else placed[:, starts]
    return Route(padded, order, starts, int((np.diff(order) < 0).sum()), order.size - starts.size)


def _unrounded(line: np.ndarray) -> np.ndarray:
    """The even grid, if these positions are one that was printed or stored in float32."""
    head = line[:: max(line.size // 64, 1)]
    if line.size < 8 or np.abs(head).max() > 1e30:
        return line
    single = (head.astype(np.float32) == head).all()
    if not single and not (np.round(head, 6) == head).all():
        return line
    try:
        grid = even_grid(line, np.dtype(np.float32 if single else float), "")
    except UnevenError:
        return line
    return line if grid.places is not None else line[0] + grid.step * np.arange(line.size)


def tidy(
    values: Any, rules: Decoding, positions: Any, ordered: bool
) -> tuple[Any, Decoding, Any, Any]:
    """The values, their decoding, the positions and the counts (sorted, merged) of a tidy line."""
    n = positions.shape[1]
    route: Any
    if isinstance(positions, np.ndarray):
        route = find_route(positions, ordered)
        positions, counts = route.positions, _counts(route)
        if route.order is None:
            return values, rules, positions, counts
        if isinstance(values, np.ndarray):
            return route(values, rules), Decoding(), positions, counts
        if route.starts.size == n:
            return values[..., route.order], rules, positions, counts
        route = dask.delayed(route, traverse=False)
    elif n > MAX_LAZY:
        if not ordered:
            raise InputError(
                f"ordering over {MAX_LAZY} points needs their positions in memory; load the "
                "coordinates first"
            )
        return values, rules, positions, np.zeros(2, np.int64)
    else:
        whole = positions.rechunk(-1).to_delayed(optimize_graph=False).item()
        route = dask.delayed(find_route, pure=True)(whole, ordered)
        counts = dask.array.from_delayed(dask.delayed(_counts, pure=True)(route), (2,), np.int64)
        positions = dask.array.from_delayed(route.positions, positions.shape, float)
    chunks = values.chunks
    room = max(2**24 // max(n, 1), 1)
    crowded = np.prod(values.chunksize[:-1]) > room
    values = values.rechunk(
        {**dict.fromkeys(range(values.ndim - 1) if crowded else (), "auto"), -1: -1}
    )
    moved = values.map_blocks(_follow, route, rules, meta=np.empty((0,) * values.ndim))
    return moved.rechunk({-1: chunks[-1]}), Decoding(), positions, counts


def _counts(route: Route) -> np.ndarray:
    return np.array([route.sorted, route.merged], np.int64)


def _follow(values: np.ndarray, route: Route, rules: Decoding) -> np.ndarray:
    return route(values, rules)
