"""The picture that suits a result.

A result without a picture of its own has its main estimate drawn along its dimensions. To give it
one, write a file like ``rose.py`` and add its line to ``_PICTURES``.
"""

from collections.abc import Callable, Hashable

import xarray as xr

from xqvar.errors import InputError
from xqvar.io.names import listing
from xqvar.plot import (
    curves,
    estimates,
    kriging,
    models,
    parts,
    rose,
    roughness,
    spectrum,
    variograms,
)
from xqvar.plot.style import Panels
from xqvar.results.stored import restored
from xqvar.results.variables import main_variable

__all__ = ["plot"]

Picture = Callable[[xr.Dataset, Panels | None], Panels | None]
"""Draws a result, which may be lazy, or returns None if it has too many slices or lacks a part."""

_PICTURES: dict[str, Picture] = {
    "anisotropy": rose.draw,
    "fit": models.draw,
    "hurst": curves.draw,
    "krige": kriging.draw,
    "local": parts.windows,
    "multiscale": spectrum.draw,
    "roughness": roughness.draw,
    "smoothness": curves.draw,
    "variation": curves.draw,
    "variogram": variograms.draw,
    "zonal": parts.zones,
}
# Variables that are best seen with what was fitted to them.
_VARIABLES: dict[Hashable, Picture] = {
    "variation": curves.any_number,
    "spectrum": spectrum.draw,
    "flags": estimates.flags_alone,
}


def plot(ds: xr.Dataset, ax: Panels | None = None, *, variable: Hashable | None = None) -> Panels:
    """Draw a result or one of its variables, and return the Axes (an array for several panels)."""
    ds = restored(ds)
    if variable is None:
        picture = _PICTURES.get(ds.attrs["estimator"])
        variable = main_variable(ds)
    elif variable in list(ds.data_vars):
        picture = _VARIABLES.get(variable)
    else:
        choices = listing(
            name for name in ds.data_vars if not str(name).endswith(("_low", "_high"))
        )
        raise InputError(f"the result has no variable {variable!r}; choose from {choices}")
    drawn = picture(ds, ax) if picture else None
    return estimates.draw(ds, [variable], ax) if drawn is None else drawn
