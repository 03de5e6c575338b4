"""The variables of a result of ``hurst``."""

import numpy as np

from xqvar import result
from xqvar.estimators.hurst.options import Options
from xqvar.sample import Sample

DIMENSION = "fractal dimension of a profile"


def result_fields(
    sample: Sample, options: Options, table: dict[str, int] | None
) -> list[result.Field]:
    each = {result.DIRECTION: len(sample.axes)}
    values, squares, lag = sample.units, result.squared(sample.units), sample.distance_units
    fields = [
        *result.estimate_fields("hurst", "Hurst exponent", "1", each),
        *result.estimate_fields("scale", "scale C", result.scale_units(values, lag), each),
        *result.estimate_fields("amplitude", "amplitude at the finest lag", values, each),
        result.Field("fractal_dimension", DIMENSION, "1", each),
        result.Field("pvalue", "p-value of the power law", "1", each),
        result.Field("lag_min", "finest lag fitted", lag, each),
        result.Field("lag_max", "coarsest lag fitted", lag, each),
        result.Field("order", "order of the filter used", "1", each, np.int32),
        *result.quality_fields(each),
    ]
    if options.nugget is not None:
        nugget = result.estimate_fields("nugget", "variance of white noise", squares, each)
        fields += nugget if options.nugget == "estimate" else nugget[:1]
    if table is not None:
        dims = each | table
        fitted = result.estimate_fields("variation_fit", "fitted variation", squares, dims)
        fields += [
            result.Field("variation", "mean square of the filtered values", squares, dims),
            result.Field("variation_count", "filter positions used", "1", dims, np.int64),
            *(f for f in fitted if not f.name.endswith("_se")),
        ]
    return fields
