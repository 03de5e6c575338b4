"""The best model of one slice: where to start, and how many structures."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import special

from xqvar.estimators.fit.estimates import AZIMUTH, LENGTH, NUGGET, RATIO, SMOOTHNESS, Estimate
from xqvar.estimators.fit.nested import Nested
from xqvar.estimators.fit.observed import Observed
from xqvar.estimators.fit.weighing import LEAST_SLACK, Errors, Found, LengthProfile
from xqvar.flags import Flag
from xqvar.inference import gls
from xqvar.inference.descent import QUICK
from xqvar.theory.structures import Model

_DOUBT = 0.05
"""Below this p-value another structure is tried."""
_FAULT = 0.01
"""Below this p-value the terms are given slack."""
_HOPELESS = 1e-6
"""Below this p-value, better weights would not save the model."""
_FIRST_SLACK = 0.02
_START_NUGGET = 0.2
_START_SMOOTHNESS = (0.6, 2.0)


def best_model(seen: Observed) -> Estimate:
    """The fewest structures that another would not improve on, by the test's own standard."""
    options = seen.options
    terms = len(seen.stencils)
    errors = Errors(seen.logs, np.diag(seen.rough_variance), None)
    ellipse = _first_ellipse(seen, errors)
    best, errors = _fitted(seen, options.counts[0], errors, ellipse)
    if _no_better_than_noise(seen, best, errors) and (noise := _noise(seen)).pvalue >= gls.REJECT:
        return noise

    for count in options.counts[1:]:
        if not best.pvalue < _DOUBT or options.free(count) >= terms - 1:
            break
        richer, its_errors = _fitted(seen, count, errors, best.whole)
        if not _improves(richer, best, its_errors):
            break
        best = richer
        errors = its_errors
    return _estimate(seen, best, errors)


def _fitted(
    seen: Observed, count: int, errors: Errors, ellipse: np.ndarray
) -> tuple[Found, Errors]:
    """The best model of ``count`` structures, and the errors under it."""
    nested = Nested.of(seen, seen.options, count, errors.covariance)
    held = nested.holding(ellipse, [RATIO, AZIMUTH])
    scouted = errors.fit(held, _starts(seen, held), _FIRST_SLACK, QUICK)
    loose = scouted.whole[None, nested.loose]

    errors = Errors.under(seen, nested.model(loose[0]))
    strict = errors.fit(nested, loose, LEAST_SLACK, QUICK)
    if not strict.fit.pvalue[0] < _HOPELESS:
        errors = Errors.under(seen, nested.model(strict.theta))
        strict = errors.fit(nested, strict.fit.theta, LEAST_SLACK)
    pvalue = float(strict.fit.pvalue[0])
    if not pvalue < _FAULT:
        return replace(strict, pvalue=pvalue), errors

    found = errors.fit(nested, loose, _FIRST_SLACK, QUICK)
    errors = Errors.under(seen, nested.model(found.theta))
    found = errors.fit(nested, found.fit.theta, errors.slack(found), QUICK)
    found = errors.fit(nested, found.fit.theta, errors.slack(found))
    return replace(found, pvalue=pvalue), errors


def _starts(seen: Observed, nested: Nested) -> np.ndarray:
    """[start, free]: lengths spread over the lags in every way, each rough and smooth."""
    count = nested.count
    places = np.log(np.geomspace(1.5 * seen.lags.min(), seen.extent / 2, count + 1))
    starts = []
    for lengths in combinations(places, count):
        for smoothness in _START_SMOOTHNESS:
            whole = np.full(nested.given.size, -math.log(count))
            whole[LENGTH:NUGGET:3] = lengths
            whole[SMOOTHNESS:NUGGET:3] = math.log(smoothness)
            if seen.options.model == "power":
                whole[SMOOTHNESS:NUGGET:3] += np.linspace(-1, 0, count + 1)[1:] - 0.5
            whole[NUGGET] = _START_NUGGET
            starts.append(whole[nested.loose])
    return np.unique(starts, axis=0) if nested.size else np.empty((1, 0))


