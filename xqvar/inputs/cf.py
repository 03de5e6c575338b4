"""Recognising coordinates, once for each call: by CF attributes, usual names and the CRS."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xqvar.inputs import crs, rules
from xqvar.inputs.crs import System
from xqvar.inputs.earth import Ellipsoid

Names = tuple[Hashable, ...]
Pair = tuple[Hashable, Hashable]

# One entry of the extended form of grid_mapping: "crs_a: x y crs_b: lat lon".
_EXTENDED = re.compile(r"([^\s:]+)\s*:\s*(.*?)(?=\s+[^\s:]+\s*:|$)")


@dataclass(frozen=True)
class Coordinate:
    """What a coordinate, or a dimension without one, turned out to be."""

    role: str | None = None  # "lon", "lat", "x", "y" or "z"
    units: str = ""  # its own, or that of the CRS
    unit_size: float | None = None  # in degrees for "lon" and "lat", else in metres
    system: System = crs.UNKNOWN
    rotated: bool = False  # an angle about a displaced pole

    @property
    def angular(self) -> bool:
        """Whether it is a longitude or a latitude."""
        return self.role in ("lon", "lat")

    @property
    def degrees(self) -> float:
        """The degrees in one unit of an angle; 1 for anything else."""
        return (self.unit_size or 1.0) if self.angular else 1.0

    @property
    def period(self) -> float:
        """A full turn in the units of an angle."""
        return 360 / self.degrees

    @property
    def earth(self) -> Ellipsoid:
        """The figure on which it lies. About a displaced pole only a sphere has a meaning."""
        return self.system.earth.sphere if self.rotated else self.system.earth


_PLAIN = Coordinate()


@dataclass(frozen=True)
class Frame:
    """All that is known of where an array's samples lie, before any position is read."""

    sizes: Mapping[Hashable, int]
    variables: Mapping[Hashable, xr.Variable]
    coordinates: Mapping[Hashable, Coordinate]  # for each variable and each dimension
    mapping: Hashable | None  # the coordinate that holds the CRS and the geotransform
    system: System
    transform: np.ndarray | None

    @property
    def rotated(self) -> bool:
        """Whether the geotransform turns or shears the cells."""
        return self.transform is not None and bool(self.transform[0, 2] or self.transform[1, 1])

    def role(self, name: Hashable) -> str | None:
        """The role of a coordinate or dimension."""
        return self.coordinates.get(name, _PLAIN).role

    def having(self, role: str) -> list[Hashable]:
        """The coordinates with this role, those of dimensions first."""
        names = [name for name in self.variables if self.coordinates[name].role == role]
        return sorted(names, key=lambda name: name not in self.sizes)

    def spanned(self, names: Names) -> Names:
        """The dimensions along which any of these varies, in the order of the array."""
        own = [self.variables[name].dims if name in self.variables else (name,) for name in names]
        return tuple(dim for dim in self.sizes if any(dim in dims for dims in own))

    def is_time(self, name: Hashable) -> bool:
        """Whether a coordinate or dimension is a time, by its type or its name."""
        dated = name in self.variables and self.variables[name].dtype.kind in "mM"
        return dated or str(name).lower() in rules.CALENDAR

    def locates(self, name: Hashable) -> bool:
        """Whether a coordinate is a place or a time, by its role, its type or its name."""
        dated = self.variables[name].dtype.kind in "mM"
        return bool(self.role(name)) or dated or name in rules.LOCATING

    @cached_property
    def pairs(self) -> list[Pair]:
        """Each (x, y) and (lon, lat) of one system, the most trustworthy first."""
        found = [
            (x, y)
            for east, north in (("x", "y"), ("lon", "lat"))
            for x in self.having(east)
            for y in self.having(north)
            if self.coordinates[x].rotated == self.coordinates[y].rotated
        ]

        def doubt(pair: Pair) -> tuple[bool, bool]:
            x = self.coordinates[pair[0]]
            # Bare x and y beside lon and lat usually count a model's cells.
            return x.role == "x" and not x.units, x.rotated

        return sorted(found, key=doubt)

    def pair_along(self, dim: Hashable) -> Pair | None:
        """The pair of other coordinates that both vary along ``dim``."""
        for pair in self.pairs:
            if dim not in pair and all(dim in self.variables[name].dims for name in pair):
                return pair
        return None

    @cached_property
    def plane(self) -> Pair | None:
        """The (y, x) dimensions by CF's rules, or those of 2-D positions."""
        dims = {self.role(dim): dim for dim in self.sizes}
        for y, x in (("lat", "lon"), ("y", "x")):
            if y in dims and x in dims:
                return dims[y], dims[x]
        for name, coord in self.variables.items():
            if coord.ndim >= 2 and self.role(name) in ("lon", "x"):
                # Weather models repeat their positions at every time.
                ranked = sorted(coord.dims, key=lambda d: (not self.is_time(d), self.sizes[d] > 1))
                rows, columns = (dim for dim in coord.dims if dim in ranked[-2:])
                return rows, columns
        return None


