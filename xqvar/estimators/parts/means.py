"""The mean H and amplitude of the directions, whose errors are correlated."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from xqvar import results
from xqvar.engine.sums import Sums
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.inference.intervals import MIN_TILES, Uncertainty, with_interval
from xqvar.results import Columns
from xqvar.theory.covariance import Terms
from xqvar.theory.plane import plane_covariance

_AVERAGED = ("hurst", "amplitude")


def mean_fields(units: str) -> list[results.Field]:
    """``hurst_mean`` and ``amplitude_mean``, for values in these units."""
    return [
        *results.estimate_fields("hurst_mean", "mean H of the directions"),
        *results.estimate_fields("amplitude_mean", "mean amplitude of the directions", units),
    ]


def has_error(name: str, wanted: Collection[str]) -> bool:
    """Whether the standard error or the interval of an estimate is ``wanted``."""
    return any(name + end in wanted for end in ("_se", "_low", "_high"))


def means(found: Columns, estimator: Hurst, sums: Sums, wanted: Collection[str]) -> Columns:
    """The means that are ``wanted``, from columns [slice, direction]."""
    columns: Columns = {}
    for name in _AVERAGED:
        if has_error(f"{name}_mean", wanted):
            error = _error(found, name, estimator, sums)
            columns |= with_interval(f"{name}_mean", _mean(found[name]), error, name == "amplitude")
        elif f"{name}_mean" in wanted:
            columns[f"{name}_mean"] = _mean(found[name])
    return columns


def _error(found: Columns, name: str, estimator: Hurst, sums: Sums) -> Uncertainty:
    """Of the mean H, or of the logarithm of the mean amplitude.

    With errors s of correlation r, the variance of a sum is sum(s^2) + r (sum(s)^2 - sum(s^2)).
    """
    errors = found[f"{name}_se"]
    directions = errors.shape[1]
    confidence = estimator.options.confidence
    tiled = confidence.tiled and sums.tile_count >= MIN_TILES
    correlation: np.ndarray | float = 0.0
    if directions > 1:
        hurst = _mean(found["hurst"])
        nodes, table = _correlations(estimator.families[0][0].terms, estimator.probe.shape[:2])
        correlation = np.interp(hurst, nodes, table[_AVERAGED.index(name)])
        if tiled:
            correlation = np.fmax(correlation, _between_tiles(name, estimator, sums, hurst))
    own = _mean(errors**2) / directions
    variance = own + correlation * (_mean(errors) ** 2 - own)
    if name == "amplitude":
        variance /= _mean(found[name]) ** 2
    error = confidence.uncertainty(variance)
    if not tiled:
        return error
    # The directions' intervals are Student's, and so reach further in standard errors.
    high = found[f"{name}_high"]
    reach = high - found[name] if name == "hurst" else found[name] * np.log(high / found[name])
    return Uncertainty(error.se, np.fmax(error.margin, error.se * _mean(reach) / _mean(errors)))


def _between_tiles(name: str, estimator: Hurst, sums: Sums, hurst: np.ndarray) -> np.ndarray:
    """[slice]: how alike two directions' shares of the error are; NaN with too few tiles.

    On real ground a rough tile is rough both ways, which no Gaussian model allows for.
    """
    shares = []
    for rungs in (estimator.families[0] if name == "hurst" else estimator.finest)[:2]:
        deviations = sums.deviations(rungs.axis, rungs.stencils[:2], hurst)
        shares.append(deviations[..., -1] - deviations[..., 0] * (name == "hurst"))
    one, other = shares
    alike = (one * other).sum(axis=1) / np.sqrt((one**2).sum(axis=1) * (other**2).sum(axis=1))
    return np.where(np.count_nonzero(one, axis=1) >= MIN_TILES, alike, np.nan)


def _mean(column: np.ndarray) -> np.ndarray:
    """Over the directions, in two passes where ``ndarray.mean`` takes three and divides."""
    total = sum(column.T[1:], column.T[0])
    return total * (1 / column.shape[1])


@lru_cache(32)
def _correlations(terms: Terms, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Nodes of H, and [(H, amplitude), node]: the correlation of two directions' estimates."""
    filter = terms[0][0]
    dilations = np.array([m for f, m in terms if f == filter])
    taps = np.arange(len(filter.coefficients))[:, None]
    n = dilations.size
    stencils = [(taps * m * axis, filter.coefficients) for axis in np.eye(2) for m in dilations]
    design = np.column_stack([np.ones(n), np.log(dilations)])
    nodes = np.linspace(0.05, min(filter.order - 0.25, 2.75), 5)
    table = []
    for hurst in nodes:
        both = plane_covariance(stencils, hurst, np.eye(2), shape)
        own = (both[:n, :n] + both[n:, n:]) / 2
        cross = both[:n, n:]
        weighted = np.linalg.solve(own, design)
        slope = weighted @ np.linalg.pinv(design.T @ weighted)[1]
        table.append([slope @ cross @ slope / (slope @ own @ slope), cross[0, 0] / own[0, 0]])
    return nodes, np.transpose(table)
