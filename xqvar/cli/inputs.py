"""The data that a command line asks for, and its options in terms of that data."""

import inspect
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xqvar.accessor import QvarAccessor
from xqvar.cli import options
from xqvar.cli.options import Job, Number
from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.io import read
from xqvar.io.chunks import Chunks
from xqvar.io.names import find


@dataclass(frozen=True)
class Data:
    """The values, with ``dim=`` and ``coords=`` as the calls take them."""

    values: xr.DataArray
    dim: str | list[str] | None
    coords: list[str] | None

    @property
    def qvar(self) -> QvarAccessor:
        """``values.qvar``, with a type."""
        return QvarAccessor(self.values)

    def dims(self, words: list[str] | None) -> str | list[str] | None:
        """The dimensions that an option names."""
        return _dimensions(self.values, words)

    def sizes(self, text: str, kind: type[Number], name: str) -> Number | dict[Hashable, Number]:
        """One number, or one for each dimension that the option ``name`` lists."""
        sizes = options.by_dimension(text, kind, name)
        if not isinstance(sizes, dict):
            return sizes
        return {name_in(dim, self.values.dims, "dimension"): size for dim, size in sizes.items()}

    def spacing(self, text: str | None) -> float | dict[Hashable, float] | None:
        """The value of ``--spacing``."""
        return None if text is None else self.sizes(text, float, "--spacing")


def estimator_keywords(estimator: str, **keywords: object) -> dict[str, Any]:
    """For a command with the options of several estimators: those given, if this one has them."""
    given = {key: value for key, value in keywords.items() if value is not None}
    call = getattr(QvarAccessor, estimator, None)
    # The library refuses an unknown estimator, and lists the choices.
    known = inspect.signature(call).parameters if inspect.isfunction(call) else given
    if foreign := given.keys() - known:
        option = "--" + min(foreign).replace("_", "-")
        raise InputError(f"{option} is no option of --estimator {estimator}; leave it out")
    return given


def name_in(wanted: str, names: Iterable[Hashable], what: str) -> str:
    """A name as the file spells it."""
    known = [str(name) for name in names]
    return known[find(wanted, known, what)]


def _dimensions(da: xr.DataArray, words: list[str] | None) -> str | list[str] | None:
    """One dimension or several, apart or joined by commas."""
    parts = [
        part for word in words or () for part in ([word] if word in da.dims else word.split(","))
    ]
    names = [name_in(part, da.dims, "dimension") for part in parts]
    return names[0] if len(names) == 1 else names or None


def load(job: Job) -> Data:
    """Read the job's file, and keep what it selects."""
    da = read(
        job.file,
        job.variable,
        _chunks(job),
        coords=job.coords or None,
        nodata=job.nodata or None,
        decimal=job.decimal,
        dayfirst=job.dayfirst,
        header=job.header,
        sheet=job.sheet,
        channel=job.channel,
    )
    positions = da.encoding.get("positions")
    if positions is None:
        da, positions = _with_positions(da, job.coords or [])
    for condition in job.select or ():
        da = _select(da, condition)
    if positions or job.coords == ["row"]:
        # Other columns that look like positions would compete with those that were chosen.
        rivals = [name for name in da.coords if da[name].ndim and cf.role(da, name)]
        da = da.drop_vars(set(rivals) - {*positions, *da.dims, job.by})
    return Data(da, _dimensions(da, job.dim), positions or None)


def _chunks(job: Job) -> Chunks:
    if job.chunks is None:
        return "auto" if job.scheduler else None
    return "auto" if job.chunks == "auto" else options.by_dimension(job.chunks, int, "--chunks")


def _with_positions(da: xr.DataArray, words: list[str]) -> tuple[xr.DataArray, list[str]]:
    """The values along the positions named, and their names if they are not the dimensions' own."""
    # Columns that became a grid's dimensions, perhaps named by number, need no naming.
    named = [word for word in words if word not in da.dims and not word.isdecimal()]
    positions = [name_in(word, da.coords, "coordinate") for word in named]
    if len(positions) == 1 and da[positions[0]].ndim == 1:
        da = da.swap_dims({da[positions[0]].dims[0]: positions[0]})
    on_grid = da.ndim > 1 and set(positions) <= set(da.dims)
    return da, [] if on_grid else positions


def _select(da: xr.DataArray, condition: str) -> xr.DataArray:
    """The slices whose coordinate equals a value, or lies in ``LOW..HIGH``."""
    typed, equals, wanted = condition.partition("=")
    if not equals:
        raise InputError(f"--select takes NAME=VALUE or NAME=LOW..HIGH, not {condition!r}")
    along = dict.fromkeys([*da.dims, *(name for name, c in da.coords.items() if c.ndim == 1)])
    name = name_in(typed, along, "coordinate")
    labels = da[name].to_numpy()
    (dim,) = da[name].dims
    low, is_range, high = wanted.partition("..")
    keep = np.ones(labels.shape, bool)
    for text, compare in ((low, np.greater_equal), (high if is_range else low, np.less_equal)):
        if not text and is_range:
            continue
        try:
            keep &= compare(*_comparable(labels, text))
        except ValueError:
            raise InputError(f"--select cannot compare {name!r} with {text!r}") from None
    kept = np.flatnonzero(keep)
    if not kept.size:
        raise InputError(f"no {name!r} is {wanted}; it runs from {labels[0]} to {labels[-1]}")
    if kept.size == 1 and not is_range:
        return da.isel({dim: kept[0]})
    contiguous = kept[-1] - kept[0] + 1 == kept.size
    return da.isel({dim: slice(kept[0], kept[-1] + 1) if contiguous else kept})


def _comparable(labels: np.ndarray, text: str) -> tuple[np.ndarray, np.generic]:
    """Labels and a typed value in one type. Dates are cut to what is typed: 2020-03 is March."""
    if labels.dtype.kind == "M":
        date = np.datetime64(text)
        return labels.astype(date.dtype), date
    if labels.dtype.kind in "iuf":
        # A float32 label equals what is printed for it only in its own precision.
        return labels, labels.dtype.type(text) if labels.dtype.kind == "f" else np.float64(text)
    dated = hasattr(labels[0], "calendar")
    return labels.astype(f"U{len(text)}" if dated else str), np.str_(text)
