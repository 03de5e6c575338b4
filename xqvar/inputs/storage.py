"""What an array's attributes and encoding say of how its file stores the values.

The rules are those of the CF conventions (sections 2.5.1 and 8.1) and of the attribute
conventions in the NetCDF User's Guide.
"""

import math
import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

Metadata = Mapping[Hashable, object]

RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
# What NetCDF leaves in cells that were never written. Bytes have no value to spare.
UNWRITTEN_FLOAT = 9.969209968386869e36
_UNWRITTEN_INTEGERS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}


def numbers(attribute: object) -> list[float]:
    """The numbers in an attribute, which may be one, several, or text. Integers stay exact."""
    if attribute is None:
        return []
    found = []
    for item in np.ravel(np.asarray(attribute, object)).tolist():
        if isinstance(item, np.generic):
            item = item.item()
        if isinstance(item, str):
            words = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", item)
            found += [int(word) if word.lstrip("+-").isdigit() else float(word) for word in words]
        elif isinstance(item, int | float) and not math.isnan(item):
            found.append(item)
    return found


@dataclass(frozen=True)
class Packing:
    """value = stored * scale + offset."""

    scale: float = 1.0
    offset: float = 0.0

    def __bool__(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def unpack(self, stored: float, dtype: np.dtype) -> float:
        """The value of a stored number, rounded as xarray rounds it in an array of ``dtype``."""
        if not self:
            return stored
        with np.errstate(over="ignore"):
            value = np.array(stored, dtype if dtype.kind == "f" else float)
            value *= self.scale
            value += self.offset
        return float(value)

    def pack(self, value: float) -> float:
        """The stored number of a value, not rounded."""
        return (value - self.offset) / self.scale


def packing(da: xr.DataArray, metadata: Metadata) -> Packing:
    """The packing that ``metadata``, the array's attributes or its encoding, describes."""
    scale = numbers(metadata.get("scale_factor")) or _of_band(da, metadata, "scales") or [1]
    offset = numbers(metadata.get("add_offset")) or _of_band(da, metadata, "offsets") or [0]
    return Packing(float(scale[0]), float(offset[0]))


def _of_band(da: xr.DataArray, metadata: Metadata, key: str) -> list[float]:
    """rioxarray lists the scales or offsets of all bands where they differ."""
    listed = numbers(metadata.get(key))
    if not listed or "band" not in da.coords:
        return []
    bands = np.ravel(da["band"]).tolist()
    own = {listed[band - 1] for band in bands if band in range(1, len(listed) + 1)}
    if len(own) > 1 and metadata is da.attrs:
        warnings.warn(
            f"the bands have different {key}, which were not applied; select one band, or open "
            "the file with mask_and_scale=True or with xqvar.read",
            stacklevel=2,
        )
    return list(own) if len(own) == 1 else []


def stored_type(da: xr.DataArray) -> np.dtype | None:
    """The type in the file. xarray forgets it, with all the encoding, at any arithmetic."""
    name = da.encoding.get("rasterio_dtype", da.encoding.get("dtype"))
    try:
        return None if name is None else np.dtype(name)
    except TypeError:
        return None


def meant_type(stored: np.dtype, metadata: Metadata) -> np.dtype:
    """The stored type with the sign that is meant: classic NetCDF has no unsigned integers."""
    if stored.kind not in "iu":
        return stored
    kind = {"true": "u", "false": "i"}.get(str(metadata.get("_Unsigned")).lower(), stored.kind)
    low, high = _declared_range(metadata)
    is_packed = "scale_factor" in metadata or "add_offset" in metadata
    if stored.itemsize == 1 and low >= 0 and 127 < high <= 255 and not is_packed:
        kind = "u"  # the older way to say so
    return np.dtype(f"{kind}{stored.itemsize}")


def as_meant(number: float, stored: np.dtype, meant: np.dtype) -> float:
    """An attribute of the stored type, read with the sign that is meant."""
    if stored.kind == meant.kind or not math.isfinite(number):
        return number
    span = 256**meant.itemsize
    if meant.kind == "u":
        return number + span if -span / 2 <= number < 0 else number
    return number - span if span / 2 <= number < span else number


def unwritten(da: xr.DataArray, stored: np.dtype) -> list[float]:
    """NetCDF's default fill value, if it holds for this array."""
    metadata = {**da.encoding, **da.attrs}
    if "_FillValue" in metadata or meant_type(stored, metadata).kind != stored.kind:
        return []
    if stored.kind == "f":
        return [UNWRITTEN_FLOAT] if stored.itemsize >= 4 else []
    from_elsewhere = {"rasterio_dtype", "compressor", "compressors"} & set(da.encoding)
    fill = _UNWRITTEN_INTEGERS.get(f"{stored.kind}{stored.itemsize}")
    return [] if fill is None or from_elsewhere else [fill]


def _declared_range(metadata: Metadata) -> tuple[float, float]:
    both = numbers(metadata.get("valid_range"))
    if len(both) == 2:
        return both[0], both[1]
    low = numbers(metadata.get("valid_min")) or [-math.inf]
    high = numbers(metadata.get("valid_max")) or [math.inf]
    return low[0], high[0]


def valid_range(
    attrs: Metadata, stored: np.dtype, meant: np.dtype, packed: Packing
) -> tuple[float, float]:
    """The lowest and highest valid stored number, halfway to the next if they are whole."""
    low, high = _declared_range(attrs)
    if stored.kind in "iu" and packed and _in_scaled_units((low, high), stored, meant, packed):
        if low > high:
            return -math.inf, math.inf
        low, high = sorted((packed.pack(low), packed.pack(high)))
        # The value at a limit was itself rounded when it was packed.
        return float(np.rint(low)) - 0.5, float(np.rint(high)) + 0.5
    low, high = (as_meant(end, stored, meant) for end in (low, high))
    if low > high:
        return -math.inf, math.inf
    if stored.kind in "iu":
        return float(np.ceil(float(low))) - 0.5, float(np.floor(float(high))) + 0.5
    return low, high


def _in_scaled_units(
    ends: tuple[float, float], stored: np.dtype, meant: np.dtype, packed: Packing
) -> bool:
    """CF wants limits of the stored type. Floats are values, as in NCEP's files, if they can be."""
    given = [end for end in ends if math.isfinite(end)]
    if all(isinstance(end, int) for end in given):
        return False
    room = np.iinfo(meant)
    as_stored = [as_meant(end, stored, meant) for end in given]
    may_be_stored = all(end % 1 == 0 and room.min <= end <= room.max for end in as_stored)
    may_be_values = all(room.min - 1 <= packed.pack(end) <= room.max + 1 for end in given)
    return may_be_values or not may_be_stored
