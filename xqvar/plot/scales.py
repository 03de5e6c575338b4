"""How values lie along an axis: as a measure, as labels, or by their logarithm."""

from collections.abc import Hashable
from math import ceil

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from numpy.typing import ArrayLike

from xqvar.inputs import cf
from xqvar.plot import style
from xqvar.results import wording
from xqvar.results.wording import DAY

# Characters of tick labels that fit along a panel.
_ROOM = 44
# Between these ratios of an axis's ends, ticks at 1, 2 and 5 are neither too few nor too many.
_ONE_TWO_FIVE = (3, 300)
# Outside these, plain numbers are so long that they run together.
_BRIEF = (1e-4, 1e5)


def is_measure(ds: xr.Dataset, dim: Hashable) -> bool:
    """Whether values lie between those of a dimension, as with times and unlike line numbers."""
    values = ds[dim].values
    if hasattr(values[0], "calendar") or hasattr(values[0], "to_period"):
        return True
    if not _runs_one_way(values):
        return False
    if values.dtype.kind in "mM" or (values != np.round(values)).any():
        return True
    return bool(ds[dim].attrs.get("units") or cf.role(ds[dim], dim) or dim == "time")


def _runs_one_way(values: np.ndarray) -> bool:
    if values.dtype.kind not in "fiuMm":
        return False
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def positions(ds: xr.Dataset, dim: Hashable, axis: Axis, as_labels: bool = False) -> np.ndarray:
    """Where a dimension's values lie on ``axis``, which gets its label and ticks."""
    values = ds[dim].values
    axis.set_label_text(style.label(ds[dim]))
    if as_labels or values.dtype.kind == "m" or not _runs_one_way(values):
        longest = max(len(style.tick(value)) for value in values[:: ceil(values.size / _ROOM)])
        fitting = max(_ROOM // (longest + 2), 2)
        ticks = np.arange(0, values.size, ceil(values.size / fitting))
        axis.set_ticks(ticks, [style.tick(values[k]) for k in ticks], fontsize="small")
        return np.arange(values.size)
    if values.dtype.kind == "M":
        axis.update_units(values)
        locator = AutoDateLocator()
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        # Eastings in full, and few of them.
        formatter = ScalarFormatter(useOffset=False)
        formatter.set_powerlimits((-4, 8))
        axis.set_major_formatter(formatter)
        axis.set_major_locator(MaxNLocator(4, steps=(1, 2, 5, 10)))
    return values


def log_log(ax: Axes, ds: xr.Dataset, x: Hashable, y: Hashable) -> bool:
    """Label both axes and make them logarithmic; False if there is nothing to show on them."""
    ax.set(xlabel=style.label(ds[x]), ylabel=style.label(ds[y]))
    if not ((ds[x] > 0).any() and (ds[y] > 0).any()):
        style.say_empty(ax, ds)
        return False
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        log_ticks(axis, *axis.get_view_interval())
    days_on_top(ax, ds[x])
    return True


def days_on_top(ax: Axes, lags: xr.DataArray) -> None:
    """Lags between dates are in seconds. Once they pass a day, a second axis gives them in days."""
    if not wording.passes_a_day(lags):
        return
    top = ax.secondary_xaxis("top", functions=(_days, _seconds))
    top.set_xlabel("days")
    if ax.get_xscale() == "log":
        log_ticks(top.xaxis, *(end / DAY for end in ax.get_xlim()))


def _days(seconds: ArrayLike) -> np.ndarray:
    return np.asarray(seconds) / DAY


def _seconds(days: ArrayLike) -> np.ndarray:
    return np.asarray(days) * DAY


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Plain numbers at 1, 2 and 5, where an axis spans too few decades for powers of ten."""
    if _ONE_TWO_FIVE[0] < high / low < _ONE_TWO_FIVE[1] and _BRIEF[0] < low < high < _BRIEF[1]:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
