"""Fits of one slice under given weights, and the profile of a length.

A real field follows no model to the 0.1% to which its finest variations are known, and these would
then decide everything. So where the test finds fault, every log variation is given one more error,
the *slack*, as large as it takes for the misfit to be what chance allows (Paule and Mandel 1982).
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xqvar.estimators.fit.estimates import LENGTH
from xqvar.estimators.fit.nested import Nested
from xqvar.estimators.fit.observed import Observed
from xqvar.inference import fitter, gls
from xqvar.inference.descent import QUICK, THOROUGH, Effort
from xqvar.theory.structures import Model

LEAST_SLACK = 1e-5
"""Rounding in the sums and in the expectations."""
_SLACKS = np.geomspace(LEAST_SLACK, 10, 120)
_PROFILE_STEP = 2.0
"""The ratio of successive lengths in the search for a lower bound."""


@dataclass(frozen=True)
class Found:
    """Parameters, and their fit under the weights of ``nested``."""

    nested: Nested
    fit: fitter.Fit  # of one slice
    pvalue: float = math.nan  # without slack

    @property
    def theta(self) -> np.ndarray:
        """The free parameters."""
        return self.fit.theta[0]

    @property
    def whole(self) -> np.ndarray:
        """All parameters."""
        return self.nested.whole(self.theta)

    @property
    def chi2(self) -> float:
        """The weighted misfit."""
        return float(self.fit.chi2[0])


@dataclass(frozen=True)
class Errors:
    """The errors of the log variations under a model."""

    logs: np.ndarray  # [term], unbiased
    covariance: np.ndarray  # [term, term]
    deviations: np.ndarray | None  # [tile, term]

    @classmethod
    def under(cls, seen: Observed, model: Model) -> "Errors":
        """To second order, as for the logarithm of a gamma variable."""
        relative = seen.covariance(model)
        covariance = relative + relative**2 / 2
        return cls(seen.logs + gls.log_bias(relative), covariance, seen.deviations(model))

    def fit(
        self, nested: Nested, starts: np.ndarray, slack: float, effort: Effort = THOROUGH
    ) -> Found:
        """The best of the fits from ``starts`` [start, free]."""
        covariance = self.covariance + slack**2 * np.eye(self.logs.size)
        nested = replace(nested, covariance=covariance, effort=effort)
        logs = np.tile(self.logs, (len(starts), 1))
        deviations = None if self.deviations is None or len(starts) > 1 else self.deviations[None]
        starts = np.clip(starts, *nested.bounds)
        fit = fitter.fit(nested, logs, np.isfinite(logs), deviations, start=starts, unbias=False)
        best = np.argmin(np.nan_to_num(fit.chi2, nan=np.inf))
        return Found(nested, fit.take(np.array([best])))

    def refit(self, nested: Nested, start: np.ndarray, like: Found) -> Found:
        """A fit from one ``start`` under the weights of another, so that their misfits compare."""
        return replace(self, covariance=like.nested.covariance).fit(nested, start[None], 0, QUICK)

    def slack(self, found: Found) -> float:
        """The slack at which chi-square equals its degrees of freedom."""
        residual = self.logs - found.nested.predict(found.theta[None]).log[0]
        values, vectors = np.linalg.eigh(self.covariance)
        chi2 = (1 / (np.abs(values) + _SLACKS[:, None] ** 2)) @ (residual @ vectors) ** 2
        freedom = residual.size - found.nested.free
        return float(np.exp(np.interp(-freedom, -chi2, np.log(_SLACKS))))


@dataclass(frozen=True)
class LengthProfile:
    """The test of a structure's length, with all else fitted anew."""

    found: Found
    errors: Errors

    def allows(self, structure: int, length: float) -> bool:
        """Whether the data accepts this length."""
        factor = length / self._sizes(self.found, structure)[1]
        return self._excess(self._scaled(self.found, structure, factor)) <= 1

    def least(self, structure: int) -> tuple[float, float]:
        """The variance and the length where the test first rejects, going down in length."""
        shortest = math.log(self.found.nested.seen.lengths[0])
        longer = self.found
        while longer.whole[3 * structure + LENGTH] > shortest:
            shorter = self._scaled(longer, structure, 1 / _PROFILE_STEP)
            if self._excess(shorter) > 1:
                share = np.interp(1, [self._excess(longer), self._excess(shorter)], [0, 1])
                above = self._sizes(longer, structure)
                below = self._sizes(shorter, structure)
                variance, length = above * (below / above) ** share
                # Other parameters move the variance too, so it gets the whole step.
                return min(variance, below[0]), length
            longer = shorter
        return 0.0, 0.0

    def _scaled(self, start: Found, structure: int, factor: float) -> Found:
        """The best fit with the length of ``start`` held at this multiple."""
        place = 3 * structure + LENGTH
        whole = start.whole
        whole[place] += math.log(factor)
        held = self.found.nested.holding(whole, [place])
        return self.errors.refit(held, whole[held.loose], like=self.found)

    def _excess(self, other: Found) -> float:
        """How far another fit is from the best, in margins of the interval."""
        allowed = special.chdtri(1, 1 - self.found.nested.options.level)
        return math.sqrt(max(other.chi2 - self.found.chi2, 0) / allowed)

    @staticmethod
    def _sizes(found: Found, structure: int) -> np.ndarray:
        one = found.nested.model(found.theta).structures[structure]
        return np.array([one.variance, one.length])
