"""Why a slice has no estimate, or one that rests on next to nothing."""

import numpy as np

from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.table import Variations
from xqvar.results import Columns

FEW = 8
"""With fewer positions than this at the finest lag, no interval is near its stated level."""


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """CONSTANT, TOO_FEW, or UNRESOLVED where there were terms enough and yet no solution."""
    fitted = evidence.fitted
    failed = np.isnan(evidence.hurst) & ~evidence.table.constant
    starved = fitted.fit.use.sum(axis=1) < fitted.ladder.law.free
    return {
        "flags": table_flags(evidence.table)
        | when(failed & starved, Flag.TOO_FEW)
        | when(failed & ~starved, Flag.UNRESOLVED)
    }


def table_flags(table: Variations) -> np.ndarray:
    """[slice]: the flags that need no fit."""
    return when(table.constant, Flag.CONSTANT) | when(table.count[:, 0] < FEW, Flag.TOO_FEW)
