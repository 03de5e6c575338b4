"""The physical size and direction of one step along a dimension of a regular grid."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xqvar.errors import InputError, UnevenError
from xqvar.inputs import cf, rules
from xqvar.inputs.axis import Even, Uneven, even_grid
from xqvar.inputs.cf import Frame, Pair
from xqvar.inputs.dims import named_dims
from xqvar.inputs.earth import checked_latitude
from xqvar.inputs.planes import constant_step, is_lazy, loaded
from xqvar.inputs.positions import SAMPLES, is_counter, names_samples, uneven_advice
from xqvar.inputs.times import as_numbers, is_time, stored

__all__ = ["Axis", "Spacing", "given_spacing", "is_counter", "measure", "measure_axis"]

Spacing = float | Mapping[Any, float] | None  # Mapping is invariant in its keys
Heading = tuple[float, float]
_TRANSFORM_COLUMNS = {"x": 1, "lon": 1, "y": 2, "lat": 2}


@dataclass(frozen=True)
class Axis:
    """A dimension as an even grid.

    ``step`` is a positive length in ``units``: a scalar, or along latitude on a lon/lat grid.
    ``heading`` is the unit vector (x, y) of a step, for a spatial dimension.
    """

    dim: Hashable
    grid: Even
    step: xr.Variable
    units: str
    heading: Heading | None = None

    @property
    def descending(self) -> bool:
        """Whether the coordinate falls as the index rises."""
        return self.grid.step < 0


def given_spacing(da: xr.DataArray, spacing: Spacing, dim: Hashable) -> float | None:
    """The step that ``spacing=`` sets for this dimension, if any."""
    if spacing is None:
        return None
    value: object = spacing
    if isinstance(spacing, Mapping):
        named_dims(da, tuple(spacing), "spacing")
        value = spacing.get(dim)
    if value is None:
        return None
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise InputError(
            f"spacing={spacing!r} must be a positive number (seconds for dates), or a mapping "
            "from dimensions to such numbers"
        )
    return float(value)


def measure(da: xr.DataArray, dim: Hashable, spacing: Spacing = None) -> Axis:
    """The geometry of ``dim``. Raises UnevenError if its samples are not on an even grid."""
    axis = measure_axis(cf.recognise(da), dim, given_spacing(da, spacing, dim))
    if isinstance(axis, Uneven):
        raise UnevenError(axis.reason)
    return axis


def measure_axis(frame: Frame, dim: Hashable, step: float | None = None) -> Axis | Uneven:
    """The geometry of ``dim``, from a given step, its coordinate, or the cells' positions."""
    name = _coordinate(frame, dim)
    if step is not None:
        return _with_step(frame, dim, name, step)
    if _needs_plane(frame, name) and (axis := _from_plane(frame, dim, name)) is not None:
        return axis
    line = None if name is None else _line(frame, name)
    if line is None:
        heading = rules.HEADINGS.get(frame.role(dim) or "")
        return _axis(dim, Even(0.0, 1.0, frame.sizes[dim]), SAMPLES, heading)

    grid = even_grid(line.positions, line.dtype, name)
    if isinstance(grid, Uneven):
        return grid
    axis = _axis(dim, grid, line.units, rules.HEADINGS.get(frame.role(name) or ""))
    return _in_metres(frame, axis, name) if frame.coordinates[name].angular else axis


@dataclass(frozen=True)
class _Line:
    """A coordinate along one dimension, as numbers."""

    positions: np.ndarray
    dtype: np.dtype  # as stored
    units: str


def _line(frame: Frame, name: Hashable) -> _Line | None:
    """None for labels."""
    values = stored(loaded(frame.variables[name]))
    positions = as_numbers(values)
    if positions is None:
        return None
    coordinate = frame.coordinates[name]
    if coordinate.role == "lon" and positions.size > 1:
        positions = _unwrapped(positions, coordinate.period)
    return _Line(positions, values.dtype, "s" if is_time(values) else coordinate.units)


def _unwrapped(longitude: np.ndarray, period: float) -> np.ndarray:
    """Longitudes without the jump at the edge of their range; a closing 360 stays one."""
    jumps = np.count_nonzero(np.abs(np.diff(longitude)) > period / 2)
    return np.unwrap(longitude, period=period) if jumps == 1 else longitude


def _axis(dim: Hashable, grid: Even, units: str, heading: Heading | None) -> Axis:
    if heading is not None and grid.step < 0:
        heading = (-heading[0], -heading[1])
    step = xr.Variable((), np.array(abs(grid.step)), fastpath=True)
    return Axis(dim, grid, step, units, heading)


def _coordinate(frame: Frame, dim: Hashable) -> Hashable | None:
    """The dimension's own coordinate, unless it only counts and one position or time does more."""
    own = frame.variables.get(dim)
    others = [
        name
        for name, coord in frame.variables.items()
        if name != dim and coord.dims == (dim,) and frame.locates(name)
    ]
    if len(others) == 1 and (own is None or _counts_from_the_start(own)):
        return others[0]
    return None if own is None else dim


def _counts_from_the_start(coord: xr.Variable) -> bool:
    return is_counter(coord) and coord.size > 0 and coord.values[0] in (0, 1)


