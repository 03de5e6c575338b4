"""Tell a file's format from its content, and hand it to the reader of that format."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.inputs.sources import CLASSIC_NETCDF
from xqvar.io import chunks as chunking
from xqvar.io import datasets, text
from xqvar.io.names import find
from xqvar.io.request import Name, Request

Reader = Callable[[Request], xr.DataArray]

_NETCDF = (*CLASSIC_NETCDF, b"\x89HDF")
# ESRI, Surfer and GRASS grids and VRT mosaics are text, but GDAL's.
_TEXT_RASTERS = (b"ncols", b"nrows", b"dsaa", b"north:", b"<vrtdataset")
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
    """Read a raster, a NetCDF or Zarr variable, or a text table, masked and scaled.

    Parameters
    ----------
    path
        A GeoTIFF, VRT or other GDAL raster, a NetCDF file, a Zarr store, a ``.npy`` file, or a
        text table (columns, x y z, or a bare matrix; plain, gzip, xz, bzip2 or zip).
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
    except (OSError, ValueError, RuntimeError) as error:
        raise ReadError(f"{path}: the file is cut off or damaged ({error})") from error


def _markers(nodata: float | Sequence[float] | None) -> tuple[float, ...]:
    given = np.ravel(() if nodata is None else nodata)
    if given.dtype.kind not in "iuf":
        raise ReadError(f"nodata must be a number or several, not {nodata!r}")
    return tuple(given.tolist())


def _read(request: Request) -> xr.DataArray:
    for keyword in ("header", "sheet", "channel"):
        if getattr(request, keyword) is not None:
            raise ReadError(f"{keyword}= does not apply to this file; leave it out")
    reader = _array_reader(request.path)
    if reader is None:
        from xqvar.io.table import read_table

        return request.finished(
            read_table(
                request.path, request.variable, request.coords, request.decimal, request.dayfirst
            )
        )
    da = reader(request)
    for name in request.coords or ():
        da = _attach(da, name, request, reader)
    return da


def _array_reader(path: Path) -> Reader | None:
    """The reader for anything but a text table."""
    if path.is_dir():
        if any((path / name).exists() for name in datasets.ZARR_FILES):
            return datasets.read_zarr
        raise ReadError("this is a folder, and no Zarr store; name a file in it")
    if path.exists() and not path.is_file():
        return None  # a pipe can be read only once
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise ReadError("the file is empty")
    if head.startswith(_NETCDF):
        return datasets.read_netcdf
    if head.startswith(b"\x93NUMPY"):
        return datasets.read_numpy
    if path.suffix.lower() in (".nc", ".nc4"):
        raise ReadError("the file is named like NetCDF, but is something else or is cut off")
    for_gdal = path.suffix.lower() in _RAW_RASTERS or head.lstrip().lower().startswith(
        _TEXT_RASTERS
    )
    if not for_gdal and text.may_be_text(head):
        return None
    from xqvar.io.raster import read_raster

    return read_raster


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
