"""The restricted likelihood of one slice of points, which ``fit`` and ``smoothness`` share."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial

import numpy as np

from xqvar.engine import neighbours
from xqvar.engine.neighbours import Blocks, Residuals
from xqvar.inference import scoring
from xqvar.inference.scoring import Domain, Evaluation, Maximum
from xqvar.theory.rounding import resolution, rounding_variance
from xqvar.theory.tabulated import Curve, tabulate

CurveAt = Callable[[np.ndarray], Curve]

ROUTE = "the restricted likelihood of residuals given neighbours"
"""For a result's attributes."""
LEAST_POINTS = 4
"""A replicate with fewer has no contrast that cancels a plane."""
SEARCH = 40
"""Blocks on which a maximum is found first."""
_LEAST_BLOCKS = 8  # of a group that is thinned, so that it still has fine lags
_SAME_PLACE = 1e-13  # of the coordinates' size, which is a few hundred roundings


@dataclass(frozen=True)
class Group:
    """Replicates that have values at the same distinct points."""

    positions: np.ndarray  # [coordinate, point]
    values: np.ndarray  # [point, replicate]
    shares: np.ndarray  # [point]: of the nugget
    blocks: Blocks
    counted: np.ndarray  # [block, place]: whether a residual there enters the likelihood

    @classmethod
    def arranged(
        cls, positions: np.ndarray, values: np.ndarray, shares: np.ndarray, earth: bool, most: int
    ) -> "Group":
        """With at ``most`` blocks, in which all residuals count."""
        blocks = neighbours.arrange(positions, earth, most)
        return cls(positions, np.ascontiguousarray(values), shares, blocks, blocks.members >= 0)

    def __getitem__(self, keep: np.ndarray) -> "Group":
        """Some of the blocks."""
        return replace(self, blocks=self.blocks[keep], counted=self.counted[keep])

    def without(self, points: np.ndarray) -> "Group":
        """The same blocks, less these points."""
        kept = (self.blocks.members >= 0) & ~np.isin(self.blocks.members, points)
        blocks, places = self.blocks.keeping(kept)
        counted = np.take_along_axis(self.counted & kept, places, axis=1)
        values = self.values.copy()
        values[points] = np.median(values, axis=0)  # or a marker would still set the precision
        return replace(self, values=values, blocks=blocks, counted=counted)


