"""Filters: finite sequences that sum to zero, and their order."""

import math
import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from xqvar.errors import InputError

MAX_ORDER = 10
MAX_LENGTH = 128
MAX_DILATION = 2**20
# Each dilation is a pass over the data and a row of every table. A dense curve takes a thousand.
MAX_DILATIONS = 2**14
# Coefficients copied from print carry about five digits.
_TYPED_TOLERANCE = 3e-5
_WAVELET_TOLERANCE = 1e-8

FilterLike = str | Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Filter:
    """Coefficients ``a`` of ``sum_j a[j] x[i + j * dilation]``.

    ``order`` is the first moment of ``a`` that is not zero (M in the papers), counted up to ten:
    the filter is blind to polynomials of lower degree.
    """

    coefficients: tuple[float, ...]
    order: int
    name: str

    def reach(self, dilation: int = 1) -> int:
        """Samples between the first and the last tap."""
        return (len(self.coefficients) - 1) * dilation

    @property
    def energy(self) -> float:
        """The variation of white noise of unit variance."""
        return sum(a * a for a in self.coefficients)

    @property
    def pairs(self) -> np.ndarray:
        """The weight in the variation of the covariance between taps 1, 2, ... apart."""
        taps = np.array(self.coefficients)
        return 2 * np.correlate(taps, taps, "full")[taps.size :]

    def reversed(self) -> "Filter":
        """The same filter for an axis that runs backwards."""
        return replace(self, coefficients=self.coefficients[::-1])


def longer_than(spec: object, most: int) -> bool:
    """Whether an argument has more than ``most`` items, found without spelling out a range."""
    if isinstance(spec, range):
        return bool(spec[most:])  # its length may overflow
    if isinstance(spec, list | tuple):
        return len(spec) > most or any(longer_than(item, most) for item in spec)
    return getattr(spec, "size", 0) > most


@cache
def difference(order: int) -> Filter:
    """The binomial filter of this order: (-1, 1), (1, -2, 1), ..."""
    taps = tuple(float((-1) ** (order - j) * math.comb(order, j)) for j in range(order + 1))
    return Filter(taps, order, f"diff{order}")


def as_filter(spec: FilterLike | Filter) -> Filter:
    """The filter that a name or a sequence of coefficients stands for."""
    if isinstance(spec, Filter):
        return spec
    if isinstance(spec, str):
        return _named(spec)
    try:
        taps = np.asarray(() if longer_than(spec, MAX_LENGTH) else spec, dtype=float)
    except (TypeError, ValueError):
        taps = np.empty(0)
    if taps.ndim != 1 or not 2 <= taps.size <= MAX_LENGTH or not np.isfinite(taps).all():
        raise InputError(
            f"a filter is one name or 2 to {MAX_LENGTH} finite coefficients, not "
            f"{reprlib.repr(spec)}; try 'diff2' or (1, -2, 1)"
        )
    order = _order(taps, _TYPED_TOLERANCE) if taps.any() else 0
    if order == 0:
        raise InputError(
            f"a filter's coefficients must sum to zero (and not all be zero), but these sum to "
            f"{taps.sum():g}; try 'diff2' or (1, -2, 1)"
        )
    return Filter(_annihilating(taps, order), order, f"({', '.join(f'{a:g}' for a in taps)})")


def as_filters(spec: FilterLike | Filter | Sequence[FilterLike | Filter]) -> tuple[Filter, ...]:
    """One filter, or each of a list of names and coefficient sequences."""
    listed = isinstance(spec, list | tuple) or (isinstance(spec, np.ndarray) and spec.ndim > 0)
    items = list(cast(Sequence, spec)[: MAX_LENGTH + 1]) if listed else []
    if not any(isinstance(item, str | Filter | list | tuple | np.ndarray) for item in items):
        return (as_filter(cast(FilterLike, spec)),)
    if len(items) > MAX_LENGTH:
        raise InputError(f"the list holds more than {MAX_LENGTH} filters; a few are enough")
    filters = tuple(as_filter(item) for item in items)
    if len({f.coefficients for f in filters}) < len(filters):
        raise InputError("the list names one filter twice; give each filter once")
    return filters


def as_dilations(spec: ArrayLike) -> tuple[int, ...]:
    """Distinct whole numbers from 1 up, in increasing order."""
    if longer_than(spec, MAX_DILATIONS):
        raise InputError(
            f"{reprlib.repr(spec)} holds more than the {MAX_DILATIONS:,} dilations of one call; "
            "space them by a ratio, as in dilations=(1, 2, 4, 8)"
        )
    try:
        values = np.atleast_1d(spec)
    except ValueError:  # a ragged list
        values = np.empty(0)
    if not (
        values.ndim == 1
        and values.size
        and values.dtype.kind in "iuf"
        and ((values >= 1) & (values <= MAX_DILATION) & (values == np.round(values))).all()
    ):
        raise InputError(
            f"a dilation is a whole number from 1 to {MAX_DILATION}, as in dilations=(1, 2, 4); "
            f"got {reprlib.repr(spec)}"
        )
    return tuple(sorted({int(value) for value in values}))


@cache
def _named(name: str) -> Filter:
    binomial = re.fullmatch(r"diff(\d+)", name)
    if binomial and 1 <= int(binomial[1]) <= MAX_ORDER:
        return difference(int(binomial[1]))
    import pywt

    if name not in pywt.wavelist(kind="discrete"):
        raise InputError(
            f"unknown filter {name!r}; use 'diff1' to 'diff{MAX_ORDER}', a discrete wavelet of "
            "PyWavelets ('db2', 'sym4', 'coif1') or a sequence of coefficients"
        )
    taps = np.array(pywt.Wavelet(name).dec_hi)
    # The truncated Meyer wavelet misses a zero sum by 1e-3.
    order = max(_order(taps, _WAVELET_TOLERANCE), 1)
    return Filter(_annihilating(taps, order), order, name)


def _polynomials(taps: np.ndarray) -> np.ndarray:
    """Orthonormal polynomials of rising degree on the taps that are not zero, as columns."""
    where = np.linspace(-1, 1, taps.size)[taps != 0]
    return np.linalg.qr(np.polynomial.legendre.legvander(where, min(where.size - 1, MAX_ORDER)))[0]


def _order(taps: np.ndarray, tolerance: float) -> int:
    moments = np.abs(taps[taps != 0] @ _polynomials(taps)) / np.linalg.norm(taps)
    seen = np.flatnonzero(moments > tolerance)
    return int(seen[0]) if seen.size else MAX_ORDER


def _annihilating(taps: np.ndarray, order: int) -> tuple[float, ...]:
    """Remove what rounding left of the low moments, which would let a large offset leak in."""
    basis = _polynomials(taps)[:, :order]
    leak = basis @ (taps[taps != 0] @ basis)
    exact = taps.copy()
    if np.abs(leak).max() > 1e-14 * np.abs(taps).max():
        exact[taps != 0] -= leak
    return tuple(exact.tolist())
