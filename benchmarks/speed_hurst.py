"""The default ``hurst``, with its interval, beside Whittle's estimator and bare xarray."""

from functools import partial

import numpy as np
from common import RATIO_HEADER, expression, raster, ratio_row, table
from peers import whittle

from xqvar import simulate


def report():
    long, many = simulate.fbm(10**6, 0.7, seed=0), simulate.fbm(1000, 0.7, size=10_000, seed=1)
    steps, rows, surface = np.diff(long.values), np.diff(many.values), raster(4096)
    ratios = [
        ratio_row(
            "1,000,000 samples",
            long.qvar.hurst,
            "whittlehurst's `whittle`",
            lambda: whittle(steps),
        ),
        ratio_row(
            "10,000 series of 1,000",
            lambda: many.qvar.hurst("time"),
            "a loop of `whittle`",
            lambda: [whittle(row) for row in rows],
        ),
        ratio_row(
            "4,096 x 4,096 float32 with NaN",
            surface.qvar.hurst,
            "the xarray expression",
            lambda: expression(surface, "yx"),
        ),
    ]
    for name, da in (
        ("4,096 samples", simulate.fbm(4096, 0.7, seed=2)),
        ("128 x 128", raster(128)),
    ):
        resistant = partial(da.qvar.hurst, resistant=True)
        ratios.append(
            ratio_row(f"`resistant=True`, {name}", resistant, "the default", da.qvar.hurst)
        )
    return f"""## hurst

The default call, with its interval and its diagnosis. The time of `whittle` differs fivefold
between machines, and the ratio with it.

{table(RATIO_HEADER, ratios)}
"""
