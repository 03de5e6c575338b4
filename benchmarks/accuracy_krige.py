"""``krige`` scored as in a competition, and ``mean_error`` with a fitted model."""

import os
import warnings
from pathlib import Path

import gstools
import numpy as np
import xarray as xr
from common import mean, table
from rasterio.fill import fillnodata
from scipy import interpolate, ndimage

import xqvar
from xqvar.estimators.models import to_dataset
from xqvar.simulate.fields import matern_field
from xqvar.theory.structures import Model, Structure

FIELDS = [(0.5, 15, 0.05), (1.0, 15, 0.01), (1.5, 10, 0.0)]  # smoothness, length, nugget
RASTERS = {
    "prairie lidar": ("dem_prairie_lidar_float.tif", 1),
    "Mongon ASTER": ("dem_mongon_aster_utm.tif", 1),
    "Ecuador": ("terrain_ecuador_5band_utm.tif", 4),
    "Texas, lon/lat": ("dem_texas_lonlat.tif", 1),
    "Luxembourg, lon/lat": ("dem_luxembourg_lonlat_nodata.tif", 1),
    "Landsat, red, 300 x 500": ("landsat_rgb_collar.tif", 1),
    "atomic force microscope": ("surface_afm_10um.txt", None),
}


def clouds(shape, seed):
    """A third of the cells in ragged patches, the widest about a quarter of the shorter side."""
    rng = np.random.default_rng(seed)
    widths = min(shape) / np.array([16, 48, 144])
    cover = sum(ndimage.gaussian_filter(rng.standard_normal(shape), w) * w**1.7 for w in widths)
    return cover > np.quantile(cover, 2 / 3)


def true_model(smoothness, length, nugget):
    model = Model((Structure("matern", 1.0, length, smoothness),), nugget)
    return to_dataset(model, distance_units="")


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def covered(result, truth):
    return ((result.estimate_low <= truth) & (truth <= result.estimate_high)).values


def simulated():
    rows = []
    for smoothness, length, nugget in FIELDS:
        scores = []
        for seed in range(4):
            truth = matern_field((160, 200), smoothness, length=length, nugget=nugget, seed=seed)
            gap = clouds(truth.shape, 100 + seed)
            fitted = truth.where(~gap).qvar.krige()
            model = true_model(smoothness, length, nugget)
            exact = truth.where(~gap).qvar.krige(model=model, trend="mean", errors="model")
            ours, best = (rmse((one.estimate - truth).values[gap]) for one in (fitted, exact))
            scores.append([ours / best, *(covered(r, truth)[gap].mean() for r in (fitted, exact))])
        ratio, *shares = np.array(scores).T
        rows.append([smoothness, length, nugget, mean(ratio), *(mean(100 * s, 1) for s in shares)])
    header = ["smoothness", "length", "nugget", "RMSE over exact", "coverage, %", "exact's, %"]
    return table(header, rows)


