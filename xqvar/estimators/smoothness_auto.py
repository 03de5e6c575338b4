"""The default method on uneven data: which stencils, which dilations, and their GLS fit."""

import numpy as np

from xqvar.engine.uneven import Family, Reader, Sums
from xqvar.estimators.smoothness_fit import Ladder, Model, Step, copy_amplitude
from xqvar.estimators.variation import octaves
from xqvar.flags import Flag, when
from xqvar.inference.gls import REJECT

MAX_ORDER = 6

_HEADROOM = 0.65
"""The order is raised when the estimate comes this close to it."""


def families(kind: str, shape: tuple[int, int], bound: float | None) -> tuple[Family, ...]:
    """Lines of rising order, and last on a lattice the cell stencil."""
    lattice = kind == "lattice"
    longest = min(max(shape) // 5, 8) if lattice else min(shape[1] // 6, 32)
    dilations = octaves(max(longest, 2))
    top = 4 if bound is None else min(max(int(np.ceil(bound + _HEADROOM)), 2), MAX_ORDER)
    directions = ((1, 0), (0, 1)) if lattice else ((0, 1),)
    lines = tuple(Family(order, dilations, directions) for order in range(2, top + 1))
    return (*lines, Family(2, dilations, ((1, 1),))) if lattice else lines


def estimate(model: Model, read: Reader) -> np.ndarray:
    """One record per slice, from the first family that suits it."""
    first, *others = model.settings.families
    sums = read(first)
    best = _fit(model, first, sums, np.arange(sums.ties.size))
    for family in others:
        hurst = best["smoothness"]
        smooth, bent = hurst > best["order"] - _HEADROOM, _has(best, Flag.DISTORTED)
        retry = bent | (_has(best, Flag.TOO_FEW) if family.cell else smooth)
        if not retry.any():
            continue
        slices = np.flatnonzero(retry)
        found = _fit(model, family, read(family), slices)
        if family.cell:
            # It is blind to planes however the lattice bends, but sees H below 2 only.
            capped = _has(found, Flag.SATURATED) & (hurst[slices] > 2)
            better = ~_has(found, Flag.TOO_FEW) & ~capped
        else:
            better = np.isfinite(found["smoothness"])
            better &= smooth[slices] | ~_has(found, Flag.DISTORTED)
            copy_amplitude(best[slices], found)
        best[slices[better]] = found[better]
    return best


def _has(records: np.ndarray, flag: Flag) -> np.ndarray:
    return records["flags"] & int(flag) > 0


def _fit(model: Model, family: Family, sums: Sums, slices: np.ndarray) -> np.ndarray:
    ladder = Ladder(model, family, sums, slices)
    if not ladder.fitted.any():
        return ladder.records
    use = ladder.usable.copy()
    rows = np.arange(len(use))
    hurst, _ = _solve(ladder, np.full(rows.size, family.order - 1.0), use, rough=True)
    clean = ladder.clean(hurst, ladder.step(hurst, use))
    rescued = clean.sum(axis=1) >= 2
    bent = ~rescued | ~clean[rows, use.argmax(axis=1)]
    use[rescued] = clean[rescued]

    cut = np.zeros(rows.size, bool)
    hurst, step = _solve(ladder, hurst, use)
    while (rejected := step.solution.pvalue < REJECT).any():
        use[rows[rejected], use.shape[1] - 1 - use[rejected, ::-1].argmax(axis=1)] = False
        cut |= rejected
        refitted, step = _solve(ladder, hurst, use)
        hurst = np.where(rejected, refitted, hurst)
    flags = when(cut, Flag.LAGS_CUT) | when(bent, Flag.DISTORTED)
    return ladder.write(np.minimum(hurst, model.settings.bound), use, flags)


def _solve(
    ladder: Ladder, hurst: np.ndarray, use: np.ndarray, rough: bool = False
) -> tuple[np.ndarray, Step]:
    """The levels are almost linear in H, so a few steps do; a fixed number keeps slices apart."""
    for _ in range(2 if rough else 3):
        step = ladder.step(hurst, use, rough)
        hurst = np.clip(
            hurst + np.nan_to_num(step.solution.step[:, 1]), -2, ladder.family.order + 2
        )
    return hurst, step
