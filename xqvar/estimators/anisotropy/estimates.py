"""From a rose to each direction's H and amplitude, the ellipse, and the test of isotropy."""

from dataclasses import dataclass

import numpy as np

from xqvar.estimators.anisotropy.rose import LEAST_HURST, Rose
from xqvar.flags import Flag, when
from xqvar.inference import fitter, gls
from xqvar.inference.contrasts import Verdict, contrast_test
from xqvar.inference.diagnostics.noise import is_white
from xqvar.inference.intervals import Confidence, Uncertainty, with_interval
from xqvar.inference.order import is_saturated
from xqvar.results import Columns
from xqvar.theory.ellipse import MAX_RATIO, Ellipse

_UNKNOWN_AZIMUTH = 180 / np.sqrt(12)  # the standard deviation of one that is uniform


def estimates(rose: Rose, second: Rose, confidence: Confidence) -> Columns:
    """All that ``rose`` tells; the amplitudes come from the ``second`` differences."""
    fan = rose.fan
    model = Ellipse(tuple(fan.azimuths), np.maximum(rose.slope, LEAST_HURST))
    stretch = _fit(model, rose.logs @ fan.to_level.T).theta[:, 1:]
    errors = _Errors(rose, rose.covariance(stretch), confidence)
    logs = errors.unbiased_logs()

    to_mean = fan.to_hurst.mean(axis=0, keepdims=True)
    mean_error = errors.of(to_mean[None], 0.0)[0]
    columns = with_interval("hurst_mean", logs @ to_mean[0], mean_error)
    hurst_error = errors.of(fan.to_hurst[None], rose.allowance()[1])
    columns |= with_interval("hurst", logs @ fan.to_hurst.T, hurst_error)

    plain = errors if second is rose else _Errors(second, second.covariance(stretch), confidence)
    amplitude = np.sqrt(np.exp(second.logs @ fan.to_level.T) / second.filter.energy)
    amplitude_error = plain.of(fan.to_level[None] / 2, second.allowance()[0] / 4)
    columns |= with_interval("amplitude", amplitude, amplitude_error, log=True)

    circle = _Errors(rose, rose.covariance(np.zeros_like(stretch)), confidence)
    neighbours = np.diff(np.eye(len(fan.vectors)), axis=0)[None]
    alike = circle.test(neighbours, circle.unbiased_logs() @ fan.to_level.T).pvalue

    # Where the variation does not grow with the lag, no ellipse holds it constant.
    flat = rose.slope < np.maximum(LEAST_HURST, mean_error.margin)
    columns |= _ellipse(model, logs @ fan.to_level.T, errors, flat, alike)
    columns["flags"] |= when(is_white(rose.slope, mean_error.se), Flag.NOISE)
    columns["flags"] |= when(is_saturated(rose.slope, rose.filter.order), Flag.SATURATED)
    return columns | {"order": np.full(len(logs), rose.filter.order), "slope": rose.slope}


@dataclass(frozen=True)
class _Errors:
    """A rose with the covariance [slice, term, term] of its log variations."""

    rose: Rose
    covariance: np.ndarray
    confidence: Confidence

    def unbiased_logs(self) -> np.ndarray:
        return self.rose.logs + gls.log_bias(self.covariance)

    def of(self, weights: np.ndarray, slack: np.ndarray | float) -> Uncertainty:
        """Of sums with ``weights`` [slice or 1, quantity, term], plus a variance ``slack``."""
        sampling = self.confidence.of_sums(weights, self.covariance, self.rose.shares)
        extra = self.confidence.uncertainty(np.asarray(slack))
        return Uncertainty(np.hypot(sampling.se, extra.se), np.hypot(sampling.margin, extra.margin))

    def test(self, contrasts: np.ndarray, levels: np.ndarray) -> Verdict:
        """That ``contrasts`` [slice or 1, k, direction] of ``levels`` [slice, direction] vanish."""
        weights = contrasts @ self.rose.fan.to_level
        slack = self.rose.allowance()[0][:, None]
        return contrast_test(
            (contrasts @ levels[..., None])[..., 0],
            weights @ self.covariance @ weights.mT,
            (contrasts * slack) @ contrasts.mT,
            self.rose.shares @ weights.mT,
            self.confidence.interval,
        )


