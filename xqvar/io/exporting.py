"""A result as text: CSV for spreadsheets, and JSON for programs."""

import json
import math
import re
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xqvar.io.portable import storable_text, unstacked
from xqvar.results.variables import main_variable

# The dimensions of the curves behind an estimate, whose rows would each repeat it.
_CURVES = ("dilation", "frequency", "filter", "change", "term")
# A spreadsheet takes a cell that starts so for a formula, unless it is a plain number.
_FORMULA = re.compile(r"(?![+-][\d.]+([eE][+-]?\d+)?\Z)\s*[-=+@\t]")


def write_csv(result: xr.Dataset, path: Path) -> None:
    """A row for each value of the main estimate."""
    result = unstacked(result)
    needed = result[main_variable(result)].dims
    flat = result.drop_dims([dim for dim in _CURVES if dim in result.dims and dim not in needed])
    mappings = [
        name for name, c in flat.coords.items() if c.attrs.keys() & {"GeoTransform", "crs_wkt"}
    ]
    frame = _as_frame(flat.drop_vars(mappings).compute())
    for name, column in frame.items():
        if column.dtype.kind not in "biufcmM":
            frame[name] = column.astype(object).map(_as_cell, na_action="ignore")
    frame.to_csv(path, header=[_as_cell(name) for name in frame], index=False)


def _as_frame(flat: xr.Dataset) -> pd.DataFrame:
    if flat.dims:
        return flat.to_dataframe().reset_index()
    columns: dict[Hashable, np.ndarray] = {
        name: flat[name].to_numpy().ravel() for name in (*flat.data_vars, *flat.coords)
    }
    return pd.DataFrame(columns)


def _as_cell(label: object) -> str:
    """Behind an apostrophe, if it would else be run as a formula."""
    # Python's writer does not quote a lone carriage return, which would start a new row.
    text = storable_text(label).replace("\r", r"\r")
    return f"'{text}" if _FORMULA.match(text) else text


def write_json(result: xr.Dataset, path: Path) -> None:
    """`to_json`, in a file."""
    path.write_text(to_json(result) + "\n", encoding="utf-8")


def to_json(result: xr.Dataset) -> str:
    """``Dataset.to_dict()`` as strict JSON: NaN and infinity are null, dates are ISO 8601."""
    return json.dumps(_plain(unstacked(result).compute().to_dict()), allow_nan=False)


def _plain(item: object) -> object:
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if item is None or item is pd.NaT or item is pd.NA:
        return None
    if isinstance(item, int | str):
        return item
    if isinstance(item, dict):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if hasattr(item, "total_seconds"):
        return _plain(item.total_seconds())
    return item.isoformat() if hasattr(item, "isoformat") else storable_text(item)
