"""The engine beside xarray, numpy and GSTools, its growth, and the cost of starting."""

import subprocess
import sys

import dask
import gstools
import numpy as np
import xarray as xr
from common import RATIO_HEADER, expression, raster, ratio_row, table

DILATIONS = (1, 2, 4, 8)
START = """
import time, numpy as np, xarray as xr
da = xr.DataArray(np.random.default_rng(0).random((256, 256)).cumsum(0), dims=("y", "x"))
start = time.perf_counter()
import xqvar
imported = time.perf_counter()
da.qvar.{call}()
print(imported - start, time.perf_counter() - imported)
"""


def variation(da, dim=None):
    return lambda: da.qvar.variation(dim, dilations=DILATIONS).compute()


def ratios():
    rng = np.random.default_rng(0)
    surface = raster(4096)
    lazy, small = surface.chunk(2048), raster(512).astype(float)
    wide = xr.DataArray(rng.standard_normal((8192, 4096)).cumsum(1), dims=("y", "x"))
    cube = xr.DataArray(rng.standard_normal((2000, 100, 100)), dims=("time", "y", "x"))
    plain = "the xarray expression"
    return [
        ratio_row(
            "`variation`, 4,096 x 4,096 float32 with NaN",
            variation(surface),
            plain,
            lambda: expression(surface, "yx"),
            "30x faster",
            "100x",
        ),
        ratio_row(
            "the same in chunks of 2,048",
            variation(lazy),
            f"{plain} on dask",
            lambda: dask.compute(*expression(lazy, "yx")),
            "12x faster",
            "40x",
        ),
        ratio_row(
            "`separable`, 8,192 x 4,096 float64",
            wide.qvar.separable,
            "`numpy.sum`",
            wide.values.sum,
            "at most 3x its time",
            "1.5x",
        ),
        ratio_row(
            "`variation` along the first axis of 2,000 x 100 x 100",
            variation(cube, "time"),
            plain,
            lambda: expression(cube, ["time"]),
            "20x faster",
            "60x",
        ),
        ratio_row(
            "`variation`, 512 x 512",
            variation(small),
            "GSTools' `vario_estimate_axis` (all lags)",
            lambda: [gstools.vario_estimate_axis(small.values, axis) for axis in "xy"],
        ),
        ratio_row(
            "`variation`, 40,960 x 4,096",
            variation(xr.concat([surface] * 10, "y")),
            "a tenth of the cells",
            variation(surface),
            "at most 12x its time",
        ),
    ]


def starting():
    rows = []
    for call in ("variation", "hurst"):
        command = [sys.executable, "-c", START.format(call=call)]
        imported, first = np.min(
            [np.array(subprocess.check_output(command).split(), float) for _ in range(4)], axis=0
        )
        rows.append([f"first `{call}`, with the cache warm", f"{first:.2f} s", "under 1 s"])
    return [["`import xqvar` after `import xarray`", f"{imported:.3f} s", "under 0.15 s"], *rows]


def report():
    return f"""## The engine

Second differences at dilations 1, 2, 4 and 8, in both directions of a raster.

{table(RATIO_HEADER, ratios())}

{table(["in a new process", "time", "must"], starting())}
"""
