"""Values as users bring them, and results as users keep them."""

import os
import subprocess
import sys

import numpy as np
import pytest
import reference
import rioxarray
import xarray as xr

import xqvar
from xqvar import Flag, InputError, simulate

ESTIMATORS = {"hurst": "hurst", "scale": "scale", "separable": "theta"}
every_estimator = pytest.mark.parametrize("name", ESTIMATORS)


def call(name, da, *arguments, **keywords):
    return getattr(da.qvar, name)(*arguments, **keywords)


@pytest.fixture(scope="module")
def field():
    return simulate.separable((48, 50), (0.3, 0.2), seed=0)


@every_estimator
@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        ("i2", 7000, 0),
        ("u1", 25, 128),
        ("u2", 6000, 32000),
        ("i4", 50, 2**30),
        ("?", 0.9, 0),
        ("f4", 0.05, 8000),
        (">f8", 1, 0),
    ],
)
def test_any_type_is_as_float64(field, name, dtype, gain, offset):
    values = field * gain + offset
    stored = (values > 0 if dtype == "?" else values).astype(dtype)
    stored.values.flags.writeable = False
    xr.testing.assert_allclose(
        call(name, stored), call(name, stored.astype(float)), rtol=1e-9, atol=0
    )


@every_estimator
@pytest.mark.parametrize(("gain", "offset"), [(1e-8, 0), (1e-30, 0), (1e12, 0), (1e3, 1e12)])
def test_no_absolute_tolerance(field, name, gain, offset):
    found, base = call(name, field * gain + offset), call(name, field)
    np.testing.assert_allclose(found.scale / gain**2, base.scale, rtol=1e-6)
    np.testing.assert_array_equal(found.flags, base.flags)


@every_estimator
@pytest.mark.parametrize("chunks", [None, 20])
def test_raw_data_is_masked_and_scaled(field, name, chunks):
    raw = (field * 1000).astype("i2").where(field < 1.5, -32768).astype("i2")
    raw.attrs = {"_FillValue": np.int16(-32768), "scale_factor": 0.01, "add_offset": 280.0}
    masked = xr.decode_cf(raw.to_dataset(name="v")).v
    found = call(name, raw.chunk(chunks) if chunks else raw).compute()
    xr.testing.assert_allclose(found, call(name, masked))


@every_estimator
def test_a_dimension_of_length_one_is_kept(field, name):
    found = call(name, field.expand_dims(band=[1]))
    xr.testing.assert_allclose(found.squeeze("band", drop=True), call(name, field))


@every_estimator
def test_hopeless_slices_give_nan_and_a_flag_and_spare_their_neighbours(field, name):
    plane = 0.1 * field.x - 0.7 * field.y + 1000 + 0 * field
    slices = [field, field * 0 + 0.1, field * 0, plane, field * np.nan, field + np.inf]
    for dtype in ("f8", "f4"):
        found = call(name, xr.concat(slices, "t").astype(dtype))
        assert found[ESTIMATORS[name]][:, 1:].isnull().all()
        assert (found.flags[:, 1:4] == Flag.CONSTANT).all()
        assert (found.flags[:, 4:] == Flag.TOO_FEW).all()
        xr.testing.assert_allclose(found.isel(t=0), call(name, field.astype(dtype)))


@every_estimator
@pytest.mark.parametrize("n", [0, 1])
def test_too_short_names_the_least_length(name, n):
    with pytest.raises(InputError, match=r"at least \d+ samples along 'x'"):
        call(name, xr.DataArray(np.zeros(n), dims="x"))


def test_the_least_length_is_enough():
    with pytest.raises(InputError, match="at least 8 samples"):
        reference.walk(7).qvar.hurst()
    assert np.isfinite(reference.walk(8).qvar.hurst().hurst_se)


@every_estimator
def test_no_slices_give_an_empty_result(name):
    assert call(name, reference.walk((0, 50)), "x").flags.shape == (0,)


@every_estimator
@pytest.mark.parametrize(
    ("dtype", "cause"), [(complex, "complex"), (str, "text"), (object, "object")]
)
def test_data_that_is_not_real_numbers(field, name, dtype, cause):
    with pytest.raises(InputError, match=cause):
        call(name, field.astype(dtype))


