"""The call: a regular grid goes to the engine, and uneven samples to ``smoothness``."""

from typing import Any

import xarray as xr

from xqvar import results
from xqvar.errors import UnevenError
from xqvar.estimators.base import run
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.estimators.hurst.fields import DIMENSION
from xqvar.estimators.hurst.options import Options
from xqvar.inputs.dims import Dims, resolve
from xqvar.inputs.grid import Spacing, is_counter
from xqvar.inputs.sample import prepare


def hurst(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    pool: Dims = None,
    spacing: Spacing = None,
    increments: bool = False,
    **keywords: Any,
) -> xr.Dataset:
    """See ``da.qvar.hurst``."""
    options = Options(**keywords)
    try:
        sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    except UnevenError as uneven:
        given = options.beyond_interval() + ["pool"] * (pool is not None)
        if given := given + ["increments"] * bool(increments):
            raise UnevenError(f"{uneven}. On uneven samples hurst() takes no {given[0]}=") from None
    else:
        return run(sample, Hurst(sample, options))
    return _uneven(da, dim, options)


def _uneven(da: xr.DataArray, dim: Dims, options: Options) -> xr.Dataset:
    """The same answer from ``smoothness``, which takes each sample's own position."""
    from xqvar.estimators.smoothness import smoothness

    reduced = resolve(da, dim)
    over = reduced.directions[0] if len(reduced.directions) == 1 else reduced.directions
    # A track's own times stay its axis, though it has positions beside them.
    own = len(reduced.directions) == 1 and over in da.coords and not is_counter(da[over].variable)
    found = smoothness(
        da, over, coords=over if own else None, interval=options.interval, level=options.level
    )
    names = [str(name) for name in found.data_vars if str(name).startswith("smoothness")]
    found = found.rename({name: name.replace("smoothness", "hurst") for name in names})
    found["fractal_dimension"] = 2 - found["hurst"].clip(0, 1)
    found["fractal_dimension"].attrs = {"long_name": DIMENSION, "units": "1"}
    found.attrs |= {
        "estimator": "hurst",
        "route": "smoothness, for uneven samples (transect, curve or lattice)",
    }
    if len(reduced.directions) == 1 and not reduced.squeeze:
        found = found.expand_dims(results.DIRECTION)
        found[results.DIRECTION] = results.labels(results.DIRECTION, reduced.directions)
    return found
