"""Which stencils ``hurst`` sums on an even grid, and how their table goes through inference."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xqvar import results
from xqvar.engine.sums import Sums
from xqvar.estimators.base import Estimator, lag_coords, tiles_for
from xqvar.estimators.grid_survey import Surveyor
from xqvar.estimators.grid_table import Probe, Rungs, at_hurst
from xqvar.estimators.hurst import concentration, istas_lang
from xqvar.estimators.hurst.options import Options
from xqvar.estimators.power_law_fields import advice_fields, curve_fields, estimate_fields
from xqvar.filters import difference
from xqvar.flags import Flag, when
from xqvar.inference import order
from xqvar.inference.diagnostics import carry_over
from xqvar.inference.estimates import amplitude, curve, estimates, unbounded_scale
from xqvar.inference.ladder import LEAST_COUNT, Fitted, Ladder, at_known_scale, fit_ladders
from xqvar.inference.survey import Survey, scored
from xqvar.inputs.sample import Sample
from xqvar.results import Columns
from xqvar.theory.covariance import Terms
from xqvar.theory.law import HURST

Family = list[Rungs]
"""One order of filter, along each direction that is long enough for it."""


class Hurst(Estimator):
    """Fits each direction. As a ``window`` of a map it keeps all its lags, and no curve."""

    def __init__(self, sample: Sample, options: Options, window: bool = False) -> None:
        super().__init__("hurst", options.resistant)
        self.options = options
        self.window = window
        self.directions = len(sample.axes)
        wanted = [options.terms(sample, axis) for axis in range(self.directions)]
        self.dilations = sorted({dilation for terms in wanted for _, dilation in terms})

        first = [Rungs.ask(self, sample, axis, terms) for axis, terms in enumerate(wanted)]
        higher = [
            Rungs.ask(self, sample, axis, fallback, spare=True)
            for axis, terms in enumerate(wanted)
            if (fallback := options.higher_terms(sample, axis, terms))
        ]
        self.families = [first, higher] if higher else [first]
        # The amplitude is that of second differences, whichever filter is fitted.
        self.finest = [
            Rungs.ask(self, sample, axis, ((difference(2), terms[0][1]),))
            for axis, terms in enumerate(wanted)
        ]
        self.probe = Probe(self, sample, options.support)
        self.surveyor = None if window else Surveyor(self, sample, first)
        self.surveyed = {
            rungs: Rungs.ask(self, sample, rungs.axis, longer)
            for rungs in first
            if not window and (longer := options.survey_terms(sample, rungs.terms))
        }
        # The tiles widen the test whichever interval is asked for, so the estimate is the same.
        if options.confidence.tiled or not window:
            self.tiles = tiles_for(sample, options.confidence)
        self._describe_result(sample)

    def columns(self, sums: Sums) -> Columns:
        """Fit every slice with the first family, and those too smooth for it with the second."""
        found = order.raise_order(
            self.families,
            estimate=lambda family, slices: self._estimate(family, sums.take(slices)),
            wanted=lambda best, _: np.asarray(best["too_smooth"].any(axis=1)),
            better=lambda _, new, __: np.isfinite(new["hurst"]),
            carry=carry_over,
        )
        confidence = self.options.confidence
        amplitudes = [
            amplitude(self.probe.table(sums, rungs, hurst=hurst), hurst, confidence)
            for rungs, hurst in zip(self.finest, found["hurst"].T, strict=True)
        ]
        return found | results.by_direction(amplitudes)

    def _estimate(self, family: Family, sums: Sums) -> Columns:
        """[slice, direction]: what one family of filters gives; NaN along directions it lacks."""
        ladders = [self._ladder(rungs, sums) for rungs in family]
        fits = fit_ladders(ladders, self.options.chooses_lags and not self.window)
        fits = [self._refine(*each, sums) for each in zip(fits, family, strict=True)]
        surveys = self._surveys(fits, family, sums)
        found = {
            rungs.axis: self._report(fitted, survey, rungs.axis)
            for rungs, fitted, survey in zip(family, fits, surveys, strict=True)
        }
        lacking = found[family[0].axis] | {"hurst": np.full(sums.slices, np.nan)}
        return results.by_direction([found.get(axis, lacking) for axis in range(self.directions)])

    def _ladder(self, rungs: Rungs, sums: Sums) -> Ladder:
        options = self.options
        table = self.probe.table(sums, rungs, LEAST_COUNT if options.chooses_lags else 1)
        ordinary = options.method == "ols"
        # Two dilations that the user chose give the published ratio, by either method.
        unbias = not ordinary and (options.chooses_lags or len(rungs.terms) > 2)
        return Ladder(table, table.power_law(options.nugget), ordinary, unbias)

    def _refine(self, fitted: Fitted, rungs: Rungs, sums: Sums) -> Fitted:
        """Settle the step, and take the regression over filters or a known scale if asked to."""
        options = self.options
        if options.method == "ols" and options.nugget is None:
            fitted = istas_lang.regress_filters(fitted)
        table = at_hurst(fitted.table, sums, rungs, fitted.hurst)
        if table is not fitted.table:
            ladder = replace(fitted.ladder, table=table, law=table.power_law(options.nugget))
            fitted = replace(fitted, ladder=ladder)
        return fitted if options.scale is None else at_known_scale(fitted, float(options.scale))

    def _report(self, fitted: Fitted, survey: Survey | None, axis: int) -> Columns:
        """One direction's columns."""
        options = self.options
        columns = estimates(fitted, options.confidence, survey)
        if options.interval == "concentration":
            one_row = self.probe.shape[axis] / np.prod(self.probe.shape)
            columns |= concentration.interval(fitted, columns, options, float(one_row))
        if not self.window:
            columns["flags"] |= unbounded_scale(columns["scale_high"])
            columns |= self._on_result_grid(curve(fitted, options.confidence), fitted.table.terms)
        return columns | self._judge_order(fitted, columns["flags"])

    def _surveys(self, fits: list[Fitted], family: Family, sums: Sums) -> Sequence[Survey | None]:
        """What the diagnosis reads beside each fit."""
        if self.surveyor is None:
            return [None] * len(fits)
        surveys = []
        for fitted, rungs in zip(fits, family, strict=True):
            longer = self.surveyed.get(rungs)
            table = self.probe.table(sums, longer, LEAST_COUNT) if longer else fitted.table
            surveys.append(self.surveyor(sums, rungs, table))
        return scored(fits, surveys)

    def _judge_order(self, fitted: Fitted, flags: np.ndarray) -> Columns:
        """Whether a slice is ``too_smooth`` for its filter.

        Along a single line a filter reads low near its order, so it gives way two standard errors
        early (but not in the published forms). On a surface it hardly does, while on real ground a
        higher order reads far higher, and would paint a step between like slices. A surface in
        that margin therefore keeps its filter, and is flagged.
        """
        margin = 2 * np.sqrt(fitted.fit.covariance[:, HURST, HURST]) * fitted.ladder.unbias
        near = order.is_too_smooth(fitted.hurst, fitted.table.order, order.LINE_HEADROOM, margin)
        if len(self.probe.shape) == 1:
            return {"too_smooth": near}
        beyond = order.is_saturated(fitted.hurst, fitted.table.order)
        return {"too_smooth": beyond, "flags": flags | when(near, Flag.SATURATED)}

    def _on_result_grid(self, columns: Columns, terms: Terms) -> Columns:
        """Columns [slice, term] on all of the result's filters and dilations.

        The higher order takes the first filter's place.
        """
        filters: Sequence[object] = self.options.filters
        places = [
            (filters.index(f) if f in filters else 0) * len(self.dilations)
            + self.dilations.index(dilation)
            for f, dilation in terms
        ]
        return results.spread(columns, places, len(filters) * len(self.dilations))

    def _describe_result(self, sample: Sample) -> None:
        options = self.options
        names = [f.name for f in options.filters]
        each = {results.DIRECTION: self.directions}
        self.fields = estimate_fields(sample.units, sample.distance_units, options.nugget, each)
        if not self.window:
            several = {"filter": len(names)} if len(names) > 1 else {}
            dims = each | several | {"dilation": len(self.dilations)}
            self.fields += advice_fields(sample.distance_units, each)
            self.fields += curve_fields(sample.units, dims)
            self.fields += concentration.fields(options, each)
            self.coords = lag_coords(sample, self.dilations)
            if several:
                self.coords["filter"] = results.labels("filter", names)
        self.attrs = {
            "method": options.method,
            "filter": names + [family[0].terms[0][0].name for family in self.families[1:]],
            "dilations": self.dilations,
            "interval": options.interval,
            "level": options.level,
            "nugget": options.nugget,
            "known_scale": options.scale,
            "support": options.support,
        }
