"""What ``fit`` finds on grids of known covariance, and how well it fits real elevation models."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from common import coverage, percent, table
from scipy import fft

import xqvar
from xqvar import simulate
from xqvar.flags import Flag
from xqvar.simulate import matern_field
from xqvar.theory.structures import Structure

SIDE = 128
NAMES = ("smoothness", "length", "nugget", "variance")
MATERNS = [(0.5, 10, 0.1), (1.0, 10, 0.01), (1.5, 10, 0.05), (0.5, 12.8, 0.1), (1.5, 12.8, 0.05)]
ELEVATIONS = {
    "dem_prairie_lidar_float.tif": 1,
    "dem_mongon_aster_utm.tif": 1,
    "terrain_ecuador_5band_utm.tif": 4,
    "dem_texas_lonlat.tif": 1,
    "dem_luxembourg_lonlat_nodata.tif": 1,
}


def bound(smoothness, length, nugget):
    """The Cramér-Rao bound on the smoothness, for the field wrapped on a torus of the same size."""
    offsets = fft.fftfreq(4 * SIDE, 1 / (4 * SIDE))
    distance = np.hypot(offsets[:, None], offsets)

    def log_spectrum(logs):
        nu, ell, noise, variance = np.exp(logs)
        covariance = Structure("matern", variance, ell, nu).covariance(distance)
        return np.log(fft.fft2(covariance).real[::4, ::4] + noise).ravel()[1:]

    truth = np.log([smoothness, length, nugget, 1])
    slopes = np.array([log_spectrum(truth + d) - log_spectrum(truth - d) for d in 1e-3 * np.eye(4)])
    information = (slopes / 2e-3) @ (slopes / 2e-3).T / 2
    return smoothness * np.sqrt(np.linalg.inv(information)[0, 0])


def covered(fits, **truth):
    first = fits.isel(structure=0)
    return [coverage(first, name, truth.get(name, 1)) for name in NAMES]


def one_structure(count):
    rows = []
    for seed, (smoothness, length, nugget) in enumerate(MATERNS):
        truth = {"smoothness": smoothness, "length": length, "nugget": nugget}
        fits = matern_field(SIDE, **truth, size=count, seed=seed).qvar.fit()
        error = float(((fits.smoothness.isel(structure=0) - smoothness) ** 2).mean()) ** 0.5
        rows.append(
            [
                f"{smoothness}, {length}, {nugget}",
                f"{error:.4f} ± {error / np.sqrt(2 * count):.4f}",
                f"{error / bound(**truth):.2f}",
                *covered(fits, **truth),
                percent(fits.variance.count("structure") > 1),
                percent(fits.flags & Flag.UNRESOLVED > 0),
            ]
        )
    header = ["smoothness, length, nugget", "RMSE of the smoothness", "over the bound"]
    return table([*header, *NAMES, "a second structure", "unresolved"], rows)


def departures(count):
    truth = {"smoothness": 1.0, "length": 10, "nugget": 0.02}
    rng = np.random.default_rng(10)
    fields = matern_field(SIDE, **truth, size=count, seed=rng)
    clouds = matern_field(SIDE, 1.5, length=8, size=count, seed=rng)
    turned = matern_field(SIDE, **truth, ratio=3, smooth_azimuth=30, size=count, seed=rng)
    series = simulate.matern(np.arange(2000.0), 1.0, length=10, size=count, seed=rng)
    series += np.sqrt(truth["nugget"]) * rng.standard_normal(series.shape)
    cases = {
        "30% missing at random": fields.where(rng.random(fields.shape) > 0.3).qvar.fit(),
        "a third under clouds": fields.where(clouds < 0.43).qvar.fit(),
        "`anisotropic=True`, ratio 3": turned.qvar.fit(anisotropic=True),
        "a series of 2,000": series.qvar.fit("x"),
    }
    return table(["case", *NAMES], [[name, *covered(f, **truth)] for name, f in cases.items()])


def power_laws(count):
    fields = [simulate.fbm_field(SIDE, h, size=count // 2, seed=20) for h in (0.3, 0.8)]
    return percent(xr.concat(fields, "sample").qvar.fit().flags & Flag.UNRESOLVED > 0)


def elevations():
    folder = os.environ.get("XQVAR_TEST_DATA")
    rows = []
    for name, band in ELEVATIONS.items() if folder else ():
        fit = xqvar.read(Path(folder, name), variable=band).compute().qvar.fit(anisotropic=True)
        every = float((np.log(fit.variation / fit.variation_fit) ** 2).mean()) ** 0.5
        rows.append([name, fit.sizes["structure"], f"{float(fit.misfit):.3f}", f"{every:.3f}"])
    return table(["file", "structures", "`misfit`", "the same over all lags"], rows)


def report(count=400):
    return f"""## fit on grids

The default call on {count} Matérn fields of {SIDE} x {SIDE} and unit variance. The bound is
Cramér and Rao's for a periodic field of that size. The columns named after parameters give the
coverage of their 95% intervals, and the last two how often each happens, all in percent.

{one_structure(count)}

Coverage on {count // 2} fields of smoothness 1, length 10 and nugget 0.02:

{departures(count // 2)}

Fractional fields have no length, and {power_laws(count // 2)}% of them are flagged unresolved.

Real elevation models, with `anisotropic=True`. Over all lags the figure includes the scatter of the
longest, which alone gives about 0.1 on the simulated fields.

{elevations()}
"""


if __name__ == "__main__":
    print(report())
