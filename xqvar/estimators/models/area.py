"""The variance of a field's mean over an area.

With weights w that sum to one, it is ``sum_ij w_i w_j C(i, j)``. On a grid the pairs at each offset
are counted by one FFT, so the sum is over offsets (Chilès and Delfiner 2012, section 2.8).
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist

from xqvar.errors import InputError
from xqvar.estimators.models.curve import Curve, tabulate
from xqvar.estimators.models.space import Flat, choose_space
from xqvar.theory.structures import Model

MAX_POINTS = 50_000
"""Off an even grid every pair is visited, which takes some ten seconds for this many."""
_BAND_CELLS = 2**21
_BAND_CHANGE = 0.02
"""Rows of a lon/lat grid are taken together while their width changes by this share of the most."""
_PAIRS_AT_ONCE = 2**20


def on_grid(inside: np.ndarray, positions: np.ndarray, model: Model) -> float:
    """For the cells ``inside`` (rows, columns) of an even grid at ``positions`` [axis, ...].

    With three axes the positions are Earth-centred, the rows are parallels, and each cell weighs
    as its area.
    """
    grid = _Parallels(positions, model) if len(positions) == 3 else _Plane(positions, model)
    weights = inside * grid.widths[:, None]
    weights /= weights.sum()
    curve = tabulate(model, grid.extent * 2 * max(model.ratio, 1.0) or 1.0)
    columns = fft.next_fast_len(2 * inside.shape[1] - 1, real=True)
    across = np.rint(fft.fftfreq(columns, 1 / columns))
    semivariance = 0.0
    for one, other in combinations_with_replacement(_bands(grid.widths, inside.shape[1]), 2):
        down = np.arange(other.start - one.stop + 1, other.stop - one.start)
        shape = (fft.next_fast_len(len(down)), columns)
        spectrum = fft.rfft2(weights[one], shape).conj() * fft.rfft2(weights[other], shape)
        pairs = fft.irfft2(spectrum, shape)[down - (other.start - one.start)]
        # Of the pairs of rows that are so far apart, the middle one stands for all.
        first = np.maximum(one.start, other.start - down)
        last = np.minimum(one.stop, other.stop - down) - 1
        squares = grid.squares((first + last) / 2, down, across)
        semivariance += (1 if one == other else 2) * np.vdot(pairs, curve(squares))
    return _variance(model, curve, semivariance, float(np.square(weights).sum()))


def at_points(positions: np.ndarray, model: Model, globe_axes: int | None) -> float:
    """For values of equal weight at any ``positions`` (n, axes)."""
    count = len(positions)
    if count > MAX_POINTS:
        raise InputError(
            f"the area has {count:,} points on no even grid, and at most {MAX_POINTS:,} can be "
            "summed pair by pair; give it as a mask on an even grid"
        )
    space, place = choose_space(positions, model, globe_axes)
    if not isinstance(space, Flat) and model.ratio != 1:
        raise InputError(
            "an anisotropy has no one direction over so much of the globe; use an isotropic "
            "model, or give the area as a mask on an even grid"
        )
    positions = place(positions)
    curve = tabulate(model, 2 * float(np.linalg.norm(np.ptp(positions, axis=0))) or 1.0)
    batches = np.array_split(positions, count**2 // _PAIRS_AT_ONCE + 1)
    total = sum(curve(cdist(batch, positions, "sqeuclidean")).sum() for batch in batches)
    return _variance(model, curve, total / count**2, 1 / count)


def _variance(model: Model, curve: Curve, semivariance: float, squared_weights: float) -> float:
    """From the weighted mean of the signal's semivariance over all pairs."""
    return (
        max(model.signal.sill - curve.within_cell - semivariance, 0.0)
        + model.nugget * squared_weights
    )


def _bands(widths: np.ndarray, columns: int) -> Iterator[slice]:
    """Runs of rows that are about equally wide, and fit in memory."""
    start = 0
    for row in range(1, len(widths)):
        changed = abs(widths[row] - widths[start]) > _BAND_CHANGE * widths.max()
        if changed or (row - start) * columns >= _BAND_CELLS:
            yield slice(start, row)
            start = row
    yield slice(start, len(widths))


class _Plane:
    """Distances on a grid of constant steps."""

    def __init__(self, positions: np.ndarray, model: Model) -> None:
        rows, columns = positions.shape[1:]
        corner = positions[:, 0, 0]
        steps = np.zeros((2, 2))
        steps[0, : len(corner)] = (positions[:, -1, 0] - corner) / max(rows - 1, 1)
        steps[1, : len(corner)] = (positions[:, 0, -1] - corner) / max(columns - 1, 1)
        self._steps = steps @ model.stretch.T if len(corner) == 2 else steps
        self.widths = np.ones(rows)
        self.extent = float(np.linalg.norm(steps, axis=1) @ (rows, columns))

    def squares(self, rows: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Squared distances [down, across] from a cell in each of ``rows``."""
        return np.asarray(sum((down[:, None] * a + across * b) ** 2 for a, b in self._steps.T))


class _Parallels:
    """Distances on a grid of longitudes and latitudes, as chords."""

    def __init__(self, positions: np.ndarray, model: Model) -> None:
        self._model = model
        self._radii = np.hypot(*positions[:2, :, 0])
        self._heights = positions[2, :, 0]
        x, y = positions[:2, self._radii.argmax(), :2]
        self._turn = np.angle((x[-1] + 1j * y[-1]) * (x[0] - 1j * y[0]))
        self.widths = self._radii if self._radii.any() else np.ones(len(self._radii))
        meridian = np.hypot(np.diff(self._radii), np.diff(self._heights)).sum()
        self.extent = float(meridian + self._radii.max() * abs(self._turn) * positions.shape[2])

    def squares(self, rows: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Squared distances [down, across] from a cell in each of ``rows``."""
        ends = np.array([rows, rows + down])
        known = np.arange(len(self._radii))
        radii = np.interp(ends, known, self._radii)
        rise = np.diff(np.interp(ends, known, self._heights), axis=0)[0]
        north = np.copysign(np.hypot(radii[1] - radii[0], rise), rise)
        angle = (across * self._turn + np.pi) % (2 * np.pi) - np.pi
        east = 2 * np.sqrt(radii[0] * radii[1])[:, None] * np.sin(angle / 2)
        return self._model.distance(east, north[:, None]) ** 2
