"""Kriging at any targets: from all measurements if they are few, else by neighbourhoods."""

from dataclasses import dataclass

import numpy as np

from xqvar.estimators.krige.neighbours import Effort, Measurements, groups
from xqvar.estimators.krige.system import System
from xqvar.estimators.models.space import Flat
from xqvar.jit import kernel

ALL_AT_ONCE = 1500
"""Up to this many measurements, one exact system costs no more than neighbourhoods do."""
_PAIRS_AT_ONCE = 2**18
_ROUGHNESS_REACH = 4.0
"""The weights of `_roughness` level off within this many spacings of the measurements."""


@dataclass
class Prediction:
    """For each target."""

    estimate: np.ndarray
    variance: np.ndarray  # of a new measurement's departure from the estimate, under the model
    roughness: np.ndarray  # the variance of the measurements nearby, over the model's
    count: np.ndarray  # measurements used


def is_small(data: Measurements) -> bool:
    """Whether one system takes all the measurements."""
    return len(data.values) <= ALL_AT_ONCE and isinstance(data.space, Flat)


def predict(data: Measurements, targets: np.ndarray, effort: Effort) -> Prediction:
    """Krige at ``targets`` (n, axes), blending the groups where they overlap."""
    if is_small(data):
        return Prediction(*from_neighbours(data, np.arange(len(data.values)), targets[0], targets))
    sums = np.zeros((4, len(targets)))
    total = np.zeros(len(targets))
    for group in groups(data, targets, effort):
        part = from_neighbours(data, group.neighbours, group.centre, targets[group.targets])
        sums[:, group.targets] += group.weights * part
        total[group.targets] += group.weights
    return Prediction(*sums / total)


def from_neighbours(
    data: Measurements, neighbours: np.ndarray, centre: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """The fields of a `Prediction` as rows, from the measurements with these indices."""
    neighbours = neighbours[np.argsort(_shuffled(neighbours))]
    positions = data.space.seen_from(centre, data.positions[neighbours])
    targets = data.space.seen_from(centre, targets)
    values = data.values[neighbours]
    system = System(data.curve, positions, values, data.noise[neighbours], data.degree)
    rows = np.empty((4, len(targets)))
    batch = max(_PAIRS_AT_ONCE // len(neighbours), 1)
    for start in range(0, len(targets), batch):
        part = slice(start, start + batch)
        squares = system.squares(targets[part])
        rows[2, part] = _roughness(squares, system.innovations, _ROUGHNESS_REACH * data.spacing)
        rows[:2, part] = system.predict(targets[part], squares)
    rows[1] += data.nugget
    rows[3] = len(neighbours)
    return rows


def _shuffled(indices: np.ndarray) -> np.ndarray:
    """Keys for a fixed, haphazard order, in which the innovations are of all scales."""
    return indices * 2654435761 % 2**32


@kernel
def _roughness(squares: np.ndarray, innovations: np.ndarray, reach: float) -> np.ndarray:
    """For each row of squared distances, the variance of the innovations, near ones counting most.

    It is taken from their absolute values, which foretold real errors better than squares did.
    """
    means = np.ones(len(squares))
    skipped = squares.shape[1] - len(innovations)
    for i in range(len(squares) if len(innovations) else 0):
        row = squares[i, skipped:]
        total = 0.0
        weights = 0.0
        for j in range(len(innovations)):
            weight = 1 / (1 + row[j] / reach**2) ** 2
            total += weight * abs(innovations[j])
            weights += weight
        means[i] = np.pi / 2 * (total / weights) ** 2
    return means
