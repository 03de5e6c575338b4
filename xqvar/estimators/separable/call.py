"""The call ``separable``, which first sums a series of steps to its path."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xqvar import flags
from xqvar.estimators.base import run
from xqvar.estimators.separable.estimator import Separable
from xqvar.estimators.separable.moments import MIN_COUNT
from xqvar.flags import Flag
from xqvar.inputs.decoding import Decoding, decoded
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare


def separable(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    hurst: float = 0.5,
    corrected: bool = True,
    nugget: float | str | None = None,
    pool: Dims = None,
    interval: str = "auto",
    level: float = 0.95,
    spacing: Spacing = None,
    increments: bool = False,
) -> xr.Dataset:
    """See ``da.qvar.separable``."""
    sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    summed = increments and len(sample.shape) == 1
    if not summed or nugget == "rounding":
        return run(sample, Separable(sample, hurst, corrected, interval, level, nugget))
    sample.require(MIN_COUNT + 1, "separable")
    sample, cut_short = _levels(sample)
    found = run(sample, Separable(sample, hurst, corrected, interval, level, nugget))
    dropped = cut_short.astype(flags.DTYPE) * flags.DTYPE(Flag.DROPPED)
    found["flags"] = found["flags"].copy(data=found["flags"].data | dropped)
    return found.assign_attrs(increments=1)


def _levels(sample: Sample) -> tuple[Sample, np.ndarray]:
    """The path of a series of steps, up to its first gap, and whether steps remain after that."""
    steps = decoded(sample.data, sample.decoding).astype(float)
    present = np.isfinite(steps)
    started = present.cumsum(axis=-1) > 0
    beyond = (started & ~present).cumsum(axis=-1) > 0
    used = present & ~beyond
    path = np.where(used, steps, 0).cumsum(axis=-1)
    path = np.concatenate([np.zeros_like(path[..., :1]), path], axis=-1)
    edge = np.zeros_like(used[..., :1])
    known = np.concatenate([edge, used], axis=-1) | np.concatenate([used, edge], axis=-1)
    levels = np.where(known, path, np.nan)
    summed = replace(sample, data=levels, decoding=Decoding(), increments=False)
    return summed, (present & beyond).any(axis=-1)
