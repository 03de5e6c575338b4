"""Nested structures and a nugget, as the fitter sees them.

The parameters are in the order of ``estimates``, and changed so that each acts on the variations
by itself, as far as may be. A structure's variance gives way to the logarithm of its mean share of
the measured variations, and its length to the geometric mean over directions. The nugget is a share
of the most that the variations leave room for, and the azimuth is in radians. What the user has
fixed keeps its plain meaning.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from xqvar.estimators.fit.estimates import AZIMUTH, LENGTH, NUGGET, RATIO, SMOOTHNESS, VARIANCE
from xqvar.estimators.fit.observed import Observed
from xqvar.estimators.fit.options import MOST_RATIO, SMOOTHNESS_RANGE, Options
from xqvar.inference.descent import THOROUGH, Effort
from xqvar.theory.model import Prediction
from xqvar.theory.structures import Model, Structure

_NUDGE = 1e-6
"""The step of the numerical derivatives."""
_SHARES = (1e-8, 1e3)
_BELOW_DEGREE = 0.01
"""A power law's variations diverge as its smoothness reaches the stencils' degree."""


@dataclass(frozen=True)
class Nested:
    """A model of ``count`` structures for one slice. The fitter's slices are its starting points.

    ``given`` holds every parameter, with NaN for those that are free, and ``theta`` the free ones.
    """

    seen: Observed
    options: Options
    given: np.ndarray  # [parameter]
    covariance: np.ndarray  # [term, term]
    effort: Effort = THOROUGH
    rounds = None

    @classmethod
    def of(cls, seen: Observed, options: Options, count: int, covariance: np.ndarray) -> Self:
        """The model with what ``options`` fix."""
        ratio, azimuth = options.fixed_ellipse
        shared = [options.fixed_nugget / seen.most_nugget, math.log(ratio), math.radians(azimuth)]
        given = np.append(np.log(options.fixed_structures(count)), shared)
        return cls(seen, options, given, covariance)

    @property
    def count(self) -> int:
        """How many structures there are."""
        return self.given.size // 3 - 1

    @cached_property
    def loose(self) -> np.ndarray:
        """[parameter]: which are free."""
        return np.isnan(self.given)

    @property
    def size(self) -> int:
        """How many parameters the fitter sees."""
        return int(self.loose.sum())

    @property
    def free(self) -> int:
        """The same."""
        return self.size

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest ``theta``."""
        roughest, smoothest = SMOOTHNESS_RANGE
        if self.options.model == "power":
            smoothest = self.seen.degree - _BELOW_DEGREE
        own = np.log([_SHARES, self.seen.lengths, (roughest, smoothest)])
        ratio = math.log(MOST_RATIO)
        least_ratio = -ratio if self._axes_may_swap else 0
        shared = [(0, np.inf), (least_ratio, ratio), (-np.inf, np.inf)]
        low, high = np.vstack([np.tile(own, (self.count, 1)), shared])[self.loose].T
        return low, high

    def take(self, slices: np.ndarray) -> Self:
        """The same for every starting point."""
        return self

    def start(self, logs: np.ndarray, use: np.ndarray) -> np.ndarray:
        """The middle of the range. ``search`` knows better ones."""
        return np.tile(np.clip(self.bounds, -1, 1).mean(axis=0), (len(logs), 1))

    def advance(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """As far as the bounds allow."""
        return np.clip(theta + step, *self.bounds)

    def whole(self, theta: np.ndarray) -> np.ndarray:
        """[..., parameter]: the free parameters among the fixed ones."""
        whole = np.tile(self.given, (*theta.shape[:-1], 1))
        whole[..., self.loose] = theta
        return whole

    def holding(self, whole: np.ndarray, places: list[int]) -> Self:
        """The model with some more parameters fixed, at their values in ``whole``."""
        given = self.given.copy()
        given[places] = whole[places]
        return replace(self, given=given)

    def predict(self, theta: np.ndarray) -> Prediction:
        """The log variations and their derivatives."""
        whole = self.whole(theta)
        parts, _ = self._parts(whole, nudged=True)
        noise = self.seen.most_nugget * self.seen.energy
        signal = parts[0].sum(axis=1)
        expected = signal + whole[:, NUGGET, None] * noise

        slopes = np.zeros((*whole.shape, noise.size))
        slopes[:, VARIANCE:NUGGET:3] = parts[0]
        slopes[:, LENGTH:NUGGET:3] = (parts[1] - parts[0]) / _NUDGE
        slopes[:, SMOOTHNESS:NUGGET:3] = (parts[2] - parts[0]) / _NUDGE
        slopes[:, NUGGET] = noise
        for place in (RATIO, AZIMUTH):
            if self.loose[place]:
                turned = whole.copy()
                turned[:, place] += _NUDGE
                slopes[:, place] = (self._parts(turned)[0][0].sum(axis=1) - signal) / _NUDGE
        design = slopes[:, self.loose].transpose(0, 2, 1) / expected[..., None]
        covariance = np.broadcast_to(self.covariance, (len(theta), *self.covariance.shape))
        return Prediction(np.log(expected), design, covariance)

    def model(self, theta: np.ndarray) -> Model:
        """The covariance model of one ``theta``."""
        plain = self._plain(theta[None], self._swapped(theta))[0]
        own = np.where(np.isnan(self._asked), np.exp(plain[:NUGGET].reshape(-1, 3)), self._asked)
        fixed = np.array([self.options.fixed_nugget, *self.options.fixed_ellipse])
        found = [plain[NUGGET], math.exp(plain[RATIO]), plain[AZIMUTH]]
        nugget, ratio, azimuth = np.where(np.isnan(fixed), found, fixed).tolist()
        structures = tuple(Structure(self.options.model, *row) for row in own.tolist())
        return Model(structures, nugget, ratio, azimuth)

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """[parameter, free]: the derivatives of the parameters of ``estimates``."""
        moved = theta + _NUDGE * np.eye(self.size + 1, self.size)
        plain = self._plain(moved, self._swapped(theta))
        with np.errstate(invalid="ignore"):
            slopes = (plain[:-1] - plain[-1]).T / _NUDGE
        return np.where(self.loose[:, None], slopes, 0)

    @cached_property
    def _asked(self) -> np.ndarray:
        return self.options.fixed_structures(self.count)

    @cached_property
    def _fixed_lengths(self) -> bool:
        """Whether any length is given, and so all are measured along the smooth axis."""
        return not np.isnan(self._asked[:, LENGTH]).all()

    @property
    def _axes_may_swap(self) -> bool:
        """Whether the ratio may fall below 1. Else an axis is that of the given lengths."""
        return not (self._fixed_lengths and self.loose[AZIMUTH])

    def _swapped(self, theta: np.ndarray) -> bool:
        """Whether the smooth axis is the one across the azimuth."""
        return bool(self.loose[AZIMUTH] and self.whole(theta)[RATIO] < 0)

    def _plain(self, theta: np.ndarray, swapped: bool) -> np.ndarray:
        """[row, parameter]: the parameters of ``estimates``."""
        plain = self.whole(theta)
        plain[:, VARIANCE:NUGGET:3] = np.log(self._parts(plain)[1])
        plain[:, NUGGET] *= self.seen.most_nugget
        plain[:, AZIMUTH] = np.degrees(plain[:, AZIMUTH]) + 90 * swapped
        plain[:, RATIO] *= -1 if swapped else 1
        if not self._fixed_lengths:
            plain[:, LENGTH:NUGGET:3] += plain[:, RATIO, None] / 2
        return plain

    def _parts(self, whole: np.ndarray, nudged: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each structure's variations [variant, row, structure, term], and its variance.

        If ``nudged``, two more variants have the length and the smoothness a little larger.
        """
        nudges = _NUDGE * np.eye(3)[: 3 if nudged else 1, :, None, None]
        length = np.exp(whole[:, LENGTH:NUGGET:3] + nudges[:, LENGTH])
        smoothness = np.exp(whole[:, SMOOTHNESS:NUGGET:3] + nudges[:, SMOOTHNESS])
        # A whole smoothness must stay whole, for the power law has another form there.
        asked = self._asked[:, SMOOTHNESS]
        smoothness = np.where(np.isnan(asked), smoothness, asked)

        unit = np.empty((*length.shape, self.seen.energy.size))
        own_ellipses = self.loose[RATIO:].any()
        for rows in np.arange(len(whole)).reshape((-1, 1) if own_ellipses else (1, -1)):
            stretch = self._stretch(*whole[rows[0], RATIO:])
            found = self.seen.expect(stretch, length[:, rows].ravel(), smoothness[:, rows].ravel())
            unit[:, rows] = found.reshape(len(nudges), rows.size, *unit.shape[2:])

        share = unit @ self.seen.share_weights
        variance = np.exp(whole[:, VARIANCE:NUGGET:3]) / np.where(
            self.loose[VARIANCE:NUGGET:3], share, 1
        )
        return unit * variance[..., None], variance[0]

    def _stretch(self, log_ratio: float, azimuth: float) -> np.ndarray:
        ratio = math.exp(log_ratio)
        stretch = self.seen.stretch(Model((), 0, ratio, math.degrees(azimuth)))
        return stretch if self._fixed_lengths else stretch / math.sqrt(ratio)
