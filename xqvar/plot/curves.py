"""Variations against the lag, on logarithmic axes."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xqvar.plot import scales, style
from xqvar.plot.style import BAND_ALPHA, COLOURS, MARKERS, Panels
from xqvar.results import DIRECTION
from xqvar.results.variables import flag_bits, main_variable

# The ends of the fitted lags are products that may differ from the lags by rounding.
_LAG_TOLERANCE = 1e-3


def draw(ds: xr.Dataset, ax: Panels | None) -> Axes | None:
    """The variations of a few slices. Of many, the estimate says more, if there is one."""
    few = style.curves_of(ds, "variation", "dilation") is not None
    return any_number(ds, ax) if few or main_variable(ds) == "variation" else None


def any_number(ds: xr.Dataset, ax: Panels | None) -> Axes | None:
    """The variations, singly or as a bundle."""
    if "dilation" not in ds["variation"].dims or "lag" not in ds.variables:
        return None
    panel = style.one_axes(ax)
    others = style.curves_of(ds, "variation", "dilation")
    if others is None:
        ds = ds[[name for name in ("variation", "lag", "flags") if name in ds]].compute()
        _bundle(panel, ds)
    else:
        ds = ds.compute()
        _singly(panel, ds, others)
    scales.log_log(panel, ds, "lag", "variation")
    panel.set_title(style.title(ds, "Variation"))
    return panel


def _singly(ax: Axes, ds: xr.Dataset, others: Sequence[Hashable]) -> None:
    """Filled at the lags used, with the fit and its band."""
    handles: list[Artist] = []
    names = []
    any_unused = False
    for k, (name, one) in enumerate(style.slices(ds, others)):
        lag = one["lag"].values
        value = style.positive(one["variation"])
        used = _used(one)
        fitted = "variation_fit" in one
        line = "" if fitted else "-"
        handles += ax.plot(lag[used], value[used], ls=line, color=COLOURS[k], marker=MARKERS[k])
        ax.plot(lag[~used], value[~used], ls="", mfc="none", color=COLOURS[k], marker=MARKERS[k])
        any_unused |= bool(np.isfinite(value[~used]).any())
        if fitted:
            _fit(ax, one, used, COLOURS[k])
        found = next((key for key in ("hurst", "smoothness") if key in one), None)
        text = f"H = {style.estimate(one, found)}" if found else ""
        names.append(style.joined(name, (text + style.warnings(one)).strip()))
    if any_unused:
        handles += ax.plot([], [], "o", color="0.4", mfc="none")
        names.append("lags left out of the fit")
    style.legend(ax, handles, names)


def _used(one: xr.Dataset) -> np.ndarray:
    lag = one["lag"].values
    low = float(one.get("lag_min", 0)) * (1 - _LAG_TOLERANCE)
    high = float(one.get("lag_max", np.inf)) * (1 + _LAG_TOLERANCE)
    return (lag >= low) & (lag <= high)


def _fit(ax: Axes, one: xr.Dataset, used: np.ndarray, colour: str) -> None:
    lag = one["lag"].values
    fit = style.positive(one["variation_fit"])
    low, high = (np.where(end > 0, end, np.nan) for end in style.bounds(one, "variation_fit"))
    ax.plot(lag[used], fit[used], color=colour)
    ax.plot(lag, fit, color=colour, ls=":", lw=1)
    ax.fill_between(lag[used], low[used], high[used], color=colour, alpha=BAND_ALPHA, lw=0)


def _bundle(ax: Axes, ds: xr.Dataset) -> None:
    """Too many to draw singly: their median, and the range of the middle 80%."""
    apart = [DIRECTION] if 0 < ds.sizes.get(DIRECTION, 0) <= len(COLOURS) else []
    handles: list[Artist] = []
    names = []
    for k, (name, one) in enumerate(style.slices(ds, apart)):
        values = one["variation"].transpose("dilation", ...)
        lags = one["lag"].broadcast_like(values).transpose("dilation", ...)
        lag = _percentiles(lags)[1]
        low, middle, high = _percentiles(values)
        handles += ax.plot(lag, middle, color=COLOURS[k], marker=MARKERS[k])
        ax.fill_between(lag, low, high, color=COLOURS[k], alpha=BAND_ALPHA, lw=0)
        shares = ", ".join(style.flag_shares(flag_bits(one).values))
        text = f"median and middle 80% of {values[0].size} slices"
        names.append(style.joined(name, f"{text}\n[{shares}]" if shares else text))
    style.legend(ax, handles, names)


def _percentiles(da: xr.DataArray) -> np.ndarray:
    """The 10th, 50th and 90th of the positive values at each dilation, as (3, dilation)."""
    rows = [row[np.isfinite(row)] for row in style.positive(da)]
    found = [np.percentile(row, (10, 50, 90)) if row.size else [np.nan] * 3 for row in rows]
    return np.transpose(np.array(found))
