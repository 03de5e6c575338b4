"""``xqvar map``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data, estimator_keywords
from xqvar.cli.options import Job, option
from xqvar.cli.running import run
from xqvar.errors import InputError


@command(
    "map",
    "dem.tif --window 64 -o roughness.tif",
    "mosaic.vrt --window 128 --step 32 -o maps.zarr --scheduler tcp://127.0.0.1:8786",
)
def local(
    job: Job,
    window: Annotated[str, option("Cells in a window.", "N|x=N,...", "--window", "-w")],
    step: Annotated[
        str | None, option("Cells between windows, if not --window.", "N|x=N,...")
    ] = None,
    estimator: Annotated[str, option("hurst, scale or separable.", "NAME")] = "hurst",
    min_valid: Annotated[float, option("The least share of valid cells.", "SHARE")] = 0.5,
    filter: o.Filters = None,
    dilations: o.Dilations = None,
    lags: o.Lags = None,
    method: Annotated[str | None, option("For hurst: gls or ols.", "NAME")] = None,
    nugget: o.Nugget = None,
    scale: o.KnownScale = None,
    hurst: Annotated[float | None, option("For scale and separable: the known H.", "H")] = None,
    corrected: Annotated[
        bool | None, option("For separable.", None, "--corrected/--published")
    ] = None,
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "gaussian",
    level: o.Level = 0.95,
) -> None:
    """Maps of roughness in a moving window."""
    if not (job.output or job.plot or job.json):
        raise InputError("name a file for the map with -o, such as -o roughness.tif")
    keywords = estimator_keywords(
        estimator,
        filter=o.filters(filter),
        dilations=o.dilations(dilations),
        lags=lags,
        method=method,
        nugget=o.nugget(nugget),
        scale=scale,
        hurst=hurst,
        corrected=corrected,
        increments=increments or None,
    )

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.local(
            data.sizes(window, int, "--window"),
            None if step is None else data.sizes(step, int, "--step"),
            data.dim,
            estimator=estimator,
            min_valid=min_valid,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            interval=interval,
            level=level,
            **keywords,
        )

    run(job, measure)
