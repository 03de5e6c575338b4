"""What inference is given: one ladder's variations, whatever the geometry that they came from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xqvar.theory.covariance import Terms
from xqvar.theory.law import Errors, PowerLaw, Response, lowest_order
from xqvar.theory.model import BySlice


@dataclass(frozen=True)
class Variations(BySlice):
    """Mean squares of filtered values along one direction, for a batch of slices."""

    value: np.ndarray  # [slice, term]; NaN where there is none
    count: np.ndarray  # [slice, term]: filter positions
    usable: np.ndarray  # [slice, term]: whether a term may be fitted
    lag: np.ndarray  # [slice, term]: the distance between taps
    gain: np.ndarray  # [slice, term]: the variation of white noise of unit variance
    deviations: (
        np.ndarray | None
    )  # [slice, tile, term]: the tiles' shares of the errors of the logs
    response: Response
    errors: Errors
    constant: np.ndarray  # [slice]: whether nothing rises above floating-point error
    rounding: np.ndarray  # [slice]: the variance that rounding of the values adds
    terraced: np.ndarray  # [slice]: whether most second differences are zero
    series: bool  # whether the values lie along one line, and are taken for a path

    @property
    def terms(self) -> Terms:
        """The filters and dilations: filter by filter, the dilations rising."""
        return self.response.terms

    @property
    def order(self) -> int:
        """That of the filter that sees least."""
        return lowest_order(self.terms)

    @cached_property
    def dilations(self) -> np.ndarray:
        """[term]."""
        return np.array([dilation for _, dilation in self.terms])

    @cached_property
    def logs(self) -> np.ndarray:
        """[slice, term]: the logarithms of the variations."""
        return np.log(self.value)

    def power_law(self, nugget: float | str | None = None) -> PowerLaw:
        """The law of these terms, with the noise that ``nugget=`` stands for."""
        known = None
        if nugget == "rounding":
            known = self.rounding
        elif nugget and not isinstance(nugget, str):
            known = np.full(len(self.value), float(nugget))
        return PowerLaw(self.response, self.errors, self.gain, known, nugget == "estimate")
