"""Spreadsheets. python-calamine reads the cells, and a sheet then follows the rules for text."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

import xarray as xr

from xqvar.errors import ReadError
from xqvar.io import archives
from xqvar.io.names import find, listing
from xqvar.io.request import Request
from xqvar.io.text import text_of

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"  # the container of .xls
_DELIMITER = "\t"
# calamine holds the whole rectangle around a sheet's cells, at 32 bytes each, and ends the process
# if it cannot. A full sheet of fifty columns fits.
MOST_CELLS = 50 * 2**20
_CURE = "save the sheet as CSV"


def is_spreadsheet(path: Path, head: bytes) -> bool:
    """Whether a file is a workbook of Excel or OpenDocument."""
    if head.startswith(_COMPOUND_FILE):
        return True
    if not head.startswith(archives.ZIP):
        return False
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = set(archive.namelist())
        if names >= {"mimetype", "content.xml"}:
            with archive.open("mimetype") as kind:
                return b"spreadsheet" in kind.read(100)
        return bool(names & {"xl/workbook.xml", "xl/workbook.bin"})
    return False


def read_sheet(request: Request) -> xr.DataArray:
    """The table on the sheet that is named, or on the only one that has a table."""
    from python_calamine import CalamineError, CalamineWorkbook

    from xqvar.io.table import read_table

    _check_size(request.path)
    try:
        # From an open file, calamine tells the format by the content and not by the name.
        with request.path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if request.sheet is None:
            name = _only_table(book, request)
        else:
            name = names[find(request.sheet, names, "sheet")]
        with text_of(_lines(book, name, request)) as text:
            return read_table(text, request, _DELIMITER)
    except BaseException as error:
        # Some damage makes the Rust code panic, which no class that can be imported stands for.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise ReadError(
            f"the spreadsheet is damaged, locked by a password, or of another kind ({error}); "
            f"{_CURE}"
        ) from error


def _only_table(book: "CalamineWorkbook", request: Request) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    from xqvar.io.layout import NoTableError, find_layout

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if len(names) == 1:
        return names[0]

    def has_table(name: str) -> bool:
        with text_of(_lines(book, name, request)) as text, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the sheet that is read will give its own
            try:
                find_layout(text, request.decimal, False, _DELIMITER)
            except NoTableError:
                return False
        return True

    tables = list(filter(has_table, names))
    if len(tables) != 1:
        cause = "several sheets hold" if tables else "no visible sheet holds"
        raise ReadError(f"{cause} a table; choose one of {listing(book.sheet_names)} with sheet=")
    return tables[0]


def _lines(book: "CalamineWorkbook", name: str, request: Request) -> Iterator[bytes]:
    """The sheet as text, with a line for each row, so that messages give the row's number."""
    sheet = book.get_sheet_by_name(name)
    yield b"\n" * (sheet.start[0] if sheet.start else 0)
    rows = sheet.to_python()
    # A margin may hold a title, and nothing beside the table.
    late = rows[len(rows) // 2 :]
    margin = next((i for i in range(sheet.width) if any(row[i] != "" for row in late)), 0)
    decimal = request.decimal or "."
    for row in rows:
        cut = margin if not margin or any(cell != "" for cell in row[margin:]) else 0
        cells = [_spelled(cell, decimal) for cell in row[cut:]]
        yield f"{_DELIMITER.join(cells)}\n".encode()


def _spelled(cell: object, decimal: str) -> str:
    """A cell as text that can be read in one way only."""
    if isinstance(cell, float):
        number = repr(cell).removesuffix(".0")
        if number[-4:-3] == ".":  # three decimals might be thousands
            number += "0"
        return number.replace(".", decimal)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, str):
        words = " ".join(cell.split())
        return '"' + words.replace('"', '""') + '"' if '"' in words else words
    return str(cell)


def _check_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return  # .xls is not compressed, and its sheets are small
    archives.check_members(path, _CURE)
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            # Reading a member to its end also shows whether it has the size that it claims.
            with archive.open(member) as content:
                if _cells_spanned(content) > MOST_CELLS:
                    raise ReadError(
                        f"a sheet spans more than the limit of {MOST_CELLS:,} cells; delete stray "
                        f"cells far from the table, or {_CURE}"
                    )


def _cells_spanned(xml: IO[bytes]) -> int:
    """The size of the rectangle from A1 that holds all values in a sheet of .xlsx."""
    letters = {b""}
    rows = 0
    carried = b""
    while piece := xml.read(archives.PIECE_BYTES):
        found = re.findall(rb' r="([A-Z]{1,3})(\d+)"[^>/]*>', carried + piece)
        carried = piece[-100:]
        letters |= {column for column, _ in found}
        rows = max([rows, *(int(row) for _, row in found)])
    columns = 0
    for letter in max(letters, key=lambda name: (len(name), name)):
        columns = 26 * columns + letter - ord("A") + 1
    return rows * columns
