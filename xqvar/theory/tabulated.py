"""A model and its derivatives as a table over the logarithm of distance, for compiled loops."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

STEP = 1 / 96
"""Of the logarithm. Six-point interpolation then holds r^4 to 3e-11."""
_DELTA = 1e-4  # of central differences, for parameters of order one
_MARGIN = 4  # knots beyond each end, which the interpolation reads


@dataclass(frozen=True)
class Curve:
    """What a likelihood needs of a model."""

    semivariance: Callable[[np.ndarray], np.ndarray]  # without the nugget
    nugget: float = 0.0
    stretch: np.ndarray = field(default_factory=lambda: np.eye(2))  # makes (x, y) isotropic


@dataclass(frozen=True)
class Tabulated:
    """Term 0 is the model, and term 1 + p its derivative in parameter p."""

    start: float  # logarithm of the distance at knot 0
    curves: np.ndarray  # [term, knot]: semivariance without the nugget
    slope: np.ndarray  # [knot]: that of curve 0, against the logarithm of distance
    nuggets: np.ndarray  # [term]
    metrics: np.ndarray  # [term, 3, 3]: an offset h has the squared length h' G h


def tabulate(
    curve_at: Callable[[np.ndarray], Curve],
    parameters: np.ndarray,
    shortest: float,
    longest: float,
    derivatives: bool = True,
) -> Tabulated:
    """The table of ``curve_at(parameters)`` for offsets from ``shortest`` to ``longest``."""
    curve = curve_at(parameters)
    gains = np.append(np.linalg.svd(curve.stretch, compute_uv=False), 1.0)
    start = np.log(shortest * gains.min()) - _MARGIN * STEP
    stop = np.log(longest * gains.max()) + (_MARGIN + 1) * STEP
    distance = np.exp(np.arange(start, stop, STEP))

    def numbers(curve: Curve) -> np.ndarray:
        metric = np.eye(3)
        metric[:2, :2] = curve.stretch.T @ curve.stretch
        return np.concatenate([[curve.nugget], metric.ravel(), curve.semivariance(distance)])

    terms = [numbers(curve)]
    for shift in _DELTA * np.eye(parameters.size) if derivatives else ():
        change = numbers(curve_at(parameters + shift)) - numbers(curve_at(parameters - shift))
        terms.append(change / (2 * _DELTA))
    nuggets, metrics, curves = (part.copy() for part in np.hsplit(np.array(terms), [1, 10]))
    slope = np.zeros_like(distance)
    if metrics[1:].any():
        above = curve.semivariance(distance * np.exp(_DELTA))
        below = curve.semivariance(distance * np.exp(-_DELTA))
        slope = (above - below) / (2 * _DELTA)
    return Tabulated(float(start), curves, slope, nuggets.ravel(), metrics.reshape(-1, 3, 3))
