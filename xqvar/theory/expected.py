"""The variations that a structure of unit variance gives to stencils.

A variation is a sum of covariances that nearly cancel: for a smooth structure of long range, beyond
all the digits there are. So structures are written as mixtures of Gaussians,

    K(r) = integral of p(t) exp(-t r^2) d log t,

in which the cancellation is done once and exactly, by dropping the first terms of the exponential's
series. With ``g = nu / (2 t length^2)``, the Matérn has ``p = g^nu exp(-g) / Gamma(nu)`` (DLMF
10.32.10), and the power law has ``p = (t length^2)^-nu / |Gamma(-nu)|``. The trapezoidal rule in
log t converges geometrically, and a variation is then one dot product whatever the parameters.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import special

from xqvar.jit import kernel
from xqvar.theory.differences import Difference
from xqvar.theory.structures import Structure

_STEP = math.log(2) / 2
"""Between rates, in log t: good to 1e-5 at a smoothness of 10, and to 1e-9 below 3."""
_SERIES_UP_TO = 2.0
"""Up to this t r^2, a stencil's sum comes from its series."""
_SERIES_TERMS = 22
_VANISHED = 40.0
"""exp(-x) is nothing beyond this x."""
_MARGIN = 1e6
"""The rates reach this far beyond 1 / length^2 on both sides, where p is 0 or a power of t."""
_CELL_NODES = {1: 16, 2: 4, 3: 3}
"""Gauss nodes in each half of the offsets between two cells' points, by the number of axes."""


class Expectation:
    """Expected variations of stencils on a lattice whose cells may differ from band to band.

    Parameters
    ----------
    kind
        Of the structures.
    stencils
        One for each term.
    bases
        [term, band, axis, space]: where a step along each axis leads.
    shares
        [term, band]: the part of the term's positions that lie in each band.
    lengths
        The least and the greatest length that will be asked for.
    cell
        Whether the values are means over their cells.
    """

    def __init__(
        self,
        kind: str,
        stencils: Sequence[Difference],
        bases: np.ndarray,
        shares: np.ndarray,
        lengths: tuple[float, float],
        cell: bool,
    ) -> None:
        self.kind = kind
        within, chances = _cell_offsets(bases.shape[2], cell)
        vectors = []
        weights = []
        for stencil, basis, share in zip(stencils, bases, shares, strict=True):
            offsets, pairs = stencil.pairs
            cells = (offsets[:, None] + within).reshape(-1, offsets.shape[1])
            vectors.append((cells @ basis[share > 0]).reshape(-1, bases.shape[3]))
            weights.append(np.outer(share[share > 0], np.outer(pairs, chances)).ravel())
        self._vectors = np.concatenate(vectors)
        self._weights = np.concatenate(weights)
        self._edges = np.cumsum([0, *map(len, weights)])
        self._degrees = np.array([stencil.degree for stencil in stencils])

        distances = np.linalg.norm(self._vectors, axis=1)
        shortest = min(lengths[0], distances[distances > 0].min())
        longest = max(lengths[1], distances.max())
        self._log_rates = np.arange(
            -math.log(_MARGIN * longest**2), math.log(_MARGIN / shortest**2), _STEP
        )
        self._rates = np.exp(self._log_rates)
        self._last: tuple[bytes, np.ndarray] = (b"", np.empty(0))

    def __call__(
        self, stretch: np.ndarray, length: np.ndarray, smoothness: np.ndarray
    ) -> np.ndarray:
        """[structure, term], for ``length`` and ``smoothness`` [structure].

        ``stretch`` [space, space] takes an offset to the space in which they are isotropic.
        """
        if self.kind == "spherical":
            distances = np.sqrt(self._squares(stretch)) / length[:, None]
            halves = Structure("spherical", 1.0, 1.0).semivariance(distances)
            return -np.add.reduceat(halves * self._weights, self._edges[:-1], axis=1)
        if self.kind == "gaussian":
            squares = self._squares(stretch)
            sums = [self._gaussians(squares, np.array([0.5 / one**2]))[0] for one in length]
            return np.reshape(sums, (length.size, self._degrees.size))
        if self._last[0] != stretch.tobytes():
            self._last = (stretch.tobytes(), self._gaussians(self._squares(stretch), self._rates))
        return self._mixed(self._last[1], length[:, None], smoothness[:, None])

    def _squares(self, stretch: np.ndarray) -> np.ndarray:
        stretched = self._vectors @ stretch.T
        return np.einsum("ps,ps->p", stretched, stretched)

    def _gaussians(self, squares: np.ndarray, rates: np.ndarray) -> np.ndarray:
        table = np.zeros((self._degrees.size, rates.size))
        _sum_gaussians(squares, self._weights, self._edges, self._degrees, rates, table)
        return table.T

    def _mixed(self, table: np.ndarray, length: np.ndarray, smoothness: np.ndarray) -> np.ndarray:
        """The trapezoidal rule over ``table`` [rate, term], with its geometric tails."""
        scaled = self._log_rates + 2 * np.log(length)
        if self.kind == "power":
            density = np.exp(-smoothness * scaled) * _power_constant(smoothness)
            below = density[:, :1] * table[0] / np.expm1((self._degrees - smoothness) * _STEP)
        else:
            log_g = np.log(smoothness / 2) - scaled
            density = np.exp(smoothness * log_g - np.exp(log_g) - special.gammaln(smoothness))
            below = 0.0
        density[:, -1:] /= -np.expm1(-smoothness * _STEP)
        return _STEP * (density @ table + below)