@pytest.mark.parametrize(("n", "hurst"), [(300, 0.5), (5000, 0.5), (5000, 0.8), (2000, 0.9)])
def test_returns_passed_as_a_path(hurst, n):
    steps = simulate.fbm(n, hurst, size=100, seed=1).diff("time")
    found = steps.qvar.hurst("time")
    assert (found.flags & Flag.NOISE > 0).mean() > 0.95
    assert hurst > 0.5 or abs(found.hurst.mean()) < 0.01
    meaning = found.flags.attrs["flag_meanings"].split()[2]
    assert "increments" in meaning
    assert "nugget" in meaning


@pytest.mark.parametrize("hurst", [0.15, 0.3])
def test_a_very_rough_path_is_not_taken_for_steps(hurst):
    found = simulate.fbm(2000, hurst, size=200, seed=1).qvar.hurst("time")
    assert (found.flags & Flag.NOISE > 0).mean() < 0.05


def test_rough_paths_are_not_called_noise():
    assert (simulate.fbm(4096, 0.12, size=100, seed=2).qvar.hurst("time").flags == 0).mean() > 0.95


@pytest.mark.parametrize(
    ("unit", "dtype"), [(1, "i2"), (1, "f4"), (0.1, "f8"), (0.1, "f4"), (5, "i4")]
)
def test_rounding_is_flagged_and_removed(unit, dtype):
    ground = simulate.fbm_field(256, 0.8, seed=3)
    gentle = ((ground + 500).round() * unit).astype(dtype)
    plain, mended = gentle.qvar.hurst(), gentle.qvar.hurst(nugget="rounding")
    assert (plain.flags & Flag.ROUNDING).all()
    assert (plain.hurst < 0.7).all()
    assert not (mended.flags & Flag.ROUNDING).any()
    np.testing.assert_allclose(mended.nugget, unit**2 / 12, rtol=1e-3)
    np.testing.assert_allclose(mended.hurst, 0.8, atol=0.03)
    assert not (
        ((20 * ground).round() * unit).astype(dtype).qvar.hurst().flags & Flag.ROUNDING
    ).any()


def test_a_lake_in_smooth_data_is_no_sign_of_rounding():
    smooth = simulate.fbm(2000, 3.4, seed=0)
    smooth[:50], smooth[50:60] = 0, np.nan
    assert not smooth.qvar.hurst().flags & Flag.ROUNDING


def test_a_long_filter_shortens_the_default_ladder():
    found = simulate.fbm(4096, 0.7, seed=0).qvar.hurst(filter="db38")
    assert found.lag_max == 16
    assert abs(found.hurst - 0.7) < 3 * found.hurst_se


def test_smooth_data_raises_the_order_or_a_flag():
    smooth = simulate.fbm(4096, 2.5, seed=4)
    found = smooth.qvar.hurst()
    assert (found.hurst, found.order, found.flags) == (pytest.approx(2.5, abs=0.05), 4, 0)
    assert smooth.qvar.hurst(filter="diff2").flags & Flag.SATURATED


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["variation", *ESTIMATORS, "local"])
@pytest.mark.parametrize("dim", [None, "x"])
def test_results_describe_themselves_and_survive_files(tmp_path, field, name, dim):
    da = field.assign_attrs(units="m", long_name="height", standard_name="altitude").rename("z")
    found = call(name, da.rio.write_crs(32633), *[24] * (name == "local"), dim=dim)
    for key, variable in found.data_vars.items():
        assert variable.attrs["long_name"] != "height"
        assert "standard_name" not in variable.attrs
        assert variable.attrs["units"] == "1" or not key.startswith("hurst")
    found.to_netcdf(tmp_path / "r.nc")
    found.to_zarr(tmp_path / "r.zarr")
    for path, engine in (("r.nc", None), ("r.zarr", "zarr")):
        back = xr.load_dataset(tmp_path / path, engine=engine)
        xr.testing.assert_equal(back, found)
        assert back.attrs["estimator"] == name


