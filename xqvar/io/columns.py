"""A text table as named columns of numbers, dates or text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from xqvar.errors import ReadError
from xqvar.io import cells
from xqvar.io.cells import MISSING, BadCellError
from xqvar.io.dates import to_dates
from xqvar.io.dialect import GLUE, WHITESPACE, split
from xqvar.io.layout import Layout
from xqvar.io.rows import Block, Rows, Spelling
from xqvar.io.text import Text

Kind = Literal["number", "iso date", "date", "text"]
_JUDGED_CELLS = 200
_NO_TIME = np.datetime64("NaT", "s")
# These have one reading, so pandas parses them at once. Other dates wait for the whole column.
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")


@dataclass(frozen=True, eq=False)
class Column:
    """Floats, dates or text. A ``fault`` matters only if the column is used."""

    name: str
    values: np.ndarray
    fault: str | None = None
    part: str | None = None  # of a date: "year", "month", ...

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "O" and self.fault is None

    @property
    def is_empty(self) -> bool:
        """Whether it is a column of numbers without any."""
        values = self.values
        return values.dtype.kind == "f" and np.isnan(values[:1]).all() and np.isnan(values).all()

    def checked(self) -> np.ndarray:
        """The values, as numbers or dates."""
        if self.values.dtype.kind == "O":
            raise ReadError(self.fault or f"column {self.name!r} holds text, not numbers")
        return self.values


@dataclass(frozen=True)
class Table:
    """The columns in the file's order, and the number of empty rows that lay between the others."""

    layout: Layout
    columns: list[Column]
    gaps: int


@dataclass
class _Draft:
    """A column while it is read. Its kind and decimal mark stay open until some cell shows them."""

    kind: Kind | None = None
    mark: str | None = None
    pieces: list[np.ndarray] = field(default_factory=list)
    fault: tuple[int, str] | None = None  # the row, and what is wrong with it
    _room: np.ndarray = field(default_factory=lambda: np.empty(0))

    def append(self, piece: np.ndarray, expected: int) -> None:
        """Add rows. Numbers go straight to their place in an array of the ``expected`` length."""
        if piece.dtype.kind != "f" or self.kind not in (None, "number"):
            self.pieces.append(piece)
            return
        earlier = self.pieces[0] if self.pieces else piece[:0]
        count = len(earlier) + len(piece)
        if count > len(self._room):
            self._room = np.empty(max(count, expected))
            self._room[: len(earlier)] = earlier
        self._room[len(earlier) : count] = piece
        self.pieces = [self._room[:count]]

    def joined(self) -> np.ndarray:
        """All rows, which the draft lets go of."""
        pieces = [_as_kind(piece, self.kind) for piece in self.pieces]
        self.pieces = []
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def parse_table(text: Text, layout: Layout, decimal: str | None, dayfirst: bool | None) -> Table:
    """Every column. One without a name is called by its number."""
    rows = Rows(text, layout)
    parser = _Parser(layout, decimal, dayfirst)
    for block in rows.blocks():
        parser.add(rows, block)
    rows.comments.report()
    names = [*(layout.names or ()), *[""] * layout.width]
    columns = [
        _finished(draft, names[index] or str(index + 1), rows, dayfirst)
        for index, draft in enumerate(parser.drafts)
    ]
    return Table(layout, columns, rows.inner_gaps())


