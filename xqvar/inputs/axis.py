"""One coordinate as an even grid: its step, its gaps, its order and its repeats."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from xqvar.inputs.times import DAY, without_clock_changes

MAX_FILL = 50
"""An even grid with gaps may be this many times as long as its samples."""
_MIN_NEIGHBOURS = 0.2  # share of the samples that must be one step apart
_SLACK = 0.01  # how far a sample may lie from its place, in steps
_MONTH = 27 * DAY  # from this step on, dates follow the calendar
_CALENDAR_SLACK = 0.1  # months and their middles stray from a line by up to this share of a step
_NEAR_MEDIAN = 0.4  # a step within this share of the median is a single one
_NEAR_LEAST = 1.6  # so is one under this many times the shortest
_ROUNDING_SLACK = 0.55  # half a printed unit, and a little for the fit of the line
_OFTEN_LONG = 1.2  # the mean of steps of one and two units, if a fifth are long
_ENOUGH_PRINTED = 8  # fewer numbers than this may all be round by chance
_WHOLE = 1e-6  # how near to a whole number of units a printed value is, once parsed


@dataclass(frozen=True)
class Even:
    """``size`` places, ``start + step * place``. Sample i lies at ``places[i]`` (None: at i)."""

    start: float
    step: float
    size: int
    places: np.ndarray | None = None


@dataclass(frozen=True)
class Uneven:
    """Why the samples lie on no even grid, and what to do about it."""

    reason: str


def even_grid(positions: np.ndarray, dtype: np.dtype, name: Hashable) -> Even | Uneven:
    """The even grid on which ``positions`` lie, to within the way they were stored."""
    if positions.size < 2:
        return Even(float(positions[0]) if positions.size else 0.0, 1.0, positions.size)
    steps = positions[1:] - positions[:-1]
    least = float(steps.min())
    most = float(steps.max())
    step = float(positions[-1] - positions[0]) / steps.size
    if not np.isfinite(least + most):
        return Uneven(
            f"the coordinate {name!r} has missing values; drop those samples, or pass spacing= "
            "if the samples are evenly spaced"
        )
    if step and most - least <= 2 * _SLACK * abs(step):
        return Even(positions[0], step, positions.size)

    noise = 0.0
    if dtype.kind == "f":
        noise = float(np.finfo(dtype).eps) * max(abs(positions[0]), abs(positions[-1]))
    # Single precision can be so coarse that neighbours on an even grid coincide.
    if (least >= 0 or most <= 0) and step and _departure(positions, None)[0] <= noise:
        return Even(positions[0], step, positions.size)

    dates = dtype.kind in "mMO"
    distinct, inverse = np.unique(positions, return_inverse=True)
    found = _places(without_clock_changes(distinct) if dates else distinct, noise, dates)
    if found is None:
        gaps = np.diff(distinct)
        sizes = f"{gaps.min():g} to {gaps.max():g}" if gaps.size else "0"
        return Uneven(
            f"the coordinate {name!r} is unevenly spaced (steps of {sizes}); use smoothness() "
            "or hurst(), which allow for that, or pass spacing= to treat it as even"
        )
    places, step = found
    size = int(places[-1]) + 1
    in_place = (least > 0 or most < 0) and size == positions.size
    if most <= 0:
        return Even(distinct[-1], -step, size, None if in_place else size - 1 - places[inverse])
    return Even(distinct[0], step, size, None if in_place else places[inverse])


def _places(positions: np.ndarray, noise: float, dates: bool) -> tuple[np.ndarray, float] | None:
    """Whole places for sorted, distinct positions, and the step between places."""
    if positions.size < 2:
        return None
    unit = 0.0 if dates else _printed_unit(positions, noise)
    for counts, rounding in _candidates(np.diff(positions), unit):
        if counts.min() < 1 or (counts == 1).mean() < _MIN_NEIGHBOURS:
            continue
        if counts.sum() > MAX_FILL * positions.size:
            continue
        places = np.concatenate([[0], np.cumsum(counts.astype(np.int64))])
        off, step = _departure(positions, places)
        slack = _CALENDAR_SLACK if dates and step >= _MONTH else _SLACK
        if off <= max(slack * step, noise) + rounding:
            return places, step
    return None


def _candidates(steps: np.ndarray, unit: float) -> Iterator[tuple[np.ndarray, float]]:
    """Places between successive samples, and the misfit that rounding to ``unit`` explains."""
    # Rounding makes steps of k and k + 1 units. For k = 1 the long ones may be gaps instead.
    one_unit_more = 1.5 * unit
    short = steps < steps.min() + one_unit_more
    typical = steps[short].mean() if unit else 0.0
    both_common = unit < 1 and typical > _OFTEN_LONG * unit
    rounded = unit > 0 and (steps.min() > one_unit_more or both_common)
    rounding = _ROUNDING_SLACK * unit if rounded else 0.0
    yield np.ones(steps.size), rounding
    if rounded:
        yield np.where(short, 1, np.round(steps / typical)), rounding
    near_median = np.abs(steps / np.median(steps) - 1) < _NEAR_MEDIAN
    for single in (near_median, steps < _NEAR_LEAST * steps.min()):
        if single.any():
            yield np.round(steps / steps[single].mean()), 0.0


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
    top = top if top.size >= _ENOUGH_PRINTED else positions
    mean_step = np.ptp(positions) / (positions.size - 1)
    largest = int(np.floor(np.round(np.log10(mean_step), 9)))
    for exponent in range(largest, largest - 3, -1):
        unit = 10.0**exponent
        if np.abs(top / unit - np.round(top / unit)).max() <= _WHOLE + 2 * noise / unit:
            return unit
    return 0.0
