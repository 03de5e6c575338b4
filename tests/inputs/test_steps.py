"""Coordinates as users bring them, and the distances that they mean."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import reference
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine

from xqvar import InputError, UnevenError, simulate

GEOD = pyproj.Geod(ellps="WGS84")


def series(positions, seed=0):
    return reference.walk(len(positions), seed, ["t"]).assign_coords(t=positions)


@pytest.mark.parametrize(
    ("positions", "step"),
    [
        (np.round(np.arange(900) * 0.15625, 1), 0.15625),
        (np.round(np.arange(900) * 2.604), 2.604),
        (np.round(np.arange(900) / 3, 2), 1 / 3),
        ([float(f"{x:.4g}") for x in np.arange(2000) * 0.37], 0.37),
        ((5e6 + 0.7 * np.arange(900)).astype("f4"), 0.7),
        ((28 + 0.1 * np.arange(900)).astype("f4"), 0.1),
        (pd.date_range("1990", periods=240, freq="MS"), 365.25 * 86400 / 12),
        (pd.date_range("1700", periods=500, freq="YS", unit="ns"), 365.25 * 86400),
        (pd.date_range("2020", periods=99, freq="250ms"), 0.25),
        (pd.date_range("2020-03-01", periods=999, freq="h", tz="Europe/Paris"), 3600),
        (pd.period_range("2020-03-01", periods=99, freq="D"), 86400),
        (pd.to_timedelta(np.arange(99), "min"), 60),
        (
            xr.date_range("0001", periods=240, freq="MS", calendar="noleap", use_cftime=True),
            365 * 7200,
        ),
        (xr.date_range("2000", periods=99, calendar="360_day", use_cftime=True), 86400),
        ([f"site {i}" for i in range(99)], 1),
    ],
)
def test_evenly_spaced_as_stored(positions, step):
    da = series(positions)
    for source in (da, da[::-1]):
        found = source.qvar.variation(dilations=1)
        assert found.lag == pytest.approx(step, rel=1e-3)
        assert found.variation == pytest.approx(reference.variation(da.values)[0])


@pytest.mark.parametrize(
    ("positions", "keep"),
    [
        (pd.date_range("2024-01-01", periods=698), lambda i: i % 7 < 5),
        (np.arange(699), lambda i: i % 7 < 6),
        (np.arange(700) * 0.1, lambda i: i != 350),
        (np.arange(700)[::-1] * 0.25, lambda i: (i < 100) | (i > 600)),
        (np.round(np.arange(700) / 3, 2), lambda i: (i < 100) | (i > 400)),
        (np.round(np.arange(700) * 0.15625, 1), lambda i: (i < 100) | (i > 140)),
        (pd.date_range("1950", periods=700, freq="MS"), lambda i: (i < 100) | (i > 400)),
        (
            np.arange(700.0),
            lambda i: (np.random.default_rng(0).random(i.size) < 0.5) | (i % 699 == 0),
        ),
    ],
)
@pytest.mark.parametrize("chunks", [None, 50])
def test_rows_left_out_are_gaps(positions, keep, chunks):
    da = series(positions)
    present = keep(np.arange(da.size))
    gappy = da[present].chunk(chunks) if chunks else da[present]
    found, expected = gappy.qvar.hurst().compute(), da.where(present).qvar.hurst()
    assert found.attrs["n_gaps"] == (~present).sum()
    np.testing.assert_array_equal(found.variation_count, expected.variation_count)
    np.testing.assert_allclose(found.hurst, expected.hurst)
    np.testing.assert_allclose(found.scale, expected.scale, rtol=1e-3)
    xr.testing.assert_allclose(
        gappy.qvar.filter().compute(), da.where(present).qvar.filter()[present]
    )


@pytest.mark.parametrize("chunks", [None, 50])
def test_unsorted_and_repeated_positions(chunks):
    da = series(np.arange(300.0))
    doubled = xr.concat([da[:100], da[100:110] + 1, da[100:110] - 1, da[110:]], "t")
    shuffled = doubled[np.random.default_rng(0).permutation(310)]
    found = (shuffled.chunk(chunks) if chunks else shuffled).qvar.hurst().compute()
    xr.testing.assert_allclose(found, da.qvar.hurst())
    assert found.attrs["n_merged"] == 10
    assert found.attrs["n_sorted"] > 100


@pytest.mark.parametrize(
    "positions",
    [
        np.sort(np.random.default_rng(0).random(400)),
        np.arange(400) + np.random.default_rng(0).uniform(-0.3, 0.3, 400),
        np.round(np.arange(400) + np.random.default_rng(0).uniform(-0.3, 0.3, 400), 1),
        np.linspace(1, 2, 400) ** 2,
    ],
)
def test_uneven_positions_are_never_averaged_silently(positions):
    da = series(positions)
    for call in (da.qvar.variation, da.qvar.scale, da.qvar.separable, da.qvar.filter):
        with pytest.raises(UnevenError, match=r"unevenly spaced.*smoothness"):
            call()
    found = da.qvar.hurst()
    assert "smoothness" in found.attrs["route"]
    assert found.hurst == da.qvar.smoothness().smoothness
    with pytest.raises(UnevenError, match="support="):
        da.qvar.hurst(support="cell")
    assert da.qvar.variation(spacing=2).lag[0] == 2


def lonlat(style, lon=10.0, shape=(200, 220)):
    """An isotropic field of 100 m cells at 60 N."""
    east, north = (
        abs(GEOD.fwd(0, 60, azimuth, 100)[i] - 60 * i) for i, azimuth in enumerate((90, 0))
    )
    x = lon + east * np.arange(shape[1])
    y = 60 - north * (np.arange(shape[0]) - (shape[0] - 1) / 2)
    da = simulate.fbm_field(shape, 0.5, step=100, seed=0).assign_coords(y=y, x=x)
    if style == "crs":
        return da.rio.write_crs(4326)
    if style == "cf":
        da.x.attrs["units"], da.y.attrs["standard_name"] = "degrees_east", "latitude"
        return da.rename(y="a", x="b").T
    return da.assign_coords(x=(x + 180) % 360 - 180).rename(y="lat", x="Longitude")


@pytest.mark.parametrize("style", ["crs", "cf", "names"])
@pytest.mark.parametrize("lon", [10, 179.9, 300])
def test_degrees_become_metres(style, lon):
    found = lonlat(style, lon).qvar.scale()
    assert found.spacing.attrs["units"] == "m"
    np.testing.assert_allclose(found.spacing, 100, rtol=1e-4)
    np.testing.assert_allclose(found.scale, 0.5, rtol=0.05)


def test_the_east_west_step_shrinks_row_by_row_down_to_the_poles():
    lat, lon = np.linspace(-90, 90, 61), np.arange(0, 360, 0.25)
    steps = np.array([GEOD.inv(0, y, 0.25, y)[2] for y in lat])
    values = np.random.default_rng(0).standard_normal((61, lon.size)).cumsum(1)
    da = xr.DataArray(values * np.sqrt(steps)[:, None], {"lat": lat, "lon": lon})
    rows = da.qvar.scale("lon")
    np.testing.assert_allclose(rows.spacing, steps, rtol=1e-5, atol=1e-6)
    assert rows.scale[[0, -1]].isnull().all()
    assert (rows.flags[[0, -1]] > 0).all()
    assert rows.scale[1:-1].mean() == pytest.approx(0.5, rel=0.02)
    xr.testing.assert_allclose(da.sel(lat=60).qvar.scale().scale, rows.scale.sel(lat=60))
    for part in (da, da.where(abs(da.lat) > 50), da.chunk(20)):
        pooled = part.qvar.scale("lon", pool="lat").compute()
        assert pooled.scale == pytest.approx(0.5, rel=0.03)
        assert pooled.scale_se < 0.01
    rolled = da.roll(lon=100, roll_coords=True).qvar.variation("lon")
    np.testing.assert_allclose(rolled.spacing, rows.spacing)


def test_feet_oblong_and_rotated_cells():
    da = reference.walk((30, 40))
    feet = da.assign_coords(x=3.0 * np.arange(40), y=-7.0 * np.arange(30)).rio.write_crs(2263)
    found = feet.rio.write_coordinate_system().qvar.variation()
    assert found.spacing.values.tolist() == [7, 3]
    assert "foot" in found.lag.attrs["units"]
    rotated = da.rio.write_crs(32633).rio.write_transform(Affine(3, -8, 0, -4, -6, 0))
    found = rotated.qvar.variation()
    assert (found.spacing.values.tolist(), found.lag.attrs["units"]) == ([10, 5], "m")


def test_which_dimensions():
    cube = reference.walk((12, 14, 16))
    assert cube.qvar.variation().variation.dims == ("direction", "t", "dilation")
    assert cube.qvar.variation("y").variation.dims == ("t", "x", "dilation")
    assert cube.qvar.variation(["t"], pool="y").variation.dims == ("direction", "x", "dilation")
    assert cube[0].rename(y="a", x="b").qvar.variation().direction.values.tolist() == ["a", "b"]
    with pytest.raises(InputError, match="'t', 'a', 'b'"):
        cube.rename(y="a", x="b").qvar.variation()
    with pytest.raises(InputError, match=r"'z' is no dimension.*'t', 'y', 'x'"):
        cube.qvar.variation("z")
