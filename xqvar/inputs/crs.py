"""The coordinate reference system that a grid mapping declares."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from xqvar.inputs import rules
from xqvar.inputs.earth import Ellipsoid

if TYPE_CHECKING:
    import pyproj

_ROTATED_POLE = "rotated_latitude_longitude"
_GEOGRAPHIC = ("latitude_longitude", _ROTATED_POLE)


@dataclass(frozen=True, eq=False)
class System:
    """What distances need of a CRS. Each is made once, so it can key a cache by identity."""

    crs: pyproj.CRS | None = None
    earth: Ellipsoid = Ellipsoid()  # noqa: RUF009
    geographic: bool = False
    projected: bool = False
    rotated_pole: bool = False
    units: str = ""
    unit_size: float = 1.0  # in degrees if it is geographic, else in metres
    axes: tuple[str | None, ...] = ()  # the role of each axis, in the order of the CRS

    @property
    def declared(self) -> bool:
        """Whether the data has a CRS at all."""
        return self.geographic or self.crs is not None


UNKNOWN = System()


def declared_system(attrs: Mapping[Hashable, object], metres: float = 1.0) -> System:
    """The system of a grid mapping. CF gives a false origin in units of ``metres``."""
    text = attrs.get("crs_wkt") or attrs.get("spatial_ref")
    if text and (system := parsed_system(str(text))).declared:
        return system
    parameters = tuple(
        (str(key), tuple(np.asarray(value).ravel().tolist())) for key, value in attrs.items()
    )
    return _from_parameters(parameters, metres)


@lru_cache(64)
def parsed_system(text: str) -> System:
    """The system that WKT, a PROJ string or a code describes."""
    import pyproj

    try:
        return _described(pyproj.CRS.from_user_input(text))
    except pyproj.exceptions.CRSError:
        return UNKNOWN


@lru_cache(64)
def _from_parameters(parameters: tuple[tuple[str, tuple], ...], metres: float) -> System:
    attrs = {key: value[0] for key, value in parameters if len(value) == 1}
    lists = {key: value for key, value in parameters if len(value) > 1}
    name = attrs.get("grid_mapping_name")
    if name is None or name in _GEOGRAPHIC:
        return System(
            earth=_declared_earth(attrs),
            geographic=name is not None,
            rotated_pole=name == _ROTATED_POLE,
        )
    import pyproj

    try:
        for key in attrs.keys() & {"false_easting", "false_northing"}:
            attrs[key] = float(attrs[key]) * metres
        return _described(pyproj.CRS.from_cf(attrs | lists))
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        return System(earth=_declared_earth(attrs))


def _declared_earth(attrs: Mapping[str, float]) -> Ellipsoid:
    radius = attrs.get("earth_radius", attrs.get("semi_major_axis"))
    if radius is None:
        return Ellipsoid()
    inverse = float(attrs.get("inverse_flattening", 0))
    flattening = 1 / inverse if inverse else 0.0
    polar_radius = attrs.get("semi_minor_axis", float(radius) * (1 - flattening))
    return Ellipsoid(float(radius), float(polar_radius))


def _described(crs: pyproj.CRS) -> System:
    crs = _horizontal(crs)
    figure = crs.ellipsoid
    earth = Ellipsoid(figure.semi_major_metre, figure.semi_minor_metre) if figure else Ellipsoid()
    if not crs.axis_info:
        return System(crs, earth)
    size = crs.axis_info[0].unit_conversion_factor
    return System(
        crs,
        earth,
        geographic=crs.is_geographic,
        projected=crs.is_projected,
        rotated_pole=crs.is_geographic and crs.is_derived,
        units=crs.axis_info[0].unit_name,
        unit_size=round(math.degrees(size), 12) if crs.is_geographic else size,
        axes=tuple(rules.DIRECTIONS.get(axis.direction) for axis in crs.axis_info),
    )


def _horizontal(crs: pyproj.CRS) -> pyproj.CRS:
    """Without heights, and without a shift to another datum."""
    if crs.is_bound and crs.source_crs is not None:
        return _horizontal(crs.source_crs)
    return _horizontal(crs.sub_crs_list[0]) if crs.is_compound else crs


@lru_cache(16)
def in_units(system: System, units: str, metres: float) -> str:
    """The WKT of a projected system, with its axes in another unit of length."""
    import pyproj

    assert system.crs is not None
    description = system.crs.to_json_dict()
    description.pop("id", None)
    name = "kilometre" if metres == rules.METRES["km"] else units
    description["name"] += f" ({name})"
    for axis in description["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    description["coordinate_system"].pop("id", None)
    return pyproj.CRS.from_json_dict(description).to_wkt()


def geotransform(attrs: Mapping[Hashable, object]) -> np.ndarray | None:
    """GDAL's six numbers as [[x0, dx/dcolumn, dx/drow], [y0, dy/dcolumn, dy/drow]], or None."""
    text = attrs.get("GeoTransform")
    if text is None:
        return None
    return np.array(text.split() if isinstance(text, str) else text, float).reshape(2, 3)
