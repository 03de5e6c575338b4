"""``LineErrors`` of a field without noise, compiled for the millions of windows of a map."""

from typing import NamedTuple

import numpy as np

from xqvar.jit import strict_inner
from xqvar.theory import covariance
from xqvar.theory.covariance import LineErrors


class Lookup(NamedTuple):
    """The tables of a ``LineCovariance``, and the slices' arguments, as a kernel reads them."""

    field: np.ndarray  # [node of H * aspects + node of the aspect, term, term]
    field_known: np.ndarray
    shared: np.ndarray  # [node of H, samples shared - 1, term, term]
    shared_known: np.ndarray
    missed: np.ndarray  # like ``field_known``: the corners from which unknown nodes were wanted
    nodes: tuple[float, float, float]  # the step in H; the first log2 aspect, and its step
    positions: np.ndarray  # [term, slice]
    present: np.ndarray  # [slice]
    across: np.ndarray  # [slice]: log2 of the variation across the rows over that along them


class Tables:
    """Hands out a ``Lookup``, and fills in the nodes that a kernel has missed in it."""

    def __init__(self, errors: LineErrors) -> None:
        assert errors.across is not None
        self._table = errors.table
        if not {"field", "shared"} <= set(self._table.tables):  # their first use makes them
            self._table.lookup("field", np.ones(1), np.zeros(1))
            self._table.lookup("shared", np.ones(1))
        field, known = self._table.tables["field"]
        present = np.ones(len(errors.count)) if errors.present is None else errors.present
        self._gaps = errors.present is not None
        self.lookup = Lookup(
            field,
            known,
            *self._table.tables["shared"],
            np.zeros_like(known),
            (covariance.HURST_STEP, covariance.ASPECTS[0], covariance.ASPECT_STEP),
            np.ascontiguousarray(errors.count.T),
            present,
            np.log2(errors.across),
        )

    def complete(self) -> bool:
        """Whether nothing was missed. Otherwise it is there now, and the kernel must run again."""
        lookup = self.lookup
        rows, columns = np.divmod(
            np.flatnonzero(lookup.missed), lookup.field_known.size // lookup.shared_known.size
        )
        if rows.size:
            hurst = (rows + 0.5) * lookup.nodes[0]
            self._table.lookup("field", hurst, columns + 0.5)
            if self._gaps:
                self._table.lookup("shared", hurst)
            lookup.missed[:] = False
        return not rows.size


@strict_inner
def look_up(lookup: Lookup, s: int, hurst: float, n: int, out: np.ndarray) -> bool:
    """Write the relative covariance of slice ``s`` at a finite H to ``out`` [term, term].

    The formulas are those of ``LineCovariance``, for ``n`` terms of one filter. Returns False, and
    notes it in the lookup, if a node is not yet tabulated.
    """
    rows = lookup.shared_known.size
    columns = lookup.field_known.size // rows
    position = min(max(hurst / lookup.nodes[0], 0.0), rows - 1.0)
    row = min(int(position), rows - 2)
    up = position - row
    octaves = lookup.across[s] * 0.5 / min(max(hurst, 0.25), 2.0)
    position = (octaves - lookup.nodes[1]) / lookup.nodes[2]
    position = max(position, 0.0) if position < columns - 1.0 else columns - 1.0
    column = min(int(position), columns - 2)
    right = position - column

    low = row * columns + column
    high = low + columns
    known = lookup.field_known
    present = lookup.present[s]
    thinned = present < 1
    found = known[low] & known[low + 1] & known[high] & known[high + 1]
    if not found or (thinned and not lookup.shared_known[row] & lookup.shared_known[row + 1]):
        lookup.missed[low] = True
        return False

    field = lookup.field
    for a in range(n):
        for b in range(a + 1):
            below = field[low, a, b] + right * (field[low + 1, a, b] - field[low, a, b])
            above = field[high, a, b] + right * (field[high + 1, a, b] - field[high, a, b])
            out[a, b] = below + up * (above - below)
    survival = 1.0
    for k in range(lookup.shared.shape[1] if thinned else 0):
        survival /= present
        for a in range(n):
            for b in range(a + 1):
                below = lookup.shared[row, k, a, b]
                out[a, b] += (survival - 1) * (
                    below + up * (lookup.shared[row + 1, k, a, b] - below)
                )
    for a in range(n):
        for b in range(a):
            positions = max(lookup.positions[a, s], lookup.positions[b, s]) * survival
            out[a, b] *= 2 / max(positions, max(out[a, a], out[b, b]))
            out[b, a] = out[a, b]
    for a in range(n):
        out[a, a] *= 2 / max(lookup.positions[a, s] * survival, out[a, a])
    return True
