"""The one place that checks the input, and lays it out for the engine."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.errors import InputError, UnevenError
from xqvar.flags import Flag
from xqvar.inputs import cf, clock, degrees, ground
from xqvar.inputs.arrays import Array, Unchecked
from xqvar.inputs.axis import Uneven
from xqvar.inputs.decoding import Decoding, decoded, decoding
from xqvar.inputs.dims import Dims, Reduced, resolve
from xqvar.inputs.grid import Axis, Spacing, given_spacing, measure_axis
from xqvar.inputs.placing import place
from xqvar.inputs.plain import plain

__all__ = ["Sample", "Uneven", "check_values", "laid_out", "prepare", "survey", "value_units"]


@dataclass(frozen=True)
class Sample:
    """Data on an even grid: ``data[*kept, *directions, *pooled]``, numpy or dask, as stored."""

    source: xr.DataArray
    data: Unchecked
    decoding: Decoding
    epsilon: float  # relative precision of the stored values
    reduced: Reduced
    axes: tuple[Axis, ...]  # one per direction
    increments: bool = False
    notes: dict[str, int | str] = field(default_factory=dict)  # for the result's attributes
    flags: int = 0  # what the geometry alone gives reason to flag, in every slice

    @cached_property
    def kept(self) -> tuple[Hashable, ...]:
        """The dimensions that the result keeps."""
        return tuple(d for d in self.source.dims if d not in self.reduced.dims)

    @property
    def shape(self) -> tuple[int, ...]:
        """The size along each reduced dimension, gaps included."""
        return self.data.shape[len(self.kept) :]

    @property
    def units(self) -> str:
        """The unit of the values; "1" if they have none."""
        return value_units(self.source)

    @property
    def distance_units(self) -> str:
        """The unit of a lag. Where directions differ, the coordinate ``spacing_units`` tells."""
        units = {axis.units or "1" for axis in self.axes}
        return units.pop() if len(units) == 1 else "spacing_units"

    def mean_step(self, axis: Axis) -> xr.Variable:
        """An axis' step, averaged over the rows that are reduced."""
        over = [d for d in axis.step.dims if d in self.reduced.dims]
        return axis.step.mean(over) if over else axis.step

    def require(self, least: int, method: str, only: int | None = None) -> None:
        """Refuse any direction, or ``only`` one, with under ``least`` samples on the path."""
        least -= self.increments
        for index, (axis, size) in enumerate(zip(self.axes, self.shape, strict=False)):
            if size < least and only in (None, index):
                raise InputError(
                    f"{method} needs at least {least} samples along {axis.dim!r}, but there are "
                    f"{size}; use more data, a shorter filter or smaller dilations"
                )

    @cached_property
    def spacing(self) -> xr.Variable:
        """Each direction's mean step."""
        steps = [self.mean_step(axis) for axis in self.axes]
        sizes = {d: n for step in steps for d, n in step.sizes.items()}
        values = np.array([(step.set_dims(sizes) if sizes else step).values for step in steps])
        attrs = {"long_name": "distance between samples", "units": self.distance_units}
        if self.reduced.squeeze:
            return xr.Variable(tuple(sizes), values[0], attrs)
        return xr.Variable((results.DIRECTION, *sizes), values, attrs)

    def coords(self) -> dict[Hashable, xr.Variable]:
        """The coordinates kept, and ``direction``, ``spacing`` and ``spacing_units``."""
        coords = results.kept_coords(self.source, self.reduced.dims) | {"spacing": self.spacing}
        units = results.labels(results.DIRECTION, [axis.units for axis in self.axes])
        if self.reduced.squeeze:
            return coords | {
                "spacing_units": xr.Variable((), units.data.reshape(()), fastpath=True)
            }
        names = results.labels(results.DIRECTION, self.reduced.directions)
        return coords | {results.DIRECTION: names, "spacing_units": units}

    def attrs(self) -> dict[str, object]:
        """How the data was read, for the result's attributes."""
        return {
            "variable": None if self.source.name is None else str(self.source.name),
            "dim": [str(d) for d in self.reduced.directions],
            "pool": [str(d) for d in self.reduced.pooled] or None,
            "increments": self.increments,
            **self.notes,
        }


def value_units(da: xr.DataArray) -> str:
    """The unit of the values; "1" if they have none."""
    units = da.attrs.get("units")
    return units if isinstance(units, str) and units.strip() else "1"


