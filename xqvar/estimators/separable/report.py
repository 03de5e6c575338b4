"""From a solution to the parameters that users ask for, with their intervals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xqvar.estimators.separable.moments import Solution
from xqvar.inference.intervals import Confidence, Uncertainty, with_interval
from xqvar.inference.lopsided import Bounded, ratio_bounds
from xqvar.results import Columns

_STRAIGHT = 1e-4  # over a smaller change a secant is the tangent, and its quotient mostly rounding


@dataclass(frozen=True)
class Errors:
    """Turns a gradient [statistic, slice] into the uncertainty of its quantity."""

    confidence: Confidence
    covariance: np.ndarray  # [statistic, statistic, slice]
    deviations: np.ndarray | None  # [slice, tile, statistic]: the tiles' shares of the errors
    shared: (
        np.ndarray
    )  # [slice]: whether neighbouring tiles share errors, which their spread misses

    def variance(self, gradient: np.ndarray) -> np.ndarray:
        """[slice]: under the model."""
        return np.einsum("is,ijs,js->s", gradient, self.covariance, gradient)

    def influence(self, gradient: np.ndarray) -> np.ndarray | None:
        """[slice, tile]: each tile's share of the error."""
        if self.deviations is None:
            return None
        return np.einsum("sti,is->st", self.deviations, gradient)

    def __call__(self, gradient: np.ndarray) -> Uncertainty:
        """Of the kind asked for, but no narrower than the model's where errors are shared."""
        variance = self.variance(gradient)
        influence = self.influence(gradient)
        own = self.confidence.uncertainty(variance, influence)
        if self.confidence.interval != "robust":
            return own
        wide = replace(self.confidence, interval="auto").uncertainty(variance, influence)
        se = np.where(self.shared, wide.se, own.se)
        return Uncertainty(se, np.where(self.shared, wide.margin, own.margin))


@dataclass(frozen=True)
class Report:
    """The parameters of a solution, or those of the published recipe if not ``corrected``.

    A long range is both less certain and estimated too short. So the intervals are made for what
    is nearly normal, a statistic over the variance, and are carried over from there.
    """

    solution: Solution
    errors: Errors
    corrected: bool

    @cached_property
    def variance(self) -> Bounded:
        """Of the correlated part of the field."""
        value = self.solution.variance if self.corrected else self.solution.signal[0]
        error = self._error(self._of_variance)
        less, more = ratio_bounds(error.margin, error.se**2, self._open_ended)
        return Bounded(value, error.se, 1 / more, 1 / less)

    def nugget(self, void: np.ndarray) -> Columns:
        """As estimated; a known one has no error."""
        gradient = self.solution.of_nugget
        error = self.errors(np.zeros_like(self.solution.signal) if gradient is None else gradient)
        columns = with_interval("nugget", np.where(void, np.nan, self.solution.nugget), error)
        return columns | {"nugget_low": np.maximum(columns["nugget_low"], 0)}

    def along(self, axis: int, length: np.ndarray) -> tuple[Bounded, Bounded]:
        """Theta and the scale along an axis whose step, to the power 2H, is ``length``.

        theta = -log(1 - decay) / length, which is written decay * bend / length, and
        scale = variance * theta.
        """
        of_step = self.solution.unit(1 + axis)
        of_decay = of_step - self._of_variance
        decay = self.solution.signal[1 + axis] / self.variance.value
        error = self._error(of_decay)
        less, more = ratio_bounds(error.margin, self.variance.se**2, self._open_ended)
        bend = self._bend(decay)
        lower = self._bend(decay * less) / bend
        upper = self._bend(decay * more) / bend
        tilt = (1 / ((1 - decay) * bend) - 1) * self.corrected  # d log bend / d log decay
        theta = Bounded(decay * bend / length, error.se * (1 + tilt), less * lower, more * upper)

        # Near white noise the bend is far from straight: stretch each side by its secant.
        error = self._error(of_step + np.nan_to_num(tilt, posinf=0) * of_decay)
        low = np.exp(-error.margin * _stretch(lower, tilt * (less - 1)))
        high = np.exp(error.margin * _stretch(upper, tilt * (more - 1)))
        return theta, Bounded(theta.value * self.variance.value, error.se, low, high)

    @property
    def _of_variance(self) -> np.ndarray:
        return self.solution.of_variance if self.corrected else self.solution.unit(0)

    @property
    def _open_ended(self) -> np.ndarray:
        return self.solution.capped & self.corrected

    def _error(self, of_signal: np.ndarray) -> Uncertainty:
        gradient, slope = self.solution.through_nugget(of_signal)
        if self.solution.of_nugget is not None:
            gradient = gradient + slope * self.solution.of_nugget
        return self.errors(gradient)

    def _bend(self, decay: np.ndarray) -> np.ndarray:
        """-log(1 - decay) / decay, which the published recipe takes for 1."""
        if not self.corrected:
            return np.ones_like(decay)
        return np.where(decay > 0, -np.log1p(-np.minimum(decay, 1)) / decay, 1)


def _stretch(ratio: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    return np.where(np.abs(tangent) > _STRAIGHT, np.log(ratio) / tangent, 1)
