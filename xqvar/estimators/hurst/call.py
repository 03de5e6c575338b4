"""The call: which geometry the samples have."""

import math
from collections.abc import Sequence

import xarray as xr

from xqvar import results
from xqvar.errors import UnevenError
from xqvar.estimators.arguments import Lags
from xqvar.estimators.base import run
from xqvar.estimators.hurst.estimator import Hurst
from xqvar.estimators.hurst.options import Options
from xqvar.estimators.power_law_fields import DIMENSION
from xqvar.filters import FilterLike
from xqvar.flags import DTYPE, Flag
from xqvar.inputs.dims import Dims, resolve
from xqvar.inputs.grid import Spacing, is_counter
from xqvar.inputs.sample import Sample, survey


def hurst(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    filter: FilterLike | Sequence[FilterLike] | None = None,
    dilations: int | Sequence[int] | None = None,
    lags: Lags | None = None,
    method: str = "gls",
    interval: str = "auto",
    level: float = 0.95,
    nugget: float | str | None = None,
    scale: float | None = None,
    resistant: bool = False,
    support: str = "point",
    increments: bool = False,
    pool: Dims = None,
    spacing: Spacing = None,
) -> xr.Dataset:
    """See ``da.qvar.hurst``."""
    options = Options(
        filter, dilations, lags, method, interval, level, nugget, scale, resistant, support
    )
    sample = survey(da, dim, pool=pool, spacing=spacing, increments=increments)
    if isinstance(sample, Sample):
        return run(sample, Hurst(sample, options))
    given = (
        options.for_grids_only() + ["pool"] * (pool is not None) + ["increments"] * bool(increments)
    )
    if given:
        raise UnevenError(f"{sample.reason}. On uneven samples hurst() takes no {given[0]}=")
    return _uneven(da, dim, options)


def _uneven(da: xr.DataArray, dim: Dims, options: Options) -> xr.Dataset:
    """``smoothness`` takes each sample's own position to the same inference."""
    from xqvar.estimators.smoothness import smoothness

    reduced = resolve(da, dim)
    single = len(reduced.directions) == 1
    over = reduced.directions[0] if single else reduced.directions
    # A track's own times stay its axis, though it has positions beside them.
    own = single and over in da.coords and not is_counter(da[over].variable)
    found = smoothness(
        da,
        over,
        coords=over if own else None,
        nugget=options.nugget,
        resistant=options.resistant,
        interval=options.interval,
        level=options.level,
    )
    names = [str(name) for name in found.data_vars if str(name).startswith("smoothness")]
    found = found.rename({name: name.replace("smoothness", "hurst") for name in names})
    found["fractal_dimension"] = 2 - found["hurst"].clip(0, 1)
    found["fractal_dimension"].attrs = {"long_name": DIMENSION, "units": "1"}
    unbounded = (found["scale_high"] == math.inf).astype(DTYPE) * DTYPE(Flag.UNRESOLVED)
    found["flags"].data = (found["flags"] | unbounded).data
    found.attrs |= {
        "estimator": "hurst",
        "route": "smoothness, for uneven samples (transect, curve, lattice or points)",
    }
    if single and not reduced.squeeze:
        found = found.expand_dims(results.DIRECTION)
        found[results.DIRECTION] = results.labels(results.DIRECTION, reduced.directions)
    return found
