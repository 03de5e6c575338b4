"""Results to files, whole or not at all."""

import os
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from xqvar.errors import InputError
from xqvar.io.exporting import write_csv, write_json
from xqvar.io.targets import atomic

Writer = Callable[[xr.Dataset, Path], None]


def write(result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save a result, computing it chunk by chunk if it is lazy.

    The file appears whole or not at all, also after an error, a full disk or Ctrl-C.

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
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="values" if result.name is None else result.name)
    target = Path(path).expanduser()
    save = writer(target)
    with atomic(target, overwrite) as scratch:
        save(result, scratch)


def writer(path: Path) -> Writer:
    """The function that writes the format that ``path`` names."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(
            f"cannot tell a format from {path.name!r}; end it in {', '.join(_WRITERS)}"
        )
    return _WRITERS[path.suffix.lower()]


# These three load dask and their format's library only when they are used.


def _netcdf(result: xr.Dataset, path: Path) -> None:
    from xqvar.io.streaming import stream_netcdf

    stream_netcdf(result, path)


def _zarr(result: xr.Dataset, path: Path) -> None:
    from xqvar.io.streaming import stream_zarr

    stream_zarr(result, path)


def _geotiff(result: xr.Dataset, path: Path) -> None:
    from xqvar.io.geotiff import write_geotiff

    write_geotiff(result, path)


_WRITERS: dict[str, Writer] = {
    ".tif": _geotiff,
    ".tiff": _geotiff,
    ".nc": _netcdf,
    ".zarr": _zarr,
    ".csv": write_csv,
    ".json": write_json,
}
