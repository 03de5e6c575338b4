"""``xqvar variation``."""

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job
from xqvar.cli.running import run


@command(
    "variation",
    "dem.tif --plot variation.png",
    "path.csv --filter diff1 --dilations 1 2 4 -o a.csv",
)
def variation(
    job: Job,
    filter: o.Filters = None,
    dilations: o.Dilations = None,
    increments: o.Increments = False,
    resistant: o.Resistant = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
) -> None:
    """The mean square of the filtered values, at each lag."""

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.variation(
            data.dim,
            filter=o.one_filter(filter) or "diff2",
            dilations=o.dilations(dilations),
            increments=increments,
            resistant=resistant,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
        )

    run(job, measure)
