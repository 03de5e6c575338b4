"""A text table as named columns, parsed by pandas."""

import io
import re
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from xqvar.errors import ReadError
from xqvar.io import cells
from xqvar.io.layout import WHITESPACE, Layout, split

# Older pandas drops digits of long decimals unless asked not to; newer deprecates the request.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclass(frozen=True)
class Column:
    """Floats, dates or text. A ``fault`` matters only if the column is used."""

    name: str
    values: np.ndarray
    fault: str | None = None

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "O" and self.fault is None

    def checked(self) -> np.ndarray:
        """The values, as numbers or dates."""
        if self.values.dtype.kind == "O":
            raise ReadError(self.fault or f"column {self.name!r} holds text, not numbers")
        return self.values


def parse_columns(layout: Layout, decimal: str | None, dayfirst: bool | None) -> list[Column]:
    """Every column, in the file's order. One without a name is called by its number."""
    frame = _frame(layout, as_text=layout.delimiter == ";" or decimal == ",")
    texts = {}
    for i in frame:
        if frame[i].dtype.kind not in "biuf":
            text = frame[i].dropna().astype(str).str.strip()
            texts[i] = text[~text.isin(cells.MISSING)]
    numeric = {i for i, text in texts.items() if text.empty or cells.is_numeric(text)}
    decimal = decimal or cells.decimal_mark([texts[i] for i in numeric])
    if (
        decimal == ","
        and len(texts) < layout.width
        and any(frame[i].dtype.kind == "f" for i in frame)
    ):
        # Points in the other columns now set off thousands.
        return parse_columns(layout, decimal, dayfirst)

    columns = []
    for i in range(layout.width):
        name = (layout.names[i] if layout.names else "") or str(i + 1)
        column, fault = texts.get(i), None
        try:
            if column is None:
                column = frame[i].astype(float)
            elif i in numeric:
                column = cells.to_numbers(column, decimal, layout.delimiter)
            elif column.iloc[:200].map(cells.is_value).mean() > 0.5:
                column = cells.to_dates(column, dayfirst)
        except cells.BadCellError as error:
            fault = f"line {layout.numbers[error.row]}, column {name!r}: {error}"
        assert column is not None
        column = column.reindex(frame.index)
        values = (
            column.to_numpy() if column.dtype.kind in "fmM" else column.fillna("").to_numpy(object)
        )
        columns.append(Column(name, values, fault))
    return columns


def _frame(layout: Layout, as_text: bool) -> pd.DataFrame:
    spaced = layout.delimiter == WHITESPACE
    rows = layout.rows
    if not spaced:
        # pandas pads short rows, so only the delimiters that trail need to go.
        rows = [row.rstrip(layout.delimiter + " ") for row in rows]
    try:
        frame = pd.read_csv(
            io.StringIO("\n".join(rows)),
            sep=r"\s+" if spaced else layout.delimiter,
            names=range(layout.width + 1),
            index_col=False,
            dtype=str if as_text else None,
            na_values=list(cells.MISSING),
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            comment="#" if any(re.search(r"\d\s+# ", row) for row in rows if "#" in row) else None,
            **_EXACT,
        )
    except pd.errors.ParserError as error:
        _check_widths(layout, range(len(rows)))
        _unclosed(error)
    if len(frame) != len(rows):
        _unclosed(None)
    # A short row is no mere gap where the missing cell could be any of them.
    suspects = frame[layout.width].notna()
    if spaced or layout.names is None:
        suspects |= frame[layout.width - 1].isna()
    _check_widths(layout, np.flatnonzero(suspects).tolist())
    return frame.drop(columns=layout.width)


def _unclosed(cause: Exception | None) -> NoReturn:
    raise ReadError("a quotation mark is not closed on its line; close or remove it") from cause


def _check_widths(layout: Layout, rows: range | list[int]) -> None:
    for row in rows:
        found = split(layout.rows[row], layout.delimiter)
        if len(found) < layout.width or any(found[layout.width :]):
            raise ReadError(
                f"line {layout.numbers[row]} has {len(found)} cells where the table has "
                f"{layout.width}: {layout.rows[row][:60]!r}"
            )
