"""Smoothness wherever the samples lie: uneven transects, curves and deformed lattices."""

from functools import partial
from numbers import Real
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.uneven import Plan, Reader, run_in_memory, run_lazily
from xqvar.errors import InputError
from xqvar.estimators import loh, smoothness_auto
from xqvar.estimators.smoothness_fit import PATCH, Model, Settings
from xqvar.inference.intervals import check_choice, check_interval
from xqvar.inputs.dims import Dims
from xqvar.inputs.point_sample import prepare_points
from xqvar.inputs.points import Points
from xqvar.inputs.points_tidy import MAX_LAZY
from xqvar.results import Field


def smoothness(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    coords: Dims = None,
    method: str = "auto",
    max_smoothness: float | None = None,
    ordered: bool = True,
    interval: str = "auto",
    level: float = 0.95,
) -> xr.Dataset:
    """See ``DataArray.qvar.smoothness``."""
    check_choice("method", method, ("auto", "loh"))
    check_interval(interval, level)
    bound = max_smoothness
    if bound is not None and not (isinstance(bound, Real) and 0 < bound < np.inf):
        raise InputError(f"max_smoothness={bound!r} must be a positive number, such as 2.5")
    sample = prepare_points(da, dim, coords, ordered)
    points, kept, moved, epsilon = sample.points, sample.kept, sample.moved, sample.epsilon
    kind, values, positions, rules = points.kind, sample.values, sample.positions, sample.decoding
    lazy = not isinstance(values, np.ndarray)

    shape = positions.shape[1:]
    if method == "loh":
        bound = bound or (loh.DEFAULT_BOUND if kind == "transect" else 2.0)
        families, extra = loh.families(kind, bound), loh.fields(kind)
    else:
        families, extra = smoothness_auto.families(kind, shape, bound), []
    dilations = families[0].dilations
    fields = (*_fields(sample.units, points, len(dilations)), *extra)
    plan = Plan(shape, families, points.spherical, rules, epsilon)
    settings = Settings(families, kind, shape, bound or np.inf, interval, level, epsilon, fields)
    centre = _centre(positions, kind)
    if lazy:
        if not isinstance(centre, np.ndarray):
            centre = centre.rechunk(-1).to_delayed(optimize_graph=False).item()
        model = dask.delayed(partial(_model, settings), pure=True)(centre)
        records: Any = run_lazily(
            plan, values, positions, _estimate, model, results.record_dtype(fields)
        )
    else:
        records = run_in_memory(
            plan, values, positions, partial(_estimate, _model(settings, centre))
        )

    labels = results.kept_coords(da, points.dims)
    labels["dilation"] = xr.Variable(
        "dilation", list(dilations), {"long_name": "dilation", "units": "1"}
    )
    attrs = {
        "variable": None if da.name is None else str(da.name),
        "dim": [str(d) for d in points.dims],
        "positions": [str(name) for name in points.names],
        "layout": kind,
        "method": method,
        "max_smoothness": bound,
        "interval": interval,
        "level": level,
    }
    ds = results.build_dataset("smoothness", records, kept, fields, labels, attrs)
    ds["n_sorted"] = (), moved[0], {"long_name": "steps that ran against the order", "units": "1"}
    ds["n_merged"] = (), moved[1], {"long_name": "repeated positions merged", "units": "1"}
    return ds.set_coords("lag")


def _estimate(model: Model, read: Reader) -> np.ndarray:
    method = loh if model.settings.families[0].published else smoothness_auto
    return method.estimate(model, read)


def _middle(n: int, length: int) -> slice:
    start = max(n - length, 0) // 2
    return slice(start, start + length)


def _centre(positions: Any, kind: str) -> Any:
    """The positions that the model's patch is taken from."""
    rows, columns = positions.shape[1:]
    if kind == "lattice":
        return positions[:, _middle(rows, 16), _middle(columns, 16)]
    return positions if columns <= MAX_LAZY else positions[..., _middle(columns, PATCH)]


def _model(settings: Settings, centre: np.ndarray) -> Model:
    if settings.kind != "lattice":
        placed = np.flatnonzero(np.isfinite(centre[:, 0]).all(axis=0))
        centre = centre[..., placed[_middle(placed.size, PATCH)]]
    return Model(settings, np.where(np.isfinite(centre), centre, np.nan))


def _fields(units: str, points: Points, dilations: int) -> list[Field]:
    distance, along, squared = points.units or "1", {"dilation": dilations}, results.squared(units)
    return [
        *results.estimate_fields("smoothness", "smoothness (Hurst exponent)"),
        *results.estimate_fields("scale", "scale C", results.scale_units(units, distance)),
        *results.estimate_fields("amplitude", "amplitude at the finest lag", units),
        Field("pvalue", "p-value of the power law over the lags used"),
        Field("lag_min", "finest mean lag used", distance),
        Field("lag_max", "coarsest mean lag used", distance),
        Field("order", "order of the differences", dtype=np.int32),
        *results.quality_fields(),
        Field("n_dropped", "finest stencils over doubled nodes, folds or jumps", dtype=np.int64),
        Field("lag", "mean lag", distance, along),
        Field("variation", "mean squared difference at the mean lag", squared, along),
        Field("variation_count", "stencils used", "1", along, np.int64),
        Field("variation_fit", "fitted variation", squared, along),
        Field("variation_fit_low", "lower bound of fitted variation", squared, along),
        Field("variation_fit_high", "upper bound of fitted variation", squared, along),
    ]
