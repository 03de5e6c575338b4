"""The variance, and each direction's scale and range, of a separable exponential field.

The model is ``variance * prod_i exp(-theta_i |h_i|^(2H))`` (Azaïs et al. 2020, section 5.4). The
data enters through the sample variance and one semivariance per axis. An axis' ``decay`` is its
semivariance over the variance: one less the correlation between neighbours.
"""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xqvar import flags, results
from xqvar.engine.plan import Kind, Stencil
from xqvar.engine.sums import Sums
from xqvar.errors import InputError
from xqvar.estimators.base import Estimator, along, run, tiles_for
from xqvar.filters import difference
from xqvar.flags import Flag
from xqvar.inference.diagnostics.noise import is_white
from xqvar.inference.intervals import MIN_TILES, Confidence, Uncertainty
from xqvar.inputs.decoding import Decoding, decoded
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare
from xqvar.theory.separable import axis_table, relative_covariance, thinning_covariance

MIN_COUNT = 3
# The share of the variance that may hide in the window's mean. It is reached when the range is
# about the extent; beyond that the equations soon have no solution.
MAX_HIDDEN = 0.75
# Up to this many cells second differences tell a plane. Beyond, the tiles do so at no cost.
_SMALL = 2**18


class Separable(Estimator):
    """The method of moments. Pooled dimensions are modelled as further axes, and not reported."""

    def __init__(
        self,
        sample: Sample,
        hurst: float = 0.5,
        corrected: bool = True,
        interval: str = "auto",
        level: float = 0.95,
    ) -> None:
        super().__init__("separable")
        self.confidence = Confidence(interval, level)
        if not (isinstance(hurst, float | np.floating) and 0 < hurst < 1):
            raise InputError(
                f"hurst={hurst!r} must lie between 0 and 1 in the separable exponential model; "
                "for smoother data use scale(hurst=...)"
            )
        if sample.increments:
            raise InputError(
                "the separable model needs the levels of the path, which increments give only "
                "for whole, single series; pass da.cumsum(dim) or the levels, or use scale()"
            )
        sample.require(MIN_COUNT + 1 if len(sample.shape) == 1 else 2, "separable")
        self.hurst, self.corrected = float(hurst), bool(corrected)
        self.epsilon = sample.epsilon
        self.directions = len(sample.axes)
        axes = [axis for axis, n in enumerate(sample.shape) if n > 1]
        self.sizes = np.array(sample.shape)[axes, None]
        self.tables = [axis_table(sample.shape[axis], self.hurst) for axis in axes]
        self.moments = self.ask(Stencil((1.0,), (0,) * len(sample.shape), Kind.MOMENTS))
        self.pairs = [self.ask(along(sample, axis, difference(1))) for axis in axes]
        small = prod(sample.shape) <= _SMALL
        curved = [axis for axis in axes if small and sample.shape[axis] > 2]
        self.curvatures = [self.ask(along(sample, axis, difference(2))) for axis in curved]
        if interval != "gaussian" or not small:
            self.tiles = tiles_for(sample, self.confidence)
        self.cuts = np.array(self.tiles or [1] * len(sample.shape))[axes, None]

        units, distance = sample.units, sample.distance_units
        dims = {results.DIRECTION: self.directions}
        scale_units = results.scale_units(units, distance, self.hurst)
        theta_units = results.scale_units("1", distance, self.hurst)
        self.fields = [
            *results.estimate_fields("variance", "variance", results.squared(units)),
            *results.estimate_fields("scale", "scale of the semivariogram", scale_units, dims),
            *results.estimate_fields("theta", "decay rate of the correlation", theta_units, dims),
            *results.estimate_fields("range", "distance at correlation 1/e", distance, dims),
            *results.quality_fields(dims),
        ]
        self.attrs = {
            "hurst": self.hurst,
            "corrected": self.corrected,
            "interval": interval,
            "level": level,
        }

    def columns(self, sums: Sums) -> results.Columns:
        """Arrays here are [statistic, slice] or [axis, slice]."""
        total, count = sums.whole([self.moments, *self.pairs]).slots[:2].mT
        spread, semivariance = total[0] / count[0], total[1:] / (2 * count[1:])
        few = count[1:] < MIN_COUNT
        flat = ~few & self._featureless(sums, spread, semivariance)
        # An axis without pairs counts as uncorrelated, so that the others keep their estimates.
        ratio = np.where(few, np.inf, semivariance / spread)
        kept, occupied = self._gaps(count)
        shrink = occupied ** (2 * self.hurst / len(self.tables))
        inflation = self._inflation(ratio * shrink)
        decay = ratio / inflation
        capped = inflation * (1 - MAX_HIDDEN) > 1 - 1e-9

        # The tables cancel to nothing beyond the cap, where the errors hardly change any more.
        reach = sum(t.mean_power * d for t, d in zip(self.tables, decay * shrink, strict=True))
        nearest = np.fmin(decay * np.where(capped, np.maximum(0.3 / reach, 1), 1), 1)
        covariance = relative_covariance(self.tables, nearest) / occupied
        if (kept < 1).any():
            covariance += thinning_covariance(nearest, self.hurst, kept) * kept / count[0]
        error = _Errors(self, covariance, self._deviations(sums), nearest)

        unit = np.eye(len(count))[..., None]
        of_variance = self._gradient(nearest * shrink) if self.corrected else unit[0]
        variance = spread * inflation if self.corrected else spread
        records = results.blank(sums.slices, self.fields)
        open_ended = capped & self.corrected
        variance_error = error(of_variance)
        bias = variance_error.se**2
        less, more = _factors(variance_error.margin, bias, open_ended)
        bad = few | flat
        void = bad[: self.directions].all(axis=0)
        _write(records, "variance", ..., void, variance, variance_error.se, 1 / more, 1 / less)
        unresolved = capped | (less == 0)

        for i in range(self.directions):
            at, share = (slice(None), i), semivariance[i] / variance
            length = sums.step(i, self.pairs[i], self.hurst) ** (2 * self.hurst)
            of_share = unit[i + 1] - of_variance
            share_error = error(of_share)
            less, more = _factors(share_error.margin, bias, open_ended)
            # The rate, theta * step^2H, is share * bend; tilt is d log bend / d log share.
            bend, lower, upper = (self._bend(share * f) for f in (1, less, more))
            tilt = (1 / ((1 - share) * bend) - 1) * self.corrected
            theta, se = share * bend / length, share_error.se * (1 + tilt)
            low, high = less * lower / bend, more * upper / bend
            blank = bad[i] | ~np.isfinite(theta)
            _write(records, "theta", at, blank, theta, se, low, high)
            power = -1 / (2 * self.hurst)
            _write(records, "range", at, blank, theta**power, -power * se, high**power, low**power)

            # Near white noise the bend is far from straight: stretch each side by its secant.
            scale_error = error(unit[i + 1] + np.nan_to_num(tilt, posinf=0) * of_share)
            low, high = (
                np.exp(sign * scale_error.margin * _stretch(end / bend, tilt * (factor - 1)))
                for sign, end, factor in ((-1, lower, less), (1, upper, more))
            )
            _write(records, "scale", at, blank, theta * variance, scale_error.se, low, high)

            # The slope from lag 1 to 2 of an exponential semivariogram, and its error near zero.
            slope = np.log2(2 - np.minimum(decay[i], 1)) / 2
            noise = is_white(slope, 1 / np.log(4) / np.sqrt(count[i + 1]))
            records["count"][at] = count[i + 1]
            records["flags"][at] = (
                flags.when(few[i], Flag.TOO_FEW)
                | flags.when(flat[i], Flag.CONSTANT)
                | flags.when(~bad[i] & noise, Flag.NOISE)
                | flags.when(~bad[i] & (unresolved | (less == 0)), Flag.UNRESOLVED)
            )
        return {f.name: records[f.name] for f in self.fields}

    def _featureless(self, sums: Sums, spread: np.ndarray, semivariance: np.ndarray) -> np.ndarray:
        """Constant along an axis, or a plane: no second differences, or all tiles alike."""
        rounding = self.epsilon**2 * (sums[self.moments].mean ** 2 + spread)
        if self.curvatures:
            total, count = sums.whole(self.curvatures).slots[:2].sum(axis=2)
            plane = total < 4 * rounding * count
        else:
            total, count = np.moveaxis(sums.by_tile(self.pairs).slots[:2], -1, 1)
            tiles = total / (2 * count)
            width = np.fmax.reduce(tiles, axis=2) - np.fmin.reduce(tiles, axis=2)
            several = np.count_nonzero(count, axis=2) >= MIN_TILES
            plane = (several & (width <= 1e-5 * semivariance.max(axis=0))).all(axis=0)
            # Tiles are alike in a repeated pattern too, but only a slope adds up across them.
            plane &= spread > (semivariance * (self.sizes / self.cuts) ** 2 / 6).sum(axis=0)
        return (semivariance <= rounding / 16) | plane

    def _gaps(self, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss of cells as scattered gaps (the share kept) in a smaller region (its share).

        Scattered gaps cost about twice as many pairs as cells, and a margin of no data as many.
        """
        pairs = (count[1:] / (1 - 1 / self.sizes)).mean(axis=0)
        present = count[0] / prod(self.sizes.ravel().tolist())
        kept = np.clip(pairs / count[0], present, 1)
        return kept, present / kept

    def _hidden(self, decay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean correlation over all pairs of cells, and its slope against each log decay."""
        logs, slopes = np.stack(
            [t.mean_correlation(d) for t, d in zip(self.tables, decay, strict=True)], axis=1
        )
        hidden = np.exp(logs.sum(axis=0))
        return hidden, hidden * slopes

    def _inflation(self, ratio: np.ndarray) -> np.ndarray:
        """The variance over the sample variance: the root of ``x (1 - hidden(ratio / x)) = 1``."""
        log, active = np.zeros(ratio.shape[1]), np.arange(ratio.shape[1])
        for _ in range(50):
            decay = ratio[:, active] * np.exp(-log[active])
            hidden, slopes = self._hidden(decay)
            slope = np.maximum(1 + (slopes * (decay < 1)).sum(axis=0) / (1 - hidden), 0.02)
            new = log[active] - (log[active] + np.log1p(-hidden)) / slope
            new = np.clip(new, 0, -np.log1p(-MAX_HIDDEN))
            moved = np.abs(new - log[active]) > 1e-12
            log[active] = new
            if not (active := active[moved]).size:
                break
        return np.exp(log)

    def _gradient(self, decay: np.ndarray) -> np.ndarray:
        """Of the log of the corrected variance, against the logs of the statistics."""
        hidden, slopes = self._hidden(decay)
        pull = slopes / (1 - hidden)
        return np.vstack([np.ones_like(hidden), pull]) / np.maximum(1 + pull.sum(axis=0), 0.02)

    def _deviations(self, sums: Sums) -> np.ndarray | None:
        """[slice, tile, statistic]: each tile's share of the statistics' relative errors."""
        if sums.tile_count < MIN_TILES:
            return None
        total, count, mean = sums.by_tile([self.moments]).slots[..., 0]
        total = total + count * (mean - sums[self.moments].mean[:, None]) ** 2
        own = total / total.sum(1, keepdims=True) - count / count.sum(1, keepdims=True)
        parts = [np.nan_to_num(own)[..., None]]
        for i in range(len(self.tables)):
            # Pooled axes have no step: any direction serves, with no power of its step.
            direction, hurst = (i, self.hurst) if i < self.directions else (0, 0.0)
            parts.append(sums.deviations(direction, [self.pairs[i]], hurst))
        return np.concatenate(parts, axis=2)

    def _bend(self, decay: np.ndarray) -> np.ndarray:
        """-log(1 - decay) / decay, which the published recipe takes for 1."""
        if not self.corrected:
            return np.ones_like(decay)
        return np.where(decay > 0, -np.log1p(-np.minimum(decay, 1)) / decay, 1)


class _Errors:
    """Turns a gradient against the log statistics into the uncertainty of a logarithm."""

    def __init__(
        self,
        estimator: Separable,
        covariance: np.ndarray,
        deviations: np.ndarray | None,
        decay: np.ndarray,
    ) -> None:
        self.covariance, self.deviations = covariance, deviations
        self.confidence = estimator.confidence
        # The spread between tiles misses errors that neighbouring tiles share.
        side = estimator.sizes / estimator.cuts
        correlated = (1 - decay) ** ((side / 8) ** (2 * estimator.hurst)) > np.exp(-1)
        self.shared = (correlated & (estimator.cuts > 1)).any(axis=0)

    def __call__(self, gradient: np.ndarray) -> Uncertainty:
        gradient = np.broadcast_to(gradient, self.covariance.shape[1:])
        variance = np.einsum("is,ijs,js->s", gradient, self.covariance, gradient)
        influence = None
        if self.deviations is not None:
            influence = np.einsum("sti,is->st", self.deviations, gradient)
        own = self.confidence.uncertainty(variance, influence)
        if self.confidence.interval != "robust":
            return own
        wide = Confidence("auto", self.confidence.level).uncertainty(variance, influence)
        return Uncertainty(
            np.where(self.shared, wide.se, own.se), np.where(self.shared, wide.margin, own.margin)
        )


def _factors(
    margin: np.ndarray, bias: np.ndarray, open_ended: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An interval's ends over a decay or over 1 / variance, from its relative ``margin``.

    A long range is both less certain and estimated too short: dividing by an estimate adds that
    estimate's relative variance as ``bias``. So the interval is not symmetric in the logarithm,
    and its lower end reaches zero when the range is unresolved.
    """
    less = np.where(open_ended, 0, np.maximum(1 - margin - bias, 0))
    return less, 1 + margin


def _stretch(ratio: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    return np.where(np.abs(tangent) > 1e-4, np.log(ratio) / tangent, 1)


def _write(
    records: np.ndarray,
    name: str,
    at: Any,
    blank: np.ndarray,
    value: np.ndarray,
    *factors: np.ndarray,
) -> None:
    """An estimate, and its standard error and bounds as ``factors`` of it."""
    value = np.where(blank, np.nan, value)
    for end, factor in zip(("", "_se", "_low", "_high"), (1, *factors), strict=True):
        records[name + end][at] = value * factor


def _levels(sample: Sample) -> tuple[Sample, np.ndarray]:
    """The path of a series of steps, up to its first gap, and whether steps remain after that."""
    steps = decoded(sample.data, sample.decoding).astype(float)
    present = np.isfinite(steps)
    started = present.cumsum(axis=-1) > 0
    beyond = (started & ~present).cumsum(axis=-1) > 0
    used = present & ~beyond
    path = np.where(used, steps, 0).cumsum(axis=-1)
    path = np.concatenate([np.zeros_like(path[..., :1]), path], axis=-1)
    edge = np.zeros_like(used[..., :1])
    known = np.concatenate([edge, used], axis=-1) | np.concatenate([used, edge], axis=-1)
    levels = np.where(known, path, np.nan)
    summed = replace(sample, data=levels, decoding=Decoding(), increments=False)
    return summed, (present & beyond).any(axis=-1)


def separable(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    hurst: float = 0.5,
    corrected: bool = True,
    pool: Dims = None,
    interval: str = "auto",
    level: float = 0.95,
    spacing: Spacing = None,
    increments: bool = False,
) -> xr.Dataset:
    """See ``da.qvar.separable``."""
    sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    if not (increments and len(sample.shape) == 1):
        return run(sample, Separable(sample, hurst, corrected, interval, level))
    sample.require(MIN_COUNT + 1, "separable")
    sample, cut_short = _levels(sample)
    found = run(sample, Separable(sample, hurst, corrected, interval, level))
    dropped = cut_short.astype(flags.DTYPE) * flags.DTYPE(Flag.DROPPED)
    found["flags"] = found["flags"].copy(data=found["flags"].data | dropped)
    return found.assign_attrs(increments=1)
