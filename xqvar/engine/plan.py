"""What a pass over the data is to sum, and where."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np

from xqvar.inputs.decoding import Decoding

TOTAL, COUNT, MEAN = range(3)
"""The slots of a table, along the first axis of its state. ``Kind`` says what each one holds."""


class Kind(IntEnum):
    """What is kept of a stencil's values: the TOTAL, COUNT and MEAN of a table."""

    SQUARES = 0  # sum of squares, positions
    QUANTUM = 1  # least magnitude that is not zero (inf if none), positions that are zero
    MOMENTS = 2  # centred sum of squares, positions, mean; of the samples themselves
    MAGNITUDES = 3  # sum of magnitudes, positions; free beside the SQUARES of the same stencil


class Incomplete(Exception):
    """Raised on a table without a plan's ``spare`` stencils, to ask for them."""


@dataclass(frozen=True)
class Stencil:
    """``sum_j coefficients[j] * x[i + j * step]``, with a ``step`` along each reduced axis.

    With ``run``, each x is itself the sum of that many samples in a row along the step's axis,
    which is how a filter on a path reads the path's increments.

    With ``across``, the coefficients and step of a second filter, it is the outer product of the
    two: ``sum_jk coefficients[j] * across[0][k] * x[i + j * step + k * across[1]]``.
    """

    coefficients: tuple[float, ...]
    step: tuple[int, ...]
    kind: Kind = Kind.SQUARES
    run: int = 1
    across: tuple[tuple[float, ...], tuple[int, ...]] | None = None
    plain: bool = False  # whether its squares are all summed, even in a resistant plan

    def __post_init__(self) -> None:
        if self.across is not None and self.run > 1:
            raise ValueError("a stencil reads running sums along one step only")

    @property
    def factors(self) -> list[tuple[tuple[float, ...], tuple[int, ...]]]:
        """The (coefficients, step) of its one or two filters."""
        return [(self.coefficients, self.step), *([self.across] if self.across else [])]

    @cached_property
    def extent(self) -> tuple[int, ...]:
        """Samples from the first touched to the last, along each axis."""
        return tuple(
            sum(abs(step[axis]) * (len(taps) - 1) for taps, step in self.factors)
            + (self.run - 1 if along else 0)
            for axis, along in enumerate(self.step)
        )

    @property
    def taps(self) -> tuple[np.ndarray, np.ndarray]:
        """Offsets [tap, axis] from its low corner, and weights [tap], of the taps that count."""
        offsets = np.zeros((1, len(self.step)), np.int64)
        weights = np.ones(1)
        for coefficients, step in self.factors:
            used = np.flatnonzero(coefficients)
            corner = np.minimum(step, 0) * (len(coefficients) - 1)
            along = np.outer(used, step) - corner
            offsets = (along[:, None] + offsets).reshape(-1, len(step))
            weights = np.outer(np.take(coefficients, used), weights).ravel()
        return offsets, weights


@dataclass(frozen=True)
class Taps:
    """The taps of several stencils, padded to one length."""

    offsets: np.ndarray  # [stencil, tap, axis], from the low corner of the stencil's box
    weights: np.ndarray  # [stencil, tap], over the first
    gains: np.ndarray  # [stencil]: what the first weight multiplies the total by
    lengths: np.ndarray  # [stencil]
    kinds: np.ndarray  # [stencil]


@lru_cache(64)
def _taps(stencils: tuple[Stencil, ...]) -> Taps:
    each = [stencil.taps for stencil in stencils]
    lengths = np.array([len(weights) for _, weights in each])
    offsets = np.zeros((len(each), lengths.max(), len(stencils[0].step)), np.int64)
    weights = np.zeros(offsets.shape[:2])
    for t, length in enumerate(lengths):
        offsets[t, :length], weights[t, :length] = each[t]
    kinds = np.array([stencil.kind for stencil in stencils], np.int64)
    first = np.abs(weights[:, 0])
    gains = np.where(np.isin(kinds, (Kind.QUANTUM, Kind.MAGNITUDES)), first, first**2)
    return Taps(offsets, weights / weights[:, :1], gains, lengths, kinds)


@dataclass(frozen=True)
class Plan:
    """Stencils on the last axes of an array; the axes before them are kept.

    The last ``spare`` stencils are rarely needed. A pass that still has the data at hand when a
    table is finished may leave them out until it meets ``Incomplete``.

    The values in the box ``excerpt``, (start, stop) along each reduced axis, are handed on with the
    table. With ``resistant``, the totals of SQUARES follow ``theory.resistance``, with one scale
    for each slice and stencil. Only ``reduce`` heeds these two.
    """

    stencils: tuple[Stencil, ...]
    decoding: Decoding = field(default_factory=Decoding)
    epsilon: float = float(np.finfo(float).eps)
    spare: int = 0
    excerpt: tuple[tuple[int, int], ...] | None = None
    resistant: bool = False

    @cached_property
    def stages(self) -> tuple["Plan", "Plan"]:
        """The stencils that are always needed, and the spare ones."""
        cut = len(self.stencils) - self.spare
        needed = replace(self, stencils=self.stencils[:cut], spare=0, excerpt=None)
        return needed, replace(needed, stencils=self.stencils[cut:])

    @cached_property
    def resisted(self) -> np.ndarray:
        """[stencil]: whether it is summed through histograms."""
        return np.array(
            [self.resistant and s.kind == Kind.SQUARES and not s.plain for s in self.stencils]
        )

    def only(self, chosen: np.ndarray) -> "Plan":
        """The plan of the stencils for which ``chosen`` is true."""
        if chosen.all():
            return self
        return replace(self, stencils=tuple(compress(self.stencils, chosen)), spare=0)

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
        """The stencils' taps, side by side."""
        return _taps(self.stencils)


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

    def of(self, stencils: np.ndarray) -> "Boxes":
        """Those of some of the stencils."""
        return Boxes(self.low[stencils], self.high[stencils])

    def shifted(self, origin: int) -> "Boxes":
        """The same boxes, counted from ``origin``."""
        return Boxes(self.low - origin, self.high - origin)
