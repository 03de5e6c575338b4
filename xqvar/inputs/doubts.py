"""Signs in the values that a file's description of them is incomplete or out of date.

They are looked for block by block, so lazy data warns when it is computed. No doubt changes a
value: the result is the same in any chunking.
"""

import math
import re
import warnings
from dataclasses import dataclass

import numpy as np

# Markers of missing data, spelled with nine significant digits at most. Real data seldom ends on
# one of these, so a gap of a tenth of the other values' range is enough to ask.
_USUAL = re.compile(r"-999(\.9+|\.25)?|-?9{4,}(\.9+)?|-8888|-3276[678]|3276[67]|6553[45]")
_NARROW_GAP = 0.1
# Real data ends on these now and then, so the gap must pass the other values' whole range.
_PLAUSIBLE = re.compile(r"-?99+(\.9+)?|255|-12[78]|-?2\.1474836\de\+09|4\.294967\d*e\+09")
_WIDE_GAP = 1.0
# Markers such as 1e20 or 3.4e38 have many spellings, and dwarf the data.
_HUGE = 9e18
_VAST_GAP = 1000.0
# Among fewer cells than this, any value may stand apart.
_LEAST_CELLS = 16
# A small part of a picture may hold only dark sea and saturated cloud.
_BYTE_ENDS = (255, -127, -128)
_LEAST_PIXELS = 4096


def extremes(values: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest finite value; NaN if there is none."""
    if not values.size:
        return math.nan, math.nan
    lowest = float(np.fmin.reduce(values, axis=None))
    highest = float(np.fmax.reduce(values, axis=None))
    if math.isinf(lowest) or math.isinf(highest):
        return extremes(values[np.isfinite(values)])
    return lowest, highest


@dataclass(frozen=True)
class Markers:
    """Looks for a value such as -9999 or 32767 that stands apart from all others.

    The values seen are ``stored * scale + offset``. ``cure`` has ``{}`` for the marker.
    """

    source: str
    cure: str
    scale: float = 1.0
    offset: float = 0.0
    packed: bool = False  # packing puts the highest value at the end of the stored type

    def suspects(self, lowest: float, highest: float) -> bool:
        """Whether a block with these extremes needs a closer look."""
        return self._least_gap(lowest) is not None or self._least_gap(highest) is not None

    def check(self, values: np.ndarray) -> None:
        """Warn of a marker at either end of the values."""
        ends = extremes(values)
        gaps = {end: gap for end in ends if (gap := self._least_gap(end)) is not None}
        if not gaps or values.size < _LEAST_CELLS:
            return
        others = values
        for end in gaps:
            others = others[others != end]
        low, high = extremes(others)
        for end, least in gaps.items():
            if not others.size or math.isnan(low):
                # A block may lie wholly in the part that is missing.
                apart = len(gaps) == 1 and least != _WIDE_GAP
            elif end in _BYTE_ENDS and np.count_nonzero(~np.isnan(others)) < _LEAST_PIXELS:
                apart = False
            elif low == high and least == _WIDE_GAP:
                apart = False  # two classes, as in a mask
            else:
                apart = max(low - end, end - high) > least * (high - low)
            if apart:
                self._warn(end, "below" if end < low or end < 0 else "above", values.dtype)

    def _least_gap(self, value: float) -> float | None:
        """How far, in ranges of the other values, a marker stands apart; None for no marker."""
        if abs(value) >= _HUGE:
            return _VAST_GAP
        stored = (value - self.offset) / self.scale
        spellings = [f"{number:.{digits}g}" for number in (value, stored) for digits in (7, 9)]
        if any(map(_USUAL.fullmatch, spellings)):
            return _WIDE_GAP if self.packed and abs(stored) > 32000 else _NARROW_GAP
        return _WIDE_GAP if any(map(_PLAUSIBLE.fullmatch, spellings)) else None

    def _warn(self, value: float, side: str, dtype: np.dtype) -> None:
        marker = str(dtype.type(value)).removesuffix(".0")
        warnings.warn(
            f"{self.source}: {marker} lies far {side} all other values; if it marks missing "
            f"data, {self.cure.format(marker)}",
            stacklevel=2,
        )


@dataclass(frozen=True)
class StaleRange:
    """Looks for values outside a valid range that may describe them before some arithmetic."""

    low: float
    high: float

    def suspects(self, lowest: float, highest: float) -> bool:
        """Whether a block with these extremes needs a closer look."""
        return lowest < self.low or highest > self.high

    def check(self, values: np.ndarray) -> None:
        """Warn if a value lies outside the range."""
        if self.suspects(*extremes(values)):
            warnings.warn(
                "values outside valid_range (or valid_min and valid_max) were kept, since that "
                "attribute may be older than the values; mask them with da.where(...) or open "
                "the file with xqvar.read, or delete the attribute if it does not hold",
                stacklevel=2,
            )


@dataclass(frozen=True)
class StaleScale:
    """Looks for floats that carry a ``scale_factor`` but are unlike packed whole numbers."""

    scale: float
    offset: float

    def suspects(self, lowest: float, highest: float) -> bool:
        """The extremes do not tell."""
        return True

    def check(self, values: np.ndarray) -> None:
        """Warn if the values look scaled already."""
        finite = values[np.isfinite(values)]
        scaled = (finite != np.rint(finite)).any()
        if not scaled and abs(self.scale) > 1 and finite.size >= _LEAST_CELLS:
            multiples = not np.fmod(finite - self.offset, self.scale).any()
            scaled = multiples and finite.min() < finite.max()
        if scaled:
            warnings.warn(
                f"the values were multiplied by their attribute scale_factor={self.scale:g}, but "
                "may have been scaled before; if so, delete scale_factor and add_offset from "
                "da.attrs, or open the file with xqvar.read",
                stacklevel=2,
            )


Doubt = Markers | StaleRange | StaleScale