def _with_step(frame: Frame, dim: Hashable, name: Hashable | None, step: float) -> Axis:
    """``spacing=`` sets the length of a step, but not its direction."""
    size = frame.sizes[dim]
    coordinate = frame.coordinates[dim if name is None else name]
    line = None if name is None else _line(frame, name)
    units = "" if coordinate.angular else line.units if line else coordinate.units
    heading = rules.HEADINGS.get(coordinate.role or "")
    if frame.rotated and not coordinate.angular and _needs_plane(frame, name):
        turned = _from_plane(frame, dim, name)
        if isinstance(turned, Axis):
            return _axis(dim, Even(0.0, step, size), turned.units, turned.heading)
    falls = line is not None and size > 0 and line.positions[-1] < line.positions[0]
    return _axis(dim, Even(0.0, -step if falls else step, size), units, heading)


def _in_metres(frame: Frame, axis: Axis, name: Hashable) -> Axis | Uneven:
    """An axis of longitude or latitude, with the length of its step in each row."""
    coordinate = frame.coordinates[name]
    latitude = name if coordinate.role == "lat" else _latitude_of(frame, name, axis.dim)
    if latitude is None:
        if (pair := frame.pair_along(axis.dim)) is not None:
            return Uneven(uneven_advice(frame, pair, axis.dim))
        return replace(axis, units=axis.units or "degrees")
    rows = loaded(frame.variables[latitude])
    degrees = checked_latitude(rows.values.astype(float) * frame.coordinates[latitude].degrees)
    earth = coordinate.earth
    per_degree = earth.north(degrees) if coordinate.role == "lat" else earth.east(degrees)
    metres = per_degree * abs(axis.grid.step) * coordinate.degrees
    return replace(axis, step=xr.Variable(rows.dims, metres), units="m")


def _latitude_of(frame: Frame, longitude: Hashable, dim: Hashable) -> Hashable | None:
    """The latitude about the same pole that stays the same along ``dim``."""
    for x, y in frame.pairs:
        if x == longitude and dim not in frame.variables[y].dims:
            return y
    return None


def _needs_plane(frame: Frame, own: Hashable | None) -> bool:
    """Whether a dimension's coordinate says less than pairs of positions or the transform may."""
    if own is None or (frame.rotated and frame.role(own)):
        return True
    if len(frame.variables) == 1:
        return False
    return is_counter(frame.variables[own]) or names_samples(frame, own)


def _from_plane(frame: Frame, dim: Hashable, own: Hashable | None) -> Axis | Uneven | None:
    """The axis from pairs of positions, or else the geotransform, which slicing leaves stale."""
    if (pair := frame.pair_along(dim)) is not None:
        return _from_pair(frame, dim, pair)
    if (times := _times_by_slice(frame, dim)) is not None:
        return _from_times(frame, dim, times)
    column = _TRANSFORM_COLUMNS.get(frame.role(dim) or "")
    if frame.transform is None or column is None or not (own is None or frame.rotated):
        return None
    coordinate = frame.coordinates[dim]
    if not coordinate.angular:
        return _along_vector(frame, dim, frame.transform[:, column], coordinate.units)
    return Uneven(
        f"{dim!r} is in degrees, and has a geotransform but no coordinate; use smoothness() or "
        "hurst() on both dimensions, assign the longitudes and latitudes, or pass spacing="
    )


def _from_pair(frame: Frame, dim: Hashable, pair: Pair) -> Axis | Uneven:
    x = frame.coordinates[pair[0]]
    # Lazy positions are read only where a geotransform vouches that they are a raster's.
    readable = frame.transform is not None or not is_lazy(frame, pair)
    vector = None
    if readable and not x.angular:
        vector = constant_step(frame, pair, dim) if frame.sizes[dim] > 1 else np.array([1.0, 0.0])
    if vector is None:
        return Uneven(uneven_advice(frame, pair, dim))
    return _along_vector(frame, dim, vector, x.units)


def _times_by_slice(frame: Frame, dim: Hashable) -> Hashable | None:
    """The coordinate in which each station or profile has its own dates along ``dim``."""
    if frame.role(dim) or dim in (frame.plane or ()):
        return None
    for name, coord in frame.variables.items():
        if coord.ndim > 1 and coord.dims[-1] == dim and coord.dtype.kind == "M":
            return name
    return None


def _from_times(frame: Frame, dim: Hashable, name: Hashable) -> Axis | Uneven:
    """Slices may start when they like and be padded, but must share their step."""
    steps = np.diff(loaded(frame.variables[name]).values) / np.timedelta64(1, "s")
    distinct = np.unique(steps[np.isfinite(steps)])
    if distinct.size == 1 and distinct[0]:
        return _axis(dim, Even(0.0, float(distinct[0]), frame.sizes[dim]), "s", None)
    return Uneven(
        f"each slice has its own uneven {name!r} along {dim!r}; select one at a time with isel, or "
        "pass spacing= to treat them as even"
    )


def _along_vector(frame: Frame, dim: Hashable, vector: np.ndarray, units: str) -> Axis:
    length = float(np.hypot(*vector))
    heading = (float(vector[0] / length), float(vector[1] / length))
    return _axis(dim, Even(0.0, length, frame.sizes[dim]), units, heading)
