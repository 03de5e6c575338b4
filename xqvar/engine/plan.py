"""What a pass over the data is to sum, and where."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from xqvar.inputs.decoding import Decoding

TOTAL, COUNT, MEAN = range(3)
"""The slots of a table, along the first axis of its state. ``Kind`` says what each one holds."""


class Kind(IntEnum):
    """What is kept of a stencil's values: the TOTAL, COUNT and MEAN of a table."""

    SQUARES = 0  # sum of squares, positions
    QUANTUM = 1  # least magnitude that is not zero (inf if none), positions that are zero
    MOMENTS = 2  # centred sum of squares, positions, mean; of the samples themselves


class Incomplete(Exception):
    """Raised on a table without a plan's ``spare`` stencils, to ask for them."""


@dataclass(frozen=True)
class Stencil:
    """``sum_j coefficients[j] * x[i + j * step]``, with a ``step`` along each reduced axis.

    With ``run``, each x is itself the sum of that many samples in a row along the step's axis,
    which is how a filter on a path reads the path's increments.
    """

    coefficients: tuple[float, ...]
    step: tuple[int, ...]
    kind: Kind = Kind.SQUARES
    run: int = 1

    @property
    def extent(self) -> tuple[int, ...]:
        """Samples from the first touched to the last, along each axis."""
        span = len(self.coefficients) - 1
        return tuple(abs(s) * span + (self.run - 1 if s else 0) for s in self.step)


@dataclass(frozen=True)
class Taps:
    """The taps that are not zero, of several stencils, padded to one length."""

    offsets: np.ndarray  # [stencil, tap, axis], from the low corner of the stencil's box
    weights: np.ndarray  # [stencil, tap], over the first
    gains: np.ndarray  # [stencil]: the first weight, squared
    lengths: np.ndarray  # [stencil]
    kinds: np.ndarray  # [stencil]


@dataclass(frozen=True)
class Plan:
    """Stencils on the last axes of an array; the axes before them are kept.

    The last ``spare`` stencils are rarely needed. A pass that still has the data at hand when a
    table is finished may leave them out until it meets ``Incomplete``.
    """

    stencils: tuple[Stencil, ...]
    decoding: Decoding = field(default_factory=Decoding)
    epsilon: float = float(np.finfo(float).eps)
    spare: int = 0

    @cached_property
    def stages(self) -> tuple["Plan", "Plan"]:
        """The stencils that are always needed, and the spare ones."""
        cut = len(self.stencils) - self.spare
        first, rest = (
            replace(self, stencils=s, spare=0) for s in (self.stencils[:cut], self.stencils[cut:])
        )
        return first, rest

    @property
    def ndim(self) -> int:
        """The number of reduced axes."""
        return len(self.stencils[0].step)

    @cached_property
    def extents(self) -> np.ndarray:
        """[axis, stencil]."""
        return np.array([s.extent for s in self.stencils]).T

    @cached_property
    def reach(self) -> list[int]:
        """The greatest extent along each axis."""
        return self.extents.max(axis=1).tolist()

    @cached_property
    def taps(self) -> Taps:
        """The stencils in the form that the kernel reads."""
        used = [np.flatnonzero(s.coefficients) for s in self.stencils]
        width = max(5, *map(len, used))
        offsets = np.zeros((len(used), width, self.ndim), np.int64)
        weights = np.zeros((len(used), width))
        for t, (stencil, taps) in enumerate(zip(self.stencils, used, strict=True)):
            step = np.array(stencil.step)
            corner = np.minimum(step, 0) * (len(stencil.coefficients) - 1)
            # Padding repeats a real tap at no weight, so it drops no further position.
            offsets[t] = np.resize(taps, width)[:, None] * step - corner
            weights[t, : taps.size] = np.array(stencil.coefficients)[taps]
        kinds = np.array([s.kind for s in self.stencils], np.int64)
        lead = weights[:, :1]
        return Taps(
            offsets, weights / lead, lead[:, 0] ** 2, np.array([len(u) for u in used]), kinds
        )

    @cached_property
    def passes(self) -> dict[tuple[int, int], np.ndarray]:
        """The stencils that read the same running sums, by their (axis, run)."""
        groups: dict[tuple[int, int], list[int]] = {}
        for t, s in enumerate(self.stencils):
            axis = int(np.argmax(np.abs(s.step))) if s.run > 1 else 0
            groups.setdefault((axis, s.run), []).append(t)
        return {key: np.array(groups[key]) for key in sorted(groups)}


@dataclass(frozen=True)
class Boxes:
    """Ranges of positions along one axis: ``low[stencil, box] <= position < high[stencil, box]``.

    A position is the low corner of the samples that a stencil touches.
    """

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def tiles(cls, edges: np.ndarray, extent: np.ndarray) -> "Boxes":
        """Tiles between ``edges`` that share out the positions by the stencils' centres."""
        last = np.maximum(edges[-1] - extent, 0)[:, None]
        cuts = np.clip(edges - extent[:, None] // 2, 0, last)
        return cls(cuts[:, :-1], cuts[:, 1:])

    def within(self, low: np.ndarray | int, high: np.ndarray) -> tuple[int, "Boxes"]:
        """The boxes that meet [low, high) for some stencil, cut to it, and the first's index."""
        low = np.reshape(low, (-1, 1))
        high = np.maximum(high[:, None], low)
        start, stop = (np.minimum(np.maximum(e, low), high) for e in (self.low, self.high))
        met = np.flatnonzero((stop > start).any(axis=0))
        first, last = (int(met[0]), int(met[-1]) + 1) if met.size else (0, 0)
        return first, Boxes(start[:, first:last], stop[:, first:last])

    def shifted(self, origin: int) -> "Boxes":
        """The same boxes, counted from ``origin``."""
        return Boxes(self.low - origin, self.high - origin)
