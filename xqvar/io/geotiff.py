"""A map as a tiled, compressed GeoTIFF with a named band for each layer.

``rio.to_raster`` takes one variable of at most three dimensions, computes a lazy one on its own,
and does not notice a full disk, so rasterio is called directly.
"""

import itertools
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning
from rasterio.io import DatasetWriter
from rasterio.transform import Affine
from rioxarray.exceptions import RioXarrayError

from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.inputs.centres import current_transform
from xqvar.io.portable import storable_text
from xqvar.io.streaming import TILE, Region, Stream, whole_tiles
from xqvar.results import DIRECTION
from xqvar.results.stored import with_mapping
from xqvar.results.variables import kept_dims

# GDAL's cache would else grow to 5% of the machine's memory.
_CACHE_BYTES = 128 * 2**20
_MOST_BANDS = 65535
# Centres may stray by this share of a cell, as float32 coordinates do.
_MOST_UNEVEN = 0.25
_ADVICE = "write .nc or .zarr instead"
_LAYOUT = {
    "driver": "GTiff",
    "dtype": "float32",
    "nodata": np.nan,
    "tiled": True,
    "blockxsize": TILE,
    "blockysize": TILE,
    "interleave": "band",
    "compress": "deflate",
    "zlevel": 1,
    "predictor": 3,
    "bigtiff": "if_safer",
}


@dataclass
class _Layers:
    """The bands of one variable, numbered along its leading dimensions."""

    file: DatasetWriter
    indexes: np.ndarray
    checksum: int = 0

    def __setitem__(self, region: Region, block: np.ndarray) -> None:
        *leading, rows, columns = region
        values = block.reshape(-1, *block.shape[-2:]).astype(np.float32)
        self.checksum += _checksum(values)
        self.file.write(
            values,
            self.indexes[tuple(leading)].ravel().tolist(),
            window=((rows.start, rows.stop), (columns.start, columns.stop)),
        )


def _checksum(values: np.ndarray) -> int:
    """A sum that adds up over blocks in any order. It skips NaN, whose bits GDAL may change."""
    present = values[~np.isnan(values)] + np.float32(0)  # -0 becomes 0
    return present.size + int(present.view(np.uint32).sum(dtype=np.uint64))


def write_geotiff(result: xr.Dataset, path: Path) -> None:
    """Every variable that lies on the map, in float32, with NaN for no data."""
    result = with_mapping(result)
    y, x = _plane(result)
    maps = [da.transpose(..., y, x) for da in result.data_vars.values() if {y, x} <= set(da.dims)]
    names = [name for da in maps for name in _band_names(da)]
    if not 0 < len(names) <= _MOST_BANDS:
        raise InputError(f"{len(names)} bands do not fit in a GeoTIFF; {_ADVICE}")
    crs = _crs(maps[0])
    size = {"height": result.sizes[y], "width": result.sizes[x], "count": len(names)}
    place = {"crs": crs, "transform": _transform(maps[0], crs)}
    with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with rasterio.open(path, "w", **_LAYOUT, **size, **place) as file:
            file.descriptions = names
            file.update_tags(**_tags(result.attrs))
            checksum = _fill(file, maps)
        _verify(path, len(names), checksum, crs)


def _fill(file: DatasetWriter, maps: Sequence[xr.DataArray]) -> int:
    """Write the bands with their units, and return their checksum."""
    lazy = any(da.chunks for da in maps)
    stream = Stream()
    written = []
    first = 1
    for da in maps:
        indexes = first + np.arange(np.prod(da.shape[:-2], dtype=int)).reshape(da.shape[:-2])
        first += indexes.size
        meanings = {key: da.attrs[key] for key in da.attrs.keys() & {"flag_masks", "flag_meanings"}}
        for index in indexes.ravel().tolist():
            file.set_band_unit(index, storable_text(da.attrs.get("units", "")))
            file.update_tags(index, **_tags(meanings))
        written.append(_Layers(file, indexes))
        stream.add(whole_tiles(da.data) if lazy else da.to_numpy(), written[-1])
    stream.fill()
    return sum(layers.checksum for layers in written)


