"""The call: one estimator for a single window, put to every window."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from math import prod
from numbers import Real
from typing import cast

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.grid_pass import Finisher, boxes
from xqvar.engine.jobs import Array
from xqvar.engine.sums import Sums
from xqvar.engine.window_tables import Moves, Windows
from xqvar.engine.windows import Layers, Reading, map_in_memory, map_lazily
from xqvar.errors import InputError, check_choice
from xqvar.estimators.local import shortcut
from xqvar.estimators.local.geometry import Layout, window_steps
from xqvar.estimators.parts import pilot, rivals
from xqvar.estimators.parts.dataset import Description, empty_layers
from xqvar.estimators.parts.question import Question, Variables, offered, select
from xqvar.inputs import cf
from xqvar.inputs.centres import Moving, window_coords
from xqvar.inputs.dims import Dims, named_dims, resolve
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare


def local(
    da: xr.DataArray,
    layout: Layout,
    dim: Dims = None,
    *,
    estimator: str = "hurst",
    min_valid: float = 0.5,
    variables: Variables = None,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
    **keywords: object,
) -> xr.Dataset:
    """See ``da.qvar.local``."""
    check_choice("estimator", estimator, rivals.NAMES)
    if not (isinstance(min_valid, Real) and 0 <= min_valid <= 1):
        raise InputError(f"min_valid={min_valid!r} must be a share between 0 and 1")
    sample, dims = _sample(da, layout, dim, pool, spacing, increments)
    rivals.check_arguments("local", estimator, keywords, sample, spacing)
    moving = layout.moving(sample, dims, spacing)

    # Dimensions that are pooled and have no window lie wholly in each one.
    whole = sample.reduced.dims[len(dims) :]
    sizes = (*(m.size for m in moving.values()), *sample.shape[len(dims) :])
    window = replace(sample, data=np.broadcast_to(0.0, (1,) * len(sample.kept) + sizes))
    try:
        posed = rivals.pose(estimator, window, keywords)
    except InputError as error:
        raise InputError(f"in a window of {' x '.join(map(str, sizes))}: {error}") from None
    fields = offered(posed.usual, window)
    if variables is None:
        # A whole rose for each window is seldom wanted, and would be most of the result.
        fields = [field for field in fields if "azimuth" not in field.dims]
    fields = select(fields, variables)

    edges, groups = boxes(sample, posed.usual.request, sizes)
    along = [
        Windows(m.step, cuts, m.count, layout.before(m.size))
        for m, cuts in zip(moving.values(), edges, strict=False)
    ]
    along += [Windows(1, cuts, 1) for cuts in edges[len(dims) :]]
    moves = Moves(tuple(along), layout.footprint(sizes, len(dims)))
    cells = prod(sizes) if moves.footprint is None else int(moves.footprint.sum())
    questions = [Question(e, window, fields, min_valid * cells) for e in posed.by_order.values()]
    readings = [_reading(question, sample, moves, groups) for question in questions]

    choice = pilot.choose(sample, posed)
    values = _values(sample, moves, readings, choice, fields, len(whole))
    if layout.grid == "input":
        values = _on_samples(values, sample, moving)
        coords = results.kept_coords(da, whole)
    else:
        coords = window_coords(da, moving, whole)
    attrs = {
        "local_estimator": estimator,
        "min_valid": min_valid,
        "window": [m.size for m in moving.values()],
        "window_step": [m.step for m in moving.values()],
        "window_shape": layout.shape,
        "grid": layout.grid,
    }
    maps = Description("local", sample, posed, choice, fields).dataset(values, dims, coords, attrs)
    if (mapping := cf.grid_mapping(da)) is not None:
        for variable in maps.data_vars.values():
            variable.attrs["grid_mapping"] = mapping
    return maps


def _sample(
    da: xr.DataArray, layout: Layout, dim: Dims, pool: Dims, spacing: Spacing, increments: bool
) -> tuple[Sample, tuple[Hashable, ...]]:
    """The sample, and the dimensions along which windows move, which it reduces first."""
    named = named_dims(da, layout.named, "window" if layout.width is None else "width")
    if dim is None and named:
        dim = named[0] if len(named) == 1 else tuple(d for d in da.dims if d in named)
    reduced = resolve(da, dim, pool)
    whole = tuple(d for d in reduced.pooled if d not in named)
    beside = tuple(d for d in named if d not in reduced.directions)
    dim = reduced.directions[0] if reduced.squeeze else reduced.directions
    sample = prepare(da, dim, pool=beside + whole, spacing=spacing, increments=increments)
    return sample, reduced.directions + beside


def _reading(
    question: Question, sample: Sample, moves: Moves, groups: tuple[np.ndarray, ...]
) -> Reading:
    windows = prod(sample.data.shape[: len(sample.kept)]) * prod(w.count for w in moves.along)
    many = windows >= shortcut.LEAST_WINDOWS
    quick = shortcut.find(question) if many and moves.tiles == 1 else None
    if quick is not None:
        question.answer = quick
    plan = question.estimator.request.plan(sample)
    # A Finisher returns whatever its reader does: columns here, which spares a copy into records.
    read = cast(Callable[[Sums], np.ndarray], question)
    finish = Finisher(read, plan.stencils, groups, *window_steps(sample, moves.along))
    return Reading(plan, cast(Callable[..., Layers], finish), light=quick is not None)


def _values(
    sample: Sample,
    moves: Moves,
    readings: Sequence[Reading],
    choice: Array,
    fields: Sequence[results.Field],
    whole: int,
) -> "Layers | Array":
    """Layers in memory, or lazy records, without the last ``whole`` axes of the windows."""
    shape = (*sample.data.shape[: len(sample.kept)], *(windows.count for windows in moves.along))
    index = (slice(None),) * (len(shape) - whole) + (0,) * whole
    if not isinstance(sample.data, np.ndarray):
        dtype = results.record_dtype(fields)
        return map_lazily(sample.data, moves, readings, pilot.shared(choice), dtype)[index]
    layers = empty_layers(shape, fields)
    map_in_memory(sample.data, moves, readings[int(choice)], layers)
    return {name: layer[index] for name, layer in layers.items()}


def _on_samples(
    values: "Layers | Array", sample: Sample, moving: Mapping[Hashable, Moving]
) -> "Layers | Array":
    """From the places of the even grid back to the input's samples, which may skip or repeat."""
    if isinstance(values, Mapping):
        return {
            name: cast(np.ndarray, _on_samples(v, sample, moving)) for name, v in values.items()
        }
    for axis, along in enumerate(moving.values(), len(sample.kept)):
        if along.grid.places is not None:
            values = values[(slice(None),) * axis + (along.grid.places,)]
    return values
