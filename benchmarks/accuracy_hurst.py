"""Sharpness and coverage of ``hurst`` and ``scale``."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from common import coverage, mean, percent, table

import xqvar
from xqvar import simulate

PATHS = 4000


def sharpness(paths=1500):
    from peers import whittle

    rows = []
    for seed, hurst in enumerate(np.arange(1, 10) / 10):
        fbm = simulate.fbm(4096, hurst, size=paths, seed=seed)
        errors = fbm.qvar.hurst("time").hurst.values - hurst
        ours, theirs = errors**2, (np.array([whittle(np.diff(p)) for p in fbm.values]) - hurst) ** 2
        ratio = np.sqrt(ours.mean() / theirs.mean())
        error = ratio * np.std(ours / ours.mean() - theirs / theirs.mean()) / (2 * np.sqrt(paths))
        rmse = [f"{np.sqrt(squares.mean()):.4f}" for squares in (ours, theirs)]
        rows.append([f"{hurst:g}", mean(errors, 4), *rmse, f"{ratio:.3f} ± {error:.3f}"])
    return f"""
### Beside Whittle's estimator

The default `hurst` and whittlehurst's `whittle` on the same {paths:,} paths of fBm, n = 4,096.

{table(["H", "bias", "RMSE", "RMSE of Whittle", "ratio"], rows)}
"""


def series():
    rng, rows = np.random.default_rng(1), []
    for n in (200, 4096):
        for hurst in (0.2, 0.5, 0.8, 1.5, 2.5):
            fbm = simulate.fbm(n, hurst, size=PATHS, seed=rng)
            row = [f"{n:,}", hurst]
            for data in (fbm, fbm.where(rng.random(fbm.shape) >= 0.2)):
                row.append(coverage(data.qvar.hurst("time"), "hurst", hurst))
                row.append(coverage(data.qvar.scale("time", hurst=hurst), "scale", 0.5))
            rows.append([*row, percent(fbm.qvar.hurst("time").flags & xqvar.Flag.LAGS_CUT > 0)])
    header = ["n", "H", "`hurst`", "`scale`", "`hurst`, 20% missing", "`scale`, 20% missing"]
    return f"""
### Coverage on series

Percent of default 95% intervals that hold the truth, on {PATHS:,} paths of fBm a row; `scale` is
at the known H.

{table([*header, "ladder cut"], rows)}
"""


def fields(count=1000):
    rows = []
    for seed, hurst in enumerate((0.2, 0.5, 0.8)):
        field = simulate.fbm_field(128, hurst, size=count, seed=seed)
        fits = [field.qvar.hurst(interval=kind) for kind in ("auto", "gaussian", "robust")]
        row = [coverage(fit, "hurst", hurst) for fit in fits]
        scale = coverage(field.qvar.scale(hurst=hurst), "scale", 0.5)
        rows.append([hurst, mean(fits[0].hurst - hurst, 4), *row, scale])
    return f"""
### Coverage on rasters

The same on {count:,} isotropic fields of 128 x 128, both directions.

{table(["H", "bias", "auto", "gaussian", "robust", "`scale`, auto"], rows)}
"""


def volatility(paths=2000, n=16384):
    rows, rng = [], np.random.default_rng(2)
    for hurst in (0.3, 0.5, 0.7):
        steps = simulate.fbm(n + 1, hurst, size=paths, seed=rng).diff("time")
        phase = 2 * np.pi * (2 * np.arange(n) / n + rng.random((paths, 1)))
        path = (steps * 10 ** (np.sin(phase) / 2)).cumsum("time")
        fits = [path.qvar.hurst("time", interval=kind) for kind in ("auto", "robust", "gaussian")]
        cut = percent(fits[0].flags & xqvar.Flag.LAGS_CUT > 0)
        rows.append([hurst, *(coverage(fit, "hurst", hurst) for fit in fits), cut])
    return f"""
### Roughness that varies

Steps of fBm times a volatility that swings twice through a factor of 10; n = {n:,}, {paths:,}
paths.

{table(["H", "auto", "robust", "gaussian", "ladder cut"], rows)}
"""


def noise(paths=1000):
    rng = np.random.default_rng(3)
    fbm = simulate.fbm(16384, 0.7, size=paths, seed=rng)
    noisy = fbm + rng.standard_normal(fbm.shape)
    rows = []
    for name, data, nugget in (
        ("white noise of one step's standard deviation", noisy, "estimate"),
        ("the same", noisy, 1.0),
        ("the same", noisy, None),
        ("rounding to one step's standard deviation", fbm.round(), "rounding"),
        ("the same", fbm.round(), None),
    ):
        fit = data.qvar.hurst("time", nugget=nugget)
        figures = mean(fit.hurst - 0.7, 4), coverage(fit, "hurst", 0.7), percent(fit.flags > 0)
        rows.append([name, f"`{nugget!r}`", *figures])
    return f"""
### Noise

fBm with H = 0.7, n = 16,384, {paths:,} paths.

{table(["added", "`nugget=`", "bias", "coverage", "flagged"], rows)}
"""


def steps(paths=1000):
    rng = np.random.default_rng(4)

    def flagged(data):
        return percent(data.qvar.hurst("time").flags & xqvar.Flag.NOISE > 0)

    persistent, rough = (0.5, 0.7, 0.8, 0.9), (0.1, 0.2, 0.3)
    rows = [
        [f"{n:,}"]
        + [flagged(simulate.fbm(n + 1, h, size=paths, seed=rng).diff("time")) for h in persistent]
        + [flagged(simulate.fbm(n, h, size=paths, seed=rng)) for h in rough]
        for n in (200, 600, 2000)
    ]
    header = ["n", *(f"steps, H = {h}" for h in persistent), *(f"path, H = {h}" for h in rough)]
    return f"""
### Steps passed as a path

Percent of {paths:,} series that `hurst` flags as `NOISE`: the steps of fBm without
`increments=True`, which should be flagged, and very rough paths, which should not.

{table(header, rows)}
"""


def nile():
    path = Path(os.environ.get("XQVAR_TEST_DATA", "")) / "series_nile_minima.csv"
    if not path.exists():
        return ""
    levels = xr.DataArray(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1], dims="year")
    fit = levels.qvar.hurst(increments=True)
    return f"""
### The Nile minima

The 663 yearly minima (Tousson 1925; Beran 1994) as increments give H = {fit.hurst:.3f}, from
{fit.hurst_low:.3f} to {fit.hurst_high:.3f}. Whittle's estimate is 0.837.
"""


def report():
    parts = (sharpness, series, fields, volatility, noise, steps, nile)
    return "## hurst and scale\n" + "".join(part() for part in parts)
