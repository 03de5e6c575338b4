"""How the variations of a Gaussian field on a lattice scatter together about their expectations.

Two variations over N positions have the covariance ``2 / N`` times the sum over all offsets of the
squared covariance of the two filtered fields. By Parseval's identity that sum is the integral of
``|a|^2 |b|^2 f^2``, for the stencils' responses a and b and the spectrum f. Taken at common nodes
it is a Gram matrix, so every combination of variations gets a positive variance with the same
relative error, however nearly they cancel.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations, product

import numpy as np

from xqvar.theory.densities import lattice_spectrum
from xqvar.theory.differences import Difference
from xqvar.theory.structures import Model

_NODES_AN_OCTAVE = 256
_FINE_NODES = 2048
"""Further nodes for the highest frequencies, where white noise lies and all responses ripple."""
_BELOW_EXTENT = 16
"""The nodes reach wavelengths of twice this many extents."""
_IRRATIONALS = np.sqrt([2.0, 3.0])
_TAPER = 0.3
"""Offsets near the width of the positions' box are rare, as if the box had this much more span."""
_SHARED_TAPS = 0.6
"""Positions that share taps survive scattered gaps together, which adds this much to thinning."""


@dataclass(frozen=True)
class Coverage:
    """Where the positions of each term lie."""

    shape: tuple[int, ...]  # cells along each axis
    copies: int  # independent fields of that shape
    present: np.ndarray  # [term]: the share of its positions that no gap touches
    persistence: np.ndarray  # [term]: the chance that a cell near a valid one is valid too


def relative_covariance(
    model: Model,
    stencils: tuple[Difference, ...],
    basis: np.ndarray,
    cell: bool,
    coverage: Coverage,
) -> np.ndarray:
    """[term, term]: the covariance of the variations, each over its expectation.

    ``basis`` [axis, space] holds the steps, in the space where the model is isotropic.

    Wide gaps shrink the area that a term covers. Narrow ones thin its positions within that area,
    which adds an error of its own to each term.
    """
    spans = np.array([stencil.span for stencil in stencils])
    strides = np.array([stencil.stride for stencil in stencils])
    boxes = coverage.shape - spans
    sizes = boxes.prod(axis=1, dtype=float) * coverage.copies
    taps = np.array([stencil.taps for stencil in stencils])
    area = np.minimum(coverage.present / coverage.persistence**taps, 1)

    shared = np.minimum(boxes[:, None], boxes).prod(axis=2, dtype=float) * coverage.copies
    overlap = shared / np.outer(sizes, sizes) / area.max()
    np.fill_diagonal(overlap, 1 / (sizes * area))
    taper = np.sqrt((boxes / (boxes + _TAPER * spans)).prod(axis=1))
    squares = _squared_correlations(model, stencils, basis, cell, coverage.shape)
    covariance = 2 * squares * overlap * np.outer(taper, taper)

    thinning = (1 / coverage.present - 1 / area) * strides.prod(axis=1) / sizes
    covariance += np.diag(2 * thinning * (1 + _SHARED_TAPS * coverage.persistence))
    # No mean of squares scatters more than a single square does.
    shrink = np.sqrt(np.minimum(2 / covariance.diagonal(), 1))
    return covariance * np.outer(shrink, shrink)


def _squared_correlations(
    model: Model,
    stencils: tuple[Difference, ...],
    basis: np.ndarray,
    cell: bool,
    shape: tuple[int, ...],
) -> np.ndarray:
    """[term, term]: the sum over offsets, on the finer of two terms' lattices, per cell."""
    total = np.zeros((len(stencils),) * 2)
    for stride in sorted({stencil.stride for stencil in stencils}):
        on = [index for index, stencil in enumerate(stencils) if stencil.stride >= stride]
        nodes = _nodes(tuple(stencils[index] for index in on), shape, stride)
        steps = np.array(stride, float)
        covered = 1 / steps if cell else None
        spectrum = lattice_spectrum(model, basis * steps[:, None], nodes.frequencies, covered)
        level = nodes.squared_correlations(spectrum / spectrum.max()) * steps.prod()
        if not total.any():
            total = level
            continue
        # A coarser lattice can only add to the errors, whatever the quadrature says.
        scale = np.sqrt(np.outer(level.diagonal(), level.diagonal()))
        values, vectors = np.linalg.eigh((level - total[np.ix_(on, on)]) / scale)
        total[np.ix_(on, on)] += (vectors * np.maximum(values, 0)) @ vectors.T * scale
    return total


@dataclass(frozen=True)
class _Nodes:
    """A quadrature over the frequencies of a lattice, and the stencils' responses there."""

    frequencies: np.ndarray  # [node, axis]
    weights: np.ndarray  # [node]; they sum to 1
    gains: np.ndarray  # [term, node]: squared responses
    slow: np.ndarray  # [node]: whether less than half a wave fits in the extent
    slow_responses: np.ndarray  # [term, slow node]
    alike: np.ndarray  # [term, term]: whether both stencils are even, or both odd
    cells: float

    def squared_correlations(self, spectrum: np.ndarray) -> np.ndarray:
        """[term, term]. The slow waves cannot be told apart, and act as a single one."""
        mass = spectrum * self.weights
        variance = self.gains @ mass
        root = self.gains * np.where(self.slow, 0, spectrum * np.sqrt(self.weights))
        root /= variance[:, None]
        slow = self.slow_responses * np.sqrt(mass[self.slow] / variance[:, None])
        return root @ root.T + self.cells * self.alike * (slow @ slow.T) ** 2


@lru_cache(maxsize=8)
def _nodes(
    stencils: tuple[Difference, ...], shape: tuple[int, ...], stride: tuple[int, ...]
) -> _Nodes:
    sizes = np.array(shape) / stride
    frequencies, weights = _cube(len(shape), math.ceil(math.log2(sizes.max() * _BELOW_EXTENT)))
    per_cell = frequencies / stride
    responses = np.array([stencil.response(per_cell) for stencil in stencils])
    slow = (np.abs(frequencies) < np.pi / sizes).all(axis=1)
    parity = np.array([stencil.degree % 2 for stencil in stencils])
    alike = parity[:, None] == parity
    return _Nodes(frequencies, weights, responses**2, slow, responses[:, slow], alike, sizes.prod())


def _cube(axes: int, octaves: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for the mean of an even function over [-pi, pi]^axes.

    They lie on nested cubes, evenly in the logarithm of the size, and at quasi-random places on the
    faces. The set has the cube's symmetries, so flipping or transposing a raster changes nothing.
    """
    signs = np.array([(1, *rest) for rest in product((1, -1), repeat=axes - 1)])
    orders = list(permutations(range(axes)))
    images = len(signs) * len(orders)
    count = (_NODES_AN_OCTAVE * octaves + _FINE_NODES) // images

    log_sizes = np.linspace(-octaves * math.log(2), 0, 1024)
    below = _NODES_AN_OCTAVE * log_sizes / math.log(2) + _FINE_NODES * np.exp(log_sizes)
    ranks = np.arange(count) + 0.5
    size = np.exp(np.interp(ranks / count, (below - below[0]) / np.ptp(below), log_sizes))
    per_log = (_NODES_AN_OCTAVE / math.log(2) + _FINE_NODES * size) * count / np.ptp(below)
    weights = axes * size**axes / per_log / images

    face = np.column_stack([np.ones(count), np.outer(ranks, _IRRATIONALS[: axes - 1]) % 1])
    points = np.pi * size[:, None] * face
    mirrored = [(points * sign)[:, order] for sign in signs for order in orders]
    return np.concatenate(mirrored), np.tile(weights, images)
