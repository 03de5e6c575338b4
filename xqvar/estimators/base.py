"""What every estimator on an even grid is: stencils to sum, and columns from their sums."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from math import prod

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.grid_pass import Request, sum_whole
from xqvar.engine.jobs import Bounds
from xqvar.engine.plan import Stencil
from xqvar.engine.sums import Sums
from xqvar.engine.tiles import count_tiles
from xqvar.errors import InputError
from xqvar.filters import Filter
from xqvar.inference.intervals import MIN_TILES, Confidence
from xqvar.inputs.sample import Sample


class Estimator:
    """A question put to the engine.

    A subclass is built from a Sample: it asks for its stencils, and lists its result's fields. It
    answers in ``columns``. It must not hold on to the Sample, because it travels to the workers.
    """

    def __init__(self, name: str, resistant: bool = False) -> None:
        if not isinstance(resistant, bool | np.bool_):
            raise InputError(f"resistant={resistant!r} must be True or False")
        self.name = name
        self.resistant = bool(resistant)
        self.excerpt: Bounds | None = None  # the box of a slice whose values are wanted too
        self.tiles: tuple[int, ...] = ()  # along each reduced axis; none given: one
        self.fields: list[results.Field] = []
        self.coords: dict[Hashable, xr.Variable] = {}
        self.attrs: dict[str, object] = {}
        self._needed: dict[Stencil, bool] = {}

    def ask(self, stencil: Stencil, spare: bool = False) -> Stencil:
        """Have a stencil summed. A ``spare`` one is rarely needed: see ``Request``."""
        self._needed[stencil] = self._needed.get(stencil, False) or not spare
        return stencil

    @property
    def request(self) -> Request:
        """All that was asked for."""
        stencils = tuple(stencil for stencil, needed in self._needed.items() if needed)
        spare = tuple(stencil for stencil, needed in self._needed.items() if not needed)
        return Request(stencils, spare, self.tiles, self.excerpt, self.resistant)

    def columns(self, sums: Sums) -> results.Columns:
        """The values of ``fields`` for a batch of slices."""
        raise NotImplementedError


class Recorder:
    """An estimator's columns as records, with the flags that the input's geometry has raised."""

    def __init__(self, estimator: Estimator, flags: int) -> None:
        self.estimator = estimator
        self.flags = flags

    def __call__(self, sums: Sums) -> np.ndarray:
        """One record a slice."""
        return results.as_records(self.estimator.columns(sums), self.estimator.fields, self.flags)


def run(sample: Sample, estimator: Estimator) -> xr.Dataset:
    """One pass over the sample, and the estimator's answer as a Dataset."""
    dtype = results.record_dtype(estimator.fields)
    records = sum_whole(sample, estimator.request, Recorder(estimator, sample.flags), dtype)
    return results.build_dataset(
        estimator.name,
        records,
        sample.kept,
        estimator.fields,
        sample.coords() | estimator.coords,
        sample.attrs() | estimator.attrs | {"resistant": estimator.resistant or None},
        sample.reduced.squeeze,
    )


def along(sample: Sample, axis: int, filter: Filter, dilation: int = 1) -> Stencil:
    """A filter along a reduced axis, taken in the order of rising coordinates."""
    directional = axis < len(sample.axes)
    if directional and sample.axes[axis].descending:
        filter = filter.reversed()
    return _stencil(filter, dilation, axis, len(sample.shape), directional and sample.increments)


@lru_cache(1024)
def _stencil(filter: Filter, dilation: int, axis: int, ndim: int, increments: bool) -> Stencil:
    step = tuple(dilation * (a == axis) for a in range(ndim))
    if increments:
        return Stencil(on_increments(filter), step, run=dilation)
    return Stencil(filter.coefficients, step)


def on_increments(filter: Filter) -> tuple[float, ...]:
    """The weights on a path's steps that give the filter on the path: -cumsum(a), by parts."""
    weights = -np.cumsum(filter.coefficients)[:-1]
    # A weight that is zero but for rounding must not drop the positions where its value is missing.
    weights[np.abs(weights) < 1e-14 * np.abs(weights).max()] = 0
    return tuple(weights.tolist())


def tiles_for(sample: Sample, confidence: Confidence) -> tuple[int, ...]:
    """The tiles along each reduced axis. A "robust" interval insists on enough of them."""
    robust = confidence.interval == "robust"
    tiles = count_tiles(sample.shape, len(sample.axes), forced=robust)
    if robust and prod(tiles) < MIN_TILES:
        raise InputError(
            f"interval='robust' compares at least {MIN_TILES} tiles, and "
            f"{' x '.join(map(str, sample.shape))} samples give fewer; use interval='gaussian'"
        )
    return tiles


def lag_coords(sample: Sample, dilations: Sequence[int]) -> dict[Hashable, xr.Variable]:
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
