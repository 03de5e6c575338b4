"""What a command prints and draws."""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import typer
import xarray as xr

from xqvar.cli.wording import for_shell
from xqvar.errors import InputError
from xqvar.io import targets
from xqvar.io.exporting import to_json
from xqvar.results import document, summary
from xqvar.results.wording import printable

DPI = 130
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def title(source: str, da: xr.DataArray) -> str:
    """What was measured."""
    name = "" if da.name is None else f"{da.name} "
    sizes = ", ".join(f"{dim}: {size}" for dim, size in da.sizes.items())
    return f"{source}: {name}({sizes})"


def show(result: xr.Dataset, heading: str, json: bool = False, values: bool = True) -> None:
    """Print the result; without ``values`` only its layout, which computes nothing."""
    if json:
        print(to_json(result))
        return
    if values:
        blocks = summary.describe(result, heading, for_shell)
    else:
        blocks = summary.outline(result, heading)
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, document.WIDTH)
        typer.echo(document.as_text(blocks, width, lambda text: typer.style(text, bold=True)))
    else:
        print(document.as_text(blocks))


def announce(paths: Sequence[Path], json: bool) -> None:
    """Name the files that were written, where that does not spoil the JSON."""
    for path in paths:
        print(f"Wrote {printable(path)}", file=sys.stderr if json else sys.stdout)


def check_picture(path: Path, overwrite: bool) -> None:
    """Refuse a picture that cannot or may not be written."""
    if path.suffix.lower() not in _PICTURES:
        raise InputError(
            f"cannot tell a format from {path.name!r}; end it in {', '.join(_PICTURES)}"
        )
    targets.check_target(path, overwrite)


def save_picture(result: xr.Dataset, variable: str | None, path: Path) -> None:
    """Draw the result without a screen."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    from xqvar.plot import plot

    figure = np.ravel(np.asarray(plot(result, variable=variable)))[0].figure
    try:
        figure.savefig(path, dpi=DPI)
    finally:
        pyplot.close(figure)
