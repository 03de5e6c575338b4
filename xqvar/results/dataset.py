"""The one place that builds a result.

Estimators return a structured array, numpy or dask, with one record per slice. ``Field`` says what
a record holds, and ``build_dataset`` spreads the records over the variables of a Dataset.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqvar import flags
from xqvar.errors import InputError
from xqvar.version import __version__

if TYPE_CHECKING:
    import dask.array

DIRECTION = "direction"

Columns = dict[str, np.ndarray]
"""Values for result variables, by name, each with the slices on its first axis."""


@dataclass(frozen=True)
class Field:
    """A result variable. ``dims`` are those it has within one slice, with their sizes."""

    name: str
    long_name: str
    units: str = "1"
    dims: Mapping[str, int] = field(default_factory=dict)
    dtype: Any = np.float64


def estimate_fields(
    name: str, long_name: str, units: str = "1", dims: Mapping[str, int] | None = None
) -> list[Field]:
    """An estimate with its standard error and the two ends of its interval."""
    parts = {
        "": "",
        "_se": "standard error of ",
        "_low": "lower bound of ",
        "_high": "upper bound of ",
    }
    return [Field(name + end, start + long_name, units, dims or {}) for end, start in parts.items()]


def quality_fields(dims: Mapping[str, int] | None = None) -> list[Field]:
    """``count`` and ``flags``, which every estimate has."""
    return [
        Field("count", "filter positions used at the finest lag", "1", dims or {}, np.int64),
        Field("flags", "quality flags", "1", dims or {}, flags.DTYPE),
    ]


def record_dtype(fields: Sequence[Field]) -> np.dtype:
    """The structured type of one slice's record."""
    return np.dtype([(f.name, f.dtype, tuple(f.dims.values())) for f in fields], align=True)


def blank(shape: int | tuple[int, ...], fields: Sequence[Field]) -> np.ndarray:
    """Records with NaN in every float and 0 in every integer."""
    one = np.zeros((), record_dtype(fields))
    for f in fields:
        if np.dtype(f.dtype).kind == "f":
            one[f.name] = np.nan
    shape = (shape,) if isinstance(shape, int) else shape
    raw = np.tile(np.frombuffer(one.tobytes(), np.uint8), int(np.prod(shape)))
    return raw.view(one.dtype).reshape(shape)


def as_records(columns: Columns, fields: Sequence[Field], flagged: int = 0) -> np.ndarray:
    """One record a slice, from a column for each field. Every slice gets the flags ``flagged``."""
    records = np.zeros(len(columns[fields[0].name]), record_dtype(fields))
    for f in fields:
        records[f.name] = columns[f.name].reshape(records[f.name].shape)
        if flagged and f.name == "flags":
            records[f.name] |= flagged
    return records


def by_direction(directions: Sequence[Columns]) -> Columns:
    """The columns of each direction as columns [slice, direction, ...]."""
    if len(directions) == 1:
        return {name: column[:, None] for name, column in directions[0].items()}
    return {name: np.stack([d[name] for d in directions], axis=1) for name in directions[0]}


def spread(columns: Columns, places: Sequence[int], size: int) -> Columns:
    """Columns [slice, term] at ``places`` on an axis of ``size``; NaN between, or 0 in counts."""
    if len(places) == size:
        return columns
    wide = {}
    for name, column in columns.items():
        whole = name == "flags" or name.endswith("count")
        wide[name] = np.full((len(column), size), 0 if whole else np.nan, column.dtype)
        wide[name][:, places] = column
    return wide


def labels(dim: str, names: Sequence[Hashable]) -> xr.Variable:
    """A coordinate of text, in the one form that both NetCDF and Zarr store portably."""
    return xr.Variable(dim, np.array([str(name) for name in names], dtype=object), fastpath=True)


def power(units: str, exponent: float | str) -> str:
    """A unit raised to a power; nothing for a pure number."""
    if units in ("", "1"):
        return ""
    base = units if units.isalpha() else f"({units})"
    return f"{base}^{exponent:g}" if isinstance(exponent, int | float) else f"{base}^({exponent})"


def squared(units: str) -> str:
    """The unit of a variance."""
    return power(units, 2) or "1"


