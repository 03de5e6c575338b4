"""The physical size and direction of one step along a dimension of a regular grid."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xqvar.errors import InputError, UnevenError
from xqvar.inputs import cf
from xqvar.inputs.axis import Even, as_numbers, even_grid, is_time, stored
from xqvar.inputs.dims import named_dims

Spacing = float | Mapping[Any, float] | None
SAMPLES = "samples"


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
    heading: tuple[float, float] | None = None

    @property
    def descending(self) -> bool:
        """Whether the coordinate falls as the index rises."""
        return self.grid.step < 0


def given_spacing(da: xr.DataArray, spacing: Spacing, dim: Hashable) -> float | None:
    """The step that ``spacing=`` sets for this dimension, if any."""
    value: Any = spacing
    if isinstance(spacing, Mapping):
        named_dims(da, tuple(spacing), "spacing")
        value = spacing.get(dim)
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise InputError(
            f"spacing={spacing!r} must be a positive number (seconds for dates), or a mapping "
            "from dimensions to such numbers"
        )
    return None if value is None else float(value)


def measure(da: xr.DataArray, dim: Hashable, spacing: Spacing = None) -> Axis:
    """The geometry of ``dim``. Raises UnevenError if its samples are not on an even grid."""
    size, name = da.sizes[dim], _coordinate(da, dim)
    role = cf.role(da, dim if name is None else name)
    heading = {"x": (1.0, 0.0), "lon": (1.0, 0.0), "y": (0.0, 1.0), "lat": (0.0, 1.0)}.get(
        role or ""
    )
    values = None if name is None else stored(da.coords.variables[name])
    positions = None if values is None else as_numbers(values)
    if positions is not None and role == "lon" and size > 1:
        positions = _unwrapped(positions)
    unit = "s" if values is not None and is_time(values) else cf.units(da, name or dim)

    if (step := given_spacing(da, spacing, dim)) is not None:
        sign = -1.0 if positions is not None and size and positions[-1] < positions[0] else 1.0
        unit = "" if role in ("lon", "lat") else unit
        return _axis(dim, Even(0.0, sign * step, size), unit, heading)
    if (mapped := _from_plane(da, dim, name)) is not None:
        return mapped
    if values is None or positions is None:
        return _axis(dim, Even(0.0, 1.0, size), SAMPLES, heading)

    axis = _axis(dim, even_grid(positions, values.dtype, name), unit, heading)
    if role == "lat":
        metres = xr.Variable((dim,), cf.ellipsoid(da).north(_latitudes(da, name).values))
        return replace(axis, step=axis.step * metres, units="m")
    if role == "lon":
        latitude = cf.find(da, "lat")
        if latitude is None or dim in da.coords.variables[latitude].dims:
            return replace(axis, units=unit or "degrees")
        rows = _latitudes(da, latitude)
        metres = xr.Variable(rows.dims, cf.ellipsoid(da).east(rows.values))
        return replace(axis, step=axis.step * metres, units="m")
    return axis


def is_counter(coord: xr.Variable) -> bool:
    """Whether a coordinate merely numbers the samples, as a table's index does."""
    return coord.dtype.kind in "iu" and not coord.attrs and bool((np.diff(coord.values) == 1).all())


def locates(da: xr.DataArray, name: Hashable) -> bool:
    """Whether a coordinate is a place or a time, by its role, its type or its name."""
    timed = da.coords.variables[name].dtype.kind in "mM"
    return bool(cf.role(da, name)) or timed or name in ("t", "time", "depth")


def _axis(dim: Hashable, grid: Even, unit: str, heading: tuple[float, float] | None) -> Axis:
    if heading is not None and grid.step < 0:
        heading = (-heading[0], -heading[1])
    return Axis(dim, grid, xr.Variable((), abs(grid.step)), unit, heading)


