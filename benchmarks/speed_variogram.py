"""The variogram beside GSTools and beside one FFT, and its memory on a file of 4 GiB."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from common import best_time, table
from speed_files import CELL, SIDE, process_counter, raster_file

import xqvar
from xqvar.engine.threads import cores

BINS = 15


def raster(side):
    """A rough surface with a hole."""
    values = np.random.default_rng(0).standard_normal((side, side)).cumsum(0).cumsum(1)
    values[side // 4 : side // 3, side // 4 : side // 2] = np.nan
    return xr.DataArray(values, {"y": np.arange(side), "x": np.arange(side)}, ("y", "x"))


def beside_gstools(work, da, longest):
    import gstools

    edges = np.linspace(0, longest, BINS + 1)
    ours = best_time(partial(da.qvar.variogram, bins=edges))
    x, y, values = (each.values.ravel() for each in xr.broadcast(da.x, da.y, da))
    known = np.isfinite(values)
    gstools.config.NUM_THREADS = cores()
    start = time.perf_counter()
    gstools.vario_estimate([x[known], y[known]], values[known], edges)
    theirs = time.perf_counter() - start
    peer = "GSTools, " + ("Rust core" if gstools.config.USE_GSTOOLS_CORE else "Cython")
    return [work, f"{1e3 * ours:,.1f} ms", peer, f"{theirs:.1f} s", f"{theirs / ours:,.0f}x faster"]


def beside_fft(work, da, longest):
    edges = np.linspace(0, longest, BINS + 1)
    ours = best_time(partial(da.qvar.variogram, bins=edges), 1)
    theirs = best_time(partial(np.fft.rfft2, da.fillna(0).values), 3)
    ratio = f"{ours / theirs:.1f}x its time"
    return [work, f"{1e3 * ours:,.0f} ms", "`numpy.fft.rfft2`", f"{1e3 * theirs:,.0f} ms", ratio]


def measure_file(path):
    start = time.perf_counter()
    xqvar.read(path).qvar.variogram(bins=np.linspace(0, 256 * CELL, BINS + 1)).compute()
    return [time.perf_counter() - start, process_counter("status", "VmHWM") / 2**20]


def report():
    rng = np.random.default_rng(0)
    where = {name: ("point", rng.random(20_000)) for name in "xy"}
    points = xr.DataArray(rng.standard_normal(20_000), where, "point")
    degrees = {"lat": 45 + np.arange(1024) / 3600, "lon": np.arange(1024) / 3600}
    rows = [
        beside_gstools("128 x 128, up to 60 cells", raster(128), 60.01),
        beside_gstools("20,000 scattered points, up to half the side", points, 0.5),
        beside_fft("4,096 x 4,096, up to 256 cells", raster(4096), 256),
        beside_fft(
            "1,024 x 1,024 of lon/lat, up to 128 rows",
            xr.DataArray(raster(1024).values, degrees, ("lat", "lon")),
            128 * 30.9,
        ),
    ]
    # In a process of its own, whose peak memory is then this call's.
    command = [sys.executable, __file__, str(raster_file(SIDE, ".tif"))]
    environment = os.environ | {"PYTHONPATH": str(Path(xqvar.__file__).parents[1])}
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, env=environment)
    seconds, peak = json.loads(done.stdout)
    return f"""## Variograms

All pairs, in {BINS} bins; each raster has a hole. GSTools is given every core, and its time grows
with the number of bins.

{table(["work", "xqvar", "beside", "its time", "ratio"], rows)}

A GeoTIFF of {SIDE:,} x {SIDE:,} cells ({4 * SIDE**2 / 2**30:.1f} GiB), up to 256 cells, takes
{seconds:.0f} s and {peak:.2f} GiB of memory.
"""


if __name__ == "__main__":
    print(json.dumps(measure_file(sys.argv[1])) if sys.argv[1:] else report())
