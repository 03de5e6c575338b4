"""Checking data whose samples each have a position, and laying it out for the engine."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import dask.array
import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.flags import Flag
from xqvar.inputs import cf, clock, degrees, ground, sample
from xqvar.inputs.arrays import Array, Unchecked
from xqvar.inputs.decoding import Decoding, decoding
from xqvar.inputs.dims import Dims
from xqvar.inputs.plain import plain
from xqvar.inputs.points import Points, locate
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
    da = plain(da, dim)
    sample.check_values(da)
    frame = cf.recognise(da)
    points = locate(da, dim, coords, frame)
    is_lattice = len(points.dims) == 2
    if is_lattice and not ordered:
        raise InputError(
            "ordered=False is for the points of a curve; arrange those of a lattice with "
            "xqvar.order_lattice first"
        )
    if empty := [d for d in points.dims if not da.sizes[d]]:
        raise InputError(f"{empty[0]!r} has length 0; select some data along it")
    # With ordered=False, the search for an order refuses what is no curve.
    positions = _refuse_scattered(frame, points) if ordered else points.positions

    kept = tuple(d for d in da.dims if d not in points.dims)
    values = sample.laid_out(da, (*kept, *points.dims))
    if isinstance(values, np.ndarray) and not isinstance(positions, np.ndarray):
        chunks = ("auto",) * len(kept) + positions.chunks[1:]
        values = dask.array.from_array(values, chunks, asarray=False)
    rules = decoding(da)
    epsilon = rules.epsilon(da.dtype)
    if isinstance(positions, np.ndarray) and len(positions) == 1:
        values = clock.watched(values, rules, len(kept), positions[0], points.names[0])

    if is_lattice:
        laid = Line(values, rules, positions, np.zeros(2, np.int64))
    else:
        line = tidy(values, rules, positions, ordered)
        laid = Line(line.values[..., None, :], line.decoding, line.positions[:, None], line.moved)
    distortion = _distortion(frame, points)
    notes: dict[str, int | str] = {"distortion": distortion.advice()} if distortion else {}
    known_curve = points.kind == "curve" and isinstance(positions, np.ndarray)
    if ordered and known_curve and not is_track(np.asarray(positions)):
        notes["order_of_points"] = "they lie on a curve but not in its order; pass ordered=False"
    return PointSample(
        source=da,
        points=points,
        kept=kept,
        values=laid.values,
        positions=laid.positions,
        decoding=laid.decoding,
        epsilon=epsilon,
        units=sample.value_units(da),
        moved=laid.moved,
        flags=int(Flag.DISTORTED) if distortion else 0,
        notes=notes,
    )


def _refuse_scattered(frame: cf.Frame, points: Points) -> Array:
    """The positions, unless they are scattered. Lazy ones are refused when they are computed."""
    positions = points.positions
    if points.kind in ("transect", "lattice"):
        return positions
    advice = scattered_advice(frame, points.names, points.dims[0])
    if points.kind == "scattered":
        raise InputError(advice)
    if isinstance(positions, np.ndarray):
        return positions
    gathered = positions.rechunk(-1) if positions.shape[1] <= MAX_LAZY else positions
    checked = gathered.map_blocks(_unless_scattered, advice, meta=positions._meta)
    return checked.rechunk(positions.chunks)


def _unless_scattered(positions: np.ndarray, advice: str) -> np.ndarray:
    if is_scattered(positions):
        raise InputError(advice)
    return positions


def _distortion(frame: cf.Frame, points: Points) -> ground.Distortion | None:
    """That of the projection, if the positions are a map's."""
    on_map = {frame.role(name): name for name in points.names if name in frame.variables}
    if "x" in on_map and "y" in on_map:
        pair = (on_map["x"], on_map["y"])
        if frame.pairs and set(frame.pairs[0]) == set(pair):
            degrees.warn_of_degrees(frame)
        return ground.distortion(frame, pair)
    from_transform = not points.spherical and not set(points.names) <= set(frame.coordinates)
    if "x" in on_map or "y" in on_map or from_transform:
        return ground.distortion(frame)
    return None
