"""The arguments of ``smoothness``, its pass over the data and its Dataset."""

from dataclasses import dataclass, replace
from functools import partial

import dask
import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine import uneven
from xqvar.engine.jobs import Array
from xqvar.errors import InputError, check_choice
from xqvar.estimators.arguments import is_number
from xqvar.estimators.power_law_fields import advice_fields, curve_fields, estimate_fields
from xqvar.estimators.smoothness import default, loh
from xqvar.estimators.smoothness.table import Setting
from xqvar.inference.intervals import Confidence
from xqvar.inputs.dims import Dims
from xqvar.inputs.point_sample import PointSample, prepare_points
from xqvar.inputs.points_tidy import MAX_LAZY
from xqvar.results import Field
from xqvar.theory.uneven_errors import LATTICE_PATCH, LINE_PATCH, Patch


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
    """See ``da.qvar.smoothness``."""
    check_choice("method", method, ("auto", "loh"))
    confidence = Confidence(interval, level)
    bound = max_smoothness
    if bound is not None and not (is_number(bound) and bound > 0):
        raise InputError(f"max_smoothness={bound!r} must be a positive number, such as 2.5")
    sample = prepare_points(da, dim, coords, ordered)
    kind = sample.points.kind
    shape = sample.positions.shape[1:]
    if method == "loh":
        bound = bound or loh.default_bound(kind)
        families = loh.families(kind, bound)
    else:
        families = default.families(kind, shape, bound)
    dilations = families[0].dilations
    fields = _fields(sample, len(dilations)) + (loh.fields(kind) if method == "loh" else [])

    plan = uneven.Plan(shape, families, sample.points.spherical, sample.decoding, sample.epsilon)
    setting = Setting(families, kind, bound or np.inf, confidence, sample.epsilon)
    finish = _Recorder(setting, tuple(fields), sample.flags)
    dtype = results.record_dtype(fields)
    records = uneven.run(plan, sample.values, sample.positions, finish, _patch(sample), dtype)

    labels = results.kept_coords(sample.source, sample.points.dims)
    labels["dilation"] = xr.Variable(
        "dilation", list(dilations), {"long_name": "dilation", "units": "1"}
    )
    attrs = {
        "variable": None if da.name is None else str(da.name),
        "dim": [str(d) for d in sample.points.dims],
        "positions": [str(name) for name in sample.points.names],
        "layout": kind,
        "method": method,
        "max_smoothness": bound,
        "interval": interval,
        "level": level,
        **sample.notes,
    }
    ds = results.build_dataset("smoothness", records, sample.kept, fields, labels, attrs)
    moved = {
        "n_sorted": "steps that ran against the order",
        "n_merged": "repeated positions merged",
    }
    for count, (name, long_name) in zip(sample.moved, moved.items(), strict=True):
        ds[name] = (), count, {"long_name": long_name, "units": "1"}
    return ds.set_coords("lag")


@dataclass(frozen=True)
class _Recorder:
    setting: Setting
    fields: tuple[Field, ...]
    flags: int

    def __call__(self, patch: Patch, read: uneven.Reader) -> np.ndarray:
        """One record for each slice of a batch."""
        method = loh if self.setting.families[0].published else default
        # Slices that cannot be estimated turn into NaN on the way, and are flagged at the end.
        with np.errstate(all="ignore"):
            columns = method.estimate(self.setting, patch, read)
        renamed = {_named(name): column for name, column in columns.items()}
        return results.as_records(renamed, self.fields, self.flags)


def _named(name: str) -> str:
    """This call's word for H."""
    return name.replace("hurst", "smoothness")


def _fields(sample: PointSample, dilations: int) -> list[Field]:
    distance = sample.points.units or "1"
    along = {"dilation": dilations}
    estimates = [
        replace(
            f,
            name=_named(f.name),
            long_name=f.long_name.replace("Hurst exponent", "smoothness (Hurst exponent)"),
        )
        for f in estimate_fields(sample.units, distance, None, {})
        if f.name != "fractal_dimension"
    ]
    return [
        *estimates,
        *advice_fields(distance, {})[1:],
        Field("n_dropped", "finest stencils over doubled nodes, folds or jumps", dtype=np.int64),
        Field("lag", "mean lag", distance, along),
        *curve_fields(sample.units, along),
    ]


def _patch(sample: PointSample) -> object:
    """The positions about the centre, which the covariances rest on; Delayed for lazy data."""
    positions: Array = sample.positions
    rows, columns = positions.shape[1:]
    lattice = sample.points.kind == "lattice"
    if lattice:
        positions = positions[:, _middle(rows, LATTICE_PATCH), _middle(columns, LATTICE_PATCH)]
    elif columns > MAX_LAZY:
        positions = positions[..., _middle(columns, LINE_PATCH)]
    make = partial(_centred_patch, (rows, columns), lattice)
    if isinstance(sample.values, np.ndarray):
        return make(np.asarray(positions))
    if not isinstance(positions, np.ndarray):
        positions = positions.rechunk(-1).to_delayed(optimize_graph=False).item()
    return dask.delayed(make, pure=True)(positions)


def _centred_patch(shape: tuple[int, int], lattice: bool, positions: np.ndarray) -> Patch:
    if not lattice:
        placed = np.flatnonzero(np.isfinite(positions[:, 0]).all(axis=0))
        positions = positions[..., placed[_middle(placed.size, LINE_PATCH)]]
    return Patch(np.where(np.isfinite(positions), positions, np.nan), shape, lattice)


def _middle(size: int, length: int) -> slice:
    start = max(size - length, 0) // 2
    return slice(start, start + length)
