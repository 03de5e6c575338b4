"""Rasters larger than memory: peak memory, bytes read, time, and the size of the graph.

The files are written once, to XQVAR_BENCH_DIR (default: the system's temporary folder), and
reused. XQVAR_BENCH_SIDE sets their side. Memory and bytes read come from Linux's /proc.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask
import dask.array
import numpy as np
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from common import table

import xqvar

SIDE = int(os.environ.get("XQVAR_BENCH_SIDE", "32768"))
FOLDER = Path(os.environ.get("XQVAR_BENCH_DIR", tempfile.gettempdir())) / "xqvar-bench"
BLOCK = 512
PATCH = 2048
CELL = 30.0
FORMATS = {"GeoTIFF": ".tif", "Zarr": ".zarr"}
CALLS = {
    "sum": lambda da: da.data.sum(),
    "hurst": lambda da: da.qvar.hurst(),
    "separable": lambda da: da.qvar.separable(),
    "local(64)": lambda da: da.qvar.local(64),
    "anisotropy": lambda da: da.qvar.anisotropy(),
}
PLANNED = ("hurst", "separable", "local(64)")
GLOBE = 360 * 3600 * 180 * 3600  # cells of one arc second


def terrain(side):
    """A lazy raster that repeats one mirrored patch of fractional terrain, without seams."""
    quarter = xqvar.simulate.fbm_field(PATCH // 2, 0.7, seed=0).values + 1000
    patch = np.pad(quarter, (0, PATCH // 2), "symmetric").astype("float32")
    repeats = -(-side // PATCH)
    values = dask.array.tile(dask.array.from_array(patch, chunks=-1), (repeats, repeats))
    centres = CELL * (np.arange(side) + 0.5)
    coords = {"y": 5e6 - centres, "x": 1e5 + centres}
    return xr.DataArray(values[:side, :side], coords, name="height").rio.write_crs(32632)


def raster_file(side, suffix):
    """The path of the compressed, tiled file of this side, written if it is not there yet."""
    path = FOLDER / f"terrain{side}{suffix}"
    if path.exists():
        return path
    FOLDER.mkdir(parents=True, exist_ok=True)
    draft = path.with_stem("draft")
    da = terrain(side)
    if suffix == ".zarr":
        encoding = {"height": {"chunks": (BLOCK, BLOCK)}}
        da.to_dataset().to_zarr(draft, mode="w", encoding=encoding, zarr_format=2)
    else:
        layout = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "bigtiff": "yes"}
        packing = {"compress": "deflate", "zlevel": 1, "num_threads": "all_cpus"}
        place = {"crs": da.rio.crs, "transform": da.rio.transform()}
        with rasterio.open(
            draft, "w", "GTiff", side, side, 1, dtype="float32", **layout, **packing, **place
        ) as out:
            for top in range(0, side, PATCH):
                strip = da.data[top : top + PATCH].compute()
                out.write(strip, 1, window=((top, top + len(strip)), (0, side)))
    return draft.rename(path)


def process_counter(file, key):
    lines = Path("/proc/self", file).read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(key))


def measure_here(path, call):
    """Open the file and compute one call, after one on a corner that loads the compiled kernels."""
    dask.compute(CALLS[call](xqvar.read(path).squeeze()[:3072, :3072].chunk(1024)))
    before = process_counter("io", "rchar")
    start = time.perf_counter()
    busy = time.process_time()
    dask.compute(CALLS[call](xqvar.read(path)))
    return {
        "seconds": time.perf_counter() - start,
        "busy": time.process_time() - busy,
        "read": process_counter("io", "rchar") - before,
        "peak": process_counter("status", "VmHWM") / 2**20,
    }


def measure(path, call):
    """The same in a fresh process, whose peak memory is then this call's."""
    command = [sys.executable, __file__, str(path), call]
    environment = os.environ | {"PYTHONPATH": str(Path(xqvar.__file__).parents[1])}
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=environment)
    return json.loads(done.stdout)


