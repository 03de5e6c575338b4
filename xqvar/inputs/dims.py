"""Which dimensions a call reduces."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs import cf

Dims = Hashable | Sequence[Hashable] | None
UNSTACKED = "unstacked"
"""The key in ``encoding`` under which a stacked dimension's name still stands for its levels."""


@dataclass(frozen=True)
class Reduced:
    """The dimensions measured along, and those averaged over besides."""

    directions: tuple[Hashable, ...]
    pooled: tuple[Hashable, ...]
    squeeze: bool  # one direction, named alone: the result has no ``direction``

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """All that are reduced."""
        return self.directions + self.pooled


def spatial_dims(da: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    """The (y, x) dimensions by CF's rules, or those of 2-D positions."""
    return cf.recognise(da).plane


def as_names(dims: Dims) -> tuple[Hashable, ...]:
    """None, a name or several as a tuple."""
    if dims is None:
        return ()
    return (dims,) if _is_one(dims) else tuple(dims)  # type: ignore[arg-type]


def _is_one(dims: Dims) -> bool:
    return isinstance(dims, str) or not isinstance(dims, Iterable)


def named_dims(
    da: xr.DataArray | xr.Dataset, dims: Dims, keyword: str = "dim"
) -> tuple[Hashable, ...]:
    """A name or several as a tuple, each checked."""
    names = as_names(dims)
    if names and (levels := da.encoding.get(UNSTACKED)):
        stands_for = {name: own for name, own in levels.items() if name not in da.dims}
        names = tuple(dim for name in names for dim in stands_for.get(name, (name,)))
    for name in names:
        if name not in da.dims:
            raise InputError(
                f"{keyword}={name!r} is no dimension of the data; choose from {da.dims}"
            )
    if len(set(names)) < len(names):
        raise InputError(f"{keyword}={dims!r} names a dimension twice; name each once")
    return names


def resolve(
    da: xr.DataArray, dim: Dims, pool: Dims = None, frame: cf.Frame | None = None
) -> Reduced:
    """Apply the rules for ``dim`` and ``pool``. ``frame`` saves recognising the data again."""
    pooled = named_dims(da, pool, "pool")
    if dim is None:
        directions = _default(frame or cf.recognise(da), pooled)
        return Reduced(directions, pooled, len(directions) == 1)
    directions = named_dims(da, dim)
    if not directions:
        raise InputError(f"dim is empty; name one or more of {da.dims}")
    if both := set(directions) & set(pooled):
        raise InputError(f"{both.pop()!r} is in both dim and pool; name it in one of them")
    return Reduced(directions, pooled, _is_one(dim) and len(directions) == 1)


def _default(frame: cf.Frame, pooled: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """The only dimension, else the spatial ones, else both of two. Length 1 does not count."""
    free = tuple(dim for dim in frame.sizes if dim not in pooled)
    if not free:
        raise InputError("the data has no dimension to measure along; pass a series or raster")
    long = tuple(dim for dim in free if frame.sizes[dim] > 1) or free
    if len(long) == 1:
        return long
    if spatial := tuple(dim for dim in frame.plane or () if dim in free):
        return spatial
    if len(long) == 2:
        return long
    raise InputError(
        f"cannot tell which dimension to measure along; pass dim= with one or more of {free}"
    )
