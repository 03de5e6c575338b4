"""From a column of text to numbers or dates, refusing to guess where there are two readings."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from xqvar.errors import ReadError

_WORDS = ("", "nan", "-nan", "na", "n/a", "n.a.", "null", "none", "missing", "nd", "<na>", "nat")
MISSING = frozenset(
    {spell(word) for word in _WORDS for spell in (str.lower, str.upper, str.title)}
    | {"#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"}
    | {"NaN", "NaT", "-", "--", "\u2013", "\u2014", "?", "."}
)
_DIGITS = "\\d(?:[\\d.,'\u2019]| \\d{3})*"
# Accountants' negatives, (5) and 5-, count as numbers so that they are refused by name.
_NUMBER = rf"[-+(]?(?:(?:{_DIGITS}|[.,]\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?)[-)]?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?"
_DATE = (
    rf"\d{{1,4}}[-/.]\d\d?(?:[-/.]\d{{1,4}})?(?:[T ,]+\d\d?:.*)?|\d\d?[-/]\d{{4}}|{_CLOCK}"
    rf"|\d{{4}}-?Q\d|\d{{8}}T\d+Z?"
    rf"|(?:\w{{3,9}},? )?(?:\d+(?:st|nd|rd|th|\.)?[- /]?)?{_MONTH}[a-z]*"
    r"\.?[- /]?\d[-\d\s,:.+apmzutc]*"
)
_VALUE = re.compile(f"{_NUMBER}|{_DATE}", re.IGNORECASE)


class BadCellError(ReadError):
    """The cell in row ``row`` of the table cannot be read."""

    def __init__(self, message: str, row: Any = None) -> None:
        super().__init__(message)
        self.row = row


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return _VALUE.fullmatch(cell) is not None and not cell.endswith(",")


def is_numeric(cells: pd.Series) -> bool:
    """Whether most cells, none of them missing, are spelled like numbers."""
    head = cells.iloc[:: len(cells) // 200 + 1]
    dotted_date = head.str.fullmatch(r"\d{1,4}\.\d\d?\.\d{1,4}")
    return bool((head.str.fullmatch(_NUMBER, case=False) & ~dotted_date).mean() > 0.5)


def decimal_mark(columns: list[pd.Series]) -> str | None:
    """The decimal mark that some number in the columns proves, if they prove just one."""
    proven = set()
    for mark, other in (".,", ",."):
        # Not a thousands mark: after a zero, four digits or the other mark, or not before three.
        m, o = re.escape(mark), re.escape(other)
        proof = rf"(?:^[-+]?0?|\d{{4}}|[{o} ']\d{{3}}){m}\d|{m}(?:\d\d?|\d{{4,}})$|{m}\d+[eE]"
        if any(cells.str.contains(proof).any() for cells in columns):
            proven.add(mark)
    return proven.pop() if len(proven) == 1 else None


def to_numbers(cells: pd.Series, decimal: str | None, delimiter: str) -> pd.Series:
    """Floats from text with either decimal mark, thousands marks, or Fortran's exponents."""
    mark = decimal or decimal_mark([cells]) or _unproven_mark(cells, delimiter)
    group = "[ '\u2019" + ("." if mark == "," else ",") + "]"
    grouped = cells.str.match(rf"[-+]?[1-9]\d?\d?(?:{group}\d{{3}})+(?:{re.escape(mark)}|$)")
    plain = cells.mask(grouped, cells.str.replace(group, "", regex=True))
    if mark == ",":
        plain = plain.str.replace(".", "?", regex=False).str.replace(",", ".", regex=False)
    plain = plain.str.replace(r"(?<=[\d.])[dD](?=[-+\d])", "e", regex=True)
    _refuse(cells, pd.to_numeric(plain, errors="coerce").isna(), "is not a number")
    return plain.astype(object).astype(float)  # to_numeric may be off in the last digit


