"""The spectrum against frequency and wavelength, with each segment's slope."""

from itertools import pairwise

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from xqvar.plot import scales, style
from xqvar.plot.style import COLOURS, Panels

_NEEDED = {"spectrum_fit", "n_changes", "change_frequency", "hurst"}
_DASHES = ("-", "--", "-.", ":")
_TIMES = ("s", "ms", "sec", "min", "h", "d", "day", "days", "yr", "year", "years", "yr BP")

Entries = list[tuple[Artist, str]]


def draw(ds: xr.Dataset, ax: Panels | None) -> Axes | None:
    """The spectrum, each segment's fit, and the changes with their intervals."""
    others = style.curves_of(ds, "spectrum", "frequency")
    if (
        others is None
        or not set(ds.data_vars) >= _NEEDED
        or not {"segment", "change"} <= {*ds.dims}
    ):
        return None
    ds = ds.compute()
    panel = style.one_axes(ax)
    parts = list(style.slices(ds, others))
    entries: Entries = []
    for k, (name, one) in enumerate(parts):
        # Colours tell slices apart, or the segments of the only one.
        colour = COLOURS[k] if len(parts) > 1 else None
        power = style.positive(one["spectrum"])
        panel.plot(one["frequency"].values, power, ".", color=colour or "0.45", ms=3, alpha=0.6)
        entries += _segments(panel, one, name, colour)
        entries += _changes(panel, one, colour)
    style.legend(panel, [h for h, _ in entries], [text for _, text in entries], loc="lower left")
    if scales.log_log(panel, ds, "frequency", "spectrum"):
        _wavelengths(panel, ds)
    panel.set_title(style.title(ds, "Spectrum"))
    return panel


def _found(one: xr.Dataset) -> list[xr.Dataset]:
    count = min(int(one["n_changes"].fillna(0)), one.sizes["change"])
    return [one.isel(change=j) for j in range(count)]


def _segments(ax: Axes, one: xr.Dataset, name: str, colour: str | None) -> Entries:
    frequency = one["frequency"].values
    fit = style.positive(one["spectrum_fit"])
    edges = [0, *(float(change["change_frequency"]) for change in _found(one)), np.inf]
    entries: Entries = []
    for j, (low, high) in enumerate(pairwise(edges)):
        inside = (frequency >= low) & (frequency <= high)
        dashes = _DASHES[j % len(_DASHES)] if colour else "-"
        shade = colour or COLOURS[j % len(COLOURS)]
        (line,) = ax.plot(frequency[inside], fit[inside], lw=2, color=shade, ls=dashes)
        segment = one.isel(segment=j)
        # A path's spectrum falls as frequency^-(2H + 1).
        slope = -2 * float(segment["hurst"]) - 1
        text = f"H = {style.estimate(segment, 'hurst')}"
        text += f", slope {slope:.2f}" if np.isfinite(slope) else ""
        entries.append((line, style.joined(name, text + ("" if j else style.warnings(one)))))
    return entries


def _changes(ax: Axes, one: xr.Dataset, colour: str | None) -> Entries:
    entries: Entries = []
    for change in _found(one):
        frequency = float(change["change_frequency"])
        line = ax.axvline(frequency, color=colour or "0.45", lw=1)
        low, high = map(float, style.bounds(change, "change_frequency"))
        if np.isfinite([low, high]).all():
            ax.axvspan(low, high, color=colour or "0.45", alpha=0.15, lw=0)
        word, unit = _cycle(one)
        text = f"change at {style.estimate(change, 'change_frequency', '.3g')}"
        text += style.plain(f", {word} {1 / frequency:.3g} {unit}".rstrip())
        entries.append((line, "" if colour else text))
    return entries


def _cycle(ds: xr.Dataset) -> tuple[str, str]:
    """What the length of one cycle is called, and its unit."""
    units = np.ravel(ds.coords.get("spacing_units", "")).tolist()
    unit = units[0] if len(set(units)) == 1 and units[0] != "1" else ""
    is_time = unit in _TIMES or ds.attrs.get("dim") == "time"
    return "period" if is_time else "wavelength", unit


def _wavelengths(ax: Axes, ds: xr.Dataset) -> None:
    def inverse(values: ArrayLike) -> np.ndarray:
        return 1 / np.maximum(values, np.finfo(float).tiny)

    word, unit = _cycle(ds)
    top = ax.secondary_xaxis("top", functions=(inverse, inverse))
    top.set_xlabel(style.plain(f"{word} [{unit}]" if unit else word))
    scales.log_ticks(top.xaxis, *np.sort(inverse(ax.get_xlim())))
