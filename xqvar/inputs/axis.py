"""One coordinate as an even grid: its step, its gaps, its order and its repeats."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xqvar.errors import UnevenError

MAX_FILL = 50
"""An even grid with gaps may be this many times as long as its samples."""
_MIN_NEIGHBOURS = 0.2  # share of the samples that must be one step apart
_SLACK = 0.01  # of a step
_MONTH = 27 * 86400.0


@dataclass(frozen=True)
class Even:
    """``size`` places, ``start + step * place``. Sample i lies at ``places[i]`` (None: at i)."""

    start: float
    step: float
    size: int
    places: np.ndarray | None = None


def stored(coord: xr.Variable) -> np.ndarray:
    """A coordinate's values, with pandas' zoned times and periods as plain dates in UTC."""
    if isinstance(coord.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(coord.to_index()).tz_convert(None).to_numpy()
    if isinstance(coord.dtype, pd.PeriodDtype):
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
        return values.astype(float) if values.dtype.kind in "iuf" else None
    if values.dtype.kind == "O":
        origin = values.flat[0]
        return np.reshape([(v - origin).total_seconds() for v in values.flat], values.shape)
    known = values[~np.isnat(values)]
    if not known.size:
        return np.full(values.shape, np.nan)
    # Whole seconds apart from their fractions: nanoseconds overflow over three centuries.
    whole = values.astype(f"{values.dtype.kind}8[s]")
    origin = known[:1].astype(whole.dtype)
    second = np.timedelta64(1, "s")
    fraction = (values - whole) / second
    return (whole - origin) / second + (fraction - ((known[:1] - origin) / second))


def even_grid(positions: np.ndarray, dtype: np.dtype, name: Hashable) -> Even:
    """The even grid on which ``positions`` lie, to within the way they were stored."""
    if positions.size < 2:
        return Even(float(positions[0]) if positions.size else 0.0, 1.0, positions.size)
    steps = np.diff(positions)
    least, most = steps.min(), steps.max()
    step = (positions[-1] - positions[0]) / steps.size
    if not np.isfinite(least + most):
        raise UnevenError(
            f"the coordinate {name!r} has missing values; drop those samples, or pass spacing= "
            "if the samples are evenly spaced"
        )
    if step and most - least <= 2 * _SLACK * abs(step):
        return Even(positions[0], step, positions.size)

    noise = 0.0
    if dtype.kind == "f":
        noise = float(np.finfo(dtype).eps) * max(abs(positions[0]), abs(positions[-1]))
    monotonic = least > 0 or most < 0
    # Single precision can be so coarse that neighbours on an even grid coincide.
    if (least >= 0 or most <= 0) and step and _departure(positions, None)[0] <= noise:
        return Even(positions[0], step, positions.size)
    distinct, inverse = np.unique(positions, return_inverse=True)
    found = _places(distinct, noise, dtype.kind in "mMO")
    if found is None:
        gaps = np.diff(distinct)
        sizes = f"{gaps.min():g} to {gaps.max():g}" if gaps.size else "0"
        raise UnevenError(
            f"the coordinate {name!r} is unevenly spaced (steps of {sizes}); use smoothness() "
            "or hurst(), which allow for that, or pass spacing= to treat it as even"
        )
    places, step = found
    size = int(places[-1]) + 1
    if most <= 0:
        places, start, step = size - 1 - places[inverse], distinct[-1], -step
    else:
        places, start = places[inverse], distinct[0]
    return Even(start, step, size, None if monotonic and size == positions.size else places)


def _places(positions: np.ndarray, noise: float, dates: bool) -> tuple[np.ndarray, float] | None:
    """Whole places for sorted, distinct positions, and the step between places."""
    if positions.size < 2:
        return None
    steps = np.diff(positions)
    unit = 0.0 if dates else _printed_unit(positions, noise)

    def candidates() -> Iterator[tuple[np.ndarray, bool]]:
        """Places between successive samples, and whether rounding may explain a misfit."""
        # Steps of one and two units are rounding if both are common, and gaps otherwise.
        short = steps < steps.min() + 1.5 * unit
        typical = steps[short].mean() if unit else 0.0
        rounded = unit > 0 and (steps.min() > 1.5 * unit or (unit < 1 and typical > 1.2 * unit))
        yield np.ones(steps.size), rounded
        if rounded:
            yield np.where(short, 1, np.round(steps / typical)), True
        for near in (np.abs(steps / np.median(steps) - 1) < 0.4, steps < 1.6 * steps.min()):
            if near.any():
                yield np.round(steps / steps[near].mean()), False

    for counts, rounded in candidates():
        if counts.min() < 1 or (counts == 1).mean() < _MIN_NEIGHBOURS:
            continue
        if counts.sum() > MAX_FILL * positions.size:
            continue
        places = np.concatenate([[0], np.cumsum(counts.astype(np.int64))])
        off, step = _departure(positions, places)
        calendar = 0.1 * step if dates and step >= _MONTH else 0.0
        if off <= max(_SLACK * step, calendar, noise) + 0.55 * unit * rounded:
            return places, step
    return None


def _departure(positions: np.ndarray, places: np.ndarray | None) -> tuple[float, float]:
    """How far the positions stray from the best straight line, and that line's slope."""
    x = np.arange(positions.size, dtype=float) if places is None else places.astype(float)
    x -= x.mean()
    y = positions - positions.mean()
    slope = float(x @ y / (x @ x))
    return float(np.ptp(y - slope * x)) / 2, slope


def _printed_unit(positions: np.ndarray, noise: float) -> float:
    """The last decimal place to which the largest positions were written; 0 if to none."""
    size = np.abs(positions)
    top = positions[size >= 10 ** np.floor(np.log10(size.max()))]
    top = top if top.size >= 8 else positions
    largest = int(np.floor(np.log10(np.ptp(positions) / (positions.size - 1)) + 1e-9))
    for exponent in range(largest, largest - 3, -1):
        unit = 10.0**exponent
        if np.abs(top / unit - np.round(top / unit)).max() <= 1e-6 + 2 * noise / unit:
            return unit
    return 0.0
