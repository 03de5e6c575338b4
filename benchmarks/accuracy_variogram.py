"""The variogram against a sum over every pair and against GSTools; subsamples; resistance."""

from unittest.mock import patch

import numpy as np
import pyproj
import xarray as xr
from common import table
from scipy.spatial.distance import pdist

from xqvar import simulate
from xqvar.engine.pairs import cloud, direct
from xqvar.simulate.fields import matern_field

SIDE = 48
EDGES = np.append(0, np.arange(1.25, 30, 3))


def flattened(da):
    names = [name for name in ("x", "y", "z", "lon", "lat") if name in da.coords]
    values, *positions = (
        each.values.ravel() for each in xr.broadcast(da, *map(da.coords.get, names))
    )
    known = np.isfinite(values)
    return np.array(positions)[:, known], values[known]


def every_pair(da, edges):
    positions, values = flattened(da)
    if "lon" in da.coords:
        i, j = np.triu_indices(values.size, 1)
        distance = pyproj.Geod(ellps="WGS84").inv(*positions[:, i], *positions[:, j])[2]
    else:
        distance = pdist(positions.T)
    bins = np.searchsorted(edges, distance)
    squares = np.bincount(bins, pdist(values[:, None], "sqeuclidean"), edges.size + 1)[1:-1]
    return squares / np.bincount(bins, minlength=edges.size + 1)[1:-1] / 2


def error(found, expected):
    return float(np.abs(np.asarray(found) / np.asarray(expected) - 1).max())


def exact_rows():
    import gstools

    rng = np.random.default_rng(0)
    raster = matern_field(SIDE, 1.0, length=8, seed=0)
    raster[10:20, 5:30] = np.nan
    degrees = {"lat": 60 + np.arange(SIDE) / 100, "lon": np.arange(SIDE) / 100}
    cases = {
        "raster with a hole": (raster, EDGES),
        "the same, plus 10^9 and a slope of 10^4 a cell": (raster + 1e9 + 1e4 * raster.x, EDGES),
        "lon/lat at 60 N": (xr.DataArray(raster.values, degrees, ("lat", "lon")), 1e3 * EDGES),
        "scattered in a plane": (simulate.matern(rng.random((2000, 2)), 1, seed=0), EDGES / 50),
        "scattered in space": (simulate.matern(rng.random((2000, 3)), 1, seed=0), EDGES / 50),
    }
    for name, (da, edges) in cases.items():
        expected = every_pair(da, edges)
        found = da.qvar.variogram(bins=edges).semivariance
        chunked = da.chunk(17 if da.ndim == 2 else 300).qvar.variogram(bins=edges).semivariance
        theirs = None if "lon" in da.coords else gstools.vario_estimate(*flattened(da), edges)[1]
        errors = [f"{error(each, expected):.0e}" for each in (found, chunked)]
        yield [name, *errors, "" if theirs is None else f"{error(found, theirs):.0e}"]


def subsample_rows():
    field = matern_field(512, 0.7, length=20, nugget=0.05, seed=1)
    rng = np.random.default_rng(1)
    cells = [
        xr.DataArray(index, dims="point")
        for index in np.divmod(rng.permutation(512**2)[:90_000], 512)
    ]
    points = field[*cells]
    edges = [0, 5, 20, 50, 240]
    found = points.qvar.variogram(bins=edges)
    with patch.object(cloud, "MAX_PAIRS", np.inf):
        whole = points.qvar.variogram(bins=edges)
    yield ["90,000 scattered points", *subsampled(found, whole)]

    edges = [0, 2, 8, 20, 40]
    found = field.qvar.variogram(bins=edges, resistant=True)
    with patch.object(direct, "MAX_PAIRS", np.inf):
        whole = field.qvar.variogram(bins=edges, resistant=True)
    yield ["512 x 512, resistant", *subsampled(found, whole)]


def subsampled(found, whole):
    return [
        f"{float(found.share.min()):.2f}",
        f"{error(found.semivariance, whole.semivariance):.2%}",
    ]


def resistant_rows():
    rng = np.random.default_rng(2)
    fields = {
        "raster": matern_field(128, 0.7, length=5, seed=2),
        "scattered": simulate.matern(rng.random((3000, 2)), 0.7, length=0.04, seed=2),
    }
    for name, clean in fields.items():
        plain = clean.qvar.variogram().semivariance
        for share in (0, 0.01, 0.05):
            spoilt = clean + 50 * (rng.random(clean.shape) < share) * rng.choice(
                [-1, 1], clean.shape
            )
            both = (spoilt.qvar.variogram(resistant=r).semivariance for r in (False, True))
            yield [name, f"{share:.0%}", *(f"{error(each, plain):.1%}" for each in both)]


def report():
    return f"""## Variograms

The largest relative difference of the semivariance in any bin. Distances on lon/lat are checked
with the geodesics of pyproj.

{table(["data", "from a sum over every pair", "the same, in chunks", "from GSTools"], exact_rows())}

Where the pairs are a subsample:

{table(["data", "least `share`", "largest difference from all pairs"], subsample_rows())}

With spikes of 50 standard deviations, the largest difference from the clean field's variogram:

{table(["data", "spikes", "default", "`resistant=True`"], resistant_rows())}
"""


if __name__ == "__main__":
    print(report())
