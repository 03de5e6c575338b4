"""The lags of a grid, each with its length and its class: on a plane, and on the Earth.

A grid has three axes here, [layer, row, column]; a raster has one layer and a series one row. Of a
lag and its opposite, the one whose first non-zero offset is positive is taken.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from xqvar.engine.pairs.classes import Classes, geodesic, heading
from xqvar.jit import kernel

Triple = tuple[int, int, int]
_BATCH = 2**18  # lags at a time


class Lags(NamedTuple):
    """Some lags. On the Earth they depend on the row of a pair's first cell; else there is one."""

    offsets: np.ndarray  # [lag, axis], in cells
    distance: np.ndarray  # [row, lag]
    bins: np.ndarray  # [sector, row, lag]; -1 for none


@dataclass(frozen=True)
class Flat:
    """A grid whose steps are the same everywhere.

    If ``mapped``, each lag up to the last edge along either axis is a bin of its own.
    """

    shape: Triple
    steps: np.ndarray  # [axis, (x, y, z)]
    classes: Classes
    mapped: bool = False

    @cached_property
    def reach(self) -> Triple:
        """The largest offset along each axis."""
        cells = self.classes.edges[-1] * np.linalg.norm(np.linalg.pinv(self.steps), axis=0)
        layers, rows, columns = np.minimum(cells, np.array(self.shape) - 1).astype(int).tolist()
        return layers, rows, columns

    @property
    def table_shape(self) -> tuple[int, int]:
        """The number of sectors and of bins."""
        return (1, prod(2 * r + 1 for r in self.reach) // 2) if self.mapped else self.classes.shape

    def lags(self, rows: range) -> Iterator[Lags]:
        """In the C order of their offsets."""
        box = [2 * reach + 1 for reach in self.reach]
        after_zero = prod(box) // 2 + 1
        for start in range(after_zero, prod(box), _BATCH):
            index = np.arange(start, min(start + _BATCH, prod(box)))
            offsets = np.stack(np.unravel_index(index, box), axis=-1) - self.reach
            x, y, z = self.steps.T @ offsets.T.astype(float)
            distance = np.sqrt(x * x + y * y + z * z)[None]
            if self.mapped:
                bins = (index - after_zero).astype(np.int32)[None, None]
            else:
                bins = self.classes.assign(distance, x / distance, y / distance)
            yield Lags(offsets, distance, bins)


@dataclass(frozen=True)
class Globe:
    """A grid of longitude and latitude. Pairs across the edge of a global one count too."""

    shape: Triple
    meridian: (
        np.ndarray
    )  # [2, row]: each row's distance from the axis, and from the equator's plane
    turn: float  # radians eastward from a column to the next
    radii: tuple[float, float]  # equatorial and polar
    classes: Classes

    @cached_property
    def reach(self) -> Triple:
        """The largest offset along each axis, from chords, which are shorter than arcs."""
        longest = self.classes.edges[-1]
        rows = 0
        while rows + 1 < self.shape[1]:
            apart = self.meridian[:, rows + 1 :] - self.meridian[:, : -rows - 1]
            if np.hypot(*apart).min() > longest:
                break
            rows += 1
        chords = 2 * self.meridian[0].min() * np.sin(self.turn * np.arange(self.shape[2]) / 2)
        return 0, rows, int(np.flatnonzero(np.abs(chords) <= longest)[-1])

    @property
    def table_shape(self) -> tuple[int, int]:
        """The number of sectors and of bins."""
        return self.classes.shape

    def lags(self, rows: range) -> Iterator[Lags]:
        """Those of pairs that start in ``rows``: one batch for each offset between rows."""
        across = np.arange(-self.reach[2], self.reach[2] + 1)
        for down in range(min(self.reach[1] + 1, self.shape[1] - rows.start)):
            columns = across if down else across[across > 0]
            upper = np.arange(rows.start, min(rows.stop, self.shape[1] - down))
            measures = np.zeros((3, upper.size, columns.size))
            ends = (self.meridian[:, upper], self.meridian[:, upper + down])
            directed = bool(self.classes.azimuths)
            _measure(ends, self.turn * columns, self.radii, directed, measures)
            offsets = np.stack(np.broadcast_arrays(0, down, columns), axis=-1)
            if columns.size:
                yield Lags(offsets, measures[0], self.classes.assign(*measures))


Grid = Flat | Globe


@kernel
def _measure(
    ends: tuple[np.ndarray, np.ndarray],
    angles: np.ndarray,
    radii: tuple[float, float],
    directed: bool,
    measures: np.ndarray,
) -> None:
    """[distance, east, north][row, lag], for cells that are ``angles`` of longitude apart."""
    upper, lower = ends
    cosines = np.cos(angles)
    sines = np.sin(angles)
    for row in range(upper.shape[1]):
        here = (upper[0, row], 0.0, upper[1, row])
        for lag in range(angles.size):
            there = (lower[0, row] * cosines[lag], lower[0, row] * sines[lag], lower[1, row])
            measures[0, row, lag] = geodesic(radii[0], radii[1], here, there)
            if directed:
                measures[1, row, lag], measures[2, row, lag] = heading(here, there)
