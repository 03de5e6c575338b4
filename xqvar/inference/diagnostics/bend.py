"""Finest lags that leave the power law of the coarser ones: noise, or smoothing.

``theory.bend`` is fitted to several runs of the ladder's rungs. The longest run that it explains
gives the H that holds beyond the finest lags.
"""

from dataclasses import dataclass

import numpy as np

from xqvar.flags import Flag, when
from xqvar.inference import fitter, gls
from xqvar.inference.diagnostics.evidence import MATERIAL, Evidence
from xqvar.inference.intervals import wider_error
from xqvar.inference.ladder import octaves
from xqvar.inference.table import Variations
from xqvar.results import Columns
from xqvar.theory.bend import HURST, Bend, expected

_EVIDENT = 3.0  # standard errors of noise over a run, where the whole ladder shows none
_MODEL_ERROR = 0.01  # of a variation: no sensor or resampling follows the form more closely
_WIDEST = 3  # rungs that smoothing may spoil; a wider one is a regime of its own
_LAW_HOLDS = 0.02  # the least p-value; the next run is tried below it
_SLACKENS = 0.7  # of its fall over the finer rungs; under smoothing that halves with each octave
_LEAST_SLOPE = 0.1  # a ladder that flattens to less has reached a range, not a law
_SUDDEN = 0.5  # a fall of H in one octave, as after cubic resampling
_CLEAN = 0.01  # the bias of H that is left at the lags named as clean
_ROOM = 16  # clean lags start this far below the longest where they can, or H would be too vague


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """NOISE, or SMOOTHED with the lags that are free of it."""
    found = {name: np.full(len(raised), np.nan) for name in ("clean_lag_min", "clean_lag_max")}
    found["flags"] = np.zeros_like(raised)
    survey = evidence.survey
    if survey is None or (score := survey.score) is None:
        return found
    unexplained = evidence.suspect & (raised & int(Flag.NOISE) == 0)
    hurst = evidence.hurst
    material = evidence.material()

    # Coarse lags that bend the other way can hide noise from the score, but not from three rungs.
    convex = score.noisy | (evidence.rejected & (np.diff(score.logs[:, :3], 2)[:, 0] > 0))
    if (some := np.flatnonzero(unexplained & convex & (raised & int(Flag.ROUNDING) == 0))).size:
        run = _from_finest(survey.table.take(some), score.logs[some], hurst[some])
        significant = score.noisy[some] | (run.z > _EVIDENT)
        noise = significant & (run.hurst - hurst[some] > material[some])
        found["flags"][some] = when(noise, Flag.NOISE)

    some = np.flatnonzero(unexplained & score.smoothed & (found["flags"] == 0))
    if some.size:
        some = some[_slackens(survey.table.take(some), score.logs[some])]
    if some.size:
        table = survey.table.take(some)
        run = _to_coarsest(table, score.logs[some])
        moved = hurst[some] - run.hurst > material[some]
        found["flags"][some] = when(moved & _is_law(table, score.logs[some], run), Flag.SMOOTHED)
        clean = _clean_dilations(table, run, max(survey.longest, table.dilations[-1]))
        step = table.lag[:, 0] / table.dilations[0]
        found["clean_lag_min"][some], found["clean_lag_max"][some] = step * clean
    return found


@dataclass(frozen=True)
class _Run:
    """The longest run of rungs that the form explains; H is NaN where it explains none."""

    hurst: np.ndarray  # [slice]
    z: np.ndarray  # [slice]: 2H - b over its standard error; above 0 for noise
    theta: np.ndarray  # [slice, 3]
    first: np.ndarray  # [slice]: its finest dilation

    def slopes(self, dilations: np.ndarray) -> np.ndarray:
        """[slice, dilation]: the fitted H over the two octaves from each; inf before the run."""
        lags = np.log(dilations / self.first[:, None])
        low, high = (expected(self.theta, lags + up)[0] for up in (0, np.log(4)))
        return np.where(lags >= 0, (high - low) / np.log(16), np.inf)


def _from_finest(table: Variations, logs: np.ndarray, hurst: np.ndarray) -> _Run:
    """Three rungs always fit. That will do for noise, as little else bends a ladder upwards."""
    rung = np.arange(len(table.terms))
    runs = [rung < top for top in range(rung.size, 2, -1)]
    return _longest(table, logs, hurst, np.array(runs), gls.REJECT)


def _to_coarsest(table: Variations, logs: np.ndarray) -> _Run:
    """The form is least true at the finest rungs, so the first is left out if it can be."""
    rung = np.arange(len(table.terms))
    latest = min(_WIDEST, rung.size - 4 if rung.size > 5 else rung.size - 3)
    runs = [rung >= first for first in range(min(latest, 1), latest + 1)]
    return _longest(table, logs, _beyond(table, logs), np.array(runs), _LAW_HOLDS)


