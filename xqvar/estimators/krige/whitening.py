"""A sparse matrix that nearly whitens a grid's measured cells, to precondition their system.

Each row is the error of one cell when kriged from its nearest earlier ones, over the standard
deviation of that error (Vecchia 1988). The cells are ordered from coarse to fine (Guinness 2018):
each block of 2^k by 2^k cells has one representative, and those of larger blocks come first.
"""

import numpy as np
from scipy import sparse

from xqvar.estimators.models.curve import Curve, look_up
from xqvar.jit import inner, kernel

NEIGHBOURS = 30
"""More would save iterations, but cost more than those do."""
_SEARCH = 9
"""Neighbours are sought within this many blocks."""
_QUARTERS = ((0, 0), (1, 1), (0, 1), (1, 0))
"""The quarters of a block in their order: the second is the farthest from the first."""


def whitening(
    valid: np.ndarray, steps: np.ndarray, curve: Curve, nugget: float
) -> sparse.csr_array:
    """The matrix (n - 1, n) for the n cells where ``valid`` (rows, columns) is true, in C order.

    ``steps`` (2, axes) has the offset from row to row and that from column to column, where the
    model is isotropic. Each row of the matrix sums to zero.
    """
    cells = np.argwhere(valid)
    blocks: np.ndarray = np.full(valid.shape, -1, np.int32)
    blocks[valid] = np.arange(len(cells))
    offsets = _search_order(valid.shape, steps)
    columns = np.empty((len(cells) - 1, NEIGHBOURS + 1), np.int32)
    done = 0
    while blocks.size > 1:
        rows, across = blocks.shape
        blocks = np.pad(blocks, ((0, rows % 2), (0, across % 2)), constant_values=-1)
        parents, places = _coarsen(blocks)
        earlier = np.where(np.isin(blocks, parents, kind="table"), blocks, -1)
        _find_neighbours(blocks, earlier, places, offsets, columns[done : done + len(places)])
        done += len(places)
        blocks = parents
    weights = np.zeros(columns.shape)
    _solve_rows(columns, cells, steps @ steps.T, curve.pieces, curve.first, nugget, weights)
    starts = np.arange(0, columns.size + 1, NEIGHBOURS + 1, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (done, len(cells)))


def _search_order(shape: tuple[int, ...], steps: np.ndarray) -> np.ndarray:
    """Offsets (row, column) from a block to others, nearest first."""
    reach = [min(size - 1, _SEARCH if min(shape) > 1 else NEIGHBOURS) for size in shape]
    offsets = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1).T
    return offsets[np.argsort(np.square(offsets @ steps).sum(axis=1), kind="stable")]


def _coarsen(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The representatives of blocks twice as large, and the places of the rest, in their order."""
    parents = np.full_like(blocks[::2, ::2], -1)
    places = []
    for row, column in _QUARTERS:
        quarter = blocks[row::2, column::2]
        places.append(2 * np.argwhere((quarter >= 0) & (parents >= 0)) + (row, column))
        parents = np.where(parents >= 0, parents, quarter)
    return parents, np.ascontiguousarray(np.concatenate(places))


@kernel
def _find_neighbours(
    blocks: np.ndarray,
    earlier: np.ndarray,
    places: np.ndarray,
    offsets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each row of ``out``: the nearest earlier cells, and the cell itself in the places left."""
    for index in range(len(places)):
        cell = blocks[places[index, 0], places[index, 1]]
        found = 0
        for k in range(len(offsets)):
            row = places[index, 0] + offsets[k, 0]
            column = places[index, 1] + offsets[k, 1]
            inside = 0 <= row < blocks.shape[0] and 0 <= column < blocks.shape[1]
            if inside and earlier[row, column] >= 0:
                out[index, found] = earlier[row, column]
                found += 1
                if found == NEIGHBOURS:
                    break
        for k in range(found, NEIGHBOURS + 1):
            out[index, k] = cell
        earlier[places[index, 0], places[index, 1]] = cell


@kernel
def _solve_rows(
    columns: np.ndarray,
    cells: np.ndarray,
    metric: np.ndarray,
    pieces: np.ndarray,
    first: int,
    nugget: float,
    out: np.ndarray,
) -> None:
    """The weights of each row. Away from gaps a row has the shape, so the weights, of the last."""
    shape = np.zeros((NEIGHBOURS + 1, 2))
    matrix = np.zeros((NEIGHBOURS + 1, NEIGHBOURS + 1))
    packed = np.zeros(matrix.size)
    for index in range(len(columns)):
        cell = columns[index, NEIGHBOURS]
        same = True
        count = 1
        for k in range(NEIGHBOURS):
            count += columns[index, k] != cell
            for axis in range(2):
                offset = cells[columns[index, k], axis] - cells[cell, axis]
                same &= offset == shape[k, axis]
                shape[k, axis] = offset
        if same:
            for k in range(NEIGHBOURS + 1):
                out[index, k] = out[index - 1, k]
            continue
        pair = 0
        for i in range(count):
            for j in range(i):
                down = shape[i, 0] - shape[j, 0]
                across = shape[i, 1] - shape[j, 1]
                mixed = 2 * metric[0, 1] * down * across
                packed[pair] = metric[0, 0] * down**2 + mixed + metric[1, 1] * across**2
                pair += 1
        look_up(pieces, first, packed[:pair], packed)
        _last_innovation(packed, nugget, count, matrix, out[index])


@inner
def _last_innovation(
    semivariance: np.ndarray, nugget: float, count: int, factor: np.ndarray, out: np.ndarray
) -> None:
    """Weights that give the standardised error of the last of ``count`` values, given the others.

    ``semivariance`` is the packed lower triangle. Differences from the first value have an
    ordinary covariance; the weights are the last row of the inverse of its Cholesky factor.
    """
    for i in range(1, count):
        start = i * (i - 1) // 2
        for j in range(1, i + 1):
            between = semivariance[start + j] if j < i else -nugget
            total = semivariance[start] + semivariance[j * (j - 1) // 2] + nugget - between
            floor = 1e-13 * total
            for k in range(1, j):
                total -= factor[i, k] * factor[j, k]
            # The diagonal holds reciprocals.
            factor[i, j] = total * factor[j, j] if j < i else 1 / np.sqrt(max(total, floor))
    out[count - 1] = 1.0
    for i in range(count - 1, 0, -1):
        out[i] *= factor[i, i]
        out[0] -= out[i]
        for k in range(1, i):
            out[k] -= factor[i, k] * out[i]