def plan(call, rows, columns, optimise):
    """Tasks a chunk for one variable, and seconds for the call and for dask's optimisation."""
    values = dask.array.zeros((rows * PATCH, columns * PATCH), dtype="float32", chunks=PATCH)
    start = time.perf_counter()
    result = CALLS[call](xr.DataArray(values, dims=("y", "x")))["count"].data
    built = time.perf_counter()
    if optimise:
        result.__dask_optimize__(result.dask, result.__dask_keys__())
    optimised = time.perf_counter()
    tasks = sum(len(layer) for layer in result.dask.layers.values())
    return tasks / (rows * columns), built - start, optimised - built


def report():
    tenth = round(SIDE / 10**0.5)
    rows = []
    runs = {}
    for name, suffix in FORMATS.items():
        large = raster_file(SIDE, suffix)
        small = raster_file(tenth, suffix)
        files = [large] if large.is_file() else [f for f in large.rglob("*") if f.is_file()]
        size = sum(file.stat().st_size for file in files)
        for call in CALLS:
            # The small file goes first, so that any compiling falls on neither of the large runs.
            little = min(measure(small, call)["peak"] for _ in range(1 + (not runs)))
            run = runs[name, call] = measure(large, call)
            rows.append(
                [
                    name,
                    f"`{call}`",
                    f"{run['peak']:.2f}",
                    f"{run['peak'] / little:.2f}",
                    f"{run['read'] / size:.2f}",
                    f"{run['seconds']:.1f}",
                    f"{run['seconds'] / runs[name, 'sum']['seconds']:.2f}",
                    f"{run['busy'] / runs[name, 'sum']['busy']:.2f}",
                ]
            )
    plans = {call: [plan(call, 100, 100, True), plan(call, 250, 400, False)] for call in PLANNED}
    graph = [
        [f"`{call}`", f"{few[0]:.1f}", f"{many[0]:.1f}", f"{many[1]:.1f}", f"{few[2]:.1f}"]
        for call, (few, many) in plans.items()
    ]
    cores = dask.system.CPU_COUNT
    chunks = GLOBE / PATCH**2
    globe = [
        [
            f"`{call}`",
            *(f"{runs[f, call]['busy'] * GLOBE / SIDE**2 / 3600:.1f}" for f in FORMATS),
            f"{round(plans[call][1][0] * chunks, -4):,.0f}",
            f"{(plans[call][1][1] / 1e5 + plans[call][0][2] / 1e4) * chunks:.0f}",
        ]
        for call in PLANNED
    ]
    header = ["file", "call", "peak memory, GiB", "over that for a tenth of the cells"]
    header += ["bytes read over the file's", "seconds", "over `sum`", "the same in CPU time"]
    planning = ["call", "tasks a chunk, 10,000 chunks", "the same, 100,000 chunks"]
    planning += ["seconds for the call, 100,000", "for dask's optimisation, 10,000"]
    costs = ["call", "core-hours, GeoTIFF", "core-hours, Zarr", "tasks", "seconds to plan"]
    return f"""## Files larger than memory

A {SIDE:,} x {SIDE:,} float32 raster ({4 * SIDE**2 / 2**30:.2g} GiB) in blocks of {BLOCK}, as
GeoTIFF (deflate) and Zarr (Blosc), opened with `xqvar.read` and computed once in a fresh process
on {cores} threads. `sum` is dask's own, the cost of reading the file.

{table(header, rows)}

### Size of the graph

Chunks of {PATCH:,} x {PATCH:,}. Tasks include reading, and are those of one variable; each further
variable of a map adds one a chunk. The call builds the graph. Dask optimises it on computing, in
time linear in the tasks.

{table(planning, graph)}

### A global 30 m elevation model

Extrapolated in proportion from the two tables above, not run: {GLOBE:.2g} cells of one arc second,
oceans included ({4 * GLOBE / 2**40:.1f} TiB as float32), in {round(chunks, -3):,.0f} chunks, read
as fast as a local disk gave them here.

{table(costs, globe)}
"""


if __name__ == "__main__":
    print(json.dumps(measure_here(*sys.argv[1:])) if sys.argv[1:] else report())