def test_a_dataset_maps_over_its_variables(field):
    ds = xr.Dataset(
        {"a": field, "b": (2 * field).expand_dims(t=2), "note": "text", "row": field.x * 1.0}
    )
    found = ds.qvar.hurst()
    assert found["variable"].values.tolist() == ["a", "b"]
    np.testing.assert_allclose(
        found.amplitude.sel(variable="b", t=1), 2 * field.qvar.hurst().amplitude
    )
    np.testing.assert_allclose(found.hurst.sel(variable="a", t=0), field.qvar.hurst().hurst)
    assert found.flags.dtype.kind == "i"
    assert ds.qvar.local(24).hurst.sizes["variable"] == 2
    xr.testing.assert_equal(ds.qvar.filter("y").a, field.qvar.filter("y"))


def test_import_is_light():
    heavy = "{'numba', 'matplotlib', 'rasterio', 'pyproj', 'scipy', 'dask'}"
    code = "import sys, xarray; before = set(sys.modules); import xqvar; "
    code += f"print({heavy} & set(sys.modules) - before)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_run_from_a_read_only_install(tmp_path, home_is_writable):
    # A file where a folder should be refuses the superuser too.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").mkdir() if home_is_writable else (tmp_path / "home").touch()
    script = tmp_path / "script.py"
    script.write_text(
        "from xqvar.jit import kernel\n@kernel\ndef f(x):\n    return x + 1\nprint(f(1))"
    )
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    assert subprocess.check_output([sys.executable, script], env=env, text=True).strip() == "2"
    assert any(tmp_path.rglob("*.nbi")) == home_is_writable


REAL = [
    ("dem_prairie_lidar_float", 1, (0.00226726, 0.00227709), (159200, 159200), (1.333, 1.293)),
    ("dem_mongon_aster_utm", 1, (5.66696, 8.34693), (13455, 13455), (1.465, 1.475)),
    ("dem_texas_lonlat", 1, (3.59866, 3.23466), (131019, 131035), (1.093, 1.088)),
    ("dem_luxembourg_lonlat_nodata", 1, (1873.8, 1005.56), (4375, 4401), (0.674, 0.877)),
    ("landsat_rgb_collar", 1, (2529.9, 2949.77), (380878, 380961), (0.440, 0.433)),
    ("terrain_ecuador_5band_utm", 4, (11.3222, 11.6591), (157560, 157496), (1.363, 1.356)),
]


@pytest.mark.parametrize(("name", "band", "variation", "count", "hurst"), REAL)
@pytest.mark.parametrize("masked", [False, True])
def test_real_rasters(data, name, band, variation, count, hurst, masked):
    with rioxarray.open_rasterio(data / f"{name}.tif", masked=masked) as da:
        found = da.qvar.hurst(dilations=(1, 2), method="ols").sel(band=band)
    np.testing.assert_allclose(found.variation.sel(dilation=1), variation, rtol=5e-6)
    assert tuple(found["count"].values) == count
    np.testing.assert_allclose(found.hurst, hurst, atol=5e-4)
    assert found.lag.attrs["units"] == "m"


def test_real_tables(data):
    for name, hurst in (
        ("surface_afm_10um.txt", (0.916, 1.078)),
        ("profile_dektak_stylus.csv", 1.727),
    ):
        found = xqvar.read(data / name).qvar.hurst(dilations=(1, 2), method="ols")
        np.testing.assert_allclose(found.hurst, hurst, atol=5e-4)
    assert found.spacing == pytest.approx(0.15625, rel=1e-4)
    nile = xqvar.read(data / "series_nile_minima.csv").qvar.hurst(increments=True)
    assert nile.hurst_low < 0.837 < nile.hurst_high
    assert xqvar.read(data / "series_nile_minima.csv").qvar.hurst().flags == Flag.NOISE


def test_real_geometry(data):
    with rioxarray.open_rasterio(data / "rotated_geomatrix_tiny.tif") as rotated:
        np.testing.assert_allclose(rotated.qvar.hurst().spacing, np.hypot(1.5, 5))
    raw, decoded = (
        xr.load_dataset(data / "packed_era5land_rwanda.nc", mask_and_scale=flag).t2m
        for flag in (False, True)
    )
    xr.testing.assert_allclose(raw.qvar.hurst(), decoded.qvar.hurst())
    sst = xr.load_dataset(data / "cube_ostia_monthly_sst.nc").surface_temperature
    found = sst.qvar.hurst("time")
    assert found.spacing == pytest.approx(365.25 * 7200, rel=1e-3)
    xr.testing.assert_equal(found.hurst.isnull().variable, sst.isnull().all("time").variable)
