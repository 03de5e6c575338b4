"""``xqvar scale``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job, option
from xqvar.cli.running import run


@command("scale", "dem.tif --hurst 0.7", "path.csv --filter diff1 diff2")
def scale(
    job: Job,
    hurst: Annotated[float, option("The known Hurst exponent.", "H")] = 0.5,
    filter: o.Filters = None,
    increments: o.Increments = False,
    support: o.Support = "point",
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """The scale C at a known Hurst exponent."""

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.scale(
            data.dim,
            hurst=hurst,
            filter=o.filters(filter),
            increments=increments,
            support=support,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            interval=interval,
            level=level,
        )

    run(job, measure)
