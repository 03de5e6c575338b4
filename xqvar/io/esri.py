"""ESRI ASCII grids, in any encoding or compression that a table may have.

GDAL reads the header and the projection. pandas reads the cells, because GDAL takes a damaged one
for 0 and does not notice if there are too many.
"""

import io
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xqvar.errors import ReadError
from xqvar.io import cells
from xqvar.io.archives import SIDECARS
from xqvar.io.names import find
from xqvar.io.request import Request
from xqvar.io.rows import BLOCK_BYTES, EXACT
from xqvar.io.text import HEAD_BYTES, Text

_ENTRY = re.compile(
    r'(?i)[\s"]*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata(?:_value)?)'
    r'"?([\s,;:=]+)"?([^\s";]*[^\s",;])[\s",;]*'
)


@dataclass(frozen=True)
class GridHeader:
    """The entries by their key in lower case, and the byte at which the cells start."""

    entries: dict[str, str]
    start: int
    commas_separate: bool  # as where a spreadsheet has saved the grid


def find_header(text: Text) -> GridHeader | None:
    """The header of an ESRI grid; None for any other text."""
    entries = {}
    last = 0
    commas = False
    for line in text.lines(0, HEAD_BYTES):
        if match := _ENTRY.fullmatch(line.text[:HEAD_BYTES]):
            entries[match[1].lower()] = match[3].replace(",", ".")
            commas = "," in match[2]
            last = line.offset
    if not {"ncols", "nrows"} <= set(entries):
        return None
    return GridHeader(entries, text.line_start(last + 1), commas)


def read_grid(text: Text, header: GridHeader, request: Request) -> xr.DataArray:
    """The grid as (y, x), in float64, on its coordinates."""
    from rasterio.errors import RasterioError

    from xqvar.io import raster

    if request.variable is not None:
        find(request.variable, ["1"], "band")
    with tempfile.TemporaryDirectory() as folder:
        try:
            file = raster.open_raster(str(_header_alone(Path(folder), text, header, request.path)))
        except RasterioError as error:
            raise ReadError(
                "the header of the ESRI grid is damaged; it needs ncols, nrows, xllcorner, "
                "yllcorner and cellsize, each with a number"
            ) from error
        with file:
            values = _cells(text, header, file.height * file.width).reshape(file.shape)
            raster.band_rules(file, 1, request).into(values, values)
            da = raster.labelled(xr.DataArray(values, dims=("y", "x")), file, [1])
    return request.chunked(da, large_is_lazy=True)


def _header_alone(folder: Path, text: Text, header: GridHeader, source: Path) -> Path:
    """A plain file with the header and one cell, beside copies of the grid's sidecars."""
    entries = {key.replace("nodata_value", "nodata"): v for key, v in header.entries.items()}
    for key, value in entries.items():
        if key != "nodata" and not np.isfinite(cells.rough_number(value)):
            raise ReadError(f"{key} {value!r} in the header of the ESRI grid is not a number")
    keys = sorted(entries, key=lambda key: key != "ncols")
    lines = [f"{key.replace('nodata', 'NODATA_value')} {entries[key]}\n" for key in keys]
    path = folder / "grid.asc"
    path.write_text("".join(lines) + "0.0\n" * 100)
    copies = {".prj": folder / "grid.prj", ".aux.xml": folder / "grid.asc.aux.xml"}
    # The grid may be a.asc or a.asc.gz.
    stems = [source, source.with_suffix("")]
    if source.suffix.lower() in (".gz", ".xz", ".bz2", ".zip"):
        stems.append(stems[-1].with_suffix(""))
    for suffix in SIDECARS:
        beside = [Path(f"{stem}{end}") for stem in stems for end in (suffix, suffix.upper())]
        if suffix in text.sidecars:
            copies[suffix].write_bytes(text.sidecars[suffix])
        elif found := next(filter(Path.is_file, beside), None):
            copies[suffix].write_bytes(found.read_bytes())
    return path


def _cells(text: Text, header: GridHeader, size: int) -> np.ndarray:
    """The cells in reading order. A row of the grid may be wrapped over several lines."""
    cut_off = f"the file is cut off, or lacks some of the {size} cells that its header promises"
    if size > text.size:
        raise ReadError(cut_off)
    one_a_line = bytes.maketrans(
        b" \t\r;,", b"\n\n\n\n" + (b"\n" if header.commas_separate else b".")
    )
    values = np.empty(size)
    count = 0
    for offset, block in text.blocks(header.start, text.size, BLOCK_BYTES):
        numbers = _numbers(block.translate(one_a_line, b'"'))
        if isinstance(numbers, str):
            lines = block.translate(None, b'"').replace(b",", b".").splitlines()
            index = next((i for i, line in enumerate(lines) if numbers.encode() in line), 0)
            raise ReadError(f"line {text.line_number(offset) + index}: {numbers!r} is not a number")
        if count + len(numbers) > size:
            raise ReadError(f"there are more than the {size} cells that ncols and nrows promise")
        values[count : count + len(numbers)] = numbers
        count += len(numbers)
    if count < size:
        raise ReadError(cut_off)
    return values


def _numbers(lines: bytes) -> np.ndarray | str:
    """The number on each line that is not empty, or the first word that is no number."""
    if lines.isspace() or not lines:
        return np.empty(0)
    options = {"names": [0], "na_values": cells.MISSING | {"*"}, "keep_default_na": False}
    column = pd.read_csv(io.BytesIO(lines), low_memory=False, **options, **EXACT)[0]
    if column.dtype.kind in "iuf":
        return column.to_numpy(float)
    words = column.fillna("").astype(str).tolist()
    try:
        return cells.to_numbers(words, ".")
    except cells.BadCellError as error:
        return words[error.row]
