"""What the pass gathers beside the fitted ladder, to tell one departure from another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from xqvar.inference import gls
from xqvar.inference.intervals import wider_error
from xqvar.inference.ladder import Fitted
from xqvar.inference.table import Variations
from xqvar.theory.law import mixes_filters
from xqvar.theory.model import BySlice

# In standard errors. All directions together pass the first on one clean slice in 120, on each
# side; one direction passes the second on one in 700.
_SIGNIFICANT = 2.4
_SIGNIFICANT_ALONE = 3.0
_CORRELATION = 0.1  # between the scores of a raster's directions, from simulations


@dataclass(frozen=True)
class Tails(BySlice):
    """[slice, tile, term]: the sums of the fitted terms' squares and of their magnitudes."""

    squares: np.ndarray
    magnitudes: np.ndarray
    count: np.ndarray


class Stretch(Protocol):
    """A short stretch of each slice along the direction, whose spectrum can be had on demand."""

    @property
    def length(self) -> int:
        """How many steps it has."""

    @property
    def calendar(self) -> tuple[float, ...]:
        """The periods, in samples, that a time axis makes likely: a year, a day."""

    @property
    def has_rows(self) -> bool:
        """Whether it lies on a surface, with many rows side by side."""

    def take(self, slices: np.ndarray) -> Self:
        """That of some of the slices."""

    def periodogram(self) -> np.ndarray:
        """[slice, j]: of the steps, at j / (2 length) cycles a sample for j from 0 to length."""

    def stripes(self) -> np.ndarray:
        """[slice]: the variance of white noise that all its rows share."""


@dataclass(frozen=True)
class Score(BySlice):
    """A ladder against a power law with a constant added."""

    logs: np.ndarray  # [slice, term]: as one filter on point values of an even grid would give them
    z: np.ndarray  # [slice]: the constant over its standard error; above 0 for noise
    joint: np.ndarray  # [slice]: the same for all directions together
    pvalue: np.ndarray  # [slice]: of what the constant leaves unexplained, if Gaussian

    @property
    def noisy(self) -> np.ndarray:
        """[slice]: whether the constant is significantly above 0."""
        return (self.joint > _SIGNIFICANT) | (self.z > _SIGNIFICANT_ALONE)

    @property
    def smoothed(self) -> np.ndarray:
        """[slice]: whether it is significantly below."""
        return (self.joint < -_SIGNIFICANT) | (self.z < -_SIGNIFICANT_ALONE)


@dataclass(frozen=True)
class Survey(BySlice):
    """``table`` starts with the fitted ladder's rungs, and may go on beyond them."""

    table: Variations
    tails: Tails | None = None
    stretch: Stretch | None = None
    score: Score | None = None
    longest: int = 0  # the coarsest dilation that ``lags=`` could ask for, if beyond the table's


def scored(fits: Sequence[Fitted], surveys: Sequence[Survey]) -> list[Survey]:
    """Each direction's survey with its score. Noise is the same in all, so their scores add."""
    scores = [_score(fitted, survey.table) for fitted, survey in zip(fits, surveys, strict=True)]
    found = [score for score in scores if score is not None]
    if (count := len(found)) > 1:
        total = np.nansum([score.z for score in found], axis=0)
        joint = total / np.sqrt(count + count * (count - 1) * _CORRELATION)
        scores = [score and replace(score, joint=joint) for score in scores]
    return [replace(survey, score=score) for survey, score in zip(surveys, scores, strict=True)]


def _score(fitted: Fitted, table: Variations) -> Score | None:
    """Rao's test of c = 0 in V = m^2H + c: the regression of log V on m^-2H as well.

    A test of the law as a whole spreads its power over all shapes, and misses this one. There is
    none if the law allows for noise already, or if its terms are no single ladder.
    """
    law = fitted.ladder.law
    if law.noisy or law.known is not None or len(table.terms) < 3 or mixes_filters(table.terms):
        return None
    hurst = np.nan_to_num(fitted.hurst)
    octaves = np.log(table.dilations / table.dilations[0])
    covariance = table.errors(hurst)
    logs = table.logs - table.response.shape(hurst)[0] + 2 * hurst[:, None] * octaves
    # At H = 0 the constant could not be told from the level, so H is kept above it.
    constant = np.exp(-2 * np.maximum(hurst, 0.02)[:, None] * octaves)
    design = np.stack(np.broadcast_arrays(1.0, octaves, constant), axis=-1)
    residual = logs + gls.log_bias(covariance)
    fit = gls.solve(covariance, design, residual, table.usable)
    z = fit.step[:, 2] / wider_error(fit.weights[:, 2], covariance, table.deviations)
    return Score(logs, z, z, fit.pvalue)
