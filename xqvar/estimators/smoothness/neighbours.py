"""The smoothness of scattered points, and of any uneven samples that carry noise.

A power law is fitted by the likelihood of the residuals given neighbours, and so is the same law
with a bend. The bend gives the estimate where the data shows one. The errors always allow for it,
since one too slight to be seen can still move H by a standard error.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xqvar import results
from xqvar.estimators.likelihood import SEARCH, Likelihood
from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.noise import is_white
from xqvar.inference.diagnostics.rounding import is_coarse
from xqvar.inference.gls import REJECT
from xqvar.inference.intervals import Confidence, Uncertainty, with_interval
from xqvar.inference.order import LINE_HEADROOM
from xqvar.inference.scoring import CLASSES, Domain, Maximum, compare
from xqvar.results import Columns, Field
from xqvar.theory.bent import LENGTH, BentLaw
from xqvar.theory.law import HURST, LEVEL, NUGGET

LEAST_RESIDUALS = 10
"""Fewer tell nothing of four parameters."""
_MAX_ORDER = 4  # as on a grid; in a plane, cubics take up 10 of a block's points
_ROUGHEST = 0.02  # below it a law is white noise
_LAG = 4  # spacings: near the middle of the lags, where the level depends least on H
_LONGEST = 16  # extents; a longer bend is a straight law
_BEND = 2.7  # twice the gain in log-likelihood from which it is taken: a one-sided test at 5%
# Where noise and the bend leave few lags between them, the likelihood is flat towards high H, and
# its maximum is too high by about its variance. This cost of a unit of H takes that back.
_PENALTY = 1.0
_MATERIAL = 0.05  # a change in H that deserves a flag
_NUDGE = 1e-5


@dataclass(frozen=True)
class _Fit:
    """The straight or the bent law, whichever gives the estimate, and the source of its errors."""

    law: BentLaw
    best: Maximum
    widest: Maximum
    gain: float  # of the bend: twice that in log-likelihood
    highest: float  # bound on H


@dataclass(frozen=True)
class Neighbours:
    """Estimates each slice. It travels to the workers."""

    nugget: float | str | None
    bound: float
    confidence: Confidence
    spherical: bool
    epsilon: float
    fields: tuple[Field, ...]
    flags: int  # of every slice

    def __call__(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The records of ``values`` [slice, replicate, point]."""
        records = results.blank(len(values), self.fields)
        for index, one in enumerate(values):
            # Trial steps may overflow; they are then not taken.
            with np.errstate(all="ignore"):
                columns = self._columns(Likelihood.of(positions, one, 2, self.spherical))
            for name in set(columns).intersection(field.name for field in self.fields):
                column = np.asarray(columns[name])
                records[name][index, *map(slice, column.shape)] = column
        records["flags"] |= self.flags
        return records

    def _columns(self, likelihood: Likelihood) -> Columns:
        count, variance = likelihood.scatter(self.epsilon)
        if count < LEAST_RESIDUALS or not variance:
            cause = Flag.TOO_FEW if count < LEAST_RESIDUALS else Flag.CONSTANT
            return {"count": np.array(count), "flags": when(True, cause)}
        rounding = likelihood.rounding(self.epsilon)
        known = rounding if self.nugget == "rounding" else self.nugget or 0.0
        fit = self._fit(likelihood, variance, None if isinstance(known, str) else known)
        if fit is None:
            return {"count": np.array(count), "flags": when(True, Flag.UNRESOLVED)}
        columns = self._estimates(fit) | self._table(fit)
        return columns | {"flags": self._flags(fit, columns, rounding)}

    def _fit(self, likelihood: Likelihood, variance: float, nugget: float | None) -> _Fit | None:
        """A straight law needs an order above its H, so that is raised as far as need be."""
        top = min(max(math.ceil(min(self.bound, _MAX_ORDER) + LINE_HEADROOM), 2), _MAX_ORDER)
        noise = (0, np.inf) if nugget is None else (nugget / variance,) * 2
        lag = _LAG * likelihood.spacing
        lengths = np.log([1 / _LAG, _LONGEST * likelihood.extent / lag])

        def domain(size: int, highest: float) -> Domain:
            rows = [(-np.inf, np.inf, 3), (_ROUGHEST, highest, 0.5), (*noise, np.inf), (*lengths, 1)]
            penalty = _PENALTY * (size > LENGTH) * np.eye(size)[HURST]
            low, high, longest = np.array(rows[:size], float).T
            return Domain(low, high, longest, penalty)

        straight = None
        for order in range(2, top + 1):
            law = BentLaw(order, lag, variance)
            raised = replace(likelihood, order=order)
            limits = domain(LENGTH, min(self.bound, order - _ROUGHEST))
            start = _start(raised, law, limits) if straight is None else straight.theta
            found = _maximum(raised, law, start, limits)
            if found is None or found.at.count < LEAST_RESIDUALS:
                break
            straight = found
            fit = _Fit(law, found, found, 0.0, float(limits.high[HURST]))
            if found.theta[HURST] < order - LINE_HEADROOM:
                break
        if straight is None:
            return None

        highest = min(self.bound, _MAX_ORDER)
        start = np.append(straight.theta, math.log(likelihood.extent / lag))
        raised = replace(likelihood, order=fit.law.order)
        bent = _maximum(raised, fit.law, start, domain(LENGTH + 1, highest))
        if bent is None:
            return fit
        gain = 2 * (bent.at.log_likelihood - straight.at.log_likelihood)
        if gain > _BEND:
            return _Fit(fit.law, bent, bent, gain, highest)
        return replace(fit, widest=bent)

    def _estimate(
        self, fit: _Fit, name: str, function: Callable[[np.ndarray], np.ndarray], log: bool
    ) -> Columns:
        """A function of the parameters, or its logarithm, with errors by the delta method."""
        errors = []
        for at in (fit.best, fit.widest):
            moved = [function(at.theta + shift) for shift in _NUDGE * np.eye(at.theta.size)]
            slopes = np.moveaxis(np.array(moved) - function(at.theta), 0, -1) / _NUDGE
            tiled = self.confidence.interval == "robust" or at.is_large
            variance = np.einsum("...p,pq,...q->...", slopes, at.covariance, slopes)
            influence = slopes @ at.influence if tiled else None
            errors.append(self.confidence.uncertainty(variance, influence))
        error = Uncertainty(*np.fmax(*[(each.se, each.margin) for each in errors]))
        value = np.asarray(function(fit.best.theta))
        return with_interval(name, np.exp(value) if log else value, error, log)

    def _estimates(self, fit: _Fit) -> Columns:
        law = fit.law
        columns = self._estimate(fit, "smoothness", lambda theta: theta[HURST], False)
        columns |= self._estimate(fit, "scale", lambda t: np.array(law.log_scale(t)), True)
        # C has a pole at each whole H, so an interval for H that holds one leaves C unbounded.
        if np.floor(columns["smoothness_high"]) >= max(np.ceil(columns["smoothness_low"]), 1):
            columns["scale_high"] = np.array(np.inf)
        columns |= self._estimate(fit, "nugget", lambda t: t[NUGGET] * law.variance, False)
        columns["nugget_low"] = np.maximum(columns["nugget_low"], 0)
        if not isinstance(self.nugget, str):
            columns["nugget"] = np.array(self.nugget or 0.0)
        return columns | {"order": np.array(law.order), "count": np.array(fit.best.at.count)}

    def _table(self, fit: _Fit) -> Columns:
        """Each class's mean square is shown as the variation of even differences at its lag."""
        law = fit.law
        room = next(field for field in self.fields if field.name == "lag").dims["dilation"]
        classes = compare(fit.best, room)

        def log_variation(theta: np.ndarray) -> np.ndarray:
            return np.log(law.variation(theta, classes.lag))

        def log_amplitude(theta: np.ndarray) -> np.ndarray:
            return (log_variation(theta)[0] - math.log(math.comb(2 * law.order, law.order))) / 2

        columns = self._estimate(fit, "variation_fit", log_variation, True)
        columns |= self._estimate(fit, "amplitude", log_amplitude, True)
        bend = law.lag * np.exp(fit.best.theta[LENGTH:]).min(initial=np.inf)
        return columns | {
            "lag": classes.lag,
            "lag_min": classes.lag[0],
            "lag_max": np.clip(bend, classes.lag[0], classes.lag[-1]),
            "variation": classes.ratio * columns["variation_fit"],
            "variation_count": classes.count,
            "pvalue": np.array(compare(fit.best, CLASSES).pvalue),
        }

    def _flags(self, fit: _Fit, columns: Columns, rounding: float) -> np.ndarray:
        hurst = columns["smoothness"]
        flags = (
            when(is_white(hurst, columns["smoothness_se"]), Flag.NOISE)
            | when(columns["pvalue"] < REJECT, Flag.MISFIT)
            | when(fit.gain > special.chdtri(1, REJECT), Flag.LAGS_CUT)
            | when(hurst >= min(self.bound, fit.highest - LINE_HEADROOM * (fit.highest < self.bound)), Flag.SATURATED)
            | when(not fit.best.converged or _is_drowned(fit.best, fit.law), Flag.UNRESOLVED)
        )
        if self.nugget is None:
            flags |= when(_wants_noise(fit.widest), Flag.NOISE)
            flags |= when(is_coarse(rounding * np.median(fit.best.at.noise)), Flag.ROUNDING)
        return flags


