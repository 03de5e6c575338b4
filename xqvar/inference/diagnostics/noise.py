"""Values that are white noise, or stationary, and no path."""

import numpy as np

from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.table import Variations
from xqvar.results import Columns

_FLAT = 0.05  # no use is made of so low an H: the variation grows by 7% an octave
_ROUGH = 0.3  # above this H a path is evident, however large its error
_LEVEL_TOP = 0.07  # an H over the upper half of a ladder that counts as no rise


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """NOISE where H is near 0, or is low and the variation stops rising."""
    levels_off = evidence.rejected & (evidence.hurst < _ROUGH)
    if levels_off.any():
        levels_off &= _has_flat_top(evidence.table)
    return {"flags": when(is_white(evidence.hurst, evidence.se) | levels_off, Flag.NOISE)}


def is_white(hurst: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Whether H is that of white noise, as far as its standard error can tell.

    On 200 samples the bound lies about midway between white noise and H = 0.2.
    """
    return np.asarray(hurst < np.minimum(_FLAT + np.fmax(se, 0) * 2 / 3, _ROUGH))


def _has_flat_top(table: Variations) -> np.ndarray:
    """[slice]: whether the first filter's variation stops rising, as a stationary series' does."""
    rows = np.arange(len(table.value))
    rungs = np.unique(table.dilations).size
    last = rungs - 1 - table.usable[:, :rungs][:, ::-1].argmax(axis=1)
    rise = table.value[rows, last] / table.value[rows, last // 2]
    return is_level(rise, table.dilations[last] / table.dilations[last // 2])


def is_level(rise: np.ndarray, lags: np.ndarray | float) -> np.ndarray:
    """Whether a variation that grows by ``rise`` while the lag grows by ``lags`` has stopped."""
    return rise < lags ** (2 * _LEVEL_TOP)
