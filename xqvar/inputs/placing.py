"""Moving samples to their places along one axis: NaN in the gaps, and the mean of repeats."""

import numpy as np

from xqvar.inputs.arrays import Array


def place(data: Array, axis: int, places: np.ndarray, size: int) -> Array:
    """Floats with ``size`` places along ``axis``, of which sample i takes ``places[i]``."""
    source = np.full(size, -1)
    source[places] = np.arange(places.size)
    present = source >= 0
    if np.count_nonzero(present) < places.size:
        return _merge(data, axis, places, size)
    # A gap borrows the sample before it, which keeps dask's selection local.
    first = int(present.argmax())
    source = source[np.maximum.accumulate(np.where(present, np.arange(size), first))]
    taken = data[(slice(None),) * axis + (source,)]
    shape = (-1,) + (1,) * (data.ndim - axis - 1)
    return np.where(present.reshape(shape), taken, taken.dtype.type(np.nan))


def mean_by_place(data: np.ndarray, axis: int, places: np.ndarray, size: int) -> np.ndarray:
    """The mean of the finite samples at each place in float64, and NaN where there is none."""
    means = np.full((*data.shape[:axis], size, *data.shape[axis + 1 :]), np.nan)
    if not places.size:
        return means
    order = np.argsort(places, kind="stable")
    starts = np.flatnonzero(np.diff(places[order], prepend=-1))
    values = data.take(order, axis)
    finite = np.isfinite(values)
    count = np.add.reduceat(finite, starts, axis, dtype=float)
    total = np.add.reduceat(np.where(finite, values, 0), starts, axis, dtype=float)
    filled = (slice(None),) * axis + (places[order[starts]],)
    means[filled] = total / np.where(count > 0, count, np.nan)
    return means


def _merge(data: Array, axis: int, places: np.ndarray, size: int) -> Array:
    if isinstance(data, np.ndarray):
        return mean_by_place(data, axis, places, size)
    whole = data.rechunk({axis: -1})
    chunks = (*whole.chunks[:axis], (size,), *whole.chunks[axis + 1 :])
    meta = np.empty((0,) * whole.ndim)
    return whole.map_blocks(mean_by_place, axis, places, size, chunks=chunks, meta=meta)
