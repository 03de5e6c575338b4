"""Where each value of an array lies, in the terms in which a model measures distance."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xqvar.engine.jobs import Array, Bounds, sizes, slices
from xqvar.errors import InputError
from xqvar.estimators.anisotropy.fan import lattice_basis
from xqvar.estimators.models.dataset import StoredModels
from xqvar.inputs import cf
from xqvar.inputs.cloud import own_axis, read_coords
from xqvar.inputs.dims import Dims, resolve
from xqvar.inputs.grid import Spacing
from xqvar.inputs.points import locate
from xqvar.inputs.positions import SAMPLES
from xqvar.inputs.sample import Sample, survey

_UNKNOWN_UNITS = ("", "1")
Within = Callable[[Bounds], np.ndarray]
"""Makes the positions of a box of a grid. As a dask array they would all be made too early."""


@dataclass(frozen=True)
class Places:
    """``positions[axis, *dims]`` in float64, x first; lazy for a lazy grid."""

    dims: tuple[Hashable, ...]
    positions: Array
    units: str
    globe_axes: int | None  # for Earth-centred positions: 3 with heights, and else 2
    even: bool  # the values lie on an even grid of lengths, or of longitudes and latitudes
    names: tuple[Hashable, ...] = ()  # of the coordinates, if the positions are true to them
    within: Within | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The size along each of ``dims``."""
        return self.positions.shape[1:]

    def check_units(self, models: StoredModels) -> None:
        """Refuse a model whose lengths are in other units than these positions."""
        ours, theirs = self.units, models.distance_units
        if ours == theirs or not theirs:
            return
        # Numbers without a unit may be in any, but they are no counts of cells, and no degrees.
        unstated = theirs in _UNKNOWN_UNITS or ours in _UNKNOWN_UNITS
        if unstated and SAMPLES not in (ours, theirs) and self.globe_axes is None:
            return
        theirs, ours = (
            "no stated unit" if u in _UNKNOWN_UNITS else repr(u) for u in (theirs, ours)
        )
        raise InputError(
            f"the model's lengths are in {theirs}, but these positions are in {ours}; fit the "
            "model on data with the same kind of coordinates, or convert its length and set "
            "model.length.attrs['units']"
        )


def as_located(da: xr.DataArray, dim: Dims, coords: Dims) -> Places:
    """The positions just as the coordinates give them."""
    if dim is None and coords is None and not cf.recognise(da).pairs:
        dim = resolve(da, None).directions
    points = locate(da, dim, coords)
    globe_axes = len(points.names) if points.spherical else None
    places = Places(points.dims, points.positions, points.units, globe_axes, False, points.names)
    if len(points.dims) == 1 or not set(points.names) == set(points.dims) <= set(da.indexes):
        return places
    needed = {
        name: c.variable for name, c in da.coords.items() if not c.ndim or name in points.dims
    }
    attrs = {key: da.attrs[key] for key in ("crs", "grid_mapping") if key in da.attrs}
    grid = xr.Dataset(coords=needed, attrs=attrs)
    return replace(places, within=partial(_located_within, grid, points.dims, points.names))


def _located_within(
    grid: xr.Dataset, dims: tuple[Hashable, ...], names: tuple[Hashable, ...], box: Bounds
) -> np.ndarray:
    part = grid.isel(dict(zip(dims, slices(box), strict=True)))
    nothing = np.broadcast_to(np.nan, sizes(box))
    cells = xr.DataArray(nothing, part.coords, dims, attrs=grid.attrs)
    return np.asarray(locate(cells, dims, names).positions)


def find_places(da: xr.DataArray, dim: Dims, coords: Dims, spacing: Spacing) -> Places:
    """The positions; on an even grid, free of the rounding in its coordinates."""
    dim, off_grid = read_coords(da, dim, coords, spacing)
    if off_grid or _has_stations(da, dim):
        return as_located(da, dim, coords)
    sample = survey(da, dim, spacing=spacing)
    if not isinstance(sample, Sample) or any(a.grid.places is not None for a in sample.axes):
        return as_located(da, dim, own_axis(da, dim) if coords is None else coords)
    if len(sample.axes) > 2:
        raise InputError(f"dim={dim!r} must name one dimension or two; select or stack the others")
    if all(not axis.step.ndim for axis in sample.axes):
        return _flat_grid(sample)
    frame = cf.recognise(da)
    evenly = {
        axis.dim: da[axis.dim].copy(data=axis.grid.start + axis.grid.step * np.arange(size))
        for axis, size in zip(sample.axes, sample.shape, strict=True)
        if axis.dim in frame.variables and frame.coordinates[axis.dim].angular
    }
    places = as_located(da.assign_coords(evenly), sample.reduced.directions, None)
    return replace(places, even=True, names=())


def _has_stations(da: xr.DataArray, dim: Dims) -> bool:
    """Whether, with no ``dim`` named, one dimension of several carries a pair of positions."""
    frame = cf.recognise(da)
    return dim is None and da.ndim > 1 and any(len(frame.spanned(p)) == 1 for p in frame.pairs[:1])


def _flat_grid(sample: Sample) -> Places:
    axes = sample.axes
    if sample.distance_units == "spacing_units":
        raise InputError(
            f"{axes[0].dim!r} and {axes[1].dim!r} are in different units, so there is no distance "
            "between cells; name one of them in dim=, or give both the same units"
        )
    steps = lattice_basis(axes) if len(axes) == 2 else axes[0].step.values.reshape(1, 1)
    if isinstance(sample.data, np.ndarray):
        positions = _cells(steps, *map(np.arange, sample.shape))
    else:
        import dask.array

        chunks = sample.data.chunks[len(sample.kept) :]
        labels = "ij"[: len(axes)]
        indices = [
            part
            for label, size, along in zip(labels, sample.shape, chunks, strict=True)
            for part in (dask.array.arange(size, chunks=(along,)), label)
        ]
        meta = np.empty((0,) * (1 + len(axes)))
        positions = dask.array.blockwise(
            partial(_cells, steps),
            "a" + labels,
            *indices,
            new_axes={"a": len(axes)},
            meta=meta,
            align_arrays=False,
        )
    within = partial(_cells_within, steps)
    return Places(
        sample.reduced.directions, positions, sample.distance_units, None, True, (), within
    )


def _cells_within(steps: np.ndarray, box: Bounds) -> np.ndarray:
    return _cells(steps, *(np.arange(*ends) for ends in box))


def _cells(steps: np.ndarray, *indices: np.ndarray) -> np.ndarray:
    along = np.ix_(*indices)
    return np.array([sum(step * i for step, i in zip(row, along, strict=True)) for row in steps.T])
