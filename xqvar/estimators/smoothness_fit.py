"""From one family's sums on uneven data to an estimate with its uncertainty.

At the true H, a variation over its expectation has the same level at every dilation. The pass
gives that level at trial values of H; between them its logarithm is interpolated.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from xqvar import results
from xqvar.engine import uneven_kernel as column
from xqvar.engine.uneven import Family, Sums
from xqvar.filters import difference
from xqvar.flags import ROUNDING_SHARE, Flag, when
from xqvar.inference import gls
from xqvar.inference.intervals import MIN_TILES, uncertainty, write_estimate
from xqvar.theory import uneven as theory
from xqvar.theory.powerlaw import expected_variation, kernel_scale

PATCH = 320
"""The covariance on a line is exact for this many positions, and scaled up from them for more."""

_MIN_COUNT = 4
_KNOTS = 8  # values of H per unit at which the covariance is tabulated


@dataclass(frozen=True)
class Settings:
    """What the caller chose, and the layout of a record."""

    families: tuple[Family, ...]
    kind: str
    shape: tuple[int, int]
    bound: float
    interval: str
    level: float
    epsilon: float
    fields: tuple[results.Field, ...]


@dataclass
class Model:
    """The settings and the geometry that the covariances rest on, which all slices share."""

    settings: Settings
    patch: np.ndarray  # [coordinate, row, column]: positions about the centre
    _tables: dict[tuple[Family, int], np.ndarray] = field(default_factory=dict)

    def table(self, family: Family, hurst: np.ndarray) -> np.ndarray:
        """The T of ``theory.uneven`` for each slice's H."""
        place = np.clip(hurst * _KNOTS - 0.5, 0, family.order * _KNOTS - 2.5)
        below = place.astype(int)
        knots, index = np.unique([below, below + 1], return_inverse=True)
        for knot in knots.tolist():
            if (family, knot) not in self._tables:
                self._tables[family, knot] = self._compute(family, (knot + 0.5) / _KNOTS)
        low, high = np.array([self._tables[family, k] for k in knots])[index.reshape(2, -1)]
        return low + (high - low) * (place - below)[:, None, None, None]

    def _compute(self, family: Family, hurst: float) -> np.ndarray:
        if self.settings.kind == "lattice":
            taps = (1, -1, -1, 1) if family.cell else difference(family.order).coefficients
            stencils = [(offsets, np.array(taps)) for offsets in family.offsets()]
            return theory.lattice_covariance(
                stencils, self._metric(), self.settings.shape, family.order, hurst
            )
        gaps = np.linalg.norm(np.diff(self.patch[:, 0]), axis=0)
        gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
        arguments = family.order, family.dilations, hurst, not family.published, family.loudest
        if gaps.size >= _MIN_COUNT:
            # The floor keeps the running sum strictly increasing.
            positions = np.append(0, np.cumsum(np.maximum(gaps, 1e-12 * gaps.sum())))
            table = theory.transect_covariance(positions, *arguments)
            if (np.diagonal(table[-1]) > 1).all() and table[-1].max() < 2 * PATCH:
                return table
        return theory.transect_covariance(np.arange(float(PATCH)), *arguments)

    def _metric(self) -> np.ndarray:
        """That of a typical cell, scaled to unit trace."""
        edges = np.array([np.diff(self.patch, axis=1)[:, :, :-1], np.diff(self.patch)[:, :-1]])
        metrics = np.einsum("acyx,bcyx->yxab", edges, edges).reshape(-1, 2, 2)
        metrics = metrics[np.isfinite(metrics).all(axis=(1, 2))]
        metrics = metrics[metrics[:, 0, 0] * metrics[:, 1, 1] > 1.01 * metrics[:, 0, 1] ** 2]
        if not len(metrics):
            return np.eye(2)
        return (metrics / np.trace(metrics, axis1=1, axis2=2)[:, None, None]).mean(axis=0)


