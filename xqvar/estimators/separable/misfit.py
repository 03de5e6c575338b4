"""The test of the separable model: do further lags have the semivariances that it predicts?"""

import numpy as np
from scipy import special

from xqvar.estimators.separable.moments import Solution
from xqvar.estimators.separable.report import Errors
from xqvar.flags import Flag, when
from xqvar.inference.intervals import Confidence
from xqvar.results import Columns
from xqvar.theory.separable import semivariance

_REJECT = 1e-4  # so that a map of thousands of windows of the right model stays clear of flags
_MATERIAL = 0.1  # a range that is off by a smaller share is no reason for a flag
_LEAST_DEPARTURE = 0.015  # nor is such a share of a semivariance, which matters near the sill
_PLANE = 0.95  # of the growth as lag^2, which only a slope keeps up for long
_UNEVEN = 1.25  # the spread of 50 tiles passes this many standard errors once in a hundred times
# A nugget that was fitted to a residual leaves it next to no error, but for terms of second order.
_SECOND_ORDER = 0.02


def test(solution: Solution, errors: Errors, directions: int) -> list[Columns]:
    """``pvalue`` and MISFIT for each direction. Without a lag to spare the p-value is NaN.

    Each residual is normal. The p-value is Šidák's for the largest of a direction's. The flag takes
    more: the test must reject every range within ``_MATERIAL`` of the estimate as well.
    """
    moments = solution.moments
    untested = {
        "pvalue": np.full_like(solution.variance, np.nan),
        "flags": when(False, Flag.MISFIT),
    }
    if len(moments.further) <= (solution.of_nugget is not None):
        return [untested] * directions
    rows, axes, _ = np.transpose(moments.further)
    residual, gradient, slope = solution.residuals()
    residual[moments.few[rows]] = np.nan
    floor = 0.0
    if solution.of_nugget is not None:
        floor = _SECOND_ORDER * np.array([errors.variance(each) for each in gradient])
        gradient = gradient + slope[:, None] * solution.of_nugget * (solution.nugget > 0)
    se = np.sqrt(np.array([errors.variance(each) for each in gradient]) + floor)
    excess = np.abs(residual) - _tolerance(solution)

    found = []
    for axis in range(directions):
        own = np.flatnonzero(axes == axis)
        if not own.size:
            found.append(untested)
            continue
        widened = se[own] * _widening(se[own[0]], errors.influence(gradient[own[0]]))
        material = _sidak(np.maximum(excess[own], 0) / widened) < _REJECT
        # Under a plane there is no field left to test, and UNRESOLVED says so.
        statistic, _, lag = moments.further[own[-1]]
        plane = moments.value[statistic] > _PLANE * lag**2 * moments.value[1 + axis]
        material &= ~(plane & solution.capped)
        pvalue = _sidak(np.abs(residual[own]) / widened)
        found.append({"pvalue": pvalue, "flags": when(material, Flag.MISFIT)})
    return found


def _tolerance(solution: Solution) -> np.ndarray:
    """[lag, slice]: the residual if the range beyond lag 1 were off by ``_MATERIAL``.

    The correlation at lag m is that at lag 1 times exp(-rate (m^2H - 1)), and the rate goes as
    range^-2H. Noise leaves the rate between two lags as it is, so this measures its harm exactly.
    """
    hurst = solution.moments.hurst
    shifts = []
    for _, axis, lag in solution.moments.further:
        share = semivariance(solution.decay[axis], lag, hurst)
        beyond = -np.log1p(-solution.decay[axis]) * (lag ** (2 * hurst) - 1)
        shift = (1 - share) * beyond * 2 * hurst * _MATERIAL
        shifts.append(shift / (share + solution.nugget / solution.variance))
    return np.fmax(shifts, _LEAST_DEPARTURE)


def _widening(se: np.ndarray, influence: np.ndarray | None) -> np.ndarray:
    """[slice]: the tiles' spread over the model's, where it is clearly larger.

    It is that of the finest residual: coarser ones do not cancel within a tile.
    """
    ratio = Confidence("robust").uncertainty(se**2, influence).se / se
    return np.where(ratio > _UNEVEN, ratio, 1)


def _sidak(score: np.ndarray) -> np.ndarray:
    """[slice]: 1 - (1 - p)^k, for the least two-sided p of k normal scores [k, slice]."""
    least = special.erfc(np.fmax.reduce(score, axis=0) / np.sqrt(2))
    return np.abs(np.expm1(np.count_nonzero(~np.isnan(score), axis=0) * np.log1p(-least)))
