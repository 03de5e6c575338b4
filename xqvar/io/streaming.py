"""Write lazy variables block by block from this process, wherever they are computed.

xarray encodes the variables and lays out the file. Only the filling is done here, because
``to_netcdf`` and ``to_zarr`` write from the workers: a cluster would need a shared disk for the
output, a lost worker could damage it, and after Ctrl-C tasks would go on writing.
"""

import asyncio
import sys
import threading
import warnings
from collections.abc import Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import dask
import dask.array
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from xqvar.io.portable import portable

if TYPE_CHECKING:
    from distributed import Client

TILE = 256
# Below this many values, the index of a compressed variable takes more room than it saves.
_LEAST_COMPRESSED = 1000
# HDF5 would keep 16 MiB or more of written chunks for each of a map's twenty variables.
_CHUNK_CACHE_BYTES = 2**20
# Blocks fetched from a cluster at once: few round trips, and little memory.
_BLOCKS_AT_ONCE = 64
# Zarr's loop also serves other threads, so it may never be idle.
_LONGEST_WAIT = 5.0  # seconds

Region = tuple[slice, ...]


class Target(Protocol):
    """A variable in a file."""

    def __setitem__(self, region: Region, block: np.ndarray, /) -> None: ...


@dataclass(frozen=True, eq=False)
class _Guarded:
    """A target that one thread writes at a time. Dask neither hashes nor copies what it holds."""

    target: Target
    lock: threading.Lock

    def __setitem__(self, region: Region, block: np.ndarray) -> None:
        with self.lock:
            self.target[region] = block

    def __dask_tokenize__(self) -> int:
        return id(self)


@dataclass
class Stream:
    """Arrays on their way to a file. The lazy ones share a graph, so the input is read once."""

    arrays: list[dask.array.Array] = field(default_factory=list)
    targets: list[_Guarded] = field(default_factory=list)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def add(self, source: np.ndarray | dask.array.Array, target: Target) -> None:
        """Write an array that is in memory, or note a lazy one. xarray's stores call this."""
        if isinstance(source, dask.array.Array):
            self.arrays.append(source)
            self.targets.append(_Guarded(target, self.lock))
        else:
            target[tuple(slice(0, size) for size in source.shape)] = source

    def fill(self) -> None:
        """Compute the lazy arrays, and assign each block to its region of its target."""
        if not self.arrays:
            return
        if client := _client():
            self._fill_from_cluster(client)
            return
        with thread_pool() as pool:
            dask.array.store(
                self.arrays,
                self.targets,  # type: ignore[arg-type]
                lock=False,
                scheduler="threads",
                pool=pool,
            )

    def _fill_from_cluster(self, client: "Client") -> None:
        from dask.array.core import slices_from_chunks
        from distributed import as_completed, futures_of

        places: dict[Hashable, list[tuple[Target, Region]]] = {}
        running = client.persist(self.arrays)
        for array, target in zip(running, self.targets, strict=True):
            regions = slices_from_chunks(array.chunks)
            for index, region in zip(np.ndindex(array.numblocks), regions, strict=True):
                places.setdefault((array.name, *index), []).append((target, region))
        finished = as_completed(futures_of(running))
        # With no other reference to them, blocks leave the cluster as soon as they are written.
        del running, array
        for batch in finished.batches():
            while batch:
                few = batch[:_BLOCKS_AT_ONCE]
                batch = batch[_BLOCKS_AT_ONCE:]
                for future, block in zip(few, client.gather(few), strict=True):
                    for place, region in places.pop(future.key):
                        place[region] = block


@contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """Threads for dask. Leaving waits for running tasks, so none outlives an error or Ctrl-C."""
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        yield pool


def _client() -> "Client | None":
    """The cluster that dask would use, if any."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def whole_tiles(array: np.ndarray | dask.array.Array) -> dask.array.Array:
    """In equal chunks whose last two sides are whole tiles, so that no tile is written twice."""
    lazy = dask.array.asarray(array)
    sides = [max(chunks) for chunks in lazy.chunks]
    sides[-2:] = [max(1, round(side / TILE)) * TILE for side in sides[-2:]]
    return lazy.rechunk(tuple(sides))


def _tiled(result: xr.Dataset) -> xr.Dataset:
    """A portable copy whose lazy variables are in whole tiles."""
    result = portable(result)
    for variable in result.variables.values():
        # A lazy scalar has chunks too, an empty tuple of them.
        if variable.chunks is not None:
            # xarray chooses the unit of a time from its values, and Zarr takes no empty chunk.
            at_once = variable.dtype.kind in "mMO" or not variable.size
            variable.data = variable.to_numpy() if at_once else whole_tiles(variable.data)
    return result


def stream_netcdf(result: xr.Dataset, path: Path) -> None:
    """As NetCDF-4. xarray's targets take the lock under which other threads read the input."""
    result = _tiled(result)
    for name in result.data_vars:
        variable = result.variables[name]
        if variable.size > _LEAST_COMPRESSED and variable.dtype.kind != "O":
            variable.encoding |= {"zlib": True, "complevel": 1}
            if variable.chunks:
                variable.encoding["chunksizes"] = variable.data.chunksize
    stream = Stream()
    with closing(xr.backends.NetCDF4DataStore.open(path, mode="w")) as store:
        result.dump_to_store(store, writer=stream)
        for name, variable in result.variables.items():
            if variable.chunks:
                store.ds[name].set_var_chunk_cache(size=_CHUNK_CACHE_BYTES)
        stream.fill()


def stream_zarr(result: xr.Dataset, path: Path) -> None:
    """As a Zarr store."""
    from zarr.core.sync import sync

    try:
        _fill_zarr(_tiled(result), path)
    except OSError:
        # Zarr reports the first write that fails. The others would bring back the removed folder.
        sync(_others_done())
        raise


async def _others_done() -> None:
    loop = asyncio.get_running_loop()
    end = loop.time() + _LONGEST_WAIT
    while (others := asyncio.all_tasks() - {asyncio.current_task()}) and loop.time() < end:
        await asyncio.wait(others, timeout=end - loop.time())


def _fill_zarr(result: xr.Dataset, path: Path) -> None:
    import zarr

    # Zarr writes in threads of its own, which after Ctrl-C would bring back the removed folder.
    # Only the main thread is interrupted, and it waits for this one.
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        warnings.filterwarnings("ignore", "Consolidated metadata|The data type")
        pool.submit(lambda: result.to_zarr(path, compute=False)).result()
    stream = Stream()
    for name, variable in result.variables.items():
        if variable.chunks is not None:
            stream.add(variable.data, zarr.open_array(path / str(name), mode="r+"))
    stream.fill()
