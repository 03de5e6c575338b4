"""``xqvar separable``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job, option
from xqvar.cli.running import run


@command("separable", "field.tif", "cube.nc --dim time lat lon")
def separable(
    job: Job,
    hurst: Annotated[float, option("Between 0 and 1; 0.5 is the exponential model.", "H")] = 0.5,
    corrected: Annotated[
        bool, option("Allow for step and extent, or not.", None, "--corrected/--published")
    ] = True,
    nugget: o.Nugget = None,
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """The variance, and the correlation range in each direction."""

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.separable(
            data.dim,
            hurst=hurst,
            corrected=corrected,
            nugget=o.nugget(nugget),
            increments=increments,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            interval=interval,
            level=level,
        )

    run(job, measure)