def _verify(path: Path, count: int, checksum: int, crs: CRS | None) -> None:
    """Read the file back, because GDAL only logs a write that fails as it empties its cache."""
    # Each tile is read once, so a cache would only take memory.
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES // 16), rasterio.open(path) as file:
        windows = [window for _, window in file.block_windows(1)]
        found = sum(_checksum(file.read(i, window=w)) for i in file.indexes for w in windows)
        described = sum(map(bool, file.descriptions)) == count and bool(file.crs) == bool(crs)
    if found != checksum or not described:
        raise OSError(f"{path.name} does not read back as it was written; check the disk")


def _tags(attrs: dict) -> dict[str, str]:
    """As text, without the two names that ``update_tags`` takes for its own arguments."""
    tags = {storable_text(key): storable_text(value) for key, value in attrs.items()}
    return {key: text for key, text in tags.items() if key not in ("bidx", "ns")}


def _plane(result: xr.Dataset) -> tuple[Hashable, Hashable]:
    """The dimensions of the rows and the columns."""
    try:
        dims = [result.rio.y_dim, result.rio.x_dim]
    except RioXarrayError:
        dims = kept_dims(result)
    if len(dims) != 2:
        raise InputError(f"only a map of two dimensions fits in a GeoTIFF; {_ADVICE}")
    return dims[0], dims[1]


def _crs(layer: xr.DataArray) -> CRS | None:
    """As declared; else WGS 84 for longitudes, unless they are those of a rotated pole."""
    if layer.rio.crs:
        return layer.rio.crs
    x = cf.recognise(layer).coordinates[layer.dims[-1]]
    in_degrees = x.angular and x.units.startswith("degree")
    return CRS.from_epsg(4326) if in_degrees and not x.rotated else None


def _transform(layer: xr.DataArray, crs: CRS | None) -> Affine | None:
    """From the coordinates, which stay right when a map is sliced, else as it was recorded."""
    frame = cf.recognise(layer)
    y, x = layer.dims[-2:]
    if frame.rotated or not {y, x} <= set(layer.coords):
        numbers = None if frame.transform is None else current_transform(layer)
        return None if numbers is None else Affine.from_gdal(*numbers.ravel())
    lone = np.ones(2) if frame.transform is None else np.diag(frame.transform[:, 1:])
    width, left = _cells(layer[x], frame.coordinates[x], lone[0], crs)
    height, top = _cells(layer[y], frame.coordinates[y], lone[1], crs)
    return Affine(width, 0, left, 0, height, top)


def _cells(
    coordinate: xr.DataArray, kind: cf.Coordinate, lone_step: float, crs: CRS | None
) -> tuple[float, float]:
    """The step and the outer edge of the first cell, in the unit of the CRS."""
    if coordinate.dtype.kind not in "iuf":
        raise InputError(f"a GeoTIFF cannot hold the coordinate {coordinate.name!r}; {_ADVICE}")
    centres = coordinate.to_numpy().astype(float)
    if kind.role == "lon":
        centres = np.unwrap(centres, period=kind.period)
    step = (centres[-1] - centres[0]) / (centres.size - 1) if centres.size > 1 else lone_step
    strays = centres - centres[0] - step * np.arange(centres.size)
    if np.abs(strays).max() > _MOST_UNEVEN * abs(step):
        raise InputError(
            f"{coordinate.name!r} is not evenly spaced, as a GeoTIFF must be; {_ADVICE}"
        )
    factor = 1.0
    if crs and kind.unit_size and (crs.is_geographic if kind.angular else crs.is_projected):
        own = np.radians(kind.unit_size) if kind.angular else kind.unit_size
        # Rounded, because a CRS states its unit to about fifteen digits.
        factor = float(f"{own / crs.units_factor[1]:.13g}")
    return step * factor, (centres[0] - step / 2) * factor


def _band_names(da: xr.DataArray) -> list[str]:
    """``hurst_x``, or ``hurst_x_band=2``."""

    def parts(dim: Hashable) -> list[str]:
        labels = da[dim].to_numpy()
        if labels.dtype.kind == "M":
            labels = np.datetime_as_string(labels, unit="auto")
        return [str(label) if dim == DIRECTION else f"{dim}={label}" for label in labels]

    choices = itertools.product([str(da.name)], *map(parts, da.dims[:-2]))
    return [storable_text("_".join(words)) for words in choices]