def by_gstools(positions, values, targets):
    """Its usual route: a Matérn fitted to the binned variogram, and ordinary kriging."""
    scaled = (values - values.mean()) / values.std()
    model = gstools.Matern(dim=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.fit_variogram(*gstools.vario_estimate(positions.T, scaled), nugget=True)
        except RuntimeError:
            model = gstools.Exponential(dim=2)
            model.fit_variogram(*gstools.vario_estimate(positions.T, scaled), nugget=True)
    kriging = gstools.krige.Ordinary(model, positions.T, scaled)
    return values.mean() + values.std() * kriging(targets.T, return_var=False)


def peers(values, gap):
    """Estimates in the gaps by linear interpolation and by ``fillnodata``."""
    valid = np.isfinite(values)
    unit = np.nanstd(values)
    filled = unit * fillnodata(np.nan_to_num(values / unit), valid.astype("uint8"), 500)[gap]
    rim = valid & ndimage.binary_dilation(~valid, iterations=2)
    linear = interpolate.griddata(np.argwhere(rim), values[rim], np.argwhere(gap))
    return np.where(np.isnan(linear), filled, linear), filled


def real_row(name, truth):
    gap = clouds(truth.shape, 0) & truth.notnull().values
    holed = truth.where(~gap)
    result = holed.qvar.krige()
    hidden = truth.values[gap]
    errors = result.estimate.values[gap] - hidden
    others = [rmse(errors) / rmse(one - hidden) for one in peers(holed.values.astype(float), gap)]

    rng = np.random.default_rng(0)
    known = rng.permutation(np.argwhere(holed.notnull().values))[:800]
    some = rng.choice(hidden.size, 1000, replace=False)
    theirs = by_gstools(known * 1.0, holed.values[*known.T] * 1.0, np.argwhere(gap)[some] * 1.0)
    others.append(rmse(errors[some]) / rmse(theirs - hidden[some]))
    unchecked = 1.96 * (result.estimate_se / result.error_scale).values[gap]
    shares = [covered(result, truth)[gap].mean(), np.mean(np.abs(errors) <= unchecked)]
    return [name, *(f"{ratio:.2f}" for ratio in others), *(f"{100 * s:.1f}" for s in shares)]


def real():
    if not (folder := os.environ.get("XQVAR_TEST_DATA")):
        return "Set XQVAR_TEST_DATA to the folder of real files to score them."
    rows = []
    for name, (file, band) in RASTERS.items():
        truth = xqvar.read(Path(folder, file), band).squeeze(drop=True)
        rows.append(real_row(name, truth[200:500, 150:650] if "Landsat" in name else truth))
    header = ["raster", "linear", "`fillnodata`", "GSTools", "coverage, %", "unchecked, %"]
    return table(header, rows)


def stations():
    rows = []
    for smoothness, _, nugget in FIELDS:
        scores = []
        for seed in range(8):
            rng = np.random.default_rng(seed)
            places = rng.uniform(0, 100, (600, 2))
            truth = xqvar.simulate.matern(places, smoothness, length=20, seed=rng)
            truth = truth + np.sqrt(nugget) * rng.standard_normal(600)
            known, hidden = truth[:200], truth[200:]
            result = known.qvar.krige(hidden)
            exact = known.qvar.krige(
                hidden, true_model(smoothness, 20, nugget), trend="mean", errors="model"
            )
            theirs = by_gstools(places[:200], known.values, places[200:])
            ours = rmse(result.estimate.values - hidden.values)
            ratios = [ours / rmse(one - hidden.values) for one in (theirs, exact.estimate.values)]
            scores.append([*ratios, 100 * covered(result, hidden).mean()])
        over_theirs, over_exact, share = np.array(scores).T
        rows.append([smoothness, nugget, mean(over_theirs), mean(over_exact), mean(share, 1)])
    header = ["smoothness", "nugget", "RMSE over GSTools'", "over exact", "coverage, %"]
    return table(header, rows)


def mean_errors():
    rows = []
    for smoothness, length, nugget in FIELDS:
        ratios = []
        for seed in range(4):
            field = matern_field(512, smoothness, length=length, nugget=nugget, seed=seed)
            area = xr.DataArray(np.hypot(*np.indices(field.shape) - 256) < 60, field.coords)
            models = field.where(~area).qvar.fit(), true_model(smoothness, length, nugget)
            fitted, true = (float(model.qvar.mean_error(area)) for model in models)
            ratios.append(fitted / true)
        rows.append([smoothness, length, mean(ratios), f"{min(ratios):.2f} to {max(ratios):.2f}"])
    return table(["smoothness", "length", "fitted over true", "range"], rows)


def report():
    return f"""## krige and mean_error

A third of the cells is cut out in the shape of clouds, and `krige()` fills them with no arguments.
"Exact" is kriging from all the data with the true model. Intervals are at 95%. First, four Matérn
fields of 160 x 200 cells for each row:

{simulated()}

Real rasters, with gaps up to about 100 cells wide: the RMSE over each peer's. GSTools solves a
dense system, so it is given 800 random cells. "Unchecked" is the coverage with `errors="model"`.
A ratio near 0 means that its fit or its solve broke down.
Another draw of the gaps moves a ratio by 0.1 or more, at times past 1, and coverage by 2 points.

{real()}

200 stations on a square of five lengths, predicted at 400 others; eight fields for each row:

{stations()}

`mean_error` over a disc of radius 60, with the model fitted on the rest of 512 x 512 cells:

{mean_errors()}
"""


if __name__ == "__main__":
    print(report())
