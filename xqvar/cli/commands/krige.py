"""``xqvar krige``."""

import math
from typing import Annotated

import numpy as np
import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.models import ModelOption, model_file, read_model
from xqvar.cli.options import Job, option
from xqvar.cli.running import run
from xqvar.errors import InputError, ReadError
from xqvar.inputs import cf
from xqvar.io import read

_LAZY_FROM = 2**19
"""More cells than this go through dask, whose tasks the progress bar counts."""
_MOST_CELLS = 10**8
"""The positions of a grid to predict on are held in memory."""


@command(
    "krige",
    "dem.tif -o filled.tif --max-distance 500",
    "wells.csv --variable head --resolution 50 -o head.tif",
    "stations.csv --onto dem.tif --model model.nc -o rain.tif",
)
def krige(
    job: Job,
    onto: Annotated[str | None, option("Predict at this file's cells or points.", "FILE")] = None,
    resolution: Annotated[
        float | None, option("Predict on a grid of this step, in the coordinates' units.", "STEP")
    ] = None,
    model: ModelOption = "matern",
    trend: Annotated[str, option("What is unknown: auto, mean or plane.", "KIND")] = "auto",
    errors: Annotated[str, option("checked by cross-validation, or the model's.", "KIND")] = (
        "checked"
    ),
    max_distance: Annotated[
        float | None, option("Leave empty what is farther from any value.", "LENGTH")
    ] = None,
    spacing: o.Spacing = None,
    level: o.Level = 0.95,
) -> None:
    """Fill gaps, or put points on a grid, with standard errors."""
    if not (job.output or job.plot or job.json):
        raise InputError("name a file for the result with -o, such as -o filled.tif")
    if onto is not None and resolution is not None:
        raise InputError("--onto and --resolution both say where to predict; give one of them")
    stored = model_file(model)

    def measure(data: Data) -> xr.Dataset:
        target = None if onto is None else _template(onto)
        if resolution is not None:
            target = _grid(data, resolution)
        values = data.values
        if values.chunks is None and max(values.size, getattr(target, "size", 0)) > _LAZY_FROM:
            values = values.copy(data=values.variable.chunk().data)
        return values.qvar.krige(
            target,
            model if stored is None else read_model(stored),
            dim=data.dim,
            coords=data.coords,
            spacing=data.spacing(spacing),
            trend=trend,
            errors=errors,
            max_distance=max_distance,
            level=level,
        )

    run(job, measure, also_reads=[onto, stored])


def _template(path: str) -> xr.DataArray:
    """The rows of a table, with each column as a coordinate; or else a file's first variable."""
    try:
        first = read(path, 1, coords="row")
    except ReadError:
        return read(path, 1)
    return first.assign_coords({first.name: first.variable})


def _grid(data: Data, step: float) -> xr.DataArray:
    """Cells, north up, whose centres are multiples of ``step`` and which cover the data."""
    if not 0 < step < math.inf:
        raise InputError(f"--resolution must be a positive length, not {step:g}")
    da = data.values
    frame = cf.recognise(da)
    names = data.coords or next(iter(frame.pairs), ())
    if len(names) != 2:
        raise InputError("--resolution needs an x and a y; name them with --coords, or use --onto")
    if frame.role(names[0]) in ("y", "lat"):
        names = names[::-1]
    ends = [(round(float(da[n].min()) / step), round(float(da[n].max()) / step)) for n in names]
    shape = [max(high - low + 1, 2) for low, high in ends]
    if math.prod(shape) > _MOST_CELLS:
        raise InputError(
            f"--resolution {step:g} gives {shape[1]:,} x {shape[0]:,} cells; choose a larger step"
        )
    x, y = (step * (low + np.arange(size)) for (low, _), size in zip(ends, shape, strict=True))
    coords = [(names[1], y[::-1], da[names[1]].attrs), (names[0], x, da[names[0]].attrs)]
    return xr.DataArray(np.broadcast_to(np.nan, (y.size, x.size)), coords)
