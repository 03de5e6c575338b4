"""The ellipse of equal variation, and the test that it is a circle.

An ellipse of unit area is held as its ``stretch`` (p, q) = log(ratio) (cos 2a, sin 2a), a the
azimuth of its long axis. Unlike ratio and azimuth, that pair is regular at the circle.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

MAX_RATIO = 100.0


@dataclass(frozen=True)
class Ellipse:
    """A fit, with its first-order response to errors in the input."""

    stretch: np.ndarray  # (p, q)
    residual: np.ndarray  # [direction]
    by_level: np.ndarray  # [2, direction]: d stretch / d level
    by_hurst: np.ndarray  # [2]: d stretch / d hurst
    unexplained: np.ndarray  # [direction - 3, direction]: the contrasts that no ellipse can fit
    bounded: bool  # the ratio ran into MAX_RATIO


def metric(stretch: np.ndarray) -> np.ndarray:
    """M in (x, y), of determinant 1, such that the variation at offset h depends on h' M h."""
    p, q = stretch
    size = np.hypot(p, q)
    return np.cosh(size) * np.eye(2) + _sinhc(size) * np.array([[p, -q], [-q, -p]])


def log_distance(stretch: np.ndarray, azimuths: np.ndarray) -> np.ndarray:
    """log(u' M u) for unit vectors u at these azimuths, in degrees."""
    size = np.hypot(*stretch)
    return np.log(np.cosh(size) - _sinhc(size) * (_harmonics(azimuths) @ stretch))


def fit_ellipse(levels: np.ndarray, azimuths: np.ndarray, hurst: float) -> Ellipse:
    """Least squares for ``levels = constant + hurst * log_distance(stretch, azimuths)``.

    The weights are equal. At even angles that is nearly the best choice, and unlike optimal
    weights it stays sensible on real surfaces, which are no exact ellipses.
    """

    def misfit(stretch: np.ndarray) -> np.ndarray:
        rest = levels - hurst * log_distance(stretch, azimuths)
        return rest - rest.mean()

    def jacobian(stretch: np.ndarray) -> np.ndarray:
        nudges = 1e-5 * np.eye(2)
        return np.array([misfit(stretch - h) - misfit(stretch + h) for h in nudges]).T / 2e-5

    # At even angles the second harmonic of log_distance is -2 tanh(size / 2).
    design = np.c_[_harmonics(azimuths), np.ones(levels.size)]
    wave = -np.linalg.lstsq(design, levels, rcond=None)[0][:2] / (2 * hurst)
    size = max(float(np.hypot(*wave)), 1e-300)
    stretch = wave / size * 2 * np.arctanh(min(size, 0.9))
    limit = np.log(MAX_RATIO)
    for _ in range(100):
        residual = misfit(stretch)
        step = np.linalg.lstsq(jacobian(stretch), residual, rcond=None)[0]
        while True:
            trial = stretch + step
            trial *= limit / max(np.hypot(*trial), limit)
            if np.abs(step).max() < 1e-6 or (misfit(trial) ** 2).sum() < residual @ residual:
                break
            step /= 2
        stretch = trial
        if np.abs(step).max() < 1e-9:
            break
    slope = jacobian(stretch)
    by_level = np.linalg.pinv(slope)
    return Ellipse(
        stretch,
        misfit(stretch),
        by_level,
        -by_level @ log_distance(stretch, azimuths),
        linalg.null_space(np.c_[slope, np.ones(levels.size)].T).T,
        bool(np.hypot(*stretch) > 0.99 * limit),
    )


def contrast_test(
    contrast: np.ndarray,
    covariance: np.ndarray,
    slack: np.ndarray,
    shares: np.ndarray,
    interval: str,
) -> tuple[float, float]:
    """The p-value of ``contrast`` = 0, and its chi-square per degree of freedom.

    ``shares`` [tile, contrast] are the tiles' parts of its error. Where they scatter significantly
    more than the Gaussian ``covariance`` allows, or ``interval`` is "robust", they set the scale.
    ``slack`` is a covariance added to either.
    """
    terms = contrast.size
    shares = shares[shares.any(axis=1)]
    inverse = np.linalg.pinv(covariance + slack, hermitian=True)
    chi2 = float(contrast @ inverse @ contrast)
    pvalue = float(special.chdtrc(terms, chi2))
    if interval == "gaussian" or len(shares) < 4:
        return pvalue, chi2 / terms
    # Where a few rough tiles dominate, the others hardly count.
    sizes = np.sum((shares @ inverse) * shares, axis=1)
    tiles = np.clip((1 + 2 / terms) * sizes.sum() ** 2 / (sizes @ sizes), 2, len(shares))
    spread = shares.T @ shares * tiles / (tiles - 1) + slack
    excess, freedom = float(np.sum(inverse * spread)) / terms, terms * (tiles - 1)
    if interval == "auto" and special.chdtrc(freedom, excess * freedom) > 0.01:
        return pvalue, chi2 / terms
    if tiles >= 2 * terms:
        # Hotelling's test: ridges of changing direction widen some contrasts far more than others.
        chi2 = float(contrast @ np.linalg.pinv(spread, hermitian=True) @ contrast)
        widened = special.fdtrc(terms, tiles - terms, chi2 * (tiles - terms) / freedom)
    else:
        chi2 /= excess
        widened = special.fdtrc(terms, freedom, chi2 / terms)
    return float(widened if interval == "robust" else max(widened, pvalue)), chi2 / terms


def _harmonics(azimuths: np.ndarray) -> np.ndarray:
    twice = np.radians(2 * azimuths)
    return np.c_[np.cos(twice), np.sin(twice)]


def _sinhc(size: float) -> float:
    return np.sinh(size) / size if size > 0 else 1.0
