"""Which of a table's columns say where the values lie."""

import re
import warnings
from dataclasses import replace
from itertools import takewhile

import numpy as np

from xqvar.errors import ReadError
from xqvar.io.columns import Column
from xqvar.io.dates import PARTS, compact_dates, from_parts
from xqvar.io.names import bare
from xqvar.io.placing import LATITUDE, LONGITUDE, grid_of

_PAIRS = ((LONGITUDE, LATITUDE), (("x", "easting"), ("y", "northing")))
TIMES = ("t", "time", "date", "datetime", "timestamp", "year")
_POSITIONS = {name for pair in _PAIRS for names in pair for name in names} | set(TIMES)
# The parts of a date as whole numbers: the lowest, and the bounds of the highest.
_RANGES = {
    "year": (1000, 1000, 2500),
    "month": (1, 12, 12),
    "day": (1, 28, 31),
    "hour": (0, 18, 24),
    "minute": (0, 30, 59),
}
_DAYS_OF_YEAR = (1, 365, 366)
# Quarters, half months, tens of days and weeks.
_OTHER_PERIODS = (4, 24, 36, 52, 53)
_MONTH_NAME = re.compile(r"mm?|mo|mon(th|at)?s?|mnth|mois|m[eê]se?|m[aå]+ne?a?d|месяц|月")
_DATE_NAME = re.compile("date|datum|fecha|datetime|time|timestamp")
# A spreadsheet's numbers for the days from 1950 to 2050.
_SERIAL_DAYS = (18_264, 54_789)
_DAY_NAME = re.compile(r"doy|j?day(.?of.?year)?|julian.*")


def is_ordered(column: Column) -> bool:
    """Whether a column only rises or only falls."""
    values = column.values
    if values.dtype.kind == "O":
        return False
    for some in (values[:100], values):  # most columns show at once that they do not
        known = some if (is_known := np.isfinite(some)).all() else some[is_known]
        rises = (known[1:] > known[:-1]).any()
        falls = (known[1:] < known[:-1]).any()
        if rises and falls:
            return False
    return bool(rises or falls)


def is_position(column: Column) -> bool:
    """Whether a column's name or order suits a position."""
    return bare(column.name) in _POSITIONS or is_ordered(column)


def may_be_dates(column: Column) -> bool:
    """Text with digits, different in each row: dates in a spelling that is not known."""
    head = column.values[:20].tolist() if column.is_text else [""]
    return len(set(head)) == len(head) and all(re.search(r"\d+\D+\d", cell) for cell in head)


def _counts(column: Column, lowest: int, least_highest: int, highest: int) -> bool:
    """Whether a column holds whole numbers in this range."""
    values = column.values
    if values.dtype.kind != "f" or not lowest <= values[0] <= highest or values[0] % 1:
        return False
    in_range = values.min() >= lowest and least_highest <= values.max() <= highest
    return bool(in_range and (values == np.rint(values)).all())


def with_date_parts(columns: list[Column], named: bool) -> list[Column]:
    """The columns, of which those that spell a date in parts say so: by name, or by their range."""
    by_name = [bare(c.name) if c.values.dtype.kind == "f" else "" for c in columns]
    parts = {part: by_name.index(part) for part in takewhile(by_name.__contains__, PARTS)}
    by_range = _parts_by_range(columns[:-1], named)
    if len(parts) < 2:
        parts = by_range
    part_of = {index: part for part, index in parts.items()}
    return [replace(c, part=part_of[i]) if i in part_of else c for i, c in enumerate(columns)]


def _parts_by_range(columns: list[Column], named: bool) -> dict[str, int]:
    """Among the leading columns, a year with a month or with a day of the year."""
    parts: dict[str, int] = {}
    for index, column in enumerate(columns):
        fitting = (p for p, span in _RANGES.items() if p not in parts and _counts(column, *span))
        if (part := next(fitting, None)) is None:
            break
        parts[part] = index
    if "year" not in parts:
        return {}
    if "month" in parts and (
        not named or _MONTH_NAME.fullmatch(bare(columns[parts["month"]].name))
    ):
        return {part: parts[part] for part in takewhile(parts.__contains__, PARTS)}
    has_days = len(parts) == 1 and len(columns) > 1 and _counts(columns[1], *_DAYS_OF_YEAR)
    if has_days and (not named or _DAY_NAME.fullmatch(bare(columns[1].name))):
        return {"year": 0, "day": 1}
    return {}


