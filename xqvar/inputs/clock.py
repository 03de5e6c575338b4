"""Noticing a series whose clock stops in its gaps, as prices do over a weekend.

Such gaps take no time, and to count them bends the power law: trading days give H = 0.44 for 0.5.
The dates cannot tell, since a river runs on over the same weekend, but the values can. For each
gap, compare the change across it with the changes over one step and over as many steps (at most
three) just before it. The clock stops if it is like the first, and surely below the second.
"""

import warnings
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from xqvar.inputs.arrays import Array
from xqvar.inputs.decoding import Decoding

_MIN_GAPS = 12  # fewer give no test
_MOST_GAPS = 1024  # more add nothing to its power
_MOST_SLICES = 256
_SPAN = 3  # steps; a weekend is that long, and a working week has room for it
_SURE = 3.5  # standard errors, for about one false alarm in a thousand series of white noise
_SAME = 0.05  # steps that differ by less than this share are equal

ADVICE = "gaps count as time that passes; if the clock stops in them (trading days), pass spacing="


def gaps_recur(positions: np.ndarray) -> bool:
    """Whether there are enough gaps between even stretches to matter, and to be tested."""
    return _gaps(positions)[0].size >= _MIN_GAPS


def watched(
    data: Array, decoding: Decoding, axis: int, positions: np.ndarray, dim: Hashable
) -> Array:
    """``data`` itself, with a warning if its clock stops. Lazy data warns as it is computed."""
    if not gaps_recur(positions):
        return data
    decoding = replace(decoding, doubts=())  # those are judged on all the values, not on a few
    if isinstance(data, np.ndarray):
        return _watch(data, positions, decoding, axis, dim)
    import dask.array

    shape = (-1,) + (1,) * (data.ndim - axis - 1)
    chunks = (data.chunks[axis],) + (1,) * (len(shape) - 1)
    lazy_positions = dask.array.from_array(positions.reshape(shape), chunks)
    return data.map_blocks(_watch, lazy_positions, decoding, axis, dim, meta=data._meta)


def _gaps(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last sample before each gap that follows single steps, and the steps to compare."""
    steps = np.abs(np.diff(positions))
    usual = np.median(steps) if steps.size > _SPAN else 0.0
    if not usual > 0:
        return np.zeros(0, int), np.zeros(0, int)
    lengths = steps / usual
    singles = np.concatenate([[0], np.cumsum(np.abs(lengths - 1) < _SAME)])
    last = np.flatnonzero(lengths > 2 - _SAME)
    spans = np.minimum(np.round(lengths[last]), _SPAN).astype(int)
    usable = singles[last] - singles[np.maximum(last - spans, 0)] == spans
    return last[usable][:_MOST_GAPS], spans[usable][:_MOST_GAPS]


def _watch(
    block: np.ndarray, positions: np.ndarray, decoding: Decoding, axis: int, dim: Hashable
) -> np.ndarray:
    last, spans = _gaps(positions.ravel())
    if last.size < _MIN_GAPS or not block.size:
        return block
    series = np.moveaxis(block, axis, -1)[None]
    count = int(np.prod(series.shape[:-1]))
    chosen = np.unravel_index(np.arange(0, count, count // _MOST_SLICES + 1), series.shape[:-1])
    taps = np.array([last, last + 1, last - 1, last - spans])
    values = decoding(series[(*(index[:, None, None] for index in chosen), taps)])
    if _stops(values.astype(float)):
        warnings.warn(
            f"the values change about as much across the gaps in {dim!r} as in one step, so their "
            "clock seems to stop there (trading days, working hours), and H reads low. Pass "
            "spacing= to count samples instead of time; for smoothness(), drop the coordinate",
            stacklevel=2,
        )
    return block


def _stops(values: np.ndarray) -> bool:
    """The test, on [slice, tap, gap]: before the gap, after it, one step and a span earlier."""
    with np.errstate(invalid="ignore"):
        changes = np.abs(values[:, 1:] - values[:, :1])
    complete = np.isfinite(changes).all(axis=1, keepdims=True)
    seen = complete.any(axis=(0, 1))
    if seen.sum() < _MIN_GAPS:
        return False
    across, step, span = np.where(complete, changes, 0).sum(axis=0)[:, seen]
    shortfall = span - across
    sure = shortfall.mean() > _SURE * shortfall.std(ddof=1) / np.sqrt(shortfall.size)
    return bool(sure and across.mean() < np.sqrt(step.mean()) * np.sqrt(span.mean()))
