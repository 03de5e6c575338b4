"""Positions from coordinate arrays: transects, curves and deformed lattices."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.inputs.axis import as_numbers, is_time, stored
from xqvar.inputs.decoding import decoded, decoding
from xqvar.inputs.dims import Dims, named_dims, resolve
from xqvar.inputs.grid import SAMPLES, is_counter, locates

Names = tuple[Hashable, ...]


@dataclass(frozen=True)
class Points:
    """Where the samples lie: ``positions[coordinate, *dims]`` in float64, numpy or dask."""

    dims: Names
    names: Names
    positions: Any
    units: str
    spherical: bool  # positions are Earth-centred, in metres

    @property
    def kind(self) -> str:
        """ "transect", "curve" or "lattice"."""
        if len(self.dims) == 2:
            return "lattice"
        return "transect" if self.positions.shape[0] == 1 else "curve"


def locate(da: xr.DataArray, dim: Dims, coords: Dims) -> Points:
    """The positions that ``coords`` name, or that CF's rules find along ``dim``."""
    dims = named_dims(da, dim)
    if len(dims) > 2 or (dim is not None and not dims):
        raise InputError(f"dim={dim!r} must name one dimension (a line) or two (a lattice)")
    names = _found(da, dims) if coords is None else _named(da, coords)
    spanned = _spanned(da, names)
    if dims and set(spanned) != set(dims):
        raise InputError(
            f"the positions {names} vary along {spanned}, but dim={dim!r}; leave dim out to use "
            "them whole, or select one line at a time with isel or groupby"
        )
    if not 1 <= len(spanned) <= 2 or len(names) > 3 or (len(spanned) == 2 and len(names) != 2):
        raise InputError(
            f"coords={names} vary along {spanned}; a line needs one to three coordinates along one "
            "dimension, and a lattice two coordinates along two"
        )
    roles = [cf.role(da, name) for name in names]
    spherical = "lon" in roles and "lat" in roles
    if spherical:
        first = [names[roles.index("lon")], names[roles.index("lat")]]
        names = (*first, *(name for name in names if name not in first))
    elif len(names) > 1 and {"lon", "lat"} & set(roles) and len(spanned) == 1:
        raise InputError(
            f"coords={names} mix degrees with other units; name both longitude and latitude, or "
            "correct their units attributes"
        )
    columns = _broadcast(da, names, spanned)
    units = {_units(da, name) for name in names}
    convert: Any = _stack
    if spherical:
        convert, units = partial(_earth_centred, cf.ellipsoid(da)), {"m"}
    elif roles == ["lat"]:
        convert, units = partial(_meridian, cf.ellipsoid(da)), {"m"}
    elif roles == ["lon"] and (latitude := cf.find(da, "lat", ())) is not None:
        columns, units = [columns[0] * cf.ellipsoid(da).east(float(da[latitude]))], {"m"}
    elif len(spanned) == 1 and len(units - {""}) > 1:
        raise InputError(f"coords={names} differ in units, {sorted(units)}; convert them to one")
    if isinstance(columns[0], np.ndarray):
        positions = convert(*columns)
    else:
        chunks = ((3 if spherical else len(columns),), *columns[0].chunks)
        meta = np.empty((0,) * len(chunks))
        positions = dask.array.map_blocks(convert, *columns, new_axis=0, chunks=chunks, meta=meta)
    return Points(spanned, names, positions, units.pop() if len(units) == 1 else "", spherical)


def _named(da: xr.DataArray, coords: Any) -> Names:
    names = tuple(coords) if isinstance(coords, list | tuple) else (coords,)
    for name in names:
        if not isinstance(name, Hashable) or name not in (*da.coords, *da.dims):
            shown = repr(name) if isinstance(name, Hashable) else "an array"
            raise InputError(
                f"coords takes names, and {shown} is no coordinate of the data; choose from "
                f"{tuple(da.coords)}, or attach it with assign_coords"
            )
    if len(set(names)) < len(names):
        raise InputError(f"coords={coords!r} names a coordinate twice; name each once")
    return names


def _spanned(da: xr.DataArray, names: Sequence[Hashable]) -> Names:
    return tuple(d for d in da.dims if any(d in da[name].dims for name in names))


def _found(da: xr.DataArray, dims: Names) -> Names:
    """Lon/lat or x/y (and z) where both vary, else each dimension's own coordinate."""
    variables = da.coords.variables
    roles = {name: cf.role(da, name) for name, coord in variables.items() if coord.ndim}
    pairs = [
        (x, y)
        for wanted in (("x", "y"), ("lon", "lat"))
        for x in roles
        for y in roles
        if (roles[x], roles[y]) == wanted and (not dims or set(_spanned(da, (x, y))) == set(dims))
    ]
    if pairs:
        # Bare x and y beside lon and lat usually count a model's cells.
        x, y = min(pairs, key=lambda pair: roles[pair[0]] == "x" and not cf.units(da, pair[0]))
        along = _spanned(da, (x, y))
        z = cf.find(da, "z", along) if roles[x] == "x" and len(along) == 1 else None
        return (x, y) if z is None else (x, y, z)
    if not dims:
        dims = resolve(da, None).directions
        if len(dims) == 2 and any(coord.ndim for coord in variables.values()):
            raise InputError(
                f"cannot tell whether {dims} span a lattice; pass dim= with one of them for "
                "transects, or coords= with the names of the positions, x first"
            )
    return tuple(_along(da, dim, dims) for dim in reversed(dims))


