"""Intervals that are symmetric neither in an estimate nor in its logarithm.

They start from the margins of ``intervals``, or from a likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from xqvar.results import Columns


@dataclass(frozen=True)
class Bounded:
    """A positive estimate. Its standard error and its bounds are factors of it."""

    value: np.ndarray
    se: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def __pow__(self, power: float) -> "Bounded":
        """The estimate of a power of the quantity."""
        low, high = (self.low, self.high) if power > 0 else (self.high, self.low)
        return Bounded(self.value**power, abs(power) * self.se, low**power, high**power)

    def columns(self, name: str, void: np.ndarray | bool = False) -> Columns:
        """As ``intervals.with_interval`` gives them, with NaN where ``void``."""
        value = np.where(void, np.nan, self.value)
        factors = {"_se": self.se, "_low": self.low, "_high": self.high}
        return {name: value} | {name + end: value * factor for end, factor in factors.items()}


def ratio_bounds(
    margin: np.ndarray, bias: np.ndarray, open_ended: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(1 - margin - bias, 1 + margin): bounds, as factors, of a ratio to an uncertain divisor.

    Dividing by an estimate adds that estimate's relative variance as ``bias``. The lower bound
    reaches zero where the divisor may be infinite, as it may wherever ``open_ended``.
    """
    return np.where(open_ended, 0, np.maximum(1 - margin - bias, 0)), 1 + margin


def within_likelihood(deviance: np.ndarray, level: float, jump: bool = False) -> np.ndarray:
    """Which values of one parameter the likelihood ratio admits, from their deviances.

    The ratio is chi-square, or for the place of a ``jump`` the larger of two exponential variables.
    """
    limit = -2 * np.log(1 - np.sqrt(level)) if jump else special.chdtri(1, 1 - level)
    return np.asarray(deviance - deviance.min() <= limit)
