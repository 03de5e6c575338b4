"""Arguments that several calls share, checked."""

from datetime import timedelta
from numbers import Real

import numpy as np

from xqvar.errors import InputError, check_choice
from xqvar.filters import as_dilations
from xqvar.inference.ladder import octaves
from xqvar.inputs.sample import Sample

Distance = float | timedelta | np.timedelta64
Lags = tuple[Distance, Distance]

_PRINTED = 0.005  # a lag copied from a printed result may be off by this share


def is_number(value: object) -> bool:
    """Whether this is a finite real number, and no bool."""
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def check_nugget(nugget: float | str | None) -> None:
    """Refuse anything but None, a variance, "estimate" and "rounding"."""
    if isinstance(nugget, str):
        check_choice("nugget", nugget, ("estimate", "rounding"))
    elif nugget is not None and not (is_number(nugget) and nugget >= 0):
        raise InputError(
            f"nugget={nugget!r} must be a variance (0 or more), 'estimate' or 'rounding'"
        )


def check_support(support: str) -> None:
    """Refuse anything but "point" and "cell"."""
    check_choice("support", support, ("point", "cell"))


def dilations_between(
    lags: Lags, sample: Sample, axis: int, span: int, needed: int
) -> tuple[int, ...]:
    """Octaves from the lower lag to the upper, or even steps if that gives fewer than ``needed``.

    A filter of ``span`` steps is to cover at most half the samples.
    """
    try:
        low, high = map(_as_distance, lags)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low < high:
        raise InputError(f"lags={lags!r} must be (low, high) with 0 <= low < high")
    along = sample.axes[axis]
    step = float(along.step.mean())
    most = (sample.shape[axis] + sample.increments) // (2 * span)
    first = max(1, int(np.ceil(low / step * (1 - _PRINTED))))
    last = int(min(high / step * (1 + _PRINTED), most))
    dilations = octaves(last, first)
    if len(dilations) < needed <= last - first + 1:
        dilations = as_dilations(np.round(np.linspace(first, last, needed)))
    if len(dilations) < needed:
        raise InputError(
            f"lags={lags!r} holds fewer than {needed} of the lags along {along.dim!r}, "
            f"which are multiples of {step:g} {along.units} up to {most * step:g}; widen it"
        )
    return dilations


def _as_distance(lag: Distance) -> float:
    if isinstance(lag, np.timedelta64):
        return float(lag / np.timedelta64(1, "s"))
    return lag.total_seconds() if isinstance(lag, timedelta) else float(lag)
