"""Which stencils ``separable`` sums, and which columns and flags it makes of them."""

from math import prod

import numpy as np

from xqvar import results
from xqvar.engine.plan import Kind, Stencil
from xqvar.engine.sums import Sums
from xqvar.errors import InputError
from xqvar.estimators.arguments import check_nugget
from xqvar.estimators.base import Estimator, along, tiles_for
from xqvar.estimators.grid_table import Probe
from xqvar.estimators.separable import misfit
from xqvar.estimators.separable.moments import MIN_COUNT, Moments, Solution
from xqvar.estimators.separable.report import Errors, Report
from xqvar.filters import difference
from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.noise import is_white
from xqvar.inference.intervals import MIN_TILES, Confidence
from xqvar.inputs.sample import Sample
from xqvar.results import Columns
from xqvar.theory.separable import axis_table, semivariance, terms

# Beside lag 1: lag 2 shows noise and a wrong H, and lag 8 a second range.
_FURTHER_LAGS = (2, 8)
_LAGS_ACROSS = 3  # an axis must hold a further lag this many times
# Up to this many cells second differences tell a plane. Beyond, the tiles do so at no cost.
_SMALL = 2**18
_ALIKE = 1e-5  # the semivariances of a plane's tiles agree this well, even in float32
_RANGES_IN_TILE = 8  # with fewer, neighbouring tiles share their errors


class Separable(Estimator):
    """The method of moments. Pooled dimensions are modelled as further axes, and not reported."""

    def __init__(
        self,
        sample: Sample,
        hurst: float = 0.5,
        corrected: bool = True,
        interval: str = "auto",
        level: float = 0.95,
        nugget: float | str | None = None,
    ) -> None:
        super().__init__("separable")
        self.confidence = Confidence(interval, level)
        _check(sample, hurst, nugget)
        self.hurst = float(hurst)
        self.corrected = bool(corrected)
        self.nugget = nugget
        self.epsilon = sample.epsilon
        self.directions = len(sample.axes)

        axes = [axis for axis, size in enumerate(sample.shape) if size > 1]
        self.tables = [axis_table(sample.shape[a], self.hurst, _lags(sample, a)) for a in axes]
        self.moments = self.ask(Stencil((1.0,), (0,) * len(sample.shape), Kind.MOMENTS))
        self.pairs = [
            self.ask(along(sample, axes[axis], difference(1), lag))
            for axis, lag in terms(self.tables)
        ]
        small = prod(sample.shape) <= _SMALL
        curved = [axis for axis in axes if small and sample.shape[axis] > 2]
        self.curvatures = [self.ask(along(sample, axis, difference(2))) for axis in curved]
        self.probe = Probe(self, sample) if nugget == "rounding" else None
        if self.confidence.tiled or not small:
            self.tiles = tiles_for(sample, self.confidence)
        self.cuts = np.array(self.tiles or [1] * len(sample.shape))[axes, None]
        self.tile_sides = np.array(sample.shape)[axes, None] / self.cuts
        self._describe_result(sample)

    def columns(self, sums: Sums) -> Columns:
        """Solve for the model, test it, and report each direction."""
        solution = self._solve(sums)
        moments = solution.moments
        errors = self._errors(sums, solution)
        report = Report(solution, errors, self.corrected)
        few = moments.few[moments.nearest]
        flat = ~few & self._featureless(sums, moments)
        drowned = ~(few | flat) & ~(
            (solution.signal[moments.nearest] > 0) & (solution.variance > 0)
        )
        void = few | flat | drowned

        directions = []
        for axis, test in enumerate(misfit.test(solution, errors, self.directions)):
            length = sums.step(axis, self.pairs[axis], self.hurst) ** (2 * self.hurst)
            theta, scale = report.along(axis, length)
            blank = void[axis] | ~np.isfinite(theta.value)
            endless = np.isinf(report.variance.high) | (~blank & (theta.low == 0))
            doubts = test["flags"] | when(solution.capped | endless, Flag.UNRESOLVED)
            doubts |= when(_is_noise(solution, axis), Flag.NOISE)
            failure = when(few[axis], Flag.TOO_FEW) | when(flat[axis], Flag.CONSTANT)
            failure |= when(drowned[axis], Flag.UNRESOLVED)
            columns = {
                **scale.columns("scale", blank),
                **theta.columns("theta", blank),
                **(theta ** (-0.5 / self.hurst)).columns("range", blank),
                "count": moments.count[1 + axis],
                "flags": np.where(void[axis], failure, doubts),
                "pvalue": np.where(void[axis], np.nan, test["pvalue"]),
            }
            directions.append(columns)
        nothing = void[: self.directions].all(axis=0)
        shared = report.variance.columns("variance", nothing)
        if self.nugget is not None:
            shared |= report.nugget(nothing)
        return shared | results.by_direction(directions)

    def _solve(self, sums: Sums) -> Solution:
        tally = sums.whole([self.moments, *self.pairs])
        value = tally.variation.T.copy()
        value[1:] /= 2
        moments = Moments(self.tables, value, tally.count.T)
        if self.nugget == "estimate":
            return moments.solve_with_nugget()
        if self.probe:
            return moments.solve(self.probe.rounding(sums)[0])
        return moments.solve(np.full(sums.slices, float(self.nugget or 0)))

    def _errors(self, sums: Sums, solution: Solution) -> Errors:
        at_edge = (self.tile_sides / _RANGES_IN_TILE) ** (2 * self.hurst)
        correlated = (1 - np.fmin(solution.decay, 1)) ** at_edge > np.exp(-1)
        shared = ((correlated | solution.capped) & (self.cuts > 1)).any(axis=0)
        return Errors(self.confidence, solution.covariance, self._deviations(sums), shared)

    def _deviations(self, sums: Sums) -> np.ndarray | None:
        """[slice, tile, statistic]: each tile's share of the statistics' relative errors."""
        if sums.tile_count < MIN_TILES:
            return None
        tiles = sums.by_tile([self.moments])
        offset = tiles.mean - sums[self.moments].mean[:, None, None]
        total = tiles.total + tiles.count * offset**2
        expected = tiles.count / tiles.count.sum(axis=1, keepdims=True)
        parts = [np.nan_to_num(total / total.sum(axis=1, keepdims=True) - expected)]
        for (axis, _), pair in zip(terms(self.tables), self.pairs, strict=True):
            # Pooled axes have no step: any direction serves, with no power of its step.
            measured = axis < self.directions
            parts.append(sums.deviations(axis * measured, [pair], self.hurst * measured))
        return np.concatenate(parts, axis=2)

    def _featureless(self, sums: Sums, moments: Moments) -> np.ndarray:
        """[axis, slice]: constant along it, or a plane: no second differences, or tiles alike."""
        spread = moments.value[0]
        nearest = moments.value[moments.nearest]
        # The square of the values' last place, at most. A second difference of rounding errors has
        # a mean square of half that, and a semivariance of a sixteenth is under one last place.
        rounding = self.epsilon**2 * (sums[self.moments].mean ** 2 + spread)
        if self.curvatures:
            second = sums.whole(self.curvatures)
            plane = second.total.sum(axis=1) < 4 * rounding * second.count.sum(axis=1)
        else:
            tiles = sums.by_tile(self.pairs[: len(self.tables)])
            each = tiles.variation / 2
            width = np.fmax.reduce(each, axis=1) - np.fmin.reduce(each, axis=1)
            several = np.count_nonzero(tiles.count, axis=1) >= MIN_TILES
            plane = (several & (width <= _ALIKE * nearest.max(axis=0)[:, None])).all(axis=1)
            # Tiles are alike in a repeated pattern too, but only a slope adds up across them.
            plane &= spread > (nearest * self.tile_sides**2 / 6).sum(axis=0)
        return np.asarray((nearest <= rounding / 16) | plane)

    def _describe_result(self, sample: Sample) -> None:
        distance = sample.distance_units
        each = {results.DIRECTION: self.directions}
        squared = results.squared(sample.units)
        scale_units = results.scale_units(sample.units, distance, self.hurst)
        theta_units = results.scale_units("1", distance, self.hurst)
        self.fields = [
            *results.estimate_fields("variance", "variance", squared),
            *results.estimate_fields("scale", "scale of the semivariogram", scale_units, each),
            *results.estimate_fields("theta", "decay rate of the correlation", theta_units, each),
            *results.estimate_fields("range", "distance at correlation 1/e", distance, each),
            *results.quality_fields(each),
            results.Field("pvalue", "p-value of the model at further lags", "1", each),
        ]
        if self.nugget is not None:
            noise = results.estimate_fields("nugget", "variance of white noise", squared)
            self.fields += noise if self.nugget == "estimate" else noise[:1]
        self.attrs = {
            "hurst": self.hurst,
            "corrected": self.corrected,
            "interval": self.confidence.interval,
            "level": self.confidence.level,
            "nugget": self.nugget,
        }


