"""A raster whose dimensions were stacked into one, as ``groupby`` does, made a raster again."""

from collections.abc import Hashable
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from xqvar.inputs import rules
from xqvar.inputs.axis import MAX_FILL, Even, even_grid
from xqvar.inputs.decoding import decoded, decoding
from xqvar.inputs.dims import UNSTACKED, Dims, as_names
from xqvar.inputs.placing import place

_AFFORDABLE = 2**24  # a raster of this many cells is rebuilt however few of them are filled
_MIN_RECURRENCE = 2  # on a grid each label serves several samples, and among loose points one
# The values are decoded on the way, so attributes that tell how to decode them must not follow.
_DESCRIPTIVE = ("units", "long_name", "standard_name", "grid_mapping", "crs")


def unstacked(da: xr.DataArray, dim: Dims = None, pool: Dims = None) -> xr.DataArray:
    """The masked raster, for each stacked dimension that a call may measure along."""
    named = as_names(dim)
    for name in da.dims:
        index = _multi_index(da, name)
        if index is None or not index.size or _is_calendar(index):
            continue
        measured = dim is None or name in named
        if not measured and not any(level in named + as_names(pool) for level in index.names):
            continue
        if (extents := _extents(index)) is not None:
            da = _unstack(da, name, index, extents)
    return da


def restacked(result: xr.DataArray, original: xr.DataArray) -> xr.DataArray:
    """A result with a value for each cell, on the stacked dimensions that ``original`` has."""
    for name in original.dims:
        if name in result.dims or (index := _multi_index(original, name)) is None:
            continue
        cells = {
            level: xr.Variable(name, result.indexes[level].get_indexer(original[level].values))
            for level in index.names
        }
        result = result.drop_vars(index.names).isel(cells)
        result = result.assign_coords(original[name].coords).transpose(..., *original.dims)
    return result


def _multi_index(da: xr.DataArray, dim: Hashable) -> pd.MultiIndex | None:
    index = da.indexes.get(dim)
    return index if isinstance(index, pd.MultiIndex) and index.nlevels > 1 else None


def _is_calendar(index: pd.MultiIndex) -> bool:
    """Whether the levels are parts of one time, such as year and month, and so form a series."""
    return all(
        str(level.name).lower() in rules.CALENDAR or level.dtype.kind in "mM"
        for level in index.levels
    )


def _extents(index: pd.MultiIndex) -> list[slice] | None:
    """The part of each level that the raster spans; None if the samples are loose points.

    An index remembers the labels of the whole raster. They are kept where that is affordable,
    so that the result is the one which ``where`` gives.
    """
    if any(codes.min() < 0 for codes in index.codes):
        return None
    sizes = [len(level) for level in index.levels]
    used = [np.count_nonzero(np.bincount(codes)) for codes in index.codes]
    recurring = index.size >= _MIN_RECURRENCE * max(used)
    dense = prod(used) <= MAX_FILL * index.size
    cut_from_grid = used != sizes and all(map(_is_even, index.levels))
    if not (cut_from_grid or (recurring and dense) or prod(used) == index.size):
        return None
    whole = [slice(0, size) for size in sizes]
    bounds = [slice(int(codes.min()), int(codes.max()) + 1) for codes in index.codes]
    for extents in (whole, bounds):
        if prod(e.stop - e.start for e in extents) <= max(MAX_FILL * index.size, _AFFORDABLE):
            return extents
    return None


def _is_even(level: pd.Index) -> bool:
    labels = level.to_numpy()
    if labels.dtype.kind not in "iuf":
        return True
    return isinstance(even_grid(labels.astype(float), labels.dtype, level.name), Even)


def _unstack(
    da: xr.DataArray, dim: Hashable, index: pd.MultiIndex, extents: list[slice]
) -> xr.DataArray:
    levels = tuple(index.names)
    shape = tuple(extent.stop - extent.start for extent in extents)
    offsets = [codes.astype(int) - e.start for codes, e in zip(index.codes, extents, strict=True)]
    places = np.ravel_multi_index(offsets, shape)

    def spread(array: xr.DataArray) -> xr.Variable:
        axis = array.dims.index(dim)
        flat = place(decoded(array.data, decoding(array)), axis, places, prod(shape))
        values = flat.reshape(array.shape[:axis] + shape + array.shape[axis + 1 :])
        attrs = {key: array.attrs[key] for key in _DESCRIPTIVE if key in array.attrs}
        return xr.Variable(array.dims[:axis] + levels + array.dims[axis + 1 :], values, attrs)

    along = [name for name, coord in da.coords.variables.items() if dim in coord.dims]
    coords = {
        level.name: xr.Variable(level.name, level[extent], da[level.name].attrs)
        for level, extent in zip(index.levels, extents, strict=True)
    }
    for name in along:
        if name not in coords and da[name].dtype.kind == "f":
            coords[name] = spread(da[name])
    raster = xr.DataArray(spread(da), name=da.name)
    raster = raster.assign_coords(da.drop_vars(along).coords).assign_coords(coords)
    raster.encoding = {key: da.encoding[key] for key in _DESCRIPTIVE if key in da.encoding}
    raster.encoding[UNSTACKED] = da.encoding.get(UNSTACKED, {}) | {dim: levels}
    return raster
