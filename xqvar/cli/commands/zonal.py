"""``xqvar zonal``."""

from dataclasses import replace
from typing import Annotated

import typer
import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.commands import parts
from xqvar.cli.inputs import Data, estimator_keywords
from xqvar.cli.options import Job, option
from xqvar.cli.running import run
from xqvar.errors import InputError


@command(
    "zonal",
    "dem.tif landcover.tif",
    "dem.tif basins.gpkg --by name --variables hurst_mean,amplitude_mean -o basins.csv",
)
def zonal(
    job: Job,
    zones_file: Annotated[
        str | None,
        typer.Argument(
            help="Labels on the same grid, or polygons, which --by names by a column.",
            metavar="ZONES",
        ),
    ] = None,
    zones: Annotated[str | None, option("The same as ZONES.", "FILE")] = None,
    layer: Annotated[str | None, option("The layer of a file of polygons.", "NAME")] = None,
    estimator: parts.Estimator = "hurst",
    variables: parts.Variables = None,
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
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """Roughness by land cover, catchment or other zones."""
    source = zones_file or zones
    if source is None or (zones_file and zones):
        raise InputError("name one file of zones, as in xqvar zonal dem.tif basins.gpkg")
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
        return data.qvar.zonal(
            source,
            estimator,
            dim=data.dim,
            by=job.by,
            layer=layer,
            variables=o.split(variables) or None,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            interval=interval,
            level=level,
            **keywords,
        )

    run(replace(job, by=None), measure, also_reads=[source])
