"""Where the windows of a map lie: their centres, and the map's CRS and geotransform."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import xarray as xr

from xqvar.inputs import cf, crs
from xqvar.inputs.axis import Even
from xqvar.inputs.cf import Frame, Pair
from xqvar.inputs.planes import constant_step, first_centre, is_lazy, shortest_turn
from xqvar.inputs.times import is_time, stored

_STALE = ("bounds", "actual_range")  # attributes that describe the input's cells
_ROUNDED = 0.75  # of a step: a coordinate that stays this near a line was rounded from it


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


_STILL = Moving(Even(0.0, 1.0, 1), size=1, step=1, count=1)


def window_coords(
    da: xr.DataArray, moving: Mapping[Hashable, Moving], dropped: Sequence[Hashable]
) -> dict[Hashable, xr.Variable]:
    """The input's positions at the windows' centres, and a grid mapping that fits them."""
    frame = cf.recognise(da)
    coords = {}
    for name, coord in frame.variables.items():
        dims = set(coord.dims)
        moves = not dims.isdisjoint(moving) and dims.isdisjoint(dropped)
        if moves and (centres := _centres(frame, name, moving)) is not None:
            coords[name] = centres

    plane = frame.plane or ()
    transform = None
    if set(plane) & set(moving) and not set(plane) & set(dropped):
        transform = _transform(frame, moving, coords)
    placed = {dim for coord in coords.values() for dim in coord.dims}
    for dim, along in moving.items():
        if dim not in placed and (transform is None or dim not in plane):
            coords[dim] = xr.Variable(dim, along.centres, {"long_name": "centre, in samples"})
    if frame.mapping is not None:
        coords[frame.mapping] = _mapping(frame, transform)
    return coords


def current_transform(
    da: xr.DataArray, grids: Mapping[Hashable, Even] | None = None
) -> np.ndarray | None:
    """GDAL's six numbers, [2, 3], for the cells as they lie after any slicing.

    With ``grids``, the cells are the places of those even grids, gaps included.
    """
    frame = cf.recognise(da)
    if frame.plane is None:
        return frame.transform
    cells = {dim: Moving(grid, 1, 1, grid.size) for dim, grid in (grids or {}).items()}
    return _transform(frame, cells, window_coords(da, cells, ()) if cells else {})


def _centres(frame: Frame, name: Hashable, moving: Mapping[Hashable, Moving]) -> xr.Variable | None:
    """A coordinate at the centres; None unless it is a position or a time."""
    coord = frame.variables[name]
    attrs = {key: value for key, value in coord.attrs.items() if key not in _STALE}
    windows = [(axis, moving[dim]) for axis, dim in enumerate(coord.dims) if dim in moving]
    if coord.dtype.kind in "iuf" and (name in moving or frame.role(name)):
        period = frame.coordinates[name].period if frame.role(name) == "lon" else None
        values = coord.values if coord.chunks is None else coord.data
        for axis, along in windows:
            values = _numbers_at(values, axis, along, period)
    elif coord.chunks is None and is_time(values := stored(coord)):
        for axis, along in windows:
            values = _times_at(values, axis, along)
    else:
        return None
    return xr.Variable(coord.dims, values, attrs)


def _neighbours(along: Moving) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples on either side of each centre, and how far it lies from the first."""
    if along.grid.places is None:
        places = samples = np.arange(along.grid.size)
    else:
        places, samples = np.unique(along.grid.places, return_index=True)
    rank = np.interp(along.centres, places, np.arange(places.size))
    return samples[np.floor(rank).astype(int)], samples[np.ceil(rank).astype(int)], rank % 1


def _numbers_at(values: np.ndarray, axis: int, along: Moving, period: float | None) -> np.ndarray:
    """Between the samples around each centre; longitudes, which have a period, the short way."""
    if values.ndim == 1 and isinstance(values, np.ndarray):
        return _line_at(values.astype(float), along, period)
    below, above, share = _neighbours(along)
    start = np.take(values, below, axis).astype(float)
    end = np.take(values, above, axis).astype(float)
    share = share.reshape((-1,) + (1,) * (values.ndim - axis - 1))
    if period is None:
        return start + (end - start) * share
    centres = start + shortest_turn(end - start, period) * share
    # Back into the range that the neighbours use: from -180 if one is negative, else from 0.
    lowest = np.where(np.minimum(start, end) < 0, -period / 2, 0.0)
    crossed = np.abs(end - start) > period / 2
    return np.where(crossed, (centres - lowest) % period + lowest, centres)


