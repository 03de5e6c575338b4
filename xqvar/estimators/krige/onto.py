"""The positions of a template, in the data's own frame."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.estimators.models.places import Places
from xqvar.inputs import cf, crs
from xqvar.inputs.plain import plain
from xqvar.inputs.points import locate

_CURE = "give onto the same coordinates as the data"


@dataclass(frozen=True)
class Template:
    """Where to predict: ``positions`` (n, axes), in the C order of ``dims``."""

    source: xr.DataArray
    dims: tuple[Hashable, ...]
    positions: np.ndarray


def template(onto: xr.DataArray | xr.Dataset, da: xr.DataArray, places: Places) -> Template:
    """Read the coordinates of ``onto``, and never its values."""
    if isinstance(onto, xr.Dataset):
        nothing = np.broadcast_to(np.nan, tuple(onto.sizes.values()))
        onto = xr.DataArray(nothing, onto.coords, tuple(onto.sizes))
    if not isinstance(onto, xr.DataArray):
        raise InputError(
            f"onto must be a DataArray whose coordinates say where to predict, not a "
            f"{type(onto).__name__}; make one with xarray.DataArray(..., coords=...)"
        )
    onto = plain(onto)
    names, columns = _columns(onto, places.names)
    sizes = {d: n for d, n in onto.sizes.items() if any(d in column.dims for column in columns)}
    flat = [column.set_dims(sizes).values.ravel() for column in columns]
    if not flat[0].size:
        raise InputError("onto is empty; select some positions")
    ours = cf.recognise(da)
    theirs = cf.recognise(onto)
    flat = _converted(
        flat, [_described(theirs, n) for n in names], [_described(ours, n) for n in places.names]
    )
    return Template(onto, tuple(sizes), _like_the_data(flat, da, places.names))


def _columns(
    onto: xr.DataArray, wanted: tuple[Hashable, ...]
) -> tuple[tuple[Hashable, ...], list[xr.Variable]]:
    """The coordinates that have the data's names, else those that CF's rules find."""
    names = wanted
    if not all(name in onto.coords for name in wanted):
        frame = cf.recognise(onto)
        if len(wanted) > 1 and frame.pairs:
            names = (*frame.pairs[0], *frame.having("z")[: len(wanted) - 2])
        elif len(wanted) == 2 and frame.transform is not None:
            points = locate(onto, None, None)
            if not points.spherical:
                return points.names, [xr.Variable(points.dims, p) for p in points.positions]
        elif len(wanted) == 1 and onto.ndim == 1:
            names = onto.dims
    if len(names) != len(wanted) or not all(name in onto.coords for name in names):
        raise InputError(f"onto has no coordinates to match the data's {wanted}; {_CURE}")
    return names, [onto[name].variable for name in names]


def _described(frame: cf.Frame, name: Hashable) -> cf.Coordinate:
    """Cells that only a geotransform places are in the units of its CRS."""
    system = frame.system
    return frame.coordinates.get(name, cf.Coordinate("x", system.units, system.unit_size, system))


def _converted(
    columns: list[np.ndarray], theirs: list[cf.Coordinate], ours: list[cf.Coordinate]
) -> list[np.ndarray]:
    """The template's coordinates in the data's CRS and units."""
    done = 0
    if len(columns) > 1 and (systems := _systems(theirs[0], ours[0])):
        import pyproj

        source, target = systems
        x, y = (c * _ratio(theirs[0].unit_size, source.unit_size) for c in columns[:2])
        x, y = pyproj.Transformer.from_crs(source.crs, target.crs, always_xy=True).transform(x, y)
        columns = [*(c * _ratio(target.unit_size, ours[0].unit_size) for c in (x, y)), *columns[2:]]
        done = 2
    for index in range(done, len(columns)):
        one, other = theirs[index], ours[index]
        if columns[index].dtype.kind not in "iuf":
            continue
        if one.unit_size and other.unit_size and one.angular == other.angular:
            columns[index] = columns[index].astype(float) * (one.unit_size / other.unit_size)
        elif one.units and other.units and one.units != other.units:
            raise InputError(f"onto is in {one.units!r} and the data in {other.units!r}; {_CURE}")
    return columns


def _ratio(one: float | None, other: float | None) -> float:
    return one / other if one and other else 1.0


def _systems(theirs: cf.Coordinate, ours: cf.Coordinate) -> tuple[crs.System, crs.System] | None:
    """The systems to transform from and to; None if they are, or must be taken for, the same."""
    alike = (theirs.angular, theirs.rotated) == (ours.angular, ours.rotated)
    if alike and not (
        theirs.system.crs and ours.system.crs and theirs.system.crs != ours.system.crs
    ):
        return None
    return _system(theirs, "onto"), _system(ours, "the data")


def _system(coordinate: cf.Coordinate, whose: str) -> crs.System:
    system = coordinate.system
    own = (system.geographic, system.rotated_pole) == (coordinate.angular, coordinate.rotated)
    if system.crs is not None and own:
        return system
    if coordinate.angular and not coordinate.rotated:
        return crs.parsed_system("EPSG:4326")
    raise InputError(
        f"onto and the data are in different kinds of coordinates, and {whose} has no CRS to "
        f"convert by; set it with .rio.write_crs(), or {_CURE}"
    )


def _like_the_data(
    columns: list[np.ndarray], da: xr.DataArray, names: tuple[Hashable, ...]
) -> np.ndarray:
    """Positions (n, axes) by the data's rules. Times count from its first, which goes along."""
    own = [da[name] for name in names if name in da.coords]
    if not own:
        return np.column_stack(columns).astype(float)
    coords = {name: coord.variable for name, coord in da.coords.items() if not coord.ndim}
    for coord, column in zip(own, columns, strict=True):
        dated = coord.dtype.kind not in "iuf"
        if dated != (column.dtype.kind not in "iuf"):
            raise InputError(f"only one of onto and the data has dates in {coord.name!r}; {_CURE}")
        first = coord.variable[(slice(1),) * coord.ndim].values.ravel() if dated else column[:1]
        kept = {
            key: coord.attrs[key]
            for key in ("units", "standard_name", "axis")
            if key in coord.attrs
        }
        coords[coord.name] = xr.Variable("_target", np.concatenate([first, column]), kept)
    nothing = np.broadcast_to(np.nan, len(columns[0]) + 1)
    points = xr.DataArray(nothing, coords, "_target", attrs=da.attrs)
    points.encoding = da.encoding
    return np.asarray(locate(points, "_target", names).positions)[:, 1:].T
