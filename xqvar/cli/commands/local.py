"""``xqvar map``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.commands import parts
from xqvar.cli.inputs import Data, estimator_keywords
from xqvar.cli.options import Job, option
from xqvar.cli.running import run
from xqvar.errors import InputError


@command(
    "map",
    "dem.tif --window 17 --grid input --variables hurst_mean,amplitude_mean -o roughness.tif",
    "dem.tif --width 500 --estimator anisotropy --variables ratio,smooth_azimuth -o grain.tif",
    "mosaic.vrt --window 128 --step 32 -o maps.zarr --scheduler tcp://127.0.0.1:8786",
)
def local(
    job: Job,
    window: Annotated[
        str | None, option("Cells in a window.", "N|x=N,...", "--window", "-w")
    ] = None,
    width: Annotated[
        str | None, option("Or the window as a length.", "LENGTH|x=LENGTH,...")
    ] = None,
    step: Annotated[
        str | None, option("Cells between windows, if not --window.", "N|x=N,...")
    ] = None,
    shape: Annotated[str, option("square or circle.", "NAME")] = "square",
    grid: Annotated[
        str, option("windows, or input for a value at every cell.", "NAME")
    ] = "windows",
    estimator: parts.Estimator = "hurst",
    variables: parts.Variables = None,
    min_valid: Annotated[float, option("The least share of valid cells.", "SHARE")] = 0.5,
    filter: o.Filters = None,
    dilations: o.Dilations = None,
    lags: o.Lags = None,
    lag: parts.Lag = None,
    method: parts.Method = None,
    nugget: o.Nugget = None,
    scale: o.KnownScale = None,
    hurst: parts.KnownHurst = None,
    corrected: parts.Corrected = None,
    support: parts.Support = None,
    resistant: o.Resistant = False,
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "gaussian",
    level: o.Level = 0.95,
) -> None:
    """Maps of roughness in a moving window."""
    if (window is None) == (width is None):
        raise InputError("give the window's size once: --window in cells, or --width as a length")
    if not (job.output or job.plot or job.json):
        raise InputError("name a file for the map with -o, such as -o roughness.tif")
    keywords = estimator_keywords(
        estimator,
        filter=o.filters(filter),
        dilations=o.dilations(dilations),
        lags=lags,
        lag=lag,
        method=method,
        nugget=o.nugget(nugget),
        scale=scale,
        hurst=hurst,
        corrected=corrected,
        support=support,
        resistant=resistant or None,
        increments=increments or None,
    )

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.local(
            None if window is None else data.sizes(window, int, "--window"),
            None if step is None else data.sizes(step, int, "--step"),
            data.dim,
            width=None if width is None else data.sizes(width, float, "--width"),
            shape=shape,
            grid=grid,
            variables=o.split(variables) or None,
            estimator=estimator,
            min_valid=min_valid,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            interval=interval,
            level=level,
            **keywords,
        )

    run(job, measure)
