"""What only an array's file can tell: that it is cut short, or has a mask beside its values."""

import math
import os
import warnings
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
import xarray as xr

from xqvar.errors import ReadError

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

Window = tuple[tuple[int, int], ...]

CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
# Up to this size a mask is read to see whether it hides anything; a larger one is assumed to.
_CHEAP_CELLS = 2**24


def check_source(da: xr.DataArray) -> None:
    """Object to what xarray or rioxarray passed over in the local file that they opened."""
    path = da.encoding.get("source")
    if not isinstance(path, str) or not os.path.isfile(path) or not os.access(path, os.R_OK):
        return
    check_netcdf_length(path)
    if "rasterio_dtype" in da.encoding and da.ndim > 1:
        _check_raster(path, masked="dtype" in da.encoding)


def check_netcdf_length(path: str) -> None:
    """The NetCDF library reads zeros past the end of a classic file, and shows no offsets."""
    with open(path, "rb") as file:
        magic = file.read(4)
        if magic not in CLASSIC_NETCDF:
            return
        try:
            whole = _ClassicHeader(file, magic[3]).end_of_data() <= os.path.getsize(path)
        except (EOFError, LookupError, OverflowError, OSError, ValueError):
            whole = False
    if not whole:
        raise ReadError(f"{path}: the NetCDF file is cut off; copy or download it again")


class _ClassicHeader:
    """Walks the header as the NetCDF format specification lays it out, for its sizes alone."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file = file
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        """The least length of the file, in bytes."""
        records = self._number()
        if records == 256**self._count_bytes - 1:  # a stream that never counted them
            records = 0
        lengths = [self._dimension() for _ in self._list()]
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._list()]
        sizes = [size for _, size, in_records in variables if in_records]
        stride = sizes[0] if len(sizes) == 1 else sum(size + -size % 4 for size in sizes)
        ends = [
            start + size + in_records * (records - 1) * stride
            for start, size, in_records in variables
            if records or not in_records
        ]
        return max(ends, default=0)

    def _number(self, size: int | None = None) -> int:
        size = size or self._count_bytes
        raw = self._file.read(size)
        if len(raw) < size:
            raise EOFError
        return int.from_bytes(raw, "big")

    def _list(self) -> range:
        self._number(4)  # its tag
        return range(self._number())

    def _skip_items(self, item_bytes: int = 1) -> None:
        size = self._number() * item_bytes
        self._file.seek(size + -size % 4, os.SEEK_CUR)

    def _dimension(self) -> int:
        self._skip_items()
        return self._number()

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip_items()
            self._skip_items(_TYPE_BYTES[self._number(4)])

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Where it starts, its bytes (in one record), and whether it has records."""
        self._skip_items()
        shape = [lengths[self._number()] for _ in range(self._number())]
        self._skip_attributes()
        size = _TYPE_BYTES[self._number(4)] * math.prod(length or 1 for length in shape)
        self._number()  # the size again, which overflows for large variables
        return self._number(self._offset_bytes), size, 0 in shape


def check_raster_length(file: "DatasetReader") -> None:
    """GDAL reads zeros past the end of an ENVI file."""
    header = file.tags(ns="ENVI") if file.driver == "ENVI" else None
    if header is None or header.get("file_compression", "0") != "0":
        return
    cells = file.count * file.height * file.width
    least = int(header.get("header_offset", 0)) + cells * np.dtype(file.dtypes[0]).itemsize
    if os.path.getsize(file.name) < least:
        raise ReadError(f"{file.name}: the file is cut off; copy or download it again")


def alpha_bands(file: "DatasetReader") -> list[int]:
    """The numbers of a raster's alpha bands."""
    return [i for i, role in enumerate(file.colorinterp, 1) if role.name == "alpha"]


def _has_mask(file: "DatasetReader", band: int) -> bool:
    """Whether GDAL's mask says more than the band's own nodata value and the alpha bands."""
    flags = {flag.name for flag in file.mask_flag_enums[band - 1]}
    return flags != {"nodata"} and not flags & {"all_valid", "alpha"}


def hidden_cells(file: "DatasetReader", band: int, window: Window | None) -> np.ndarray | None:
    """The cells that a mask or an alpha band hides; None if the raster has neither.

    GDAL's own mask heeds an alpha band only if it is the last of two or four, holds 8 or 16 bits,
    and there is no nodata value.
    """
    alphas = alpha_bands(file)
    layers = [] if band in alphas else [file.read(i, window=window) for i in alphas]
    if _has_mask(file, band):
        layers.append(file.read_masks(band, window=window))
    return ~np.logical_and.reduce([layer > 0 for layer in layers]) if layers else None


def _check_raster(path: str, masked: bool) -> None:
    """Warn if rioxarray, with or without ``masked=True``, has kept cells that are hidden."""
    import rasterio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rioxarray has given them
        try:
            file = rasterio.open(path)
        except rasterio.errors.RasterioError:
            return
    with file:
        if not file.count:
            return
        check_raster_length(file)
        heeded = "alpha" in {flag.name for flag in file.mask_flag_enums[0]}
        lost_alpha = bool(alpha_bands(file)) and not (masked and heeded)
        if not lost_alpha and (masked or not _has_mask(file, 1)):
            return
        if file.height * file.width <= _CHEAP_CELLS:
            hidden = hidden_cells(file, 1, None)
            if hidden is None or not (hidden & (file.read(1) != file.nodata)).any():
                return
    warnings.warn(
        f"{path} has a mask or an alpha band that this array does not carry, so hidden cells "
        "count as data; open it with xqvar.read",
        stacklevel=2,
    )
