"""The one ladder of dilations: how far it reaches, and how much of it one power law explains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xqvar.inference import fitter
from xqvar.inference.fitter import Fit
from xqvar.inference.gls import REJECT
from xqvar.inference.table import Variations
from xqvar.theory.law import HURST, KnownScale, PowerLaw
from xqvar.theory.model import BySlice

LEAST_COUNT = 4
"""Positions that a rung of a default ladder needs; the log of fewer squares is far from normal."""


@dataclass(frozen=True)
class Reach:
    """A default ladder ends at ``size // divisor``, or at ``most``: further rungs hardly inform."""

    divisor: int
    most: int


LINE = Reach(16, 128)
RASTER = Reach(32, 32)  # each octave leaves a quarter as many independent values, not half
SURVEY = Reach(4, 32)  # departures show against rungs that are too coarse to be worth fitting
LINE_SCALES = Reach(8, 4096)  # to show H against scale; the halo of a chunk is twice the most
RASTER_SCALES = Reach(8, 128)
# On uneven samples each rung costs far more, and their number is usually small.
UNEVEN_LINE = Reach(6, 32)
LATTICE = Reach(5, 8)


def octaves(top: float, first: int = 1) -> tuple[int, ...]:
    """``first`` and its doublings, up to ``top``."""
    return tuple(first << k for k in range(int(top // first).bit_length()))


def default_dilations(size: int, reach: Reach, span: int | None = None) -> tuple[int, ...]:
    """Octaves for ``size`` samples: at least two.

    Given a filter's ``span`` in steps, there are three where they fit, so that the law can be
    tested, and none at which the filter covers over half the samples.
    """
    top = min(size // reach.divisor, reach.most)
    if span is not None:
        top = min(max(top, 4), (size - 1) // (2 * span))
    return octaves(max(top, 2))


@dataclass(frozen=True)
class Ladder(BySlice):
    """A table of variations, and the law and the weights with which it is to be fitted."""

    table: Variations
    law: PowerLaw
    ordinary: bool = False  # equal weights
    unbias: bool = True

    def fit(self, use: np.ndarray, start: np.ndarray | None = None) -> Fit:
        """The law over the terms ``use`` [slice, term]; NaN where it has no solution."""
        found = fitter.fit(
            self.law,
            self.table.logs,
            use,
            self.table.deviations,
            start=start,
            ordinary=self.ordinary,
            unbias=self.unbias,
        )
        found.theta[~found.converged] = np.nan
        return found


@dataclass(frozen=True)
class Fitted(BySlice):
    """A ladder and its fit."""

    ladder: Ladder
    fit: Fit
    cut: np.ndarray  # [slice]: whether coarse lags were dropped because the law failed there

    @property
    def table(self) -> Variations:
        """What was measured."""
        return self.ladder.table

    @property
    def hurst(self) -> np.ndarray:
        """[slice]."""
        return self.fit.theta[:, HURST]

    def refitted(self, ladder: Ladder, start: np.ndarray) -> "Fitted":
        """The same lags, with another table or law. A run too short to test keeps its p-value."""
        fit = ladder.fit(self.fit.use, start)
        pvalue = np.where(np.isnan(fit.pvalue) & self.cut, self.fit.pvalue, fit.pvalue)
        return Fitted(ladder, replace(fit, pvalue=pvalue), self.cut)


def fit_ladders(ladders: Sequence[Ladder], choose_lags: bool) -> list[Fitted]:
    """Fit each direction's ladder, over all its usable terms or as many as the law explains.

    With ``choose_lags``, the coarsest octave is dropped while the test rejects the law. Directions
    are there to be compared, so a cut in one applies to all.
    """
    fits = [
        Fitted(ladder, ladder.fit(ladder.table.usable), np.zeros(len(ladder.table.value), bool))
        for ladder in ladders
    ]
    if not choose_lags:
        return fits
    for fitted in fits:
        rejected = fitted.fit.pvalue < REJECT
        while rejected.any():
            shortened = _shorten(fitted, np.where(rejected, _top(fitted) - 1, np.inf))
            rejected = shortened & (fitted.fit.pvalue < REJECT)
    if len(fits) > 1 and any(fitted.cut.any() for fitted in fits):
        shared = np.min([np.where(fitted.cut, _top(fitted), np.inf) for fitted in fits], axis=0)
        for fitted in fits:
            _shorten(fitted, shared)
    return fits


def at_known_scale(fitted: Fitted, scale: float) -> Fitted:
    """Refit with the level tied to H by a known scale C.

    C means something else between each pair of whole H. H is sought below 1, unless the free
    estimate lies three standard errors above.
    """
    free = fitted.hurst
    clearly_above = free - 3 * np.sqrt(fitted.fit.covariance[:, HURST, HURST]) > 1
    whole = np.where(clearly_above, np.floor(free), 0).clip(0, fitted.table.terms[0][0].order - 1)
    law = replace(fitted.ladder.law, known=KnownScale(scale, whole))
    start = np.nan_to_num(fitted.fit.theta)
    start[:, HURST] = np.clip(np.nan_to_num(free, nan=0.5), whole + 0.05, whole + 0.95)
    return fitted.refitted(replace(fitted.ladder, law=law), law.tied(start))


def _top(fitted: Fitted) -> np.ndarray:
    """[slice]: the coarsest dilation fitted."""
    return (fitted.fit.use * fitted.table.dilations).max(axis=1)


def _shorten(fitted: Fitted, top: np.ndarray) -> np.ndarray:
    """Refit, in place, up to the dilations ``top`` [slice], and return which slices that changed.

    A ladder keeps as many rungs as its law has parameters. So few always fit, and keep the p-value
    that cut them.
    """
    fit = fitted.fit
    dilations = fitted.table.dilations
    use = fit.use & (dilations <= top[:, None])
    rungs = use[:, : np.unique(dilations).size].sum(axis=1)
    changed = (use != fit.use).any(axis=1) & (rungs >= fitted.ladder.law.free)
    if (slices := np.flatnonzero(changed)).size:
        shorter = fitted.ladder.take(slices).fit(use[slices])
        pvalue = np.where(np.isnan(shorter.pvalue), fit.pvalue[slices], shorter.pvalue)
        fit.put(slices, replace(shorter, pvalue=pvalue))
        fitted.cut[slices] = True
    return changed
