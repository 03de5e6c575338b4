"""From one family's sums on uneven samples to the table that inference reads.

Each squared difference d^2 was divided by its expectation e(H) at unit scale, for trial values of
H. The log of the mean of d^2 / e(H) is a dilation's *level*: at the true H it is the same at every
dilation. Between the trials, levels are interpolated. Times the expectation of an even difference
at the mean lag, a level is the variation that an even grid would have given.

The directions of a lattice are averaged, with the same weights at every dilation, so a field that
is rougher one way than the other still gives its H.
"""

from dataclasses import dataclass, replace

import numpy as np

from xqvar.engine import uneven_kernel as column
from xqvar.engine.uneven import Family, Sums
from xqvar.filters import difference
from xqvar.flags import Flag, when
from xqvar.inference.estimates import amplitude, curve, estimates
from xqvar.inference.intervals import MIN_TILES, Confidence
from xqvar.inference.ladder import LEAST_COUNT, Fitted, Ladder
from xqvar.inference.survey import Survey, scored
from xqvar.inference.table import Variations
from xqvar.results import Columns
from xqvar.theory import rounding
from xqvar.theory.covariance import Terms
from xqvar.theory.law import HURST, NUDGE
from xqvar.theory.model import BySlice
from xqvar.theory.powerlaw import expected_variation, kernel_scale
from xqvar.theory.uneven_errors import Patch, UnevenErrors

_LEAST_PRECISION = 16 * np.finfo(float).eps  # of a divided difference in float64
_NO_GRADIENT = 0.75  # below this H a field has none, and its expectations allow for a bend
_ROUGH_LEAK = 0.25  # the share of a variation that a trend may then add
_SMOOTH_LEAK = (0.01, 0.1)  # above it: the variation's own relative error, within these bounds


@dataclass(frozen=True)
class Setting:
    """What the caller chose."""

    families: tuple[Family, ...]
    kind: str
    bound: float  # on H
    confidence: Confidence
    epsilon: float


