from collections import Counter

import dask
import dask.array
import numpy as np
import pytest
import reference
import rioxarray  # noqa: F401
import xarray as xr
from scipy.ndimage import gaussian_filter

import xqvar
from xqvar import Flag, InputError, simulate
from xqvar.engine import zones as zone_pass


@pytest.fixture(scope="module")
def field():
    da = simulate.fbm_field((72, 90), 0.6, step=10, seed=0).rio.write_crs(32633)
    return da.where(np.random.default_rng(1).random(da.shape) > 0.02)


@pytest.fixture(scope="module")
def labels(field):
    """A ring, its inside, stripes one cell wide, a small block, the rest, and cells in no zone."""
    y, x = np.ogrid[:72, :90]
    values = np.digitize(np.hypot(y - 36, x - 40), [20, 33]) * 10.0
    values[:, 78::2] = -3
    values[1:8, 1:10] = 7
    values[66:] = np.nan
    return field.copy(data=values).drop_attrs(deep=False)


def assert_zones_are_masked_rasters(da, labels, estimator="hurst", zones=(0, 10, 20), **keywords):
    found = da.qvar.zonal(labels, estimator, **keywords).compute()
    if estimator == "hurst":
        keywords = {"dilations": found.attrs["dilations"], "filter": "diff2"} | keywords
    for zone in zones:
        alone = getattr(da.where(labels == zone).compute().qvar, estimator)(**keywords)
        if estimator == "hurst":  # the global call also flags a scale without an upper bound
            alone["flags"] &= ~np.int32(Flag.UNRESOLVED)
        for name in set(found.data_vars) & set(alone.data_vars):
            ours = found[name].sel(zone=zone)
            np.testing.assert_allclose(ours, alone[name], 1e-7, 1e-12, err_msg=f"{zone} {name}")


@pytest.mark.parametrize("estimator", ["hurst", "scale", "separable", "anisotropy"])
@pytest.mark.parametrize("chunks", [None, 37])
def test_a_zone_is_the_masked_raster(monkeypatch, field, labels, estimator, chunks):
    monkeypatch.setattr(zone_pass, "_PATCH", 1500)
    monkeypatch.setattr(zone_pass, "_PATCH_SIDE", 16)
    zones = {"hurst": (0, 7, 10, 20), "anisotropy": (0, 10)}.get(estimator, (0, 10, 20))
    da = field.chunk(chunks) if chunks else field
    assert_zones_are_masked_rasters(da, labels, estimator, zones)


@pytest.mark.parametrize(
    "keywords",
    [
        {"interval": "gaussian", "dilations": (1, 3)},
        {"increments": True, "dilations": (1, 2)},
        {"filter": "db3", "method": "ols", "dilations": (1, 2)},
        {"nugget": "rounding"},
        {"support": "cell"},
        {"dim": ("x", "y")},
    ],
)
def test_arguments_pass_through(field, labels, keywords):
    assert_zones_are_masked_rasters(field.round(), labels, **keywords)


def test_each_zone_of_a_lonlat_grid_has_its_own_steps(field, labels):
    def on_the_globe(da):
        bare = xr.DataArray(da.values, dims=("lat", "lon"))
        return bare.assign_coords(lat=80 - np.arange(72) / 2, lon=np.arange(90) / 2)

    assert_zones_are_masked_rasters(on_the_globe(field), on_the_globe(labels), zones=(0, 7, 20))


