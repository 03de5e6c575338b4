"""What a cell of text may hold, and numbers from such cells in any of their spellings."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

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
CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?"
_DATE = (
    rf"\d{{1,4}}[-/.]\d\d?(?:[-/.]\d{{1,4}})?(?:[T ,]+\d\d?:.*)?|\d\d?[-/]\d{{4}}|{CLOCK}"
    rf"|\d{{4}}-?Q\d|\d{{8}}T\d+Z?"
    rf"|(?:\w{{3,9}},? )?(?:\d+(?:st|nd|rd|th|\.)?[- /]?)?{_MONTH}[a-z]*"
    r"\.?[- /]?\d[-\d\s,:.+apmzutc]*"
)
_VALUE = re.compile(f"{_NUMBER}|{_DATE}", re.IGNORECASE)


_NUMERIC = re.compile(rf"(?!\d{{1,4}}\.\d\d?\.\d{{1,4}}$){_NUMBER}", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
# Not a thousands mark: after a zero, four digits or the other mark, or not before three digits.
_PROOFS = {
    mark: re.compile(
        rf"(?m)(?:^[-+]?0?|\d{{4}}|[{other} ']\d{{3}})[{mark}]\d"
        rf"|[{mark}](?:\d\d?|\d{{4,}})$|[{mark}]\d+[eEdD]"
    )
    for mark, other in _OTHER_MARK.items()
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d?\d?(?:([{other} '\u2019])\d{{3}})+(?:[{mark}]|$)")
    for mark, other in _OTHER_MARK.items()
}
FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+\d])")


class BadCellError(ReadError):
    """The cell at index ``row`` of those that were given cannot be read."""

    def __init__(self, cell: str, why: str, row: int) -> None:
        super().__init__(f"{cell!r} {why}")
        self.row = row


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return _VALUE.fullmatch(cell) is not None and not cell.endswith(",")


def is_number(cell: str) -> bool:
    """Whether a cell is spelled like a number."""
    return _NUMERIC.fullmatch(cell) is not None


def rough_number(cell: str) -> float:
    """A number whose comma, if any, is taken for the decimal mark; NaN for anything else."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def proven_mark(cells: Iterable[str]) -> str | None:
    """The mark that some number proves to set off its decimals; if both do, the more frequent."""
    text = "\n".join(cells)
    proven = [mark for mark, proof in _PROOFS.items() if mark in text and proof.search(text)]
    if len(proven) > 1:
        return max(proven, key=lambda mark: len(_PROOFS[mark].findall(text)))
    return proven[0] if proven else None


def unproven_mark(cells: Sequence[str], delimiter: str) -> str | None:
    """The decimal mark where every mark stands before three digits; None if there is no mark."""
    given = [cell for cell in cells if cell not in MISSING]
    commas = sum("," in cell for cell in given)
    points = sum("." in cell for cell in given)
    if commas:
        if delimiter == ";" and commas == len(given):
            return ","
    elif not points:
        return None
    elif delimiter != ";" or points == len(given) or re.search(r"\d{4}", "\n".join(given)):
        return "."
    mark = "," if commas else "."
    row = next(i for i, cell in enumerate(cells) if mark in cell and cell not in MISSING)
    why = "may have decimals or thousands; pass decimal=',' or decimal='.'"
    raise BadCellError(cells[row], why, row)


def thousands_mark(cells: Iterable[str], decimal: str) -> str | None:
    """What sets off thousands in the first cell that does so."""
    return next((match[1] for match in map(_GROUPED[decimal].match, cells) if match), None)


def to_numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    """Floats from cells that pandas left as text: thousands marks, Fortran's exponents, faults."""
    other = _OTHER_MARK[decimal]
    text = "\n".join(["nan" if cell in MISSING else cell for cell in cells])
    if cells and other not in text and "_" not in text:
        with suppress(ValueError):
            return np.array(text.replace(",", ".").split("\n"), float)
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if cell in MISSING:
            numbers[row] = np.nan
            continue
        plain = cell
        if grouped := _GROUPED[decimal].match(cell):
            plain = cell[: grouped.end()].replace(grouped[1], "") + cell[grouped.end() :]
        if "D" in plain or "d" in plain:
            plain = FORTRAN_EXPONENT.sub("e", plain)
        try:
            if other in plain or "_" in plain:  # Python alone reads 1_000
                raise ValueError(plain)
            numbers[row] = float(plain.replace(",", "."))
        except ValueError:
            raise BadCellError(cell, "is not a number", row) from None
    return numbers
