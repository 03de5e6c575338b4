"""``xqvar krige`` and ``xqvar mean-error``, and the picture of a kriged field."""

import json

import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from kriging_reference import clouds, field, one
from matplotlib import pyplot
from typer.testing import CliRunner

from xqvar.cli.commands import app
from xqvar.errors import InputError
from xqvar.estimators.models import to_dataset

TRUE = one("matern", 6.0, 1.0, nugget=0.01)
MODEL = to_dataset(TRUE, distance_units="m")


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


@pytest.fixture
def dem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    da = field(TRUE, (20, 24), rng).where(~clouds((20, 24), rng, 2.0))[::-1].astype("float32")
    da = da.assign_coords(x=da.x + 5e5, y=da.y + 5e6).rio.write_crs(32633)
    da.rio.to_raster("dem.tif")
    MODEL.to_netcdf("model.nc")
    table = da.drop_vars("spatial_ref").to_series().dropna().sample(40, random_state=0)
    table.rename("head").reset_index().add([0.1, 0.2, 0]).to_csv("wells.csv", index=False)
    return da


def test_a_raster_is_filled(dem):
    run("krige dem.tif --model model.nc --errors model -o filled.tif --plot filled.png")
    with rioxarray.open_rasterio("filled.tif") as filled:
        assert filled.rio.crs == dem.rio.crs
        expected = dem.qvar.krige(model=MODEL, errors="model")
        np.testing.assert_allclose(filled[:2], [expected.estimate, expected.estimate_se], atol=1e-6)


def test_points_go_onto_a_grid_a_template_and_points(dem):
    wells = "krige wells.csv -v head --model model.nc"
    run(f"{wells} --resolution 1 -o grid.nc")
    run(f"{wells} --onto dem.tif -o like.nc")
    pd.DataFrame({"x": dem.x[5:8], "y": dem.y[5:8]}).assign(y=lambda t: t.y[::-1].values).to_csv(
        "sites.csv", index=False
    )
    run(f"{wells} --onto sites.csv -o sites_out.csv --plot sites.png")
    grid, like = (xr.load_dataset(f"{name}.nc").estimate for name in ("grid", "like"))
    np.testing.assert_allclose(grid, like.sel(x=grid.x, y=grid.y), atol=1e-6)
    sites = pd.read_csv("sites_out.csv", comment="#").to_xarray()
    np.testing.assert_allclose(sites.estimate, like.sel(x=sites.x, y=sites.y), atol=1e-5)


def test_the_mean_over_each_area(dem):
    labels = ((dem.x > dem.x[9]) * (1 + (dem.y > dem.y[8]))).T.astype("uint8")
    labels.rio.to_raster("areas.tif")
    result = json.loads(run("mean-error dem.tif --area areas.tif --model model.nc --json"))
    result = xr.Dataset.from_dict(result).sel(zone=2)
    inside = (labels == 2) & dem.notnull()
    assert result["mean"].item() == pytest.approx(float(dem.where(inside).mean()), abs=1e-6)
    assert result.mean_se.item() == pytest.approx(float(MODEL.qvar.mean_error(inside)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("krige dem.tif", "with -o"),
        ("krige dem.tif --model cubic -o a.tif", "is no file"),
        ("krige dem.tif --model wells.csv -o a.tif", "holds no model"),
        ("krige dem.tif --resolution 1e-6 -o a.tif", "larger step"),
        ("krige dem.tif --resolution 2 --onto dem.tif -o a.tif", "one of them"),
    ],
)
def test_mistakes(dem, line, message):
    with pytest.raises(InputError, match=message):
        run(line)


def test_the_picture_has_the_estimate_beside_its_error(dem):
    result = dem.qvar.krige(model=MODEL, errors="model")
    left, right = result.qvar.plot()
    np.testing.assert_array_equal(left.collections[0].get_array(), result.estimate)
    np.testing.assert_array_equal(right.collections[0].get_array(), result.estimate_se)
    pyplot.close("all")
