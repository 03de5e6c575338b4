"""The mean H and amplitude of the directions, whose errors are correlated."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np

from xqvar import results
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.inference.intervals import with_interval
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


def means(found: Columns, estimator: Hurst, wanted: Collection[str]) -> Columns:
    """The means that are ``wanted``, from columns [slice, direction].

    With errors s of correlation r, the variance of a sum is sum(s^2) + r (sum(s)^2 - sum(s^2)).
    """
    columns: Columns = {}
    for index, name in enumerate(_AVERAGED):
        uncertain = has_error(f"{name}_mean", wanted)
        if uncertain or f"{name}_mean" in wanted:
            columns[f"{name}_mean"] = _mean(found[name])
        if not uncertain:
            continue
        errors = found[f"{name}_se"]
        own = (errors**2).sum(axis=1)
        correlation: np.ndarray | float = 0.0
        if errors.shape[1] > 1:
            nodes, table = _correlations(estimator.families[0][0].terms, estimator.probe.shape[:2])
            correlation = np.interp(_mean(found["hurst"]), nodes, table[index])
        variance = (own + correlation * (errors.sum(axis=1) ** 2 - own)) / errors.shape[1] ** 2
        mean = columns[f"{name}_mean"]
        log = name == "amplitude"
        error = estimator.options.confidence.uncertainty(variance / mean**2 if log else variance)
        columns |= with_interval(f"{name}_mean", mean, error, log=log)
    return columns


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
