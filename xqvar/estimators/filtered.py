"""The filtered values themselves."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr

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
    taps, dilations, reduced = as_filter(filter), as_dilations(dilation), resolve(da, dim)
    if len(dilations) > 1:
        raise InputError(f"dilation={dilation!r} must be one whole number; call filter for each")
    each = [_along(da, d, taps, dilations[0], spacing, increments) for d in reduced.directions]
    attrs: dict[str, Any] = {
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
    da: xr.DataArray, dim: Any, filter: Filter, dilation: int, spacing: Spacing, increments: bool
) -> Any:
    sample = prepare(da, dim, spacing=spacing, increments=increments)
    sample.require(filter.reach(dilation) + 1, f"{filter.name} at dilation {dilation}")
    weights = np.array(filter.coefficients)
    if increments:
        weights, dilation = np.repeat(on_increments(filter), dilation), 1
    axis = da.dims.index(dim)
    data, arguments = np.moveaxis(sample.data, -1, axis), (axis, weights, dilation, sample.decoding)
    if isinstance(data, np.ndarray):
        out = _filter_block(data, *arguments)
    else:
        depth = dict.fromkeys(range(data.ndim), 0) | {
            axis: ((weights.size - 1) * dilation + 1) // 2
        }
        out = data.map_overlap(
            lambda block: _filter_block(block, *arguments),
            depth=depth,
            boundary="none",
            meta=np.empty((0,) * data.ndim),
        )
    places = sample.axes[0].grid.places
    return out if places is None else out[(slice(None),) * axis + (places,)]


def _filter_block(
    block: np.ndarray, axis: int, weights: np.ndarray, dilation: int, decoding: Decoding
) -> np.ndarray:
    values = decoding(block) if decoding.changes(block) else np.ascontiguousarray(block)
    shape = (prod(block.shape[:axis]), block.shape[axis], prod(block.shape[axis + 1 :]))
    out = np.empty(shape)
    filter_middle(values.reshape(shape), weights, dilation, out)
    return out.reshape(block.shape)
