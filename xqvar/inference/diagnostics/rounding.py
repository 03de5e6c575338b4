"""Values that were rounded coarsely enough to look rougher than they are."""

import numpy as np

from xqvar.flags import ROUNDING_SHARE, Flag, when
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.table import Variations
from xqvar.results import Columns

# Rounding adds about its variance, except between terraces. A step that would add several times
# what was measured is therefore no rounding.
_IMPOSSIBLE = 4.0


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """ROUNDING, unless the law allows for noise."""
    finest = evidence.fitted.fit.use.argmax(axis=1)
    uncured = not evidence.fitted.ladder.law.noisy
    return {"flags": table_flags(evidence.table, finest) * uncured}


def table_flags(table: Variations, term: np.ndarray | int = 0) -> np.ndarray:
    """[slice]: ROUNDING, where it is a material share of one term."""
    rows = np.arange(len(table.value))
    share = table.rounding * table.gain[rows, term] / table.value[rows, term]
    return when(is_coarse(share, table.terraced) & ~table.constant, Flag.ROUNDING)


def is_coarse(share: np.ndarray, terraced: np.ndarray | bool = True) -> np.ndarray:
    """Whether rounding that would add this ``share`` of a mean square is there, and matters."""
    return (share > ROUNDING_SHARE) & ((share < _IMPOSSIBLE) | terraced)