def _power_constant(smoothness: np.ndarray) -> np.ndarray:
    """1 / |Gamma(-nu)|; at whole nu, what leaves the logarithmic form of `Structure`."""
    whole = smoothness == np.round(smoothness)
    return np.where(whole, special.gamma(smoothness + 1) / 2, np.abs(special.rgamma(-smoothness)))


@lru_cache
def _cell_offsets(axes: int, cell: bool) -> tuple[np.ndarray, np.ndarray]:
    """Nodes [node, axis] and weights for the offset between two random points of one cell.

    Along each axis its density is a triangle on (-1, 1). The covariance has cusps at 0 and at the
    ends, so each half has a rule of its own.
    """
    if not cell:
        return np.zeros((1, axes)), np.ones(1)
    roots, weights = special.roots_jacobi(_CELL_NODES[axes], 1, 0)
    half = (roots + 1) / 2
    nodes = np.concatenate([-half, half])
    chances = np.tile(weights, 2) / (2 * weights.sum())
    return (
        np.array(list(product(nodes, repeat=axes))),
        np.prod(list(product(chances, repeat=axes)), axis=1),
    )


@kernel
def _sum_gaussians(
    squares: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    degrees: np.ndarray,
    rates: np.ndarray,
    table: np.ndarray,
) -> None:
    """``table[term, rate] = sum of weights * exp(-rate * squares)`` over the term's pairs.

    Every second rate is twice as large, so its exponential is a square.
    """
    series = np.empty(_SERIES_TERMS)
    for term in range(degrees.size):
        widest = 0.0
        for pair in range(edges[term], edges[term + 1]):
            widest = max(widest, squares[pair])
        series[:] = 0.0
        for pair in range(edges[term], edges[term + 1]):
            value = weights[pair]
            ratio = -squares[pair] / widest
            for k in range(1, _SERIES_TERMS):
                value *= ratio
                series[k] += value

        first = 0
        while first < rates.size and rates[first] * widest <= _SERIES_UP_TO:
            power = 1.0
            for k in range(1, _SERIES_TERMS):
                power *= rates[first] * widest / k
                if k >= degrees[term]:
                    table[term, first] += power * series[k]
            first += 1

        for pair in range(edges[term], edges[term + 1]):
            for start in range(first, min(first + 2, rates.size)):
                value = np.exp(-rates[start] * squares[pair])
                for index in range(start, rates.size, 2):
                    if rates[index] * squares[pair] > _VANISHED:
                        break
                    table[term, index] += weights[pair] * value
                    value *= value
