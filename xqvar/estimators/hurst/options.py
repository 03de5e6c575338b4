"""The arguments of ``hurst``, checked, and the filters and dilations that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from xqvar.errors import InputError, check_choice
from xqvar.estimators.arguments import (
    Lags,
    check_nugget,
    check_support,
    dilations_between,
    is_number,
)
from xqvar.estimators.grid_table import default_dilations
from xqvar.estimators.hurst.istas_lang import lag_matrix
from xqvar.filters import Filter, FilterLike, as_dilations, as_filters, difference
from xqvar.inference.intervals import KINDS, Confidence
from xqvar.inference.ladder import LEAST_COUNT, SURVEY, octaves
from xqvar.inputs.sample import Sample
from xqvar.theory.covariance import Terms

MAX_TERMS = 128
"""The covariance of the terms is tabulated, at a cost that grows with their square."""
_HIGHER_ORDER = 4  # diff3 would soon give way again
_HIGHER_RASTER_RUNGS = 4  # a smooth raster has told all it can by then
_CONCENTRATION_RUNGS = 4  # the bound widens with each further one


@dataclass(frozen=True)
class Options:
    """See ``da.qvar.hurst``."""

    filter: FilterLike | Sequence[FilterLike] | None = None
    dilations: Sequence[int] | int | None = None
    lags: Lags | None = None
    method: str = "gls"
    interval: str = "auto"
    level: float = 0.95
    nugget: float | str | None = None
    scale: float | None = None
    resistant: bool = False
    support: str = "point"

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("gls", "ols"))
        check_choice("interval", self.interval, (*KINDS, "concentration"))
        Confidence(level=self.level)
        check_nugget(self.nugget)
        check_support(self.support)
        if self.scale is not None and not (is_number(self.scale) and self.scale > 0):
            raise InputError(
                f"scale={self.scale!r} must be a positive number; standard fBm has 0.5"
            )
        if self.dilations is not None and self.lags is not None:
            raise InputError("dilations= and lags= both fix the lags; pass one of them")
        if self.interval == "concentration" and (
            self.nugget is not None or len(self.filters) > 1 or self.filters[0].order < 2
        ):
            raise InputError(
                "interval='concentration' holds for one filter of order 2 or more, without a "
                "nugget; change those, or use interval='gaussian'"
            )
        for name, given in (("resistant", self.resistant), ("support", self.support != "point")):
            if given and self.interval == "concentration":
                raise InputError(
                    f"interval='concentration' is for plain sums of point values; leave {name}= "
                    "out, or use interval='gaussian'"
                )

    @cached_property
    def confidence(self) -> Confidence:
        """The concentration interval is for H alone; the others are then Gaussian."""
        return Confidence(self.interval if self.interval in KINDS else "gaussian", self.level)

    @cached_property
    def filters(self) -> tuple[Filter, ...]:
        """Those given, or the second difference."""
        return as_filters("diff2" if self.filter is None else self.filter)

    @property
    def chooses_lags(self) -> bool:
        """Whether the test of the power law may cut the ladder short."""
        free = self.dilations is None and self.lags is None
        return free and self.method == "gls" and self.interval != "concentration"

    @property
    def parameters(self) -> int:
        """How many are fitted, and so how many terms it takes."""
        return 2 + (self.nugget == "estimate") - (self.scale is not None)

    def for_grids_only(self) -> list[str]:
        """The arguments given that only an even grid can honour."""
        given = {
            "filter": self.filter is not None,
            "dilations": self.dilations is not None,
            "lags": self.lags is not None,
            "scale": self.scale is not None,
            "support": self.support != "point",
            "method": self.method != "gls",
            "interval": self.interval not in KINDS,
        }
        return [name for name, is_given in given.items() if is_given]

    def terms(self, sample: Sample, axis: int) -> Terms:
        """The terms to fit along a direction."""
        if self.nugget == "rounding" and sample.increments:
            raise InputError(
                "nugget='rounding' is for rounded values, and rounded increments add no white "
                "noise to the path; leave it out"
            )
        longest = max(self.filters, key=Filter.reach)
        dilations = self._dilations(sample, axis, longest)
        count = len(self.filters) * len(dilations)
        if not self.parameters <= count <= MAX_TERMS:
            raise InputError(
                f"this fit needs {self.parameters} to {MAX_TERMS} dilations, not {count}; try "
                "dilations=(1, 2, 4)"
            )
        least = longest.reach(dilations[-1]) + (LEAST_COUNT if self.chooses_lags else 1)
        sample.require(least, f"hurst with {longest.name} at dilation {dilations[-1]}", axis)
        return tuple((f, m) for f in self.filters for m in dilations)

    def higher_terms(self, sample: Sample, axis: int, terms: Terms) -> Terms:
        """Those to fall back on if the data is too smooth for ``terms``; perhaps none."""
        if self.filter is not None or self.interval == "concentration":
            return ()
        higher = difference(_HIGHER_ORDER)
        size = sample.shape[axis] + sample.increments
        dilations = [m for _, m in terms if higher.reach(m) < size]
        if self.chooses_lags and len(sample.axes) > 1:
            dilations = dilations[:_HIGHER_RASTER_RUNGS]
        return tuple((higher, m) for m in dilations) if len(dilations) >= self.parameters else ()

    def survey_terms(self, sample: Sample, terms: Terms) -> Terms:
        """``terms`` with coarser rungs for the diagnosis, if there are any to add."""
        # At coarse lags a cliff no longer stands out, so resistant sums would show it as a bend.
        if not self.chooses_lags or len(self.filters) > 1 or self.resistant:
            return ()
        filter = self.filters[0]
        longer = default_dilations(sample, filter, SURVEY)
        return tuple((filter, m) for m in longer) if len(longer) > len(terms) else ()

    def _dilations(self, sample: Sample, axis: int, longest: Filter) -> tuple[int, ...]:
        if self.dilations is not None:
            return as_dilations(self.dilations)
        if self.lags is not None:
            return dilations_between(self.lags, sample, axis, longest.reach(), self.parameters)
        if self.chooses_lags:
            dilations = default_dilations(sample, longest)
            if self.nugget == "estimate" or self.support == "cell":
                # The finest rungs then say less of H, so coarser ones are worth their cost.
                dilations = max(dilations, default_dilations(sample, longest, SURVEY), key=len)
        elif len(self.filters) > 1 and lag_matrix(tuple((f, 1) for f in self.filters)) is not None:
            dilations = (1,)
        elif self.method == "gls":
            dilations = default_dilations(sample, longest)[:_CONCENTRATION_RUNGS]
        else:
            dilations = (1, 2)
        return octaves(max(dilations[-1], 4)) if self.nugget == "estimate" else dilations
