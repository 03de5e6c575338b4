"""The Matérn correlation, and one minus it without cancellation at short distances.

With ``u = sqrt(2 nu) h / length`` the correlation is ``2 (u/2)^nu K_nu(u) / Gamma(nu)``.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from scipy import special

SERIES_UP_TO = 2.0
"""Up to this u the ascending series is used: its terms fall as 1 / k!^2 and do not cancel."""
_TERMS = 13
_CHEBYSHEV_DEGREE = 24
"""Enough for 13 digits near a smoothness of 1; each unit of smoothness adds one."""
_DIRECT_BELOW = 1000
"""On fewer distances than this, scipy's Bessel function is quicker than an expansion of it."""
_NODES, _WEIGHTS = legendre.leggauss(10)


def correlation(distance: np.ndarray, smoothness: float) -> np.ndarray:
    """The correlation at distances in units of the length."""
    u = math.sqrt(2 * smoothness) * distance
    near = u <= SERIES_UP_TO
    values = np.empty(u.shape)
    values[near] = 1 - _near(u[near], smoothness)
    values[~near] = _far(u[~near], smoothness)
    return values


def semivariance(distance: np.ndarray, smoothness: float) -> np.ndarray:
    """One minus the correlation, to about 13 digits however small it is."""
    u = math.sqrt(2 * smoothness) * distance
    near = u <= SERIES_UP_TO
    values = np.empty(u.shape)
    values[near] = _near(u[near], smoothness)
    values[~near] = 1 - _far(u[~near], smoothness)
    return values


def _near(u: np.ndarray, smoothness: float) -> np.ndarray:
    """One minus the correlation, from the ascending series of K (DLMF 10.27.4 and 10.25.2).

    With x = u^2/4 it has terms in x^k and in x^(k + nu), and both kinds have poles at whole nu.
    For nu = n + e they are paired as ``P(x) + x^n Q(x) (x^e - 1) / e``, which has none.
    """
    whole, regular, singular = _series(smoothness)
    x = u * u / 4
    log = np.log(np.where(x > 0, x, 1.0))
    rise = log * special.exprel((smoothness - whole) * log)
    return polynomial.polyval(x, regular) + x**whole * rise * polynomial.polyval(x, singular)


@lru_cache(maxsize=64)
def _series(smoothness: float) -> tuple[int, np.ndarray, np.ndarray]:
    """n, and the coefficients of P and of Q."""
    whole = max(1, round(smoothness))
    excess = smoothness - whole
    k = np.arange(_TERMS)
    pole = (-1) ** whole / (np.sinc(excess) * math.gamma(smoothness))
    singular = pole * special.rgamma(k + 1) * special.rgamma(k + 1 + smoothness)
    slope = _log_gamma_slope(k + whole + 1, excess) + _log_gamma_slope(k + 1, -excess)
    paired = -singular * slope * special.exprel(excess * slope)
    low = np.arange(1, whole)
    unpaired = -np.cumprod(1 / (low * (low - smoothness)))
    return whole, np.concatenate([[0.0], unpaired, paired]), singular


def _log_gamma_slope(start: np.ndarray, step: float) -> np.ndarray:
    """``(log Gamma(start + step) - log Gamma(start)) / step``, as a mean of its derivative."""
    return special.digamma(start[:, None] + step * (_NODES + 1) / 2) @ _WEIGHTS / 2


def _far(u: np.ndarray, smoothness: float) -> np.ndarray:
    """The correlation beyond ``SERIES_UP_TO``."""
    u = np.minimum(u, 1e4)  # It is zero long before, and infinity would give NaN.
    if u.size < _DIRECT_BELOW:
        scaled = _log_scaled_bessel(u, smoothness)
    else:
        scaled = chebyshev.chebval(2 * np.sqrt(SERIES_UP_TO / u) - 1, _expansion(smoothness))
    constant = (1 - smoothness) * math.log(2) - math.lgamma(smoothness)
    return np.exp(constant + (smoothness - 0.5) * np.log(u) - u + scaled)


def _log_scaled_bessel(u: np.ndarray, smoothness: float) -> np.ndarray:
    """``log(sqrt(u) exp(u) K(u))``, which tends to a constant."""
    return np.log(np.sqrt(u) * special.kve(smoothness, u))


@lru_cache(maxsize=64)
def _expansion(smoothness: float) -> np.ndarray:
    """Chebyshev coefficients of ``_log_scaled_bessel`` in ``2 sqrt(SERIES_UP_TO / u) - 1``."""
    return chebyshev.chebinterpolate(
        lambda t: _log_scaled_bessel(SERIES_UP_TO * (2 / (t + 1)) ** 2, smoothness),
        _CHEBYSHEV_DEGREE + math.ceil(smoothness),
    )
