"""The engine beside xarray, numpy and GSTools, its growth, and the cost of starting."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import dask
import gstools
import numpy as np
import xarray as xr
from common import RATIO_HEADER, expression, raster, ratio_row, table

from xqvar.engine.grid_pass import Request, sum_whole
from xqvar.engine.plan import Kind, Stencil
from xqvar.engine.tiles import count_tiles
from xqvar.inputs.sample import prepare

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


def sums(da, stencils, resistant=False):
    """The pass alone, in the tiles that estimators use."""
    sample = prepare(da, da.dims)
    request = Request(tuple(stencils), tiles=count_tiles(da.shape, 2), resistant=resistant)
    return lambda: sum_whole(sample, request, lambda found: np.zeros(found.slices), np.dtype(float))


def stencil_ratios():
    surface = raster(4096)
    first, second = (-1.0, 1.0), (1.0, -2.0, 1.0)
    octaves = (1, 2, 4, 8, 16, 32)
    axes = [Stencil(second, step) for m in octaves for step in ((m, 0), (0, m))]
    both = axes + [replace(stencil, kind=Kind.MAGNITUDES) for stencil in axes]
    steps = [step for m in octaves for step in ((m, 0), (0, m), (m, m), (m, -m))]
    many = [Stencil(taps, step) for taps in (first, second) for step in steps]
    many += [Stencil(second, (m, 0), across=(second, (0, m))) for m in octaves]
    alone = sums(surface, axes)
    rows = [
        ("12 stencils' squares and magnitudes", sums(surface, both), "the squares", alone),
        ("their resistant squares", sums(surface, axes, True), "the plain ones", alone),
        ("54 stencils, as for `fit`", sums(surface, many), "`hurst`", surface.qvar.hurst),
    ]
    return [
        ratio_row(f"{work}, 4,096 x 4,096", ours, beside, theirs)
        for work, ours, beside, theirs in rows
    ]


def ratios():
    rng = np.random.default_rng(0)
    surface = raster(4096)
    lazy = surface.chunk(2048)
    small = raster(512).astype(float)
    series = xr.DataArray(rng.standard_normal(1000).cumsum(), dims="x")
    labelled = series.assign_coords(x=np.arange(1000.0))
    wide = xr.DataArray(rng.standard_normal((8192, 4096)).cumsum(1), dims=("y", "x"))
    cube = xr.DataArray(rng.standard_normal((2000, 100, 100)), dims=("time", "y", "x"))
    plain = "the xarray expression"
    return [
        ratio_row(
            "`variation`, 4,096 x 4,096 float32 with NaN",
            variation(surface),
            plain,
            lambda: expression(surface, "yx"),
        ),
        ratio_row(
            "the same in chunks of 2,048",
            variation(lazy),
            f"{plain} on dask",
            lambda: dask.compute(*expression(lazy, "yx")),
        ),
        ratio_row(
            "`hurst`, 1,000 samples with a coordinate",
            labelled.qvar.hurst,
            plain,
            lambda: expression(labelled, "x"),
        ),
        ratio_row(
            "the same without",
            series.qvar.hurst,
            plain,
            lambda: expression(series, "x"),
        ),
        ratio_row(
            "`separable`, 8,192 x 4,096 float64",
            wide.qvar.separable,
            "`numpy.sum`",
            wide.values.sum,
        ),
        ratio_row(
            "`variation` along the first axis of 2,000 x 100 x 100",
            variation(cube, "time"),
            plain,
            lambda: expression(cube, ["time"]),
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
        ),
    ]


def starting():
    rows = []
    for call in ("variation", "hurst"):
        command = [sys.executable, "-c", START.format(call=call)]
        imported, first = np.min(
            [np.array(subprocess.check_output(command).split(), float) for _ in range(4)], axis=0
        )
        rows.append([f"first `{call}`, with the cache warm", f"{first:.2f} s"])
    return [["`import xqvar` after `import xarray`", f"{imported:.3f} s"], *rows]


def compiling():
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "xqvar", "demo"],
            env=os.environ | {"NUMBA_CACHE_DIR": empty},
            cwd=empty,
            check=True,
            capture_output=True,
        )
        return ["`xqvar demo`, with nothing compiled", f"{time.perf_counter() - start:.1f} s"]


def report():
    return f"""## The engine

Second differences at dilations 1, 2, 4 and 8, in both directions of a raster.

{table(RATIO_HEADER, ratios() + stencil_ratios())}

{table(["in a new process", "time"], [*starting(), compiling()])}
"""
