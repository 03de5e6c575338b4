"""The filtered values themselves."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from xqvar.engine import jobs
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.kernels import filter_middle
from xqvar.errors import InputError
from xqvar.estimators.base import on_increments
from xqvar.filters import Filter, FilterLike, as_dilations, as_filter
from xqvar.inputs import cf
from xqvar.inputs.decoding import Decoding
from xqvar.inputs.dims import Dims, resolve
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import prepare, value_units
from xqvar.results import DIRECTION, labels

_PIECE = 2**18  # cells that a thread filters at a time, so that they stay in its cache


def filtered(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    filter: FilterLike = "diff2",
    dilation: int = 1,
    spacing: Spacing = None,
    increments: bool = False,
) -> xr.DataArray:
    """See ``da.qvar.filter``."""
    taps = as_filter(filter)
    dilations = as_dilations(dilation)
    reduced = resolve(da, dim)
    if len(dilations) > 1:
        raise InputError(f"dilation={dilation!r} must be one whole number; call filter for each")
    each = [_along(da, d, taps, dilations[0], spacing, increments) for d in reduced.directions]
    attrs: dict[str, Hashable] = {
        "long_name": f"filtered by {taps.name} at dilation {dilations[0]}",
        "units": value_units(da),
    }
    if (mapping := cf.grid_mapping(da)) is not None:
        attrs["grid_mapping"] = mapping
    if reduced.squeeze:
        return xr.DataArray(each[0], da.coords, da.dims, da.name, attrs)
    out = xr.DataArray(np.stack(each), da.coords, (DIRECTION, *da.dims), da.name, attrs)
    return out.assign_coords({DIRECTION: labels(DIRECTION, reduced.directions)})


def _along(
    da: xr.DataArray,
    dim: Hashable,
    filter: Filter,
    dilation: int,
    spacing: Spacing,
    increments: bool,
) -> Array:
    """The filtered values along one dimension, in the input's own order."""
    sample = prepare(da, (dim,), spacing=spacing, increments=increments)
    sample.require(filter.reach(dilation) + 1, f"{filter.name} at dilation {dilation}")
    weights = np.array(filter.coefficients)
    if increments:
        weights = np.repeat(on_increments(filter), dilation)
        dilation = 1
    axis = da.dims.index(dim)
    data = np.moveaxis(sample.data, -1, axis)
    out = jobs.run(_Filtering(data.ndim, axis, weights, dilation, sample.decoding), data)
    places = sample.axes[0].grid.places
    return out if places is None else out[(slice(None),) * axis + (places,)]


@dataclass
class _Filtering(Job[np.ndarray]):
    """Each block of the result is one piece. The axes keep their order, to spare a copy."""

    name = "filter"
    dtype = np.dtype(float)

    ndim: int
    axis: int
    weights: np.ndarray
    dilation: int
    decoding: Decoding

    @property
    def halo(self) -> Bounds:
        reach = (self.weights.size - 1) * self.dilation
        sides = (reach // 2, reach - reach // 2)
        return tuple(sides if axis == self.axis else (0, 0) for axis in range(self.ndim))

    def cut(self, array: np.ndarray) -> Edges:
        # At most a quarter of what is read is halo.
        rows = max(_PIECE // max(prod(array.shape[1:]), 1), 3 * sum(self.halo[0]), 1)
        return [[*range(0, len(array), rows), len(array)], *((0, n) for n in array.shape[1:])]

    def blocks(self, edges: Edges) -> Edges:
        return edges

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> Iterator[Piece]:
        yield Piece(block, jobs.widen(block, self.halo, [along[-1] for along in edges]))

    def sum(self, piece: Piece, *data: np.ndarray) -> np.ndarray:
        (block,) = data
        decode = self.decoding if self.decoding.changes(block) else np.ascontiguousarray
        shape = block.shape
        out = np.empty((prod(shape[: self.axis]), shape[self.axis], prod(shape[self.axis + 1 :])))
        filter_middle(decode(block).reshape(out.shape), self.weights, self.dilation, out)
        own = np.subtract(piece.own, np.array(piece.read)[:, :1])
        return out.reshape(shape)[jobs.slices(own.tolist())]

    def finish(self, block: Bounds, read: Read[np.ndarray], *shared: object) -> np.ndarray:
        return read(self)
