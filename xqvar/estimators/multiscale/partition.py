"""Piecewise linear regression, solved exactly by dynamic programming."""

import numpy as np

from xqvar.jit import kernel


def partition(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    changes: int,
    skip: int,
    shortest: np.ndarray,
    allowed: np.ndarray,
) -> np.ndarray | None:
    """The cuts with the least weighted squared error, or None if so many do not fit.

    A segment ends before its cut, which must be ``allowed``, and the next starts ``skip`` points
    later. One that starts at i ends no earlier than ``shortest[i]``. All arrays are [point].
    """
    cuts = np.zeros(changes, np.int64)
    if not changes:
        return cuts
    return cuts if np.isfinite(_solve(x, y, weights, skip, shortest, allowed, cuts)) else None


@kernel
def _solve(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    skip: int,
    shortest: np.ndarray,
    allowed: np.ndarray,
    cuts: np.ndarray,
) -> float:
    n = x.size
    # best[k, i] is the least error of the points from i on, with k cuts among them, and
    # first[k, i] the first of those cuts.
    best = np.full((cuts.size + 1, n), np.inf)
    first = np.zeros((cuts.size + 1, n), np.int64)
    for start in range(n - 1, -1, -1):
        # Weighted sums of u and v, which are x and y less their values at the start.
        total = su = sv = suu = suv = svv = 0.0
        for end in range(start + 1, n + 1):
            weight = weights[end - 1]
            u = x[end - 1] - x[start]
            v = y[end - 1] - y[start]
            total += weight
            su += weight * u
            sv += weight * v
            suu += weight * u * u
            suv += weight * u * v
            svv += weight * v * v
            if end < shortest[start]:
                continue
            error = svv - sv**2 / total - (suv - su * sv / total) ** 2 / (suu - su**2 / total)
            if end == n:
                best[0, start] = error
            elif allowed[end] and end + skip < n:
                for k in range(1, cuts.size + 1):
                    if error + best[k - 1, end + skip] < best[k, start]:
                        best[k, start] = error + best[k - 1, end + skip]
                        first[k, start] = end
    start = 0
    for k in range(cuts.size):
        cuts[k] = first[cuts.size - k, start]
        start = min(cuts[k] + skip, n - 1)
    return best[cuts.size, 0]
