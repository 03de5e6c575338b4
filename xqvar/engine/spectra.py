"""Sums of spectral power in logarithmic bins, which add over runs, segments and rows.

A long axis is cut into overlapping segments that depend on its length alone, and a segment into
the runs between its gaps. Frequencies are cycles per sample and densities are one-sided.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod

import numpy as np
from scipy import fft

from xqvar.engine import jobs
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.inputs.decoding import Decoding

PER_OCTAVE = 24
MAX_SEGMENT = 2**20
MIN_RUN = 18  # steps
MIN_CYCLES = 1.7  # in a run; slower waves are confounded with its trend
ORDERS = 3  # of differences
TRIM = 0.1  # the share of each end that is tapered, or whose wavelet coefficients are dropped
_BATCH = 2**19  # values that are transformed at a time

# The rows of a table. COUNT is the number of independent ordinates, and the other rows down to
# POWER + ORDERS are sums weighted by it.
COUNT, LOG_FREQUENCY, BLUR, POWER = range(4)
DURATION, WAVELET_POWER, TOTALS = range(POWER + ORDERS, POWER + ORDERS + 3)
# The columns of the row TOTALS.
STEPS, ENERGY, ENERGY_PRODUCT, ROUNDING = range(4)


@dataclass(frozen=True)
class Spectra:
    """How a path of ``steps`` increments is turned into a table [row, bin].

    With a ``gain``, which is zero outside (1, ``ratio``), it also holds that wavelet's spectrum.
    """

    steps: int
    increments: bool
    decoding: Decoding
    epsilon: float
    gain: Callable[[np.ndarray], np.ndarray] | None = None
    ratio: float = 2.0

    @cached_property
    def segments(self) -> list[slice]:
        """Equal stretches of the stored values, overlapping where they are tapered."""
        overlap = int(TRIM * MAX_SEGMENT)
        count = max(ceil((self.steps - overlap) / (MAX_SEGMENT - overlap)), 1)
        length = ceil((self.steps + (count - 1) * overlap) / count)
        starts = np.linspace(0, self.steps - length, count).round().astype(int).tolist()
        return [slice(start, start + length + (not self.increments)) for start in starts]

    @property
    def length(self) -> int:
        """Steps in a segment."""
        return self.segments[0].stop - (not self.increments)

    @cached_property
    def edges(self) -> np.ndarray:
        """The bins' edges. Each bin holds at least one ordinate of a whole segment."""
        size = fft.next_fast_len(self.length - ORDERS + 1, real=True)
        top = (size + 1) // 2
        ordinates = np.geomspace(2, top, round(PER_OCTAVE * np.log2(top / 2)) + 1)
        return (np.unique(ordinates.round()) - 0.5) / size

    @cached_property
    def lowest(self) -> np.ndarray:
        """The lowest frequency of each wavelet, from two cycles a segment up to Nyquist's."""
        count = int(PER_OCTAVE * np.log2(self.length / (4 * self.ratio))) + 1
        return 0.5 / self.ratio * 2 ** (np.arange(1 - count, 1) / PER_OCTAVE)

    @property
    def shape(self) -> tuple[int, int]:
        """That of one slice's table."""
        return TOTALS + 1, max(self.edges.size - 1, self.lowest.size if self.gain else 0)

    def reduce(self, data: Array, kept: int) -> Array:
        """Tables [*kept, row, bin] of ``data[*kept, *pooled, axis]``, numpy or dask."""
        return jobs.run(_Pass(self, kept), data)

    def tabulate(self, block: np.ndarray, kept: int) -> np.ndarray:
        """The tables [slice, row, bin] of one segment."""
        tables = np.zeros((prod(block.shape[:kept]), *self.shape))
        lines = block[None]
        rows = prod(lines.shape[:-1])
        each = prod(block.shape[kept:-1])
        stride = max(_BATCH // block.shape[-1], 1)
        for start in range(0, rows, stride):
            index = np.arange(start, min(start + stride, rows))
            values = self.decoding(lines[np.unravel_index(index, lines.shape[:-1])]).astype(float)
            values[~np.isfinite(values)] = np.nan
            for row, steps, size in _runs(values, self.increments):
                np.add.at(tables, index[row] // each, self._tables(steps, size))
        return tables

    def _tables(self, steps: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
        """A table for each of some runs of one length."""
        tables = np.zeros((len(steps), *self.shape))
        steps = steps - steps.mean(axis=1, keepdims=True)
        # What is left of a straight line is the rounding of its values, not roughness.
        steps[np.abs(steps).max(axis=1) <= 2 * self.epsilon * magnitude] = 0
        length = steps.shape[1] - ORDERS + 1
        size = fft.next_fast_len(length, real=True)
        taper = _tukey(length)
        energy = taper @ taper
        count = energy**2 / (taper**4).sum() / size

        first = max(ceil(MIN_CYCLES * size / length), ceil(self.edges[0] * size))
        f = np.arange(first, min((size + 1) // 2, ceil(self.edges[-1] * size))) / size
        bounds = np.searchsorted(f, self.edges)
        bins = np.flatnonzero(np.diff(bounds))

        def add(row: int, values: np.ndarray) -> None:
            tables[:, row, bins] = count * np.add.reduceat(values, bounds[bins], axis=-1)

        add(COUNT, np.ones_like(f))
        add(LOG_FREQUENCY, np.log(f))
        add(BLUR, (f * length) ** -2.0)
        response = (2 * np.sin(np.pi * f)) ** 2
        gain = np.full_like(f, energy / 2)
        differences = steps
        for order in range(ORDERS):
            differences = np.diff(differences) if order else steps
            gain *= response
            skip = (ORDERS - 1 - order) // 2
            tapered = differences[:, skip : skip + length]
            tapered = (tapered - (tapered @ taper / taper.sum())[:, None]) * taper
            tapered[np.abs(tapered).max(axis=1) <= 16 * np.finfo(float).eps * magnitude] = 0
            waves = fft.rfft(tapered, size)[:, first : first + f.size]
            add(POWER + order, (waves.real**2 + waves.imag**2) / gain)

        # Squares a little apart share their volatility but not their noise.
        squares = differences**2
        lag = min(16, length // 3)
        totals = tables[:, TOTALS]
        totals[:, STEPS] = steps.shape[1]
        totals[:, ENERGY] = steps.shape[1] * squares.mean(axis=1)
        totals[:, ENERGY_PRODUCT] = steps.shape[1] * (squares[:, lag:] * squares[:, :-lag]).mean(1)
        totals[:, ROUNDING] = steps.shape[1] * _quantum(differences, magnitude) ** 2 / 6
        if self.gain:
            self._add_wavelets(tables, steps, self.gain)
        return tables

    def _add_wavelets(self, tables: np.ndarray, steps: np.ndarray, gain: Callable) -> None:
        """Mean squared coefficients, the paper's (14), in units of spectral density."""
        length = steps.shape[1]
        # The steps sum to zero, so the path closes and wraps round without a jump.
        waves = fft.rfft(np.cumsum(steps, axis=1))
        for index in np.flatnonzero(self.lowest * length >= MIN_CYCLES):
            low = self.lowest[index] * length
            band = np.arange(ceil(low), ceil(low * self.ratio))
            weights = gain(band / low)
            # The envelope of a band needs only as many samples as the band is wide.
            size = fft.next_fast_len(max(band.size * 5 // 4, 40))
            envelope = fft.ifft(waves[:, band] * weights, size, norm="forward")
            cut = round(TRIM * size)
            power = (np.abs(envelope[:, cut:-cut]) ** 2).mean(axis=1)
            duration = length * (1 - 2 * cut / size)
            tables[:, DURATION, index] = duration
            tables[:, WAVELET_POWER, index] = duration * 2 * power / (length * (weights @ weights))


@dataclass
class _Pass(Job[np.ndarray]):
    """A piece is one segment of the lines of one chunk."""

    name = "spectra"
    dtype = np.dtype(float)

    spectra: Spectra
    kept: int

    @property
    def halo(self) -> Bounds:
        return ((0, self.spectra.segments[0].stop),)

    def cut(self, array: np.ndarray) -> Edges:
        return [(0, size) for size in array.shape]

    def blocks(self, edges: Edges) -> Edges:
        return [*edges[: self.kept], *((0, size) for size in self.spectra.shape)]

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> Iterator[Piece]:
        for pooled in jobs.boxes(edges[self.kept : -1]):
            for segment in self.spectra.segments:
                box = (*block[: self.kept], *pooled, (segment.start, segment.stop))
                yield Piece(box, box)

    def sum(self, piece: Piece, *data: np.ndarray) -> np.ndarray:
        return self.spectra.tabulate(data[0], self.kept)

    def merge(self, *parts: np.ndarray) -> np.ndarray:
        return sum(parts[1:], parts[0])

    def finish(self, block: Bounds, read: Read[np.ndarray], *shared: object) -> np.ndarray:
        return read(self)


def _runs(values: np.ndarray, increments: bool) -> Iterator[tuple[np.ndarray, ...]]:
    """For each length of gap-free run: their rows, their steps and their largest values."""
    steps = values if increments else np.diff(values)
    present = ~np.isnan(steps)
    if present.all():
        yield np.arange(len(steps)), steps, np.abs(values).max(axis=1)
        return
    rows, bounds = np.nonzero(np.diff(present, prepend=False, append=False))
    rows = rows[::2]
    starts = bounds[::2]
    lengths = bounds[1::2] - starts
    for length in np.unique(lengths[lengths >= MIN_RUN]):
        alike = np.flatnonzero(lengths == length)
        for some in np.array_split(alike, ceil(alike.size / 512)):
            where = rows[some, None], starts[some, None] + np.arange(length)
            yield rows[some], steps[where], np.abs(values[where]).max(axis=1)


def _tukey(length: int) -> np.ndarray:
    position = (np.arange(length) + 0.5) / length
    return np.sin(np.pi / 2 * np.minimum(np.minimum(position, 1 - position) / TRIM, 1)) ** 2


def _quantum(differences: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
    """The unit to which each run's values were rounded, or 0."""
    some = np.abs(differences[:, :: max(differences.shape[1] // 2048, 1)])
    gaps = np.diff(np.sort(some), prepend=0)
    unit = np.where(gaps > 64 * np.finfo(float).eps * magnitude[:, None], gaps, np.inf).min(axis=1)
    multiples = gaps / unit[:, None]
    whole = (np.abs(multiples - multiples.round()) < 0.02).all(axis=1)
    return np.where(whole & np.isfinite(unit), unit, 0)