def recognise(da: xr.DataArray) -> Frame:
    """Read the attributes of every coordinate."""
    variables = dict(da.coords.variables)
    mappings = _mappings(da, variables)
    mapping = next(iter(mappings), None)
    systems = {name: _system(variables, name) for name in mappings}
    system = systems.get(mapping, crs.UNKNOWN)
    if not system.declared and da.attrs.get("crs"):
        system = crs.parsed_system(str(da.attrs["crs"]))

    sizes = dict(zip(da.dims, da.shape, strict=True))
    coordinates = {
        name: _coordinate(name, variables.get(name), system) for name in sizes | variables
    }
    for name, listed in mappings.items():
        own = systems[name]
        for index, member in enumerate(listed):
            axis = own.axes[index] if index < len(own.axes) else None
            coordinates[member] = _coordinate(member, variables[member], own, axis)
    transform = None if mapping is None else crs.geotransform(variables[mapping].attrs)
    return Frame(sizes, variables, coordinates, mapping, system, transform)


def grid_mapping(da: xr.DataArray) -> Hashable | None:
    """The name of the coordinate that holds the CRS and the geotransform."""
    return next(iter(_mappings(da, da.coords.variables)), None)


def role(da: xr.DataArray, name: Hashable) -> str | None:
    """What a coordinate or dimension is: "lon", "lat", "x", "y", "z" or None."""
    return recognise(da).role(name)


def named_mappings(text: object) -> dict[str, list[str]]:
    """The variables in a ``grid_mapping`` attribute, each with the coordinates that it lists."""
    if not isinstance(text, str):
        return {}
    extended = {name: listed.split() for name, listed in _EXTENDED.findall(text.strip())}
    return extended or {text: []}


def _mappings(
    da: xr.DataArray, variables: Mapping[Hashable, xr.Variable]
) -> dict[Hashable, list[str]]:
    """The grid mappings and the coordinates that they list. That of the dimensions is first."""
    named = named_mappings(da.encoding.get("grid_mapping", da.attrs.get("grid_mapping")))
    present = [name for name in named if name in variables]
    if present:
        present.sort(key=lambda name: not set(named[name]) & set(da.dims))
        return {name: [c for c in named[name] if c in variables] for name in present}
    for name, coord in variables.items():
        if not rules.MAPPING_ATTRS.isdisjoint(coord.attrs):
            return {name: []}
    return {}


def _system(variables: Mapping[Hashable, xr.Variable], mapping: Hashable) -> System:
    metres = None
    for coord in variables.values():
        if coord.attrs.get("standard_name") == "projection_x_coordinate":
            metres = rules.metres(str(coord.attrs.get("units", "")))
    return crs.declared_system(variables[mapping].attrs, metres or 1.0)


def _coordinate(
    name: Hashable, coord: xr.Variable | None, system: System, axis: str | None = None
) -> Coordinate:
    """Units speak first, then the standard name, the name, and the axis in CF or in the CRS."""
    if coord is not None and coord.dtype.kind not in "iuf":
        return _PLAIN
    attrs = {} if coord is None else coord.attrs
    label = str(name).lower()
    standard_name = str(attrs.get("standard_name"))
    units = str(attrs.get("units", ""))
    degrees, role = rules.angle(units) if units else (None, None)
    role = (
        role
        or rules.STANDARD_NAMES.get(standard_name)
        or rules.NAMES.get(label)
        or rules.AXES.get(str(attrs.get("axis")))
        or axis
    )
    if role is None and not units:
        return _PLAIN

    is_grid_axis = rules.NAMES.get(label) in rules.AS_ANGLE
    if units and degrees is None:
        role = rules.AS_LENGTH.get(role or "", role)
    elif system.geographic and role in rules.AS_ANGLE:
        role = rules.AS_ANGLE[role]
        is_grid_axis = True
    if role not in rules.AS_LENGTH:
        return _length(role, units, system)

    # rioxarray labels x and y as degrees even where the CRS is in grads.
    if system.geographic and (degrees is None or (is_grid_axis and degrees == 1)):
        degrees = system.unit_size
    rotated = label in rules.ROTATED or standard_name in rules.ROTATED
    if system.rotated_pole and (is_grid_axis or (coord is not None and coord.dims == (name,))):
        rotated = True
    return Coordinate(role, units, degrees or 1.0, system, rotated)


def _length(role: str | None, units: str, system: System) -> Coordinate:
    metres = rules.metres(units)
    if role in ("x", "y") and system.units and not system.geographic:
        restated = units[:1].isdigit() and np.isclose(metres or 0, system.unit_size)
        if not units or restated:
            units = system.units
            metres = system.unit_size
    return Coordinate(role, "m" if metres == 1 else units, metres, system)
