"""What a result's variables and dimensions are to its reader.

A variable that is not named here is shown too, under its ``long_name``.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xqvar.errors import InputError
from xqvar.flags import DTYPE
from xqvar.results.dataset import DIRECTION

# Short names, in the order in which they are shown. A Zarr store does not keep a Dataset's order.
_ESTIMATES = {
    "estimate": "estimate",
    "semivariance": "semivariance",
    "rms_deviation": "RMS deviation",
    "rms_slope": "RMS slope",
    "rms_curvature": "RMS curvature",
    "hurst": "Hurst exponent H",
    "hurst_mean": "mean H",
    "variance": "variance",
    "length": "length",
    "smoothness": "smoothness H",
    "scale": "scale C",
    "theta": "theta",
    "range": "range",
    "sigma": "sigma",
    "amplitude": "amplitude",
    "amplitude_mean": "mean amplitude",
    "nugget": "nugget",
    "fractal_dimension": "fractal dimension",
    "ratio": "long axis over short",
    "smooth_azimuth": "smoothest azimuth",
    "n_changes": "changes",
    "change_frequency": "change frequency",
    "variation": "variation",
}
_DETAILS = {
    "lag": "lag",
    "lag_min": "lags used",
    "frequency_min": "frequencies used",
    "distance": "mean distance",
    "spacing": "spacing",
    "order": "filter order",
    "misfit": "misfit",
    "count": "positions used",
    "n_dropped": "stencils dropped",
    "n_sorted": "samples sorted",
    "n_merged": "repeats merged",
}
# Where the answer to the call is not the first of the estimates.
_MAIN = {"anisotropy": "ratio", "multiscale": "n_changes", "separable": "theta"}
# Dimensions that a call makes. The input may have one of the second kind itself.
_ALWAYS_OWN = (DIRECTION, "dilation", "lag")
_OFTEN_OWN = ("azimuth", "segment", "change", "structure", "frequency", "filter")
_PARTS = ("_se", "_low", "_high")


def quantities(result: xr.Dataset) -> list[Hashable]:
    """The numeric variables, estimates first, without ``flags`` and the parts of intervals."""
    parts = {f"{name}{end}" for name in result.data_vars for end in _PARTS}
    parts |= {str(name)[:-4] + "_max" for name in result.data_vars if str(name).endswith("_min")}
    numeric = [name for name, da in result.data_vars.items() if da.dtype.kind in "biuf"]
    return in_order([name for name in numeric if name not in {*parts, "flags"}])


def in_order(names: list[Hashable]) -> list[Hashable]:
    """Known estimates, then what is unknown by the alphabet, then the details of the fit."""
    unknown = sorted((name for name in names if name not in _ESTIMATES | _DETAILS), key=str)
    return [name for name in (*_ESTIMATES, *unknown, *_DETAILS) if name in names]


def caption(da: xr.DataArray) -> str:
    """What a variable is called in a table."""
    name = str(da.name)
    if name == "count" and "pairs" in str(da.attrs.get("long_name")):
        return "pairs"
    return (_ESTIMATES | _DETAILS).get(name) or str(da.attrs.get("long_name", name))


def main_variable(result: xr.Dataset) -> Hashable:
    """The variable that answers the call."""
    keys = ("local_estimator", "zonal_estimator", "estimator")
    made_by = next((result.attrs[key] for key in keys if key in result.attrs), None)
    names = quantities(result)
    with_errors = [name for name in names if f"{name}_se" in result]
    for name in (_MAIN.get(str(made_by)), *with_errors, *names, *result.data_vars):
        if name in result.data_vars:
            return name
    raise InputError("the result has no variables; use the whole result")


def kept_dims(result: xr.Dataset) -> list[Hashable]:
    """The dimensions that number slices, windows or zones, and not the parts of one answer."""
    dims = result[main_variable(result)].dims
    everywhere = set.intersection(*(set(da.dims) for da in result.data_vars.values()))
    from_input = everywhere if "flags" in result and "lag" not in result.dims else set()
    own = {*_ALWAYS_OWN, *(dim for dim in _OFTEN_OWN if dim not in from_input)}
    return [dim for dim in dims if dim not in own]


def flag_bits(result: xr.Dataset) -> xr.DataArray:
    """``flags`` as whole numbers, which masking a result turns into floats; 0 if there are none."""
    if "flags" not in result:
        return xr.DataArray(DTYPE(0))
    bits = result["flags"]
    return bits if bits.dtype.kind in "iu" else bits.fillna(0).astype(DTYPE)


def any_flags(result: xr.Dataset) -> int:
    """The bits that are set anywhere."""
    return int(np.bitwise_or.reduce(flag_bits(result).to_numpy(), axis=None))
