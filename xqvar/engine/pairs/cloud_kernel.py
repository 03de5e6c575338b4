"""The compiled loops of ``cloud``. Each pair of runs goes through short loops that vectorise."""

import math

import numpy as np

from xqvar.engine.pairs.classes import (
    COUNT,
    DISTANCE,
    HISTOGRAM,
    SQUARES,
    edges_below,
    geodesic,
    heading,
    magnitude,
    within,
)
from xqvar.jit import inner, kernel

RUN = 64
"""Points in a run."""
_ARC_OVER_CHORD = 1.6  # at most, on the Earth
_ROUNDING = 1e-9  # by which a distance may pass the bounds that its boxes give

Earth = tuple[bool, float, float]


@kernel
def sum_runs(
    chosen: np.ndarray,
    boxes: np.ndarray,
    positions: np.ndarray,
    values: np.ndarray,
    earth: Earth,
    edges: np.ndarray,
    sectors: np.ndarray,
    table: np.ndarray,
) -> None:
    """Add the pairs of each chosen run with itself, and with the later runs within reach.

    ``positions`` is [run, coordinate, point], ``values`` [slice, replicate, run, point], and
    ``table`` [slice, sector, edges below the distance, lane, column].
    """
    leaves = len(boxes) // 2
    stretch = _ARC_OVER_CHORD if earth[1] else 1.0
    stack = np.empty(64, np.int64)
    pairs = np.empty((3, RUN * RUN))
    bins = np.empty((2, RUN * RUN), np.uint64)
    for run in chosen:
        stack[0] = 1
        depth = 1
        while depth:
            depth -= 1
            node = stack[depth]
            near, far = _range(boxes, leaves + run, node)
            near *= 1 - _ROUNDING
            far *= stretch + _ROUNDING
            if near > edges[-1] or far < edges[0]:
                continue
            other = node - leaves
            if other < 0:
                stack[depth] = 2 * node
                stack[depth + 1] = 2 * node + 1
                depth += 2
            elif other >= run:
                _measure(positions[run], positions[other], earth, len(sectors) > 0, pairs)
                _bin(pairs[0], edges, near, far, other == run, bins[0])
                for sector in range(table.shape[1]):
                    kept = _select(pairs, bins, sectors, sector) if len(sectors) else bins[0]
                    for index, replicate in np.ndindex(values.shape[:2]):
                        ends = (values[index, replicate, run], values[index, replicate, other])
                        _add(ends, pairs[0], kept, table[index, sector])


@inner
def _range(boxes: np.ndarray, one: int, other: int) -> tuple[float, float]:
    """The least and the greatest distance between two boxes."""
    near = 0.0
    far = 0.0
    for axis in range(3):
        ahead = boxes[other, 0, axis] - boxes[one, 1, axis]
        behind = boxes[one, 0, axis] - boxes[other, 1, axis]
        near += max(ahead, behind, 0.0) ** 2
        far += min(ahead, behind) ** 2
    return math.sqrt(near), math.sqrt(far)


@inner
def _measure(
    one: np.ndarray, other: np.ndarray, earth: Earth, directed: bool, pairs: np.ndarray
) -> None:
    """Fill the rows of ``pairs``: the distance, and if ``directed`` the cosines east and north."""
    spherical, radius, polar_radius = earth
    for i in range(RUN):
        x, y, z = here = (one[0, i], one[1, i], one[2, i])
        if radius:
            for j in range(RUN):
                there = (other[0, j], other[1, j], other[2, j])
                pairs[0, i * RUN + j] = geodesic(radius, polar_radius, here, there)
        else:
            for j in range(RUN):
                square = (other[0, j] - x) ** 2 + (other[1, j] - y) ** 2 + (other[2, j] - z) ** 2
                pairs[0, i * RUN + j] = math.sqrt(square)
        if directed and spherical:
            for j in range(RUN):
                there = (other[0, j], other[1, j], other[2, j])
                pairs[1, i * RUN + j], pairs[2, i * RUN + j] = heading(here, there)
        elif directed:
            for j in range(RUN):
                pairs[1, i * RUN + j] = (other[0, j] - x) / pairs[0, i * RUN + j]
                pairs[2, i * RUN + j] = (other[1, j] - y) / pairs[0, i * RUN + j]


@inner
def _bin(
    distance: np.ndarray, edges: np.ndarray, near: float, far: float, same: bool, bins: np.ndarray
) -> None:
    """The edges below each distance. Within one run, a pair's mirror image gets none."""
    least = edges_below(edges, near, 0)
    for pair in range(bins.size):
        bins[pair] = least
    for edge in range(least, edges_below(edges, far, least)):
        limit = edges[edge]
        for pair in range(bins.size):
            bins[pair] += np.uint64(distance[pair] > limit)
    for i in range(RUN if same else 0):
        for j in range(i + 1):
            bins[i * RUN + j] = 0


@inner
def _select(pairs: np.ndarray, bins: np.ndarray, sectors: np.ndarray, sector: int) -> np.ndarray:
    """Row 1 of ``bins``: row 0 within the sector, and 0 outside."""
    cone = (sectors[sector, 0], sectors[sector, 1], sectors[sector, 2])
    for pair in range(bins.shape[1]):
        bins[1, pair] = bins[0, pair] * np.uint64(within(cone, pairs[1, pair], pairs[2, pair]))
    return bins[1]


@inner
def _add(
    ends: tuple[np.ndarray, np.ndarray], distance: np.ndarray, bins: np.ndarray, table: np.ndarray
) -> None:
    one, other = ends
    lanes = np.uint64(table.shape[1] - 1)
    for i in range(RUN):
        value = one[i]
        for j in range(RUN):
            square = (other[j] - value) ** 2
            if square < np.inf:
                found = bins[i * RUN + j]
                lag = distance[i * RUN + j]
                lane = np.uint64(j) & lanes
                table[found, lane, COUNT] += 1.0
                table[found, lane, DISTANCE] += lag
                table[found, lane, SQUARES] += square
                if table.shape[2] > HISTOGRAM:
                    place = magnitude(square)
                    table[found, lane, place] += 1.0
                    table[found, lane, place + 1] += square
