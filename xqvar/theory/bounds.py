"""Cramér-Rao bounds: the least variance that any unbiased estimator can have."""

import numpy as np
from scipy import special

from xqvar.theory.covariance import aliased_spectrum

_NODES = 200  # of the quadrature over frequency
_NUDGE = 1e-4  # of H, for the derivative


def scale_bound(n: np.ndarray | int, scale: np.ndarray | float = 1.0) -> np.ndarray | float:
    """The bound for the scale C from ``n`` samples of fBm at known H (Azaïs et al., 4.2).

    The whole covariance is proportional to C, so each of the n - 1 steps brings the information
    1 / (2 C^2), whatever H is.
    """
    return 2 * scale**2 / (n - 1)


def hurst_bound(n: int, hurst: float) -> float:
    """The bound for H from ``n`` samples of fBm of unknown scale, for large n and any H > 0.

    Whittle's information per sample is half the variance, over frequency, of the derivative of
    the log spectrum with respect to H.
    """
    nodes, weights = special.roots_legendre(_NODES)
    # The fourth power flattens the logarithm's singularity at frequency zero.
    t = (nodes + 1) / 2
    frequency = np.pi * t**4
    weights = 2 * t**3 * weights
    nudge = _NUDGE * hurst
    below, above = (aliased_spectrum(frequency, hurst + side * nudge / 2) for side in (-1, 1))
    score = np.log(above / below) / nudge
    return float(2 / (n * weights @ (score - weights @ score) ** 2))
