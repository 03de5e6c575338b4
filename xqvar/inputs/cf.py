"""Recognising coordinates: CF attributes, the usual names, and the CRS."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

_STANDARD_NAMES = {
    "longitude": "lon",
    "grid_longitude": "lon",
    "latitude": "lat",
    "grid_latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}
_NAMES = {
    "lon": ("lon", "long", "longitude", "lons", "nav_lon", "rlon", "xlong"),
    "lat": ("lat", "latitude", "lats", "nav_lat", "rlat", "xlat"),
    "x": ("x", "xc", "easting"),
    "y": ("y", "yc", "northing"),
    "z": ("z",),
}
_EAST = ("degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee")
_NORTH = ("degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen")
_METRES = ("m", "metre", "metres", "meter", "meters")


@dataclass(frozen=True)
class Ellipsoid:
    """The Earth, by default as in WGS 84. Latitudes are in degrees and lengths in metres."""

    radius: float = 6378137.0
    polar_radius: float = 6356752.314245179

    @property
    def eccentricity2(self) -> float:
        """The first eccentricity, squared."""
        return 1 - (self.polar_radius / self.radius) ** 2

    def normal_radius(self, latitude: Any) -> np.ndarray:
        """The radius of curvature from east to west."""
        return self.radius / np.sqrt(1 - self.eccentricity2 * np.sin(np.radians(latitude)) ** 2)

    def east(self, latitude: Any) -> np.ndarray:
        """The length of a degree of longitude; exactly zero on a pole."""
        cosine = np.sin(np.radians(90 - np.minimum(np.abs(latitude), 90)))
        return np.radians(self.normal_radius(latitude) * cosine)

    def north(self, latitude: Any) -> np.ndarray:
        """The length of a degree of latitude."""
        normal = self.normal_radius(latitude)
        return np.radians(normal**3 * (1 - self.eccentricity2) / self.radius**2)


def grid_mapping(da: xr.DataArray) -> Hashable | None:
    """The name of the coordinate that holds the CRS and the geotransform."""
    named = da.encoding.get("grid_mapping", da.attrs.get("grid_mapping"))
    if isinstance(named, str) and named in da.coords:
        return named
    for name, coord in da.coords.variables.items():
        if {"crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform"} & coord.attrs.keys():
            return name
    return None


def _mapping_attrs(da: xr.DataArray) -> dict:
    name = grid_mapping(da)
    return {} if name is None else da.coords.variables[name].attrs


def crs(da: xr.DataArray) -> Any:
    """The pyproj CRS, or None."""
    attrs = _mapping_attrs(da)
    text = attrs.get("crs_wkt") or attrs.get("spatial_ref") or da.attrs.get("crs")
    return _parse_crs(str(text)) if text else None


@lru_cache(64)
def _parse_crs(text: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        return None


def geotransform(da: xr.DataArray) -> np.ndarray | None:
    """GDAL's six numbers as [[x0, dx/dcolumn, dx/drow], [y0, dy/dcolumn, dy/drow]], or None."""
    text = _mapping_attrs(da).get("GeoTransform")
    if text is None:
        return None
    return np.array(text.split() if isinstance(text, str) else text, float).reshape(2, 3)


def ellipsoid(da: xr.DataArray) -> Ellipsoid:
    """The figure of the Earth that the data declares, else WGS 84."""
    system, attrs = crs(da), _mapping_attrs(da)
    if system is not None and system.ellipsoid is not None:
        return Ellipsoid(system.ellipsoid.semi_major_metre, system.ellipsoid.semi_minor_metre)
    radius = attrs.get("earth_radius", attrs.get("semi_major_axis"))
    if radius is None:
        return Ellipsoid()
    inverse = float(attrs.get("inverse_flattening", 0))
    polar = attrs.get("semi_minor_axis", float(radius) * (1 - 1 / inverse if inverse else 1))
    return Ellipsoid(float(radius), float(polar))


def role(da: xr.DataArray, name: Hashable) -> str | None:
    """What a coordinate or dimension is: "lon", "lat", "x", "y", "z" or None."""
    coord = da.coords.variables.get(name)
    if coord is not None and coord.dtype.kind not in "iuf":
        return None
    attrs = {} if coord is None else coord.attrs
    unit = str(attrs.get("units", "")).lower()
    if unit in _EAST + _NORTH:
        return "lon" if unit in _EAST else "lat"
    found = _STANDARD_NAMES.get(str(attrs.get("standard_name")))
    found = found or next((r for r, names in _NAMES.items() if str(name).lower() in names), None)
    found = found or {"X": "x", "Y": "y"}.get(str(attrs.get("axis")))
    angular = unit.startswith(("deg", "°"))
    if found in ("lon", "lat") and unit and not angular:
        return "x" if found == "lon" else "y"
    if found in ("x", "y") and (angular or not unit):
        system = crs(da)
        if system is not None and system.is_geographic:
            return "lon" if found == "x" else "lat"
    return found


def find(
    da: xr.DataArray, wanted: str, dims: tuple[Hashable, ...] | None = None
) -> Hashable | None:
    """The coordinate with this role, among those on exactly ``dims`` if given."""
    for name, coord in da.coords.variables.items():
        if (dims is None or set(coord.dims) == set(dims)) and role(da, name) == wanted:
            return name
    return None


def units(da: xr.DataArray, name: Hashable) -> str:
    """A numeric coordinate's own unit, or that of the CRS; empty if unknown."""
    coord = da.coords.variables.get(name)
    unit = "" if coord is None else str(coord.attrs.get("units", ""))
    if role(da, name) in ("x", "y") and (system := crs(da)) is not None and system.axis_info:
        # rioxarray writes a foot as "0.3048 metre".
        unit = system.axis_info[0].unit_name if not unit or unit[0].isdigit() else unit
    return "m" if unit.lower() in _METRES else unit
