"""Resistant sums by zone. Each zone has its own scale, so its histograms are kept to the end.

They are tables like any other, with an entry for each bin that holds something: its key is the
plain entry's times ``BINS``, plus the bin. Stencils that are not resisted lie in bin 0.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil, prod

import numpy as np

from xqvar.engine.histogram_kernels import KEY
from xqvar.engine.histograms import histograms
from xqvar.engine.plan import COUNT, TOTAL, Boxes, Plan
from xqvar.engine.table import Table
from xqvar.engine.zone_kernel import masked_zones, tabulate_zones
from xqvar.engine.zone_table import ZoneTable, combine
from xqvar.theory.resistance import BINS, columns, resist

_AT_A_TIME = 2**11  # histograms of each stencil that the rule is given


def binned(
    values: np.ndarray, labels: np.ndarray, keys: np.ndarray, plan: Plan, boxes: Sequence[Boxes]
) -> list[ZoneTable]:
    """As ``tabulate_zones``, in tables by bin. ``keys`` [zone, *boxes] are the plain entries'."""
    kinds = plan.taps.kinds
    resisted = plan.resisted
    squares = plan.only(resisted)
    stencils = np.flatnonzero(resisted)
    shape = (stencils.size, len(values), prod(keys.shape[1:]))
    own = [along.of(resisted) for along in boxes]
    tables = []
    for zone, (masked, inside, first) in enumerate(masked_zones(values, labels, squares, own)):
        parts = histograms(masked, squares, inside, first, keys.shape[1:]).entries
        entries = np.concatenate([np.empty((0, KEY + 1)), *parts])
        cell, bins = np.divmod(entries[:, KEY].astype(np.int64), BINS)
        stencil, slices, box = np.unravel_index(cell, shape)
        distinct, entry = np.unique(keys[zone].ravel()[box] * BINS + bins, return_inverse=True)
        state = Table.empty(kinds, (len(values), distinct.size), ()).state
        for slot in (TOTAL, COUNT):
            np.add.at(state[slot], (stencils[stencil], slices, entry), entries[:, slot])
        tables.append(ZoneTable(distinct, state))

    if not resisted.all():
        rest = replace(plan.only(~resisted), resistant=False)
        found = tabulate_zones(values, labels, len(keys), rest, [b.of(~resisted) for b in boxes])
        state = Table.empty(kinds, (len(values), keys.size), ()).state
        state[:, ~resisted] = found.reshape(*found.shape[:3], -1)
        tables.append(ZoneTable(keys.ravel() * BINS, state))
    return tables


def resisted(table: ZoneTable, plan: Plan, boxes: int) -> ZoneTable:
    """The plain table that the bins amount to, for a raster of so many ``boxes``."""
    keys, bins = np.divmod(table.keys, BINS)
    _, firsts, zone = np.unique(keys // boxes, return_index=True, return_inverse=True)
    state = table.state.copy()
    slices = state.shape[2]
    step = ceil(_AT_A_TIME / slices)
    edges = [*firsts[::step], keys.size]
    for start, stop in pairwise(edges):
        column = columns(np.bincount(bins[start:stop]) > 0)
        place = (
            np.arange(slices)[:, None],
            zone[start:stop] - zone[start],
            column[bins[start:stop]],
        )
        for t in np.flatnonzero(plan.resisted):
            total, count = state[: COUNT + 1, t, :, start:stop]
            whole = np.zeros((2, slices, zone[stop - 1] - zone[start] + 1, column[-1] + 1))
            np.add.at(whole[TOTAL], place, total)
            np.add.at(whole[COUNT], place, count)
            rule = resist(whole[COUNT], whole[TOTAL])
            weight = rule.of_squares[place]
            # What is rejected may be infinite, and a zone with no position has no mean square.
            kept = weight * np.where(weight > 0, total, 0) + rule.of_counts[place] * count
            total[...] = np.where(count > 0, kept, 0) * plan.taps.gains[t]
    merged = combine([ZoneTable(keys, state)], plan.taps.kinds)
    filled = np.flatnonzero(merged.state[COUNT].any(axis=(0, 1)))
    return ZoneTable(merged.keys[filled], merged.state.take(filled, axis=3))
