"""What a table's columns mean: a series, a track, a grid given as x y z, or a bare matrix."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.io import positions as positioning
from xqvar.io.columns import Column, Table, parse_table
from xqvar.io.header import is_even
from xqvar.io.layout import find_layout
from xqvar.io.matrix import is_matrix, matrix
from xqvar.io.names import bare, find, listing
from xqvar.io.placing import ROW, place
from xqvar.io.request import Request
from xqvar.io.text import Text

# Among fewer values the last may be their sum by chance.
_LEAST_SUMMED = 10


def read_table(text: Text, request: Request, delimiter: str | None = None) -> xr.DataArray:
    """The values of a table on their positions."""
    layout = find_layout(text, request.decimal, request.header, delimiter)
    table = parse_table(text, layout, request.decimal, request.dayfirst)
    if request.variable is None and request.coords is None and is_matrix(layout):
        _warn_of_gaps(table, "matrix")
        return request.finished(matrix(table, request.header))
    named = layout.names is not None
    columns = positioning.with_date_parts(table.columns, named)
    value, chosen = _choose(replace(table, columns=columns), request)
    others = [column for column in columns if column not in (value, *chosen)]
    positions = positioning.joined(chosen)
    _warn_of_total(value)
    if not positions:
        _warn_of_gaps(table, "series")
    if not named and len(positions) < 3:
        value = replace(value, name="z")
        positions = [
            replace(position, name=name if position.values.dtype.kind == "f" else "time")
            for position, name in zip(positions, "xy", strict=False)
        ]
    return request.finished(place(value, positions, positioning.axis_letters(positions), others))


def _warn_of_gaps(table: Table, what: str) -> None:
    """Where only the row's number places a value, an empty row moves all that follow."""
    if table.gaps:
        warnings.warn(
            f"skipped empty rows inside the {what} ({table.gaps}); fill them with NaN if they are "
            "missing data, else delete them",
            stacklevel=2,
        )


def _warn_of_total(column: Column) -> None:
    """A last row of sums need not be labelled in a language that is known."""
    last = column.values[-1]
    others = column.values[:-1]
    if len(others) < _LEAST_SUMMED or not abs(last) > np.fmax.reduce(abs(others[-100:])):
        return
    if abs(last) > np.fmax.reduce(abs(others)) and np.isclose(last, np.nansum(others), 1e-6, 0):
        warnings.warn(
            f"the last value of column {column.name!r} is the sum of the others, and was read as "
            "data; delete the row if it is a total",
            stacklevel=2,
        )


def _choose(table: Table, request: Request) -> tuple[Column, list[Column]]:
    """The column of values and those of positions, as asked for or where there is no doubt."""
    columns = table.columns
    names = [column.name for column in columns]
    value = None
    if request.variable is not None:
        value = columns[find(request.variable, names, "column")]
    usable = [column for column in columns if column is not value and _is_usable(column, table)]
    if request.coords is None:
        positions = positioning.guess_positions(usable, value, table.layout.names is not None)
        if positions == [] and any(map(positioning.may_be_dates, columns)):
            positions = None
    elif request.coords == (ROW,) and ROW not in names:
        positions = []
    else:
        positions = [columns[find(name, names, "column")] for name in request.coords]

    rest = [column for column in usable if column not in (positions or ())]
    if value is None and len(rest) == 1 and positions is not None:
        # Beside a column that is empty or text, what is left over may be a position.
        doubtful = len(usable) < len(columns) and request.coords is None
        doubtful = doubtful and positioning.is_position(rest[0])
        value = None if doubtful or bare(rest[0].name) in positioning.TIMES else rest[0]
    if value is None or positions is None:
        needs = ["the values with variable="] * (value is None)
        needs += [f"the positions with coords= ({ROW!r} for none)"] * (positions is None)
        remark = _unusable(columns)
        raise ReadError(f"the columns are {listing(names)}{remark}; choose {' and '.join(needs)}")
    if len({value, *positions}) <= len(positions):
        raise ReadError("a column is named twice; the values and each position need their own")
    if value.checked().dtype.kind != "f":
        raise ReadError(f"column {value.name!r} holds dates; choose the values with variable=")
    has_empty_cell = table.layout.shape.length > len(columns) == 1
    if has_empty_cell and request.variable is None and is_even(value.values):
        raise ReadError(
            "the first column rises evenly, like a position, and the next has no values; pass "
            "variable=1 if the first holds the values"
        )
    return value, positions


def _unusable(columns: list[Column]) -> str:
    """Why columns that might have held the values do not, as the end of a sentence."""
    if blank := [column.name for column in columns if column.is_empty]:
        return f", and there are no values in {listing(blank)}"
    for column in columns:
        if column.is_text and column.values[0].lstrip("+-")[:1].isdigit():
            return f", and {column.name!r} holds text such as {column.values[0]!r}, not numbers"
    return ""


def _is_usable(column: Column, table: Table) -> bool:
    """Not text, not empty, and not the nameless row counter that data frames write."""
    if column.is_text or column.is_empty:
        return False
    names = table.layout.names
    nameless = column is table.columns[0] and names is not None and not names[0]
    if not nameless or len(table.columns) <= 2 or column.values.dtype.kind != "f":
        return True
    return not (np.diff(column.values) == 1).all()