def _coordinate(da: xr.DataArray, dim: Hashable) -> Hashable | None:
    """The dimension's own coordinate, unless it only counts and one position or time does more."""
    own = da.coords.variables.get(dim)
    if own is not None and not (is_counter(own) and own.size and own.values[0] in (0, 1)):
        return dim
    along = [
        name
        for name, coord in da.coords.variables.items()
        if coord.dims == (dim,) and name != dim and coord.chunks is None and locates(da, name)
    ]
    return along[0] if len(along) == 1 else None if own is None else dim


def _unwrapped(longitude: np.ndarray) -> np.ndarray:
    """Longitudes without the jump at the edge of their range; a closing 360 stays one."""
    steps = np.diff(longitude)
    if np.ptp(longitude) > 180 and (np.abs(steps) > 180).sum() == 1:
        return np.unwrap(longitude, period=360)
    return longitude


def _latitudes(da: xr.DataArray, name: Hashable) -> xr.Variable:
    coord = da.coords.variables[name]
    values = np.asarray(coord.values, float)
    if (np.abs(values) > 90.001).any():
        raise InputError(
            f"{name!r} is taken for a latitude in degrees but reaches "
            f"{np.nanmax(np.abs(values)):g}; correct its units or the CRS, or pass spacing="
        )
    return xr.Variable(coord.dims, values)


def _from_plane(da: xr.DataArray, dim: Hashable, own: Hashable | None) -> Axis | None:
    """The axis from pairs of positions or the geotransform, if it has no better coordinate."""
    size, variables = da.sizes[dim], da.coords.variables
    transform = cf.geotransform(da)
    rotated = transform is not None and bool(transform[0, 2] or transform[1, 1])
    if own is not None:
        useless = is_counter(variables[own]) or (rotated and cf.role(da, own))
        if not useless:
            return None

    pair = _positions(da, dim)
    vector = None
    if pair is not None and all(variables[name].chunks is None for name in pair):
        vector = _constant_step(variables[pair[0]], variables[pair[1]], dim)
    elif transform is not None and (own is None or rotated):
        column = {"x": 1, "lon": 1, "y": 2, "lat": 2}.get(cf.role(da, dim) or "")
        vector = None if column is None else transform[:, column]
    if vector is None and pair is None:
        return None
    x = dim if pair is None else pair[0]
    if vector is None or cf.role(da, x) in ("lon", "lat"):
        if not rotated and vector is not None and pair is None:
            raise InputError(
                f"{dim!r} is in degrees but has no coordinate; assign the longitudes and "
                "latitudes, or pass spacing="
            )
        raise UnevenError(
            f"the positions along {dim!r} are given by {pair or 'a rotated lon/lat transform'} "
            "and form no even grid; use smoothness() or hurst(), which allow for that, or pass "
            "spacing= to treat them as even"
        )
    length = float(np.hypot(*vector))
    heading = (float(vector[0] / length), float(vector[1] / length))
    return Axis(dim, Even(0.0, length, size), xr.Variable((), length), cf.units(da, x), heading)


def _positions(da: xr.DataArray, dim: Hashable) -> tuple[Hashable, Hashable] | None:
    """The names of an (x, y) or (lon, lat) pair of coordinates that both vary along ``dim``."""
    roles = {
        cf.role(da, name): name
        for name, coord in da.coords.variables.items()
        if dim in coord.dims and name != dim
    }
    for x, y in (("x", "y"), ("lon", "lat")):
        if x in roles and y in roles:
            return roles[x], roles[y]
    return None


def _constant_step(x: xr.Variable, y: xr.Variable, dim: Hashable) -> np.ndarray | None:
    """The step along ``dim``, if it is the same vector everywhere."""
    if x.sizes[dim] < 2:
        return np.array([1.0, 0.0])
    steps = [np.diff(c.values.astype(float, copy=False), axis=c.dims.index(dim)) for c in (x, y)]
    vector = np.array([s.mean() for s in steps])
    length = np.hypot(*vector)
    return vector if all(np.ptp(s) < 2e-3 * length for s in steps) else None
