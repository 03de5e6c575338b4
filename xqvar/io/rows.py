"""Blocks of a table's lines, cut into cells by ``pandas.read_csv``.

pandas gets one block at a time. Given the whole file, it would turn a column to text for one odd
cell, pad rows that are too short, read 1.5 as 15 under ``thousands``, take all that follows a # for
a comment, and name no line.
"""

import io
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xqvar.errors import ReadError
from xqvar.io import dialect
from xqvar.io.cells import MISSING
from xqvar.io.comments import EMPTIED, Comments
from xqvar.io.dialect import WHITESPACE, split
from xqvar.io.layout import Layout
from xqvar.io.lines import Lines
from xqvar.io.text import Text

# A block must pay for a call of pandas, and for each of its columns.
BLOCK_BYTES = 2**21
_BYTES_A_COLUMN = 2**14
_MOST_BYTES = 2**27
_FEWEST_BLOCKS = 10  # so that a larger block stays small beside the result
_KEPT_BYTES = 30 * 2**20  # glibc heeds up to 32 MiB
# Older pandas drops digits of long decimals unless asked not to; newer deprecates the request.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
# If this share of the rows come after an empty one, the text is double-spaced.
_DOUBLE_SPACED = 0.9
# Room for rows that never come is not touched, and so costs no memory.
_SPARE = 1.1
_UNCLOSED = "a quotation mark is not closed on its line; close or remove it"


@dataclass(frozen=True)
class Spelling:
    """How pandas is to read numbers and dates, and which columns it is to leave as text."""

    decimal: str = "."
    thousands: str | None = None
    fortran: bool = False
    as_text: tuple[int, ...] = ()
    iso_dates: tuple[int, ...] = ()


@dataclass(frozen=True)
class Block:
    """Whole lines from byte ``offset`` on. Comments have been emptied, so lines keep count."""

    offset: int
    content: bytes


