"""Exact kriging on an even grid, from all its measured cells at once.

The estimate is ``K w + F b``, where the weights solve ``(K + nugget) w + F b = values`` and
``F'w = 0`` at the measured cells (dual kriging; Chilès and Delfiner 2012, section 3.4.9). K is a
convolution, so one FFT applies it, and conjugate gradients find w.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, special
from scipy.sparse.linalg import LinearOperator, cg

from xqvar.estimators.krige.system import monomials
from xqvar.estimators.krige.whitening import whitening
from xqvar.estimators.models.curve import Curve, tabulate
from xqvar.theory.structures import Model, Structure

MAX_ITERATIONS = 150
SETTLED = 0.1
"""A solve has converged once a round moves no estimate by this share of its standard error. What
is then left is some thirty times less."""
_REDUCTIONS = (1e-4, 0.03, 0.03, 0.03, 0.03, 0.03, 0.03)
"""By how much each round of iterations cuts the whitened residual."""
_ROUNDING = 1e-13
"""A thousand times the spectrum's rounding error, as a share of the covariance's norm."""
_EVEN = 0.06
"""By how much a step may differ from the mean one, as those of longitude do. The error of an
estimate feels that only at second order."""
_FINEST = 64
"""Differences of this order along both axes see only the least values of the spectrum."""


def even_steps(positions: np.ndarray) -> np.ndarray | None:
    """The mean steps (2, axes) of positions (rows, columns, axes), unless they vary too much."""
    steps = np.zeros((2, positions.shape[2]))
    for axis in np.flatnonzero(np.array(positions.shape[:2]) > 1):
        moves = np.diff(positions, axis=axis)
        steps[axis] = moves.mean(axis=(0, 1))
        if np.square(moves - steps[axis]).sum(axis=2).max() > _EVEN**2 * steps[axis] @ steps[axis]:
            return None
    return steps


class Lattice:
    """A model on a grid of this ``shape``.

    ``steps`` (2, axes) has the offset from row to row and that from column to column, where the
    model is isotropic.

    Attributes
    ----------
    solvable : bool
        Whether the finest detail stands clear of the FFT's rounding. Under a very smooth model
        without a nugget it does not.
    """

    def __init__(self, shape: tuple[int, ...], steps: np.ndarray, model: Model, curve: Curve):
        self.shape = shape
        self._steps = steps
        self._model = model
        self._curve = curve
        self._padded = [fft.next_fast_len(2 * size - 1, real=True) for size in shape]
        down, across = (np.rint(fft.fftfreq(size, 1 / size)) for size in self._padded)
        squares = sum((down[:, None] * a + across * b) ** 2 for a, b in steps.T)
        covariance = -curve(np.asarray(squares))
        covariance -= covariance.mean()
        self._spectrum = fft.rfft2(covariance).real.copy()
        orders = [min(size - 1, _FINEST) for size in shape]
        finest = (
            _difference_pairs(down, orders[0]) @ covariance @ _difference_pairs(across, orders[1])
        )
        self.solvable = bool(finest + model.nugget > _ROUNDING * np.linalg.norm(covariance))

    def fill(self, values: np.ndarray, errors: np.ndarray, degree: int) -> np.ndarray | None:
        """The estimate at each cell, where ``values`` has NaN in gaps; None without convergence.

        ``errors`` has the standard error at the cells that are wanted, and infinity elsewhere. A
        smooth model magnifies a residual as it carries it into a gap, so the tolerance falls until
        the estimate itself settles.
        """
        valid = ~np.isnan(values)
        cells = np.indices(self.shape).reshape(2, -1).T
        terms = monomials(cells / max(self.shape), degree)
        basis, singular, to_terms = np.linalg.svd(terms[valid.ravel()], full_matrices=False)
        spanned = singular > 1e-9 * singular[0]
        basis = basis[:, spanned]
        to_terms = to_terms[spanned].T / singular[spanned]
        white = whitening(valid, self._steps, self._stand_in(), self._model.nugget)
        spread = np.zeros(self.shape)

        def without_trend(vector: np.ndarray) -> np.ndarray:
            return vector - basis @ (vector @ basis)

        def apply(solution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """K w at every cell, and (K + nugget) w at the measured ones."""
            weights = without_trend(white.T @ solution)
            spread[valid] = weights
            field = self._convolve(spread)
            return field, field[valid] + self._model.nugget * weights

        size = white.shape[0]
        system = LinearOperator(
            (size, size), lambda solution: white @ without_trend(apply(solution)[1]), dtype=float
        )
        residual = white @ without_trend(values[valid])
        solution = np.zeros(size)
        last = np.full(self.shape, np.inf)
        for reduction in _REDUCTIONS:
            step, failed = cg(system, residual, rtol=reduction, maxiter=MAX_ITERATIONS)
            if failed:
                return None
            solution += step
            field, fitted = apply(solution)
            left = values[valid] - fitted
            estimate = field + (terms @ (to_terms @ (left @ basis))).reshape(self.shape)
            if (np.abs(estimate - last) < SETTLED * errors).all():
                return estimate
            last = estimate
            residual = white @ without_trend(left)
        return None

    def _convolve(self, weights: np.ndarray) -> np.ndarray:
        """Axis by axis, so that the rows of padding are not transformed."""
        rows, columns = self.shape
        spectrum = fft.fft(fft.rfft(weights, self._padded[1]), self._padded[0], 0, overwrite_x=True)
        spectrum *= self._spectrum
        spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)[:rows]
        return fft.irfft(spectrum, self._padded[1])[:, :columns]

    def _stand_in(self) -> Curve:
        """The curve for `whitening`, which needs a true semivariance."""
        if self._model.drift < 1:
            return self._curve
        sizes = np.linalg.norm(self._steps, axis=1)
        extent = float(sizes @ self.shape)
        structures = [_as_matern(one, sizes.max(), extent) for one in self._model.structures]
        return tabulate(replace(self._model, structures=tuple(structures)), extent)


def _as_matern(structure: Structure, step: float, length: float) -> Structure:
    """For a power law without a semivariance, a long Matérn that is as rough over one step."""
    if structure.drift < 1:
        return structure
    matern = Structure("matern", 1.0, length, structure.smoothness)
    lags = np.arange(-structure.drift - 1, structure.drift + 2)
    pairs = _difference_pairs(lags, structure.drift + 1)
    ratio = pairs @ structure.semivariance(lags * step) / (pairs @ matern.semivariance(lags * step))
    return replace(matern, variance=ratio)


def _difference_pairs(lags: np.ndarray, order: int) -> np.ndarray:
    """The autocorrelation of a difference of this order."""
    return (-1.0) ** lags * special.comb(2 * order, order + lags) / math.comb(2 * order, order)
