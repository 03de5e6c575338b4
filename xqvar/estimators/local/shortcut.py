"""What ``Hurst`` answers for the ordinary windows of a raster, at a small part of its cost.

A window is ordinary if all its lags have data and its power law is a straight line. The rest go to
``Hurst`` itself. Only the columns that are wanted are worked out, and flags and intervals come
from the same rules. Arrays here are [slice], or [term, slice].
"""

from dataclasses import fields

import numpy as np

from xqvar.engine.sums import Sums, Tally
from xqvar.estimators.grid_table import Rungs
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.estimators.hurst.options import Options
from xqvar.estimators.local.quick_flags import Rounding, errors_of, may_be_white, white_windows
from xqvar.estimators.parts.means import has_error
from xqvar.estimators.parts.question import Question
from xqvar.flags import Flag, when
from xqvar.inference import straight
from xqvar.inference.diagnostics.failure import FEW
from xqvar.inference.diagnostics.noise import is_level, is_white
from xqvar.inference.estimates import holds_pole
from xqvar.inference.gls import REJECT
from xqvar.inference.intervals import Uncertainty, with_interval
from xqvar.inference.order import LINE_HEADROOM, is_saturated, is_too_smooth
from xqvar.results import Columns
from xqvar.theory.rounding import resolution

LEAST_WINDOWS = 2048
"""Fewer are fitted in less time than the shortcut takes to set up."""
_STRAIGHT = {"filter", "dilations", "lags", "interval", "level"}  # options that bend no law
_ESTIMATES = ("hurst", "scale", "amplitude", "hurst_mean", "amplitude_mean")
_COLUMNS = {name + end for name in _ESTIMATES for end in ("", "_se", "_low", "_high")}
_COLUMNS |= {"fractal_dimension", "pvalue", "lag_min", "lag_max", "order", "count", "flags"}
_FOR_MEANS = {"hurst", "hurst_se", "amplitude", "amplitude_se"}
_MOST_TERMS = 6  # the kernel is compiled for each number
_AT_A_TIME = 2**14  # windows that the general fit takes, which bounds its memory


def find(question: Question) -> "Shortcut | None":
    """The shortcut, if there is one for this question."""
    hurst = question.estimator
    if not isinstance(hurst, Hurst) or hurst.probe.increments or len(hurst.families) > 1:
        return None
    options = hurst.options
    others = [field for field in fields(Options) if field.name not in _STRAIGHT]
    straight_line = (
        all(getattr(options, field.name) == field.default for field in others)
        and options.interval == "gaussian"
        and len(options.filters) == 1
        and all(len(rungs.terms) <= _MOST_TERMS for rungs in hurst.families[0])
    )
    wanted = {field.name for field in question.fields}
    if straight_line and hurst.directions > 1 and wanted <= _COLUMNS:
        return Shortcut(hurst, wanted, question.least or 0)
    return None


