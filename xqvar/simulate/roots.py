"""Square roots of covariances: the linear maps that turn white noise into a process."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from xqvar.errors import InputError
from xqvar.simulate import memory

# Each of these takes about 3 GiB.
MAX_TORUS = 2**27
MAX_DENSE = 10_000
# The least that any simulator holds at its peak, measured for each cell of a periodic grid and for
# each entry of a full covariance matrix.
PEAK_BYTES = 20
# Values of noise that are drawn and transformed at once.
_BLOCK = 2**20


def torus(least: Sequence[float]) -> tuple[int, ...]:
    """Even lengths that the FFT likes, no shorter than ``least``."""
    if not math.prod(least) <= MAX_TORUS:
        raise InputError(
            f"this simulation needs a periodic grid of more than the {MAX_TORUS:,} cells that are "
            "the limit; use fewer samples"
        )
    memory.require(int(math.prod(least)) * PEAK_BYTES)
    return tuple(2 * fft.next_fast_len(math.ceil(n / 2), real=True) for n in least)


def periodic(
    spectrum: np.ndarray, shape: Sequence[int], count: int, rng: np.random.Generator
) -> np.ndarray:
    """Corners of ``shape`` of periodic fields whose covariance has the ``rfftn`` ``spectrum``."""
    length = 2 * (spectrum.shape[-1] - 1)
    gain = np.sqrt(np.maximum(spectrum, 0) / 2)
    # The inverse real FFT discards the imaginary half of these two columns.
    gain[..., [0, -1]] *= np.sqrt(2)
    values = np.empty((count, *shape))
    stride = max(_BLOCK // gain.size, 1)
    for start in range(0, count, stride):
        block = values[start : start + stride]
        waves = rng.standard_normal((len(block), *gain.shape, 2)).view(complex)[..., 0]
        waves *= gain
        for axis, n in enumerate(shape[:-1], 1):
            waves = fft.ifft(waves, axis=axis, norm="ortho", overwrite_x=True)
            waves = waves[(slice(None),) * axis + (slice(n),)]
        block[...] = fft.irfft(waves, length, norm="ortho")[..., : shape[-1]]
    return values


@dataclass(frozen=True)
class Circulant:
    """The covariance of ``n`` even samples, as a corner of a circulant matrix."""

    n: int
    spectrum: np.ndarray

    @property
    def width(self) -> int:
        """Values of noise that one realisation takes."""
        return 2 * (self.spectrum.size - 1)

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Give white noise the covariance, along the last axis."""
        return fft.irfft(fft.rfft(noise) * np.sqrt(np.maximum(self.spectrum, 0)))[..., : self.n]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent realisations, one a row."""
        return periodic(self.spectrum, (self.n,), count, rng)


@dataclass(frozen=True)
class Dense:
    """A covariance as ``factor @ factor.T``."""

    factor: np.ndarray

    @property
    def width(self) -> int:
        """Values of noise that one realisation takes."""
        return self.factor.shape[1]

    def colour(self, noise: np.ndarray) -> np.ndarray:
        """Give white noise the covariance, along the last axis."""
        return noise @ self.factor.T

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent realisations, one a row."""
        return self.colour(rng.standard_normal((count, self.width)))


def dense(covariance: np.ndarray) -> Dense:
    """Cholesky's factor; with pivots, and of lower rank, where rounding makes it singular."""
    try:
        return Dense(linalg.cholesky(covariance, lower=True, check_finite=False))
    except linalg.LinAlgError:
        tolerance = 8 * np.finfo(float).eps * covariance.diagonal().max()
        factor, pivots, rank, _ = linalg.lapack.dpstrf(covariance, tol=tolerance, lower=True)
        return Dense(np.tril(factor)[np.argsort(pivots), :rank])


def even_root(covariance: Callable[[np.ndarray], np.ndarray], n: int) -> Circulant | Dense:
    """The root for ``n`` even samples, from the covariance as a function of the lag in samples.

    The circle is lengthened until no eigenvalue is negative beyond rounding. A smooth process of
    long range may need a circle out of all proportion, and is then factorised whole.
    """
    (length,) = torus([max(2 * (n - 1), 2)])
    longest = 64 * length if n <= MAX_DENSE else MAX_TORUS // 4
    while True:
        spectrum = fft.dct(covariance(np.arange(length // 2 + 1.0)), type=1)
        if spectrum.min() >= -4 * np.finfo(float).eps * spectrum.max():
            return Circulant(n, spectrum)
        length *= 4
        if length > longest:
            break
    if n > MAX_DENSE:
        raise InputError(
            f"this covariance is too smooth and too long in range to simulate at {n:,} samples; "
            f"shorten the range, or use at most {MAX_DENSE:,} samples"
        )
    return dense(linalg.toeplitz(covariance(np.arange(float(n)))))
