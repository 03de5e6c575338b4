"""One pass over a sample on an even grid: from the stencils that are wanted to their ``Sums``."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from xqvar.engine.jobs import Array, Bounds
from xqvar.engine.plan import Plan, Stencil
from xqvar.engine.reduce import Excerpt, reduce
from xqvar.engine.sums import Sums
from xqvar.engine.tiles import box_edges
from xqvar.inputs.sample import Sample

_SAME_STEP = 1.01  # rows whose steps lie within this ratio move no variation measurably


@dataclass(frozen=True)
class Request:
    """What a pass is to sum."""

    stencils: tuple[Stencil, ...]
    spare: tuple[Stencil, ...] = ()  # rarely needed: in memory, summed only when asked for
    tiles: tuple[int, ...] = ()  # along each reduced axis; none given: one
    excerpt: Bounds | None = None  # a small box of the reduced axes, for ``Sums.excerpt``
    resistant: bool = False  # whether totals of SQUARES are to resist outliers

    def plan(self, sample: Sample) -> Plan:
        """The same, for this sample's way of storing values."""
        stencils = self.stencils + self.spare
        return Plan(
            stencils, sample.decoding, sample.epsilon, len(self.spare), self.excerpt, self.resistant
        )


def sum_whole(
    sample: Sample, request: Request, read: Callable[[Sums], np.ndarray], dtype: np.dtype
) -> Array:
    """``read`` on the sums of each batch of slices. It gives each slice a record of ``dtype``."""
    edges, groups = boxes(sample, request, sample.shape)
    kept = len(sample.kept)
    steps = row_steps(sample)
    means = [np.asarray(step.mean(axis=tuple(range(kept, step.ndim)))) for step in steps]
    for axis, cuts in enumerate(edges, start=kept):
        steps = [box_means(s, axis, cuts[:-1], cuts[1:]) if s.shape[axis] > 1 else s for s in steps]
    plan = request.plan(sample)
    finish = Finisher(read, plan.stencils, groups, tuple(steps), tuple(means))
    return reduce(sample.data, plan, edges, finish, dtype)


def boxes(
    sample: Sample, request: Request, sizes: tuple[int, ...]
) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """``box_edges`` along each reduced axis, of a stretch of these ``sizes``."""
    tiles = request.tiles or (1,) * len(sizes)
    found = [
        box_edges(size, count, _steps_vary(sample, dim, size))
        for size, count, dim in zip(sizes, tiles, sample.reduced.dims, strict=True)
    ]
    return tuple(edges for edges, _ in found), tuple(groups for _, groups in found)


@dataclass(frozen=True)
class Finisher:
    """Hands a block of the engine's table to its reader, as ``Sums``."""

    read: Callable[[Sums], np.ndarray]
    stencils: tuple[Stencil, ...]
    groups: tuple[np.ndarray, ...]
    steps: tuple[np.ndarray, ...]  # for each direction; broadcasts to [*slices, *boxes]
    mean_steps: tuple[np.ndarray, ...]  # likewise, to [*slices]

    @cached_property
    def _rows(self) -> dict[Stencil, int]:
        return {stencil: row for row, stencil in enumerate(self.stencils)}

    def __call__(
        self, state: np.ndarray, where: tuple[slice, ...], excerpt: Excerpt | None = None
    ) -> np.ndarray:
        """The flat records of the slices ``where``."""
        shape = state.shape[2 : 2 + len(where)]

        def per_slice(array: np.ndarray) -> np.ndarray:
            outer = array.shape[: len(where)]
            inner = array.shape[len(where) :]
            if prod(outer) > 1:
                index = [s if n > 1 else slice(None) for s, n in zip(where, outer, strict=True)]
                array = np.broadcast_to(array[tuple(index)], shape + inner)
            return array.reshape(-1, *inner)

        sums = Sums(
            self._rows,
            state.reshape(*state.shape[:2], prod(shape), *state.shape[2 + len(where) :]),
            self.groups,
            tuple(map(per_slice, self.steps)),
            tuple(map(per_slice, self.mean_steps)),
            excerpt,
        )
        # Slices that cannot be estimated turn into NaN on the way, and are flagged at the end.
        with np.errstate(all="ignore"):
            return self.read(sums)


def row_steps(sample: Sample) -> list[np.ndarray]:
    """Each direction's step, with an axis for every axis of the data."""
    dims = (*sample.kept, *sample.reduced.dims)
    return [
        np.array(axis.step.set_dims(dims).values, float)
        if axis.step.ndim
        else np.full((1,) * len(dims), axis.step.values, float)
        for axis in sample.axes
    ]


def box_means(values: np.ndarray, axis: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Means over ranges along ``axis``, which gives way to the shape of ``low``."""
    running = np.insert(np.cumsum(values, axis=axis), 0, 0, axis=axis)
    sizes = (high - low).reshape(low.shape + (1,) * (values.ndim - axis - 1))
    return (running.take(high, axis) - running.take(low, axis)) / sizes


def _steps_vary(sample: Sample, dim: Hashable, window: int) -> bool:
    """Whether any ``window`` rows along ``dim`` have steps that differ."""
    for axis in sample.axes:
        if axis.step.dims == (dim,):
            rows = np.lib.stride_tricks.sliding_window_view(axis.step.values, window)
            if (rows.max(axis=1) > _SAME_STEP * rows.min(axis=1)).any():
                return True
    return False
