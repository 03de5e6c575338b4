"""A path's steps that were passed as the path.

Persistent steps, such as river levels, read as a path of H = 0.1 to 0.35, and on a short series
they pass the power law's test. The law of fractional Gaussian noise tells them apart.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xqvar.flags import Flag, when
from xqvar.inference import fitter
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.diagnostics.failure import FEW
from xqvar.inference.gls import REJECT
from xqvar.results import Columns
from xqvar.theory.covariance import Terms
from xqvar.theory.model import BySlice, Prediction
from xqvar.theory.powerlaw import variation_of_steps

_HIGHEST = 0.45  # steps read as a path give an H below this, however persistent they are
_EVIDENCE = 4.0  # in chi-square: how much better than the power law the law of steps must fit
_NODES = np.linspace(0.3, 0.99, 70)  # the H of the path whose steps these may be


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """NOISE where fractional Gaussian noise explains all lags, and better than a power law."""
    table = evidence.table
    found = np.zeros(len(evidence.hurst), bool)
    if table.series and evidence.survey is not None and evidence.fitted.ladder.law.rounds:
        use = table.usable & (table.count >= FEW)
        slices = np.flatnonzero((evidence.hurst < _HIGHEST) & (use.sum(axis=1) > 2))
        if slices.size:
            found[slices] = _like_steps(evidence.take(slices), use[slices])
    return {"flags": when(found, Flag.NOISE)}


def _like_steps(evidence: Evidence, use: np.ndarray) -> np.ndarray:
    table = evidence.table
    covariance = table.errors(evidence.hurst)
    steps, path = (
        fitter.fit(_Rival(table.terms, covariance, of_steps), table.logs, use, table.deviations)
        for of_steps in (True, False)
    )
    return (path.chi2 - steps.chi2 > _EVIDENCE) & (steps.theta[:, 1] < 1) & (steps.pvalue > REJECT)


@dataclass(frozen=True)
class _Rival(BySlice):
    """The law of steps or that of a path, with one covariance so that their misfits compare."""

    terms: Terms
    covariance: np.ndarray
    of_steps: bool
    size = 2  # the level, and H
    free = 2

    @property
    def rounds(self) -> int:
        return 4 if self.of_steps else 1

    def start(self, logs: np.ndarray, use: np.ndarray) -> np.ndarray:
        return np.tile([0.0, 0.8], (len(logs), 1))

    def predict(self, theta: np.ndarray) -> Prediction:
        level, hurst = theta.T[..., None]
        if self.of_steps:
            # Along the tangent at the nearest node, which goes on beyond the last.
            node = np.minimum(np.searchsorted(_NODES, hurst[:, 0]), _NODES.size - 1)
            shape, slope = (table[node] for table in _shapes(self.terms))
            shape = shape + slope * (hurst - _NODES[node, None])
        else:
            slope = 2 * np.log([[dilation for _, dilation in self.terms]])
            shape = slope * hurst
        design = np.stack([np.ones_like(slope), slope], axis=-1)
        return Prediction(level + shape, design, self.covariance)

    def advance(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        return theta + step


@lru_cache(64)
def _shapes(terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """[node, term]: the log variations of steps of unit variance, and their derivatives in H."""
    shapes = np.log([variation_of_steps(f, dilation, _NODES) for f, dilation in terms]).T
    return shapes, np.gradient(shapes, _NODES, axis=0)
