"""``xqvar demo``."""

import os
import tempfile
from pathlib import Path
from typing import Annotated

import xarray as xr

from xqvar.accessor import QvarAccessor
from xqvar.cli import computing, output
from xqvar.cli import options as o
from xqvar.cli.app import app
from xqvar.cli.options import option
from xqvar.io import demo_elevation, targets

_PLACE = "Jacksboro fault, Tennessee"
# A degree of latitude over one of longitude, there.
_ASPECT = 1.25


@app.command()
def demo(
    plot: Annotated[Path | None, option("The picture, if not xqvar-demo.png.", "PNG")] = None,
    json: o.Json = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Measure a real elevation model, and save a picture."""
    if plot is None:
        folder = Path() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
        plot = folder / "xqvar-demo.png"
        overwrite = True
    output.check_picture(plot, overwrite)
    da = demo_elevation()
    with computing.progress("measuring (the first run compiles, and takes longer)"):
        result = QvarAccessor(da).hurst()
    with targets.atomic(plot, overwrite) as scratch:
        _save_picture(da, result, scratch)
    output.show(result, output.title(_PLACE, da), json)
    output.announce([plot], json)


def _save_picture(da: xr.DataArray, result: xr.Dataset, path: Path) -> None:
    from matplotlib.figure import Figure

    from xqvar.plot import plot

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    da.plot.imshow(ax=left, cmap="cividis")
    left.set(title=_PLACE, aspect=_ASPECT)
    left.locator_params(nbins=5)
    plot(result, ax=right)
    figure.savefig(path, dpi=output.DPI)
