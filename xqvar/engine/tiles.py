"""The one scheme of tiles, whose spread gives the robust errors.

Tiles follow from the data's shape, never from its chunks.
"""

from math import prod

import numpy as np

LONG = 1024
"""From this many samples on, data is cut into tiles unless it is asked not to be."""
SIDE = 8
"""The least side of a tile: across a narrower one, stencils mostly read its neighbours."""

_MOST = 64  # their spread is then known to 9%
_SAMPLES = 32  # in a tile, at least
_FORCED = 16  # tiles, and
_FORCED_SIDE = 4  # their least side, on short data whose spread is insisted on
_BANDS = 256  # of latitude, within each of which the step is taken as constant


def count_tiles(
    shape: tuple[int, ...], directions: int, forced: bool = False, side: int = SIDE
) -> tuple[int, ...]:
    """Tiles along each reduced axis, the first ``directions`` of which are measured along.

    Short data is left whole, unless tiles are ``forced``. The axes of a surface are cut first.
    Other pooled axes are cut only if that gives too few, since slices along them (times, members)
    may well be copies of each other.
    """
    cells = prod(shape)
    tiles = [1] * len(shape)
    if cells < LONG:
        if not forced:
            return tuple(tiles)
        side = _FORCED_SIDE
    budget = min(_MOST, max(cells // _SAMPLES, _FORCED if forced else 1))
    surface = sorted(range(max(directions, min(2, len(shape)))), key=shape.__getitem__)
    for done, axis in enumerate(surface):
        share = round((budget // prod(tiles)) ** (1 / (len(surface) - done)))
        least = side if axis < directions else 1
        tiles[axis] = max(1, min(share, shape[axis] // least))
    for axis in range(len(surface), len(shape)):
        tiles[axis] = max(1, min(budget // prod(tiles), shape[axis]))
    # An odd length has mirror-symmetric tiles only in odd numbers.
    return tuple(t + 1 if n % 2 and t % 2 == 0 else t for t, n in zip(tiles, shape, strict=True))


def tile_edges(size: int, tiles: int) -> np.ndarray:
    """Edges of nearly equal tiles, the same from either end."""
    index = np.arange(tiles + 1)
    edges = (2 * index * size + tiles) // (2 * tiles)
    return np.where(2 * index <= tiles, edges, size - edges[::-1])


def box_edges(size: int, tiles: int, steps_vary: bool) -> tuple[np.ndarray, np.ndarray]:
    """Edges of the boxes that are summed along an axis, and the box at which each tile starts.

    Boxes are the tiles, or where the step varies from row to row, finer bands.
    """
    coarse = tile_edges(size, tiles)
    fine = np.union1d(coarse, tile_edges(size, min(size, _BANDS))) if steps_vary else coarse
    return fine, np.searchsorted(fine, coarse)
