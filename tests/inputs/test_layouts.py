"""One geometry is not taken for another, and the advice in a refusal leads to an answer."""

import ast
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import reference
import rioxarray
import xarray as xr

import xqvar
from xqvar import InputError, OrderError
from xqvar.inputs.plain import plain
from xqvar.inputs.point_sample import prepare_points
from xqvar.inputs.points import locate
from xqvar.inputs.sample import prepare

both_ways = pytest.mark.parametrize("lazy", [False, True])


def advised_dim(call):
    """The ``dim=`` that a refusal recommends."""
    with pytest.raises(InputError) as refusal:
        call().compute()
    return ast.literal_eval(re.search(r"dim=('\w+'|\(.*?\))", str(refusal.value))[1])


@pytest.fixture(scope="module")
def dem():
    da = reference.walk((40, 48)).assign_coords(y=5e6 - 10.0 * np.arange(40))
    da = da.assign_coords(x=5e5 + 20.0 * np.arange(48)).rio.write_crs(32633)
    return da.rename("z").assign_attrs(units="m")


@pytest.fixture(scope="module")
def zone(dem):
    row, column = np.indices(dem.shape)
    return dem.copy(data=(row - 22) ** 2 + (column - 20) ** 2 < 15**2).rename("zone")


@both_ways
@pytest.mark.parametrize("name", ["hurst", "variation", "smoothness"])
def test_a_zone_gives_the_masked_rasters_answer(dem, zone, name, lazy):
    source = dem.chunk(16) if lazy else dem
    grouped = source.groupby(zone).map(lambda part: getattr(part.qvar, name)())
    for label in (False, True):
        masked = getattr(dem.where(zone == label).qvar, name)()
        xr.testing.assert_allclose(grouped.sel(zone=label, drop=True).compute(), masked)


def test_any_stack_is_undone(dem, zone):
    masked = dem.where(zone)
    for source in (masked, masked.drop_vars(["x", "y"]), masked.T, masked.expand_dims(t=2)):
        dims = source.dims[-2:]
        cells = source.stack(cell=dims).dropna("cell")
        cells = cells.isel(cell=np.random.default_rng(0).permutation(cells.sizes["cell"]))
        for dim in (None, "cell", dims):
            np.testing.assert_array_equal(prepare(cells, dim).source, source)
        expected = source.qvar.variation("x").variation
        np.testing.assert_allclose(cells.qvar.variation("x").variation, expected)
        found = cells.to_dataset().qvar.variation("cell").variation.squeeze("variable")
        np.testing.assert_allclose(found, source.qvar.variation(dims).variation)
        raster = plain(cells)
        assert plain(raster) is raster


def test_a_stack_of_packed_values(dem, zone):
    packed = (dem * 100).astype("i2").assign_attrs(scale_factor=0.01, _FillValue=-1)
    cells = packed.stack(cell=("y", "x"))[zone.values.ravel()]
    expected = (packed * 0.01).where(zone & (packed != -1))
    sample = prepare(cells)
    np.testing.assert_allclose(sample.decoding(sample.data), expected)


def test_filtered_zones_fit_together_again(dem, zone):
    found = dem.groupby(zone).map(lambda part: part.qvar.filter("x"))
    expected = dem.where(zone).qvar.filter("x").fillna(dem.where(~zone).qvar.filter("x"))
    np.testing.assert_allclose(found.reindex_like(dem), expected)


def test_stacks_that_are_no_raster_stay():
    cube = reference.walk((20, 3, 4)).stack(cell=("y", "x"))
    assert cube.qvar.variation("t").variation.dims == ("cell", "dilation")
    months = reference.walk((9, 12), dims=["year", "month"]).stack(time=("year", "month"))
    assert prepare(months).shape == (108,)


def points(positions, **coords):
    located = {name: ("point", p) for name, p in zip("xyz", positions, strict=False)}
    return reference.walk(positions.shape[1], dims=["point"]).assign_coords(located | coords)


