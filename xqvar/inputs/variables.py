"""The variables of a Dataset that a call measures, and their results as one."""

from collections.abc import Hashable

import xarray as xr

from xqvar import results
from xqvar.errors import InputError
from xqvar.flags import Flag
from xqvar.inputs import cf
from xqvar.inputs.dims import UNSTACKED, Dims, named_dims, resolve
from xqvar.inputs.plain import plain

VARIABLE = "variable"


def measurable(ds: xr.Dataset, dim: Dims, coords: Dims = None) -> dict[Hashable, xr.DataArray]:
    """Each numeric variable that has the dimensions, and is no position, bound or CRS."""
    helpers = set()
    for variable in ds.variables.values():
        for described in (variable.attrs, variable.encoding):
            helpers.add(described.get("bounds"))
            helpers.update(cf.named_mappings(described.get("grid_mapping")))
    ds = ds.set_coords([name for name in ds.data_vars if name in helpers])
    positions = list(coords) if isinstance(coords, list | tuple) else [coords] if coords else []
    ds = ds.set_coords([name for name in positions if name in ds.data_vars])
    numeric = [da for da in ds.data_vars.values() if da.ndim and da.dtype.kind in "biuf"]
    arrays = [plain(da, dim) for da in numeric]
    if not arrays:
        raise InputError("the Dataset has no numeric variable with a dimension; add one")
    widest = max(arrays, key=lambda da: da.ndim)
    if dim is None and positions:
        spanned = {d for name in positions if name in ds.coords for d in ds[name].dims}
        needed = _unstacked_dims(ds, widest, tuple(spanned))
    elif dim is None:
        needed = set(resolve(widest, None).directions)
    else:
        needed = _unstacked_dims(ds, widest, dim)
    found = {da.name: da for da in arrays if needed <= set(da.dims)}
    if not found:
        raise InputError(f"no numeric variable has all of {sorted(map(str, needed))}; check dim=")
    return found


def _unstacked_dims(ds: xr.Dataset, widest: xr.DataArray, dims: Dims) -> set[Hashable]:
    """The dimensions named, as the variables have them once they are unstacked."""
    was_stacked = UNSTACKED in widest.encoding
    return set(named_dims(widest if was_stacked else ds, dims))


def stack(found: dict[Hashable, xr.Dataset], ds: xr.Dataset) -> xr.Dataset:
    """The results for the variables of ``ds``, along a new dimension ``variable``."""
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
            VARIABLE: results.labels(VARIABLE, list(found)),
            "variable_units": results.labels(VARIABLE, units),
        }
    )
