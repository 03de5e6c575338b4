"""The tables of a summary. A cell holds one estimate, or the spread of many slices' estimates."""

import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import xarray as xr

from xqvar import flags
from xqvar.results import variables, wording
from xqvar.results.dataset import DIRECTION
from xqvar.results.document import Block, Paragraph, Table

# Coordinates that say at which distance an estimate holds.
_COORDINATES = ("lag", "distance", "spacing")
# Counts that are worth a row only if they are not zero.
_IF_ANY = ("n_dropped", "n_sorted", "n_merged")
_MOST_ROWS = 32


def slices(result: xr.Dataset, dims: Sequence[Hashable]) -> Iterator[tuple[list[str], xr.Dataset]]:
    """Each slice along ``dims``, with its label on each."""
    labels = {dim: _labels(result, dim) for dim in dims}
    for index in np.ndindex(*(result.sizes[dim] for dim in dims)):
        place = dict(zip(dims, index, strict=True))
        yield [labels[dim][i] for dim, i in place.items()], result.isel(place)


def _labels(result: xr.Dataset, dim: Hashable) -> list[str]:
    """With the name of each band, or the unit of each of a Dataset's variables."""
    texts = wording.labels(result[dim].values)
    for companion in (f"{dim}_name", f"{dim}_units"):
        if companion in result.coords and result[companion].dims == (dim,):
            pairs = zip(texts, result[companion].values, strict=True)
            texts = [f"{text} ({more})" if more else text for text, more in pairs]
    return texts


def slice_name(dims: Sequence[Hashable], labels: Sequence[str]) -> str:
    """As ``along x, band 2``."""
    words = ("along" if dim == DIRECTION else dim for dim in dims)
    return ", ".join(f"{word} {label}" for word, label in zip(words, labels, strict=True))


def main_table(result: xr.Dataset, kept: Sequence[Hashable]) -> Iterator[Table]:
    """A row for each quantity and a column for each direction."""
    headers, columns = _directions(result)
    rows = []
    for name in _shown(result):
        if set(result[name].dims) <= {DIRECTION, *kept}:
            cells = [cell(column, name) for column in columns]
            if DIRECTION not in result[name].dims:
                cells[1:] = [""] * (len(cells) - 1)
            rows.append([variables.caption(result[name]), *cells, wording.unit(result[name])])
    if "flags" in result and not kept:
        rows.append(["flags", *(_flag_names(column) or "none" for column in columns), ""])
    if rows:
        yield Table(["", *headers, "unit"], rows)


def inner_tables(result: xr.Dataset, kept: Sequence[Hashable]) -> Iterator[Block]:
    """A table with a row for each lag, azimuth, segment or the like, in each direction.

    The curves that only back an estimate, which have no standard error, are left to the picture.
    """

    def inner(name: Hashable) -> tuple[Hashable, ...]:
        return tuple(dim for dim in result[name].dims if dim not in (DIRECTION, *kept))

    shown = _shown(result)
    main = variables.main_variable(result)
    estimates = [name for name in shown if name == main or f"{name}_se" in result]
    for dims in dict.fromkeys(filter(None, map(inner, estimates))):
        names = [name for name in shown if inner(name) == dims and name not in dims]
        names.sort(key=lambda name: name not in ("lag", "distance"))
        for header, part in zip(*_directions(result), strict=True):
            along = f" {header}" if DIRECTION in result.dims else ""
            yield from _inner_table(part, dims, names, along)


