"""Tell a file's format from its content, and hand it to the reader of that format."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.io import chunks as chunking
from xqvar.io import datasets, text
from xqvar.io.names import find

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# ESRI, Surfer and GRASS grids and VRT mosaics are text, but GDAL's.
_TEXT_RASTERS = (b"ncols", b"nrows", b"dsaa", b"north:", b"<vrtdataset")
_RAW_RASTERS = (".tif", ".tiff", ".vrt", ".hgt", ".bil", ".flt", ".img", ".dem")
_USUAL_NODATA = (-999, -999.9, -999.25, -999.99, -9999, -9999.9, -99999, -32767, -32768)


def read(
    path: str | os.PathLike[str],
    variable: str | int | None = None,
    chunks: chunking.Chunks = None,
    *,
    coords: str | int | Sequence[str | int] | None = None,
    nodata: float | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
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
        A value that means "missing" although the file does not say so.
    decimal
        ``"."`` or ``","``, for a table whose numbers could be read both ways (1,234).
    dayfirst
        Whether 03/04/2020 is in April, for a table whose dates could be read both ways.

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
    file = Path(path).expanduser()
    positions = [coords] if isinstance(coords, str | int) else coords
    try:
        if reader := _array_reader(file):
            da = reader(file, variable, chunks)
            for name in positions or ():
                da = _attach(da, name, file, reader, chunks)
        else:
            from xqvar.io.table import read_table

            da = read_table(file, variable, positions, decimal, dayfirst)
            if chunks is not None and (
                chosen := chunking.choose(chunks, da.sizes, (1,) * da.ndim, da.dtype)
            ):
                da = da.chunk(chosen)
    except ReadError as error:
        if str(error).startswith(str(file.absolute())):
            raise
        raise ReadError(f"{path}: {error}") from error.__cause__
    except (FileNotFoundError, PermissionError) as error:
        reason = error.strerror if error.errno else "it holds no Zarr array or group"
        raise ReadError(f"{path}: {str(reason).lower()}") from error
    except (OSError, ValueError, RuntimeError) as error:
        raise ReadError(f"{path}: the file is cut off or damaged ({error})") from error
    if nodata is not None:
        missing = da.dtype.type(nodata) if da.dtype.kind == "f" else nodata
        return da.copy(data=da.variable.where(da.variable != missing).data)
    _warn_of_undeclared_nodata(da, path)
    return da


def _array_reader(path: Path) -> Callable[..., xr.DataArray] | None:
    """The reader for anything but a text table."""
    if path.is_dir():
        if any((path / name).exists() for name in ("zarr.json", ".zgroup", ".zarray")):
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


def _attach(
    da: xr.DataArray,
    name: str | int,
    path: Path,
    reader: Callable[..., xr.DataArray],
    chunks: chunking.Chunks,
) -> xr.DataArray:
    """Make a variable a coordinate, unless it is one."""
    if name in da.coords:
        return da
    if reader not in (datasets.read_netcdf, datasets.read_zarr):
        find(name, [str(known) for known in da.coords], "coordinate")
        return da
    position = reader(path, name, None if chunks is None else "auto")
    if not set(position.dims) <= set(da.dims):
        raise ReadError(f"{name!r} lies along {position.dims}, but the values along {da.dims}")
    return da.assign_coords({position.name: position.variable})


def _warn_of_undeclared_nodata(da: xr.DataArray, path: object) -> None:
    """One -9999 among real values would swamp every variation."""
    values = da.data
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "if" or not values.size:
        return
    lowest = float(np.fmin.reduce(values, axis=None))
    if np.isclose(lowest, _USUAL_NODATA, rtol=1e-6).any() or -np.inf < lowest < -1e30:
        rest = values[values > lowest]
        if rest.size and float(rest.min()) - lowest > 0.1 * (float(rest.max()) - float(rest.min())):
            warnings.warn(
                f"{path}: {lowest:.9g} lies far below all other values; if it marks missing "
                f"data, pass nodata={lowest:.9g}",
                stacklevel=3,
            )
