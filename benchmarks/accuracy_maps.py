"""What ``local`` finds on fields of known roughness."""

import xarray as xr
from common import coverage, mean, table

from xqvar import simulate


def report(count=40):
    halves = {
        hurst: simulate.fbm_field((512, 256), hurst, size=count, seed=seed)
        for seed, hurst in enumerate((0.3, 0.8))
    }
    field = xr.concat(list(halves.values()), "x").assign_coords(x=range(512))
    rows = []
    for window in (16, 32, 64):
        maps = field.qvar.local(window)
        for hurst, side in zip(halves, (slice(0, 256), slice(256, None)), strict=True):
            half = maps.sel(x=side)
            covered = [coverage(half, name, hurst) for name in ("hurst", "hurst_mean")]
            rows.append([window, hurst, mean(half.hurst_mean.mean(("y", "x"))), *covered])
    header = ["window", "true H", "mean of the map", "coverage, `hurst`", "coverage, `hurst_mean`"]
    return f"""## local

{count} fields of 512 x 512 in two halves. Each half's mean must be within 0.03 of its H.

{table(header, rows)}
"""
