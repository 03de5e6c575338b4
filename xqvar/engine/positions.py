"""What each position of a stencil adds to a table, for kernels that gather positions freely.

Data is one flat array of float64. Indices are unsigned, or the check for negative ones would keep
the loops from vectorising.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, prod

import numpy as np

from xqvar.engine.plan import Kind, Plan, Stencil
from xqvar.jit import kernel

_KINDS = (Kind.SQUARES, Kind.QUANTUM, Kind.MAGNITUDES)
_QUANTUM = int(Kind.QUANTUM)
_SQUARES = int(Kind.SQUARES)
_GROUP = 3  # taps that one loop reads


def covers(plan: Plan) -> bool:
    """Whether all that the plan keeps is a sum or a minimum over single positions."""
    return not plan.resistant and all(stencil.kind in _KINDS for stencil in plan.stencils)


@dataclass(frozen=True)
class FlatTaps:
    """A stencil's taps that are not zero, padded at no weight to whole groups."""

    places: np.ndarray  # [tap, axis], from the low corner of the stencil's box
    weights: np.ndarray  # [tap]

    @staticmethod
    @lru_cache(1024)
    def of(stencil: Stencil) -> "FlatTaps":
        """A tap that reads a run of samples becomes one tap for each."""
        places, weights = stencil.taps
        within_run = np.outer(np.arange(stencil.run), np.not_equal(stencil.step, 0))
        places = (places[:, None] + within_run).reshape(-1, len(stencil.step))
        weights = np.repeat(weights, stencil.run)
        padding = (0, _GROUP * ceil(weights.size / _GROUP) - weights.size)
        return FlatTaps(np.pad(places, (padding, (0, 0)), "edge"), np.pad(weights, padding))

    def offsets(self, shape: tuple[int, ...]) -> np.ndarray:
        """[tap]: the places in flat memory, for a C-ordered array that ends in this ``shape``."""
        strides = [prod(shape[axis + 1 :]) for axis in range(len(shape))]
        return (self.places @ strides).astype(np.uint64)


@kernel
def contributions(
    x: np.ndarray,
    start: int,
    offsets: np.ndarray,
    weights: np.ndarray,
    kind: int,
    epsilon: float,
    total: np.ndarray,
    count: np.ndarray,
) -> float:
    """Fill ``total`` and ``count`` for the positions from ``start`` on. Returns the sum of counts.

    They are the square or magnitude and 1, or 0 twice where a tap is missing. For ``Kind.QUANTUM``
    they are the magnitude and 0, or inf and 1 where the value is zero but for floating-point error.
    """
    size = np.uint64(total.size)
    counted = 0.0
    for k in range(0, weights.size, _GROUP):
        a = np.uint64(start) + offsets[k]
        b = np.uint64(start) + offsets[k + 1]
        c = np.uint64(start) + offsets[k + 2]
        u, v, w = weights[k], weights[k + 1], weights[k + 2]
        if kind == _QUANTUM:
            for j in range(size):
                magnitude = abs(u * x[a + j] + v * x[b + j] + w * x[c + j])
                noise = epsilon * (abs(x[a + j]) + abs(x[c + j]))
                zero = 1.0 if (magnitude <= noise) & (magnitude < np.inf) else 0.0
                total[j] = magnitude if magnitude > noise else np.inf
                count[j] = zero
                counted += zero
        elif k + _GROUP < weights.size:
            for j in range(size):
                total[j] = (total[j] if k else 0.0) + u * x[a + j] + v * x[b + j] + w * x[c + j]
        else:
            for j in range(size):
                value = (total[j] if k else 0.0) + u * x[a + j] + v * x[b + j] + w * x[c + j]
                finite = abs(value) < np.inf
                used = 1.0 if finite else 0.0
                term = value * value if kind == _SQUARES else abs(value)
                total[j] = term if finite else 0.0
                count[j] = used
                counted += used
    return counted
