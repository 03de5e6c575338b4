"""Which dimensions a call reduces."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs import cf

Dims = Hashable | Sequence[Hashable] | None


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
    roles = {cf.role(da, dim): dim for dim in da.dims}
    for y, x in (("lat", "lon"), ("y", "x")):
        if y in roles and x in roles:
            return roles[y], roles[x]
    for name, coord in da.coords.variables.items():
        if coord.ndim == 2 and cf.role(da, name) in ("lon", "x"):
            return coord.dims[0], coord.dims[1]
    return None


def named_dims(
    da: xr.DataArray | xr.Dataset, dims: Dims, keyword: str = "dim"
) -> tuple[Hashable, ...]:
    """A name or several as a tuple, each checked."""
    if dims is None:
        return ()
    names = tuple(dims) if isinstance(dims, Iterable) and not isinstance(dims, str) else (dims,)
    for name in names:
        if name not in da.dims:
            raise InputError(
                f"{keyword}={name!r} is no dimension of the data; choose from {da.dims}"
            )
    if len(set(names)) < len(names):
        raise InputError(f"{keyword}={dims!r} names a dimension twice; name each once")
    return names


def resolve(da: xr.DataArray, dim: Dims, pool: Dims = None) -> Reduced:
    """Apply the rules for ``dim`` and ``pool``."""
    pooled = named_dims(da, pool, "pool")
    if dim is not None:
        directions = named_dims(da, dim)
        if not directions:
            raise InputError(f"dim is empty; name one or more of {da.dims}")
        if both := set(directions) & set(pooled):
            raise InputError(f"{both.pop()!r} is in both dim and pool; name it in one of them")
        return Reduced(directions, pooled, isinstance(dim, str) or not isinstance(dim, Iterable))

    free = tuple(d for d in da.dims if d not in pooled)
    long = tuple(d for d in free if da.sizes[d] > 1) or free
    spatial = tuple(d for d in spatial_dims(da) or () if d in free)
    directions = long if len(long) == 1 else spatial or (long if len(long) == 2 else ())
    if not directions:
        if not free:
            raise InputError("the data has no dimension to measure along; pass a series or raster")
        raise InputError(
            f"cannot tell which dimension to measure along; pass dim= with one or more of {free}"
        )
    return Reduced(directions, pooled, len(directions) == 1)
