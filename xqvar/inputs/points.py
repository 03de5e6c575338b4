"""Positions from coordinate arrays: transects, curves, scattered points and deformed lattices."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial

import dask.array
import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.inputs.arrays import Array
from xqvar.inputs.cf import Frame, Names
from xqvar.inputs.decoding import Decoding, declared, decoded
from xqvar.inputs.dims import Dims, named_dims
from xqvar.inputs.earth import checked_latitude
from xqvar.inputs.planes import cell_centres
from xqvar.inputs.positions import SAMPLES, chosen, extent, is_position, mismatch
from xqvar.inputs.scatter import is_scattered
from xqvar.inputs.times import as_numbers, stored

_MAX_COORDINATES = 3


@dataclass(frozen=True)
class Points:
    """Where the samples lie: ``positions[coordinate, *dims]`` in float64, numpy or dask."""

    dims: Names
    names: Names
    positions: Array
    units: str
    spherical: bool  # positions are Earth-centred, in metres

    @cached_property
    def kind(self) -> str:
        """One of "transect", "curve", "scattered" and "lattice".

        Lazy positions are not computed to tell, and pass for a curve.
        """
        if len(self.dims) == 2:
            return "lattice"
        if self.positions.shape[0] == 1:
            return "transect"
        if isinstance(self.positions, np.ndarray) and is_scattered(self.positions):
            return "scattered"
        return "curve"


def locate(da: xr.DataArray, dim: Dims, coords: Dims, frame: Frame | None = None) -> Points:
    """The positions that ``coords`` name, or that CF's rules find along ``dim``."""
    dims = named_dims(da, dim)
    if len(dims) > 2 or (dim is not None and not dims):
        raise InputError(f"dim={dim!r} must name one dimension (a line) or two (a lattice)")
    frame = frame or cf.recognise(da)
    if coords is None and len(dims) != 1 and frame.transform is not None and not frame.pairs:
        da = da.assign_coords(cell_centres(da))
        frame = cf.recognise(da)
    names = _longitude_first(frame, chosen(da, frame, dims, coords))
    along = extent(frame, names, dims)
    if dims and set(along) != set(dims):
        raise InputError(mismatch(frame, names, dims))
    is_line = len(along) == 1 and len(names) <= _MAX_COORDINATES
    if not is_line and not len(along) == len(names) == 2:
        raise InputError(
            f"coords={names} vary along {along}; a line needs one to three coordinates along one "
            "dimension, and a lattice two coordinates along two. Name others, or select one line "
            "at a time with isel"
        )

    spherical = [frame.role(name) for name in names[:2]] == ["lon", "lat"]
    convert, units = _conversion(frame, names, is_line)
    columns = _broadcast(da, [_numbers(da, frame, name, along) for name in names], along)
    if isinstance(columns[0], np.ndarray):
        return Points(along, names, convert(*columns), units, spherical)
    chunks = ((3 if spherical else len(columns),), *columns[0].chunks)
    meta = np.empty((0,) * len(chunks))
    positions = dask.array.map_blocks(convert, *columns, new_axis=0, chunks=chunks, meta=meta)
    return Points(along, names, positions, units, spherical)


def _longitude_first(frame: Frame, names: Names) -> Names:
    by_role = {frame.role(name): name for name in reversed(names)}
    if "lon" not in by_role or "lat" not in by_role:
        return names
    first = (by_role["lon"], by_role["lat"])
    return (*first, *(name for name in names if name not in first))


def _conversion(frame: Frame, names: Names, is_line: bool) -> tuple[Callable[..., np.ndarray], str]:
    """The function from columns, with angles in degrees, to Cartesian positions; and their unit."""
    roles = [frame.role(name) for name in names]
    first = frame.coordinates[names[0]]
    if roles[:2] == ["lon", "lat"]:
        if first.rotated != frame.coordinates[names[1]].rotated:
            raise InputError(
                f"coords={names} mix a rotated pole's angle with a true one; name both of one kind"
            )
        return first.earth.centred, "m"
    if roles == ["lat"]:
        return first.earth.meridian, "m"
    if roles == ["lon"]:
        for x, y in frame.pairs:
            if x == names[0] and not frame.variables[y].ndim:
                latitude = frame.variables[y].values * frame.coordinates[y].degrees
                return partial(_parallel, float(first.earth.east(checked_latitude(latitude)))), "m"
    elif is_line and {"lon", "lat"} & set(roles):
        raise InputError(
            f"coords={names} mix degrees with other units; name both longitude and latitude, or "
            "correct their units attributes"
        )
    units = {_units(frame, name) for name in names}
    lengths = all(frame.coordinates[name].unit_size for name in names)
    if (is_line or lengths) and len(units - {""}) > 1:
        raise InputError(f"coords={names} differ in units, {sorted(units)}; convert them to one")
    return _stack, units.pop() if len(units) == 1 else ""


