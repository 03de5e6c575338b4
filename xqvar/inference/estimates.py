"""From a fitted power law to the values that users read: H, scale, amplitude, and the curve."""

from math import comb

import numpy as np

from xqvar.flags import Flag, when
from xqvar.inference.diagnostics import diagnose
from xqvar.inference.diagnostics.evidence import Evidence
from xqvar.inference.intervals import Confidence, Uncertainty, with_interval
from xqvar.inference.ladder import Fitted
from xqvar.inference.survey import Survey
from xqvar.inference.table import Variations
from xqvar.results import Columns
from xqvar.theory.cells import CellErrors
from xqvar.theory.law import HURST, LEVEL, NUGGET


def estimates(fitted: Fitted, confidence: Confidence, survey: Survey | None = None) -> Columns:
    """H, the scale and any nugget with their intervals; the lags, the test and the flags.

    log C = level - unit_level(H), so its error follows from theirs by the delta method.
    """
    table, law, fit, hurst = fitted.table, fitted.ladder.law, fitted.fit, fitted.hurst
    unit_level, unit_slope = law.response.unit_level(hurst)
    # One row for each parameter, but with log C in place of the level.
    gradients = np.tile(np.eye(law.size), (len(hurst), 1, 1))
    gradients[:, LEVEL, HURST] = -unit_slope
    errors = _errors(fitted, gradients, confidence)

    columns = with_interval("hurst", hurst, errors[HURST])
    columns |= _scale(fitted, unit_level, errors[LEVEL], errors[HURST])
    if law.fits_nugget:
        nugget = with_interval("nugget", fit.theta[:, NUGGET], errors[NUGGET])
        columns |= {name: np.maximum(column, 0) for name, column in nugget.items()}
    else:
        columns["nugget"] = np.zeros_like(hurst) if law.nugget is None else law.nugget

    found = np.isfinite(hurst)
    rows = np.arange(len(hurst))
    finest = fit.use.argmax(axis=1)
    lags = np.where(fit.use & found[:, None], table.lag, np.nan)
    columns["fractal_dimension"] = 2 - np.clip(hurst, 0, 1)
    columns["lag_min"] = np.fmin.reduce(lags, axis=1)
    columns["lag_max"] = np.fmax.reduce(lags, axis=1)
    columns["pvalue"] = np.where(found, fit.pvalue, np.nan)
    columns["order"] = np.full(len(hurst), table.order)
    columns["count"] = table.count[rows, finest]
    return columns | diagnose(Evidence(fitted, errors[HURST].se, survey))


def holds_pole(hurst: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Whether an interval for H holds a whole number, where C has a pole and so no upper bound."""
    return np.floor(hurst + margin) >= np.maximum(np.ceil(hurst - margin), 1)


def unbounded_scale(scale_high: np.ndarray) -> np.ndarray:
    """UNRESOLVED where the scale has no upper bound."""
    return when(np.isposinf(scale_high), Flag.UNRESOLVED)


def curve(fitted: Fitted, confidence: Confidence) -> Columns:
    """[slice, term]: the measured variations, and the fitted ones with their band."""
    expected, design, _ = fitted.ladder.law.expect(fitted.fit.theta)
    error = _errors(fitted, design, confidence)
    value = np.where(fitted.fit.use, np.exp(expected), np.nan)
    columns = with_interval("variation_fit", value, error, log=True)
    del columns["variation_fit_se"]
    return columns | {"variation": fitted.table.value, "variation_count": fitted.table.count}


def amplitude(
    table: Variations, hurst: np.ndarray, confidence: Confidence, term: np.ndarray | int = 0
) -> Columns:
    """The root of one term's variation over that of white noise of unit variance.

    That is sqrt(V / 6) for second differences. Its relative error is half that of V.
    """
    rows = np.arange(len(hurst))
    value = np.where(table.constant, np.nan, table.value[rows, term])
    variance = np.full(len(hurst), np.nan)
    if np.isfinite(value).any():
        # It describes the values as they are, so doubt about what they are means of is no error.
        errors = table.errors.sampling if isinstance(table.errors, CellErrors) else table.errors
        variance = errors(hurst)[rows, term, term] / 4
    influence = None if table.deviations is None else table.deviations[rows, :, term] / 2
    value = np.sqrt(value / comb(2 * table.order, table.order))
    return with_interval("amplitude", value, confidence.uncertainty(variance, influence), log=True)


def _errors(fitted: Fitted, gradients: np.ndarray, confidence: Confidence) -> Uncertainty:
    """Of functions of the parameters, from their ``gradients`` [slice, function, parameter]."""
    deviations = fitted.table.deviations
    shares = None
    if deviations is not None and confidence.tiled:
        shares = deviations @ fitted.fit.weights.transpose(0, 2, 1)
    return confidence.of_sums(gradients, fitted.fit.covariance, shares)


def _scale(
    fitted: Fitted, unit_level: np.ndarray, error: Uncertainty, hurst_error: Uncertainty
) -> Columns:
    hurst = fitted.hurst
    scale = np.exp(fitted.fit.theta[:, LEVEL] - unit_level)
    scale[~(hurst < fitted.table.terms[0][0].order)] = np.nan
    columns = with_interval("scale", scale, error, log=True)
    if fitted.ladder.law.known is None:
        columns["scale_high"][holds_pole(hurst, hurst_error.margin) & np.isfinite(scale)] = np.inf
    return columns
