"""What a pass over an even grid gathers for the diagnosis: magnitudes, and a stretch of values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xqvar.engine.jobs import Bounds
from xqvar.engine.plan import Kind
from xqvar.engine.sums import Sums
from xqvar.estimators.base import Estimator
from xqvar.estimators.grid_table import Rungs
from xqvar.inference.survey import Survey, Tails
from xqvar.inference.table import Variations
from xqvar.inputs.sample import Sample
from xqvar.theory.model import BySlice

# A cycle that moves H stands out in this many samples, unless it is too slow for any fitted lag.
_LONGEST = 1024
_CELLS = 2**14  # of a slice, over all its reduced axes
_ROWS = 16  # whose periodograms are averaged
_DAY = 86400.0
_CALENDAR = (365.25 * _DAY, _DAY)


class Surveyor:
    """Asks for what the diagnosis of these rungs needs. Resistant sums have no spikes to find."""

    def __init__(
        self, estimator: Estimator, sample: Sample, ladders: Sequence[Rungs], cycles: bool = True
    ) -> None:
        self._magnitudes = {
            rungs: [estimator.ask(replace(s, kind=Kind.MAGNITUDES)) for s in rungs.stencils]
            for rungs in ladders
            if not estimator.resistant
        }
        self._increments = sample.increments
        # Wild values would pass for stripes in the plain mean of the rows.
        self._has_rows = len(sample.axes) > 1 and not (sample.increments or estimator.resistant)
        self._shape = sample.shape
        self._calendars = [_calendar(sample, axis) for axis in range(len(sample.axes))]
        self._box = estimator.excerpt = _central_box(sample) if cycles else None

    def __call__(self, sums: Sums, rungs: Rungs, table: Variations) -> Survey:
        """The survey that goes with the fit of ``rungs``; ``table`` may reach further."""
        tails = stretch = None
        if rungs in self._magnitudes:
            squares = sums.by_tile(rungs.stencils)
            magnitudes = sums.by_tile(self._magnitudes[rungs]).total
            tails = Tails(squares.total, magnitudes, squares.count)
        if self._box is not None and sums.excerpt is not None:
            start, stop = self._box[rungs.axis]
            stretch = GridStretch(
                read=sums.excerpt,
                slices=np.arange(sums.slices),
                axis=rungs.axis,
                length=stop - start - (not self._increments),
                has_rows=self._has_rows,
                increments=self._increments,
                calendar=self._calendars[rungs.axis],
            )
        longest = self._shape[rungs.axis] // (2 * rungs.terms[0][0].reach())
        return Survey(table, tails, stretch, longest=longest)


def _central_box(sample: Sample) -> Bounds:
    """The middle of a slice: as long as may be along the directions, then across them."""
    directions = len(sample.axes)
    room = _CELLS
    box = []
    for axis, size in enumerate(sample.shape):
        sharing = directions - axis if axis < directions else len(sample.shape) - axis
        side = max(min(size, _LONGEST, round(room ** (1 / sharing))), 1)
        room //= side
        box.append(((size - side) // 2, (size - side) // 2 + side))
    return tuple(box)


def _calendar(sample: Sample, axis: int) -> tuple[float, ...]:
    """A year and a day in samples, if the direction is a time."""
    along = sample.axes[axis]
    if along.units != "s":
        return ()
    return tuple(period / float(along.step.values.mean()) for period in _CALENDAR)


@dataclass(frozen=True)
class GridStretch(BySlice):
    """Some ``slices`` of the box, along one of its axes. See ``inference.survey.Stretch``."""

    read: Callable[[np.ndarray], np.ndarray]  # the values [slice, *box] of some slices
    slices: np.ndarray
    axis: int
    length: int
    has_rows: bool
    increments: bool
    calendar: tuple[float, ...]

    def periodogram(self) -> np.ndarray:
        """Summed over some of the rows. A missing step counts as the mean one."""
        steps, present = self._steps(_ROWS)
        mean = steps.sum(axis=-1, keepdims=True) / np.maximum(present.sum(-1, keepdims=True), 1)
        waves = np.fft.rfft(steps - mean * present, 2 * self.length)
        return (waves.real**2 + waves.imag**2).sum(axis=1)

    def stripes(self) -> np.ndarray:
        """White noise of variance s makes each step covary with the next by -s.

        With e the change from a step to the next, that is -E[e e'] / 4 for neighbouring e, which no
        slope can touch. The steps are those of the rows' mean.
        """
        steps, present = self._steps(_CELLS)
        count = present.sum(axis=1)
        change = np.diff(steps.sum(axis=1) / np.where(count >= _ROWS, count, np.nan))
        products = change[:, 1:] * change[:, :-1]
        return -np.nansum(products, axis=1) / np.isfinite(products).sum(axis=1) / 4

    def _steps(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """[slice, row, step] of at most so many rows: the steps (0 if missing), and a mask."""
        lines = np.moveaxis(self.read(self.slices), 1 + self.axis, -1)
        lines = lines.reshape(len(lines), -1, lines.shape[-1])
        lines = lines[:, :: -(-lines.shape[1] // rows)]
        steps = lines if self.increments else np.diff(lines)
        present = np.isfinite(steps)
        return np.where(present, steps, 0), present
