"""Find the table in a text from its two ends and a sample: preamble, header, rows and footer."""

import re
import warnings
from dataclasses import dataclass
from functools import partial

from xqvar.errors import ReadError
from xqvar.io import dialect
from xqvar.io.archives import PIECE_BYTES
from xqvar.io.cells import is_number, is_value
from xqvar.io.dialect import PADDING, WHITESPACE, Shape, is_comment, split
from xqvar.io.header import FirstRow, names_above
from xqvar.io.text import Line, Text

# Bytes read at each end of the text. More are read while the preamble or footer goes on.
_REACHES = (2**14, 2**18, 2**22)
_LEAST_LINES = 24  # at each end, however long they are
_SAMPLE_LINES = 60
_FIRST_LINES = 200  # against which a first line of numbers is judged
_SAMPLE_BYTES = 2**17  # which limits the sample of a wide table
_FEWEST_SAMPLED = 6
# A header this many lines below a line of numbers shows that line to be preamble.
_NEAR_LINES = 20
_NO_TABLE = "the text holds no table of numbers"


class NoTableError(ReadError):
    """There are not even two rows of numbers."""


@dataclass(frozen=True)
class Layout:
    """A table of ``width`` columns whose rows lie between the bytes ``start`` and ``stop``."""

    shape: Shape
    width: int
    names: list[str] | None
    preamble: list[str]
    start: int
    stop: int
    sample: list[str]  # some rows, from the start and from the second half

    @property
    def delimiter(self) -> str:
        return self.shape.delimiter


