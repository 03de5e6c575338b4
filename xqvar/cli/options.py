"""The options that commands share, and their values in the library's terms."""

import inspect
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from xqvar.errors import InputError

# Options that take several words, and the most that each takes.
_LISTS = {"--coords": 3, "--dim": 32, "--pool": 32, "--dilations": 64, "--filter": 32}


def option(text: str, metavar: str | None, *names: str) -> Any:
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
Json = Annotated[bool, option("Print JSON in place of the table.", None, "--json")]
Overwrite = Annotated[bool, option("Replace files that exist.", None, "--overwrite")]


@dataclass(frozen=True)
class Job:
    """What to read, where to compute and what to write."""

    file: Annotated[
        str, typer.Argument(help="GeoTIFF, VRT, NetCDF, Zarr or a text table.", metavar="FILE")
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
    nodata: Annotated[float | None, option("A value that means missing.", "X")] = None
    decimal: Annotated[str | None, option("A table's decimal mark, if in doubt.", ".|,")] = None
    dayfirst: Annotated[
        bool | None,
        option("How to read 03/04/2020.", None, "--dayfirst/--monthfirst"),
    ] = None
    json: Json = False
    plot: Annotated[Path | None, option("Save a picture.", "PNG")] = None
    output: Annotated[
        Path | None,
        option("Save as .nc, .zarr, .csv, .json or (map) .tif.", "OUT", "--output", "-o"),
    ] = None
    overwrite: Overwrite = False
    chunks: Annotated[str | None, option("Chunk size, in place of the file's.", "N|x=N,...")] = None
    scheduler: Annotated[str | None, option("Run on this dask scheduler.", "ADDRESS")] = None


def with_job(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of ``Job`` in place of the command's first parameter."""
    shared = inspect.signature(Job).parameters
    _, *own = inspect.signature(command).parameters.values()

    @wraps(command)
    def wrapper(**given: Any) -> None:
        command(Job(**{name: given.pop(name) for name in shared}), **given)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared.values(), *own)]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def spread_lists(words: Sequence[str]) -> list[str]:
    """``--coords x y`` as ``--coords x --coords y``, which is all that typer parses."""
    spread: list[str] = []
    name, taken, has_file = "", 0, False
    for previous, word in zip(["", *words], words, strict=False):
        is_file = not has_file and len(spread) > 0 and os.path.exists(word)
        if name and taken == 0:
            taken = 1
        elif name and taken < _LISTS[name] and not is_file and not re.match(r"-\D", word):
            spread.append(name)
            taken += 1
        else:
            name, taken = word if word in _LISTS else "", 0
            has_file |= is_file and previous not in ("-o", "--output", "--plot")
        spread.append(word)
    return spread


def _convert(text: str, kind: Callable[[str], Any], name: str) -> Any:
    try:
        return kind(text)
    except ValueError:
        wanted = "a whole number" if kind is int else "a number"
        raise InputError(f"{name} takes {wanted}, not {text!r}") from None


def by_dimension(text: str | None, kind: Callable[[str], Any], name: str) -> Any:
    """``64`` as a number, and ``y=64,x=32`` as a mapping."""
    if text is None or "=" not in text:
        return None if text is None else _convert(text, kind, name)
    pairs = (part.rpartition("=") for part in text.split(","))
    return {dim.strip(): _convert(value, kind, name) for dim, _, value in pairs}


def dilations(words: list[str] | None) -> list[int] | None:
    """Whole numbers, apart or joined by commas."""
    parts = [part for word in words or () for part in word.split(",")]
    return [_convert(part, int, "--dilations") for part in parts] or None


def filters(words: list[str] | None) -> Any:
    """One filter or a list of them, each a name or taps joined by commas."""
    words = words or []
    if len(words) > 1 and all(re.fullmatch(r"[-+.\de]+", word) for word in words):
        words = [",".join(words)]
    found: list[Any] = []
    for word in words:
        if word[:1].isalpha():
            found += word.split(",")
        else:
            found.append([_convert(tap, float, "--filter") for tap in word.split(",")])
    return found[0] if len(found) == 1 else found or None


def nugget(text: str | None) -> float | str | None:
    """A variance or a word."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
