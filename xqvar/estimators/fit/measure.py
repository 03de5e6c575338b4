"""The sums that a fit needs: by tile, and on a lon/lat grid by band of like cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xqvar.engine.grid_pass import Request, sum_whole
from xqvar.engine.jobs import Array
from xqvar.engine.plan import Stencil
from xqvar.engine.sums import Sums
from xqvar.engine.tiles import count_tiles
from xqvar.filters import difference
from xqvar.inputs.sample import Sample
from xqvar.theory.differences import Difference

_BAND = 0.08
"""The width of a band, as a share of the longest step: its mean step is good to 0.1%."""


@dataclass(frozen=True)
class Table:
    """The sums of one slice."""

    total: np.ndarray  # [term, tile]
    count: np.ndarray  # [term, tile, band]
    steps: np.ndarray  # [term, band, axis]: the cells' mean sides
    values: float  # how many are not missing
    mean_square: float  # of the values

    @classmethod
    def join(cls, records: Sequence[np.ndarray]) -> "Table":
        """From one slice's record of each pass of `measure`."""
        total, count, steps = (
            np.concatenate([record[name] for record in records])
            for name in ("total", "count", "steps")
        )
        return cls(
            total, count, steps, float(records[0]["values"]), float(records[0]["mean_square"])
        )

    @property
    def positions(self) -> np.ndarray:
        """[term]."""
        return self.count.sum(axis=(1, 2))

    @property
    def variation(self) -> np.ndarray:
        """[term]: the mean squares; NaN where there is none."""
        return self.total.sum(axis=1) / np.where(self.positions > 0, self.positions, np.nan)

    def take(self, terms: np.ndarray) -> "Table":
        """The sums of some of the terms."""
        return replace(
            self, total=self.total[terms], count=self.count[terms], steps=self.steps[terms]
        )


def measure(sample: Sample, stencils: Sequence[Difference], resistant: bool) -> list[Array]:
    """Records over the kept dimensions, for each stride among ``stencils``, finest first.

    A stencil with a stride reads every so-manieth cell as a grid of its own. So no pass reaches
    further than a few of its cells into the next chunk, however long the lags.
    """
    tiles = count_tiles(sample.shape, len(sample.axes))
    edges = _band_edges(sample)
    passes: list[Array] = []
    for stride in sorted({stencil.stride for stencil in stencils}):
        asked = tuple(_stencil(s, len(sample.shape)) for s in stencils if s.stride == stride)
        values = None if passes else Stencil((1.0,), (0,) * len(sample.shape))
        reader = _Reader(asked, values, math.prod(tiles), edges)
        request = Request(
            asked if values is None else (*asked, values), tiles=tiles, resistant=resistant
        )
        passes.append(sum_whole(_thinned(sample, stride), request, reader, reader.dtype))
    return passes


def _stencil(term: Difference, axes: int) -> Stencil:
    """The engine's form of a term, on its own thinned grid."""
    coefficients = difference(term.order).coefficients
    pooled = (0,) * (axes - len(term.step))
    steps = [(*(step // term.stride).tolist(), *pooled) for step in term.steps]
    if term.across is None:
        return Stencil(coefficients, steps[0])
    return Stencil(coefficients, steps[0], across=(coefficients, steps[1]))


def _thinned(sample: Sample, stride: tuple[int, ...]) -> Sample:
    """Every ``stride``-th cell, counted from the lowest coordinate. The steps stay one cell's."""
    if max(stride) == 1:
        return sample
    picks = {
        axis.dim: slice((size - 1) % every if axis.descending else 0, None, every)
        for axis, size, every in zip(sample.axes, sample.shape, stride, strict=False)
    }
    axes = [replace(a, step=a.step.isel(picks, missing_dims="ignore")) for a in sample.axes]
    data = sample.data[(slice(None),) * len(sample.kept) + tuple(picks.values())]
    return replace(sample, data=data, axes=tuple(axes))


def _band_edges(sample: Sample) -> tuple[np.ndarray, ...]:
    """For each axis, the steps that part its bands. Only the one that varies most has any."""
    edges = [np.empty(0)] * len(sample.axes)
    spreads = [
        np.ptp(axis.step.values)
        / axis.step.values.max()
        * bool({*axis.step.dims} & {*sample.reduced.dims})
        for axis in sample.axes
    ]
    axis = int(np.argmax(spreads))
    steps = sample.axes[axis].step.values
    edges[axis] = np.linspace(steps.min(), steps.max(), math.ceil(spreads[axis] / _BAND) + 1)[1:-1]
    return tuple(edges)


@dataclass(frozen=True)
class _Reader:
    """Turns the sums of a pass into a record for each slice."""

    stencils: tuple[Stencil, ...]
    values: Stencil | None
    tiles: int
    edges: tuple[np.ndarray, ...]

    @property
    def bands(self) -> int:
        return 1 + sum(edges.size for edges in self.edges)

    @property
    def dtype(self) -> np.dtype:
        terms = len(self.stencils)
        return np.dtype(
            [
                ("total", float, (terms, self.tiles)),
                ("count", float, (terms, self.tiles, self.bands)),
                ("steps", float, (terms, self.bands, len(self.edges))),
                ("values", float),
                ("mean_square", float),
            ]
        )

    def __call__(self, sums: Sums) -> np.ndarray:
        records = np.zeros(sums.slices, self.dtype)
        if self.values is not None:
            records["values"] = sums[self.values].count
            records["mean_square"] = sums[self.values].variation
        records["total"] = sums.by_tile(self.stencils).total.transpose(0, 2, 1)

        counts = sums.by_box(self.stencils).count
        boxes = tuple(range(1, counts.ndim - 1))
        band_of_box = np.sum(np.broadcast_arrays(*map(np.digitize, sums.steps, self.edges)), axis=0)
        for band in range(self.bands):
            inside = counts * (band_of_box == band)[..., None]
            records["count"][..., band] = sums.gather(inside).transpose(0, 2, 1)
            positions = np.maximum(inside.sum(axis=boxes), 1)
            for axis, steps in enumerate(sums.steps):
                mean = (inside * steps[..., None]).sum(axis=boxes) / positions
                records["steps"][:, :, band, axis] = mean
        return records
