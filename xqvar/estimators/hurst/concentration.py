"""Breton and Coeurjolly's (2009) interval for H, which holds for fBm at every length."""

from collections.abc import Mapping

import numpy as np

from xqvar.estimators.hurst.options import Options
from xqvar.flags import Flag, when
from xqvar.inference.ladder import Fitted
from xqvar.results import Columns, Field

_ALL = 0.99  # an interval this long is all of [0, 1]


def fields(options: Options, dims: Mapping[str, int]) -> list[Field]:
    """What the interval adds to a result."""
    if options.interval != "concentration":
        return []
    return [Field("least_samples", "samples that the interval needs", "1", dims, np.int64)]


def interval(fitted: Fitted, columns: Columns, options: Options, share: float) -> Columns:
    """New bounds for H: their Proposition 6 if the scale is known, else Proposition 7.

    Rows may be copies of each other, so the bound holds with one row's ``share`` of the counts.
    """
    from xqvar.theory import concentration

    table = fitted.table
    filter = table.terms[0][0]
    dilations = table.dilations.tolist()
    value = table.value.T
    count = table.count.T * share
    if options.scale is None:
        low, high = concentration.unknown_scale_interval(
            value, count, filter, dilations, options.level
        )
    else:
        step = table.response.step
        low, high = concentration.known_scale_interval(
            value[0], count[0], filter, dilations[0], options.scale, step, options.level
        )
    known = options.scale is not None
    least = concentration.least_samples(filter, dilations[0 if known else -1], known)
    found = np.isfinite(fitted.hurst)
    empty = ~(low < high)  # no H between 0 and 1 explains the data
    return {
        "hurst_low": np.where(found & ~empty, low, np.nan),
        "hurst_high": np.where(found & ~empty, high, np.nan),
        "least_samples": np.full(found.shape, least),
        "flags": columns["flags"] | when(found & (empty | (high - low > _ALL)), Flag.UNINFORMATIVE),
    }
