"""A job for points in no order. No halo bounds their neighbours, so a slice is taken whole."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, prod

import numpy as np

from xqvar.engine import jobs
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.threads import cut_edges
from xqvar.inputs.cloud import CloudSample
from xqvar.inputs.decoding import Decoding, decoded

Estimate = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From finite positions [coordinate, point] and values [slice, replicate, point] to records."""

_BATCH = 2**24  # values of the slices that are decoded together


def run(sample: CloudSample, estimate: Estimate, dtype: np.dtype) -> Array:
    """A record of type ``dtype`` for each slice; lazy if the values or the positions are."""
    values = sample.values
    kept = len(sample.kept)
    job = Gathered(values.ndim - kept, sample.decoding, estimate, dtype)
    if isinstance(values, np.ndarray) and jobs.is_lazy(sample.points.positions):
        import dask.array

        values = dask.array.from_array(values, -1, asarray=False)
    if not isinstance(values, np.ndarray):
        crowded = prod(values.chunksize[:kept] + values.shape[kept:]) > _BATCH
        chunks = ("auto",) * kept if crowded else values.chunks[:kept]
        values = values.rechunk(chunks + (-1,) * job.reduced)
    return jobs.run(job, values, shared=[whole(sample.points.positions)])


def whole(positions: Array) -> object:
    """The array, or dask's promise of it in one piece."""
    if isinstance(positions, np.ndarray):
        return positions
    return positions.rechunk(-1).to_delayed(optimize_graph=False).item()


@dataclass
class Gathered(Job[np.ndarray]):
    """Decodes the slices, leaves out the points that have no position, and estimates."""

    name = "points"

    reduced: int  # axes, pooled ones first
    decoding: Decoding
    estimate: Estimate
    dtype: np.dtype

    @property
    def halo(self) -> Bounds:
        """None."""
        return ((0, 0),) * self.reduced

    def cut(self, array: np.ndarray) -> Edges:
        """Batches of whole slices."""
        return cut_edges(array.shape, ceil(array.size / _BATCH), range(array.ndim - self.reduced))

    def sum(self, piece: Piece, *data: np.ndarray) -> np.ndarray:
        """The values."""
        return decoded(data[0], self.decoding)

    def finish(self, block: Bounds, read: Read[np.ndarray], *shared: object) -> np.ndarray:
        """The records of the slices ``block``."""
        positions = np.asarray(shared[0])
        positions = positions.reshape(len(positions), -1)
        values = read(self).reshape(prod(jobs.sizes(block)), -1, positions.shape[1])
        placed = np.isfinite(positions).all(axis=0)
        values = values[..., placed].astype(float)
        values[np.isinf(values)] = np.nan
        return self.estimate(positions[:, placed], values)
