"""A likelihood made of independent residuals: its maximum, its errors and its test.

Where values lie on no grid, each residual has a variance of its own, so they do not add up to a
table of variations for ``fitter``. The step is the same regression, on single squares.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

_EVALUATIONS = 80
_SETTLED = 1e-3  # of the log-likelihood: the maximum is then within 0.05 standard errors
_CONVERGED = 0.2  # a search that ends with more to gain than half this has not found the maximum
_RETRIES = 8  # of a step that loses, each time with more damping
_LONGEST_STEP = 1.5  # in the log variance of a typical residual; no quadratic holds farther
_LEAST_DAMPING = 1e-9  # of the information's diagonal, for parameters that repeat each other
_MEDIAN_SQUARE = 0.455  # of a standard normal
_WILD = 6.0  # standard deviations, which no Gaussian sample reaches
_WILD_SHARE = 0.25  # of the squares; Student's t with four degrees of freedom has about 0.12
_LARGE = 1024  # residuals, as for samples on a grid
CLASSES = 12
"""At most, in the test: octaves of the lag, for all but the most clustered points."""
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
    def tails(self) -> float:
        """By how much the squares scatter more than Gaussian ones; at least 1."""
        scatter = (self.squares / self.excess - self.replicates) ** 2
        return max(float(scatter.sum()) / (2 * self.count), 1.0)

    @property
    def is_spiky(self) -> bool:
        """Whether a few wild residuals make up much of the sum of squares."""
        each = self.squares / self.replicates
        wild = each > _WILD**2 * np.median(each) / _MEDIAN_SQUARE
        return bool(self.squares[wild].sum() > _WILD_SHARE * self.squares.sum())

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
    free: np.ndarray  # [parameter]: False where both bounds are the same
    converged: bool

    @property
    def covariance(self) -> np.ndarray:
        """The inverse of Fisher's information; huge for what the data does not tell."""
        covariance = np.zeros_like(self.at.information)
        among = np.ix_(self.free, self.free)
        covariance[among] = _inverse(self.at.information[among], _LEAST_DAMPING)
        return covariance

    @property
    def is_large(self) -> bool:
        """Whether there are tiles enough for their spread to be heeded unasked."""
        return self.at.count >= _LARGE

    @property
    def influence(self) -> np.ndarray:
        """[parameter, tile]: each tile's share of the error."""
        scores = self.at.scores
        return self.covariance @ (scores - scores.mean(axis=0)).T


@dataclass(frozen=True)
class Domain:
    """Where the maximum is sought. All are [parameter]."""

    low: np.ndarray
    high: np.ndarray
    longest: np.ndarray  # of a step
    penalty: np.ndarray | float = 0.0  # what a unit of each parameter costs in log-likelihood


def maximise(
    evaluate: Callable[[np.ndarray], Evaluation | None], start: np.ndarray, domain: Domain
) -> Maximum | None:
    """Fisher's scoring, damped as by Levenberg and Marquardt; None if the start is no model."""
    theta = np.clip(start, domain.low, domain.high)
    at = evaluate(theta)
    if at is None:
        return None
    here = _Place(theta, at, domain)
    damping = _LEAST_DAMPING
    losses = 0
    for _ in range(_EVALUATIONS):
        step, damping = here.allowed_step(damping)
        promise = here.score @ step
        if promise < 2 * _SETTLED or losses > _RETRIES:
            break
        theta = np.clip(here.theta + step, domain.low, domain.high)
        at = evaluate(theta)
        there = None if at is None else _Place(theta, at, domain)
        gain = -np.inf if there is None else there.height - here.height
        # Where the information is under the true curvature, full steps swing to and fro.
        damping = max(damping / 10, _LEAST_DAMPING) if gain > promise / 4 else here.halving(damping)
        losses = 0 if gain > 0 else losses + 1
        if there is not None and gain > 0:
            here = there
    return Maximum(here.theta, here.at, domain.low < domain.high, bool(promise < _CONVERGED))


