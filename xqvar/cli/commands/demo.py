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
# The measures of ``roughness`` that are printed; all four would be too wide for a terminal.
_PRINTED = ("rms_deviation", "rms_slope", "hurst")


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
        scales = QvarAccessor(da).roughness()
    with targets.atomic(plot, overwrite) as scratch:
        _save_picture(da, result, scales, scratch)
    output.show(result, output.title(_PLACE, da), json)
    if not json:
        print()
        printed = [name for name in scales.data_vars if str(name).startswith(_PRINTED)]
        output.show(scales[printed], "Roughness at every scale")
    output.announce([plot], json)


def _save_picture(da: xr.DataArray, result: xr.Dataset, scales: xr.Dataset, path: Path) -> None:
    """The terrain, the power law at its finest lags, and H at every lag."""
    from matplotlib.figure import Figure

    from xqvar.plot import plot

    figure = Figure(figsize=(14, 4.4), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    da.plot.imshow(ax=left, cmap="cividis")
    left.set(title=_PLACE, aspect=_ASPECT)
    left.locator_params(nbins=4)
    plot(result, ax=middle)
    middle.set_title("hurst: one power law, at the finest lags")
    plot(scales, ax=right)
    right.set_title("roughness: H at every scale")
    figure.savefig(path, dpi=output.DPI)
