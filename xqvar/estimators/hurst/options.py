"""The arguments of ``hurst``, checked, and the filters and dilations that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from xqvar.errors import InputError
from xqvar.estimators.hurst.fit import lag_matrix
from xqvar.estimators.variation import ladder, octaves
from xqvar.filters import as_dilations, as_filters, difference
from xqvar.inference.intervals import KINDS, check_choice, check_interval
from xqvar.inputs.sample import Sample
from xqvar.theory.covariance import Terms

MAX_TERMS = 128
_HIGHER_ORDER = 4
_HIGHER_RASTER_RUNGS = 4  # a smooth raster has told all it can by then


@dataclass(frozen=True)
class Options:
    """See ``da.qvar.hurst``."""

    filter: Any = None
    dilations: Sequence[int] | int | None = None
    lags: tuple[Any, Any] | None = None
    method: str = "gls"
    interval: str = "auto"
    level: float = 0.95
    nugget: float | str | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("gls", "ols"))
        check_interval(self.interval, self.level, (*KINDS, "concentration"))
        if isinstance(self.nugget, str):
            check_choice("nugget", self.nugget, ("estimate", "rounding"))
        elif self.nugget is not None and not (_is_number(self.nugget) and self.nugget >= 0):
            raise InputError(
                f"nugget={self.nugget!r} must be a variance (0 or more), 'estimate' or 'rounding'"
            )
        if self.scale is not None and not (_is_number(self.scale) and self.scale > 0):
            raise InputError(
                f"scale={self.scale!r} must be a positive number; standard fBm has 0.5"
            )
        if self.dilations is not None and self.lags is not None:
            raise InputError("dilations= and lags= both fix the lags; pass one of them")
        if self.interval == "concentration":
            filters = as_filters("diff2" if self.filter is None else self.filter)
            if self.nugget is not None or len(filters) > 1 or filters[0].order < 2:
                raise InputError(
                    "interval='concentration' holds for one filter of order 2 or more, without a "
                    "nugget; change those, or use interval='gaussian'"
                )

    @property
    def chooses_lags(self) -> bool:
        """Whether the test of the power law may cut the ladder short."""
        free = self.dilations is None and self.lags is None
        return free and self.method == "gls" and self.interval != "concentration"

    def beyond_interval(self) -> list[str]:
        """The arguments given that only an even grid can honour."""
        names = ("filter", "dilations", "lags", "nugget", "scale")
        given = [name for name in names if getattr(self, name) is not None]
        return (
            given
            + ["method"] * (self.method != "gls")
            + ["interval"] * (self.interval not in KINDS)
        )

    def families(self, sample: Sample, axis: int) -> list[Terms]:
        """The terms to fit along a direction, and those to fall back on if the data is smooth."""
        if self.nugget == "rounding" and sample.increments:
            raise InputError(
                "nugget='rounding' is for rounded values, and rounded increments add no white "
                "noise to the path; leave it out"
            )
        filters = as_filters("diff2" if self.filter is None else self.filter)
        longest = max(filters, key=lambda f: f.reach())
        needed = 2 + (self.nugget == "estimate") - (self.scale is not None)
        if self.dilations is not None:
            dilations = as_dilations(self.dilations)
        elif self.lags is not None:
            dilations = self._between_lags(sample, axis, longest.reach(), needed)
        elif self.chooses_lags:
            dilations = ladder(sample, longest)
        elif len(filters) > 1 and lag_matrix(tuple((f, 1) for f in filters)) is not None:
            dilations = (1,)
        else:
            dilations = ladder(sample, longest)[:4] if self.method == "gls" else (1, 2)
        if self.dilations is None and self.lags is None and self.nugget == "estimate":
            dilations = octaves(max(dilations[-1], 4))

        terms = tuple((f, m) for f in filters for m in dilations)
        if not needed <= len(terms) <= MAX_TERMS:
            raise InputError(
                f"this fit needs {needed} to {MAX_TERMS} dilations, not {len(terms)}; try "
                "dilations=(1, 2, 4)"
            )
        size = sample.shape[axis] + sample.increments
        least = longest.reach(dilations[-1]) + (4 if self.chooses_lags else 1)
        sample.require(least, f"hurst with {longest.name} at dilation {dilations[-1]}", axis)
        if self.filter is not None or self.interval == "concentration":
            return [terms]
        higher = difference(_HIGHER_ORDER)
        fitting = [m for m in dilations if higher.reach(m) < size]
        if self.chooses_lags and len(sample.axes) > 1:
            fitting = fitting[:_HIGHER_RASTER_RUNGS]
        return [terms, tuple((higher, m) for m in fitting)] if len(fitting) >= needed else [terms]

    def _between_lags(self, sample: Sample, axis: int, reach: int, needed: int) -> tuple[int, ...]:
        """Octaves from the lower lag to the upper, or its two ends if that gives too few."""
        try:
            low, high = map(_as_distance, self.lags or ())
        except (TypeError, ValueError):
            low = high = np.nan
        if not 0 <= low < high:
            raise InputError(f"lags={self.lags!r} must be (low, high) with 0 <= low < high")
        along = sample.axes[axis]
        step = float(along.step.mean())
        most = (sample.shape[axis] + sample.increments) // (2 * reach)
        # A lag copied from a printed result may be a little off.
        first = max(1, int(np.ceil(low / step * 0.995)))
        last = int(min(high / step * 1.005, most))
        dilations = octaves(last, first)
        if len(dilations) < needed <= last - first + 1:
            dilations = as_dilations(np.round(np.linspace(first, last, needed)))
        if len(dilations) < needed:
            raise InputError(
                f"lags={self.lags!r} holds fewer than {needed} of the lags along {along.dim!r}, "
                f"which are multiples of {step:g} {along.units} up to {most * step:g}; widen it"
            )
        return dilations


def _is_number(value: Any) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )


def _as_distance(lag: Any) -> float:
    if isinstance(lag, np.timedelta64):
        return float(lag / np.timedelta64(1, "s"))
    return lag.total_seconds() if hasattr(lag, "total_seconds") else float(lag)
