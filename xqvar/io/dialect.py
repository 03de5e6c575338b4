"""How a table's lines are cut into cells, and what a typical row looks like."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from xqvar.errors import ReadError
from xqvar.io.cells import MISSING, is_value, rough_number

WHITESPACE = " "
PADDING = " \t,;|"
COMMENTS = ("#", "%", "//", "!")
ERRORS = tuple(sorted(word for word in MISSING if word[:1] == "#"))  # a spreadsheet's, no comment
# Where spaces set cells apart, this takes the place of the spaces within a date and time.
GLUE = "\x1f"
WITHIN_DATE = (
    r" (?:(?=\d\d?:\d\d)(?:(?<=[-/.]\d )|(?<=[-/.]\d\d )|(?<=[-/.]\d{4} ))"
    r"|(?=[AP]M\b)(?<=:\d\d ))"
)
_SPACED_THOUSANDS = re.compile(r"(?<![^\t])[-+]?[1-9]\d?\d?(?: \d{3})+,\d+(?![^\t])")
# A number with a word or a sign before it: "about 3", "<0.05".
_QUALIFIED = re.compile(r".*[\s<>~\u2248][-+]?\d+([.,]\d+)?")
_SUMMARY = re.compile(
    r"(?i)(grand )?(total[ei]?|totaal|sum(me|a)?|gesamt|somme|mean|average|mittel(wert)?|moyenne"
    r"|median|std|min|max|итого|合計|合计):?"
)
_DATE_AND_TIME = re.compile(r"(?<!\S)\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d")


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes or padding."""
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip()
        if ":" in line and has_date_and_time(line):
            line = re.sub(WITHIN_DATE, GLUE, line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise ReadError(f"the text is no table ({error})") from error
    return [cell.strip().replace(GLUE, " ") for cell in cells]


def has_date_and_time(line: str) -> bool:
    """Whether a space stands between a date and its time."""
    return _DATE_AND_TIME.search(line) is not None


def filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


def is_comment(line: str) -> bool:
    """Whether a line starts like a comment."""
    start = line.lstrip(' \t"')
    return start.startswith(COMMENTS) and not start.startswith(ERRORS)


def uncommented(line: str) -> str:
    """A comment without its mark."""
    return line.lstrip(" \t").lstrip("#%/! ")


def find_delimiter(sample: list[str]) -> str:
    """What sets cells apart in most of these lines."""

    def mostly(hits: list[bool]) -> bool:
        return sum(hits) > len(hits) / 2

    def spaced(line: str) -> bool:
        return len(words := line.split()) > 1 and all(map(is_value, words))

    def padded(line: str) -> bool:
        """Tabs that only pad, beside spaces or several in a row, are plain whitespace."""
        words = _SPACED_THOUSANDS.sub("0", line).split()
        return len(words) != line.count("\t") + 1 and spaced(line)

    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in sample]
    for delimiter in ";|\t":
        if mostly([delimiter in line.strip(" ") for line in unquoted]):
            dated = any(":" in line or "\t\t" in line for line in sample)
            is_padding = delimiter == "\t" and not dated and all(map(padded, sample))
            return WHITESPACE if is_padding else delimiter
    if mostly(["," in line for line in unquoted]) and not mostly([*map(spaced, unquoted)]):
        return ","
    return WHITESPACE


def is_one_column(rows: list[str], sample: list[str], decimal: str | None) -> bool:
    """Whether lines such as ``12,75`` hold one number each rather than two."""
    numbers = [line.strip() for line in sample if line.strip(' "') not in MISSING]
    if not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in numbers):
        return False
    if decimal is not None:
        return decimal == ","
    starts = (i for i, line in enumerate(rows) if is_value(line.strip()) or line in sample)
    if start := next(starts, 0):
        return "," not in rows[start - 1]
    firsts = [int(line.split(",")[0]) for line in numbers]
    if len(set(firsts)) == len(firsts) and firsts in (sorted(firsts), sorted(firsts)[::-1]):
        return False
    raise ReadError(
        f"{rows[0].strip()!r} may be one number or two; pass decimal=',' for one, decimal='.' for "
        "two"
    )