def scale_units(values: str, distance: str, hurst: float | None = None) -> str:
    """The unit of the scale C: values squared over distance to the power 2H."""
    per = power(distance, "-2H" if hurst is None else -2.0 * hurst)
    return f"{power(values, 2)} {per}".strip() or "1"


def kept_coords(da: xr.DataArray, reduced: Sequence[Hashable]) -> dict[Hashable, xr.Variable]:
    """The input's coordinates that a reduction leaves standing."""
    return {
        name: coord
        for name, coord in da.coords.variables.items()
        if not set(coord.dims) & set(reduced)
    }


def build_dataset(
    estimator: str,
    records: "np.ndarray | dask.array.Array",
    dims: Sequence[Hashable],
    fields: Sequence[Field],
    coords: Mapping[Hashable, Any],
    attrs: Mapping[str, Any],
    squeeze: bool = False,
) -> xr.Dataset:
    """A Dataset from ``records``, whose axes are ``dims``.

    ``direction`` comes first in each variable, or with ``squeeze`` is dropped (it has length 1).
    Attributes that are None are left out, and the rest take forms that NetCDF can store.
    """
    own = {f.name for f in fields} | {dim for f in fields for dim in f.dims}
    own |= {
        str(name) for name, coord in coords.items() if name not in getattr(coord, "dims", [name])
    }
    if clash := own.intersection(map(str, dims)):
        raise InputError(
            f"the input's dimension {min(clash)!r} has a name that the result needs; rename it "
            "with da.rename"
        )
    variables: dict[Hashable, xr.Variable] = {}
    for f in fields:
        first = [DIRECTION] if DIRECTION in f.dims and not squeeze else []
        axes = [*first, *dims, *(dim for dim in f.dims if dim != DIRECTION)]
        if isinstance(records, np.ndarray):
            data = _column(records, f, squeeze)
        else:
            from dask.array import blockwise

            # One task a chunk: a map has twenty variables, and dask's cost is per task.
            added = {dim: size for dim, size in f.dims.items() if dim in axes and dim not in dims}
            meta = np.empty((0,) * len(axes), f.dtype)
            data = blockwise(
                _column,
                axes,
                records,
                list(dims),
                f=f,
                squeeze=squeeze,
                new_axes=added,
                meta=meta,
                dtype=f.dtype,
            )
        described = {"long_name": f.long_name, "units": f.units}
        if f.name == "flags":
            described |= flags.attributes()
        variables[f.name] = xr.Variable(axes, data, described, fastpath=True)
    made = {"estimator": estimator, **attrs, "xqvar_version": __version__}
    return _assembled(
        variables,
        {name: coord for name, coord in coords.items() if name not in variables},
        {name: _storable(value) for name, value in made.items() if value is not None},
    )


def _assembled(
    variables: dict[Hashable, xr.Variable], coords: dict[Hashable, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """``xr.Dataset(variables, coords, attrs)``, for ``variables`` that nothing else holds.

    That copies each variable twice, which is a third of the time of a call on a short series. So
    all that needs no index takes xarray's own short cut, for as long as it has one.
    """
    if not hasattr(xr.Dataset, "_replace_with_new_dims"):
        return xr.Dataset(variables, coords, attrs)
    plain = {
        name: xr.Variable(coord.dims, coord.data, coord.attrs, coord.encoding, fastpath=True)
        for name, coord in coords.items()
        if type(coord) is xr.Variable and name not in coord.dims
    }
    frame = xr.Dataset(coords={k: v for k, v in coords.items() if k not in plain}, attrs=attrs)
    every = plain | dict(frame.variables)
    in_order = {name: every[name] for name in (*coords, *every)}
    return frame._replace_with_new_dims(variables | in_order, set(every))


def _column(records: np.ndarray, f: Field, squeeze: bool) -> np.ndarray:
    data = records[f.name]
    if DIRECTION in f.dims:
        axis = records.ndim + list(f.dims).index(DIRECTION)
        data = data.transpose(axis, *range(axis), *range(axis + 1, data.ndim))
        data = data[0] if squeeze else data
    return np.array(data, order="C")


def _storable(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, list | tuple):
        text = not value or any(isinstance(item, str) for item in value)
        return ", ".join(map(str, value)) if text else list(value)
    return value
