"""The search for the number and places of the changes, by Whittle's likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from xqvar.estimators.multiscale.laws import columns, evaluate, first_guess, maximise, ridge
from xqvar.estimators.multiscale.partition import partition
from xqvar.estimators.multiscale.spectrum import Spectrum

# The least that a segment holds. With less, a slope is noise, or the side of a spectral line.
MIN_BINS = 5
MIN_OCTAVES = 2 / 3
_MIN_COUNT = 8

REJECT = 0.01
"""A fit is rejected below this p-value."""
NO_CUTS = np.zeros(0, np.int64)

# The deviance that a change must save. One power law saves as much in about 1% of paths.
_PENALTY = 18.0
_SCAN_LIMIT = 30.0  # a place this much worse than the best ends the scan in that direction
_SCAN_GAIN = 10.0  # scans seldom improve on their start by more
_SCAN_TOLERANCE = 0.02  # of a deviance in a scan, which moves its weight by 1%
_BETTER = 0.5  # a cut that gains less by moving has settled
_TIE = 1e-9  # a bin may lie just on a group's edge, and rounding is not to decide its side
_LEAST_GROUPS = 3  # in a segment's test, to leave its two parameters a degree of freedom


@dataclass(frozen=True)
class Fit:
    """The best laws for given cuts."""

    cuts: np.ndarray  # [change]: the bins that hold them
    laws: np.ndarray  # [segment, 2], as the module ``laws`` writes them
    deviance: float


@dataclass(frozen=True)
class Search:
    """A spectrum, with the log frequencies between which changes are sought."""

    spectrum: Spectrum
    band: tuple[float, float]
    folded: bool  # whether the top law goes on beyond Nyquist's frequency, and is aliased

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
        x = self.spectrum.x
        below = np.r_[0, np.cumsum(self.spectrum.count)]
        wide = np.searchsorted(x, x + MIN_OCTAVES * np.log(2))
        full = np.searchsorted(below, below[:-1] + _MIN_COUNT)
        return np.maximum(np.maximum(wide, full), np.arange(x.size) + MIN_BINS)

    def fit(self, cuts: np.ndarray, start: Fit | None = None, tolerance: float = 1e-10) -> Fit:
        """Maximise over the laws, from those of ``start`` if it is given."""
        laws = start.laws.copy() if start else first_guess(self.data, cuts, self.folded)
        return Fit(cuts, laws, maximise(self.data, cuts, self.folded, laws, tolerance))

    def parts(self, fit: Fit) -> np.ndarray:
        """[bin, 2]: each bin's own and aliased density."""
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
        fits = [fit]
        least = fit.deviance
        for move in (-1, 1):
            last = fit
            while free[last.cuts[change] + move] and last.deviance < least + _SCAN_LIMIT:
                cuts = last.cuts.copy()
                cuts[change] += move
                last = self.fit(cuts, last, _SCAN_TOLERANCE)
                fits.append(last)
                least = min(least, last.deviance)
        return fits

    def with_one_more(self, fit: Fit, target: float) -> Fit | None:
        """The best fit with one more change: dynamic programming on logarithms, then scans.

        The scans are spared where the deviance is too far from ``target`` to reach it.
        """
        x = self.spectrum.x
        count = self.spectrum.count
        # The log of a gamma variable has the mean digamma(count) and the variance zeta(2, count).
        logs = np.log(self.spectrum.power * count) - special.digamma(count)
        weights = 1 / special.zeta(2, count)
        own, aliased = np.maximum(self.parts(fit), np.finfo(float).tiny).T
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
            settled = 1 if moved.deviance < best.deviance - _BETTER else settled + 1
            best = moved
            change = (change + 1) % best.cuts.size
        return best

    def choose(self, changes: int | None, max_changes: int) -> tuple[Fit | None, list[Fit]]:
        """The fit with ``changes`` (None if they do not fit), or the best after the penalty.

        With it come the fits that were tried, from no change up.
        """
        best = self.fit(NO_CUTS)
        tried = [best]
        for count in range(1, (max_changes if changes is None else changes) + 1):
            target = best.deviance - _PENALTY * (count - best.cuts.size)
            fit = self.with_one_more(tried[-1], target if changes is None else np.inf)
            if fit is None:
                return (best if changes is None else None), tried
            tried.append(fit)
            if changes is not None or fit.deviance < target:
                best = fit
            elif not self.pvalue(best) < REJECT:
                break
        return best, tried

    def pvalue(self, fit: Fit) -> float:
        """Chi-square test of the data over the fit, in groups of about half an octave.

        A group of n ordinates whose mean ratio is r adds 2 n (r - 1 - log r), and a segment takes
        two degrees of freedom.
        """
        x = self.spectrum.x
        count = self.spectrum.count
        observed = count * self.spectrum.power / self.parts(fit).sum(axis=1)
        statistic = 0.0
        freedom = 0
        for start, end in zip([0, *(fit.cuts + 1)], [*fit.cuts, x.size], strict=True):
            span = x[end - 1] - x[start]
            groups = max(round(2 * span / np.log(2)), _LEAST_GROUPS)
            starts = x[start] + span * np.arange(groups) / groups - _TIE
            firsts = np.unique(np.searchsorted(x[start:end], starts))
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
        covariance = np.linalg.inv(
            information + np.diag([ridge(d) for d in information.diagonal()])
        )
        laws = fit.laws.copy()
        jacobian = np.eye(fit.laws.size)
        if self.folded:
            laws[-1, 0] += np.log(laws[-1, 1] - 1)
            jacobian[-2, -1] = 1 / (laws[-1, 1] - 1)
        return laws, jacobian @ covariance @ jacobian.T


def _deviance(fit: Fit) -> float:
    return fit.deviance if np.isfinite(fit.deviance) else np.inf
