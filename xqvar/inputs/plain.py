"""An array as the rest of the package expects it: bare numbers, on unstacked dimensions."""

import numpy as np
import xarray as xr

from xqvar.inputs.dims import Dims
from xqvar.inputs.stacked import unstacked


def plain(da: xr.DataArray, dim: Dims = None, pool: Dims = None) -> xr.DataArray:
    """``da`` without pint quantities, nullable types and stacked dimensions.

    A quantity's unit becomes the attribute ``units``, and pandas' missing values become NaN. A
    stacked dimension that ``dim`` and ``pool`` leave alone stays. With nothing to do, as on a
    second call, ``da`` itself is returned.
    """
    if (values := _bare(da.variable)) is not None:
        da = da.copy(deep=False, data=values.data).assign_attrs(values.attrs)
    stacked = []
    for name, coord in da.coords.variables.items():
        if coord.dtype == object:
            stacked.append(name)
        elif (bare := _bare(coord)) is not None and not _is_level(da, name):
            da = da.assign_coords({name: bare})
    return unstacked(da, dim, pool) if stacked else da


def _is_level(da: xr.DataArray, name: object) -> bool:
    return name in da.xindexes and da.xindexes.is_multi(name)


def _bare(variable: xr.Variable) -> xr.Variable | None:
    """The variable as numpy or dask numbers; None if it needs no change."""
    dtype = variable.dtype
    if not isinstance(dtype, np.dtype):
        if dtype.kind not in "biuf":
            return None
        # Single precision is kept, since it tells how finely the values were stored.
        floats = np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64
        values = variable.data.to_numpy(dtype=floats, na_value=np.nan)
        return xr.Variable(variable.dims, values, variable.attrs)
    # The public ``data`` would read a file that xarray has opened but not loaded.
    data = variable._data
    if not hasattr(type(data), "magnitude"):
        return None
    units = f"{data.units:~}"  # type: ignore[union-attr]
    return xr.Variable(variable.dims, variable.data.magnitude, variable.attrs | {"units": units})