@dataclass(frozen=True)
class _Excerpt:
    """Lines that hold something. In a short text, ``head`` and ``tail`` are both all of them."""

    head: list[Line]
    late: list[Line]  # from the second half
    tail: list[Line]

    @classmethod
    def of(cls, text: Text, reach: int) -> "_Excerpt":
        def lines(start: int, stop: int) -> list[Line]:
            found = [line for line in text.lines(start, stop) if line.text.strip(PADDING)]
            return [_without_remark(line) if " # " in line.text else line for line in found]

        middle = text.line_start(text.size // 2)
        line_bytes = max(text.line_start(middle + 1) - middle, 1)
        reach = max(reach, _LEAST_LINES * line_bytes)
        if text.size <= 4 * reach:
            every = lines(0, text.size)
            return cls(every, every, every)
        step = max(text.size // 2 // _sample_size(line_bytes, _SAMPLE_LINES), 4 * line_bytes)
        starts = range(middle, text.size, step)
        late = [line for start in starts for line in lines(start, start + 3 * line_bytes)]
        return cls(lines(0, reach), late, lines(text.size - reach, text.size))

    @property
    def is_whole(self) -> bool:
        return self.head is self.tail

    def sample(self, comments: bool) -> list[str]:
        """Lines spread over the second half, which is past any preamble."""
        late = [line.text for line in self.late if comments or not is_comment(line.text)]
        late = late[len(late) // 2 :] if self.is_whole else late
        if not late:
            return []
        size = _sample_size(len(late[len(late) // 2]), _SAMPLE_LINES)
        return late[:: len(late) // size + 1]


def _without_remark(line: Line) -> Line:
    """A row of plain numbers without the remark at its end."""
    match = re.fullmatch(r"([-+\d\s.,;|:/eE]*\d) +# [^;|\t]*", line.text)
    is_cell = match and "," in match[1] and "," in line.text[match.end(1) :]
    return Line(line.offset, match[1]) if match and not is_cell else line


def _sample_size(line_bytes: int, most: int) -> int:
    return max(_FEWEST_SAMPLED, min(most, _SAMPLE_BYTES // max(line_bytes, 1)))


def find_layout(
    text: Text, decimal: str | None, header: bool | None, delimiter: str | None = None
) -> Layout:
    """Where the table lies and how it is cut, unless ``delimiter`` says so."""
    for reach in _REACHES:
        excerpt = _Excerpt.of(text, reach)
        if layout := _layout(text, excerpt, decimal, header, delimiter):
            return layout
        if excerpt.is_whole:
            raise NoTableError(f"{_NO_TABLE} with at least two rows")
    raise NoTableError(f"{_NO_TABLE} that comes within {reach >> 20} MiB of both its ends")


def _layout(
    text: Text, excerpt: _Excerpt, decimal: str | None, header: bool | None, delimiter: str | None
) -> Layout | None:
    """The layout; None if the excerpt shows no table, or not both of its ends."""
    if excerpt.head and re.match(r"""\s*(\{\s*("|$)|\[\s*$|<[?!a-zA-Z])""", excerpt.head[0].text):
        raise ReadError("this is JSON, XML or HTML; save the table as CSV")
    for comments in (False, True):  # every row may have a label such as #12
        sample = excerpt.sample(comments)
        shape = _shape(excerpt, sample, decimal, delimiter)
        if shape and (shape.has_labels or not comments):
            break
    else:
        return None
    head = _without_comments(excerpt.head, shape)
    tail = head if excerpt.is_whole else _without_comments(excerpt.tail, shape)
    first = _first_row([line.text for line in head], shape)
    if first is None or (not excerpt.is_whole and first > len(head) // 2):
        return None
    last = _last_row(text, tail, shape)
    if last is None or tail[last].offset <= head[first].offset:
        return None
    if excerpt.is_whole and len(tail) - 1 - last > last + 1 - first:
        return None
    stop = _footer(text, tail[last + 1 :])

    above = [line for line in excerpt.head if line.offset < head[first].offset]
    start = head[first].offset
    while above and shape.width > 1 and shape.is_full_row(dialect.uncommented(above[-1].text)):
        if not is_comment(above[-1].text):
            break
        start = above.pop().offset  # a row made a comment, which the parser reports
    preamble = [line.text for line in above]
    names = names_above(preamble, shape.delimiter, shape.width, shape.length)
    rows = [line for line in head[first : first + _FIRST_LINES] if line.offset < stop]
    rows = rows[: _sample_size(len(rows[0].text), _FIRST_LINES)]
    if len(rows) > 1 and (names is None or shape.width == 1):
        cells = [split(line.text, shape.delimiter) for line in rows]
        evidence = FirstRow(cells, partial(_count_lines, text, rows[1].offset, stop))
        if evidence.is_header(header, titled=names is not None):
            names = cells[0][: dialect.filled(cells[0])] if shape.width > 1 else names
            rows = rows[1:]
            start = rows[0].offset
    _warn_of_rows_above(text, above, shape, start, stop)
    sample = [line.text for line in rows[:_SAMPLE_LINES]] + sample
    return Layout(shape, _width(shape, names), names, preamble, start, stop, sample)


def _shape(
    excerpt: _Excerpt, sample: list[str], decimal: str | None, delimiter: str | None
) -> Shape | None:
    if delimiter is None:
        delimiter = dialect.find_delimiter(sample)
        if delimiter == ",":
            rows = [line.text for line in excerpt.head if not is_comment(line.text)]
            delimiter = ";" if rows and dialect.is_one_column(rows, sample, decimal) else ","
    cut = [split(line, delimiter) for line in sample]
    cut = [cells for cells in cut if any(map(is_value, cells))]
    return Shape.of(cut, delimiter) if cut else None


def _width(shape: Shape, names: list[str] | None) -> int:
    if names:
        return max(len(names), shape.width)
    # One empty cell at the end is a delimiter that trails; several are a matrix's empty columns.
    return shape.length if shape.width > 3 and shape.length > shape.width + 1 else shape.width


def is_labelled_row(line: str, shape: Shape) -> bool:
    """Whether a line that starts like a comment is a row whose label does."""
    if not shape.has_labels or not shape.is_row(line):
        return False
    return shape.delimiter != WHITESPACE or bool(dialect.uncommented(line.split()[0]))


def _without_comments(lines: list[Line], shape: Shape) -> list[Line]:
    return [
        line for line in lines if not is_comment(line.text) or is_labelled_row(line.text, shape)
    ]


def _first_row(rows: list[str], shape: Shape) -> int | None:
    start = next((i for i, line in enumerate(rows) if shape.is_row(line)), None)
    if start is None:
        return None
    if shape.width == 1:
        # Only empty cells can stand between a title and the header of a lone column.
        below = next((i for i in range(start, len(rows)) if rows[i].strip('" ')), start)
        if not shape.is_row(rows[below]) and not shape.is_qualified_row(rows[below]):
            start = next((i for i in range(below, len(rows)) if shape.is_row(rows[i])), start)
    elif not (start and shape.is_header(rows[start - 1])):
        near = range(start, min(start + _NEAR_LINES, len(rows) // 2))
        if (header := next((i for i in near if shape.is_header(rows[i])), None)) is not None:
            start = next((i for i in range(header, len(rows)) if shape.is_row(rows[i])), start)
    while start and shape.is_damaged_row(rows[start - 1]):
        start -= 1
    # Faulty rows look like preamble, but that does not come below the header.
    odd = start
    tests = (shape.is_empty_row, shape.is_long_row, shape.is_qualified_row)
    while odd and any(test(rows[odd - 1]) for test in tests):
        odd -= 1
    return odd if odd and shape.is_header(rows[odd - 1]) else start


def _last_row(text: Text, rows: list[Line], shape: Shape) -> int | None:
    if rows and not text.ends_with_line_break():
        last = split(rows[-1].text, shape.delimiter)
        ends_text = len(text.lines(rows[-1].offset, text.size)) == 1
        begun = is_value(last[0]) or re.fullmatch(r"[-+.\d:/eE]+", last[0])
        if len(last) < shape.width and begun and ends_text:
            number = text.line_number(rows[-1].offset)
            raise ReadError(f"the file is cut off in line {number}, which has too few values")
    for index in reversed(range(len(rows))):
        line = rows[index].text
        if shape.is_summary(line) and not shape.is_summary(rows[len(rows) // 2].text):
            continue
        # A line that starts with a value is a damaged row, which the parser will name.
        if shape.is_row(line) or (shape.width > 1 and is_value(split(line, shape.delimiter)[0])):
            return index
    return None


def _footer(text: Text, lines: list[Line]) -> int:
    """Where the rows end, with a word on what follows them."""
    if not lines:
        return text.size
    number = text.line_number(lines[0].offset)
    warnings.warn(
        f"left out the text after the table, from line {number}: {lines[0].text[:40]!r}",
        stacklevel=2,
    )
    return lines[0].offset


def _count_lines(text: Text, start: int, stop: int) -> int:
    lines = 0
    block = b""
    for _, block in text.blocks(start, stop, PIECE_BYTES):
        lines += block.count(b"\n")
    return lines + 1 - block[len(block.rstrip()) :].count(b"\n")


def _warn_of_rows_above(text: Text, above: list[Line], shape: Shape, start: int, stop: int) -> None:
    """Lines of numbers in the preamble may be rows: above a stray header, or with cells missing."""
    plain = [line for line in above if not is_comment(line.text)]
    if not plain or shape.has_labels:
        return
    lost = [line for line in plain if shape.is_full_row(line.text)]
    cells = [cell for cell in split(plain[-1].text, shape.delimiter) if cell]
    if not lost and cells and all(map(is_number, cells)):
        are_sizes = all(map(str.isdecimal, cells)) and str(_count_lines(text, start, stop)) in cells
        lost = [] if are_sizes else plain[-1:]
    if lost:
        warnings.warn(
            f"left out {len(lost)} line(s) of numbers above the table, from line "
            f"{text.line_number(lost[0].offset)}: {lost[0].text[:40]!r}",
            stacklevel=2,
        )
