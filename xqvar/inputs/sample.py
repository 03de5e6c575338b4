"""The one place that checks the input, and lays it out for the engine."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.errors import InputError, UnevenError
from xqvar.inputs.decoding import Decoding, decoded, decoding
from xqvar.inputs.dims import Dims, Reduced, resolve
from xqvar.inputs.grid import Axis, Spacing, measure


@dataclass(frozen=True)
class Sample:
    """Data on an even grid: ``data[*kept, *directions, *pooled]``, numpy or dask, as stored."""

    source: xr.DataArray
    data: Any
    decoding: Decoding
    epsilon: float  # relative precision of the stored values
    reduced: Reduced
    axes: tuple[Axis, ...]  # one per direction
    increments: bool = False
    notes: dict[str, int] = field(default_factory=dict)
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

    def coords(self) -> dict[Hashable, Any]:
        """The coordinates kept, and ``direction``, ``spacing`` and ``spacing_units``."""
        coords = results.kept_coords(self.source, self.reduced.dims) | {"spacing": self.spacing}
        units = results.labels(results.DIRECTION, [axis.units for axis in self.axes])
        if self.reduced.squeeze:
            return coords | {"spacing_units": units[0].astype(object)}
        names = results.labels(results.DIRECTION, self.reduced.directions)
        return coords | {results.DIRECTION: names, "spacing_units": units}

    def attrs(self) -> dict[str, Any]:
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
    if np.isnan(da.shape).any():
        raise InputError("the chunks' sizes are unknown; call da.data.compute_chunk_sizes() first")
    if not isinstance(da.dtype, np.dtype) or da.dtype.kind not in "biuf":
        cause, cure = {
            "c": ("complex", "take .real, .imag or abs() of it"),
            "O": ("of object type", "convert it with .astype(float)"),
            "M": ("dates", "make them a coordinate and measure another variable"),
            "m": ("durations", "divide them by a unit of time"),
        }.get(da.dtype.kind, ("text or another type", "convert it with .astype(float)"))
        raise InputError(f"the data is {cause} ({da.dtype}), not real numbers; {cure}")


def laid_out(da: xr.DataArray, dims: tuple[Hashable, ...]) -> Any:
    """The stored values, numpy or dask, with their axes in this order."""
    data = da.data if da.chunks is not None else np.asanyarray(da.variable.to_numpy())
    return data.transpose([da.dims.index(d) for d in dims])


def prepare(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
) -> Sample:
    """Check a call, measure the grid, and put the samples in their places on it."""
    check_values(da)
    reduced = resolve(da, dim, pool)
    for name in reduced.pooled:
        if not da.sizes[name]:
            raise InputError(f"pool={name!r} has length 0; select some data along it")
    axes = [measure(da, name, spacing) for name in reduced.directions]
    kept = [d for d in da.dims if d not in reduced.dims]
    data = laid_out(da, (*kept, *reduced.dims))
    rules = decoding(da)
    epsilon = rules.epsilon(da.dtype)

    notes: dict[str, int] = {}
    for index, axis in enumerate(axes):
        places, size = axis.grid.places, axis.grid.size
        if places is None:
            continue
        distinct = np.unique(places).size
        if increments and distinct < places.size:
            raise UnevenError(
                f"{axis.dim!r} has repeated positions, and increments cannot be averaged; sum "
                "or drop the repeats, or pass spacing="
            )
        for key, count in (
            ("n_gaps", size - distinct),
            ("n_merged", places.size - distinct),
            ("n_sorted", int((np.diff(places) < 0).sum())),
        ):
            notes[key] = notes.get(key, 0) + count
        place = _merge if distinct < places.size else _place
        data, rules = place(decoded(data, rules), len(kept) + index, places, size), Decoding()
        axes = [_refilled(other, axis) for other in axes]
    return Sample(da, data, rules, epsilon, reduced, tuple(axes), bool(increments), notes)


@dataclass(frozen=True)
class Uneven:
    """Why the samples lie on no even grid."""

    reason: str


def survey(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
) -> Sample | Uneven:
    """As ``prepare``, for a call that takes uneven samples too."""
    try:
        return prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    except UnevenError as uneven:
        return Uneven(str(uneven))


def _merge(data: Any, axis: int, places: np.ndarray, size: int) -> Any:
    """The mean of the samples at each place, and NaN in the gaps."""
    if isinstance(data, np.ndarray):
        return _mean_by_place(data, axis, places, size)
    data = data.rechunk({axis: -1})
    chunks = (*data.chunks[:axis], (size,), *data.chunks[axis + 1 :])
    return data.map_blocks(
        _mean_by_place, axis, places, size, chunks=chunks, meta=data._meta.astype(float)
    )


def _place(data: Any, axis: int, places: np.ndarray, size: int) -> Any:
    """Each sample at its own place, and NaN in the gaps."""
    source = np.full(size, -1)
    source[places] = np.arange(places.size)
    present = source >= 0
    # A gap borrows the sample before it, which keeps dask's selection local.
    source = source[np.maximum.accumulate(np.where(present, np.arange(size), 0))]
    taken = data[(slice(None),) * axis + (source,)]
    shape = (-1,) + (1,) * (data.ndim - axis - 1)
    return np.where(present.reshape(shape), taken, taken.dtype.type(np.nan))


def _mean_by_place(data: np.ndarray, axis: int, places: np.ndarray, size: int) -> np.ndarray:
    values = np.moveaxis(data, axis, 0)
    finite = np.isfinite(values)
    total, count = np.zeros((2, size, *values.shape[1:]))
    np.add.at(total, places, np.where(finite, values, 0))
    np.add.at(count, places, finite)
    return np.moveaxis(total / np.where(count, count, np.nan), 0, axis)


def _refilled(axis: Axis, rows: Axis) -> Axis:
    """An axis whose step varies along ``rows``, after those were put in their places."""
    places = rows.grid.places
    if places is None or axis.step.dims != (rows.dim,):
        return axis
    order = np.argsort(places)
    steps = np.interp(np.arange(rows.grid.size), places[order], axis.step.values[order])
    return replace(axis, step=xr.Variable(axis.step.dims, steps))
