"""A fan of lattice directions whose lags bracket one physical length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from scipy import linalg

from xqvar.errors import InputError
from xqvar.inputs.grid import Axis

DIRECTIONS = 8  # the next ring of lattice vectors would double the shortest common lag
OCTAVES = np.array([1, 2, 4])
MAX_OBLONG = 100.0  # of a cell; beyond, the vectors at even angles are hundreds of cells long


@dataclass(frozen=True)
class Fan:
    """Directions in order of azimuth, each sampled at three lags an octave apart."""

    basis: np.ndarray  # [axis, (x, y)]: where one step along each axis of the array leads
    vectors: np.ndarray  # [direction, axis]: the shortest lattice vector
    dilations: np.ndarray  # [direction, octave]
    lag: float

    @property
    def azimuths(self) -> np.ndarray:
        """Degrees clockwise from +y, in [0, 180)."""
        return azimuth(self.vectors @ self.basis)

    @property
    def lengths(self) -> np.ndarray:
        """The physical length of each lattice vector."""
        return np.linalg.norm(self.vectors @ self.basis, axis=1)

    @property
    def steps(self) -> np.ndarray:
        """[direction * octave, axis]: the offset between neighbouring taps of each stencil."""
        return (self.vectors[:, None] * self.dilations[..., None]).reshape(-1, 2)

    @property
    def position(self) -> np.ndarray:
        """Octaves from each direction's first lag up to the common one: between 0 and 2."""
        return np.log2(self.lag / (self.lengths * self.dilations[:, 0]))

    @cached_property
    def to_level(self) -> np.ndarray:
        """[direction, term]: Lagrange's weights for the log variation at the common lag."""
        t = self.position[:, None]
        return linalg.block_diag(*np.hstack([(t - 1) * (t - 2) / 2, t * (2 - t), t * (t - 1) / 2]))

    @cached_property
    def to_hurst(self) -> np.ndarray:
        """[direction, term]: their derivatives, as half a slope against the log lag."""
        t = self.position[:, None]
        return linalg.block_diag(*np.hstack([t - 1.5, 2 - 2 * t, t - 0.5]) / np.log(4))


def azimuth(vectors: np.ndarray) -> np.ndarray:
    """Degrees clockwise from +y, in [0, 180), of lines along [..., (x, y)]."""
    return np.round(np.degrees(np.arctan2(vectors[..., 0], vectors[..., 1])), 9) % 180


def lattice_basis(axes: Sequence[Axis]) -> np.ndarray:
    """[axis, (x, y)]: the mean step along two axes. Unless they say otherwise, y comes first."""
    first, second = (axis.heading for axis in axes)
    swapped = bool(first and first[1] == 0) or bool(second and second[0] == 0)
    usual = np.eye(2) if swapped else np.eye(2)[::-1]
    return np.array(
        [
            np.array(axis.heading or (-default if axis.descending else default))
            * axis.step.values.mean()
            for axis, default in zip(axes, usual, strict=True)
        ]
    )


def make_fan(basis: np.ndarray, lag: float | None, units: str) -> Fan:
    """Short lattice vectors at about even angles, dilated to bracket ``lag``."""
    sides = np.linalg.norm(basis, axis=1)
    if abs(np.linalg.det(basis)) * MAX_OBLONG <= sides.max() ** 2:
        raise InputError(
            f"cells of {sides[0]:g} by {sides[1]:g} {units} are over {MAX_OBLONG:g} times as long "
            "as wide, so directions cannot be compared; coarsen the finer axis, or pass spacing="
        )
    vectors = _short_vectors(basis, sides)
    lengths = np.linalg.norm(vectors @ basis, axis=1)
    if lag is None:
        # A little past the longest vector, where its slope is known better than at the end.
        lag = 1.25 * lengths.max()
    elif not (isinstance(lag, Real) and 0.999 * lengths.max() <= lag < 2**18 * lengths.min()):
        raise InputError(
            f"lag={lag!r} must be a length within the raster and at least {lengths.max():.4g} "
            f"{units}, the shortest that this grid has in all directions; or leave it out"
        )
    first = np.maximum(np.round(lag / lengths / 2), 1).astype(int)
    return Fan(basis, vectors, np.outer(first, OCTAVES), float(lag))


def _short_vectors(basis: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The two axes, and the nearest short vector to each other multiple of 22.5 degrees."""
    area = abs(np.linalg.det(basis))
    limit = 2.3 * sides.max() * sides.prod() / area
    reach = np.ceil(limit * sides[::-1] / area).astype(int)
    pool = np.mgrid[: reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1).T
    pool = pool[(np.gcd(*pool.T) == 1) & ((pool[:, 0] > 0) | (pool[:, 1] > 0))]
    length, angle = np.linalg.norm(pool @ basis, axis=1), azimuth(pool @ basis)
    # Of two near directions the shorter wins, and a long one only where there is no other.
    cost = 2 * length / limit + 1000 * np.maximum(length / limit - 1, 0) + 90 * (length > limit)
    start = azimuth(basis[np.argmax(sides)])
    chosen = [int(np.flatnonzero((pool == axis).all(axis=1))[0]) for axis in ((1, 0), (0, 1))]
    for target in start + 180 / DIRECTIONS * np.array([2, 6, 1, 7, 3, 5]):
        miss = cost + np.abs((angle - target + 90) % 180 - 90)
        miss[chosen] = np.inf
        chosen.append(int(np.argmin(miss)))
    return pool[sorted(chosen, key=lambda k: angle[k])]