def test_slices_series_and_pooled_zones(field, labels):
    assert_zones_are_masked_rasters(xr.concat([field, field**2], "time").T, labels)
    cube = reference.walk((50, 6, 7)).transpose("y", "x", "t")
    halves = (cube.x > 2).astype(int) + 0 * cube.y
    found = cube.qvar.zonal(halves, dim="t", dilations=(1, 2))
    alone = cube.where(halves == 1).qvar.hurst("t", pool=("y", "x"), dilations=(1, 2))
    np.testing.assert_allclose(found.hurst.sel(zone=1), alone.hurst)
    series = reference.walk(900).assign_coords(x=np.arange(900)).drop_isel(x=[5, 300])
    assert_zones_are_masked_rasters(series, series.x // 300, zones=(0, 1, 2))


def test_only_positions_within_one_zone_count(field, labels):
    found = field.fillna(0).qvar.zonal(labels)
    assert found.zone.values.tolist() == [-3, 0, 7, 10, 20]
    assert found["count"].sel(zone=7).values.tolist() == [5 * 9, 7 * 7]
    stripes = found.sel(zone=-3)
    assert stripes["count"].values.tolist() == [64 * 6, 66 * 4]
    assert stripes.hurst.notnull().values.tolist() == [True, False]


def test_empty_and_tiny_zones_get_nan_and_a_flag(field):
    labels = xr.zeros_like(field, int)
    labels[:3, :3] = 1
    labels[10, 10] = 2
    labels[30:, 60:] = 3
    found = field.where(labels != 3).qvar.zonal(labels)
    assert (found["flags"].sel(zone=[1, 2, 3]) == Flag.TOO_FEW).all()
    for name in ("hurst", "amplitude", "hurst_mean", "amplitude_mean"):
        assert found[name].sel(zone=[1, 2, 3]).isnull().all()
        assert found[name].sel(zone=0).notnull().all()


def test_labels_of_any_kind(field, labels, tmp_path):
    expected = field.qvar.zonal(labels)
    stored = labels.fillna(99).astype(">i2").assign_attrs(_FillValue=99).expand_dims(band=[1])
    for same in (stored, labels.T, labels[::-1], labels.chunk(20)):
        xr.testing.assert_identical(field.qvar.zonal(same), expected)
    words = field.qvar.zonal(xr.where(labels == 0, "wood", "field"))
    np.testing.assert_allclose(words.hurst.sel(zone="wood"), expected.hurst.sel(zone=0))
    xqvar.write(words, tmp_path / "zones.nc")
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "zones.nc").hurst.reset_coords(drop=True),
        words.hurst.reset_coords(drop=True),
    )


def test_lazy_data_is_read_once_and_not_before_it_is_asked_for(field, labels):
    reads = Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    source = dask.array.from_array(field.values, 30).map_blocks(read, meta=np.empty((0, 0)))
    lazy = field.copy(data=source).qvar.zonal(labels.chunk(50), variables="hurst")
    assert not reads
    xr.testing.assert_allclose(lazy.compute(), field.qvar.zonal(labels, variables="hurst"))
    assert list(reads.values()) == [1] * source.npartitions


def test_zones_share_their_order(field, labels):
    smooth = simulate.fbm_field((72, 90), 2.5, step=10, seed=0)
    assert (smooth.chunk(40).qvar.zonal(labels).order == 4).all()
    found = field.where(labels != 0, smooth).qvar.zonal(labels)
    assert (found.order == 2).all()
    assert (found["flags"].sel(zone=0) & Flag.SATURATED).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda z: z[::2, ::2], "36 cells along 'y'.*rio.reproject_match"),
        (lambda z: z.assign_coords(x=z.x + 5), "coordinate 'x'.*rio.reproject_match"),
        (lambda z: z.rio.write_crs(32632), "CRS.*rio.reproject_match"),
        (lambda z: z.rename(x="lon"), "dimension 'lon'.*rio.reproject_match"),
        (lambda z: z * np.nan, "no label"),
        (lambda z: z + np.random.default_rng(0).random(z.shape), "classes"),
        (lambda z: z.values, "DataArray"),
    ],
)
def test_mistakes(field, labels, change, cause):
    with pytest.raises(InputError, match=cause):
        field.qvar.zonal(change(labels))


def test_the_mean_of_directions_that_err_together_is_no_surer_than_they_are():
    fields = simulate.fbm_field(128, 0.5, size=60, seed=0)
    rng = np.random.default_rng(1)
    swell = np.exp(0.3 * gaussian_filter(rng.standard_normal(fields.shape), (0, 4, 4)) / 0.07)
    found = (fields.diff("x").diff("y") * swell[:, 1:, 1:]).qvar.zonal(fields.x[1:] > -1)
    scatter = found.amplitude_mean.std() / found.amplitude_mean_se.mean()
    assert 0.75 < scatter < 1.25


@pytest.fixture(scope="module")
def spiky(field):
    return field + 300 * (np.random.default_rng(2).random(field.shape) < 0.01)


@pytest.mark.parametrize("chunks", [None, 37])
def test_a_resistant_zone_is_the_resistant_masked_raster(spiky, labels, chunks):
    da = xr.concat([spiky, 1e-9 * spiky[::-1].assign_coords(y=spiky.y)], "time")
    da = da.chunk(chunks) if chunks else da
    assert_zones_are_masked_rasters(da, labels, resistant=True)


def test_spikes_in_a_zone_are_flagged_and_resisted(spiky, labels):
    assert (spiky.qvar.zonal(labels)["flags"].sel(zone=10) & Flag.SPIKES).all()
    found = spiky.qvar.zonal(labels, resistant=True)
    np.testing.assert_allclose(found.hurst_mean.sel(zone=[0, 10, 20]), 0.6, atol=0.1)
    assert found.attrs["resistant"]
    grain = spiky.qvar.zonal(labels, "anisotropy", resistant=True)
    assert float(grain.hurst_mean.sel(zone=10)) == pytest.approx(0.6, abs=0.1)