@dataclass(frozen=True)
class Likelihood:
    """Polynomials of a degree below ``order`` have no effect on it."""

    groups: tuple[Group, ...]
    order: int
    spherical: bool
    merged: int  # values that shared their position with another
    cliff: bool = False  # whether the search for spikes has met one

    @classmethod
    def of(
        cls,
        positions: np.ndarray,
        values: np.ndarray,
        order: int,
        spherical: bool,
        most: int = neighbours.MAX_BLOCKS,
    ) -> "Likelihood":
        """From ``positions`` [coordinate, point] and ``values`` [replicate, point]."""
        patterns: dict[bytes, list[int]] = {}
        for replicate, known in enumerate(np.isfinite(values)):
            patterns.setdefault(np.packbits(known).tobytes(), []).append(replicate)
        groups = []
        merged = 0
        for replicates in patterns.values():
            known = np.isfinite(values[replicates[0]])
            if known.sum() < LEAST_POINTS:
                continue
            distinct, means, shares = _merge(positions[:, known], values[replicates][:, known].T)
            merged += (int(known.sum()) - shares.size) * len(replicates)
            if shares.size >= LEAST_POINTS:
                room = max(most // len(patterns), _LEAST_BLOCKS)
                groups.append(Group.arranged(distinct, means, shares, spherical, room))
        return cls(tuple(groups), order, spherical, merged)

    @property
    def size(self) -> int:
        """The number of values, after merging."""
        return sum(group.values.size for group in self.groups)

    @property
    def blocks(self) -> int:
        """The number of blocks, which sets the time of an evaluation."""
        return sum(len(group.counted) for group in self.groups)

    @cached_property
    def spacing(self) -> float:
        """The typical distance from a point to its nearest earlier neighbour."""
        return float(np.nanmedian(np.concatenate([group.blocks.lags for group in self.groups])))

    @cached_property
    def finest(self) -> float:
        """The same distance among the closest twentieth of the points."""
        return float(np.nanquantile(np.concatenate([g.blocks.lags for g in self.groups]), 0.05))

    @cached_property
    def extent(self) -> float:
        """The longest side of the box round the points."""
        return max(float(np.ptp(group.positions, axis=1).max()) for group in self.groups)

    def scatter(self, epsilon: float) -> tuple[int, float]:
        """The number of residuals, and their mean square as white noise: 0 for a polynomial."""
        if not self.groups:
            return 0, 0.0
        square = max(float(np.mean(group.values**2)) for group in self.groups) or 1.0
        white = self.evaluate(lambda _: Curve(np.zeros_like, square), np.zeros(0))
        if white is None or not white.count:
            return 0, 0.0
        flat = white.excess <= resolution(np.ones(()), epsilon) ** 2
        return white.count, 0.0 if flat else white.excess * square

    def rounding(self, epsilon: float) -> float:
        """The variance that rounding has added to the values; 0 if they show none."""
        values = np.sort(np.concatenate([g.values[g.shares == 1].ravel() for g in self.groups]))
        gaps = np.diff(values)
        if not gaps.any():
            return 0.0
        floats = resolution(np.mean(values**2), epsilon)
        ties = np.count_nonzero(gaps <= floats)
        least = gaps[gaps > floats].min(initial=np.inf)
        # The least gap is the least difference among all pairs.
        pairs = np.array(float(values.size) ** 2)
        return float(rounding_variance(least, np.array(ties), np.ptp(values) ** 2, pairs, floats))

    def likeliest(
        self, curve_at: CurveAt, starts: list[np.ndarray], logs: list[int], linear: list[int]
    ) -> list[np.ndarray]:
        """The ``starts``, each scaled to the data, the likeliest first.

        ``logs`` and ``linear`` are the places of the parameters that scale with the variance.
        """
        ranked = []
        for start in starts:
            scaled = start.astype(float)
            at = self.evaluate(curve_at, scaled, derivatives=False)
            if at is not None and at.excess > 0:
                scaled[logs] += np.log(at.excess)
                scaled[linear] *= at.excess
                ranked.append((at.profile, scaled))
        return [start for _, start in sorted(ranked, key=lambda pair: -pair[0])] or starts

    def maximise(self, curve_at: CurveAt, start: np.ndarray, domain: Domain) -> Maximum | None:
        """The maximum near ``start``; None if that is no model."""
        return scoring.maximise(partial(self.evaluate, curve_at), start, domain)

    def within(self, low: float, high: float) -> "Likelihood":
        """That of the residuals whose nearest neighbour is so far away."""
        groups = [
            replace(g, counted=g.counted & (g.blocks.lags >= low) & (g.blocks.lags <= high))
            for g in self.groups
        ]
        return replace(self, groups=tuple(groups)).of_blocks(
            [g.counted.sum(axis=1) > 0 for g in groups]
        )

    def of_blocks(self, keep: list[np.ndarray]) -> "Likelihood":
        """That of the blocks which ``keep`` marks in each group."""
        pairs = zip(self.groups, keep, strict=True)
        return replace(self, groups=tuple(group[some] for group, some in pairs if some.any()))

    def coarse(self, most: int) -> "Likelihood":
        """A cheaper likelihood of at ``most`` blocks, for the search."""
        if self.blocks <= most:
            return self
        room = max(most // len(self.groups), _LEAST_BLOCKS)
        groups = [g[neighbours.thin(len(g.counted), room)] for g in self.groups[: most // room]]
        return replace(self, groups=tuple(groups))

    def residuals(
        self, curve_at: CurveAt, theta: np.ndarray, derivatives: bool = True
    ) -> list[Residuals] | None:
        """Those of each group; None if the curve is no covariance for these points."""
        shortest = min(group.blocks.shortest for group in self.groups)
        longest = max(group.blocks.longest for group in self.groups)
        table = tabulate(curve_at, theta, shortest, longest, derivatives)
        found = []
        for g in self.groups:
            one = neighbours.residuals(g.blocks, g.values, g.shares, table, self.order, g.counted)
            if one is None:
                return None
            found.append(one)
        return found

    def evaluate(
        self, curve_at: CurveAt, theta: np.ndarray, derivatives: bool = True
    ) -> Evaluation | None:
        """The likelihood of ``curve_at(theta)``, whose parameters are of order one."""
        found = self.residuals(curve_at, theta, derivatives)
        if found is None:
            return None
        parts = [_evaluation(*pair) for pair in zip(self.groups, found, strict=True)]
        columns = {f.name: [getattr(part, f.name) for part in parts] for f in fields(Evaluation)}
        information = np.sum(columns.pop("information"), axis=0)
        joined = {name: np.concatenate(column) for name, column in columns.items()}
        return Evaluation(information=information, **joined)


def _evaluation(group: Group, found: Residuals) -> Evaluation:
    there = found.variance > 0
    replicates = group.values.shape[1]
    return Evaluation(
        lag=group.blocks.lags[there],
        replicates=np.full(np.count_nonzero(there), float(replicates)),
        variance=found.variance[there],
        squares=found.squares[there],
        noise=found.noise[there],
        slopes=found.slopes[there],
        scores=found.scores.sum(axis=1)[there.any(axis=1)],
        information=replicates * found.information.sum(axis=0),
    )


def places(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order that sorts ``positions`` [coordinate, point], and where in it each place starts."""
    cell = 2.0 ** np.ceil(np.log2(_SAME_PLACE * (np.abs(positions).max(initial=0) or 1)))
    keys = np.round(positions / cell)
    order = np.lexsort(keys)
    return order, np.flatnonzero(np.diff(keys[:, order], prepend=np.inf).any(axis=0))


def _merge(positions: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct positions, sorted; the mean at each; and the share of the nugget that it has.

    Equal values at one place are one measurement written twice, as a model grid's doubled nodes.
    """
    order, starts = places(positions)
    counts = np.diff(starts, append=order.size)
    values = values[order]
    spread = np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)
    means = np.add.reduceat(values, starts) / counts[:, None]
    return positions[:, order[starts]], means, np.where(spread.any(axis=1), 1 / counts, 1.0)
