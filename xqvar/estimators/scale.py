"""The scale at a known Hurst exponent (Azaïs, Bachoc, Lagnoux and Nguyen 2020)."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.errors import InputError
from xqvar.estimators.base import Estimator, Sums, along, count_tiles, run
from xqvar.estimators.probe import Probe
from xqvar.filters import MAX_ORDER, Filter, as_filters, difference
from xqvar.flags import Flag, when
from xqvar.inference import gls
from xqvar.inference.intervals import check_interval, uncertainty, write_estimate
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare
from xqvar.theory.powerlaw import scale_constant


class Scale(Estimator):
    """Each filter's estimate (3.10), aggregated with the weights of least variance (4.2)."""

    def __init__(
        self,
        sample: Sample,
        hurst: float = 0.5,
        filter: Any = None,
        interval: str = "auto",
        level: float = 0.95,
    ) -> None:
        super().__init__("scale")
        check_interval(interval, level)
        filters = _filters(sample, hurst, filter)
        self.hurst, self.interval, self.level = float(hurst), interval, level
        self.terms = tuple((f, 1) for f in filters)
        self.index = [
            [self.add(along(sample, axis, f)) for f in filters] for axis in range(len(sample.axes))
        ]
        self.probe = Probe(self, sample)
        self.tiles = () if interval == "gaussian" else count_tiles(sample, interval)
        each = {results.DIRECTION: len(sample.axes)}
        units = results.scale_units(sample.units, sample.distance_units, self.hurst)
        self.fields = [
            *results.estimate_fields("scale", "scale C", units, each),
            results.Field("pvalue", "p-value of the filters' agreement at this H", "1", each),
            *results.quality_fields(each),
        ]
        names = [f.name for f in filters]
        self.attrs = {"hurst": self.hurst, "filter": names, "interval": interval, "level": level}

    def __call__(self, sums: Sums) -> np.ndarray:
        """The scale along each direction."""
        records = results.blank(sums.slices, self.fields)
        hurst, everything = np.full(sums.slices, self.hurst), np.arange(sums.slices)
        constants = np.array([scale_constant(f, self.hurst) for f, _ in self.terms])
        saturated = self.hurst + 0.25 >= min(f.order for f, _ in self.terms)
        rounding, ones = self.probe.rounding(sums), np.ones((1, len(self.terms), 1))
        for axis, stencils in enumerate(self.index):
            table = self.probe.table(sums, axis, self.terms, stencils)
            # A plane has first differences, but that is a trend and no roughness.
            flat = np.asarray((table.value <= table.floor).any(axis=1))
            use = (table.value > 0) & ~flat[:, None]
            estimates = np.where(use, table.value / constants, 0)
            deviations = sums.deviations(axis, stencils, hurst)
            # In logarithms, the filters' disagreement is the test of H.
            errors = table.covariance(hurst, everything)
            fit = gls.solve(errors, ones, np.log(estimates), use, deviations)
            weights, variance = fit.weights[:, 0], fit.covariance[:, 0, 0]
            scale = (weights * estimates).sum(axis=1)
            # Some weights are negative, and under a wrong H they can outweigh the rest.
            scale = np.where(scale > 0, scale, np.exp(fit.step[:, 0]))
            step = sums.step(axis, stencils[0], hurst)
            scale = np.where(step > 0, scale / step ** (2 * self.hurst), np.nan)

            influence = None
            if deviations is not None:
                # Weights of opposite signs cancel over the whole but not at each tile's edges,
                # so the first filter alone tells how far the spread exceeds the model's.
                influence = deviations[..., 0] * np.sqrt(variance / errors[:, 0, 0])[:, None]
            error = uncertainty(variance, influence, self.interval, self.level)
            write_estimate(records, "scale", scale, error, log=True, at=(slice(None), axis))
            records["pvalue"][:, axis] = fit.pvalue
            records["count"][:, axis] = table.count[:, 0]
            flags = np.where(flat, Flag.CONSTANT, table.flags(rounding))
            records["flags"][:, axis] = (
                flags
                | when(np.isnan(scale) & (flags == 0), Flag.UNRESOLVED)
                | when(fit.pvalue < gls.REJECT, Flag.MISFIT)
                | when(saturated, Flag.SATURATED)
            )
        return records


def _filters(sample: Sample, hurst: float, spec: Any) -> tuple[Filter, ...]:
    """The filters given, or the four lowest differences that have a normal limit."""
    if not (isinstance(hurst, Real) and 0 < hurst < MAX_ORDER - 0.25):
        raise InputError(f"hurst={hurst!r} must be a number between 0 and {MAX_ORDER - 0.25}")
    if hurst == round(hurst):
        raise InputError(
            f"the scale C is infinite at a whole hurst={hurst!r}; use the amplitude that hurst() "
            "gives, or an H on either side"
        )
    if spec is None:
        lowest = int(hurst + 0.25) + 1
        size = min(sample.shape[: len(sample.axes)])
        highest = max(lowest, min(lowest + 3, MAX_ORDER, size // 8))
        filters = tuple(map(difference, range(lowest, highest + 1)))
    else:
        filters = as_filters(spec)
    for f in filters:
        if f.order <= hurst:
            raise InputError(
                f"{f.name} has order {f.order} and cannot see hurst={hurst:g}; use a filter of "
                f"order {int(hurst + 0.25) + 1} or more"
            )
        sample.require(f.reach() + 1, f"scale with {f.name}")
    return filters


def scale(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
    **keywords: Any,
) -> xr.Dataset:
    """See ``da.qvar.scale``."""
    sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    return run(sample, Scale(sample, **keywords))
