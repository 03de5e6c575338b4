"""Checking data whose samples each have a position, and laying it out for the engine."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import dask.array
import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs import cf, clock
from xqvar.inputs.arrays import Array, Unchecked
from xqvar.inputs.cloud import CloudSample, prepare_cloud
from xqvar.inputs.decoding import Decoding
from xqvar.inputs.dims import Dims
from xqvar.inputs.points import Points
from xqvar.inputs.points_tidy import MAX_LAZY, Line, tidy
from xqvar.inputs.positions import scattered_advice
from xqvar.inputs.scatter import is_scattered, is_track


@dataclass(frozen=True)
class PointSample:
    """``values[*kept, row, column]`` at ``positions[coordinate, row, column]``.

    A line has one row, and is in order. The values are lazy if they or the positions were.
    """

    source: xr.DataArray
    points: Points
    kept: tuple[Hashable, ...]
    values: Unchecked
    positions: Unchecked
    decoding: Decoding
    epsilon: float  # relative precision of the stored values
    units: str  # of the values
    moved: Array  # how many steps ran against the order, and how many repeats were merged
    flags: int = 0  # what the geometry alone gives reason to flag, in every slice
    notes: dict[str, int | str] = field(default_factory=dict)  # for the result's attributes


def prepare_points(
    da: xr.DataArray, dim: Dims = None, coords: Dims = None, ordered: bool = True
) -> PointSample:
    """Check a call, find the positions, and put the samples of a line in order."""
    cloud = prepare_cloud(da, dim, coords)
    # With ordered=False, the search for an order refuses what is no curve.
    return in_order(unless_scattered(cloud) if ordered else cloud, ordered)


def in_order(cloud: CloudSample, ordered: bool = True) -> PointSample:
    """The samples as a lattice, or as a line that is sorted and has no repeats."""
    points = cloud.points
    positions = points.positions
    is_lattice = len(points.dims) == 2
    if is_lattice and not ordered:
        raise InputError(
            "ordered=False is for the points of a curve; arrange those of a lattice with "
            "xqvar.order_lattice first"
        )
    values = cloud.values
    kept = len(cloud.kept)
    if isinstance(values, np.ndarray) and not isinstance(positions, np.ndarray):
        chunks = ("auto",) * kept + positions.chunks[1:]
        values = dask.array.from_array(values, chunks, asarray=False)
    if isinstance(positions, np.ndarray) and len(positions) == 1:
        values = clock.watched(values, cloud.decoding, kept, positions[0], points.names[0])

    if is_lattice:
        laid = Line(values, cloud.decoding, positions, np.zeros(2, np.int64))
    else:
        line = tidy(values, cloud.decoding, positions, ordered)
        laid = Line(line.values[..., None, :], line.decoding, line.positions[:, None], line.moved)
    notes: dict[str, int | str] = {**cloud.notes}
    known_curve = isinstance(positions, np.ndarray) and ordered and points.kind == "curve"
    if known_curve and not is_track(np.asarray(positions)):
        notes["order_of_points"] = "they lie on a curve but not in its order; pass ordered=False"
    return PointSample(
        source=cloud.source,
        points=points,
        kept=cloud.kept,
        values=laid.values,
        positions=laid.positions,
        decoding=laid.decoding,
        epsilon=cloud.epsilon,
        units=cloud.units,
        moved=laid.moved,
        flags=cloud.flags,
        notes=notes,
    )


def unless_scattered(cloud: CloudSample, advice: str | None = None) -> CloudSample:
    """The samples, unless they are scattered. Lazy ones are refused when they are computed."""
    points = cloud.points
    positions = points.positions
    if points.kind in ("transect", "lattice"):
        return cloud
    advice = advice or scattered_advice(cf.recognise(cloud.source), points.names, points.dims[0])
    if points.kind == "scattered":
        raise InputError(advice)
    if isinstance(positions, np.ndarray):
        return cloud
    gathered = positions.rechunk(-1) if positions.shape[1] <= MAX_LAZY else positions
    checked = gathered.map_blocks(_checked, advice, meta=positions._meta)
    return replace(cloud, points=replace(points, positions=checked.rechunk(positions.chunks)))


def unless_stations(cloud: CloudSample) -> CloudSample:
    """For a call that names no dimension: series at scattered places could be meant either way."""
    frame = cf.recognise(cloud.source)
    times = [dim for dim in cloud.kept if frame.is_time(dim) and frame.sizes[dim] > 1]
    if not times:
        return cloud
    along = cloud.points.dims[0]
    advice = (
        f"these are series at scattered points; pass dim={times[0]!r} for a result at each "
        f"{along!r}, or dim={along!r} for one at each {times[0]!r}"
    )
    return unless_scattered(cloud, advice)


def _checked(positions: np.ndarray, advice: str) -> np.ndarray:
    if is_scattered(positions):
        raise InputError(advice)
    return positions