@dataclass(frozen=True)
class _Place:
    theta: np.ndarray
    at: Evaluation
    domain: Domain

    @property
    def height(self) -> float:
        return self.at.log_likelihood - float(np.sum(self.domain.penalty * self.theta))

    @cached_property
    def score(self) -> np.ndarray:
        return self.at.scores.sum(axis=0) - self.domain.penalty

    def allowed_step(self, damping: float) -> tuple[np.ndarray, float]:
        """A step that is not too long, and the damping that it took."""
        while True:
            step = self._step(damping)
            typical = np.sqrt(np.mean((self.at.slopes @ step) ** 2))
            if not (typical > _LONGEST_STEP or (np.abs(step) > self.domain.longest).any()):
                return step, damping
            damping *= 3

    def halving(self, damping: float) -> float:
        """The damping at which a step is about half as long."""

        def length(damping: float) -> float:
            return float(self._step(damping) ** 2 @ self.at.information.diagonal())

        before = length(damping)
        while length(damping) > before / 3 and damping < 1 / _LEAST_DAMPING:
            damping *= 2
        return damping

    def _step(self, damping: float) -> np.ndarray:
        """To the quadratic's maximum. A parameter that would pass a bound stops on it."""
        information = self.at.information
        down = self.domain.low - self.theta
        up = self.domain.high - self.theta
        free = np.where(self.score > 0, up > 0, down < 0)
        step = np.zeros_like(self.theta)
        while free.any():
            pull = self.score[free] - information[np.ix_(free, ~free)] @ step[~free]
            step[free] = _inverse(information[np.ix_(free, free)], damping) @ pull
            allowed = np.clip(step, down, up)
            if not (np.abs(allowed - step) > 0).any():
                break
            first = np.argmin(np.divide(allowed, step, out=np.ones_like(step), where=step != 0))
            step[first] = allowed[first]
            free[first] = False
        return step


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
    variance: np.ndarray  # [class]: geometric mean, under the model
    ratio: np.ndarray  # [class]: the mean square over its expectation
    pvalue: float
    spiky: bool

    @property
    def misfit(self) -> float:
        """The root mean square log ratio."""
        return float(np.sqrt(np.mean(np.log(self.ratio) ** 2)))


def compare(maximum: Maximum, most: int) -> Comparison:
    """Rao's score test of a further factor on the variance of each of at ``most`` classes.

    The ratios' cube roots are nearly normal (Wilson and Hilferty 1931). Their covariance is that
    of mean squares, less what the fit has taken up, and widened for heavy tails.
    """
    at = maximum.at
    member = _classes(at.lag, most) == np.arange(most)[:, None]
    member = member[member.any(axis=1)]
    count = member @ at.replicates
    ratio = np.maximum(member @ at.squares / count, np.finfo(float).tiny)
    lag, variance = np.exp((at.replicates * np.log([at.lag, at.variance])) @ member.T / count)

    spread = np.sqrt(2 / count)
    departure = 3 * (np.cbrt(ratio) - 1 + spread**2 / 9) / spread
    design = member @ (at.slopes * at.replicates[:, None]) / (count * spread)[:, None]
    left = np.eye(count.size) - design @ maximum.covariance @ design.T
    shares, contrasts = np.linalg.eigh(left)
    tested = (departure @ contrasts / np.sqrt(np.abs(shares)))[shares > _SPENT]
    chi2 = tested @ tested / replace(at, squares=at.squares / (ratio @ member)).tails
    pvalue = special.chdtrc(tested.size, chi2) if tested.size else np.nan
    return Comparison(lag, count, variance, ratio, float(pvalue), at.is_spiky)


def _classes(lag: np.ndarray, most: int) -> np.ndarray:
    """[residual]: octaves of the lag, or wider bands; the sparse ones join their neighbours."""
    logs = np.log2(lag)
    ordered = np.sort(logs)
    if ordered.size < 2 * LEAST_CLASS:
        return np.zeros(lag.size, int)
    logs = np.clip(logs, ordered[LEAST_CLASS - 1], ordered[-LEAST_CLASS])
    bands = np.round((logs - logs.min()) / max(np.ptp(logs) / (most - 1), 1)).astype(int)
    classes = np.zeros(bands.max() + 1, int)
    waiting = 0
    for band, count in enumerate(np.bincount(bands)[:-1]):
        waiting = (waiting + count) * (waiting + count < LEAST_CLASS)
        classes[band + 1] = classes[band] + (waiting == 0 and count > 0)
    return classes[bands]