class Shortcut:
    """Stands in for ``Hurst.columns``. Windows of under ``least`` cells are left to be blanked."""

    def __init__(self, hurst: Hurst, wanted: set[str], least: float) -> None:
        self.hurst = hurst
        self.least = least
        # The means are made of the directions' own columns.
        self.wanted = wanted | {name.replace("_mean", "") for name in wanted}

    def __call__(self, sums: Sums) -> Columns:
        """Columns [slice, direction]."""
        probe = self.hurst.probe
        rounding = Rounding(probe, sums)
        ordinary = np.ones(sums.slices, bool)
        found: Columns = {}
        for rungs, finest in zip(self.hurst.families[0], self.hurst.finest, strict=True):
            columns, sound = self._direction(sums, rungs, finest, rounding)
            ordinary &= sound
            for name, column in columns.items():
                if name not in found:
                    # Each direction stays contiguous, as it is in the result.
                    shape = (sums.slices, self.hurst.directions)
                    found[name] = np.empty(shape, column.dtype, order="F")
                found[name][:, rungs.axis] = column

        if not ordinary.all():
            others = np.flatnonzero(~ordinary & (sums[probe.values].count >= self.least))
            for first in range(0, others.size, _AT_A_TIME):
                some = others[first : first + _AT_A_TIME]
                general = self.hurst.columns(sums.take(some))
                for name, column in found.items():
                    column[some] = general[name]
        return found

    def _direction(
        self, sums: Sums, rungs: Rungs, finest: Rungs, rounding: Rounding
    ) -> tuple[Columns, np.ndarray]:
        """One direction's columns, and the windows for which they hold."""
        wanted = self.wanted
        filter = rungs.terms[0][0]
        dilations = tuple(dilation for _, dilation in rungs.terms)
        variations, sound = self._variations(sums, rungs)
        unbias = self.hurst.options.chooses_lags or len(dilations) > 2
        if unbias or has_error("hurst", wanted) or self._wants("scale"):
            columns = self._fitted(variations, sums, rungs, unbias)
            columns["flags"][_levels_off(columns, variations, dilations)] |= Flag.NOISE
        else:
            hurst = straight.slope(variations, dilations)
            columns = {"hurst": hurst, "pvalue": np.array(np.nan)}
            columns["flags"] = when(is_saturated(hurst, filter.order), Flag.SATURATED)
            columns["flags"][white_windows(self.hurst.probe, sums, rungs, hurst)] |= Flag.NOISE
        hurst = columns["hurst"]
        sound &= np.isfinite(hurst)
        columns["flags"][rounding.coarse_windows(variations[0], filter.energy)] |= Flag.ROUNDING

        if self._wants("amplitude"):
            second = variations[0]
            if finest.stencils[0] != rungs.stencils[0]:
                (second,), measured = self._variations(sums, finest)
                sound &= measured
            columns |= self._amplitude(second, hurst, sums, finest)
        if "fractal_dimension" in wanted:
            columns["fractal_dimension"] = 2 - np.clip(hurst, 0, 1)
        columns["lag_min"] = sums.mean_steps[rungs.axis] * dilations[0]
        columns["lag_max"] = sums.mean_steps[rungs.axis] * dilations[-1]
        columns["order"] = np.array(filter.order, np.int32)
        columns["count"] = sums[rungs.stencils[0]].count
        return {n: v for n, v in columns.items() if n in wanted or n in _FOR_MEANS}, sound

    def _wants(self, name: str) -> bool:
        return name in self.wanted or has_error(name, self.wanted)

    def _variations(self, sums: Sums, rungs: Rungs) -> tuple[np.ndarray, np.ndarray]:
        """The mean squares, and the windows that are neither constant nor short of positions."""
        probe = self.hurst.probe
        variations = np.empty((len(rungs.terms), sums.slices))
        sound = np.ones(sums.slices, bool)
        for variation, stencil in zip(variations, rungs.stencils, strict=True):
            tally = sums[stencil]
            np.divide(tally.total, tally.count, out=variation)
            sound &= tally.count >= FEW
        gain = rungs.terms[0][0].energy
        # No window's mean square exceeds the greatest total, so one floor mostly serves them all.
        highest = resolution(sums[probe.values].total.max(), probe.epsilon) ** 2 * gain
        if (doubtful := np.flatnonzero(variations[0] <= highest)).size:
            values = Tally(sums[probe.values].slots[:, doubtful])
            floor = resolution(values.variation, probe.epsilon) ** 2 * gain
            sound[doubtful] &= variations[0, doubtful] > floor
        return variations, sound

    def _fitted(self, variations: np.ndarray, sums: Sums, rungs: Rungs, unbias: bool) -> Columns:
        """H and the scale as in ``inference.estimates``, and the flags that follow from the fit."""
        dilations = tuple(dilation for _, dilation in rungs.terms)
        errors = errors_of(self.hurst.probe, sums, rungs)
        line = straight.fit_line(variations, dilations, errors, unbias)
        error = self.hurst.options.confidence.uncertainty(line.hurst_variance)
        columns = with_interval("hurst", line.hurst, error) | {"pvalue": line.pvalue}
        if self._wants("scale"):
            columns |= self._scale(line, error, sums, rungs)
        margin = 2 * error.se * unbias  # as in ``Hurst._judge_order``
        saturated = is_too_smooth(line.hurst, rungs.terms[0][0].order, LINE_HEADROOM, margin)
        columns["flags"] = (
            when(is_white(line.hurst, error.se), Flag.NOISE)
            | when(line.pvalue < REJECT, Flag.MISFIT)
            | when(saturated, Flag.SATURATED)
        )
        return columns

    def _scale(self, line: straight.Line, error: Uncertainty, sums: Sums, rungs: Rungs) -> Columns:
        filter = rungs.terms[0][0]
        hurst = line.hurst
        step = sums.mean_steps[rungs.axis]
        per_hurst = 2 * np.log(np.where(step > 0, step, np.nan))
        unit, slope = straight.unit_level(filter, hurst)
        slope += per_hurst
        scale = np.exp(line.level - unit - per_hurst * hurst)
        scale[hurst >= filter.order] = np.nan
        variance = line.level_variance + slope * (slope * line.hurst_variance - 2 * line.covariance)
        uncertainty = self.hurst.options.confidence.uncertainty(variance)
        columns = with_interval("scale", scale, uncertainty, log=True)
        columns["scale_high"][holds_pole(hurst, error.margin) & np.isfinite(scale)] = np.inf
        return columns

    def _amplitude(
        self, second: np.ndarray, hurst: np.ndarray, sums: Sums, finest: Rungs
    ) -> Columns:
        value = second * (1 / finest.terms[0][0].energy)
        np.sqrt(value, out=value)
        if not has_error("amplitude", self.wanted):
            return {"amplitude": value}
        variance = straight.relative_variance(errors_of(self.hurst.probe, sums, finest), hurst) / 4
        error = self.hurst.options.confidence.uncertainty(variance)
        return with_interval("amplitude", value, error, log=True)


def _levels_off(columns: Columns, variations: np.ndarray, dilations: tuple[int, ...]) -> np.ndarray:
    """As in ``diagnostics.noise``: a rejected law of low H whose variation stops rising."""
    middle = (len(dilations) - 1) // 2
    flat_top = is_level(variations[-1] / variations[middle], dilations[-1] / dilations[middle])
    return flat_top & (columns["pvalue"] < REJECT) & may_be_white(columns["hurst"])
