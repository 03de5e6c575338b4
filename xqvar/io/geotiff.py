"""A map as a tiled, compressed GeoTIFF with a named band for each layer."""

import itertools
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from rasterio.errors import NotGeoreferencedWarning
from rasterio.transform import Affine
from rioxarray.exceptions import RioXarrayError

from xqvar.errors import InputError
from xqvar.io.streaming import TILE, store, whole_tiles

_CACHE_BYTES = 128 * 2**20
_MOST_BANDS = 65535
_ADVICE = "write .nc or .zarr instead"


@dataclass(frozen=True)
class _Layers:
    """The bands of one variable, numbered along its leading dimensions."""

    file: Any
    indexes: np.ndarray

    def __setitem__(self, region: tuple[slice, ...], block: np.ndarray) -> None:
        *leading, rows, columns = region
        self.file.write(
            block.reshape(-1, *block.shape[-2:]).astype(np.float32),
            self.indexes[tuple(leading)].ravel().tolist(),
            window=((rows.start, rows.stop), (columns.start, columns.stop)),
        )


def _plane(result: xr.Dataset) -> tuple[Any, Any]:
    """The dimensions of the rows and the columns."""
    try:
        return result.rio.y_dim, result.rio.x_dim
    except RioXarrayError:
        dims = (
            [dim for dim in result["flags"].dims if dim != "direction"] if "flags" in result else []
        )
    if len(dims) != 2:
        raise InputError(f"only a map of two dimensions fits in a GeoTIFF; {_ADVICE}")
    return dims[0], dims[1]


def _transform(result: xr.Dataset, y: Any, x: Any) -> Affine | None:
    """From the coordinates, which stay right when a map is sliced, else as it was recorded."""
    mapping = result.coords.get(result.rio.grid_mapping)
    recorded = None if mapping is None else mapping.attrs.get("GeoTransform")
    stated = Affine.from_gdal(*map(float, recorded.split())) if recorded else None
    if (stated and (stated.b or stated.d)) or not {y, x} <= set(result.coords):
        return stated
    placed = []
    for dim, known in ((x, stated and stated.a), (y, stated and stated.e)):
        if result[dim].dtype.kind not in "iuf":
            raise InputError(f"a GeoTIFF cannot hold the coordinate {dim!r}; {_ADVICE}")
        centres = result[dim].to_numpy().astype(float)
        if result[dim].attrs.get("units") == "degrees_east":
            centres = np.unwrap(centres, period=360)
        step = (centres[-1] - centres[0]) / (centres.size - 1) if centres.size > 1 else known or 1
        if np.abs(centres - centres[0] - step * np.arange(centres.size)).max() > 0.25 * abs(step):
            raise InputError(f"{dim!r} is not evenly spaced, as a GeoTIFF must be; {_ADVICE}")
        placed.append((step, centres[0] - step / 2))
    (a, c), (e, f) = placed
    return Affine(a, 0, c, 0, e, f)


def _band_names(da: xr.DataArray) -> list[str]:
    """``hurst_x``, or ``hurst_x_band=2``."""

    def parts(dim: Any) -> list[str]:
        labels = da[dim].to_numpy()
        if labels.dtype.kind == "M":
            labels = np.datetime_as_string(labels, unit="auto")
        return [str(label) if dim == "direction" else f"{dim}={label}" for label in labels]

    return [
        "_".join(words) for words in itertools.product([str(da.name)], *map(parts, da.dims[:-2]))
    ]


def write_geotiff(result: xr.Dataset, path: Path) -> None:
    """Every variable that lies on the map, in float32, with NaN for no data."""
    y, x = _plane(result)
    maps = [da.transpose(..., y, x) for da in result.data_vars.values() if {y, x} <= set(da.dims)]
    names = [_band_names(da) for da in maps]
    count = sum(map(len, names))
    if not 0 < count <= _MOST_BANDS:
        raise InputError(f"{count} bands do not fit in a GeoTIFF; {_ADVICE}")
    crs = result.rio.crs
    if not crs and x in result.coords and str(result[x].attrs.get("units")).startswith("degree"):
        crs = "EPSG:4326"
    profile = {
        "driver": "GTiff",
        "height": result.sizes[y],
        "width": result.sizes[x],
        "count": count,
        "dtype": "float32",
        "nodata": np.nan,
        "crs": crs,
        "transform": _transform(result, y, x),
        "tiled": True,
        "blockxsize": TILE,
        "blockysize": TILE,
        "interleave": "band",
        "compress": "deflate",
        "zlevel": 1,
        "predictor": 3,
        "bigtiff": "if_safer",
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        file = rasterio.open(path, "w", **profile)
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), file:
        file.update_tags(**{str(key): str(value) for key, value in result.attrs.items()})
        targets, first = [], 1
        for da, own in zip(maps, names, strict=True):
            for index, name in enumerate(own, first):
                file.set_band_description(index, name)
                file.set_band_unit(index, da.attrs.get("units", ""))
                described = da.attrs.keys() & {"flag_masks", "flag_meanings"}
                file.update_tags(index, **{key: str(da.attrs[key]) for key in described})
            targets.append(_Layers(file, first + np.arange(len(own)).reshape(da.shape[:-2])))
            first += len(own)
        if any(da.chunks for da in maps):
            store([whole_tiles(da.data) for da in maps], targets)
        else:
            for da, target in zip(maps, targets, strict=True):
                target[tuple(slice(0, size) for size in da.shape)] = da.to_numpy()
    # GDAL only logs a failure to flush, such as a full disk; the directory is written last.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        rasterio.open(path).close()
