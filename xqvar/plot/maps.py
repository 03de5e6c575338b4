"""Maps side by side, with their flagged cells hatched."""

import textwrap
from collections.abc import Hashable, Sequence
from math import ceil

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from xqvar import flags
from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.plot import scales, style
from xqvar.plot.style import COLOURS, Panels

INDEX = "index"
_POSITIVE = ("amplitude", "scale", "theta", "range", "variance")
_MOST_COLUMNS = 4
# Inches of a panel's longer side, and around it for its text.
_SIDE = 3.2
_MARGIN = 1.0
# Values that span more than this ratio get logarithmic colours.
_WIDE = 30
# A map whose sides differ by more than this ratio would be a line in its true shape.
_MOST_SLENDER = 5
_MISSING = "0.85"
# One of the two shows on any colour.
_HATCHES = {"white": "/" * 3, "black": "\\" * 3}
_CHARACTERS_A_LINE = 36


def draw(
    ds: xr.Dataset, names: Sequence[Hashable], plane: Sequence[Hashable], ax: Panels | None
) -> Panels:
    """A row of maps on ``plane`` for each variable, with a map for each of its slices.

    The result is in memory, and the variables have the same dimensions.
    """
    parts = list(style.slices(ds, [dim for dim in ds[names[0]].dims if dim not in plane]))
    count = len(names) * len(parts)
    panels = (
        _new_panels(len(names), len(parts), _shape(ds, *plane)) if ax is None else np.asarray(ax)
    )
    if panels.size != count:
        raise InputError(f"this picture has {len(parts)} maps; pass as many Axes in ax=, or none")
    for name, row in zip(names, panels.reshape(len(names), -1), strict=True):
        norm = _norm(ds[name])
        for panel, (text, one) in zip(row, parts, strict=True):
            if name == "flags":
                _flag_map(panel, one, plane, _commonest(ds))
            else:
                mesh = _value_map(panel, one, name, plane, norm)
                _hatch(panel, mesh, one, name, plane)
            what = style.title(ds, style.symbol(name))
            panel.set_title(", ".join(filter(None, (what, text))), fontsize="medium")
        if name != "flags":
            _colour_bar(row[-1], mesh, ds[name])
    return panels.ravel()[0] if count == 1 else panels


def _new_panels(variables: int, slices: int, shape: float | None) -> np.ndarray:
    import matplotlib.pyplot as plt

    count = variables * slices
    columns = count if slices == 1 else ceil(slices / ceil(slices / _MOST_COLUMNS))
    rows = ceil(count / columns)
    side = _SIDE * (1.4 if count == 1 else 1)
    height = side * min(shape or 1, 1)
    size = (columns * (side + _MARGIN) + _MARGIN, rows * (height + 1.4 * _MARGIN))
    figure = plt.figure(figsize=size, layout="compressed")
    panels = np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])
    return panels.reshape(rows, columns).squeeze() if count == rows * columns else panels


def _mesh(ax: Axes, ds: xr.Dataset, values: np.ndarray, plane: Sequence[Hashable]) -> QuadMesh:
    y, x = plane
    across = scales.positions(ds, x, ax.xaxis)
    down = scales.positions(ds, y, ax.yaxis)
    mesh = ax.pcolormesh(across, down, values, rasterized=True)
    ax.set(aspect=_aspect(ds, y) if _shape(ds, y, x) else "auto", facecolor=_MISSING)
    if ds[y].attrs.get("units") == INDEX:
        ax.yaxis.set_inverted(True)  # the first row on top, as in an image
    return mesh


def _value_map(
    ax: Axes, one: xr.Dataset, name: Hashable, plane: Sequence[Hashable], norm: Normalize
) -> QuadMesh:
    values = one[name].transpose(*plane).values
    mesh = _mesh(ax, one, values, plane)
    colours = "cividis" if str(name).startswith(_POSITIVE) else "viridis"
    # An azimuth of 179 degrees lies next to one of 0.
    mesh.set(norm=norm, cmap="twilight" if name == "smooth_azimuth" else colours)
    if not np.isfinite(values).any():
        style.say_empty(ax, one)
    return mesh


