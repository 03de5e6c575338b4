"""The rose of amplitudes, with the ellipse of equal variation."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from xqvar.plot import style
from xqvar.plot.style import COLOURS, MARKERS, Panels
from xqvar.results import wording

_NEEDED = {"pvalue", "ratio", "smooth_azimuth", "hurst_mean", "lag"}
_CIRCLE = np.linspace(0, 360, 721)
# The ellipse has a shape but no size, and is drawn within the largest amplitude.
_ELLIPSE_SIZE = 0.75
# Points between the title and the rose, which clear the label of 0 degrees.
_TITLE_PAD = 24


def draw(ds: xr.Dataset, ax: Panels | None) -> Axes | None:
    """Amplitude against azimuth, north up, on polar or ordinary axes."""
    others = style.curves_of(ds, "amplitude", "azimuth")
    if others is None or not set(ds.variables) >= _NEEDED:
        return None
    ds = ds.compute()
    panel = style.one_axes(ax, projection="polar")
    parts = list(style.slices(ds, others))
    handles: list[Artist] = []
    names = []
    for k, (name, one) in enumerate(parts):
        handles.append(_amplitudes(panel, one, k))
        test = wording.pvalue(float(one["pvalue"]))
        test = f"isotropy p {test}" if test.startswith("<") else f"isotropy p = {test}"
        names.append(style.joined(name, f"amplitude; {test}{style.warnings(one)}"))
        if np.isfinite(one["ratio"]):
            outline, text = _ellipse(panel, one, COLOURS[k if len(parts) > 1 else 1])
            handles.append(outline)
            names.append(text)
    _frame(panel, ds)
    style.legend(panel, handles, names, below=True)
    return panel


def _line(ax: Axes, azimuth: ArrayLike, radius: ArrayLike, **look: Any) -> Artist:
    angle = np.radians(azimuth)
    if ax.name == "polar":
        return ax.plot(angle, radius, **look)[0]
    return ax.plot(radius * np.sin(angle), radius * np.cos(angle), **look)[0]


def _amplitudes(ax: Axes, one: xr.Dataset, k: int) -> Artist:
    """The measured ones with their intervals, and the curve that the ellipse implies."""
    around = np.r_[one["azimuth"], one["azimuth"] + 180]
    value = np.tile(one["amplitude"].values, 2)
    points = _line(ax, around, value, color=COLOURS[k], marker=MARKERS[k], ms=4, ls="")
    ends = np.tile(style.bounds(one, "amplitude"), 2)
    _line(ax, [around, around], ends, color=COLOURS[k], lw=1.5)
    measured = value > 0
    if np.isfinite(one["ratio"]) and measured.any():
        # amplitude = level * radius^-H, through the geometric mean of the points.
        hurst = float(one["hurst_mean"])
        level = np.exp(np.log(value * _radius(around, one) ** hurst)[measured].mean())
        _line(ax, _CIRCLE, level * _radius(_CIRCLE, one) ** -hurst, color=COLOURS[k], lw=1)
    return points


def _ellipse(ax: Axes, one: xr.Dataset, colour: str) -> tuple[Artist, str]:
    """Its outline and caption, with the long axis only if the ratio differs from 1."""
    size = _ELLIPSE_SIZE * float(one["amplitude"].max())
    outline = _line(ax, _CIRCLE, size * _radius(_CIRCLE, one), color=colour, ls="--")
    text = f"ellipse: ratio {style.estimate(one, 'ratio')}"
    if style.bounds(one, "ratio")[0] > 1:
        smooth = float(one["smooth_azimuth"])
        for end in (smooth, smooth + 180):
            _line(ax, [end, end], np.array([0, size]), color=colour, ls="--", lw=1)
        margin = float(style.bounds(one, "smooth_azimuth")[1]) - smooth
        text += f", long axis {smooth:.1f}° ± {margin:.1f}°"
    return outline, text


def _radius(azimuth: np.ndarray, one: xr.Dataset) -> np.ndarray:
    """Of the ellipse, with a long half-axis of 1."""
    angle = np.radians(azimuth - float(one["smooth_azimuth"]))
    return 1 / np.hypot(np.cos(angle), float(one["ratio"]) * np.sin(angle))


def _frame(ax: Axes, ds: xr.Dataset) -> None:
    polar = ax.name == "polar"
    if polar:
        ax.set(theta_zero_location="N", theta_direction=-1, rlabel_position=165)
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_locator(MaxNLocator(4, prune="upper"))
        # A common factor would be printed apart, where a polar panel has no place for it.
        ax.yaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="y", labelsize="small", labelcolor="0.35")
        ax.grid(alpha=0.4)
    else:
        ax.set(aspect="equal", ylabel=style.label(ds["amplitude"], "towards +y"))
    if not np.isfinite(ds["amplitude"]).any():
        style.say_empty(ax, ds)
    lag = f"{wording.number(float(ds['lag'].median()), 3)} {wording.unit(ds['lag'])}"
    what = f"{style.label(ds['amplitude'])} at a lag of {style.plain(lag.strip())}"
    # A given y keeps matplotlib from moving the title, which it does without regard to the pad.
    ax.set_title(f"{style.title(ds, 'Rose')}\n{what}", y=1, pad=_TITLE_PAD if polar else None)
