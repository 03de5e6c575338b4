"""What a pass learns beside the variations: rounding, gaps, and how alike the rows are."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from xqvar.engine.plan import Kind, Stencil
from xqvar.estimators.base import Estimator, Sums, along
from xqvar.filters import difference
from xqvar.flags import ROUNDING_SHARE, Flag, when
from xqvar.inputs.dims import spatial_dims
from xqvar.inputs.sample import Sample
from xqvar.theory.covariance import Terms, line_covariance

FEW = 8
"""Fewer positions than this at the finest lag are flagged."""


class Probe:
    """Adds the stencils that tell which model of the errors applies."""

    def __init__(self, estimator: Estimator, sample: Sample) -> None:
        shape, directions = sample.shape, len(sample.axes)
        self.shape, self.epsilon, self.increments = shape, sample.epsilon, sample.increments
        self.power = estimator.add(Stencil((1.0,), (0,) * len(shape)))
        self.quantum: tuple[int, int] | None = None
        self.across: dict[int, tuple[int, int, int]] = {}
        if sample.increments:
            return
        second = difference(2)
        longest = max(range(directions), key=lambda axis: (shape[axis], axis))
        if shape[longest] > 2:
            squares = along(sample, longest, second)
            self.quantum = (
                estimator.add(replace(squares, kind=Kind.QUANTUM)),
                estimator.add(squares),
            )
        spatial = spatial_dims(sample.source) or ()
        for axis in range(directions):
            others = [a for a in range(len(shape)) if a != axis and shape[a] > 2]
            if others and shape[axis] > 2:
                rows = max(others, key=lambda a: (sample.reduced.dims[a] in spatial, shape[a]))
                own, other = (estimator.add(along(sample, a, second)) for a in (axis, rows))
                self.across[axis] = (own, other, shape[rows])

    def resolution(self, sums: Sums) -> np.ndarray:
        """[slice]: the error that floating point alone leaves in a value, generously."""
        size = np.sqrt(sums.variation([self.power])[0][:, 0])
        return size * max(self.epsilon, 8 * np.finfo(float).eps)

    def rounding(self, sums: Sums) -> np.ndarray:
        """[slice]: the variance step^2 / 12 of the rounding of the values.

        Second differences of rounded values are multiples of the step. Where rounding matters,
        some are zero and some are one step; on continuous values the least is about their
        spread over their number.
        """
        if self.quantum is None:
            return np.zeros(sums.slices)
        (least, zeros), (total, count) = (sums.whole[:2, stencil] for stencil in self.quantum)
        resolution = self.resolution(sums)
        by_chance = np.sqrt(total / count) / count
        found = np.isfinite(least) & (least > 8 * np.maximum(resolution, by_chance))
        return np.where(zeros > 0, np.where(found, least, 0.7 * resolution), 0.0) ** 2 / 12

    def table(self, sums: Sums, axis: int, terms: Terms, stencils: list[int]) -> "Variations":
        """The variations of ``terms`` along ``axis``, with the model of their errors."""
        value, count = sums.variation(stencils)
        energy = np.array([f.energy for f, _ in terms])
        size = self.shape[axis] + self.increments
        rows, ratio, present = 1, None, None
        if axis in self.across:
            own, other, rows = self.across[axis]
            pair = sums.variation([own, other])[0]
            ratio = pair[:, 1] / pair[:, 0]
        taps = np.count_nonzero(terms[0][0].coefficients)
        if not self.increments:
            # Solid gaps cost a filter as many positions as values, scattered ones many more.
            fit = count[:, 0] * size / (size - terms[0][0].reach(terms[0][1]))
            share = np.nan_to_num(fit / sums.whole[1, self.power], nan=1.0)
            solid = (sums.whole[1, self.power] == prod(self.shape)) | (share <= 0)
            present = np.where(solid, 1.0, np.minimum(share, 1) ** (1 / (taps - 1)))
        floor = self.resolution(sums)[:, None] ** 2 * energy
        terraced = np.zeros(sums.slices, bool)
        if self.quantum is not None:
            terraced = 2 * sums.whole[1, self.quantum[0]] > sums.whole[1, self.quantum[1]]
        return Variations(terms, value, count, floor, size, rows, ratio, present, terraced)


@dataclass(frozen=True)
class Variations:
    """Mean squares and counts [slice, term] along one direction."""

    terms: Terms
    value: np.ndarray
    count: np.ndarray
    floor: np.ndarray  # what floating point alone would give
    size: int
    rows: int
    ratio: np.ndarray | None  # of the variation across the rows to that along them
    present: np.ndarray | None
    terraced: np.ndarray  # whether most second differences are zero

    @property
    def energy(self) -> np.ndarray:
        """[term]: the variations of white noise of unit variance."""
        return np.array([f.energy for f, _ in self.terms])

    @property
    def constant(self) -> np.ndarray:
        """[slice]: whether no variation rises above floating-point error."""
        return np.asarray(~(self.value > self.floor).any(axis=1) & (self.count > 0).any(axis=1))

    def covariance(
        self, hurst: np.ndarray, slices: np.ndarray, noise: np.ndarray | None = None
    ) -> np.ndarray:
        """The relative covariance [slice, term, term] of the chosen ``slices`` at this H."""
        aspect = None
        if self.ratio is not None:
            aspect = self.ratio[slices] ** (0.5 / np.clip(hurst, 0.25, 2))
        present = None if self.present is None else self.present[slices]
        model = line_covariance(self.terms, self.size, self.rows)
        return model(hurst, self.count[slices], present, aspect, noise)

    def flags(self, rounding: np.ndarray) -> np.ndarray:
        """[slice]: the flags that need no fit."""
        constant = self.constant
        share = rounding * self.energy[0] / self.value[:, 0]
        # Only between terraces can rounding add much less than its variance; else it is none.
        coarse = (share > ROUNDING_SHARE) & ((share < 4) | self.terraced)
        return (
            when(constant, Flag.CONSTANT)
            | when(self.count[:, 0] < FEW, Flag.TOO_FEW)
            | when(coarse & ~constant, Flag.ROUNDING)
        )
