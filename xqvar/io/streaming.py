"""Write lazy variables block by block from this process, wherever they are computed.

All variables go through one graph, so each chunk of the input is read once. Workers never touch
the output, so a cluster needs no shared disk for it and a lost worker cannot damage it.
"""

import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

TILE = 256


@dataclass(frozen=True, eq=False)
class _Guarded:
    """A target that one thread writes at a time. Dask neither hashes nor copies what it holds."""

    target: Any
    lock: Any

    def __setitem__(self, region: tuple[slice, ...], block: np.ndarray) -> None:
        with self.lock:
            self.target[region] = block

    def __dask_tokenize__(self) -> int:
        return id(self)


def whole_tiles(array: Any) -> Any:
    """In equal chunks whose last two sides are whole tiles, so that no tile is written twice."""
    array = dask.array.asarray(array)
    sides = [max(chunks) for chunks in array.chunks]
    sides[-2:] = [max(1, round(side / TILE)) * TILE for side in sides[-2:]]
    return array.rechunk(tuple(sides))


def _client() -> Any:
    """The cluster that dask would use, if any."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def store(arrays: Sequence[Any], targets: Sequence[Any], lock: Any = None) -> None:
    """Assign each block of each array to its region of the matching target."""
    lock = lock or threading.Lock()
    guarded: Any = [_Guarded(target, lock) for target in targets]
    if client := _client():
        _store_from_cluster(client, arrays, guarded)
        return
    # Leaving the pool waits for running tasks, so after Ctrl-C none writes to a closed file.
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        dask.array.store(list(arrays), guarded, lock=False, scheduler="threads", pool=pool)


def _store_from_cluster(client: Any, arrays: Sequence[Any], targets: Sequence[Any]) -> None:
    from dask.array.core import slices_from_chunks
    from distributed import as_completed, futures_of

    places: dict[Any, list[tuple[Any, tuple[slice, ...]]]] = {}
    running = client.persist(list(arrays))
    for array, target in zip(running, targets, strict=True):
        regions = slices_from_chunks(array.chunks)
        for index, region in zip(np.ndindex(array.numblocks), regions, strict=True):
            places.setdefault((array.name, *index), []).append((target, region))
    finished = as_completed(futures_of(running))
    # With no other reference to them, blocks leave the cluster as soon as they are written.
    del running, array
    for batch in finished.batches():
        while batch:
            few, batch = batch[:64], batch[64:]
            for future, block in zip(few, client.gather(few), strict=True):
                for target, region in places.pop(future.key):
                    target[region] = block


def _split(result: xr.Dataset) -> tuple[xr.Dataset, list[Any]]:
    """The result with its coordinates computed and its lazy variables tiled, and their names."""
    lazy = [name for name, variable in result.data_vars.items() if variable.chunks]
    result = result.assign_coords(result.coords.to_dataset().compute().coords)
    for name in lazy:
        result[name] = result[name].variable.copy(data=whole_tiles(result[name].data))
    return result, lazy


def stream_zarr(result: xr.Dataset, path: Path) -> None:
    """Lay out the store with xarray, then fill in the lazy variables."""
    import zarr

    result, lazy = _split(result)
    # Zarr writes in threads of its own, which after Ctrl-C would bring back the removed folder.
    # Only the main thread is interrupted, and it waits for this one.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: result.to_zarr(path, compute=False)).result()
    if lazy:
        group = zarr.open_group(str(path), mode="r+")
        store([result[name].data for name in lazy], [group[name] for name in lazy])


def stream_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write the coordinates with xarray, then add the variables."""
    import netCDF4
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    result, lazy = _split(result)
    result.drop_vars(lazy).to_netcdf(path, engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        for dim, size in result.sizes.items():
            if dim not in file.dimensions:
                file.createDimension(str(dim), size)
        for name in lazy:
            da = result[name]
            target = file.createVariable(
                name,
                da.dtype,
                tuple(map(str, da.dims)),
                compression="zlib" if da.ndim else None,
                complevel=1,
                chunksizes=da.data.chunksize or None,
                fill_value=np.nan if da.dtype.kind == "f" else None,
            )
            mapping = {key: da.encoding[key] for key in da.encoding.keys() & {"grid_mapping"}}
            target.setncatts(da.attrs | mapping)
            target.set_var_chunk_cache(size=2**20)
        # HDF5 is not thread-safe, and other threads may be reading the input under this lock.
        arrays = [result[name].data for name in lazy]
        store(arrays, [file[name] for name in lazy], NETCDF4_PYTHON_LOCK)
