"""Values that are means over their cells.

The generalised covariance K of two such means is that of the points, averaged over the difference
of two uniform offsets: a triangular weight along each side of the cell (Journel and Huijbregts
1978, on regularisation).

Many "means" are of a few samples only, as after ``coarsen(x=4, y=4)``, and at low H that leaves the
finest variation a tenth higher than a true mean would. The values do not say which it is. So the
model lies half way between the two, and their difference counts as an error of the model.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from xqvar.theory.covariance import Terms
from xqvar.theory.law import Errors, EvenResponse, lowest_order
from xqvar.theory.model import BySlice
from xqvar.theory.powerlaw import power_kernel

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_FEWEST = 4  # samples along a side of a cell that are allowed for
_NODES = 12  # of Gauss's rule on each half of a side: the variations are then good to 0.1%
_LEAST_HURST = 0.02  # a true mean of white noise is constant


@dataclass(frozen=True)
class CellResponse(BySlice):
    """As ``EvenResponse``, for cells whose other sides are ``widths`` steps long."""

    terms: Terms
    step: np.ndarray  # [slice]
    widths: tuple[float, ...]
    rounds = None

    def shape(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That of points, times what averaging takes from each term more than from the first."""
        log, slope = EvenResponse(self.terms, self.step).shape(hurst)
        loss, growth = self._loss(hurst)
        return log + loss - loss[:, :1], slope + growth - growth[:, :1]

    def unit_level(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scale is that of the process before it was averaged."""
        level, slope = EvenResponse(self.terms, self.step).unit_level(hurst)
        loss, growth = self._loss(hurst)
        return level + loss[:, 0], slope + growth[:, 0]

    def _loss(self, hurst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[slice, term]: the log variations over those of points, and their derivatives in H."""
        middle = losses(self.terms, self.widths).middle
        inside = np.clip(hurst, middle.x[0], middle.x[-1])
        growth = middle(inside, 1)
        return middle(inside) + growth * (hurst - inside)[:, None], growth


@dataclass(frozen=True)
class CellErrors(BySlice):
    """The ``sampling`` errors, and that of not knowing how many samples a mean is of."""

    sampling: Errors
    terms: Terms
    widths: tuple[float, ...]

    def __call__(self, hurst: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """The relative covariance [slice, term, term]."""
        gap = losses(self.terms, self.widths).gap
        doubt = gap(np.clip(np.nan_to_num(hurst), gap.x[0], gap.x[-1]))
        return self.sampling(hurst, noise) + doubt[:, :, None] * doubt[:, None, :]


@dataclass(frozen=True)
class Losses:
    """Functions of H [...] -> [..., term], for the log of a variation over that of points."""

    middle: "CubicSpline"  # half way between a true mean and one of few samples
    gap: "CubicSpline"  # from the former to the latter


@lru_cache(64)
def losses(terms: Terms, widths: tuple[float, ...]) -> Losses:
    """Tabulated over the H that the terms can see."""
    from scipy.interpolate import CubicSpline  # slow to import

    order = lowest_order(terms)
    # The knots crowd towards 0, where a true mean loses all its variation.
    hurst = np.linspace(_LEAST_HURST**0.5, (order - _LEAST_HURST) ** 0.5, 16 * order) ** 2
    points = _variations(terms, hurst, np.zeros(1), np.ones(1), ())
    few = np.log(_variations(terms, hurst, *_offsets_of_few(), widths) / points)
    true = np.log(_variations(terms, hurst, *_offsets_of_all(), widths) / points)
    # A few samples' own variance adds to a variation, so the middle is taken before the logarithm.
    middle = np.logaddexp(few, true) - np.log(2)
    gap = 2 * np.tanh((few - true) / 2)
    return Losses(CubicSpline(hurst, middle), CubicSpline(hurst, gap))


def _offsets_of_few() -> tuple[np.ndarray, np.ndarray]:
    """The offsets between the samples of two cells, in sides, and their shares."""
    steps = np.arange(1 - _FEWEST, _FEWEST)
    return steps / _FEWEST, (_FEWEST - np.abs(steps)) / _FEWEST**2


def _offsets_of_all() -> tuple[np.ndarray, np.ndarray]:
    """The same for all points. The nodes crowd towards 0, where K has its cusp."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    root = (nodes + 1) / 2
    shares = weights * root * (1 - root**2)
    return np.r_[-(root**2), root**2], np.r_[shares, shares]


def _variations(
    terms: Terms,
    hurst: np.ndarray,
    offsets: np.ndarray,
    shares: np.ndarray,
    widths: tuple[float, ...],
) -> np.ndarray:
    """[H, term]: sum_ij a_i a_j K((i - j) m), with K averaged over the offsets along each side."""
    across = np.zeros(1)  # squared
    weights: np.ndarray = np.ones(1)
    for width in widths:
        across, index = np.unique(np.add.outer(across, (width * offsets) ** 2), return_inverse=True)
        weights = np.bincount(index.ravel(), np.outer(weights, shares).ravel())
    order = lowest_order(terms)
    variations = []
    for filter, dilation in terms:
        pairs = np.r_[filter.energy, filter.pairs]
        along = dilation * np.arange(pairs.size)[:, None] + offsets
        distance = np.sqrt(along[..., None] ** 2 + across)
        kernel = power_kernel(distance, hurst[:, None, None, None], order)
        variations.append(kernel @ weights @ shares @ pairs)
    return np.transpose(variations)
