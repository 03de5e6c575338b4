"""Stored numbers to values: fill values, valid ranges, masks and packing."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import xarray as xr

from xqvar.inputs import storage
from xqvar.inputs.doubts import Doubt, Markers, StaleRange, StaleScale, extremes
from xqvar.inputs.sources import check_source
from xqvar.inputs.storage import Packing, numbers

if TYPE_CHECKING:
    import dask.array

Array = TypeVar("Array", np.ndarray, "dask.array.Array")

# The key of ``encoding`` by which ``xqvar.read`` says that it has applied the file's rules.
DECODED = "decoded"
_FILL_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")
# The largest float32 is a usual nodata value, and is often printed with too few digits.
_FLOAT32_EDGE = 3.39e38
# A value names a packed number if it is this near to it, in steps of the packing.
_NEAR_STEP = 0.05
# How many cells are searched for NetCDF's default fill where nothing says that it may be there.
_GLIMPSE_CELLS = 4096


@dataclass(frozen=True)
class Decoding:
    """What is still to be done to an array's numbers: mask, then scale.

    ``missing``, ``low`` and ``high`` are numbers as the array holds them, after ``unsigned`` or
    ``signed`` has set their sign and before ``scale`` and ``offset``. ``doubts`` only warn.
    """

    missing: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False
    signed: bool = False
    low: float = -math.inf
    high: float = math.inf
    doubts: tuple[Doubt, ...] = ()

    def dtype(self, stored: np.dtype) -> np.dtype:
        """The narrowest float that holds every value exactly."""
        narrow = stored.itemsize <= (4 if stored.kind == "f" else 2)
        return np.dtype(np.float32 if narrow and not self._packed else np.float64)

    def epsilon(self, stored: np.dtype) -> float:
        """The relative precision of the stored values."""
        coarse = stored.kind == "f" and stored.itemsize < 8
        return float(np.finfo(stored if coarse else np.float64).eps)

    def changes(self, block: "np.ndarray | dask.array.Array") -> bool:
        """Whether the block must be decoded. Floats that no rule touches need no copy."""
        masked = isinstance(block, np.ma.MaskedArray)
        if masked or self._packed or block.dtype != self.dtype(block.dtype):
            return True
        if not (self.missing or self.doubts or self._bounded):
            return False
        if not isinstance(block, np.ndarray):
            return True
        lowest, highest = extremes(block)
        with np.errstate(over="ignore"):
            low, high, *fills = np.array([self.low, self.high, *self.missing], block.dtype).tolist()
        return (
            lowest < low
            or highest > high
            or any(lowest <= fill <= highest for fill in fills)
            or any(doubt.suspects(lowest, highest) for doubt in self.doubts)
        )

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """A C-ordered copy in floats, with NaN where a value is missing."""
        return self.into(block, np.empty(block.shape, self.dtype(block.dtype)))

    def into(self, block: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Decode into an array of floats, which may be the block's own memory."""
        stored = np.asarray(np.ma.getdata(block))
        if (self.unsigned or self.signed) and stored.dtype.kind in "iu":
            kind = "u" if self.unsigned else "i"
            stored = stored.view(stored.dtype.str.replace(stored.dtype.kind, kind))
        if not np.may_share_memory(stored, values):
            values[...] = stored
        with np.errstate(over="ignore"):
            for fill in self.missing:
                np.copyto(values, np.nan, where=stored == fill)
            if self.low > -math.inf:
                np.copyto(values, np.nan, where=stored < self.low)
            if self.high < math.inf:
                np.copyto(values, np.nan, where=stored > self.high)
        if np.ma.is_masked(block):
            np.copyto(values, np.nan, where=np.ma.getmask(block))
        for doubt in self.doubts:
            doubt.check(values)
        if self._packed:
            values *= self.scale
            values += self.offset
        return values

    def without(self, fills: Iterable[float], stored: np.dtype) -> "Decoding":
        """These rules, with more stored numbers that mean "missing"."""
        missing = set(self.missing)
        low = self.low
        high = self.high
        for fill in filter(math.isfinite, fills):
            if stored.kind != "f":
                missing.add(int(fill) if fill % 1 == 0 else fill)
            elif fill <= -_FLOAT32_EDGE:
                low = max(low, -_FLOAT32_EDGE)
            elif fill >= _FLOAT32_EDGE:
                high = min(high, _FLOAT32_EDGE)
            else:
                missing |= _spellings(fill) if stored.itemsize > 4 else {fill}
        return replace(self, missing=tuple(sorted(missing)), low=low, high=high)

    def without_values(self, values: Iterable[float], stored: np.dtype) -> "Decoding":
        """As ``without``, for numbers that may be in stored or in scaled units."""
        fills = list(filter(math.isfinite, values))
        for value in fills.copy() if self._packed and self.scale else ():
            packed = Packing(self.scale, self.offset).pack(value)
            if stored.kind == "f":
                # Packing and unpacking may each have rounded the last digit.
                with np.errstate(over="ignore"):
                    near = stored.type(packed)
                    fills += [near.item(), *np.nextafter(near, [-np.inf, np.inf], dtype=near.dtype)]
            elif math.isfinite(packed) and abs(packed - round(packed)) < _NEAR_STEP:
                fills.append(round(packed))
        return self.without(numbers(fills), stored)

    @property
    def _packed(self) -> bool:
        return self.scale != 1 or self.offset != 0

    @property
    def _bounded(self) -> bool:
        return self.low > -math.inf or self.high < math.inf


