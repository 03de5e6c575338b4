"""A result in words: its estimates, its lags, and what to do about each flag.

All is read from the variables and attributes, so a new estimator needs nothing here.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
import xarray as xr

from xqvar import flags
from xqvar.results import tables, variables, wording
from xqvar.results.document import Block, Heading, Paragraph, Summary
from xqvar.results.stored import restored
from xqvar.results.wording import DAY

# Up to so many slices are shown in full, and up to so many get a row each.
_MOST_IN_FULL = 5
_MOST_LISTED = 24
# The percentiles of more slices are those of an even sample, so a lazy map is never held whole.
_MOST_SAMPLED = 250_000
_SLICES = {"local": "windows", "zonal": "zones", "krige": "points"}
# Attributes that change what the numbers mean, each with the value that goes without saying.
_SETTINGS = {
    "model": None,
    "local_estimator": None,
    "zonal_estimator": None,
    "window": None,
    "hurst": None,
    "nugget": None,
    "support": "point",
    "resistant": 0,
    "increments": 0,
}
# Variables that are NaN unless their flag is raised, and are told beside its advice.
_PERIOD = "cycle_period"
_CLEAN_LAGS = ("clean_lag_min", "clean_lag_max")
_DISTANCES = ("lag", "spacing", "distance", "length", "range", _PERIOD)
_VARIABLE = "variable"


def summary(result: xr.Dataset) -> Summary:
    """See ``result.qvar.summary``."""
    return Summary.of(describe(result))


def describe(
    result: xr.Dataset, heading: str | None = None, reword: Callable[[str], str] = str
) -> list[Block]:
    """The blocks of a summary. ``reword`` puts advice into other terms, such as a shell's."""
    result = restored(result)
    kept = variables.kept_dims(result)
    sample, counts = _computed(result, kept)
    blocks = [*_opening(result, heading), *_estimates(result, sample, kept)]
    size = variables.flag_bits(result).size
    for flag, count in counts.items():
        share = f" ({count} of {size})" if size > 1 and kept else ""
        blocks.append(Heading(f"Flag {flags.names(flag)}{share}"))
        for advice in (flags.describe(flag)[0][1], *_particulars(sample, flag, kept)):
            blocks.append(Paragraph(reword(advice), indented=True))
    return blocks


def outline(result: xr.Dataset, heading: str | None = None) -> list[Block]:
    """Only what was measured, and in how many slices, which computes nothing."""
    layout = _layout(result, variables.kept_dims(result))
    return [*_opening(result, heading), Paragraph(f"{layout}.")]


def _opening(result: xr.Dataset, heading: str | None) -> Iterator[Block]:
    attrs = result.attrs
    of = f" of {attrs['variable']}" if "variable" in attrs else ""
    along = f" along {attrs['dim']}" if "dim" in attrs else ""
    yield Heading(heading or f"{attrs['estimator']}{of}{along}")
    if route := attrs.get("route"):
        yield Paragraph(f"Measured by {route}.")
    settings = []
    for key, usual in _SETTINGS.items():
        values = np.array(attrs.get(key, usual)).ravel().tolist()
        if values != [usual]:
            name = key.removeprefix("local_").removeprefix("zonal_")
            settings.append(name if usual == 0 else f"{name} {' x '.join(map(str, values))}")
    if settings:
        yield Paragraph(f"Given: {', '.join(settings)}.")


def _count(result: xr.Dataset, dims: Sequence[Hashable]) -> int:
    return math.prod(result.sizes[dim] for dim in dims)


def _layout(result: xr.Dataset, kept: Sequence[Hashable]) -> str:
    sizes = ", ".join(f"{dim}: {result.sizes[dim]}" for dim in kept)
    noun = _SLICES.get(result.attrs["estimator"], "slices")
    if kept and all(str(dim).startswith("lag_") for dim in kept):
        noun = "lags"
    return f"{_count(result, kept)} {noun} ({sizes})"


def _computed(
    result: xr.Dataset, kept: Sequence[Hashable]
) -> tuple[xr.Dataset, dict[flags.Flag, int]]:
    """An even sample of the slices, and how often each flag is raised in all, from one pass."""
    every = dict.fromkeys(kept, 1)
    while math.prod(math.ceil(result.sizes[d] / every[d]) for d in kept) > _MOST_SAMPLED:
        every[max(kept, key=lambda dim: result.sizes[dim] / every[dim])] += 1
    bits = variables.flag_bits(result).variable
    tallies = {f"{flag.name} count": ((bits & int(flag)) != 0).sum() for flag in flags.Flag}
    sample = result.thin(every).assign(tallies).compute()
    counts = {flag: int(sample[name]) for flag, name in zip(flags.Flag, tallies, strict=True)}
    return sample.drop_vars(tallies), {flag: count for flag, count in counts.items() if count}


