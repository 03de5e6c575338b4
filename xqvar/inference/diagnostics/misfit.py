"""A power law that does not hold, or that the filter cannot see."""

import numpy as np

from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.order import is_saturated
from xqvar.results import Columns


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """LAGS_CUT where the lags were ours to choose, MISFIT where they were not; SATURATED."""
    cut = evidence.fitted.cut
    return {
        "flags": when(cut, Flag.LAGS_CUT)
        | when(evidence.rejected & ~cut, Flag.MISFIT)
        | when(is_saturated(evidence.hurst, evidence.table.order), Flag.SATURATED)
    }
