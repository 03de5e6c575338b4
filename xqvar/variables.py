"""An estimator on every variable of a Dataset."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import xarray as xr

from xqvar import result
from xqvar.errors import InputError
from xqvar.flags import Flag
from xqvar.geometry.dims import Dims, named_dims, resolve

VARIABLE = "variable"


def map_variables(
    ds: xr.Dataset, call: Callable[..., Any], dim: Dims, keywords: Mapping[str, Any]
) -> xr.Dataset:
    """``call`` on each numeric variable that has the dimensions, stacked along ``variable``."""
    helpers = {
        described.get(key)
        for variable in ds.variables.values()
        for described in (variable.attrs, variable.encoding)
        for key in ("bounds", "grid_mapping")
    }
    ds = ds.set_coords([name for name in ds.data_vars if name in helpers])
    positions = keywords.get("coords") or ()
    positions = [positions] if isinstance(positions, str) else positions
    ds = ds.set_coords([name for name in positions if name in ds.data_vars])
    arrays = [da for da in ds.data_vars.values() if da.ndim and da.dtype.kind in "biuf"]
    if not arrays:
        raise InputError("the Dataset has no numeric variable with a dimension; add one")
    widest, window = max(arrays, key=lambda da: da.ndim), keywords.get("window")
    if dim is None and isinstance(window, Mapping):
        needed = set(window)
    elif dim is None and positions:
        needed = {d for name in positions if name in ds.coords for d in ds[name].dims}
    else:
        needed = set(resolve(widest, None).directions if dim is None else named_dims(ds, dim))
    found = {da.name: call(da, dim=dim, **keywords) for da in arrays if needed <= set(da.dims)}
    if not found:
        raise InputError(f"no numeric variable has all of {sorted(map(str, needed))}; check dim=")
    if all(isinstance(each, xr.DataArray) for each in found.values()):
        return xr.Dataset(found)
    return _stack(found, ds)


def _stack(found: dict[Hashable, xr.Dataset], ds: xr.Dataset) -> xr.Dataset:
    stacked = xr.concat(
        list(found.values()),
        VARIABLE,
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",
        combine_attrs="drop_conflicts",
        fill_value={"flags": Flag.TOO_FEW.value, "count": 0, "variation_count": 0, "order": 0},
    )
    stacked.attrs.pop("variable", None)
    units = [ds[name].attrs.get("units", "") for name in found]
    return stacked.assign_coords(
        {
            VARIABLE: result.labels(VARIABLE, list(found)),
            "variable_units": result.labels(VARIABLE, units),
        }
    )
