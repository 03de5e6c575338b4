"""NetCDF, Zarr and numpy files."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.io import chunks as chunking
from xqvar.io.names import find, listing

# What NetCDF leaves in float cells that were never written, when a variable names no fill value.
_UNWRITTEN = 9.969209968386869e36


def read_netcdf(path: Path, variable: str | int | None, chunks: chunking.Chunks) -> xr.DataArray:
    """A variable of a NetCDF file; ``group/name`` reaches into a group."""
    _check_classic_length(path)
    return _read(path, variable, chunks, engine="netcdf4")


def read_zarr(path: Path, variable: str | int | None, chunks: chunking.Chunks) -> xr.DataArray:
    """A variable of a Zarr group, or a plain Zarr array."""
    import zarr

    store = zarr.open(str(path), mode="r")
    if isinstance(store, zarr.Array):
        return _unlabelled(store, store.chunks, chunks)
    return _read(path, variable, chunks, engine="zarr", consolidated=False)


def read_numpy(path: Path, variable: str | int | None, chunks: chunking.Chunks) -> xr.DataArray:
    """The array in a ``.npy`` file."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    return _unlabelled(array, (1,) * array.ndim, chunks)


def _unlabelled(array: Any, block: tuple[int, ...], chunks: chunking.Chunks) -> xr.DataArray:
    import dask.array

    dims = [*(f"dim_{i}" for i in range(array.ndim - 2)), "y", "x"][-array.ndim :]
    sizes: dict[Any, int] = dict(zip(dims, array.shape, strict=True))
    chosen = chunking.choose(chunks, sizes, block, array.dtype)
    if chosen is None:
        return xr.DataArray(np.array(array[...]), dims=dims)
    return xr.DataArray(dask.array.from_array(array, tuple(chosen.values()), name=False), dims=dims)


def _check_classic_length(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file; scipy's reader objects."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
        from scipy.io import netcdf_file

        file.seek(0)
        try:
            netcdf_file(file, mmap=True).close()
        except (ValueError, TypeError, IndexError) as error:
            raise ReadError("the NetCDF file is cut off; copy or download it again") from error


def _read(
    path: Path, variable: str | int | None, chunks: chunking.Chunks, **options: Any
) -> xr.DataArray:
    if isinstance(variable, str) and "/" in variable:
        options["group"], _, variable = variable.rpartition("/")
    options |= {"decode_coords": "all", "decode_timedelta": False, "cache": False}
    with warnings.catch_warnings():
        # These are about bounds that are named but absent, and about falling back on cftime.
        warnings.filterwarnings("ignore", "Variable.s. referenced in|Unable to decode time axis")
        try:
            ds = xr.open_dataset(path, **options)
        except (ValueError, OverflowError):
            # "months since" is no CF time, but it is a good coordinate as plain numbers.
            ds = xr.open_dataset(path, decode_times=False, **options)
    with ds:
        da = ds[_choose(ds, variable)]
        if da.sizes.get("band") == 1:
            da = da.squeeze("band", drop=True)
        preferred = da.encoding.get("preferred_chunks", {})
        block = [preferred.get(dim, 1) for dim in da.dims]
        chosen = chunking.choose(chunks, da.sizes, block, da.dtype)
        return _mask_invalid(da.load() if chosen is None else da.chunk(chosen))


def _choose(ds: xr.Dataset, variable: str | int | None) -> str:
    names = [str(name) for name, v in ds.data_vars.items() if v.ndim and v.dtype.kind in "biufc"]
    if not names:
        raise ReadError("there is no numeric variable; name one in a group as group/name")
    if variable is not None:
        return (
            str(variable) if variable in ds.variables else names[find(variable, names, "variable")]
        )
    # Positions and bounds that the file fails to declare as such are not what is wanted.
    wanted = [name for name in names if not _is_auxiliary(ds[name])] or names
    if len(wanted) > 1:
        raise ReadError(f"choose one of {listing(names)} with variable=")
    return wanted[0]


def _is_auxiliary(da: xr.DataArray) -> bool:
    name = str(da.name).lower()
    return name in ("lon", "lat", "longitude", "latitude") or name.endswith(("_bnds", "_bounds"))


def _mask_invalid(da: xr.DataArray) -> xr.DataArray:
    """Apply the two NetCDF rules for missing values that xarray leaves out."""
    attrs, encoding = dict(da.attrs), da.encoding
    ends = attrs.pop("valid_range", (attrs.pop("valid_min", None), attrs.pop("valid_max", None)))
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    stored = np.dtype(encoding.get("dtype", da.dtype))
    valid = None
    for end, side in zip(ends, (-1, 1), strict=True) if np.shape(ends) == (2,) else ():
        kind = np.asarray(end).dtype.kind
        if kind not in "iuf" or "_Unsigned" in encoding:
            continue
        if stored.kind in "iu" and kind in "iu":  # in packed units
            end, side = (int(end) + side / 2) * scale + offset, side * np.sign(scale)
        inside = da <= end if side > 0 else da >= end
        valid = inside if valid is None else valid & inside
    if valid is None and stored.kind == "f" and not {"_FillValue", "missing_value"} & set(encoding):
        valid = da != stored.type(_UNWRITTEN) if stored.itemsize >= 4 else None
    if valid is None:
        return da
    masked = da.copy(data=da.variable.where(valid.variable).data)
    masked.attrs = attrs
    return masked
