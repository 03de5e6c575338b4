"""Dates and durations as seconds."""

import numpy as np
import pandas as pd
import xarray as xr

HOUR = 3600.0
DAY = 24 * HOUR
_SECOND = np.timedelta64(1, "s")
_TICKS = {"[s]": 1, "[ms]": 10**3, "[us]": 10**6, "[ns]": 10**9}  # in a second
_NOT_A_TIME = -(2**63)
_SHIFTS = (HOUR, HOUR / 2)  # by which clocks change
_SEASON = 20 * DAY  # clocks do not change again sooner
_LEAST_STEP = 3 * HOUR  # below this, a shift of an hour may as well be a gap


def stored(coord: xr.Variable) -> np.ndarray:
    """A coordinate's values, with pandas' zoned times and periods as plain dates in UTC."""
    dtype = coord.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(coord.to_index()).tz_convert(None).to_numpy()
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(coord.to_index()).to_timestamp().to_numpy()
    return coord.values


def is_time(values: np.ndarray) -> bool:
    """Whether these are dates or durations, of numpy, cftime or the standard library."""
    if values.dtype.kind == "O" and values.size:
        return hasattr(values.flat[0], "timetuple") or hasattr(values.flat[0], "total_seconds")
    return values.dtype.kind in "mM"


def as_numbers(values: np.ndarray) -> np.ndarray | None:
    """Positions in float64, times as seconds from the first; None for labels."""
    if not is_time(values):
        return values.astype(float, copy=False) if values.dtype.kind in "iuf" else None
    if values.dtype.kind == "O":
        origin = values.flat[0]
        return np.reshape([(v - origin).total_seconds() for v in values.flat], values.shape)
    per_second = _TICKS.get(values.dtype.str[3:])
    if per_second and values.size and values.dtype.isnative:
        ticks = values.view(np.int64)
        earliest = int(ticks.min())
        if earliest > _NOT_A_TIME and int(ticks.max()) - earliest < -_NOT_A_TIME:
            return (ticks - ticks.flat[0]) / per_second
    known = values[~np.isnat(values)]
    if not known.size:
        return np.full(values.shape, np.nan)
    # Whole seconds apart from their fractions: nanoseconds overflow over three centuries.
    whole = values.astype(f"{values.dtype.kind}8[s]")
    origin = known[:1].astype(whole.dtype)
    fraction = (values - whole) / _SECOND - (known[:1] - origin) / _SECOND
    return (whole - origin) / _SECOND + fraction


def without_clock_changes(seconds: np.ndarray) -> np.ndarray:
    """Sorted times on their local clock, if they are regular but for its changes.

    The zone is not needed, so this serves times that were converted to UTC as well.
    """
    if seconds.size < 3:
        return seconds
    period = min(float(np.median(np.diff(seconds))), DAY)
    if period < _LEAST_STEP or period % HOUR:
        return seconds
    offset = (seconds - seconds[0] + period / 2) % period - period / 2
    changes = np.flatnonzero(np.diff(offset))
    one_shift = np.ptp(offset) in _SHIFTS and np.unique(offset).size == 2
    seasonal = (np.diff(seconds[changes]) >= _SEASON).all()
    return seconds - offset if one_shift and seasonal else seconds
