"""Band-limited wavelets, and the moments of their spectrum (Bardet and Bertrand 2007).

A wavelet is placed by the lowest frequency that it passes, and reaches ``ratio`` times as high
(the paper's beta / alpha).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_NODES = 256  # of the midpoint rule across a pass band


@dataclass(frozen=True)
class Wavelet:
    """``gain`` is the modulus of the Fourier transform, which is zero outside (1, ``ratio``)."""

    ratio: float
    gain: Callable[[np.ndarray], np.ndarray]

    @property
    def centre(self) -> float:
        """The middle of the pass band, on a logarithmic axis."""
        return self.ratio**0.5

    def response(self, slope: float) -> float:
        """The mean of f^-slope under the squared gain: the paper's K_H, normalised."""
        f = 1 + (self.ratio - 1) * (np.arange(_NODES) + 0.5) / _NODES
        return float(np.average(f**-slope, weights=self.gain(f) ** 2))

    def covariance(self, lowest: np.ndarray, slope: float, duration: np.ndarray) -> np.ndarray:
        """The covariance of the log spectrum of a power law: the paper's (24).

        Parseval's identity makes its double integral a single one: the integral of p_a p_b over the
        longer duration, where p is a wavelet's filtered density, scaled to integrate to 1.
        ``duration`` is the time over which its coefficients were averaged, so it holds the factor
        1 - 2r. That and ``lowest`` are [wavelet], and the result is [wavelet, wavelet].
        """
        span = np.log(self.ratio * lowest.max() / lowest.min())
        step = np.log(self.ratio) / _NODES
        f = lowest.min() * np.exp(np.arange(step / 2, span, step))
        relative = f / lowest[:, None]
        power = self.gain(relative) ** 2 * relative**-slope
        power /= (power @ (f * step))[:, None]
        return (power * f * step) @ power.T / np.maximum.outer(duration, duration)


def _bump(f: np.ndarray) -> np.ndarray:
    """The paper's psi_1 on (5, 10)."""
    return np.exp(-1 / np.maximum(25 * (f - 1) * (2 - f), 1e-300))


def _meyer(f: np.ndarray) -> np.ndarray:
    """The paper's psi_2, with Daubechies' polynomial for the ramps."""
    ramp = np.clip(np.minimum(f - 1, 2 - f / 2), 0, 1)
    return np.sin(np.pi / 2 * ramp**4 * (35 - 84 * ramp + 70 * ramp**2 - 20 * ramp**3))


WAVELETS = {"bump": Wavelet(2.0, _bump), "meyer": Wavelet(4.0, _meyer)}