def _stack(*columns: np.ndarray) -> np.ndarray:
    return np.array(columns, float)


def _parallel(metres_per_degree: float, longitude: np.ndarray) -> np.ndarray:
    """Metres along a circle of latitude, on past the antimeridian."""
    degrees = np.array(longitude, float)
    known = np.isfinite(degrees)
    if np.count_nonzero(np.abs(np.diff(degrees[known])) > 180) == 1:
        degrees[known] = np.unwrap(degrees[known], period=360)
    return degrees[None] * metres_per_degree


def _units(frame: Frame, name: Hashable) -> str:
    coord = frame.variables.get(name)
    if coord is None or not is_position(coord):
        return SAMPLES
    coordinate = frame.coordinates[name]
    if coordinate.degrees != 1:
        return "degrees"
    return coordinate.units if coord.dtype.kind in "iuf" else "s"


def _numbers(da: xr.DataArray, frame: Frame, name: Hashable, along: Names) -> xr.Variable:
    """A coordinate as floats: degrees, seconds, and 0, 1, ... for a dimension without positions."""
    coord = da[name].variable
    if not is_position(coord):
        if name not in da.dims:
            raise InputError(f"{name!r} holds no numbers or dates; name another in coords=")
        return xr.Variable(coord.dims, np.arange(float(coord.size)))
    if coord.dtype.kind in "iuf":
        # Valid ranges are left out: those of longitudes go stale when these are shifted by 360.
        stated = declared(da[name])
        rules = Decoding(stated.missing, stated.scale, stated.offset, stated.unsigned)
        numbers = decoded(coord.values if coord.chunks is None else coord.data, rules)
        if (degrees := frame.coordinates[name].degrees) != 1:
            numbers = numbers.astype(float) * degrees
    elif coord.chunks is None:
        numbers = np.asarray(as_numbers(stored(coord)))
    else:
        # One block, so that all times count from the same origin.
        seconds = coord.data.rechunk(-1).map_blocks(as_numbers, meta=np.empty((0,) * coord.ndim))
        numbers = seconds.rechunk(coord.chunks)
    variable = xr.Variable(coord.dims, numbers)
    for dim in coord.dims:
        if dim not in along:
            variable = _once(variable, name, dim)
    return variable


def _once(coord: xr.Variable, name: Hashable, dim: Hashable) -> xr.Variable:
    """A coordinate that is repeated along ``dim``, without that dimension."""
    first = coord.isel({dim: 0})
    if coord.sizes[dim] == 1:
        return first
    moved = (abs(coord - first) > 0).any([dim])
    check = partial(_unmoved, name, dim)
    if coord.chunks is None:
        return first.copy(data=check(first.data, moved.data))
    return first.copy(data=dask.array.map_blocks(check, first.data, moved.data, meta=first.data))


def _unmoved(name: Hashable, dim: Hashable, first: np.ndarray, moved: np.ndarray) -> np.ndarray:
    if moved.any():
        raise InputError(
            f"the positions {name!r} change along {dim!r}; select one at a time with isel"
        )
    return first


def _broadcast(da: xr.DataArray, variables: list[xr.Variable], dims: Names) -> list[Array]:
    """Each coordinate on all of ``dims``: lazy if any is, or if a lazy lattice needs them."""
    sizes = {d: da.sizes[d] for d in dims}
    lazy = [v for v in variables if v.chunks is not None]
    if not lazy and (da.chunks is None or len(dims) == 1):
        return [v.set_dims(sizes).values for v in variables]
    chunks: dict[Hashable, int | tuple[int, ...]] = dict.fromkeys(dims, -1)
    for source in (*lazy, da.variable):
        chunks |= {d: c for d, c in source.chunksizes.items() if d in dims}
    chunked = [v.to_base_variable().chunk({d: chunks[d] for d in v.dims}) for v in variables]
    spread = [v.set_dims({d: v.sizes.get(d, 1) for d in dims}).data for v in chunked]
    return list(dask.array.broadcast_arrays(*spread))
