"""All pairs of a grid by FFT (Marcotte 1996).

With m the mask, z the values (0 where missing) and * a correlation, a lag has ``m * m`` pairs, and
their squared differences sum to ``m * z^2 + z^2 * m - 2 z * z``. That difference loses digits where
the values range far more than their differences do, so each route also returns a bound on its
rounding errors, [slice, sector, bin].

``values`` are [slice, layer, row, column], with NaN where missing. A pair belongs to the piece if
its least index along each axis is below ``own``.
"""

from collections.abc import Iterator
from itertools import product
from math import ceil, prod

import numpy as np
from scipy import fft

from xqvar.engine.pairs.classes import COUNT, DISTANCE, HISTOGRAM, SQUARES, WEIGHT
from xqvar.engine.pairs.lags import Flat, Globe, Lags, Triple
from xqvar.jit import kernel

TILE = 2**22
"""Cells in a tile, which sets the memory of a thread: about 35 bytes for each."""
_ROUNDING = 8 * np.finfo(float).eps  # of a correlation, over the product of its operands' norms
_STRIP = 256  # rows
_BAND = 64  # rows on the Earth whose spectra stay in the cache together


def tile_sides(shape: Triple, reach: Triple) -> list[int]:
    """Near ``TILE`` cells, but no side is under twice the reach, or halos would be all the work."""
    sides = list(shape)
    while prod(sides) > TILE:
        roomy = [axis for axis in range(3) if sides[axis] > max(4 * reach[axis], 1)]
        if not roomy:
            break
        axis = max(roomy, key=lambda axis: sides[axis] / (reach[axis] + 1))
        sides[axis] = ceil(sides[axis] / 2)
    return sides


def flat_sums(values: np.ndarray, own: Triple, grid: Flat) -> tuple[np.ndarray, np.ndarray]:
    """The table and its errors.

    The pairs of a tile are those within the tile and its halo, less those within the halo alone.
    """
    # Only half of the offsets are needed along the first axis that has any.
    half = next((axis for axis in range(3) if grid.reach[axis]), 2)
    least = [0 if axis == half else -reach for axis, reach in enumerate(grid.reach)]
    box = [reach + 1 - low for reach, low in zip(grid.reach, least, strict=True)]
    sums = np.zeros((2, len(values), *box))
    error = np.zeros((len(values), 1))
    sides = tile_sides(own, grid.reach)
    for spans in product(*map(_spans, own, values.shape[1:], sides, grid.reach)):
        part = values[:, *(span for span, _ in spans)]
        reach = [min(r, size - 1) for r, size in zip(grid.reach, part.shape[1:], strict=True)]
        found, rounding = _correlate(part, reach, half)
        within = [
            slice(0, r + 1) if axis == half else slice(-low - r, -low + r + 1)
            for axis, (r, low) in enumerate(zip(reach, least, strict=True))
        ]
        sums[:, :, *within] += prod(sign for _, sign in spans) * found
        error[:, 0] += rounding

    table, errors = _empty(len(values), grid)
    flat = sums.reshape(2, len(values), 1, -1)
    for lags in grid.lags(range(0)):
        _gather(
            flat, np.ravel_multi_index((lags.offsets - least).T, box), error, lags, table, errors
        )
    return table, errors


def _spans(own: int, size: int, side: int, reach: int) -> Iterator[tuple[slice, int]]:
    """Along one axis: each tile with its halo, to be added, and the halo, to be taken away."""
    for start in range(0, own, side):
        end = min(start + side, own)
        stop = min(end + reach, size)
        yield slice(start, stop), 1
        if stop > end:
            yield slice(end, stop), -1


def _correlate(part: np.ndarray, reach: list[int], half: int) -> tuple[np.ndarray, np.ndarray]:
    """[pairs or squares, slice, *offsets] within ``part``, and the rounding [slice] of a lag."""
    last = max(axis for axis in range(3) if reach[axis] or axis == half)
    axes = [axis for axis in range(3) if reach[axis] or axis == last]
    shape = list(part.shape[1:])
    for axis in axes:
        shape[axis] = fft.next_fast_len(shape[axis] + reach[axis], real=True)
    spectra, rounding = _spectra(part, shape, axes)

    # Each inverse transform is cut down to the lags that are wanted before the next.
    alone = tuple(axis - 3 for axis in range(3) if not reach[axis] and axis != last)
    found = spectra.sum(axis=alone, keepdims=True) if prod(shape[a] for a in alone) > 1 else spectra
    for axis in axes:
        if axis == last:
            found = fft.irfft(found, shape[axis], axis=axis - 3)
        elif axis == half:
            found = fft.ihfft(found, axis=axis - 3)
        else:
            found = fft.ifft(found, axis=axis - 3)
        found = found.take(
            np.arange(0 if axis == half else -reach[axis], reach[axis] + 1), axis - 3
        )
    found[0] = np.rint(found[0])
    return found, rounding


