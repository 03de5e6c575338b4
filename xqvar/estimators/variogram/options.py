"""The arguments of ``variogram``, checked, and the bins that follow from them."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from xqvar.engine.pairs.classes import Classes
from xqvar.errors import InputError
from xqvar.estimators.arguments import is_number
from xqvar.estimators.variogram.resistant import refined
from xqvar.inputs.cloud import diagonal

MAX_BINS = 2**20
_BINS = 20
_LEAST_BINS = 4
_POINTS_A_BIN = 8  # so that 40 points have 5 bins, of about 70 pairs
_SHARE_OF_EXTENT = 1 / 3  # of the diagonal; pairs farther apart come from the rim alone
_MOST_STEPS = {1: 2**16, 2: 256, 3: 32}  # by dimensions, which keeps halos small beside a chunk
_RESISTANT_MAP = 32  # steps, since each lag then needs a histogram
# A distance this share above an edge lies on it: three steps of 0.1 belong to (0, 0.3].
_ON_EDGE = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Options:
    """See ``da.qvar.variogram``."""

    number: int | None  # of equal bins
    edges: np.ndarray | None
    azimuths: tuple[float, ...]
    tolerance: float
    map: bool
    resistant: bool

    @classmethod
    def checked(
        cls,
        bins: int | ArrayLike | None,
        azimuths: ArrayLike | None,
        tolerance: float,
        map: bool,
        resistant: bool,
    ) -> "Options":
        """The options, or an error that says what is wrong with them."""
        number = None
        edges = None
        if isinstance(bins, Integral) and not isinstance(bins, bool):
            number = int(bins)
            if not 1 <= number <= MAX_BINS:
                raise InputError(f"bins={number} must lie between 1 and {MAX_BINS}; try bins=20")
        elif bins is not None:
            edges = _as_edges(bins)
        if not (is_number(tolerance) and 0 <= tolerance <= 90):
            raise InputError(
                f"tolerance={tolerance!r} must be an angle from 0 to 90 degrees, to either side"
            )
        if map and azimuths is not None:
            raise InputError("a map holds all directions; pass map=True or azimuths=, not both")
        angles = () if azimuths is None else _as_azimuths(azimuths)
        return cls(number, edges, angles, float(tolerance), bool(map), bool(resistant))

    def grid_edges(self, step: float, diagonal: float, dimensions: int) -> np.ndarray:
        """By default one ``step`` wide at first and then wider, with edges between whole steps."""
        if self.edges is not None:
            return self.edges
        most = _RESISTANT_MAP if self.resistant and self.map else _MOST_STEPS[dimensions]
        steps = int(np.clip(_SHARE_OF_EXTENT * diagonal / step, 1, most))
        if self.number is not None:
            return np.linspace(
                0, max(steps, min(self.number, diagonal / step)) * step, self.number + 1
            )
        number = min(steps, _BINS)
        index = np.arange(1, number + 1)
        # One step a bin, and the rest shared out in a geometric progression.
        growth = (steps - number + 1.0) ** (index / number) - 1
        return np.append(0, np.floor(index + growth + 1e-6) + 0.5) * step

    def cloud_bins(self, points: int) -> int:
        """How many bins there are, which must be known before lazy positions are."""
        if self.edges is not None:
            return self.edges.size - 1
        return self.number or int(np.clip(points // _POINTS_A_BIN, _LEAST_BINS, _BINS))

    def cloud_edges(self, positions: np.ndarray, points: int) -> np.ndarray:
        """By default of equal width. ``positions`` [coordinate, ...] may have missing ones."""
        if self.edges is not None:
            return self.edges
        return np.linspace(
            0, _SHARE_OF_EXTENT * (diagonal(positions) or 1), self.cloud_bins(points) + 1
        )

    def classes(self, edges: np.ndarray, share: float = 0.0, slack: float = 0.0) -> Classes:
        """The classes for distances that rounding may raise by a ``share``, and by ``slack``."""
        if self.resistant and not self.map:
            edges = refined(edges)[0]
        raised = edges * (1 + share + _ON_EDGE) + slack
        return Classes(raised, self.azimuths, self.tolerance)


def _as_edges(bins: ArrayLike) -> np.ndarray:
    try:
        given = np.asarray(bins)
        if given.dtype.kind == "O" and all(hasattr(edge, "total_seconds") for edge in given.flat):
            given = given.astype("m8[us]")
        edges = given / np.timedelta64(1, "s") if given.dtype.kind == "m" else given.astype(float)
    except (TypeError, ValueError):
        edges = np.zeros(())
    if edges.ndim != 1 or not 2 <= edges.size <= MAX_BINS + 1:
        raise InputError(
            "bins must be a whole number of bins, or a list of two or more edges in the units of "
            "the coordinates; try bins=20 or bins=[0, 10, 20, 50]"
        )
    if not (np.isfinite(edges).all() and edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise InputError(
            f"the edges in bins must be finite, and increase from 0 or more, but are {edges}; "
            "sort them, and drop repeats"
        )
    return edges


def _as_azimuths(azimuths: ArrayLike) -> tuple[float, ...]:
    try:
        angles = np.atleast_1d(np.asarray(azimuths, float))
    except (TypeError, ValueError):
        angles = np.zeros(0)
    if angles.ndim != 1 or not 0 < np.unique(angles[np.isfinite(angles)]).size == angles.size:
        raise InputError(
            f"azimuths={azimuths!r} must be distinct angles in degrees, clockwise from +y; try "
            "azimuths=[0, 45, 90, 135]"
        )
    return tuple(angles.tolist())