def _start(likelihood: Likelihood, law: BentLaw, domain: Domain) -> np.ndarray:
    """The likeliest of a few laws, each scaled to the data."""
    search = likelihood.coarse(SEARCH)
    free = domain.low[NUGGET] < domain.high[NUGGET]
    starts = [np.array([0, h, n]) for h in (0.5, 1.3) for n in (1e-3, 0.3)[: 1 + free]]
    return search.likeliest(law, starts, logs=[LEVEL], linear=[NUGGET])[0]


def _maximum(
    likelihood: Likelihood, law: BentLaw, start: np.ndarray, domain: Domain
) -> Maximum | None:
    found = likelihood.coarse(SEARCH).maximise(law, start, domain)
    if found is None or likelihood.blocks <= SEARCH:
        return found
    return likelihood.maximise(law, found.theta, domain)


def _is_drowned(maximum: Maximum, law: BentLaw) -> bool:
    """Whether the signal adds less to the residuals' variance than chance would, by three errors."""
    at = maximum.at
    signal = 1 - maximum.theta[NUGGET] * law.variance * at.noise
    return bool(at.replicates @ (signal / np.maximum(1 - signal, 1e-6)) ** 2 / 2 < 9)


def _wants_noise(maximum: Maximum) -> bool:
    """Whether one step of scoring, with the nugget set free, finds some and raises H by much."""
    freed = replace(maximum, free=np.ones_like(maximum.free))
    step = freed.covariance[:, NUGGET] * maximum.at.scores[:, NUGGET].sum()
    evident = step[NUGGET] > -special.ndtri(REJECT) * np.sqrt(freed.covariance[NUGGET, NUGGET])
    return bool(evident and step[HURST] > _MATERIAL)
