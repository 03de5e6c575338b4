"""From one slice's variations along a fan of directions to its rose, ellipse and test.

Log variations are interpolated to the fan's common lag by a parabola through three octaves. Its
value and slope are linear in them, so one covariance matrix gives every standard error.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from xqvar.estimators import ellipse
from xqvar.estimators.fan import Fan
from xqvar.filters import Filter
from xqvar.flags import Flag
from xqvar.inference import gls
from xqvar.inference.intervals import Uncertainty, uncertainty, write_estimate
from xqvar.theory.plane import plane_covariance

LEAST_HURST = 0.02


@dataclass(frozen=True)
class Rose:
    """What one filter sees. A term is a direction and an octave, the octaves running fastest."""

    fan: Fan
    filter: Filter
    shape: tuple[int, int]
    logs: np.ndarray  # [term]: log variations
    shares: np.ndarray  # [tile, term]: the tiles' parts of their errors
    count: np.ndarray  # [term]
    cover: float  # valid cells over those of one raster: below 1 with gaps, above when pooled

    @classmethod
    def from_sums(
        cls,
        fan: Fan,
        filter: Filter,
        shape: tuple[int, int],
        sums: np.ndarray,
        counts: np.ndarray,
        cells: float,
    ) -> "Rose":
        """From ``sums`` and ``counts`` [tile, term], and the number of valid ``cells``."""
        total, count = sums.sum(axis=0), counts.sum(axis=0)
        # Long stencils miss more of the rim than short ones. Where the rim is calmer or rougher
        # than the rest that would pass for anisotropy, so each is judged by the tiles it sees.
        part, rough = (counts / count).mean(axis=1), (sums / total).mean(axis=1)
        exposure = counts * (rough / np.where(part > 0, part, 1))[:, None]
        seen = exposure.sum(axis=0)
        shares = sums / total - exposure / seen + (rough - part)[:, None]
        return cls(fan, filter, shape, np.log(total / seen), shares, count, cells / np.prod(shape))

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """[direction, term] twice: what gives the log variation and H at the common lag."""
        t = self.fan.position[:, None]
        level = np.hstack([(t - 1) * (t - 2) / 2, t * (2 - t), t * (t - 1) / 2])
        slope = np.hstack([t - 1.5, 2 - 2 * t, t - 0.5]) / np.log(4)
        return linalg.block_diag(*level), linalg.block_diag(*slope)

    @cached_property
    def hurst(self) -> float:
        """The mean of H over the directions."""
        return float((self.weights()[1] @ self.logs).mean())

    def allowance(self) -> tuple[np.ndarray, np.ndarray]:
        """Variances for what the parabola misses of each level and each H.

        The next term is a third difference, taken to be as large as the second one.
        """
        t = self.fan.position
        bend = np.diff(self.logs.reshape(-1, 3), 2).mean() / 6
        return (bend * t * (t - 1) * (t - 2)) ** 2, (bend * (3 * t**2 - 6 * t + 2) / np.log(4)) ** 2

    def covariance(self, stretch: np.ndarray) -> np.ndarray:
        """Of ``logs``, for a Gaussian fractional field with this ellipse."""
        steps = self.fan.steps
        metric = self.fan.basis @ ellipse.metric(np.round(stretch * 10) / 10) @ self.fan.basis.T
        hurst = np.clip(round(self.hurst * 25) / 25, LEAST_HURST, self.filter.order - 0.04)
        squares = _squared_correlations(
            self.filter, steps.tobytes(), float(hurst), metric.tobytes(), self.shape
        )
        # Each stencil's positions fill a centred box, and two stencils share the boxes' overlap.
        sides = np.array(self.shape) - self.filter.reach() * np.abs(steps)
        overlap = np.minimum(sides[:, None], sides).prod(axis=-1)
        box = overlap.diagonal()
        # Scattered gaps hit each stencil at other places: that error is its own.
        lost = np.maximum(1 - self.count / (box * self.cover), 0)
        shared = 2 * squares * overlap / np.outer(box, box) / self.cover
        return shared + np.diag(3 * lost / self.count)


@lru_cache(maxsize=4096)
def _squared_correlations(
    filter: Filter, steps: bytes, hurst: float, metric: bytes, shape: tuple[int, int]
) -> np.ndarray:
    taps = np.arange(len(filter.coefficients))
    stencils = [
        (np.outer(taps, step), filter.coefficients)
        for step in np.frombuffer(steps, int).reshape(-1, 2)
    ]
    return plane_covariance(stencils, hurst, np.frombuffer(metric).reshape(2, 2), shape)


def write_rose(record: np.ndarray, rose: Rose, second: Rose, interval: str, level: float) -> None:
    """Fill one ``record`` from ``rose``; the amplitudes come from the ``second`` difference."""
    azimuths = rose.fan.azimuths
    to_level, to_hurst = rose.weights()
    level_slack, hurst_slack = rose.allowance()
    hurst = max(rose.hurst, LEAST_HURST)
    fit = ellipse.fit_ellipse(to_level @ rose.logs, azimuths, hurst)
    covariance = rose.covariance(fit.stretch)
    logs = rose.logs + gls.log_bias(covariance)

    def error(weights: np.ndarray, slack: np.ndarray, of: Rose = rose) -> Uncertainty:
        model = covariance if of is rose else of.covariance(fit.stretch)
        variance = np.sum((weights @ model) * weights, axis=1)
        sampling = uncertainty(variance, weights @ of.shares.T, interval, level)
        unit = uncertainty(slack, None, interval, level)
        return Uncertainty(np.hypot(sampling.se, unit.se), np.hypot(sampling.margin, unit.margin))

    def test(contrasts: np.ndarray, logs: np.ndarray, model: np.ndarray) -> tuple[float, float]:
        weights = contrasts @ to_level
        spread = weights @ model @ weights.T
        shares = rose.shares @ weights.T
        slack = (contrasts * level_slack) @ contrasts.T
        return ellipse.contrast_test(contrasts @ logs, spread, slack, shares, interval)

    write_estimate(record, "hurst", to_hurst @ logs, error(to_hurst, hurst_slack))
    amplitude = np.sqrt(np.exp(to_level @ second.logs) / 6)
    amplitude_error = error(to_level / 2, second.allowance()[0] / 4, second)
    write_estimate(record, "amplitude", amplitude, amplitude_error, log=True)
    to_mean = to_hurst.mean(axis=0, keepdims=True)
    mean_error = error(to_mean, np.zeros(1))
    write_estimate(record, "hurst_mean", (to_mean @ logs)[0], _pick(mean_error, 0))

    circle = rose.covariance(np.zeros(2))
    differences = np.diff(np.eye(azimuths.size), axis=0)
    record["pvalue"] = test(differences, to_level @ (rose.logs + gls.log_bias(circle)), circle)[0]
    fit = ellipse.fit_ellipse(to_level @ logs, azimuths, hurst)
    misfit, excess = test(fit.unexplained, fit.residual, covariance)

    size, turn = np.hypot(*fit.stretch), np.arctan2(fit.stretch[1], fit.stretch[0])
    polar = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    weights = polar @ (fit.by_level @ to_level + fit.by_hurst[:, None] * to_mean)
    slack = (polar @ fit.by_level) ** 2 @ level_slack
    if misfit < gls.REJECT:
        record["flags"] |= Flag.MISFIT
        # The rose departs from the ellipse, so other directions would have given another one.
        departure = fit.residual @ fit.residual / len(fit.unexplained) * max(1 - 1 / excess, 0)
        slack = slack + departure * ((polar @ fit.by_level) ** 2).sum(axis=1)
    _write_ellipse(record, size, turn, error(weights, slack), level)

    if rose.hurst < 0.05:
        record["flags"] |= Flag.NOISE
    if rose.hurst > rose.filter.order - 0.25:
        record["flags"] |= Flag.SATURATED
    # Where the variation does not grow with the lag, no ellipse holds it constant.
    flat = rose.hurst < max(LEAST_HURST, mean_error.margin[0])
    if flat or fit.bounded:
        record["flags"] |= Flag.UNRESOLVED
        for end in ("", "_se", "_low", "_high"):
            record["ratio" + end] = np.nan
            if flat:
                record["smooth_azimuth" + end] = np.nan


def _write_ellipse(
    record: np.ndarray, size: float, turn: float, error: Uncertainty, level: float
) -> None:
    """``error`` is that of the stretch, along it and across it."""
    along, across = _pick(error, 0), _pick(error, 1)
    write_estimate(record, "ratio", np.exp(size), along, log=True)
    # A length is never negative, so near the circle the test needs two degrees of freedom.
    circle = size <= max(along.margin, along.se * np.sqrt(-2 * np.log(1 - level)))
    if circle:
        record["ratio_low"] = 1.0
    margin = (
        90.0 if circle or across.margin >= size else np.degrees(np.arcsin(across.margin / size)) / 2
    )
    se = min(np.degrees(across.se) / 2 / max(size, 1e-300), 180 / np.sqrt(12))
    azimuth = np.round(np.degrees(turn) / 2, 12) % 180
    write_estimate(record, "smooth_azimuth", azimuth, Uncertainty(np.array(se), np.array(margin)))


def _pick(error: Uncertainty, index: int) -> Uncertainty:
    return Uncertainty(error.se[index], error.margin[index])
