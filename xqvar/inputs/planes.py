"""Positions that are given for every cell, where they are linear in its row and column."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xqvar.inputs.cf import Frame, Pair, recognise

_EVEN = 2e-3  # steps that differ by less than this share of their length are the same
_WHOLE = 2**20  # of a larger lazy coordinate only the first line is computed


def is_lazy(frame: Frame, names: tuple[Hashable, ...]) -> bool:
    """Whether any of these coordinates is a dask array."""
    return any(_is_chunked(frame.variables[name]) for name in names)


def _is_chunked(coord: xr.Variable) -> bool:
    # xarray takes 20 microseconds to say that there are no chunks.
    return not isinstance(coord, xr.IndexVariable) and coord.chunks is not None


def cell_centres(da: xr.DataArray) -> dict[Hashable, xr.Variable]:
    """``xc`` and ``yc``, as rioxarray names them, if only a geotransform places the cells.

    They are lazy if the data is. Unlike the transform, they stay right when the data is sliced.
    """
    frame = recognise(da)
    if frame.transform is None or frame.plane is None or frame.pairs:
        return {}
    row, column = (xr.Variable(dim, np.arange(frame.sizes[dim]) + 0.5) for dim in frame.plane)
    if da.chunks is not None:
        row, column = (v.chunk({v.dims[0]: da.chunksizes[v.dims[0]]}) for v in (row, column))
    return {
        name: (row * per_row + origin) + column * per_column
        for name, (origin, per_column, per_row) in zip(("xc", "yc"), frame.transform, strict=True)
    }


def constant_step(frame: Frame, pair: Pair, dim: Hashable) -> np.ndarray | None:
    """The step (x, y) along ``dim``, if it is the same vector everywhere."""
    steps = [_steps(frame, name, dim) for name in pair]
    if not all(each.size for each in steps):
        return None
    vector = np.array([each.mean() for each in steps])
    length = np.hypot(*vector)
    return vector if all(np.ptp(each) < _EVEN * length for each in steps) else None


def first_centre(frame: Frame, pair: Pair, steps: dict[Hashable, np.ndarray]) -> np.ndarray:
    """The position (x, y) of the first cell, which may itself be masked."""
    centre = []
    for index, name in enumerate(pair):
        coord = frame.variables[name]
        values = _lines(coord, coord.dims[-1] if coord.dims else None)
        known = np.unravel_index(np.isfinite(values).argmax(), values.shape)
        cells = zip(coord.dims, known, strict=True)
        centre.append(values[known] - sum(steps[d][index] * n for d, n in cells if d in steps))
    return np.array(centre)


def _steps(frame: Frame, name: Hashable, dim: Hashable) -> np.ndarray:
    """The finite differences of a coordinate along ``dim``."""
    coord = frame.variables[name]
    if dim not in coord.dims:
        return np.zeros(1)
    steps = np.diff(_lines(coord, dim), axis=coord.dims.index(dim))
    if frame.role(name) == "lon":
        steps = shortest_turn(steps, frame.coordinates[name].period)
    return steps[np.isfinite(steps)]


def _lines(coord: xr.Variable, dim: Hashable) -> np.ndarray:
    """A coordinate's values; of a large lazy one, its first line along ``dim``."""
    if coord.chunks is not None and coord.size > _WHOLE:
        coord = coord.isel({other: slice(1) for other in coord.dims if other != dim})
    return loaded(coord).values.astype(float, copy=False)


def loaded(coord: xr.Variable) -> xr.Variable:
    """A coordinate that a call cannot be planned without, computed here and not on a cluster."""
    return coord.compute(scheduler="synchronous") if _is_chunked(coord) else coord


def shortest_turn(difference: np.ndarray, period: float) -> np.ndarray:
    """A difference of longitudes, taken the short way round."""
    return difference - period * np.round(difference / period)
