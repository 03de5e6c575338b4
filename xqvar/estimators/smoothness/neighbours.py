"""The smoothness of scattered points, and of any uneven samples that carry noise.

A power law that may bend is fitted by the likelihood of the residuals given neighbours. These are
the stencils of Loh's Remark 6, with the weights that the law itself makes best.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xqvar import results
from xqvar.estimators.fit.scattered_spikes import without_spikes
from xqvar.estimators.likelihood import SEARCH, Likelihood
from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.noise import is_white
from xqvar.inference.diagnostics.rounding import is_coarse
from xqvar.inference.gls import REJECT
from xqvar.inference.intervals import Confidence, with_interval
from xqvar.inference.order import LINE_HEADROOM
from xqvar.inference.scoring import CLASSES, Domain, Maximum, compare
from xqvar.inputs.scatter import is_scattered
from xqvar.results import Columns, Field
from xqvar.theory.bent import LENGTH, BentLaw
from xqvar.theory.law import HURST, LEVEL, NUGGET
from xqvar.theory.structures import MAX_SMOOTHNESS

LEAST_RESIDUALS = 10
"""Fewer tell nothing of four parameters."""
_HIGHEST = 4.0  # unless the user sets a bound; as on a grid
_ROUGHEST = 0.02  # below it a law is white noise
_LAG = 4  # spacings: near the middle of the lags, where the level depends least on H
_LONGEST = 16  # extents; a longer bend is a straight law
# Where noise and the bend leave few lags between them, the likelihood is flat towards high H, and
# its maximum is too high by a little over its variance. This cost of a unit of H takes that back.
_PENALTY = 1.25
_MATERIAL = 0.05  # a change in H that deserves a flag
_EVIDENT = -float(special.ndtri(REJECT))  # standard errors
_BENDS_WITHIN = 2  # a length under the extent over this shows in the coarsest residuals
_NUDGE = 1e-5


@dataclass(frozen=True)
class Neighbours:
    """Estimates each slice. It travels to the workers."""

    nugget: float | str | None
    resistant: bool
    bound: float
    confidence: Confidence
    spherical: bool
    epsilon: float
    fields: tuple[Field, ...]
    flags: int  # of every slice
    only_scattered: bool = False  # other points get blank records

    def __call__(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The records of ``values`` [slice, replicate, point]."""
        records = results.blank(len(values), self.fields)
        if self.only_scattered and not is_scattered(positions):
            return records
        for index, one in enumerate(values):
            # Trial steps may overflow; they are then not taken.
            with np.errstate(all="ignore"):
                columns = self._columns(Likelihood.of(positions, one, 2, self.spherical))
            for name in set(columns).intersection(field.name for field in self.fields):
                column = np.asarray(columns[name])
                records[name][index : index + 1].flat[: column.size] = column
        records["flags"] |= self.flags
        return records

    def _columns(self, likelihood: Likelihood) -> Columns:
        if self.resistant:
            likelihood = without_spikes(likelihood, self.epsilon)
        count, variance = likelihood.scatter(self.epsilon)
        if count < LEAST_RESIDUALS or not variance:
            cause = Flag.TOO_FEW if count < LEAST_RESIDUALS else Flag.CONSTANT
            return {"count": np.array(count), "flags": when(True, cause)}
        rounding = likelihood.rounding(self.epsilon)
        known = rounding if self.nugget == "rounding" else self.nugget or 0.0
        law = BentLaw(likelihood.order, _LAG * likelihood.spacing, variance)
        maximum = self._maximum(likelihood, law, None if isinstance(known, str) else known)
        if maximum is None:
            return {"count": np.array(count), "flags": when(True, Flag.UNRESOLVED)}
        fit = _Fit(law, maximum, self.confidence)
        room = next(field for field in self.fields if field.name == "lag").dims["dilation"]
        columns = fit.estimates() | fit.table(room)
        if self.nugget != "estimate":
            columns["nugget"] = np.array(known)
        flags = fit.flags(columns, self._highest, likelihood.extent)
        flags |= when(maximum.at.is_spiky and not self.resistant, Flag.SPIKES)
        flags |= when(likelihood.cliff, Flag.MISFIT)
        if self.nugget is None:
            flags |= fit.noise_flags(rounding)
        return columns | {"flags": flags}

    @property
    def _highest(self) -> float:
        return min(self.bound, MAX_SMOOTHNESS) if math.isfinite(self.bound) else _HIGHEST

    def _maximum(
        self, likelihood: Likelihood, law: BentLaw, nugget: float | None
    ) -> Maximum | None:
        """From the likeliest of a few laws, and first on part of the blocks."""
        noise = (0, np.inf) if nugget is None else (nugget / law.variance,) * 2
        lengths = np.log([likelihood.spacing, _LONGEST * likelihood.extent])
        low, high = np.array([(-np.inf, np.inf), (_ROUGHEST, self._highest), noise, lengths]).T
        domain = Domain(low, high, np.array([3, 0.5, np.inf, 1]), _PENALTY * np.eye(4)[HURST])

        search = likelihood.coarse(SEARCH)
        shares = (0.0,) if nugget == 0 else (1e-3, 0.3)
        length = math.log(likelihood.extent)
        starts = [np.array([0, hurst, share, length]) for hurst in (0.5, 1.4) for share in shares]
        start = search.likeliest(law, starts, logs=[LEVEL], linear=[NUGGET])[0]
        found = search.maximise(law, start, domain)
        if found is None or search is likelihood:
            return found
        return likelihood.maximise(law, found.theta, domain)


