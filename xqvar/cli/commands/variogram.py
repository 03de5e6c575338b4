"""``xqvar variogram``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job, option
from xqvar.cli.running import run


@command(
    "variogram",
    "dem.tif --azimuths 0 45 90 135 --plot variogram.png",
    "dem.tif --map --bins 0 200 --plot map.png",
    "wells.csv --variable head --coords x y --bins 0 100 200 500 1000 -o variogram.csv",
)
def variogram(
    job: Job,
    bins: Annotated[list[str] | None, option("Their number, or their edges.", "N|EDGE...")] = None,
    azimuths: Annotated[
        list[str] | None, option("Directions, clockwise from +y.", "DEGREES...")
    ] = None,
    tolerance: Annotated[float, option("To either side of an azimuth.", "DEGREES")] = 22.5,
    map: Annotated[bool, option("Each lag of a raster, as a map.", None, "--map")] = False,
    resistant: o.Resistant = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
) -> None:
    """The semivariance of all pairs, by distance and direction."""
    words = o.split(bins)
    edges = [o.number(word, float, "--bins") for word in words] or None
    chosen = o.number(words[0], int, "--bins") if len(words) == 1 else edges
    angles = [o.number(word, float, "--azimuths") for word in o.split(azimuths)] or None

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.variogram(
            data.dim,
            bins=chosen,
            azimuths=angles,
            tolerance=tolerance,
            map=map,
            resistant=resistant,
            coords=data.coords,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
        )

    run(job, measure)
