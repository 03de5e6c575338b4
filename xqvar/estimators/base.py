"""What all estimators on regular grids share: tiles, the table they read, and the pass."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.plan import Boxes, Kind, Plan, Stencil
from xqvar.engine.reduce import reduce
from xqvar.engine.table import regroup
from xqvar.errors import InputError
from xqvar.filters import Filter
from xqvar.inference.intervals import MIN_TILES
from xqvar.inputs.sample import Sample

LONG = 1024
"""From this many samples on, "auto" intervals look at the spread between tiles too."""
_TILES, _TILE_SAMPLES, _TILE_SIDE = 64, 32, 8
_BANDS = 256


@dataclass(frozen=True)
class Sums:
    """The table of a batch of slices: ``state[slot, stencil, slice, *boxes]``.

    Boxes are the tiles, or along latitude finer bands, which ``groups`` gathers into tiles.
    ``steps[direction]`` broadcasts to [slice, *boxes] and ``mean_steps[direction]`` to [slice].
    """

    state: np.ndarray
    kinds: np.ndarray
    groups: tuple[np.ndarray, ...]
    steps: tuple[np.ndarray, ...]
    mean_steps: tuple[np.ndarray, ...]

    @property
    def slices(self) -> int:
        """How many slices there are."""
        return self.state.shape[2]

    @cached_property
    def tiles(self) -> np.ndarray:
        """[slot, stencil, slice, tile]. The slots are total, count and (for moments) mean."""
        state = self.state
        for axis, cuts in enumerate(self.groups, start=3):
            if cuts.size - 1 < state.shape[axis]:
                state = self._merged(state, axis, cuts)
        return state.reshape(*state.shape[:3], -1)

    @cached_property
    def whole(self) -> np.ndarray:
        """[slot, stencil, slice]: all tiles as one."""
        tiles = self.tiles
        if tiles.shape[3] > 1 and Kind.MOMENTS in self.kinds:
            return self._merged(tiles, 3, np.array([0, tiles.shape[3]]))[..., 0]
        whole = tiles.sum(axis=3)
        quantum = self.kinds == Kind.QUANTUM
        whole[0, quantum] = tiles[0, quantum].min(axis=2)
        return whole

    def variation(self, stencils: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean squares (NaN where there is none) and the counts, each [slice, stencil]."""
        total, count = (np.ascontiguousarray(self.whole[slot, stencils].T) for slot in (0, 1))
        return total / np.where(count > 0, count, np.nan), count

    def step(self, direction: int, stencil: int, hurst: Any) -> np.ndarray:
        """[slice]: the one step at which the power law gives what its rows' steps give together."""
        steps = self.steps[direction]
        if steps[0].size == 1:
            return np.broadcast_to(steps.ravel(), self.slices)
        power = 2 * np.maximum(np.nan_to_num(hurst), 1e-3) * np.ones(self.slices)
        count = self.state[1, stencil].reshape(self.slices, -1).sum(axis=1)
        weight = self._exposure(direction, [stencil], power).reshape(self.slices, -1).sum(axis=1)
        return self.mean_steps[direction] * (weight / np.where(count, count, np.nan)) ** (1 / power)

    def deviations(self, direction: int, stencils: Any, hurst: Any) -> np.ndarray | None:
        """[slice, tile, stencil]: each tile's share of the error of the log variations.

        That is its share of the total less the share it would have under the power law. None if
        there are no tiles to compare.
        """
        if self.tiles.shape[3] < MIN_TILES:
            return None
        total, expected = self.tiles[0, stencils], self.tiles[1, stencils]
        if self.steps[direction][0].size > 1:
            power = 2 * np.maximum(np.nan_to_num(hurst), 1e-3) * np.ones(self.slices)
            expected = self._exposure(direction, stencils, power)
            for axis, cuts in enumerate(self.groups, start=2):
                expected = np.add.reduceat(expected, cuts[:-1], axis=axis)
            expected = expected.reshape(total.shape)
        with np.errstate(invalid="ignore"):
            shares = total / total.sum(2, keepdims=True) - expected / expected.sum(2, keepdims=True)
        return np.ascontiguousarray(np.nan_to_num(shares, copy=False).transpose(1, 2, 0))

    def _exposure(self, direction: int, stencils: Any, power: np.ndarray) -> np.ndarray:
        column = (-1,) + (1,) * len(self.groups)
        relative = self.steps[direction] / self.mean_steps[direction].reshape(column)
        return self.state[1, stencils] * relative ** power.reshape(column)

    def _merged(self, state: np.ndarray, axis: int, cuts: np.ndarray) -> np.ndarray:
        ends = np.tile(cuts, (self.kinds.size, 1))
        return regroup(state, self.kinds, axis, Boxes(ends[:, :-1], ends[:, 1:]))


