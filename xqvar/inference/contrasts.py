"""The test that several contrasts are all zero, widened where the tiles scatter too much."""

from dataclasses import dataclass

import numpy as np
from scipy import special

_LEAST_TILES = 4
_EXCESS_LEVEL = 0.01  # "auto" keeps the Gaussian test unless the tiles reject its scale at this


@dataclass(frozen=True)
class Verdict:
    """For each slice."""

    pvalue: np.ndarray
    excess: np.ndarray  # chi-square per degree of freedom


def contrast_test(
    contrast: np.ndarray,
    covariance: np.ndarray,
    slack: np.ndarray,
    shares: np.ndarray | None,
    interval: str,
) -> Verdict:
    """Wald's test of ``contrast`` [slice, k] = 0, whose Gaussian ``covariance`` is [slice, k, k].

    ``shares`` [slice, tile, k] are the tiles' parts of its error. Where they scatter significantly
    more than the covariance allows, or ``interval`` is "robust", they set the scale: in an F test,
    or given tiles enough in Hotelling's, since ridges of changing direction widen some contrasts
    far more than others. ``slack`` is a covariance added to either.
    """
    terms = contrast.shape[1]
    inverse = np.linalg.pinv(covariance + slack, hermitian=True)
    chi2 = _quadratic(contrast, inverse)
    pvalue = special.chdtrc(terms, chi2)
    if shares is None or interval == "gaussian":
        return Verdict(pvalue, chi2 / terms)

    filled = shares.any(axis=2).sum(axis=1)
    sizes = np.einsum("sta,sab,stb->st", shares, inverse, shares)
    # Where a few rough tiles dominate, the others hardly count.
    effective = (1 + 2 / terms) * sizes.sum(axis=1) ** 2 / (sizes**2).sum(axis=1)
    tiles = np.clip(np.nan_to_num(effective), 2, np.maximum(filled, 2))
    spread = shares.transpose(0, 2, 1) @ shares * (tiles / (tiles - 1))[:, None, None] + slack
    scale = (inverse * spread).sum(axis=(1, 2)) / terms
    freedom = terms * (tiles - 1)

    many = tiles >= 2 * terms
    hotelling = _quadratic(contrast, np.linalg.pinv(spread, hermitian=True))
    widened = np.where(
        many,
        special.fdtrc(terms, tiles - terms, hotelling * (tiles - terms) / freedom),
        special.fdtrc(terms, freedom, chi2 / scale / terms),
    )
    tiled = filled >= _LEAST_TILES
    if interval == "auto":
        tiled &= special.chdtrc(freedom, scale * freedom) <= _EXCESS_LEVEL
        widened = np.maximum(widened, pvalue)
    chi2 = np.where(tiled, np.where(many, hotelling, chi2 / scale), chi2)
    return Verdict(np.where(tiled, widened, pvalue), chi2 / terms)


def _quadratic(vector: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.einsum("sa,sab,sb->s", vector, matrix, vector)
