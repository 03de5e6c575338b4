"""From a DataArray to the fit that its geometry calls for."""

import xarray as xr

from xqvar.errors import InputError
from xqvar.estimators.fit.grid import fit_grid
from xqvar.estimators.fit.options import Options
from xqvar.estimators.fit.scattered import fit_scattered
from xqvar.inputs.cloud import CloudSample, grid_or_cloud
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing


def fit(
    da: xr.DataArray,
    dim: Dims,
    options: Options,
    *,
    coords: Dims = None,
    pool: Dims = None,
    spacing: Spacing = None,
) -> xr.Dataset:
    """See ``da.qvar.fit``."""
    sample = grid_or_cloud(da, dim, coords=coords, pool=pool, spacing=spacing)
    if isinstance(sample, CloudSample):
        return fit_scattered(sample, options)
    units = {axis.units for axis in sample.axes} - {""}
    if spacing is None and len(units) > 1:
        raise InputError(
            f"{sample.reduced.directions} are in {' and '.join(sorted(units))}, so no one length "
            "serves them all; pass spacing= with the steps in one unit, or name fewer in dim="
        )
    return fit_grid(sample, options)