@dataclass
class Estimator:
    """A question put to the engine: stencils to sum, tiles to keep, and a record per slice.

    A subclass is built from a Sample, fills the attributes, and reads ``Sums`` in ``__call__``.
    It must not hold on to the Sample, because it travels to the workers. ``local`` builds it from
    the sample of one window.
    """

    name: str
    stencils: list[Stencil] = field(default_factory=list)
    spare: int = 0  # how many of the last stencils may be missing from a table: see Plan
    tiles: tuple[int, ...] = ()  # along each reduced axis; none given: one
    fields: list[results.Field] = field(default_factory=list)
    coords: dict[Hashable, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def add(self, stencil: Stencil) -> int:
        """Ask for a stencil, once, and return its index in the table."""
        if stencil not in self.stencils:
            self.stencils.append(stencil)
        return self.stencils.index(stencil)

    def __call__(self, sums: Sums) -> np.ndarray:
        """One record of ``fields`` per slice."""
        raise NotImplementedError


def along(sample: Sample, axis: int, filter: Filter, dilation: int = 1) -> Stencil:
    """A filter along a reduced axis, taken in the order of rising coordinates."""
    directional = axis < len(sample.axes)
    if directional and sample.axes[axis].descending:
        filter = filter.reversed()
    step = tuple(dilation * (a == axis) for a in range(len(sample.shape)))
    if not (directional and sample.increments):
        return Stencil(filter.coefficients, step)
    partial = -np.cumsum(filter.coefficients)[:-1]
    partial[np.abs(partial) < 1e-14 * np.abs(partial).max()] = 0
    return Stencil(tuple(partial.tolist()), step, run=dilation)


def count_tiles(sample: Sample, interval: str, most: int = _TILES) -> tuple[int, ...]:
    """Tiles along each reduced axis: none on short data, unless the interval is "robust".

    The axes of a surface are cut first. Other pooled axes are cut only if that gives too few,
    since slices along them (times, members) may well be copies of each other.
    """
    shape, cells = sample.shape, prod(sample.shape)
    tiles = [1] * len(shape)
    if cells < LONG and interval != "robust":
        return tuple(tiles)
    budget = min(most, max(cells // _TILE_SAMPLES, 16 if interval == "robust" else 1))
    surface = sorted(range(max(len(sample.axes), min(2, len(shape)))), key=shape.__getitem__)
    side = _TILE_SIDE if cells >= LONG else 4
    for done, axis in enumerate(surface):
        share = round((budget // prod(tiles)) ** (1 / (len(surface) - done)))
        least = side if axis < len(sample.axes) else 1
        tiles[axis] = max(1, min(share, shape[axis] // least))
    for axis in range(len(surface), len(shape)):
        tiles[axis] = max(1, min(budget // prod(tiles), shape[axis]))
    # An odd length has mirror-symmetric tiles only in odd numbers.
    tiles = [t + 1 if n % 2 and t % 2 == 0 else t for t, n in zip(tiles, shape, strict=True)]
    if interval == "robust" and prod(tiles) < MIN_TILES:
        raise InputError(
            f"interval='robust' compares at least {MIN_TILES} tiles of {side} samples a side, "
            f"and {' x '.join(map(str, shape))} samples give fewer; use interval='gaussian'"
        )
    return tuple(tiles)


def tile_edges(size: int, tiles: int) -> np.ndarray:
    """Edges of nearly equal tiles, the same from either end."""
    index = np.arange(tiles + 1)
    edges = (2 * index * size + tiles) // (2 * tiles)
    return np.where(2 * index <= tiles, edges, size - edges[::-1])


def box_edges(size: int, tiles: int, steps_vary: bool) -> tuple[np.ndarray, np.ndarray]:
    """Edges of the boxes along an axis, and the box at which each tile starts."""
    coarse = tile_edges(size, tiles)
    fine = np.union1d(coarse, tile_edges(size, min(size, _BANDS))) if steps_vary else coarse
    return fine, np.searchsorted(fine, coarse)


def steps_vary(sample: Sample, dim: Hashable, window: int) -> bool:
    """Whether any ``window`` rows along ``dim`` have steps that differ by over 1%."""
    for axis in sample.axes:
        if axis.step.dims == (dim,):
            rows = np.lib.stride_tricks.sliding_window_view(axis.step.values, window)
            if (rows.max(axis=1) > 1.01 * rows.min(axis=1)).any():
                return True
    return False


def box_means(values: np.ndarray, axis: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Means over ranges along ``axis``, which gives way to the shape of ``low``."""
    running = np.insert(np.cumsum(values, axis=axis), 0, 0, axis=axis)
    sizes = (high - low).reshape(low.shape + (1,) * (values.ndim - axis - 1))
    return (running.take(high, axis) - running.take(low, axis)) / sizes


@dataclass(frozen=True)
class Finisher:
    """Hands a block of the engine's table to an estimator.

    ``steps[direction]`` broadcasts to [*slices, *boxes] and ``mean_steps`` to [*slices].
    """

    estimator: Estimator
    groups: tuple[np.ndarray, ...]
    steps: tuple[np.ndarray, ...]
    mean_steps: tuple[np.ndarray, ...]

    def __call__(self, state: np.ndarray, where: tuple[slice, ...]) -> np.ndarray:
        """The flat records of the slices ``where``."""
        shape = state.shape[2 : 2 + len(where)]

        def per_slice(array: np.ndarray) -> np.ndarray:
            outer, inner = array.shape[: len(where)], array.shape[len(where) :]
            if prod(outer) > 1:
                index = [s if n > 1 else slice(None) for s, n in zip(where, outer, strict=True)]
                array = np.broadcast_to(array[tuple(index)], shape + inner)
            return array.reshape(-1, *inner)

        sums = Sums(
            state.reshape(*state.shape[:2], prod(shape), *state.shape[2 + len(where) :]),
            np.array([s.kind for s in self.estimator.stencils[: state.shape[1]]], np.int64),
            self.groups,
            tuple(map(per_slice, self.steps)),
            tuple(map(per_slice, self.mean_steps)),
        )
        # Slices that cannot be estimated turn into NaN on the way, and are flagged at the end.
        with np.errstate(all="ignore"):
            return self.estimator(sums)


def row_steps(sample: Sample) -> list[np.ndarray]:
    """Each direction's step, with an axis for every axis of the data."""
    dims: Sequence[Hashable] = (*sample.kept, *sample.reduced.dims)
    return [np.array(axis.step.set_dims(dims).values, float) for axis in sample.axes]


def run(sample: Sample, estimator: Estimator) -> xr.Dataset:
    """One pass over the sample, and the estimator's answer as a Dataset."""
    kept = len(sample.kept)
    tiles = estimator.tiles or (1,) * len(sample.shape)
    edges, groups = zip(
        *(
            box_edges(size, count, steps_vary(sample, dim, size))
            for size, count, dim in zip(sample.shape, tiles, sample.reduced.dims, strict=True)
        ),
        strict=True,
    )
    steps = row_steps(sample)
    means = [s.mean(axis=tuple(range(kept, s.ndim))) for s in steps]
    for axis, cuts in enumerate(edges, start=kept):
        steps = [box_means(s, axis, cuts[:-1], cuts[1:]) if s.shape[axis] > 1 else s for s in steps]
    plan = Plan(tuple(estimator.stencils), sample.decoding, sample.epsilon, estimator.spare)
    finish = Finisher(estimator, groups, tuple(steps), tuple(map(np.asarray, means)))
    records = reduce(sample.data, plan, edges, finish, results.record_dtype(estimator.fields))
    return results.build_dataset(
        estimator.name,
        records,
        sample.kept,
        estimator.fields,
        sample.coords() | estimator.coords,
        sample.attrs() | estimator.attrs,
        sample.reduced.squeeze,
    )
