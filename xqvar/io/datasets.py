"""NetCDF, Zarr and numpy files. xarray opens them; the rules for missing values are xqvar's."""

import base64
import json
import warnings
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.inputs.sources import check_netcdf_length
from xqvar.io import chunks as chunking
from xqvar.io import identity
from xqvar.io.names import find, listing
from xqvar.io.request import Name, Request

_GROUP_FILES = ("zarr.json", ".zgroup")
ZARR_FILES = (*_GROUP_FILES, ".zarray")


def read_netcdf(request: Request) -> xr.DataArray:
    """A variable of a NetCDF file; ``group/name`` reaches into a group."""
    check_netcdf_length(str(request.path.absolute()))
    return _read(request, "netcdf4")


def holder(request: Request) -> Path:
    """The store that holds the array which the path names; else the path itself."""
    path = request.path.resolve()
    description = path / "zarr.json"
    is_array = (path / ".zarray").exists() or (
        description.exists() and json.loads(description.read_bytes()).get("node_type") == "array"
    )
    return path.parent if is_array else request.path


def read_zarr(request: Request) -> xr.DataArray:
    """A variable of a Zarr group, named by ``variable`` or by its folder; or a plain Zarr array."""
    import zarr

    path = request.path.resolve()
    array = zarr.open(str(path), mode="r")
    if not isinstance(array, zarr.Array):
        return _read(request, "zarr")
    attrs: dict[str, object] = dict(array.attrs)
    named = attrs.pop("_ARRAY_DIMENSIONS", getattr(array.metadata, "dimension_names", None))
    dims = list(named) if isinstance(named, list | tuple) and all(named) else None
    if dims and any((path.parent / name).exists() for name in _GROUP_FILES):
        return _read(replace(request, path=path.parent, variable=path.name), "zarr")
    # xarray opens no array outside a group, so these are its two ways to store a fill value.
    if dims and array.metadata.zarr_format == 2:
        attrs["_FillValue"] = array.fill_value
    elif isinstance(fill := attrs.get("_FillValue"), str) and fill.endswith("="):
        attrs["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")[0]
    da = _plain(request, array, array.chunks)
    return request.values_of(xr.DataArray(da.data, dims=dims or da.dims, attrs=attrs).rename(None))


@dataclass(frozen=True)
class _NumpyFile:
    """Maps the file anew for each slice: dask would copy a whole memory map."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[key])


def read_numpy(request: Request) -> xr.DataArray:
    """The array in a ``.npy`` file."""
    mapped = np.load(request.path, mmap_mode="r", allow_pickle=False)
    array = _NumpyFile(request.path.absolute(), mapped.shape, mapped.dtype)
    return request.values_of(_plain(request, array, (1,) * array.ndim))


def _plain(request: Request, array: chunking.Sliceable, block: tuple[int, ...]) -> xr.DataArray:
    if not array.ndim:
        raise ReadError("the file holds a single number, not an array")
    dims = [*(f"dim_{i}" for i in range(array.ndim - 2)), "y", "x"][-array.ndim :]
    sizes: dict[Hashable, int] = dict(zip(dims, array.shape, strict=True))
    chosen = chunking.choose(request.chunks, sizes, block, array.dtype)
    if chosen is None:
        return xr.DataArray(np.asarray(array[(slice(None),) * array.ndim]), dims=dims)
    token = identity.token(identity.store_files(request.path), chosen)
    return xr.DataArray(chunking.lazy(array, chosen, f"read-array-{token}"), dims=dims).rename(None)


def _read(request: Request, engine: str) -> xr.DataArray:
    variable = request.variable
    group = None
    if isinstance(variable, str) and "/" in variable:
        group, _, variable = variable.rpartition("/")
    options = {"consolidated": False} if engine == "zarr" else {}
    with xr.open_dataset(
        request.path,
        engine=engine,
        group=group,
        decode_cf=False,
        cache=False,
        backend_kwargs=options,
    ) as stored:
        described = _described(stored)
        name = _choose(described, variable)
        da = _undecoded(described[name], stored[name])
        if da.sizes.get("band") == 1:
            da = da.squeeze("band", drop=True)
        preferred = da.encoding.get("preferred_chunks", {})
        block = [preferred.get(dim, 1) for dim in da.dims]
        chosen = chunking.choose(request.chunks, da.sizes, block, described[name].dtype)
        if chosen is None:
            return request.values_of(da.load())
        files = _files(request.path, group, [name, *map(str, da.coords)])
        return request.values_of(da.chunk(chosen, token=identity.token(files, group, name)))


def _described(stored: xr.Dataset) -> xr.Dataset:
    """The dataset with its coordinates and times."""
    with warnings.catch_warnings():
        # These are about absent bounds, falling back on cftime, and rules that are applied later.
        warnings.filterwarnings(
            "ignore", "Variable.s. referenced in|Unable to decode time axis|.*multiple fill values"
        )
        try:
            return xr.decode_cf(stored.copy(), decode_coords="all", decode_timedelta=False)
        except (ValueError, OverflowError):
            # "months since" is no CF time, but it is a good coordinate as plain numbers.
            return xr.decode_cf(
                stored.copy(), decode_times=False, decode_coords="all", decode_timedelta=False
            )


def _undecoded(described: xr.DataArray, stored: xr.DataArray) -> xr.DataArray:
    """The numbers and attributes of the file, on the coordinates that xarray has found."""
    if described.dtype.kind not in "iuf":
        return described
    links = {
        key: described.encoding[key]
        for key in ("coordinates", "grid_mapping", "bounds", "cell_measures", "formula_terms")
        if key in described.encoding
    }
    variable = stored.variable.to_base_variable()
    da = xr.DataArray(variable, described.coords, name=described.name)
    da.attrs = {key: value for key, value in stored.attrs.items() if key not in links}
    da.encoding = stored.encoding | links
    return da


def _files(path: Path, group: str | None, names: list[str]) -> Iterator[Path]:
    """A NetCDF file, or the files of some arrays in a Zarr store."""
    if not path.is_dir():
        yield path
        return
    for name in sorted(names):
        yield from identity.store_files(path / (group or "").strip("/") / name)


def _choose(ds: xr.Dataset, variable: Name | None) -> str:
    if variable in ds.variables:
        return str(variable)
    names = [str(name) for name, v in ds.data_vars.items() if v.ndim and v.dtype.kind in "biufc"]
    if not names:
        raise ReadError("there is no numeric variable; name one in a group as group/name")
    if variable is not None:
        return names[find(variable, names, "variable")]
    # Positions and bounds that the file fails to declare as such are not what is wanted.
    wanted = [name for name in names if not _is_auxiliary(name)] or names
    if len(wanted) > 1:
        raise ReadError(f"choose one of {listing(names)} with variable=")
    return wanted[0]


def _is_auxiliary(name: str) -> bool:
    name = name.lower()
    return name in ("lon", "lat", "longitude", "latitude") or name.endswith(("_bnds", "_bounds"))
