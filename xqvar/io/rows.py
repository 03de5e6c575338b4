"""Blocks of a table's lines, cut into cells by ``pandas.read_csv``.

pandas gets one block at a time. Given the whole file, it would turn a column to text for one odd
cell, pad rows that are too short, read 1.5 as 15 under ``thousands``, take all that follows a # for
a comment, and name no line.
"""

import io
import re
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, repeat

import numpy as np
import pandas as pd

from xqvar.errors import ReadError
from xqvar.io import dialect
from xqvar.io.cells import MISSING
from xqvar.io.dialect import PADDING, WHITESPACE, split
from xqvar.io.layout import Layout, is_labelled_row
from xqvar.io.text import Text

# A block fits the processor's cache. In a wide table it must also pay for each column's overhead.
BLOCK_BYTES = 2**21
_BYTES_A_COLUMN = 2**14
_MOST_BYTES = 2**27
# Older pandas drops digits of long decimals unless asked not to; newer deprecates the request.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
# What is left of a comment: blank to pandas, and yet unlike an empty row.
_NO_COMMENT = b" " * 7
# If this share of the rows come after an empty one, the text is double-spaced.
_DOUBLE_SPACED = 0.9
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
        self._commented: list[str] = []
        self._labelled: list[str] = []
        self.count = 0

    def blocks(self) -> Iterator[Block]:
        """The table's text, without its comments."""
        layout = self._layout
        size = min(max(BLOCK_BYTES, _BYTES_A_COLUMN * layout.width), _MOST_BYTES)
        glued = self._spaced and any(map(dialect.has_date_and_time, layout.sample))
        for offset, content in self._text.blocks(layout.start, layout.stop, size):
            content = self._without_comments(content)
            if glued:
                content = re.sub(dialect.WITHIN_DATE.encode(), dialect.GLUE.encode(), content)
            if content:
                yield Block(offset, content)

    def _without_comments(self, content: bytes) -> bytes:
        exempt = [re.escape(word[1:]) for word in dialect.ERRORS]
        if self._layout.shape.has_labels:
            exempt.append(rf"\d[^\n]*{re.escape(self._layout.delimiter)}")
        for mark in dialect.COMMENTS:
            if mark[0].encode() not in content:
                continue
            # A pattern that starts with the mark itself is found at the speed of memory.
            pattern = rf'{mark}(?<![^\s"]{mark})(?!{"|".join(exempt)})[^\r\n]*'
            parts = []
            done = 0
            for match in re.finditer(pattern.encode(), content):
                start = max(content.rfind(b"\n", 0, match.start()) + 1, done)
                parts += [content[done:start], self._rest(content[start : match.start()], match[0])]
                done = match.end()
            content = b"".join([*parts, content[done:]])
        return content

    def _rest(self, before: bytes, marked: bytes) -> bytes:
        """What remains of a line that has a comment's mark between these two parts."""
        shape = self._layout.shape
        if before.strip(b' \t"'):
            # A remark at the end of a row goes; a mark within a row is part of a label.
            is_remark = marked.startswith(b"# ") and re.search(rb"\d[ \t]+$", before)
            if is_remark and before.count(b'"') % 2 == 0:
                cells = split(before.decode().rstrip(), shape.delimiter)
                return before.rstrip() if len(cells) >= self._layout.width else before + marked
            return before + marked
        line = (before + marked).decode()
        if is_labelled_row(line, shape):
            self._labelled.append(line)
            return before + marked
        if re.search(r"\d", line) and shape.is_row(dialect.uncommented(line)):
            self._commented.append(line)
        return _NO_COMMENT

    def frame(self, block: Block, spelling: Spelling) -> pd.DataFrame:
        """A row for each line of the block."""
        content = block.content
        if spelling.fortran:
            for exponent in (b"D+", b"D-", b"d+", b"d-"):
                content = content.replace(exponent, b"E" + exponent[1:])
        if spelling.iso_dates and self._spaced:
            content = content.replace(dialect.GLUE.encode(), b"T")
        # pandas would cut a first line that is too long, and the others with it.
        first = re.match(rb"[^\r\n]*", content)
        if first and len(split(first[0].decode(), self._layout.delimiter)) <= self._length:
            try:
                return self._parsed(block, content, spelling)
            except pd.errors.ParserError:
                pass
        try:
            return self._parsed(block, self._trimmed(block, content), spelling)
        except pd.errors.ParserError as error:
            raise ReadError(_UNCLOSED) from error

    def _parsed(self, block: Block, content: bytes, spelling: Spelling) -> pd.DataFrame:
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
            na_values=MISSING,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **EXACT,
        )
        # A cell that spans lines takes the place of rows.
        if b'"' in content and len(frame) != _count_lines(content):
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
        # A short row is no mere gap where the missing cell could be any of them.
        strict = self._spaced or self._layout.names is None
        ends_missing = pd.isna(frame[width - 1].to_numpy())
        too_long = np.zeros(len(frame), bool)
        for extra in range(width, self._length):
            too_long |= pd.notna(frame[extra].to_numpy())
        suspects = ends_missing if strict else ends_missing & pd.isna(frame[0].to_numpy())
        keep = None
        if suspects.any() or too_long.any():
            keep = self._filled_lines(block, np.flatnonzero(suspects | too_long), too_long, strict)
        self._origins.append((block.offset, keep))
        self._first_rows.append(self.count)
        frame = frame if keep is None else frame[keep]
        self.count += len(frame)
        return frame

    def _filled_lines(
        self, block: Block, suspects: np.ndarray, too_long: np.ndarray, strict: bool
    ) -> np.ndarray | None:
        width = self._layout.width
        delimiter = self._layout.delimiter.encode()
        lines = _pick_lines(block.content, len(too_long), suspects)
        stripped = map(bytes.strip, lines, repeat(PADDING.encode()))
        filled = np.fromiter(map(bool, stripped), bool, len(lines))
        for index, line in zip(suspects[filled].tolist(), compress(lines, filled), strict=True):
            cells = len(line.split()) if self._spaced else line.count(delimiter) + 1
            if too_long[index] or (strict and (cells < width or b'"' in line)):
                self._check_width(block, index, line, least=width * strict)
        if filled.all():
            return None
        keep = np.ones(len(too_long), bool)
        empty = suspects[~filled]
        keep[empty] = False
        # An empty line may stand for missing values if it has all of a row's delimiters.
        if width == 1 or (not self._spaced and any(lines)):
            blank = compress(lines, ~filled)
            is_gap = [line != _NO_COMMENT and line.count(delimiter) >= width - 1 for line in blank]
            self._gaps.append(self.count + keep.cumsum()[empty[is_gap]])
        return keep

    def _check_width(self, block: Block, index: int, line: bytes, least: int) -> None:
        width = self._layout.width
        text = line.decode().replace(dialect.GLUE, " ")
        found = split(text, self._layout.delimiter)
        if len(found) < least or any(found[width:]):
            number = self._text.line_number(block.offset) + index
            raise ReadError(
                f"line {number} has {len(found)} cells where the table has {width}: {text[:60]!r}"
            )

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

    def report(self) -> None:
        """Warn of the lines that may be rows or comments."""
        if self._commented:
            warnings.warn(
                f"left out {len(self._commented)} row(s) marked as comments, such as "
                f"{self._commented[0][:40]!r}; remove the mark to keep them",
                stacklevel=2,
            )
        if self._labelled:
            warnings.warn(
                f"kept {len(self._labelled)} row(s) whose label starts like a comment, such as "
                f"{self._labelled[0][:40]!r}; delete them if they are not data",
                stacklevel=2,
            )


def _count_lines(content: bytes) -> int:
    codes = np.frombuffer(content, np.uint8)
    ends = np.count_nonzero(codes == ord("\n")) + (not content.endswith((b"\n", b"\r")))
    if b"\r" in content:
        ends += np.count_nonzero((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n")))
    return int(ends + content.endswith(b"\r"))


def _pick_lines(content: bytes, count: int, indexes: np.ndarray) -> list[bytes]:
    """Some of ``count`` lines. A few are cut out, so that the others cost nothing."""
    if len(indexes) < count // 10:
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        if len(ends) == count and content.endswith(b"\n"):
            starts = np.where(indexes > 0, ends[indexes - 1] + 1, 0)
            spans = zip(starts.tolist(), ends[indexes].tolist(), strict=True)
            return [content[start:end].rstrip(b"\r") for start, end in spans]
    return np.array(content.splitlines(), object)[indexes].tolist()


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
