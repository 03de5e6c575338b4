"""The covariance of log variations on uneven transects and on lattices.

Both functions give ``T[shared, a, b] = 2 sum(rho^2) / sqrt(N_a N_b)`` over the pairs of stencils
of terms a and b, split by how many taps the two share. With nothing missing, the covariance is
``T.sum(0) / sqrt(N_a N_b)``; the split lets ``thinned`` allow for scattered missing values.
"""

import math
from collections.abc import Sequence

import numpy as np

from xqvar.jit import kernel

_FARTHEST = 96  # offsets summed along each axis of a lattice


def _band(hurst: float, order: int) -> int:
    """Stencils count as independent beyond this many times the sum of their lengths.

    Near the order correlations fade slowly, and the band is as wide as cancellation allows.
    """
    if hurst < order - 0.75:
        return 2
    return int(np.clip(10 ** min(6 / hurst, 4) / (2 * order), 2, 64))


def _definite(table: np.ndarray) -> np.ndarray:
    """Raise the variances if the band's edge has left the covariance nearly singular."""
    variances = np.diagonal(table.sum(axis=0))
    if np.isfinite(table).all() and (variances > 0).all():
        correlation = table.sum(axis=0) / np.sqrt(np.outer(variances, variances))
        lowest = np.linalg.eigvalsh(correlation)[0]
        table[0] += np.diag(variances) * max(1e-3 - 2 * lowest, 0)
    return table


def divided_differences(positions: np.ndarray, order: int, dilation: int) -> np.ndarray:
    """Loh's coefficients (section 2) [stencil, tap] on increasing ``positions``."""
    count = max(positions.size - order * dilation, 0)
    nodes = positions[np.arange(count)[:, None] + dilation * np.arange(order + 1)]
    gaps = nodes[:, :, None] - nodes[:, None, :] + np.eye(order + 1)
    return math.factorial(order) / gaps.prod(axis=-1)


def transect_covariance(
    positions: np.ndarray,
    order: int,
    dilations: Sequence[int],
    hurst: float,
    normalised: bool = True,
    loudest: float = np.inf,
) -> np.ndarray:
    """T for divided differences on a few hundred increasing ``positions``; H is not whole.

    Each squared term is divided by its expectation, or without ``normalised`` summed as it is.
    Stencils whose squared coefficients, at unit mean step, sum to over ``loudest`` are left out.
    """
    n = positions.size
    positions = (positions - positions[0]) * ((n - 1) / (positions[-1] - positions[0]))
    taps = np.zeros((len(dilations), n, order + 1))
    for term, dilation in enumerate(dilations):
        found = divided_differences(positions, order, dilation)
        step = (positions[order * dilation :] - positions[: len(found)]) / order
        quiet = (found**2).sum(axis=1) * step ** (2 * order) < loudest
        taps[term, : len(found)] = found * quiet[:, None]
    power = np.abs(positions[:, None] - positions) ** (2 * hurst)
    np.fill_diagonal(power, 0)
    out = np.zeros((order + 2, len(dilations), len(dilations)))
    _transect(power, taps, np.asarray(dilations, np.int64), normalised, _band(hurst, order), out)
    return _definite(out)


@kernel
def _transect(
    power: np.ndarray,
    taps: np.ndarray,
    dilations: np.ndarray,
    normalised: bool,
    wide: int,
    out: np.ndarray,
) -> None:
    terms, n, width = taps.shape
    weights = np.zeros((terms, n))
    for a in range(terms):
        m, used, total = dilations[a], 0, 0.0
        for i in range(n - (width - 1) * m):
            variance = 0.0
            for u in range(width):
                for v in range(width):
                    variance += taps[a, i, u] * taps[a, i, v] * power[i + u * m, i + v * m]
            if variance != 0:
                weights[a, i] = 1 / abs(variance) if normalised else 1.0
                used += 1
                total += weights[a, i] * abs(variance)
        weights[a] *= np.sqrt(used) / total
    row, shared = np.empty(n), np.zeros(n, np.int64)
    for a in range(terms):
        m = dilations[a]
        for i in range(n - (width - 1) * m):
            row[:] = 0.0
            for u in range(width):
                for j in range(n):
                    row[j] += taps[a, i, u] * power[i + u * m, j]
                shared[i + u * m] = 1
            for b in range(a + 1):
                step = dilations[b]
                centre, band = i + (width - 1) * (m - step) // 2, wide * (width - 1) * (m + step)
                for j in range(
                    max(centre - band, 0), min(centre + band + 1, n - (width - 1) * step)
                ):
                    covariance, both = 0.0, 0
                    for v in range(width):
                        covariance += taps[b, j, v] * row[j + v * step]
                        both += shared[j + v * step]
                    out[both, a, b] += 2 * covariance**2 * weights[a, i] * weights[b, j]
            for u in range(width):
                shared[i + u * m] = 0
        for b in range(a):
            out[:, b, a] = out[:, a, b]


