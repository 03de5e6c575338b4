"""Distances against pyproj's geodesics, and the places of maps against the input's own."""

import ast
import re

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import reference
import rioxarray
import xarray as xr
from affine import Affine

from xqvar import Flag, InputError
from xqvar.inputs.centres import current_transform
from xqvar.inputs.planes import cell_centres
from xqvar.inputs.point_sample import prepare_points
from xqvar.inputs.points import locate
from xqvar.inputs.sample import Uneven, prepare, survey

GEOD = pyproj.Geod(ellps="WGS84")
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
both_ways = pytest.mark.parametrize("lazy", [False, True])


def raster(x, y, lazy=False):
    da = reference.walk((len(y), len(x))).assign_coords(x=x, y=y)
    return da.chunk(16) if lazy else da


def geodesic_steps(lon, lat):
    """The mean step down the columns and along the rows."""
    down = GEOD.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2]
    along = GEOD.inv(lon[:, :-1], lat[:, :-1], lon[:, 1:], lat[:, 1:])[2]
    return [down.mean(), along.mean()]


def on_earth(crs, x, y):
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))


def lattice_steps(points):
    return [np.linalg.norm(np.diff(points.positions, axis=a), axis=0).mean() for a in (1, 2)]


@both_ways
@pytest.mark.parametrize("style", ["standard names", "usual names", "mapping alone", "wkt"])
def test_a_rotated_pole(style, lazy):
    x = np.arange(30) * 0.11 - 20
    y = np.arange(24) * 0.11 + 18
    lon, lat = on_earth(pyproj.CRS.from_cf(POLE), x, y)
    da = xr.DataArray(np.zeros(lon.shape), {"lat": (("y", "x"), lat)}, ("y", "x"))
    da = da.assign_coords(lon=(da.dims, lon), x=x, y=y)
    if style == "standard names":
        da.x.attrs = {"standard_name": "grid_longitude", "units": "degrees"}
        da.y.attrs = {"standard_name": "grid_latitude", "units": "degrees"}
    elif style == "usual names":
        da = da.rename(x="rlon", y="rlat")
    else:
        da.coords["pole"] = ((), 0, pyproj.CRS.from_cf(POLE).to_cf() if style == "wkt" else POLE)
    da = da.chunk(10) if lazy else da
    expected = geodesic_steps(lon, lat)
    np.testing.assert_allclose(prepare(da).spacing, expected, rtol=5e-3)
    np.testing.assert_allclose(lattice_steps(locate(da, None, None)), expected, rtol=5e-3)
    assert prepare(da[3]).spacing == pytest.approx(GEOD.line_length(lon[3], lat[3]) / 29, 5e-3)
    with pytest.raises(InputError, match="rotated pole"):
        locate(da, None, (da.dims[1], "lat"))


@pytest.mark.parametrize(
    ("east", "north", "per_degree"),
    [
        ({"units": "degrees longitude"}, {"units": "degrees latitude"}, 1),
        ({"units": "degreeE"}, {"units": "degree_N"}, 1),
        ({"units": "Degrees East"}, {"units": "degrees north"}, 1),
        ({"units": "radians_east"}, {"units": "radians_north"}, np.pi / 180),
        (
            {"units": "radian", "standard_name": "longitude"},
            {"units": "rad", "standard_name": "latitude"},
            np.pi / 180,
        ),
        (
            {"units": "grads", "standard_name": "longitude"},
            {"units": "gon", "standard_name": "latitude"},
            1 / 0.9,
        ),
    ],
)
def test_angles_are_known_by_their_units(east, north, per_degree):
    lon = (179.8 + np.arange(20) * 0.02 + 180) % 360 - 180
    lat = 61 - np.arange(20) * 0.01
    coords = {"a": ("a", lat * per_degree, north), "b": ("b", lon * per_degree, east)}
    da = xr.DataArray(reference.walk((20, 20)).values, coords)
    expected = geodesic_steps(*np.meshgrid(lon, lat))
    np.testing.assert_allclose(prepare(da).spacing, expected, rtol=1e-5)
    np.testing.assert_allclose(lattice_steps(locate(da, None, None)), expected, rtol=1e-5)
    np.testing.assert_allclose(da.qvar.local(10).b / per_degree, [179.89, 180.09])


def test_a_crs_in_grads():
    x = 1 + np.arange(20) * 0.01
    y = 54 - np.arange(20) * 0.01
    da = raster(x, y).rio.write_crs(4807)
    for source in (da, da.rio.write_coordinate_system()):
        expected = geodesic_steps(*on_earth(4807, x, y))
        np.testing.assert_allclose(prepare(source).spacing, expected, rtol=2e-4)


