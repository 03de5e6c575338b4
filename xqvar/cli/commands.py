"""The commands: each turns its options into the arguments of one estimator."""

from pathlib import Path
from typing import Annotated

import typer

from xqvar import __version__
from xqvar.cli import options as o
from xqvar.cli.options import Job, option, with_job
from xqvar.cli.running import run, run_demo
from xqvar.errors import InputError

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _examples(*lines: str) -> str:
    # \b keeps the help formatter from joining the lines.
    return "\b\nExamples:\n" + "\n".join(f"  xqvar {line}" for line in lines)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"xqvar {__version__}")
        raise typer.Exit


@app.callback(
    epilog=_examples(
        "demo",
        "hurst dem.tif --plot fit.png",
        "map dem.tif --window 64 -o roughness.tif",
        "smoothness core.csv --variable d18O --coords Age",
    )
)
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Roughness (Hurst exponent H) and scale of series and rasters, with intervals."""


@app.command()
def demo(
    plot: Annotated[Path | None, option("The picture, if not xqvar-demo.png.", "PNG")] = None,
    json: o.Json = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Measure a real elevation model, and save a picture."""
    run_demo(plot, json, overwrite)


@app.command(
    epilog=_examples(
        "hurst dem.tif --lags 30 240",
        "hurst nile.csv --increments",
        "hurst era5.nc --variable t2m --dim time -o hurst.nc",
    )
)
@with_job
def hurst(
    job: Job,
    filter: o.Filters = None,
    dilations: o.Dilations = None,
    lags: o.Lags = None,
    method: Annotated[str, option("gls, or ols (Istas and Lang).", "NAME")] = "gls",
    nugget: o.Nugget = None,
    scale: o.KnownScale = None,
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: Annotated[str, option("auto, gaussian, robust or concentration.", "KIND")] = "auto",
    level: o.Level = 0.95,
) -> None:
    """The Hurst exponent and the scale, in each direction."""
    run("hurst", **locals())


@app.command(epilog=_examples("scale dem.tif --hurst 0.7", "scale path.csv --filter diff1 diff2"))
@with_job
def scale(
    job: Job,
    hurst: Annotated[float, option("The known Hurst exponent.", "H")] = 0.5,
    filter: o.Filters = None,
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """The scale C at a known Hurst exponent."""
    run("scale", **locals())


@app.command(epilog=_examples("separable field.tif", "separable cube.nc --dim time lat lon"))
@with_job
def separable(
    job: Job,
    hurst: Annotated[float, option("Between 0 and 1; 0.5 is the exponential model.", "H")] = 0.5,
    corrected: Annotated[
        bool, option("Allow for step and extent, or not.", None, "--corrected/--published")
    ] = True,
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """The variance, and the correlation range in each direction."""
    run("separable", **locals())


@app.command(
    epilog=_examples(
        "smoothness core.csv --variable d18O --coords Age",
        "smoothness flights.csv --variable anomaly --coords lon lat --by line",
        "smoothness ocean.nc --coords nav_lon nav_lat",
    )
)
@with_job
def smoothness(
    job: Job,
    method: Annotated[str, option("auto, or loh (as published).", "NAME")] = "auto",
    max_smoothness: Annotated[float | None, option("An upper bound on it.", "NU")] = None,
    loose: Annotated[
        str | None, option("The rows are in no order; recover it.", "curve|lattice")
    ] = None,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """The smoothness on uneven transects, curves and lattices."""
    run("smoothness", **locals())


@app.command(
    epilog=_examples(
        "multiscale sway.txt --variable COPx --plot spectrum.png",
        "multiscale dem.tif --dim x --pool y --changes 1",
    )
)
@with_job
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
    run("multiscale", **locals())


@app.command(epilog=_examples("anisotropy dem.tif --lag 300 --plot rose.png"))
@with_job
def anisotropy(
    job: Job,
    lag: Annotated[float | None, option("Compare the directions at this distance.", "LAG")] = None,
    filter: o.Filters = None,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """The smoothest direction, and a test of isotropy."""
    run("anisotropy", **locals())


@app.command(
    "map",
    epilog=_examples(
        "map dem.tif --window 64 -o roughness.tif",
        "map mosaic.vrt --window 128 --step 32 -o maps.zarr --scheduler tcp://127.0.0.1:8786",
    ),
)
@with_job
def local(
    job: Job,
    window: Annotated[str, option("Cells in a window.", "N|x=N,...", "--window", "-w")],
    step: Annotated[
        str | None, option("Cells between windows, if not --window.", "N|x=N,...")
    ] = None,
    estimator: Annotated[str, option("hurst, scale or separable.", "NAME")] = "hurst",
    min_valid: Annotated[float, option("The least share of valid cells.", "SHARE")] = 0.5,
    filter: o.Filters = None,
    dilations: o.Dilations = None,
    lags: o.Lags = None,
    method: Annotated[str | None, option("For hurst: gls or ols.", "NAME")] = None,
    nugget: o.Nugget = None,
    scale: o.KnownScale = None,
    hurst: Annotated[float | None, option("For scale and separable: the known H.", "H")] = None,
    corrected: Annotated[
        bool | None, option("For separable.", None, "--corrected/--published")
    ] = None,
    increments: o.Increments = False,
    pool: o.Pool = None,
    spacing: o.Spacing = None,
    interval: o.Interval = "gaussian",
    level: o.Level = 0.95,
) -> None:
    """Maps of roughness in a moving window."""
    if not (job.output or job.plot or job.json):
        raise InputError("name a file for the map with -o, such as -o roughness.tif")
    run("local", **locals())
