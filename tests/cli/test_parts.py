"""``xqvar map`` on the input's grid, and ``xqvar zonal``."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio

import xqvar
from xqvar.cli import main


@pytest.fixture
def dem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    da = xqvar.io.demo_elevation()[:40, :50]
    da.rio.to_raster("dem.tif")
    (da // 100).where(da < 600, -1).rio.write_nodata(-1).rio.to_raster("belts.tif")
    return da


def test_the_short_form_writes_few_bands_on_the_inputs_grid(dem):
    line = "map dem.tif --width 1000 --shape circle --grid input --variables hurst_mean,count"
    assert main([*line.split(), "-o", "a.tif", "--plot", "a.png"]) == 0
    expected = dem.qvar.local(width=1000, shape="circle", grid="input")
    with rasterio.open("a.tif") as file, rasterio.open("dem.tif") as source:
        assert file.descriptions == ("hurst_mean", "count_y", "count_x", "flags_y", "flags_x")
        assert (file.shape, file.crs) == (source.shape, source.crs)
        assert file.transform.almost_equals(source.transform, 1e-12)
        np.testing.assert_allclose(file.read(1), expected.hurst_mean, rtol=1e-6)


@pytest.mark.parametrize("zones", ["belts.tif", "--zones belts.tif"])
def test_zones_from_a_raster(dem, zones):
    assert main(f"zonal dem.tif {zones} -o a.csv --plot a.png".split()) == 0
    expected = dem.qvar.zonal((dem // 100).where(dem < 600)).sel(direction="x")
    table = pd.read_csv("a.csv").query("direction == 'x'")
    assert table.zone.tolist() == expected.zone.values.tolist()
    np.testing.assert_allclose(table.hurst, expected.hurst)


def test_zones_from_polygons_named_by_a_column(dem, tmp_path, capsys):
    pytest.importorskip("pyogrio")
    left, bottom, _, top = dem.rio.bounds()
    middle = float(dem.x[24:26].mean())
    ring = [(left, bottom), (middle, bottom), (middle, top), (left, top), (left, bottom)]
    shape = {"type": "Polygon", "coordinates": [ring]}
    feature = {"type": "Feature", "properties": {"name": "west"}, "geometry": shape}
    (tmp_path / "west.json").write_text(json.dumps(feature))
    assert main(["zonal", "dem.tif", "west.json", "--by", "name", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["coords"]["zone"]["data"] == ["west"]
    assert found["data_vars"]["count"]["data"] == [[38 * 25], [40 * 23]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("map dem.tif -o a.tif", "--window in cells, or --width"),
        ("map dem.tif --window 16 --variables slope -o a.tif", "--variables has no 'slope'"),
        ("zonal dem.tif", "file of zones"),
        ("zonal dem.tif belts.tif --select y=36.71..", "reproject_match"),
        ("zonal dem.tif belts.tif --by name", "for polygons"),
        ("zonal dem.tif belts.tif -o belts.tif --overwrite", "belts.tif"),
    ],
)
def test_mistakes(dem, capsys, line, cause):
    assert main(line.split()) == 2
    assert cause in capsys.readouterr().err