def _fit(model: Ellipse, levels: np.ndarray) -> fitter.Fit:
    return fitter.fit(model, levels, np.ones(levels.shape, bool), unbias=False)


def _ellipse(
    model: Ellipse, levels: np.ndarray, errors: _Errors, flat: np.ndarray, alike: np.ndarray
) -> Columns:
    """``ratio`` and ``smooth_azimuth``, whose errors include that of the mean H; and ``pvalue``.

    The test of isotropy is that of ratio = 1, so it agrees with the ratio's interval. Only where no
    ellipse fits does it heed ``alike``, the p-value of all directions having one variation.
    """
    fan = errors.rose.fan
    fit = _fit(model, levels)
    stretch = fit.theta[:, 1:]
    expected = model.predict(fit.theta)
    residual = levels - expected.log
    # The contrasts that no ellipse can fit.
    unexplained = np.linalg.svd(expected.design)[0][..., model.size :].mT
    misfit = errors.test(unexplained, residual)
    rejected = misfit.pvalue < gls.REJECT

    size = np.hypot(*stretch.T)
    turn = np.arctan2(stretch[:, 1], stretch[:, 0])
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    # [slice, (along the stretch, across it), direction]
    by_level = np.moveaxis(rotation, -1, 0) @ fit.weights[:, 1:]
    by_hurst = -by_level @ model.log_length(stretch)[..., None]
    weights = by_level @ fan.to_level + by_hurst * fan.to_hurst.mean(axis=0)
    # Where the rose departs from the ellipse, other directions would have given another one.
    departure = (residual**2).sum(axis=1) / unexplained.shape[1] * (1 - 1 / misfit.excess)
    variance = errors.rose.allowance()[0] + np.where(rejected, departure.clip(0), 0)[:, None]
    error = errors.of(weights, (by_level**2 * variance[:, None]).sum(axis=2))

    unresolved = flat | (size > 0.99 * np.log(MAX_RATIO))
    ratio, azimuth, round_ = _polar(size, turn, error, errors.confidence.level)
    columns = {name: np.where(unresolved, np.nan, column) for name, column in ratio.items()}
    columns |= {name: np.where(flat, np.nan, column) for name, column in azimuth.items()}
    columns["pvalue"] = np.where(
        unresolved, alike, np.where(rejected, np.fmin(alike, round_), round_)
    )
    return columns | {"flags": when(rejected, Flag.MISFIT) | when(unresolved, Flag.UNRESOLVED)}


def _polar(
    size: np.ndarray, turn: np.ndarray, error: Uncertainty, level: float
) -> tuple[Columns, Columns, np.ndarray]:
    """The ratio, the azimuth and the p-value of a circle, from the stretch's ``error``.

    That has two parts, along the stretch and across it.
    """
    along, across = error[0], error[1]
    ratio = with_interval("ratio", np.exp(size), along, log=True)
    # A length is never negative, so near the circle the test needs two degrees of freedom.
    se = np.maximum(along.se, along.margin / np.sqrt(-2 * np.log(1 - level)))
    pvalue = np.exp(-((size / se) ** 2) / 2)
    circle = pvalue >= 1 - level
    ratio["ratio_low"][circle] = 1.0
    margin = np.degrees(np.arcsin(np.minimum(across.margin / size, 1))) / 2
    margin[circle | (across.margin >= size)] = 90.0
    se = np.minimum(np.degrees(across.se) / 2 / np.maximum(size, 1e-300), _UNKNOWN_AZIMUTH)
    azimuth = np.round(np.degrees(turn) / 2, 12) % 180
    return ratio, with_interval("smooth_azimuth", azimuth, Uncertainty(se, margin)), pvalue
