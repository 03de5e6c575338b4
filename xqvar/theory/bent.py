"""A power law with white noise, which may bend towards a sill at long distances.

A likelihood sees all scales at once, and a range would pull the H of a straight law down by many
standard errors. The bend is Matérn's: that model is the power law below its length, so H and the
scale C keep their meaning, and a length far beyond the extent leaves the straight law.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from xqvar.filters import difference
from xqvar.theory import matern
from xqvar.theory.law import HURST, LEVEL, NUGGET
from xqvar.theory.powerlaw import kernel_scale
from xqvar.theory.tabulated import Curve

LENGTH = 3
"""The place of the log length, after the parameters of ``law``."""


@dataclass(frozen=True)
class BentLaw:
    """The level is the log variation, less noise, of the differences of ``order`` at ``lag``.

    The level and the nugget are in units of ``variance``.
    """

    order: int
    lag: float
    variance: float

    def __call__(self, theta: np.ndarray) -> Curve:
        """The curve of these parameters."""
        sill = self._sill(theta)
        return Curve(lambda r: sill * _shape(theta, r), theta[NUGGET] * self.variance)

    def variation(self, theta: np.ndarray, lags: np.ndarray, order: int = 2) -> np.ndarray:
        """The mean square of the differences of ``order`` at these lags, noise included."""
        noise = theta[NUGGET] * self.variance * difference(order).energy
        return self._sill(theta) * _variation(theta, lags, order) + noise

    def log_scale(self, theta: np.ndarray) -> float:
        """log C, from Matérn's leading odd term, ``Gamma(1-H) / Gamma(1+H) (H r^2 / 2)^H``.

        The poles of Gamma(1 - H) are those that ``kernel_scale`` has.
        """
        hurst = theta[HURST]
        order = math.floor(hurst) + 1
        gammas = special.gammaln([order - hurst, order, 1 + hurst]) @ [1, -1, -1]
        power = hurst * (math.log(hurst / 2) - 2 * theta[LENGTH])
        return float(np.log(self._sill(theta) * kernel_scale(hurst, order)) + gammas + power)

    def _sill(self, theta: np.ndarray) -> float:
        unit = _variation(theta, np.array([self.lag]), self.order)[0]
        return float(self.variance * np.exp(theta[LEVEL]) / unit)


def _shape(theta: np.ndarray, distance: np.ndarray) -> np.ndarray:
    return matern.semivariance(distance / math.exp(theta[LENGTH]), theta[HURST])


def _variation(theta: np.ndarray, lags: np.ndarray, order: int) -> np.ndarray:
    pairs = difference(order).pairs
    return -_shape(theta, np.outer(lags, np.arange(1, pairs.size + 1))) @ pairs
