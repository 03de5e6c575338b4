"""Which polynomial kriging takes to be unknown: a mean, a plane, or what a power law needs."""

import numpy as np

from xqvar.estimators.krige.neighbours import Measurements
from xqvar.estimators.krige.system import System, monomials
from xqvar.estimators.models.space import Flat

TRENDS = ("auto", "mean", "plane")
_SAMPLE = 500
"""Measurements that judge a plane. Close ones would add little, as they are correlated."""
_WORTHWHILE = 3.0
"""A plane is taken if its F statistic passes this, as it does by chance one time in twenty."""
_SPANNED = 1e-6


def choose_degree(data: Measurements, targets: np.ndarray, drift: int, trend: str) -> int | None:
    """The degree; None if the measurements cannot determine the least that the model needs."""
    least = max(drift, 0)
    if not isinstance(data.space, Flat):
        return max(least, int(trend == "plane"))
    if least:
        return least if _determined(data.positions, targets, least) else None
    if trend == "mean" or not _determined(data.positions, targets, 1):
        return 0
    return int(trend == "plane" or _has_slope(data))


def _determined(positions: np.ndarray, targets: np.ndarray, degree: int) -> bool:
    """False if, say, the measurements lie on a line and a target lies off it."""
    unit = np.ptp(positions, axis=0).max() or 1.0
    known, wanted = (monomials((p - positions[0]) / unit, degree) for p in (positions, targets))
    sizes, directions = np.linalg.eigh(known.T @ known)
    unknown = directions[:, sizes < _SPANNED**2 * sizes[-1]]
    return bool(np.abs(wanted @ unknown).max(initial=0.0) < 1e3 * _SPANNED)


def _has_slope(data: Measurements) -> bool:
    """Whether a plane explains more than chance would, by generalised least squares."""
    count = len(data.values)
    some = np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)
    sample = (data.curve, data.positions[some], data.values[some], data.noise[some])
    about_mean, about_plane = (System(*sample, degree).innovations for degree in (0, 1))
    left = about_plane @ about_plane
    gain = about_mean @ about_mean - left
    slopes = len(about_mean) - len(about_plane)
    return bool(gain * len(about_plane) > _WORTHWHILE * slopes * left)
