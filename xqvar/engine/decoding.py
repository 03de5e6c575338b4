"""Stored numbers to values: fill values, masks and packing."""

from dataclasses import dataclass
from typing import Any

import numpy as np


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