def _spellings(fill: float) -> set[float]:
    """A fill value of float64 data, where either of the two may have been a float32 once."""
    narrow = np.float32(fill)
    if fill not in (float(narrow), float(str(narrow))):
        return {fill}
    return {float(narrow), float(str(narrow))}


def decoding(da: xr.DataArray) -> Decoding:
    """The masking and scaling that is still to be done, whoever opened the array and however.

    xarray and rioxarray move what they have applied from ``attrs`` to ``encoding``. They apply
    neither valid ranges nor default fill values. Arithmetic keeps ``attrs`` and drops ``encoding``.
    """
    rules = declared(da)
    if da.encoding.get(DECODED) or storage.stored_type(da) is None:
        return rules
    check_source(da)
    done = storage.packing(da, da.encoding)
    markers = Markers(
        "the data" if da.name is None else str(da.name),
        "set da.attrs['nodata'] = {}",
        done.scale or 1.0,
        done.offset,
        packed=bool(done or Packing(rules.scale, rules.offset)),
    )
    return replace(rules, doubts=(*rules.doubts, markers))


def declared(da: xr.DataArray) -> Decoding:
    """The rules that the attributes and the encoding state or imply."""
    held = da.dtype if isinstance(da.dtype, np.dtype) else np.dtype(float)
    in_file = None if da.encoding.get(DECODED) else storage.stored_type(da)
    done = storage.packing(da, da.encoding)
    to_do = storage.packing(da, da.attrs)
    if done and held.kind == "f":
        to_do = Packing()  # a copy of what has been applied
    elif done:
        done = Packing()  # integers that are to be packed when they are written
    meant = storage.meant_type(held, da.attrs)
    rules = Decoding(
        scale=to_do.scale,
        offset=to_do.offset,
        unsigned=(held.kind, meant.kind) == ("i", "u"),
        signed=(held.kind, meant.kind) == ("u", "i"),
    )
    if to_do.scale != 1 and held.kind == "f" and (in_file is None or in_file.kind != "f"):
        rules = replace(rules, doubts=(StaleScale(to_do.scale, to_do.offset),))
    if any(key in da.attrs for key in storage.RANGE_KEYS):
        rules = _with_range(rules, da, in_file, done, to_do)

    fills = [fill for key in _FILL_KEYS for fill in numbers(da.attrs.get(key))]
    fills = [storage.as_meant(fill, held, meant) for fill in fills]
    if in_file is not None:
        # xarray misses a missing_value whose type or sign is not that of the data.
        left = storage.unwritten(da, in_file) + numbers(da.encoding.get("missing_value"))
        sign = storage.meant_type(in_file, da.encoding)
        fills += [done.unpack(storage.as_meant(fill, in_file, sign), held) for fill in left]
    elif _shows_unwritten_cells(da):
        fills.append(storage.UNWRITTEN_FLOAT)
    return rules.without(fills, held)


def _with_range(
    rules: Decoding, da: xr.DataArray, in_file: np.dtype | None, done: Packing, to_do: Packing
) -> Decoding:
    """Mask outside the valid range if it is sure to describe these numbers, else watch it."""
    stored = da.dtype if in_file is None else in_file
    meant = storage.meant_type(stored, {**da.encoding, **da.attrs})
    ends = storage.valid_range(da.attrs, stored, meant, done or to_do)
    low, high = sorted(done.unpack(end, da.dtype) for end in ends)
    # In a raster the range is a mere tag, which GDAL copies through any processing.
    is_tag = "rasterio_dtype" in da.encoding
    if is_tag or (in_file is None and da.dtype.kind == "f"):
        return replace(rules, doubts=(*rules.doubts, StaleRange(low, high)))
    return replace(rules, low=low, high=high)


def _shows_unwritten_cells(da: xr.DataArray) -> bool:
    """``where`` and ``astype`` lose all trace of the file, so look at some cells in memory."""
    if da.dtype not in (np.float32, np.float64) or not da.ndim:
        return False
    values = da.variable.data
    if not isinstance(values, np.ndarray):
        return False
    side = _GLIMPSE_CELLS ** (1 / values.ndim)
    # From the end, since writers stop short of it.
    glimpse = values[tuple(slice(None, None, -int(n // side) - 1) for n in values.shape)]
    return bool((glimpse == storage.UNWRITTEN_FLOAT).any())


def decoded(data: Array, rules: Decoding) -> Array:
    """The values as floats with NaN, lazily for dask."""
    if isinstance(data, np.ndarray):
        return rules(data) if rules.changes(data) else data
    dtype = rules.dtype(data.dtype)
    meta = np.empty((0,) * data.ndim, dtype)
    return data.map_blocks(_decode, rules, dtype=dtype, meta=meta)


def _decode(block: np.ndarray, rules: Decoding) -> np.ndarray:
    return decoded(np.asanyarray(block), rules)
