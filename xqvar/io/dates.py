"""Dates from text or from numbers, refusing to guess where there are two readings."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import count

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from xqvar.io.cells import CLOCK, BadCellError

PARTS = ("year", "month", "day", "hour", "minute", "second")
_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d),?(.*)")
_BEFORE_CLOCK = re.compile(r"[ T,]+(?=\d\d?:\d\d)")
_HAS_YEAR = re.compile(r"\d{4}|^\d\d?\W[A-Za-z]+\W\d\d(?![\d:])")
_NO_DATE = "is not a date; write it as year-month-day"
# Years of two digits from this one on are in the 1900s, as in POSIX.
_FIRST_SHORT_YEAR = 69
# Whole numbers are taken for dates such as 20200131 only within these years.
_COMPACT_YEARS = (1600, 2260)
_ANY_DAY = "2000-01-01"


def to_dates(cells: np.ndarray, dayfirst: bool | None) -> np.ndarray:
    """Dates in UTC, or times of day as durations, from an array of text that has no gaps."""
    some = cells[:: len(cells) // 200 + 1].tolist()
    if all(re.fullmatch(CLOCK, cell) for cell in some):
        return _durations(cells)
    if any(re.match(r"\d\d?[-/.]\d\d?[-/.]\d", cell) for cell in some):
        dates = _day_or_month_first(cells, dayfirst)
    else:
        dates = _year_first_or_spelled(cells)
    _refuse(cells, np.isnat(dates), _NO_DATE)
    if not all(re.search(r"\d{4}", cell) for cell in some):
        steps = np.diff(dates).astype(np.int64)
        if (steps < 0).any() and (steps > 0).any():
            short = np.array([not re.search(r"\d{4}", cell) for cell in cells])
            _refuse(cells, short, "leaves the century open; write the full year")
    return dates


def _refuse(cells: np.ndarray, bad: np.ndarray, why: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise BadCellError(cells[row], why, row)


def _parse(cells: np.ndarray | list[str], spelling: str) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas' remarks on formats; failures come back as NaT
        dates = pd.to_datetime(cells, errors="coerce", utc=True, format=spelling, cache=False)
    return dates.tz_localize(None).to_numpy()


def _parse_any(cells: list[str]) -> np.ndarray:
    """Dates that start with the year, and may end in any spelling of a time."""
    dates = _parse(cells, "ISO8601")
    for spelling in ("%Y-%m-%d %I:%M:%S %p", "%Y-%m-%d %I:%M %p", "mixed"):
        if np.isnat(dates).any():
            dates = _parse(cells, spelling)
    return dates


def _durations(cells: np.ndarray) -> np.ndarray:
    codes, clocks = _distinct(cells, len(cells))
    short = np.array([clock.count(":") < 2 for clock in clocks])
    _refuse(cells, short[codes], "may be hours or minutes; write it as h:mm:ss")
    plain = [clock.replace(",", ".") for clock in clocks]
    times = pd.to_timedelta(plain, errors="coerce").to_numpy()[codes]
    _refuse(cells, np.isnat(times), "is not a time")
    # A clock that steps back by most of a day has passed midnight.
    midnights = np.diff(times, prepend=times[:1]) < np.timedelta64(-12, "h")
    return times + midnights.cumsum() * np.timedelta64(1, "D")


def _year_first_or_spelled(cells: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guess = guess_datetime_format(cells[0]) or ""
    # One format for all is fast. It is safe if the year is whole and the month is named or second.
    is_safe = guess.startswith(("%Y-%m", "%Y/%m", "%Y.%m")) or (
        "%Y" in guess and "%b" in guess.lower()
    )
    for spelling in ["ISO8601", guess] if is_safe else ["ISO8601"]:
        if not np.isnat(_parse(cells[:1], spelling)[0]):
            dates = _parse(cells, spelling)
            if not np.isnat(dates).any():
                return dates
    # Each spelling on its own is slow, but a long table repeats its days and its times of day.
    halves = [[*_BEFORE_CLOCK.split(cell, maxsplit=1), ""] for cell in cells]
    day_codes, days = _distinct((half[0] for half in halves), len(cells))
    if all(map(_HAS_YEAR.search, days)):
        clock_codes, clocks = _distinct((half[1] for half in halves), len(cells))
        return _parse(days, "mixed")[day_codes] + _times_of_day(clocks)[clock_codes]
    return _parse([cell if _HAS_YEAR.search(cell) else "" for cell in cells], "mixed")


def _distinct(words: Iterable[str], size: int) -> tuple[np.ndarray, list[str]]:
    """A code for each word, and the word of each code."""
    seen: defaultdict[str, int] = defaultdict(count().__next__)
    return np.fromiter(map(seen.__getitem__, words), np.int32, size), list(seen)


def _day_or_month_first(cells: np.ndarray, dayfirst: bool | None) -> np.ndarray:
    # A long table repeats its days and its times of day, so each is parsed once.
    day_codes, days = _distinct((cell.partition(" ")[0] for cell in cells), len(cells))
    clock_codes, clocks = _distinct((cell.partition(" ")[2] for cell in cells), len(cells))
    matches = [_DAY_OR_MONTH_FIRST.fullmatch(day) for day in days]
    unlike = np.array([match is None for match in matches])
    _refuse(cells, unlike[day_codes], "is spelled unlike the other dates")
    parts = [match.groups() for match in matches if match]
    first, second, year = np.array([part[:3] for part in parts], int).T
    if dayfirst is None:
        if (first > 12).any() or (second > 12).any():
            dayfirst = bool((first > 12).any())
        elif all(re.match(r"\d+\.", day) for day in days):
            dayfirst = True  # nobody puts the month first between points
        else:
            why = "is ambiguous; pass dayfirst=True for day/month, dayfirst=False for month/day"
            _refuse(cells, (first != second)[day_codes], why)
    day, month = (first, second) if dayfirst else (second, first)
    year = np.where(year > 99, year, year + np.where(year < _FIRST_SHORT_YEAR, 2000, 1900))
    dates = from_parts({"year": year, "month": month, "day": day})
    dates = dates + _times_of_day([part[3] for part in parts])  # as in 31/01/2020T12:00
    return dates[day_codes] + _times_of_day(clocks)[clock_codes]


def _times_of_day(clocks: list[str]) -> np.ndarray:
    """How long after midnight in UTC each time is; 0 for an empty one."""
    dated = [f"{_ANY_DAY} {clock.lstrip('T ')}".rstrip() for clock in clocks]
    return _parse_any(dated) - np.datetime64(_ANY_DAY)


def from_parts(parts: Mapping[str, np.ndarray]) -> np.ndarray:
    """Dates from arrays of numbers named as in ``PARTS``; NaT where they make none.

    With no month, the day counts through the year. ``pandas.to_datetime`` goes by way of text,
    and takes several times as long as reading the table.
    """
    year = parts["year"]
    month = parts.get("month", np.ones(1))
    day = parts.get("day", np.ones(1))
    valid = (abs(year) < 10_000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 366)
    for part in (year, month, day):
        valid &= part == np.rint(part)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    # The calendar is worked out once for each month.
    earliest = months.min()
    span = np.arange(earliest, months.max() + 13)
    first_days = span.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    months -= earliest
    days = first_days[months] + np.where(valid, day - 1, 0).astype(np.int64)
    valid &= days < first_days[months + (1 if "month" in parts else 12)]
    microseconds = days * 86_400_000_000
    for name, seconds, most in (("hour", 3600, 24), ("minute", 60, 60), ("second", 1, 61)):
        if name in parts:
            valid &= (parts[name] >= 0) & (parts[name] <= most)
            microseconds += np.rint(np.where(valid, parts[name], 0) * seconds * 1e6).astype(
                np.int64
            )
    dates = microseconds.view("datetime64[us]")
    dates[~valid] = np.datetime64("NaT", "us")
    return dates


def compact_dates(name: str, values: np.ndarray) -> np.ndarray:
    """Dates for whole numbers such as 20200131, which as numbers would jump at each month."""
    if values.dtype.kind != "f":
        return values
    known = np.isfinite(values)
    digits = len(f"{values[known.argmax()]:.0f}")
    is_named = re.search("date|month|time|yyyy", name, re.IGNORECASE)
    if digits not in ((6, 8, 10, 12, 14) if is_named else (8, 12, 14)):
        return values
    numbers = values[known]
    years = np.array([numbers.min(), numbers.max()]) / 10.0 ** (digits - 4)
    if years[0] < _COMPACT_YEARS[0] or years[1] > _COMPACT_YEARS[1]:
        return values
    if (numbers != np.rint(numbers)).any():
        return values
    rest = numbers.astype(np.int64)
    parts = {}
    for part in reversed(PARTS[1 : digits // 2 - 1]):
        rest, parts[part] = np.divmod(rest, 100)
    found = from_parts(parts | {"year": rest})
    if np.isnat(found).any():
        return values
    dates = np.full(len(values), np.datetime64("NaT", "us"), found.dtype)
    dates[known] = found
    return dates
