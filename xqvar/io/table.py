"""What a table's columns mean: a series, a track, a grid given as x y z, or a bare matrix."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xqvar.errors import ReadError
from xqvar.io.cells import compact_dates
from xqvar.io.columns import Column, parse_columns
from xqvar.io.layout import Layout, find_layout
from xqvar.io.names import bare, find, listing, split_unit
from xqvar.io.text import read_lines

ROW = "row"
_LEAST_MATRIX = 8
_LEAST_FILL = 0.05
_LONGITUDE, _LATITUDE = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
_PAIRS = ((_LONGITUDE, _LATITUDE), (("x", "easting"), ("y", "northing")))
_TIMES = ("t", "time", "date", "datetime", "timestamp", "year")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_POSITIONS = {name for pair in _PAIRS for names in pair for name in names} | set(_TIMES)


def read_table(
    path: Path,
    variable: str | int | None,
    coords: Sequence[str | int] | None,
    decimal: str | None,
    dayfirst: bool | None,
) -> xr.DataArray:
    """The values of a text table on their positions."""
    if decimal not in (None, ".", ","):
        raise ReadError(f"decimal must be '.' or ',', not {decimal!r}")
    lines = read_lines(path)
    if re.match(r"""\s*(\{\s*("|$)|\[\s*$|<[?!a-zA-Z])""", lines[0]):
        raise ReadError("this is JSON, XML or HTML; save the table as CSV")
    layout = find_layout(lines, decimal)
    columns = parse_columns(layout, decimal, dayfirst)
    if variable is None and coords is None and _is_matrix(layout):
        empty = layout.delimiter * (layout.width - 1)
        if empty.strip() and empty in lines[layout.numbers[0] : layout.numbers[-1]]:
            warnings.warn(
                "skipped empty rows inside the matrix; fill them with NaN if they are missing data",
                stacklevel=3,
            )
        return _matrix(layout, columns)
    names = [column.name for column in columns]
    value = None if variable is None else columns[find(variable, names, "column")]
    usable = [c for c in columns if c is not value and _is_usable(c, layout, columns)]
    if coords is None:
        positions = _guess_positions(usable, value, layout)
        if positions == [] and any(map(_may_be_dates, columns)):
            positions = None
    elif list(coords) == [ROW] and ROW not in names:
        positions = []
    else:
        positions = [columns[find(name, names, "column")] for name in coords]
    rest = [c for c in usable if all(c is not p for p in positions or ())]
    if value is None and len(rest) == 1 and positions is not None:
        # Beside a column that is empty or text, what is left over may be a position.
        doubtful = len(usable) < len(columns) and coords is None and _is_position(rest[0])
        value = None if doubtful or bare(rest[0].name) in _TIMES else rest[0]
    if value is None or positions is None:
        needs = ["the values with variable="] * (value is None)
        needs += [f"the positions with coords= ({ROW!r} for none)"] * (positions is None)
        blank = [c.name for c in columns if c.name and pd.isna(c.values).all()]
        remark = f", and there are no values in {listing(blank)}" if blank else ""
        raise ReadError(f"the columns are {listing(names)}{remark}; choose {' and '.join(needs)}")
    if len({id(c) for c in (value, *positions)}) <= len(positions):
        raise ReadError("a column is named twice; the values and each position need their own")
    if value.checked().dtype.kind != "f":
        raise ReadError(f"column {value.name!r} holds dates; choose the values with variable=")
    others = [c for c in columns if all(c is not used for used in (value, *positions))]
    positions = _positions(positions)
    if layout.names is None and len(positions) < 3:
        value = replace(value, name="z")
        positions = [
            replace(p, name=name if p.values.dtype.kind == "f" else "time")
            for p, name in zip(positions, "xy", strict=False)
        ]
    return _arrange(value, positions, others)


def _is_usable(column: Column, layout: Layout, columns: list[Column]) -> bool:
    """Not text, not empty, and not the nameless row counter that data frames write."""
    if column.is_text or pd.isna(column.values).all():
        return False
    nameless = column is columns[0] and layout.names is not None and not layout.names[0]
    counts = column.values.dtype.kind == "f" and bool((np.diff(column.values) == 1).all())
    return not (nameless and counts and len(columns) > 2)


def _is_ordered(column: Column) -> bool:
    known = pd.Series(column.values).dropna()
    return known.nunique() > 1 and (known.is_monotonic_increasing or known.is_monotonic_decreasing)


def _is_position(column: Column) -> bool:
    return bare(column.name) in _POSITIONS or _is_ordered(column)


def _may_be_dates(column: Column) -> bool:
    """Text with digits, different in each row: dates in a spelling that is not known."""
    head = column.values[:20].tolist() if column.is_text else [""]
    return len(set(head)) == len(head) and all(re.search(r"\d+\D+\d", cell) for cell in head)


def _calendar(columns: list[Column]) -> list[Column]:
    """The columns that spell a date in parts, year first; none unless there is a month too."""
    named = {bare(c.name): c for c in columns if c.values.dtype.kind == "f"}
    parts = [named[part] for part in takewhile(named.__contains__, _CALENDAR)]
    return parts if len(parts) > 1 else []


def _guess_positions(
    columns: list[Column], value: Column | None, layout: Layout
) -> list[Column] | None:
    """The positions where names or shape leave no doubt, else None."""
    spare = len(columns) - (value is None)
    if spare == 0:
        return []
    if parts := _calendar(columns):
        return parts
    times = [c for c in columns if c.values.dtype.kind in "mM" or bare(c.name) in _TIMES]
    if spare == 1:
        if len(times) == 1 or value is not None:
            return times or columns
        # The position comes first, unless only the second column runs one way.
        ordered = [c for c in columns if _is_ordered(c)]
        return ordered[:1] or columns[:1]
    for pair in _PAIRS:
        found = [c for names in pair for c in columns if bare(c.name) in names]
        if len(found) == 2 and bare(found[0].name) in pair[0] and bare(found[1].name) in pair[1]:
            return found
    if sorted(c.values.dtype.kind for c in times) in (["M", "m"], ["M"], ["m"], ["f"], ["O"]):
        return times
    if spare == 2 and _grid([c.checked() for c in columns[:2]]):
        return columns[:2]
    if value is not None and layout.names and not any(c.fault or _is_ordered(c) for c in columns):
        return []
    return None


def _positions(columns: list[Column]) -> list[Column]:
    """Checked positions, with the parts of a date and a time of day made one."""
    if columns and len(parts := _calendar(columns)) == len(columns):
        frame = pd.DataFrame({"day": 1} | {bare(c.name): c.values for c in parts})
        dates = pd.to_datetime(frame, errors="coerce")
        if (bad := dates.isna() & frame.notna().all(axis=1)).any():
            found = ", ".join(f"{c.name} {c.values[bad.idxmax()]:g}" for c in parts)
            raise ReadError(f"{found} is no date; choose other positions with coords=")
        return [Column("time", dates.to_numpy())]
    columns = [replace(c, values=compact_dates(c.name, c.checked())) for c in columns]
    if sorted(c.values.dtype.kind for c in columns) == ["M", "m"]:
        date, clock = sorted(columns, key=lambda c: c.values.dtype.kind)
        return [replace(date, values=date.values + clock.values % np.timedelta64(1, "D"))]
    return columns


def _attrs(column: Column) -> dict[str, str]:
    label, unit = split_unit(column.name)
    attrs = {"long_name": label}
    if column.values.dtype.kind != "f":
        return attrs
    if unit is None or unit.lower().startswith(("deg", "°", "dd")):
        if label.casefold() in _LONGITUDE:
            return attrs | {"standard_name": "longitude", "units": "degrees_east"}
        if label.casefold() in _LATITUDE:
            return attrs | {"standard_name": "latitude", "units": "degrees_north"}
    return attrs | ({"units": unit} if unit else {})


def _grid(positions: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The axes of the grid that the positions lie on, and each row's cell; None for a track."""
    axes, indexes = zip(*(np.unique(p, return_inverse=True) for p in positions), strict=True)
    shape, rows = [len(axis) for axis in axes], len(positions[0])
    if min(shape) < 2 or rows < _LEAST_FILL * math.prod(shape):
        return None
    cell = np.asarray(np.ravel_multi_index(indexes, shape))
    # A track that repeats a position now and then has few points on each grid line.
    if len(np.unique(cell)) < min(3 * max(shape), math.prod(shape)):
        return None
    return list(axes), cell


def _arrange(value: Column, positions: list[Column], others: list[Column]) -> xr.DataArray:
    placed = np.ones(len(value.values), bool)
    for position in positions:
        placed &= np.isfinite(position.values)
    if lost := int((~placed & ~np.isnan(value.values)).sum()):
        warnings.warn(f"left out {lost} rows that have a value but no position", stacklevel=4)
    if not placed.any():
        raise ReadError(f"no row has a position in {listing(p.name for p in positions)}")
    values = value.values[placed]
    if len(positions) > 1 and (grid := _grid([p.values[placed] for p in positions[::-1]])):
        axes, cell = grid
        filled = np.full([len(axis) for axis in axes], np.nan)
        filled.flat[cell] = values
        if not np.array_equal(filled.flat[cell], values, equal_nan=True):
            raise ReadError(
                f"{listing(p.name for p in positions)} form a grid, but rows give one cell "
                "different values; add the column that tells them apart to coords="
            )
        coords = {
            p.name: xr.Variable(p.name, axis, _attrs(p) | {"axis": letter} if letter else _attrs(p))
            for p, axis, letter in zip(
                positions[::-1], axes, _letters(positions)[::-1], strict=True
            )
        }
        return xr.DataArray(filled, coords, list(coords), value.name, _attrs(value))
    dim = positions[0].name if len(positions) == 1 else "point" if positions else ROW
    kept = {c.name: c for c in others if not c.fault and c.name not in (dim, value.name)}
    kept |= {c.name: c for c in positions}
    coords = {name: xr.Variable(dim, c.values[placed], _attrs(c)) for name, c in kept.items()}
    for position, letter in zip(positions, _letters(positions), strict=True):
        coords[position.name].attrs |= {"axis": letter} if letter else {}
    da = xr.DataArray(values, coords, [dim], value.name, _attrs(value))
    da.encoding["positions"] = [p.name for p in positions]
    return da


def _letters(positions: list[Column]) -> list[str]:
    """CF's axis of each position: two or three numbers are x, y and z, unless named otherwise."""
    names = [bare(p.name) for p in positions]
    plain = all(p.values.dtype.kind == "f" for p in positions) and not _POSITIONS & set(names)
    return list("XYZ"[: len(names)]) if plain and len(names) in (2, 3) else [""] * len(names)


def _is_matrix(layout: Layout) -> bool:
    """Many columns, without names or with names that only count or measure."""
    if layout.width < _LEAST_MATRIX:
        return False
    names = (layout.names or [])[1:]
    return all(re.fullmatch(r"[VX]?[-+.,\deE]+", name) for name in names)


def _matrix(layout: Layout, columns: list[Column]) -> xr.DataArray:
    coords = {}
    if layout.names and not re.fullmatch(r"[VX]?[-+.,\deE]+", layout.names[0]):
        labels, *columns = columns
        coords["y"] = xr.Variable("y", labels.checked())
        across = pd.to_numeric(pd.Series(layout.names[1:]).str.replace(",", "."), errors="coerce")
        if across.notna().all():
            coords["x"] = xr.Variable("x", across.to_numpy(float))
    if any(column.checked().dtype.kind != "f" for column in columns):
        raise ReadError("the table has dates and no header; give column numbers with variable=")
    values = np.column_stack([column.values for column in columns])
    steps = np.diff(values[:, :2], axis=0)
    rises = np.isclose(steps, steps[0], rtol=1e-3, atol=0).all(axis=0) & (steps[0] != 0)
    if not coords and len(steps) > 4 and rises[0] and not rises[1]:
        raise ReadError(
            "the first column rises evenly, like a position, so this is no bare matrix; give "
            "column numbers with variable= and coords=, or remove that column"
        )
    # Gwyddion and other microscope software state the scan's size above the matrix.
    notes = "\n".join(layout.preamble)
    for dim, key, size in (("y", "Height", values.shape[0]), ("x", "Width", values.shape[1])):
        extent = rf"(?m)^\W*{key}:[ \t]*(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)[ \t]*(\S?m|Å)\b"
        if dim not in coords and (match := re.search(extent, notes)):
            step = float(match[1].replace(",", ".")) / size
            coords[dim] = xr.Variable(dim, (np.arange(size) + 0.5) * step, {"units": match[2]})
    unit = re.search(r"(?m)^\W*Value units:[ \t]*([^\s,;\"]+)", notes)
    return xr.DataArray(values, coords, ("y", "x"), attrs={"units": unit[1]} if unit else {})
