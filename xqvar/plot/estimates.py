"""Any variable along its dimensions: as points with intervals, as profiles, or as maps."""

from collections.abc import Hashable, Mapping, Sequence
from math import ceil, prod

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from xqvar import flags
from xqvar.errors import InputError
from xqvar.inputs.dims import spatial_dims
from xqvar.plot import maps, scales, style
from xqvar.plot.style import BAND_ALPHA, COLOURS, MARKERS, Panels
from xqvar.results import DIRECTION, variables

MAX_PANELS = 12
# More values than a screen shows are thinned.
_MAP_SIDE = 1024
_PROFILE = 20_000
# Up to so many values get a row each, with their numbers; up to so many on a line get a marker.
_MOST_ROWS = 16
_MOST_MARKED = 100
# A second variable gets a row of maps of its own if the first has at most so many.
_MOST_IN_A_ROW = 4
_ROWS_THAT_FIT = 9
_INCHES_A_ROW = 0.35
# Positive values that span more than this ratio get a logarithmic axis.
_WIDE = 30
_LOGARITHMIC = ("dilation", "frequency")


def draw(ds: xr.Dataset, names: Sequence[Hashable], ax: Panels | None) -> Panels:
    """The first of ``names``; on maps, a row for each if there is room."""
    first = ds[names[0]]
    dims = [dim for dim in first.dims if ds.sizes[dim] > 1]
    curves = [dim for dim in dims if dim in (*_LOGARITHMIC, "lag")]
    is_map = ds.attrs["estimator"] == "local" and bool(set(dims) - {DIRECTION})
    if first.size <= _MOST_ROWS and not is_map and not curves:
        return _points(_load(ds, names, {}), names[0], style.one_axes(ax))
    plane = [dim for dim in spatial_dims(first) or () if dim in dims]
    if len(plane) < 2:
        along = max(curves or dims, key=lambda dim: (dim != DIRECTION, ds.sizes[dim]))
        if first.size // ds.sizes[along] <= len(COLOURS):
            return _profiles(
                _load(ds, names, {along: _PROFILE}), names[0], along, style.one_axes(ax)
            )
        longest = sorted(dims, key=ds.sizes.__getitem__)[-2:]
        plane = [dim for dim in dims if dim in longest]
    return _maps(ds, names, plane, ax)


def flags_alone(ds: xr.Dataset, ax: Panels | None) -> Panels:
    """On a map, where each flag is raised; else how often."""
    dims = [dim for dim in ds["flags"].dims if ds.sizes[dim] > 1 and dim != DIRECTION]
    plane = [dim for dim in spatial_dims(ds["flags"]) or dims if dim in dims]
    if len(plane) == 2:
        return _maps(ds, ["flags"], plane, ax)
    bits = variables.flag_bits(ds).values
    counts = {"none": np.count_nonzero(bits == 0)}
    for flag in flags.Flag:
        if count := np.count_nonzero(bits & int(flag)):
            counts[flags.names(flag)] = count
    panel = style.one_axes(ax)
    panel.bar_label(panel.barh(list(counts), list(counts.values()), color=COLOURS[0]), padding=3)
    panel.invert_yaxis()
    panel.margins(x=0.1)
    panel.locator_params(axis="x", integer=True)
    panel.set(title=style.title(ds, "Flags"), xlabel=f"estimates, of {bits.size}")
    return panel


def _maps(
    ds: xr.Dataset, names: Sequence[Hashable], plane: Sequence[Hashable], ax: Panels | None
) -> Panels:
    panels = [dim for dim in ds[names[0]].dims if dim not in plane]
    count = prod(ds.sizes[dim] for dim in panels)
    if count > MAX_PANELS:
        longest = max(panels, key=ds.sizes.__getitem__)
        raise InputError(
            f"the result holds {count} maps and a picture at most {MAX_PANELS}; choose some "
            f"first, as in result.isel({{{longest!r}: 0}}).qvar.plot()"
        )
    given = 0 if ax is None else np.asarray(ax).size
    if given == 1 and count == ds.sizes.get(DIRECTION, 1) > 1:
        ds, mean = _over_directions(ds, names[0])
        names = [mean]
    elif count > _MOST_IN_A_ROW or given == count:
        names = names[:1]
    return maps.draw(_load(ds, names, dict.fromkeys(plane, _MAP_SIDE)), names, plane, ax)


def _over_directions(ds: xr.Dataset, name: Hashable) -> tuple[xr.Dataset, Hashable]:
    """The result with one map for all directions, and the name of that map."""
    if name == "flags":
        return ds.assign(flags=style.merged(variables.flag_bits(ds), {DIRECTION})), name
    mean = f"{name}_mean"
    if mean not in ds:
        ds = ds.assign({mean: ds[name].mean(DIRECTION, skipna=False, keep_attrs=True)})
    return ds, mean


def _load(ds: xr.Dataset, names: Sequence[Hashable], most: Mapping[Hashable, int]) -> xr.Dataset:
    """Only what is drawn, with at most so many values along these dimensions."""
    wanted = [f"{name}{end}" for name in names for end in ("", "_low", "_high")]
    ds = ds[[name for name in dict.fromkeys([*wanted, "flags"]) if name in ds]]
    unlabelled = [dim for dim in most if dim not in ds.coords]
    ds = ds.assign_coords({dim: ds[dim].assign_attrs(units=maps.INDEX) for dim in unlabelled})
    return ds.thin({dim: ceil(ds.sizes[dim] / size) for dim, size in most.items()}).compute()


