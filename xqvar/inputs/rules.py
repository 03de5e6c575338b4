"""The rules by which coordinates and their units are recognised, as data."""

import math
import re

STANDARD_NAMES = {
    "longitude": "lon",
    "grid_longitude": "lon",
    "latitude": "lat",
    "grid_latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "projection_x_angular_coordinate": "x",
    "projection_y_angular_coordinate": "y",
}
_USUAL_NAMES = {
    "lon": ("lon", "long", "longitude", "lons", "nav_lon", "rlon", "xlong", "grid_longitude"),
    "lat": ("lat", "latitude", "lats", "nav_lat", "rlat", "xlat", "grid_latitude"),
    "x": ("x", "xc", "easting"),
    "y": ("y", "yc", "northing"),
    "z": ("z",),
}
NAMES = {name: role for role, names in _USUAL_NAMES.items() for name in names}
AXES = {"X": "x", "Y": "y"}
DIRECTIONS = {"east": "x", "north": "y"}
"""The role of an axis of a CRS."""

ROTATED = frozenset({"grid_longitude", "grid_latitude", "rlon", "rlat"})
"""Names and standard names of angles about a displaced pole."""
AS_ANGLE = {"x": "lon", "y": "lat"}
AS_LENGTH = {"lon": "x", "lat": "y"}
HEADINGS = {"x": (1.0, 0.0), "lon": (1.0, 0.0), "y": (0.0, 1.0), "lat": (0.0, 1.0)}

LOCATING = frozenset({"t", "time", "depth"})
"""Names of coordinates that give a place or a time whatever their attributes."""
CALENDAR = frozenset(
    {"t", "time", "times", "date", "year", "season", "quarter", "month", "week", "day"}
    | {"dayofyear", "doy", "hour", "minute", "second"}
)
"""Names of times and of their parts."""
MEASURES = LOCATING | CALENDAR | {"age", "distance"}
"""Names under which whole numbers are positions, and not the numbers of samples."""

MAPPING_ATTRS = frozenset({"crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform"})
"""Any of these attributes marks a grid mapping."""

# An angle's unit may name its role: degrees_east, degreeN, "degrees longitude", radians_north.
ANGLE = re.compile(
    r"(?:decimal[ _]?|arc[ _]?)?(?P<unit>deg|°|rad|grad|gon)(?:ree|ian|e(?=s|$))?s?[ _-]?"
    r"(?:(?P<lon>east|e|longitude|lon)|(?P<lat>north|n|latitude|lat))?"
)
DEGREES = {"deg": 1.0, "°": 1.0, "rad": 180 / math.pi, "grad": 0.9, "gon": 0.9}

# A length's unit may have a factor: rioxarray writes a foot as "0.3048 metre".
LENGTH = re.compile(r"(?P<factor>\d+\.?\d*(?:e[+-]?\d+)?)?\s*(?P<unit>[a-z_ ]+?)s?")
METRES = {
    **dict.fromkeys(("m", "metre", "meter"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometer"), 1000.0),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 0.01),
    **dict.fromkeys(("mm", "millimetre", "millimeter"), 0.001),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("us survey foot", "us_survey_foot", "us_survey_feet"), 1200 / 3937),
    **dict.fromkeys(("mi", "mile"), 1609.344),
}


def angle(units: str) -> tuple[float | None, str | None]:
    """The degrees in a unit of angle, and the role that it names. None for what it does not."""
    text = units.strip().lower()
    match = ANGLE.fullmatch(text)
    if match is None:
        return (1.0 if text.startswith(("deg", "°")) else None), None
    role = "lon" if match["lon"] else "lat" if match["lat"] else None
    return DEGREES[match["unit"]], role


def metres(units: str) -> float | None:
    """The metres in a unit of length; None for any other."""
    match = LENGTH.fullmatch(units.strip().lower())
    if match is None or match["unit"] not in METRES:
        return None
    return float(match["factor"] or 1) * METRES[match["unit"]]
