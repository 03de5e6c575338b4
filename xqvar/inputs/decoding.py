"""Stored numbers to values: fill values, masks and packing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Decoding:
    """CF's rules for data that was opened without masking and scaling."""

    missing: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False

    def dtype(self, stored: np.dtype) -> np.dtype:
        """The narrowest float that holds every value exactly."""
        narrow = stored.itemsize <= (4 if stored.kind == "f" else 2)
        return np.dtype(np.float32 if narrow and not self._packed else np.float64)

    def epsilon(self, stored: np.dtype) -> float:
        """The relative precision of the stored values."""
        coarse = stored.kind == "f" and stored.itemsize < 8
        return float(np.finfo(stored if coarse else np.float64).eps)

    def changes(self, block: Any) -> bool:
        """Whether the block differs from its values, in type or content."""
        masked = isinstance(block, np.ma.MaskedArray)
        return (
            masked or bool(self.missing) or block.dtype != self.dtype(block.dtype) or self._packed
        )

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """A C-ordered copy in floats, with NaN where a value is missing."""
        stored = np.ma.getdata(block)
        numbers = stored
        if self.unsigned and stored.dtype.kind == "i":
            numbers = stored.view(stored.dtype.str.replace("i", "u"))
        values = numbers.astype(self.dtype(stored.dtype), order="C")
        for fill in self.missing:
            with np.errstate(over="ignore"):
                hit = stored == fill
            if numbers is not stored:
                hit |= numbers == fill
            np.copyto(values, np.nan, where=hit)
        if np.ma.is_masked(block):
            np.copyto(values, np.nan, where=np.ma.getmask(block))
        if self._packed:
            values *= self.scale
            values += self.offset
        return values

    @property
    def _packed(self) -> bool:
        return self.scale != 1 or self.offset != 0


def decoding(da: xr.DataArray) -> Decoding:
    """The masking and scaling that the attributes say is still to be done."""
    attrs = da.attrs
    fills = [
        value
        for key in ("_FillValue", "missing_value", "nodata", "nodatavals")
        for value in np.ravel(attrs.get(key, ())).tolist()
        if isinstance(value, int | float) and np.isfinite(value)
    ]
    return Decoding(
        tuple(sorted(set(fills))),
        float(np.ravel(attrs.get("scale_factor", 1.0))[0]),
        float(np.ravel(attrs.get("add_offset", 0.0))[0]),
        str(attrs.get("_Unsigned", "")).lower() == "true",
    )


def decoded(data: Any, rules: Decoding) -> Any:
    """The values as floats with NaN, lazily for dask."""
    if isinstance(data, np.ndarray):
        return rules(data) if rules.changes(data) else data
    dtype = rules.dtype(data.dtype)
    return data.map_blocks(rules, dtype=dtype, meta=np.empty((0,) * data.ndim, dtype))
