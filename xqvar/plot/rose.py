"""The rose of amplitudes, with the ellipse of equal variation."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from xqvar.plot import style
from xqvar.plot.style import COLOURS, MARKERS


def rose(ds: xr.Dataset, others: Sequence[Hashable], ax: Any) -> Any:
    """Amplitude against azimuth, north up, on polar or ordinary axes."""
    ax = style.one_axes(ax, projection="polar")
    polar = ax.name == "polar"

    def line(azimuth: Any, radius: Any, **look: Any) -> list:
        angle = np.radians(azimuth)
        points = (angle, radius) if polar else (radius * np.sin(angle), radius * np.cos(angle))
        return ax.plot(*points, **look)

    parts = list(style.slices(ds, others))
    around, circle = np.r_[ds["azimuth"], ds["azimuth"] + 180], np.linspace(0, 360, 721)
    handles, names = [], []
    for k, (name, one) in enumerate(parts):
        value, low, high = (np.tile(one[f"amplitude{e}"].values, 2) for e in ("", "_low", "_high"))
        handles += line(around, value, color=COLOURS[k], marker=MARKERS[k], ms=4, ls="")
        line([around, around], np.array([low, high]), color=COLOURS[k], lw=1.5)
        pvalue = float(one["pvalue"])
        test = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
        names.append(style.joined(name, f"amplitude; isotropy {test}{style.warnings(one)}"))
        ratio, smooth = float(one["ratio"]), float(one["smooth_azimuth"])
        if not np.isfinite(ratio):
            continue
        hurst, mean = float(one["hurst_mean"]), np.exp(np.log(value).mean())
        level = mean * np.exp(hurst * np.log(_radius(around, ratio, smooth)).mean())
        line(circle, level * _radius(circle, ratio, smooth) ** -hurst, color=COLOURS[k], lw=1)
        colour = COLOURS[k] if len(parts) > 1 else COLOURS[1]
        size = 0.75 * value.max()
        outline = size * _radius(circle, ratio, smooth)
        handles += line(circle, outline, color=colour, ls="--")
        text = f"ellipse: ratio {style.estimate(one, 'ratio')}"
        if float(one["ratio_low"]) > 1:
            for end in (smooth, smooth + 180):
                line([end, end], np.array([0, size]), color=colour, ls="--", lw=1)
            margin = float(one["smooth_azimuth_high"]) - smooth
            text += f", long axis {smooth:.1f}° ± {margin:.1f}°"
        names.append(text)

    if polar:
        ax.set(theta_zero_location="N", theta_direction=-1, rlabel_position=100)
        ax.set_ylim(bottom=0)
        ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.tick_params(axis="y", labelsize="small", labelcolor="0.35")
        ax.grid(alpha=0.4)
    else:
        ax.set(aspect="equal", ylabel=style.label(ds["amplitude"], "towards +y"))
    if not np.isfinite(ds["amplitude"]).any():
        style.say_empty(ax, ds)
    units = ds["lag"].attrs.get("units", "1")
    lag = style.plain(f"{float(ds['lag']):.3g}" + ("" if units == "1" else f" {units}"))
    ax.set_title(f"{style.title(ds, 'Rose')}\n{style.label(ds['amplitude'])} at a lag of {lag}")
    style.legend(ax, handles, names, loc="upper center", bbox_to_anchor=(0.5, -0.08))
    return ax


def _radius(azimuth: np.ndarray, ratio: float, smooth: float) -> np.ndarray:
    """Of an ellipse whose long half-axis is 1."""
    angle = np.radians(azimuth - smooth)
    return 1 / np.hypot(np.cos(angle), ratio * np.sin(angle))
