"""Samples that each have a position, for the calls that need them in no order."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.errors import InputError
from xqvar.flags import Flag
from xqvar.inputs import cf, degrees, ground
from xqvar.inputs.arrays import Array
from xqvar.inputs.axis import Uneven
from xqvar.inputs.decoding import Decoding, decoding
from xqvar.inputs.dims import Dims, as_names, named_dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.plain import plain
from xqvar.inputs.points import Points, locate
from xqvar.inputs.sample import Sample, check_values, laid_out, survey, value_units


@dataclass(frozen=True)
class CloudSample:
    """``values[*kept, *pooled, *points.dims]``, numpy or dask, as stored."""

    source: xr.DataArray
    points: Points
    kept: tuple[Hashable, ...]
    pooled: tuple[Hashable, ...]
    values: Array
    decoding: Decoding
    radii: tuple[float, float]  # of the ellipsoid, if the points lie on one; else zeros
    flags: int  # what the geometry alone gives reason to flag, in every slice
    notes: dict[str, str]  # for the result's attributes

    @property
    def size(self) -> int:
        """The number of points."""
        return int(self.points.positions[0].size)

    @property
    def epsilon(self) -> float:
        """The relative precision of the stored values."""
        return self.decoding.epsilon(self.source.dtype)

    @property
    def units(self) -> str:
        """The unit of the values; "1" if they have none."""
        return value_units(self.source)

    @property
    def distance_units(self) -> str:
        """The unit of a distance; "1" if it has none."""
        return self.points.units or "1"

    def require_extent(self) -> None:
        """Refuse points that have no distance between them. Lazy ones are not looked at."""
        positions = self.points.positions
        if isinstance(positions, np.ndarray) and not diagonal(positions):
            raise InputError(
                "all points lie at one position, or have none, so no pair has a distance; check "
                f"{self.points.names}, or name others in coords="
            )

    def coords(self) -> dict[Hashable, xr.Variable]:
        """The coordinates that the result keeps."""
        return results.kept_coords(self.source, self.pooled + self.points.dims)

    def attrs(self) -> dict[str, object]:
        """How the data was read, for the result's attributes."""
        return {
            "variable": None if self.source.name is None else str(self.source.name),
            "dim": [str(dim) for dim in self.points.dims],
            "pool": [str(dim) for dim in self.pooled] or None,
            "positions": [str(name) for name in self.points.names],
            **self.notes,
        }


def diagonal(positions: np.ndarray) -> float:
    """That of the box round ``positions`` [coordinate, ...]; 0 if there are none."""
    points = positions.reshape(len(positions), -1)
    points = points[:, np.isfinite(points).all(axis=0)]
    return float(np.linalg.norm(np.ptp(points, axis=1))) if points.size else 0.0


def grid_or_cloud(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    coords: Dims = None,
    pool: Dims = None,
    spacing: Spacing = None,
) -> Sample | CloudSample:
    """The samples on their even grid if they have one, and ``coords`` names no other positions."""
    dim, off_grid = read_coords(da, dim, coords, spacing)
    if off_grid:
        return prepare_cloud(da, dim, coords, pool)
    sample = survey(da, dim, pool=pool, spacing=spacing)
    if not isinstance(sample, Uneven):
        return sample
    if spacing is not None:
        raise InputError(f"{sample.reason}. Give spacing= for all dimensions, or leave it out")
    da = plain(da, dim, pool)
    return prepare_cloud(da, dim, own_axis(da, dim, pool) if coords is None else coords, pool)


def read_coords(da: xr.DataArray, dim: Dims, coords: Dims, spacing: Spacing) -> tuple[Dims, bool]:
    """The dimensions, and whether ``coords`` takes the samples off their grid.

    Naming just a dimension's own coordinate does not: it may be an even one.
    """
    if coords is None:
        return dim, False
    names = as_names(coords)
    is_own = len(names) == 1 and names[0] in da.dims and names[0] in da.coords
    if is_own and as_names(dim) in ((), names):
        return names[0], False
    if spacing is not None:
        raise InputError("coords= and spacing= both set the positions; pass one of them")
    return dim, True


def own_axis(da: xr.DataArray, dim: Dims, pool: Dims = None) -> Hashable | None:
    """A track's own times or distances, which stay its axis as they do where they are even."""
    pooled = named_dims(da, pool, "pool")
    free = [name for name, size in da.sizes.items() if size > 1 and name not in pooled]
    along = as_names(dim) or free
    own = len(along) == 1 and along[0] in da.coords and da[along[0]].dtype.kind in "fmM"
    return along[0] if own else None


def prepare_cloud(
    da: xr.DataArray, dim: Dims = None, coords: Dims = None, pool: Dims = None
) -> CloudSample:
    """Check a call, and find the positions."""
    da = plain(da, dim, pool)
    check_values(da)
    pooled = named_dims(da, pool, "pool")
    if dim is None and coords is None and pooled:
        free = tuple(name for name in da.dims if name not in pooled)
        dim = free if len(free) == 1 else None
    frame = cf.recognise(da)
    points = locate(da, dim, coords, frame)
    for name in pooled + points.dims:
        if not da.sizes[name]:
            raise InputError(f"{name!r} has length 0; select some data along it")
        if name in pooled and name in points.dims:
            raise InputError(f"the positions vary along {name!r}; leave it out of pool=")
    kept = tuple(name for name in da.dims if name not in pooled + points.dims)
    values = laid_out(da, (*kept, *pooled, *points.dims))

    radii = (0.0, 0.0)
    if points.spherical and len(points.names) == 2:
        earth = frame.coordinates[points.names[0]].earth
        radii = (earth.radius, earth.polar_radius)
    distortion = _distortion(frame, points)
    flags = int(Flag.DISTORTED) if distortion else 0
    notes = {"distortion": distortion.advice()} if distortion else {}
    return CloudSample(da, points, kept, pooled, values, decoding(da), radii, flags, notes)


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
