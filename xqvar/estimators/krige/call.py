"""``krige``: check the call, run its job, and build the Dataset."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Real

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xqvar import flags, results
from xqvar.engine import jobs
from xqvar.engine.jobs import Array, Edges
from xqvar.errors import InputError
from xqvar.estimators.krige import tiles
from xqvar.estimators.krige.onto import Template, template
from xqvar.estimators.krige.supply import Supply, models_for
from xqvar.estimators.krige.trend import TRENDS
from xqvar.estimators.krige.window import Settings
from xqvar.estimators.models.places import Places, as_located, find_places
from xqvar.inputs import cf
from xqvar.inputs.decoding import Decoding, decoded, decoding
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.plain import plain
from xqvar.inputs.sample import check_values, laid_out, value_units
from xqvar.results import Field

ERRORS = ("checked", "model")
_OWNER_STRIDE = 16
"""A target goes to the tile of the nearest of every so many cells, which is well within a halo."""


def krige(
    da: xr.DataArray,
    onto: xr.DataArray | xr.Dataset | None,
    model: xr.Dataset | str | None,
    *,
    dim: Dims,
    coords: Dims,
    spacing: Spacing,
    trend: str,
    errors: str,
    max_distance: float | None,
    level: float,
) -> xr.Dataset:
    """See ``da.qvar.krige``."""
    _check_options(trend, errors, max_distance, level)
    da = plain(da, dim)
    check_values(da)
    if not da.size:
        raise InputError("the data is empty; select some values to krige from")
    if onto is not None and spacing is not None:
        raise InputError("onto needs true coordinates, which spacing= would override; leave it out")
    places = find_places(da, dim, coords, spacing)
    target = None
    if onto is not None:
        raster = places.even and len(places.dims) == 2
        places = replace(as_located(da, places.dims, coords), even=raster)
        target = template(onto, da, places)
    kept = tuple(name for name in da.dims if name not in places.dims)
    data = laid_out(da, (*kept, *places.dims))
    rules = decoding(da)
    idle = (
        target is None and isinstance(data, np.ndarray) and np.isfinite(decoded(data, rules)).all()
    )
    supply = models_for(da, model, places, kept, coords, spacing, idle)

    edges = tiles.tile_edges(places.shape, _is_ordered(places))
    arrays, shared = _inputs(data, places, rules, edges, supply)

    fields = _fields(value_units(da), rules.dtype(da.dtype))
    settings = Settings(
        trend, errors, max_distance, level, places.globe_axes, rules.epsilon(da.dtype)
    )
    common = (edges, rules, places.within, fields, settings, supply.kind, supply.cell)
    attrs = {
        "variable": None if da.name is None else str(da.name),
        "dim": [str(name) for name in places.dims],
        **supply.attrs,
        "trend": trend,
        "errors": errors,
        "max_distance": max_distance,
        "level": level,
    }
    if target is None:
        records = jobs.run(tiles.Fill(*common, places.even), *arrays, shared=shared)
        result = _dataset(
            records, (*kept, *places.dims), fields, dict(da.coords.variables), attrs, da
        )
        return result.transpose(*da.dims)

    owners = _owners(target.positions, places, edges)
    order = np.argsort(owners, kind="stable")
    sorted_job = tiles.Onto(*common, target.positions[order], owners[order])
    records = jobs.run(sorted_job, *arrays, shared=shared)
    if (np.diff(owners) < 0).any():
        records = records[..., np.argsort(order)]
    return _on_template(records, da, places, target, fields, attrs)


def _check_options(trend: str, errors: str, max_distance: float | None, level: float) -> None:
    for name, value, choices in (("trend", trend, TRENDS), ("errors", errors, ERRORS)):
        if value not in choices:
            raise InputError(f"{name}={value!r} is unknown; choose from {', '.join(choices)}")
    if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
        raise InputError(
            f"max_distance={max_distance!r} must be a positive number, in the coordinates' units "
            "(metres for longitude and latitude, seconds for dates)"
        )
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level={level!r} must be a probability between 0 and 1, such as 0.95")


def _is_ordered(places: Places) -> bool:
    """Whether values that are near in space are near in the array."""
    if places.even or len(places.dims) == 2:
        return True
    if len(places.positions) > 1 or jobs.is_lazy(places.positions):
        return False
    steps = np.diff(places.positions[0])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _inputs(
    data: Array, places: Places, rules: Decoding, edges: Edges, supply: Supply
) -> tuple[list[Array], list[object]]:
    """The arrays that a job reads, and what all its tiles share."""
    arrays = [data] if places.within else [data, places.positions]
    overview = None
    if not tiles.is_whole(edges):
        job = tiles.Overview(edges, rules, places.within, len(places.positions))
        overview = jobs.run(job, *arrays)
    shared: list[object] = [supply.parameters, supply.flags, overview]
    if any(map(jobs.is_lazy, shared)):
        shared = [_as_one_task(value) for value in shared]
        if data.size > tiles.TILE[2] ** 2:
            arrays = [_read_after(array, shared) for array in arrays]
    return arrays, shared


def _as_one_task(array: object) -> object:
    import dask.array

    if not isinstance(array, dask.array.Array):
        return array
    return array.rechunk(-1).to_delayed(optimize_graph=False).item()


def _read_after(array: Array, shared: list[object]) -> Array:
    """The array, read anew once the model and the overview are made from it.

    Otherwise every chunk would wait for them in memory.
    """
    if isinstance(array, np.ndarray):
        return array
    from dask.graph_manipulation import bind

    return bind(array, [value for value in shared if jobs.is_lazy(value)], seed="krige")


def _owners(targets: np.ndarray, places: Places, edges: Edges) -> np.ndarray:
    """The number of the tile that predicts each target."""
    owners = np.zeros(len(targets), np.int32)
    if tiles.is_whole(edges):
        return owners
    counts = [len(along) - 1 for along in edges]
    positions = _thinned(places).reshape(len(places.positions), -1).T
    along = [np.searchsorted(a, range(0, a[-1], _OWNER_STRIDE), "right") - 1 for a in edges]
    numbers = np.ravel_multi_index(np.ix_(*along), counts).ravel()
    known = np.isfinite(positions).all(axis=1)
    placed = np.isfinite(targets).all(axis=1)
    owners[placed] = numbers[known][KDTree(positions[known]).query(targets[placed])[1]]
    return owners


def _thinned(places: Places) -> np.ndarray:
    """Every so many positions along each axis; of a grid, without computing anything lazy."""
    every = slice(None, None, _OWNER_STRIDE)
    if places.within is None:
        return np.asarray(places.positions[:, *[every] * len(places.dims)])
    rows, columns = places.shape
    boxes = (((row, row + 1), (0, columns)) for row in range(rows)[every])
    return np.concatenate([places.within(box)[..., every].copy() for box in boxes], axis=1)


def _fields(units: str, dtype: np.dtype) -> list[Field]:
    values = results.estimate_fields("estimate", "kriged value", units)
    return [
        *(replace(field, dtype=dtype) for field in values),
        Field("error_scale", "standard error over the model's own", dtype=np.float32),
        Field("count", "measurements used", dtype=np.int32),
        Field("flags", "quality flags", dtype=flags.DTYPE),
    ]


def _on_template(
    records: Array,
    da: xr.DataArray,
    places: Places,
    target: Template,
    fields: list[Field],
    attrs: dict[str, object],
) -> xr.Dataset:
    """The Dataset of ``records`` [*kept, target], with the template's coordinates."""
    onto = target.source
    kept = tuple(name for name in da.dims if name not in places.dims)
    if clash := set(kept) & set(target.dims):
        raise InputError(
            f"onto's positions vary along {clash.pop()!r}, along which the data has separate "
            "slices; rename that dimension in one of them"
        )
    records = records.reshape(*records.shape[:-1], *(onto.sizes[name] for name in target.dims))
    coords = results.kept_coords(da, places.dims)
    # A template without a CRS of its own is in the data's, if its coordinates have the same names.
    inherits = cf.grid_mapping(onto) is None and set(places.names) <= set(onto.coords)
    if (mapping := cf.grid_mapping(da)) is not None:
        inherited = coords.pop(mapping).copy()
        inherited.attrs.pop("GeoTransform", None)
        coords |= {mapping: inherited} if inherits else {}
    others = [name for name in onto.dims if name not in target.dims]
    own = results.kept_coords(onto, others)
    coords |= {name: coord for name, coord in own.items() if coord.ndim or name not in da.coords}
    if (mapping := cf.grid_mapping(onto)) is not None:
        coords[mapping] = own[mapping]
    return _dataset(records, (*kept, *target.dims), fields, coords, attrs, da if inherits else onto)


def _dataset(
    records: Array,
    dims: tuple[Hashable, ...],
    fields: list[Field],
    coords: dict[Hashable, xr.Variable],
    attrs: dict[str, object],
    mapped_like: xr.DataArray,
) -> xr.Dataset:
    result = results.build_dataset("krige", records, dims, fields, coords, attrs)
    if (mapping := cf.grid_mapping(mapped_like)) is not None:
        for variable in result.data_vars.values():
            variable.attrs["grid_mapping"] = mapping
    return result
