"""From the sums on an even grid to the table that inference reads."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from xqvar.engine.plan import Kind, Stencil
from xqvar.engine.sums import Sums
from xqvar.errors import InputError
from xqvar.estimators.base import Estimator, along
from xqvar.filters import Filter, difference
from xqvar.inference import ladder
from xqvar.inference.intervals import MIN_TILES
from xqvar.inference.leaks import without_leaks
from xqvar.inference.table import Variations
from xqvar.inputs.dims import spatial_dims
from xqvar.inputs.grid import measure
from xqvar.inputs.sample import Sample
from xqvar.theory import resistance, rounding
from xqvar.theory.cells import CellErrors, CellResponse
from xqvar.theory.covariance import LineErrors, Terms, line_covariance
from xqvar.theory.law import Errors, EvenResponse, Response


def default_dilations(
    sample: Sample, filter: Filter, reach: ladder.Reach | None = None
) -> tuple[int, ...]:
    """The ladder of this sample, which its directions share."""
    size = min(sample.shape[: len(sample.axes)]) + sample.increments
    reach = reach or (ladder.LINE if len(sample.axes) == 1 else ladder.RASTER)
    return ladder.default_dilations(size, reach, filter.reach())


@dataclass(frozen=True, eq=False)
class Rungs:
    """Terms along one direction that are fitted together, and their stencils."""

    axis: int
    terms: Terms
    stencils: tuple[Stencil, ...]
    plain: tuple[Stencil, ...] = ()  # beside resistant stencils, their plain twins

    @classmethod
    def ask(
        cls, estimator: Estimator, sample: Sample, axis: int, terms: Terms, spare: bool = False
    ) -> "Rungs":
        """Have the terms summed."""
        stencils = [estimator.ask(along(sample, axis, f, m), spare) for f, m in terms]
        twins = stencils if estimator.resistant and len(terms) > 1 and not sample.increments else []
        plain = [estimator.ask(replace(stencil, plain=True), spare) for stencil in twins]
        return cls(axis, terms, tuple(stencils), tuple(plain))


@dataclass(frozen=True)
class _Rows:
    """Second differences along a direction and across it, which tell how alike its rows are."""

    along: Stencil
    across: Stencil
    count: int


class Probe:
    """Asks for the stencils that tell of rounding, gaps and rows, and so of the errors."""

    def __init__(self, estimator: Estimator, sample: Sample, support: str = "point") -> None:
        self.shape = sample.shape
        self.epsilon = sample.epsilon
        self.increments = sample.increments
        self.series = len(sample.axes) == 1 and not sample.increments
        self.widening = resistance.widening() if estimator.resistant else resistance.Widening(1, 1)
        self.widths = _cell_widths(sample) if support == "cell" else None
        self.values = estimator.ask(Stencil((1.0,), (0,) * len(sample.shape)))
        self._second: Stencil | None = None
        self.rows: dict[int, _Rows] = {}
        if sample.increments:
            return
        directions = [axis for axis in range(len(sample.axes)) if self.shape[axis] > 2]
        if directions:
            longest = max(directions, key=lambda axis: (self.shape[axis], axis))
            self._second = estimator.ask(along(sample, longest, difference(2)))
            self.quantum = estimator.ask(replace(self._second, kind=Kind.QUANTUM))
        for axis in directions:
            if (other := _across(sample, axis)) is not None:
                pair = [estimator.ask(along(sample, a, difference(2))) for a in (axis, other)]
                self.rows[axis] = _Rows(pair[0], pair[1], self.shape[other])

    def resolution(self, sums: Sums) -> np.ndarray:
        """[slice]: the error that floating point alone leaves in a value."""
        return rounding.resolution(sums[self.values].variation, self.epsilon)

    def rounding(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """[slice] twice: the variance of the rounding, and whether most differences are zero."""
        if self._second is None:
            return np.zeros(sums.slices), np.zeros(sums.slices, bool)
        least, zeros = sums[self.quantum].slots[:2]
        second = sums[self._second]
        variance = rounding.rounding_variance(
            least, zeros, second.variation, second.count, self.resolution(sums)
        )
        return variance, 2 * zeros > second.count

    def table(
        self, sums: Sums, rungs: Rungs, least_count: int = 1, hurst: np.ndarray | None = None
    ) -> Variations:
        """The variations of ``rungs``. A term is usable from ``least_count`` positions on.

        ``hurst`` [slice], if it is known by now, serves to compare rows of different steps.
        """
        terms = rungs.terms
        tally = sums.whole(rungs.stencils)
        value = tally.variation
        gain = np.broadcast_to([f.energy for f, _ in terms], value.shape)
        floor = self.resolution(sums)[:, None] ** 2 * gain
        constant = ~(value > floor).any(axis=1) & (tally.count > 0).any(axis=1)
        mean_step = np.broadcast_to(sums.mean_steps[rungs.axis], sums.slices)
        variance, terraced = self.rounding(sums)
        deviations = None
        if sums.tile_count >= MIN_TILES:
            slope = _first_slope(value) if hurst is None else hurst
            deviations = sums.deviations(rungs.axis, rungs.stencils, slope)
            deviations *= np.sqrt(self.widening.tiles)
        response: Response = EvenResponse(terms, mean_step)
        errors: Errors = self.errors(sums, rungs, tally.count)
        if self.widths is not None:
            response = CellResponse(terms, mean_step, self.widths[rungs.axis])
            errors = CellErrors(errors, terms, self.widths[rungs.axis])
        table = Variations(
            value=value,
            count=tally.count,
            usable=(tally.count >= least_count) & (value > 0) & ~constant[:, None],
            lag=mean_step[:, None] * [dilation for _, dilation in terms],
            gain=gain,
            deviations=deviations,
            response=response,
            errors=errors,
            constant=constant,
            rounding=variance,
            terraced=terraced,
            series=self.series,
        )
        return without_leaks(table, sums.whole(rungs.plain).variation) if rungs.plain else table

    def errors(self, sums: Sums, rungs: Rungs, count: np.ndarray) -> LineErrors:
        """Those of the variations of ``rungs``, from their ``count`` [slice, term]."""
        size = self.shape[rungs.axis] + self.increments
        rows = self.rows.get(rungs.axis)
        across = None if rows is None else sums[rows.across].variation / sums[rows.along].variation
        covariance = line_covariance(
            rungs.terms, size, 1 if rows is None else rows.count, self.widths is not None
        )
        present = self._present(sums, rungs, count[:, 0])
        return LineErrors(covariance, count, present, across, self.widening.model)

    def _present(self, sums: Sums, rungs: Rungs, count: np.ndarray) -> np.ndarray | None:
        """[slice]: the share of values that scattered gaps leave; None if there are no gaps.

        Solid gaps cost a filter as many positions as values. Where a share p is left at random, a
        filter of t taps keeps p^t of its positions, which is p^(t - 1) for each value.
        """
        values = sums[self.values].count
        whole = values == prod(self.shape)
        if self.increments or whole.all():
            return None
        filter, dilation = rungs.terms[0]
        size = self.shape[rungs.axis]
        share = np.nan_to_num(count * size / (size - filter.reach(dilation)) / values, nan=1.0)
        taps = np.count_nonzero(filter.coefficients)
        return np.where(whole | (share <= 0), 1.0, np.minimum(share, 1) ** (1 / (taps - 1)))


def at_hurst(table: Variations, sums: Sums, rungs: Rungs, hurst: np.ndarray) -> Variations:
    """The table with the step that rows of different steps amount to at this H."""
    if not sums.steps_vary(rungs.axis):
        return table
    step = sums.step(rungs.axis, rungs.stencils[0], hurst)
    return replace(table, response=replace(table.response, step=step))  # type: ignore[type-var]


def _cell_widths(sample: Sample) -> list[tuple[float, ...]]:
    """For each direction, the other sides of a cell in its steps.

    A cell of a map has both of its sides, whether or not both are measured along. A time, or any
    direction in units of its own, has a side to itself.
    """
    if sample.increments:
        raise InputError(
            "support='cell' is for means of the path; sums or means of its steps are exact "
            "steps of the path, so leave it out"
        )
    sides = {axis.dim: axis for axis in sample.axes}
    spatial = spatial_dims(sample.source) or ()
    if sides.keys() & spatial:
        for dim in set(spatial) - sides.keys():
            other = measure(sample.source, dim)
            if sample.source.sizes[dim] > 1 and other.units in {a.units for a in sample.axes}:
                sides[dim] = other
    steps = {dim: float(axis.step.values.mean()) for dim, axis in sides.items()}
    return [
        tuple(
            round(steps[dim] / steps[along.dim], 2)
            for dim, axis in sides.items()
            if dim != along.dim and axis.units == along.units
        )
        for along in sample.axes
    ]


def _first_slope(value: np.ndarray) -> np.ndarray:
    """A first H from the two finest terms, good enough to compare rows of different steps."""
    return np.log(value[:, min(1, value.shape[1] - 1)] / value[:, 0]) / np.log(4)


def _across(sample: Sample, axis: int) -> int | None:
    """The axis along which a direction's rows lie: a spatial one if there is one, the longest."""
    others = [a for a, size in enumerate(sample.shape) if a != axis and size > 2]
    if len(others) < 2:
        return others[0] if others else None
    spatial = spatial_dims(sample.source) or ()
    return max(others, key=lambda a: (sample.reduced.dims[a] in spatial, sample.shape[a]))
