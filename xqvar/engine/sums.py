"""The table of sums as an estimator reads it: by stencil."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xqvar.engine.plan import COUNT, MEAN, TOTAL, Boxes, Incomplete, Kind, Stencil
from xqvar.engine.table import regroup

_LEAST_POWER = 2e-3  # of the step: at H = 0 every step gives the same variation


@dataclass(frozen=True)
class Tally:
    """What was kept of some stencils' values. ``Kind`` says what each slot means for them."""

    slots: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """The sum of the squares, or of the magnitudes."""
        return self.slots[TOTAL]

    @property
    def count(self) -> np.ndarray:
        """The positions used."""
        return self.slots[COUNT]

    @property
    def mean(self) -> np.ndarray:
        """The mean of the samples, for ``Kind.MOMENTS``."""
        return self.slots[MEAN]

    @property
    def variation(self) -> np.ndarray:
        """The mean square; NaN where there is none."""
        return self.total / np.where(self.count > 0, self.count, np.nan)


@dataclass(frozen=True)
class Sums:
    """The sums of a batch of slices.

    Boxes are the tiles, or along latitude finer bands, which ``groups`` gathers into tiles. To ask
    for a spare stencil that was not summed raises ``Incomplete``, which has the engine sum it.
    """

    rows: Mapping[Stencil, int]  # where each stencil lies in ``state``
    state: np.ndarray  # [slot, stencil, slice, *boxes]
    groups: tuple[np.ndarray, ...]  # for each reduced axis, the box at which each tile starts
    steps: tuple[np.ndarray, ...]  # for each direction, [slice or 1, *(boxes or 1)]
    mean_steps: tuple[np.ndarray, ...]  # for each direction, [slice or 1]
    # From some slices' indices to their values [slice, *box] in the box that was asked for.
    excerpt: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def slices(self) -> int:
        """How many slices there are."""
        return self.state.shape[2]

    @property
    def tile_count(self) -> int:
        """How many tiles a slice has."""
        return self._tiles.shape[3]

    def take(self, slices: np.ndarray | None) -> "Sums":
        """The sums of some of the slices, or of all for None."""
        if slices is None:
            return self
        steps, mean_steps = (
            tuple(step[slices] if len(step) > 1 else step for step in each)
            for each in (self.steps, self.mean_steps)
        )
        read = self.excerpt
        return replace(
            self,
            state=self.state[:, :, slices],
            steps=steps,
            mean_steps=mean_steps,
            excerpt=(lambda some: read(slices[some])) if read else None,
        )

    def __getitem__(self, stencil: Stencil) -> Tally:
        """[slice]: one stencil over all tiles."""
        return Tally(self._whole[:, self._rows([stencil])[0]])

    def whole(self, stencils: Sequence[Stencil]) -> Tally:
        """[slice, stencil]: over all tiles."""
        return Tally(np.ascontiguousarray(self._whole[:, self._rows(stencils)].transpose(0, 2, 1)))

    def by_tile(self, stencils: Sequence[Stencil]) -> Tally:
        """[slice, tile, stencil]."""
        return Tally(self._tiles[:, self._rows(stencils)].transpose(0, 2, 3, 1))

    def by_box(self, stencils: Sequence[Stencil]) -> Tally:
        """[slice, *boxes, stencil]."""
        return Tally(np.moveaxis(self.state[:, self._rows(stencils)], 1, -1))

    def gather(self, by_box: np.ndarray) -> np.ndarray:
        """[slice, tile, stencil]: the sums over each tile of values [slice, *boxes, stencil]."""
        for axis, cuts in enumerate(self.groups, start=1):
            by_box = np.add.reduceat(by_box, cuts[:-1], axis=axis)
        return by_box.reshape(self.slices, self.tile_count, by_box.shape[-1])

    def step(self, direction: int, stencil: Stencil, hurst: np.ndarray | float) -> np.ndarray:
        """[slice]: the one step at which the power law gives what its rows' steps give together.

        That is the mean over the stencil's positions of step^(2H), to the power 1 / 2H.
        """
        if not self.steps_vary(direction):
            return np.broadcast_to(self.steps[direction].ravel(), self.slices)
        power = self._power(hurst)
        exposure = self._exposure(direction, [stencil], power).reshape(self.slices, -1).sum(axis=1)
        return self.mean_steps[direction] * (exposure / self[stencil].count) ** (1 / power)

    def steps_vary(self, direction: int) -> bool:
        """Whether the boxes of a slice have different steps, as rows of a lon/lat grid do."""
        return self.steps[direction][0].size > 1

    def deviations(
        self, direction: int, stencils: Sequence[Stencil], hurst: np.ndarray | float
    ) -> np.ndarray:
        """[slice, tile, stencil]: each tile's share of the error of the log variations.

        That is its share of the total, less the share that it would have under the power law.
        """
        tally = self.by_tile(stencils)
        total = tally.total
        expected = tally.count
        if self.steps_vary(direction):
            expected = self.gather(self._exposure(direction, stencils, self._power(hurst)))
        shares = total / total.sum(1, keepdims=True) - expected / expected.sum(1, keepdims=True)
        return np.ascontiguousarray(np.where(np.isfinite(shares), shares, 0))

    def _rows(self, stencils: Sequence[Stencil]) -> list[int]:
        rows = [self.rows[stencil] for stencil in stencils]
        if max(rows) >= self.state.shape[1]:
            raise Incomplete
        return rows

    def _power(self, hurst: np.ndarray | float) -> np.ndarray:
        return np.maximum(2 * np.nan_to_num(hurst), _LEAST_POWER) * np.ones(self.slices)

    def _exposure(
        self, direction: int, stencils: Sequence[Stencil], power: np.ndarray
    ) -> np.ndarray:
        """[slice, *boxes, stencil]: the counts, times each box's relative step to this power."""
        column = (-1,) + (1,) * len(self.groups)
        relative = self.steps[direction] / self.mean_steps[direction].reshape(column)
        return self.by_box(stencils).count * (relative ** power.reshape(column))[..., None]

    @cached_property
    def _kinds(self) -> np.ndarray:
        return np.array([stencil.kind for stencil in self.rows], np.int64)[: self.state.shape[1]]

    @cached_property
    def _tiles(self) -> np.ndarray:
        """[slot, stencil, slice, tile]."""
        state = self.state
        for axis, cuts in enumerate(self.groups, start=3):
            if cuts.size - 1 < state.shape[axis]:
                state = self._merged(state, axis, cuts)
        return state.reshape(*state.shape[:3], np.prod(state.shape[3:], dtype=int))

    @cached_property
    def _whole(self) -> np.ndarray:
        """[slot, stencil, slice]."""
        tiles = self._tiles
        if tiles.shape[3] == 1:
            return tiles[..., 0]
        if Kind.MOMENTS in self._kinds:
            return self._merged(tiles, 3, np.array([0, tiles.shape[3]]))[..., 0]
        whole = tiles.sum(axis=3)
        quantum = self._kinds == Kind.QUANTUM
        whole[TOTAL, quantum] = tiles[TOTAL, quantum].min(axis=2)
        return whole

    def _merged(self, state: np.ndarray, axis: int, cuts: np.ndarray) -> np.ndarray:
        ends = np.tile(cuts, (self._kinds.size, 1))
        return regroup(state, self._kinds, axis, Boxes(ends[:, :-1], ends[:, 1:]))
