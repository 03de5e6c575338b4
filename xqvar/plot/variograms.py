"""The semivariance against distance, or as a map of lags."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xqvar.plot import scales, style
from xqvar.plot.style import COLOURS, MARKERS, Panels

_FEW_PAIRS = 30  # the usual least for a point of a variogram to be read
_MOST_MARKED = 60  # bins; the markers of more would run together
_MOST_IN_BUNDLE = 200  # curves that are drawn behind their median


def draw(ds: xr.Dataset, ax: Panels | None) -> Axes | None:
    """A curve for each azimuth or slice, a bundle of many, or the map of one slice."""
    if "semivariance" not in ds:
        return None
    dims = ds["semivariance"].dims
    lags = [dim for dim in dims if str(dim).startswith("lag_")]
    if len(lags) == 2 and ds["semivariance"].size == ds[lags[0]].size * ds[lags[1]].size:
        return _map(style.one_axes(ax), ds.squeeze(set(dims) - set(lags)).compute(), lags)
    if "lag" not in dims:
        return None
    ds = ds.compute()
    panel = style.one_axes(ax)
    others = style.curves_of(ds, "semivariance", "lag")
    if others is None:
        _bundle(panel, ds)
    else:
        _singly(panel, ds, others)
    if not np.isfinite(ds["semivariance"]).any():
        style.say_empty(panel, ds)
    panel.set_xlim(left=0)
    panel.set_ylim(bottom=0)
    panel.set_xlabel(style.label(ds["lag"], "distance"))
    scales.days_on_top(panel, ds["lag"])
    panel.set_ylabel(style.label(ds["semivariance"]))
    panel.set_title(style.title(ds, "Variogram"))
    return panel


def _singly(ax: Axes, ds: xr.Dataset, others: Sequence[Hashable]) -> None:
    """At the mean distance of each bin's pairs; hollow where they are few."""
    handles: list[Artist] = []
    names = []
    any_few = False
    for k, (name, one) in enumerate(style.slices(ds, others)):
        known = np.isfinite(one["semivariance"].values)
        distance = one.get("distance", one["lag"]).values[known]
        value = one["semivariance"].values[known]
        marker = MARKERS[k] if value.size <= _MOST_MARKED else ""
        handles += ax.plot(distance, value, color=COLOURS[k], marker=marker, ms=4, lw=1)
        names.append((name + style.warnings(one)).strip())
        if "count" in one and marker:
            few = one["count"].values[known] < _FEW_PAIRS
            ax.plot(distance[few], value[few], marker, color=COLOURS[k], mfc="white", ms=4)
            any_few |= bool(few.any())
    if any_few:
        handles += ax.plot([], [], "o", color="0.4", mfc="white", ms=4)
        names.append(f"under {_FEW_PAIRS} pairs")
    style.legend(ax, handles, names)


def _bundle(ax: Axes, ds: xr.Dataset) -> None:
    """Some of the curves, and the median of all."""
    value = ds["semivariance"].transpose(..., "lag")
    distance = ds.get("distance", ds["lag"]).broadcast_like(value).transpose(*value.dims)
    distances, values = (da.values.reshape(-1, ds.sizes["lag"]) for da in (distance, value))
    every = -(-len(values) // _MOST_IN_BUNDLE)
    ax.plot(distances[::every].T, values[::every].T, color=COLOURS[0], lw=0.5, alpha=0.3)
    known = np.isfinite(values).any(axis=0)
    middle = [np.nanmedian(each[:, known], axis=0) for each in (distances, values)]
    handles = ax.plot(*middle, color=COLOURS[1], lw=2)
    style.legend(ax, handles, [f"median of {len(values)}{style.warnings(ds)}"])


def _map(ax: Axes, ds: xr.Dataset, lags: Sequence[Hashable]) -> Axes:
    """x runs to the right, whatever the order of the dimensions."""
    up, across = sorted(lags, key=lambda dim: str(dim).lower()[4:].startswith(("x", "lon", "east")))
    value = ds["semivariance"].transpose(up, across)
    mesh = ax.pcolormesh(ds[across], ds[up], value, vmin=0, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=style.label(value))
    if min(value.shape) > 2 and value.max() > 0:
        ax.contour(ds[across], ds[up], value, 6, colors="white", linewidths=0.5, alpha=0.6)
    if not np.isfinite(value).any():
        style.say_empty(ax, ds)
    ax.set_aspect("equal")
    ax.set_xlabel(style.label(ds[across], f"lag along {str(across)[4:]}"))
    ax.set_ylabel(style.label(ds[up], f"lag along {str(up)[4:]}"))
    ax.set_title(style.title(ds, "Variogram") + style.warnings(ds))
    return ax
