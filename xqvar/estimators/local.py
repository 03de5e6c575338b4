"""Maps: any of the estimators in a moving window."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import lru_cache
from inspect import signature
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.grid_pass import Finisher, box_means, boxes, row_steps
from xqvar.engine.plan import Stencil
from xqvar.engine.sums import Sums
from xqvar.engine.windows import map_windows
from xqvar.errors import InputError, check_choice
from xqvar.estimators.base import Estimator, Recorder
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.estimators.hurst.options import Options
from xqvar.estimators.scale import Scale
from xqvar.estimators.separable import Separable
from xqvar.flags import Flag
from xqvar.inference.intervals import with_interval
from xqvar.inputs import cf
from xqvar.inputs.axis import Even
from xqvar.inputs.centres import Moving, window_coords
from xqvar.inputs.dims import Dims, named_dims, resolve
from xqvar.inputs.grid import Spacing, measure
from xqvar.inputs.sample import Sample, prepare
from xqvar.theory.covariance import Terms
from xqvar.theory.plane import plane_covariance

Sizes = int | Mapping[Any, int]


class _Windowed(Estimator):
    """An estimator, blanked where too little of the window is valid, with means over directions."""

    def __init__(self, inner: Estimator, window: Sample, min_valid: float) -> None:
        super().__init__("local")
        self.inner = inner
        self.least = min_valid * np.prod(window.shape)
        self.tiles = inner.tiles
        self.fields = list(inner.fields)
        self._needed = dict(inner._needed)
        self.valid = self.ask(Stencil((1.0,), (0,) * len(window.shape)))
        if isinstance(inner, Hurst):
            self.fields += results.estimate_fields("hurst_mean", "mean H of the directions")
            self.fields += results.estimate_fields(
                "amplitude_mean", "mean amplitude of the directions", window.units
            )

    def columns(self, sums: Sums) -> results.Columns:
        found = self.inner.columns(sums)
        sparse = sums[self.valid].count < self.least
        for f in self.inner.fields:
            if np.dtype(f.dtype).kind == "f":
                found[f.name] = np.where(sparse, np.nan, found[f.name].T).T
        found["flags"][sparse] = Flag.TOO_FEW
        return found | _means(found, self.inner) if isinstance(self.inner, Hurst) else found


def _means(found: results.Columns, inner: Hurst) -> results.Columns:
    """Over the directions. They share their samples, so their errors are correlated."""
    hurst = found["hurst"].mean(axis=1)
    columns: results.Columns = {}
    for index, name in enumerate(("hurst", "amplitude")):
        errors = found[f"{name}_se"]
        own = (errors**2).sum(axis=1)
        correlation: np.ndarray | float = 0.0
        if errors.shape[1] > 1:
            nodes, table = _correlations(inner.families[0][0].terms, inner.probe.shape[:2])
            correlation = np.interp(hurst, nodes, table[index])
        variance = (own + correlation * (errors.sum(axis=1) ** 2 - own)) / errors.shape[1] ** 2
        mean = found[name].mean(axis=1)
        log = name == "amplitude"
        error = inner.options.confidence.uncertainty(variance / mean**2 if log else variance)
        columns |= with_interval(f"{name}_mean", mean, error, log=log)
    return columns


@lru_cache(32)
def _correlations(terms: Terms, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """By H, the correlation between two directions' estimates of H, and of the amplitude."""
    filter = terms[0][0]
    dilations = np.array([m for f, m in terms if f == filter])
    taps, n = np.arange(len(filter.coefficients))[:, None], dilations.size
    stencils = [(taps * m * axis, filter.coefficients) for axis in np.eye(2) for m in dilations]
    design = np.column_stack([np.ones(n), np.log(dilations)])
    nodes, table = np.linspace(0.05, min(filter.order - 0.25, 2.75), 5), []
    for hurst in nodes:
        both = plane_covariance(stencils, hurst, np.eye(2), shape)
        own, cross = (both[:n, :n] + both[n:, n:]) / 2, both[:n, n:]
        weighted = np.linalg.solve(own, design)
        slope = weighted @ np.linalg.pinv(design.T @ weighted)[1]
        table.append([slope @ cross @ slope / (slope @ own @ slope), cross[0, 0] / own[0, 0]])
    return nodes, np.transpose(table)


