"""Checking data whose samples each have a position, and laying it out for the engine."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs import sample
from xqvar.inputs.decoding import Decoding, decoding
from xqvar.inputs.dims import Dims
from xqvar.inputs.points import Points, locate
from xqvar.inputs.points_tidy import tidy


@dataclass(frozen=True)
class PointSample:
    """``values[*kept, row, column]`` at ``positions[coordinate, row, column]``.

    A line has one row, and is in order. The values are lazy if they or the positions were.
    """

    source: xr.DataArray
    points: Points
    kept: tuple[Hashable, ...]
    values: Any
    positions: Any
    decoding: Decoding
    epsilon: float  # relative precision of the stored values
    units: str  # of the values
    moved: Any  # how many steps ran against the order, and how many repeats were merged
    flags: int = 0  # what the geometry alone gives reason to flag, in every slice


def prepare_points(
    da: xr.DataArray, dim: Dims = None, coords: Dims = None, ordered: bool = True
) -> PointSample:
    """Check a call, find the positions, and put the samples of a line in order."""
    sample.check_values(da)
    points = locate(da, dim, coords)
    positions = points.positions
    if points.kind == "lattice" and not ordered:
        raise InputError(
            "ordered=False is for the points of a curve; arrange those of a lattice with "
            "xqvar.order_lattice first"
        )
    if empty := [d for d in points.dims if not da.sizes[d]]:
        raise InputError(f"{empty[0]!r} has length 0; select some data along it")

    kept = tuple(d for d in da.dims if d not in points.dims)
    values = sample.laid_out(da, (*kept, *points.dims))
    if isinstance(values, np.ndarray) and not isinstance(positions, np.ndarray):
        chunks = ("auto",) * len(kept) + positions.chunks[1:]
        values = dask.array.from_array(values, chunks, asarray=False)
    rules = decoding(da)
    epsilon = rules.epsilon(da.dtype)
    moved = np.zeros(2, np.int64)
    if points.kind != "lattice":
        values, rules, positions, moved = tidy(values, rules, positions, ordered)
        values = values[..., None, :]
        positions = positions[:, None]
    units = sample.value_units(da)
    return PointSample(da, points, kept, values, positions, rules, epsilon, units, moved)