def _beyond(table: Variations, logs: np.ndarray) -> np.ndarray:
    """[slice]: a rough H past the finest lags, from the third rung to the fifth at best."""
    high = min(4, len(table.terms) - 1)
    octave = np.log(table.dilations[high] / table.dilations[high - 2])
    return np.nan_to_num((logs[:, high] - logs[:, high - 2]) / (2 * octave))


def _early_fall(table: Variations, logs: np.ndarray) -> np.ndarray:
    """[slice]: the steepest fall of H in an octave, over the finer half of four rungs or more."""
    lags = np.log(table.dilations)
    slopes = np.diff(logs) / np.diff(lags) / 2
    falls = -np.diff(slopes) / np.diff(lags[1:]) * np.log(2)
    return falls[:, : (lags.size - 2) // 2].max(axis=1)


def _slackens(table: Variations, logs: np.ndarray) -> np.ndarray:
    """[slice]: whether H stops falling. On terrain it falls steadily, at a range ever faster.

    Its fall in an octave over the coarser rungs, by a parabola, is compared with the early one.
    """
    lags = np.log(table.dilations)
    if lags.size < 4:
        return np.zeros(len(logs), bool)
    early = _early_fall(table, logs)
    design = np.column_stack([np.ones_like(lags), lags, -(lags**2) / np.log(2)])
    covariance = table.errors(_beyond(table, logs))
    unbiased = logs + gls.log_bias(covariance)
    # A long ladder has a second try, as the fall behind a slow sensor lasts for four octaves.
    middle = (lags.size - 2) // 2
    lates = []
    for first in range(middle, max(middle, lags.size - 4) + 1):
        use = table.usable & (np.arange(lags.size) >= first)
        fit = gls.solve(covariance, design[None], unbiased, use)
        error = wider_error(fit.weights[:, 2], covariance, table.deviations)
        bound = np.minimum(_SLACKENS * early, early - error / 2)
        lates.append((fit.step[:, 2], bound))
    slackens = np.any([late < bound for late, bound in lates], axis=0)
    return slackens & (lates[0][0] < early) & (early > MATERIAL)


def _is_law(table: Variations, logs: np.ndarray, run: _Run) -> np.ndarray:
    """[slice]: whether the ladder ends in a power law, and has not gone flat at a range.

    A range extrapolates to an H below 0. So may a sudden fall, which a range never makes.
    """
    last = run.slopes(np.maximum(table.dilations[-1] / 4, run.first[:, None]))[:, 0]
    return (last > _LEAST_SLOPE) & ((run.hurst > 0) | (_early_fall(table, logs) > _SUDDEN))


def _clean_dilations(table: Variations, run: _Run, longest: int) -> np.ndarray:
    """[2, slice]: from the first dilation that gives the run's H, to three octaves or more up.

    Failing that, the coarsest start that the data has room for is the best there is. The run's
    first two octaves, and all but a ladder's last three, may have flattered the form.
    """
    finest = int(table.dilations[0])
    starts = np.array(octaves(max(longest // _ROOM, min(longest // 4, 8), finest), finest))
    bias = run.slopes(starts) - run.hurst[:, None]
    clean = (bias < _CLEAN) & (
        starts >= np.maximum(4 * run.first[:, None], table.dilations[-1] / 4)
    )
    first = np.where(clean.any(axis=1), starts[clean.argmax(axis=1)], starts[-1])
    top = octaves(longest, finest)[-1]
    return np.array([first, np.minimum(np.maximum(8 * first, table.dilations[-1]), top)])


def _longest(
    table: Variations, logs: np.ndarray, hurst: np.ndarray, runs: np.ndarray, least_pvalue: float
) -> _Run:
    """Of ``runs`` [run, term], longest first, with the errors of a power law of this ``hurst``."""
    slices, terms = logs.shape
    # All runs of all slices go through the fitter as one batch.
    each = np.repeat(np.arange(slices), len(runs))
    use = (table.usable[:, None] & runs).reshape(-1, terms)
    lags = np.log(table.dilations)
    within = np.maximum(lags - lags[use.argmax(axis=1), None], 0)
    model = Bend(within, table.errors(hurst)[each] + _MODEL_ERROR**2 * np.eye(terms))
    deviations = None if table.deviations is None else table.deviations[each]
    fit = fitter.fit(model, logs[each], use, deviations)

    explained = (fit.converged & ~(fit.pvalue < least_pvalue)).reshape(slices, -1)
    chosen = np.arange(slices) * len(runs) + explained.argmax(axis=1)
    fit = fit.take(chosen)
    slope = np.exp(fit.theta[:, 1])
    gradient = np.column_stack([np.zeros(slices), -slope, np.full(slices, 2.0)])
    shares = None if table.deviations is None else table.deviations @ fit.weights.mT
    error = wider_error(gradient, fit.covariance, shares)
    return _Run(
        hurst=np.where(explained.any(axis=1), fit.theta[:, HURST], np.nan),
        z=(2 * fit.theta[:, HURST] - slope) / error,
        theta=fit.theta,
        first=table.dilations[fit.use.argmax(axis=1)],
    )
