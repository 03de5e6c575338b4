"""The mean square of filtered values, by dilation."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.estimators.base import Estimator, Sums, along, run
from xqvar.filters import Filter, FilterLike, as_dilations, as_filter
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare


def octaves(top: float, first: int = 1) -> tuple[int, ...]:
    """``first`` and its doublings, up to ``top``."""
    return tuple(first << k for k in range(int(top // first).bit_length()))


def ladder(sample: Sample, filter: Filter) -> tuple[int, ...]:
    """The default dilations: octaves, as far as they still inform.

    A raster has a quarter as many independent values with each octave, so it needs fewer.
    """
    size = min(sample.shape[: len(sample.axes)]) + sample.increments
    top = min(size // 16, 128) if len(sample.axes) == 1 else min(size // 32, 32)
    return octaves(max(min(max(top, 4), (size - 1) // (2 * filter.reach())), 2))


def lag_coords(sample: Sample, dilations: Sequence[int]) -> dict[Hashable, Any]:
    """The coordinates ``dilation`` and ``lag``."""
    step = sample.spacing
    attrs = {"long_name": "dilation of the filter", "units": "1"}
    dilation = xr.Variable("dilation", np.array(dilations), attrs)
    lag = xr.Variable(
        (*step.dims, "dilation"),
        step.values[..., None] * dilation.values,
        {"long_name": "distance between the filter's taps", "units": sample.distance_units},
    )
    return {"dilation": dilation, "lag": lag}


class Variation(Estimator):
    """One filter at several dilations."""

    def __init__(self, sample: Sample, filter: Filter, dilations: tuple[int, ...]) -> None:
        super().__init__("variation")
        sample.require(
            filter.reach(dilations[-1]) + 1, f"{filter.name} at dilation {dilations[-1]}"
        )
        self.index = [
            self.add(along(sample, axis, filter, dilation))
            for axis in range(len(sample.axes))
            for dilation in dilations
        ]
        dims = {results.DIRECTION: len(sample.axes), "dilation": len(dilations)}
        self.fields = [
            results.Field(
                "variation",
                "mean square of the filtered values",
                results.squared(sample.units),
                dims,
            ),
            results.Field("count", "filter positions used", "1", dims, np.int64),
        ]
        self.coords = lag_coords(sample, dilations)
        self.attrs = {"filter": filter.name}

    def __call__(self, sums: Sums) -> np.ndarray:
        """The table as it is."""
        records = results.blank(sums.slices, self.fields)
        for name, column in zip(("variation", "count"), sums.variation(self.index), strict=True):
            records[name] = column.reshape(records[name].shape)
        return records


def variation(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    filter: FilterLike = "diff2",
    dilations: int | Sequence[int] | None = None,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
) -> xr.Dataset:
    """See ``da.qvar.variation``."""
    sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    taps = as_filter(filter)
    if dilations is None:
        size = min(sample.shape[: len(sample.axes)]) + sample.increments
        dilations = [m for m in ladder(sample, taps) if m == 1 or taps.reach(m) < size]
    return run(sample, Variation(sample, taps, as_dilations(dilations)))