@pytest.mark.parametrize("text", ["wgs: p q osgb: e n", "osgb: e n wgs: p q"])
def test_the_extended_form_of_grid_mapping(text):
    e = 4e5 + 50.0 * np.arange(20)
    n = 3e5 + 50.0 * np.arange(20)
    lon, lat = on_earth(27700, e, n)
    ds = xr.Dataset(
        {"z": (("n", "e"), reference.walk((20, 20)).values, {"grid_mapping": text})},
        {"p": (("n", "e"), lat), "q": (("n", "e"), lon), "e": e, "n": n},
    )
    ds["wgs"] = ((), 0, pyproj.CRS(4326).to_cf())
    ds["osgb"] = ((), 0, pyproj.CRS(27700).to_cf())
    found = ds.qvar.variation()
    assert (found.spacing.values.tolist(), found.lag.attrs["units"]) == ([50, 50], "m")
    points = locate(ds.set_coords(["wgs", "osgb"]).z, None, ("p", "q"))
    np.testing.assert_allclose(lattice_steps(points), geodesic_steps(lon, lat), rtol=1e-6)


@both_ways
@pytest.mark.parametrize("times", [1, 3])
def test_positions_repeated_at_every_time(times, lazy):
    lon, lat = np.meshgrid(20 + np.arange(12) * 0.02, 60 + np.arange(10) * 0.01)
    dims = ("Time", "south_north", "west_east")
    coords = {
        "XLONG_M": (dims, np.tile(lon, (times, 1, 1)), {"units": "degree_east"}),
        "XLAT_M": (dims, np.tile(lat, (times, 1, 1)), {"units": "degree_north"}),
    }
    da = xr.DataArray(np.zeros((times, 10, 12)), coords, dims)
    da = da.chunk({"Time": 1}) if lazy else da
    for dim, names in ((None, None), (dims[1:], None), (None, ("XLAT_M", "XLONG_M"))):
        sample = prepare_points(da, dim, names)
        assert sample.kept == ("Time",)
        np.testing.assert_allclose(lattice_steps(sample.points), geodesic_steps(lon, lat), 1e-6)
    if times > 1:
        with xr.set_options(keep_attrs=True):
            nest = da.assign_coords(XLONG_M=da.XLONG_M + xr.Variable("Time", [0, 0, 1]))
        with pytest.raises(InputError, match=r"change along 'Time'.*isel"):
            np.asarray(prepare_points(nest).positions)
        assert prepare_points(nest.isel(Time=2)).points.kind == "lattice"


@both_ways
@pytest.mark.parametrize(
    ("crs", "lon", "lat", "distorted"),
    [
        (3857, 10, 60, True),
        (3857, 10, 1, False),
        (32633, 17, 60, False),
        (32633, 30, 10, True),
        (3413, -45, 70, False),
        (3413, -45, 88, True),
        (2263, -74, 40.7, False),
        ("ESRI:54008", 100, 50, True),
    ],
)
def test_a_projection_is_flagged_where_it_distorts(crs, lon, lat, distorted, lazy):
    origin = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    x, y = (start + 20.0 * np.arange(20) for start in origin)
    da = raster(x, y, lazy).rio.write_crs(crs)
    sample = prepare(da)
    assert sample.flags == prepare_points(da).flags == Flag.DISTORTED * distorted
    assert prepare(da.expand_dims(time=9), "time").flags == 0
    if not distorted:
        assert not sample.notes
        return
    lon, lat = on_earth(crs, x, y)
    if advised := re.search(r"spacing=(\{.*\})", sample.notes["distortion"]):
        mended = prepare(da, spacing=ast.literal_eval(advised[1]))
        np.testing.assert_allclose(mended.spacing, geodesic_steps(lon, lat), rtol=1e-3)
        assert mended.flags == 0
    assert advised or crs != 3857
    located = da.assign_coords(lon=(da.dims, lon), lat=(da.dims, lat))
    assert prepare_points(located, coords=("lon", "lat")).flags == 0


@both_ways
@pytest.mark.parametrize(("crs", "distorted"), [(3857, True), (32633, False)])
def test_a_projection_known_only_by_the_angles_beside_it(crs, distorted, lazy):
    x = 500 + np.arange(24.0)
    y = 6500 + np.arange(20.0)
    lon, lat = (angle.astype("f4") for angle in on_earth(crs, 1000 * x, 1000 * y))
    da = raster(x, y).assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    da.x.attrs["units"] = da.y.attrs["units"] = "km"
    sample = prepare(da.chunk(16) if lazy else da)
    assert sample.flags == Flag.DISTORTED * distorted
    if distorted:
        steps = ast.literal_eval(sample.notes["distortion"].partition("spacing=")[2])
        expected = geodesic_steps(lon, lat)
        np.testing.assert_allclose([1000 * steps["y"], 1000 * steps["x"]], expected, rtol=1e-3)


