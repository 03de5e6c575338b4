"""A model and its derivatives as a table over the logarithm of distance, for compiled loops."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

STEP = 1 / 96
"""Of the logarithm. Six-point interpolation then holds r^4 to 3e-11."""
_DELTA = 1e-4  # of central differences, for parameters of order one
_MARGIN = 4  # knots beyond each end, which the interpolation reads


class Curve(Protocol):
    """What a likelihood needs of a model. ``structures.Model`` is one."""

    @property
    def nugget(self) -> float:
        """The variance of white noise."""

    @property
    def stretch(self) -> np.ndarray:
        """The 2 x 2 matrix that makes the plane isotropic."""

    @property
    def signal(self) -> "Curve":
        """The model without its nugget."""

    def semivariance(self, distance: np.ndarray) -> np.ndarray:
        """At distances in the isotropic plane."""


@dataclass(frozen=True)
class Tabulated:
    """Term 0 is the model, and term 1 + p its derivative in parameter p."""

    start: float  # logarithm of the distance at knot 0
    curves: np.ndarray  # [term, knot]: semivariance without the nugget
    slope: np.ndarray  # [knot]: that of curve 0, against the logarithm of distance
    nuggets: np.ndarray  # [term]
    metrics: np.ndarray  # [term, 3, 3]: an offset h has the squared length h' G h


def tabulate(
    model_at: Callable[[np.ndarray], Curve],
    parameters: np.ndarray,
    shortest: float,
    longest: float,
    derivatives: bool = True,
) -> Tabulated:
    """The table of ``model_at(parameters)`` for offsets from ``shortest`` to ``longest``."""
    model = model_at(parameters)
    gains = np.append(np.linalg.svd(model.stretch, compute_uv=False), 1.0)
    start = np.log(shortest * gains.min()) - _MARGIN * STEP
    stop = np.log(longest * gains.max()) + (_MARGIN + 1) * STEP
    distance = np.exp(np.arange(start, stop, STEP))

    def terms(model: Curve) -> tuple[np.ndarray, float, np.ndarray]:
        metric = np.eye(3)
        metric[:2, :2] = model.stretch.T @ model.stretch
        return model.signal.semivariance(distance), model.nugget, metric

    rows = [terms(model)]
    for shift in _DELTA * np.eye(parameters.size) if derivatives else ():
        above = terms(model_at(parameters + shift))
        below = terms(model_at(parameters - shift))
        rows.append(tuple((a - b) / (2 * _DELTA) for a, b in zip(above, below, strict=True)))
    curves, nuggets, metrics = map(np.array, zip(*rows, strict=True))
    slope = np.zeros_like(distance)
    if metrics[1:].any():
        above = model.signal.semivariance(distance * np.exp(_DELTA))
        below = model.signal.semivariance(distance * np.exp(-_DELTA))
        slope = (above - below) / (2 * _DELTA)
    return Tabulated(float(start), curves, slope, nuggets, metrics)