def guess_positions(
    columns: list[Column], value: Column | None, named: bool
) -> list[Column] | None:
    """The positions where names or shape leave no doubt, else None."""
    spare = len(columns) - (value is None)
    if spare == 0:
        return []
    if len(parts := [column for column in columns if column.part]) > 1:
        if not named:
            _warn_of_dates(parts)
        return parts
    times = [c for c in columns if c.values.dtype.kind in "mM" or bare(c.name) in TIMES]
    if spare == 1:
        if len(times) == 1 or value is not None:
            return times or columns
        # The position comes first, unless only the second column runs one way.
        return [next(filter(is_ordered, columns), columns[0])]
    for pair in _PAIRS:
        found = [c for names in pair for c in columns if bare(c.name) in names]
        if len(found) == 2 and bare(found[0].name) in pair[0] and bare(found[1].name) in pair[1]:
            return found
    if sorted(c.values.dtype.kind for c in times) in (["M", "m"], ["M"], ["m"], ["f"], ["O"]):
        return times
    if spare == 2 and grid_of([c.checked() for c in columns[:2]]):
        _warn_of_periods(*columns[:2])
        return columns[:2]
    if value is not None and named and not any(c.fault or is_ordered(c) for c in columns):
        return []
    return None


def _warn_of_dates(parts: list[Column]) -> None:
    numbers = ", ".join(column.name for column in parts)
    meanings = ", ".join(str(column.part) for column in parts)
    warnings.warn(
        f"took columns {numbers} for the {meanings} of a series; name them with coords= to say "
        "so, or put the header 'x y z' above a grid",
        stacklevel=2,
    )


def _warn_of_periods(first: Column, second: Column) -> None:
    if _counts(first, *_RANGES["year"]) and any(_counts(second, 1, n, n) for n in _OTHER_PERIODS):
        warnings.warn(
            f"took columns {first.name!r} and {second.name!r} for the axes of a grid, but they "
            "look like years and their parts; for a series pass coords='row' and choose the "
            "values with variable=, for a grid name them with coords=",
            stacklevel=2,
        )


def joined(columns: list[Column]) -> list[Column]:
    """Checked positions, with the parts of a date and a time of day made one."""
    parts = {column.part: column.values for column in columns if column.part}
    leading = set(takewhile(parts.__contains__, PARTS))
    by_day_of_year = set(parts) == {"year", "day"}
    if len(parts) == len(columns) > 1 and (leading == set(parts) or by_day_of_year):
        dates = from_parts(parts)
        bad = np.isnat(dates)
        for values in parts.values():
            bad &= ~np.isnan(values)
        if bad.any():
            found = ", ".join(f"{c.name} {c.values[bad.argmax()]:g}" for c in columns)
            raise ReadError(f"{found} is no date; choose other positions with coords=")
        return [Column("time", dates)]
    columns = [replace(c, values=compact_dates(c.name, c.checked())) for c in columns]
    for column in columns:
        _warn_of_serial_dates(column)
    if sorted(c.values.dtype.kind for c in columns) == ["M", "m"]:
        date, clock = sorted(columns, key=lambda c: c.values.dtype.kind)
        return [replace(date, values=date.values + clock.values % np.timedelta64(1, "D"))]
    return columns


def _warn_of_serial_dates(column: Column) -> None:
    values = column.values
    if values.dtype.kind != "f" or not _DATE_NAME.fullmatch(column.name.casefold()):
        return
    if _SERIAL_DAYS[0] <= np.fmin.reduce(values) and np.fmax.reduce(values) <= _SERIAL_DAYS[1]:
        warnings.warn(
            f"column {column.name!r} was read as plain numbers, which look like a spreadsheet's "
            "count of days; format them as dates, or put a unit such as [d] after the name",
            stacklevel=2,
        )


def axis_letters(positions: list[Column]) -> list[str]:
    """CF's axis of each position: two or three numbers are x, y and z, unless named otherwise."""
    names = [bare(p.name) for p in positions]
    plain = all(p.values.dtype.kind == "f" for p in positions) and not _POSITIONS & set(names)
    return list("XYZ"[: len(names)]) if plain and len(names) in (2, 3) else [""] * len(names)
