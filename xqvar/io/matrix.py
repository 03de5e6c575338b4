"""A table that is a raster: a bare matrix, or one with labels on its rows and columns."""

import re
import unicodedata
import warnings

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.io.cells import rough_number
from xqvar.io.columns import Table
from xqvar.io.header import LEAST_MATRIX, is_even
from xqvar.io.layout import Layout

_COUNTER = re.compile(r"[VX]?[-+.,\deE]+")
# Gwyddion and other microscope software state the scan's size above the matrix, in the language
# of their menus.
_SIZE_WORDS = {
    "x": {"width", "breite", "largeur", "ancho", "anchura", "larghezza", "largura", "breedte"}
    | {"šířka", "szerokość", "ширина", "幅", "宽度", "너비", "폭"},
    "y": {"height", "höhe", "hoehe", "hauteur", "alto", "altura", "altezza", "hoogte"}
    | {"výška", "wysokość", "высота", "高さ", "高度", "높이"},
}
_METRES = {"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12}
_METRES |= {"um": 1e-6, "\u00b5m": 1e-6, "\u03bcm": 1e-6, "\u00c5": 1e-10}
_KEY = r"(?m)^\W*(\w[^:=\n]*?)[ \t]*[:=\uff1a][ \t\"]*"
_SIZE = re.compile(rf"{_KEY}(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)[ \t\"]*(\S?m|\u00c5)(?![\w/])")
_VALUE_UNIT = re.compile(rf"{_KEY}([^\s,;\"\d]+)[\s,;\"]*?$")
_UNIT_WORDS = re.compile(
    "value unit|einheit|unit[éà]|unidad|eenhe|jednot|jednost|единиц|[単单]位|단위"
)
# A first column of fewer rows may rise evenly by chance.
_LEAST_ROWS = 6


def is_matrix(layout: Layout) -> bool:
    """Many columns, without names or with names that only count or measure."""
    return layout.width >= LEAST_MATRIX and all(map(_COUNTER.fullmatch, (layout.names or [])[1:]))


def matrix(table: Table, header: bool | None) -> xr.DataArray:
    """The values as (y, x), on the labels or the size that the file gives."""
    names = table.layout.names
    columns = table.columns
    first = columns[0].values
    is_axis = first.dtype.kind == "f" and len(first) >= _LEAST_ROWS and is_even(first)
    is_axis = is_axis and not is_even(columns[1].checked().astype(float))
    coords = {}
    if names and (not _COUNTER.fullmatch(names[0]) or (header and is_axis)):
        labels, *columns = columns
        coords["y"] = xr.Variable("y", labels.checked())
        across = np.array([rough_number(name) for name in names[1:]])
        if len(across) == len(columns) and not np.isnan(across).any():
            coords["x"] = xr.Variable("x", across)
    elif is_axis and header is not False:
        raise ReadError(
            "the first column rises evenly, like a position; give column numbers with variable= "
            "and coords=, or for a matrix pass header=True if its first row and column are "
            "labels, header=False if they are values"
        )
    if any(column.checked().dtype.kind != "f" for column in columns):
        raise ReadError("the table has dates and no header; give column numbers with variable=")
    values = np.array([column.values for column in columns]).T.copy()
    notes = unicodedata.normalize("NFC", "\n".join(table.layout.preamble))
    if len(coords) < 2:
        coords = _axes(notes, dict(zip("yx", values.shape, strict=True))) | coords
    units = [unit for key, unit in _VALUE_UNIT.findall(notes) if _UNIT_WORDS.search(key.casefold())]
    return xr.DataArray(values, coords, ("y", "x"), attrs={"units": units[0]} if units else {})


def _axes(notes: str, sizes: dict[str, int]) -> dict[str, xr.Variable]:
    """Cell centres from lines such as ``Width: 10 um``, both in the unit of the width."""
    lengths = [(key, rough_number(number), unit) for key, number, unit in _SIZE.findall(notes)]
    found = {
        dim: (length, unit)
        for dim, words in _SIZE_WORDS.items()
        for key, length, unit in reversed(lengths)
        if key.casefold() in words
    }
    if len(found) < 2 and len(lengths) == 2:
        warnings.warn(
            f"took {lengths[0][0]!r} for the width of the matrix and {lengths[1][0]!r} for its "
            "height; if they are not, pass spacing= to the estimator",
            stacklevel=2,
        )
        found = {dim: line[1:] for dim, line in zip("xy", lengths, strict=True)}
    elif len(found) < 2 and lengths:
        warnings.warn(
            "the lines above the matrix do not give both its width and its height; write them as "
            "'# Width: 10 um' and '# Height: 10 um', or pass spacing= to the estimator",
            stacklevel=2,
        )
    if len(found) == 2 and {unit for _, unit in found.values()} <= set(_METRES):
        height, unit = found["y"]
        common = found["x"][1]
        found["y"] = (height * _METRES[unit] / _METRES[common], common)
    return {
        dim: xr.Variable(
            dim, (np.arange(sizes[dim]) + 0.5) * (length / sizes[dim]), {"units": unit}
        )
        for dim, (length, unit) in found.items()
        if length > 0
    }