def clouds(n):
    rng = np.random.default_rng(n)
    cloud = rng.random((2, n))
    yield cloud
    yield rng.standard_normal((3, n))
    yield cloud[:, np.argsort(cloud[0])]
    yield np.repeat(cloud, 3, axis=1)
    yield cloud + 10 * np.repeat(rng.random((2, 2)), n // 2, axis=1)


def tracks(n):
    rng = np.random.default_rng(n)
    t = np.arange(n, dtype=float)
    yield np.array([t, 3 * np.sin(t / 5)])
    yield np.array([t, t]) + rng.standard_normal((2, n))
    yield np.array([np.sin(t / 7), np.sin(t / 11)])
    yield np.array([t % 25, t // 25])
    yield rng.standard_normal((2, n)).cumsum(axis=1)
    yield np.array([np.minimum(t, n / 3), 0 * t]) + rng.normal(0, 0.01, (2, n))


@pytest.mark.parametrize("n", [100, 3000])
def test_scattered_points_and_tracks_are_told_apart(n):
    assert {locate(points(p), None, None).kind for p in clouds(n)} == {"scattered"}
    assert {locate(points(p), None, None).kind for p in tracks(n)} == {"curve"}
    loose = next(tracks(n))[:, np.random.default_rng(0).permutation(n)]
    assert prepare_points(points(loose), ordered=False).points.kind == "curve"
    assert "ordered=False" in prepare_points(points(loose)).notes["order_of_points"]


@both_ways
@pytest.mark.parametrize("labels", [None, "numbers", "names", "index"])
def test_scattered_points_are_known_under_any_labels(labels, lazy):
    da = points(next(clouds(300)))
    if labels == "index":
        da = da.set_index(point=["y", "x"])
    elif labels:
        numbers = np.sort(np.random.default_rng(0).choice(900, 300, replace=False))
        da = da.assign_coords(point=numbers if labels == "numbers" else numbers.astype(str))
    da = da.chunk(100) if lazy else da
    assert da.qvar.hurst()["count"] == 297
    for call in (partial(da.qvar.smoothness, method="loh"), *[da.qvar.variation] * (not lazy)):
        with pytest.raises(InputError, match="scattered"):
            call().compute()
    with pytest.raises(OrderError, match="scattered"):
        da.qvar.smoothness(ordered=False).compute()


def test_events_in_time_are_a_series_wherever_they_happen():
    da = points(next(clouds(300)), point=pd.date_range("2020", periods=300))
    assert prepare(da).spacing == 86400


@both_ways
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("stations", [5, 40])
def test_advice_on_station_series_works(stations, named, lazy):
    lon, lat = next(clouds(40))[:, :stations] * 9
    da = reference.walk((stations, 64), dims=["station", "time"])
    da = da.assign_coords(lon=("station", lon), lat=("station", lat))
    da = da.assign_coords(time=pd.date_range("2020", periods=64))
    if named:
        da = da.assign_coords(station=[f"s{i}" for i in range(stations)])
    da = da.chunk(station=20) if lazy else da
    for name in ("hurst", "variation", "scale", "smoothness")[: 3 + (stations > 5)]:
        call = getattr(da.qvar, name)
        assert advised_dim(call) == "time"
    assert da.qvar.hurst("time").hurst.dims == ("station",)


def test_advice_on_a_weather_models_grid_works():
    lon, lat = np.meshgrid(20 + np.arange(24) * 0.02, 60 + np.arange(24) * 0.01)
    dims = ("Time", "south_north", "west_east")
    coords = {"XLONG": (dims, [lon, lon]), "XLAT": (dims, [lat, lat])}
    da = reference.walk((2, 24, 24), dims=dims).assign_coords(coords)
    for call in (da.qvar.variation, da.qvar.hurst, da.qvar.smoothness):
        assert advised_dim(lambda call=call: call("west_east")) == dims[1:]
    assert advised_dim(da.qvar.variation) == dims[1:]
    xr.testing.assert_equal(da.qvar.hurst(dims[1:]), da.qvar.hurst())
    assert da.qvar.variation(spacing=1100).lag.min() == 1100
    row = da.isel(south_north=3).qvar.hurst("west_east")
    assert row.lag_min[0] == pytest.approx(1115, rel=0.01)


def test_profiles_that_each_have_their_own_times():
    hours = np.random.default_rng(0).random((3, 50)).cumsum(axis=1) * np.timedelta64(3600, "s")
    da = reference.walk((3, 50), dims=["station", "obs"])
    da = da.assign_coords(time=(da.dims, np.datetime64("2020-01-01") + hours))
    for call in (da.qvar.hurst, da.qvar.variation, da.qvar.smoothness):
        with pytest.raises(InputError, match="isel"):
            call("obs")
    assert da.isel(station=0).qvar.hurst("obs").lag_min.attrs["units"] == "s"
    even = np.arange(50) * np.timedelta64(60, "s") + da.time.values[:, :1]
    assert prepare(da.assign_coords(time=(da.dims, even)), "obs").spacing == 60


def test_real_tracks_are_no_scatter(data):
    flights = pd.read_csv(data / "track_rio_aeromagnetic.csv.xz")
    sway = pd.read_csv(data / "cop_bds00001.txt", sep="\t").filter(like="COP")
    lines = [line for _, line in flights.groupby("line_number")]
    for table in (flights, flights[::10], *lines, sway, sway[::10]):
        assert locate(points(table.to_numpy()[:, :2].T.astype(float)), None, None).kind == "curve"
    sampled = flights.sample(3000, random_state=0).to_xarray().set_coords(["longitude", "latitude"])
    assert sampled.height_ell_m.qvar.hurst().attrs["layout"] == "scattered"


def test_real_rasters_raise_no_warning(data):
    for path in sorted(data.glob("*.tif")):
        with rioxarray.open_rasterio(path) as opened:
            # That one lies 1,340 km from its UTM zone's meridian.
            distorted = path.name.startswith("rotated")
            assert bool(prepare(opened).flags) == bool(prepare(xqvar.read(path)).flags) == distorted
    prepare(xqvar.read(data / "surface_afm_10um.txt"))
