"""The default method on uneven samples: which stencils, and which of their dilations."""

from dataclasses import dataclass, replace

import numpy as np

from xqvar.engine.uneven import Family, Reader
from xqvar.estimators.smoothness.table import Levels, Setting
from xqvar.flags import Flag
from xqvar.inference import fitter, ladder, order
from xqvar.inference.diagnostics import carry_over
from xqvar.inference.ladder import Ladder, fit_ladders
from xqvar.results import Columns
from xqvar.theory.law import HURST
from xqvar.theory.model import BySlice
from xqvar.theory.uneven_errors import Patch

_DEFAULT_ORDER = 4  # the highest, as on an even grid
_MAX_ORDER = 6  # beyond, divided differences on uneven samples are mostly rounding
# Lines take a plane's headroom too: clusters of close samples correlate their stencils as rows do.
_HEADROOM = order.PLANE_HEADROOM
_OVERSHOOT = 2  # an estimate is cut this far outside the range of H that its stencils see


def families(kind: str, shape: tuple[int, int], bound: float | None) -> tuple[Family, ...]:
    """Lines of rising order, and last on a lattice the cell stencil."""
    lattice = kind == "lattice"
    reach = ladder.LATTICE if lattice else ladder.UNEVEN_LINE
    dilations = ladder.default_dilations(max(shape), reach)
    top = _DEFAULT_ORDER
    if bound is not None:
        top = int(np.clip(np.ceil(bound + _HEADROOM + order.MARGIN), 2, _MAX_ORDER))
    directions = ((1, 0), (0, 1)) if lattice else ((0, 1),)
    lines = tuple(Family(each, dilations, directions) for each in range(2, top + 1))
    return (*lines, Family(2, dilations, ((1, 1),))) if lattice else lines


def estimate(setting: Setting, patch: Patch, read: Reader) -> Columns:
    """Each slice's columns, from the first family that suits it."""

    def one(family: Family, slices: np.ndarray | None) -> Columns:
        levels = Levels.from_sums(setting, patch, family, read(family))
        columns = _fit(levels if slices is None else levels.take(slices), setting)
        # The amplitude belongs to second differences, whichever order gives the estimate.
        return {k: v for k, v in columns.items() if family.order == 2 or "amplitude" not in k}

    return order.raise_order(setting.families, one, _wanted, _better, carry_over)


def _fit(levels: Levels, setting: Setting) -> Columns:
    """Leave out the dilations at which stencils bend, if two remain, and fit the rest."""
    pilot = _pilot(levels)
    use = levels.usable
    bent = np.zeros(len(use), bool)
    if use.any():
        straight = levels.straight(pilot)
        rescued = straight.sum(axis=1) >= 2
        bent = ~rescued | ~straight[np.arange(len(use)), use.argmax(axis=1)]
        use = np.where(rescued[:, None], straight, use)
    table = levels.table(pilot, use)
    (fitted,) = fit_ladders([Ladder(table, table.power_law())], choose_lags=True)
    top = min(levels.family.order + _OVERSHOOT, setting.bound)
    return levels.report(fitted, np.clip(fitted.hurst, -_OVERSHOOT, top), bent, setting)


def _pilot(levels: Levels) -> np.ndarray:
    """[slice]: a first H, for which no covariance need be computed."""
    guess = np.full(len(levels.usable), levels.family.order - 1.0)
    table = levels.table(guess, levels.usable, pilot=True)
    law = replace(table.power_law(), errors=_Independent(levels.family.dilations))
    return fitter.fit(law, table.logs, table.usable, unbias=False).theta[:, HURST]


@dataclass(frozen=True)
class _Independent(BySlice):
    """Errors that grow in proportion to the dilation, and are not correlated."""

    dilations: tuple[int, ...]

    def __call__(self, hurst: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        return np.tile(np.diag(np.square(self.dilations, dtype=float)), (len(hurst), 1, 1))


def _wanted(best: Columns, family: Family) -> np.ndarray:
    unsuited = np.isnan(best["hurst"]) & _has(best, Flag.TOO_FEW) if family.cell else _smooth(best)
    return unsuited | _has(best, Flag.DISTORTED)


def _better(old: Columns, new: Columns, family: Family) -> np.ndarray:
    found = np.isfinite(new["hurst"])
    if not family.cell:
        return found & (_smooth(old) | ~_has(new, Flag.DISTORTED))
    # The cell stencil is blind to planes however the lattice bends, but sees H below 2 only.
    capped = _has(new, Flag.SATURATED) & (old["hurst"] > 2)
    return (found | _has(new, Flag.CONSTANT)) & ~capped


def _smooth(columns: Columns) -> np.ndarray:
    return order.is_too_smooth(columns["hurst"], columns["order"], _HEADROOM)


def _has(columns: Columns, flag: Flag) -> np.ndarray:
    return columns["flags"] & int(flag) > 0
