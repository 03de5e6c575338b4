"""A likelihood made of independent residuals: its maximum, its errors and its test.

Where values lie on no grid, each residual has a variance of its own, so they do not add up to a
table of variations for ``fitter``. The step is the same regression, on single squares.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

_ITERATIONS = 60
_SETTLED = 1e-3  # of the log-likelihood: the maximum is then within 0.05 standard errors
_RETRIES = 8  # of a step that loses, each time with more damping
_LONGEST_STEP = 1.5  # in the log variance of a typical residual; no quadratic holds farther
_LEAST_DAMPING = 1e-9  # of the information's diagonal, for parameters that repeat each other
LEAST_CLASS = 12
"""Residuals in a class of the test; the mean square of fewer says little."""
_SPENT = 0.05  # a contrast between classes has no freedom left if the fit took all but this


@dataclass(frozen=True)
class Evaluation:
    """The residuals under one model, and the derivatives of their log-likelihood."""

    lag: np.ndarray  # [residual]: the distance to its nearest neighbour
    replicates: np.ndarray  # [residual]
    variance: np.ndarray  # [residual]
    squares: np.ndarray  # [residual]: over the variance, summed over the replicates
    noise: np.ndarray  # [residual]: the share of the variance that a nugget of 1 would make up
    slopes: np.ndarray  # [residual, parameter]: derivatives of the log variance
    scores: np.ndarray  # [tile, parameter]
    information: np.ndarray  # [parameter, parameter]

    @property
    def count(self) -> int:
        """The number of squares."""
        return int(self.replicates.sum())

    @property
    def log_likelihood(self) -> float:
        """Up to a constant."""
        return -float(self.replicates @ np.log(self.variance) + self.squares.sum()) / 2

    @property
    def excess(self) -> float:
        """The mean square over its expectation: the factor that the model's variances lack."""
        return float(self.squares.sum()) / self.count

    @property
    def profile(self) -> float:
        """The log-likelihood once the model has that factor."""
        logs = self.replicates @ np.log(self.variance * self.excess)
        return -float(logs + self.count) / 2


@dataclass(frozen=True)
class Maximum:
    """The parameters of greatest likelihood."""

    theta: np.ndarray
    at: Evaluation
    converged: bool

    @property
    def covariance(self) -> np.ndarray:
        """The inverse of Fisher's information; huge for what the data does not tell."""
        return _inverse(self.at.information, _LEAST_DAMPING)

    @property
    def influence(self) -> np.ndarray:
        """[parameter, tile]: each tile's share of the error."""
        scores = self.at.scores
        return self.covariance @ (scores - scores.mean(axis=0)).T


def maximise(
    evaluate: Callable[[np.ndarray], Evaluation | None],
    start: np.ndarray,
    bounds: np.ndarray,
    longest: np.ndarray,
) -> Maximum | None:
    """Fisher's scoring, damped as by Levenberg and Marquardt; None if the start is no model.

    ``bounds`` is [low or high, parameter], and no parameter moves by more than ``longest`` at once.
    """
    theta = np.clip(start, *bounds)
    here = evaluate(theta)
    if here is None:
        return None
    damping = _LEAST_DAMPING
    for _ in range(_ITERATIONS):
        score = here.scores.sum(axis=0)
        if score @ _step(here, theta, bounds, _LEAST_DAMPING) < 2 * _SETTLED:
            return Maximum(theta, here, True)
        for _ in range(_RETRIES):
            step = _step(here, theta, bounds, damping)
            while _is_too_long(here, step, longest):
                damping *= 3
                step = _step(here, theta, bounds, damping)
            there = evaluate(np.clip(theta + step, *bounds))
            if there is not None and there.log_likelihood > here.log_likelihood:
                break
            damping = _halving(here, theta, bounds, damping)
        else:
            return Maximum(theta, here, bool(score @ step < 1))
        assert there is not None
        gain = there.log_likelihood - here.log_likelihood
        # Where the information is under the true curvature, full steps swing to and fro.
        swings = gain < (score @ step) / 4
        damping = _halving(here, theta, bounds, damping) if swings else damping / 10
        damping = max(damping, _LEAST_DAMPING)
        theta = np.clip(theta + step, *bounds)
        here = there
        if score @ step < 2 * _SETTLED:
            return Maximum(theta, here, True)
    return Maximum(theta, here, bool(gain < 0.05))