def _spectra(part: np.ndarray, shape: list[int], axes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The real spectra of the pairs and of the squares, and the rounding that they bring."""
    centres = _centres(part)
    norms = np.zeros((3, len(part)))
    # A few rows are filled and transformed at a time, so that no padded copy is ever held.
    rows = _STRIP if axes[-1] == 2 else shape[1]
    halved = [size // 2 + 1 if axis == axes[-1] else size for axis, size in enumerate(shape)]

    def spectrum(power: int) -> np.ndarray:
        out = np.zeros((len(part), *halved), complex)
        for top in range(0, part.shape[2], rows):
            strip = part[:, :, top : top + rows]
            padded = np.zeros((len(part), shape[0], min(rows, shape[1] - top), shape[2]))
            norms[power] += _fill(strip, centres, power, padded)
            out[:, :, top : top + rows] = fft.rfft(padded, axis=axes[-1] - 3)
        return fft.fftn(out, axes=[axis - 3 for axis in axes[:-1]], overwrite_x=True).ravel()

    spectra = np.zeros((2, len(part), *halved))
    pairs, squares = spectra.reshape(2, -1)
    values = spectrum(1)
    _add_product(squares, -2.0, values, values)
    del values
    mask = spectrum(0)
    _add_product(squares, 2.0, mask, spectrum(2))
    _add_product(pairs, 1.0, mask, mask)
    return spectra, _ROUNDING * np.sqrt(norms[0] * norms[2])


def globe_sums(
    values: np.ndarray, own: Triple, first_row: int, grid: Globe
) -> tuple[np.ndarray, np.ndarray]:
    """The table and its errors, from the correlations of each two rows."""
    table, errors = _empty(len(values), grid)
    band = max(_BAND, grid.reach[1])
    spans = list(_spans(own[2], values.shape[3], own[2], grid.reach[2]))
    for top, (span, sign) in product(range(0, own[1], band), spans):
        bottom = min(top + band, own[1])
        part = values[:, :, top : bottom + grid.reach[1], span]
        reach = min(grid.reach[2], part.shape[3] - 1)
        size = fft.next_fast_len(part.shape[3] + reach, real=True)
        padded = np.zeros((3, *part.shape[:3], size))
        centres = _centres(part)
        for power in range(3):
            _fill(part, centres, power, padded[power])
        norms = np.linalg.norm(padded[::2, :, 0], axis=-1).max(axis=-1).prod(axis=0)
        spectra = fft.rfft(padded[:, :, 0])
        for lags in grid.lags(range(first_row + top, first_row + bottom)):
            _, down, across = lags.offsets.T
            rows = min(len(lags.distance), part.shape[2] - down[0])
            if rows < 1:
                break
            found = fft.irfft(_row_products(spectra, rows, down[0], sign), size)
            places = np.where(np.abs(across) <= reach, across % size, -1)
            error = np.repeat(_ROUNDING * norms[:, None], rows, axis=1)
            _gather(found, places, error, lags, table, errors)
    return table, errors


def _empty(slices: int, grid: Flat | Globe) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros((slices, *grid.table_shape, HISTOGRAM)), np.zeros((slices, *grid.table_shape))


@kernel
def _centres(part: np.ndarray) -> np.ndarray:
    """[slice]: about the mean, and exactly the value of a constant slice."""
    centres = np.zeros(len(part))
    for index in range(len(part)):
        count = 0
        total = 0.0
        for value in part[index].flat:
            if abs(value) < np.inf:
                if count == 0:
                    centres[index] = value
                count += 1
                total += value - centres[index]
        centres[index] += total / max(count, 1)
    return centres


@kernel
def _fill(part: np.ndarray, centres: np.ndarray, power: int, padded: np.ndarray) -> np.ndarray:
    """Write a power of the centred values, 0 where missing. Returns its sum of squares [slice]."""
    squares = np.zeros(len(part))
    for index, layer, row in np.ndindex(part.shape[:3]):
        centre = centres[index]
        total = 0.0
        for column in range(part.shape[3]):
            value = part[index, layer, row, column] - centre
            term = 1.0 if power == 0 else value if power == 1 else value * value
            term = term if abs(value) < np.inf else 0.0
            padded[index, layer, row, column] = term
            total += term * term
        squares[index] += total
    return squares


@kernel
def _add_product(total: np.ndarray, factor: float, one: np.ndarray, other: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += factor * (one[i].real * other[i].real + one[i].imag * other[i].imag)


@kernel
def _row_products(spectra: np.ndarray, rows: int, down: int, sign: int) -> np.ndarray:
    """[pairs or squares, slice, row, frequency], from [power, slice, row, frequency]."""
    out = np.empty((2, spectra.shape[1], rows, spectra.shape[3]), np.complex128)
    for index, row in np.ndindex((spectra.shape[1], rows)):
        for i in range(spectra.shape[3]):
            mask = sign * spectra[0, index, row, i].conjugate()
            value = 2 * sign * spectra[1, index, row, i].conjugate()
            square = sign * spectra[2, index, row, i].conjugate()
            lower = spectra[0, index, row + down, i]
            out[0, index, row, i] = mask * lower
            total = mask * spectra[2, index, row + down, i] + square * lower
            out[1, index, row, i] = total - value * spectra[1, index, row + down, i]
    return out


@kernel
def _gather(
    sums: np.ndarray,
    places: np.ndarray,
    error: np.ndarray,
    lags: Lags,
    table: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Add ``sums`` [pairs or squares, slice, row, place] to the bins; lag i is at ``places[i]``."""
    for index, sector, row in np.ndindex((len(table), len(lags.bins), sums.shape[2])):
        for lag in range(places.size):
            found = lags.bins[sector, row, lag]
            if found < 0 or places[lag] < 0:
                continue
            pairs = np.rint(sums[0, index, row, places[lag]])
            if pairs:
                table[index, sector, found, COUNT] += pairs
                table[index, sector, found, WEIGHT] += pairs
                table[index, sector, found, DISTANCE] += pairs * lags.distance[row, lag]
                table[index, sector, found, SQUARES] += sums[1, index, row, places[lag]]
                errors[index, sector, found] += error[index, row]
