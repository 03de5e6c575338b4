"""Generalised least squares for many slices at once, with the test of the fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from xqvar.jit import kernel

REJECT = 1e-3
"""A model is rejected below this p-value."""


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
    _solve(*inputs, ordinary, step, weights, spread, chi2)
    return Solution(step, weights, spread, chi2, use.sum(axis=1) - parameters)


def log_bias(covariance: np.ndarray) -> np.ndarray:
    """What to add to log variations so that they are unbiased, from their relative covariance."""
    relative = np.diagonal(covariance, axis1=-2, axis2=-1)
    return relative / 2 + relative**2 / 12


@kernel
def _solve(
    covariance: np.ndarray,
    design: np.ndarray,
    residual: np.ndarray,
    use: np.ndarray,
    deviations: np.ndarray,
    ordinary: bool,
    step: np.ndarray,
    weights: np.ndarray,
    spread: np.ndarray,
    chi2: np.ndarray,
) -> None:
    terms, parameters = design.shape[1], design.shape[2]
    tiles = deviations.shape[1]
    index = np.empty(terms, np.int64)
    root = np.empty((terms, terms))
    basis = np.empty((parameters, terms))
    dual = np.empty((parameters, terms))
    white = np.empty(terms)
    for s in range(residual.shape[0]):
        n = 0
        for k in range(terms):
            if use[s, k]:
                index[n] = k
                n += 1
        for i in range(n):
            for j in range(i + 1):
                rest = covariance[s, index[i], index[j]]
                for k in range(j):
                    rest -= root[i, k] * root[j, k]
                # The floor keeps a term that repeats the others from dividing by zero.
                floor = 1e-10 * covariance[s, index[i], index[i]]
                root[i, j] = np.sqrt(max(rest, floor)) if i == j else rest / root[j, j]
        x = design[s if design.shape[0] > 1 else 0]
        for p in range(parameters):
            _whiten(root, x[:, p], index, n, basis[p])
        _orthonormalise(basis, dual, n)

        misfit = _unexplained(root, residual[s], index, n, basis, white)
        scatter = 0.0
        for t in range(tiles):
            scatter += _unexplained(root, deviations[s, t], index, n, basis, white)
        chi2[s] = misfit / max(1.0, scatter / max(n - parameters, 1))

        if ordinary:
            for p in range(parameters):
                for i in range(n):
                    basis[p, i] = x[index[i], p]
            _orthonormalise(basis, dual, n)
        else:
            for p in range(parameters):
                for i in range(n - 1, -1, -1):
                    for j in range(i + 1, n):
                        dual[p, i] -= root[j, i] * dual[p, j]
                    dual[p, i] /= root[i, i]
        for p in range(parameters):
            total = 0.0 if n >= parameters else np.nan
            for i in range(n):
                weights[s, p, index[i]] = dual[p, i]
                total += dual[p, i] * residual[s, index[i]]
            step[s, p] = total
            for q in range(parameters):
                total = 0.0
                for i in range(n):
                    for j in range(n):
                        total += dual[p, i] * covariance[s, index[i], index[j]] * dual[q, j]
                spread[s, p, q] = total


@kernel
def _whiten(
    root: np.ndarray, values: np.ndarray, index: np.ndarray, n: int, out: np.ndarray
) -> None:
    for i in range(n):
        rest = values[index[i]]
        for j in range(i):
            rest -= root[i, j] * out[j]
        out[i] = rest / root[i, i]


@kernel
def _unexplained(
    root: np.ndarray,
    values: np.ndarray,
    index: np.ndarray,
    n: int,
    basis: np.ndarray,
    white: np.ndarray,
) -> float:
    """The squared length of the whitened ``values`` outside the span of ``basis``."""
    _whiten(root, values, index, n, white)
    for p in range(basis.shape[0]):
        along = _dot(basis[p], white, n)
        for i in range(n):
            white[i] -= along * basis[p, i]
    return _dot(white, white, n)


@kernel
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


@kernel
def _dot(a: np.ndarray, b: np.ndarray, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total
