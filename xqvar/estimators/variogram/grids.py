"""The geometry of an even grid, as the engine's pairs need it."""

from collections.abc import Hashable
from dataclasses import dataclass
from math import prod

import numpy as np

from xqvar.engine.pairs.lags import Flat, Globe, Grid, Triple
from xqvar.errors import InputError
from xqvar.estimators.variogram.options import Options
from xqvar.inputs import cf
from xqvar.inputs.cloud import diagonal
from xqvar.inputs.earth import Ellipsoid
from xqvar.inputs.grid import Axis, Spacing, given_spacing
from xqvar.inputs.sample import Sample

MAX_LAGS = 2**26
"""Within the largest lag. A tile that reaches so far takes some 10 GB."""


@dataclass(frozen=True)
class Layout:
    """A sample's grid, or one for each place along the dimension ``varying``."""

    axes: tuple[Axis | None, ...]  # along layers, rows and columns
    edges: np.ndarray
    grids: tuple[Grid, ...]
    units: str
    varying: Hashable | None = None


def lay_out(sample: Sample, options: Options, spacing: Spacing) -> Layout:
    """Check that the dimensions span one space, and choose the bins."""
    if len(sample.axes) > 3:
        raise InputError("a variogram spans up to three dimensions; name the others in pool=")
    if options.map and len(sample.axes) != 2:
        raise InputError("map=True needs two dimensions; name them in dim=, or leave map out")
    if options.azimuths and len(sample.axes) == 1:
        raise InputError("a series has one direction; name two in dim=, or leave azimuths out")
    if prod(axis.grid.size for axis in sample.axes) < 2 or not all(
        a.grid.size for a in sample.axes
    ):
        raise InputError(
            f"a variogram needs at least 2 samples along {sample.reduced.directions}; select more"
        )
    measured = [a for a in sample.axes if given_spacing(sample.source, spacing, a.dim) is None]
    units = {axis.units for axis in measured} - {""}
    if len(units) > 1:
        found = {axis.dim: axis.units for axis in sample.axes}
        raise InputError(
            f"the dimensions differ in units, {found}, so a pair has no distance; name in dim= "
            "those of one unit and the others in pool=, or pass spacing= for all"
        )
    unit = "1" if sample.distance_units == "spacing_units" else sample.distance_units

    frame = cf.recognise(sample.source)
    angular = [
        a for a in measured if a.step.ndim or (a.units == "m" and frame.role(a.dim) == "lon")
    ]
    if angular and len(angular) < len(sample.axes):
        raise InputError(
            f"{angular[0].dim!r} is in degrees, and goes with no dimension but the other angle; "
            "name the others in pool=, or pass spacing= for all"
        )
    if angular and not options.map:
        layout = _on_the_earth(sample, frame, options)
    else:
        layout = _on_a_plane(sample, frame, options, unit)
    if max(prod(2 * reach + 1 for reach in grid.reach) for grid in layout.grids) > 2 * MAX_LAGS:
        raise InputError(
            f"over {MAX_LAGS} lags lie within {layout.edges[-1]:g}; end bins sooner, or coarsen "
            "the grid for the long lags"
        )
    return layout


def _shape(axes: tuple[Axis | None, ...]) -> Triple:
    layers, rows, columns = (1 if axis is None else axis.grid.size for axis in axes)
    return layers, rows, columns


