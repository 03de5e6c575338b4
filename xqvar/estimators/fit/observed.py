"""One slice's variations on its lattice, and what any model expects of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xqvar.estimators.fit.estimates import LONGEST
from xqvar.estimators.fit.measure import Table
from xqvar.estimators.fit.options import Options
from xqvar.inference.intervals import MIN_TILES
from xqvar.theory.differences import Difference
from xqvar.theory.expected import Expectation
from xqvar.theory.resistance import widening
from xqvar.theory.scatter import Coverage, relative_covariance
from xqvar.theory.structures import Model

_SHORTEST = 0.25
"""Of the finest lag: a structure with a shorter length is a nugget."""
_WELL_MEASURED = 100
"""Independent positions, with which a variation is known to about 15%."""
_LAGS_IN_EXTENT = 6
"""The longest lag is at least a sixth of the extent, unless gaps make the data narrower."""


@dataclass(frozen=True)
class Lattice:
    """What the slices of a grid share."""

    shape: tuple[int, ...]  # along the directions
    copies: int  # fields pooled in a slice
    headings: np.ndarray  # [axis, space]: unit vectors; space is (x, y) in a plane


@dataclass(frozen=True)
class Observed:
    """The terms of a slice that can be fitted."""

    lattice: Lattice
    stencils: tuple[Difference, ...]
    table: Table
    options: Options

    @cached_property
    def logs(self) -> np.ndarray:
        """[term]: the log variations."""
        return np.log(self.table.variation)

    @cached_property
    def energy(self) -> np.ndarray:
        """[term]: the variations of white noise of unit variance."""
        return np.array([stencil.energy for stencil in self.stencils])

    @cached_property
    def most_nugget(self) -> float:
        """The variance of white noise that would account for some variation by itself."""
        return float((self.table.variation / self.energy).min())

    @cached_property
    def degree(self) -> int:
        """The lowest degree among the stencils."""
        return min(stencil.degree for stencil in self.stencils)

    @cached_property
    def basis(self) -> np.ndarray:
        """[axis, space]: the mean cell."""
        return np.tensordot(self._shares[0], self._bases[0], 1)

    @cached_property
    def offsets(self) -> np.ndarray:
        """[term, space]: from one tap to the next."""
        return np.array([stencil.step for stencil in self.stencils]) @ self.basis

    @cached_property
    def lags(self) -> np.ndarray:
        """[term]."""
        return np.linalg.norm(self.offsets, axis=1)

    @cached_property
    def extent(self) -> float:
        """The longest side of what was measured."""
        sides = np.linalg.norm(self.basis, axis=1) * self.lattice.shape
        return float(min(sides.max(), _LAGS_IN_EXTENT * self.lags.max()))

    @cached_property
    def lengths(self) -> tuple[float, float]:
        """The range in which lengths are sought."""
        return _SHORTEST * float(self.lags.min()), LONGEST * self.extent

    @cached_property
    def independent(self) -> np.ndarray:
        """[term]: how many positions lie a lag apart, and so say about as much as all."""
        cells = [
            np.prod(np.clip(np.abs(s.step).max(), s.stride, self.lattice.shape) / s.stride)
            for s in self.stencils
        ]
        return self.table.positions / cells

    @cached_property
    def rough_variance(self) -> np.ndarray:
        """[term]: of the log variations, before there is a model."""
        return np.minimum(4 / self.independent, 1)

    @cached_property
    def share_weights(self) -> np.ndarray:
        """[term]: what turns variations into their mean share of those measured."""
        return 1 / (self.table.variation * len(self.stencils))

    @cached_property
    def expect(self) -> Expectation:
        """The variations of structures of unit variance."""
        return self._expectation(self.stencils, self._bases, self._shares)

    def stretch(self, model: Model) -> np.ndarray:
        """[space, space]: to where the model is isotropic."""
        return model.stretch if len(self.basis) == 2 else np.eye(len(self.basis))

    def expected(self, model: Model) -> np.ndarray:
        """[term]: the variations of a model."""
        return self._variations(self.expect, model) + model.nugget * self.energy

    def misfit(self, model: Model) -> float:
        """The root mean square log ratio of measured to expected, over the well-measured terms.

        The longest lags scatter by tens of percent under the true model, and would hide its faults.
        """
        judged = self.independent >= min(_WELL_MEASURED, self.independent.max() / 8)
        return float(np.sqrt(np.mean((self.logs - np.log(self.expected(model)))[judged] ** 2)))

    def covariance(self, model: Model) -> np.ndarray:
        """[term, term]: of the variations, each over its expectation, if the model holds."""
        basis = self.basis @ self.stretch(model).T
        cell = self.options.support == "cell"
        plain = relative_covariance(model, self.stencils, basis, cell, self._coverage)
        if not self.options.resistant:
            return plain
        # What resistance adds comes from each term's own tails, and does not cancel between terms.
        return plain + (widening().model - 1) * np.diag(plain.diagonal())

    def deviations(self, model: Model) -> np.ndarray | None:
        """[tile, term]: each tile's share of a total, less the share that the model gives it."""
        terms, tiles, bands = self.table.count.shape
        if tiles < MIN_TILES:
            return None
        by_band = np.ones((terms, bands))
        if bands > 1:
            term, band = np.nonzero(self._shares)
            apart = tuple(self.stencils[index] for index in term)
            expect = self._expectation(
                apart, self._bases[term, band, None], np.ones((term.size, 1))
            )
            by_band[term, band] = self._variations(expect, model) + model.nugget * self.energy[term]
        expected = np.einsum("ktb,kb->tk", self.table.count, by_band)
        total = self.table.total.T
        shares = total / total.sum(axis=0) - expected / expected.sum(axis=0)
        return shares * math.sqrt(widening().tiles) if self.options.resistant else shares

    def _variations(self, expect: Expectation, model: Model) -> np.ndarray:
        own = [(s.variance, s.length, s.smoothness) for s in model.structures]
        variance, length, smoothness = np.reshape(own, (-1, 3)).T
        return variance @ expect(self.stretch(model), length, smoothness)

    def _expectation(
        self, stencils: tuple[Difference, ...], bases: np.ndarray, shares: np.ndarray
    ) -> Expectation:
        lengths = [*self.lengths]
        if self.options.model != "power":
            lengths += self.options.fixed_structures(self.options.counts[0])[:, 1].tolist()
        span = (float(np.nanmin(lengths)), float(np.nanmax(lengths)))
        cell = self.options.support == "cell"
        return Expectation(self.options.model, stencils, bases, shares, span, cell)

    @cached_property
    def _shares(self) -> np.ndarray:
        """[term, band]."""
        return self.table.count.sum(axis=1) / self.table.positions[:, None]

    @cached_property
    def _bases(self) -> np.ndarray:
        """[term, band, axis, space]."""
        return self.table.steps[..., None] * self.lattice.headings

    @cached_property
    def _coverage(self) -> Coverage:
        """The gaps, as far as the counts tell of them.

        If a cell near a valid one is valid with chance q, a stencil of k taps keeps a share
        q^(k - 1) of the valid cells. A term's positions count as near within a quarter of its lag.
        """
        shape = self.lattice.shape
        copies = self.lattice.copies
        boxes = np.array([(shape - s.span) / s.stride for s in self.stencils]).prod(axis=1)
        present = np.minimum(self.table.positions / (boxes * copies), 1)
        valid = self.table.values / (math.prod(shape) * copies)
        taps = np.array([stencil.taps for stencil in self.stencils])
        log_chance = np.log(np.minimum(present / valid, 1)) / (taps - 1)

        octave = np.array([int(np.abs(s.step).max()).bit_length() for s in self.stencils])
        near = np.abs(octave[:, None] - 2 - octave)
        weight = (near == near.min(axis=1, keepdims=True)) * self.table.positions
        return Coverage(shape, copies, present, np.exp(weight @ log_chance / weight.sum(axis=1)))
