"""Colours, text and axes that all pictures share."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xqvar import flags
from xqvar.errors import InputError
from xqvar.results import tables, variables, wording

Panels = Axes | np.ndarray

# Okabe and Ito's palette, which colour-blind readers can tell apart; markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "osD^vPX*"
SYMBOLS = {"hurst": "H", "hurst_mean": "mean H", "amplitude_mean": "mean amplitude"}
BAND_ALPHA = 0.25
# A longer legend would hide the data, so it goes below the panel.
_MOST_INSIDE = 5
# Room for tick labels and the axis's label, in font sizes.
_BELOW_AXIS = 4.2
_INCHES_A_LINE = 0.18
# Marks a figure that was made here, whose size may be changed.
_OWN = "xqvar"


def plain(text: object) -> str:
    """Text that matplotlib shows as it is, never as mathematics, and that SVG can hold."""
    return wording.printable(text).replace("$", r"\$")


def symbol(name: Hashable) -> str:
    """What a variable is called in a picture."""
    return SYMBOLS.get(str(name), str(name))


def label(da: xr.DataArray, name: str | None = None) -> str:
    """A name with the variable's unit."""
    name = name or symbol(da.name)
    unit = wording.unit(da)
    return plain(f"{name} [{unit}]" if unit else name)


def title(ds: xr.Dataset, what: str) -> str:
    """What is shown, of which variable."""
    variable = ds.attrs.get("variable")
    return plain(what if variable is None else f"{what} of {variable}")


def estimate(ds: xr.Dataset, name: Hashable, style: str = ".2f") -> str:
    """A scalar estimate with its interval."""
    value = float(ds[name])
    if math.isnan(value):
        return "unknown"
    low, high = (float(end) for end in bounds(ds, name))
    interval = "" if math.isnan(low) or math.isnan(high) else f" ({low:{style}} to {high:{style}})"
    return f"{value:{style}}{interval}"


def bounds(ds: xr.Dataset, name: Hashable) -> list[np.ndarray]:
    """The two ends of an estimate's interval; NaN if it has none."""
    unknown = np.full(ds[name].shape, np.nan)
    return [np.asarray(ds.get(f"{name}{end}", unknown)) for end in ("_low", "_high")]


def warnings(ds: xr.Dataset) -> str:
    """A slice's flags in brackets, or nothing."""
    names = flags.names(variables.any_flags(ds))
    return f" [{names}]" if names else ""


def flags_on(ds: xr.Dataset, name: Hashable) -> xr.DataArray:
    """The flags of each value of a variable. A mean of directions has the flags of them all."""
    bits = variables.flag_bits(ds)
    bits = merged(bits, set(bits.dims) - set(ds[name].dims))
    return bits.broadcast_like(ds[name]).transpose(*ds[name].dims)


def merged(bits: xr.DataArray, dims: Iterable[Hashable]) -> xr.DataArray:
    """The flags that are raised anywhere along ``dims``."""
    for dim in dims:
        bits = bits.compute().reduce(np.bitwise_or.reduce, [dim])
    return bits


def flag_shares(bits: np.ndarray) -> list[str]:
    """Each flag that is raised, with the share of the values that have it."""
    shares = {flag: np.count_nonzero(bits & int(flag)) / max(bits.size, 1) for flag in flags.Flag}
    return [
        f"{flags.names(flag)} {f'{share:.0%}' if share >= 0.01 else '< 1%'}"
        for flag, share in shares.items()
        if share
    ]


def tick(value: object) -> str:
    """A coordinate's value, briefly."""
    return plain(wording.label(value))


def slices(ds: xr.Dataset, dims: Sequence[Hashable]) -> Iterator[tuple[str, xr.Dataset]]:
    """Each slice along ``dims``, with a name that tells it from the others."""
    several = [dim for dim in dims if ds.sizes[dim] > 1]
    ds = ds.isel({dim: 0 for dim in dims if dim not in several})
    for labels, one in tables.slices(ds.drop_vars("variable_units", errors="ignore"), several):
        yield plain(tables.slice_name(several, labels)), one


def curves_of(ds: xr.Dataset, name: Hashable, along: Hashable) -> list[Hashable] | None:
    """The other dimensions of a curve, if the result has it and each slice can have a colour."""
    if name not in ds or along not in ds[name].dims:
        return None
    others = [dim for dim in ds[name].dims if dim != along]
    return others if math.prod(ds.sizes[dim] for dim in others) <= len(COLOURS) else None


def joined(name: str, text: str) -> str:
    """A legend's entry for a slice that may have no name."""
    return ": ".join(filter(None, (name, text)))


def positive(da: xr.DataArray) -> np.ndarray:
    """The values that a logarithmic axis can show, and NaN for the others."""
    return np.where(da.values > 0, da.values, np.nan)


def one_axes(ax: Panels | None, projection: str | None = None) -> Axes:
    """The Axes given, or a new figure's."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(layout="constrained", gid=_OWN).add_subplot(projection=projection)
    given = np.ravel(np.asarray(ax))
    if given.size != 1:
        raise InputError(f"this picture has one panel, but ax= holds {given.size}; pass one Axes")
    return given[0]


def heighten(ax: Axes, inches: float) -> None:
    """Change the height of the figure, unless it is the caller's."""
    figure = ax.get_figure(root=True)
    if figure is not None and figure.get_gid() == _OWN:
        figure.set_figheight(figure.get_figheight() + inches)


def legend(
    ax: Axes, handles: Sequence[Artist], names: Sequence[str], below: bool = False, **look: Any
) -> None:
    """A legend of the entries that have a name."""
    # Matplotlib hides entries that start with an underscore.
    names = [f" {name}" if name.startswith("_") else name for name in names]
    shown = [(handle, name) for handle, name in zip(handles, names, strict=True) if name]
    if below or len(shown) > _MOST_INSIDE:
        look |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": _BELOW_AXIS}
        heighten(ax, _INCHES_A_LINE * len(shown))
    if shown:
        ax.legend(*zip(*shown, strict=True), fontsize="small", frameon=False, **look)


def say_empty(ax: Axes, ds: xr.Dataset) -> None:
    """Write on an empty panel why it is empty."""
    text = "nothing to show" + warnings(ds)
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
