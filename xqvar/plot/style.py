"""Colours, text and axes that all pictures share."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xqvar import flags
from xqvar.errors import InputError

# Okabe and Ito's palette, which colour-blind readers can tell apart; markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vPX*"
SYMBOLS = {"hurst": "H", "hurst_mean": "mean H", "amplitude_mean": "mean amplitude"}


def plain(text: Any) -> str:
    """Text that matplotlib shows as it is, never as mathematics, and that SVG can hold."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text)).replace("$", r"\$")


def label(da: xr.DataArray, name: Any = None) -> str:
    """A name with the variable's unit."""
    name = name or SYMBOLS.get(str(da.name), da.name)
    units = da.attrs.get("units", "")
    return plain(name if units in ("", "1") else f"{name} [{units}]")


def title(ds: xr.Dataset, what: str) -> str:
    """What is shown, of which variable."""
    variable = ds.attrs.get("variable")
    return plain(what if variable is None else f"{what} of {variable}")


def estimate(ds: xr.Dataset, name: str, style: str = ".2f") -> str:
    """A scalar estimate with its interval."""
    value = float(ds[name])
    if not np.isfinite(value):
        return "unknown"
    low, high = (float(ds.get(name + end, np.nan)) for end in ("_low", "_high"))
    bounds = f" ({low:{style}} to {high:{style}})" if np.isfinite(low + high) else ""
    return f"{value:{style}}{bounds}"


def warnings(ds: xr.Dataset) -> str:
    """A slice's flags in brackets, or nothing."""
    names = flags.names(int(ds.get("flags", 0)))
    return f" [{names}]" if names else ""


def tick(value: Any) -> str:
    """A coordinate's value, briefly."""
    value = np.asarray(value)
    if value.dtype.kind == "M":
        return str(np.datetime_as_string(value, "auto"))
    return f"{value:g}" if value.dtype.kind == "f" else plain(value)


def slices(ds: xr.Dataset, dims: Sequence[Hashable]) -> Iterator[tuple[str, xr.Dataset]]:
    """Each slice along ``dims``, with a name that tells it from the others."""
    for index in itertools.product(*(range(ds.sizes[d]) for d in dims)):
        words = [
            f"{'along' if d == 'direction' else plain(d)} {tick(ds[d].values[i])}"
            for d, i in zip(dims, index, strict=True)
            if ds.sizes[d] > 1
        ]
        yield ", ".join(words), ds.isel(dict(zip(dims, index, strict=True)))


def joined(name: str, text: str) -> str:
    """A legend's entry for a slice that may have no name."""
    return ": ".join(filter(None, (name, text)))


def one_axes(ax: Any, **keywords: Any) -> Any:
    """The Axes given, or a new figure's."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained", subplot_kw=keywords)[1]
    if np.size(ax) != 1:
        raise InputError(f"this picture has one panel, but ax= holds {np.size(ax)}; pass one Axes")
    return np.ravel(ax)[0]


def legend(ax: Any, handles: Sequence[Any], names: Sequence[str], **keywords: Any) -> None:
    """A legend of the entries that have a name."""
    # Matplotlib hides entries that start with an underscore.
    names = [f" {name}" if name.startswith("_") else name for name in names]
    if shown := [(h, name) for h, name in zip(handles, names, strict=True) if name]:
        ax.legend(*zip(*shown, strict=True), fontsize="small", frameon=False, **keywords)


def say_empty(ax: Any, ds: xr.Dataset) -> None:
    """Write on an empty panel why it is empty."""
    mask = np.bitwise_or.reduce(np.ravel(ds.get("flags", 0)))
    text = "nothing to show" + warnings(xr.Dataset({"flags": mask}))
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
