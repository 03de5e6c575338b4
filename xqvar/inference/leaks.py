"""Spikes that resistant sums let through at coarse lags.

A spike stands out among the finest differences, and may be lost among the coarser ones, which are
larger. That would raise H. But spikes are white: they add the same to the plain variation at every
lag. So wherever resistance took less away than at the finest lag, the rest has leaked in. Cliffs
and heavy tails take more at coarser lags, and are left as they are.
"""

from dataclasses import dataclass, replace

import numpy as np

from xqvar.inference.table import Variations
from xqvar.theory.law import Errors
from xqvar.theory.model import BySlice

_LEAST = 0.1  # of the finest variation: less spike power than this cannot move H by 0.02
_DOUBT = 2.0  # a leak within the root of this many standard errors is taken for chance
_VAGUEST = 0.4  # relative error past which a correction is worthless, as under huge spikes


def without_leaks(table: Variations, plain: np.ndarray) -> Variations:
    """The resistant ``table``, corrected by the ``plain`` variations [slice, term].

    With spike power E, the difference between two lags' plain variations has a variance of about
    (8 E V + 4 E^2) / count, from the spikes' products with the signal V and with each other. A leak
    is believed as far as it exceeds that, and its error joins the others.
    """
    taken = plain - table.value
    power = taken[:, :1] * table.gain / table.gain[:, :1]
    leak = power - taken
    # Never above the value: the error of a correction must be small beside what it joins.
    clean = table.value - np.maximum(leak, 0)
    variance = (8 * power * clean + 4 * power**2) / table.count
    possible = (power[:, :1] > _LEAST * table.value[:, :1]) & (clean > 0)
    possible &= variance < (_VAGUEST * clean) ** 2
    possible[:, 0] = False
    if not possible.any():
        return table
    belief = np.maximum(1 - _DOUBT * variance / leak**2, 0)
    value = np.where(possible & (leak > 0), table.value - belief * leak, table.value)
    doubt = np.where(possible, variance / value**2, 0)
    return replace(table, value=value, errors=_Widened(table.errors, doubt))


@dataclass(frozen=True)
class _Widened(BySlice):
    errors: Errors
    doubt: np.ndarray  # [slice, term]: further relative variances

    def __call__(self, hurst: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        return self.errors(hurst, noise) + self.doubt[:, None] * np.eye(self.doubt.shape[1])