def _unproven_mark(cells: pd.Series, delimiter: str) -> str:
    """Every mark stands before three digits, so it may set off decimals or thousands."""
    commas, points = (cells.str.contains(mark, regex=False) for mark in ",.")
    if commas.any():
        if delimiter == ";" and commas.all():
            return ","
        doubt = commas
    elif delimiter == ";" and not points.all() and not cells.str.contains(r"\d{4}").any():
        doubt = points
    else:
        return "."
    _refuse(cells, doubt, "may have decimals or thousands; pass decimal=',' or decimal='.'")
    return "."


def _refuse(cells: pd.Series, bad: pd.Series, why: str) -> None:
    if bad.any():
        row = bad.idxmax()
        raise BadCellError(f"{cells[row]!r} {why}", row)


def to_dates(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates in UTC, or times of day as durations."""
    if cells.str.fullmatch(_CLOCK).all():
        _refuse(cells, cells.str.count(":") < 2, "may be hours or minutes; write it as h:mm:ss")
        times = pd.to_timedelta(cells.str.replace(",", "."), errors="coerce")
        _refuse(cells, times.isna(), "is not a time")
        # A clock that steps back by most of a day has passed midnight.
        return times + pd.to_timedelta((times.diff() < pd.Timedelta(hours=-12)).cumsum(), unit="D")
    if cells.str.match(r"\d\d?[-/.]\d\d?[-/.]\d").any():
        dates = _day_or_month_first(cells, dayfirst)
    else:
        dates = _parse(cells, format="ISO8601")
        if dates.isna().any():
            spelled = cells.str.contains(r"\d{4}") | cells.str.fullmatch(r"\d\d?\W[A-Za-z]+\W\d\d")
            dates = _parse(cells.where(spelled), format="mixed", dayfirst=False)
    _refuse(cells, dates.isna(), "is not a date; write it as year-month-day")
    in_order = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
    if not in_order:
        _refuse(
            cells, ~cells.str.contains(r"\d{4}"), "leaves the century open; write the full year"
        )
    return dates


def _parse(cells: pd.Series, **options: Any) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas' remarks on formats; failures come back as NaT
        return pd.to_datetime(cells, errors="coerce", utc=True, **options).dt.tz_localize(None)


def _day_or_month_first(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    parts = cells.str.extract(r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d),?(.*)$")
    _refuse(cells, parts[0].isna(), "is spelled unlike the other dates")
    first, second, year = (parts[i].astype(int) for i in range(3))
    if dayfirst is None:
        if (first > 12).any() or (second > 12).any():
            dayfirst = bool((first > 12).any())
        elif cells.str.match(r"\d+\.").all():  # nobody puts the month first between points
            dayfirst = True
        else:
            why = "is ambiguous; pass dayfirst=True for day/month, dayfirst=False for month/day"
            _refuse(cells, first != second, why)
    day, month = (parts[0], parts[1]) if dayfirst else (parts[1], parts[0])
    year = year.where(year > 99, year + np.where(year < 69, 2000, 1900))
    iso = (
        year.astype(str).str.zfill(4) + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[3]
    )
    dates = _parse(iso, format="ISO8601")
    if dates.isna().any():
        dates = _parse(iso.where(month.astype(int) <= 12), format="mixed")
    return dates


def compact_dates(name: str, values: np.ndarray) -> np.ndarray:
    """Dates for whole numbers such as 20200131, which as numbers would jump at each month."""
    if values.dtype.kind != "f" or not (np.isfinite(values).all() and (values % 1 == 0).all()):
        return values
    formats = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
    if re.search("date|month|time|yyyy", name, re.IGNORECASE):
        formats |= {6: "%Y%m", 10: "%Y%m%d%H"}
    digits = len(f"{values[0]:.0f}")
    years = values / 10.0 ** (digits - 4)
    if digits not in formats or years.min() < 1600 or years.max() > 2260:
        return values
    dates = _parse(pd.Series(values.astype(np.int64).astype(str)), format=formats[digits])
    return values if dates.isna().any() else dates.to_numpy()
