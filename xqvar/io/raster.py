"""GeoTIFF, VRT mosaics and whatever else GDAL opens.

``rioxarray.open_rasterio`` will not do: it scales int16 in float32, which loses digits under an
offset; misses most alpha bands; refuses bands of different types; and names a lazy array by the
time of the main file alone.
"""

import threading
import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from rasterio.enums import Interleaving
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from xqvar.errors import ReadError
from xqvar.inputs.decoding import DECODED, Decoding
from xqvar.inputs.planes import cell_centres
from xqvar.inputs.sources import Window, alpha_bands, check_raster_length, hidden_cells
from xqvar.io import chunks as chunking
from xqvar.io import identity
from xqvar.io.names import find
from xqvar.io.request import Request

_OPENING = threading.Lock()
# GDAL would round the text of these grids to float32.
_ALL_DIGITS = {"AAIGRID_DATATYPE": "Float64", "GRASSASCIIGRID_DATATYPE": "Float64"}


class NoRasterError(ReadError):
    """GDAL does not know the file's format."""


def open_raster(path: str) -> DatasetReader:
    """The file, on a handle of its own."""
    # catch_warnings changes global state, so threads take turns.
    with _OPENING, warnings.catch_warnings(), rasterio.Env(**_ALL_DIGITS):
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
    rules: dict[int, Decoding]  # by the band's number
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
        indexes = list(self.rules)[slice(*box[0])] if self.ndim == 3 else list(self.rules)
        try:
            with open_raster(self.path) as file:
                values = self._decode(file, indexes, tuple(box[-2:]))
        except RasterioError as error:
            raise ReadError(
                f"{self.path} is cut off or damaged, or names a file that is missing "
                f"({_root_cause(error)})"
            ) from error
        strides = tuple(0 if isinstance(w, int) else slice(None, None, w.step) for w in wanted)
        return (values if self.ndim == 3 else values[0])[strides]

    def _decode(self, file: DatasetReader, indexes: list[int], window: Window) -> np.ndarray:
        (top, bottom), (left, right) = window
        values = np.empty((len(indexes), bottom - top, right - left), self.dtype)
        for band, index in zip(values, indexes, strict=True):
            in_place = file.dtypes[index - 1] == self.dtype
            stored = file.read(index, window=window, out=band if in_place else None)
            # GDAL's mask of the nodata value would read the band a second time.
            hidden = hidden_cells(file, index, window)
            self.rules[index].into(
                stored if hidden is None else np.ma.array(stored, mask=hidden), band
            )
        return values


def read_raster(request: Request) -> xr.DataArray:
    """One band as (y, x), or several as (band, y, x)."""
    try:
        file = open_raster(str(request.path.absolute()))
    except RasterioError as error:
        raise NoRasterError(
            "this is no raster, NetCDF, Zarr or table that can be read, or it is cut off "
            f"({_root_cause(error)})"
        ) from error
    with file:
        if not file.count:
            raise ReadError("the file has no raster band; export the layer as a GeoTIFF")
        check_raster_length(file)
        indexes = [i for i in file.indexes if i not in alpha_bands(file)]
        if request.variable is not None or not indexes:
            wanted = 1 if request.variable is None else request.variable
            indexes = [find(wanted, _band_names(file), "band") + 1]
        return labelled(_values(file, indexes, request), file, indexes)


def labelled(da: xr.DataArray, file: DatasetReader, indexes: list[int]) -> xr.DataArray:
    """The values of some bands, with all that the file says of them."""
    _describe(da, file, indexes)
    da.encoding |= _encoding(file, indexes)
    return _georeference(da, file)


def _band_names(file: DatasetReader) -> list[str]:
    return [text or str(i) for i, text in enumerate(file.descriptions, 1)]


def band_rules(file: DatasetReader, index: int, request: Request) -> Decoding:
    """How the numbers of a band become values."""
    if "complex" in file.dtypes[index - 1]:
        raise ReadError("the values are complex; save their real part or their magnitude")
    stored = np.dtype(file.dtypes[index - 1])
    nodata = file.nodatavals[index - 1]
    rules = Decoding(scale=file.scales[index - 1], offset=file.offsets[index - 1])
    return request.completed(rules.without([] if nodata is None else [nodata], stored), stored)


def _values(file: DatasetReader, indexes: list[int], request: Request) -> xr.DataArray:
    sizes: dict[Hashable, int] = {"y": file.height, "x": file.width}
    block = file.block_shapes[indexes[0] - 1]
    if len(indexes) > 1:
        sizes = {"band": len(indexes), **sizes}
        block = (len(indexes) if file.interleaving == Interleaving.pixel else 1, *block)
    rules = {index: band_rules(file, index, request) for index in indexes}
    dtype = np.result_type(*(rules[i].dtype(np.dtype(file.dtypes[i - 1])) for i in indexes))
    bands = Bands(file.name, rules, tuple(sizes.values()), dtype)
    chunks = chunking.choose(request.chunks, sizes, block, dtype)
    if chunks is None:
        return xr.DataArray(bands[(slice(None),) * bands.ndim], dims=list(sizes))
    token = identity.token(identity.raster_files([file.name, *file.files]), bands, chunks)
    da = xr.DataArray(chunking.lazy(bands, chunks, f"read-raster-{token}"), dims=list(sizes))
    da.name = None  # xarray would take dask's
    return da


def _describe(da: xr.DataArray, file: DatasetReader, indexes: list[int]) -> None:
    """Give the array the names and the unit of its bands."""
    if len(indexes) > 1:
        da.coords["band"] = indexes
        if any(file.descriptions):
            names = _band_names(file)
            da.coords["band_name"] = ("band", np.array([names[i - 1] for i in indexes], object))
    elif name := file.descriptions[indexes[0] - 1]:
        da.name = name
        da.attrs["long_name"] = name
    units = {file.units[i - 1] or file.tags(i).get("units") for i in indexes}
    if len(units) == 1 and (unit := units.pop()):
        da.attrs["units"] = unit


def _encoding(file: DatasetReader, indexes: list[int]) -> dict[str, object]:
    """How to write the values back, if all bands are stored alike."""
    encoding: dict[str, object] = {DECODED: True}
    packings = {(file.dtypes[i - 1], file.scales[i - 1], file.offsets[i - 1]) for i in indexes}
    if len(packings) == 1:
        stored, scale, offset = packings.pop()
        # An integer type is only fit to write back if it has a value for NaN.
        if (nodata := file.nodatavals[indexes[0] - 1]) is not None:
            encoding |= {"dtype": np.dtype(stored), "_FillValue": nodata}
        if (scale, offset) != (1, 0):
            encoding |= {"scale_factor": scale, "add_offset": offset}
    return encoding


def _georeference(da: xr.DataArray, file: DatasetReader) -> xr.DataArray:
    """The array with the file's cell centres, transform and CRS."""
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
    # A rotated raster has no x and y, and its transform alone would not survive slicing.
    return da.assign_coords(cell_centres(da))
