"""The arguments that say where the windows lie, checked."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from xqvar.engine.grid_pass import box_means, row_steps
from xqvar.engine.window_tables import Windows
from xqvar.errors import InputError, check_choice
from xqvar.estimators.arguments import Distance, is_number
from xqvar.inputs.centres import Moving
from xqvar.inputs.grid import Axis, Spacing, measure
from xqvar.inputs.sample import Sample

# Mapping is invariant in its keys.
Sizes = int | Mapping[Any, int]
Widths = Distance | Mapping[Any, Distance]


@dataclass(frozen=True)
class Layout:
    """See ``da.qvar.local``."""

    window: Sizes | None
    step: Sizes | None
    width: Widths | None
    shape: str
    grid: str

    def __post_init__(self) -> None:
        check_choice("shape", self.shape, ("square", "circle"))
        check_choice("grid", self.grid, ("windows", "input"))
        if (self.window is None) == (self.width is None):
            raise InputError(
                "give the window's size once: as window= in cells, or as width= in the unit of "
                "distance"
            )

    @property
    def named(self) -> tuple[Hashable, ...]:
        """The dimensions that the size names."""
        size = self.width if self.window is None else self.window
        return tuple(size) if isinstance(size, Mapping) else ()

    def moving(
        self, sample: Sample, dims: tuple[Hashable, ...], spacing: Spacing
    ) -> dict[Hashable, Moving]:
        """The windows along ``dims``, which are the first of those reduced."""
        if isinstance(self.step, Mapping) and not set(self.step) <= set(dims):
            raise InputError(
                f"step={self.step!r} names a dimension without a window; choose from {dims}"
            )
        axes = [
            *sample.axes,
            *(measure(sample.source, d, spacing) for d in dims[len(sample.axes) :]),
        ]
        units = {axis.units for axis in axes}
        if self.width is not None and not self.named and len(units - {""}) > 1:
            raise InputError(
                f"{dims} are in different units, {' and '.join(sorted(units))}; pass width= as a "
                "mapping from each dimension to a length"
            )
        moving = {}
        for index, (axis, length) in enumerate(zip(axes, sample.shape, strict=False)):
            if index >= len(sample.axes) and axis.grid.places is not None:
                raise InputError(
                    f"{axis.dim!r} has gaps or is unsorted; name it in dim= too, or reindex it"
                )
            size = self._size(axis, length)
            step = self._step(axis.dim, size)
            count = length if self.grid == "input" else (length - size) // step + 1
            moving[axis.dim] = Moving(axis.grid, size, step, count)
        return moving

    def before(self, size: int) -> int:
        """How far the first window starts ahead of the data. It is centred as ``rolling`` does."""
        return size // 2 if self.grid == "input" else 0

    def footprint(self, sizes: Sequence[int], moving: int) -> np.ndarray | None:
        """The cells whose centres lie in the ellipse that fills the first ``moving`` axes."""
        if self.shape == "square":
            return None
        offsets = np.ix_(*((2 * np.arange(n) + 1 - n) / n for n in sizes))
        inside = sum(offset**2 for offset in offsets[:moving]) <= 1
        return None if np.all(inside) else np.broadcast_to(inside, sizes).copy()

    def _size(self, axis: Axis, length: int) -> int:
        if self.width is None:
            size = _cells("window", self.window, axis.dim)
            given = f"a window of {size}"
        else:
            width = _length(self.width, axis)
            step = float(axis.step.values.mean())
            size = int(np.floor(width / step + 0.5 + 1e-9))
            given = f"a width of {width:g} {axis.units}, or {size} cells of {step:g},"
            if size < 1:
                raise InputError(f"{given} holds no cell of {axis.dim!r}; use a larger one")
        if size > length:
            raise InputError(
                f"{given} is longer than {axis.dim!r}, which has {length}; use a smaller one"
            )
        return size

    def _step(self, dim: Hashable, size: int) -> int:
        step = self.step.get(dim) if isinstance(self.step, Mapping) else self.step
        if step is None:
            return 1 if self.grid == "input" else size
        if _cells("step", step, dim) > 1 and self.grid == "input":
            raise InputError(
                f"grid='input' has a window at every cell, and step={step} would skip some; leave "
                "out one of the two"
            )
        return int(step)


def _cells(keyword: str, given: Sizes | None, dim: Hashable) -> int:
    value = given.get(dim) if isinstance(given, Mapping) else given
    if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
        raise InputError(
            f"{keyword} along {dim!r} is {value!r}; pass a whole number of cells, or a mapping "
            "from each dimension to one" + ", or a length as width=" * (keyword == "window")
        )
    return int(value)


def _length(given: Widths, axis: Axis) -> float:
    value = given.get(axis.dim) if isinstance(given, Mapping) else given
    if isinstance(value, timedelta | np.timedelta64) and axis.units == "s":
        value = pd.Timedelta(value).total_seconds()
    if not (isinstance(value, int | float | np.number) and is_number(value) and value > 0):
        raise InputError(
            f"width along {axis.dim!r} is {value!r}; pass a positive length in "
            f"{axis.units or 'the unit of its coordinate'}, or a mapping from each dimension to one"
        )
    return float(value)


def window_steps(
    sample: Sample, along: Sequence[Windows]
) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """Each direction's step per window and box, and per window. They vary with latitude."""
    ndim = len(along)
    per_boxes = []
    means = []
    for steps in row_steps(sample):
        per_box = steps.reshape(steps.shape + (1,) * ndim)
        mean = steps
        for axis, windows in enumerate(along, len(sample.kept)):
            if steps.shape[axis] == 1:
                continue
            starts = windows.step * np.arange(windows.count) - windows.before
            # Rows beyond the data hold no position, so any row's step will do for their boxes.
            cuts = starts[:, None] + windows.edges
            low = np.clip(cuts[:, :-1], 0, steps.shape[axis] - 1)
            high = np.clip(cuts[:, 1:], low + 1, steps.shape[axis])
            mean = box_means(steps, axis, low[:, 0], high[:, -1])
            shape = [*mean.shape, *(1,) * ndim]
            shape[axis + ndim] = windows.tiles
            per_box = box_means(steps, axis, low, high).reshape(shape)
        per_boxes.append(per_box)
        means.append(mean)
    return tuple(per_boxes), tuple(means)
