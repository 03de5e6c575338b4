"""Numbers and labels as people read them."""

import math

import numpy as np
import xarray as xr

# Outside these magnitudes, a number is easier to read with an exponent.
_SMALLEST_PLAIN = 1e-3
_LARGEST_PLAIN = 1e7
_MOST_PLACES = 7
_LEAST_PVALUE = 0.001

DAY = 86400
"""In seconds, which is how results give distances between dates."""


def printable(text: object) -> str:
    """Text from a file, without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def label(value: object) -> str:
    """One value of a coordinate, briefly."""
    item = np.asarray(value)[()]
    if isinstance(item, np.datetime64):
        return str(np.datetime_as_string(item, unit="auto"))
    return f"{item:.7g}" if isinstance(item, np.floating) else str(item)


def labels(values: np.ndarray) -> list[str]:
    """A coordinate's values; numbers with no more digits than tell them apart."""
    if values.dtype.kind == "f":
        for digits in range(4, 16):
            texts = [number(value, digits) for value in values.tolist()]
            if len(set(texts)) == np.unique(values).size:
                return texts
    return [label(value) for value in values]


def unit(da: xr.DataArray) -> str:
    """A variable's unit; nothing for a pure number."""
    if da.name == "spacing" and "spacing_units" in da.coords:
        units = np.ravel(da["spacing_units"]).tolist()
    else:
        units = [da.attrs.get("units", "")]
    return ", ".join(str(name) for name in dict.fromkeys(units) if name not in ("", "1"))


def number(value: float, digits: int = 4) -> str:
    """Significant digits, with an exponent only for the very large and the very small."""
    if math.isnan(value):
        return "-"
    rounded = float(f"{value:.{digits}g}")
    whole = 10**digits <= abs(rounded) < _LARGEST_PLAIN
    return f"{value:.0f}" if whole else f"{value:.{digits}g}"


def pvalue(value: float) -> str:
    """Two digits, and none that the tail of a test could not vouch for."""
    return f"< {_LEAST_PVALUE}" if value < _LEAST_PVALUE else number(value, 2)


def with_interval(value: float, low: float, high: float) -> str:
    """An estimate and its bounds, to the decimal place that the interval's width supports."""
    if math.isnan(value) or (math.isnan(low) and math.isnan(high)):
        return number(value)
    width = high - low
    if not 0 < width < math.inf or not _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN / 10:
        digits = 4 if width < 0.1 * abs(value) else 3
        return f"{number(value, digits)} [{number(low, digits)}, {number(high, digits)}]"
    # Two digits of the width, one of a positive lower bound, and three of the value.
    finest = min(width, 10 * low) if low > 0 else width
    for_width = 1 - math.floor(math.log10(finest))
    for_value = 2 - math.floor(math.log10(abs(value)))
    places = min(max(for_width, for_value, 0), _MOST_PLACES)
    return f"{value:.{places}f} [{low:.{places}f}, {high:.{places}f}]"


def passes_a_day(da: xr.DataArray) -> bool:
    """Whether these are seconds, and so many that people would count them in days."""
    return unit(da) == "s" and bool(da.max() >= DAY)