class Ladder:
    """One family's log levels, for the slices that have two dilations to compare.

    The directions of a lattice are averaged, with the same weights at every dilation, so a field
    that is rougher one way than the other still gives its H.
    """

    def __init__(self, model: Model, family: Family, sums: Sums, slices: np.ndarray) -> None:
        self.model, self.family = model, family
        tiles = sums.tables[family][slices]
        layout = len(family.directions), len(family.dilations), tiles.shape[-1]
        tiles = tiles.reshape(*tiles.shape[:2], *layout)
        total = tiles.sum(axis=1)
        count = total[..., column.COUNT]
        taps = len(family.offsets()[0])
        whole = (count + total[..., column.DROPPED]) / np.maximum(total[..., column.PRESENT], 1)
        kept = np.minimum(whole[..., :2].max(axis=(1, 2)), 1) ** (1 / (taps - 1))
        # A coarse dilation needs a stretch of several times its own length.
        dilations = np.array(family.dilations)
        room = 4 * dilations**2 if model.settings.kind == "lattice" else 3 * dilations
        enough = count >= np.maximum(
            _MIN_COUNT, (dilations > 2) * room * kept[:, None, None] ** taps
        )
        precision = max(model.settings.epsilon, 16 * np.finfo(float).eps)
        flat = enough & (total[..., column.SQUARES] <= precision**2 * total[..., column.SIZE])
        enough &= (
            ~flat
            & np.isfinite(total).all(axis=-1)
            & (total[..., column.TRIALS :] != 0).all(axis=-1)
        )
        share = count.max(axis=2) * (enough.sum(axis=2) >= 2)
        # Along the long side of oblong cells, neighbouring lines repeat each other.
        steps = total[..., 0, column.LAG] / np.maximum(count[..., 0], 1)
        oblong = (steps > 2 * steps[:, ::-1]) & (steps[:, ::-1] > 0)
        share *= np.divide(2 * steps[:, ::-1], steps, out=np.ones_like(steps), where=oblong)
        usable = (enough | (share == 0)[..., None]).all(axis=1) & share.any(axis=1)[:, None]
        self.fitted = ok = usable.sum(axis=1) >= 2

        self.records = results.blank(len(total), model.settings.fields)
        self.records["count"] = count[..., 0].sum(axis=1)
        self.records["n_dropped"] = total[..., 0, column.DROPPED].sum(axis=1)
        self.records["flags"] = (
            when(~ok & flat.any(axis=(1, 2)), Flag.CONSTANT)
            | when(~ok & ~flat.any(axis=(1, 2)), Flag.TOO_FEW)
            | when(self.records["n_dropped"] > 0, Flag.DROPPED)
        )
        self.usable, self.kept, self.tiles = usable[ok], kept[ok], tiles[ok]
        self.share = share[ok] / share[ok].sum(axis=1, keepdims=True)
        self.counts = count[ok]
        self.total = total = np.where(enough[ok, ..., None], total[ok], 1.0)
        self.quantum = np.where(sums.ties >= 3, np.nan_to_num(sums.least, posinf=0), 0)[slices][ok]
        trials = np.log(np.abs(total[..., column.TRIALS :]))
        if family.published:
            self.logs = self._mean(np.log(total[..., column.SQUARES, None]) - trials)
        else:
            self.logs = self._mean(trials - np.log(total[..., column.COUNT, None]))
        self.lag = np.exp(self._mean(np.log(total[..., column.LAG] / total[..., column.COUNT])))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("sd,sd...->s...", self.share, values)

    def part(self, name: int) -> np.ndarray:
        """A column as a share of the variation [slice, dilation]."""
        return self._mean(self.total[..., name] / self.total[..., column.SQUARES])

    def _basis(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weights [slice, trial] of the local cubic and of its slope; linear beyond the range."""
        trials = self.family.trials
        inside = np.clip(hurst, 0, self.family.order)
        near = np.clip(np.searchsorted(trials, inside) - 2, 0, trials.size - 4)[:, None] + range(4)
        powers = (trials[near] - inside[:, None])[..., None] ** np.arange(4)
        weights = np.zeros((2, hurst.size, trials.size))
        weights[:, np.arange(hurst.size)[:, None], near] = np.linalg.inv(powers)[:, :2].swapaxes(
            0, 1
        )
        return weights[0] + (hurst - inside)[:, None] * weights[1], weights[1]

    def step(self, hurst: np.ndarray, use: np.ndarray, rough: bool = False) -> "Step":
        """One Gauss-Newton step from ``hurst`` with the dilations in ``use`` [slice, dilation].

        A ``rough`` step takes the dilations as independent, which is enough for a start.
        """
        value, slope = self._basis(hurst)
        logs = np.einsum("smj,sj->sm", self.logs, value)
        slopes = np.einsum("smj,sj->sm", self.logs, slope)
        finest = use.argmax(axis=1)
        tilt = slopes[np.arange(hurst.size), finest]
        design = np.stack([np.ones_like(slopes), tilt[:, None] - slopes], axis=-1)
        deviations = None
        if rough:
            variances = np.array(self.family.dilations) ** 2.0
            covariance = np.broadcast_to(np.diag(variances), (*logs.shape, logs.shape[1]))
            residual = logs
        else:
            counts = self.counts.reshape(hurst.size, -1)
            terms = theory.thinned(self.model.table(self.family, hurst), counts, self.kept)
            terms = terms.reshape(*self.counts.shape, *self.counts.shape[1:])
            covariance = np.einsum("sd,sdmen,se->smn", self.share, terms, self.share)
            bias = gls.log_bias(self._mean(np.einsum("sdmdn->sdmn", terms)))
            residual = logs if self.family.published else logs + bias
            if self.tiles.shape[1] >= MIN_TILES:
                deviations = self._deviations(value) * use[:, None]
        solution = gls.solve(covariance, design, residual, use, deviations)
        return Step(solution, logs, design, covariance, deviations, finest, tilt)

    def _deviations(self, value: np.ndarray) -> np.ndarray:
        """Each tile's share [slice, tile, dilation] of the error of the log levels."""
        weights = value[:, None, None] / self.total[..., column.TRIALS :]
        trials = np.einsum("stdmj,sdmj->stdm", self.tiles[..., column.TRIALS :], weights)
        other = column.SQUARES if self.family.published else column.COUNT
        excess = trials - self.tiles[..., other] / self.total[:, None, ..., other]
        return np.einsum("sd,stdm->stm", self.share, -excess if self.family.published else excess)

    def write(self, hurst: np.ndarray, use: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """The records of all slices, with the estimate ``hurst`` for those that are fitted."""
        settings, order = self.model.settings, self.family.order
        step, rows = self.step(hurst, use), np.arange(hurst.size)
        solution, finest, out = step.solution, step.finest, self.records[self.fitted]

        def estimate(name: str, value: np.ndarray, weights: np.ndarray) -> None:
            variance = np.einsum("sm,smn,sn->s", weights, step.covariance, weights)
            spread = step.deviations
            influence = None if spread is None else np.einsum("stm,sm->st", spread, weights)
            error = uncertainty(variance, influence, settings.interval, settings.level)
            write_estimate(out, name, value, error, log=name != "smoothness")

        estimate("smoothness", hurst, solution.weights[:, 1])
        inside = np.clip(hurst, 0, order)
        with np.errstate(all="ignore"):
            growth = np.log(kernel_scale(inside + 1e-7, order) / kernel_scale(inside, order)) / 1e-7
            scale = np.exp(solution.step[:, 0]) * kernel_scale(inside, order)
            scale = np.where((hurst > 0) & (hurst < order) & np.isfinite(scale), scale, np.nan)
            slope = (step.tilt + np.nan_to_num(growth, posinf=0, neginf=0))[:, None]
            estimate("scale", scale, solution.weights[:, 0] + slope * solution.weights[:, 1])
            # In the table, a level becomes the variation of the even filter at the mean lag.
            even = expected_variation(difference(order), inside)[:, None]
            even = np.where(self.usable, even * self.lag ** (2 * hurst[:, None]), np.nan)
            variation = np.exp(step.logs) * even
            amplitude = np.sqrt(variation[rows, finest] / math.comb(2 * order, order))
            estimate("amplitude", amplitude, np.eye(use.shape[1])[finest] / 2)
            fit = np.where(use, np.exp(solution.step[:, :1]) * even, np.nan)
            variance = np.einsum("smp,spq,smq->sm", step.design, solution.covariance, step.design)
            factor = np.exp(uncertainty(variance, None, "gaussian", settings.level).margin)
        out["variation"], out["variation_fit"] = variation, fit
        out["variation_fit_low"], out["variation_fit_high"] = fit / factor, fit * factor
        out["variation_count"] = counts = self.counts.sum(axis=1)
        out["lag"] = np.where(self.usable, self.lag, np.nan)
        out["lag_min"], out["lag_max"] = self.lag[rows, finest], (self.lag * use).max(axis=1)
        out["pvalue"], out["order"], out["count"] = solution.pvalue, order, counts[rows, finest]
        rounding = self.quantum[:, None] ** 2 * self.part(column.GAIN)
        rounding = np.maximum(rounding, settings.epsilon**2 / 2 * self.part(column.SIZE)) / 12
        out["flags"] |= (
            flags
            | when(hurst >= min(order - 0.25, settings.bound), Flag.SATURATED)
            | when(hurst < np.clip(2 * out["smoothness_se"], 0.05, 0.25), Flag.NOISE)
            | when(rounding[rows, finest] > ROUNDING_SHARE, Flag.ROUNDING)
        )
        self.records[self.fitted] = out
        return self.records

    def clean(self, hurst: np.ndarray, step: "Step") -> np.ndarray:
        """The dilations at which bent stencils let in too little of the gradient to matter.

        Rough fields have no gradient, and their expectations allow for the bend.
        """
        error = np.sqrt(np.abs(np.einsum("smm->sm", step.covariance)))
        limit = np.where(hurst[:, None] < 0.75, 0.25, np.clip(error, 0.01, 0.1))
        # It is the gradient across a line that leaks. On a lattice the other lines measure it.
        along = self.total[..., column.GRADIENT]
        across = np.where(self.share[:, ::-1, None] > 0, along[:, ::-1], 0)
        excess = np.divide(
            across, along, out=np.ones_like(along), where=(across > along) & (along > 0)
        )
        leak = excess * self.total[..., column.LEAK] / self.total[..., column.SQUARES]
        return self.usable & (self._mean(leak) <= limit)


@dataclass(frozen=True)
class Step:
    """A fit whose parameters are the log level at the finest lag and the change in H."""

    solution: gls.Solution
    logs: np.ndarray  # [slice, dilation]
    design: np.ndarray
    covariance: np.ndarray
    deviations: np.ndarray | None
    finest: np.ndarray  # [slice]: index of the finest dilation used
    tilt: np.ndarray  # [slice]: slope in H of its log level


def copy_amplitude(source: np.ndarray, target: np.ndarray) -> None:
    """The amplitude belongs to second differences, whichever order gave the estimate."""
    for end in ("", "_se", "_low", "_high"):
        target["amplitude" + end] = source["amplitude" + end]
