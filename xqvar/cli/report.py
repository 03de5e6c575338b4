"""A result as a short table, with its flags in words. Nothing here is read as markup."""

import sys
import textwrap
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from xqvar import flags
from xqvar.cli.wording import for_shell, number, printable, with_interval
from xqvar.results import DIRECTION

# The variables shown, in order, and what they are called.
_LABELS = {
    "hurst": "Hurst exponent H",
    "smoothness": "smoothness H",
    "variance": "variance",
    "scale": "scale C",
    "theta": "theta",
    "range": "range",
    "sigma": "sigma",
    "amplitude": "amplitude",
    "fractal_dimension": "fractal dimension",
    "ratio": "long axis over short",
    "smooth_azimuth": "smoothest azimuth",
    "n_changes": "changes",
    "change_frequency": "change frequency",
    "hurst_lowest": "H at low frequencies",
    "hurst_highest": "H at high frequencies",
    "lag": "lag",
    "lag_min": "lags used",
    "frequency_min": "frequencies used",
    "spacing": "spacing",
    "order": "filter order",
    "pvalue": "p-value",
    "count": "positions used",
    "n_dropped": "stencils dropped",
    "n_sorted": "samples sorted",
    "n_merged": "repeats merged",
}
_INNER = (DIRECTION, "azimuth", "segment", "change")
_MOST_SLICES = 5
_WIDTH = 100
_DAY = 86400


def title(source: str, da: xr.DataArray) -> str:
    """What was measured."""
    sizes = ", ".join(f"{dim}: {size}" for dim, size in da.sizes.items())
    return f"{source}: {'' if da.name is None else f'{da.name} '}({sizes})"


def show(result: xr.Dataset, heading: str, values: bool = True) -> None:
    """Print the result; without ``values`` only its layout, which computes nothing."""
    # Off a terminal, lines are as long as they need to be.
    console = Console(highlight=False, emoji=False, width=None if sys.stdout.isatty() else 1000)

    def say(text: str, style: str = "") -> None:
        console.print(Text(printable(text), style), soft_wrap=True)

    say(heading, "bold")
    if route := result.attrs.get("route"):
        say(f"Measured by {route}.")
    kept = [dim for dim in result["flags"].dims if dim not in _INNER]
    slices = int(np.prod([result.sizes[dim] for dim in kept]))
    what = "windows" if result.attrs["estimator"] == "local" else "slices"
    layout = f"{slices} {what} ({', '.join(f'{dim}: {result.sizes[dim]}' for dim in kept)})"
    if not values:
        say(f"{layout}.")
        return
    if slices > _MOST_SLICES or what == "windows":
        hint = " -o or --json gives each." if what == "slices" else ""
        say(f"{layout}: the median, and the 5th to 95th percentile.{hint}")
        console.print(_main_table(_comparable(result), kept))
    else:
        say(f"Estimates with [{100 * result.attrs.get('level', 0.95):g}% intervals].")
        for index in np.ndindex(*(result.sizes[dim] for dim in kept)):
            one = result.isel(dict(zip(kept, index, strict=True)))
            if kept:
                say("")
                say(_slice_name(result, one, kept, index), "bold")
            for table in _tables(one):
                console.print(table)
    for name, count, advice in _raised(result["flags"]):
        say("")
        share = f" ({count} of {result['flags'].size})" if kept else ""
        say(f"Flag {name}{share}", "bold")
        for line in textwrap.wrap(
            for_shell(advice), min(console.width, _WIDTH) - 2, break_on_hyphens=False
        ):
            say(f"  {line}")


def _slice_name(result: xr.Dataset, one: xr.Dataset, kept: list[Any], index: Sequence[int]) -> str:
    parts = []
    for dim, position in zip(kept, index, strict=True):
        label = one[dim].to_numpy()[()] if dim in one.coords else position
        if isinstance(label, np.datetime64):
            label = np.datetime_as_string(label, unit="auto")
        parts.append(f"{dim} {label:g}" if isinstance(label, float) else f"{dim} {label}")
    named = "band_name" in result.coords
    return ", ".join(parts) + (f" ({one['band_name'].item()})" if named else "")


def _raised(mask: xr.DataArray) -> Iterator[tuple[str, int, str]]:
    for flag in flags.Flag:
        if count := int(np.count_nonzero(mask.to_numpy() & int(flag))):
            yield flags.names(flag), count, flags.describe(flag)[0][1]


def _comparable(result: xr.Dataset) -> xr.Dataset:
    """Slices differ in their number of segments, so only the outer two can be summarised."""
    if "segment" not in result.dims:
        return result
    hurst = result["hurst"].drop_vars("segment")
    last = (hurst.notnull().sum("segment") - 1).clip(min=0)
    return result.assign(hurst_lowest=hurst.isel(segment=0), hurst_highest=hurst.isel(segment=last))


