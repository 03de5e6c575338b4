import numpy as np
import pyproj
import pytest
import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs.decoding import Decoding
from xqvar.inputs.points import locate
from xqvar.inputs.points_tidy import find_route


def line(**coords):
    n = len(next(iter(coords.values())))
    return xr.DataArray(np.zeros(n), {k: ("i", v) for k, v in coords.items()}, "i")


def gaps(da, coords=None):
    return np.linalg.norm(np.diff(locate(da, None, coords).positions), axis=0)


def test_lon_lat_become_metres_across_the_antimeridian_and_a_pole():
    lon, lat = np.array([179.9, -179.9, 180.3]), np.array([60, 60.1, 60.1])
    expected = pyproj.Geod(ellps="WGS84").line_lengths(lon, lat)
    np.testing.assert_allclose(gaps(line(lon=lon, lat=lat)), expected, rtol=1e-6)
    np.testing.assert_allclose(gaps(line(lon=lon, lat=lat), ["lat", "lon"]), expected, rtol=1e-6)
    assert not gaps(line(lon=[0.0, 77, 200], lat=[90.0] * 3)).any()
    meridian = pyproj.Geod(ellps="WGS84").line_lengths([0, 0], [50, 51])
    np.testing.assert_allclose(gaps(line(lat=[50.0, 51])), meridian, rtol=1e-3)


def test_what_is_found():
    steps = np.array([0.0, 1, 3])
    dates = np.datetime64("2020-01-01") + np.array([0, 1, 3])
    cases = [
        (line(i=[0, 1, 2], x=steps, y=steps, z=steps), "curve", ("x", "y", "z"), ""),
        (line(i=[0, 1, 2], time=dates, label=[7, 7, 7]), "transect", ("time",), "s"),
        (line(i=steps, age=steps), "transect", ("i",), ""),
        (line(age=steps), "transect", ("age",), ""),
        (
            xr.DataArray(np.zeros((3, 3)), {"lat": steps, "lon": steps}),
            "lattice",
            ("lon", "lat"),
            "m",
        ),
    ]
    for da, *expected in cases:
        points = locate(da, None, None)
        assert [points.kind, points.names, points.units] == expected
    np.testing.assert_array_equal(gaps(line(time=dates)), [86400, 172800])


@pytest.mark.parametrize(
    ("da", "dim", "coords", "message"),
    [
        (line(a=[0.0, 1], b=[0.0, 2]), None, None, "cannot tell which"),
        (line(a=[0.0, 1]), None, "b", "no coordinate"),
        (line(a=[0.0, 1]), None, np.zeros(2), "takes names"),
        (line(a=["p", "q"]), None, "a", "no numbers"),
        (line(lon=[0.0, 1], a=[0.0, 1]), None, ["lon", "a"], "mix degrees"),
        (line(lon=[0.0, 1], lat=[0.0, 999]), None, None, "latitude reaches"),
        (line(a=[0.0, 1]).expand_dims(run=2), None, None, "pass dim="),
        (line(a=[0.0, 1]).expand_dims(run=2), "run", "a", "vary along"),
    ],
)
def test_mistakes_are_named(da, dim, coords, message):
    with pytest.raises(InputError, match=message):
        locate(da, dim, coords)


def test_a_transect_is_sorted_and_its_repeats_averaged():
    route = find_route(np.array([[3, 1, np.nan, 1, 2, 3]]))
    np.testing.assert_array_equal(route.positions[0], [1, 2, 3] + [np.nan] * 3)
    values = route(np.array([np.nan, 10, 99, 20, 5, 7]), Decoding())
    np.testing.assert_array_equal(values, [15, 5, 7] + [np.nan] * 3)
    assert route.merged == 2


def test_printed_positions_of_an_even_grid_are_even():
    found = find_route(np.round(np.arange(500) * 0.15625, 1)[None]).positions
    np.testing.assert_allclose(np.diff(found), 0.15625, rtol=1e-3)
