"""The scale at a known Hurst exponent (Azaïs, Bachoc, Lagnoux and Nguyen 2020)."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.sums import Sums
from xqvar.errors import InputError
from xqvar.estimators.arguments import check_support
from xqvar.estimators.base import Estimator, run, tiles_for
from xqvar.estimators.grid_table import Probe, Rungs
from xqvar.filters import MAX_ORDER, Filter, FilterLike, as_filters, difference
from xqvar.flags import Flag, when
from xqvar.inference import gls
from xqvar.inference.diagnostics import failure, rounding
from xqvar.inference.intervals import Confidence, with_interval
from xqvar.inference.order import LINE_HEADROOM
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare
from xqvar.results import Columns
from xqvar.theory.bounds import scale_bound
from xqvar.theory.cells import losses
from xqvar.theory.powerlaw import scale_constant

Filters = FilterLike | Sequence[FilterLike] | None

_DEFAULT_FILTERS = 4  # their aggregate is within 2% of the Cramér-Rao bound
_SAMPLES_AN_ORDER = 8  # a longer filter loses too many positions to add anything


def scale(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    hurst: float = 0.5,
    filter: Filters = None,
    interval: str = "auto",
    level: float = 0.95,
    support: str = "point",
    increments: bool = False,
    pool: Dims = None,
    spacing: Spacing = None,
) -> xr.Dataset:
    """See ``da.qvar.scale``."""
    sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    estimator = Scale(sample, hurst, filter, interval, level, support)
    estimator.itemise()
    return run(sample, estimator)


class Scale(Estimator):
    """Each filter's estimate, V / (k(H) step^2H) (3.10), aggregated with the best weights (4.2)."""

    def __init__(
        self,
        sample: Sample,
        hurst: float = 0.5,
        filter: Filters = None,
        interval: str = "auto",
        level: float = 0.95,
        support: str = "point",
    ) -> None:
        super().__init__("scale")
        self.confidence = Confidence(interval, level)
        check_support(support)
        filters = _filters(sample, hurst, filter)
        self.hurst = float(hurst)
        terms = tuple((f, 1) for f in filters)
        self.rungs = [Rungs.ask(self, sample, axis, terms) for axis in range(len(sample.axes))]
        self.probe = Probe(self, sample, support)
        if self.confidence.tiled:
            self.tiles = tiles_for(sample, self.confidence)
        each = {results.DIRECTION: len(sample.axes)}
        units = results.scale_units(sample.units, sample.distance_units, self.hurst)
        self.fields = [
            *results.estimate_fields("scale", "scale C", units, each),
            results.Field("pvalue", "p-value of the filters' agreement at this H", "1", each),
            *results.quality_fields(each),
        ]
        names = [f.name for f in filters]
        self.attrs = {"hurst": self.hurst, "filter": names, "interval": interval, "level": level}
        self.attrs["support"] = support

    def itemise(self) -> None:
        """Add each filter's estimate and weight, and the bound, which would only swell a map."""
        each = self.fields[0].dims
        units = self.fields[0].units
        names = [f.name for f, _ in self.rungs[0].terms]
        by_filter = {**each, "filter": len(names)}
        self.coords["filter"] = results.labels("filter", names)
        self.fields += [
            results.Field("scale_bound", "least standard error of C (Cramér-Rao)", units, each),
            results.Field("filter_scale", "scale C from one filter", units, by_filter),
            results.Field("filter_weight", "weight of a filter in C", "1", by_filter),
        ]

    def columns(self, sums: Sums) -> Columns:
        """The scale along each direction."""
        return results.by_direction([self._direction(sums, rungs) for rungs in self.rungs])

    def _direction(self, sums: Sums, rungs: Rungs) -> Columns:
        hurst = np.full(sums.slices, self.hurst)
        table = self.probe.table(sums, rungs, hurst=hurst)
        # A plane has first differences, but that is a trend and no roughness.
        flat = (table.value <= self.probe.resolution(sums)[:, None] ** 2 * table.gain).any(axis=1)
        use = (table.value > 0) & ~flat[:, None]
        constants = np.array([scale_constant(f, self.hurst) for f, _ in rungs.terms])
        if self.probe.widths is not None:
            constants *= np.exp(
                losses(rungs.terms, self.probe.widths[rungs.axis]).middle(self.hurst)
            )
        each = np.where(use, table.value / constants, 0)

        # In logarithms, the filters' disagreement is the test of H.
        errors = table.errors(hurst)
        shares = table.deviations
        fit = gls.solve(errors, np.ones((1, len(constants), 1)), np.log(each), use, shares)
        scale = (fit.weights[:, 0] * each).sum(axis=1)
        # Some weights are negative, and under a wrong H they can outweigh the rest.
        scale = np.where(scale > 0, scale, np.exp(fit.step[:, 0]))
        step = sums.step(rungs.axis, rungs.stencils[0], self.hurst)
        length = np.where(step > 0, step ** (2 * self.hurst), np.nan)
        scale /= length

        variance = fit.covariance[:, 0, 0]
        influence = None
        if shares is not None:
            # Weights of opposite signs cancel over the whole but not at each tile's edges, so the
            # first filter alone tells how far the spread exceeds the model's.
            influence = shares[..., 0] * np.sqrt(variance / errors[:, 0, 0])[:, None]
        error = self.confidence.uncertainty(variance, influence)

        flags = failure.table_flags(table) | rounding.table_flags(table)
        flags = np.where(flat, Flag.CONSTANT, flags)
        flags |= when(np.isnan(scale) & (flags == 0), Flag.UNRESOLVED)
        flags |= when(fit.pvalue < gls.REJECT, Flag.MISFIT)
        flags |= when(self.hurst >= table.order - LINE_HEADROOM, Flag.SATURATED)
        quality = {"pvalue": fit.pvalue, "count": table.count[:, 0], "flags": flags}
        samples = sums[self.probe.values].count + self.probe.increments
        items = {
            "scale_bound": np.sqrt(scale_bound(samples, scale)),
            "filter_scale": np.where(use, each, np.nan) / length[:, None],
            "filter_weight": np.where(np.isnan(scale)[:, None], np.nan, fit.weights[:, 0]),
        }
        return with_interval("scale", scale, error, log=True) | quality | items


def _filters(sample: Sample, hurst: float, spec: Filters) -> tuple[Filter, ...]:
    """The filters given, or the four lowest differences that have a normal limit."""
    if not (isinstance(hurst, Real) and 0 < hurst < MAX_ORDER - LINE_HEADROOM):
        raise InputError(
            f"hurst={hurst!r} must be a number between 0 and {MAX_ORDER - LINE_HEADROOM}"
        )
    if hurst == round(hurst):
        raise InputError(
            f"the scale C is infinite at a whole hurst={hurst!r}; use the amplitude that hurst() "
            "gives, or an H on either side"
        )
    if spec is None:
        lowest = int(hurst + LINE_HEADROOM) + 1
        size = min(sample.shape[: len(sample.axes)])
        highest = max(
            lowest, min(lowest + _DEFAULT_FILTERS - 1, MAX_ORDER, size // _SAMPLES_AN_ORDER)
        )
        filters = tuple(map(difference, range(lowest, highest + 1)))
    else:
        filters = as_filters(spec)
    for f in filters:
        if f.order <= hurst:
            raise InputError(
                f"{f.name} has order {f.order} and cannot see hurst={hurst:g}; use a filter of "
                f"order {int(hurst + LINE_HEADROOM) + 1} or more"
            )
        sample.require(f.reach() + 1, f"scale with {f.name}")
    return filters