def _on_a_plane(sample: Sample, frame: cf.Frame, options: Options, units: str) -> Layout:
    """Dimensions that are not known to be x or y are taken as z, y, x in the order of the data."""
    ordered = sorted(sample.axes, key=lambda axis: sample.source.dims.index(axis.dim))
    axes = (None,) * (3 - len(ordered)) + tuple(ordered)
    headings = [axis.heading for axis in ordered if axis.heading]
    free = [
        unit
        for unit in np.eye(3)
        if unit[2] or not any(abs(unit[:2] @ heading) > 0.5 for heading in headings)
    ]
    steps = np.zeros((3, 3))
    for index, axis in reversed(list(enumerate(axes))):
        if axis is None or axis.grid.size == 1:
            continue
        vector = (*axis.heading, 0) if axis.heading else free.pop(0) * np.sign(axis.grid.step)
        steps[index] = np.array(vector) * float(axis.step.values.mean())

    shape = _shape(axes)
    lengths = np.linalg.norm(steps, axis=1)
    across = float(np.linalg.norm(lengths * (np.array(shape) - 1)))
    lengths = lengths[lengths > 0]
    edges = options.grid_edges(lengths.min(), across, lengths.size)
    classes = options.classes(edges, max(_step_error(frame, axis) for axis in ordered))
    return Layout(axes, edges, (Flat(shape, steps, classes, options.map),), units)


def _step_error(frame: cf.Frame, axis: Axis) -> float:
    """The share by which the rounding of the coordinates may have changed the step."""
    coord = frame.variables.get(axis.dim)
    if coord is None or coord.dtype.kind != "f" or coord.size < 2:
        return 0.0
    values = coord.values
    exact = not np.ptp(np.diff(values))
    epsilon = np.finfo(float if exact else values.dtype).eps
    return float(epsilon * np.abs(values).max() / (np.ptp(values) or np.inf))


def _on_the_earth(sample: Sample, frame: cf.Frame, options: Options) -> Layout:
    """Along longitude alone, each latitude that is kept or pooled has a grid of its own."""
    rows = next((axis for axis in sample.axes if axis.step.dims == (axis.dim,)), None)
    columns = next((axis for axis in sample.axes if axis is not rows), None)
    name = _latitude(frame, rows, columns)
    coordinate = frame.coordinates[name]
    earth = coordinate.earth
    if rows is None:
        latitudes = frame.variables[name].values.astype(float)
    else:
        latitudes = rows.grid.start + rows.grid.step * np.arange(rows.grid.size)
    latitudes = np.clip(np.atleast_1d(latitudes) * coordinate.degrees, -90, 90)
    if latitudes.ndim > 1:
        raise InputError(f"{name!r} varies along several dimensions; select one with isel")
    turn = 0.0 if columns is None else columns.grid.step * coordinate.degrees

    axes = (None, rows, columns)
    shape = _shape(axes)
    steps = [float(a.step.values.mean()) for a in sample.axes if a.grid.size > 1]
    steps = [step for step in steps if step > 0] or [1.0]
    across = _diagonal(
        earth, latitudes if rows else latitudes[[np.abs(latitudes).argmin()]], turn, shape
    )
    edges = options.grid_edges(min(steps), across, len(steps))
    classes = options.classes(edges, slack=16 * np.spacing(earth.radius))

    meridian = earth.centred(np.zeros_like(latitudes), latitudes)[::2]
    radii = (earth.radius, earth.polar_radius)
    parts = [meridian] if rows else np.hsplit(meridian, latitudes.size)
    grids = tuple(Globe(shape, part.copy(), np.radians(turn), radii, classes) for part in parts)
    varying = frame.variables[name].dims[0] if len(grids) > 1 else None
    return Layout(axes, edges, grids, "m", varying)


def _latitude(frame: cf.Frame, rows: Axis | None, columns: Axis | None) -> Hashable:
    """The name of the latitude along the rows, or of the one that goes with the columns."""
    if rows is not None:
        return next(n for n in frame.having("lat") if frame.variables[n].dims == (rows.dim,))
    assert columns is not None
    return next(
        y
        for x, y in frame.pairs
        if frame.role(x) == "lon" and frame.variables[x].dims == (columns.dim,)
    )


def _diagonal(earth: Ellipsoid, latitudes: np.ndarray, turn: float, shape: Triple) -> float:
    """As for scattered points: that of the Earth-centred box, here round some of the cells."""
    longitudes = np.linspace(-0.5, 0.5, 9) * turn * (shape[2] - 1)
    return diagonal(earth.centred(*np.meshgrid(longitudes, latitudes)))
