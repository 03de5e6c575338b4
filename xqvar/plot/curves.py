"""Log-log pictures: variations against the lag, and the spectrum against the frequency."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from xqvar.plot import style
from xqvar.plot.style import COLOURS, MARKERS


def variations(ds: xr.Dataset, others: Sequence[Hashable], ax: Any) -> Any:
    """The variations, filled at the lags used, and the fit with its band."""
    ax = style.one_axes(ax)
    handles, names, unused = [], [], False
    for k, (name, one) in enumerate(style.slices(ds, others)):
        lag, value = one["lag"].values, _positive(one["variation"])
        used = np.ones(lag.shape, bool)
        if "lag_min" in one:
            used = (lag >= 0.999 * float(one["lag_min"])) & (lag <= 1.001 * float(one["lag_max"]))
        look = {"color": COLOURS[k], "marker": MARKERS[k]}
        fitted = "variation_fit" in one
        handles += ax.plot(lag[used], value[used], ls="" if fitted else "-", **look)
        ax.plot(lag[~used], value[~used], ls="", mfc="none", **look)
        unused |= bool(np.isfinite(value[~used]).any())
        if fitted:
            fit, low, high = (_positive(one[f"variation_fit{e}"]) for e in ("", "_low", "_high"))
            ax.plot(lag[used], fit[used], color=COLOURS[k])
            ax.plot(lag, fit, color=COLOURS[k], ls=":", lw=1)
            ax.fill_between(lag[used], low[used], high[used], color=COLOURS[k], alpha=0.25, lw=0)
        found = next((key for key in ("hurst", "smoothness") if key in one), None)
        text = f"H = {style.estimate(one, found)}{style.warnings(one)}" if found else ""
        names.append(style.joined(name, text))
    if unused:
        handles += ax.plot([], [], "o", color="0.4", mfc="none")
        names.append("lags left out of the fit")
    style.legend(ax, handles, names)
    return _finish(ax, ds, "lag", "variation")


def bundle(ds: xr.Dataset, others: Sequence[Hashable], ax: Any) -> Any:
    """Too many variations to draw singly: their median, and the range of the middle 80%."""
    ax, ds = style.one_axes(ax), ds[["variation"]].compute()
    apart = [d for d in others if d == "direction" and ds.sizes[d] <= len(COLOURS)]
    handles, names = [], []
    for k, (name, one) in enumerate(style.slices(ds, apart)):
        lags, values = (
            one[key].broadcast_like(one["variation"]).transpose("dilation", ...)
            for key in ("lag", "variation")
        )
        rows = [row[np.isfinite(row)] for row in _positive(values)]
        low, middle, high = np.transpose(
            [np.percentile(row, (10, 50, 90)) if row.size else [np.nan] * 3 for row in rows]
        )
        lag = np.median(lags.values.reshape(len(rows), -1), axis=1)
        handles += ax.plot(lag, middle, color=COLOURS[k], marker=MARKERS[k])
        ax.fill_between(lag, low, high, color=COLOURS[k], alpha=0.25, lw=0)
        names.append(style.joined(name, f"median and middle 80% of {values[0].size} slices"))
    style.legend(ax, handles, names)
    return _finish(ax, ds, "lag", "variation")


def spectrum(ds: xr.Dataset, others: Sequence[Hashable], ax: Any) -> Any:
    """The spectrum, each segment's fit, and the changes with their intervals."""
    ax = style.one_axes(ax)
    parts = list(style.slices(ds, others))
    handles, names = [], []
    for k, (name, one) in enumerate(parts):
        frequency, fit = one["frequency"].values, _positive(one["spectrum_fit"])
        base = COLOURS[k] if len(parts) > 1 else "0.45"
        ax.plot(frequency, _positive(one["spectrum"]), ".", color=base, ms=3, alpha=0.6)
        changes = [one.isel(change=j) for j in range(max(int(one["n_changes"]), 0))]
        edges = [0, *(float(change["change_frequency"]) for change in changes), np.inf]
        for j in range(len(changes) + 1):
            inside = (frequency >= edges[j]) & (frequency <= edges[j + 1])
            look = {"color": COLOURS[j % len(COLOURS)]}
            if len(parts) > 1:
                look = {"color": base, "ls": ("-", "--", "-.", ":")[j % 4]}
            handles += ax.plot(frequency[inside], fit[inside], lw=2, **look)
            text = f"H = {style.estimate(one.isel(segment=j), 'hurst')}"
            names.append(style.joined(name, text + ("" if j else style.warnings(one))))
        for change in changes:
            handles.append(ax.axvline(float(change["change_frequency"]), color=base, lw=1))
            text = f"change at {style.estimate(change, 'change_frequency', '.3g')}"
            names.append(text if len(parts) == 1 else "")
            ends = [float(change[f"change_frequency_{end}"]) for end in ("low", "high")]
            if np.isfinite(ends).all():
                ax.axvspan(*ends, color=base, alpha=0.15, lw=0)
    style.legend(ax, handles, names, loc="lower left")
    return _finish(ax, ds, "frequency", "spectrum")


def _positive(da: xr.DataArray) -> np.ndarray:
    return np.where(da.values > 0, da.values, np.nan)


def _finish(ax: Any, ds: xr.Dataset, x: str, y: str) -> Any:
    if (ds[y] > 0).any() and (ds[x] > 0).any():
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            low, high = axis.get_view_interval()
            if 3 < high / low < 300:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
    else:
        style.say_empty(ax, ds)
    ax.set(xlabel=style.label(ds[x]), ylabel=style.label(ds[y]))
    ax.set_title(style.title(ds, y.capitalize()))
    return ax
