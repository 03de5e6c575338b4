"""``xqvar roughness``."""

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job
from xqvar.cli.running import run


@command("roughness", "dem.tif --plot scales.png", "profile.csv --lags 1 100 -o scales.csv")
def roughness(
    job: Job,
    dilations: o.Dilations = None,
    lags: o.Lags = None,
    resistant: o.Resistant = False,
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """RMS deviation, slope and curvature, and the local H, at each scale."""

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.roughness(
            data.dim,
            dilations=o.dilations(dilations),
            lags=lags,
            resistant=resistant,
            increments=increments,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            interval=interval,
            level=level,
        )

    run(job, measure)
