"""A small box of the values themselves, gathered in the same pass as the sums."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xqvar.engine.jobs import Bounds, Piece, sizes, slices
from xqvar.engine.plan import Plan


class Scrap(NamedTuple):
    """The part of an excerpt that one piece holds."""

    box: Bounds  # within the excerpt
    values: np.ndarray  # [*kept, *box], decoded


def scraps(plan: Plan, piece: Piece, data: np.ndarray) -> list[Scrap]:
    """A copy of what the piece owns of the plan's excerpt, if anything."""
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
    return [Scrap(tuple(within), plan.decoding(data[tuple(index)]))]


def joined(excerpt: Bounds, kept: tuple[int, ...], parts: Iterable[Scrap]) -> np.ndarray:
    """[*kept, *box] in float64, with NaN for all that is missing."""
    values = np.full(kept + sizes(excerpt), np.nan)
    for part in parts:
        values[(slice(None),) * len(kept) + slices(part.box)] = part.values
    values[np.isinf(values)] = np.nan
    return values
