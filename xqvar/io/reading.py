"""Tell a file's format from its content, and hand it to the reader of that format."""

import os
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.inputs.sources import CLASSIC_NETCDF
from xqvar.io import archives, datasets, instruments, sheets, text
from xqvar.io import chunks as chunking
from xqvar.io.names import find
from xqvar.io.request import Name, Request

Reader = Callable[[Request], xr.DataArray]

_NETCDF = (*CLASSIC_NETCDF, b"\x89HDF")
_ESRI = (b"ncols", b"nrows")
# A larger ESRI grid is left to GDAL, which can read it chunk by chunk.
_HUGE_GRID_BYTES = 2**30
# Surfer and GRASS grids and VRT mosaics are text, but GDAL's.
_TEXT_RASTERS = (b"dsaa", b"north:", b"<vrtdataset")
_RAW_RASTERS = (".tif", ".tiff", ".vrt", ".hgt", ".bil", ".flt", ".img", ".dem")


def read(
    path: str | os.PathLike[str],
    variable: str | int | None = None,
    chunks: chunking.Chunks = None,
    *,
    coords: str | int | Sequence[str | int] | None = None,
    nodata: float | Sequence[float] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    channel: str | int | None = None,
) -> xr.DataArray:
    """Read a raster, a NetCDF or Zarr variable, a table or a scan, masked and scaled.

    Parameters
    ----------
    path
        A GeoTIFF, VRT or other GDAL raster, a NetCDF file, a Zarr store, a ``.npy`` file, a
        text table (columns, x y z, or a bare matrix; plain, gzip, xz, bzip2 or zip), a
        spreadsheet, or the file of a profilometer or microscope (the extra ``instruments``).
    variable
        The band, variable or column of values, by name or by number from 1. Case and a unit in
        brackets may be left out. Without it a raster keeps all its bands.
    chunks
        By default up to 128 MiB is loaded, and more becomes a dask array in chunks of whole file
        blocks, about 2048 x 2048. ``"auto"`` always gives those chunks and ``False`` always
        loads; a size or a mapping by dimension sets them.
    coords
        A table's position columns, x first, or ``"row"`` for the row number. Positions that fill
        a grid give a grid. In NetCDF and Zarr, variables to attach as coordinates.
    nodata
        A value that means "missing" although the file does not say so, or several. In a packed
        file it may be the stored number or the scaled value.
    decimal
        ``"."`` or ``","``, for a table whose numbers could be read both ways (1,234).
    dayfirst
        Whether 03/04/2020 is in April, for a table whose dates could be read both ways.
    header
        Whether a table's first line of numbers is a header (labels, or a count) and not data.
    sheet
        The sheet of a spreadsheet, by name or by number from 1.
    channel
        The channel of an instrument's file, by name or by number from 1.

    Returns
    -------
    xarray.DataArray
        NaN where values are missing. A table's other columns are coordinates.

    Raises
    ------
    ReadError
        If the file is missing, empty, cut off, of another kind, or ambiguous.

    Examples
    --------
    >>> import pathlib, tempfile, xqvar
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "profile.csv")
    ...     _ = path.write_text("x [mm];height [um]\\n0,0;1,5\\n0,5;1,75\\n1,0;1,25\\n")
    ...     da = xqvar.read(path)
    >>> da.values.tolist(), da.units
    ([1.5, 1.75, 1.25], 'um')
    """
    positions = [coords] if isinstance(coords, str | int) else coords
    request = Request(
        path=Path(path).expanduser(),
        variable=variable,
        chunks=chunks,
        coords=None if positions is None else tuple(positions),
        nodata=_markers(nodata),
        decimal=decimal,
        dayfirst=dayfirst,
        header=header,
        sheet=sheet,
        channel=channel,
    )
    try:
        return _read(request)
    except ReadError as error:
        if str(error).startswith(str(request.path.absolute())):
            raise
        raise ReadError(f"{path}: {error}") from error.__cause__
    except (FileNotFoundError, PermissionError) as error:
        reason = error.strerror if error.errno else "it holds no Zarr array or group"
        raise ReadError(f"{path}: {str(reason).lower()}") from error
    except (OSError, ValueError, RuntimeError, EOFError, BadZipFile, zlib.error) as error:
        raise ReadError(f"{path}: the file is cut off or damaged ({error})") from error