def test_degrees_that_only_a_geotransform_gives():
    transform = Affine(0.02, 0, 10, 0, -0.01, 60)
    da = reference.walk((20, 24)).rio.write_crs(4326).rio.write_transform(transform)
    expected = geodesic_steps(*(transform @ np.meshgrid(np.arange(24) + 0.5, np.arange(20) + 0.5)))
    np.testing.assert_allclose(lattice_steps(locate(da, None, None)), expected, rtol=1e-6)
    with pytest.raises(InputError, match=r"no coordinate.*spacing="):
        da.qvar.hurst("x")
    assert da.qvar.hurst("x", spacing=1100).spacing == 1100


def test_a_projection_given_by_parameters_in_kilometres():
    da = raster(np.arange(20.0), 8400 + np.arange(20.0))
    for name in "xy":
        da[name].attrs = {"units": "km", "standard_name": f"projection_{name}_coordinate"}
    mercator = {"grid_mapping_name": "mercator", "longitude_of_projection_origin": 0.0}
    mercator |= {"standard_parallel": 0.0, "false_easting": 0.0}
    assert prepare(da.assign_coords(crs=((), 0, mercator))).flags == Flag.DISTORTED
    mercator["false_northing"] = 8400.0
    assert prepare(da.assign_coords(crs=((), 0, mercator))).flags == 0


def test_degrees_without_a_crs():
    da = raster(10.5 + np.arange(20) / 1200, 60 - np.arange(20) / 1200)
    decimal = raster(-70 + np.arange(20) / 100, 3 - np.arange(20) / 100)
    for source in (da, decimal.rio.write_transform(decimal.rio.transform())):
        for check in (prepare, prepare_points):
            with pytest.warns(UserWarning, match="look like degrees"):
                check(source)
        expected = geodesic_steps(*np.meshgrid(source.x, source.y))
        np.testing.assert_allclose(prepare(source.rio.write_crs(4326)).spacing, expected, 1e-5)
    prepare(da, spacing=90)
    prepare(da.assign_coords(x=da.x.assign_attrs(units="mm"), y=da.y.assign_attrs(units="mm")))
    for axis in (np.arange(20) / 1200, 10 + np.arange(20) / 10, np.arange(20) + 0.5):
        prepare(raster(axis, axis))


@both_ways
@pytest.mark.filterwarnings("ignore:Transform that is non-rectilinear")
def test_a_rotated_raster_that_is_sliced_or_coarsened(tmp_path, lazy):
    transform = Affine(10, 0, 5e5, 0, -10, 5e6) @ Affine.rotation(30)
    profile = {"width": 64, "height": 60, "count": 1, "dtype": "float64", "crs": "EPSG:32633"}
    with rasterio.open(tmp_path / "a.tif", "w", transform=transform, **profile) as file:
        file.write(reference.walk((60, 64)).values, 1)
    with rioxarray.open_rasterio(tmp_path / "a.tif") as opened:
        da = opened.squeeze("band", drop=True).load()
    da = da.chunk(25) if lazy else da
    # Each with the column and row, in the file, of the first window's centre, and its steps.
    for part, centre, steps in (
        (da[4::2, ::-3], (63.5 - 13.5, 4.5 + 9), [20, 30]),
        (da.coarsen(x=2, y=3).mean(), (10, 15), [30, 20]),
    ):
        np.testing.assert_allclose(prepare(part).spacing, steps)
        maps = part.qvar.local(10, step=5)
        stated = Affine.from_gdal(*map(float, maps.spatial_ref.attrs["GeoTransform"].split()))
        np.testing.assert_allclose(stated @ (0.5, 0.5), transform @ centre, rtol=1e-12)
        np.testing.assert_allclose(stated @ (1.5, 1.5), (maps.xc[1, 1], maps.yc[1, 1]), 1e-12)
        sliced = Affine.from_gdal(*current_transform(maps.hurst[..., 1:]).ravel())
        np.testing.assert_allclose(sliced @ (0.5, 0.5), stated @ (1.5, 0.5), rtol=1e-12)
    bare = da.drop_vars(["xc", "yc"])
    np.testing.assert_allclose(cell_centres(bare)["xc"], da.xc, rtol=1e-12)
    assert prepare(da, spacing=1).axes[0].heading == pytest.approx(prepare(da).axes[0].heading)
    np.testing.assert_allclose(lattice_steps(locate(bare, None, None)), 10)


def test_a_map_in_kilometres_lands_where_its_data_lies(tmp_path):
    da = raster(500 + np.arange(32.0), 5000 - np.arange(32.0)).rio.write_crs(32633)
    da.x.attrs["units"] = da.y.attrs["units"] = "km"
    maps = da.qvar.local(16)
    assert (maps.x[0], maps.spacing.attrs["units"]) == (507.5, "km")
    maps.hurst.rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        found = on_earth(file.crs.to_wkt(), *file.xy(0, 0))
    np.testing.assert_allclose(found, on_earth(32633, 507_500, 4_992_500), rtol=1e-9)


