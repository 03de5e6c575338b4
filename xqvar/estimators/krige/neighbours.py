"""Which measurements predict which targets.

Targets are grouped, and a group shares one neighbourhood: the measurements nearest to it, and a
few at each of some rings of places around it, out to the edge of the data. A place that falls in a
gap takes the measurements on the gap's rim, so a wide gap is seen from all its sides.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.spatial import KDTree

from xqvar.estimators.models.curve import Curve
from xqvar.estimators.models.space import Space, nearest

OVERLAP = 1.15
"""A group predicts out to this many times its radius, fading, so that groups join smoothly."""
_RINGS = np.array([1.0, 1.25, 1.6, 2.2, 3.2, 5.0, 10.0, 30.0, 100.0])
"""Radii, over that of the nearest measurements."""


@dataclass(frozen=True)
class Effort:
    """How large neighbourhoods are."""

    nearest: int  # measurements nearest to a group's centre
    margin: float  # they reach at least this many times as far as its targets
    per_ring: int  # measurements taken along each ring
    density: int = 1  # of the places on a ring


FOR_ESTIMATES = Effort(224, 1.8, 64)
FOR_WIDE_GAPS = Effort(224, 1.8, 192, density=4)
"""Groups deep in a gap are few, and all of its rim counts for them."""
FOR_VARIANCES = Effort(112, 1.2, 36)
"""The variance is least at the best weights, so it hardly feels a smaller neighbourhood."""


@dataclass(frozen=True)
class Measurements:
    """Values at distinct positions (n, axes), with all that kriging assumes about them."""

    space: Space
    positions: np.ndarray
    values: np.ndarray
    noise: np.ndarray  # the nugget, over the number of repeats
    nugget: float
    curve: Curve
    degree: int  # of the unknown polynomial

    @cached_property
    def tree(self) -> KDTree:
        """For finding neighbours."""
        return KDTree(self.positions, balanced_tree=False)

    @cached_property
    def spacing(self) -> float:
        """The typical distance from a measurement to the next."""
        some = self.positions[:: len(self.values) // 500 + 1]
        return float(np.median(self.closest(some, 3)[0][:, -1])) or 1.0

    def closest(self, places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The distances to, and indices of, up to ``count`` measurements for each place."""
        return self.tree.query(places, np.arange(1, min(count, len(self.values)) + 1))


@dataclass(frozen=True)
class Group:
    """Targets, each with its weight in the blend, and the measurements that predict them."""

    centre: np.ndarray
    targets: np.ndarray
    weights: np.ndarray
    neighbours: np.ndarray


@dataclass(frozen=True)
class Hole:
    """A ball whose measurements are hidden, for cross-validation."""

    centre: np.ndarray
    radius: float

    def hides(self, positions: np.ndarray) -> np.ndarray:
        """Which of the positions lie inside."""
        return np.square(positions - self.centre).sum(axis=1) < self.radius**2

    def onto_rim(self, places: np.ndarray) -> np.ndarray:
        """The places, with those inside moved out to the rim."""
        offsets = places - self.centre
        distance = np.sqrt(np.square(offsets).sum(axis=1, keepdims=True))
        return self.centre + offsets * np.maximum(1, self.radius / (distance + 1e-9 * self.radius))


def groups(data: Measurements, targets: np.ndarray, effort: Effort) -> Iterator[Group]:
    """Halve the targets until the nearest measurements reach well beyond each part."""
    tree = KDTree(targets, balanced_tree=False)
    pending = [targets]
    while pending:
        part = pending.pop()
        low = part.min(axis=0)
        high = part.max(axis=0)
        centre = (low + high) / 2
        radius = np.sqrt(np.square(part - centre).sum(axis=1).max())
        distances, near = data.closest(centre, effort.nearest)
        axis = (high - low).argmax()
        below = part[:, axis] < centre[axis]
        if effort.margin * radius > distances[-1] and below.any():
            pending += [part[below], part[~below]]
            continue
        reach = max(OVERLAP * radius, 1e-6 * distances[-1])
        members = np.array(tree.query_ball_point(centre, reach, return_sorted=False))
        fade = 1 - np.square(targets[members] - centre).sum(axis=1) / (reach**2 or 1.0)
        centre = part[nearest(part, centre)]  # On the globe, the middle of a box is underground.
        far = on_rings(data, centre, distances[-1], effort)
        yield Group(centre, members, fade**2, np.union1d(near, far))


def on_rings(
    data: Measurements, centre: np.ndarray, radius: float, effort: Effort, hole: Hole | None = None
) -> np.ndarray:
    """The measurements nearest to the rings of places around ``centre``; some twice."""
    extent = np.linalg.norm(data.tree.maxes - data.tree.mins)
    rings = max(int(np.searchsorted(radius * _RINGS, extent)), 1)
    offsets, on_ring = _places(data.space.axes, effort.density)
    places = data.space.around(centre, radius * offsets[:rings].reshape(-1, data.space.axes))
    if hole is not None:
        places = hole.onto_rim(places)
    distances, found = data.closest(places, effort.per_ring // on_ring)
    # On a rim, several measurements give the slope into the gap; elsewhere one is enough.
    on_rim = distances[:, 0] > 0.7 * distances[:, -1]
    return np.concatenate([found[:, 0], found[on_rim, 1:].ravel()])


@cache
def _places(axes: int, density: int) -> tuple[np.ndarray, int]:
    """Offsets (rings, directions, axes) that turn from ring to ring, and their number on each."""
    count = (2, 12 * density, 18 * density)[axes - 1]
    ring = np.arange(len(_RINGS))[:, None]
    step = np.arange(count)
    golden = (np.sqrt(5) - 1) / 2
    if axes == 1:
        directions = np.array([-1.0, 1.0])[None, :, None]
    elif axes == 2:
        angle = 2 * np.pi * (step + golden * ring) / count
        directions = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    else:
        angle = 2 * np.pi * golden * (step + count * ring)
        height = np.broadcast_to((2 * step + 1) / count - 1, angle.shape)
        level = np.sqrt(1 - height**2)
        directions = np.stack([level * np.cos(angle), level * np.sin(angle), height], axis=-1)
    return _RINGS[:, None, None] * directions, count