@dataclass(frozen=True)
class _Fit:
    """What is reported of a maximum."""

    law: BentLaw
    maximum: Maximum
    confidence: Confidence

    def estimates(self) -> Columns:
        """H, the scale and the nugget."""
        columns = self._estimate("smoothness", lambda theta: theta[HURST])
        columns |= self._estimate("scale", self.law.log_scale, log=True)
        # C has a pole at each whole H, so an interval for H that holds one leaves C unbounded.
        if np.floor(columns["smoothness_high"]) >= max(np.ceil(columns["smoothness_low"]), 1):
            columns["scale_high"] = np.array(np.inf)
        columns |= self._estimate("nugget", lambda theta: theta[NUGGET] * self.law.variance)
        columns["nugget_low"] = np.maximum(columns["nugget_low"], 0)
        columns["order"] = np.array(self.law.order)
        return columns | {"count": np.array(self.maximum.at.count)}

    def table(self, room: int) -> Columns:
        """Up to ``room`` classes of residuals, each shown as even differences at its lag."""
        classes = compare(self.maximum, room)
        # Second differences would hide a smoothness above 2, as they grow no faster than that.
        order = max(math.floor(self.maximum.theta[HURST] + LINE_HEADROOM) + 1, 2)

        def log_variation(theta: np.ndarray) -> np.ndarray:
            return np.log(self.law.variation(theta, classes.lag, order))

        def log_amplitude(theta: np.ndarray) -> np.ndarray:
            return np.log(self.law.variation(theta, classes.lag[:1])[0] / 6) / 2

        columns = self._estimate("variation_fit", log_variation, log=True)
        columns |= self._estimate("amplitude", log_amplitude, log=True)
        return columns | {
            "lag": classes.lag,
            "lag_min": classes.lag[0],
            "lag_max": np.clip(np.exp(self.maximum.theta[LENGTH]), *classes.lag[[0, -1]]),
            "variation": classes.ratio * columns["variation_fit"],
            "variation_count": classes.count,
            "pvalue": np.array(compare(self.maximum, CLASSES).pvalue),
        }

    def flags(self, columns: Columns, highest: float, extent: float) -> np.ndarray:
        """LAGS_CUT says that the law evidently bends within the extent."""
        maximum = self.maximum
        hurst = columns["smoothness"]
        longest = maximum.theta[LENGTH] + _EVIDENT * np.sqrt(maximum.covariance[LENGTH, LENGTH])
        drowned = self._signal_to_noise() < _EVIDENT
        return (
            when(is_white(hurst, columns["smoothness_se"]) or drowned, Flag.NOISE)
            | when(columns["pvalue"] < REJECT, Flag.MISFIT)
            | when(longest < math.log(extent / _BENDS_WITHIN), Flag.LAGS_CUT)
            | when(hurst >= highest, Flag.SATURATED)
            | when(not maximum.converged or drowned, Flag.UNRESOLVED)
        )

    def noise_flags(self, rounding: float) -> np.ndarray:
        """For a law without a nugget: would a step of scoring find one, and raise H by much?"""
        at = self.maximum.at
        freed = replace(self.maximum, free=np.ones_like(self.maximum.free)).covariance
        step = freed[:, NUGGET] * at.scores[:, NUGGET].sum()
        evident = step[NUGGET] > _EVIDENT * np.sqrt(freed[NUGGET, NUGGET] * at.tails)
        noisy = when(evident and step[HURST] > _MATERIAL, Flag.NOISE)
        return noisy | when(is_coarse(rounding * np.median(at.noise)), Flag.ROUNDING)

    def _signal_to_noise(self) -> float:
        """By how many standard errors the residuals' variances differ from any white noise's."""
        at = self.maximum.at
        logs = np.log(at.noise)
        return float(np.sqrt(at.replicates @ (logs - logs.mean()) ** 2 / 2))

    def _estimate(
        self, name: str, function: Callable[[np.ndarray], np.ndarray | float], log: bool = False
    ) -> Columns:
        """A function of the parameters, or its logarithm, with errors by the delta method."""
        maximum = self.maximum
        value = np.asarray(function(maximum.theta))
        moved = [function(maximum.theta + shift) for shift in _NUDGE * np.eye(maximum.theta.size)]
        slopes = np.moveaxis(np.array(moved) - value, 0, -1) / _NUDGE
        variance = np.einsum("...p,pq,...q->...", slopes, maximum.covariance, slopes)
        tiled = self.confidence.interval == "robust" or maximum.is_large
        error = self.confidence.uncertainty(variance, slopes @ maximum.influence if tiled else None)
        return with_interval(name, np.exp(value) if log else value, error, log)
