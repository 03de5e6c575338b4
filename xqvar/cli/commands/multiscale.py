"""``xqvar multiscale``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job, option
from xqvar.cli.running import run


@command(
    "multiscale",
    "sway.txt --variable COPx --plot spectrum.png",
    "dem.tif --dim x --pool y --changes 1",
)
def multiscale(
    job: Job,
    band: Annotated[
        tuple[float, float] | None, option("Frequencies, in cycles per unit.", "LOW HIGH")
    ] = None,
    changes: Annotated[int | None, option("The number of changes, if known.", "N")] = None,
    max_changes: Annotated[int, option("The most changes to try.", "N")] = 3,
    method: Annotated[str, option("auto, or bardet (as published).", "NAME")] = "auto",
    wavelet: Annotated[str, option("For bardet: bump or meyer.", "NAME")] = "bump",
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    level: o.Level = 0.95,
) -> None:
    """The frequencies at which H changes, and H between them."""

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.multiscale(
            data.dim,
            band=band,
            changes=changes,
            max_changes=max_changes,
            method=method,
            wavelet=wavelet,
            increments=increments,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
            level=level,
        )

    run(job, measure)
