"""What a check may look at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xqvar.inference import gls
from xqvar.inference.ladder import Fitted
from xqvar.inference.survey import Survey
from xqvar.inference.table import Variations
from xqvar.theory.law import HURST
from xqvar.theory.model import BySlice

MATERIAL = 0.05
"""A departure is flagged if it moves H by this much, and by two standard errors."""
_SUSPECT_PVALUE = 0.01  # about 3% of clean slices then go through the costly checks


@dataclass(frozen=True)
class Evidence(BySlice):
    """One direction's fit, and the standard error of its H. Windows of a map have no survey."""

    fitted: Fitted
    se: np.ndarray  # [slice]
    survey: Survey | None = None

    @property
    def table(self) -> Variations:
        """What was fitted."""
        return self.fitted.table

    @property
    def hurst(self) -> np.ndarray:
        """[slice]; NaN where there is no estimate."""
        return self.fitted.hurst

    @cached_property
    def rejected(self) -> np.ndarray:
        """[slice]: whether the law failed over the whole ladder, cut short or not."""
        return self.fitted.cut | (self.fitted.fit.pvalue < gls.REJECT)

    def shift(self, change: np.ndarray) -> np.ndarray:
        """[slice]: what a ``change`` [slice, term] in the log variations would do to H."""
        fit = self.fitted.fit
        return (fit.weights[:, HURST] * np.where(fit.use, change, 0)).sum(axis=1)

    def material(self, errors: float = 2) -> np.ndarray:
        """[slice]: the least shift of H that matters.

        The error is the model's, since the departure itself may have widened the tiles' spread.
        """
        return np.maximum(MATERIAL, errors * np.sqrt(self.fitted.fit.covariance[:, HURST, HURST]))

    @cached_property
    def suspect(self) -> np.ndarray:
        """[slice]: whether there is any sign that the ladder is not straight."""
        suspect = self.rejected
        if self.survey is not None and (score := self.survey.score) is not None:
            suspect = suspect | score.noisy | score.smoothed | (score.pvalue < _SUSPECT_PVALUE)
        return suspect & np.isfinite(self.hurst)
