"""The model for each slice: the one given, or a fit."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xqvar.engine.jobs import Array
from xqvar.errors import InputError
from xqvar.estimators.fit import Options, fit
from xqvar.estimators.krige.tiles import is_whole, tile_edges
from xqvar.estimators.models import from_dataset, to_dataset
from xqvar.estimators.models.places import Places
from xqvar.inputs.decoding import decoded, decoding
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import value_units
from xqvar.inputs.variables import VARIABLE
from xqvar.results import squared
from xqvar.theory.structures import Model

_LEAST_FOR_ELLIPSE = 32
"""Cells along each side. On fewer, a fitted anisotropy would be mostly chance."""


@dataclass(frozen=True)
class Supply:
    """``parameters`` [*kept, parameter] for `unpack`, and the fits' ``flags`` [*kept]."""

    parameters: Array
    flags: Array
    kind: str
    cell: tuple[float, ...]
    attrs: dict[str, object]


def models_for(
    da: xr.DataArray,
    model: xr.Dataset | str | None,
    places: Places,
    kept: tuple[Hashable, ...],
    coords: Dims,
    spacing: Spacing,
    idle: bool,
) -> Supply:
    """Check a given model against the data, or fit one unless the call is ``idle``."""
    if model is None or isinstance(model, str):
        if idle:
            model = to_dataset(Model(()), distance_units=places.units)
        else:
            model = _fitted(da, model or "matern", places, coords, spacing)
    stored = from_dataset(model)
    places.check_units(stored)
    ours = squared(value_units(da))
    if VARIABLE not in model.coords and len({ours, stored.variance_units} - {"", "1"}) > 1:
        raise InputError(
            f"the model's variances are in {stored.variance_units!r}, but the data is in "
            f"{value_units(da)!r}; convert the data, or fit the model on it"
        )
    flags = model["flags"].fillna(0) if "flags" in model else xr.DataArray(0)
    parameters = _by_slice(stored.parameters, da, kept)
    return Supply(
        parameters, _by_slice(flags, da, kept), stored.kind, stored.cell, {"model": stored.kind}
    )


def _by_slice(part: xr.DataArray, da: xr.DataArray, kept: tuple[Hashable, ...]) -> Array:
    """A part of the model, on the data's kept dimensions."""
    if VARIABLE in part.dims and VARIABLE not in kept and str(da.name) in part[VARIABLE]:
        part = part.sel({VARIABLE: str(da.name)})
    part = part.squeeze([d for d, size in part.sizes.items() if size == 1 and d not in kept])
    for dim in set(part.dims) - {"parameter"}:
        matches = dim in kept and part.sizes[dim] == da.sizes[dim]
        if matches and dim in part.indexes and dim in da.indexes:
            matches = part.indexes[dim].equals(da.indexes[dim])
        if not matches:
            raise InputError(
                f"there is a model for each {dim!r}, and the data has not the same; select the "
                f"same from both, or one model with model.isel({dim}=0)"
            )
    sizes = {dim: da.sizes[dim] for dim in kept} | dict(part.sizes)
    data = part.variable.set_dims(sizes).data
    return np.asarray(data) if part.chunks is None else data


def _fitted(
    da: xr.DataArray, kind: str, places: Places, coords: Dims, spacing: Spacing
) -> xr.Dataset:
    """The fit that predicted best on real data.

    A fit that ignores planes hardly sees the sill, and may carry slopes far into a wide gap. So on
    a grid of one tile, where gaps can be wide beside the extent, the plane is taken out beforehand.
    """
    raster = places.even and len(places.dims) == 2
    options = Options(model=kind, anisotropic=raster and min(places.shape) >= _LEAST_FOR_ELLIPSE)
    if raster and kind != "power" and is_whole(tile_edges(places.shape, ordered=True)):
        da = _levelled(da, places.dims)
        options = replace(options, trend=0)
    if not places.even and len(places.names) > 1 and set(places.names) <= set(da.coords):
        coords = places.names
    return fit(da, places.dims, options, coords=coords, spacing=spacing)


def _levelled(da: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """Each slice without the slope of its least-squares plane."""
    da = da.transpose(..., *dims)
    values = decoded(da.data, decoding(da))
    if isinstance(values, np.ndarray):
        values = _without_slope(values)
    else:
        chunks = dict.fromkeys(range(da.ndim - 2), "auto") | {da.ndim - 2: -1, da.ndim - 1: -1}
        values = values.rechunk(chunks).map_blocks(_without_slope, meta=values._meta)
    attrs = {key: da.attrs[key] for key in ("units", "crs", "grid_mapping") if key in da.attrs}
    level = xr.DataArray(values, da.coords, da.dims, da.name, attrs)
    level.encoding = {key: da.encoding[key] for key in da.encoding.keys() & {"grid_mapping"}}
    return level


def _without_slope(values: np.ndarray) -> np.ndarray:
    out = values.copy()
    cells = np.moveaxis(np.indices(values.shape[-2:]), 0, -1)
    for index in np.ndindex(values.shape[:-2]):
        valid = np.isfinite(values[index])
        if valid.any():
            offsets = cells - cells[valid].mean(axis=0)
            departures = values[index][valid] - values[index][valid].mean(dtype=float)
            out[index] -= offsets @ np.linalg.lstsq(offsets[valid], departures)[0]
    return out
