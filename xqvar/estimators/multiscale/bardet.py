"""The estimator of Bardet and Bertrand (2007), section 4, as published."""

import numpy as np
from scipy import special

from xqvar.engine.spectra import PER_OCTAVE
from xqvar.estimators.multiscale.partition import partition
from xqvar.estimators.multiscale.spectrum import Regimes
from xqvar.theory.wavelets import Wavelet

POINTS = 5  # the paper's m
SHORTEST = 2 * (POINTS + 1)
_REJECT = 0.05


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

    ``band`` is in log frequency. As in the paper, the first wavelet ends where the band starts and
    the last starts where it ends. None if the segments do not fit.
    """
    x = np.log(lowest)
    bins = np.flatnonzero((power > 0) & (x >= band[0] - np.log(wavelet.ratio)) & (x <= band[1]))
    if bins.size < SHORTEST:
        return None
    x, y, duration = x[bins], np.log(power[bins]), duration[bins]
    transition = round(PER_OCTAVE * np.log2(wavelet.ratio))
    shortest = np.arange(x.size) + SHORTEST
    allowed = np.ones(x.size, bool)
    tried = []
    for count in range(max_changes + 1) if changes is None else [changes]:
        cuts = partition(x, y, np.ones_like(x), count, transition, shortest, allowed)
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
        pvalue = float(special.chdtrc(freedom, distances.sum()))
        # Equation (20). The paper gives it no variance, so the bounds are the transition zone.
        place, half = x[cuts + transition - 1], np.log(wavelet.centre)
        places = np.column_stack([place, np.full(count, np.nan), place - half, place + half])
        fit = Regimes(laws, covariances, places, pvalue, pvalue < _REJECT, bins, fitted)
        if not fit.rejected:
            return fit
        tried.append((-pvalue, distances.sum() / freedom, count, fit))
    return min(tried)[-1] if tried else None


def _regress(
    x: np.ndarray, y: np.ndarray, duration: np.ndarray, wavelet: Wavelet
) -> tuple[np.ndarray, np.ndarray, float]:
    """One segment's law by OLS and then FGLS on the points (22); its covariance; its distance."""
    points = (x.size // (POINTS + 1)) * np.arange(1, POINTS + 1) - 1
    x, y = x[points], y[points]
    design = np.column_stack([np.ones(POINTS), -x])
    slope = np.linalg.lstsq(design, y, rcond=None)[0][1]
    errors = wavelet.covariance(np.exp(x), slope, duration[points])
    weights = np.linalg.inv(errors + 1e-9 * np.diag(errors.diagonal()))
    covariance = np.linalg.inv(design.T @ weights @ design)
    law = covariance @ design.T @ weights @ y
    residual = y - design @ law
    # The intercept holds log K_H, which moves with the slope.
    below, here, above = (np.log(wavelet.response(law[1] + d)) for d in (-0.01, 0, 0.01))
    jacobian = np.array([[1, (below - above) / 0.02], [0, 1]])
    return law - [here, 0], jacobian @ covariance @ jacobian.T, residual @ weights @ residual
