"""What the reports share: timing, Monte Carlo errors, Markdown tables and the baseline."""

import time

import numpy as np


def best_time(call, repeats=5):
    """Seconds for the fastest of several warm calls."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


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
