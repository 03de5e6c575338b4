"""Telling a track from scattered points. Positions are Cartesian, [coordinate, sample]."""

import numpy as np

from xqvar.errors import OrderError

_LAG = 8  # samples: long beside the jitter of positions, short beside a survey's lines
_LEAST = 16  # fewer points than this tell nothing
_MOST = 2**14  # stretches that are looked at
# The distance between samples grows as this power of their lag: 1 on a smooth track, 1/2 on a
# random walk, and 0 among scattered points, be they sorted by one coordinate. Half way is the line.
_GROWTH = 0.25
_QUANTILES = (0.5, 0.8)  # the upper one sees a ship that lies on station for most of the time
_NEIGHBOURS = 9
_PROBES = 256
_THIN = 0.3  # width over length of a neighbourhood: near 0 on a curve, about 0.7 in a cloud


def is_track(positions: np.ndarray) -> bool:
    """Whether the samples, in the order given, move on from where they were."""
    points = positions[:, np.isfinite(positions).all(axis=0)]
    moved = (points[:, 1:] != points[:, :-1]).any(axis=0)
    points = points[:, 1:][:, moved]
    count = points.shape[1]
    if count < _LEAST:
        return True
    lag = min(_LAG, count // 4)
    starts = np.linspace(0, count - lag - 1, min(count - lag, _MOST)).astype(int)
    near = np.linalg.norm(points[:, starts + 1] - points[:, starts], axis=0)
    far = np.linalg.norm(points[:, starts + lag] - points[:, starts], axis=0)
    return bool((np.quantile(far, _QUANTILES) > lag**_GROWTH * np.quantile(near, _QUANTILES)).any())


def is_scattered(positions: np.ndarray) -> bool:
    """Whether the points are neither a track nor the loose points of one curve."""
    return not is_track(positions) and not _is_curve(positions)


def _is_curve(positions: np.ndarray) -> bool:
    from scipy.spatial import KDTree

    from xqvar.inputs.ordering import order_curve

    points = np.unique(positions[:, np.isfinite(positions).all(axis=0)].T, axis=0)
    # A look at a few neighbourhoods spares the search for an order through a large cloud.
    probes = points[:: max(len(points) // _PROBES, 1)]
    around = points[KDTree(points).query(probes, min(_NEIGHBOURS, len(points)))[1]]
    spread = np.linalg.svd(around - around.mean(axis=1, keepdims=True), compute_uv=False)
    if np.median(spread[:, 1] / spread[:, 0]) > _THIN:
        return False
    try:
        order_curve(points)
    except OrderError:
        return False
    return True
