"""Stencils for points anywhere: each point's residual, given its nearest earlier neighbours.

The points are taken from coarse to fine, so the residuals span all scales. Under the model they
are independent, and their densities multiply to a likelihood (Vecchia 1988). Only contrasts that
cancel a polynomial enter, which makes it a restricted one (Stein, Chi and Welty 2004). Points
close to each other share their neighbours, and one factorisation.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from xqvar.engine import neighbours_kernel
from xqvar.engine.kdorder import kd_order
from xqvar.engine.threads import cores, map_threads
from xqvar.theory.tabulated import STEP, Tabulated

OWN = 32
"""The points of a block whose residuals it gives."""
SIZE = 96
"""Those and their neighbours. Estimates are then within a few percent of the exact likelihood's."""
MAX_BLOCKS = 2048
"""Beyond it the finest levels are thinned: the smoothness is known to 0.005 by then."""
_CANDIDATES = 48  # nearest points looked at for each own point; over half of them are earlier
_BLOCKS_A_THREAD = 8  # fewer do not repay the hand-over


@dataclass(frozen=True)
class Blocks:
    """Groups of points, each with its neighbours first and its own points last."""

    members: np.ndarray  # [block, place]: indices of points, padded with -1
    first: np.ndarray  # [block]: the place of the first own point
    offsets: np.ndarray  # [block, place, 3]: from the block's centre
    lags: np.ndarray  # [block, place]: from an own point to the nearest earlier one, else NaN
    shortest: float  # no two members of a block are closer
    longest: float  # or farther apart

    def __getitem__(self, keep: np.ndarray) -> "Blocks":
        """Some of the blocks."""
        parts = (self.members, self.first, self.offsets, self.lags)
        members, first, offsets, lags = (part[keep] for part in parts)
        return Blocks(members, first, offsets, lags, self.shortest, self.longest)

    def keeping(self, kept: np.ndarray) -> tuple["Blocks", np.ndarray]:
        """The blocks with only the members ``kept`` [block, place], and their former places."""
        places = np.argsort(~kept, axis=1, kind="stable")
        members = np.take_along_axis(np.where(kept, self.members, -1), places, axis=1)
        first = (kept & (np.arange(SIZE) < self.first[:, None])).sum(axis=1)
        offsets = np.take_along_axis(self.offsets, places[..., None], axis=1)
        return _measured(members, first, offsets), places


@dataclass(frozen=True)
class Residuals:
    """What a model makes of the values, by [block, place]. All is zero where no residual is."""

    variance: np.ndarray  # of the residual under the model
    squares: np.ndarray  # of the residual over that variance, summed over the replicates
    noise: np.ndarray  # the variance that a nugget of 1 adds, over that variance
    slopes: np.ndarray  # [..., parameter]: derivatives of the logarithm of the variance
    scores: np.ndarray  # [..., parameter]: derivatives of the log-density
    information: np.ndarray  # [block, parameter, parameter]: Fisher's, of one replicate
    precision: np.ndarray  # of a member, given all others of its block
    surprise: np.ndarray  # its largest departure from what they predict, in standard deviations


def arrange(positions: np.ndarray, spherical: bool = False, most: int = MAX_BLOCKS) -> Blocks:
    """The blocks of distinct ``positions`` [coordinate, point], Earth-centred if ``spherical``.

    Of more than ``most`` blocks, the same number is drawn from each of the finest levels.
    """
    levels = _levels(kd_order(positions))
    turn = np.empty(positions.shape[1], np.int64)
    turn[np.concatenate(levels)] = np.arange(turn.size)
    owns = [
        (depth, level[start : start + OWN])
        for depth, level in enumerate(levels[1:], 1)
        for start in range(0, level.size, OWN)
    ]
    owns = [owns[index - 1] for index in thin(len(owns) + 1, most)[1:]]

    members = np.full((len(owns) + 1, SIZE), -1)
    first = np.zeros(len(members), np.int64)
    members[0, : levels[0].size] = levels[0]
    for depth in range(1, len(levels)):
        known = np.concatenate(levels[: depth + 1])
        tree = KDTree(positions[:, known].T)
        for block, (level, own) in enumerate(owns, 1):
            if level == depth:
                near = known[tree.query(positions[:, own].T, _CANDIDATES)[1]]
                chosen = _nearest_earlier(near, turn[near] < turn[own[0]], SIZE - own.size)
                first[block] = chosen.size
                members[block, : chosen.size + own.size] = np.append(chosen, own)

    return _measured(members, first, _offsets(positions, members, spherical))


