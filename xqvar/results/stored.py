"""A result as its estimator returned it, after a round trip through a file."""

import numpy as np
import xarray as xr

from xqvar.errors import InputError


def restored(result: xr.Dataset) -> xr.Dataset:
    """With JSON's nulls as NaN, and the CRS as a coordinate. Refuses what is no result."""
    if not isinstance(result.attrs.get("estimator"), str):
        raise InputError(
            "this Dataset is no result of xqvar (its attribute 'estimator' is missing); call an "
            "estimator first, as in da.qvar.hurst()"
        )
    if 0 in result.sizes.values():
        raise InputError("the result is empty; select some slices of it")
    result = with_mapping(result)
    numbers = {
        name: variable.astype(float)
        for name, variable in result.variables.items()
        if name not in result.indexes and _holds_nulls(variable)
    }
    return result.assign(numbers)


def with_mapping(result: xr.Dataset) -> xr.Dataset:
    """With the CRS as a coordinate; xarray opens a file with it among the variables."""
    mappings = {da.attrs.get("grid_mapping") for da in result.data_vars.values()}
    return result.set_coords([name for name in result.data_vars if name in mappings])


def _holds_nulls(variable: xr.Variable) -> bool:
    if variable.dtype != object:
        return False
    return all(item is None or isinstance(item, int | float) for item in np.ravel(variable))
