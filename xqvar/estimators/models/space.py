"""Where kriging measures distances: a plane in which the model is isotropic, or the globe."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xqvar.theory.structures import Model

FLAT_WITHIN = 0.15
"""Radians from its centre within which the globe is mapped to one plane; distances err by 0.3%."""


@dataclass(frozen=True)
class Flat:
    """Positions (n, axes) between which the model's distance is the Euclidean one."""

    axes: int

    def seen_from(self, centre: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Offsets from ``centre``, in which the model is isotropic."""
        return positions - centre

    def around(self, centre: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The positions at these offsets from ``centre``."""
        return centre + offsets


@dataclass(frozen=True)
class Globe:
    """Earth-centred positions (n, 3), which each neighbourhood maps to a plane of its own."""

    model: Model
    axes: int  # 3 if the positions have heights

    def seen_from(self, centre: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Offsets east, north (and up), stretched, on Lambert's azimuthal equal-area map."""
        offsets = (positions - centre) @ _east_north_up(centre).T
        if self.axes == 2:
            cosine = _scaled(positions, 1.0) @ _scaled(centre, 1.0)
            offsets = offsets[:, :2] / np.sqrt(np.maximum((1 + cosine) / 2, 1e-12))[:, None]
        return stretched(offsets, self.model)

    def around(self, centre: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Positions at about these offsets from ``centre``."""
        moved = centre + offsets @ _east_north_up(centre)[: self.axes]
        return moved if self.axes == 3 else _scaled(moved, float(np.linalg.norm(centre)))


Space = Flat | Globe


def stretched(positions: np.ndarray, model: Model) -> np.ndarray:
    """Positions (n, axes), x and y first, on the plane where the model is isotropic."""
    if positions.shape[1] == 1 or model.ratio == 1:
        return positions
    return np.column_stack([positions[:, :2] @ model.stretch.T, positions[:, 2:]])


def choose_space(
    positions: np.ndarray, model: Model, globe_axes: int | None
) -> tuple[Space, Callable[[np.ndarray], np.ndarray]]:
    """The space for these positions, and the function that puts positions into it.

    ``globe_axes`` is None for Cartesian positions; else they are Earth-centred, and it is 3 if
    they have heights and 2 if not.
    """
    if globe_axes is None:
        origin = positions[0].copy()
        return Flat(len(origin)), lambda others: stretched(others - origin, model)
    globe = Globe(model, globe_axes)
    radius = np.linalg.norm(positions[0])
    middle = positions.mean(axis=0)
    if np.linalg.norm(middle) > radius / 2:
        middle = _scaled(middle, float(radius))
        # North turns as fast as the meridians converge, and an anisotropy turns with it.
        limit = FLAT_WITHIN * np.linalg.norm(middle if model.ratio == 1 else middle[:2])
        if np.square(positions - middle).sum(axis=1).max() <= limit**2:
            return Flat(globe_axes), partial(globe.seen_from, middle)
    return globe, np.asarray


def nearest(positions: np.ndarray, place: np.ndarray) -> int:
    """The index of the position nearest to ``place``."""
    return int(np.square(positions - place).sum(axis=1).argmin())


def _east_north_up(centre: np.ndarray) -> np.ndarray:
    longitude = np.arctan2(centre[1], centre[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    up = _scaled(centre, 1.0)
    return np.array([east, np.cross(up, east), up])


def _scaled(vectors: np.ndarray, length: float) -> np.ndarray:
    return vectors * (length / np.linalg.norm(vectors, axis=-1, keepdims=True))
