"""The arguments of ``smoothness``, its pass over the data and its Dataset."""

from dataclasses import dataclass, replace
from functools import partial

import dask
import dask.array
import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine import gathered, uneven
from xqvar.engine.jobs import Array, is_lazy
from xqvar.errors import InputError, check_choice
from xqvar.estimators.arguments import check_nugget, is_number
from xqvar.estimators.likelihood import ROUTE, places
from xqvar.estimators.power_law_fields import advice_fields, curve_fields, estimate_fields
from xqvar.estimators.smoothness import default, loh
from xqvar.estimators.smoothness.neighbours import Neighbours
from xqvar.estimators.smoothness.table import Setting
from xqvar.inference.intervals import Confidence
from xqvar.inputs.cloud import CloudSample, prepare_cloud
from xqvar.inputs.dims import Dims
from xqvar.inputs.point_sample import PointSample, in_order, unless_scattered, unless_stations
from xqvar.inputs.points_tidy import MAX_LAZY
from xqvar.inputs.scatter import is_scattered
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
    nugget: float | str | None = None,
    resistant: bool = False,
    interval: str = "auto",
    level: float = 0.95,
) -> xr.Dataset:
    """See ``da.qvar.smoothness``."""
    check_choice("method", method, ("auto", "loh"))
    confidence = Confidence(interval, level)
    bound = max_smoothness
    if bound is not None and not (is_number(bound) and bound > 0):
        raise InputError(f"max_smoothness={bound!r} must be a positive number, such as 2.5")
    check_nugget(nugget)
    if method == "loh" and (nugget is not None or resistant):
        raise InputError("method='loh' allows for no noise and no spikes; leave out method=")
    cloud = prepare_cloud(da, dim, coords)
    if dim is None and coords is None and ordered:
        cloud = unless_stations(cloud)
    kind = cloud.points.kind
    rows, columns = (1, *cloud.points.positions.shape[1:])[-2:]
    if method == "loh":
        cloud = unless_scattered(cloud) if ordered else cloud
        kind = "curve" if kind == "scattered" else kind
        bound = bound or loh.default_bound(kind)
        families = loh.families(kind, bound)
    else:
        families = default.families(kind, (rows, columns), bound)
    dilations = families[0].dilations
    fields = _fields(cloud, nugget, len(dilations)) + (loh.fields(kind) if method == "loh" else [])
    setting = Setting(families, kind, bound or np.inf, confidence, cloud.epsilon)
    by_neighbours = Neighbours(
        nugget=nugget,
        resistant=bool(resistant),
        bound=setting.bound,
        confidence=confidence,
        spherical=cloud.points.spherical,
        epsilon=cloud.epsilon,
        fields=tuple(fields),
        flags=cloud.flags,
    )
    measured = _measure(cloud, setting, by_neighbours, ordered)

    labels = cloud.coords()
    labels["dilation"] = xr.Variable(
        "dilation", list(dilations), {"long_name": "dilation", "units": "1"}
    )
    attrs = cloud.attrs() | {
        "layout": kind,
        "method": method,
        "max_smoothness": bound,
        "nugget": nugget,
        "resistant": resistant or None,
        "interval": interval,
        "level": level,
        **measured.notes,
    }
    ds = results.build_dataset("smoothness", measured.records, cloud.kept, fields, labels, attrs)
    moved = {
        "n_sorted": "steps that ran against the order",
        "n_merged": "repeated positions merged",
    }
    for count, (name, long_name) in zip(measured.moved, moved.items(), strict=True):
        ds[name] = (), count, {"long_name": long_name, "units": "1"}
    return ds.set_coords("lag")


@dataclass(frozen=True)
class _Measured:
    records: Array
    moved: Array  # how many steps ran against the order, and how many repeats were merged
    notes: dict[str, int | str]  # for the result's attributes


def _measure(
    cloud: CloudSample, setting: Setting, estimate: Neighbours, ordered: bool
) -> _Measured:
    """Lines and lattices go by their stencils; scattered points, noise and spikes by neighbours."""
    fields = estimate.fields
    if estimate.nugget is not None or estimate.resistant:
        return _by_neighbours(cloud, estimate)
    if not ordered or setting.families[0].published:
        return _by_stencils(in_order(cloud, ordered), setting, fields)
    if setting.kind == "scattered":
        return _by_neighbours(cloud, estimate)
    lazy_curve = setting.kind == "curve" and is_lazy(cloud.points.positions)
    if not lazy_curve or cloud.size > MAX_LAZY:
        return _by_stencils(in_order(unless_scattered(cloud)), setting, fields)

    # Whether lazy positions are a track or scattered shows only when they are computed.
    track = _by_stencils(in_order(cloud), setting, fields)
    loose = _by_neighbours(cloud, replace(estimate, only_scattered=True))
    judged = dask.delayed(is_scattered, pure=True)(gathered.whole(cloud.points.positions))
    scattered = dask.array.from_delayed(judged, (), bool)
    records = dask.array.where(scattered, loose.records, track.records)
    moved = dask.array.where(scattered, loose.moved, track.moved)
    return _Measured(records, moved, track.notes | {"layout": "curve or scattered"})


def _by_stencils(sample: PointSample, setting: Setting, fields: tuple[Field, ...]) -> _Measured:
    shape = sample.positions.shape[1:]
    spherical = sample.points.spherical
    plan = uneven.Plan(shape, setting.families, spherical, sample.decoding, sample.epsilon)
    finish = _Recorder(setting, fields, sample.flags)
    dtype = results.record_dtype(fields)
    records = uneven.run(plan, sample.values, sample.positions, finish, _patch(sample), dtype)
    return _Measured(records, sample.moved, sample.notes)


def _by_neighbours(cloud: CloudSample, estimate: Neighbours) -> _Measured:
    records = gathered.run(cloud, estimate, results.record_dtype(estimate.fields))
    positions = cloud.points.positions
    moved: Array
    if isinstance(positions, np.ndarray):
        moved = _moved(positions)
    else:
        later = dask.delayed(_moved, pure=True)(gathered.whole(positions))
        moved = dask.array.from_delayed(later, (2,), np.int64)
    return _Measured(records, moved, {"route": ROUTE})


def _moved(positions: np.ndarray) -> np.ndarray:
    """Points in no order need no sorting."""
    points = positions.reshape(len(positions), -1)
    points = points[:, np.isfinite(points).all(axis=0)]
    return np.array([0, points.shape[1] - places(points)[1].size], np.int64)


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


def _fields(sample: CloudSample, nugget: float | str | None, dilations: int) -> list[Field]:
    distance = sample.points.units or "1"
    along = {"dilation": dilations}
    estimates = [
        replace(
            f,
            name=_named(f.name),
            long_name=f.long_name.replace("Hurst exponent", "smoothness (Hurst exponent)"),
        )
        for f in estimate_fields(sample.units, distance, nugget, {})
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
    return dask.delayed(make, pure=True)(gathered.whole(positions))


def _centred_patch(shape: tuple[int, int], lattice: bool, positions: np.ndarray) -> Patch:
    if not lattice:
        placed = np.flatnonzero(np.isfinite(positions[:, 0]).all(axis=0))
        positions = positions[..., placed[_middle(placed.size, LINE_PATCH)]]
    return Patch(np.where(np.isfinite(positions), positions, np.nan), shape, lattice)


def _middle(size: int, length: int) -> slice:
    start = max(size - length, 0) // 2
    return slice(start, start + length)
