"""Estimates along their dimensions: points with intervals, profiles, or maps."""

from collections.abc import Hashable, Sequence
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.inputs.dims import spatial_dims
from xqvar.plot import style
from xqvar.plot.style import COLOURS

MAX_PANELS = 12
_MAP_SIDE, _PROFILE = 1024, 20_000  # more values than a screen shows are thinned
_POINTS = 16
_INDEX = "index"
_POSITIVE = ("amplitude", "scale", "theta")


def draw(ds: xr.Dataset, names: Sequence[str], ax: Any) -> Any:
    """The first of ``names``; on maps, a row for each if there is room."""
    first = ds[names[0]]
    dims = [d for d in first.dims if ds.sizes[d] > 1]
    ordered = [d for d in dims if not isinstance(ds[d].values[0], str)]
    if not ordered or (first.size <= _POINTS and ds.attrs["estimator"] != "local"):
        return _points(_load(ds, names, {}), names[0], style.one_axes(ax))
    plane = [d for d in spatial_dims(first) or () if d in ordered]
    if len(plane) < 2:
        along = max(ordered, key=ds.sizes.__getitem__)
        if first.size // ds.sizes[along] <= len(COLOURS):
            thinned = _load(ds, names, {along: ceil(ds.sizes[along] / _PROFILE)})
            return _profiles(thinned, names[0], along, style.one_axes(ax))
        plane = sorted(dims, key=ds.sizes.__getitem__)[-2:]
        plane.sort(key=dims.index)
    panels = [d for d in first.dims if d not in plane]
    if (count := prod(ds.sizes[d] for d in panels)) > MAX_PANELS:
        longest = max(panels, key=ds.sizes.__getitem__)
        raise InputError(
            f"the result holds {count} maps and a picture at most {MAX_PANELS}; choose some "
            f"first, as in result.isel({{{longest!r}: 0}}).qvar.plot()"
        )
    strides = {d: ceil(ds.sizes[d] / _MAP_SIDE) for d in plane}
    if ax is not None and np.size(ax) == 1 and count == ds.sizes.get("direction", 1) > 1:
        # One panel for several directions shows their mean.
        if f"{names[0]}_mean" not in ds:
            mean = (first**2).mean("direction", skipna=False) ** 0.5
            ds = ds.assign({f"{names[0]}_mean": mean.assign_attrs(first.attrs)})
        names, panels = [f"{names[0]}_mean"], [d for d in panels if d != "direction"]
    elif count > 4 or (ax is not None and np.size(ax) == count):
        names = names[:1]
    return _maps(_load(ds, names, strides), names, plane, panels, ax)


def _load(ds: xr.Dataset, names: Sequence[str], strides: dict[Hashable, int]) -> xr.Dataset:
    wanted = [name + end for name in names for end in ("", "_low", "_high")] + ["flags"]
    ds = ds[[name for name in wanted if name in ds]]
    ds = ds.assign_coords(
        {d: ds[d].assign_attrs(units=_INDEX) for d in strides if d not in ds.coords}
    )
    return ds.isel({d: slice(None, None, stride) for d, stride in strides.items()}).compute()


def _points(ds: xr.Dataset, name: str, ax: Any) -> Any:
    ticks = []
    for k, (text, one) in enumerate(style.slices(ds, ds[name].dims)):
        ends = [float(one.get(name + end, np.nan)) for end in ("_low", "_high")]
        ax.plot(ends, [k, k], color=COLOURS[0], marker="|")
        ax.plot(float(one[name]), k, "o", color=COLOURS[0])
        ticks.append(f"{text}\n{style.estimate(one, name, '.3g')}{style.warnings(one)}".strip())
    ax.set_yticks(range(len(ticks)), ticks, fontsize="small")
    ax.ticklabel_format(axis="x", scilimits=(-2, 4))
    ax.set(ylim=(len(ticks) - 0.5, -0.5), xlabel=style.label(ds[name]))
    return _finish(ax, ds, name)


def _profiles(ds: xr.Dataset, name: str, along: Hashable, ax: Any) -> Any:
    position, handles, names = _positions(ds, along, ax.xaxis), [], []
    for k, (text, one) in enumerate(style.slices(ds, [d for d in ds[name].dims if d != along])):
        marker = "." if position.size < 100 else ""
        handles += ax.plot(position, one[name].values, color=COLOURS[k], lw=1, marker=marker)
        if f"{name}_low" in one:
            low, high = one[f"{name}_low"].values, one[f"{name}_high"].values
            ax.fill_between(position, low, high, color=COLOURS[k], alpha=0.25, lw=0)
        names.append(text)
    style.legend(ax, handles, names)
    ax.set_ylabel(style.label(ds[name]))
    return _finish(ax, ds, name)


