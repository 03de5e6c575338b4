"""A small box of the values themselves, gathered in the same pass as the sums."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xqvar.engine.jobs import Bounds, Piece, sizes, slices
from xqvar.engine.plan import Plan


class Scrap(NamedTuple):
    """The part of an excerpt that one piece holds."""

    box: Bounds  # within the excerpt
    values: np.ndarray  # [*kept, *box], as stored


def scraps(plan: Plan, piece: Piece, data: np.ndarray, copy: bool) -> list[Scrap]:
    """What the piece owns of the plan's excerpt, if anything. A ``copy`` lets go of a chunk."""
    if plan.excerpt is None or piece.seams:
        return []
    within = []
    index = [slice(None)] * (data.ndim - plan.ndim)
    for axis, (first, last) in enumerate(plan.excerpt, data.ndim - plan.ndim):
        start = max(piece.own[axis][0], first)
        stop = min(piece.own[axis][1], last)
        if start >= stop:
            return []
        corner = piece.read[axis][0]
        within.append((start - first, stop - first))
        index.append(slice(start - corner, stop - corner))
    values = data[tuple(index)]
    return [Scrap(tuple(within), values.copy() if copy else values)]


def joined(plan: Plan, parts: Iterable[Scrap], chosen: np.ndarray) -> np.ndarray:
    """[slice, *box] of the slices at these flat indices: float64, NaN where missing."""
    values = np.full((chosen.size, *sizes(plan.excerpt or ())), np.nan)
    for part in parts:
        stored = part.values[None]  # so that there is a kept axis
        index = np.unravel_index(chosen, stored.shape[: -plan.ndim])
        values[:, *slices(part.box)] = plan.decoding(stored[index])
    values[np.isinf(values)] = np.nan
    return values
