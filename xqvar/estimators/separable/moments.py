"""The method of moments: the model whose means are the sample variance and lag-1 semivariances.

    E sample variance = variance (1 - hidden) + nugget (1 - 1 / cells)
    E semivariance    = variance decay + nugget

``hidden`` is the mean correlation over all pairs of cells, which the mean takes away. The further
lags estimate the nugget. A *gradient* [statistic, slice] says how a quantity moves with the
statistics' relative errors; ``theory.separable`` numbers the statistics.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from xqvar.inference import gls
from xqvar.theory import separable as theory
from xqvar.theory.separable import AxisTable

MIN_COUNT = 3
"""Pairs without which a semivariance counts as unknown."""

# The share of the variance that may hide in the mean. It is reached when the range is about the
# extent; beyond that the equations soon have no solution.
_MAX_HIDDEN = 0.75
_LEAST_SLOPE = 0.02  # of the equation for the variance, which flattens as it loses its solution
_FAINTEST = 0.3  # the summed decay across the grid below which the tables cancel to nothing
_MOST_STEPS = 50  # of Newton's method, which mostly takes five
_SETTLED = 1e-12
_NUGGET_STEPS = 8  # of Gauss and Newton's; the residuals are nearly linear in the nugget
_MOST_NUGGET = 0.999  # of the least semivariance, so that some signal is left
_RIDGE = 1e-3  # the tables' own relative error, which the weights must not lean on


@dataclass(frozen=True)
class Moments:
    """The statistics of a batch of slices, on the axes of ``tables``."""

    tables: list[AxisTable]
    value: np.ndarray  # [statistic, slice]
    count: np.ndarray  # [statistic, slice]: cells, or pairs

    @property
    def hurst(self) -> float:
        """H, as given."""
        return self.tables[0].hurst

    @property
    def nearest(self) -> slice:
        """The statistics at lag 1, one for each axis."""
        return slice(1, 1 + len(self.tables))

    @cached_property
    def further(self) -> list[tuple[int, int, int]]:
        """(statistic, axis, lag) of the others."""
        listed = enumerate(theory.terms(self.tables), 1)
        return [(statistic, axis, lag) for statistic, (axis, lag) in listed if lag > 1]

    @cached_property
    def few(self) -> np.ndarray:
        """[statistic, slice]: whether it is unknown."""
        return self.count < MIN_COUNT

    @cached_property
    def gain(self) -> np.ndarray:
        """[statistic, slice]: its mean for white noise of unit variance."""
        return np.vstack([1 - 1 / self.count[0], np.ones_like(self.count[1:])])

    @cached_property
    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The loss of cells as scattered gaps (the share kept) in a smaller region (its share).

        Scattered gaps cost about twice as many pairs as cells, and a margin of no data as many.
        """
        sizes = [table.size for table in self.tables]
        pairs = (self.count[self.nearest] / (1 - 1 / np.array(sizes)[:, None])).mean(axis=0)
        present = self.count[0] / prod(sizes)
        kept = np.clip(pairs / self.count[0], present, 1)
        return kept, present / kept

    def solve(self, nugget: np.ndarray) -> "Solution":
        """The model with this ``nugget`` [slice], taken as exact."""
        signal = np.maximum(self.value - nugget * self.gain, 0)
        # An axis without pairs counts as uncorrelated, so that the others keep their estimates.
        ratio = np.where(self.few[self.nearest], np.inf, signal[self.nearest] / signal[0])
        # A smaller region hides as much as the whole grid would at a slower decay.
        shrink = self.gaps[1] ** (2 * self.hurst / len(self.tables))
        inflation = self._inflation(ratio * shrink)
        decay = ratio / inflation
        capped = np.isclose(inflation * (1 - _MAX_HIDDEN), 1, rtol=1e-9, atol=0)

        # Beyond the cap the errors hardly change any more, and are taken where the tables hold.
        reach = np.array([table.mean_power for table in self.tables]) @ (decay * shrink)
        boost = np.where(capped, np.maximum(_FAINTEST / reach, 1), 1)
        tabled = np.fmin(decay * boost, 1)
        variance = signal[0] * inflation
        covariance = self._covariance(tabled, np.nan_to_num(nugget * boost / variance, posinf=0))
        of_variance = self._variance_gradient(tabled * shrink)
        return Solution(self, nugget, signal, variance, decay, capped, covariance, of_variance)

    def solve_with_nugget(self) -> "Solution":
        """The model whose nugget fits the further lags best, by generalised least squares."""
        rows, axes, _ = np.transpose(self.further)
        use = ~(self.few[rows] | self.few[1 + axes]) & (self.value[1 + axes] > 0)
        least = np.where(use, self.value[1 + axes], np.inf).min(axis=0)
        most = _MOST_NUGGET * np.minimum(least, self.value[0])
        solution = self.solve(np.zeros_like(most))
        for _ in range(_NUGGET_STEPS):
            residual, gradient, slope = solution.residuals()
            errors = np.einsum(
                "ais,ijs,bjs->sab", gradient, solution.covariance, gradient, optimize=True
            )
            errors *= 1 + _RIDGE * np.eye(len(rows))
            fit = gls.solve(errors, -slope.T[..., None], residual.T, use.T)
            # Where the first step overshoots, the signal must not vanish at once.
            halfway = (solution.nugget + 3 * most) / 4
            solution = self.solve(np.clip(solution.nugget + fit.step[:, 0], 0, halfway))
        of_nugget = np.einsum("sa,ais->is", fit.weights[:, 0], np.where(use[:, None], gradient, 0))
        return replace(solution, of_nugget=of_nugget)

    def _hidden(self, decay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``hidden`` [slice], and its slope against each log decay [axis, slice]."""
        along = [t.mean_correlation(d) for t, d in zip(self.tables, decay, strict=True)]
        logs, slopes = np.stack(along, axis=1)
        hidden = np.exp(logs.sum(axis=0))
        return hidden, hidden * slopes

    def _inflation(self, ratio: np.ndarray) -> np.ndarray:
        """The variance over the sample variance: the root of ``x (1 - hidden(ratio / x)) = 1``."""
        log = np.zeros(ratio.shape[1])
        active = np.arange(ratio.shape[1])
        for _ in range(_MOST_STEPS):
            decay = ratio[:, active] * np.exp(-log[active])
            hidden, slopes = self._hidden(decay)
            slope = 1 + (slopes * (decay < 1)).sum(axis=0) / (1 - hidden)
            step = (log[active] + np.log1p(-hidden)) / np.maximum(slope, _LEAST_SLOPE)
            new = np.clip(log[active] - step, 0, -np.log1p(-_MAX_HIDDEN))
            moved = np.abs(new - log[active]) > _SETTLED
            log[active] = new
            active = active[moved]
            if not active.size:
                break
        return np.exp(log)

    def _variance_gradient(self, decay: np.ndarray) -> np.ndarray:
        """Of the log variance, by differentiating the equation of ``_inflation``."""
        hidden, slopes = self._hidden(decay)
        pull = slopes / (1 - hidden)
        gradient = np.zeros_like(self.value)
        gradient[0] = 1
        gradient[self.nearest] = pull
        return gradient / np.maximum(1 + pull.sum(axis=0), _LEAST_SLOPE)

    def _covariance(self, decay: np.ndarray, noise: np.ndarray) -> np.ndarray:
        kept, occupied = self.gaps
        covariance = theory.relative_covariance(self.tables, decay, noise) / occupied
        if (kept < 1).any():
            listed = theory.terms(self.tables)
            thinning = theory.thinning_covariance(decay, self.hurst, kept, listed, noise)
            covariance += thinning * kept / self.count[0]
        return covariance


@dataclass(frozen=True)
class Solution:
    """A model for each slice, and what its errors follow from."""

    moments: Moments
    nugget: np.ndarray  # [slice]
    signal: np.ndarray  # [statistic, slice]: less the nugget's part
    variance: np.ndarray  # [slice]
    decay: np.ndarray  # [axis, slice]
    capped: np.ndarray  # [slice]: whether the range is too long to solve for
    covariance: np.ndarray  # [statistic, statistic, slice], relative
    of_variance: np.ndarray  # the gradient of its logarithm, against the errors of ``signal``
    of_nugget: np.ndarray | None = None  # its gradient, if it was estimated

    def unit(self, statistic: int) -> np.ndarray:
        """The gradient of the logarithm of one statistic."""
        return np.eye(len(self.signal))[statistic, :, None]

    def through_nugget(self, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a gradient against ``signal``: that at a fixed nugget, and the slope in it."""
        per_unit = np.where(self.signal > 0, gradient / self.signal, 0)
        fixed = np.where(self.signal > 0, per_unit * self.moments.value, gradient)
        return fixed, -np.nansum(per_unit * self.moments.gain, axis=0)

    def residuals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each further lag, measured / expected - 1; its gradient; its slope in the nugget.

        They are [lag, slice], [lag, statistic, slice] and [lag, slice].
        """
        moments = self.moments
        found = []
        for statistic, axis, lag in moments.further:
            decay = np.minimum(self.decay[axis], 1)
            share = theory.semivariance(decay, lag, moments.hurst)
            expected = self.nugget + self.variance * share
            # d log share / d log decay
            power = lag ** (2 * moments.hurst)
            response = power * decay * (1 - decay) ** (power - 1) / share
            of_signal = response * self.unit(1 + axis) + (1 - response) * self.of_variance
            gradient, slope = self.through_nugget(of_signal * (1 - self.nugget / expected))
            residual = moments.value[statistic] / expected - 1
            found.append((residual, self.unit(statistic) - gradient, -slope - 1 / expected))
        residuals, gradients, slopes = map(np.array, zip(*found, strict=True))
        return residuals, gradients, slopes