def _measured(members: np.ndarray, first: np.ndarray, offsets: np.ndarray) -> Blocks:
    gaps = neighbours_kernel.gaps(offsets, members)
    own = np.arange(SIZE) >= first[:, None]
    longest = 2 * np.linalg.norm(offsets, axis=-1).max()
    lags = np.where(own, gaps, np.nan)
    return Blocks(members, first, offsets, lags, float(np.nanmin(gaps)), float(longest))


def _levels(order: np.ndarray) -> list[np.ndarray]:
    """From coarse to fine. Each level doubles the points so far, and lies between them."""
    levels = []
    while order.size > SIZE:
        levels.append(order[1::2])
        order = order[::2]
    # Within the first block too, a point comes after those that are coarser.
    coarse = [order[:1]]
    for stride in 2 ** np.arange(SIZE.bit_length() - 1, -1, -1):
        coarse.append(order[stride :: 2 * stride])
    return [np.concatenate(coarse), *reversed(levels)]


def thin(blocks: int, most: int) -> np.ndarray:
    """Seeded indices. The odds fall as 1 / index, since each level is as long as all before it."""
    if blocks <= most:
        return np.arange(blocks)
    draws = np.random.default_rng(0).random(blocks) * np.arange(blocks)
    return np.sort(np.argsort(draws)[:most])


def _nearest_earlier(near: np.ndarray, earlier: np.ndarray, room: int) -> np.ndarray:
    """Each own point's nearest, then each one's second nearest, and so on while there is room."""
    rank = np.cumsum(earlier, axis=1)[earlier]
    queue = near[earlier][np.argsort(rank, kind="stable")]
    places = np.unique(queue, return_index=True)[1]
    return queue[np.sort(places)[:room]]


def _offsets(positions: np.ndarray, members: np.ndarray, spherical: bool) -> np.ndarray:
    """On the Earth they point east, north and up, so that an azimuth means the same everywhere."""
    last = members[np.arange(len(members)), (members >= 0).sum(axis=1) - 1]
    placed = positions.T[np.where(members >= 0, members, last[:, None])]
    centres = placed.mean(axis=1)
    offsets = np.zeros((*members.shape, 3))
    offsets[..., : len(positions)] = placed - centres[:, None]
    if not spherical:
        return offsets
    longitude = np.arctan2(centres[:, 1], centres[:, 0])
    latitude = np.arctan2(centres[:, 2], np.hypot(centres[:, 0], centres[:, 1]))
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    outward = np.cross(east, [0, 0, 1])
    up = outward * np.cos(latitude)[:, None] + np.outer(np.sin(latitude), [0, 0, 1])
    return offsets @ np.stack([east, np.cross(up, east), up], axis=-1)


def residuals(
    blocks: Blocks,
    values: np.ndarray,
    shares: np.ndarray,
    model: Tabulated,
    order: int,
    counted: np.ndarray | None = None,
) -> Residuals | None:
    """The residuals under ``model``, or None if it is no covariance for these points.

    Parameters
    ----------
    values : [point, replicate]
    shares : [point]
        The part of the nugget that each value carries: 1 / k for a mean of k.
    order : int
        Polynomials of a lower degree than this are cancelled.
    counted : [block, place], optional
        Where False, a point serves as a neighbour but gives no residual.
    """
    count = len(blocks.first)
    parameters = len(model.nuggets) - 1
    powers = np.array([p for p in product(range(order), repeat=3) if sum(p) < order])
    powers = powers[np.argsort(powers.sum(axis=1), kind="stable")]
    if counted is None:
        counted = np.ones(blocks.members.shape, bool)
    columns = np.zeros((5, count, SIZE))
    derivatives = np.zeros((2, count, SIZE, parameters))
    information = np.zeros((count, parameters, parameters))
    layout = (blocks.members, blocks.first, blocks.offsets, counted, powers)
    table = (model.start, STEP, model.curves, model.slope, model.nuggets, model.metrics)

    def run(part: np.ndarray) -> bool:
        outputs = (columns, derivatives, information)
        return neighbours_kernel.run(part, layout, values, shares, table, outputs)

    parts = np.array_split(np.arange(count), min(cores(), -(-count // _BLOCKS_A_THREAD)))
    if not all(map_threads(run, parts)):
        return None
    variance, squares, noise, precision, surprise = columns
    slopes, scores = derivatives
    return Residuals(variance, squares, noise, slopes, scores, information, precision, surprise)
