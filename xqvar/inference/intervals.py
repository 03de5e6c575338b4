"""The one place that turns a variance into a standard error and an interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from xqvar.errors import InputError

KINDS = ("auto", "gaussian", "robust")
MIN_TILES = 8


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    """Refuse a keyword's value unless it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown here; use {', '.join(map(repr, choices))}")


def check_interval(interval: str, level: float, kinds: Sequence[str] = KINDS) -> None:
    """Refuse an unknown kind of interval, or a level that is no probability."""
    check_choice("interval", interval, kinds)
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level={level!r} must lie between 0 and 1; for 95% pass level=0.95")


@dataclass(frozen=True)
class Uncertainty:
    """A standard error and the half-width of the interval, one per slice."""

    se: np.ndarray
    margin: np.ndarray


def uncertainty(
    variance: np.ndarray, influence: np.ndarray | None, interval: str, level: float
) -> Uncertainty:
    """Choose between the model's ``variance`` [slice] and the spread between tiles.

    ``influence`` [slice, tile] is each tile's share of the estimate's error: it sums to zero, and
    is exactly zero for an empty tile. The spread has Satterthwaite's degrees of freedom, which
    fall when a few tiles dominate. With too few tiles, or none, the model stands.
    """
    quantile = (1 + level) / 2
    se = np.sqrt(np.maximum(variance, 0))
    margin = special.ndtri(quantile) * se
    if influence is None or interval == "gaussian":
        return Uncertainty(se, margin)
    squares = influence**2
    tiles = np.count_nonzero(squares, axis=-1)
    total = squares.sum(axis=-1)
    with np.errstate(all="ignore"):
        scatter = ((squares / total[..., None]) ** 2).sum(axis=-1) - 1 / tiles
        freedom = np.clip(2 / np.maximum(scatter, 0), 2, np.maximum(tiles - 1, 2))
        spread = np.sqrt(total * tiles / (tiles - 1))
    reach = special.stdtrit(freedom, quantile) * spread
    if interval == "auto":
        spread, reach = np.maximum(spread, se), np.maximum(reach, margin)
    enough = tiles >= MIN_TILES
    return Uncertainty(np.where(enough, spread, se), np.where(enough, reach, margin))


def write_estimate(
    records: np.ndarray,
    name: str,
    value: np.ndarray,
    error: Uncertainty,
    *,
    log: bool = False,
    at: Any = ...,
) -> None:
    """Fill ``name`` and its ``_se``, ``_low`` and ``_high`` at index ``at``.

    With ``log``, ``error`` is that of the logarithm, and the interval stays positive.
    """
    with np.errstate(all="ignore"):
        if log:
            factor = np.exp(error.margin)
            se, low, high = value * error.se, value / factor, value * factor
        else:
            se = np.where(np.isnan(value), np.nan, error.se)
            low, high = value - error.margin, value + error.margin
    for end, column in (("", value), ("_se", se), ("_low", low), ("_high", high)):
        records[name + end][at] = column
