"""The ellipse of `anisotropy` on stretched fields, and its test on isotropic ones."""

import numpy as np
import xarray as xr
from common import coverage, mean, percent, table
from scipy import ndimage

import xqvar  # noqa: F401
from xqvar.simulate import fbm_field


def stretched(hurst, azimuth, seed, fields=30):
    batch = fbm_field(512, hurst, ratio=2, azimuth=azimuth, size=fields, seed=seed)
    rose = batch.qvar.anisotropy()
    turn = abs((rose.smooth_azimuth - azimuth + 90) % 180 - 90)
    miss = 100 * abs(rose.ratio / 2 - 1)
    return [hurst, azimuth, mean(turn, 2), f"{turn.max():.2f}", mean(miss, 2), f"{miss.max():.2f}"]


def covered(hurst, step, seed):
    batch = fbm_field(128, hurst, step=step, ratio=2, azimuth=75, size=400, seed=seed)
    rose = batch.qvar.anisotropy()
    truths = {"ratio": 2, "smooth_azimuth": 75, "hurst_mean": hurst}
    return [hurst, "{} x {}".format(*step), *(coverage(rose, *pair) for pair in truths.items())]


def isotropic(rng):
    """Labels, and batches of 100 fields."""

    def plain(hurst, side=128, **keywords):
        return lambda: fbm_field(side, hurst, size=100, seed=rng, **keywords)

    def changed(change):
        return lambda: change(plain(0.7)())

    return {
        "H = 0.2": plain(0.2),
        "H = 0.5": plain(0.5),
        "H = 0.8": plain(0.8),
        "H = 1.3": plain(1.3),
        "H = 0.5, 256 x 256": plain(0.5, 256),
        "H = 0.5, cells of 2 x 1": plain(0.5, step=(2, 1)),
        "H = 0.7, 20% missing": changed(lambda f: f.where(rng.random(f.shape) > 0.2)),
        "H = 0.7 plus white noise": changed(lambda f: f + rng.normal(size=f.shape)),
        "H = 0.7, blurred over a cell": changed(
            lambda f: f.copy(data=ndimage.gaussian_filter(f, (0, 1, 1)))[:, 4:-4, 4:-4]
        ),
    }


def report():
    rng = np.random.default_rng(6)
    ellipses = [stretched(h, azimuth, rng) for h in (0.3, 0.7) for azimuth in (0, 30, 75, 120)]
    cases = [(0.2, (1, 1)), (0.8, (1, 1)), (0.5, (2, 1)), (1.8, (1, 1))]
    intervals = [covered(hurst, step, rng) for hurst, step in cases]
    sizes = []
    for label, draw in isotropic(rng).items():
        pvalue = xr.concat([draw().qvar.anisotropy().pvalue for _ in range(4)], "batch")
        sizes.append([label, percent(~(pvalue >= 0.05))])
    errors = ["H", "azimuth", "azimuth's mean error, degrees", "worst"]
    errors += ["ratio's mean error, %", "worst"]
    return f"""## Anisotropy

Fractional fields of 512 x 512 stretched 2:1, 30 a row.

{table(errors, ellipses)}

Coverage of the default 95% intervals, in percent, on 400 such fields of 128 x 128 a row.

{table(["H", "cells", "`ratio`", "`smooth_azimuth`", "`hurst_mean`"], intervals)}

Isotropic fields called anisotropic at the 5% level, 400 a row, 128 x 128 unless stated.
Noise and blur bend the power law.

{table(["field", "rejected, %"], sizes)}
"""


if __name__ == "__main__":
    print(report())
