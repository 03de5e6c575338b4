"""A result in the names and types that files can hold."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

# NetCDF allows 256 bytes, and Zarr makes a file name of it. Some are kept to tell names apart.
_NAME_BYTES = 240
# NetCDF ends a text at NUL, XML forbids the other controls, and UTF-8 has no surrogates.
_UNSTORABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")
_NOT_IN_NAMES = re.compile(r"^\W|[/\\\x00-\x1f\x7f\ud800-\udfff]|\s$|(?<=^zarr)\.(?=json$)")
# Attributes in which HDF5 keeps its dimensions.
_RESERVED = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties")
_DISTANCES = ("lag", "spacing", "frequency", "distance")
_KEPT_ENCODING = ("grid_mapping", "units", "calendar")


def storable_text(item: object) -> str:
    """Text with the characters that files cannot hold spelled out, as ``\\x00``."""
    text = item.decode(errors="backslashreplace") if isinstance(item, bytes) else str(item)
    return _UNSTORABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def unstacked(result: xr.Dataset) -> xr.Dataset:
    """With the levels of each stacked dimension as plain coordinates along it."""
    stacked = [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    return result.reset_index(stacked) if stacked else result


def portable(result: xr.Dataset) -> xr.Dataset:
    """What NetCDF and Zarr accept, without the input file's storage settings."""
    result = unstacked(result)
    names = _legal_names([*result.variables, *result.dims])
    measured = {*result.data_vars, *_DISTANCES} if "estimator" in result.attrs else set()

    def converted(name: Hashable) -> xr.Variable:
        variable = result.variables[name]
        values, said = _storable_values(variable)
        encoding = {
            key: variable.encoding[key] for key in variable.encoding.keys() & _KEPT_ENCODING
        }
        attrs = _storable_attrs(variable.attrs | said)
        if name in measured and isinstance(unit := attrs.get("units"), str):
            # xarray would read these numbers as dates. UDUNITS takes either word.
            attrs["units"] = unit.replace("since", "after")
        return xr.Variable([names[dim] for dim in variable.dims], values, attrs, encoding)

    return xr.Dataset(
        {names[name]: converted(name) for name in result.data_vars},
        {names[name]: converted(name) for name in result.coords},
        _storable_attrs(result.attrs),
    )


def _legal_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """A distinct name for each; those that are legal stay as they are."""
    wanted = {name: _legal(name) for name in names}
    legal: dict[Hashable, str] = {name: text for name, text in wanted.items() if text == name}
    for name, text in wanted.items():
        if name not in legal:
            while text in legal.values():
                text += "_"
            legal[name] = text
    return legal


def _legal(name: Hashable) -> str:
    text = unicodedata.normalize("NFC", str(name))
    short = text.encode(errors="replace")[:_NAME_BYTES].decode(errors="ignore")
    return _NOT_IN_NAMES.sub("_", short) or "_"


def _storable_values(variable: xr.Variable) -> tuple[object, dict[str, str]]:
    """The values as numbers, times or text, and attributes for what that leaves out."""
    dtype = variable.dtype
    if isinstance(dtype, np.dtype) and dtype.kind not in "OUST":
        return variable.data, {}
    # pandas tells what an array of objects holds.
    flat = variable.data if variable.ndim == 1 and not variable.chunks else variable.values.ravel()
    index = pd.Index(flat, tupleize_cols=False).infer_objects()
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.to_numpy(), tupleize_cols=False).infer_objects()
    said = {}
    if isinstance(index, pd.PeriodIndex):
        said["period"] = index.freqstr
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        said["time_zone"] = f"UTC, converted from {index.tz}"
        index = index.tz_convert(None)
    return _as_numpy(index).reshape(variable.shape), said


def _as_numpy(index: pd.Index) -> np.ndarray:
    if index.dtype.kind in "biuf":
        return index.to_numpy(float, na_value=np.nan) if index.hasnans else np.array(list(index))
    if index.dtype.kind in "mM" or (index.size and hasattr(index[0], "calendar")):
        return index.to_numpy()
    missing = index.isna()
    texts = ["" if gone else storable_text(item) for item, gone in zip(index, missing, strict=True)]
    return np.array(texts, dtype=object)


def _storable_attrs(attrs: Mapping[Hashable, object]) -> dict[str, object]:
    given = {key: value for key, value in attrs.items() if value is not None}
    names = _legal_names(key for key in given if key not in _RESERVED)
    return {name: _storable_attribute(given[key]) for key, name in names.items()}


def _storable_attribute(value: object) -> object:
    """Numbers, text, or a flat list of either."""
    listed = np.atleast_1d(value) if isinstance(value, np.ndarray) else value
    items = list(listed) if isinstance(listed, list | tuple | np.ndarray) else [value]
    if all(isinstance(item, int | float | np.integer | np.floating | np.bool_) for item in items):
        numbers = np.asarray(value)
        return numbers.astype(int).tolist() if numbers.dtype == bool else value
    if len(items) > 1 and all(isinstance(item, str) for item in items):
        return [storable_text(item) for item in items]
    return storable_text(value)
