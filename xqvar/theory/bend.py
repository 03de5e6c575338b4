"""A power law with one more term at its finest lags.

White noise adds a constant to every variation. Smoothing over a few samples takes one away, at all
lags beyond its width. So with m the dilation over the finest, both give

    V(m) = V(1) (1 + b (m^2H - 1) / 2H)

where b is the slope of log V against log m at m = 1: 2H for a pure power law, less under noise, and
more under smoothing. Unlike a signed nugget, this form stays regular as H falls through 0, as it
does for a stationary series.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from xqvar.theory.model import BySlice, Prediction

HURST = 2
"""The parameters are log V(1), log b and H."""
_LONGEST_STEP = np.array([np.inf, 1.0, 0.3])  # beyond these, Gauss-Newton overshoots


@dataclass(frozen=True)
class Bend(BySlice):
    """See the module. The covariance is held at that of the plain fit, which is what is tested."""

    octaves: np.ndarray  # [slice, term]: log m; zero for the first term fitted and all before it
    covariance: np.ndarray  # [slice, term, term]
    size = 3
    free = 3
    rounds = 6  # settles H to a few thousandths, which is enough for a diagnosis

    def start(self, logs: np.ndarray, use: np.ndarray) -> np.ndarray:
        """The slopes over the first octave and the second."""
        rows = np.arange(len(logs))[:, None]
        first = use.argmax(axis=1)[:, None] + np.arange(3)
        slopes = np.diff(logs[rows, first]) / np.diff(self.octaves[rows, first])
        slopes = np.clip(np.nan_to_num(slopes), 0.05, 8)
        return np.column_stack([logs[rows, first][:, 0], np.log(slopes[:, 0]), slopes[:, 1] / 2])

    def predict(self, theta: np.ndarray) -> Prediction:
        """The terms' expectations and errors."""
        return Prediction(*expected(theta, self.octaves), self.covariance)

    def advance(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Each parameter's step is cut short by itself, so that a vanishing b holds up no other."""
        return theta + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)


def expected(theta: np.ndarray, octaves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log V at x = log m [slice, term], and its derivatives. (m^2H - 1) / 2H is x exprel(2Hx)."""
    slope = np.exp(theta[:, 1, None]) * octaves
    power = 2 * theta[:, HURST, None] * octaves
    rise = slope * special.exprel(power)
    growth = slope * (special.exprel(power + 1e-5) - special.exprel(power - 1e-5)) / 1e-5
    design = np.stack([1 + rise, rise, growth * octaves], axis=-1) / (1 + rise)[..., None]
    return theta[:, :1] + np.log1p(rise), design
