import numpy as np
import pyproj
import pytest
import reference
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine

from xqvar import Flag, InputError

shapely = pytest.importorskip("shapely")
raw = pytest.importorskip("pyogrio.raw")

FIXED = {"dilations": (1, 2), "filter": "diff2"}
SHAPES = [
    shapely.Point(500_303, 4_000_304)
    .buffer(250)
    .difference(shapely.Point(500_300, 4_000_300).buffer(61)),
    shapely.box(500_201, 4_000_102, 500_903, 4_000_404),  # overlaps the ring, and leaves the raster
    shapely.MultiPolygon(
        [shapely.box(500_001 + x, 4_000_452, 500_201 + x, 4_000_592) for x in (0, 500)]
    ),
    shapely.box(600_000, 4_000_000, 600_500, 4_000_500),
]


@pytest.fixture(scope="module")
def dem():
    da = reference.walk((60, 80))
    da = da.assign_coords(y=4_000_595.0 - 10 * np.arange(60), x=500_005.0 + 10 * np.arange(80))
    return da.rio.write_crs(32633)


def assert_masked(found, da, shape, x, y):
    inside = xr.apply_ufunc(lambda x, y: shapely.contains_xy(shape, x, y), x, y)
    alone = da.where(inside).qvar.hurst(**FIXED)
    np.testing.assert_array_equal(found["count"], alone["count"])
    np.testing.assert_allclose(found.hurst, alone.hurst)


def write(path, shapes, crs, names, **keywords):
    raw.write(
        str(path),
        shapely.to_wkb(shapes),
        [np.array(names, object)],
        ["name"],
        geometry_type="Unknown",
        crs=crs,
        **keywords,
    )
    return path


@pytest.mark.parametrize("arrange", [lambda da: da, lambda da: da[::-1].T, lambda da: da.chunk(25)])
def test_a_polygon_holds_the_cells_whose_centres_it_holds(dem, arrange):
    da = arrange(dem)
    found = da.qvar.zonal(SHAPES, **FIXED).compute()
    for zone in range(3):
        assert_masked(found.sel(zone=zone), da, SHAPES[zone], da.x, da.y)
    assert found.hurst.sel(zone=3).isnull().all()
    assert (found["flags"].sel(zone=3) == Flag.TOO_FEW).all()


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp"])
def test_a_file_in_another_crs_with_named_zones(dem, tmp_path, suffix):
    move = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform
    shapes = shapely.transform(SHAPES, lambda xy: np.column_stack(move(*xy.T)))
    path = write(tmp_path / f"zones{suffix}", shapes, "EPSG:4326", ["wood", "bog", "wood", "far"])
    xr.testing.assert_allclose(dem.qvar.zonal(path), dem.qvar.zonal(SHAPES))
    named = dem.qvar.zonal(path, by="name", **FIXED)
    assert named.zone.values.tolist() == ["wood", "bog", "far"]
    assert_masked(named.sel(zone="wood"), dem, SHAPES[0] | SHAPES[2], dem.x, dem.y)


def test_a_geodataframe_names_its_zones_by_its_index(dem):
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoDataFrame(geometry=[*SHAPES, None], index=list("abcde"), crs=32633)
    found = dem.qvar.zonal(frame.to_crs(3857))
    assert found.zone.values.tolist() == list("abcde")
    np.testing.assert_allclose(found.hurst[:, :4], dem.qvar.zonal(SHAPES).hurst)


def test_longitudes_past_180_and_a_rotated_raster(dem):
    values = xr.DataArray(dem.values, dims=("lat", "lon"))
    globe = values.assign_coords(lat=np.arange(60) / 10, lon=250 + np.arange(80) / 10)
    west = shapely.box(-108.05, 1.05, -104.05, 4.05)
    assert_masked(
        globe.qvar.zonal(west, **FIXED).isel(zone=0), globe, west, globe.lon - 360, globe.lat
    )

    transform = Affine(8, 6, 499_800, 6, -8, 4_000_300)
    turned = values.rename(lat="y", lon="x").rio.write_crs(32633).rio.write_transform(transform)
    x, y = (
        a * (turned.x + 0.5) + b * (turned.y + 0.5) + c
        for a, b, c in (transform[:3], transform[3:6])
    )
    assert_masked(turned.qvar.zonal(SHAPES, **FIXED).isel(zone=0), turned, SHAPES[0], x, y)


def test_mistakes(dem, tmp_path):
    path = write(tmp_path / "two.gpkg", SHAPES, "EPSG:32633", list("abcd"), layer="soil")
    write(path, SHAPES[:1], "EPSG:32633", ["a"], layer="rock")
    assert dem.qvar.zonal(path, layer="rock").sizes["zone"] == 1
    (tmp_path / "notes.txt").write_text("no polygons")
    wrong = write(tmp_path / "wrong.gpkg", SHAPES, "EPSG:4326", list("abcd"))
    for zones, keywords, cause in [
        (path, {}, "several layers.*soil"),
        (path, {"layer": "soil", "by": "kind"}, "no column.*name"),
        (tmp_path / "none.gpkg", {}, "does not exist"),
        (tmp_path / "notes.txt", {}, "cannot be read as polygons"),
        (wrong, {}, "no places in their CRS"),
        ([shapely.Point(0, 0)], {}, "buffer"),
        (3, {}, "not understood"),
    ]:
        with pytest.raises(InputError, match=cause):
            dem.qvar.zonal(zones, **keywords)
    with pytest.raises(InputError, match="known places"):
        reference.walk((40, 40)).qvar.zonal(SHAPES)
    with pytest.warns(UserWarning, match="no polygon meets"):
        dem.qvar.zonal(shapely.box(15, 36, 16, 37))
