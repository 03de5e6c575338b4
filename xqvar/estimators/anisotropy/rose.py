"""Log variations along a fan of directions, their errors, and how they reach one common lag.

A parabola through each direction's three octaves gives its level and its H at the fan's lag. Both
are linear in the log variations, so one covariance matrix gives every standard error.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from xqvar.estimators.anisotropy.fan import OCTAVES, Fan
from xqvar.filters import Filter
from xqvar.theory import ellipse
from xqvar.theory.plane import plane_covariance
from xqvar.theory.resistance import Widening

LEAST_HURST = 0.02
"""Stands in for any lower H, at which there is no ellipse and no covariance."""
# The covariance changes slowly, so it is computed on a grid of H and stretch, and kept.
_HURST_STEP = 0.04
_STRETCH_STEP = 0.1


@dataclass(frozen=True)
class Rose:
    """What one filter sees. A term is a direction and an octave, the octaves running fastest."""

    fan: Fan
    filter: Filter
    shape: tuple[int, int]
    logs: np.ndarray  # [slice, term]: log variations
    shares: np.ndarray  # [slice, tile, term]: the tiles' parts of their errors
    count: np.ndarray  # [slice, term]
    cover: np.ndarray  # [slice]: valid cells over those of one raster; above 1 when pooled
    widening: Widening

    @classmethod
    def from_sums(
        cls,
        fan: Fan,
        filter: Filter,
        shape: tuple[int, int],
        totals: np.ndarray,
        counts: np.ndarray,
        cells: np.ndarray,
        widening: Widening,
    ) -> "Rose":
        """From ``totals`` and ``counts`` [slice, tile, term], and the valid ``cells`` [slice].

        Long stencils miss more of the rim than short ones. Where the rim is calmer or rougher than
        the rest that would pass for anisotropy, so each is judged by the tiles that it sees.
        """
        total = totals.sum(axis=1, keepdims=True)
        count = counts.sum(axis=1, keepdims=True)
        area = (counts / count).mean(axis=2, keepdims=True)
        roughness = (totals / total).mean(axis=2, keepdims=True)
        exposure = counts * roughness / np.where(area > 0, area, 1)
        seen = exposure.sum(axis=1, keepdims=True)
        shares = totals / total - exposure / seen + roughness - area
        shares *= np.sqrt(widening.tiles)
        logs = np.log(total / seen)[:, 0]
        return cls(fan, filter, shape, logs, shares, count[:, 0], cells / np.prod(shape), widening)

    @cached_property
    def slope(self) -> np.ndarray:
        """[slice]: the mean of H over the directions, the logarithm's bias left in."""
        return (self.logs @ self.fan.to_hurst.T).mean(axis=1)

    def allowance(self) -> tuple[np.ndarray, np.ndarray]:
        """[slice, direction] twice: variances for what the parabola misses of each level and H.

        By Newton's formula that is t (t - 1) (t - 2) / 6 times a third difference, which is taken
        to be as large as the mean second difference.
        """
        t = self.fan.position
        by_octave = self.logs.reshape(len(self.logs), -1, OCTAVES.size)
        bend = np.diff(by_octave, 2).mean(axis=1) / 6
        level = bend * t * (t - 1) * (t - 2)
        hurst = bend * (3 * t**2 - 6 * t + 2) / np.log(4)
        return level**2, hurst**2

    def covariance(self, stretch: np.ndarray) -> np.ndarray:
        """[slice, term, term]: of ``logs``, for Gaussian fields of this ``stretch`` [slice, 2]."""
        steps = self.fan.steps
        hurst = np.round(self.slope / _HURST_STEP) * _HURST_STEP
        hurst = np.clip(hurst, LEAST_HURST, self.filter.order - _HURST_STEP)
        keys = np.column_stack([hurst, np.round(stretch / _STRETCH_STEP) * _STRETCH_STEP + 0.0])
        nodes, index = np.unique(keys, axis=0, return_inverse=True)
        grid = steps.tobytes(), self.fan.basis.tobytes(), self.shape
        squares = np.array([_squared_correlations(self.filter, *grid, *node) for node in nodes])

        # Each stencil's positions fill a centred box, and two stencils share the boxes' overlap.
        sides = np.array(self.shape) - self.filter.reach() * np.abs(steps)
        overlap = np.minimum(sides[:, None], sides).prod(axis=-1)
        box = overlap.diagonal()
        squares *= 2 * self.widening.model * overlap / np.outer(box, box)
        shared = squares[index.ravel()] / self.cover[:, None, None]
        # Scattered gaps hit each stencil at other places: that error is its own.
        lost = np.maximum(1 - self.count / (box * self.cover[:, None]), 0)
        return shared + (3 * lost / self.count)[:, None] * np.eye(box.size)


@lru_cache(maxsize=4096)
def _squared_correlations(
    filter: Filter,
    steps: bytes,
    basis: bytes,
    shape: tuple[int, int],
    hurst: float,
    *stretch: float,
) -> np.ndarray:
    taps = np.arange(len(filter.coefficients))
    offsets = np.frombuffer(steps, int).reshape(-1, 2)
    stencils = [(np.outer(taps, step), filter.coefficients) for step in offsets]
    lattice = np.frombuffer(basis).reshape(2, 2)
    metric = lattice @ ellipse.metric(np.array(stretch)) @ lattice.T
    return plane_covariance(stencils, hurst, metric, shape)
