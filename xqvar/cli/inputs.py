"""The data and the arguments that a command line asks for."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqvar.cli import options
from xqvar.cli.options import Job
from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.io import read
from xqvar.io.names import find

_PARSERS: dict[str, Any] = {
    "dilations": options.dilations,
    "filter": options.filters,
    "nugget": options.nugget,
    "spacing": partial(options.by_dimension, kind=float, name="--spacing"),
    "step": partial(options.by_dimension, kind=int, name="--step"),
    "window": partial(options.by_dimension, kind=int, name="--window"),
}


def parse(given: dict[str, Any]) -> dict[str, Any]:
    """The estimator's keywords, without those that were not given."""
    parsed = {
        key: _PARSERS[key](value) if key in _PARSERS else value for key, value in given.items()
    }
    return {key: value for key, value in parsed.items() if value is not None and value != []}


def name_in(wanted: str, names: Any, what: str) -> str:
    """A name as the file spells it."""
    known = [str(name) for name in names]
    return known[find(wanted, known, what)]


def dimensions(da: xr.DataArray, words: list[str] | None) -> str | list[str] | None:
    """One dimension or several, apart or joined by commas."""
    parts = [
        part for word in words or () for part in ([word] if word in da.dims else word.split(","))
    ]
    names = [name_in(part, da.dims, "dimension") for part in parts]
    return names[0] if len(names) == 1 else names or None


def load(job: Job) -> tuple[xr.DataArray, list[str]]:
    """The values, and the names of their positions if those are not the dimensions' own."""
    chunks = "auto" if job.chunks == "auto" else options.by_dimension(job.chunks, int, "--chunks")
    if chunks is None and job.scheduler:
        chunks = "auto"
    da = read(
        job.file,
        job.variable,
        chunks,
        coords=job.coords or None,
        nodata=job.nodata,
        decimal=job.decimal,
        dayfirst=job.dayfirst,
    )
    positions = da.encoding.get("positions")
    if positions is None:
        # Columns that became a grid's dimensions, perhaps named by number, need no naming.
        positions = [
            name for name in job.coords or () if name not in da.dims and not name.isdecimal()
        ]
        positions = [name_in(name, da.coords, "coordinate") for name in positions]
        if len(positions) == 1 and da[positions[0]].ndim == 1:
            da = da.swap_dims({da[positions[0]].dims[0]: positions[0]})
        if da.ndim > 1 and set(positions) <= set(da.dims):
            positions = []
    for condition in job.select or ():
        da = _select(da, condition)
    if positions or job.coords == ["row"]:
        # Other columns that look like positions would compete with those that were chosen.
        rivals = [name for name in da.coords if da[name].ndim and cf.role(da, name)]
        da = da.drop_vars(set(rivals) - {*positions, *da.dims, job.by})
    return da, positions


def _select(da: xr.DataArray, condition: str) -> xr.DataArray:
    """The slices whose coordinate equals a value, or lies in ``LOW..HIGH``."""
    typed, equals, wanted = condition.partition("=")
    if not equals:
        raise InputError(f"--select takes NAME=VALUE or NAME=LOW..HIGH, not {condition!r}")
    along = dict.fromkeys([*da.dims, *(name for name, c in da.coords.items() if c.ndim == 1)])
    name = name_in(typed, along, "coordinate")
    labels, (dim,) = da[name].to_numpy(), da[name].dims
    low, is_range, high = wanted.partition("..")
    keep = np.ones(labels.shape, bool)
    for text, compare in ((low, np.greater_equal), (high if is_range else low, np.less_equal)):
        if not text and is_range:
            continue
        try:
            if labels.dtype.kind == "M":  # at the precision typed, so 2020-03 is all of March
                bound = np.datetime64(text)
                keep &= compare(labels.astype(bound.dtype), bound)
            elif labels.dtype.kind in "iuf":
                keep &= compare(labels, float(text))
            else:
                dated = hasattr(labels[0], "calendar")
                keep &= compare(labels.astype(f"U{len(text)}" if dated else str), text)
        except ValueError:
            raise InputError(f"--select cannot compare {name!r} with {text!r}") from None
    kept = np.flatnonzero(keep)
    if not kept.size:
        raise InputError(f"no {name!r} is {wanted}; it runs from {labels[0]} to {labels[-1]}")
    if kept.size == 1 and not is_range:
        return da.isel({dim: kept[0]})
    contiguous = kept[-1] - kept[0] + 1 == kept.size
    return da.isel({dim: slice(kept[0], kept[-1] + 1) if contiguous else kept})