def _points(ds: xr.Dataset, name: Hashable, ax: Axes) -> Axes:
    """A row for each value. A bound that is infinite runs to the edge."""
    ticks = []
    for k, (text, one) in enumerate(style.slices(ds, ds[name].dims)):
        ax.plot(style.bounds(one, name), [k, k], color=COLOURS[0], marker="|")
        ax.plot(float(one[name]), k, "o", color=COLOURS[0])
        if style.warnings(one):
            _cross(ax, one[name].values, np.array(k))
        ticks.append(f"{text}\n{style.estimate(one, name, '.3g')}{style.warnings(one)}".strip())
    if 0 < _WIDE * ds[name].min() < ds[name].max():
        ax.set_xscale("log")
    else:
        ax.ticklabel_format(axis="x", scilimits=(-2, 4))
    style.heighten(ax, _INCHES_A_ROW * (len(ticks) - _ROWS_THAT_FIT))
    limits = ax.get_xlim()
    for k, (low, high) in enumerate(zip(*map(np.ravel, style.bounds(ds, name)), strict=True)):
        if np.isinf([low, high]).any():
            ax.plot(np.clip([low, high], *limits), [k, k], color=COLOURS[0], ls=":")
    ax.set_yticks(range(len(ticks)), ticks, fontsize="small")
    ax.set(xlim=limits, ylim=(len(ticks) - 0.5, -0.5), xlabel=style.label(ds[name]))
    return _finish(ax, ds, name)


def _profiles(ds: xr.Dataset, name: Hashable, along: Hashable, ax: Axes) -> Axes:
    """Lines along a measure, and points with bars along labels, which nothing lies between."""
    joined = along in _LOGARITHMIC or scales.is_measure(ds, along)
    position = scales.positions(ds, along, ax.xaxis, as_labels=not joined)
    parts = list(style.slices(ds, [dim for dim in ds[name].dims if dim != along]))
    by_lag = along == "dilation" and "lag" in ds.coords
    handles: list[Artist] = []
    crosses = []
    for k, (_, one) in enumerate(parts):
        x = one["lag"].values if by_lag else position
        if not joined:
            x = x + 0.5 * ((k + 0.5) / len(parts) - 0.5)  # side by side
        handles.append(_series(ax, x, one, name, k, joined))
        flagged = (style.flags_on(one, name).values != 0) & np.isfinite(one[name].values)
        if flagged.any():
            crosses.append(_cross(ax, x[flagged], one[name].values[flagged], x.size))
    names = [text for text, _ in parts]
    if crosses:
        handles.append(crosses[0])
        names.append(f"flagged: {', '.join(style.flag_shares(style.flags_on(ds, name).values))}")
    style.legend(ax, handles, names, below=bool(crosses))
    ax.set_ylabel(style.label(ds[name]))
    if along in _LOGARITHMIC:
        _logarithmic(ax, ds, "lag" if by_lag else along, name)
    return _finish(ax, ds, name)


def _series(
    ax: Axes, x: np.ndarray, one: xr.Dataset, name: Hashable, k: int, joined: bool
) -> Artist:
    values = one[name].values
    low, high = style.bounds(one, name)
    if not joined:
        ax.vlines(x, low, high, color=COLOURS[k], lw=1, alpha=0.5)
        return ax.plot(x, values, color=COLOURS[k], ls="", marker=MARKERS[k], ms=3.5)[0]
    marker = "." if x.size < _MOST_MARKED else ""
    (line,) = ax.plot(x, values, color=COLOURS[k], lw=1, marker=marker)
    ax.fill_between(x, low, high, color=COLOURS[k], alpha=BAND_ALPHA, lw=0)
    return line


def _cross(ax: Axes, x: np.ndarray, y: np.ndarray, among: int = 1) -> Artist:
    size = 8 if among < _MOST_MARKED else 4
    return ax.plot(x, y, "x", color="0.1", ms=size, mew=0.7)[0]


def _logarithmic(ax: Axes, ds: xr.Dataset, x: Hashable, name: Hashable) -> None:
    """The lags or frequencies always; the values too if they span a wide range."""
    ax.set_xlabel(style.label(ds[x]))
    if not np.isfinite(ds[name]).any():
        return
    ax.set_xscale("log")
    scales.log_ticks(ax.xaxis, *ax.get_xlim())
    if 0 < _WIDE * ds[name].min() < ds[name].max():
        ax.set_yscale("log")
        scales.log_ticks(ax.yaxis, *ax.get_ylim())


def _finish(ax: Axes, ds: xr.Dataset, name: Hashable) -> Axes:
    if not np.isfinite(ds[name]).any():
        style.say_empty(ax, ds)
    caption = style.SYMBOLS.get(str(name)) or variables.caption(ds[name])
    what = style.title(ds, caption[:1].upper() + caption[1:])
    if f"{name}_low" in ds and "level" in ds.attrs:
        what += f", with {100 * ds.attrs['level']:g}% intervals"
    ax.set_title(what)
    return ax
