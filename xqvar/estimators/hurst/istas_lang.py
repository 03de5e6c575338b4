"""The regression over several filters of Istas and Lang (1997, section 4).

Each variation is a known combination of the variogram at the lags within its filter's reach,
V = A gamma. Where that determines gamma, log gamma is regressed on the log lag. With one filter,
``method="ols"`` is the fitter with equal weights, which for two dilations is their (6.1).
"""

from dataclasses import replace

import numpy as np

from xqvar.inference.ladder import Fitted
from xqvar.theory.covariance import Terms
from xqvar.theory.law import HURST, LEVEL, mixes_filters


def lag_matrix(terms: Terms) -> np.ndarray | None:
    """A [term, lag], their (4), if the variations determine the variogram at every lag in reach."""
    reach = max(f.reach(dilation) for f, dilation in terms)
    if not 2 <= reach <= len(terms):
        return None
    matrix = np.zeros((len(terms), reach))
    for row, (f, dilation) in zip(matrix, terms, strict=True):
        row[dilation - 1 : f.reach(dilation) : dilation] = f.pairs
    rank = np.linalg.matrix_rank(matrix, tol=1e-8 * np.abs(matrix).max())
    return matrix if rank == reach else None


def regress_filters(fitted: Fitted) -> Fitted:
    """Replace the fit by this one wherever all terms are there. The test stays as it was."""
    terms = fitted.table.terms
    if not mixes_filters(terms) or (matrix := lag_matrix(terms)) is None:
        return fitted
    slices = np.flatnonzero(fitted.fit.use.all(axis=1))
    table = fitted.table.take(slices)
    inverse = np.linalg.pinv(matrix)
    variogram = table.value @ inverse.T
    lags = np.arange(1.0, matrix.shape[1] + 1)
    regression = np.linalg.pinv(np.column_stack([np.ones_like(lags), 2 * np.log(lags)]))
    theta = np.log(np.abs(variogram)) @ regression.T
    weights = regression @ (inverse * table.value[:, None, :] / variogram[:, :, None])

    # From the variogram's constant to the level of the first filter.
    relative = lags / terms[0][1]
    parts = matrix[0] * relative ** (2 * theta[:, HURST, None])
    theta[:, LEVEL] += np.log(np.abs(parts.sum(axis=1)))
    slope = parts @ (2 * np.log(relative)) / parts.sum(axis=1)
    weights[:, LEVEL] += slope[:, None] * weights[:, HURST]

    covariance = weights @ table.errors(theta[:, HURST]) @ weights.transpose(0, 2, 1)
    found = replace(fitted.fit.take(slices), theta=theta, covariance=covariance, weights=weights)
    fitted.fit.put(slices, found)
    return fitted
