"""``resistant=True`` on points: spikes leave the likelihood, and cliffs are found."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xqvar.engine.neighbours import Residuals
from xqvar.estimators.fit.options import Options
from xqvar.estimators.fit.scattered_search import Search
from xqvar.estimators.likelihood import SEARCH, Group, Likelihood

_CUT = 4.0
"""Standard deviations. Gaussian values lose 0.1% of their variance there, which needs no cure."""
_MEDIAN = 0.6745  # of the absolute value of a standard normal
_ECHO = 0.7  # a spike makes the others of its block look surprising too, by up to about this share
_CHANCE = 1e-3  # share of residuals beyond the cut that real, heavy-tailed values may have
_BY_CHANCE = 3  # more of them, for small samples
_CLUSTER = 6  # nearest neighbours; a spike seldom takes more than one or two along
_LEAST_RESIDUALS = 12  # for the four parameters of one structure
_ROUNDS = 12  # each takes the worst tier, so markers go before spikes


def without_spikes(likelihood: Likelihood, epsilon: float) -> Likelihood:
    """Fit one structure, drop the points that it cannot predict from all round them, and repeat.

    A spike would spoil every residual that has it for a neighbour, so it leaves the blocks. A cliff
    is no point, so it is only found.
    """
    whole = likelihood
    for _ in range(_ROUNDS):
        found = _residuals(likelihood, epsilon)
        if found is None:
            break
        groups = tuple(_cleaned(*pair) for pair in zip(likelihood.groups, found, strict=True))
        if all(new is old for new, old in zip(groups, likelihood.groups, strict=True)):
            break
        likelihood = replace(likelihood, groups=groups)
    pairs = zip(likelihood.groups, whole.groups, strict=True)
    return replace(likelihood, cliff=any(_has_cliff(*pair) for pair in pairs))


def _residuals(likelihood: Likelihood, epsilon: float) -> list[Residuals] | None:
    """Those under one structure."""
    search = likelihood.coarse(SEARCH)
    count, variance = search.scatter(epsilon)
    if count < _LEAST_RESIDUALS or not variance:
        return None
    working = Search(search, Options(trend=likelihood.order - 1), variance).fitted(1)
    if working is None:
        return None
    return likelihood.residuals(working.curve, working.maximum.theta, derivatives=False)


def _has_cliff(cleaned: Group, whole: Group) -> bool:
    """Whether a point went together with all its neighbours, or wild residuals outlast the spikes.

    Across the gap that is left, a cliff passes for a steep slope of the field.
    """
    members = whole.blocks.members
    gone = np.setdiff1d(members[members >= 0], cleaned.blocks.members)
    own = np.isfinite(cleaned.blocks.lags)
    wild = (own & ~cleaned.counted).sum() - (np.isfinite(whole.blocks.lags) & ~whole.counted).sum()
    if wild > _BY_CHANCE + own.sum() * _CHANCE:
        return True
    if gone.size <= _CLUSTER:
        return False
    points = whole.positions.T
    near = KDTree(points).query(points[gone], _CLUSTER + 1)[1]
    return bool(np.isin(near, gone).all(axis=1).any())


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
