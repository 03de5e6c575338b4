"""The errors of a ladder on uneven samples, from the positions in a typical patch of them."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from xqvar.filters import difference
from xqvar.theory import uneven
from xqvar.theory.model import BySlice

LINE_PATCH = 320
"""The covariance on a line is exact for this many positions, and scaled up from them for more."""
LATTICE_PATCH = 16
"""The side of the patch that gives a lattice's typical cell."""

_KNOTS = 8  # values of H per unit at which the covariance is tabulated
_LEAST_GAPS = 4


class Stencils(Protocol):
    """One kind of stencil, along some directions at some dilations."""

    @property
    def order(self) -> int: ...
    @property
    def dilations(self) -> tuple[int, ...]: ...
    @property
    def cell(self) -> bool: ...
    @property
    def published(self) -> bool: ...
    @property
    def loudest(self) -> float: ...
    def offsets(self) -> list[np.ndarray]: ...


@dataclass
class Patch:
    """The geometry that all slices share, and the covariances tabulated for it so far."""

    positions: np.ndarray  # [coordinate, row, column]
    shape: tuple[int, int]  # of the whole
    lattice: bool
    _tables: dict[tuple[Stencils, int], np.ndarray] = field(default_factory=dict)

    def table(self, stencils: Stencils, hurst: np.ndarray) -> np.ndarray:
        """The T of ``theory.uneven`` at each slice's H, between knots that avoid whole H."""
        place = np.clip(np.nan_to_num(hurst) * _KNOTS - 0.5, 0, stencils.order * _KNOTS - 2.5)
        below = place.astype(int)
        knots, index = np.unique([below, below + 1], return_inverse=True)
        for knot in knots.tolist():
            if (stencils, knot) not in self._tables:
                compute = self._on_lattice if self.lattice else self._on_line
                self._tables[stencils, knot] = compute(stencils, (knot + 0.5) / _KNOTS)
        low, high = np.array([self._tables[stencils, k] for k in knots])[index.reshape(2, -1)]
        return low + (high - low) * (place - below)[:, None, None, None]

    def _on_line(self, stencils: Stencils, hurst: float) -> np.ndarray:
        """For the patch's own gaps; for even ones if it is too short or too wild to tell."""
        gaps = np.linalg.norm(np.diff(self.positions[:, 0]), axis=0)
        gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
        normalised = not stencils.published
        arguments = stencils.order, stencils.dilations, hurst, normalised, stencils.loudest
        if gaps.size >= _LEAST_GAPS:
            # The floor keeps the running sum strictly increasing.
            positions = np.append(0, np.cumsum(np.maximum(gaps, 1e-12 * gaps.sum())))
            table = uneven.transect_covariance(positions, *arguments)
            if (np.diagonal(table[-1]) > 1).all() and table[-1].max() < 2 * LINE_PATCH:
                return table
        return uneven.transect_covariance(np.arange(float(LINE_PATCH)), *arguments)

    def _on_lattice(self, stencils: Stencils, hurst: float) -> np.ndarray:
        taps = (1, -1, -1, 1) if stencils.cell else difference(stencils.order).coefficients
        pairs = [(offsets, np.array(taps)) for offsets in stencils.offsets()]
        return uneven.lattice_covariance(pairs, self._metric(), self.shape, stencils.order, hurst)

    def _metric(self) -> np.ndarray:
        """That of a typical cell that has not collapsed, scaled to unit trace."""
        down = np.diff(self.positions, axis=1)[:, :, :-1]
        across = np.diff(self.positions, axis=2)[:, :-1]
        edges = np.array([down, across])
        metrics = np.einsum("acyx,bcyx->yxab", edges, edges).reshape(-1, 2, 2)
        metrics = metrics[np.isfinite(metrics).all(axis=(1, 2))]
        metrics = metrics[metrics[:, 0, 0] * metrics[:, 1, 1] > 1.01 * metrics[:, 0, 1] ** 2]
        if not len(metrics):
            return np.eye(2)
        return (metrics / np.trace(metrics, axis1=1, axis2=2)[:, None, None]).mean(axis=0)


@dataclass(frozen=True)
class UnevenErrors(BySlice):
    """The errors of log variations that are weighted means over the directions of a lattice."""

    patch: Patch
    stencils: Stencils
    counts: np.ndarray  # [slice, direction, dilation]
    present: np.ndarray  # [slice]: the share of samples that scattered gaps leave
    share: np.ndarray  # [slice, direction]: the weights

    def __call__(self, hurst: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """The covariance [slice, dilation, dilation]."""
        return np.einsum("sd,sdmen,se->smn", self.share, self._by_direction(hurst), self.share)

    def _by_direction(self, hurst: np.ndarray) -> np.ndarray:
        """[slice, direction, dilation, direction, dilation]."""
        counts = self.counts.reshape(hurst.size, -1)
        terms = uneven.thinned(self.patch.table(self.stencils, hurst), counts, self.present)
        return terms.reshape(*self.counts.shape, *self.counts.shape[1:])

    def excess(self, hurst: np.ndarray) -> np.ndarray:
        """[slice, dilation]: the directions' mean variance, less the variance of their mean."""
        terms = self._by_direction(hurst)
        own = np.einsum("sd,sdmdm->sm", self.share, terms)
        return own - np.einsum("sd,sdmem,se->sm", self.share, terms, self.share)
