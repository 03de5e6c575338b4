"""Telling a very rough path from values that are no path: white noise, or a path's steps."""

from typing import Any

import numpy as np

from xqvar.estimators.hurst.fit import HURST, Fit, Fitter
from xqvar.estimators.probe import FEW, Variations
from xqvar.inference import gls
from xqvar.theory.powerlaw import variation_of_steps

_HIGHEST = 0.45  # steps read as a path give an H below this, however persistent they are
_EVIDENCE = 3.0  # in chi-square: how much better than the power law the law of steps must fit
_NODES = np.linspace(0.3, 0.99, 70)


def flat_top(table: Variations, pick: Any) -> np.ndarray:
    """Whether the variation stops rising, as that of a stationary series does, unlike a path's."""
    last = len({m for _, m in table.terms}) - 1
    rise = table.value[pick, last] / table.value[pick, last // 2]
    return rise < (table.terms[last][1] / table.terms[last // 2][1]) ** (2 * 0.07)


def like_steps(fitter: Fitter, fit: Fit) -> np.ndarray:
    """[slice]: whether fractional Gaussian noise explains all lags, and better than a power law.

    Persistent steps, such as river levels, read as a path of H = 0.1 to 0.35, and on a short series
    they pass the power law's test.
    """
    table, law = fitter.table, fitter.law
    found, use = np.zeros(len(fit.theta), bool), (table.count >= FEW) & (table.value > 0)
    slices = np.flatnonzero((fit.theta[:, HURST] < _HIGHEST) & (use.sum(axis=1) > 2))
    if not (law.linear and slices.size):
        return found
    errors = table.covariance(fit.theta[slices, HURST], slices)
    logs = np.log(table.value[slices]) + gls.log_bias(errors)
    tiles = None if fitter.deviations is None else fitter.deviations[slices]

    def solve(slope: np.ndarray, residual: np.ndarray) -> gls.Solution:
        design = np.stack([np.ones_like(slope), slope], axis=-1)
        return gls.solve(errors, design, residual, use[slices], tiles)

    shapes = np.log([variation_of_steps(f, m, _NODES) for f, m in law.terms]).T
    slopes = np.gradient(shapes, _NODES, axis=0)
    hurst = np.full(slices.size, 0.8)
    for _ in range(4):
        node = np.minimum(np.searchsorted(_NODES, hurst), _NODES.size - 1)
        steps = solve(slopes[node], logs - shapes[node])
        hurst = _NODES[node] + steps.step[:, 1]
    path = solve(np.log(law.dilations)[None], logs)
    better = path.chi2 - steps.chi2 > _EVIDENCE
    found[slices] = better & (hurst < 1) & (steps.pvalue > gls.REJECT)
    return found
