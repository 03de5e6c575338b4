"""NOISE and ROUNDING of many windows, whose rules are applied only where they can matter."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from xqvar.engine.sums import Sums
from xqvar.estimators.grid_table import Probe, Rungs
from xqvar.inference import straight
from xqvar.inference.diagnostics.noise import is_white
from xqvar.inference.diagnostics.rounding import is_coarse
from xqvar.theory.covariance import LineCovariance, LineErrors

_HURSTS = np.linspace(0, 0.5, 251)  # where noise ends, on any window
# log2 of the variation across the rows over that along them. Beyond, the errors change no more.
_ACROSS = np.linspace(-6, 6, 193)
_WORTH_A_TABLE = 2**12  # windows of one batch that are in doubt


def errors_of(probe: Probe, sums: Sums, rungs: Rungs) -> LineErrors:
    """Those of ``Probe.table``, without the rest of the table."""
    count = np.stack([sums[stencil].count for stencil in rungs.stencils])
    return probe.errors(sums, rungs, count.T)


def may_be_white(hurst: np.ndarray) -> np.ndarray:
    """Whether any standard error would let this H pass for that of noise."""
    return is_white(hurst, np.ones(1))


def white_windows(probe: Probe, sums: Sums, rungs: Rungs, hurst: np.ndarray) -> np.ndarray:
    """The windows whose H, the plain slope between two lags, is that of noise."""
    low = np.flatnonzero(may_be_white(hurst))
    white = is_white(hurst[low], np.zeros(1))
    doubtful = ~white
    if np.count_nonzero(doubtful) >= _WORTH_A_TABLE:
        surely, possibly = _bounds(probe, sums, rungs, low)
        white |= hurst[low] <= surely
        doubtful = ~white & ~(hurst[low] >= possibly)
    if (some := low[doubtful]).size:
        errors = errors_of(probe, _taken(sums, some), rungs)
        white[doubtful] = _is_white(hurst[some], errors)
    return low[white]


class Rounding:
    """The rounding of the windows that have any second difference of zero; no others show any."""

    def __init__(self, probe: Probe, sums: Sums) -> None:
        self.windows = np.flatnonzero(sums[probe.quantum].count > 0)
        if 4 * self.windows.size > sums.slices:
            self.windows = np.arange(sums.slices)
        else:
            sums = _taken(sums, self.windows)
        self.variance, self.terraced = probe.rounding(sums)

    def coarse_windows(self, variation: np.ndarray, gain: float) -> np.ndarray:
        """Those where it is a material share of this ``variation``."""
        share = self.variance * gain / variation[self.windows]
        return self.windows[is_coarse(share, self.terraced)]


def _taken(sums: Sums, windows: np.ndarray) -> Sums:
    """``Sums.take`` at half the cost, for rules that never look at the steps."""
    return replace(sums, state=sums.state.take(windows, axis=2))


def _is_white(hurst: np.ndarray, errors: LineErrors) -> np.ndarray:
    dilations = tuple(dilation for _, dilation in errors.table.terms)
    variations = np.exp(np.outer(2 * np.log(dilations), hurst))
    line = straight.fit_line(variations, dilations, errors, unbias=False)
    return is_white(hurst, np.sqrt(line.hurst_variance))


def _bounds(
    probe: Probe, sums: Sums, rungs: Rungs, windows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each of ``windows``, an H that is white and one that is not. NaN where there are gaps."""
    cells = np.prod(probe.shape)
    whole = sums[probe.values].count[windows] == cells
    if not whole.any():
        return np.full(1, np.nan), np.full(1, np.nan)
    first = windows[whole.argmax(), None]
    errors = errors_of(probe, _taken(sums, first), rungs)
    rows = probe.rows[rungs.axis]
    across = sums[rows.across]
    along = sums[rows.along]
    ratio = across.total[windows] / along.total[windows] * along.count[first]
    position = (np.log2(ratio / across.count[first]) - _ACROSS[0]) / (_ACROSS[1] - _ACROSS[0])
    cell = np.fmin(np.fmax(position, 0), _ACROSS.size - 2).astype(np.intp)
    cell[~whole] = -1
    surely, possibly = _where_noise_ends(errors.table, tuple(errors.count[0]))
    return surely[cell], possibly[cell]


@lru_cache(16)
def _where_noise_ends(
    table: LineCovariance, count: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """``_bounds`` between each two of ``_ACROSS``, with a node to spare; then a NaN."""
    hursts = _HURSTS[: np.count_nonzero(may_be_white(_HURSTS)) + 1]
    hurst = np.tile(hursts, _ACROSS.size)
    across = np.repeat(2**_ACROSS, hursts.size)
    white = _is_white(hurst, LineErrors(table, np.tile(count, (hurst.size, 1)), None, across))
    white = white.reshape(_ACROSS.size, -1)
    step = _HURSTS[1]
    surely = hursts[white.argmin(axis=1)] - 2 * step
    possibly = (hursts * white).max(axis=1) + 2 * step
    return (
        np.append(np.minimum(surely[:-1], surely[1:]), np.nan),
        np.append(np.maximum(possibly[:-1], possibly[1:]), np.nan),
    )
