"""The fit of a power law that is a straight line in the logarithms, for very many slices.

One filter without noise gives log V = level + 2H log(dilation). These are the two rounds of
``fitter.fit`` for that case, where generalised least squares has a closed form: with c a contrast
that is blind to lines and S the covariance, the residual r loses S c (c'r) / (c'S c). Once that is
done for each contrast, the points lie on the fitted line.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from xqvar.filters import Filter
from xqvar.inference import gls
from xqvar.jit import kernel
from xqvar.theory.covariance import LineErrors
from xqvar.theory.covariance_lookup import Lookup, Tables, look_up
from xqvar.theory.law import EvenResponse

_ROUNDS = 2
_NODES = 2**15  # to each unit of H; the table of k(H) then errs by under 1e-9
_LOWEST = -1.0  # the H at which that table starts
_NEAR_POLE = 0.01  # nearer than this to a whole H, k(H) is computed and not looked up


@dataclass(frozen=True)
class Line:
    """Arrays are [slice]."""

    level: np.ndarray
    hurst: np.ndarray
    level_variance: np.ndarray
    covariance: np.ndarray  # of the level and H
    hurst_variance: np.ndarray
    chi2: np.ndarray
    freedom: int

    @cached_property
    def pvalue(self) -> np.ndarray:
        """Of the power law; NaN for two terms."""
        if not self.freedom:
            return np.full_like(self.chi2, np.nan)
        nothing = np.empty(0)
        freedom = np.full(self.chi2.size, self.freedom)
        return gls.Solution(nothing, nothing, nothing, self.chi2, freedom).pvalue


def slope(variations: np.ndarray, dilations: tuple[int, ...]) -> np.ndarray:
    """[slice]: H from the first two of ``variations`` [term, slice], with no allowance for bias."""
    hurst = variations[1] / variations[0]
    np.log(hurst, out=hurst)
    hurst *= 1 / (2 * np.log(dilations[1] / dilations[0]))
    return hurst


def fit_line(
    variations: np.ndarray, dilations: tuple[int, ...], errors: LineErrors, unbias: bool
) -> Line:
    """Fit ``variations`` [term, slice], all of which are used. NaN where one is not positive."""
    lags = tuple((2 * np.log(dilations)).tolist())
    logs = np.log(variations)
    out = np.empty((6, logs.shape[1]))
    tables = Tables(errors)
    _fit(logs, lags, tables.lookup, unbias, out)
    while not tables.complete():
        _fit(logs, lags, tables.lookup, unbias, out)
    level, hurst, level_variance, covariance, hurst_variance, chi2 = out
    return Line(level, hurst, level_variance, covariance, hurst_variance, chi2, len(lags) - 2)


def relative_variance(errors: LineErrors, hurst: np.ndarray) -> np.ndarray:
    """[slice]: that of the first term, as ``errors(hurst)[:, 0, 0]``."""
    out = np.empty(hurst.size)
    tables = Tables(errors)
    _first_variance(hurst, tables.lookup, out)
    while not tables.complete():
        _first_variance(hurst, tables.lookup, out)
    return out


def unit_level(filter: Filter, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``EvenResponse.unit_level`` at a step of 1, from a table of what its poles leave."""
    table = _smooth_part(filter)
    position = (hurst - _LOWEST) * _NODES
    inside = (position >= 0) & (position < len(table))
    node = np.where(inside, position, 0).astype(np.intp)
    share = position - node
    start, rise, slope_start, slope_rise = table.take(node, axis=0).T
    poles, poles_slope = _poles(filter.order, hurst)
    level = start + share * rise + poles
    derivative = slope_start + share * slope_rise + poles_slope
    if (direct := np.flatnonzero(~np.isfinite(level) | ~inside)).size:
        level[direct], derivative[direct] = _exact(filter, hurst[direct])
    return level, derivative


def _exact(filter: Filter, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return EvenResponse(((filter, 1),), np.ones(hurst.size)).unit_level(hurst)


def _poles(order: int, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of log|H - j| over the whole j below the order, and its derivative."""
    logs = np.zeros(hurst.size)
    slopes = np.zeros(hurst.size)
    for whole in range(1, order):
        distance = hurst - whole
        logs += np.log(np.abs(distance))
        slopes += 1 / distance
    return logs, slopes


@lru_cache(8)
def _smooth_part(filter: Filter) -> np.ndarray:
    """[node, 4]: the level and its rise to the next node, then the same of its derivative."""
    hurst = _LOWEST + np.arange(int((filter.order - _LOWEST) * _NODES)) / _NODES
    with np.errstate(all="ignore"):
        parts = np.subtract(_exact(filter, hurst), _poles(filter.order, hurst))
    parts[:, (hurst > 0.5) & (np.abs(hurst - np.round(hurst)) < _NEAR_POLE)] = np.nan
    rises = np.diff(parts)
    return np.column_stack([parts[0, :-1], rises[0], parts[1, :-1], rises[1]])


@kernel
def _fit(
    logs: np.ndarray, lags: tuple[float, ...], lookup: Lookup, unbias: bool, out: np.ndarray
) -> None:
    """``lags`` are 2 log(dilation). As a tuple they fix the number of terms, and loops unroll."""
    n = len(lags)
    spread = np.empty((n, n))
    points = np.empty(n)
    pull = np.empty(n)
    per_lag = 1 / (lags[1] - lags[0])
    third = min(n, 3) - 1
    for s in range(logs.shape[1]):
        out[1, s] = (logs[third, s] - logs[0, s]) / (lags[third] - lags[0])
    # Round by round, so that the processor works on several slices at once.
    for _ in range(_ROUNDS if unbias or n > 2 else 1):
        for s in range(logs.shape[1]):
            if not (abs(out[1, s]) < np.inf and look_up(lookup, s, out[1, s], n, spread)):
                out[1, s] = np.nan
                continue
            for a in range(n):
                relative = min(spread[a, a], gls.ONE_SQUARE) if unbias else 0.0
                points[a] = logs[a, s] + relative * (1 / 2 + relative / 12)  # see gls.log_bias
            chi2 = 0.0
            for k in range(2, n):
                # The contrast is point k less the line through the first two.
                beyond = (lags[k] - lags[0]) * per_lag
                for a in range(n):
                    pull[a] = spread[a, k] + (beyond - 1) * spread[a, 0] - beyond * spread[a, 1]
                weight = 1 / (pull[k] + (beyond - 1) * pull[0] - beyond * pull[1])
                misfit = points[k] + (beyond - 1) * points[0] - beyond * points[1]
                chi2 += misfit * misfit * weight
                for a in range(n):
                    points[a] -= pull[a] * misfit * weight
                    for b in range(n):
                        spread[a, b] -= pull[a] * pull[b] * weight
            hurst = (points[1] - points[0]) * per_lag

            variance = (spread[0, 0] - 2 * spread[0, 1] + spread[1, 1]) * per_lag**2
            with_first = (spread[0, 1] - spread[0, 0]) * per_lag
            out[0, s] = points[0] - hurst * lags[0]
            out[1, s] = hurst
            out[2, s] = spread[0, 0] - 2 * lags[0] * with_first + lags[0] ** 2 * variance
            out[3, s] = with_first - lags[0] * variance
            out[4, s] = variance
            out[5, s] = chi2


@kernel
def _first_variance(hurst: np.ndarray, lookup: Lookup, out: np.ndarray) -> None:
    spread = np.empty((1, 1))
    for s in range(hurst.size):
        found = abs(hurst[s]) < np.inf and look_up(lookup, s, hurst[s], 1, spread)
        out[s] = spread[0, 0] if found else np.nan