def _check(sample: Sample, hurst: float, nugget: float | str | None) -> None:
    check_nugget(nugget)
    if not (isinstance(hurst, float | np.floating) and 0 < hurst < 1):
        raise InputError(
            f"hurst={hurst!r} must lie between 0 and 1 in the separable exponential model; "
            "for smoother data use scale(hurst=...)"
        )
    if sample.increments and nugget == "rounding":
        raise InputError(
            "nugget='rounding' is for rounded values, and rounded increments add no white noise "
            "to the path; leave it out"
        )
    if sample.increments:
        raise InputError(
            "the separable model needs the levels of the path, which increments give only "
            "for whole, single series; pass da.cumsum(dim) or the levels, or use scale()"
        )
    sample.require(MIN_COUNT + 1 if len(sample.shape) == 1 else 2, "separable")
    if nugget == "estimate":
        sample.require(_LAGS_ACROSS * _FURTHER_LAGS[0], "separable with nugget='estimate'")


def _lags(sample: Sample, axis: int) -> tuple[int, ...]:
    """Those at which an axis is measured. The model is not held against a pooled one."""
    room = sample.shape[axis] // _LAGS_ACROSS if axis < len(sample.axes) else 0
    return (1, *(lag for lag in _FURTHER_LAGS if lag <= room))


def _is_noise(solution: Solution, axis: int) -> np.ndarray:
    """[slice]: whether an exponential semivariogram of this decay is flat from lag 1 to lag 2."""
    decay = solution.decay[axis]
    hurst = np.log2(semivariance(decay, 2, 0.5) / semivariance(decay, 1, 0.5)) / 2
    return is_white(hurst, 1 / np.log(4) / np.sqrt(solution.moments.count[1 + axis]))