def _finish(ax: Any, ds: xr.Dataset, name: str) -> Any:
    if not np.isfinite(ds[name]).any():
        style.say_empty(ax, ds)
    what = style.title(ds, style.SYMBOLS.get(name, name.replace("_", " ").capitalize()))
    if f"{name}_low" in ds and "level" in ds.attrs:
        what += f", with {100 * ds.attrs['level']:g}% intervals"
    ax.set_title(what)
    return ax


def _maps(
    ds: xr.Dataset, names: Sequence[str], plane: Sequence[Hashable], panels: list, ax: Any
) -> Any:
    parts, (y, x) = list(style.slices(ds, panels)), plane
    count = len(names) * len(parts)
    if ax is None:
        import matplotlib.pyplot as plt

        columns = count if len(parts) == 1 else ceil(len(parts) / ceil(len(parts) / 4))
        rows = ceil(count / columns)
        figure = plt.figure(figsize=(3.8 * columns + 1.2, 3.5 * rows), layout="constrained")
        ax = np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])
        ax = ax.reshape(rows, columns).squeeze() if count == rows * columns else ax
    elif np.size(ax) != count:
        raise InputError(f"this picture has {len(parts)} maps; pass as many Axes in ax=, or none")
    for name, row in zip(names, np.reshape(ax, (len(names), -1)), strict=True):
        norm = _norm(ds[name])
        colours = "cividis" if name.startswith(_POSITIVE) else "viridis"
        for panel, (text, one) in zip(row, parts, strict=True):
            across, down = _positions(ds, x, panel.xaxis), _positions(ds, y, panel.yaxis)
            values = one[name].transpose(y, x).values
            mesh = panel.pcolormesh(across, down, values, norm=norm, cmap=colours, rasterized=True)
            panel.set(aspect=_aspect(ds, y, x), facecolor="0.85")
            if ds[y].attrs.get("units") == _INDEX:
                panel.yaxis.set_inverted(True)  # the first row on top, as in an image
            what = style.title(ds, style.SYMBOLS.get(name, name))
            panel.set_title(", ".join(filter(None, (what, text))), fontsize="medium")
            if not np.isfinite(values).any():
                style.say_empty(panel, one)
        beside = row[-1].inset_axes((1.04, 0, 0.045, 1))
        bar = row[0].figure.colorbar(mesh, beside, label=style.label(ds[name]), extend="both")
        if isinstance(norm, LogNorm):
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
            if bar.vmax < 1e3 * bar.vmin:
                bar.locator = LogLocator(subs=(1, 3))
                bar.formatter = StrMethodFormatter("{x:g}")
    return np.ravel(ax)[0] if count == 1 else np.asarray(ax)


def _norm(da: xr.DataArray) -> Normalize:
    """Colours for all but the outer 1% at each end; logarithmic where they span decades."""
    values = da.values[np.isfinite(da.values)]
    low, high = np.percentile(values, (1, 99)) if values.size else (0, 1)
    wide = str(da.name).startswith(_POSITIVE) and 0 < 30 * low < high
    return (LogNorm if wide else Normalize)(low, high)


def _positions(ds: xr.Dataset, dim: Hashable, axis: Any) -> np.ndarray:
    """Where a dimension's values lie on ``axis``, which gets its label and ticks."""
    values = ds[dim].values
    axis.set_label_text(style.label(ds[dim]))
    steps = np.diff(values) if values.dtype.kind in "fiM" else None
    if steps is None or not ((steps > 0 * steps).all() or (steps < 0 * steps).all()):
        ticks = np.arange(0, values.size, ceil(values.size / 4))
        axis.set_ticks(ticks, [style.tick(values[k]) for k in ticks], fontsize="small")
        return np.arange(values.size)
    if values.dtype.kind == "M":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        axis.update_units(values)
        axis.set_major_locator(locator := AutoDateLocator())
        axis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axis.set_major_locator(MaxNLocator(4, steps=(1, 2, 5, 10)))
        axis.get_major_formatter().set_useOffset(False)
        axis.get_major_formatter().set_powerlimits((-4, 8))
    return values


def _aspect(ds: xr.Dataset, y: Hashable, x: Hashable) -> float | str:
    """True shapes for a map of the ground, unless it is a thin strip."""
    roles = cf.role(ds[y], y), cf.role(ds[x], x)
    if roles not in (("lat", "lon"), ("y", "x")) or {ds[y].dtype.kind, ds[x].dtype.kind} - set(
        "fi"
    ):
        return "auto"
    aspect = 1 / max(np.cos(np.radians(float(ds[y].mean()))), 0.1) if roles[0] == "lat" else 1.0
    height, width = aspect * np.ptp(ds[y].values), np.ptp(ds[x].values)
    return aspect if width / 5 < height < 5 * width else "auto"