class Rows:
    """The rows of a table, with a record of where they came from and of what was left out."""

    def __init__(self, text: Text, layout: Layout) -> None:
        self._text = text
        self._layout = layout
        self._spaced = layout.delimiter == WHITESPACE
        self._length = max(layout.shape.length, layout.width)
        self._origins: list[tuple[int, np.ndarray | None]] = []  # offset, and the lines kept
        self._first_rows: list[int] = []
        self._gaps: list[np.ndarray] = []  # the rows that come after an empty one
        self.comments = Comments(layout)
        self._was_trimmed = False  # the last block
        self.count = 0
        # pandas does not see a missing value through the spaces that follow it.
        cells = {cell.lstrip() for line in layout.sample for cell in line.split(layout.delimiter)}
        self._missing = MISSING | {cell for cell in cells if cell.rstrip() in MISSING}

    def blocks(self) -> Iterator[Block]:
        """The table's text, without its comments."""
        layout = self._layout
        size = min((layout.stop - layout.start) // _FEWEST_BLOCKS, 4 * BLOCK_BYTES)
        size = min(max(size, BLOCK_BYTES, _BYTES_A_COLUMN * layout.width), _MOST_BYTES)
        # Once glibc has freed this much at a time, it stops handing pandas' buffers back to the
        # system after each block, which took as long as the parsing.
        np.empty(_KEPT_BYTES, np.uint8)
        glued = self._spaced and any(map(dialect.has_date_and_time, layout.sample))
        for offset, content in self._text.blocks(layout.start, layout.stop, size):
            content = self.comments.removed(content)
            if glued:
                content = re.sub(dialect.WITHIN_DATE.encode(), dialect.GLUE.encode(), content)
            if content:
                yield Block(offset, content)

    def frame(self, block: Block, spelling: Spelling) -> pd.DataFrame:
        """A row for each line of the block."""
        content = block.content
        self._was_trimmed = False
        if spelling.fortran:
            for exponent in (b"D+", b"D-", b"d+", b"d-"):
                content = content.replace(exponent, b"E" + exponent[1:])
        if spelling.iso_dates and self._spaced:
            content = content.replace(dialect.GLUE.encode(), b"T")
        # pandas would cut a first line that is too long, and the others with it.
        first = re.match(rb"[^\r\n]*", content)
        if first and len(split(first[0].decode(), self._layout.delimiter)) <= self._length:
            try:
                return self._parsed(content, spelling)
            except pd.errors.ParserError:
                pass
        self._was_trimmed = True
        try:
            return self._parsed(self._trimmed(block, content), spelling)
        except pd.errors.ParserError as error:
            raise ReadError(_UNCLOSED) from error

    def _parsed(self, content: bytes, spelling: Spelling) -> pd.DataFrame:
        delimiter = self._layout.delimiter
        thousands = spelling.thousands
        if thousands and not _sets_off_thousands(content, thousands, delimiter):
            thousands = None
        frame = pd.read_csv(
            io.BytesIO(content),
            sep=r"\s+" if self._spaced else delimiter,
            names=range(self._length),
            index_col=False,
            dtype=dict.fromkeys(spelling.as_text, object) or None,
            parse_dates=list(spelling.iso_dates) or False,
            date_format="ISO8601",
            decimal=spelling.decimal,
            thousands=thousands,
            na_values=self._missing,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **EXACT,
        )
        # A cell that spans lines takes the place of rows.
        if b'"' in content and len(frame) != len(Lines(content)):
            raise ReadError(_UNCLOSED)
        return frame

    def _trimmed(self, block: Block, content: bytes) -> bytes:
        """The lines without the delimiters that trail, if that is all that makes them too long."""
        delimiter = self._layout.delimiter.encode()
        lines = content.splitlines()
        for index, line in enumerate(lines):
            if self._spaced or line.count(delimiter) >= self._length:
                lines[index] = line.rstrip(delimiter + b" ")
                if self._spaced or lines[index].count(delimiter) >= self._length:
                    self._check_width(block, index, line, least=0)
        return b"\n".join(lines) + b"\n"

    def kept(self, block: Block, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows of the block's frame that are not empty lines, once their widths are checked."""
        width = self._layout.width
        lines = Lines(block.content)
        for extra in range(width, self._length):
            for index in np.flatnonzero(frame[extra].notna()).tolist():
                self._check_width(block, index, lines[index], least=0)
        unfinished = np.flatnonzero(frame[width - 1].isna())
        empty = lines.empty(unfinished[pd.isna(frame[0].array[unfinished])])
        # A short row is no mere gap where the missing cell could be any of them.
        is_strict = width > 1 and (self._spaced or self._layout.names is None)
        may_be_short = is_strict and len(unfinished) > len(empty)
        if may_be_short and not self._all_whole(lines, len(frame), len(empty)):
            self._check_short(block, lines, np.setdiff1d(unfinished, empty, assume_unique=True))
        keep = None
        if empty.size:
            keep = np.ones(len(frame), bool)
            keep[empty] = False
            if (gaps := empty[self._are_gaps(lines, empty)]).size:
                self._gaps.append(self.count + keep.cumsum(dtype=np.int32)[gaps])
            frame = frame[keep]
        self._origins.append((block.offset, keep))
        self._first_rows.append(self.count)
        self.count += len(frame)
        return frame

    def _all_whole(self, lines: Lines, count: int, empty: int) -> bool:
        """Whether the number of cells in all shows that no row is short, as none is too long."""
        if b'"' in lines.content:
            return False
        if self._spaced:
            is_space = (lines.codes <= ord(" ")) & (lines.codes != ord(dialect.GLUE))
            words = np.count_nonzero(is_space[:-1] > is_space[1:]) + (not is_space[0])
            return bool(words == (count - empty) * self._length)
        delimiters = np.count_nonzero(lines.codes == ord(self._layout.delimiter))
        return not (empty or self._was_trimmed) and delimiters == count * (self._length - 1)

    def _check_short(self, block: Block, lines: Lines, suspects: np.ndarray) -> None:
        width = self._layout.width
        delimiter = self._layout.delimiter.encode()
        for index, line in zip(suspects.tolist(), lines.at(suspects), strict=True):
            cells = len(line.split()) if self._spaced else line.count(delimiter) + 1
            if cells < width or b'"' in line:
                self._check_width(block, index, line, least=width)

    def _are_gaps(self, lines: Lines, empty: np.ndarray) -> np.ndarray:
        """An empty line may stand for missing values if it has all of a row's delimiters."""
        width = self._layout.width
        are_gaps = np.full(len(empty), width == 1)
        if width == 1 or not self._spaced:
            padded = np.flatnonzero(~lines.are_bare(empty))
            delimiter = self._layout.delimiter.encode()
            are_gaps[padded] = [
                line != EMPTIED and line.count(delimiter) >= width - 1
                for line in lines.at(empty[padded])
            ]
        return are_gaps

    def _check_width(self, block: Block, index: int, line: bytes, least: int) -> None:
        width = self._layout.width
        text = line.decode().replace(dialect.GLUE, " ")
        found = split(text, self._layout.delimiter)
        if len(found) < least or any(found[width:]):
            number = self._text.line_number(block.offset) + index
            raise ReadError(
                f"line {number} has {len(found)} cells where the table has {width}: {text[:60]!r}"
            )

    def expected(self, last: Block) -> int:
        """A generous guess at the number of rows, from the blocks up to this one."""
        start = self._layout.start
        share = (last.offset + len(last.content) - start) / (self._layout.stop - start)
        return self.count if share >= 1 else int(_SPARE * self.count / share)

    def line_of(self, row: int) -> int:
        """The number of a row's line in the file."""
        block = bisect_right(self._first_rows, row) - 1
        offset, keep = self._origins[block]
        index = row - self._first_rows[block]
        return self._text.line_number(offset) + (
            index if keep is None else keep.nonzero()[0][index]
        )

    def inner_gaps(self) -> int:
        """How many empty rows lay between the others, unless one followed every row."""
        rows = np.concatenate([np.zeros(0, int), *self._gaps])
        rows = rows[(rows > 0) & (rows < self.count)]
        return 0 if len(np.unique(rows)) >= _DOUBLE_SPACED * (self.count - 1) else len(rows)


def _sets_off_thousands(content: bytes, mark: str, delimiter: str) -> bool:
    """Whether the mark stands between digits only as it does in 12,345,678."""
    pad = b"\n" * 4
    codes = np.frombuffer(pad + content + pad, np.uint8)
    is_digit = codes - np.uint8(ord("0")) < 10
    at = np.flatnonzero(codes == ord(mark))
    at = at[is_digit[at - 1] & is_digit[at + 1]]
    three_after = is_digit[at + 2] & is_digit[at + 3] & ~is_digit[at + 4]
    four_before = is_digit[at - 2] & is_digit[at - 3] & is_digit[at - 4]
    after_zero = (codes[at - 1] == ord("0")) & ~is_digit[at - 2]
    stray = at[~three_after | four_before | after_zero]
    if mark == delimiter and stray.size:  # it is part of a cell only within quotes
        stray = stray[np.logical_xor.accumulate(codes == ord('"'))[stray]]
    return not stray.size
