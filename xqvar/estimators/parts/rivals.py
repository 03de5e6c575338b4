"""An estimator by name, once for each order of filter that all the parts might share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

from xqvar.errors import InputError
from xqvar.estimators.anisotropy import Anisotropy
from xqvar.estimators.base import Estimator
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.estimators.hurst.options import Options
from xqvar.estimators.scale import Scale
from xqvar.estimators.separable import Separable
from xqvar.inference.intervals import Confidence
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample
from xqvar.theory.covariance import Terms

Keywords = Mapping[str, Any]
"""An estimator's own arguments, as the user gave them."""

_ARGUMENTS: dict[str, Callable[..., object]] = {
    "hurst": Options,
    "scale": Scale,
    "separable": Separable,
    "anisotropy": Anisotropy,
}
NAMES = tuple(_ARGUMENTS)
VARIES = 0
"""Stands for the order where each window takes its own."""


@dataclass(frozen=True)
class Rivals:
    """Estimators with the same fields, by the order of their filter, the usual one first."""

    by_order: dict[int | None, Estimator]  # None if the estimator has no one filter
    attrs: dict[str, object]
    dilations: tuple[int, ...] = (1, 2)  # at which the data's smoothness is judged

    @property
    def usual(self) -> Estimator:
        """The one for data that is not too smooth."""
        return next(iter(self.by_order.values()))

    def shared(self) -> "Rivals":
        """Without the one that lets the order vary."""
        return replace(self, by_order={k: v for k, v in self.by_order.items() if k != VARIES})


def check_arguments(
    call: str, name: str, keywords: Keywords, sample: Sample, spacing: Spacing
) -> None:
    """Refuse an argument that the estimator does not take."""
    if sample.increments and name in ("separable", "anisotropy"):
        raise InputError(f"{name} needs the path itself; pass da.cumsum(dim) instead")
    units = {axis.units for axis in sample.axes} - {""}
    if name == "anisotropy" and spacing is None and len(units) > 1:
        raise InputError(
            f"{sample.reduced.directions} are in different units, so there is no angle between "
            "them; pass spacing= with both steps in one unit, or use estimator='hurst'"
        )
    taken = {*signature(_ARGUMENTS[name]).parameters, "interval", "level"}
    if unknown := keywords.keys() - (taken - {"sample", "confidence"}):
        raise TypeError(f"{call}(estimator={name!r}) takes no {min(unknown)}=; see da.qvar.{name}")


def pose(name: str, part: Sample, keywords: Keywords) -> Rivals:
    """The estimators that the global call would build for one ``part``."""
    if name == "hurst":
        return _hurst(part, keywords)
    if name == "anisotropy":
        return _anisotropy(part, keywords)
    only = (Scale if name == "scale" else Separable)(part, **keywords)
    return Rivals({None: only}, only.attrs)


def with_fixed_lags(sample: Sample, keywords: Keywords, rungs: int) -> Keywords:
    """The arguments of ``hurst``, with its ladder's first ``rungs`` if it would choose lags."""
    options = Options(**keywords)
    if not options.chooses_lags:
        return keywords
    ladder = sorted({dilation for _, dilation in options.terms(sample, 0)})
    return {**keywords, "dilations": ladder[:rungs]}


class _FirstOrder(Options):
    """Keeps to the filter that ``hurst`` tries first."""

    def higher_terms(self, sample: Sample, axis: int, terms: Terms) -> Terms:
        return ()


class _HigherOrder(_FirstOrder):
    """Starts with the filter that ``hurst`` falls back on."""

    def terms(self, sample: Sample, axis: int) -> Terms:
        return Options.higher_terms(self, sample, axis, super().terms(sample, axis))


def _hurst(part: Sample, keywords: Keywords) -> Rivals:
    free = Hurst(part, Options(**keywords), window=True)
    orders = [min(f.order for f, _ in family[0].terms) for family in free.families]
    if len(orders) == 1:
        return Rivals({orders[0]: free}, free.attrs)
    by_order: dict[int | None, Estimator] = {
        orders[0]: Hurst(part, _FirstOrder(**keywords), window=True)
    }
    if len(free.families[1]) == free.directions:
        by_order[orders[1]] = Hurst(part, _HigherOrder(**keywords), window=True)
        if part.data.ndim == 1:
            by_order[VARIES] = free
    finest = tuple(dilation for _, dilation in free.families[0][0].terms[:2])
    return Rivals(by_order, free.attrs, finest if len(finest) == 2 else (1, 2))


def _anisotropy(part: Sample, keywords: Keywords) -> Rivals:
    own: dict[str, Any] = {"filter": None, "lag": None} | dict(keywords)
    own["confidence"] = Confidence(own.pop("interval"), own.pop("level", 0.95))
    free = Anisotropy(part, **own)
    by_order: dict[int | None, Estimator] = {}
    for filter in free.filters:
        own["filter"] = filter
        by_order[filter.order] = Anisotropy(part, **own)
    finest = int(free.fan.dilations[:, 0].min())
    return Rivals(by_order, free.attrs, (finest, 2 * finest))
