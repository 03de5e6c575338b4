"""From a table of sums to H, the scale and their intervals, direction by direction."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xqvar import results
from xqvar.engine.plan import Incomplete
from xqvar.estimators.base import Estimator, Sums, along, count_tiles
from xqvar.estimators.hurst.fields import result_fields
from xqvar.estimators.hurst.fit import (
    HURST,
    LEVEL,
    NUGGET,
    Fit,
    Fitter,
    Law,
    lag_matrix,
    regress_filters,
)
from xqvar.estimators.hurst.noise import flat_top, like_steps
from xqvar.estimators.hurst.options import Options
from xqvar.estimators.probe import Probe, Variations
from xqvar.estimators.variation import lag_coords
from xqvar.filters import difference
from xqvar.flags import Flag, when
from xqvar.inference import gls
from xqvar.inference.intervals import Uncertainty, uncertainty, write_estimate
from xqvar.inputs.sample import Sample
from xqvar.theory.covariance import Terms

_LEAST_COUNT = 4  # positions that a rung of the default ladder needs


@dataclass(frozen=True)
class _Family:
    """Terms that are fitted together, their stencils, and their places in the result's table."""

    terms: Terms
    stencils: list[int]
    columns: list[int]


class Hurst(Estimator):
    """Fits each direction. As a ``window`` of a map it keeps all its lags, and no table."""

    def __init__(self, sample: Sample, options: Options, window: bool = False) -> None:
        super().__init__("hurst")
        self.options, self.window = options, window
        wanted = [options.families(sample, axis) for axis in range(len(sample.axes))]
        filters = list(dict.fromkeys(f for f, _ in wanted[0][0]))
        dilations = sorted({m for families in wanted for _, m in families[0]})

        def family(axis: int, terms: Terms) -> _Family:
            rows = [filters.index(f) if f in filters else 0 for f, _ in terms]
            columns = [
                row * len(dilations) + dilations.index(m)
                for row, (_, m) in zip(rows, terms, strict=True)
            ]
            return _Family(terms, [self.add(along(sample, axis, f, m)) for f, m in terms], columns)

        self.families = [[family(axis, both[0])] for axis, both in enumerate(wanted)]
        seconds = [((difference(2), both[0][0][1]),) for both in wanted]
        self.finest = [
            (terms, self.add(along(sample, axis, *terms[0]))) for axis, terms in enumerate(seconds)
        ]
        self.probe = Probe(self, sample)
        needed = len(self.stencils)
        for axis, both in enumerate(wanted):
            self.families[axis] += [family(axis, terms) for terms in both[1:]]
        self.spare = len(self.stencils) - needed
        # The tiles widen the test whichever interval is asked for, so the estimate is the same.
        if options.interval in ("auto", "robust") or not window:
            self.tiles = count_tiles(sample, options.interval)

        table = {"filter": len(filters)} if len(filters) > 1 else {}
        self.fields = result_fields(
            sample, options, None if window else table | {"dilation": len(dilations)}
        )
        if not window:
            self.coords = lag_coords(sample, dilations)
            if table:
                self.coords["filter"] = results.labels("filter", [f.name for f in filters])
        self.attrs = {
            "method": options.method,
            "filter": [f.name for f in filters] + [fs[1][0][0].name for fs in wanted[:1] if fs[1:]],
            "dilations": dilations,
            "interval": options.interval,
            "level": options.level,
            "nugget": options.nugget,
            "known_scale": options.scale,
        }

    def __call__(self, sums: Sums) -> np.ndarray:
        """Fit every slice with the first family, and those too smooth for it with the second."""
        records = results.blank(sums.slices, self.fields)
        rounding = self.probe.rounding(sums)
        todo = np.ones(sums.slices, bool)
        for rank in range(2):
            families = {a: both[rank] for a, both in enumerate(self.families) if rank < len(both)}
            fitters = {a: self._fitter(sums, a, family, rounding) for a, family in families.items()}
            fits = self._choose_lags(fitters, todo)
            smooth = np.zeros_like(todo)
            for axis, family in families.items():
                fitter, fit = self._refine(sums, axis, family, fitters[axis], fits[axis])
                hurst = fit.theta[:, HURST]
                slices = np.flatnonzero(np.isfinite(hurst) if rank else todo)
                self._write(records, slices, sums, axis, family, fitter, fit, rounding)
                # Near its order a filter reads low, so all but the published forms leave a margin.
                margin = np.minimum(2 * np.sqrt(fit.covariance[:, HURST, HURST]), 0.15)
                smooth |= hurst + margin * fitter.unbias > _limit(family)
            if not (todo := smooth).any():
                break
            if sums.kinds.size < len(self.stencils):
                raise Incomplete
        for axis in range(len(self.families)):
            self._amplitude(records, sums, axis)
        return records

    def _fitter(self, sums: Sums, axis: int, family: _Family, rounding: np.ndarray) -> Fitter:
        table = self.probe.table(sums, axis, family.terms, family.stencils)
        options, terms = self.options, family.terms
        nugget = None
        if options.nugget == "rounding":
            nugget = rounding
        elif options.nugget and not isinstance(options.nugget, str):
            nugget = np.full(sums.slices, float(options.nugget))
        law = Law(terms, nugget, options.nugget == "estimate")
        ordinary = options.method == "ols"
        # Two dilations that the user chose give the published ratio, by either method.
        unbias = not ordinary and (options.chooses_lags or len(terms) > 2)
        slope = np.log(table.value[:, min(1, len(terms) - 1)] / table.value[:, 0]) / np.log(4)
        deviations = sums.deviations(axis, family.stencils, slope)
        return Fitter(table, law, deviations, ordinary, unbias)

    def _choose_lags(self, fitters: dict[int, Fitter], todo: np.ndarray) -> dict[int, Fit]:
        """Fit the slices ``todo``. Directions are compared, so a cut in one applies to all."""
        least = _LEAST_COUNT if self.options.chooses_lags else 1
        fits, top = {}, np.full(todo.size, np.inf)
        for axis, fitter in fitters.items():
            table = fitter.table
            use = (table.count >= least) & (table.value > 0) & (todo & ~table.constant)[:, None]
            fit = fits[axis] = fitter.fit(use, cut=self.options.chooses_lags and not self.window)
            if fit.cut.any():
                reached = (fit.use * fitter.law.dilations).max(axis=1)
                top = np.where(fit.cut, np.minimum(top, reached), top)
        for axis, fitter in fitters.items():
            fit = fits[axis]
            use = fit.use & (fitter.law.dilations <= top[:, None])
            longer = (use != fit.use).any(axis=1) & (use.sum(axis=1) >= fitter.law.free)
            if longer.any():
                shorter = fitter.fit(use & longer[:, None])
                pvalue = np.where(np.isnan(shorter.pvalue), fit.pvalue, shorter.pvalue)
                fit.put(longer, replace(shorter, pvalue=pvalue, cut=longer), longer)
        return fits

    def _refine(
        self, sums: Sums, axis: int, family: _Family, fitter: Fitter, fit: Fit
    ) -> tuple[Fitter, Fit]:
        """Istas and Lang's regression over filters, or the fit at a known scale, if asked for."""
        options, terms, table, law = self.options, family.terms, fitter.table, fitter.law
        published = fitter.ordinary and law.mixed and options.nugget is None
        if published and (matrix := lag_matrix(terms)) is not None:
            slices = np.flatnonzero(fit.use.all(axis=1))
            regression = regress_filters(table, matrix, slices)
            fit.put(slices, replace(regression, pvalue=fit.pvalue[slices]))
        if options.scale is None:
            return fitter, fit

        # C means something else between each pair of whole H: stay below 1 unless H is clearly not.
        free, error = fit.theta[:, HURST], np.sqrt(fit.covariance[:, HURST, HURST])
        whole = np.where(free - 3 * error > 1, np.floor(free), 0).clip(0, terms[0][0].order - 1)
        step = sums.step(axis, family.stencils[0], np.nan_to_num(free, nan=0.5))
        start = np.nan_to_num(fit.theta)
        start[:, HURST] = np.clip(np.nan_to_num(free, nan=0.5), whole + 0.05, whole + 0.95)
        if law.nugget is not None:
            start[:, NUGGET] = law.nugget
        fitter = replace(
            fitter, law=replace(law, known=(np.log(options.scale), np.log(step), whole))
        )
        return fitter, replace(fitter.fit(fit.use, start=start), cut=fit.cut)

    def _write(
        self,
        records: np.ndarray,
        slices: np.ndarray,
        sums: Sums,
        axis: int,
        family: _Family,
        fitter: Fitter,
        fit: Fit,
        rounding: np.ndarray,
    ) -> None:
        options, table, law = self.options, fitter.table, fitter.law
        pick: Any = slice(None) if slices.size == sums.slices else slices
        at, theta, use = (pick, axis), fit.theta[pick], fit.use[pick]
        hurst, covariance = theta[:, HURST], fit.covariance[pick]
        found = np.isfinite(hurst)
        shares = None
        if fitter.deviations is not None and options.interval in ("auto", "robust"):
            shares = fitter.deviations[pick] @ fit.weights[pick].transpose(0, 2, 1)

        def error(*gradient: Any) -> Uncertainty:
            """Of a function of the parameters, from its derivatives."""
            pairs = [(p, g) for p, g in enumerate(gradient) if np.ndim(g) or g]
            variance: Any = sum(g * h * covariance[:, p, q] for p, g in pairs for q, h in pairs)
            influence: Any = None
            if shares is not None:
                influence = sum(np.reshape(g, (-1, 1)) * shares[:, :, p] for p, g in pairs)
            return uncertainty(variance, influence, options.interval, options.level)

        spread = error(0, 1)
        write_estimate(records, "hurst", hurst, spread, at=at)
        records["fractal_dimension"][at] = 2 - np.clip(hurst, 0, 1)

        step = sums.step(axis, family.stencils[0], fit.theta[:, HURST])
        constant, slope = law.log_constant(hurst)
        scale = np.exp(theta[:, LEVEL] - constant - 2 * hurst * np.log(step[pick]))
        scale[~((hurst < family.terms[0][0].order) & (step[pick] > 0))] = np.nan
        write_estimate(
            records, "scale", scale, error(1, -slope - 2 * np.log(step[pick])), log=True, at=at
        )
        if options.scale is None:
            # C has a pole at each whole H, so an interval for H that holds one leaves C unbounded.
            pole = np.floor(hurst + spread.margin) >= np.maximum(np.ceil(hurst - spread.margin), 1)
            pole &= np.isfinite(scale)
            records["scale_high"][at] = np.where(pole, np.inf, records["scale_high"][at])
        if law.fit_nugget:
            write_estimate(records, "nugget", theta[:, NUGGET], error(0, 0, 1), at=at)
            for name in ("nugget", "nugget_low", "nugget_high"):
                records[name][at] = np.maximum(records[name][at], 0)
        elif options.nugget is not None:
            records["nugget"][at] = 0 if law.nugget is None else law.nugget[pick]

        dilation = law.dilations
        unit = np.where(found, np.broadcast_to(sums.mean_steps[axis], sums.slices)[pick], np.nan)
        records["lag_min"][at] = unit * np.where(use, dilation, dilation.max()).min(axis=1)
        records["lag_max"][at] = unit * np.where(use, dilation, 0).max(axis=1)
        records["pvalue"][at] = np.where(found, fit.pvalue[pick], np.nan)
        records["order"][at] = min(f.order for f, _ in family.terms)
        records["count"][at] = table.count[pick, 0]

        flags = table.flags(rounding * (options.nugget is None))[pick]
        cut, failed = fit.cut[pick], ~found & (flags & Flag.CONSTANT == 0)
        starved = use.sum(axis=1) < law.free
        flags |= when(failed & starved, Flag.TOO_FEW) | when(failed & ~starved, Flag.UNRESOLVED)
        flags |= when(cut, Flag.LAGS_CUT) | when(
            ~cut & (fit.pvalue[pick] < gls.REJECT), Flag.MISFIT
        )
        flags |= when(hurst > _limit(family), Flag.SATURATED)
        levels_off = (flags & (Flag.LAGS_CUT | Flag.MISFIT) > 0) & flat_top(table, pick)
        noise = (hurst < 0.05) | ((hurst < 0.3) & (levels_off | (hurst < spread.margin / 2 + 0.05)))
        if len(self.families) == 1 and not self.probe.increments:
            noise |= like_steps(fitter, fit)[pick]
        flags |= when(noise, Flag.NOISE)
        if options.interval == "concentration":
            flags |= self._concentration(records, at, table, step, found)
        records["flags"][at] = flags

        if not self.window:
            expected, design, _ = law.predict(theta)
            margin = np.column_stack([error(*row.T).margin for row in design.transpose(1, 0, 2)])
            expected = np.where(use, expected, np.nan)
            for name, values in (
                ("variation", table.value[pick]),
                ("variation_count", table.count[pick]),
                ("variation_fit", np.exp(expected)),
                ("variation_fit_low", np.exp(expected - margin)),
                ("variation_fit_high", np.exp(expected + margin)),
            ):
                rows = np.full(records[name][at].shape, 0 if "count" in name else np.nan)
                rows.reshape(slices.size, np.prod(rows.shape[1:]))[:, family.columns] = values
                records[name][at] = rows

    def _concentration(
        self, records: np.ndarray, at: Any, table: Variations, step: np.ndarray, found: np.ndarray
    ) -> np.ndarray:
        """Replace the interval for H by Breton and Coeurjolly's, and return its flag."""
        from xqvar.theory import concentration

        options, (pick, axis), shape = self.options, at, self.probe.shape
        filter, dilations = table.terms[0][0], [m for _, m in table.terms]
        # Rows may be copies of each other, so the bound holds with one row's count.
        value, count = table.value[pick].T, table.count[pick].T * shape[axis] / np.prod(shape)
        if options.scale is None:
            low, high = concentration.unknown_scale_interval(
                value, count, filter, dilations, options.level
            )
        else:
            low, high = concentration.known_scale_interval(
                value[0], count[0], filter, dilations[0], options.scale, step[pick], options.level
            )
        empty = ~(low < high)  # no H between 0 and 1 explains the data
        records["hurst_low"][at] = np.where(found & ~empty, low, np.nan)
        records["hurst_high"][at] = np.where(found & ~empty, high, np.nan)
        return when(found & (empty | (high - low > 0.99)), Flag.UNINFORMATIVE)

    def _amplitude(self, records: np.ndarray, sums: Sums, axis: int) -> None:
        terms, stencil = self.finest[axis]
        table, hurst = self.probe.table(sums, axis, terms, [stencil]), records["hurst"][:, axis]
        variance = table.covariance(hurst, np.arange(sums.slices))[:, 0, 0]
        tiled = self.options.interval in ("auto", "robust")
        shares = sums.deviations(axis, [stencil], hurst) if tiled else None
        influence = None if shares is None else shares[..., 0] / 2
        error = uncertainty(variance / 4, influence, self.options.interval, self.options.level)
        value = np.where(table.constant, np.nan, np.sqrt(table.value[:, 0] / 6))
        write_estimate(records, "amplitude", value, error, log=True, at=(slice(None), axis))


def _limit(family: _Family) -> float:
    """The H beyond which the family's variations have no normal limit."""
    return min(f.order for f, _ in family.terms) - 0.25
