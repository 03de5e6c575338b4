"""Find the table among a file's lines: its delimiter, preamble, header, rows and footer."""

import csv
import re
import warnings
from collections import Counter
from dataclasses import dataclass

from xqvar.errors import ReadError
from xqvar.io.cells import MISSING, is_value
from xqvar.io.names import UNIT_WORDS

WHITESPACE = " "
_COMMENTS = ("#", "%", "//", "!")
_ERRORS = tuple(word for word in MISSING if word.startswith("#"))  # a spreadsheet's, no comment
_SAMPLE = 60
_DATE_AND_TIME = re.compile(r"(?<!\S)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}) (\d\d?:\d\d\S*(?: [AP]M)?)")


@dataclass(frozen=True)
class Layout:
    """A table's parts. ``numbers`` holds the line number of each of the ``rows``."""

    delimiter: str
    width: int
    names: list[str] | None
    preamble: list[str]
    rows: list[str]
    numbers: list[int]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes or padding."""
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ReadError(f"the text is no table ({error})") from error
    return [cell.strip() for cell in cells]


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(_COMMENTS) and not line.lstrip(' "').startswith(_ERRORS)


def _delimiter(sample: list[str]) -> str:
    def mostly(hits: list[bool]) -> bool:
        return sum(hits) > len(hits) / 2

    def spaced(line: str) -> bool:
        return len(words := line.split()) > 1 and all(map(is_value, words))

    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in sample]
    for delimiter in ";|\t":
        if mostly([delimiter in line.strip(" ") for line in unquoted]):
            # Tabs that only pad, beside spaces or several in a row, are plain whitespace.
            padded = [spaced(s) and len(s.split()) != s.count("\t") + 1 for s in sample]
            dated = any(":" in line or "\t\t" in line for line in sample)
            return WHITESPACE if delimiter == "\t" and all(padded) and not dated else delimiter
    if mostly(["," in line for line in unquoted]) and not mostly([*map(spaced, unquoted)]):
        return ","
    return WHITESPACE


@dataclass(frozen=True)
class _Shape:
    """A typical row: ``length`` cells, filled up to ``width``, with values in ``valued``."""

    delimiter: str
    length: int
    width: int
    valued: list[int]

    @classmethod
    def of(cls, sample: list[list[str]], delimiter: str) -> "_Shape":
        length = Counter(map(len, sample)).most_common(1)[0][0]
        sample = [cells for cells in sample if len(cells) == length]
        width = max(map(_filled, sample))
        valued = [i for i in range(width) if _holds_values([cells[i] for cells in sample])]
        return cls(delimiter, length, width, valued)

    def _own(self, cells: list[str]) -> list[str]:
        """The cells that should be values; none if the line has another shape."""
        fits = len(cells) >= self.width and _filled(cells) <= self.length
        return [cells[i] for i in self.valued] if fits else []

    def is_row(self, line: str) -> bool:
        own = self._own(split(line, self.delimiter))
        given = [cell for cell in own if cell not in MISSING]
        return all(map(is_value, given)) and (bool(given) or self._is_gap(own))

    def _is_gap(self, own: list[str]) -> bool:
        """Whether cells without a value still make a row, and not a rule or a line of text."""
        return (self.length == 1 and own == [""]) or any(map(str.isalpha, "".join(own)))

    def is_header(self, line: str) -> bool:
        cells = split(line, self.delimiter)
        named = _filled(cells) >= self.width and not any(map(is_value, cells))
        return named and not self.is_row(line)

    def is_damaged_row(self, line: str) -> bool:
        """Too many values for a header or a line of preamble, such as ``Points,100``."""
        cells = split(line, self.delimiter)
        own = self._own(cells)
        values = sum(map(is_value, own))
        if not own or _are_labels(cells):
            return False
        return values > len(own) / 2 or (values == len(own) / 2 and is_value(cells[0]))


def _first_row(rows: list[str], shape: _Shape) -> int:
    start = next((i for i, line in enumerate(rows) if shape.is_row(line)), None)
    if start is None:
        raise ReadError("the text holds no table of numbers")
    # A header shortly below shows that what looked like a row is still preamble.
    if shape.width > 1 and not (start and shape.is_header(rows[start - 1])):
        near = range(start, min(start + 20, len(rows) // 2))
        if (header := next((i for i in near if shape.is_header(rows[i])), None)) is not None:
            start = next((i for i in range(header, len(rows)) if shape.is_row(rows[i])), start)
    while start and shape.is_damaged_row(rows[start - 1]):
        start -= 1
    return start


def find_layout(lines: list[str], decimal: str | None) -> Layout:
    """The layout, judged from rows spread over the file's second half, past any preamble."""
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if line[:1].isdigit() or (line.strip(" \t,;|") and not _is_comment(line))
    ]
    rows = [lines[number - 1] for number in numbers]
    late = rows[len(rows) // 2 :]
    late = late[:: len(late) // _SAMPLE + 1]
    delimiter = _delimiter(late)
    if delimiter == "," and _is_one_column(rows, late, decimal):
        delimiter = ";"
    if delimiter == WHITESPACE and any(":" in line for line in late):
        rows, late = ([_DATE_AND_TIME.sub(r'"\1 \2"', s) for s in part] for part in (rows, late))
    sample = [split(line, delimiter) for line in late]
    sample = [cells for cells in sample if any(map(is_value, cells))]
    if not sample:
        raise ReadError("the text holds no table of numbers")
    shape = _Shape.of(sample, delimiter)
    width, length = shape.width, shape.length
    start = _first_row(rows, shape)
    preamble = [line for line in lines[: numbers[start] - 1] if line.strip(" \t,;|")]
    names = _names(preamble, delimiter, width, length)
    first = split(rows[start], delimiter)
    if names is None and _are_labels(first):
        names, start = first, start + 1
    if lines[-1].strip() and numbers[-1] == len(lines):
        last = split(rows[-1], delimiter)
        if len(last) < width and (is_value(last[0]) or re.fullmatch(r"[-+.\d:/eE]+", last[0])):
            raise ReadError(f"the file is cut off in line {len(lines)}, which has too few values")
    stop = len(rows)
    while stop > start and not shape.is_row(rows[stop - 1]):
        if width > 1 and is_value(split(rows[stop - 1], delimiter)[0]):
            break  # a damaged row, which the parser will name
        stop -= 1
    if stop - start < 2 or len(rows) - stop > stop - start:
        raise ReadError("the text holds no table of numbers with at least two rows")
    if stop < len(rows):
        warnings.warn(
            f"left out the text after the table, from line {numbers[stop]}: {rows[stop][:40]!r}",
            stacklevel=4,
        )
    width = len(names) if names else length if width > 3 and length > width + 1 else width
    return Layout(delimiter, width, names, preamble, rows[start:stop], numbers[start:stop])


def _holds_values(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell not in MISSING]
    return sum(map(is_value, given)) >= len(given) / 2


def _is_one_column(rows: list[str], sample: list[str], decimal: str | None) -> bool:
    """Whether lines such as ``12,75`` hold one number each rather than two."""
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", s.strip()) for s in sample):
        return False
    if decimal is not None:
        return decimal == ","
    start = next(i for i, line in enumerate(rows) if is_value(line.strip()) or line in sample)
    if start:
        return "," not in rows[start - 1]
    firsts = [int(line.split(",")[0]) for line in sample]
    if len(set(firsts)) == len(firsts) and firsts in (sorted(firsts), sorted(firsts)[::-1]):
        return False
    raise ReadError(
        f"{rows[0].strip()!r} may be one number or two; pass decimal=',' for one, decimal='.' for "
        "two"
    )


def _are_labels(cells: list[str]) -> bool:
    """Whether a first row of numbers labels a matrix's columns, as data frames write them."""
    if len(cells) > 3 and not is_value(cells[0]):
        try:
            labels = [float(cell.replace(",", ".")) for cell in cells[1:]]
        except ValueError:
            return False
        return labels in (sorted(set(labels)), sorted(set(labels), reverse=True))
    return len(cells) > 7 and cells == [str(i) for i in range(len(cells))]


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    if _is_comment(line) and not line.startswith(("#" + delimiter).strip(" ") + ","):
        line = line.lstrip("#%/! ")
    cells = split(line, delimiter)
    if delimiter == WHITESPACE and len(cells) != width:
        # Names with spaces: set apart by wider gaps, or followed by a unit in brackets.
        cells = re.split(r"\s{2,}|\t", line.strip())
        if len(cells) != width:
            cells = re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?", line)
    return cells[: _filled(cells)]


def _names(preamble: list[str], delimiter: str, width: int, length: int) -> list[str] | None:
    """The column names, from the last line or two above the rows."""
    lines = [line for line in preamble if line.strip("-=_+|:#,; \t")]
    plain = [line for line in lines if not _is_comment(line)]
    for candidates in (plain[-2:], lines[-2:]):
        if not candidates:
            continue
        *above, cells = (_header_cells(line, delimiter, width) for line in candidates)
        units = [cell.strip("[]()") for cell in cells]
        if above and width <= len(above[0]) <= length and len(cells) <= len(above[0]):
            marked = [c[:1] in "[(" or bool(UNIT_WORDS.fullmatch(c)) for c in cells]
            if sum(marked) >= len(cells) / 2:
                units += [""] * length
                return [f"{n} [{u}]" if u else n for n, u in zip(above[0], units, strict=False)]
        if width <= len(cells) <= length and not (
            _is_comment(candidates[-1]) and cells[0][-1:] == ":"
        ):
            return cells
    return None
