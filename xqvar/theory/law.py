"""The power law as a model for the fitter, with or without white noise.

    variation = exp(level) * shape(H) + nugget * gain

``shape`` is what the terms of a ladder make of H, dilation^(2H) for one filter on an even grid, and
``gain`` is the variation of white noise of unit variance (Istas and Lang 1997, section 4).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from xqvar.theory.covariance import Terms
from xqvar.theory.model import BySlice, Prediction
from xqvar.theory.powerlaw import expected_variation, scale_constant

LEVEL, HURST, NUGGET = 0, 1, 2
"""The parameters. The level is the log of the first term's variation at dilation 1, less noise."""

NUDGE = 1e-6
"""The change in H over which derivatives are taken."""
_LOWEST = -0.4  # an unbiased estimate of H = 0 must be free to fall below it
_LONGEST_STEP = 0.3  # in H: a longer Gauss-Newton step overshoots where noise bends the law
_LEAST_NUGGET = -0.8  # likewise below zero, as a share of the signal; at -1 no variation is left
_LEAST_SIGNAL = 0.05  # of a variation, for the first guess, where a known nugget exceeds it


class Response(Protocol):
    """How a ladder's variations depend on H. Logarithms come with their derivatives in H."""

    @property
    def terms(self) -> Terms:
        """The filters and dilations."""

    @property
    def step(self) -> np.ndarray:
        """[slice]: the distance between samples."""

    @property
    def rounds(self) -> int | None:
        """As ``Model.rounds``, without noise."""

    def take(self, slices: np.ndarray) -> Self:
        """The response of some of the slices."""

    def shape(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log variations [slice, term] at level 0, and their derivatives [slice or 1, term]."""

    def unit_level(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level [slice] of a process of scale C = 1, and its derivative."""


class Errors(Protocol):
    """How a ladder's variations scatter, if the data is Gaussian."""

    def take(self, slices: np.ndarray) -> Self:
        """The errors of some of the slices."""

    def __call__(self, hurst: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """The relative covariance [slice, term, term]; ``noise`` is white noise's share of each."""


@dataclass(frozen=True)
class EvenResponse(BySlice):
    """Samples ``step`` apart: variation = C k(H) (dilation * step)^(2H) (Azaïs et al., 3.4)."""

    terms: Terms
    step: np.ndarray  # [slice]

    @cached_property
    def rounds(self) -> int | None:
        """One filter gives a straight line: one step finds H, and one more uses its weights."""
        return None if mixes_filters(self.terms) else 2

    def shape(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """2H log(dilation), and the log of each filter's k(H) over the first's."""
        slope = 2 * np.log([[dilation for _, dilation in self.terms]])
        log = slope * hurst[:, None]
        if self.rounds:
            return log, slope
        between = self._between(hurst)
        return log + between, slope + (self._between(hurst + NUDGE) - between) / NUDGE

    def unit_level(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log k(H) + 2H log(step)."""
        around = hurst + NUDGE * np.array([[-1], [0], [1]])
        below, here, above = np.log(scale_constant(self.terms[0][0], around))
        slope = 2 * np.log(np.where(self.step > 0, self.step, np.nan))
        return here + slope * hurst, (above - below) / (2 * NUDGE) + slope

    def _between(self, hurst: np.ndarray) -> np.ndarray:
        order = lowest_order(self.terms)
        logs = np.log([expected_variation(f, hurst, order) for f, _ in self.terms]).T
        return logs - logs[:, :1]


@dataclass(frozen=True)
class KnownScale(BySlice):
    """A scale that ties the level to H. It means something else between each pair of whole H."""

    scale: float
    whole: np.ndarray  # [slice]: the whole part of H


@dataclass(frozen=True)
class PowerLaw(BySlice):
    """See the module. The nugget is absent, known, or a third parameter."""

    response: Response
    errors: Errors
    gain: np.ndarray  # [slice, term]
    nugget: np.ndarray | None = None  # [slice], if known
    fits_nugget: bool = False
    known: KnownScale | None = None

    @property
    def size(self) -> int:
        """How many parameters there are."""
        return 2 + self.fits_nugget

    @property
    def free(self) -> int:
        """How many of them are fitted."""
        return self.size - (self.known is not None)

    @property
    def noisy(self) -> bool:
        """Whether the law allows for white noise."""
        return self.fits_nugget or self.nugget is not None

    @property
    def rounds(self) -> int | None:
        """Noise or a known scale makes the law bend."""
        return None if self.noisy or self.known is not None else self.response.rounds

    def start(self, logs: np.ndarray, use: np.ndarray) -> np.ndarray:
        """The line through the finest variation and one two octaves up."""
        terms = self.response.terms
        if self.nugget is not None:
            signal = 1 - self.nugget[:, None] * self.gain / np.exp(logs)
            logs = logs + np.log(np.maximum(signal, _LEAST_SIGNAL))
        rows = np.arange(len(logs))
        rank = use.cumsum(axis=1)
        first = use.argmax(axis=1)
        second = (rank >= np.minimum(rank[:, -1:], 3)).argmax(axis=1)
        lags = np.log([dilation for _, dilation in terms])
        hurst = (logs[rows, second] - logs[rows, first]) / (2 * (lags[second] - lags[first]))
        if self.rounds is None:
            plausible = np.isfinite(hurst) & (not mixes_filters(terms))
            hurst = np.clip(np.where(plausible, hurst, 0.5), 0.1, lowest_order(terms) - 0.1)
        theta = np.zeros((len(logs), self.size))
        theta[:, LEVEL] = logs[rows, first] - 2 * hurst * lags[first]
        theta[:, HURST] = hurst
        return theta

    def expect(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The log variations, their derivatives, and the share of each that is noise."""
        shape, slope = self.response.shape(theta[:, HURST])
        log = theta[:, LEVEL, None] + shape
        design = np.ones((*slope.shape, 2))
        design[..., HURST] = slope
        if not self.noisy:
            return log, design, None
        nugget = theta[:, NUGGET] if self.nugget is None else self.nugget
        signal = np.exp(log)
        total = signal + nugget[:, None] * self.gain
        design = design * (signal / total)[..., None]
        if self.fits_nugget:
            design = np.concatenate([design, (self.gain / total)[..., None]], axis=-1)
        return np.log(total), design, np.clip(1 - signal / total, 0, 1)

    def predict(self, theta: np.ndarray) -> Prediction:
        """The terms' expectations and errors."""
        log, design, noise = self.expect(theta)
        tie = None
        if self.known is not None:
            tie = np.zeros((len(theta), self.size, self.free))
            tie[:, HURST:] = np.eye(self.free)
            tie[:, LEVEL, 0] = self.response.unit_level(theta[:, HURST])[1]
        return Prediction(log, design, self.errors(theta[:, HURST], noise), tie)

    def advance(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """A bent law goes at most half way to a bound on H, and changes its level by at most 1."""
        if self.rounds:
            return theta + step
        low, high = self._bounds()
        hurst = theta[:, HURST]
        room = np.where(step[:, HURST] > 0, high - hurst, hurst - low) / 2
        excess = np.abs(step[:, HURST]) / np.minimum(room, _LONGEST_STEP)
        theta = theta + step / np.maximum(np.maximum(excess, np.abs(step[:, LEVEL])), 1)[:, None]
        if self.fits_nugget:
            least = _LEAST_NUGGET * np.exp(theta[:, LEVEL]) / self.gain.max(axis=1)
            theta[:, NUGGET] = np.maximum(theta[:, NUGGET], least)
        return self.tied(theta)

    def tied(self, theta: np.ndarray) -> np.ndarray:
        """``theta`` with the level that a known scale gives at its H."""
        if self.known is None:
            return theta
        theta = theta.copy()
        theta[:, LEVEL] = np.log(self.known.scale) + self.response.unit_level(theta[:, HURST])[0]
        return theta

    def _bounds(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """Filters can be compared only below their order, and a known scale between whole H."""
        terms = self.response.terms
        high = lowest_order(terms) if mixes_filters(terms) else np.inf
        if self.known is None:
            return _LOWEST, high
        whole = self.known.whole
        return np.where(whole > 0, whole, _LOWEST), np.minimum(high, whole + 1)


def lowest_order(terms: Terms) -> int:
    """The order of the filter that sees least."""
    return min(filter.order for filter, _ in terms)


def mixes_filters(terms: Terms) -> bool:
    """Whether there are several filters. Terms come filter by filter."""
    return terms[0][0] != terms[-1][0]
