"""From a fitted model and the covariance of its parameters to the fields of the result.

Every geometry states its errors in the same parameters: the logarithms of each structure's
variance, length and smoothness, then the nugget, the logarithm of the ratio, and the azimuth in
degrees. A parameter that was not estimated has no variance.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr
from scipy import special

from xqvar import results
from xqvar.estimators.fit.options import SMOOTHNESS_RANGE, Options
from xqvar.estimators.models import STRUCTURE, model_fields
from xqvar.flags import Flag
from xqvar.inference.gls import REJECT
from xqvar.inference.intervals import Confidence, Uncertainty, with_interval
from xqvar.theory.structures import Model

VARIANCE, LENGTH, SMOOTHNESS = range(3)
"""The places of a structure's parameters, among its own three."""
NUGGET, RATIO, AZIMUTH = range(-3, 0)
"""The places of the last three parameters."""
LONGEST = 4.0
"""Lengths are sought up to this many extents. Data cannot tell longer ones from that."""
_VAGUE = math.log(10)
"""A length that is not known within a factor of ten is not resolved."""
_NAMES = ("variance", "length", "smoothness")
_WORTH_A_PROFILE = 0.35
"""With a smaller margin of the log length, not even 1 / length^2 is near zero."""
_MOST_LEAN = 0.75
"""Keeps the upper end of a wide interval finite; whether it is open is decided apart."""
_RIGHT_ANGLE = 90.0
"""An axis cannot be further than this from the true one."""


class Profile(Protocol):
    """The likelihood-ratio test of a structure's length, where the covariance says too little."""

    def allows(self, structure: int, length: float) -> bool:
        """Whether the data accepts this length."""

    def least(self, structure: int) -> tuple[float, float]:
        """The lower bounds of the variance and of the length."""


@dataclass(frozen=True)
class Estimate:
    """A fitted model. Its structures may be in any order, which the parameters follow."""

    model: Model
    covariance: np.ndarray  # [parameter, parameter]
    influence: np.ndarray | None = None  # [parameter, tile]: each tile's share of the error
    pvalue: float = math.nan
    misfit: float = math.nan
    profile: Profile | None = None
    flags: int = 0


def fit_fields(options: Options, value_units: str, distance_units: str) -> list[results.Field]:
    """What a fit gives in every geometry, with room for the most structures that it may choose."""
    return [
        *model_fields(options.counts[-1], options.has_ellipse, value_units, distance_units),
        results.Field("pvalue", "p-value of the model"),
        results.Field("misfit", "root mean square log ratio of measured to fitted variations"),
        *results.quality_fields(),
    ]


def write_fit(record: np.ndarray, estimate: Estimate, extent: float, level: float) -> None:
    """Fill one record of `fit_fields`, all but ``count``. ``extent`` is the data's longest side."""
    model = estimate.model
    error = Confidence(level=level).uncertainty(estimate.covariance.diagonal(), estimate.influence)
    resolved = bool(model.structures)
    by_length = np.argsort([structure.length for structure in model.structures], kind="stable")
    for rank, index in enumerate(by_length.tolist()):
        columns, bounded = _structure(estimate, index, error[3 * index : 3 * index + 3], extent)
        resolved &= bounded
        for name, value in columns.items():
            record[name][rank] = value

    columns = with_interval("nugget", np.array(model.nugget), error[NUGGET])
    columns["nugget_low"] = np.maximum(columns["nugget_low"], 0)
    if model.structures and "ratio" in (record.dtype.names or ()):
        columns |= _ellipse(model, error, level)
    for name, value in columns.items():
        record[name] = value
    record["pvalue"] = estimate.pvalue
    record["misfit"] = estimate.misfit
    record["flags"] |= estimate.flags
    if not resolved:
        record["flags"] |= Flag.UNRESOLVED
    if estimate.pvalue < REJECT:
        record["flags"] |= Flag.MISFIT


def _structure(
    estimate: Estimate, index: int, error: Uncertainty, extent: float
) -> tuple[results.Columns, bool]:
    """One structure's estimates and intervals, and whether its length is resolved."""
    structure = estimate.model.structures[index]
    margin = error.margin
    columns: results.Columns = {}
    for place, name in enumerate(_NAMES):
        columns |= with_interval(name, np.array(getattr(structure, name)), error[place], log=True)
    if not margin[SMOOTHNESS]:
        columns["smoothness_se"] = np.array(0.0)
    elif columns["smoothness_high"] >= SMOOTHNESS_RANGE[1]:
        columns["smoothness_high"] = np.array(np.inf)
    if not margin[LENGTH]:
        return columns, True

    loose = [place for place in (VARIANCE, LENGTH) if margin[place]]
    for place in loose:
        columns |= _leaning(_NAMES[place], columns[_NAMES[place]], margin[place])
    profile = estimate.profile
    unbounded = bool(columns["length_high"] > extent)
    if profile and not unbounded and margin[LENGTH] > _WORTH_A_PROFILE:
        unbounded = profile.allows(index, extent)
    if not unbounded:
        return columns, bool(margin[LENGTH] < _VAGUE)

    least = profile.least(index) if profile else None
    for place in loose:
        value = columns[_NAMES[place]]
        low = value / (1 + margin[place]) if least is None else least[place]
        columns[f"{_NAMES[place]}_low"] = np.minimum(low, value)
        columns[f"{_NAMES[place]}_high"] = np.array(np.inf)
    return columns, False


def _leaning(name: str, value: np.ndarray, margin: float) -> results.Columns:
    """An interval that is symmetric in ``1 / sqrt(value)``, from the margin of the logarithm.

    A longer length fits into the extent fewer times, so it and its variance are less certain than
    the estimate's own error says. In simulations, logarithmic intervals missed on that side only.
    """
    half = min(margin / 2, _MOST_LEAN)
    low, high = value * np.array([1 + half, 1 - half]) ** (-margin / half)
    return {f"{name}_low": low, f"{name}_high": high}


def _ellipse(model: Model, error: Uncertainty, level: float) -> results.Columns:
    """The ratio and the azimuth. An ellipse that may be a circle has no azimuth to speak of.

    A circle is one point in a plane of two parameters, so its test has two degrees of freedom.
    """
    columns = with_interval("ratio", np.array(model.ratio), error[RATIO], log=True)
    turn = error[AZIMUTH]
    margin = np.minimum(turn.margin, _RIGHT_ANGLE)
    if margin and error[RATIO].margin:
        widening = math.sqrt(special.chdtri(2, 1 - level) / special.chdtri(1, 1 - level))
        if math.log(model.ratio) <= widening * error[RATIO].margin:
            columns["ratio_low"] = np.array(1.0)
            margin = np.array(_RIGHT_ANGLE)
    turn = Uncertainty(np.minimum(turn.se, _RIGHT_ANGLE), margin)
    return columns | with_interval("smooth_azimuth", np.array(model.smooth_azimuth % 180), turn)


def trimmed(ds: xr.Dataset) -> xr.Dataset:
    """A result without the structures that no slice has. A lazy one keeps them all."""
    ds = ds.assign_coords({STRUCTURE: np.arange(ds.sizes[STRUCTURE])})
    if ds["variance"].chunks is not None or ds.attrs.get("structures") != "auto":
        return ds
    used = int(ds["variance"].count(STRUCTURE).values.max(initial=1))
    return ds.isel({STRUCTURE: slice(used)})
