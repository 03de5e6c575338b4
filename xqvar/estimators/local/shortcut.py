"""What ``Hurst`` answers for the ordinary windows of a raster, at a small part of its cost.

A window is ordinary if all its lags have data and its power law is a straight line. The rest go to
``Hurst`` itself. Only the columns that are wanted are worked out, and flags and intervals come
from the same rules. Arrays here are [slice], or [term, slice].
"""

from dataclasses import fields, replace
from math import ceil

import numpy as np

from xqvar.engine.sums import Sums
from xqvar.estimators.grid_table import Rungs
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.estimators.hurst.options import Options
from xqvar.estimators.parts.means import has_error
from xqvar.estimators.parts.question import Question
from xqvar.flags import Flag, when
from xqvar.inference import straight
from xqvar.inference.diagnostics.failure import FEW
from xqvar.inference.diagnostics.noise import _LEVEL_TOP, is_white
from xqvar.inference.diagnostics.rounding import is_coarse
from xqvar.inference.gls import REJECT
from xqvar.inference.intervals import Uncertainty, with_interval
from xqvar.inference.order import is_saturated
from xqvar.results import Columns
from xqvar.theory.covariance import LineErrors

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
        floor = probe.resolution(sums) ** 2
        directions = []
        ordinary = np.ones(sums.slices, bool)
        rounding = _Rounding(self.hurst, sums)
        for rungs, finest in zip(self.hurst.families[0], self.hurst.finest, strict=True):
            columns, sound = self._direction(sums, rungs, finest, floor, rounding)
            directions.append(columns)
            ordinary &= sound
        # Each direction stays contiguous, as it is in the result.
        found = {name: np.stack([d[name] for d in directions]).T for name in directions[0]}

        if not ordinary.all():
            others = np.flatnonzero(~ordinary & (sums[probe.values].count >= self.least))
            for first in range(ceil(others.size / _AT_A_TIME)):
                some = others[first * _AT_A_TIME : (first + 1) * _AT_A_TIME]
                general = self.hurst.columns(sums.take(some))
                for name, column in found.items():
                    column[some] = general[name]
        return found

    def _direction(
        self, sums: Sums, rungs: Rungs, finest: Rungs, floor: np.ndarray, rounding: "_Rounding"
    ) -> tuple[Columns, np.ndarray]:
        """One direction's columns, and the windows for which they hold."""
        filter = rungs.terms[0][0]
        dilations = tuple(dilation for _, dilation in rungs.terms)
        tallies = [sums[stencil] for stencil in rungs.stencils]
        variations = np.empty((len(tallies), sums.slices))
        sound = np.ones(sums.slices, bool)
        for variation, tally in zip(variations, tallies, strict=True):
            np.divide(tally.total, tally.count, out=variation)
            sound &= tally.count >= FEW
        sound &= variations[0] > floor * filter.energy

        unbias = self.hurst.options.chooses_lags or len(dilations) > 2
        wanted = self.wanted
        if unbias or has_error("hurst", wanted) or has_error("scale", wanted) or "scale" in wanted:
            line = straight.fit_line(variations, dilations, self._errors(sums, rungs), unbias)
            columns = self._fitted(line, sums, rungs)
            white = is_white(line.hurst, columns["hurst_se"])
            rejected = line.pvalue < REJECT
            # Whether the variation levels off takes more than the line to tell.
            middle = (len(dilations) - 1) // 2
            top = straight.slope(variations[[middle, -1]], (dilations[middle], dilations[-1]))
            sound &= ~(rejected & _may_be_white(line.hurst) & (top <= _LEVEL_TOP))
            flags = when(white, Flag.NOISE) | when(rejected, Flag.MISFIT)
        else:
            columns = {"hurst": straight.slope(variations, dilations)}
            flags = self._noise(columns["hurst"], variations, sums, rungs)
        hurst = columns["hurst"]
        sound &= np.isfinite(hurst)
        flags |= when(is_saturated(hurst, filter.order), Flag.SATURATED)
        columns["flags"] = flags | rounding.flags(variations[0], filter.energy)

        if "amplitude" in wanted or has_error("amplitude", wanted):
            second = variations[0]
            if finest.stencils[0] != rungs.stencils[0]:
                second = sums[finest.stencils[0]].variation
                sound &= second > floor * finest.terms[0][0].energy
            columns |= self._amplitude(second, hurst, sums, finest)
        step = sums.mean_steps[rungs.axis]
        plain = {
            "pvalue": np.nan,
            "lag_min": step * dilations[0],
            "lag_max": step * dilations[-1],
            "order": np.int32(filter.order),
            "count": tallies[0].count,
        }
        columns = {n: np.broadcast_to(v, sums.slices) for n, v in plain.items()} | columns
        if "fractal_dimension" in wanted:
            columns["fractal_dimension"] = 2 - np.clip(hurst, 0, 1)
        kept = {n: v for n, v in columns.items() if n in wanted or n in _FOR_MEANS}
        return kept, sound

    def _errors(self, sums: Sums, rungs: Rungs) -> LineErrors:
        count = np.stack([sums[stencil].count for stencil in rungs.stencils])
        return self.hurst.probe._errors(sums, rungs, count.T)

    def _noise(
        self, hurst: np.ndarray, variations: np.ndarray, sums: Sums, rungs: Rungs
    ) -> np.ndarray:
        """NOISE, from the standard errors of only those windows where they can matter."""
        white = is_white(hurst, np.zeros(1))
        if (doubtful := np.flatnonzero(_may_be_white(hurst) & ~white)).size:
            errors = self._errors(replace(sums, state=sums.state.take(doubtful, axis=2)), rungs)
            dilations = tuple(dilation for _, dilation in rungs.terms)
            line = straight.fit_line(variations.take(doubtful, axis=1), dilations, errors, False)
            se = self.hurst.options.confidence.uncertainty(line.hurst_variance).se
            white[doubtful] = is_white(hurst[doubtful], se)
        return when(white, Flag.NOISE)

    def _fitted(self, line: straight.Line, sums: Sums, rungs: Rungs) -> Columns:
        """H and the scale, as in ``inference.estimates``."""
        confidence = self.hurst.options.confidence
        error = confidence.uncertainty(line.hurst_variance)
        columns = with_interval("hurst", line.hurst, error) | {"pvalue": line.pvalue}
        if "scale" in self.wanted or has_error("scale", self.wanted):
            columns |= self._scale(line, error, sums, rungs)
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
        holds_pole = np.floor(hurst + error.margin) >= np.maximum(np.ceil(hurst - error.margin), 1)
        columns["scale_high"][holds_pole & np.isfinite(scale)] = np.inf
        return columns

    def _amplitude(
        self, second: np.ndarray, hurst: np.ndarray, sums: Sums, finest: Rungs
    ) -> Columns:
        value = np.sqrt(second / finest.terms[0][0].energy)
        if not has_error("amplitude", self.wanted):
            return {"amplitude": value}
        variance = straight.relative_variance(self._errors(sums, finest), hurst) / 4
        error = self.hurst.options.confidence.uncertainty(variance)
        return with_interval("amplitude", value, error, log=True)


def _may_be_white(hurst: np.ndarray) -> np.ndarray:
    """Whether any standard error would let this H pass for that of noise."""
    return is_white(hurst, np.ones(1))


class _Rounding:
    """ROUNDING, for which most rasters of floats give no cause anywhere."""

    def __init__(self, hurst: Hurst, sums: Sums) -> None:
        probe = hurst.probe
        self.found = probe.rounding(sums) if sums[probe._quantum].count.any() else None

    def flags(self, variation: np.ndarray, gain: float) -> np.ndarray | int:
        if self.found is None:
            return 0
        variance, terraced = self.found
        return when(is_coarse(variance * gain / variation, terraced), Flag.ROUNDING)