def local(
    da: xr.DataArray,
    window: Sizes,
    step: Sizes | None = None,
    dim: Dims = None,
    *,
    estimator: str = "hurst",
    min_valid: float = 0.5,
    interval: str = "gaussian",
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
    **keywords: Any,
) -> xr.Dataset:
    """See ``da.qvar.local``."""
    check_choice("estimator", estimator, ("hurst", "scale", "separable"))
    if not (isinstance(min_valid, Real) and 0 <= min_valid <= 1):
        raise InputError(f"min_valid={min_valid!r} must be a share between 0 and 1")
    named = named_dims(da, tuple(window), "window") if isinstance(window, Mapping) else ()
    if dim is None and named:
        dim = named[0] if len(named) == 1 else tuple(d for d in da.dims if d in named)
    reduced = resolve(da, dim, pool)
    whole = tuple(d for d in reduced.pooled if d not in named)
    beside = tuple(d for d in named if d not in reduced.directions)
    dim = reduced.directions[0] if reduced.squeeze else reduced.directions
    sample = prepare(da, dim, pool=beside + whole, spacing=spacing, increments=increments)
    if increments and estimator == "separable":
        raise InputError("a map of separable needs the path itself; pass da.cumsum(dim) instead")
    moving = _moving(sample, reduced.directions + beside, window, step, spacing)

    kept = len(sample.kept)
    sizes = [m.size for m in moving.values()] + [da.sizes[d] for d in whole]
    steps = [m.step for m in moving.values()] + [1] * len(whole)
    # The estimator is the one that the global call would build for a single window.
    one = replace(sample, data=np.broadcast_to(0.0, (1,) * kept + tuple(sizes)))
    try:
        inner = _estimator(estimator, one, interval=interval, **keywords)
    except InputError as error:
        raise InputError(f"in a window of {' x '.join(map(str, sizes))}: {error}") from None
    job = _Windowed(inner, one, min_valid)

    edges, groups = boxes(sample, job.request, tuple(sizes))
    plan = job.request.plan(sample)
    read = Recorder(job, sample.flags)
    finish = Finisher(read, plan.stencils, groups, *_window_steps(sample, steps, edges))
    records = map_windows(sample.data, plan, steps, edges, finish, results.record_dtype(job.fields))
    if whole:
        records = records[(..., *(0,) * len(whole))]

    attrs = sample.attrs() | inner.attrs | {"local_estimator": estimator, "min_valid": min_valid}
    attrs |= {"window": sizes[: len(moving)], "window_step": steps[: len(moving)]}
    coords = sample.coords() | window_coords(da, moving, whole)
    maps = results.build_dataset(
        "local", records, (*sample.kept, *moving), job.fields, coords, attrs, reduced.squeeze
    )
    if (mapping := cf.grid_mapping(da)) is not None:
        for variable in maps.data_vars.values():
            variable.attrs["grid_mapping"] = mapping
    return maps


def _estimator(name: str, sample: Sample, **keywords: Any) -> Estimator:
    taken = signature({"hurst": Options, "scale": Scale, "separable": Separable}[name]).parameters
    if unknown := keywords.keys() - (taken.keys() - {"sample"}):
        raise TypeError(f"local(estimator={name!r}) takes no {min(unknown)}=; see da.qvar.{name}")
    if name == "hurst":
        return Hurst(sample, Options(**keywords), window=True)
    return (Scale if name == "scale" else Separable)(sample, **keywords)


def _moving(
    sample: Sample, dims: tuple[Hashable, ...], window: Sizes, step: Sizes | None, spacing: Spacing
) -> dict[Hashable, Moving]:
    """The windows along each dimension that has them."""
    da, moving = sample.source, {}
    if isinstance(step, Mapping) and not set(step) <= set(dims):
        raise InputError(f"step={step!r} names a dimension without a window; choose from {dims}")
    for index, (dim, length) in enumerate(zip(dims, sample.shape, strict=False)):
        size = window.get(dim) if isinstance(window, Mapping) else window
        stride = step.get(dim) if isinstance(step, Mapping) else step
        stride = size if stride is None else stride
        for keyword, value in (("window", size), ("step", stride)):
            if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
                raise InputError(
                    f"{keyword} along {dim!r} is {value!r}; pass a whole number of cells, or a "
                    "mapping from each dimension to one"
                )
        assert size is not None and stride is not None
        if size > length:
            raise InputError(
                f"a window of {size} is longer than {dim!r}, which has {length}; use a smaller one"
            )
        grid = (
            sample.axes[index].grid if index < len(sample.axes) else measure(da, dim, spacing).grid
        )
        if grid.size != length or (index >= len(sample.axes) and grid.places is not None):
            raise InputError(f"{dim!r} has gaps or is unsorted; name it in dim= too, or reindex it")
        if grid.places is None and dim in da.coords and da[dim].dtype.kind in "iuf" and length > 1:
            # spacing= changes distances, not where the cells lie.
            ends = np.asarray(da[dim].values, float)
            ends = np.unwrap(ends, period=360) if cf.role(da, dim) == "lon" else ends
            grid = Even(ends[0], (ends[-1] - ends[0]) / (length - 1), length)
        moving[dim] = Moving(grid, int(size), int(stride), (length - size) // stride + 1)
    return moving


def _window_steps(
    sample: Sample, strides: list[int], edges: tuple[np.ndarray, ...]
) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """Each direction's step per window and box, and per window."""
    kept, ndim = len(sample.kept), len(edges)
    per_boxes, means = [], []
    for steps in row_steps(sample):
        per_box, mean = steps.reshape(steps.shape + (1,) * ndim), steps
        for axis, (stride, cuts) in enumerate(zip(strides, edges, strict=True), kept):
            if steps.shape[axis] > 1:
                starts = np.arange(0, steps.shape[axis] - cuts[-1] + 1, stride)
                mean = box_means(steps, axis, starts, starts + cuts[-1])
                banded = box_means(
                    steps, axis, starts[:, None] + cuts[:-1], starts[:, None] + cuts[1:]
                )
                shape = [*mean.shape, *(1,) * ndim]
                shape[axis + ndim] = cuts.size - 1
                per_box = banded.reshape(shape)
        per_boxes.append(per_box)
        means.append(mean)
    return tuple(per_boxes), tuple(means)
