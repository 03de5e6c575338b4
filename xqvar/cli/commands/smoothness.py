"""``xqvar smoothness``."""

from typing import Annotated

import numpy as np
import xarray as xr

from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.options import Job, option
from xqvar.cli.running import run
from xqvar.errors import InputError


@command(
    "smoothness",
    "core.csv --variable d18O --coords Age",
    "flights.csv --variable anomaly --coords lon lat --by line",
    "ocean.nc --coords nav_lon nav_lat",
)
def smoothness(
    job: Job,
    method: Annotated[str, option("auto, or loh (as published).", "NAME")] = "auto",
    max_smoothness: Annotated[float | None, option("An upper bound on it.", "NU")] = None,
    loose: Annotated[
        str | None, option("The rows are in no order; recover it.", "curve|lattice")
    ] = None,
    nugget: o.Nugget = None,
    resistant: o.Resistant = False,
    interval: o.Interval = "auto",
    level: o.Level = 0.95,
) -> None:
    """The smoothness on uneven transects, curves, lattices and scattered points."""
    if loose not in (None, "curve", "lattice"):
        raise InputError(f"--loose takes curve or lattice, not {loose!r}")

    def measure(data: Data) -> xr.Dataset:
        if loose == "lattice":
            data = _as_lattice(data)
        return data.qvar.smoothness(
            data.dim,
            coords=data.coords,
            method=method,
            max_smoothness=max_smoothness,
            ordered=loose != "curve",
            nugget=o.nugget(nugget),
            resistant=resistant,
            interval=interval,
            level=level,
        )

    run(job, measure)


def _as_lattice(data: Data) -> Data:
    from xqvar.inputs.ordering import order_lattice

    da = data.values
    if da.ndim != 1 or data.coords is None or len(data.coords) != 2:
        raise InputError("--loose lattice needs a table of points, and two columns in --coords")
    index = order_lattice(np.column_stack([da[name] for name in data.coords]))
    places = xr.Variable(("lattice_row", "lattice_column"), index)
    return Data(da.isel({da.dims[0]: places}), data.dim, data.coords)