def lattice_covariance(
    stencils: Sequence[tuple[np.ndarray, np.ndarray]],
    metric: np.ndarray,
    shape: Sequence[int],
    order: int,
    hurst: float,
) -> np.ndarray:
    """T for ``stencils`` of ``order``, pairs of offsets [tap, 2] and taps, on an affine lattice.

    The squared length of an offset h is ``h @ metric @ h``, and H is not whole.
    """
    offsets = np.array([h for h, _ in stencils], np.int64)
    # The floor bounds how oblong a cell is, which cancellation demands at high H.
    metric = metric / np.trace(metric) + np.eye(2) * np.clip(400 * 0.1 ** (12 / hurst), 1e-6, 0.01)
    sides = np.sqrt(np.diagonal(metric))
    wide, reach = (
        np.round(_band(hurst, order) * sides.max() / sides).astype(np.int64),
        offsets.max(),
    )
    limit = np.minimum(2 * wide * reach, _FARTHEST) + reach + 1
    rows, columns = (np.arange(-r, r + 1) for r in np.minimum(limit, np.array(shape) - 1))
    squared = metric[0, 0] * rows[:, None] ** 2 + metric[1, 1] * columns**2
    squared = squared + 2 * metric[0, 1] * rows[:, None] * columns
    power = np.where(squared > 0, np.abs(squared) ** hurst, 0.0)
    out = np.zeros((offsets.shape[1] + 1, len(stencils), len(stencils)))
    _lattice(power, offsets, np.array([a for _, a in stencils], float), np.array(shape), wide, out)
    return _definite(out)


@kernel
def _lattice(
    power: np.ndarray,
    offsets: np.ndarray,
    taps: np.ndarray,
    shape: np.ndarray,
    wide: np.ndarray,
    out: np.ndarray,
) -> None:
    terms, width = taps.shape
    y0, x0 = power.shape[0] // 2, power.shape[1] // 2
    reach, norms = offsets[:, -1], np.zeros(terms)
    for a in range(terms):
        rows, columns = shape[0] - reach[a, 0], shape[1] - reach[a, 1]
        if rows <= 0 or columns <= 0:
            continue
        for u in range(width):
            for v in range(width):
                y, x = offsets[a, v, 0] - offsets[a, u, 0], offsets[a, v, 1] - offsets[a, u, 1]
                norms[a] += taps[a, u] * taps[a, v] * power[y0 + y, x0 + x]
        norms[a] = abs(norms[a]) * np.sqrt(rows * columns)
        for b in range(a + 1):
            if norms[b] == 0:
                continue
            band = np.minimum(wide * (reach[a].max() + reach[b].max()), _FARTHEST)
            middle_y, middle_x = (reach[a] - reach[b]) // 2
            for dy in range(middle_y - band[0], middle_y + band[0] + 1):
                tall = min(rows, shape[0] - reach[b, 0] - dy) - max(0, -dy)
                for dx in range(middle_x - band[1], middle_x + band[1] + 1):
                    broad = min(columns, shape[1] - reach[b, 1] - dx) - max(0, -dx)
                    if tall <= 0 or broad <= 0:
                        continue
                    covariance, both = 0.0, 0
                    for u in range(width):
                        for v in range(width):
                            y = dy + offsets[b, v, 0] - offsets[a, u, 0]
                            x = dx + offsets[b, v, 1] - offsets[a, u, 1]
                            covariance += taps[a, u] * taps[b, v] * power[y0 + y, x0 + x]
                            both += (y == 0) & (x == 0)
                    out[both, a, b] += 2 * tall * broad * covariance**2 / (norms[a] * norms[b])
            out[:, b, a] = out[:, a, b]


def thinned(table: np.ndarray, counts: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The covariance [slice, a, b] of log variations from T [slice, shared, a, b].

    ``counts`` [slice, term] are the stencils used, and ``kept`` [slice] is the share of samples
    that scattered gaps leave. Those cost a coarse dilation little, as its neighbouring terms are
    nearly the same; what is missing beyond them counts as whole stretches.
    """
    taps = table.shape[1] - 1
    survival = kept[:, None] ** (taps - np.arange(taps + 1))
    root = np.sqrt(np.maximum(counts, 1))
    return np.einsum("sk,skab->sab", survival, table) / (root[:, :, None] * root[:, None, :])
