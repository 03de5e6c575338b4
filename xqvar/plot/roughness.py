"""Roughness against scale: the RMS measures on logarithmic axes, and the local H."""

import warnings
from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xqvar.errors import InputError
from xqvar.plot import scales, style
from xqvar.plot.style import BAND_ALPHA, COLOURS, MARKERS, Panels
from xqvar.results.variables import flag_bits

_NAMES = {
    "hurst": "local H",
    "rms_deviation": "RMS deviation",
    "rms_slope": "RMS slope",
    "rms_curvature": "RMS curvature",
}


def draw(ds: xr.Dataset, ax: Panels | None) -> Panels | None:
    """All four measures, or as many of them as there are Axes."""
    names = [name for name in _NAMES if name in ds]
    if not names or "lag" not in ds.variables or "dilation" not in ds[names[0]].dims:
        return None
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=(9, 6.4), layout="constrained")
        ax = np.array([figure.add_subplot(2, 2, k + 1) for k in range(len(names))])
        figure.suptitle(style.title(ds, "Roughness"))
    panels = np.ravel(np.asarray(ax))
    if panels.size > len(names):
        raise InputError(f"this picture has up to {len(names)} panels; pass no more Axes as ax=")
    ds = ds.compute()
    for index, (panel, name) in enumerate(zip(panels, names, strict=False)):
        against_lag(ds, name, panel, legend=index == 0)
    return ax


def against_lag(ds: xr.Dataset, name: str, ax: Axes, legend: bool = True) -> Axes:
    """One measure with its interval; of many slices, their median and middle 80%."""
    others = style.curves_of(ds, name, "dilation")
    many = others is None
    if others is None:
        ds, others = _bundled(ds, name)
    handles: list[Artist] = []
    names = []
    for k, (label, one) in enumerate(style.slices(ds, others)):
        handles.append(_curve(ax, one, name, k))
        names.append(style.joined(label, "median" if many else style.warnings(one).strip()))
    if flag_bits(ds).any():
        handles += ax.plot([], [], "o", color="0.4", mfc="white")
        names.append("flagged")
    scales.log_log(ax, ds, "lag", name)
    if name == "hurst":
        ax.set_yscale("linear")
        ax.autoscale(axis="y")
    ax.set_ylabel(style.label(ds[name], _NAMES[name]))
    if legend:
        style.legend(ax, handles, names)
    return ax


def _curve(ax: Axes, one: xr.Dataset, name: str, index: int) -> Artist:
    """H lies between two lags, so it is drawn at their geometric mean."""
    lag = one["lag"].values
    value = one[name].values
    if name == "hurst":
        lag = np.sqrt(lag * np.append(lag[1:], np.nan))
    low, high = style.bounds(one, name)
    shown = np.isfinite(lag) & np.isfinite(value)
    flagged = shown & (flag_bits(one).broadcast_like(one[name]).values != 0)
    look = {"color": COLOURS[index], "marker": MARKERS[index]}
    ax.fill_between(
        lag[shown], low[shown], high[shown], color=COLOURS[index], alpha=BAND_ALPHA, lw=0
    )
    (line,) = ax.plot(lag[shown], value[shown], **look)  # type: ignore[arg-type]
    ax.plot(lag[flagged], value[flagged], ls="", mfc="white", **look)  # type: ignore[arg-type]
    return line


def _bundled(ds: xr.Dataset, name: str) -> tuple[xr.Dataset, list[Hashable]]:
    """Percentiles over the slices in place of the estimate and its bounds."""
    apart: list[Hashable] = [dim for dim in ds[name].dims if dim == "direction"]
    over = [dim for dim in ds[name].dims if dim not in ("dilation", *apart)]
    parts = {name: 0.5, f"{name}_low": 0.1, f"{name}_high": 0.9}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")  # the last lag has no H
        found = {
            each: ds[name].quantile(share, over, keep_attrs=True).drop_vars("quantile")
            for each, share in parts.items()
        }
    lag = ds["lag"].variable
    lag = lag.median([dim for dim in lag.dims if dim in over], keep_attrs=True)
    return xr.Dataset(found, attrs=ds.attrs).assign_coords(lag=lag), apart
