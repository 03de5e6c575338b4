"""Time of multiscale, beside Whittle's estimator and as the length grows."""

import numpy as np
import xarray as xr
from common import best_time, table
from peers import whittle

from xqvar import simulate


def report():
    paths = simulate.multiscale(
        6000, [0.2, 0.7], np.sqrt([10, 5]), 5 / (2 * np.pi), step=0.03, size=10, seed=0
    )
    peer = best_time(lambda: [whittle(np.diff(path)) for path in paths.values], 3)
    band = (0.8 / (2 * np.pi), 16 / (2 * np.pi))
    calls = {"default": {}, "paper's band": {"band": band}, '`"bardet"`': {"method": "bardet"}}
    rows = []
    for name, keywords in calls.items():
        own = best_time(lambda k=keywords: [path.qvar.multiscale(**k) for path in paths], 3)
        rows.append([name, f"{100 * own:.1f} ms", f"{own / peer:.1f}"])
    walk = np.random.default_rng(0).standard_normal(10**7).cumsum()
    growth = []
    for n in (10**5, 10**6, 10**7):
        seconds = best_time(lambda n=n: xr.DataArray(walk[:n]).qvar.multiscale(), 2)
        growth.append([f"{n:,}", f"{seconds:.3f} s", f"{1e9 * seconds / (n * np.log2(n)):.1f}"])
    return "\n\n".join(
        [
            "## Multiscale",
            "One path of 6,000 samples with one change, the choice of their number included, "
            "beside whittlehurst's `whittle` on the same path (mean of ten paths).",
            table(["call", "time", "calls of `whittle`"], rows),
            "The default call on a random walk, as its length grows.",
            table(["n", "time", "ns per n log2 n"], growth),
        ]
    )


if __name__ == "__main__":
    print(report())
