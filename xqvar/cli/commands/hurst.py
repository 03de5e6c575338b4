"""``xqvar hurst``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job, option
from xqvar.cli.running import run


@command(
    "hurst",
    "dem.tif --lags 30 240",
    "nile.csv --increments",
    "era5.nc --variable t2m --dim time -o hurst.nc",
)
def hurst(
    job: Job,
    filter: o.Filters = None,
    dilations: o.Dilations = None,
    lags: o.Lags = None,
    method: Annotated[str, option("gls, or ols (Istas and Lang).", "NAME")] = "gls",
    nugget: o.Nugget = None,
    scale: o.KnownScale = None,
    increments: o.Increments = False,
    resistant: o.Resistant = False,
    support: o.Support = "point",
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: Annotated[str, option("auto, gaussian, robust or concentration.", "KIND")] = "auto",
    level: o.Level = 0.95,
) -> None:
    """The Hurst exponent and the scale, in each direction."""

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.hurst(
            data.dim,
            filter=o.filters(filter),
            dilations=o.dilations(dilations),
            lags=lags,
            method=method,
            nugget=o.nugget(nugget),
            scale=scale,
            increments=increments,
            resistant=resistant,
            support=support,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            interval=interval,
            level=level,
        )

    run(job, measure)
