import gzip
import zipfile

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio.crs import CRS

from xqvar import ReadError, read
from xqvar.io import reading

VALUES = (8000 + np.random.default_rng(0).random((6, 9)) / 1000).round(7)
VALUES[2, 3] = np.nan
BODY = "".join(" ".join(map(str, row)) + "\n" for row in np.nan_to_num(VALUES, nan=-9999))
GRID = "ncols 9\nnrows 6\nxllcorner 500.5\nyllcorner 70\ncellsize 2.5\nNODATA_value -9999\n" + BODY
PRJ = CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI")

FORMS = {
    "a.asc": GRID.encode(),
    "a.asc.gz": gzip.compress(GRID.encode()),
    "a.txt": GRID.upper().replace("\n", "\r\n").encode("utf-8-sig"),
    "a.utf16": GRID.encode("utf-16"),
    "a.commas": GRID.replace(".", ",").encode(),
    "a.csv": GRID.replace(" ", ",").encode(),
    "a.wrapped": GRID.replace(" 8000", "\n8000").encode(),
    "a.centred": GRID.replace("corner 500.5", "center 501.75")
    .replace("corner 70", "center 71.25")
    .encode(),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_has_its_digits_its_place_and_its_projection(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name])
    assert read(tmp_path / name).rio.crs is None
    (tmp_path / "a.prj").write_text(PRJ)
    da = read(tmp_path / name, chunks=4)
    np.testing.assert_array_equal(da, VALUES)
    np.testing.assert_array_equal(da.x, 501.75 + 2.5 * np.arange(9))
    np.testing.assert_array_equal(da.y, 71.25 + 2.5 * np.arange(6)[::-1])
    assert da.rio.crs.to_epsg() == 32633


def test_an_archive_brings_its_projection(tmp_path):
    with zipfile.ZipFile(tmp_path / "tile.zip", "w") as archive:
        archive.writestr("x/a.asc", GRID)
        archive.writestr("x/a.prj", PRJ)
    assert read(tmp_path / "tile.zip").rio.crs.to_epsg() == 32633


def test_gdal_reads_the_same(tmp_path, monkeypatch):
    (path := tmp_path / "a.asc").write_text(GRID)
    (tmp_path / "a.prj").write_text(PRJ)
    ours = read(path)
    monkeypatch.setattr(reading, "_HUGE_GRID_BYTES", 0)
    xr.testing.assert_identical(ours, read(path))
    with rasterio.open(path) as file:
        assert ours.rio.transform() == file.transform


DAMAGED = {
    "cut off": GRID[:-30],
    "more than the 54 cells": GRID + "1 2\n",
    "line 9: 'x' is not a number": GRID.replace(" -9999.0", " x"),
    "cellsize 'big'": GRID.replace("2.5\n", "big\n", 1),
    "header of the ESRI grid is damaged": GRID.replace("cellsize 2.5\n", ""),
}


@pytest.mark.parametrize("cause", DAMAGED)
def test_a_damaged_grid_is_refused(tmp_path, cause):
    (tmp_path / "a.asc").write_text(DAMAGED[cause])
    with pytest.raises(ReadError, match=cause):
        read(tmp_path / "a.asc")
