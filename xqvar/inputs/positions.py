"""Which coordinates give the samples' positions, and what to say where that is in doubt."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs import rules
from xqvar.inputs.cf import Frame, Names, Pair
from xqvar.inputs.dims import Dims, resolve
from xqvar.inputs.planes import is_lazy
from xqvar.inputs.scatter import is_scattered, is_track
from xqvar.inputs.times import is_time, stored

SAMPLES = "samples"


def is_counter(coord: xr.Variable) -> bool:
    """Whether a coordinate merely numbers the samples, as a table's index does."""
    return coord.dtype.kind in "iu" and not coord.attrs and bool((np.diff(coord.values) == 1).all())


def is_position(coord: xr.Variable) -> bool:
    """Whether a coordinate holds numbers or times, and not labels."""
    if coord.dtype.kind == "O" and coord.chunks is None:
        return is_time(stored(coord))
    return coord.dtype.kind in "iufmM"


def names_samples(frame: Frame, dim: Hashable) -> bool:
    """Whether a dimension's coordinate only names points that lie in no order, like stations."""
    if dim not in frame.sizes or dim not in frame.variables or frame.role(dim):
        return False
    pair = frame.pair_along(dim)
    if pair is None or frame.spanned(pair) != (dim,):
        return False
    own = frame.variables[dim]
    bare = own.dtype.kind in "iu" and "units" not in own.attrs
    if is_position(own) and (not bare or str(dim).lower() in rules.MEASURES):
        return False
    if is_lazy(frame, pair):
        return True
    if not is_position(own) and any(frame.is_time(other) for other in frame.sizes if other != dim):
        return True  # stations, even if they are too few for their order to be judged
    return not is_track(_roughly(frame, pair))


def _roughly(frame: Frame, pair: Pair) -> np.ndarray:
    """The positions of a line that are in memory, well enough to judge their order."""
    x, y = (frame.variables[name].values * frame.coordinates[name].degrees for name in pair)
    if frame.role(pair[0]) == "x":
        return np.array([x, y], float)
    return frame.coordinates[pair[0]].earth.centred(x, np.where(np.abs(y) <= 90, y, np.nan))


def chosen(da: xr.DataArray, frame: Frame, dims: Names, coords: Dims) -> Names:
    """The coordinates that ``coords`` names, or that CF's rules find along ``dims``."""
    if coords is None:
        return _paired(frame, dims) or _own(da, frame, dims)
    names = _named(frame, coords)
    if len(names) == 1 and names_samples(frame, names[0]):
        return _paired(frame, names)
    return names


def extent(frame: Frame, names: Names, dims: Names) -> Names:
    """The dimensions of the positions, less those along which they can only be repeated."""
    spanned = frame.spanned(names)
    plane = frame.plane or ()
    if len(spanned) > 2 and set(plane) <= set(spanned):
        spanned = tuple(dim for dim in spanned if dim in plane or dim in dims) or spanned
    if dims:
        # A row of such a grid, or stations whose positions are written out at every time.
        paired = len(names) > 1
        repeats = [d for d in spanned if frame.sizes[d] == 1 or (paired and frame.is_time(d))]
        return tuple(dim for dim in spanned if dim in dims or dim not in repeats)
    return tuple(d for d in spanned if frame.sizes[d] > 1 or not frame.is_time(d)) or spanned


def _named(frame: Frame, coords: Dims) -> Names:
    names = tuple(coords) if isinstance(coords, list | tuple) else (coords,)
    for name in names:
        if not isinstance(name, Hashable) or name not in frame.coordinates:
            shown = repr(name) if isinstance(name, Hashable) else "an array"
            raise InputError(
                f"coords takes names, and {shown} is no coordinate of the data; choose from "
                f"{tuple(frame.variables)}, or attach it with assign_coords"
            )
    if len(set(names)) < len(names):
        raise InputError(f"coords={coords!r} names a coordinate twice; name each once")
    return names