def _first_ellipse(seen: Observed, errors: Errors) -> np.ndarray:
    """Parameters that end in a first guess at the anisotropy.

    Under a power law, log V = a + 2H log lag - H log(ratio) cos(2 (azimuth - smooth_azimuth)) to
    first order in the log ratio.
    """
    given = Nested.of(seen, seen.options, seen.options.counts[0], errors.covariance).given
    if not np.isnan(given[RATIO:]).any():
        return given
    straight = np.array([s.across is None and s.degree == seen.degree for s in seen.stencils])
    angle = 2 * np.arctan2(*seen.offsets.T)
    design = np.column_stack([np.ones(angle.size), np.log(seen.lags), np.cos(angle), np.sin(angle)])
    weight = straight / np.sqrt(seen.rough_variance + _FIRST_SLACK**2)
    _, slope, cosine, sine = np.linalg.lstsq(design * weight[:, None], seen.logs * weight)[0]

    guess = given.copy()
    smooth = math.atan2(-sine, -cosine) / 2
    if np.isnan(given[AZIMUTH]):
        guess[AZIMUTH] = smooth
    if np.isnan(given[RATIO]):
        size = min(2 * math.hypot(cosine, sine) / max(slope, 1), 2)
        guess[RATIO] = size * math.cos(2 * (smooth - guess[AZIMUTH]))
    return guess


def _improves(richer: Found, plainer: Found, errors: Errors) -> bool:
    """The likelihood-ratio test, with both fitted under the weights of the richer.

    A model that the data rejects needs less evidence against it.
    """
    refitted = errors.refit(plainer.nested, plainer.theta, like=richer)
    level = _DOUBT if plainer.pvalue < gls.REJECT else gls.REJECT
    return _significant(
        refitted.chi2 - richer.chi2, richer.nested.free - plainer.nested.free, level
    )


def _significant(gain: float, parameters: int, level: float = gls.REJECT) -> bool:
    return bool(gain > special.chdtri(parameters, level))


def _no_better_than_noise(seen: Observed, found: Found, errors: Errors) -> bool:
    """Whether a nugget alone does as well as a structure beside it, if the options allow that."""
    options = seen.options
    fixed = options.variance is not None or options.length is not None
    if fixed or options.structures != "auto" or options.nugget != "estimate":
        return False
    gain = _level(seen, errors).chi2[0] - found.chi2
    return not _significant(gain, found.nested.free - 1)


def _level(seen: Observed, errors: Errors) -> gls.Solution:
    """The log variance of white noise, by regression."""
    logs = (errors.logs - np.log(seen.energy))[None]
    deviations = None if errors.deviations is None else errors.deviations[None]
    design = np.ones((*logs.shape, 1))
    return gls.solve(errors.covariance[None], design, logs, np.isfinite(logs), deviations)


def _noise(seen: Observed) -> Estimate:
    """The model of no structure."""
    errors = Errors.under(seen, Model((), 1.0))
    level = _level(seen, errors)
    model = Model((), math.exp(level.step[0, 0]))
    slopes = np.array([[model.nugget], [0], [0]])
    influence = None
    if errors.deviations is not None:
        influence = slopes @ level.weights[0] @ errors.deviations.T
    covariance = slopes @ level.covariance[0] @ slopes.T
    return Estimate(model, covariance, influence, level.pvalue[0], seen.misfit(model))


def _estimate(seen: Observed, found: Found, errors: Errors) -> Estimate:
    model = found.nested.model(found.theta)
    slopes = found.nested.jacobian(found.theta)
    influence = None
    if errors.deviations is not None:
        influence = slopes @ found.fit.weights[0] @ errors.deviations.T
    covariance = slopes @ found.fit.covariance[0] @ slopes.T
    profile = LengthProfile(found, errors)
    flags = _flags(found)
    return Estimate(model, covariance, influence, found.pvalue, seen.misfit(model), profile, flags)


def _flags(found: Found) -> int:
    """What the end of the descent gives reason to doubt."""
    nested = found.nested
    flags = 0
    if math.isnan(found.pvalue):
        flags |= Flag.TOO_FEW
    if not found.fit.converged[0]:
        flags |= Flag.UNRESOLVED
    at_top = nested.whole(nested.bounds[1]) == found.whole
    if nested.options.model == "power" and (at_top & nested.loose)[SMOOTHNESS:NUGGET:3].any():
        flags |= Flag.SATURATED
    return flags
