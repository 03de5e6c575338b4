"""All pairs of points that lie anywhere: compact runs of points, against the runs within reach."""

from dataclasses import dataclass, replace

import numpy as np

from xqvar.engine.kdorder import kd_order
from xqvar.engine.pairs.classes import COUNT, HISTOGRAM, WEIGHT, Classes
from xqvar.engine.pairs.cloud_kernel import RUN, sum_runs
from xqvar.engine.threads import cores, map_threads

MAX_PAIRS = 2**30
"""A bin with more pairs than this, a second or two of work, takes them from a subsample."""
_LANES = 4  # copies of plain sums, so that successive additions do not wait for each other
_PILOT = 4096  # points from which the pairs in each bin are foreseen


@dataclass(frozen=True)
class Cloud:
    """Finite ``positions`` [coordinate, point].

    If ``spherical`` they are Earth-centred. With ``radii`` (equatorial, polar) they lie on that
    ellipsoid, and distances run over it; else distances are straight.
    """

    positions: np.ndarray
    spherical: bool = False
    radii: tuple[float, float] = (0.0, 0.0)


def cloud_sums(cloud: Cloud, values: np.ndarray, classes: Classes, columns: int) -> np.ndarray:
    """The table of ``values`` [slice, replicate, point], in which NaN is missing."""
    points = values.shape[-1]
    if points * (points - 1) // 2 <= MAX_PAIRS:
        return _all_pairs(cloud, values, classes, columns)

    # Sorting first makes the draw the same in whatever order the points came.
    draw = np.random.default_rng(0).permutation(np.lexsort(cloud.positions))

    def among(size: int, values: np.ndarray, classes: Classes) -> np.ndarray:
        drawn = replace(cloud, positions=cloud.positions[:, draw[:size]])
        table = _all_pairs(drawn, values[..., draw[:size]], classes, columns)
        table[..., WEIGHT:] *= points * (points - 1) / (size * (size - 1))
        return table

    pilot = among(min(_PILOT, points), np.zeros((1, 1, points)), Classes(classes.edges))
    excess = np.maximum(pilot[0, 0, :, WEIGHT] / MAX_PAIRS, 1)
    halvings = np.maximum.accumulate(np.ceil(np.log2(excess) / 2).astype(int))
    tables = []
    for halving in np.unique(halvings):
        bins = np.flatnonzero(halvings == halving)
        edges = classes.edges[bins[0] : bins[-1] + 2]
        tables.append(among(points >> halving, values, replace(classes, edges=edges)))
    return np.concatenate(tables, axis=2)


def _all_pairs(cloud: Cloud, values: np.ndarray, classes: Classes, columns: int) -> np.ndarray:
    points = values.shape[-1]
    if points < 2:
        return np.zeros((len(values), *classes.shape, columns))
    # The last run is filled up with its last point, without a value.
    order = np.pad(kd_order(cloud.positions, RUN), (0, -points % RUN), "edge")
    runs = order.size // RUN
    positions = np.zeros((runs, 3, RUN))
    for axis, coordinate in enumerate(cloud.positions):
        positions[:, axis] = coordinate[order].reshape(runs, RUN)
    values = np.ascontiguousarray(values[..., order], float)
    values[..., points:] = np.nan
    values = values.reshape(*values.shape[:2], runs, RUN)
    boxes = _boxes(positions)
    earth = (cloud.spherical, float(cloud.radii[0]), float(cloud.radii[1]))
    parts = min(cores(), runs)
    lanes = _LANES if columns == HISTOGRAM else 1

    def work(part: int) -> np.ndarray:
        # The bins are framed by two for the pairs that are too near and too far.
        table = np.zeros((len(values), classes.shape[0], classes.edges.size + 1, lanes, columns))
        chosen = np.arange(part, runs, parts)
        sum_runs(chosen, boxes, positions, values, earth, classes.edges, classes.sectors, table)
        return table[:, :, 1:-1].sum(axis=3)

    table = np.sum(map_threads(work, range(parts)), axis=0)
    table[..., WEIGHT] = table[..., COUNT]
    return table


def _boxes(positions: np.ndarray) -> np.ndarray:
    """[node, low or high, coordinate]. Node k holds 2k and 2k + 1; the last half are the runs."""
    leaves = 1 << (len(positions) - 1).bit_length()
    boxes = np.empty((2 * leaves, 2, 3))
    for side, (extreme, empty) in enumerate(((np.minimum, np.inf), (np.maximum, -np.inf))):
        ends = boxes[:, side]
        ends[:] = empty
        ends[leaves : leaves + len(positions)] = extreme.reduce(positions, axis=-1)
        level = leaves
        while level > 1:
            children = ends[level : 2 * level]
            ends[level // 2 : level] = extreme(children[::2], children[1::2])
            level //= 2
    return boxes