def _new_table(headers: Sequence[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(Text(printable(header)), overflow="fold")
    return table


def _unit(da: xr.DataArray) -> str:
    if da.name == "spacing" and "spacing_units" in da.coords:
        return ", ".join(dict.fromkeys(np.ravel(da["spacing_units"]).tolist()))
    unit = str(da.attrs.get("units", ""))
    return "" if unit == "1" else unit


def _names(result: xr.Dataset, dims: set[Hashable]) -> list[str]:
    """The variables to show that lie along no other dimensions than these."""
    names = [name for name in _LABELS if name in result and set(result[name].dims) <= dims]
    optional = ("n_dropped", "n_sorted", "n_merged")
    return [name for name in names if name not in optional or result[name].any()]


def _in_days(result: xr.Dataset) -> xr.Dataset:
    """Lags between dates are in seconds, which nobody can read once they pass a day."""
    names = [name for name in ("lag_min", "lag_max", "spacing") if name in result]
    if not names or any(_unit(result[name]) != "s" for name in names):
        return result
    if not (result[names[0]] >= _DAY).any():
        return result
    days = {name: result[name].variable / _DAY for name in names}
    for variable in days.values():
        variable.attrs = {"units": "days"}
    return result.assign(days).drop_vars("spacing_units", errors="ignore")


def _main_table(result: xr.Dataset, kept: Sequence[Hashable] = ()) -> Table:
    """A row for each quantity and a column for each direction."""
    result = _in_days(result)
    directions = range(result.sizes.get(DIRECTION, 0))
    columns = [result.isel({DIRECTION: i}) for i in directions] or [result]
    headers = (
        [f"along {column[DIRECTION].item()}" for column in columns] if directions else ["value"]
    )
    table = _new_table(["", *headers, "unit"])
    for name in _names(result, {DIRECTION, *kept}):
        cells = [_spread(column, name) if kept else _cell(column, name) for column in columns]
        if DIRECTION not in result[name].dims:
            cells[1:] = [""] * (len(cells) - 1)
        tests_isotropy = name == "pvalue" and result.attrs["estimator"] == "anisotropy"
        label = "p-value of isotropy" if tests_isotropy else _LABELS[name]
        table.add_row(*(Text(printable(t)) for t in (label, *cells, _unit(result[name]))))
    if not kept:
        table.add_row("flags", *(flags.names(int(column["flags"])) or "none" for column in columns))
    return table


def _tables(one: xr.Dataset) -> Iterator[Table | str]:
    """The main table, and one with a row for each azimuth, segment or change."""
    yield _main_table(one)
    for index in range(one.sizes.get(DIRECTION, 1)):
        part = one.isel({DIRECTION: index}, missing_dims="ignore")
        along = f" along {part[DIRECTION].item()}" if DIRECTION in one.dims else ""
        for dim in _INNER[1:]:
            names = [name for name in _names(part, {dim}) if dim in part[name].dims]
            rows = [part.isel({dim: i}) for i in range(part.sizes.get(dim, 0))] if names else []
            if not (rows := [row for row in rows if row[names[0]].notnull()]):
                continue
            names = [name for name in names if name != "count"]
            units = [f" ({unit})" if (unit := _unit(part[name])) else "" for name in names]
            labels = [_LABELS[name] + unit for name, unit in zip(names, units, strict=True)]
            table = _new_table([dim + along, *labels])
            for row in rows:
                table.add_row(*(Text(_cell(row, name)) for name in (dim, *names)))
            yield ""
            yield table


def _cell(one: xr.Dataset, name: str) -> str:
    value = one[name].item()
    if isinstance(value, int):
        return str(value)
    if f"{name}_low" in one:
        return with_interval(value, float(one[f"{name}_low"]), float(one[f"{name}_high"]))
    if name.endswith("_min") and not np.isnan(value):
        return f"{number(value)} to {number(float(one[name.replace('_min', '_max')]))}"
    if name == "pvalue":
        return "< 0.001" if value < 0.001 else number(value, 2)
    return number(value)


def _spread(many: xr.Dataset, name: str) -> str:
    values = many[name].to_numpy().astype(float).ravel()
    if not (values := values[np.isfinite(values)]).size:
        return "-"
    if name.endswith("_min"):
        return (
            f"{number(values.min())} to {number(float(many[name.replace('_min', '_max')].max()))}"
        )
    if name == "smooth_azimuth":  # 1 and 179 degrees are neighbours
        centre = np.angle(np.exp(2j * np.radians(values)).sum(), deg=True) / 2 % 180
        values = (values - centre + 90) % 180 + centre - 90
    low, median, high = (number(q, 3) for q in np.percentile(values, (5, 50, 95)))
    return median if low == high else f"{median} ({low} to {high})"
