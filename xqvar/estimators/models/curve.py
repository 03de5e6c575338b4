"""A model's semivariance as a table, for the millions of pairs that kriging evaluates.

The table is indexed by the leading bits of the squared distance, so a look-up needs no root and no
logarithm, and has the same relative precision (about 1e-14) at every distance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from xqvar.jit import inner, kernel
from xqvar.theory.structures import Model

_PIECE_BITS = 5  # 32 pieces for each doubling of the squared distance
_SHIFT = 52 - _PIECE_BITS
_DEGREE = 5
_SHORTEST = 1e-10
"""Of the longest distance: positions closer than this count as one."""


@dataclass(frozen=True)
class Curve:
    """The semivariance of the signal, without the nugget, where the model is isotropic.

    Row i of ``pieces`` is a polynomial for the squares whose leading bits are ``first + i``.
    """

    pieces: np.ndarray
    first: int
    within_cell: float = 0.0  # by how much a cell's mean varies less than a point does

    def __call__(self, squares: np.ndarray) -> np.ndarray:
        """The semivariance at these squared distances."""
        flat = np.ascontiguousarray(squares, float).ravel()
        return look_up(self.pieces, self.first, flat, np.empty(flat.size)).reshape(squares.shape)


def tabulate(model: Model, longest: float) -> Curve:
    """The curve up to the distance ``longest``; for a model of cell means, that of the means."""
    if not model.cell:
        return _table(model.signal.semivariance, longest)
    offsets, weights = _offsets_within_cell(model)
    points = _table(model.signal.semivariance, 1.1 * longest + 4 * np.abs(offsets).max())
    within = points(np.abs(offsets) ** 2)

    def averaged(distance: np.ndarray) -> np.ndarray:
        squares = (distance[..., None] + offsets.real) ** 2 + offsets.imag**2
        return (points(squares) - within) @ weights

    return replace(_table(averaged, longest), within_cell=float(within @ weights))


def _table(function: Callable[[np.ndarray], np.ndarray], longest: float) -> Curve:
    ends = np.array([_SHORTEST * longest, longest]) ** 2
    first, last = ends.view(np.int64) >> _SHIFT
    edges = (np.arange(first, last + 2) << _SHIFT).view(float)
    nodes = (chebyshev.chebpts1(_DEGREE + 1) + 1) / 2
    values = function(np.sqrt(edges[:-1] + nodes[:, None] * np.diff(edges)))
    pieces = np.linalg.solve(polynomial.polyvander(nodes, _DEGREE), values)
    return Curve(np.ascontiguousarray(pieces.T), int(first))


def _offsets_within_cell(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """A quadrature for the offset between two random points of a cell, as complex numbers.

    A rectangle is replaced by the disc of the same area, which keeps the curve isotropic.
    """
    nodes, weights = legendre.leggauss(16)
    share = (nodes + 1) / 2
    if len(model.cell) == 1:
        weights = np.tile(weights * (1 - share), 2)
        return model.cell[0] * np.concatenate([share, -share]) + 0j, weights / weights.sum()
    diameter = 2 * math.sqrt(model.cell[0] * model.cell[1] * model.ratio / math.pi)
    density = share * (np.arccos(share) - share * np.sqrt(1 - share**2))
    turns = np.exp(1j * np.pi * (np.arange(12) + 0.5) / 12)
    weights = np.repeat(weights * density, turns.size)
    return diameter * np.outer(share, turns).ravel(), weights / weights.sum()


@kernel
def look_up(pieces: np.ndarray, first: int, squares: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write the semivariance at each of ``squares`` to ``out``, which may be the same array."""
    bits = squares.view(np.int64)
    for i in range(bits.size):
        out[i] = _piece(pieces, first, bits[i])
    return out


@inner
def _piece(pieces: np.ndarray, first: int, bits: int) -> float:
    index = (bits >> _SHIFT) - first
    if index < 0:
        return 0.0
    row = np.uint64(min(index, len(pieces) - 1))
    t = (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT
    value = pieces[row, _DEGREE]
    for power in range(_DEGREE - 1, -1, -1):
        value = value * t + pieces[row, power]
    return value
