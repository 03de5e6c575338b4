"""A table's header: the names above its rows, or a first line of numbers that is no data."""

import re
import warnings
from collections.abc import Callable

import numpy as np

from xqvar.errors import ReadError
from xqvar.io.cells import MISSING, is_number, is_value, rough_number
from xqvar.io.dialect import WHITESPACE, filled, is_comment, runs_one_way, split, uncommented
from xqvar.io.names import UNIT_WORDS

LEAST_MATRIX = 8  # columns
# A first step of this many times the largest that follows does not belong to the data.
_JUMP = 10.0
# Up to this many times, it is a step like the others.
_ORDINARY = 1.5
# A path strays over several of its largest steps; noise spans about one.
_PATH_SPAN = 2.5
# The largest of fewer steps says little.
_LEAST_STEPS = 4
# So many columns are enough to judge a wide table by.
_MOST_COLUMNS = 64
_CURE = "pass header=True if it is a header, header=False if it is data"


def names_above(preamble: list[str], delimiter: str, width: int, length: int) -> list[str] | None:
    """The column names, from the last line or two above the rows."""
    lines = [line for line in preamble if line.strip("-=_+|:#,; \t")]
    plain = [line for line in lines if not is_comment(line)]
    for candidates in (plain[-2:], lines[-2:]):
        if not candidates:
            continue
        *above, cells = (_header_cells(line, delimiter, width) for line in candidates)
        if above and width <= len(above[0]) <= length and len(cells) <= len(above[0]):
            marked = [c[:1] in "[(" or bool(UNIT_WORDS.fullmatch(c)) for c in cells]
            if sum(marked) >= len(cells) / 2:
                units = [cell.strip("[]()") for cell in cells] + [""] * length
                return [f"{n} [{u}]" if u else n for n, u in zip(above[0], units, strict=False)]
        if width <= len(cells) <= length:
            is_note = is_comment(candidates[-1]) and cells[0].endswith(":")
            if not is_note:
                return cells
    return None


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    first_is_hash = delimiter != WHITESPACE and split(line, delimiter)[0] == "#"
    if is_comment(line) and not (first_is_hash and len(split(line, delimiter)) >= width):
        line = uncommented(line)
    cells = split(line, delimiter)
    if delimiter == WHITESPACE and len(cells) != width:
        # Names with spaces: set apart by wider gaps, or followed by a unit in brackets.
        cells = re.split(r"\s{2,}|\t", line.strip())
        if len(cells) != width:
            cells = re.findall(r"[^\s\[(]+(?:\s*[\[(][^\])]*[\])])?", line)
    return cells[: filled(cells)]


def is_even(values: np.ndarray) -> bool:
    """Whether numbers rise or fall in equal steps."""
    steps = np.diff(values)
    return steps.size > 1 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0)


