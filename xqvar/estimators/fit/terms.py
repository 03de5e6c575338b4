"""Which variations a fit measures."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from xqvar.theory.differences import Difference

_WIDEST = 2 / 3
"""The share of the extent that a stencil may span."""
_PRINTED = 0.005
"""A lag copied from a printed result may be off by this share."""
_BETWEEN = (3, 6)
"""Dilations between the octaves. They take up to 6% off the error of the smoothness."""
_SMALL = 2**20
"""Cells up to which that is worth the time."""
_ENOUGH_CELLS = 2**16
"""Coarse stencils skip cells only while a field keeps this many."""


def ladder(
    shape: tuple[int, ...],
    steps: np.ndarray,
    trend: int,
    lags: tuple[float, float] | None = None,
    widest: float = math.inf,
) -> tuple[Difference, ...]:
    """Stencils at octaves of the lag, blind to polynomials of degree ``trend``.

    Each octave has a difference along every axis and diagonal, and one of twice the order, which
    tells noise from smoothness: in a plane, a difference across a difference. First differences
    come at the last octave only, for together with the second differences they give all finer ones.

    ``steps`` [axis] are the cell's sides, and ``widest`` is the longest distance to span.
    """
    order = max(2, trend + 1)
    most = np.minimum(_WIDEST * np.array(shape), widest / steps)
    # Where cells are oblong, the finer axes have octaves of their own below the common ones.
    head_start = np.round(np.log2(steps.max() / steps)).astype(int)
    rungs = [
        [1 << k if k >= 0 else 0 for k in (octave + head_start).tolist()]
        for octave in range(-head_start.max(), max(shape).bit_length())
    ]
    if len(shape) > 1 and math.prod(shape) <= _SMALL:
        rungs += [(between << head_start).tolist() for between in _BETWEEN]
    stencils = [
        stencil
        for dilations in sorted(rungs)
        for stencil in _octave(order, dilations, _stride(shape, dilations))
        if (stencil.span <= most).all()
    ]
    if lags is not None:
        low = lags[0] * (1 - _PRINTED)
        high = lags[1] * (1 + _PRINTED)
        stencils = [s for s in stencils if low <= np.linalg.norm(s.step * steps) <= high]
    if trend == 0:
        octaves = [s for s in stencils if s.degree == order and max(s.step) % 3]
        last = {tuple(np.sign(s.step)): s for s in octaves}
        stencils += [Difference(1, s.step, s.stride) for s in last.values()]
    return tuple(sorted(stencils, key=lambda stencil: stencil.stride))


def _octave(order: int, dilations: list[int], stride: tuple[int, ...]) -> Iterator[Difference]:
    axes = [row for row in np.diag(dilations) if row.any()]
    for axis in axes:
        yield Difference(order, _whole(axis), stride)
    if len(axes) == 1:
        yield Difference(order + 2, _whole(axes[0]), stride)
    for first, second in combinations(axes, 2):
        yield Difference(order, _whole(first + second), stride)
        yield Difference(order, _whole(first - second), stride)
        yield Difference(2, _whole(first), stride, across=_whole(second))


def _whole(step: np.ndarray) -> tuple[int, ...]:
    return tuple(step.tolist())


def _stride(shape: tuple[int, ...], dilations: list[int]) -> tuple[int, ...]:
    """Powers of four up to half the dilation: positions closer than that repeat each other."""
    side = _ENOUGH_CELLS ** (1 / len(shape))
    limits = [
        min(dilation / 2, size / side) for size, dilation in zip(shape, dilations, strict=True)
    ]
    return tuple(4 ** int(math.log(max(limit, 1), 4) + 1e-9) for limit in limits)