def _markers(nodata: float | Sequence[float] | None) -> tuple[float, ...]:
    given = np.ravel(() if nodata is None else nodata)
    if given.dtype.kind not in "iuf":
        raise ReadError(f"nodata must be a number or several, not {nodata!r}")
    return tuple(given.tolist())


def _read(request: Request) -> xr.DataArray:
    reader = _reader(request)
    if reader is sheets.read_sheet:
        return reader(request)
    request.refuse("sheet")
    if reader is _read_text:
        return reader(request)
    request.refuse("header")
    da = reader(request)
    for name in request.coords or ():
        da = _attach(da, name, request, reader)
    return da


def _reader(request: Request) -> Reader:
    path = request.path
    if path.is_dir():
        request.refuse("channel")
        if any((path / name).exists() for name in datasets.ZARR_FILES):
            return datasets.read_zarr
        raise ReadError("this is a folder, and no Zarr store; name a file in it")
    if path.exists() and not path.is_file():
        request.refuse("channel")
        return _read_text  # a pipe can be read only once
    with path.open("rb") as file:
        head = file.read(text.HEAD_BYTES)
    if not head:
        raise ReadError("the file is empty")
    if request.channel is not None or instruments.is_instrument_file(path, head):
        return instruments.read_instrument
    if head.startswith(_NETCDF):
        return datasets.read_netcdf
    if head.startswith(b"\x93NUMPY"):
        return datasets.read_numpy
    if path.suffix.lower() in (".nc", ".nc4"):
        raise ReadError("the file is named like NetCDF, but is something else or is cut off")
    if sheets.is_spreadsheet(path, head):
        return sheets.read_sheet
    start = head.lstrip().lower()
    is_huge_grid = start.startswith(_ESRI) and path.stat().st_size > _HUGE_GRID_BYTES
    if is_huge_grid or start.startswith(_TEXT_RASTERS):
        return _read_binary
    if path.suffix.lower() in _RAW_RASTERS and not start.startswith(_ESRI):
        return _read_binary
    return _read_text if text.is_text(head) or head.startswith(archives.MAGIC) else _read_binary


def _read_text(request: Request) -> xr.DataArray:
    """An ESRI grid or a table."""
    from xqvar.io import esri, table

    with text.open_text(request.path) as content:
        if header := esri.find_header(content):
            request.refuse("header")
            return esri.read_grid(content, header, request)
        first = [line.text.lstrip().lower().encode() for line in content.lines(0, 1)]
        if first and first[0].startswith(_TEXT_RASTERS):
            raise ReadError("this kind of raster is read only as plain ASCII; unpack or re-save it")
        return table.read_table(content, request)


def _read_binary(request: Request) -> xr.DataArray:
    """What GDAL knows, else an instrument's file under a name that does not tell."""
    from xqvar.io.raster import NoRasterError, read_raster

    try:
        return read_raster(request)
    except NoRasterError as error:
        if request.path.suffix.lower() in _RAW_RASTERS:
            raise
        if not instruments.is_installed():
            raise ReadError(f"{error}; an instrument's file needs {instruments.EXTRA}") from error
        try:
            return instruments.read_instrument(request)
        except instruments.NoScanError:
            raise error from None


def _attach(da: xr.DataArray, name: Name, request: Request, reader: Reader) -> xr.DataArray:
    """Make a variable a coordinate, unless it is one."""
    if name in da.coords:
        return da
    if reader not in (datasets.read_netcdf, datasets.read_zarr):
        find(name, [str(known) for known in da.coords], "coordinate")
        return da
    path = datasets.holder(request)
    chunks = None if request.chunks is None else "auto"
    position = reader(replace(request, path=path, variable=name, chunks=chunks, nodata=()))
    if not set(position.dims) <= set(da.dims):
        raise ReadError(f"{name!r} lies along {position.dims}, but the values along {da.dims}")
    return da.assign_coords({position.name: position.variable})
