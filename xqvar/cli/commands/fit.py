"""``xqvar fit``."""

from typing import Annotated

import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job, option
from xqvar.cli.running import run

Fixed = Annotated[list[str] | None, option("Fix it, for each structure; or 'estimate'.", "X...")]


@command(
    "fit",
    "dem.tif --anisotropic --plot fit.png -o model.nc",
    "wells.csv --variable depth --coords x y --model spherical --nugget 0",
    "dem.tif --smoothness 0.5 --length 30 estimate",
)
def fit(
    job: Job,
    model: Annotated[
        str, option("matern, exponential, gaussian, spherical or power.", "NAME")
    ] = "matern",
    structures: Annotated[str, option("How many to nest, or auto.", "N")] = "auto",
    nugget: Annotated[str, option("Noise: its variance, or estimate.", "NOISE")] = "estimate",
    anisotropic: Annotated[
        bool, option("Let the lengths differ by direction.", None, "--anisotropic")
    ] = False,
    variance: Fixed = None,
    length: Fixed = None,
    smoothness: Fixed = None,
    ratio: Annotated[float | None, option("Fix the long axis over the short.", "X")] = None,
    smooth_azimuth: Annotated[float | None, option("Fix the long axis.", "DEGREES")] = None,
    trend: Annotated[int, option("Degree of the trend to ignore: 0, 1 or 2.", "N")] = 1,
    lags: o.Lags = None,
    support: o.Support = "point",
    resistant: o.Resistant = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    level: o.Level = 0.95,
) -> None:
    """A covariance model: variances, lengths, smoothness and a nugget."""

    def measure(data: Data) -> xr.Dataset:
        return data.qvar.fit(
            data.dim,
            model=model,
            structures=structures
            if structures == "auto"
            else o.number(structures, int, "--structures"),
            nugget=o.nugget(nugget),
            anisotropic=anisotropic,
            variance=_fixed(variance, "--variance"),
            length=_fixed(length, "--length"),
            smoothness=_fixed(smoothness, "--smoothness"),
            ratio=ratio,
            smooth_azimuth=smooth_azimuth,
            trend=trend,
            lags=lags,
            support=support,
            resistant=resistant,
            level=level,
            coords=data.coords,
            pool=data.dims(pool),
            spacing=data.spacing(spacing),
        )

    run(job, measure)


def _fixed(words: list[str] | None, name: str) -> float | list[float | None] | None:
    values = [
        None if word == "estimate" else o.number(word, float, name) for word in o.split(words)
    ]
    return values[0] if len(values) == 1 else values or None