def runs_one_way(cells: list[str]) -> bool:
    """Whether the cells are numbers that only rise or only fall, as labels of columns do."""
    numbers = [rough_number(cell) for cell in cells]
    pairs = list(pairwise(numbers))
    return all(a < b for a, b in pairs) or all(a > b for a, b in pairs)


@dataclass(frozen=True)
class Shape:
    """A typical row: ``length`` cells, filled up to ``width``, with values in ``valued``."""

    delimiter: str
    length: int
    width: int
    valued: list[int]

    @classmethod
    def of(cls, sample: list[list[str]], delimiter: str) -> "Shape":
        """The shape of most of these rows."""
        length = Counter(map(len, sample)).most_common(1)[0][0]
        sample = [cells for cells in sample if len(cells) == length]
        width = max(map(filled, sample))
        valued = [i for i in range(width) if _holds_values([cells[i] for cells in sample])]
        return cls(delimiter, length, width, valued)

    @property
    def has_labels(self) -> bool:
        """Whether rows start with text, which may look like a comment."""
        return 0 not in self.valued[:1]

    def _own(self, cells: list[str]) -> list[str]:
        """The cells that should be values; none if the line has another shape."""
        fits = len(cells) >= self.width and filled(cells) <= self.length
        return [cells[i] for i in self.valued] if fits else []

    def is_row(self, line: str) -> bool:
        """Whether a line has values, or words for missing ones, where rows have values."""
        own = self._own(split(line, self.delimiter))
        given = [cell for cell in own if cell not in MISSING]
        return all(map(is_value, given)) and (bool(given) or self._is_gap(own))

    def _is_gap(self, own: list[str]) -> bool:
        """Whether cells without a value still make a row, and not a rule or a line of text."""
        return (self.length == 1 and own == [""]) or any(map(str.isalpha, "".join(own)))

    def is_full_row(self, line: str) -> bool:
        """Whether a line has a value wherever rows have one."""
        own = self._own(split(line, self.delimiter))
        return bool(own) and all(map(is_value, own))

    def is_empty_row(self, line: str) -> bool:
        """Whether a line has the shape of a row, and all its values are missing."""
        own = self._own(split(line, self.delimiter))
        is_rule = not line.strip("- \t")  # or the unit of a lone column that has none
        return bool(own) and not is_rule and all(cell in MISSING for cell in own)

    def is_qualified_row(self, line: str) -> bool:
        """Whether a line would be a row but for a word before a number, unlike ``Sensor 1``."""
        words = [line.strip()] if self.length == 1 else self._own(split(line, self.delimiter))
        qualified = [_QUALIFIED.fullmatch(cell) for cell in words if not is_value(cell)]
        if not qualified or not all(qualified):
            return False
        return len(qualified) < len(words) or all(match and match[1] for match in qualified)

    def is_summary(self, line: str) -> bool:
        """Whether a line is labelled as a total or a mean."""
        return _SUMMARY.fullmatch(split(line, self.delimiter)[0]) is not None

    def is_long_row(self, line: str) -> bool:
        """Whether a line has values alone, and more than a row."""
        cells = split(line, self.delimiter)
        return filled(cells) > self.length and all(map(is_value, filter(None, cells)))

    def is_header(self, line: str) -> bool:
        """Whether a line has a name for each column."""
        cells = split(line, self.delimiter)
        named = filled(cells) >= self.width and not any(map(is_value, cells))
        return named and not self.is_row(line)

    def is_damaged_row(self, line: str) -> bool:
        """Too many values for a header or a line of preamble, such as ``Points,100``."""
        cells = split(line, self.delimiter)
        own = self._own(cells)
        values = sum(map(is_value, own))
        if not own or (len(cells) > 3 and not is_value(cells[0]) and runs_one_way(cells[1:])):
            return False
        if values and self.is_qualified_row(line):
            return True
        return values > len(own) / 2 or (values == len(own) / 2 and is_value(cells[0]))


def _holds_values(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell not in MISSING]
    return sum(map(is_value, given)) >= len(given) / 2
