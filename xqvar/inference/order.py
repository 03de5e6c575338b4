"""The one way in which a filter gives way to one of higher order.

A filter of order M sees H below M only. Its variation has a normal limit below M - 1/4 along a
line (Istas and Lang 1997), and below M - 1/2 in a plane.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from xqvar.results import Columns

LINE_HEADROOM = 0.25
PLANE_HEADROOM = 0.5
MARGIN = 0.15
"""Near its order a filter reads low, so the order is raised up to this far short of the limit."""

Family = TypeVar("Family")


def is_saturated(hurst: np.ndarray | float, order: np.ndarray | int) -> np.ndarray:
    """Whether an estimate is only a lower bound."""
    return np.asarray(hurst > order - LINE_HEADROOM)


def is_too_smooth(
    hurst: np.ndarray,
    order: np.ndarray | int,
    headroom: float,
    margin: np.ndarray | float = MARGIN,
) -> np.ndarray:
    """Whether a higher order would measure better."""
    return hurst + np.minimum(margin, MARGIN) > order - headroom


def raise_order(
    families: Sequence[Family],
    estimate: Callable[[Family, np.ndarray | None], Columns],
    wanted: Callable[[Columns, Family], np.ndarray],
    better: Callable[[Columns, Columns, Family], np.ndarray],
    carry: Callable[[Columns, Columns], Columns] = lambda _, new: new,
) -> Columns:
    """Estimate all slices with the first family of stencils, and again those that want another.

    ``estimate(family, slices)`` gives the columns of those slices, or of all for None.
    ``wanted(best, family)`` [slice] says where to try a family, and ``better(old, new, family)``
    [slice, ...] where its columns replace the old ones. Columns that it lacks stay as they are,
    and ``carry(old, new)`` gives the new ones with whatever else should outlast the change.
    """
    best = estimate(families[0], None)
    for family in families[1:]:
        slices = np.flatnonzero(wanted(best, family))
        if not slices.size:
            continue
        old = {name: column[slices] for name, column in best.items()}
        new = estimate(family, slices)
        replaced = better(old, new, family)
        for name, column in carry(old, new).items():
            where = replaced.reshape(replaced.shape + (1,) * (column.ndim - replaced.ndim))
            best[name] = best[name].copy()
            best[name][slices] = np.where(where, column, old[name])
    return best
