"""Products of differences on a lattice: the stencils whose variations a covariance model fits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Difference:
    """A difference of ``order`` along ``step``, and if given, another of that order ``across``.

    Steps count cells along each axis. The stencil is placed at every ``stride``-th cell, and its
    steps are multiples of that.
    """

    order: int
    step: tuple[int, ...]
    stride: tuple[int, ...]
    across: tuple[int, ...] | None = None

    @property
    def steps(self) -> np.ndarray:
        """[factor, axis]."""
        return np.array([self.step] if self.across is None else [self.step, self.across])

    @property
    def factors(self) -> int:
        """How many differences are multiplied."""
        return 1 if self.across is None else 2

    @property
    def degree(self) -> int:
        """The lowest degree of a polynomial that the stencil sees."""
        return self.order * self.factors

    @property
    def taps(self) -> int:
        """How many cells it touches."""
        return int((self.order + 1) ** self.factors)

    @property
    def energy(self) -> float:
        """The variation of white noise of unit variance."""
        return float(math.comb(2 * self.order, self.order) ** self.factors)

    @cached_property
    def span(self) -> np.ndarray:
        """[axis]: cells from the first touched to the last."""
        return self.order * np.abs(self.steps).sum(axis=0)

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Offsets [pair, axis] and weights [pair]: the variation is ``weights @ K(offsets)``.

        K is the covariance. Of two opposite offsets one is kept, at twice the weight.
        """
        shifts = np.arange(-self.order, self.order + 1)
        single = [(-1.0) ** k * math.comb(2 * self.order, self.order + k) for k in shifts]
        weights = np.ones(1)
        offsets = np.zeros((1, len(self.step)))
        for step in self.steps:
            weights = np.outer(weights, single).ravel()
            offsets = (offsets[:, None] + np.outer(shifts, step)).reshape(weights.size, -1)
        middle = weights.size // 2
        weights[middle + 1 :] *= 2
        return offsets[middle:], weights[middle:]

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """The gain at angular frequencies [..., axis] per cell, less the phase ``i^degree``."""
        gain = (2 * np.sin(frequencies @ self.steps.T / 2)).prod(axis=-1)
        return np.prod([gain] * self.order, axis=0)
