"""Generalised least squares for many slices at once, with the test of the fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from xqvar.jit import strict_inner, strict_kernel

REJECT = 1e-3
"""A model is rejected below this p-value."""
ONE_SQUARE = 2.0
"""The relative variance of one Gaussian square. A mean of squares has no more, nor more bias."""


@dataclass(frozen=True)
class Solution:
    """One linear fit per slice."""

    step: np.ndarray  # [slice, parameter]
    weights: np.ndarray  # [slice, parameter, term]: step = weights @ residual
    covariance: np.ndarray  # [slice, parameter, parameter]
    chi2: np.ndarray  # [slice]: misfit left by the best weights, widened by the tiles' spread
    freedom: np.ndarray  # [slice]

    @cached_property
    def pvalue(self) -> np.ndarray:
        """NaN where the fit has no degree of freedom left."""
        # Maps have one degree of freedom, for which the general function is far slower.
        tail = np.where(self.freedom == 1, special.erfc(np.sqrt(self.chi2 / 2)), np.nan)
        more = self.freedom > 1
        tail[more] = special.chdtrc(self.freedom[more], self.chi2[more])
        return tail


def solve(
    covariance: np.ndarray,
    design: np.ndarray,
    residual: np.ndarray,
    use: np.ndarray,
    deviations: np.ndarray | None = None,
    ordinary: bool = False,
) -> Solution:
    """Regress ``residual`` [slice, term] on ``design`` [slice or 1, term, parameter].

    Only the terms marked in ``use`` [slice, term] count. ``deviations`` [slice, tile, term] are
    the tiles' shares of the residual: where they scatter more than ``covariance``
    [slice, term, term] allows, the test is widened by that factor. ``ordinary`` gives equal
    weights; the covariance and the test stay true. A singular problem gives NaN.
    """
    slices, terms = residual.shape
    parameters = design.shape[-1]
    if deviations is None:
        deviations = np.empty((slices, 0, terms))
    step, chi2 = np.empty((slices, parameters)), np.empty(slices)
    weights = np.zeros((slices, parameters, terms))
    spread = np.empty((slices, parameters, parameters))
    # One memory layout means one compilation.
    inputs = [
        np.require(a, None, ["C", "W"]) for a in (covariance, design, residual, use, deviations)
    ]
    basis, dual = np.empty((2, parameters, terms))
    scratch = np.empty(terms, np.int64), np.empty((terms, terms)), basis, dual, np.empty(terms)
    _solve(tuple(inputs), ordinary, (step, weights, spread, chi2), scratch)
    return Solution(step, weights, spread, chi2, use.sum(axis=1) - parameters)


def log_bias(covariance: np.ndarray) -> np.ndarray:
    """What to add to log variations so that they are unbiased, from their relative covariance.

    For a gamma variable of relative variance v, that is v/2 + v^2/12 to the third order.
    """
    relative = np.minimum(np.diagonal(covariance, axis1=-2, axis2=-1), ONE_SQUARE)
    return relative / 2 + relative**2 / 12


@strict_kernel
def _solve(
    problem: tuple[np.ndarray, ...],
    ordinary: bool,
    answer: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, ...],
) -> None:
    """Whiten each slice by the Cholesky root of its covariance, and project on its design."""
    covariance, design, residual, use, deviations = problem
    step, weights, spread, chi2 = answer
    index, root, basis, dual, white = scratch
    parameters = design.shape[2]
    for s in range(residual.shape[0]):
        n = _used(use[s], index)
        _cholesky(covariance[s], index, n, root)
        x = design[s if design.shape[0] > 1 else 0]
        for p in range(parameters):
            for i in range(n):
                basis[p, i] = x[index[i], p]
            _whiten(root, n, basis[p])
        _orthonormalise(basis, dual, n)

        scatter = 0.0
        for t in range(deviations.shape[1]):
            scatter += _unexplained(root, deviations[s, t], index, n, basis, white)
        misfit = _unexplained(root, residual[s], index, n, basis, white)
        chi2[s] = misfit / max(1.0, scatter / max(n - parameters, 1))

        if ordinary:
            for p in range(parameters):
                for i in range(n):
                    basis[p, i] = x[index[i], p]
            _orthonormalise(basis, dual, n)
        else:
            for p in range(parameters):
                _whiten_back(root, n, dual[p])
        # The rows of ``dual`` are now the weights W, and the covariance of the step is W S W'.
        for p in range(parameters):
            step[s, p] = 0.0 if n >= parameters else np.nan
            for i in range(n):
                weights[s, p, index[i]] = dual[p, i]
                step[s, p] += dual[p, i] * residual[s, index[i]]
                total = 0.0
                for j in range(n):
                    total += covariance[s, index[i], index[j]] * dual[p, j]
                white[i] = total
            for q in range(parameters):
                spread[s, p, q] = _dot(white, dual[q], n)


@strict_inner
def _used(use: np.ndarray, index: np.ndarray) -> int:
    """How many terms are used. ``index`` receives which."""
    n = 0
    for term in range(use.size):
        if use[term]:
            index[n] = term
            n += 1
    return n


@strict_inner
def _cholesky(covariance: np.ndarray, index: np.ndarray, n: int, root: np.ndarray) -> None:
    """The lower root of the used terms' covariance, with the inverses on its diagonal."""
    for i in range(n):
        for j in range(i + 1):
            rest = covariance[index[i], index[j]]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = rest * root[j, j]
            else:
                # The floor keeps a term that repeats the others from dividing by zero.
                root[i, i] = 1 / np.sqrt(max(rest, 1e-10 * covariance[index[i], index[i]]))


@strict_inner
def _whiten(root: np.ndarray, n: int, values: np.ndarray) -> None:
    """Multiply by the root's inverse, in place."""
    for i in range(n):
        values[i] = (values[i] - _dot(root[i], values, i)) * root[i, i]


@strict_inner
def _whiten_back(root: np.ndarray, n: int, values: np.ndarray) -> None:
    """Multiply by the transpose of that inverse."""
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            values[i] -= root[j, i] * values[j]
        values[i] *= root[i, i]


@strict_inner
def _unexplained(
    root: np.ndarray,
    values: np.ndarray,
    index: np.ndarray,
    n: int,
    basis: np.ndarray,
    white: np.ndarray,
) -> float:
    """The squared length of the whitened ``values`` outside the span of ``basis``."""
    for i in range(n):
        white[i] = values[index[i]]
    _whiten(root, n, white)
    for p in range(basis.shape[0]):
        along = _dot(basis[p], white, n)
        for i in range(n):
            white[i] -= along * basis[p, i]
    return _dot(white, white, n)


@strict_inner
def _orthonormalise(rows: np.ndarray, dual: np.ndarray, n: int) -> None:
    """Gram-Schmidt in place; ``dual`` receives the pseudo-inverse of the original rows."""
    for p in range(rows.shape[0]):
        for i in range(n):
            dual[p, i] = rows[p, i]
        for q in range(p):
            along = _dot(rows[q], rows[p], n)
            for i in range(n):
                rows[p, i] -= along * rows[q, i]
        length = np.sqrt(_dot(rows[p], rows[p], n))
        for i in range(n):
            rows[p, i] /= length
        # Greville's update: the earlier rows of the inverse must not see the new row.
        for q in range(p):
            overlap = _dot(dual[q], dual[p], n) / length
            for i in range(n):
                dual[q, i] -= overlap * rows[p, i]
        for i in range(n):
            dual[p, i] = rows[p, i] / length


@strict_inner
def _dot(a: np.ndarray, b: np.ndarray, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total
