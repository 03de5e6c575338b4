"""A covariance model: the variations that were measured against those that it expects."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xqvar.plot import scales, style
from xqvar.plot.style import BAND_ALPHA, COLOURS, MARKERS, Panels

_TERM = "term"
_BAND = 1.96
"""Standard deviations that hold 95% of the variations, if the model is true."""


def draw(ds: xr.Dataset, ax: Panels | None) -> Panels | None:
    """One slice's variations, and below them their ratios to the fit, unless given one Axes."""
    if style.curves_of(ds, "variation_fit", _TERM) is None or "lag" not in ds.variables:
        return None
    if ds["variation_fit"].size != ds.sizes[_TERM]:
        return None
    ds = ds.isel({dim: 0 for dim in ds["variation_fit"].dims if dim != _TERM}).compute()
    panels = _panels(ax)
    handles: list[Artist] = []
    names = []
    for k, (name, terms) in enumerate(_families(ds).items()):
        one = ds.isel({_TERM: terms})
        look = {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}
        handles += _variations(panels[0], one, look)
        names.append(name)
        if panels.size > 1:
            _ratios(panels[1], one, look)
    if scales.log_log(panels[0], ds, "lag", "variation"):
        handles += panels[0].plot([], [], color="0.4")
        panels[0].legend(handles, [*names, "fitted"], fontsize="x-small", frameon=False, loc=4)
        text = _parameters(ds)
        panels[0].text(0.02, 0.98, text, va="top", size="small", transform=panels[0].transAxes)
    panels[0].set_title(
        style.title(ds, f"{ds.attrs['model'].capitalize()} model") + style.warnings(ds)
    )
    if panels.size == 1:
        return panels[0]
    panels[0].set_xlabel("")
    panels[1].axhline(1, color="0.4", lw=1)
    panels[1].set(xlabel=style.label(ds["lag"]), ylabel="measured / fitted", ylim=(0.4, 1.6))
    panels[1].set_xscale(panels[0].get_xscale())
    return panels


def _panels(ax: Panels | None) -> np.ndarray:
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(6.4, 5.6), layout="constrained")
        return np.asarray(figure.subplots(2, sharex=True, height_ratios=(3, 1)))
    given = np.ravel(np.asarray(ax))
    return given if given.size == 2 else np.array([style.one_axes(ax)])


def _families(ds: xr.Dataset) -> dict[str, list[int]]:
    """The terms of each stencil and direction, by the lag."""
    families: dict[str, list[int]] = {}
    for term in np.argsort(ds["lag"].values, kind="stable"):
        name = str(ds["stencil"].values[term]) if "stencil" in ds.variables else "measured"
        if "azimuth" in ds.variables and "across" not in name:
            name += f" at {ds['azimuth'].values[term]:.0f}°"
        families.setdefault(name, []).append(int(term))
    return dict(sorted(families.items(), key=lambda family: (len(family[0]), family[0])))


def _variations(ax: Axes, one: xr.Dataset, look: dict[str, str]) -> list[Artist]:
    ax.plot(one["lag"], style.positive(one["variation_fit"]), color=look["color"], lw=1)
    return [
        *ax.plot(
            one["lag"], style.positive(one["variation"]), look["marker"], color=look["color"], ms=4
        )
    ]


def _ratios(ax: Axes, one: xr.Dataset, look: dict[str, str]) -> None:
    """With the band in which chance alone would leave them."""
    ratio = one["variation"] / one["variation_fit"]
    ax.plot(one["lag"], ratio, look["marker"], color=look["color"], ms=4)
    if "variation_scatter" in one:
        factor = np.exp(_BAND * one["variation_scatter"].values)
        ax.fill_between(one["lag"], 1 / factor, factor, color="0.6", alpha=BAND_ALPHA / 2, lw=0)


def _parameters(ds: xr.Dataset) -> str:
    """A line for each structure, and one for the rest."""

    def told(one: xr.Dataset, *names: str) -> str:
        return ", ".join(f"{name} {float(one[name]):.3g}" for name in names if name in one)

    structures = [ds.isel(structure=k, missing_dims="ignore") for k in range(ds["variance"].size)]
    lines = [
        told(s, "variance", "length", "smoothness") for s in structures if s["variance"].notnull()
    ]
    lines += [told(ds, "nugget", "ratio", "smooth_azimuth"), told(ds, "misfit")]
    return "\n".join(lines).replace("_", " ")
