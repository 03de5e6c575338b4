"""A power law with white noise, which may bend towards a sill at long distances.

A likelihood sees all scales at once, and a range would pull its H down. The bend is Matérn's: that
model is the power law below its length, so H and the scale C keep their meaning.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from xqvar.filters import difference
from xqvar.theory import matern
from xqvar.theory.law import HURST, LEVEL, NUGGET
from xqvar.theory.powerlaw import kernel_scale, power_kernel
from xqvar.theory.tabulated import Curve

LENGTH = 3
"""The place of the log length, after the parameters of ``law``. Without it the law is straight."""


@dataclass(frozen=True)
class BentLaw:
    """The level is the log variation, less noise, of the differences of ``order`` at ``lag``.

    The level and the nugget are in units of ``variance``, and the length in units of ``lag``.
    """

    order: int
    lag: float
    variance: float

    def __call__(self, theta: np.ndarray) -> Curve:
        """The curve of these parameters."""
        shape = self._shape(theta)
        factor = self._factor(theta)
        return Curve(lambda r: factor * shape(r / self.lag), theta[NUGGET] * self.variance)

    def variation(self, theta: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The mean square of the differences at these lags, noise included."""
        curve = self(theta)
        noise = curve.nugget * math.comb(2 * self.order, self.order)
        return self._differenced(curve.semivariance, lags) + noise

    def log_scale(self, theta: np.ndarray) -> float:
        """log C. Matérn's leading odd term is ``Gamma(1-nu) / Gamma(1+nu) (nu r^2 / 2)^nu``."""
        hurst = theta[HURST]
        log = math.log(self._factor(theta)) - 2 * hurst * math.log(self.lag)
        if theta.size <= LENGTH:
            return log + float(np.log(kernel_scale(hurst, self.order)))
        order = math.floor(hurst) + 1
        gammas = special.gammaln([order - hurst, order, 1 + hurst]) @ [1, -1, -1]
        log += gammas + hurst * (math.log(hurst / 2) - 2 * theta[LENGTH])
        return log + float(np.log(kernel_scale(hurst, order)))

    def _shape(self, theta: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        if theta.size <= LENGTH:
            return lambda r: -power_kernel(r, theta[HURST], self.order)
        return lambda r: matern.semivariance(r / math.exp(theta[LENGTH]), theta[HURST])

    def _factor(self, theta: np.ndarray) -> float:
        unit = self._differenced(self._shape(theta), np.ones(1))[0]
        return float(self.variance * math.exp(theta[LEVEL]) / unit)

    def _differenced(
        self, semivariance: Callable[[np.ndarray], np.ndarray], lags: np.ndarray
    ) -> np.ndarray:
        pairs = difference(self.order).pairs
        return -semivariance(np.outer(lags, np.arange(1, pairs.size + 1))) @ pairs
