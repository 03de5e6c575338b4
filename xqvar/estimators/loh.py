"""Loh's (2015) estimators as published: the ratio of plain sums at dilations 1 and 2."""

import numpy as np

from xqvar.engine.uneven import Family, Reader, Sums
from xqvar.errors import InputError
from xqvar.estimators.smoothness_fit import Ladder, Model, copy_amplitude
from xqvar.flags import Flag, when
from xqvar.results import Field

DEFAULT_BOUND = 2.75
"""M on a transect when none is given: the most that step 2.3 leaves to third differences."""


def families(kind: str, bound: float) -> tuple[Family, ...]:
    """Orders 1 to floor(M) + 2 on a transect, 1 and 2 on a curve, two components on a lattice."""
    if kind == "lattice":
        return tuple(Family(2, (1, 2), ((1, 1),), True, component) for component in (1, 2))
    if kind == "transect" and bound >= 9:
        raise InputError(
            f"max_smoothness={bound:g} needs differences beyond order 10; pass a value below 9"
        )
    top = int(bound) + 2 if kind == "transect" else 2
    return tuple(Family(order, (1, 2), ((0, 1),), True) for order in range(1, top + 1))


def fields(kind: str) -> list[Field]:
    """The paper's other estimator, beside the one reported as ``smoothness``."""
    name = {
        "transect": "first estimate, which chooses the order (a,0)",
        "curve": "second-order estimate, which chooses the order (b,2)",
        "lattice": "estimate from the gradient's x component (c,1)",
    }[kind]
    return [Field("smoothness_alternative", name)]


def estimate(model: Model, read: Reader) -> np.ndarray:
    """Steps 2.1 to 2.3 on a transect, the switch of section 3.1 on a curve, (21) on a lattice."""
    fits = np.array([_fit(model, family, read(family)) for family in model.settings.families])
    estimates, slices = fits["smoothness"], np.arange(fits.shape[1])
    if model.settings.kind == "transect":
        change = np.nan_to_num(np.diff(estimates, axis=0) ** 2, nan=np.inf)
        alternative = estimates[change.argmin(axis=0), slices]
        # Without a second order to compare with, the line is too short or exactly straight.
        compared = np.isfinite(change).any(axis=0)
        alternative = np.where(compared, alternative, np.nan)
        chosen = np.where(compared, alternative + 0.25, 1).astype(int)
    elif model.settings.kind == "curve":
        alternative = estimates[1]
        chosen = np.where(alternative <= 0.75, 0, 1)
    else:
        # A lattice may have no extent in one component: its cells' diagonals lie along an axis.
        alternative = estimates[0]
        chosen = np.where(np.isnan(estimates[1]) & np.isfinite(alternative), 0, 1)
    records = fits[chosen, slices]
    if model.settings.kind != "lattice":
        copy_amplitude(fits[1], records)
    records["smoothness_alternative"] = alternative
    return records


def _fit(model: Model, family: Family, sums: Sums) -> np.ndarray:
    """Equations 8, 15 and 21: the H in [0, min(M, order)] at which both dilations agree."""
    ladder = Ladder(model, family, sums, np.arange(sums.ties.size))
    if not ladder.fitted.any():
        return ladder.records
    trials, excess = family.trials, ladder.logs[:, 1] - ladder.logs[:, 0]
    rows = np.arange(len(excess))
    passed = np.where((excess <= 0).any(axis=1), (excess <= 0).argmax(axis=1), trials.size - 1)
    right = np.maximum(passed, 1)
    before, after = excess[rows, right - 1], excess[rows, right]
    reach = np.divide(before, before - after, out=np.full(rows.size, np.inf), where=before > after)
    root = np.where(passed == 0, 0, trials[right - 1] + reach * np.diff(trials)[right - 1])
    top = min(model.settings.bound, family.order)
    hurst = np.clip(root, 0, top)
    # One Newton step on the local cubic polishes the root of the straight line between trials.
    step = ladder.step(hurst, ladder.usable)
    polish = step.solution.step[:, 1]
    hurst = np.clip(hurst + np.where(np.abs(polish) < 1 / family.density, polish, 0), 0, top)
    bent = ~ladder.clean(hurst, step).all(axis=1)
    return ladder.write(hurst, ladder.usable, when(bent, Flag.DISTORTED))