@both_ways
@pytest.mark.parametrize(("start", "lowest"), [(179.3, -180), (359.3, 0)])
def test_centres_where_longitude_wraps(start, lowest, lazy):
    lon, lat = np.meshgrid(start + np.arange(32) * 0.1, np.arange(32) * 0.1)
    da = raster(np.arange(32.0), np.arange(32.0))
    da = da.assign_coords(lon=(da.dims, (lon - lowest) % 360 + lowest), lat=(da.dims, lat))
    maps = (da.chunk(16) if lazy else da).qvar.local(12, step=1)
    expected = start + 0.55 + 0.1 * np.arange(21)
    np.testing.assert_allclose(maps.lon[0], (expected - lowest) % 360 + lowest)


def test_centres_follow_a_track_that_bends():
    angle = np.linspace(0, 3, 99)
    da = reference.walk(99, dims=["t"]).assign_coords(t=angle, lat=("t", np.sin(angle)))
    np.testing.assert_allclose(da.qvar.local(33).lat, np.sin(angle[[16, 49, 82]]))


@pytest.mark.parametrize("zone", ["Europe/Oslo", "America/Sao_Paulo", "Australia/Lord_Howe"])
@pytest.mark.parametrize("hours", [6, 24, 168])
def test_local_times_across_a_change_of_clocks(zone, hours):
    times = pd.date_range("2015-01-01 04:00", periods=900, freq=f"{hours}h").tz_localize(zone)
    for stored in (times, times.tz_convert(None), times.delete([5, 300])):
        sample = prepare(xr.DataArray(np.zeros(len(stored)), {"time": stored}))
        assert sample.shape == (900,)
        assert sample.spacing == pytest.approx(3600 * hours, rel=1e-4)


def test_times_that_jitter_by_an_hour_are_uneven():
    hours = 24 * np.arange(400) + np.random.default_rng(0).integers(0, 2, 400)
    da = xr.DataArray(np.zeros(400), {"time": pd.to_timedelta(hours, "h")})
    assert isinstance(survey(da), Uneven)


@both_ways
@pytest.mark.parametrize("check", [prepare, prepare_points])
def test_a_clock_that_stops_at_weekends(check, lazy):
    def values(da, **keywords):
        sample = check(da.chunk(time=1000) if lazy else da, "time", **keywords)
        return np.asarray(sample.data if check is prepare else sample.values)

    days = pd.date_range("2015-01-05", periods=1400)
    walks = np.random.default_rng(0).standard_normal((20, 1400)).cumsum(axis=1)
    river = xr.DataArray(walks, {"time": days}, ("site", "time"))[:, days.day_of_week < 5]
    prices = river.copy(data=walks[:, :1000])
    for stopped in (prices, prices[0], prices.T):
        with pytest.warns(UserWarning, match="clock seems to stop.*spacing="):
            values(stopped)
    for clean in (river, *river, river.diff("time"), prices.drop_vars("time")):
        values(clean)
    assert "spacing=" in prices[:, :100].chunk(time=20).qvar.hurst("time").attrs["gaps"]
    assert prices.qvar.hurst("time", spacing=1).hurst.mean() == pytest.approx(0.5, abs=0.02)


@both_ways
def test_quantities_keep_their_units(lazy):
    units = pytest.importorskip("pint").UnitRegistry()
    da = reference.walk(200, dims=["i"])
    da = da.chunk(50) if lazy else da
    quantity = da.copy(data=units.Quantity(da.data, "mm"))
    quantity.coords["depth"] = ("i", units.Quantity(np.arange(200) / 4, "km"))
    found = quantity.qvar.hurst()
    assert (found.hurst.chunks is not None) == lazy
    assert (found.amplitude.attrs["units"], found.spacing.attrs["units"]) == ("mm", "km")
    assert found.spacing == 0.25
    np.testing.assert_allclose(found.amplitude, da.qvar.hurst().amplitude)
    assert quantity.qvar.filter().attrs["units"] == prepare_points(quantity).units == "mm"


@pytest.mark.parametrize("dtype", ["Float64", "Float32", "Int32", "UInt8", "boolean"])
def test_nullable_columns(dtype):
    numbers = np.random.default_rng(0).integers(0, 2 if dtype == "boolean" else 99, 50) * 1.0
    numbers[7] = np.nan
    index = pd.Index(np.arange(50) * 2, dtype="Int64", name="t")
    table = pd.DataFrame({"v": pd.array(numbers, dtype="Float64").astype(dtype)}, index)
    for source in (table.v.to_xarray(), table.to_xarray()):
        found = source.qvar.variation(dilations=1)
        assert found.variation.item() == pytest.approx(np.nanmean(np.diff(numbers, 2) ** 2))
        assert found.lag.item() == 2
