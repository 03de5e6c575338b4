"""A few wild values that rule the sums of squares: spikes, cliffs, stray markers.

Of Gaussian values, the mean square is pi / 2 times the squared mean magnitude. The log of its
excess over that, the *tail*, tells how far a few values dominate. A heavy tail alone is no fault:
volatile series and real terrain have one, and give the right H. So it is flagged only where the
wild values follow another law than the rest.
"""

import numpy as np

from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.intervals import MIN_TILES
from xqvar.inference.survey import Tails
from xqvar.results import Columns

_WILD_TAIL = 0.5  # within a tile; a Gaussian one has 0 +- 0.06
_WILD_POWER = 2.5  # times the mean square of the median tile
_HEAVY_TAIL = 0.25  # at the finest lag, which a thousand Gaussian values give to +- 0.015
_TAIL_SHIFT = 0.02  # of H, between squares and magnitudes; Gaussian noise gives none
_RULING_TAIL = 1.8  # the wild values then hold five sixths of a sum
_RULING_TILES = 0.3  # they then hold a quarter of it
# Below this H noise hardly bends a ladder, so with a wild tail a hint of it will do.
_ROUGH = 0.15
_HINT = 0.5  # standard errors


def check(evidence: Evidence, raised: np.ndarray) -> Columns:
    """SPIKES, by the tiles that hold them, or by the tail of what looks like noise."""
    if evidence.survey is None or (tails := evidence.survey.tails) is None:
        return {"flags": np.zeros_like(raised)}
    tail = _tail(tails.squares.sum(axis=1), tails.magnitudes.sum(axis=1), tails.count.sum(axis=1))
    ruled = np.fmax.reduce(tail, axis=1) > _RULING_TAIL
    heavy = (tail[:, 0] > _HEAVY_TAIL) & (evidence.shift(-tail) > _TAIL_SHIFT)
    found = ruled
    if tails.count.shape[1] >= MIN_TILES:
        change = _without_wild_tiles(tails)
        found = np.abs(_fine_shift(evidence, change)) > evidence.material()
        ruled = ruled | (np.fmin.reduce(change, axis=1) < -_RULING_TILES)
    noisy = raised & int(Flag.NOISE) > 0
    if (score := evidence.survey.score) is not None:
        noisy |= (score.z > _HINT) & (evidence.hurst < _ROUGH) & (tail[:, 0] > _WILD_TAIL)
    spiky_noise = noisy & (ruled | heavy)
    # Between terraces nearly all differences are zero, and each step looks wild.
    return {"flags": when((found | spiky_noise) & ~evidence.table.terraced, Flag.SPIKES)}


def _fine_shift(evidence: Evidence, change: np.ndarray) -> np.ndarray:
    """[slice]: what a ``change`` in the logs does to H over the finest three rungs fitted.

    Coarser stencils reach a wild value from the tiles beside it, which are not left out.
    """
    table = evidence.table
    rungs = np.unique(table.dilations).size
    top = np.clip(evidence.fitted.fit.use[:, :rungs].sum(axis=1) - 1, 0, 2)
    rise = change[np.arange(len(top)), top] - change[:, 0]
    return rise / (2 * np.log(table.dilations[top] / table.dilations[0]))


def _tail(squares: np.ndarray, magnitudes: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.log(2 / np.pi * squares * count / magnitudes**2)


def _without_wild_tiles(tails: Tails) -> np.ndarray:
    """[slice, term]: the change in the log variations when tiles with wild values are left out."""
    change = np.zeros(tails.count.shape[::2])
    heavy = tails.squares * tails.count > np.exp(_WILD_TAIL) * np.pi / 2 * tails.magnitudes**2
    slices = np.flatnonzero(heavy.any(axis=(1, 2)))
    if not slices.size:
        return change
    squares = tails.squares[slices]
    count = tails.count[slices]
    power = squares / count
    # Sorting puts the empty tiles, which are NaN, last.
    middle = np.count_nonzero(count, axis=1, keepdims=True) // 2
    median = np.take_along_axis(np.sort(power, axis=1), middle, axis=1)
    tame = ~(heavy[slices] & (power > _WILD_POWER * median)).any(axis=2, keepdims=True)
    kept_squares = (squares * tame).sum(axis=1) / squares.sum(axis=1)
    change[slices] = np.log(kept_squares * count.sum(axis=1) / (count * tame).sum(axis=1))
    return change
