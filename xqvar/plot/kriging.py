"""A kriged field and its standard error, side by side."""

from collections.abc import Hashable
from math import ceil

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.plot import estimates, style
from xqvar.plot.style import Panels

_SHOWN = {"estimate": "viridis", "estimate_se": "cividis"}
_MOST_POINTS = 100_000


def draw(ds: xr.Dataset, ax: Panels | None) -> Panels | None:
    """Two maps for a grid or for points; for a series, the line in its band."""
    if not set(_SHOWN) <= set(ds.data_vars):
        return None
    frame = cf.recognise(ds["estimate"])
    dims = tuple(dim for dim, size in ds["estimate"].sizes.items() if size > 1)
    pair = frame.pair_along(dims[0]) if len(dims) == 1 else None
    if pair is None:
        return estimates.draw(ds, list(_SHOWN), ax)
    points = ds.thin({dims[0]: ceil(ds.sizes[dims[0]] / _MOST_POINTS)}).squeeze().compute()
    panels = _two_panels(ax)
    for panel, name in zip(panels, _SHOWN, strict=True):
        _scatter(panel, points, name, pair)
        angular = frame.coordinates[pair[1]].angular
        latitude = np.radians(float(points[pair[1]].mean())) if angular else 0.0
        panel.set_aspect(1 / max(np.cos(latitude), 0.1), "datalim")
    return panels


def _two_panels(ax: Panels | None) -> np.ndarray:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(1, 2, figsize=(9.4, 4), layout="constrained")[1]
    panels = np.ravel(np.asarray(ax))
    if panels.size != 2:
        raise InputError("this picture has two panels; pass two Axes in ax=, or none")
    return panels


def _scatter(ax: Axes, ds: xr.Dataset, name: str, pair: tuple[Hashable, Hashable]) -> None:
    """Flagged points are ringed."""
    x, y = (ds[coordinate] for coordinate in pair)
    size = np.clip(2e4 / x.size, 1, 36)
    dots = ax.scatter(x, y, size, ds[name], cmap=_SHOWN[name], linewidths=0, rasterized=True)
    ax.figure.colorbar(dots, ax=ax, label=style.label(ds[name]))
    bits = style.flags_on(ds, name).values
    if bits.any():
        rings = ax.scatter(x[bits != 0], y[bits != 0], size, "none", edgecolors=style.COLOURS[1])
        style.legend(ax, [rings], [", ".join(style.flag_shares(bits))], below=True)
    ax.set(xlabel=style.label(x), ylabel=style.label(y))
    ax.set_title(style.title(ds, name), fontsize="medium")
