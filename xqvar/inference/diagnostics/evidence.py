"""What a check may look at."""

from dataclasses import dataclass

import numpy as np

from xqvar.inference.gls import REJECT
from xqvar.inference.ladder import Fitted
from xqvar.inference.table import Variations
from xqvar.theory.model import BySlice


@dataclass(frozen=True)
class Evidence(BySlice):
    """One direction's fit, and the standard error of its H."""

    fitted: Fitted
    se: np.ndarray  # [slice]

    @property
    def table(self) -> Variations:
        """What was measured."""
        return self.fitted.table

    @property
    def hurst(self) -> np.ndarray:
        """[slice]; NaN where there is no estimate."""
        return self.fitted.hurst

    @property
    def rejected(self) -> np.ndarray:
        """[slice]: whether the law failed over the whole ladder, cut short or not."""
        return self.fitted.cut | (self.fitted.fit.pvalue < REJECT)