def _inner_table(
    part: xr.Dataset, dims: Sequence[Hashable], names: Sequence[Hashable], along: str
) -> Iterator[Block]:
    every = math.ceil(math.prod(part.sizes[dim] for dim in dims) / _MOST_ROWS)
    part = part.assign_coords({dims[-1]: part[dims[-1]]}).thin({dims[-1]: every})
    flagged = set(dims) == set(variables.flag_bits(part).dims)
    first = next(name for name in names if name in part.data_vars)
    rows = [
        [*labels, *(cell(row, name) for name in names), *([_flag_names(row)] if flagged else [])]
        for labels, row in slices(part, dims)
        if row[first].notnull().any()
    ]
    if not rows:
        return
    headers = [_with_unit(str(dim), part[dim]) for dim in dims]
    headers[0] += along
    headers += [_with_unit(variables.caption(part[name]), part[name]) for name in names]
    yield Table([*headers, *(["flags"] if flagged else [])], rows)
    if every > 1:
        yield Paragraph(f"One {dims[-1]} in {every} is shown.")


def slice_table(result: xr.Dataset, kept: Sequence[Hashable]) -> Iterator[Table]:
    """The main estimate and the flags, with a row for each slice, if it is one number there."""
    main = result[variables.main_variable(result)]
    if not set(main.dims) <= {DIRECTION, *kept}:
        return
    caption = _with_unit(variables.caption(main), main)
    directions = _directions(result)[0] if DIRECTION in main.dims else [""]
    rows = []
    for labels, one in slices(result, kept):
        columns = _directions(one)[1][: len(directions)]
        rows.append([*labels, *(cell(column, main.name) for column in columns), _flag_names(one)])
    headers = [f"{caption} {direction}".strip() for direction in directions]
    yield Table([*map(str, kept), *headers, "flags"], rows)


def _shown(result: xr.Dataset) -> list[Hashable]:
    names = variables.quantities(result)
    names += [name for name in _COORDINATES if name in result.coords]
    return variables.in_order([name for name in names if name not in _IF_ANY or result[name].any()])


def _directions(result: xr.Dataset) -> tuple[list[str], list[xr.Dataset]]:
    """The header of each direction's column, and its part of the result."""
    if DIRECTION not in result.dims:
        chosen = result.coords.get(DIRECTION)
        return ["value" if chosen is None else f"along {chosen.item()}"], [result]
    parts = list(slices(result, [DIRECTION]))
    return [f"along {labels[0]}" for labels, _ in parts], [part for _, part in parts]


def _with_unit(text: str, da: xr.DataArray) -> str:
    unit = wording.unit(da)
    return f"{text} ({unit})" if unit else text


def _flag_names(result: xr.Dataset) -> str:
    return flags.names(variables.any_flags(result))


def cell(result: xr.Dataset, name: Hashable) -> str:
    """A value with its interval, a range of lags, or the spread of several values."""
    upper = str(name).removesuffix("_min") + "_max"
    if str(name).endswith("_min") and upper in result:
        low = _finite(result[name])
        high = _finite(result[upper])
        known = low.size and high.size
        return f"{wording.number(low.min())} to {wording.number(high.max())}" if known else "-"
    if result[name].ndim:
        return _spread(result[name])
    value = result[name].item()
    if isinstance(value, int):
        return str(value)
    if name == "pvalue":
        return wording.pvalue(value)
    bounds = (float(result.get(f"{name}{end}", np.nan)) for end in ("_low", "_high"))
    return wording.with_interval(value, *bounds)


def _finite(da: xr.DataArray) -> np.ndarray:
    values = da.to_numpy().astype(float)
    return values[np.isfinite(values)]


def _spread(da: xr.DataArray) -> str:
    """The median, and the 5th to the 95th percentile."""
    values = _finite(da)
    if not values.size:
        return "-"
    is_axis = da.name == "smooth_azimuth"
    if is_axis:  # 1 and 179 degrees are neighbours
        centre = np.angle(np.exp(2j * np.radians(values)).sum(), deg=True) / 2
        values = (values - centre + 90) % 180 + centre - 90
    quantiles = np.percentile(values, (5, 50, 95))
    if is_axis:
        quantiles -= 180 * (quantiles[1] // 180)
    low, median, high = (wording.number(quantile, 3) for quantile in quantiles)
    return median if low == high else f"{median} ({low} to {high})"