def _line_at(values: np.ndarray, along: Moving, period: float | None) -> np.ndarray:
    """The same along a single dimension, where a map's coordinate runs on past 180 degrees."""
    places = np.arange(values.size) if along.grid.places is None else along.grid.places
    places, samples = np.unique(places, return_index=True)
    values = values[samples]
    if period is not None:
        known = np.isfinite(values)
        values[known] = np.unwrap(values[known], period=period)
    step = (values[-1] - values[0]) / max(places[-1], 1)
    if np.abs(values[0] + step * places - values).max() <= _ROUNDED * abs(step):
        return values[0] + step * along.centres
    return np.interp(along.centres, places, values)


def _times_at(values: np.ndarray, axis: int, along: Moving) -> np.ndarray:
    below, above, share = _neighbours(along)
    start = values.take(below, axis)
    span = values.take(above, axis) - start
    share = share.reshape((-1,) + (1,) * (values.ndim - axis - 1))
    if span.dtype.kind == "O":
        seconds = np.vectorize(timedelta.total_seconds)(span) * share
        return start + np.vectorize(lambda s: timedelta(seconds=s), [object])(seconds)
    # Whole days cannot be halved, and a share such as 1/3 is inexact.
    fine = span + np.timedelta64(0, "us")
    return start + np.round(fine.astype(float) * share).astype(fine.dtype)


def _transform(
    frame: Frame, moving: Mapping[Hashable, Moving], coords: Mapping[Hashable, xr.Variable]
) -> np.ndarray | None:
    """The map's geotransform. Coordinates are trusted first: slicing leaves a stored one stale."""
    assert frame.plane is not None
    dims = frame.plane[::-1]
    windows = [moving.get(dim, _STILL) for dim in dims]
    cells = _cells_of_axes(frame, dims, windows, coords) or _cells_of_pair(frame, dims, windows)
    if cells is not None:
        centre, cell = cells
    elif frame.transform is not None:
        cell = frame.transform[:, 1:]
        centre = frame.transform[:, 0] + cell @ [window.size / 2 for window in windows]
    else:
        return None
    cell = cell * [window.step for window in windows]
    return np.column_stack([centre - cell.sum(axis=1) / 2, cell])


def _cells_of_axes(
    frame: Frame, dims: Pair, windows: list[Moving], coords: Mapping[Hashable, xr.Variable]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The first window's centre and the input's cell [(x, y), dim], from the dimensions' own."""
    if frame.rotated or not all(dim in frame.variables and frame.role(dim) for dim in dims):
        return None
    centre = []
    steps = []
    for dim, window in zip(dims, windows, strict=True):
        values = frame.variables[dim].values.astype(float)
        centre.append(float(coords[dim].values[0]) if dim in coords else values[0])
        if frame.role(dim) == "lon":
            values = np.unwrap(values, period=frame.coordinates[dim].period)
        mean_step = (values[-1] - values[0]) / max(values.size - 1, 1)
        steps.append(mean_step if window.grid.places is None else window.grid.step)
    return np.array(centre), np.diag(steps)


def _cells_of_pair(
    frame: Frame, dims: Pair, windows: list[Moving]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The same from positions in the CRS that are linear in the row and column."""
    for pair in frame.pairs:
        x = frame.coordinates[pair[0]]
        foreign = x.angular and (frame.system.projected or x.rotated != frame.system.rotated_pole)
        unread = is_lazy(frame, pair) and frame.transform is None
        if foreign or unread or set(pair) & set(dims) or set(frame.spanned(pair)) != set(dims):
            continue
        across, down = (constant_step(frame, pair, dim) for dim in dims)
        if across is not None and down is not None:
            cell = np.column_stack([across, down])
            first = first_centre(frame, pair, {dims[0]: across, dims[1]: down})
            return first + cell @ [window.centres[0] for window in windows], cell
    return None


def _mapping(frame: Frame, transform: np.ndarray | None) -> xr.Variable:
    """The grid mapping, with a CRS in the unit of the coordinates, as GDAL assumes it is."""
    variable = frame.variables[frame.mapping].copy()
    if transform is not None:
        variable.attrs["GeoTransform"] = " ".join(map(repr, transform.ravel().tolist()))
    system = frame.system
    for name in frame.having("x")[:1] if system.projected else ():
        x = frame.coordinates[name]
        if x.unit_size is not None and not np.isclose(x.unit_size, system.unit_size):
            wkt = crs.in_units(system, x.units, x.unit_size)
            variable.attrs |= {"crs_wkt": wkt, "spatial_ref": wkt}
    return variable
