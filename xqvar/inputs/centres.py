"""Where the windows of a map lie: their centres, and the map's geotransform."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import xarray as xr

from xqvar.inputs import cf
from xqvar.inputs.axis import Even, is_time, stored
from xqvar.inputs.dims import spatial_dims


@dataclass(frozen=True)
class Moving:
    """``count`` windows of ``size`` places every ``step``, on the even ``grid`` of a dimension."""

    grid: Even
    size: int
    step: int
    count: int

    @property
    def centres(self) -> np.ndarray:
        """In places of the grid."""
        return np.arange(self.count) * self.step + (self.size - 1) / 2


def window_coords(
    da: xr.DataArray, moving: Mapping[Hashable, Moving], dropped: Sequence[Hashable]
) -> dict[Hashable, xr.Variable]:
    """The input's positions at the windows' centres, and a grid mapping that fits them."""
    coords = {}
    for name, coord in da.coords.variables.items():
        dims = [dim for dim in coord.dims if dim in moving]
        if not dims or set(coord.dims) & set(dropped) or coord.chunks is not None:
            continue
        values: Any = stored(coord)
        timed = is_time(values)
        if not (timed or coord.dtype.kind in "iuf") or not (
            timed or name in dims or cf.role(da, name)
        ):
            continue
        for dim in dims:
            values = _at_centres(values, coord.dims.index(dim), moving[dim], cf.role(da, name))
        attrs = {k: v for k, v in coord.attrs.items() if k not in ("bounds", "actual_range")}
        coords[name] = xr.Variable(coord.dims, values, attrs)

    plane, mapping = spatial_dims(da), cf.grid_mapping(da)
    placed = {dim for coord in coords.values() for dim in coord.dims}
    transform = None
    if plane is not None and set(plane) & set(moving) and not set(plane) & set(dropped):
        transform = _transform(da, plane, moving, coords)
    for dim, along in moving.items():
        if dim not in placed and (transform is None or dim not in (plane or ())):
            coords[dim] = xr.Variable(dim, along.centres, {"long_name": "centre, in samples"})
    if mapping is not None:
        variable = da.coords.variables[mapping].copy()
        if transform is not None:
            variable.attrs["GeoTransform"] = " ".join(map(repr, transform.ravel().tolist()))
        coords[mapping] = variable
    return coords


def _at_centres(values: np.ndarray, axis: int, along: Moving, role: str | None) -> np.ndarray:
    """Values between the samples around each centre; on the grid's line where there are gaps."""
    centres, places = along.centres, along.grid.places
    if role == "lon" and values.ndim == 1 and places is None:
        values = np.unwrap(values.astype(float), period=360)
    if places is None and (is_time(values) or values.ndim > 1):
        below, above = (values.take(end(centres).astype(int), axis) for end in (np.floor, np.ceil))
        return below + _finely(above - below) / 2
    first, last = (0, -1) if places is None else (int(places.argmin()), int(places.argmax()))
    start, stop = values.take([first], axis), values.take([last], axis)
    shape = (-1,) + (1,) * (values.ndim - axis - 1)
    share = centres.reshape(shape) / max(along.grid.size - 1, 1)
    if values.dtype.kind == "O":
        return start + np.array([timedelta(seconds=along.grid.step * c) for c in centres])
    if is_time(values):
        return start + _finely(stop - start) * share
    if role == "lon" and places is not None:
        return along.grid.start + along.grid.step * centres
    return start + (stop.astype(float) - start) * share


def _finely(span: np.ndarray) -> np.ndarray:
    """A duration in a unit fine enough to be halved."""
    return span + np.timedelta64(0, "us") if span.dtype.kind == "m" else span


def _transform(
    da: xr.DataArray,
    plane: tuple[Hashable, Hashable],
    moving: Mapping[Hashable, Moving],
    coords: Mapping[Hashable, xr.Variable],
) -> np.ndarray | None:
    """The map's geotransform. Coordinates are trusted first: slicing leaves a stored one stale."""
    stored = cf.geotransform(da)
    windows = [moving.get(dim, Moving(Even(0, 1, 1), 1, 1, 1)) for dim in plane[::-1]]
    names = [cf.find(da, "x") or cf.find(da, "lon"), cf.find(da, "y") or cf.find(da, "lat")]
    variables = da.coords.variables
    if all(dim in variables for dim in plane):
        names = list(plane[::-1])
    rotated = stored is not None and bool(stored[0, 2] or stored[1, 1])
    known = all(name is not None and variables[name].chunks is None for name in names)
    if known and not (rotated and variables[names[0]].ndim == 1):
        centre = np.array([coords.get(n, variables[n]).values.flat[0] for n in names], float)
        cell = np.array([[_rise(variables[n], d, moving) for d in plane[::-1]] for n in names])
    elif stored is not None:
        cell = stored[:, 1:]
        centre = stored[:, 0] + cell @ [w.size / 2 for w in windows]
    else:
        return None
    cell = cell * [w.step for w in windows]
    return np.column_stack([centre - cell.sum(axis=1) / 2, cell])


def _rise(coord: xr.Variable, dim: Hashable, moving: Mapping[Hashable, Moving]) -> float:
    """How much a coordinate changes in one place along ``dim``."""
    if coord.sizes.get(dim, 1) < 2:
        return 0.0
    if coord.ndim == 1 and dim in moving:
        return moving[dim].grid.step
    ends = coord.isel({dim: [0, -1]}).astype(float)
    return float((ends[{dim: 1}] - ends[{dim: 0}]).mean()) / (coord.sizes[dim] - 1)
