"""Roughness at every scale, for data that has no single H.

With V1 and V2 the variations of first and second differences at a lag h (Shepard et al. 2001;
Sanner et al. 2022):

    rms_deviation = sqrt(V1)        rms_slope = sqrt(V1) / h        rms_curvature = sqrt(V2) / h^2
    hurst = log(V2(h') / V2(h)) / (2 log(h' / h)),  h' the next lag

No model is fitted. The Gaussian errors at each lag are those of a power law of the H found there.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.sums import Sums
from xqvar.errors import InputError
from xqvar.estimators.arguments import Lags, dilations_between
from xqvar.estimators.base import Estimator, lag_coords, run, tiles_for
from xqvar.estimators.grid_survey import Surveyor
from xqvar.estimators.grid_table import Probe, Rungs
from xqvar.estimators.hurst.options import MAX_TERMS
from xqvar.filters import as_dilations, difference
from xqvar.flags import DTYPE, Flag, when
from xqvar.inference import gls, ladder
from xqvar.inference.diagnostics import failure, rounding, spikes
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.intervals import Confidence, Uncertainty, with_interval
from xqvar.inference.order import is_saturated
from xqvar.inference.table import Variations
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare
from xqvar.results import Columns

_FIRST, _SECOND = difference(1), difference(2)
_COARSE_DOUBT = 0.2  # H at the coarsest lags is known no better than this


def roughness(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    dilations: int | Sequence[int] | None = None,
    lags: Lags | None = None,
    interval: str = "auto",
    level: float = 0.95,
    resistant: bool = False,
    increments: bool = False,
    pool: Dims = None,
    spacing: Spacing = None,
) -> xr.Dataset:
    """See ``da.qvar.roughness``."""
    confidence = Confidence(interval, level)
    sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    return run(
        sample, Roughness(sample, _dilations(sample, dilations, lags), confidence, resistant)
    )


def _dilations(
    sample: Sample, dilations: int | Sequence[int] | None, lags: Lags | None
) -> list[tuple[int, ...]]:
    """Those of each direction."""
    axes = range(len(sample.axes))
    if dilations is not None and lags is not None:
        raise InputError("dilations= and lags= both fix the lags; pass one of them")
    if lags is not None:
        return [dilations_between(lags, sample, axis, _SECOND.reach(), 2) for axis in axes]
    if dilations is None:
        size = min(sample.shape[: len(axes)]) + sample.increments
        reach = ladder.LINE_SCALES if len(axes) == 1 else ladder.RASTER_SCALES
        dilations = ladder.default_dilations(size, reach, _SECOND.reach())
    chosen = as_dilations(dilations)
    if len(chosen) > MAX_TERMS:
        raise InputError(f"roughness takes at most {MAX_TERMS} dilations; leave some out")
    return [chosen for _ in axes]


class Roughness(Estimator):
    """First and second differences at each dilation."""

    def __init__(
        self,
        sample: Sample,
        dilations: list[tuple[int, ...]],
        confidence: Confidence,
        resistant: bool,
    ) -> None:
        super().__init__("roughness", resistant)
        self.confidence = confidence
        self.dilations = sorted({m for along in dilations for m in along})
        self.rungs = []
        for axis, along in enumerate(dilations):
            sample.require(_SECOND.reach(along[-1]) + 1, f"roughness at dilation {along[-1]}", axis)
            terms = [tuple((f, m) for m in along) for f in (_FIRST, _SECOND)]
            self.rungs.append([Rungs.ask(self, sample, axis, each) for each in terms])
        self.probe = Probe(self, sample)
        self.surveyor = Surveyor(self, sample, [second for _, second in self.rungs], cycles=False)
        self.tiles = tiles_for(sample, confidence)

        dims = {results.DIRECTION: len(sample.axes), "dilation": len(self.dilations)}
        values = results.power(sample.units, 1).removesuffix("^1")
        slope, curvature = (
            f"{values} {results.power(sample.distance_units, power)}".strip() or "1"
            for power in (-1, -2)
        )
        self.fields = [
            *results.estimate_fields("rms_deviation", "RMS deviation", sample.units, dims),
            *results.estimate_fields("rms_slope", "RMS slope", slope, dims),
            *results.estimate_fields("rms_curvature", "RMS curvature", curvature, dims),
            *results.estimate_fields("hurst", "Hurst exponent up to the next lag", "1", dims),
            results.Field("count", "second differences used", "1", dims, np.int64),
            results.quality_fields(dims)[1],
        ]
        self.coords = lag_coords(sample, self.dilations)
        self.attrs = {"interval": confidence.interval, "level": confidence.level}

    def columns(self, sums: Sums) -> Columns:
        """Each direction, on the dilations of all."""
        directions = []
        for first, second in self.rungs:
            places = [self.dilations.index(m) for _, m in second.terms]
            found = self._direction(sums, first, second)
            directions.append(results.spread(found, places, len(self.dilations)))
        return results.by_direction(directions)

    def _direction(self, sums: Sums, first_rungs: Rungs, second_rungs: Rungs) -> Columns:
        """[slice, dilation]."""
        first = self.probe.table(sums, first_rungs)
        second = self.probe.table(sums, second_rungs)
        hurst, error, near = _local_hurst(second, self.confidence)
        columns = with_interval("hurst", hurst, error)
        # The errors of first differences come from the coarsest scales as soon as H nears 3/4.
        coarse_hurst = near[:, -1:] + _COARSE_DOUBT
        deviation = _root_error(first, np.minimum(near, coarse_hurst), self.confidence)
        curvature = _root_error(second, near, self.confidence)
        for name, value, spread in (
            ("rms_deviation", np.sqrt(first.value), deviation),
            ("rms_slope", np.sqrt(first.value) / first.lag, deviation),
            ("rms_curvature", np.sqrt(second.value) / second.lag**2, curvature),
        ):
            columns |= with_interval(name, np.where(first.lag > 0, value, np.nan), spread, log=True)

        coarse = [rounding.table_flags(second, term) for term in range(len(second.terms))]
        flags = np.column_stack(coarse) | when(second.constant, Flag.CONSTANT)[:, None]
        flags |= when(second.count < failure.FEW, Flag.TOO_FEW)
        flags |= when(is_saturated(hurst, _SECOND.order), Flag.SATURATED)
        flags |= self._spikes(sums, second_rungs, second)[:, None]
        return columns | {"count": second.count, "flags": flags}

    def _spikes(self, sums: Sums, rungs: Rungs, table: Variations) -> np.ndarray:
        """[slice]: SPIKES, judged by what they do to H at the finest lags."""
        finest = table.usable & (np.arange(len(table.terms)) < 2)
        rough = ladder.Ladder(table, table.power_law())
        fitted = ladder.Fitted(rough, rough.fit(finest), np.zeros(sums.slices, bool))
        evidence = Evidence(fitted, np.zeros(sums.slices), self.surveyor(sums, rungs, table))
        return spikes.check(evidence, np.zeros(sums.slices, DTYPE))["flags"]


def _local_hurst(
    table: Variations, confidence: Confidence
) -> tuple[np.ndarray, Uncertainty, np.ndarray]:
    """[slice, term]: H from each lag to the next, its error, and the H nearest each lag.

    The last lag has no next one, so its H is NaN.
    """
    slices, terms = table.value.shape
    octaves = np.diff(np.log(table.dilations))
    slopes = np.diff(np.where(table.usable, table.logs, np.nan)) / (2 * octaves)
    near = _steadied(slopes, terms)
    hurst, se, margin = np.full((3, slices, terms), np.nan)
    for term, octave in enumerate(octaves):
        weights = np.zeros(terms)
        weights[term : term + 2] = np.array([-1, 1]) / (2 * octave)
        covariance = table.errors(near[:, term])
        hurst[:, term] = slopes[:, term] + gls.log_bias(covariance) @ weights
        error = confidence.of_sums(weights[None, None], covariance, table.deviations)[0]
        se[:, term] = error.se
        margin[:, term] = error.margin
    return hurst, Uncertainty(se, margin), near


def _steadied(slopes: np.ndarray, terms: int) -> np.ndarray:
    """[slice, term]: each slope averaged with the two before it, which are known better.

    Errors taken at a coarse slope itself would be too small just where that slope is off.
    """
    steady = np.empty((len(slopes), terms))
    for term in range(terms):
        some = slopes[:, max(min(term, terms - 2) - 2, 0) : term + 1]
        count = np.isfinite(some).sum(axis=1)
        steady[:, term] = np.where(count, np.nansum(some, axis=1) / count, 0.5)
    return steady


def _root_error(table: Variations, hurst: np.ndarray, confidence: Confidence) -> Uncertainty:
    """[slice, term]: of the log of each variation's root, at the ``hurst`` of its own lag."""
    variance = [table.errors(hurst[:, term])[:, term, term] for term in range(len(table.terms))]
    influence = None if table.deviations is None else table.deviations.mT / 2
    return confidence.uncertainty(np.column_stack(variance) / 4, influence)