class FirstRow:
    """The evidence on a first line of numbers, from the ``rows`` that the table starts with.

    ``count`` gives the number of lines below it, at the cost of a pass over the file.
    """

    def __init__(self, rows: list[list[str]], count: Callable[[], int]) -> None:
        self._cells = rows[0][: filled(rows[0])]
        width = min(len(self._cells), _MOST_COLUMNS)
        self._body = [row[:width] for row in rows[1:] if len(row) >= width]
        self._count = count
        numbers = [[rough_number(cell) for cell in row[:width]] for row in (rows[0], *self._body)]
        self._numbers = np.array(numbers)
        self._numbers[np.isinf(self._numbers)] = np.nan

    def is_header(self, header: bool | None, titled: bool) -> bool:
        """Whether the line is no data. ``titled`` says that a lone column has text above it."""
        if header is False or not self._cells:
            return False
        if header and not titled:
            return True
        if len(self._body) <= _LEAST_STEPS:
            return self._is_frame_header()
        if not is_value(self._cells[0]):
            return self._labels_a_matrix()
        if not all(map(is_number, self._cells)):
            return False
        return self._judge_numbers(bool(header), titled)

    def _judge_numbers(self, header: bool, titled: bool) -> bool:
        jumps = self._first_steps() > _JUMP
        counts_rows = self._counts_rows()
        counts_columns = _counts_up(self._cells)
        is_wide = len(self._cells) >= LEAST_MATRIX
        if counts_columns and is_wide and (jumps.any() or not self._second_is_even()):
            return True
        above_dates = counts_columns and not all(map(is_number, self._body[0]))
        stands_out = (counts_rows or counts_columns) and bool(jumps.any())
        if header:
            return stands_out or counts_rows
        is_axis = is_wide and is_even(self._numbers[0]) and not self._second_is_even()
        if stands_out or is_axis or (above_dates and np.isnan(self._numbers[1:]).all(0).any()):
            raise ReadError(f"{self._quoted()} is unlike the lines below it; {_CURE}")
        whole = all(map(_is_whole, self._cells))
        like_labels = whole or (len(self._cells) > 3 and runs_one_way(self._cells))
        may_count = counts_columns and not titled and self._may_be_labels()
        if counts_rows or may_count or (like_labels and not titled and jumps.mean() >= 0.5):
            warnings.warn(f"{self._quoted()} was read as data; {_CURE}", stacklevel=2)
        return False

    def _is_frame_header(self) -> bool:
        """What a data frame writes above its index and its columns that have no names."""
        beside_index = self._cells[0] == "" and self._cells[1:2] == ["0"]
        if beside_index and _counts_up(self._cells[1:]):
            return all(row[0] for row in self._body)
        return (
            len(self._cells) >= LEAST_MATRIX and self._cells[0] == "0" and _counts_up(self._cells)
        )

    def _labels_a_matrix(self) -> bool:
        """Whether a row that starts with a gap or a word holds the positions of the columns."""
        if self._is_frame_header():
            return True
        if len(self._cells) <= 3 or not runs_one_way(self._cells[1:]):
            return False
        is_axis = is_even(self._numbers[0, 1:])
        if (is_axis and not self._second_is_even()) or (
            self._first_steps()[1:] > _JUMP
        ).mean() > 0.5:
            return True
        corner = self._cells[0]
        if corner == "" or (is_axis and corner in MISSING):
            # Labels that follow the data this closely are a coincidence, or the data is a plane.
            taken = "labels of the columns" if is_axis else "data, not as labels"
            warnings.warn(f"{self._quoted()} was read as {taken}; {_CURE}", stacklevel=2)
            return is_axis
        return False

    def _first_steps(self) -> np.ndarray:
        """In each column, the first step over the largest of the others; NaN if those are 0."""
        steps = abs(np.diff(self._numbers, axis=0))
        largest = np.fmax.reduce(steps[1:], axis=0)
        return steps[0] / np.where(largest > 0, largest, np.nan)

    def _second_is_even(self) -> bool:
        return is_even(self._numbers[1, 1:])

    def _counts_rows(self) -> bool:
        """Whether the line gives the number of rows, alone or with that of columns."""
        if len(self._cells) > 2 or not all(cell.isdecimal() for cell in self._cells):
            return False
        sizes = sorted(map(int, self._cells))
        return sizes[:-1] in ([], [2]) and sizes[-1] > _LEAST_STEPS and sizes[-1] == self._count()

    def _may_be_labels(self) -> bool:
        """Whether 0, 1, ... stand above fractions that do not simply start from them."""
        columns = [
            [row[i] for row in self._body if row[i] not in MISSING]
            for i in range(len(self._body[0]))
        ]
        fractional = np.array([bool(cells) and not any(map(_is_whole, cells)) for cells in columns])
        if not fractional.any() or self._cells == ["1"]:
            return False
        # A writer that puts 5.0 for five would not have put 0 for zero.
        if any(
            re.search(r"[.,]\d*0$", cell) for i in np.flatnonzero(fractional) for cell in columns[i]
        ):
            return True
        body = self._numbers[1:, fractional]
        span = np.fmax.reduce(body) - np.fmin.reduce(body)
        is_path = span > _PATH_SPAN * np.fmax.reduce(abs(np.diff(body, axis=0)))
        return not (is_path & (self._first_steps()[fractional] <= _ORDINARY)).all()

    def _quoted(self) -> str:
        shown = " ".join(self._cells[:4]).strip() + " ..." * (len(self._cells) > 4)
        return f"the first line of numbers, {shown!r},"


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdecimal()


def _counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
