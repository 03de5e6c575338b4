"""The mean square of filtered values, by dilation."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.sums import Sums
from xqvar.estimators.base import Estimator, along, lag_coords, run
from xqvar.estimators.grid_table import default_dilations
from xqvar.filters import Filter, FilterLike, as_dilations, as_filter
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare


def variation(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    filter: FilterLike = "diff2",
    dilations: int | Sequence[int] | None = None,
    resistant: bool = False,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
) -> xr.Dataset:
    """See ``da.qvar.variation``."""
    sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    taps = as_filter(filter)
    if dilations is None:
        size = min(sample.shape[: len(sample.axes)]) + sample.increments
        dilations = [m for m in default_dilations(sample, taps) if m == 1 or taps.reach(m) < size]
    return run(sample, Variation(sample, taps, as_dilations(dilations), resistant))


class Variation(Estimator):
    """One filter at several dilations."""

    def __init__(
        self, sample: Sample, filter: Filter, dilations: tuple[int, ...], resistant: bool
    ) -> None:
        super().__init__("variation", resistant)
        top = dilations[-1]
        sample.require(filter.reach(top) + 1, f"{filter.name} at dilation {top}")
        self.stencils = [
            self.ask(along(sample, axis, filter, dilation))
            for axis in range(len(sample.axes))
            for dilation in dilations
        ]
        dims = {results.DIRECTION: len(sample.axes), "dilation": len(dilations)}
        squared = results.squared(sample.units)
        self.fields = [
            results.Field("variation", "mean square of the filtered values", squared, dims),
            results.Field("count", "filter positions used", "1", dims, np.int64),
        ]
        self.coords = lag_coords(sample, dilations)
        self.attrs = {"filter": filter.name}

    def columns(self, sums: Sums) -> results.Columns:
        """The table as it is."""
        tally = sums.whole(self.stencils)
        return {"variation": tally.variation, "count": tally.count}
