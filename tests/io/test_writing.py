import json
from collections import Counter

import dask.array
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from rasterio.transform import Affine, xy

import xqvar
from xqvar.inputs.planes import cell_centres
from xqvar.io import demo_elevation, write
from xqvar.io.exporting import to_json

STREAMED = (".tif", ".nc", ".zarr")


@pytest.fixture(scope="module")
def dem():
    return demo_elevation()


@pytest.fixture(scope="module")
def maps(dem):
    return dem.qvar.local(32, step=16, dilations=(1, 2))


def noise(change=lambda block: block):
    """A lazy map of several ragged tiles, with two variables from the same chunks."""
    values = np.random.default_rng(0).normal(size=(600, 530)).astype(np.float32)
    lazy = dask.array.from_array(values, (170, 300)).map_blocks(change, meta=values[:0, :0])
    return values, xr.Dataset({"a": (("y", "x"), lazy), "b": (("y", "x"), -lazy)})


@pytest.mark.parametrize("lazy", [False, True])
def test_geotiff_bands_are_named_and_placed(tmp_path, dem, maps, lazy):
    write(maps.chunk(y=7) if lazy else maps, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.profile["tiled"], file.profile["compress"]) == (True, "deflate")
        assert file.crs == dem.rio.crs
        np.testing.assert_allclose(file.xy(0, 1), (dem.x[16:48].mean(), dem.y[:32].mean()), 1e-12)
    for name, expected in (("hurst_x", maps.hurst[1]), ("amplitude_mean", maps.amplitude_mean)):
        np.testing.assert_allclose(xqvar.read(tmp_path / "a.tif", name), expected, rtol=1e-6)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_datasets_come_back(tmp_path, maps, name, lazy):
    write(maps.chunk(y=7) if lazy else maps, tmp_path / name)
    with xr.open_dataset(tmp_path / name, decode_coords="all") as back:
        xr.testing.assert_equal(back, maps)
        assert back.hurst.rio.crs == maps.rio.crs
        assert back["flags"].flag_meanings == maps["flags"].flag_meanings


@pytest.mark.parametrize("suffix", STREAMED)
def test_streaming_computes_each_chunk_once(tmp_path, suffix):
    seen = []
    values, ds = noise(lambda block: seen.append(float(block[0, 0])) or block)
    write(ds, tmp_path / f"a{suffix}")
    assert list(Counter(seen).values()) == [1] * 8
    np.testing.assert_array_equal(xqvar.read(tmp_path / f"a{suffix}", "b"), -values)


@pytest.mark.parametrize("suffix", STREAMED)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, suffix):
    def fail_late(block):
        if block.shape == (90, 230):
            raise KeyboardInterrupt
        return block + 1

    path = tmp_path / f"a{suffix}"
    values, good = noise()
    write(good, path)
    with pytest.raises(xqvar.InputError, match="overwrite"):
        write(good + 1, path)
    with pytest.raises(KeyboardInterrupt):
        write(noise(fail_late)[1], path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    np.testing.assert_array_equal(xqvar.read(path, "a"), values)
    write(good + 1, path, overwrite=True)
    np.testing.assert_array_equal(xqvar.read(path, "a"), values + 1)


def test_a_folder_of_other_things_is_never_replaced(tmp_path, maps):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "thesis.tex").touch()
    with pytest.raises(xqvar.InputError, match="no Zarr store"):
        write(maps, tmp_path / "a.zarr", overwrite=True)


def test_only_maps_fit_in_a_geotiff(tmp_path, dem):
    with pytest.raises(xqvar.InputError, match="only a map"):
        write(dem.qvar.hurst(), tmp_path / "a.tif")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("dim", [None, ("x", "y")])
def test_csv_has_a_row_for_each_estimate(tmp_path, dem, dim):
    fit = (dem if dim else dem[0]).qvar.hurst(dim)
    write(fit, tmp_path / "a.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv").hurst, np.ravel(fit.hurst))


def test_json_is_strict():
    times = np.array(["2020-01-01", "2020-01-02", "NaT"], "M8[ns]")
    ds = xr.Dataset({"a": ("t", [1, np.nan, np.inf], {"masks": np.arange(2)})}, {"t": times})
    found = json.loads(to_json(ds), parse_constant=pytest.fail)
    assert found["data_vars"]["a"] == {
        "dims": ["t"],
        "attrs": {"masks": [0, 1]},
        "data": [1, None, None],
    }
    assert found["coords"]["t"]["data"] == ["2020-01-01T00:00:00", "2020-01-02T00:00:00", None]


@pytest.mark.parametrize("degrees", [0, 30])
def test_a_part_of_a_saved_map_stays_in_place(tmp_path, degrees):
    cos, sin = 10 * np.cos(np.radians(degrees)), 10 * np.sin(np.radians(degrees))
    place = Affine(cos, -sin, 500_000, -sin, -cos, 5_000_000)
    layout = {"height": 96, "width": 96, "count": 1, "dtype": "float64"}
    with rasterio.open(tmp_path / "a.tif", "w", crs=32633, transform=place, **layout) as file:
        file.write(xqvar.simulate.fbm_field(96, 0.5, seed=0).values, 1)
    da = xqvar.read(tmp_path / "a.tif")
    write(da.assign_coords(cell_centres(da)).qvar.local(16), tmp_path / "map.nc")
    part = xr.load_dataset(tmp_path / "map.nc").isel(y=slice(1, None, 2), x=slice(2, None))
    write(part, tmp_path / "part.tif")
    with rasterio.open(tmp_path / "part.tif") as file:
        assert file.crs.to_epsg() == 32633
        np.testing.assert_allclose(file.xy(1, 1), xy(place, 56, 56, offset="ul"), atol=1e-4, rtol=0)


def test_csv_of_a_model_has_a_row_for_each_structure(tmp_path, dem):
    model = dem[:96, :96].qvar.fit(structures=2)
    write(model, tmp_path / "a.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv").length, model.length)
