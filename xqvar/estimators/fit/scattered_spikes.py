"""``resistant=True`` on points: spikes leave the likelihood, and so do residuals across cliffs."""

from dataclasses import replace

import numpy as np

from xqvar.engine.neighbours import Residuals
from xqvar.estimators.fit.options import Options
from xqvar.estimators.fit.scattered_search import Search
from xqvar.estimators.likelihood import SEARCH, Group, Likelihood

_CUT = 4.0
"""Standard deviations. Gaussian values lose 0.1% of their variance there, which needs no cure."""
_MEDIAN = 0.6745  # of the absolute value of a standard normal
_ECHO = 0.7  # a spike makes the others of its block look surprising too, by up to about this share
_STEEP = 4.0  # times its expected mean square: far beyond chance, and a plain model's faults
_LEAST_INTACT = 4  # blocks, from which one structure can be told
_LEAST_RESIDUALS = 12  # for the four parameters of one structure
_ROUNDS = 12  # each takes the worst tier, so markers go before spikes


def without_spikes(likelihood: Likelihood, epsilon: float) -> Likelihood:
    """Fit one structure, drop the points that it cannot predict from all round them, and repeat.

    A spike would spoil every residual that has it for a neighbour, so it leaves the blocks. A cliff
    is no point, and the residuals that it spoils are left out.
    """
    whole = likelihood
    for _ in range(_ROUNDS):
        found = _residuals(likelihood, likelihood, epsilon)
        if found is None:
            break
        groups = tuple(_cleaned(*pair) for pair in zip(likelihood.groups, found, strict=True))
        if all(new is old for new, old in zip(groups, likelihood.groups, strict=True)):
            break
        likelihood = replace(likelihood, groups=groups)
    return _without_cliffs(likelihood, whole, epsilon)


def _residuals(
    likelihood: Likelihood, trusted: Likelihood, epsilon: float
) -> list[Residuals] | None:
    """Those of ``likelihood``, under one structure that is fitted to ``trusted``."""
    search = trusted.coarse(SEARCH)
    count, variance = search.scatter(epsilon)
    if count < _LEAST_RESIDUALS or not variance:
        return None
    working = Search(search, Options(trend=trusted.order - 1), variance).fitted(1)
    if working is None:
        return None
    return likelihood.residuals(working.curve, working.maximum.theta, derivatives=False)


def _without_cliffs(cleaned: Likelihood, whole: Likelihood, epsilon: float) -> Likelihood:
    """Once the points beside it are gone, a cliff passes for a steep slope.

    So the blocks that lost something are judged by a model of those that lost nothing.
    """
    intact = [
        (new.blocks.members == old.blocks.members).all(axis=1)
        & (new.counted == old.counted).all(axis=1)
        for new, old in zip(cleaned.groups, whole.groups, strict=True)
    ]
    trusted = cleaned.of_blocks(intact)
    if not _LEAST_INTACT <= trusted.blocks < cleaned.blocks:
        return cleaned
    found = _residuals(cleaned, trusted, epsilon)
    if found is None:
        return cleaned
    expected = [
        group.values.shape[1] * np.count_nonzero(one.variance, axis=1)
        for group, one in zip(cleaned.groups, found, strict=True)
    ]
    return cleaned.of_blocks(
        [
            sound | (one.squares.sum(axis=1) <= _STEEP * count)
            for sound, one, count in zip(intact, found, expected, strict=True)
        ]
    )


def _cleaned(group: Group, found: Residuals) -> Group:
    """The group without its spikes, or if it has none, without its wild residuals."""
    members = group.blocks.members
    # Each point is judged in the block that predicts it best, which is its finest.
    best = np.zeros(len(group.values) + 1)
    np.maximum.at(best, members, found.precision)
    judged = (found.precision == best[members]) & (found.precision > 0)
    if not judged.any():
        return group
    surprise = found.surprise / (np.median(found.surprise[judged]) / _MEDIAN)
    worst = surprise.max(axis=1, keepdims=True)
    spikes = judged & (surprise > _CUT) & (surprise >= _ECHO * worst)
    if spikes.any():
        return group.without(members[spikes])
    roots = np.sqrt(found.squares)
    wild = roots > _CUT * np.median(roots[found.variance > 0]) / _MEDIAN
    return replace(group, counted=group.counted & ~wild) if wild.any() else group
