"""The table of sums by zone. It holds only the boxes that a zone meets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from xqvar.engine.plan import Boxes
from xqvar.engine.table import Table, regroup

_FEW_TILES = 8  # zones that meet up to this many tiles share a batch
_BATCH = 2**17  # boxes that are finished at a time


@dataclass(frozen=True)
class ZoneTable:
    """``state[slot, stencil, slice, entry]``; an entry's key is zone * boxes + box."""

    keys: np.ndarray
    state: np.ndarray

    def __sizeof__(self) -> int:
        return self.state.nbytes  # what dask weighs when it places and spills results


def combine(tables: Sequence[ZoneTable], kinds: np.ndarray) -> ZoneTable:
    """One table with the data of all. Its keys rise, and each comes once."""
    keys = np.concatenate([table.keys for table in tables])
    order = np.argsort(keys, kind="stable")
    state = np.concatenate([table.state for table in tables], axis=3).take(order, axis=3)
    distinct, firsts = np.unique(keys[order], return_index=True)
    if distinct.size < keys.size:
        cuts = np.tile(np.append(firsts, keys.size), (kinds.size, 1))
        state = regroup(state, kinds, 3, Boxes(cuts[:, :-1], cuts[:, 1:]))
    return ZoneTable(distinct, state)


@dataclass(frozen=True)
class Batch:
    """Some zones, each with its own tiles side by side, and the bands of latitude in each tile."""

    zones: np.ndarray  # [zone]
    state: np.ndarray  # [slot, stencil, slice, zone, tile, band]
    boxes: np.ndarray  # [zone, tile, band]: which of the raster's boxes that is; any, if empty


def batches(
    table: ZoneTable, kinds: np.ndarray, zones: int, groups: Sequence[np.ndarray], least: int
) -> Iterator[Batch]:
    """All the zones, each with at least ``least`` tiles or as many as there are.

    Empty tiles change no estimate, so a zone that meets few is given few. One that has all has them
    in their places. ``groups`` are, along each axis, the boxes at which the tiles start.
    """
    tile_of, band_of = _tiles_and_bands(groups)
    tiles = int(tile_of.max()) + 1
    bands = int(band_of.max()) + 1
    zone, box = np.divmod(table.keys, tile_of.size)
    pairs, pair = np.unique(zone * tiles + tile_of[box], return_inverse=True)
    met = np.bincount(pairs // tiles, minlength=zones)
    rank = pair - (np.cumsum(met) - met)[zone]
    needed = np.maximum(met, least)
    widths = np.minimum(
        np.select([needed <= 1, needed <= _FEW_TILES], [1, _FEW_TILES], tiles), tiles
    )

    slices = table.state.shape[2]
    for width in np.unique(widths).tolist():
        alike = np.flatnonzero(widths == width)
        parts = min(ceil(alike.size * slices * width * bands / _BATCH), alike.size)
        for some in np.array_split(alike, parts):
            entries = np.flatnonzero(np.isin(zone, some))
            tile = tile_of[box[entries]] if width == tiles else rank[entries]
            place = (np.searchsorted(some, zone[entries]), tile, band_of[box[entries]])
            state = Table.empty(kinds, (slices, some.size, width, bands), ()).state
            state[:, :, :, *place] = table.state[..., entries]
            boxes = np.zeros(state.shape[3:], np.intp)
            boxes[place] = box[entries]
            yield Batch(some, state, boxes)


def _tiles_and_bands(groups: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """[box] twice: the tile that it lies in, and its number there."""
    tile = np.zeros(1, np.intp)
    band = np.zeros(1, np.intp)
    for cuts in groups:
        sizes = np.diff(cuts)
        own = np.repeat(np.arange(sizes.size), sizes)
        tile = (tile[:, None] * sizes.size + own).ravel()
        band = (band[:, None] * sizes.max() + np.arange(own.size) - cuts[own]).ravel()
    return tile, band