def _estimates(result: xr.Dataset, sample: xr.Dataset, kept: Sequence[Hashable]) -> Iterator[Block]:
    if _VARIABLE in kept:
        # A Dataset's variables are different things, whose median would mean nothing.
        others = [dim for dim in kept if dim != _VARIABLE]
        for labels, part in tables.slices(sample, [_VARIABLE]):
            yield Heading(tables.slice_name([_VARIABLE], labels))
            yield from _estimates(result, part, others)
        return
    sample = _in_days(sample.drop_vars([_PERIOD, *_CLEAN_LAGS], errors="ignore"))
    count = _count(result, kept)
    is_map = result.attrs["estimator"] == "local" and bool(kept)
    if count > _MOST_IN_FULL or is_map:
        sampled = _count(sample, kept)
        of = f" of {sampled} of them, evenly spread" if sampled < count else ""
        layout = _layout(result, kept)
        yield Paragraph(f"{layout}: the median, and the 5th to 95th percentile{of}.")
        yield from _tables(_comparable(sample, kept), kept)
        if count <= _MOST_LISTED and not is_map:
            yield from tables.slice_table(sample, kept)
        return
    if any(da.notnull().any() for name, da in sample.items() if str(name).endswith("_low")):
        level = f"{100 * result.attrs['level']:g}% " if "level" in result.attrs else ""
        yield Paragraph(f"Estimates with [{level}intervals].")
    for labels, one in tables.slices(sample, kept):
        if kept:
            yield Heading(tables.slice_name(kept, labels))
        yield from _tables(one, ())


def _tables(result: xr.Dataset, kept: Sequence[Hashable]) -> Iterator[Block]:
    yield from tables.main_table(result, kept)
    yield from tables.inner_tables(result, kept)


def _comparable(result: xr.Dataset, kept: Sequence[Hashable]) -> xr.Dataset:
    """Slices differ in their number of segments, so only the outer two can be summarised."""
    if "hurst" not in result or "segment" not in set(result["hurst"].dims) - set(kept):
        return result
    hurst = result["hurst"].drop_vars("segment", errors="ignore")
    last = (hurst.notnull().sum("segment") - 1).clip(min=0)
    return result.drop_dims(["segment", "change"], errors="ignore").assign(
        hurst_first=hurst.isel(segment=0).assign_attrs(long_name="H at low frequencies"),
        hurst_last=hurst.isel(segment=last).assign_attrs(long_name="H at high frequencies"),
    )


def _in_days(result: xr.Dataset) -> xr.Dataset:
    """Distances between dates are in seconds, which nobody can read once they pass a day."""
    for stem in _DISTANCES:
        for ends in (("", "_se", "_low", "_high"), ("_min", "_max")):
            names = [stem + end for end in ends if stem + end in result.variables]
            if names and wording.passes_a_day(result[names[0]]):
                for name in names:
                    days = result.variables[name].to_base_variable() / DAY
                    days.attrs = result[name].attrs | {"units": "days"}
                    result = result.assign({name: days})
                if stem == "spacing":
                    result = result.drop_vars("spacing_units", errors="ignore")
    return result


def _particulars(result: xr.Dataset, flag: flags.Flag, kept: Sequence[Hashable]) -> Iterator[str]:
    """What the result knows of this flag's cause: the period of a cycle, or the lags that fit."""
    is_uneven = result.attrs["estimator"] == "smoothness" or "route" in result.attrs
    if flag == flags.Flag.LAGS_CUT and is_uneven:
        yield "Uneven samples take neither: look at their variogram, and fit a model."
    names = {"CYCLE": (_PERIOD,), "SMOOTHED": _CLEAN_LAGS}.get(str(flag.name))
    if not names or not all(name in result for name in names):
        return
    many = _count(result, kept) > _MOST_IN_FULL
    apart = [dim for dim in result[names[0]].dims if not (many and dim in kept)]
    for labels, part in tables.slices(result[list(names)], apart):
        if not all(np.isfinite(part[name]).any() for name in names):
            continue
        if names == _CLEAN_LAGS:
            # In the coordinate's own units, and lags of a real slice, so that they can be passed.
            ends = [float(part[name].quantile(0.5, method="higher")) for name in names]
            typical = "In the median, t" if many else "T"
            text = f"{typical}he power law holds for lags=({', '.join(map(wording.number, ends))})"
        else:
            part = _in_days(part)
            text = f"The period is {tables.cell(part, _PERIOD)} {wording.unit(part[_PERIOD])}"
        where = f" ({tables.slice_name(apart, labels)})" if apart else ""
        yield f"{text.rstrip()}{where}."
