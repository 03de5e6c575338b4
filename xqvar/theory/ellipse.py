"""The ellipse of equal variation, as a model for the fitter.

An ellipse of unit area is held as its ``stretch`` (p, q) = log(ratio) (cos 2a, sin 2a), a the
azimuth of its long axis. Unlike ratio and azimuth, that pair is regular at the circle. With
s = |(p, q)|, the squared length of a unit vector at azimuth b is

    cosh(s) - sinh(s) / s * (p cos 2b + q sin 2b)
"""

from dataclasses import dataclass

import numpy as np

from xqvar.theory.model import BySlice, Prediction

MAX_RATIO = 100.0
"""Eight directions cannot tell a longer ellipse from parallel stripes."""
_LONGEST_STEP = 0.5  # in the stretch; a longer Gauss-Newton step overshoots on a long ellipse


def metric(stretch: np.ndarray) -> np.ndarray:
    """M in (x, y), of determinant 1, such that the variation at offset h depends on h' M h."""
    p, q = stretch
    size = np.hypot(p, q)
    return np.cosh(size) * np.eye(2) + _sinhc(size) * np.array([[p, -q], [-q, -p]])


@dataclass(frozen=True)
class Ellipse(BySlice):
    """log variation = constant + H log(squared length), at one lag; theta is (constant, p, q).

    The directions weigh alike. At even angles that is nearly the best choice, and unlike optimal
    weights it stays sensible on real surfaces, which are no exact ellipses.
    """

    azimuths: tuple[float, ...]  # degrees
    hurst: np.ndarray  # [slice]
    size = 3
    free = 3
    rounds = None

    def log_length(self, stretch: np.ndarray) -> np.ndarray:
        """[slice, direction]: the log squared lengths, for ``stretch`` [slice, 2]."""
        size = np.hypot(*stretch.T)[:, None]
        return np.log(np.cosh(size) - _sinhc(size) * (stretch @ self._harmonics.T))

    def start(self, logs: np.ndarray, use: np.ndarray) -> np.ndarray:
        """At even angles the second harmonic of the log length is -2 tanh(s / 2)."""
        design = np.column_stack([self._harmonics, np.ones(len(self.azimuths))])
        wave = -(logs @ np.linalg.pinv(design)[:2].T) / (2 * self.hurst[:, None])
        size = np.maximum(np.hypot(*wave.T), 1e-300)[:, None]
        stretch = wave / size * 2 * np.arctanh(np.minimum(size, 0.9))
        return np.column_stack([logs.mean(axis=1), stretch])

    def predict(self, theta: np.ndarray) -> Prediction:
        """The derivatives are central differences."""
        stretch = theta[:, 1:]
        hurst = self.hurst[:, None]
        log = theta[:, :1] + hurst * self.log_length(stretch)
        slopes = [
            hurst * (self.log_length(stretch + nudge) - self.log_length(stretch - nudge)) / 2e-5
            for nudge in 1e-5 * np.eye(2)
        ]
        design = np.stack([np.ones_like(log), *slopes], axis=-1)
        return Prediction(log, design, np.tile(np.eye(log.shape[1]), (len(log), 1, 1)))

    def advance(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The ratio stays within ``MAX_RATIO``."""
        theta = theta + step / np.maximum(np.hypot(*step[:, 1:].T) / _LONGEST_STEP, 1)[:, None]
        theta[:, 1:] /= np.maximum(np.hypot(*theta[:, 1:].T) / np.log(MAX_RATIO), 1)[:, None]
        return theta

    @property
    def _harmonics(self) -> np.ndarray:
        twice = np.radians(2 * np.array(self.azimuths))
        return np.column_stack([np.cos(twice), np.sin(twice)])


def _sinhc(size: np.ndarray) -> np.ndarray:
    safe = np.maximum(size, 1e-300)
    return np.sinh(safe) / safe