def check_values(da: xr.DataArray) -> None:
    """Refuse data that is not real numbers, or whose size is not known."""
    if any(map(math.isnan, da.shape)):
        raise InputError("the chunks' sizes are unknown; call da.data.compute_chunk_sizes() first")
    if not isinstance(da.dtype, np.dtype) or da.dtype.kind not in "biuf":
        cause, cure = {
            "c": ("complex", "take .real, .imag or abs() of it"),
            "O": ("of object type", "convert it with .astype(float)"),
            "M": ("dates", "make them a coordinate and measure another variable"),
            "m": ("durations", "divide them by a unit of time"),
        }.get(da.dtype.kind, ("text or another type", "convert it with .astype(float)"))
        raise InputError(f"the data is {cause} ({da.dtype}), not real numbers; {cure}")


def laid_out(da: xr.DataArray, dims: tuple[Hashable, ...]) -> Array:
    """The stored values, numpy or dask, with their axes in this order."""
    data = da.data
    if type(data) is not np.ndarray and da.chunks is None:
        data = np.asanyarray(da.variable.to_numpy())
    return data.transpose([da.dims.index(d) for d in dims])


def prepare(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
) -> Sample:
    """As ``survey``, for a call that needs an even grid. Raises UnevenError without one."""
    sample = survey(da, dim, pool=pool, spacing=spacing, increments=increments)
    if isinstance(sample, Uneven):
        raise UnevenError(sample.reason)
    return sample


def survey(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
) -> Sample | Uneven:
    """Check a call, measure the grid, and put the samples in their places on it."""
    da = plain(da, dim, pool)
    check_values(da)
    frame = cf.recognise(da)
    reduced = resolve(da, dim, pool, frame)
    for name in reduced.pooled:
        if not frame.sizes[name]:
            raise InputError(f"pool={name!r} has length 0; select some data along it")

    given = {name: given_spacing(da, spacing, name) for name in reduced.directions}
    axes = []
    for name, step in given.items():
        axis = measure_axis(frame, name, step)
        if isinstance(axis, Uneven):
            return axis
        axes.append(axis)

    kept = [name for name in frame.sizes if name not in reduced.dims]
    data = laid_out(da, (*kept, *reduced.dims))
    rules = decoding(da)
    epsilon = rules.epsilon(da.dtype)
    sample = Sample(da, data, rules, epsilon, reduced, tuple(axes), bool(increments))
    on_map = [a for a in axes if a.heading and given[a.dim] is None and not a.step.ndim]
    if on_map:
        sample = _on_the_ground(sample, frame, on_map)
    for index, axis in enumerate(axes):
        if axis.grid.places is None:
            continue
        placed = _placed(sample, index, axis.grid.places)
        if isinstance(placed, Uneven):
            return placed
        sample = placed
    return sample


def _on_the_ground(sample: Sample, frame: cf.Frame, axes: list[Axis]) -> Sample:
    """The sample, flagged if the steps along these axes of a map are not those on the ground."""
    degrees.warn_of_degrees(frame)
    distortion = ground.distortion(frame)
    if distortion is None:
        return sample
    return replace(sample, flags=int(Flag.DISTORTED), notes={"distortion": distortion.advice(axes)})


def _placed(sample: Sample, index: int, places: np.ndarray) -> Sample | Uneven:
    """The sample with one direction sorted, its repeats averaged, and NaN in its gaps."""
    axis = sample.axes[index]
    distinct = int(np.count_nonzero(np.bincount(places)))
    if sample.increments and distinct < places.size:
        return Uneven(
            f"{axis.dim!r} has repeated positions, and increments cannot be averaged; sum "
            "or drop the repeats, or pass spacing="
        )
    counts = {
        "n_gaps": axis.grid.size - distinct,
        "n_merged": places.size - distinct,
        "n_sorted": int((np.diff(places) < 0).sum()),
    }
    notes = sample.notes | {key: int(sample.notes.get(key, 0)) + n for key, n in counts.items()}

    along = len(sample.kept) + index
    data = sample.data
    if axis.heading is None and not sample.increments and clock.gaps_recur(places):
        if axis.units == "s":
            notes["gaps"] = clock.ADVICE  # the test below misses short series and small chunks
        data = clock.watched(data, sample.decoding, along, places, axis.dim)
    data = place(decoded(data, sample.decoding), along, places, axis.grid.size)
    axes = tuple(_refilled(other, axis) for other in sample.axes)
    return replace(sample, data=data, decoding=Decoding(), axes=axes, notes=notes)


def _refilled(axis: Axis, rows: Axis) -> Axis:
    """An axis whose step varies along ``rows``, after those were put in their places."""
    places = rows.grid.places
    if places is None or axis.step.dims != (rows.dim,):
        return axis
    order = np.argsort(places)
    steps = np.interp(np.arange(rows.grid.size), places[order], axis.step.values[order])
    return replace(axis, step=xr.Variable(axis.step.dims, steps))
