"""``resistant=True``: the rule of ``theory.resistance`` on the differences of each class.

The rule takes its values for one Gaussian, and a wide bin mixes distances whose variances differ.
So each bin is summed in narrower parts, and the rule goes by part.
"""

from itertools import pairwise

import numpy as np

from xqvar.engine.pairs.classes import COUNT, HISTOGRAM, SQUARES, WEIGHT
from xqvar.theory.resistance import resist

_PARTS_AN_OCTAVE = 2  # within a part, the variance of a smooth field then at most doubles
_MOST_OCTAVES = 5  # below the upper edge; a bin from 0 has few pairs closer than that
_LEAST_PAIRS = 200  # in a part, or it joins the next: one spike makes a pair with every point


def refined(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the parts, and the places of ``edges`` among them."""
    ladder = 2 ** (-np.arange(_PARTS_AN_OCTAVE * _MOST_OCTAVES + 1) / _PARTS_AN_OCTAVE)
    inner = np.outer(edges[1:], ladder)
    parts = np.union1d(edges, inner[inner > edges[:-1, None]])
    return parts, np.searchsorted(parts, edges)


def resisted(table: np.ndarray, edges: np.ndarray | None) -> np.ndarray:
    """The plain table of the bins, with resistant sums of squares. A map has no ``edges``."""
    starts = np.arange(table.shape[2] + 1) if edges is None else refined(edges)[1]
    table = table.copy()
    for first, stop in pairwise(starts):
        for part in range(first, stop - 1):
            later = table[:, :, part + 1 : stop, COUNT].sum(axis=-1)
            sparse = np.minimum(table[:, :, part, COUNT], later) < _LEAST_PAIRS
            table[:, :, part + 1][sparse] += table[:, :, part][sparse]
            table[:, :, part][sparse] = 0
    mean_square = resist(table[..., HISTOGRAM::2], table[..., HISTOGRAM + 1 :: 2]).mean_square
    table[..., SQUARES] = np.where(table[..., COUNT] > 0, mean_square * table[..., WEIGHT], 0)
    return np.add.reduceat(table[..., :HISTOGRAM], starts[:-1], axis=2)