class _Parser:
    """Learns how numbers are spelled, first from the sample, so that pandas can read them."""

    def __init__(self, layout: Layout, decimal: str | None, dayfirst: bool | None) -> None:
        self.drafts = [_Draft(mark=decimal) for _ in range(layout.width)]
        self._delimiter = layout.delimiter
        self._decimal = decimal
        self._dayfirst = dayfirst
        self._thousands: str | None = None
        self._fortran = False
        self._expected = 0  # rows
        sample = [split(line, layout.delimiter) for line in layout.sample]
        sample = [row for row in sample if len(row) >= layout.shape.width]
        self._learn({i: [row[i] for row in sample if i < len(row)] for i in range(layout.width)})

    def _learn(self, texts: dict[int, list[str]]) -> None:
        """Settle what these cells, by column, show of kinds and of the spelling of numbers."""
        numbers = {}
        for index, column in texts.items():
            draft = self.drafts[index]
            draft.kind = draft.kind or _kind(column)
            if draft.kind == "number":
                numbers[index] = [cell for cell in column if cell not in MISSING]
        if self._decimal is None:
            self._learn_marks(numbers)
        some = [cell for column in numbers.values() for cell in column[:_JUDGED_CELLS]]
        if self._decimal and not self._thousands:
            mark = cells.thousands_mark(some, self._decimal)
            self._thousands = mark if mark and mark.isascii() else None
        self._fortran |= bool(cells.FORTRAN_EXPONENT.search("\n".join(some)))

    def _learn_marks(self, numbers: dict[int, list[str]]) -> None:
        """One mark for the table if its columns agree; else each keeps the one that it proves."""
        for index, column in numbers.items():
            draft = self.drafts[index]
            draft.mark = draft.mark or cells.proven_mark(filter(cells.is_number, column))
        marks = {draft.mark for draft in self.drafts if draft.mark}
        if len(marks) == 1:
            self._decimal = marks.pop()
            for draft in self.drafts:
                draft.mark = self._decimal

    def _spelling(self, block: Block) -> Spelling:
        marks = [draft.mark for draft in self.drafts]
        decimal = self._decimal or ("," if "," in marks and "." not in marks else ".")
        # Between semicolons a point may set off thousands, so pandas must not take it for decimal.
        in_doubt = self._delimiter == ";" and b"." in block.content
        as_text = tuple(
            index
            for index, draft in enumerate(self.drafts)
            if draft.kind in ("date", "text") or (draft.mark != decimal if draft.mark else in_doubt)
            if draft.kind != "iso date"
        )
        iso_dates = tuple(i for i, draft in enumerate(self.drafts) if draft.kind == "iso date")
        fortran = self._fortran and all(draft.kind != "text" for draft in self.drafts)
        return Spelling(decimal, self._thousands, fortran, as_text, iso_dates)

    def add(self, rows: Rows, block: Block) -> None:
        """Read one more block."""
        spelling = self._spelling(block)
        frame = rows.frame(block, spelling)
        unread = [i for i in self._left_as_text(frame) if self.drafts[i].kind in (None, "number")]
        self._learn({i: _cells(frame[i]) for i in unread if not self.drafts[i].fault})
        if unread and (better := self._spelling(block)) != spelling:
            spelling = better
            frame = rows.frame(block, spelling)
        first_row = rows.count
        frame = rows.kept(block, frame)
        self._expected = rows.expected(block)

        as_text = set(self._left_as_text(frame))
        read = [index for index in range(len(self.drafts)) if index not in as_text]
        numbers = (frame if len(read) == frame.shape[1] else frame[read]).to_numpy(float)
        for index, values in zip(read, numbers.T, strict=True):
            self._add_numbers(self.drafts[index], values, spelling.decimal)
        for index in as_text:
            draft = self.drafts[index]
            try:
                self._add_text(draft, frame[index])
            except BadCellError as error:
                draft.fault = (first_row + error.row, str(error))
                draft.pieces.clear()

    def _left_as_text(self, frame: pd.DataFrame) -> list[int]:
        types = frame.dtypes.tolist()[: len(self.drafts)]
        return [
            index
            for index, dtype in enumerate(types)
            if dtype.kind not in "biuf" or self.drafts[index].kind == "iso date"
        ]

    def _add_numbers(self, draft: _Draft, values: np.ndarray, decimal: str) -> None:
        if draft.fault:
            return
        if draft.kind is None and not np.isnan(values).all():
            draft.kind = "number"
        if draft.mark is None and (abs(values) > np.floor(abs(values))).any():
            draft.mark = decimal
        draft.append(values, self._expected)

    def _add_text(self, draft: _Draft, column: pd.Series) -> None:
        if draft.fault:
            return
        if draft.kind == "text":
            # Labels repeat, so each is stripped once.
            codes, labels = pd.factorize(column.to_numpy(object))
            plain = ["" if label in MISSING else label for label in _cells(pd.Series(labels))]
            draft.pieces.append(np.array([*plain, ""], object)[codes])
            return
        if column.dtype.kind == "M":
            in_utc = column.dt.tz_convert(None) if column.dt.tz else column
            draft.pieces.append(in_utc.to_numpy())
            return
        texts = _cells(column)
        if draft.kind in ("date", "iso date"):
            if self._delimiter == WHITESPACE:
                texts = [cell.replace(GLUE, " ") for cell in texts]
            piece = np.array(texts, object)
            draft.pieces.append(piece if draft.kind == "date" else _dates(piece, self._dayfirst))
            return
        draft.mark = draft.mark or cells.unproven_mark(texts, self._delimiter)
        draft.append(cells.to_numbers(texts, draft.mark or "."), self._expected)


def _cells(column: pd.Series) -> list[str]:
    """A column's cells without padding; empty where pandas found them missing."""
    values = column.to_numpy(object)
    try:
        return list(map(str.strip, values))
    except TypeError:
        return list(map(str.strip, map(str, np.where(pd.isna(values), "", values))))


def _kind(column: Sequence[str]) -> Kind | None:
    given = [cell for cell in column if cell not in MISSING]
    given = given[:: len(given) // _JUDGED_CELLS + 1]
    if not given:
        return None
    if sum(cells.is_number(cell) or cell in ("True", "False") for cell in given) > len(given) / 2:
        return "number"
    if all(map(_ISO_DATE.fullmatch, given)):
        return "iso date"
    dates = sum(cells.is_value(cell.replace(GLUE, " ")) for cell in given)
    return "date" if dates > len(given) / 2 else "text"


def _finished(draft: _Draft, name: str, rows: Rows, dayfirst: bool | None) -> Column:
    if not draft.fault:
        values = draft.joined()
        try:
            return Column(name, _dates(values, dayfirst) if draft.kind == "date" else values)
        except BadCellError as error:
            draft.fault = (error.row, str(error))
    row, why = draft.fault
    nothing = np.broadcast_to(np.array("", object), rows.count)
    return Column(name, nothing, f"line {rows.line_of(row)}, column {name!r}: {why}")


def _as_kind(piece: np.ndarray, kind: Kind | None) -> np.ndarray:
    """Blocks that came before the kind was known hold only NaN."""
    if piece.dtype.kind != "f" or kind in (None, "number"):
        return piece
    return np.full(len(piece), _NO_TIME) if kind == "iso date" else np.full(len(piece), "", object)


def _dates(texts: np.ndarray, dayfirst: bool | None) -> np.ndarray:
    """Dates, with NaT where a cell is missing."""
    given = np.flatnonzero(~np.fromiter(map(MISSING.__contains__, texts), bool, len(texts)))
    if not given.size:
        return np.full(len(texts), _NO_TIME)
    try:
        found = to_dates(texts[given], dayfirst)
    except BadCellError as error:
        error.row = int(given[error.row])
        raise
    dates = np.full(len(texts), "NaT", found.dtype)
    dates[given] = found
    return dates
