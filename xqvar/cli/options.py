"""The options that commands share, and their values in the library's terms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from typer.models import OptionInfo

from xqvar.errors import InputError
from xqvar.filters import FilterLike

Number = TypeVar("Number", int, float)


def option(text: str, metavar: str | None, *names: str) -> OptionInfo:
    """A typer option."""
    return typer.Option(*names, help=text, metavar=metavar)


Pool = Annotated[list[str] | None, option("Further dimensions to average over.", "NAME...")]
Spacing = Annotated[
    str | None, option("Distance between samples, in place of coordinates.", "STEP|x=STEP,...")
]
Increments = Annotated[
    bool, option("The values are a path's steps (returns, river levels).", None, "--increments")
]
Interval = Annotated[str, option("auto, gaussian or robust.", "KIND")]
Level = Annotated[float, option("Probability that an interval covers.", "P")]
Filters = Annotated[
    list[str] | None, option("diff1 to diff10, a wavelet (db2), or taps (1,-2,1).", "FILTER...")
]
Dilations = Annotated[list[str] | None, option("Lags to fit, in samples.", "N...")]
Lags = Annotated[
    tuple[float, float] | None, option("Lags to fit, in the coordinates' units.", "LOW HIGH")
]
Nugget = Annotated[str | None, option("Noise: its variance, estimate or rounding.", "NOISE")]
KnownScale = Annotated[float | None, option("The scale C, if it is known.", "C")]
Resistant = Annotated[
    bool, option("Keep spikes and cliffs from moving the result.", None, "--resistant")
]
Support = Annotated[str, option("point, or cell if each value is a mean.", "KIND")]
Json = Annotated[bool, option("Print JSON in place of the table.", None, "--json")]
Overwrite = Annotated[bool, option("Replace files that exist.", None, "--overwrite")]


@dataclass(frozen=True)
class Job:
    """What to read, where to compute and what to write."""

    file: Annotated[
        str,
        typer.Argument(
            help="A raster, NetCDF, Zarr, a table or an instrument's file.", metavar="FILE"
        ),
    ]
    dim: Annotated[list[str] | None, option("Dimensions to measure along.", "NAME...")] = None
    variable: Annotated[
        str | None,
        option("Band, variable or column of values.", "NAME|N", "--variable", "-v"),
    ] = None
    coords: Annotated[list[str] | None, option("Position columns, or 'row' for none.", "X [Y]")] = (
        None
    )
    select: Annotated[
        list[str] | None, option("Keep only this slice, or LOW..HIGH.", "NAME=VALUE")
    ] = None
    by: Annotated[str | None, option("One result for each value of a column.", "COLUMN")] = None
    nodata: Annotated[list[float] | None, option("Values that mean missing.", "X...")] = None
    decimal: Annotated[str | None, option("A table's decimal mark, if in doubt.", ".|,")] = None
    dayfirst: Annotated[
        bool | None,
        option("How to read 03/04/2020.", None, "--dayfirst/--monthfirst"),
    ] = None
    header: Annotated[
        bool | None,
        option("Whether a first line of numbers is a header.", None, "--header/--no-header"),
    ] = None
    sheet: Annotated[str | None, option("A spreadsheet's sheet.", "NAME|N")] = None
    channel: Annotated[str | None, option("An instrument file's channel.", "NAME|N")] = None
    json: Json = False
    plot: Annotated[Path | None, option("Save a picture.", "PNG")] = None
    plot_variable: Annotated[str | None, option("The result's variable to draw.", "NAME")] = None
    output: Annotated[
        Path | None,
        option("Save as .nc, .zarr, .csv, .json or (map) .tif.", "OUT", "--output", "-o"),
    ] = None
    overwrite: Overwrite = False
    chunks: Annotated[str | None, option("Chunk size, in place of the file's.", "N|x=N,...")] = None
    scheduler: Annotated[str | None, option("Run on this dask scheduler.", "ADDRESS")] = None


def number(text: str, kind: type[Number], name: str) -> Number:
    """The value of the option ``name``."""
    try:
        return kind(text)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number"
        raise InputError(f"{name} takes {wanted}, not {text!r}") from None


def split(words: Sequence[str] | None) -> list[str]:
    """The items of a list, apart or joined by commas."""
    return [part for word in words or () for part in word.split(",")]


def by_dimension(text: str, kind: type[Number], name: str) -> Number | dict[str, Number]:
    """``64`` as a number, and ``y=64,x=32`` as a mapping."""
    if "=" not in text:
        return number(text, kind, name)
    pairs = (part.rpartition("=") for part in text.split(","))
    return {dim.strip(): number(value, kind, name) for dim, _, value in pairs}


def dilations(words: list[str] | None) -> list[int] | None:
    """Whole numbers."""
    return [number(part, int, "--dilations") for part in split(words)] or None


def filters(words: list[str] | None) -> FilterLike | list[FilterLike] | None:
    """One filter or a list of them, each a name or taps joined by commas."""
    found = _filters(words or [])
    return found[0] if len(found) == 1 else found or None


def one_filter(words: list[str] | None) -> FilterLike | None:
    """For a call that takes no list."""
    found = _filters(words or [])
    if len(found) > 1:
        raise InputError(f"this command takes one --filter, not {len(found)}; choose one")
    return found[0] if found else None


def _filters(words: list[str]) -> list[FilterLike]:
    if len(words) > 1 and all(re.fullmatch(r"[-+.\de]+", word) for word in words):
        words = [",".join(words)]
    found: list[FilterLike] = []
    for word in words:
        if word[:1].isalpha():
            found += word.split(",")
        else:
            found.append([number(tap, float, "--filter") for tap in word.split(",")])
    return found


def nugget(text: str | None) -> float | str | None:
    """A variance or a word."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
