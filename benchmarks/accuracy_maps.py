"""What ``local`` and ``zonal`` find on fields of known roughness."""

import numpy as np
import xarray as xr
from common import coverage, mean, table

from xqvar import simulate

HURSTS = (0.3, 0.8)
SIDES = (slice(0, 255), slice(256, None))


def windows(field):
    rows = []
    for window, shape in ((16, "square"), (32, "square"), (32, "circle"), (64, "square")):
        maps = field.qvar.local(window, shape=shape)
        for hurst, side in zip(HURSTS, SIDES, strict=True):
            half = maps.sel(x=side)
            covered = [coverage(half, name, hurst) for name in ("hurst", "hurst_mean")]
            rows.append([f"{shape} of {window}", hurst, mean(half.hurst_mean), *covered])
    return rows


def zones(field):
    """Slanting bands, whose edges cut through rows and columns alike."""
    rows = []
    y, x = np.ogrid[:512, :256]
    for width in (24, 128):
        bands = (y + x // 2) % 512 // width
        found = field.qvar.zonal(xr.DataArray(np.hstack([bands, bands + 100]), dims=("y", "x")))
        for hurst, side in zip(HURSTS, (slice(0, 99), slice(100, None)), strict=True):
            half = found.sel(zone=side)
            covered = [coverage(half, name, hurst) for name in ("hurst", "hurst_mean")]
            rows.append([f"zones {width} rows wide", hurst, mean(half.hurst_mean), *covered])
    return rows


def report(count=20):
    halves = [
        simulate.fbm_field((512, 256), hurst, size=count, seed=seed)
        for seed, hurst in enumerate(HURSTS)
    ]
    field = xr.concat(halves, "x").assign_coords(x=range(512))
    header = ["part", "true H", "mean H", "coverage, `hurst`", "coverage, `hurst_mean`"]
    return f"""## local and zonal

{count} fields of 512 x 512, in two halves of different H.

{table(header, windows(field) + zones(field))}
"""


if __name__ == "__main__":
    print(report())
