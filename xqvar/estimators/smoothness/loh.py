"""Loh's (2015) estimators as published: the ratio of plain sums at dilations 1 and 2."""

import numpy as np

from xqvar.engine.uneven import Family, Reader
from xqvar.errors import InputError
from xqvar.estimators.smoothness.table import Levels, Setting
from xqvar.filters import MAX_ORDER
from xqvar.inference.ladder import Fitted
from xqvar.results import Columns, Field
from xqvar.theory.uneven_errors import Patch

_FIRST_ORDER_LIMIT = 0.75  # section 3.1: up to here a curve is measured by first differences


def default_bound(kind: str) -> float:
    """The paper's M. On a transect, the most that step 2.3 leaves to third differences."""
    return 2.75 if kind == "transect" else 2.0


def families(kind: str, bound: float) -> tuple[Family, ...]:
    """Orders 1 to floor(M) + 2 on a transect, 1 and 2 on a curve, two components on a lattice."""
    if kind == "lattice":
        return tuple(Family(2, (1, 2), ((1, 1),), True, component) for component in (1, 2))
    top = int(bound) + 2 if kind == "transect" else 2
    if top > MAX_ORDER:
        raise InputError(
            f"max_smoothness={bound:g} needs differences beyond order {MAX_ORDER}; pass a value "
            f"below {MAX_ORDER - 1}"
        )
    return tuple(Family(order, (1, 2), ((0, 1),), True) for order in range(1, top + 1))


def fields(kind: str) -> list[Field]:
    """The paper's other estimator, beside the one reported as ``smoothness``."""
    name = {
        "transect": "first estimate, which chooses the order (a,0)",
        "curve": "second-order estimate, which chooses the order (b,2)",
        "lattice": "estimate from the gradient's x component (c,1)",
    }[kind]
    return [Field("smoothness_alternative", name)]


def estimate(setting: Setting, patch: Patch, read: Reader) -> Columns:
    """Estimate with every family, and let the paper's rule choose between them."""
    fits = [
        _fit(Levels.from_sums(setting, patch, family, read(family)), setting)
        for family in setting.families
    ]
    chosen, alternative = _choose(setting.kind, np.array([fit["hurst"] for fit in fits]))
    slices = np.arange(chosen.size)
    columns = {name: np.array([fit[name] for fit in fits])[chosen, slices] for name in fits[0]}
    if setting.kind != "lattice":
        # The amplitude belongs to second differences, whichever order gave the estimate.
        columns |= {name: column for name, column in fits[1].items() if "amplitude" in name}
    return columns | {"hurst_alternative": alternative}


def _choose(kind: str, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[slice] twice: which of ``estimates`` [family, slice] to report, and the other one.

    Steps 2.1 to 2.3 on a transect, the switch of section 3.1 on a curve, (21) on a lattice.
    """
    if kind == "curve":
        return np.where(estimates[1] <= _FIRST_ORDER_LIMIT, 0, 1), estimates[1]
    if kind == "lattice":
        # A lattice may have no extent in one component: its cells' diagonals lie along an axis.
        return np.where(np.isnan(estimates[1]) & np.isfinite(estimates[0]), 0, 1), estimates[0]
    change = np.nan_to_num(np.diff(estimates, axis=0) ** 2, nan=np.inf)
    steadiest = estimates[change.argmin(axis=0), np.arange(estimates.shape[1])]
    # Without a second order to compare with, the line is too short or exactly straight.
    compared = np.isfinite(change).any(axis=0)
    return np.where(compared, steadiest + 0.25, 1).astype(int), np.where(
        compared, steadiest, np.nan
    )


def _fit(levels: Levels, setting: Setting) -> Columns:
    """Equations 8, 15 and 21: the H in [0, min(M, order)] at which both dilations agree."""
    family = levels.family
    top = min(setting.bound, family.order)
    by_trial = levels.by_trial
    hurst = np.clip(_root(family.trials, by_trial[:, 1] - by_trial[:, 0]), 0, top)
    hurst[~levels.usable.any(axis=1)] = np.nan
    # One Newton step on the local cubic polishes the root of the straight line between trials.
    ladder, start = levels.linearised(hurst, levels.usable)
    fitted = Fitted(ladder, ladder.fit(levels.usable, start), np.zeros(len(hurst), bool))
    near = np.abs(fitted.hurst - hurst) < 1 / family.density
    hurst = np.clip(np.where(near, fitted.hurst, hurst), 0, top)
    bent = ~levels.straight(hurst).all(axis=1) if levels.usable.any() else fitted.cut
    return levels.report(fitted, hurst, np.asarray(bent), setting)


def _root(trials: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """[slice]: where ``excess`` [slice, trial] first falls to zero, by a straight line."""
    rows = np.arange(len(excess))
    passed = np.where((excess <= 0).any(axis=1), (excess <= 0).argmax(axis=1), trials.size - 1)
    right = np.maximum(passed, 1)
    before = excess[rows, right - 1]
    after = excess[rows, right]
    reach = np.where(before > after, before / (before - after), np.inf)
    return np.where(passed == 0, 0, trials[right - 1] + reach * np.diff(trials)[right - 1])
