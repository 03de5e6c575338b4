"""The variables that a fitted power law gives, on even and uneven samples alike."""

from collections.abc import Mapping

import numpy as np

from xqvar import results
from xqvar.results import Field

DIMENSION = "fractal dimension of a profile"


def estimate_fields(
    values: str, distance: str, nugget: float | str | None, dims: Mapping[str, int]
) -> list[Field]:
    """The estimates, for ``values`` and ``distance`` in these units."""
    fields = [
        *results.estimate_fields("hurst", "Hurst exponent", "1", dims),
        *results.estimate_fields("scale", "scale C", results.scale_units(values, distance), dims),
        *results.estimate_fields("amplitude", "amplitude at the finest lag", values, dims),
        Field("fractal_dimension", DIMENSION, "1", dims),
        Field("pvalue", "p-value of the power law", "1", dims),
        Field("lag_min", "finest lag fitted", distance, dims),
        Field("lag_max", "coarsest lag fitted", distance, dims),
        Field("order", "order of the filter used", "1", dims, np.int32),
        *results.quality_fields(dims),
    ]
    if nugget is None:
        return fields
    squared = results.squared(values)
    noise = results.estimate_fields("nugget", "variance of white noise", squared, dims)
    return fields + (noise if nugget == "estimate" else noise[:1])


def advice_fields(distance: str, dims: Mapping[str, int]) -> list[Field]:
    """What the advice of a flag needs. Each is NaN unless that flag is raised."""
    return [
        Field("cycle_period", "period of the cycle", distance, dims),
        Field("clean_lag_min", "finest lag that is free of smoothing", distance, dims),
        Field("clean_lag_max", "coarsest lag of the power law beyond smoothing", distance, dims),
    ]


def curve_fields(values: str, dims: Mapping[str, int]) -> list[Field]:
    """The measured and the fitted variations, along ``dims``."""
    squared = results.squared(values)
    fitted = results.estimate_fields("variation_fit", "fitted variation", squared, dims)
    return [
        Field("variation", "mean square of the filtered values", squared, dims),
        Field("variation_count", "filter positions used", "1", dims, np.int64),
        *(field for field in fitted if not field.name.endswith("_se")),
    ]
