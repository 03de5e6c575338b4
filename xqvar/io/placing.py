"""A table's values on their positions: a grid if those fill one, else a series or a track."""

import math
import warnings

import numpy as np
import pandas as pd
import xarray as xr

from xqvar.errors import ReadError
from xqvar.io.columns import Column
from xqvar.io.names import listing, split_unit

ROW = "row"
LONGITUDE = ("lon", "long", "lng", "longitude")
LATITUDE = ("lat", "latitude")
# Positions that fill less of their grid than this are points.
_LEAST_FILL = 0.05
# A track that repeats a position now and then has fewer points than this on each grid line.
_LEAST_PER_LINE = 3
# So many rows are enough to show that a track is no grid.
_FIRST_ROWS = 50_000


def grid_of(positions: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The axes of the grid that the positions lie on, and each row's cell; None for a track."""
    rows = len(positions[0])
    if rows < _LEAST_FILL * math.prod(len(pd.unique(p[:_FIRST_ROWS])) for p in positions):
        return None
    axes = [np.sort(pd.unique(position)) for position in positions]
    shape = [len(axis) for axis in axes]
    if min(shape) < 2 or rows < _LEAST_FILL * math.prod(shape):
        return None
    cell = np.zeros(rows, np.intp)
    for axis, position in zip(axes, positions, strict=True):
        cell *= len(axis)
        cell += pd.Index(axis).get_indexer(position)
    taken = np.zeros(math.prod(shape), bool)
    taken[cell] = True
    if np.count_nonzero(taken) < min(_LEAST_PER_LINE * max(shape), taken.size):
        return None
    return axes, cell


def place(
    value: Column, positions: list[Column], letters: list[str], others: list[Column]
) -> xr.DataArray:
    """The values as an array. ``letters`` are CF's axes; ``others`` label a series."""
    placed = _placed_rows(value, positions)
    labels = [
        _attrs(position) | ({"axis": letter} if letter else {})
        for position, letter in zip(positions, letters, strict=True)
    ]
    values = value.values[placed]
    if len(positions) > 1 and (grid := grid_of([p.values[placed] for p in positions[::-1]])):
        axes, cell = grid
        filled = np.full(math.prod(map(len, axes)), np.nan)
        filled[cell] = values
        found = filled[cell]
        if ((found != values) & ~(np.isnan(found) & np.isnan(values))).any():
            raise ReadError(
                f"{listing(p.name for p in positions)} form a grid, but rows give one cell "
                "different values; add the column that tells them apart to coords="
            )
        coords = {
            position.name: xr.Variable(position.name, axis, attrs)
            for position, axis, attrs in zip(positions[::-1], axes, labels[::-1], strict=True)
        }
        shaped = filled.reshape([len(axis) for axis in axes])
        return xr.DataArray(shaped, coords, list(coords), value.name, _attrs(value))
    dim = positions[0].name if len(positions) == 1 else "point" if positions else ROW
    coords = {
        column.name: xr.Variable(dim, column.values[placed], _attrs(column), fastpath=True)
        for column in others
        if not column.fault and column.name not in (dim, value.name)
    }
    for position, attrs in zip(positions, labels, strict=True):
        coords[position.name] = xr.Variable(dim, position.values[placed], attrs)
    # A Dataset takes the columns as they are, where a DataArray would copy each.
    series = xr.Dataset({None: (dim, values, _attrs(value))}, coords)[None].rename(value.name)
    series.encoding["positions"] = [position.name for position in positions]
    return series


def _placed_rows(value: Column, positions: list[Column]) -> np.ndarray | slice:
    placed = np.ones(len(value.values), bool)
    for position in positions:
        placed &= np.isfinite(position.values)
    if placed.all():
        return slice(None)
    if lost := int((~placed & ~np.isnan(value.values)).sum()):
        warnings.warn(f"left out {lost} rows that have a value but no position", stacklevel=2)
    if not placed.any():
        raise ReadError(f"no row has a position in {listing(p.name for p in positions)}")
    return placed


def _attrs(column: Column) -> dict[str, str]:
    label, unit = split_unit(column.name)
    attrs = {"long_name": label}
    if column.values.dtype.kind != "f":
        return attrs
    if unit is None or unit.lower().startswith(("deg", "°", "dd")):
        if label.casefold() in LONGITUDE:
            return attrs | {"standard_name": "longitude", "units": "degrees_east"}
        if label.casefold() in LATITUDE:
            return attrs | {"standard_name": "latitude", "units": "degrees_north"}
    return attrs | ({"units": unit} if unit else {})
