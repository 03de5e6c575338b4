"""The order of loose points along a curve or on a deformed lattice (Loh 2015).

Both searches use a k-d tree, and both check what they found: an order that the points do not
determine is an error, never a guess.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull, KDTree, QhullError

from xqvar.errors import InputError, OrderError

_NEIGHBOURS = 12
# A point within _RIVAL steps of another competes to be its neighbour, unless the path between the
# two is at most _DETOUR times their distance.
_RIVAL = 1.25
_DETOUR = 3.0
# How far a lattice node may lie from where its neighbour predicts it, in cells.
_SLACK = 0.4
_INSIDE = 0.4999  # of a step: within the ball on that step, and not on its rim by rounding
_ACROSS = 0.6  # the sine of the least angle between the two sides of a cell
_MEMORY = 0.1  # the weight of a parent's basis beside each step that is measured
_MOVES = np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)])


def order_curve(points: ArrayLike) -> np.ndarray:
    """Put points sampled from a curve in their order along it (Loh's steps 3.1 to 3.4).

    Parameters
    ----------
    points : array of shape (n, d)
        Cartesian positions, with one unit on all axes. The spacing may be uneven or random.

    Returns
    -------
    numpy.ndarray
        Indices such that ``points[indices]`` runs along the curve, from the end that comes first
        in ``points``. Repeated points stand together. A closed loop opens at its widest gap.

    Raises
    ------
    OrderError
        If the points are scattered, or the curve branches, crosses itself or passes as close to
        itself as its samples are to each other.

    Examples
    --------
    >>> order_curve([[0, 0], [2, 0.4], [1, 0.1], [3, 0.9]])
    array([0, 2, 1, 3])
    """
    positions = _as_points(points)
    distinct, first, copy_of = np.unique(positions, axis=0, return_index=True, return_inverse=True)
    path = np.arange(len(distinct))
    if len(distinct) > 2 and distinct.shape[1] > 1:
        tree = KDTree(_normalised(distinct))
        distances, neighbours = tree.query(tree.data, min(_NEIGHBOURS, tree.n))
        path = _walk(tree, distances, neighbours)
        doubtful = _doubtful(tree, path, distances, neighbours)
        if doubtful.size:
            raise OrderError(
                f"the points form no single curve: near point {first[doubtful[0]]} they are "
                "scattered, or branch, cross or pass as close as neighbouring samples. Split "
                "separate lines, or give a track's points in order"
            )
    if path.size and first[path[0]] > first[path[-1]]:
        path = path[::-1]
    return np.argsort(np.argsort(path)[copy_of.ravel()], kind="stable")


def order_lattice(points: ArrayLike) -> np.ndarray:
    """Arrange the nodes of a smoothly deformed lattice in rows and columns (Loh's Remark 5).

    Parameters
    ----------
    points : array of shape (n, 2)
        Planar positions (x, y) of every node, once each and in any order. Cells may be sheared,
        stretched and bent, as long as each is much like its neighbours.

    Returns
    -------
    numpy.ndarray
        Indices of shape (rows, columns): ``points[indices]`` is the lattice. As nearly as the
        deformation allows, x grows along a row and y from one row to the next.

    Raises
    ------
    OrderError
        If nodes are missing, doubled or scattered, or the lattice folds.

    Examples
    --------
    >>> order_lattice([[1.1, 1], [0, 0], [2, 0], [0.1, 1], [1, 0], [2.1, 1]])
    array([[1, 4, 2],
           [3, 0, 5]])
    """
    positions = _as_points(points)
    if positions.shape[1] != 2:
        raise InputError(f"a lattice needs points of shape (n, 2), not {positions.shape}")
    if len(positions) < 4:
        raise _no_lattice("there are fewer than four")
    tree = KDTree(_normalised(positions))
    if not tree.query(tree.data, 2)[0][:, 1].all():
        raise _no_lattice("some are repeated")
    indices = _rectangle(_grow(tree))
    nodes = tree.data[indices]
    down = np.diff(nodes, axis=0)
    along = np.diff(nodes, axis=1)
    areas = np.array(
        [_cross(a, d) for a in (along[:-1], along[1:]) for d in (down[:, :-1], down[:, 1:])]
    )
    if not ((areas > 0).all() or (areas < 0).all()):
        raise _no_lattice("its cells would fold over")
    row_step, column_step = (v / (np.hypot(*v) or 1) for v in (down.sum((0, 1)), along.sum((0, 1))))
    if abs(row_step[0]) > abs(column_step[0]):
        indices = indices.T
        row_step, column_step = column_step, row_step
    return indices[:: -1 if row_step[1] < 0 else 1, :: -1 if column_step[0] < 0 else 1].copy()


def _as_points(points: ArrayLike) -> np.ndarray:
    array = np.asarray(points)
    if array.dtype.kind not in "iuf" or array.ndim != 2 or not array.shape[1]:
        raise InputError(
            f"points must be real numbers of shape (n, d), not {array.dtype} of shape "
            f"{array.shape}; stack the coordinates with numpy.column_stack"
        )
    if np.ma.is_masked(points) or not np.isfinite(array).all():
        raise InputError("some points have missing or infinite coordinates; drop them first")
    return array.astype(np.float64)


def _normalised(points: np.ndarray) -> np.ndarray:
    centred = points - np.median(points, axis=0)
    return centred / (np.abs(centred).max() or 1)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _walk(tree: KDTree, distances: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Grow a path at whichever end has the nearer free point.

    Each end looks outward only as far as the other has to, so an end that has reached the tip of
    the curve costs nothing more.
    """

    def outward(point: int) -> Iterator[tuple[float, int]]:
        yield from zip(distances[point, 1:].tolist(), neighbours[point, 1:].tolist(), strict=True)
        count = distances.shape[1]
        while count < tree.n:
            count = min(4 * count, tree.n)
            yield from zip(*(a.tolist() for a in tree.query(tree.data[point], count)), strict=True)

    path = deque([0])
    used = {0}
    ends = [outward(0), outward(0)]
    offers = [next(end) for end in ends]
    while len(path) < tree.n:
        side = int(offers[1] < offers[0])
        point = offers[side][1]
        if point not in used:
            used.add(point)
            (path.append if side else path.appendleft)(point)
            ends[side] = outward(point)
        offers[side] = next(ends[side], (np.inf, 0))
    return np.array(path)


def _doubtful(
    tree: KDTree, path: np.ndarray, distances: np.ndarray, neighbours: np.ndarray
) -> np.ndarray:
    """The points at which another order would do as well as ``path``."""
    ordered = tree.data[path]
    steps = np.linalg.norm(np.diff(ordered, axis=0), axis=1)
    # Gabriel's condition: the ball that has a step as its diameter holds no third point.
    gap, nearest = tree.query((ordered[1:] + ordered[:-1]) / 2)
    skipped = (gap < _INSIDE * steps) & (nearest != path[1:]) & (nearest != path[:-1])

    rank = np.argsort(path)
    travelled = np.r_[0, np.cumsum(steps)][rank]
    apart = np.abs(travelled[neighbours] - travelled[:, None])
    loop = steps.sum() + np.linalg.norm(ordered[-1] - ordered[0])
    reach = _RIVAL * np.maximum(np.r_[0, steps], np.r_[steps, 0])[rank]
    rival = (distances <= reach[:, None]) & (np.minimum(apart, loop - apart) > _DETOUR * distances)
    return np.r_[np.flatnonzero(rival.any(axis=1)), path[:-1][skipped]]


def _no_lattice(reason: str) -> OrderError:
    return OrderError(
        f"the points form no complete, smoothly deformed lattice: {reason}. Give every node once, "
        "or arrange them in rows and columns yourself"
    )


def _first_cell(tree: KDTree, seed: int) -> np.ndarray:
    """The two shortest independent steps from a node, which generate the lattice around it."""
    count = 2
    while count < tree.n:
        count = min(8 * count, tree.n)
        lengths, near = tree.query(tree.data[seed], count)
        steps = tree.data[near[1:]] - tree.data[seed]
        across = np.abs(_cross(steps[0], steps)) > _ACROSS * lengths[1] * lengths[1:]
        if across.any():
            return steps[[0, across.argmax()]]
    raise _no_lattice("they lie along one line")


def _grow(tree: KDTree) -> np.ndarray:
    """Whole-number labels [n, 2], spread in waves from the middle. Each node has its own basis."""
    points = tree.data
    front = np.array([tree.query([0, 0])[1]])
    bases = _first_cell(tree, front[0])[None]
    labels = np.zeros((tree.n, 2), np.int64)
    reached = np.zeros(tree.n, bool)
    reached[front] = True
    while front.size:
        here = points[front, None]
        found = tree.query(here + _MOVES @ bases)[1]
        steps = points[found] - here
        u = bases[:, None, 0]
        v = bases[:, None, 1]
        with np.errstate(all="ignore"):
            cells = np.stack([_cross(steps, v), _cross(u, steps)], -1) / _cross(u, v)[..., None]
        good = (np.abs(cells - _MOVES) < _SLACK).all(axis=-1)
        # Least squares over the steps found; the old basis stands in where none constrains it.
        moves = (_MOVES * good[..., None]).transpose(0, 2, 1)
        normal = moves @ _MOVES + _MEMORY * np.eye(2)
        bases = np.linalg.solve(normal, moves @ steps + _MEMORY * bases)
        move, parent = np.nonzero((good & ~reached[found]).T)
        children, first = np.unique(found[parent, move], return_index=True)
        labels[children] = labels[front[parent[first]]] + _MOVES[move[first]]
        reached[children] = True
        front = children
        bases = bases[parent[first]]
    if not reached.all():
        raise _no_lattice(f"point {reached.argmin()} is not where its neighbours predict a node")
    return labels


def _rectangle(labels: np.ndarray) -> np.ndarray:
    """Undo the shear of the labels: the shortest steps need not be the lattice's own axes."""
    try:
        corners = labels[ConvexHull(labels).vertices]
    except QhullError:
        raise _no_lattice("they lie along one line") from None
    sides = corners[[1, -1]] - corners[0]
    lengths = np.gcd(sides[:, 0], sides[:, 1])
    u, v = sides // lengths[:, None]
    if len(corners) == 4 and _cross(u, v) == 1 and np.prod(lengths + 1) == len(labels):
        offsets = labels - corners[0]
        row = _cross(offsets, v)
        column = _cross(u, offsets)
        if row.max() == lengths[0] and column.max() == lengths[1]:
            indices = np.full(lengths + 1, -1)
            indices[row, column] = np.arange(len(labels))
            if indices.min() == 0:
                return indices
    raise _no_lattice("they do not fill whole rows and columns")
