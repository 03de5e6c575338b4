"""Universal kriging from a few hundred or thousand measurements, by one dense factorisation.

The unknown polynomial is removed first. As many *anchors* as it has terms determine it, and every
other value is replaced by its departure from the polynomial through the anchors. These contrasts
have an ordinary covariance even under a power law, so Cholesky's method applies (Chilès and
Delfiner 2012, sections 3.4 and 4.6).
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from xqvar.estimators.models.curve import Curve, look_up

JITTERS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3)
"""Noise to add, as a share of the largest variance, until a very smooth model's system factors."""
_FLAT = 1e-4
"""Positions that span a term of the polynomial by less than this, as on a line, leave it out."""


def monomials(offsets: np.ndarray, degree: int) -> np.ndarray:
    """The terms (n, terms) of a polynomial in ``offsets`` (n, axes), the constant first."""
    if degree <= 1:
        terms = np.ones((len(offsets), 1 + degree * offsets.shape[1]))
        terms[:, 1:] = offsets[:, : terms.shape[1] - 1]
        return terms
    return np.prod(offsets[:, None, :] ** _exponents(offsets.shape[1], degree), axis=2)


@cache
def _exponents(axes: int, degree: int) -> np.ndarray:
    return np.array([e for e in product(range(degree + 1), repeat=axes) if sum(e) <= degree])


class System:
    """Measurements at ``positions`` (n, axes), each with its variance of ``noise``.

    Attributes
    ----------
    innovations : array
        For each measurement in ``others``, its error when predicted from the anchors and those
        before it, over the standard deviation of that error: white noise, if the model holds.
    """

    def __init__(
        self,
        curve: Curve,
        positions: np.ndarray,
        values: np.ndarray,
        noise: np.ndarray,
        degree: int,
    ) -> None:
        self._curve = curve
        self._degree = degree
        self._origin = positions.sum(axis=0) / len(positions)
        self._unit = np.abs(positions - self._origin).max() or 1.0
        terms = self._terms(positions)
        anchors, self._to_anchors = _anchors(terms)
        self.others = np.delete(np.arange(len(values)), anchors)
        order = np.concatenate([anchors, self.others])
        self._positions = positions[order]
        self._anchor_values = values[anchors]
        self._shares = terms[self.others] @ self._to_anchors

        semivariance = self._semivariance(cdist(self._positions, self._positions, "sqeuclidean"))
        semivariance.flat[:: len(order) + 1] = -noise[order]
        count = len(anchors)
        self._among_anchors = semivariance[:count, :count].copy()
        self._to_others = semivariance[:count, count:] - self._among_anchors @ self._shares.T
        self._factor, self._jitter = _cholesky(self._covariance(semivariance, self._shares, count))
        contrasts = values[self.others] - self._shares @ self._anchor_values
        self.innovations = self._whiten(contrasts[None])[0]

    def squares(self, targets: np.ndarray) -> np.ndarray:
        """Squared distances (targets, n), whose last columns are those to ``others``."""
        return cdist(targets, self._positions, "sqeuclidean")

    def predict(self, targets: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate of the signal at ``targets``, and its variance. Overwrites ``squares``."""
        shares = self._terms(targets) @ self._to_anchors
        semivariance = self._semivariance(squares)
        to_anchors = semivariance[:, : shares.shape[1]]
        prior = ((2 * to_anchors - shares @ self._among_anchors) * shares).sum(axis=1)
        whitened = self._whiten(self._covariance(semivariance, shares))
        estimate = shares @ self._anchor_values + whitened @ self.innovations
        variance = prior - np.einsum("ij,ij->i", whitened, whitened)
        return estimate, np.maximum(variance, 0.0) + self._jitter

    def _terms(self, positions: np.ndarray) -> np.ndarray:
        return monomials((positions - self._origin) / self._unit, self._degree)

    def _semivariance(self, squares: np.ndarray) -> np.ndarray:
        look_up(self._curve.pieces, self._curve.first, squares.ravel(), squares.ravel())
        return squares

    def _covariance(
        self, semivariance: np.ndarray, shares: np.ndarray, skip: int = 0
    ) -> np.ndarray:
        """Between the contrasts of the rows after ``skip``, and those of the measurements."""
        count = shares.shape[1]
        left = np.concatenate([semivariance[skip:, :count], shares], axis=1)
        covariance = left @ np.concatenate([self._shares.T, self._to_others])
        covariance -= semivariance[skip:, count:]
        return covariance

    def _whiten(self, rows: np.ndarray) -> np.ndarray:
        if not rows.size:
            return rows
        return blas.dtrsm(1.0, self._factor, rows.T, lower=True, overwrite_b=True).T


def _anchors(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Well-spread measurements, and the matrix from a position's terms to its shares in them."""
    pivoted, pivots = lapack.dgeqp3(terms.T)[:2]
    anchors = pivots[: (np.abs(pivoted.diagonal()) > _FLAT).sum()] - 1
    chosen = terms[anchors]
    if len(anchors) == terms.shape[1]:
        return anchors, np.linalg.inv(chosen)
    # The shares must sum to one everywhere, so only the slopes are the least that fit.
    slopes = np.linalg.pinv(chosen[1:, 1:] - chosen[0, 1:])
    rest = np.vstack([-chosen[0, 1:] @ slopes, slopes])
    return anchors, np.column_stack([np.eye(len(rest))[0] - rest.sum(axis=1), rest])


def _cholesky(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """The lower factor, and the noise that had to be added."""
    if not covariance.size:
        return covariance, 0.0
    diagonal = covariance.diagonal().copy()
    for share in JITTERS:
        jitter = share * diagonal.max()
        np.fill_diagonal(covariance, diagonal + jitter)
        factor, failed = lapack.dpotrf(covariance.T, lower=True, clean=False)
        if not failed:
            return factor, jitter
    raise np.linalg.LinAlgError("the model is no covariance at these positions")
