"""An array of any rank and strides, and its boxes, as rows in flat memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xqvar.engine.plan import Boxes
from xqvar.jit import strict_kernel

_NO_BOX = -(2**40)  # still negative when the labels of the other axes are added


@dataclass(frozen=True)
class Rows:
    """What the kernels read. Boxes are numbered in C order, a slice counting as a box."""

    flat: np.ndarray
    starts: np.ndarray  # [row]: where each lies in ``flat``
    first_box: np.ndarray  # [stencil, row]: the first of the row's boxes; negative if it has none
    low: np.ndarray  # [stencil, box along a row]
    high: np.ndarray
    strides: np.ndarray  # [reduced axis], in items

    @classmethod
    def of(
        cls, values: np.ndarray, roles: Sequence[int], boxes: Sequence[Boxes], stencils: np.ndarray
    ) -> "Rows":
        """For some ``stencils``, over ``values`` whose last axis is contiguous.

        ``roles`` says which reduced axis each axis is, and is negative for a kept one.
        """
        strides = [stride // values.itemsize for stride in values.strides]
        flat, origin = _flattened(values, strides)

        def ranges(size: int, role: int) -> tuple[np.ndarray, np.ndarray]:
            if role >= 0:
                return boxes[role].low.take(stencils, 0), boxes[role].high.take(stencils, 0)
            each = np.tile(np.arange(size), (stencils.size, 1))
            return each, each + 1

        low, high = ranges(values.shape[-1], roles[-1])
        starts = np.array([origin])
        first_box = np.zeros((stencils.size, 1), np.int64)
        inner_boxes = low.shape[1]
        for axis in reversed(range(values.ndim - 1)):
            size = values.shape[axis]
            if roles[axis] < 0:
                labels = np.arange(size)[None] * inner_boxes
                inner_boxes *= size
            else:
                labels = label(*ranges(size, roles[axis]), size, inner_boxes)
                inner_boxes *= boxes[roles[axis]].low.shape[1]
            starts = (np.arange(size)[:, None] * strides[axis] + starts).ravel()
            first_box = (labels[:, :, None] + first_box[:, None, :]).reshape(stencils.size, -1)
        reduced = np.array([strides[roles.index(axis)] for axis in range(len(boxes))])
        return cls(flat, starts, first_box, low, high, reduced)


def _flattened(values: np.ndarray, strides: Sequence[int]) -> tuple[np.ndarray, int]:
    """A read-only view of all the memory that the values span, and where the first lies in it."""
    if values.flags.c_contiguous:
        flat = values.reshape(-1)
        flat.flags.writeable = False
        return flat, 0
    # The lowest address is at the far end of any axis that is flipped.
    corner = values[tuple(slice(-1, None) if stride < 0 else slice(0, 1) for stride in strides)]
    spans = [stride * (size - 1) for stride, size in zip(strides, values.shape, strict=True)]
    flat = as_strided(corner, (1 + sum(map(abs, spans)),), (values.itemsize,), writeable=False)
    return flat, -sum(span for span in spans if span < 0)


def label(low: np.ndarray, high: np.ndarray, size: int, stride: int = 1) -> np.ndarray:
    """[stencil, position]: ``stride`` times the box that holds the position; negative for none."""
    labels = np.full((len(low), size), _NO_BOX, np.int64)
    _label(low, high, stride, labels)
    return labels


@strict_kernel
def _label(low: np.ndarray, high: np.ndarray, stride: int, labels: np.ndarray) -> None:
    for t in range(low.shape[0]):
        for b in range(low.shape[1]):
            for i in range(low[t, b], high[t, b]):
                labels[t, i] = b * stride
