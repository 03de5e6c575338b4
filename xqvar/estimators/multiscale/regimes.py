"""One slice's table of sums, fitted and written as columns in the data's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xqvar import results
from xqvar.engine import spectra
from xqvar.estimators.multiscale import band, bardet, likelihood
from xqvar.estimators.multiscale.spectrum import Regimes, Spectrum, periodogram
from xqvar.flags import Flag, when
from xqvar.inference.diagnostics.noise import is_white
from xqvar.inference.intervals import Confidence, with_interval
from xqvar.inference.lopsided import Bounded
from xqvar.results import Columns
from xqvar.theory.wavelets import Wavelet

_FLAT = -0.6  # a top segment reads as white noise from H near 0 down to a flat spectrum, at -0.5
_VAGUE = 1.0  # an H with a larger standard error might be anything
_BARDET_SMOOTHEST = 1.8  # above this H the ends of the record leak into its coefficients
_BARDET_TOP = np.log(1 / 16)  # cycles per sample: the published estimator ignores aliasing
_LEAST_BAND = np.log(8)  # three octaves; if less is clean, all is fitted and flagged
_MARGIN = np.log(2)  # the paper's wavelets reach an octave beyond a band


@dataclass(frozen=True)
class Options:
    """See ``da.qvar.multiscale``. ``wavelet`` is None for the default method."""

    wavelet: Wavelet | None
    band: tuple[float, float] | None
    changes: int | None
    max_changes: int
    confidence: Confidence


@dataclass(frozen=True)
class Direction:
    """The call along one dimension.

    ``step`` is the one for which ``frequency`` is labelled; a slice's own may differ (rows of a
    lon/lat grid), and its spectrum is then interpolated.
    """

    options: Options
    plan: spectra.Spectra
    pooled: bool
    step: float

    @cached_property
    def frequency(self) -> np.ndarray:
        """Where the spectrum is given, in cycles per sample."""
        if self.options.wavelet:
            return self.plan.lowest * self.options.wavelet.centre
        return (self.plan.edges[1:] + self.plan.edges[:-1]) / 2

    def fields(self, values: str, distance: str) -> list[results.Field]:
        """The result's variables, for ``values`` and ``distance`` in these units."""
        most = max(self.options.max_changes, self.options.changes or 0)
        segment = {"segment": most + 1}
        change = {"change": max(most, 1)}
        along = {"frequency": self.frequency.size}
        cycles = results.power(distance, -1) or "1"
        sigma = f"{results.power(values, 1)} {results.power(distance, '-H')}".strip() or "1"
        density = f"{results.power(values, 2)} {results.power(distance, 1)}".strip() or "1"
        return [
            results.Field("n_changes", "number of changes", dtype=np.int64),
            *results.estimate_fields("hurst", "Hurst exponent", "1", segment),
            *results.estimate_fields("sigma", "spectral scale", sigma, segment),
            *results.estimate_fields("change_frequency", "change frequency", cycles, change),
            results.Field("pvalue", "p-value of the fitted spectrum"),
            results.Field("frequency_min", "lowest frequency fitted", cycles),
            results.Field("frequency_max", "highest frequency fitted", cycles),
            results.Field("spectrum", "one-sided spectral density", density, along),
            results.Field("spectrum_fit", "fitted spectral density", density, along),
            results.Field("count", "steps between samples used", dtype=np.int64),
            results.quality_fields()[1],
            results.Field("pvalue_by_changes", "p-value with this many changes", "1", segment),
        ]

    def columns(self, table: np.ndarray, step: float) -> Columns:
        """Those of one slice, as far as they are known: they have no axis for the slices."""
        totals = table[spectra.TOTALS]
        count = totals[spectra.STEPS]
        found = {"count": count, "flags": when(True, Flag.TOO_FEW)}
        if not (count and step > 0):
            return found
        spectrum = periodogram(table, self.pooled)
        if not spectrum.bins.size:
            return found | {"flags": when(True, Flag.CONSTANT)}
        limits, flags = self._band(spectrum, totals[spectra.ROUNDING] / count, step)
        bins, power, fit = self._fit(table, spectrum, limits)
        found["spectrum"] = self._density(bins, power, step)
        if fit is None:
            return found
        found |= self._report(fit, step)
        ends = np.log(self.frequency[fit.bins[[0, -1]]])
        flags |= when(
            band.has_line(spectrum[slice(*np.searchsorted(spectrum.x, ends))]), Flag.CYCLE
        )
        return found | {"flags": flags | self._doubts(fit, found["hurst"], found["hurst_se"])}

    def _band(
        self, spectrum: Spectrum, noise: float, step: float
    ) -> tuple[tuple[float, float], np.ndarray]:
        """The log frequencies to fit, in cycles per sample, and flags for what they run into."""
        rounded = band.clear_of_rounding(spectrum, noise)
        filtered = band.roll_off(spectrum)
        if self.options.band:
            low, high = np.log(np.array(self.options.band) * step).tolist()
            smoothed = high > filtered.corner
        else:
            low = -np.inf
            high = min(rounded, filtered.clean, _BARDET_TOP if self.options.wavelet else np.inf)
            if high < spectrum.x[0] + _LEAST_BAND:
                high = np.inf
            smoothed = high >= filtered.clean and filtered.clean < np.inf
        coarse = high >= rounded and rounded < np.inf
        return (low, high), when(coarse, Flag.ROUNDING) | when(smoothed, Flag.SMOOTHED)

    def _fit(
        self, table: np.ndarray, spectrum: Spectrum, limits: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray, Regimes | None]:
        """The bins of the method's own spectrum, its power there, and its fit."""
        options = self.options
        counts = options.changes, options.max_changes
        if not options.wavelet:
            margin = _MARGIN if options.band else 0.0
            edges = np.log(self.plan.edges)
            level = options.confidence.level
            fit = likelihood.estimate(spectrum, edges, limits, margin, *counts, level)
            return spectrum.bins, spectrum.power, fit
        lowest = self.plan.lowest
        duration = table[spectra.DURATION, : lowest.size]
        power = table[spectra.WAVELET_POWER, : lowest.size] / np.where(duration, duration, np.nan)
        inflation = np.interp(np.log(self.frequency), spectrum.x, spectrum.inflation)
        fit = bardet.estimate(lowest, power, duration / inflation, options.wavelet, limits, *counts)
        bins = np.flatnonzero(duration)
        return bins, power[bins], fit

    def _report(self, fit: Regimes, step: float) -> Columns:
        """H is (slope - 1) / 2, and exp(level) / f^slope is 4 pi sigma^2 / (2 pi f)^slope."""
        uncertainty = self.options.confidence.uncertainty
        hurst = (fit.laws[:, 1] - 1) / 2
        hurst_error = uncertainty(np.abs(fit.covariance[:, 1, 1]) / 4)
        to_sigma = np.array([1, np.log(2 * np.pi / step)]) / 2
        sigma = np.exp(fit.laws @ to_sigma) * np.sqrt(step / (4 * np.pi))
        sigma_error = uncertainty(np.abs(fit.covariance @ to_sigma @ to_sigma))
        place, se, low, high = fit.changes.T
        change = Bounded(np.exp(place) / step, se, np.exp(low - place), np.exp(high - place))
        return {
            "n_changes": np.array(place.size),
            **with_interval("hurst", hurst, hurst_error),
            **with_interval("sigma", sigma, sigma_error, log=True),
            **change.columns("change_frequency"),
            "pvalue": np.array(fit.pvalues[place.size]),
            "pvalue_by_changes": np.array(fit.pvalues),
            "frequency_min": self.frequency[fit.bins[0]] / step,
            "frequency_max": self.frequency[fit.bins[-1]] / step,
            "spectrum_fit": self._density(fit.bins, fit.fitted, step),
        }

    def _doubts(self, fit: Regimes, hurst: np.ndarray, se: np.ndarray) -> np.ndarray:
        saturated = self.options.wavelet is not None and (hurst > _BARDET_SMOOTHEST).any()
        return (
            when(fit.rejected, Flag.MISFIT)
            | when(fit.unresolved or (se > _VAGUE).any(), Flag.UNRESOLVED)
            | when(hurst[-1] > _FLAT and is_white(hurst[-1], se[-1]), Flag.NOISE)
            | when(saturated, Flag.SATURATED)
        )

    def _density(self, bins: np.ndarray, power: np.ndarray, step: float) -> np.ndarray:
        """[frequency]: per unit of frequency, from ``power`` per cycle a sample in some bins."""
        density = np.full(self.frequency.size, np.nan)
        density[bins] = power * step
        if step == self.step:
            return density
        x = np.log(self.frequency)
        with np.errstate(divide="ignore"):
            logs = np.log(density)
        return np.exp(np.interp(x + np.log(step / self.step), x, logs, np.nan, np.nan))
