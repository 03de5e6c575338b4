"""Spectral densities of covariance models, and what sampling on a lattice makes of them.

Frequencies are angular, and in d dimensions a density integrates to the variance times (2 pi)^d.
Densities serve to weigh variations, so a percent is precise enough.
"""

import math
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import special

from xqvar.theory.structures import Model, Structure

_ALIAS_RADIUS = 1.6
"""Aliases are summed singly within this many of the longest period, and as a constant beyond."""
_MOST_ALIASES = 200
_GAUSSIAN_AS_MATERN = 40.0
"""The smoothness that stands in for a Gaussian, whose density would underflow."""


def lattice_spectrum(
    model: Model, basis: np.ndarray, frequencies: np.ndarray, cell: np.ndarray | None
) -> np.ndarray:
    """The spectrum of samples of ``model`` at ``frequencies`` [node, axis], in radians a step.

    ``basis`` [axis, space] holds the steps, in the space where the model is isotropic. If the
    samples are means, ``cell`` [axis] is the share of a step that each covers. White noise has its
    variance for a spectrum.
    """
    axes = len(basis)
    gram = basis @ basis.T
    volume = math.sqrt(np.linalg.det(gram))
    dual = np.linalg.cholesky(np.linalg.inv(gram))
    shifts = 2 * np.pi * _aliases(dual)
    waves = frequencies @ dual
    shifted = shifts @ dual
    squares = (waves**2).sum(axis=1) + 2 * shifted @ waves.T + (shifted**2).sum(axis=1)[:, None]
    gain: np.ndarray | float = 1.0
    if cell is not None:
        cycles = (frequencies + shifts[:, None]) * cell / (2 * np.pi)
        gain = np.sinc(cycles).prod(axis=-1) ** 2

    # The aliases left out lie beyond the ball that has the volume of those summed.
    radius = 2 * np.pi * (len(shifts) / volume / _ball(axes)) ** (1 / axes)
    spectrum = np.full(len(frequencies), float(model.nugget))
    for structure in model.structures:
        spectrum += (gain * density(structure, squares, axes)).sum(axis=0) / volume
        if cell is None or cell.max() < 1:
            spectrum += _variance_beyond(structure, radius, axes)
    return spectrum


def density(structure: Structure, squares: np.ndarray, axes: int) -> np.ndarray:
    """The density in ``axes`` dimensions, at squared frequencies."""
    scale = structure.variance * structure.length**axes
    squares = squares * structure.length**2
    if structure.kind == "spherical":
        return scale * _spherical(squares, axes)
    nu = min(structure.smoothness, _GAUSSIAN_AS_MATERN)
    exponent = nu + axes / 2
    if structure.kind == "power":
        pole = math.gamma(nu + 1) / 2 if nu == round(nu) else abs(special.rgamma(-nu))
        constant = pole * 4**exponent * np.pi ** (axes / 2) * math.gamma(exponent)
        return scale * constant * squares**-exponent
    constant = (2 * np.pi / nu) ** (axes / 2) * math.gamma(exponent) / math.gamma(nu)
    return scale * constant * (1 + squares / (2 * nu)) ** -exponent


def _ball(axes: int) -> float:
    """The volume of the unit ball."""
    return float(np.pi ** (axes / 2) / math.gamma(axes / 2 + 1))


def _aliases(dual: np.ndarray) -> np.ndarray:
    """[alias, axis]: whole periods within ``_ALIAS_RADIUS``; ``dual`` takes them to frequencies."""
    radius = _ALIAS_RADIUS * np.linalg.norm(dual, axis=1).max()
    reach = radius * np.linalg.norm(np.linalg.inv(dual), axis=0)
    most = _MOST_ALIASES // len(dual) ** 2
    periods = np.array(
        list(product(*(range(-r, r + 1) for r in np.minimum(reach, most).astype(int))))
    )
    sizes = np.linalg.norm(periods @ dual, axis=1)
    if sizes.size > _MOST_ALIASES:
        radius = min(radius, np.sort(sizes)[_MOST_ALIASES])
    return periods[sizes <= radius * (1 + 1e-9)]


def _variance_beyond(structure: Structure, radius: float, axes: int) -> float:
    """The variance at frequencies above ``radius``."""
    if structure.kind == "power":
        at_radius = float(density(structure, np.array(radius**2), axes))
        shell = axes * _ball(axes) * (radius / (2 * np.pi)) ** axes
        return at_radius * shell / (2 * structure.smoothness)
    # Far out, the spherical's density is that of the exponential with its slope at the origin.
    length = structure.length / 1.5 if structure.kind == "spherical" else structure.length
    nu = min(structure.smoothness, _GAUSSIAN_AS_MATERN)
    share = special.betainc(nu, axes / 2, 1 / (1 + (radius * length) ** 2 / (2 * nu)))
    return structure.variance * float(share)


def _spherical(squares: np.ndarray, axes: int) -> np.ndarray:
    """The density of the spherical model of unit range."""
    frequencies, values = _spherical_table(axes)
    frequency = np.sqrt(np.maximum(squares, 0))
    far = np.maximum(frequency / frequencies[-1], 1) ** -(axes + 1)
    return np.interp(frequency, frequencies, values) * far


@lru_cache
def _spherical_table(axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Its Hankel transform, out to where the ripples are taken for their mean."""
    frequencies = np.linspace(1e-3, 19.5 * np.pi, 256)
    roots, weights = special.roots_legendre(96)
    r = (roots + 1) / 2
    phase = np.outer(frequencies, r)
    wave = special.jv(axes / 2 - 1, phase) * phase ** (1 - axes / 2)
    covariance = Structure("spherical", 1.0, 1.0).covariance(r)
    values = (2 * np.pi) ** (axes / 2) * wave @ (covariance * r ** (axes - 1) * weights / 2)
    return frequencies, np.maximum(values, 0)
