"""``xqvar anisotropy``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job, option
from xqvar.cli.running import run


@command("anisotropy", "dem.tif --lag 300 --plot rose.png")
def anisotropy(
    job: Job,
    lag: Annotated[float | None, option("Compare the directions at this distance.", "LAG")] = None,
    filter: o.Filters = None,
    resistant: o.Resistant = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """The smoothest direction, and a test of isotropy."""

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.anisotropy(
            data.dim,
            lag=lag,
            filter=o.one_filter(filter),
            resistant=resistant,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            interval=interval,
            level=level,
        )

    run(job, measure)
