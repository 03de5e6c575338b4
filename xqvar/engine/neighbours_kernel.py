"""The compiled loops of ``neighbours``: one small factorisation for each block.

With Z the contrasts of a block and K its covariance, Z K Z' = L L', and the rows of A = L^-1 Z are
the stencils: e = A y is white. For a parameter with the derivative dK, and M = A dK A', residual i
has the score ``e_i sum_(j<i) M_ij e_j + M_ii (e_i^2 - 1) / 2``, and two parameters have the
information ``sum_(j<i) M_ij M'_ij + M_ii M'_ii / 2`` (Guinness 2021).
"""

import math

import numpy as np

from xqvar.jit import inner, kernel

Layout = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Table = tuple[float, float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Outputs = tuple[np.ndarray, np.ndarray, np.ndarray]

_FLAT = 1e-9
"""Points that leave a line or a plane by less than this share of their extent lie on it."""
# Smooth models are singular to the precision of their table. So white noise is added, as these
# shares of the mean square of a block's contrasts and of its values.
_JITTER = 1e-10
_ROUNDING = 1e-14


@kernel
def gaps(offsets: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The distance [block, place] from each member to the nearest before it, else NaN."""
    out = np.empty(members.shape)
    for block in range(len(members)):
        for i in range(members.shape[1]):
            least = np.inf
            for j in range(i if members[block, i] >= 0 else 0):
                square = 0.0
                for axis in range(3):
                    square += (offsets[block, i, axis] - offsets[block, j, axis]) ** 2
                least = min(least, square)
            out[block, i] = math.sqrt(least) if least < np.inf else np.nan
    return out


@kernel
def run(
    chosen: np.ndarray,
    layout: Layout,
    values: np.ndarray,
    shares: np.ndarray,
    table: Table,
    outputs: Outputs,
) -> bool:
    """Fill ``outputs`` for the ``chosen`` blocks. False if a covariance is not positive."""
    members, first, offsets, counted, powers = layout
    columns, derivatives, information = outputs
    for block in chosen:
        size = 0
        while size < members.shape[1] and members[block, size] >= 0:
            size += 1
        if size < 2 or first[block] == size:
            continue
        local = np.empty((size, values.shape[1]))
        noise = np.empty(size)
        for i in range(size):
            noise[i] = shares[members[block, i]]
            for r in range(values.shape[1]):
                local[i, r] = values[members[block, i], r] - values[members[block, 0], r]

        stencils = _contrasts(offsets[block, :size], powers)
        covariances = _covariances(offsets[block, :size], noise, table)
        floor = _JITTER * _mean_square(np.dot(stencils, local)) + _ROUNDING * _mean_square(local)
        if not _whiten(stencils, np.dot(np.dot(stencils, covariances[0]), stencils.T), floor):
            return False
        white = np.dot(stencils, local)
        _leave_one_out(stencils, white, columns[3, block], columns[4, block])

        start = first[block]
        changes = np.empty((len(covariances) - 1, size - start, size))
        for p in range(len(changes)):
            np.dot(np.dot(stencils[start:], covariances[p + 1]), stencils.T, changes[p])
        for i in range(start, size):
            if stencils[i, i] == 0 or not counted[block, i]:
                continue
            columns[0, block, i] = 1 / stencils[i, i] ** 2
            for r in range(white.shape[1]):
                columns[1, block, i] += white[i, r] ** 2
            for j in range(i + 1):
                columns[2, block, i] += stencils[i, j] ** 2 * noise[j]
            _score(changes, i - start, i, white, derivatives[:, block, i], information[block])
    return True


@inner
def _contrasts(offsets: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Orthonormal rows that cancel the monomials; row i ends at point i.

    They are the recursive residuals of a regression on the monomials, by Givens rotations. A
    point that the earlier ones cannot predict (each of the first few) has a row of zeros.
    """
    size = len(offsets)
    terms = len(powers)
    extent = 0.0
    for i in range(size):
        for axis in range(3):
            extent = max(extent, abs(offsets[i, axis]))
    contrasts = np.zeros((size, size))
    triangle = np.zeros((terms, terms + size))
    row = np.empty(terms + size)
    for i in range(size):
        for k in range(terms):
            row[k] = 1.0
            for axis in range(3):
                for _ in range(powers[k, axis]):
                    row[k] *= offsets[i, axis] / extent
        for j in range(size):
            row[terms + j] = 1.0 if j == i else 0.0
        for k in range(terms):
            if triangle[k, k] == 0 and abs(row[k]) < _FLAT:
                continue
            radius = math.sqrt(triangle[k, k] ** 2 + row[k] ** 2)
            cosine = triangle[k, k] / radius
            sine = row[k] / radius
            for j in range(terms + size):
                kept = triangle[k, j]
                triangle[k, j] = cosine * kept + sine * row[j]
                row[j] = cosine * row[j] - sine * kept
        for j in range(size):
            contrasts[i, j] = row[terms + j]
    return contrasts


@inner
def _covariances(offsets: np.ndarray, noise: np.ndarray, table: Table) -> np.ndarray:
    """[term, point, point]: minus the semivariance, which contrasts cannot tell from K."""
    start, step, curves, slope, nuggets, metrics = table
    size = len(offsets)
    turning = False
    for term in range(1, len(curves)):
        turning |= metrics[term, 0, 0] != 0 or metrics[term, 0, 1] != 0 or metrics[term, 1, 1] != 0
    out = np.empty((len(curves), size, size))
    for i in range(size):
        for j in range(i):
            x = offsets[i, 0] - offsets[j, 0]
            y = offsets[i, 1] - offsets[j, 1]
            z = offsets[i, 2] - offsets[j, 2]
            square = _square(metrics, 0, x, y, z)
            place = (math.log(square) / 2 - start) / step
            knot = min(max(int(place), 2), slope.size - 4)
            a, b, c, d, e, f = _lagrange(place - knot)
            steepness = 0.0
            if turning:
                steepness = a * slope[knot - 2] + b * slope[knot - 1] + c * slope[knot]
                steepness += d * slope[knot + 1] + e * slope[knot + 2] + f * slope[knot + 3]
                steepness /= 2 * square
            for term in range(len(curves)):
                value = a * curves[term, knot - 2] + b * curves[term, knot - 1]
                value += c * curves[term, knot] + d * curves[term, knot + 1]
                value += e * curves[term, knot + 2] + f * curves[term, knot + 3]
                if turning and term:
                    value += steepness * _square(metrics, term, x, y, z)
                out[term, i, j] = out[term, j, i] = -value
        for term in range(len(curves)):
            out[term, i, i] = nuggets[term] * noise[i]
    return out


@inner
def _square(metrics: np.ndarray, term: int, x: float, y: float, z: float) -> float:
    plane = metrics[term, 0, 0] * x * x + 2 * metrics[term, 0, 1] * x * y
    return plane + metrics[term, 1, 1] * y * y + metrics[term, 2, 2] * z * z


@inner
def _lagrange(t: float) -> tuple[float, float, float, float, float, float]:
    """The weights at t of the knots -2 to 3."""
    outer = (t + 2) * (t - 3)
    middle = (t + 1) * (t - 2)
    centre = t * (t - 1)
    return (
        middle * centre * (t - 3) * (-1 / 120),
        outer * centre * (t - 2) * (1 / 24),
        outer * middle * (t - 1) * (-1 / 12),
        outer * middle * t * (1 / 12),
        outer * centre * (t + 1) * (-1 / 24),
        middle * centre * (t + 2) * (1 / 120),
    )


@inner
def _mean_square(values: np.ndarray) -> float:
    total = 0.0
    for value in values.flat:
        total += value * value
    return total / values.size


@inner
def _whiten(stencils: np.ndarray, covariance: np.ndarray, floor: float) -> bool:
    """Turn Z into L^-1 Z, in place, by elimination on its ``covariance`` plus white ``floor``."""
    size = len(stencils)
    for i in range(size):
        if stencils[i, i] == 0:
            continue
        if not covariance[i, i] + floor > 0:
            return False
        scale = 1 / math.sqrt(covariance[i, i] + floor)
        for k in range(size):
            stencils[i, k] *= scale
            covariance[i, k] *= scale
        for j in range(i + 1, size):
            factor = covariance[i, j]
            # Unsigned indices need no test for wrapping, so the loop vectorises.
            for k in range(np.uint64(j), np.uint64(size)):
                covariance[j, k] -= factor * covariance[i, k]
            for k in range(i + 1):
                stencils[j, k] -= factor * stencils[i, k]
    return True


@inner
def _leave_one_out(
    stencils: np.ndarray, white: np.ndarray, precision: np.ndarray, surprise: np.ndarray
) -> None:
    for i in range(len(stencils)):
        for j in range(i + 1):
            precision[j] += stencils[i, j] ** 2
    pulls = np.dot(stencils.T, white)
    for j in range(len(stencils)):
        for r in range(white.shape[1] if precision[j] > 0 else 0):
            surprise[j] = max(surprise[j], abs(pulls[j, r]) / math.sqrt(precision[j]))


@inner
def _score(
    changes: np.ndarray,
    row: int,
    i: int,
    white: np.ndarray,
    derivatives: np.ndarray,
    information: np.ndarray,
) -> None:
    """The slopes and scores of residual i, and its part of the information."""
    for p in range(len(changes)):
        slope = changes[p, row, i]
        derivatives[0, p] = slope
        for r in range(white.shape[1]):
            pull = 0.0
            for j in range(i):
                pull += changes[p, row, j] * white[j, r]
            derivatives[1, p] += white[i, r] * pull + slope * (white[i, r] ** 2 - 1) / 2
        for q in range(len(changes)):
            shared = slope * changes[q, row, i] / 2
            for j in range(i):
                shared += changes[p, row, j] * changes[q, row, j]
            information[p, q] += shared