def _paired(frame: Frame, dims: Names) -> Names:
    """Lon/lat or x/y (and z) where both vary, along ``dims`` if any are given."""
    for pair in frame.pairs:
        along = extent(frame, pair, dims)
        if not all(frame.variables[name].ndim for name in pair):
            continue
        if dims and set(along) != set(dims):
            continue
        if frame.role(pair[0]) == "x" and len(along) == 1:
            heights = [name for name in frame.having("z") if frame.variables[name].dims == along]
            return (*pair, *heights[:1])
        return pair
    return ()


def _own(da: xr.DataArray, frame: Frame, dims: Names) -> Names:
    """Each dimension's own coordinate, x first."""
    if not dims:
        dims = resolve(da, None, frame=frame).directions
        if len(dims) == 2 and any(coord.ndim for coord in frame.variables.values()):
            raise InputError(
                f"cannot tell whether {dims} span a lattice; pass dim= with one of them for "
                "transects, or coords= with the names of the positions, x first"
            )
    return tuple(_along(frame, dim, dims) for dim in reversed(dims))


def _along(frame: Frame, dim: Hashable, dims: Names) -> Hashable:
    """The coordinate that gives positions along ``dim``; failing that, ``dim`` itself."""
    variables = frame.variables
    own = variables.get(dim)
    measures = own is not None and is_position(own) and not is_counter(own)
    if measures and not names_samples(frame, dim):
        return dim
    if (pair := frame.pair_along(dim)) is not None:
        raise InputError(mismatch(frame, pair, dims))
    others = [n for n, c in variables.items() if n != dim and dim in c.dims and is_position(c)]
    likely = [name for name in others if frame.locates(name)]
    choices = likely or [name for name in others if variables[name].dtype.kind not in "iu"]
    if len(choices) > 1 or (choices and len(dims) == 2 and variables[choices[0]].ndim > 1):
        raise InputError(
            f"cannot tell which of {tuple(choices)} give the positions along {dim!r}; name them "
            "in smoothness(coords=), x first"
        )
    if (
        not choices
        and own is None
        and frame.transform is not None
        and frame.coordinates[dim].angular
    ):
        raise InputError(
            f"{dim!r} is in degrees but has no coordinate; assign the longitudes and latitudes, "
            "or give hurst() a spacing="
        )
    return choices[0] if choices else dim


def mismatch(frame: Frame, names: Names, dims: Names) -> str:
    """What to do where the positions do not span just the dimensions that are measured."""
    along = extent(frame, names, ())
    others = [dim for dim in dims if dim not in along]
    cause = f"the positions {names} vary along {along}, but the call measures along {dims}"
    if len(along) == 1 and others:
        return f"{cause}; pass dim={others[0]!r} and no coords=, for a result at each {along[0]!r}"
    cure = "select one line at a time with isel"
    if len(names) == len(along) == 2:
        cure = f"pass dim={along} to smoothness() or hurst() to use them whole, or {cure}"
    return f"{cause}; {cure}"


def scattered_advice(frame: Frame, names: Names, dim: Hashable) -> str:
    """Why scattered points are not measured, and what can be."""
    others = [other for other, size in frame.sizes.items() if other != dim and size > 1]
    cure = "use smoothness(), variogram() or fit(), or sort them by time if they are a track"
    if others:
        cure = f"pass dim={others[0]!r} and no coords=, for a result at each {dim!r}"
    return (
        f"the positions {names} along {dim!r} are scattered points, whose order is no track, and "
        f"this call needs a line or a grid; {cure}"
    )


def uneven_advice(frame: Frame, pair: Pair, dim: Hashable) -> str:
    """What to do where a pair of positions forms no even grid along ``dim``."""
    along = extent(frame, pair, (dim,))
    in_memory = frame.spanned(pair) == (dim,) and not is_lazy(frame, pair)
    if in_memory and is_scattered(_roughly(frame, pair)):
        return scattered_advice(frame, pair, dim)
    times = [other for other in frame.sizes if other not in along and frame.is_time(other)]
    whole = along if len(along) > 1 else dim
    series = ""
    if len(along) == 1 and times:
        series = f"pass dim={times[0]!r} for a result at each {dim!r}, or "
    return (
        f"the positions along {dim!r} are given by {pair} and form no even grid; {series}use "
        f"smoothness() or hurst(), which allow for that, with dim={whole!r}, or pass spacing= to "
        "treat them as even"
    )
