"""The estimator of Bardet and Bertrand (2007), section 4, as published."""

from dataclasses import replace

import numpy as np
from scipy import special

from xqvar.engine.spectra import PER_OCTAVE
from xqvar.estimators.multiscale.partition import partition
from xqvar.estimators.multiscale.spectrum import Regimes
from xqvar.theory.wavelets import Wavelet

POINTS = 5  # the paper's m
SHORTEST = 2 * (POINTS + 1)  # wavelets in a segment: closer points are all but the same
_REJECT = 0.05  # the paper's level
_NUDGE = 0.01  # of the slope, for a derivative
_RIDGE = 1e-9  # wavelets that nearly coincide have a nearly singular covariance


def estimate(
    lowest: np.ndarray,
    power: np.ndarray,
    duration: np.ndarray,
    wavelet: Wavelet,
    band: tuple[float, float],
    changes: int | None,
    max_changes: int,
) -> Regimes | None:
    """The fewest changes that pass the test, or else the number that comes closest.

    ``lowest``, ``power`` and ``duration`` are [wavelet], and ``band`` is in log frequency. As in
    the paper, the first wavelet ends where the band starts and the last starts where it ends. The
    segments' distances sum to a chi-square with m - 2 degrees of freedom for each. None if the
    segments do not fit.
    """
    x = np.log(lowest)
    bins = np.flatnonzero((power > 0) & (x >= band[0] - np.log(wavelet.ratio)) & (x <= band[1]))
    if bins.size < SHORTEST:
        return None
    x = x[bins]
    y = np.log(power[bins])
    duration = duration[bins]
    transition = round(PER_OCTAVE * np.log2(wavelet.ratio))
    shortest = np.arange(x.size) + SHORTEST
    fits = []
    pvalues = []
    misfits = []
    for count in range((max_changes if changes is None else changes) + 1):
        cuts = partition(x, y, np.ones_like(x), count, transition, shortest, np.ones(x.size, bool))
        if cuts is None:
            break
        fitted = np.full_like(x, np.nan)
        segments = []
        for part in map(slice, [0, *(cuts + transition)], [*cuts, x.size]):
            law, covariance, distance = _regress(x[part], y[part], duration[part], wavelet)
            fitted[part] = np.exp(law[0] - law[1] * x[part]) * wavelet.response(law[1])
            segments.append((law, covariance, distance))
        laws, covariances, distances = map(np.array, zip(*segments, strict=True))
        freedom = (count + 1) * (POINTS - 2)
        pvalues.append(float(special.chdtrc(freedom, distances.sum())))
        misfits.append((-pvalues[-1], distances.sum() / freedom))
        # Equation (20). The paper gives it no variance, so the bounds are the transition zone.
        place = x[cuts + transition - 1]
        half = np.log(wavelet.centre)
        places = np.column_stack([place, np.full(count, np.nan), place - half, place + half])
        fits.append(Regimes(laws, covariances, places, [], pvalues[-1] < _REJECT, bins, fitted))
    if changes is None:
        closest = misfits.index(min(misfits))
        changes = next((count for count, fit in enumerate(fits) if not fit.rejected), closest)
    return replace(fits[changes], pvalues=pvalues) if changes < len(fits) else None


def _regress(
    x: np.ndarray, y: np.ndarray, duration: np.ndarray, wavelet: Wavelet
) -> tuple[np.ndarray, np.ndarray, float]:
    """One segment's law by OLS and then FGLS on the points (22); its covariance; its distance."""
    points = (x.size // (POINTS + 1)) * np.arange(1, POINTS + 1) - 1
    x = x[points]
    y = y[points]
    design = np.column_stack([np.ones(POINTS), -x])
    slope = np.linalg.lstsq(design, y, rcond=None)[0][1]
    errors = wavelet.covariance(np.exp(x), slope, duration[points])
    weights = np.linalg.inv(errors + _RIDGE * np.diag(errors.diagonal()))
    covariance = np.linalg.inv(design.T @ weights @ design)
    law = covariance @ design.T @ weights @ y
    residual = y - design @ law
    # The intercept holds log K_H, which moves with the slope.
    below, here, above = (np.log(wavelet.response(law[1] + d)) for d in (-_NUDGE, 0, _NUDGE))
    jacobian = np.array([[1, (below - above) / (2 * _NUDGE)], [0, 1]])
    return law - [here, 0], jacobian @ covariance @ jacobian.T, residual @ weights @ residual
