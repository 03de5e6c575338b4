"""The default estimator: which frequencies are searched, and the intervals of what is found."""

import numpy as np

from xqvar.estimators.multiscale.search import MIN_BINS, NO_CUTS, REJECT, Fit, Search
from xqvar.estimators.multiscale.spectrum import HALF_OCTAVE, Regimes, Spectrum
from xqvar.inference.lopsided import within_likelihood

_MARGIN_LIMIT = 13.8  # chi-square of two degrees of freedom, at 0.1%
_JUMP = 11.0  # the deviance that a jump must save over a continuous join
_UNRESOLVED = np.log(10)  # a change that may lie anywhere in a decade has no place
_ALIASED = 0.5  # with less than this share of the presumed power, a filter has kept aliases out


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

    ``edges`` (of the bins), ``band`` and ``margin`` are logarithms. None if there are too few bins.
    """
    search = _search(spectrum, band, margin, max(max_changes, changes or 0))
    if search is None:
        return None
    fit, tried = search.choose(changes, max_changes)
    if fit is None or not np.isfinite(fit.deviance):
        return None
    while changes is None and len(tried) <= max_changes:
        more = search.with_one_more(tried[-1], -np.inf)
        if more is None:
            break
        tried.append(more)
    return _describe(search, fit, [search.pvalue(each) for each in tried], edges, level)


def _search(
    spectrum: Spectrum, band: tuple[float, float], margin: float, most: int
) -> Search | None:
    """The bins to fit, and whether they hold aliases, as a first fit of ``most`` changes tells."""
    start, stop = np.searchsorted(spectrum.x, band).tolist()
    first, last = np.searchsorted(spectrum.x, [band[0] - margin, band[1] + margin]).tolist()
    if last - first < MIN_BINS:
        return None
    if stop - start < MIN_BINS:
        start, stop = first, last
    search = Search(spectrum[start:stop], band, True)
    if start == first and stop == spectrum.x.size:
        return search
    pilot, _ = search.choose(None, most)
    if pilot and stop < spectrum.x.size and not _reaches_nyquist(spectrum, pilot):
        search = Search(search.spectrum, band, False)
        pilot, _ = search.choose(None, most)
    if pilot is None:
        return None
    if not _goes_on(spectrum, search, pilot, start, slice(first, stop), slice(first, start)):
        first = start
    if not _goes_on(spectrum, search, pilot, start, slice(start, last), slice(stop, last)):
        last = stop
    return Search(spectrum[first:last], band, search.folded)


def _reaches_nyquist(spectrum: Spectrum, fit: Fit) -> bool:
    """Whether the highest frequencies hold the power that the top law's aliases presume."""
    top = spectrum[spectrum.x > spectrum.x[-1] - HALF_OCTAVE]
    presumed = Search(top, (0, 0), True).parts(Fit(NO_CUTS, fit.laws[-1:].copy(), np.nan))
    return bool(top.count @ top.power > _ALIASED * top.count @ presumed.sum(axis=1))


def _goes_on(
    spectrum: Spectrum, search: Search, fit: Fit, start: int, joint: slice, margin: slice
) -> bool:
    """Likelihood-ratio test that a margin follows the law of the segment beside it."""
    if margin.stop - margin.start <= 2:  # a law of its own would fit it exactly
        return True
    together = Search(spectrum[joint], search.band, search.folded)
    apart = Search(spectrum[margin], search.band, search.folded and margin.start > start)
    cost = together.fit(fit.cuts + start - joint.start).deviance - fit.deviance
    return cost - apart.fit(NO_CUTS).deviance < _MARGIN_LIMIT


def _describe(
    search: Search, fit: Fit, pvalues: list[float], edges: np.ndarray, level: float
) -> Regimes:
    """Intervals. Those of the laws include what moving each change would do to them.

    A change's place is the mean of its likelihood, with a flat prior on log frequency.
    """
    moved = np.zeros((len(fit.laws), 2, 2))
    changes = np.empty((fit.cuts.size, 4))
    for change in range(fit.cuts.size):
        fits = search.scan(fit, change)
        free = np.array([each.deviance for each in fits])
        ranks = _ranked(search, fits, change, edges)
        fit = fits[ranks.argmin()]
        bins = search.spectrum.bins[[each.cuts[change] for each in fits]]
        width = np.diff(edges)[bins]
        centre = edges[bins] + width / 2
        weights = np.exp((ranks.min() - ranks) / 2) * width
        weights /= weights.sum()
        mean = weights @ centre
        variance = weights @ ((centre - mean) ** 2 + width**2 / 12)
        # The bounds allow for a jump too small to see.
        inside = bins[within_likelihood(free, level, jump=True) | within_likelihood(ranks, level)]
        bounds = edges[inside.min()], edges[inside.max() + 1]
        changes[change] = np.clip(mean, *bounds), np.sqrt(variance), *bounds
        shifts = np.array([each.laws for each in fits]) - fit.laws
        moved += np.einsum("f,fsa,fsb->sab", weights, shifts, shifts)

    fit = search.fit(fit.cuts, fit)
    laws, joint = search.plain_laws(fit)
    if search.folded:
        jacobian = np.array([[1, 1 / (laws[-1, 1] - 1)], [0, 1]])
        moved[-1] = jacobian @ moved[-1] @ jacobian.T
    pvalues[fit.cuts.size] = search.pvalue(fit)
    return Regimes(
        laws=laws,
        covariance=moved + [joint[i : i + 2, i : i + 2] for i in range(0, laws.size, 2)],
        changes=changes,
        pvalues=pvalues,
        rejected=pvalues[fit.cuts.size] < REJECT,
        bins=search.spectrum.bins,
        fitted=search.parts(fit).sum(axis=1),
        unresolved=bool((changes[:, 3] - changes[:, 2] > _UNRESOLVED).any()),
    )


def _ranked(search: Search, fits: list[Fit], change: int, edges: np.ndarray) -> np.ndarray:
    """The deviances of a scan: with the two laws made to meet, unless a jump is evident.

    A cut that is free to jump drifts along a mere bend to wherever noise offers a step, and the
    slopes beside it are then biased towards each other. To meet costs Wald's gap^2 / variance.
    """
    free = np.array([fit.deviance for fit in fits])
    joined = np.full_like(free, np.inf)
    pair = slice(2 * change, 2 * change + 4)
    for index in np.flatnonzero(free < free.min() + 2 * _JUMP):
        laws, covariance = search.plain_laws(fits[index])
        place = search.spectrum.bins[fits[index].cuts[change]]
        level, slope = laws[change] - laws[change + 1]
        x = np.clip(level / (slope or 1), edges[place], edges[place + 1])
        contrast = np.array([1, -x, -1, x])
        variance = abs(contrast @ covariance[pair, pair] @ contrast)
        joined[index] = free[index] + (level - slope * x) ** 2 / variance
    return joined if joined.min() < free.min() + _JUMP else free
