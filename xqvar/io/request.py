"""What a call of ``read`` asks for, as each reader receives it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xqvar.errors import ReadError
from xqvar.inputs import storage
from xqvar.inputs.decoding import DECODED, Decoding, declared, decoded
from xqvar.inputs.doubts import Markers
from xqvar.io.chunks import Chunks, choose

Name = str | int


@dataclass(frozen=True)
class Request:
    """The arguments of ``read``, checked."""

    path: Path
    variable: Name | None = None
    chunks: Chunks = None
    coords: tuple[Name, ...] | None = None
    nodata: tuple[float, ...] = ()
    decimal: str | None = None
    dayfirst: bool | None = None
    header: bool | None = None
    sheet: Name | None = None
    channel: Name | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ReadError(f"decimal must be '.' or ',', not {self.decimal!r}")
        # In pandas header=0 says that there is one, and 0 would count as False here.
        if self.header is not None and not isinstance(self.header, bool):
            raise ReadError(f"header must be True or False, not {self.header!r}")

    def refuse(self, *keywords: str) -> None:
        """Object to keywords that mean nothing for this kind of file."""
        for keyword in keywords:
            if getattr(self, keyword) is not None:
                raise ReadError(f"{keyword}= does not apply to this kind of file; leave it out")

    def completed(self, rules: Decoding, stored: np.dtype) -> Decoding:
        """A file's rules, with ``nodata=`` and a watch for markers that nobody has declared."""
        meant = np.dtype(f"u{stored.itemsize}") if rules.unsigned else stored
        given = [storage.as_meant(value, stored, meant) for value in self.nodata]
        rules = rules.without_values(given, stored)
        if any(map(math.isnan, self.nodata)):
            return replace(rules, doubts=())
        known = "".join(f"{value!r}, " for value in self.nodata)
        cure = f"pass nodata=[{known}{{}}]" if known else "pass nodata={}"
        packed = (rules.scale, rules.offset) != (1, 0)
        return replace(rules, doubts=(Markers(str(self.path), cure, packed=packed),))

    def values_of(self, stored: xr.DataArray) -> xr.DataArray:
        """An array as its file stores it, in memory or lazy, with every rule applied."""
        if stored.dtype.kind not in "iuf":
            return stored
        rules = self.completed(declared(stored), stored.dtype)
        da = stored.copy(deep=False, data=decoded(stored.data, rules))
        applied = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
        moved = {key: da.attrs.pop(key) for key in applied if key in da.attrs}
        for key in (*storage.RANGE_KEYS, "nodata", "nodatavals"):
            da.attrs.pop(key, None)
        if stored.dtype.kind != "f" and not (moved or self.nodata) and not _masks_any(rules, da):
            # Lazy integers go by way of floats, which are watched, unless those would round them.
            is_watched = da.chunks is not None and stored.dtype.itemsize < 8
            da.data = da.data.astype(stored.dtype) if is_watched else stored.data
        da.encoding |= moved | {DECODED: True}
        # An integer type is only fit to write back if it has a value for NaN.
        has_fill = {"_FillValue", "missing_value"} & set(moved)
        if stored.dtype.kind != "f" and da.dtype.kind == "f" and not has_fill:
            da.encoding.pop("dtype", None)
            da.encoding.pop("_Unsigned", None)
        return da

    def finished(self, loaded: xr.DataArray) -> xr.DataArray:
        """An array that had to be read whole, masked, and in chunks if they were asked for."""
        return self.chunked(self.values_of(loaded))

    def chunked(self, da: xr.DataArray, large_is_lazy: bool = False) -> xr.DataArray:
        """An array in memory, in the chunks that were asked for."""
        if self.chunks is None and not large_is_lazy:
            return da
        chosen = choose(self.chunks, da.sizes, (1,) * da.ndim, da.dtype)
        return da.chunk(chosen) if chosen else da


def _masks_any(rules: Decoding, values: xr.DataArray) -> bool:
    """Whether rules have changed some integer, or still may in lazy data."""
    if rules == Decoding(doubts=rules.doubts):
        return False
    return rules.unsigned or values.chunks is not None or bool(np.isnan(values.data).any())