def _along(da: xr.DataArray, dim: Hashable, dims: Names) -> Hashable:
    """The coordinate that gives positions along ``dim``; failing that, ``dim`` itself."""
    variables = da.coords.variables
    own = variables.get(dim)
    if own is not None and _is_position(own) and not is_counter(own):
        return dim
    others = [n for n, c in variables.items() if n != dim and dim in c.dims and _is_position(c)]
    likely = [name for name in others if locates(da, name)]
    choices = likely or [name for name in others if variables[name].dtype.kind not in "iu"]
    if len(choices) > 1 or (choices and len(dims) == 2 and variables[choices[0]].ndim > 1):
        raise InputError(
            f"cannot tell which of {tuple(choices)} give the positions along {dim!r}; name them "
            "with coords=, x first"
        )
    return choices[0] if choices else dim


def _is_position(coord: xr.Variable) -> bool:
    if coord.dtype.kind == "O" and coord.chunks is None:
        return is_time(stored(coord))
    return coord.dtype.kind in "iufmM"


def _units(da: xr.DataArray, name: Hashable) -> str:
    coord = da.coords.variables.get(name)
    if coord is None or not _is_position(coord):
        return SAMPLES
    return cf.units(da, name) if coord.dtype.kind in "iuf" else "s"


def _numbers(da: xr.DataArray, name: Hashable) -> xr.Variable:
    """A coordinate as floats; times as seconds, and a dimension without positions as 0, 1, ..."""
    coord = da[name].variable
    if not _is_position(coord):
        if name not in da.dims:
            raise InputError(f"{name!r} holds no numbers or dates; name another in coords=")
        return xr.Variable(coord.dims, np.arange(float(coord.size)))
    if coord.dtype.kind in "iuf":
        data = coord.values if coord.chunks is None else coord.data
        return xr.Variable(coord.dims, decoded(data, decoding(da[name])))
    if coord.chunks is None:
        return xr.Variable(coord.dims, as_numbers(stored(coord)))
    # One block, so that all times count from the same origin.
    seconds = coord.data.rechunk(-1).map_blocks(as_numbers, meta=np.empty((0,) * coord.ndim))
    return xr.Variable(coord.dims, seconds.rechunk(coord.chunks))


def _broadcast(da: xr.DataArray, names: Names, dims: Names) -> list[Any]:
    """Each coordinate on all of ``dims``: lazy if any is, or if a lazy lattice needs them."""
    variables = [_numbers(da, name) for name in names]
    sizes = {d: da.sizes[d] for d in dims}
    lazy = [v for v in variables if v.chunks is not None]
    if not lazy and (da.chunks is None or len(dims) == 1):
        return [v.set_dims(sizes).values for v in variables]
    chunks: dict[Hashable, Any] = dict.fromkeys(dims, -1)
    for source in (*lazy, da.variable):
        chunks |= {d: c for d, c in source.chunksizes.items() if d in dims}
    chunked = [v.to_base_variable().chunk({d: chunks[d] for d in v.dims}) for v in variables]
    spread = [v.set_dims({d: v.sizes.get(d, 1) for d in dims}).data for v in chunked]
    return list(dask.array.broadcast_arrays(*spread))


def _stack(*columns: np.ndarray) -> np.ndarray:
    return np.array(columns, float)


def _latitude(degrees: np.ndarray) -> np.ndarray:
    degrees = np.where(np.isfinite(degrees), degrees, np.nan).astype(float, copy=False)
    if (np.abs(degrees) > 90.001).any():
        raise InputError(
            f"a latitude reaches {np.nanmax(np.abs(degrees)):g} degrees; mask fill values in the "
            "coordinates, or correct their units attributes"
        )
    return degrees


def _meridian(earth: cf.Ellipsoid, latitude: np.ndarray) -> np.ndarray:
    """Metres from the equator, by Simpson's rule."""
    latitude = _latitude(latitude)
    mean = (earth.north(0) + 4 * earth.north(latitude / 2) + earth.north(latitude)) / 6
    return (latitude * mean)[None]


def _earth_centred(
    earth: cf.Ellipsoid, longitude: np.ndarray, latitude: np.ndarray, height: Any = 0.0
) -> np.ndarray:
    """x, y and z in metres, which know no antimeridian and make each pole exactly one point."""
    latitude = _latitude(latitude)
    with np.errstate(invalid="ignore"):
        angle = np.radians(np.asarray(longitude, float) % 360)
    sine = np.sin(np.radians(latitude))
    cosine = np.sin(np.radians(90 - np.minimum(np.abs(latitude), 90)))
    normal = earth.radius / np.sqrt(1 - earth.eccentricity2 * sine**2)
    axis = (normal + height) * cosine
    up = (normal * (1 - earth.eccentricity2) + height) * sine
    return np.array([axis * np.cos(angle), axis * np.sin(angle), up])
