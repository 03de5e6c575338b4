"""The variables of a result of ``hurst``."""

import numpy as np

from xqvar import results
from xqvar.estimators.hurst.options import Options
from xqvar.inputs.sample import Sample

DIMENSION = "fractal dimension of a profile"


def result_fields(
    sample: Sample, options: Options, table: dict[str, int] | None
) -> list[results.Field]:
    each = {results.DIRECTION: len(sample.axes)}
    values, squares, lag = sample.units, results.squared(sample.units), sample.distance_units
    fields = [
        *results.estimate_fields("hurst", "Hurst exponent", "1", each),
        *results.estimate_fields("scale", "scale C", results.scale_units(values, lag), each),
        *results.estimate_fields("amplitude", "amplitude at the finest lag", values, each),
        results.Field("fractal_dimension", DIMENSION, "1", each),
        results.Field("pvalue", "p-value of the power law", "1", each),
        results.Field("lag_min", "finest lag fitted", lag, each),
        results.Field("lag_max", "coarsest lag fitted", lag, each),
        results.Field("order", "order of the filter used", "1", each, np.int32),
        *results.quality_fields(each),
    ]
    if options.nugget is not None:
        nugget = results.estimate_fields("nugget", "variance of white noise", squares, each)
        fields += nugget if options.nugget == "estimate" else nugget[:1]
    if table is not None:
        dims = each | table
        fitted = results.estimate_fields("variation_fit", "fitted variation", squares, dims)
        fields += [
            results.Field("variation", "mean square of the filtered values", squares, dims),
            results.Field("variation_count", "filter positions used", "1", dims, np.int64),
            *(f for f in fitted if not f.name.endswith("_se")),
        ]
    return fields