def _hatch(
    ax: Axes, mesh: QuadMesh, one: xr.Dataset, name: Hashable, plane: Sequence[Hashable]
) -> None:
    """Hatch the cells that have a value and a flag, and name the flags below the map."""
    bits = style.flags_on(one, name).transpose(*plane).values
    present = np.isfinite(one[name].transpose(*plane).values)
    flagged = (bits != 0) & present
    handles: list[Patch] = []
    names = []
    if flagged.any():
        outline = _outline(flagged, np.asarray(mesh.get_coordinates()))
        for colour, hatch in _HATCHES.items():
            patch = PathPatch(outline, fill=False, lw=0, hatch=hatch, ec=colour, rasterized=True)
            patch.set_hatch_linewidth(0.5)
            ax.add_artist(patch)
        handles.append(Patch(facecolor="w", edgecolor="0.2", hatch="xxx", lw=0))
        names.append(_wrapped(style.flag_shares(bits[present])))
    if present.any() and bits[~present].any():
        handles.append(Patch(facecolor=_MISSING))
        names.append(_wrapped([flags.names(np.bitwise_or.reduce(bits[~present]))]))
    style.legend(ax, handles, names, below=True)


def _wrapped(words: Sequence[str]) -> str:
    return textwrap.fill(", ".join(words), _CHARACTERS_A_LINE)


def _outline(chosen: np.ndarray, corners: np.ndarray) -> Path:
    """A rectangle around each run of chosen cells in a row; ``corners`` is (y + 1, x + 1, 2)."""
    steps = np.diff(chosen.astype(np.int8), axis=1, prepend=0, append=0)
    row, start = np.nonzero(steps == 1)
    _, stop = np.nonzero(steps == -1)
    around = [(row, start), (row, stop), (row + 1, stop), (row + 1, start)]
    return Path.make_compound_path_from_polys(np.stack([corners[at] for at in around], axis=1))


def _commonest(ds: xr.Dataset) -> list[int]:
    """The combinations of flags that get a colour each; the last colour is for the others."""
    masks, counts = np.unique(style.flags_on(ds, "flags"), return_counts=True)
    return [mask for mask in masks[np.argsort(-counts)].tolist() if mask][: len(COLOURS) - 1]


def _flag_map(ax: Axes, one: xr.Dataset, plane: Sequence[Hashable], masks: Sequence[int]) -> None:
    bits = style.flags_on(one, "flags").transpose(*plane).values
    classes = np.select([bits == mask for mask in (0, *masks)], range(len(masks) + 1), -1)
    colours = [COLOURS[-1], "white", *COLOURS[: len(masks)]]
    names = ["others", "none", *(_wrapped([flags.names(mask)]) for mask in masks)]
    mesh = _mesh(ax, one, classes, plane)
    mesh.set(cmap=ListedColormap(colours), clim=(-1.5, len(masks) + 0.5))
    shown = np.unique(classes) + 1
    handles = [Patch(facecolor=colours[k], edgecolor="0.5") for k in shown]
    style.legend(ax, handles, [names[k] for k in shown], below=True)


def _norm(da: xr.DataArray) -> Normalize:
    """Colours for all but the outer 1% at each end; logarithmic where they span decades."""
    if da.name == "smooth_azimuth":
        return Normalize(0, 180)
    values = da.values[np.isfinite(da.values)].astype(float)
    low, high = np.percentile(values, (1, 99)) if values.size else (0, 1)
    wide = str(da.name).startswith(_POSITIVE) and 0 < _WIDE * low < high
    return (LogNorm if wide else Normalize)(low, high)


def _colour_bar(ax: Axes, mesh: QuadMesh, da: xr.DataArray) -> None:
    beside = ax.inset_axes((1.04, 0, 0.045, 1))
    extend = "neither" if da.name == "smooth_azimuth" else "both"
    bar = ax.figure.colorbar(mesh, beside, label=style.label(da), extend=extend)
    if isinstance(mesh.norm, LogNorm):
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
        low, high = mesh.get_clim()
        if high < 1e3 * low:
            bar.locator = LogLocator(subs=(1, 3))
            bar.formatter = StrMethodFormatter("{x:g}")


def _aspect(ds: xr.Dataset, y: Hashable) -> float:
    """The length on the ground of a unit of y, over that of a unit of x."""
    if cf.role(ds[y], y) != "lat":
        return 1.0
    return 1 / max(np.cos(np.radians(float(ds[y].mean()))), 0.1)


def _shape(ds: xr.Dataset, y: Hashable, x: Hashable) -> float | None:
    """Height over width for a map of the ground; None for another plane, or a thin strip."""
    roles = (cf.role(ds[y], y), cf.role(ds[x], x))
    if roles not in (("lat", "lon"), ("y", "x")):
        return None
    # Coordinates that jump, as at the antimeridian, are drawn by their index.
    if not (scales.is_measure(ds, y) and scales.is_measure(ds, x)):
        return None
    shape = _aspect(ds, y) * np.ptp(ds[y].values) / np.ptp(ds[x].values)
    return shape if 1 / _MOST_SLENDER < shape < _MOST_SLENDER else None
