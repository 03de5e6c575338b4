"""Where a projection's distances are not those on the ground."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from xqvar.inputs import rules
from xqvar.inputs.cf import Frame, Pair
from xqvar.inputs.crs import System
from xqvar.inputs.planes import is_lazy, loaded

if TYPE_CHECKING:
    import pyproj

    from xqvar.inputs.grid import Axis

TOLERANCE = 0.01
"""A projection that changes any distance by more than this share is flagged."""
_PROBES = 5  # places along each side at which that is measured
_STRIDE = 10.0  # metres: short beside the Earth, long beside the error of an inverse projection
_HEADINGS = np.radians([90, 0, 45, 135])  # x, y, and the diagonals, which show a shear

_LONG_STRIDE = 500.0  # metres: long beside the precision of longitudes in float32


@dataclass(frozen=True)
class Distortion:
    """Lengths on the ground for one unit on the map, [place, heading]."""

    name: str
    ratios: np.ndarray

    def advice(self, axes: Sequence[Axis] = ()) -> str:
        """What is wrong, and how to get ground distances along these axes."""
        low = self.ratios.min()
        high = self.ratios.max()
        cure = "assign longitudes and latitudes, and name them in smoothness(coords=)"
        uniform = (self.ratios.max(axis=0) < (1 + 2 * TOLERANCE) * self.ratios.min(axis=0)).all()
        if axes and uniform and all(rules.metres(axis.units) for axis in axes):
            steps = {axis.dim: float(f"{self._ground_step(axis):.5g}") for axis in axes}
            cure = f"pass spacing={steps}"
        return (
            f"in {self.name}, distances on the ground are {low:.3f} to {high:.3f} times those on "
            f"the map; for ground distances, {cure}"
        )

    def _ground_step(self, axis: Axis) -> float:
        east, north = axis.heading or (1.0, 0.0)
        along_x, along_y = self.ratios[:, :2].mean(axis=0)
        return abs(axis.grid.step) * float(np.hypot(east * along_x, north * along_y))


def distortion(frame: Frame, pair: Pair | None = None) -> Distortion | None:
    """How the projection changes distances where the data lies; None if by under 1%."""
    pair = pair or next((p for p in frame.pairs if frame.role(p[0]) == "x"), None)
    system = frame.system if pair is None else frame.coordinates[pair[0]].system
    if not system.projected:
        return None if pair is None or system.declared else _beside_angles(frame, pair)
    if pair is not None and not is_lazy(frame, pair):
        places = _among_positions(frame, pair)
    elif frame.transform is not None and frame.plane is not None:
        rows, columns = (np.linspace(0, frame.sizes[dim], _PROBES) for dim in frame.plane)
        cells = np.reshape(np.meshgrid(1.0, columns, rows), (3, -1))
        places = frame.transform @ cells
    else:
        places = _area_of_use(system)
    return _measured(system, places.tobytes())


def _beside_angles(frame: Frame, pair: Pair) -> Distortion | None:
    """The distortion of x and y whose CRS is lost, by the longitudes and latitudes beside them."""
    angles = [p for p in frame.pairs if frame.role(p[0]) == "lon"]
    gridded = [p for p in angles if all(set(frame.variables[n].dims) == set(pair) for n in p)]
    metres = [frame.coordinates[name].unit_size or 0.0 for name in pair]
    if not gridded or not all(metres) or min(frame.sizes[dim] for dim in pair) < _PROBES:
        return None
    picks = {dim: np.linspace(0, frame.sizes[dim] - 1, _PROBES).astype(int) for dim in pair}
    lon, lat = (
        loaded(frame.variables[name].isel(picks)).transpose(*pair).values.astype(float)
        * frame.coordinates[name].degrees
        for name in gridded[0]
    )
    x, y = (frame.variables[dim].values[picks[dim]].astype(float) for dim in pair)
    on_map = np.abs(np.meshgrid(np.diff(x) * metres[0], np.diff(y) * metres[1], indexing="ij"))
    if not (on_map.min() > _LONG_STRIDE and (np.abs(lat) <= 90).all()):
        return None
    centred = frame.system.earth.centred(lon, lat)
    ahead = np.array([centred[:, 1:, :-1], centred[:, :-1, 1:]])
    chords = np.linalg.norm(ahead - centred[:, :-1, :-1], axis=1)
    diameter = 2 * frame.system.earth.sphere.radius
    arcs = diameter * np.arcsin(np.minimum(chords / diameter, 1))
    ratios = (arcs / on_map).reshape(2, -1).T
    return Distortion("this projection", ratios) if np.abs(ratios - 1).max() > TOLERANCE else None


def _among_positions(frame: Frame, pair: Pair) -> np.ndarray:
    """[(x, y), place]: a few of the positions, in the units of the CRS."""
    dims = frame.spanned(pair)
    if not all(frame.sizes[dim] for dim in dims):
        return np.zeros((2, 0))
    count = _PROBES if len(dims) > 1 else _PROBES**2
    picks = [np.arange(count) * (frame.sizes[dim] - 1) // (count - 1) for dim in dims]
    cells = dict(zip(dims, np.meshgrid(*picks), strict=True))
    columns = []
    for name in pair:
        coord = frame.variables[name]
        values = coord.values[tuple(cells[dim] for dim in coord.dims)]
        columns.append(np.ravel(values).astype(float) * _to_map_units(frame, name))
    return np.array(np.broadcast_arrays(*columns))


def _to_map_units(frame: Frame, name: Hashable) -> float:
    """The units of the CRS in one unit of a coordinate; NaN if that is no length."""
    coordinate = frame.coordinates[name]
    metres = coordinate.unit_size
    if metres is None and frame.mapping is not None:
        # A geostationary satellite's scan angles are lengths over its height.
        height = frame.variables[frame.mapping].attrs.get("perspective_point_height", np.nan)
        metres = float(height) * np.radians(rules.angle(coordinate.units)[0] or np.nan)
    return (metres or np.nan) / coordinate.system.unit_size


@lru_cache(16)
def _projection(system: System) -> pyproj.Proj:
    import pyproj

    return pyproj.Proj(system.crs)


def _area_of_use(system: System) -> np.ndarray:
    """Places all over the area that the CRS is meant for, since lazy positions are not known."""
    area = system.crs.area_of_use if system.crs is not None else None
    if area is None:
        return np.zeros((2, 0))
    east = area.east if area.east > area.west else area.east + 360
    longitudes = np.linspace(area.west, east, _PROBES)
    latitudes = np.linspace(area.south, area.north, _PROBES)
    return np.reshape(_projection(system)(*np.meshgrid(longitudes, latitudes)), (2, -1))


@lru_cache(256)
def _measured(system: System, packed_places: bytes) -> Distortion | None:
    """Take a short stride each way from each place, and measure it on the ellipsoid."""
    import pyproj

    x, y = np.frombuffer(packed_places).reshape(2, -1, 1) + np.zeros(_HEADINGS.size)
    stride = _STRIDE / system.unit_size
    try:
        project = _projection(system)
        start = project(x, y, inverse=True)
        end = project(x + stride * np.sin(_HEADINGS), y + stride * np.cos(_HEADINGS), inverse=True)
    except pyproj.exceptions.ProjError:
        return None  # the projection has no inverse
    geod = pyproj.Geod(a=system.earth.radius, b=system.earth.polar_radius)
    ratios = geod.inv(*start, *end)[2] / _STRIDE
    ratios = ratios[np.isfinite(ratios).all(axis=1)]
    if not ratios.size or np.abs(ratios - 1).max() <= TOLERANCE:
        return None
    assert system.crs is not None
    name = system.crs.name
    return Distortion("this projection" if name in ("unknown", "undefined") else name, ratios)
