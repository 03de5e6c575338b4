"""The pictures of windows and of zones: two variables side by side, with the flagged marked."""

import numpy as np
import xarray as xr

from xqvar.plot import estimates, style
from xqvar.plot.style import Panels

# What a reader wants first, of what a result may hold.
_PAIRS = (("ratio", "smooth_azimuth"), ("hurst", "amplitude"), ("hurst_mean", "amplitude_mean"))
_ZONE = "zone"
_MOST_UNSORTED = 40  # more zones cannot be told by their labels, so they are ranked
_PANEL_INCHES = (5.5, 4.8)


def windows(ds: xr.Dataset, ax: Panels | None) -> Panels | None:
    """Maps of H and the amplitude, or of the grain's strength and azimuth."""
    names = _pair(ds, _PAIRS)
    return estimates.draw(ds, names, ax) if names else None


def zones(ds: xr.Dataset, ax: Panels | None) -> Panels | None:
    """Each zone's estimates with their intervals. The directions' mean stands for them."""
    names = _pair(ds, (_PAIRS[0], _PAIRS[2], _PAIRS[1]))
    if not names or _ZONE not in ds.dims:
        return None
    parts = [f"{name}{end}" for name in names for end in ("", "_low", "_high")]
    ds = ds[[name for name in (*parts, "flags") if name in ds]].compute()
    first = ds[names[0]]
    if first.dims == (_ZONE,) and first.size > _MOST_UNSORTED:
        ranks = np.arange(1, first.size + 1)
        ranked = f"zones, by {style.symbol(names[0])}"
        ds = ds.sortby(first).assign_coords({_ZONE: ranks}).rename({_ZONE: ranked})
    if first.squeeze().ndim > 1 and first.size // first.sizes[_ZONE] > len(style.COLOURS):
        return estimates.draw(ds, names[:1], ax)
    panels = _new_panels() if ax is None else np.ravel(np.asarray(ax))
    for name, panel in zip(names, panels, strict=False):
        # A mean has the flags of all its directions.
        flagged = ds.assign(flags=style.flags_on(ds, name)) if "flags" in ds else ds
        estimates.draw(flagged, [name], panel)
        if ax is None:
            panel.figure.set_gid(None)  # its height has been fitted to the rows, once for both
    return panels if panels.size > 1 else panels[0]


def _pair(ds: xr.Dataset, pairs: tuple[tuple[str, str], ...]) -> list[str]:
    return next((list(pair) for pair in pairs if set(pair) <= set(ds.data_vars)), [])


def _new_panels() -> np.ndarray:
    first = style.one_axes(None)
    figure = first.get_figure(root=True)
    assert figure is not None
    first.remove()
    figure.set_size_inches(2 * _PANEL_INCHES[0], _PANEL_INCHES[1])
    return figure.subplots(1, 2)
