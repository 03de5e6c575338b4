"""``local`` and ``zonal`` beside what users would write or install instead."""

import importlib.util
import tracemalloc

import numpy as np
import xarray as xr
from common import best_time, expression, raster, table
from scipy.ndimage import uniform_filter

import xqvar

WINDOW = 17
MEANS = ["hurst_mean", "amplitude_mean"]


def terrain(side):
    """Fractional terrain in float32, made of one mirrored patch."""
    patch = xqvar.simulate.fbm_field(512, 0.7, seed=0).values + 1000
    values = np.pad(patch, (0, side - 512), "symmetric").astype("float32")
    return xr.DataArray(values, {"y": -np.arange(side, dtype=float), "x": np.arange(side) * 1.0})


def means_map(da):
    return da.qvar.local(WINDOW, grid="input", dilations=(1, 2), variables=MEANS)


def by_hand(z):
    """The two means as a user would write them: no gaps, edges or flags."""
    fine, coarse = (
        [
            uniform_filter((np.roll(z, m, a) - 2 * z + np.roll(z, -m, a)) ** 2, WINDOW)
            for a in (0, 1)
        ]
        for m in (1, 2)
    )
    hurst = (np.log2(coarse[0] / fine[0]) + np.log2(coarse[1] / fine[1])) / 4
    return hurst, (np.sqrt(fine[0] / 6) + np.sqrt(fine[1] / 6)) / 2


def peers(da):
    """The nearest roughness maps of the packages that are installed."""
    if importlib.util.find_spec("xdem"):
        from xdem import terrain as attributes

        z = da.values
        yield (
            "xdem's `fractal_roughness`",
            lambda: attributes.fractal_roughness(z, WINDOW, engine="numba"),
        )
        yield (
            "xdem's `terrain_ruggedness_index`",
            lambda: attributes.terrain_ruggedness_index(z, window_size=WINDOW, engine="numba"),
        )
    if importlib.util.find_spec("xrspatial"):
        from xrspatial import focal

        square = np.ones((WINDOW, WINDOW))
        yield "xarray-spatial's focal `std`", lambda: focal.focal_stats(da, square, ["std"])


def seconds(call):
    once = best_time(call, 1)
    return min(once, best_time(call, min(int(1.5 / once), 10))) if once < 1 else once


def row(work, ours, beside, theirs):
    mine = seconds(ours)
    other = seconds(theirs)
    verdict = f"{other / mine:.1f}x faster" if mine < other else f"{mine / other:.2f}x its time"
    return [work, f"{1e3 * mine:,.0f} ms", beside, f"{1e3 * other:,.0f} ms", verdict]


def extra_bytes(da):
    """Peak memory of the map of means beyond its input and output, for each cell."""
    tracemalloc.start()
    maps = means_map(da)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - maps.nbytes) / da.size


def report():
    large = raster(4096)
    medium = terrain(2048)
    small = medium[:512, :512]
    tiny = medium[:256, :256]
    blocks = np.arange(4096) // 64
    many = large.copy(data=64 * blocks[:, None] + blocks)
    one = xr.zeros_like(many)

    def coarsened():
        return expression(large, "yx", reduce=lambda squares: squares.coarsen(y=64, x=64).mean())

    rows = [
        row(
            "the map of means, 2,048 x 2,048",
            lambda: means_map(medium),
            "`scipy.ndimage.uniform_filter`",
            lambda: by_hand(medium.values),
        ),
        *(
            row("the map of means, 256 x 256", lambda: means_map(tiny), name, call)
            for name, call in peers(tiny)
        ),
        row(
            "`local(17, step=1)`, all variables, 512 x 512",
            lambda: small.qvar.local(WINDOW, 1),
            "the map of means",
            lambda: means_map(small),
        ),
        row(
            "`local(129, step=1)`, 1,024 x 1,024",
            lambda: medium[:1024, :1024].qvar.local(129, 1),
            "`local(17, step=1)`",
            lambda: medium[:1024, :1024].qvar.local(WINDOW, 1),
        ),
        row(
            "`local(64)`, 4,096 x 4,096",
            lambda: large.qvar.local(64),
            "the xarray expression with `coarsen`",
            coarsened,
        ),
        row(
            "`zonal`, 4,096 zones on 4,096 x 4,096",
            lambda: large.qvar.zonal(many),
            "one zone",
            lambda: large.qvar.zonal(one),
        ),
    ]
    return f"""## Maps and zones

"The map of means" is `hurst_mean`, `amplitude_mean` and `flags` at every cell, with a window of 17
and the dilations 1 and 2. On 2,048 x 2,048 cells it needs {extra_bytes(medium):.0f} bytes a cell
beyond its input and output. The maps of other packages have the same window, and measure roughness
in other ways.

{table(["work", "xqvar", "beside", "its time", "ratio"], rows)}
"""


if __name__ == "__main__":
    print(report())
