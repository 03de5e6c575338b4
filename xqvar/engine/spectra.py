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
from xqvar.theory import rounding

PER_OCTAVE = 24  # bins, so a change is placed to 3% of its frequency
MAX_SEGMENT = 2**20  # steps, which bounds a transform's memory
MIN_RUN = 18  # steps; a shorter run is mostly taper
MIN_CYCLES = 1.7  # in a run; slower waves are confounded with its trend
ORDERS = 3  # of differences
TRIM = 0.1  # the share of each end that is tapered, or whose wavelet coefficients are dropped
_BATCH = 2**19  # values that are transformed at a time
_RUNS = 512  # short runs at a time, each of which has a whole table
_VOLATILITY_LAG = 16  # squares so far apart share their volatility but not their noise
_LEAST_ENVELOPE = 40  # samples of a wavelet's envelope, so that a tenth can be trimmed
_ROUNDOFF = 16 * np.finfo(float).eps  # of the values: what three differences and a taper can add

Gain = Callable[[np.ndarray], np.ndarray]
Reader = Callable[[np.ndarray, tuple[slice, ...]], np.ndarray]
"""Makes a record of each of the tables [slice, row, bin], given where those slices lie."""

# The rows of a table. COUNT is the number of independent ordinates, and the other rows down to
# POWER + ORDERS are sums weighted by it.
COUNT, LOG_FREQUENCY, BLUR, POWER = range(4)
DURATION, WAVELET_POWER, TOTALS = range(POWER + ORDERS, POWER + ORDERS + 3)
# The columns of the row TOTALS: the steps used, and sums over them of the squared highest
# difference, of its product with a later one, and of the density that rounding adds.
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
    gain: Gain | None = None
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

    def records(self, data: Array, kept: int, reader: Reader, dtype: np.dtype) -> Array:
        """[*kept]: what ``reader`` makes of those tables."""
        return jobs.run(_Pass(self, kept, reader, dtype), data)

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
            noise = 2 * self._rounding_variance(values)  # as a one-sided density
            for row, steps, magnitude in _runs(values, self.increments):
                found = self._tables(steps, magnitude)
                found[:, TOTALS, ROUNDING] = steps.shape[1] * noise[row]
                np.add.at(tables, index[row] // each, found)
        return tables

    def _rounding_variance(self, values: np.ndarray) -> np.ndarray:
        """[line]: from the highest differences, in which rounding shows first."""
        sizes = np.abs(np.diff(values, ORDERS - self.increments))
        resolution = rounding.resolution(np.fmax.reduce(values**2, axis=1), self.epsilon)
        # The taps sum to 2^ORDERS in size, and each value is off by half its last place at most.
        zero = sizes <= 2 ** (ORDERS - 1) * resolution[:, None]
        least = np.fmin.reduce(sizes, axis=1, where=~zero, initial=np.inf)
        count = np.maximum(np.count_nonzero(sizes >= 0, axis=1), 1)
        variation = np.nansum(sizes**2, axis=1) / count
        return rounding.rounding_variance(least, zero.sum(axis=1), variation, count, resolution)

    def _tables(self, steps: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
        """[run, row, bin], from ``steps`` [run, step] and the largest values [run].

        The density at f is 2 |sum_t w_t d_t exp(-2 pi i f t)|^2 / (sum w^2 (2 sin pi f)^2k), for
        the differences d of order k and the taper w. Of N ordinates from 0 to 1, the taper leaves
        (sum w^2)^2 / sum w^4 independent.
        """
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
            tapered[np.abs(tapered).max(axis=1) <= _ROUNDOFF * magnitude] = 0
            waves = fft.rfft(tapered, size)[:, first : first + f.size]
            add(POWER + order, (waves.real**2 + waves.imag**2) / gain)

        squares = differences**2
        lag = min(_VOLATILITY_LAG, length // 3)
        totals = tables[:, TOTALS]
        totals[:, STEPS] = steps.shape[1]
        totals[:, ENERGY] = steps.shape[1] * squares.mean(axis=1)
        totals[:, ENERGY_PRODUCT] = steps.shape[1] * (squares[:, lag:] * squares[:, :-lag]).mean(1)
        if self.gain:
            self._add_wavelets(tables, steps, self.gain)
        return tables

    def _add_wavelets(self, tables: np.ndarray, steps: np.ndarray, gain: Gain) -> None:
        """Mean squared coefficients (Bardet and Bertrand 2007, 14), as a spectral density."""
        length = steps.shape[1]
        # The steps sum to zero, so the path closes and wraps round without a jump.
        waves = fft.rfft(np.cumsum(steps, axis=1))
        for index in np.flatnonzero(self.lowest * length >= MIN_CYCLES):
            low = self.lowest[index] * length
            band = np.arange(ceil(low), ceil(low * self.ratio))
            weights = gain(band / low)
            # The envelope of a band needs only as many samples as the band is wide.
            size = fft.next_fast_len(max(band.size * 5 // 4, _LEAST_ENVELOPE))
            envelope = fft.ifft(waves[:, band] * weights, size, norm="forward")
            cut = round(TRIM * size)
            power = (np.abs(envelope[:, cut:-cut]) ** 2).mean(axis=1)
            duration = length * (1 - 2 * cut / size)
            tables[:, DURATION, index] = duration
            tables[:, WAVELET_POWER, index] = duration * 2 * power / (length * (weights @ weights))


@dataclass
class _Pass(Job[np.ndarray]):
    """A piece is one segment of the lines of one chunk. Without a reader it gives the tables."""

    name = "spectra"

    spectra: Spectra
    kept: int
    reader: Reader | None = None
    dtype: np.dtype = np.dtype(float)  # noqa: RUF009

    @property
    def halo(self) -> Bounds:
        return ((0, self.spectra.segments[0].stop),)

    def cut(self, array: np.ndarray) -> Edges:
        return [(0, size) for size in array.shape]

    def blocks(self, edges: Edges) -> Edges:
        table = () if self.reader else self.spectra.shape
        return [*edges[: self.kept], *((0, size) for size in table)]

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
        return self.reader(read(self), jobs.slices(block)) if self.reader else read(self)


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
        for some in np.array_split(alike, ceil(alike.size / _RUNS)):
            where = rows[some, None], starts[some, None] + np.arange(length)
            yield rows[some], steps[where], np.abs(values[where]).max(axis=1)


def _tukey(length: int) -> np.ndarray:
    position = (np.arange(length) + 0.5) / length
    return np.sin(np.pi / 2 * np.minimum(np.minimum(position, 1 - position) / TRIM, 1)) ** 2
