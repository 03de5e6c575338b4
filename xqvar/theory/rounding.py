"""The step to which values were rounded, from their differences."""

import numpy as np

_CLEAR = 8.0  # a step must exceed this many times what floating point or chance would give
_LEAST_PRECISION = 8 * np.finfo(float).eps  # sums and filters add a few roundings of their own


def resolution(mean_square: np.ndarray, epsilon: float) -> np.ndarray:
    """A generous bound on the floating-point error of values that are stored to ``epsilon``."""
    return np.sqrt(mean_square) * max(epsilon, _LEAST_PRECISION)


def rounding_variance(
    least: np.ndarray,
    zeros: np.ndarray,
    variation: np.ndarray,
    count: np.ndarray,
    resolution: np.ndarray,
) -> np.ndarray:
    """step^2 / 12, the variance that rounding adds; 0 if the values show none. All are [slice].

    Differences of rounded values are multiples of the step. Where rounding matters, some are zero
    (``zeros`` of ``count``) and the ``least`` of the others is one step. On continuous values the
    least is about their spread, the root of their ``variation``, over their number. Zeros with no
    such step come from the floats' own last place, about 0.7 of the ``resolution``.
    """
    by_chance = np.sqrt(variation) / count
    stepped = np.isfinite(least) & (least > _CLEAR * np.maximum(resolution, by_chance))
    step = np.where(stepped, least, 0.7 * resolution)
    return np.where(zeros > 0, step, 0.0) ** 2 / 12