def _step(here: Evaluation, theta: np.ndarray, bounds: np.ndarray, damping: float) -> np.ndarray:
    """The step to the quadratic's maximum. A parameter that would pass a bound stops on it."""
    score = here.scores.sum(axis=0)
    free = ~(((theta <= bounds[0]) & (score < 0)) | ((theta >= bounds[1]) & (score > 0)))
    step = np.zeros_like(theta)
    while free.any():
        pull = score[free] - here.information[np.ix_(free, ~free)] @ step[~free]
        step[free] = _inverse(here.information[np.ix_(free, free)], damping) @ pull
        allowed = np.clip(step, *(bounds - theta))
        if (allowed == step).all():
            break
        first = np.argmin(np.divide(allowed, step, out=np.ones_like(step), where=step != 0))
        step[first] = allowed[first]
        free[first] = False
    return step


def _is_too_long(here: Evaluation, step: np.ndarray, longest: np.ndarray) -> bool:
    typical = np.sqrt(np.mean((here.slopes @ step) ** 2))
    return bool(typical > _LONGEST_STEP or (np.abs(step) > longest).any())


def _halving(here: Evaluation, theta: np.ndarray, bounds: np.ndarray, damping: float) -> float:
    """The damping at which a step is about half as long."""

    def length(damping: float) -> float:
        step = _step(here, theta, bounds, damping)
        return float(step**2 @ here.information.diagonal())

    before = length(damping)
    while length(damping) > before / 3 and damping < 1 / _LEAST_DAMPING:
        damping *= 2
    return damping


def _inverse(information: np.ndarray, damping: float) -> np.ndarray:
    """Scaled to a unit diagonal first, as parameters differ in size by many orders."""
    size = np.sqrt(np.maximum(information.diagonal(), 1e-12))
    scales = np.outer(size, size)
    correlation = information / scales
    np.fill_diagonal(correlation, 1 + damping)
    return np.linalg.inv(correlation) / scales


@dataclass(frozen=True)
class Comparison:
    """Measured against fitted, in classes of the residuals' lag."""

    lag: np.ndarray  # [class]: geometric mean
    count: np.ndarray  # [class]
    ratio: np.ndarray  # [class]: the mean square over its expectation
    pvalue: float

    @property
    def misfit(self) -> float:
        """The root mean square log ratio."""
        return float(np.sqrt(np.mean(np.log(self.ratio) ** 2)))


def compare(maximum: Maximum, most: int, allowance: float = 0.0) -> Comparison:
    """Rao's score test of a further factor on the variance of each of at ``most`` classes.

    The ratios' cube roots are nearly normal (Wilson and Hilferty 1931). Their covariance is that
    of mean squares, less what the fit has taken up, widened for heavy tails and by the relative
    error ``allowance`` that a model may have.
    """
    at = maximum.at
    member = _classes(at.lag, most) == np.arange(most)[:, None]
    member = member[member.any(axis=1)]
    count = member @ at.replicates
    ratio = np.maximum(member @ at.squares / count, np.finfo(float).tiny)
    lag = np.exp(member @ (at.replicates * np.log(at.lag)) / count)

    spread = np.sqrt(2 / count)
    departure = 3 * (np.cbrt(ratio) - 1 + spread**2 / 9) / spread
    design = member @ (at.slopes * at.replicates[:, None]) / (count * spread)[:, None]
    left = np.eye(count.size) - design @ maximum.covariance @ design.T
    shares, contrasts = np.linalg.eigh(left)
    contrasts = contrasts[:, shares > _SPENT]
    scatter = (at.squares / (ratio @ member) - at.replicates) ** 2
    tails = max(scatter.sum() / (2 * at.count), 1)
    covariance = contrasts.T @ (tails * left + np.diag((allowance / spread) ** 2)) @ contrasts
    tested = contrasts.T @ departure
    chi2 = tested @ np.linalg.solve(covariance, tested)
    pvalue = special.chdtrc(tested.size, chi2) if tested.size else np.nan
    return Comparison(lag, count, ratio, float(pvalue))


def _classes(lag: np.ndarray, most: int) -> np.ndarray:
    """[residual]: octaves of the lag, or wider bands; the sparse ones join their neighbours."""
    logs = np.log2(lag / np.median(lag))
    ordered = np.sort(logs)
    if ordered.size < 2 * LEAST_CLASS:
        return np.zeros(lag.size, int)
    logs = np.clip(logs, ordered[LEAST_CLASS - 1], ordered[-LEAST_CLASS])
    bands = np.round(logs / max(np.ptp(logs) / (most - 2), 1)).astype(int)
    bands -= bands.min()
    classes = np.zeros(bands.max() + 1, int)
    waiting = 0
    for band, count in enumerate(np.bincount(bands)[:-1]):
        waiting = (waiting + count) * (waiting + count < LEAST_CLASS)
        classes[band + 1] = classes[band] + (waiting == 0 and count > 0)
    return classes[bands]
