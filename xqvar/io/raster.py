"""GeoTIFF, VRT mosaics and whatever else GDAL opens."""

import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from xqvar.errors import ReadError
from xqvar.io import chunks as chunking
from xqvar.io.names import find

_OPENING = threading.Lock()


def _open(path: str) -> Any:
    # catch_warnings changes global state, so threads take turns.
    with _OPENING, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(path, sharing=False)


def _root_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error)


@dataclass(frozen=True)
class Bands:
    """Bands of a file as an array that decodes what is sliced from it.

    Each read opens the file and closes it again. That needs no lock, pickles for a cluster, and
    empties GDAL's block cache, which would otherwise grow to 5% of the machine's memory.
    """

    path: str
    indexes: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        # Read the box around the selection, and take any strides from that.
        wanted = [range(n)[k] for n, k in zip(self.shape, key, strict=True)]
        spans = [range(w, w + 1) if isinstance(w, int) else w for w in wanted]
        if not all(spans):
            return np.empty([len(w) for w in wanted if isinstance(w, range)], self.dtype)
        box = [(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans]
        indexes = self.indexes[slice(*box[0])] if self.ndim == 3 else self.indexes
        try:
            with _open(self.path) as file:
                values = self._decode(file, indexes, tuple(box[-2:]))
        except RasterioError as error:
            raise ReadError(
                f"{self.path} is cut off or damaged, or names a file that is missing "
                f"({_root_cause(error)})"
            ) from error
        strides = tuple(0 if isinstance(w, int) else slice(None, None, w.step) for w in wanted)
        return (values if self.ndim == 3 else values[0])[strides]

    def _decode(self, file: Any, indexes: tuple[int, ...], window: Any) -> np.ndarray:
        (top, bottom), (left, right) = window
        values = np.empty((len(indexes), bottom - top, right - left), self.dtype)
        for band, index in zip(values, indexes, strict=True):
            file.read(index, window=window, out=band)
            nodata, mask = file.nodatavals[index - 1], file.mask_flag_enums[index - 1]
            # GDAL's own nodata mask would read the band a second time.
            if nodata is not None and not np.isnan(nodata):
                band[_is_nodata(band, nodata, np.dtype(file.dtypes[index - 1]))] = np.nan
            if MaskFlags.all_valid not in mask and MaskFlags.nodata not in mask:
                band[file.read_masks(index, window=window) == 0] = np.nan
            scale, offset = file.scales[index - 1], file.offsets[index - 1]
            if (scale, offset) != (1, 0):
                band *= scale
                band += offset
        return values


def _is_nodata(values: np.ndarray, nodata: float, stored: np.dtype) -> np.ndarray:
    if stored.kind != "f":
        return values == np.float64(nodata)
    # The tag is text, and the largest float is often printed with too few digits.
    edge = float(np.finfo(stored).max) * (1 - 1e-5)
    if abs(nodata) >= edge:
        return values <= -edge if nodata < 0 else values >= edge
    return values == stored.type(nodata)


def _decoded_type(file: Any, indexes: list[int]) -> np.dtype:
    """The smallest type that holds the masked, scaled values exactly."""
    if any("complex" in file.dtypes[i - 1] for i in indexes):
        raise ReadError("the values are complex; save their real part or their magnitude")
    if any((file.scales[i - 1], file.offsets[i - 1]) != (1, 0) for i in indexes):
        return np.dtype(np.float64)
    return np.result_type(np.float32, *(file.dtypes[i - 1] for i in indexes))


def _georeference(da: xr.DataArray, file: Any) -> xr.DataArray:
    transform = file.transform
    if transform.is_identity and not file.crs:
        return da
    if transform.b == 0 and transform.d == 0:
        da = da.assign_coords(
            y=transform.f + transform.e * (np.arange(file.height) + 0.5),
            x=transform.c + transform.a * (np.arange(file.width) + 0.5),
        )
    if file.crs:
        da.rio.write_crs(file.crs, inplace=True)
        if "x" in da.coords:
            da.rio.write_coordinate_system(inplace=True)
    da.rio.write_transform(transform, inplace=True)
    return da


def read_raster(path: Path, variable: str | int | None, chunks: chunking.Chunks) -> xr.DataArray:
    """One band as (y, x), or several as (band, y, x)."""
    try:
        file = _open(str(path.absolute()))
    except RasterioError as error:
        raise ReadError(
            "this is no raster, NetCDF, Zarr or text table that can be read, or it is cut off "
            f"({_root_cause(error)})"
        ) from error
    with file:
        if not file.count:
            raise ReadError("the file has no raster band; export the layer as a GeoTIFF")
        names = [text or str(i) for i, text in enumerate(file.descriptions, 1)]
        indexes = [i for i in file.indexes if file.colorinterp[i - 1] != ColorInterp.alpha]
        if variable is not None or not indexes:
            indexes = [find(1 if variable is None else variable, names, "band") + 1]
        first, several = indexes[0] - 1, len(indexes) > 1
        sizes: dict[Any, int] = {"y": file.height, "x": file.width}
        block = file.block_shapes[first]
        if several:
            sizes = {"band": len(indexes), **sizes}
            block = (len(indexes) if file.interleaving == Interleaving.pixel else 1, *block)
        dtype = _decoded_type(file, indexes)
        bands = Bands(file.name, tuple(indexes), tuple(sizes.values()), dtype)
        da = xr.DataArray(
            _data(bands, chunking.choose(chunks, sizes, block, dtype)), dims=list(sizes)
        )
        da.name = None if several else file.descriptions[first]
        if several:
            da.coords["band"] = indexes
            if any(file.descriptions):
                da.coords["band_name"] = ("band", np.array([names[i - 1] for i in indexes], object))
        elif da.name:
            da.attrs["long_name"] = da.name
        units = {file.units[i - 1] or file.tags(i).get("units") for i in indexes}
        if len(units) == 1 and (unit := units.pop()):
            da.attrs["units"] = unit
        da = _georeference(da, file)
        packings = {(file.dtypes[i - 1], file.scales[i - 1], file.offsets[i - 1]) for i in indexes}
        if len(packings) == 1:
            stored, scale, offset = packings.pop()
            # An integer type is only fit to write back if it has a value for NaN.
            if file.nodatavals[first] is not None:
                da.encoding |= {"dtype": np.dtype(stored), "_FillValue": file.nodatavals[first]}
            if (scale, offset) != (1, 0):
                da.encoding |= {"scale_factor": scale, "add_offset": offset}
    return da


def _data(bands: Bands, chunks: dict[Any, Any] | None) -> Any:
    if chunks is None:
        return bands[(slice(None),) * bands.ndim]
    import dask.array
    from dask.base import tokenize

    token = tokenize(bands.path, bands.indexes, chunks, Path(bands.path).stat().st_mtime_ns)
    return dask.array.from_array(
        bands,
        tuple(chunks.values()),
        name=f"read-raster-{token}",
        fancy=False,
        meta=np.empty((0,) * bands.ndim, bands.dtype),
        inline_array=True,
    )
