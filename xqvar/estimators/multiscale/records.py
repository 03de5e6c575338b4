"""One direction's tables of sums, fitted and written as records in the data's units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xqvar import results
from xqvar.engine import spectra
from xqvar.estimators.multiscale import bardet, likelihood
from xqvar.estimators.multiscale.spectrum import Regimes, Spectrum, periodogram
from xqvar.flags import ROUNDING_SHARE, Flag
from xqvar.inference.diagnostics.noise import is_white
from xqvar.inference.intervals import Confidence, with_interval
from xqvar.theory.wavelets import Wavelet

_FLAT = -0.6  # a top segment reads as white noise from H near 0 down to a flat spectrum, at -0.5
_BARDET_SMOOTHEST = 1.8  # above this H the ends of the record leak into its coefficients
_BARDET_TOP = 1 / 16  # cycles per sample: the published estimator ignores aliasing


@dataclass(frozen=True)
class Recorder:
    """A call's settings. ``wavelet`` is None for the default method.

    ``step`` is the one for which ``frequency`` is labelled; a slice's own may differ (rows of a
    lon/lat grid), and its spectrum is then interpolated.
    """

    plan: spectra.Spectra
    wavelet: Wavelet | None
    band: tuple[float, float] | None
    changes: int | None
    max_changes: int
    level: float
    pooled: bool
    step: float
    value_units: str
    distance_units: str

    @cached_property
    def frequency(self) -> np.ndarray:
        """Where the spectrum is given, in cycles per sample."""
        if self.wavelet:
            return self.plan.lowest * self.wavelet.centre
        return (self.plan.edges[1:] + self.plan.edges[:-1]) / 2

    @property
    def frequency_units(self) -> str:
        """Cycles per unit of distance."""
        return results.power(self.distance_units, -1) or "1"

    @cached_property
    def fields(self) -> list[results.Field]:
        """What a record holds."""
        slots = max(self.max_changes, self.changes or 0)
        segment, along = {"segment": slots + 1}, {"frequency": self.frequency.size}
        values, distance, cycles = self.value_units, self.distance_units, self.frequency_units
        sigma = f"{results.power(values, 1)} {results.power(distance, '-H')}".strip() or "1"
        density = f"{results.power(values, 2)} {results.power(distance, 1)}".strip() or "1"
        return [
            results.Field("n_changes", "number of changes", dtype=np.int64),
            *results.estimate_fields("hurst", "Hurst exponent", "1", segment),
            *results.estimate_fields("sigma", "spectral scale", sigma, segment),
            *results.estimate_fields(
                "change_frequency", "change frequency", cycles, {"change": max(slots, 1)}
            ),
            results.Field("pvalue", "p-value of the fitted spectrum"),
            results.Field("frequency_min", "lowest frequency fitted", cycles),
            results.Field("frequency_max", "highest frequency fitted", cycles),
            results.Field("spectrum", "one-sided spectral density", density, along),
            results.Field("spectrum_fit", "fitted spectral density", density, along),
            results.Field("count", "steps between samples used", dtype=np.int64),
            results.quality_fields()[1],
        ]

    def __call__(self, tables: np.ndarray, steps: np.ndarray, distorted: np.ndarray) -> np.ndarray:
        """A record for each of ``tables[..., row, bin]``."""
        shape = tables.shape[:-2]
        records = results.blank(int(np.prod(shape)), self.fields)
        slices = zip(tables.reshape(-1, *tables.shape[-2:]), steps.ravel(), strict=True)
        for index, (table, step) in enumerate(slices):
            records["count"][index] = table[spectra.TOTALS, spectra.STEPS]
            records["flags"][index] = self._slice(records[index : index + 1], table, step)
        records["flags"][distorted.ravel()] |= Flag.DISTORTED
        return records.reshape(shape)

    def _slice(self, record: np.ndarray, table: np.ndarray, step: float) -> int:
        totals = table[spectra.TOTALS]
        if not (totals[spectra.STEPS] and step > 0):
            return Flag.TOO_FEW
        spectrum = periodogram(table, self.pooled)
        if not spectrum.bins.size:
            return Flag.CONSTANT
        clean = _clear_of(totals[spectra.ROUNDING] / totals[spectra.STEPS], spectrum)
        if self.band:
            with np.errstate(divide="ignore"):
                low, high = np.log(np.array(self.band) * step).tolist()
        else:
            low, high = -np.inf, min(clean, np.log(_BARDET_TOP) if self.wavelet else np.inf)
            if high < spectrum.x[0] + np.log(8):  # nothing is clean: fit it all, and say so
                high = np.inf
        if self.wavelet:
            size = self.plan.lowest.size
            duration = table[spectra.DURATION, :size]
            bins = np.flatnonzero(duration)
            power = table[spectra.WAVELET_POWER, :size] / np.where(duration, duration, np.nan)
            inflation = np.interp(np.log(self.frequency), spectrum.x, spectrum.inflation)
            fit = bardet.estimate(
                self.plan.lowest,
                power,
                duration / inflation,
                self.wavelet,
                (low, high),
                self.changes,
                self.max_changes,
            )
            power = power[bins]
        else:
            bins, power = spectrum.bins, spectrum.power
            margin = np.log(2) if self.band else 0.0
            edges = np.log(self.plan.edges)
            fit = likelihood.estimate(
                spectrum, edges, (low, high), margin, self.changes, self.max_changes, self.level
            )
        record["spectrum"] = self._density(bins, power, step)
        if fit is None:
            return Flag.TOO_FEW
        self._write(record, fit, step)
        top, error = (record[name][0, len(fit.changes)] for name in ("hurst", "hurst_se"))
        return (
            Flag.MISFIT * fit.rejected
            | Flag.UNRESOLVED * bool(fit.unresolved or np.nanmax(record["hurst_se"]) > 1)
            | Flag.NOISE * bool(top > _FLAT and is_white(top, error))
            | Flag.SATURATED * bool(self.wavelet and np.nanmax(record["hurst"]) > _BARDET_SMOOTHEST)
            | Flag.ROUNDING * bool(clean < np.inf and (high >= clean))
        )

    def _write(self, record: np.ndarray, fit: Regimes, step: float) -> None:
        count = len(fit.changes)
        record["n_changes"], record["pvalue"] = count, fit.pvalue
        record["spectrum_fit"] = self._density(fit.bins, fit.fitted, step)
        record["frequency_min"], record["frequency_max"] = self.frequency[fit.bins[[0, -1]]] / step
        # exp(level) / f^slope per sample is 4 pi sigma^2 / (2 pi f)^slope per unit.
        to_sigma = np.array([1, np.log(2 * np.pi / step)]) / 2
        sigma = np.exp(fit.laws @ to_sigma) * np.sqrt(step / (4 * np.pi))
        confidence = Confidence(level=self.level)
        for name, value, variance in (
            ("hurst", (fit.laws[:, 1] - 1) / 2, fit.covariance[:, 1, 1] / 4),
            ("sigma", sigma, fit.covariance @ to_sigma @ to_sigma),
        ):
            error = confidence.uncertainty(np.abs(variance))
            for each, column in with_interval(name, value, error, log=name == "sigma").items():
                record[each][0, : count + 1] = column
        place, low, high = np.exp(fit.changes[:, [0, 2, 3]].T) / step
        ends = {"": place, "_se": place * fit.changes[:, 1], "_low": low, "_high": high}
        for end, column in ends.items():
            record["change_frequency" + end][0, :count] = column

    def _density(self, bins: np.ndarray, power: np.ndarray, step: float) -> np.ndarray:
        density = np.full(self.frequency.size, np.nan)
        density[bins] = power * step
        if step == self.step:
            return density
        x = np.log(self.frequency)
        with np.errstate(divide="ignore"):
            logs = np.log(density)
        return np.exp(np.interp(x + np.log(step / self.step), x, logs, np.nan, np.nan))


def _clear_of(noise: float, spectrum: Spectrum) -> float:
    """The log frequency from which the density of rounding is not negligible; inf if none."""
    share = np.cumsum((spectrum.count * noise / spectrum.power)[::-1])[::-1]
    count = np.cumsum(spectrum.count[::-1])[::-1]
    # Means over the half octave from each bin up, so that one low ordinate decides nothing.
    stop = np.searchsorted(spectrum.x, spectrum.x + 0.35)
    mean = (share - np.r_[share, 0][stop]) / (count - np.r_[count, 0][stop])
    clean = np.flatnonzero(mean <= ROUNDING_SHARE)
    if not clean.size:
        return float(spectrum.x[0])
    return np.inf if clean[-1] == mean.size - 1 else float(spectrum.x[clean[-1]])
