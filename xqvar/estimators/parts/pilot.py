"""The one order of filter that all windows or zones share.

Where a log-log plot bends, filters of different orders read different H, so a change of order from
one part to the next would paint a step that is not in the ground. The order must be known before
the first part is finished, and a raster may be too large to hold until all of it has been seen. So
it is judged from small patches, whose places follow from the data's shape and never from its
chunks.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
import xarray as xr

from xqvar.engine.jobs import Array
from xqvar.estimators.parts.rivals import VARIES, Rivals
from xqvar.estimators.variation import variation
from xqvar.inputs.decoding import decoded
from xqvar.inputs.sample import Sample

_PATCHES = 34
_FEW_PATCHES = 5  # dask holds each patch's chunk until the choice is made,
_LARGE = 2**26  # which matters from this many cells on
_SIDE = 32  # of a patch of a raster: its H is then known to 0.06
_LINE = (64, 1024)  # the least and the greatest length of a patch of a series
# Second differences read 1.9 where H is 2, and up to 1.8 on the smoothest parts of real elevation
# models, where a higher order would read far more.
_TOO_SMOOTH = 1.85
_PLAINLY_ROUGH = 1.0  # an H that no bend of a smooth series' plot explains
_KIND = 1 / 3  # the share of a series' patches that makes a kind of its own


def choose(sample: Sample, rivals: Rivals) -> Array:
    """The index of the rival to use, as an array of no dimension; lazy for lazy data."""
    orders = tuple(rivals.by_order)
    if len(orders) == 1 or not sample.data.size:
        return np.array(0)
    directions = [f"axis {axis}" for axis in range(len(sample.axes))]
    patches = xr.DataArray(_patches(sample, rivals.dilations[-1]), dims=["patch", *directions])
    found = variation(
        patches,
        directions,
        dilations=rivals.dilations,
        resistant=rivals.usual.resistant,
        increments=sample.increments,
    )
    variations = found["variation"].transpose(..., "patch", "dilation").data
    if isinstance(variations, np.ndarray):
        return _vote(variations, rivals.dilations, orders)
    return variations.rechunk(-1).map_blocks(
        _vote, rivals.dilations, orders, drop_axis=(0, 1, 2), meta=np.empty((), np.int64)
    )


def shared(choice: Array) -> object:
    """The choice as an argument of a job. Optimising its graph would read its chunks again."""
    if isinstance(choice, np.ndarray):
        return int(choice)
    return choice.to_delayed(optimize_graph=False).item()


def recorded(rivals: Rivals, choice: Array) -> xr.Variable | None:
    """The order that was chosen; None for an estimator that has no one filter."""
    if None in rivals.by_order:
        return None
    order = sum((choice == index) * (order or 0) for index, order in enumerate(rivals.by_order))
    attrs = {"long_name": "order of the filter used", "units": "1"}
    return xr.Variable((), order, attrs).astype(np.int32)


def _vote(
    variations: np.ndarray, dilations: Sequence[int], orders: Sequence[int | None]
) -> np.ndarray:
    """From second differences [direction, patch, dilation]: 1 if most patches are too smooth.

    A series that is in part plainly rough and in part too smooth has a true step, and its windows
    keep their own orders.
    """
    with np.errstate(all="ignore"):
        rise = np.log(variations[..., 1] / variations[..., 0])
    hurst = np.where(np.isfinite(rise), rise, np.nan) / (2 * np.log(dilations[1] / dilations[0]))
    voters = np.isfinite(hurst).sum(axis=1)
    smooth = (hurst > _TOO_SMOOTH).sum(axis=1)
    rough = (hurst < _PLAINLY_ROUGH).sum(axis=1)
    if VARIES in orders and (np.minimum(smooth, rough) > _KIND * voters).all():
        return np.array(orders.index(VARIES))
    return np.array(int((2 * smooth > voters).any()))


def _patches(sample: Sample, dilation: int) -> Array:
    """[patch, *directions]: decoded values, each patch from one slice."""
    shape = sample.data.shape
    kept = len(sample.kept)
    directions = range(kept, kept + len(sample.axes))
    side = _SIDE if len(directions) > 1 else int(np.clip(shape[kept] // 16, *_LINE))
    side = max(side, 8 * dilation)
    sides = [min(side, n) if axis in directions else 1 for axis, n in enumerate(shape)]
    large = prod(shape) > _LARGE
    corners = _spread(_FEW_PATCHES if large else _PATCHES, np.subtract(shape, sides) + 1)
    if large:
        corners -= corners % sides  # so that a patch seldom straddles two chunks
    patches = [
        sample.data[tuple(map(slice, corner, corner + sides))]
        for corner in np.unique(corners, axis=0)
    ]
    if not isinstance(sample.data, np.ndarray):
        stacked = np.stack([patch.rechunk(-1) for patch in patches]).rechunk(-1)  # type: ignore[attr-defined]
    else:
        stacked = np.ma.stack(patches) if np.ma.isMaskedArray(sample.data) else np.stack(patches)
    values = decoded(stacked, sample.decoding)
    return values.reshape(len(patches), *(sides[axis] for axis in directions))


def _spread(count: int, room: np.ndarray) -> np.ndarray:
    """[point, axis]: whole numbers below ``room``, spread evenly by Roberts' additive sequence.

    Axes are ranked by their room, so that a transposed array gives the same points.
    """
    free = int(np.count_nonzero(room > 1))
    golden = 2.0
    for _ in range(30):  # the root of x^(free + 1) = x + 1
        golden = (1 + golden) ** (1 / (max(free, 1) + 1))
    rank = np.argsort(np.argsort(-room, kind="stable"))
    shares = (0.5 + np.arange(count)[:, None] / golden ** (rank + 1.0)) % 1
    return (shares * room).astype(np.int64)
