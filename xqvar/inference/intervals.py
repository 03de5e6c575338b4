"""The one place that turns a variance into a standard error and an interval."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import special

from xqvar.errors import InputError, check_choice
from xqvar.results import Columns

KINDS = ("auto", "gaussian", "robust")
MIN_TILES = 8
"""The spread of fewer tiles is too uncertain to be of use."""


@dataclass(frozen=True)
class Uncertainty:
    """Standard errors, and the half-widths of the intervals."""

    se: np.ndarray
    margin: np.ndarray

    def __getitem__(self, index: int | slice) -> "Uncertainty":
        """Those of some of the quantities on the last axis."""
        return Uncertainty(self.se[..., index], self.margin[..., index])


@dataclass(frozen=True)
class Confidence:
    """The kind of interval that the user asked for, and the probability that it is to cover."""

    interval: str = "auto"
    level: float = 0.95

    def __post_init__(self) -> None:
        check_choice("interval", self.interval, KINDS)
        if not (isinstance(self.level, Real) and 0 < self.level < 1):
            raise InputError(
                f"level={self.level!r} must lie between 0 and 1; for 95% pass level=0.95"
            )

    @property
    def tiled(self) -> bool:
        """Whether the spread between tiles is looked at."""
        return self.interval != "gaussian"

    def uncertainty(self, variance: np.ndarray, influence: np.ndarray | None = None) -> Uncertainty:
        """Choose between the model's ``variance`` [...] and the spread between tiles.

        ``influence`` [..., tile] is each tile's share u of the estimate's error: it sums to zero,
        and is exactly zero for an empty tile. Of T tiles, the squared spread is
        sum(u^2) T / (T - 1). Its interval is Student's, with Satterthwaite's (1946) degrees of
        freedom, 2 / (sum(u^4) / sum(u^2)^2 - 1 / T), which fall when a few tiles dominate. With
        too few tiles, or none, the model stands.
        """
        quantile = (1 + self.level) / 2
        se = np.sqrt(np.maximum(variance, 0))
        margin = special.ndtri(quantile) * se
        if influence is None or not self.tiled:
            return Uncertainty(se, margin)
        squares = influence**2
        tiles = np.count_nonzero(squares, axis=-1)
        total = squares.sum(axis=-1)
        with np.errstate(all="ignore"):
            scatter = ((squares / total[..., None]) ** 2).sum(axis=-1) - 1 / tiles
            freedom = np.clip(2 / np.maximum(scatter, 0), 2, np.maximum(tiles - 1, 2))
            spread = np.sqrt(total * tiles / (tiles - 1))
        reach = special.stdtrit(freedom, quantile) * spread
        if self.interval == "auto":
            spread = np.maximum(spread, se)
            reach = np.maximum(reach, margin)
        enough = tiles >= MIN_TILES
        return Uncertainty(np.where(enough, spread, se), np.where(enough, reach, margin))

    def of_sums(
        self, weights: np.ndarray, covariance: np.ndarray, deviations: np.ndarray | None
    ) -> Uncertainty:
        """[slice, quantity]: for weighted sums of quantities whose errors are known.

        ``weights`` is [slice or 1, quantity, term], ``covariance`` [slice, term, term], and
        ``deviations`` [slice, tile, term] are the tiles' shares of the terms' errors.
        """
        variance = np.einsum("sqa,sqa->sq", weights @ covariance, weights)
        if deviations is None or not self.tiled:
            return self.uncertainty(variance)
        return self.uncertainty(variance, weights @ deviations.transpose(0, 2, 1))


def wider_error(
    weights: np.ndarray, covariance: np.ndarray, deviations: np.ndarray | None
) -> np.ndarray:
    """[slice]: about the "auto" standard error of one weighted sum, for a test that needs no more.

    ``weights`` is [slice, term]; the rest is as in ``Confidence.of_sums``.
    """
    variance = np.einsum("sa,sab,sb->s", weights, covariance, weights)
    if deviations is not None:
        variance = np.maximum(variance, ((deviations @ weights[..., None]) ** 2).sum(axis=(1, 2)))
    return np.sqrt(variance)


def with_interval(name: str, value: np.ndarray, error: Uncertainty, log: bool = False) -> Columns:
    """The columns ``name`` and its ``_se``, ``_low`` and ``_high``.

    With ``log``, ``error`` is that of the logarithm, and the interval stays positive.
    """
    with np.errstate(all="ignore"):
        if log:
            factor = np.exp(error.margin)
            se = value * error.se
            low = value / factor
            high = value * factor
        else:
            se = np.where(np.isnan(value), np.nan, error.se)
            low = value - error.margin
            high = value + error.margin
    return {name: value, f"{name}_se": se, f"{name}_low": low, f"{name}_high": high}
