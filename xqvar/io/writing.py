"""Results to files, whole or not at all."""

import json
import math
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqvar.errors import InputError


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before any work is done, a path that cannot or may not be written."""
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; pass overwrite=True to replace it")
    if path.is_dir() and not (
        path.suffix.lower() == ".zarr"
        and (not any(path.iterdir()) or any((path / n).exists() for n in ("zarr.json", ".zgroup")))
    ):
        raise InputError(f"{path} is a folder and no Zarr store, so it is not replaced")


@contextmanager
def atomic(path: Path, overwrite: bool) -> Iterator[Path]:
    """A scratch path beside ``path``, which takes its place if the block ends well."""
    check_target(path, overwrite)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".xqvar-", dir=path.parent))
    except OSError as error:
        raise InputError(f"cannot write {path}: {str(error.strerror).lower()}") from error
    scratch, old = folder.absolute() / path.name, folder / f"{path.name}.old"
    try:
        yield scratch
        check_target(path, overwrite)
        if scratch.is_dir() and os.path.lexists(path):
            path.rename(old)  # a folder cannot be replaced in one step
        scratch.replace(path)
        # GDAL would show the statistics of the file that was replaced.
        path.with_name(f"{path.name}.aux.xml").unlink(missing_ok=True)
    finally:
        if os.path.lexists(old) and not os.path.lexists(path):
            old.rename(path)
        shutil.rmtree(folder, ignore_errors=True)


def write(result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save a result, computing it chunk by chunk if it is lazy.

    The file appears whole or not at all, also after an error or Ctrl-C.

    Parameters
    ----------
    result
        What an estimator returned.
    path
        Its suffix chooses the format: ``.tif`` (a map, as a tiled and compressed GeoTIFF with a
        named band for each variable and direction), ``.nc``, ``.zarr``, ``.csv`` or ``.json``.
    overwrite
        Whether a file that exists may be replaced.
    """
    target = Path(path).expanduser()
    save = writer(target)
    with atomic(target, overwrite) as scratch:
        save(result, scratch)


def writer(path: Path) -> Callable[[xr.Dataset, Path], None]:
    """The function that writes the format that ``path`` names."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(
            f"cannot tell a format from {path.name!r}; end it in {', '.join(_WRITERS)}"
        )
    return _WRITERS[path.suffix.lower()]


def to_json(result: xr.Dataset) -> str:
    """``Dataset.to_dict()`` as strict JSON: NaN and infinity are null, dates are ISO 8601."""
    return json.dumps(_plain(result.compute().to_dict()), allow_nan=False)


def _plain(item: Any) -> Any:
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if item is None or isinstance(item, int | str):
        return item
    if isinstance(item, dict):
        return {str(key): _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if hasattr(item, "total_seconds"):
        return _plain(item.total_seconds())
    return item.isoformat() if hasattr(item, "isoformat") else str(item)


def _portable(result: xr.Dataset) -> xr.Dataset:
    """Without the input file's storage settings, and with names that NetCDF and Zarr accept."""
    names = {str(name) for name in (*result.variables, *result.dims)}
    legal = {name: re.sub(r"^\W|[/\\]", "_", name) for name in names}
    result = result.rename({old: new for old, new in legal.items() if old != new}).copy()
    for variable in result.variables.values():
        kept = ("grid_mapping", "units", "calendar")
        variable.encoding = {
            key: variable.encoding[key] for key in kept if key in variable.encoding
        }
    return result


def _netcdf(result: xr.Dataset, path: Path) -> None:
    result = _portable(result)
    for variable in result.data_vars.values():
        if variable.size > 1000:
            variable.encoding |= {"zlib": True, "complevel": 1}
    if not any(variable.chunks for variable in result.variables.values()):
        result.to_netcdf(path, engine="netcdf4")
        return
    from xqvar.io.streaming import stream_netcdf

    stream_netcdf(result, path)


def _zarr(result: xr.Dataset, path: Path) -> None:
    from xqvar.io.streaming import stream_zarr

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata|The data type")
        stream_zarr(_portable(result), path)


def _geotiff(result: xr.Dataset, path: Path) -> None:
    from xqvar.io.geotiff import write_geotiff

    write_geotiff(result, path)


def _csv(result: xr.Dataset, path: Path) -> None:
    """A row for each estimate. Tables of lags or frequencies would repeat it, so they stay out."""
    tables = {"dilation", "frequency", "filter", "change"} & set(result.dims)
    flat = result.drop_dims(tables).compute()
    flat = flat.drop_vars([n for n, c in flat.coords.items() if "GeoTransform" in c.attrs])
    frame = flat.to_dataframe() if flat.dims else flat.expand_dims("row").to_dataframe()
    frame.to_csv(path, index=bool(flat.dims))


def _json(result: xr.Dataset, path: Path) -> None:
    path.write_text(to_json(result) + "\n", encoding="utf-8")


_WRITERS = {
    ".tif": _geotiff,
    ".tiff": _geotiff,
    ".nc": _netcdf,
    ".zarr": _zarr,
    ".csv": _csv,
    ".json": _json,
}
