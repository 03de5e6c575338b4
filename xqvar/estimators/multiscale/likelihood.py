"""The default estimator: the number and places of the changes by Whittle's likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from xqvar.estimators.multiscale.laws import columns, evaluate, first_guess, maximise
from xqvar.estimators.multiscale.partition import partition
from xqvar.estimators.multiscale.spectrum import Regimes, Spectrum

MIN_BINS = 5
MIN_OCTAVES = 2 / 3
_MIN_COUNT = 8
# The deviance that a change must save. One power law saves as much in about 1% of paths.
_PENALTY = 18.0
_REJECT = 0.01
_MARGIN_LIMIT = 13.8  # chi-square of two degrees of freedom, at 0.1%
_SCAN_LIMIT = 30.0  # a place this much worse than the best ends the scan in that direction
_SCAN_GAIN = 10.0  # scans seldom improve on their start by more
_JUMP = 11.0  # the deviance that a jump must save over a continuous join
_NO_CUTS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Fit:
    """The best laws for given cuts."""

    cuts: np.ndarray
    laws: np.ndarray
    deviance: float


@dataclass(frozen=True)
class Search:
    """A spectrum, with the log frequencies between which changes are sought."""

    spectrum: Spectrum
    band: tuple[float, float]
    folded: bool

    @cached_property
    def data(self) -> np.ndarray:
        """The spectrum as the kernels read it."""
        return columns(self.spectrum.x, self.spectrum.power, self.spectrum.count)

    @cached_property
    def allowed(self) -> np.ndarray:
        """The bins that may hold a change."""
        return (self.spectrum.x >= self.band[0]) & (self.spectrum.x <= self.band[1])

    @cached_property
    def shortest(self) -> np.ndarray:
        """The earliest end of a segment that starts at each bin."""
        x, below = self.spectrum.x, np.r_[0, np.cumsum(self.spectrum.count)]
        wide = np.searchsorted(x, x + MIN_OCTAVES * np.log(2))
        full = np.searchsorted(below, below[:-1] + _MIN_COUNT)
        return np.maximum(np.maximum(wide, full), np.arange(x.size) + MIN_BINS)

    def fit(self, cuts: np.ndarray) -> Fit:
        """Maximise over the laws."""
        laws = first_guess(self.data, cuts, self.folded)
        return Fit(cuts, laws, maximise(self.data, cuts, self.folded, laws, 1e-10))

    def parts(self, fit: Fit) -> np.ndarray:
        """Each bin's own and aliased density."""
        return evaluate(self.data, fit.cuts, self.folded, fit.laws)[3]

    def places(self, others: np.ndarray) -> np.ndarray:
        """Where one more cut leaves every segment long enough."""
        free = np.zeros_like(self.allowed)
        for start, end in zip([0, *(others + 1)], [*others, free.size], strict=True):
            cut = np.arange(self.shortest[start], end - 1)
            free[cut[self.shortest[cut + 1] <= end]] = True
        return free & self.allowed

    def scan(self, fit: Fit, change: int) -> list[Fit]:
        """Fits with one cut moved either way, as far as the likelihood is worth counting."""
        free = self.places(np.delete(fit.cuts, change))
        fits, least = [fit], fit.deviance
        for move in (-1, 1):
            last = fit
            while free[last.cuts[change] + move] and last.deviance < least + _SCAN_LIMIT:
                cuts, laws = last.cuts.copy(), last.laws.copy()
                cuts[change] += move
                last = Fit(cuts, laws, maximise(self.data, cuts, self.folded, laws, 0.02))
                fits.append(last)
                least = min(least, last.deviance)
        return fits

    def with_one_more(self, fit: Fit, target: float) -> Fit | None:
        """The best fit with one more change: dynamic programming on logarithms, then scans.

        The scans are spared where the deviance is too far from ``target`` to reach it.
        """
        x, count = self.spectrum.x, self.spectrum.count
        logs = np.log(self.spectrum.power * count) - special.digamma(count)
        weights = 1 / special.zeta(2, count)
        own, aliased = np.maximum(self.parts(fit), 1e-300).T
        residual = logs - np.log(own + aliased)
        starts = [
            partition(x, y, weights, fit.cuts.size + 1, 1, self.shortest, self.allowed)
            for y in (logs, residual + np.log(own))
        ]
        added = partition(x, residual, weights, 1, 1, self.shortest, self.places(fit.cuts))
        if added is not None:
            starts.append(np.sort(np.r_[fit.cuts, added]))
        fits = [self.fit(cuts) for cuts in starts if cuts is not None]
        if not fits:
            return None
        best = min(fits, key=_deviance)
        settled = change = 0
        while settled < best.cuts.size and best.deviance < target + _SCAN_GAIN:
            moved = min(self.scan(best, change), key=_deviance)
            settled = 1 if moved.deviance < best.deviance - 0.5 else settled + 1
            best, change = moved, (change + 1) % best.cuts.size
        return best

    def choose(self, changes: int | None, max_changes: int) -> Fit | None:
        """The fit with ``changes``, or the best after the penalty. None if they do not fit."""
        best = fit = self.fit(_NO_CUTS)
        for count in range(1, (max_changes if changes is None else changes) + 1):
            target = best.deviance - _PENALTY * (count - best.cuts.size)
            more = self.with_one_more(fit, target if changes is None else np.inf)
            if more is None:
                return best if changes is None else None
            fit = more
            if changes is not None or fit.deviance < target:
                best = fit
            elif not self.pvalue(best) < _REJECT:
                break
        return best

    def pvalue(self, fit: Fit) -> float:
        """Chi-square test of the data over the fit, in groups of about half an octave."""
        x, count = self.spectrum.x, self.spectrum.count
        observed = count * self.spectrum.power / self.parts(fit).sum(axis=1)
        statistic, freedom = 0.0, 0
        for start, end in zip([0, *(fit.cuts + 1)], [*fit.cuts, x.size], strict=True):
            span = x[end - 1] - x[start]
            groups = max(round(2 * span / np.log(2)), 3)
            firsts = np.unique(
                np.searchsorted(x[start:end], x[start] + span * np.arange(groups) / groups)
            )
            total = np.add.reduceat(count[start:end], firsts)
            ratio = np.add.reduceat(observed[start:end], firsts) / total
            # Bartlett's correction makes the deviance of a small group chi-square too.
            mean = 2 * total * (np.log(total) - special.digamma(total))
            statistic += (2 * total * (ratio - 1 - np.log(ratio)) / mean).sum()
            freedom += firsts.size - 2
        return float(special.chdtrc(freedom, statistic)) if freedom > 0 else np.nan

    def plain_laws(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Every law as exp(level) / f^slope, and the covariance of them all at fixed cuts."""
        information = evaluate(self.data, fit.cuts, self.folded, fit.laws)[2]
        covariance = np.linalg.inv(information + np.diag(1e-11 * information.diagonal() + 1e-9))
        laws, jacobian = fit.laws.copy(), np.eye(fit.laws.size)
        if self.folded:
            laws[-1, 0] += np.log(laws[-1, 1] - 1)
            jacobian[-2, -1] = 1 / (laws[-1, 1] - 1)
        return laws, jacobian @ covariance @ jacobian.T

    def ranked(self, fits: list[Fit], change: int, edges: np.ndarray) -> np.ndarray:
        """The deviances of a scan: with the two laws made to meet, unless a jump is evident.

        A cut that is free to jump drifts along a mere bend to wherever noise offers a step, and
        the slopes beside it are then biased towards each other.
        """
        free = np.array([fit.deviance for fit in fits])
        joined = np.full_like(free, np.inf)
        for index in np.flatnonzero(free < free.min() + 2 * _JUMP):
            laws, covariance = self.plain_laws(fits[index])
            place = self.spectrum.bins[fits[index].cuts[change]]
            level, slope = laws[change] - laws[change + 1]
            x = np.clip(level / (slope or 1), edges[place], edges[place + 1])
            contrast, pair = np.array([1, -x, -1, x]), slice(2 * change, 2 * change + 4)
            variance = abs(contrast @ covariance[pair, pair] @ contrast)
            joined[index] = free[index] + (level - slope * x) ** 2 / variance
        return joined if joined.min() < free.min() + _JUMP else free

    def describe(self, fit: Fit, edges: np.ndarray, level: float) -> Regimes:
        """Intervals. Those of the laws include what moving each change would do to them."""
        moved = np.zeros((len(fit.laws), 2, 2))
        changes, unresolved = np.empty((fit.cuts.size, 4)), False
        for change in range(fit.cuts.size):
            fits = self.scan(fit, change)
            ranks = self.ranked(fits, change, edges)
            fit = fits[ranks.argmin()]
            bins = self.spectrum.bins[[f.cuts[change] for f in fits]]
            low, high = edges[bins], edges[bins + 1]
            weights = np.exp((ranks.min() - ranks) / 2) * (high - low)
            weights /= weights.sum()
            middle = weights @ (low + high) / 2
            variance = weights @ (((low + high) / 2 - middle) ** 2 + (high - low) ** 2 / 12)
            # The bounds allow for a jump too small to see. The likelihood ratio for the place of
            # a jump is the larger of two exponential variables.
            free = np.array([f.deviance for f in fits])
            inside = free - free.min() <= -2 * np.log(1 - np.sqrt(level))
            inside |= ranks - ranks.min() <= special.chdtri(1, 1 - level)
            bounds = low[inside].min(), high[inside].max()
            changes[change] = np.clip(middle, *bounds), np.sqrt(variance), *bounds
            unresolved |= bounds[1] - bounds[0] > np.log(10)
            shifts = np.array([f.laws for f in fits]) - fit.laws
            moved += np.einsum("f,fsa,fsb->sab", weights, shifts, shifts)
        best = fit.laws.copy()
        fit = Fit(fit.cuts, best, maximise(self.data, fit.cuts, self.folded, best, 1e-10))
        laws, joint = self.plain_laws(fit)
        if self.folded:
            jacobian = np.array([[1, 1 / (laws[-1, 1] - 1)], [0, 1]])
            moved[-1] = jacobian @ moved[-1] @ jacobian.T
        covariance = moved + [joint[i : i + 2, i : i + 2] for i in range(0, laws.size, 2)]
        pvalue, bins, fitted = self.pvalue(fit), self.spectrum.bins, self.parts(fit).sum(axis=1)
        return Regimes(
            laws, covariance, changes, pvalue, pvalue < _REJECT, bins, fitted, unresolved
        )


def _deviance(fit: Fit) -> float:
    return fit.deviance if np.isfinite(fit.deviance) else np.inf


def estimate(
    spectrum: Spectrum,
    edges: np.ndarray,
    band: tuple[float, float],
    margin: float,
    changes: int | None,
    max_changes: int,
    level: float,
) -> Regimes | None:
    """Fit ``band``, and ``margin`` beyond each end if the end's law goes on there.

    ``edges``, ``band`` and ``margin`` are logarithms. None if there are too few bins.
    """
    x = spectrum.x
    start, stop = np.searchsorted(x, band).tolist()
    first, last = np.searchsorted(x, [band[0] - margin, band[1] + margin]).tolist()
    if last - first < MIN_BINS:
        return None
    if stop - start < MIN_BINS:
        start, stop = first, last
    search = Search(spectrum[start:stop], band, True)
    if (start, stop) == (first, last) and last == x.size:
        fit = search.choose(changes, max_changes)
    else:
        most = max(max_changes, changes or 0)
        pilot = search.choose(None, most)
        if pilot and stop < x.size and not _reaches_nyquist(spectrum, pilot):
            search = Search(search.spectrum, band, False)
            pilot = search.choose(None, most)
        if pilot is None:
            return None
        if not _goes_on(spectrum, search, pilot, start, slice(first, stop), slice(first, start)):
            first = start
        if not _goes_on(spectrum, search, pilot, start, slice(start, last), slice(stop, last)):
            last = stop
        search = Search(spectrum[first:last], band, search.folded)
        fit = search.choose(changes, max_changes)
    if fit is None or not np.isfinite(fit.deviance):
        return None
    return search.describe(fit, edges, level)


def _reaches_nyquist(spectrum: Spectrum, fit: Fit) -> bool:
    """Whether the highest frequencies hold the power that the top law's aliases presume."""
    top = spectrum[spectrum.x > spectrum.x[-1] - 0.35]
    parts = evaluate(columns(top.x, top.power, top.count), _NO_CUTS, True, fit.laws[-1:].copy())[3]
    return bool(top.count @ top.power > 0.5 * top.count @ parts.sum(axis=1))


def _goes_on(
    spectrum: Spectrum, search: Search, fit: Fit, start: int, joint: slice, margin: slice
) -> bool:
    """Likelihood-ratio test that a margin follows the law of the segment beside it."""
    if margin.stop - margin.start < 3:
        return True
    together = Search(spectrum[joint], search.band, search.folded)
    apart = Search(spectrum[margin], search.band, search.folded and margin.start > start)
    cost = together.fit(fit.cuts + start - joint.start).deviance - fit.deviance
    return cost - apart.fit(_NO_CUTS).deviance < _MARGIN_LIMIT