@dataclass(frozen=True)
class Levels(BySlice):
    """One family's sums. The last axis of ``tiles`` and ``total`` is that of ``uneven_kernel``."""

    family: Family
    tiles: np.ndarray  # [slice, tile, direction, dilation, column]
    total: np.ndarray  # [slice, direction, dilation, column]; 1 where a term is of no use
    usable: np.ndarray  # [slice, dilation]
    errors: UnevenErrors
    constant: np.ndarray  # [slice]
    rounding: np.ndarray  # [slice]

    @classmethod
    def from_sums(cls, setting: Setting, patch: Patch, family: Family, sums: Sums) -> "Levels":
        """Settle which terms are of use, and the weights of the directions."""
        tiles = sums.tables[family]
        layout = len(family.directions), len(family.dilations), tiles.shape[-1]
        tiles = tiles.reshape(*tiles.shape[:2], *layout)
        total = tiles.sum(axis=1)
        present = _present(family, total)
        enough = _is_enough(family, total, present, patch.lattice)
        precision = max(setting.epsilon, _LEAST_PRECISION)
        flat = enough & (total[..., column.SQUARES] <= precision**2 * total[..., column.SIZE])
        sound = np.isfinite(total).all(axis=-1) & (total[..., column.TRIALS :] != 0).all(axis=-1)
        enough &= sound & ~flat

        weight = _direction_weights(total, enough)
        usable = (enough | (weight == 0)[..., None]).all(axis=1) & weight.any(axis=1, keepdims=True)
        usable &= usable.sum(axis=1, keepdims=True) >= 2
        share = np.nan_to_num(weight / weight.sum(axis=1, keepdims=True))
        return cls(
            family,
            tiles,
            np.where(enough[..., None], total, 1.0),
            usable,
            UnevenErrors(patch, family, total[..., column.COUNT], present, share),
            constant=flat.any(axis=(1, 2)) & ~usable.any(axis=1),
            rounding=_rounding(sums, total[:, :, 0].sum(axis=1), setting.epsilon),
        )

    @property
    def by_trial(self) -> np.ndarray:
        """[slice, dilation, trial]: the levels. Loh's are sum(d^2) over sum(e), in logarithms."""
        trials = np.log(np.abs(self.total[..., column.TRIALS :]))
        if self.family.published:
            return self._mean(np.log(self.total[..., column.SQUARES, None]) - trials)
        return self._mean(trials - np.log(self.total[..., column.COUNT, None]))

    def table(self, hurst: np.ndarray, use: np.ndarray, pilot: bool = False) -> Variations:
        """The variations at ``hurst`` [slice], of which the dilations ``use`` are to be fitted.

        For a ``pilot``, all that rests on covariances or tiles is left out.
        """
        family = self.family
        lag = np.exp(
            self._mean(np.log(self.total[..., column.LAG] / self.total[..., column.COUNT]))
        )
        lag = np.where(self.usable, lag, np.nan)
        by_trial = self.by_trial
        basis, _ = _local_cubic(family, hurst)
        even = expected_variation(difference(family.order), np.clip(hurst, 0, family.order))
        logs = np.einsum("smj,sj->sm", by_trial, basis)
        logs += np.log(even)[:, None] + 2 * hurst[:, None] * np.log(lag)
        value = np.exp(logs)
        if not (pilot or family.published) and len(family.directions) > 1 and use.any():
            # A mean of logarithms lies further below the truth than its own variance implies.
            logs -= self.errors.excess(hurst) / 2
        enough_tiles = not pilot and self.tiles.shape[1] >= MIN_TILES
        return Variations(
            value=value,
            count=self.errors.counts.sum(axis=1),
            usable=use,
            lag=lag,
            gain=value * self._part(column.GAIN),
            deviations=self._deviations(basis) * use[:, None] if enough_tiles else None,
            response=_Response(family, lag[:, 0], logs, by_trial, use.argmax(axis=1)),
            errors=self.errors,
            constant=self.constant,
            rounding=self.rounding,
            # Close samples share their rounding, so it may add far less than its variance.
            terraced=np.ones(len(hurst), bool),
            series=not self.errors.patch.lattice,
        )

    def straight(self, hurst: np.ndarray) -> np.ndarray:
        """[slice, dilation]: where bent stencils let in too little of the gradient to matter."""
        error = np.sqrt(np.abs(np.einsum("smm->sm", self.errors(hurst))))
        limit = np.where(hurst[:, None] < _NO_GRADIENT, _ROUGH_LEAK, np.clip(error, *_SMOOTH_LEAK))
        # It is the gradient across a line that leaks. On a lattice the other lines measure it.
        along = self.total[..., column.GRADIENT]
        across = np.where(self.errors.share[:, ::-1, None] > 0, along[:, ::-1], 0)
        excess = np.where((across > along) & (along > 0), across / along, 1)
        leak = excess * self.total[..., column.LEAK] / self.total[..., column.SQUARES]
        return self.usable & (self._mean(leak) <= limit)

    def linearised(self, hurst: np.ndarray, use: np.ndarray) -> tuple[Ladder, np.ndarray]:
        """A ladder whose fit is one step from ``hurst`` [slice], and the parameters there."""
        table = self.table(hurst, use)
        law = replace(table.power_law(), response=replace(table.response, rounds=1))  # type: ignore[type-var]
        start = np.column_stack([table.logs[np.arange(len(use)), use.argmax(axis=1)], hurst])
        return Ladder(table, law, unbias=not self.family.published), start

    def report(self, fitted: Fitted, hurst: np.ndarray, bent: np.ndarray, to: Setting) -> Columns:
        """The columns for the estimate ``hurst`` [slice], over the lags that were ``fitted``."""
        fitted = fitted.refitted(*self.linearised(hurst, fitted.table.usable))
        fitted.fit.theta[:, HURST] = np.where(np.isnan(fitted.hurst), np.nan, hurst)

        (survey,) = scored([fitted], [Survey(fitted.table)])
        columns = estimates(fitted, to.confidence, survey) | curve(fitted, to.confidence)
        columns |= amplitude(fitted.table, hurst, to.confidence, fitted.fit.use.argmax(axis=1))
        dropped = self.tiles[:, :, :, 0, column.DROPPED].sum(axis=(1, 2))
        columns["flags"] |= (
            when(dropped > 0, Flag.DROPPED)
            | when(bent & np.isfinite(fitted.hurst), Flag.DISTORTED)
            | when(fitted.hurst >= to.bound, Flag.SATURATED)
        )
        return columns | {"lag": fitted.table.lag, "n_dropped": dropped}

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """Over the directions of ``values`` [slice, direction, ...]."""
        return np.einsum("sd,sd...->s...", self.errors.share, values)

    def _part(self, name: int) -> np.ndarray:
        """[slice, dilation]: a column as a share of the sum of squares."""
        return self._mean(self.total[..., name] / self.total[..., column.SQUARES])

    def _deviations(self, basis: np.ndarray) -> np.ndarray:
        """[slice, tile, dilation]: each tile's share of the error of the levels."""
        weights = basis[:, None, None] / self.total[..., column.TRIALS :]
        trials = np.einsum("stdmj,sdmj->stdm", self.tiles[..., column.TRIALS :], weights)
        other = column.SQUARES if self.family.published else column.COUNT
        excess = trials - self.tiles[..., other] / self.total[:, None, ..., other]
        sign = -1 if self.family.published else 1
        return sign * np.einsum("sd,stdm->stm", self.errors.share, excess)


