"""What the reports share: timing, Monte Carlo errors, Markdown tables and the baseline."""

import time

import numpy as np
import xarray as xr

import xqvar  # noqa: F401

RATIO_HEADER = ["work", "xqvar", "beside", "its time", "ratio"]


def best_time(call, repeats=5):
    """Seconds for the fastest of several warm calls."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def ratio_row(work, ours, beside, theirs):
    """Time two calls, each for some seconds, and give a row under ``RATIO_HEADER``."""
    times = []
    for call in (ours, theirs):
        once = best_time(call, 1)
        times.append(min(once, best_time(call, min(int(3 / once), 30))) if once < 3 else once)
    ratio = times[0] / times[1]
    verdict = f"{ratio:.2f}x its time" if ratio > 0.2 else f"{1 / ratio:.0f}x faster"
    return [
        work,
        f"{1e3 * times[0]:,.1f} ms",
        beside,
        f"{1e3 * times[1]:,.1f} ms",
        verdict,
    ]


def raster(side):
    """A rough float32 surface with one cell in a hundred missing."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((side, side), np.float32).cumsum(0).cumsum(1)
    values[rng.random(values.shape, np.float32) < 0.01] = np.nan
    return xr.DataArray(values, dims=("y", "x"))


def expression(da, dims, dilations=(1, 2, 4, 8), reduce=lambda squares: squares.mean()):
    """The second-difference variations as a user would write them in xarray."""
    return [
        reduce((da - 2 * da.shift({dim: m}) + da.shift({dim: 2 * m})) ** 2)
        for dim in dims
        for m in dilations
    ]


def percent(hits):
    """A share in percent, with its Monte Carlo error."""
    hits = np.asarray(hits, float).ravel()
    share = hits.mean()
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / hits.size):.1f}"


def coverage(result, name, truth):
    """How often the interval of ``name`` holds the truth. A missing interval counts as a miss."""
    return percent((result[f"{name}_low"] <= truth) & (truth <= result[f"{name}_high"]))


def mean(values, digits=3):
    """A mean, with its Monte Carlo error."""
    values = np.asarray(values, float).ravel()
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / np.sqrt(values.size):.{digits}f}"


def table(header, rows):
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