@dataclass(frozen=True)
class _Response(BySlice):
    """A variation over its level is its expectation at unit scale, for these very positions."""

    family: Family
    step: np.ndarray  # [slice]
    logs: np.ndarray  # [slice, dilation]: the log variations
    by_trial: np.ndarray  # [slice, dilation, trial]: the levels
    finest: np.ndarray  # [slice]: the dilation whose variation is the law's level
    rounds: int = 3  # the levels are almost linear in H, and a fixed number keeps slices apart

    @property
    def terms(self) -> Terms:
        return tuple((difference(self.family.order), m) for m in self.family.dilations)

    def shape(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected, slope = self._expected(hurst)
        at = np.arange(len(hurst)), self.finest, None
        return expected - expected[at], slope - slope[at]

    def unit_level(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected, slope = self._expected(hurst)
        at = np.arange(len(hurst)), self.finest
        order = self.family.order
        scale = np.log(kernel_scale(np.where(hurst > 0, hurst, np.nan), order))
        growth = (np.log(kernel_scale(hurst + NUDGE, order)) - scale) / NUDGE
        level = np.where(np.isfinite(scale), expected[at] - scale, np.nan)
        return level, slope[at] - np.where(np.isfinite(growth), growth, 0)

    def _expected(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level, slope = np.einsum("smj,ksj->ksm", self.by_trial, _local_cubic(self.family, hurst))
        return self.logs - level, -slope


def _local_cubic(family: Family, hurst: np.ndarray) -> np.ndarray:
    """[2, slice, trial]: weights for a level and for its slope in H; linear beyond the trials."""
    trials = family.trials
    inside = np.clip(np.nan_to_num(hurst), 0, family.order)
    near = np.clip(np.searchsorted(trials, inside) - 2, 0, trials.size - 4)[:, None] + range(4)
    powers = (trials[near] - inside[:, None])[..., None] ** np.arange(4)
    weights = np.zeros((2, hurst.size, trials.size))
    weights[:, np.arange(hurst.size)[:, None], near] = np.linalg.inv(powers)[:, :2].swapaxes(0, 1)
    weights[0] += (hurst - inside)[:, None] * weights[1]
    return weights


def _present(family: Family, total: np.ndarray) -> np.ndarray:
    """[slice]: the share p of samples that scattered gaps leave; p^(taps - 1) of stencils last."""
    whole = total[..., column.COUNT] + total[..., column.DROPPED]
    lasting = whole / np.maximum(total[..., column.PRESENT], 1)
    taps = len(family.offsets()[0])
    return np.minimum(lasting[..., :2].max(axis=(1, 2)), 1) ** (1 / (taps - 1))


def _is_enough(family: Family, total: np.ndarray, present: np.ndarray, lattice: bool) -> np.ndarray:
    """[slice, direction, dilation]: a coarse dilation needs a stretch several times its length."""
    dilations = np.array(family.dilations)
    room = (4 * dilations**2 if lattice else 3 * dilations) * (dilations > 2)
    lasting = present[:, None, None] ** len(family.offsets()[0])
    return total[..., column.COUNT] >= np.maximum(LEAST_COUNT, room * lasting)


def _direction_weights(total: np.ndarray, enough: np.ndarray) -> np.ndarray:
    """[slice, direction]: the counts, but less along the long side of oblong cells.

    Neighbouring lines repeat each other there.
    """
    count = total[..., column.COUNT]
    steps = total[..., 0, column.LAG] / np.maximum(count[..., 0], 1)
    other = steps[:, ::-1]
    repeats = np.where((steps > 2 * other) & (other > 0), 2 * other / steps, 1)
    return count.max(axis=2) * (enough.sum(axis=2) >= 2) * repeats


def _rounding(sums: Sums, finest: np.ndarray, epsilon: float) -> np.ndarray:
    """[slice]: from the ``finest`` sums [slice, column]. Close samples show the floats' own."""
    count = finest[:, column.COUNT]
    mean_square = finest[:, column.SIZE] / finest[:, column.GAIN]
    resolution = rounding.resolution(mean_square, epsilon)
    variation = finest[:, column.SQUARES] / count
    stepped = rounding.rounding_variance(sums.least, sums.ties, variation, count, resolution)
    return np.maximum(stepped, epsilon**2 * mean_square / 24)
