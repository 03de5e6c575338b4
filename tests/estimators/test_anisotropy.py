import dask
import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine
from pyproj import Geod
from scipy import ndimage

from xqvar.errors import InputError
from xqvar.estimators.anisotropy import anisotropy
from xqvar.flags import Flag
from xqvar.simulate import fbm_field


@pytest.fixture(scope="module")
def field():
    return fbm_field((200, 180), 0.6, ratio=2, azimuth=30, seed=1)


def turn(found, truth):
    return (found - truth + 90) % 180 - 90


def assert_ellipse(rose, ratio, azimuth):
    assert abs(rose.ratio / ratio - 1) < 0.1
    assert abs(rose.ratio - ratio) < 4 * rose.ratio_se
    assert abs(turn(rose.smooth_azimuth, azimuth)) < min(5, 4 * rose.smooth_azimuth_se)
    assert rose.pvalue < 1e-6


@pytest.mark.parametrize("step", [(1, 1), (3, 1), (10, 14)])
@pytest.mark.parametrize("azimuth", [0, 75, 120])
def test_finds_the_ellipse_on_square_and_oblong_cells(azimuth, step):
    rose = anisotropy(fbm_field(200, 0.6, step=step, ratio=2, azimuth=azimuth, seed=2))
    assert_ellipse(rose, 2, azimuth)
    assert np.diff(rose.azimuth, append=180).max() < 37
    assert (abs(rose.hurst - 0.6) < 4 * rose.hurst_se).all()
    # The semivariogram is 0.5 r^1.2 in a metric that halves distances along the long axis.
    angle = np.radians(rose.azimuth - azimuth)
    distance = rose.lag * np.hypot(np.cos(angle) / 2, np.sin(angle))
    expected = np.sqrt((4 - 2**1.2) * distance**1.2 / 6)
    assert (abs(rose.amplitude - expected) < 4 * rose.amplitude_se).all()


def test_at_a_lattice_lag_the_amplitude_is_the_plain_second_difference(field):
    z = field.values[:31, :32]  # one tile
    rose = anisotropy(field[:31, :32], lag=4)
    plain = {0: z[8:] - 2 * z[4:-4] + z[:-8], 90: z[:, 8:] - 2 * z[:, 4:-4] + z[:, :-8]}
    for azimuth, filtered in plain.items():
        expected = np.sqrt((filtered**2).mean() / 6)
        np.testing.assert_allclose(rose.amplitude.sel(azimuth=azimuth), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        lambda da: da.isel(y=slice(None, None, -1)),
        lambda da: da.isel(x=slice(None, None, -1)),
        lambda da: da.T,
        lambda da: da + 3 * da.x - 2 * da.y + 1000,
    ],
)
def test_storage_order_and_planes_change_nothing(field, change):
    found, expected = anisotropy(change(field)), anisotropy(field)
    xr.testing.assert_allclose(found, expected, rtol=1e-3)
    np.testing.assert_allclose(found.amplitude, expected.amplitude, rtol=1e-9)


def test_the_order_of_dim_changes_nothing(field):
    xr.testing.assert_allclose(anisotropy(field, ("x", "y")), anisotropy(field), rtol=5e-3)


def test_a_rotated_geotransform_turns_the_azimuths(field):
    bare = xr.DataArray(field.values, dims=("y", "x")).rio.write_crs(32632)
    rose = anisotropy(bare.rio.write_transform(Affine.rotation(-25) @ Affine.scale(5)))
    upright = anisotropy(field)
    np.testing.assert_allclose(rose.azimuth, np.sort((upright.azimuth + 25) % 180))
    np.testing.assert_allclose(rose.smooth_azimuth, upright.smooth_azimuth + 25, atol=0.01)
    np.testing.assert_allclose(rose.lag, 5 * upright.lag)


def test_degrees_become_metres():
    geod, cell = Geod(ellps="WGS84"), 1e-3
    step = geod.inv(0, 60, 0, 60 + cell)[2], geod.inv(0, 60, cell, 60)[2]
    offsets = cell * (np.arange(200) - 99.5)

    def rose(**stretch):
        values = fbm_field(200, 0.6, step=step, seed=3, **stretch).values
        return anisotropy(xr.DataArray(values[::-1], {"lat": 60 - offsets, "lon": offsets}))

    assert_ellipse(rose(ratio=2, azimuth=120), 2, 120)
    assert rose().pvalue > 1e-3
    assert rose().lag.units == "m"


def test_a_wide_band_of_latitudes_is_flagged(field):
    coords = {"lat": np.linspace(0, 80, 200), "lon": np.arange(180) * 0.4}
    assert anisotropy(xr.DataArray(field.values, coords)).flags & Flag.DISTORTED


def test_only_the_latitudes_with_data_count():
    """Land in the far north of a tall grid has the north's cells, not the middle's."""
    geod, cell = Geod(ellps="WGS84"), 0.01
    step = geod.inv(0, 61, 0, 61 + cell)[2], geod.inv(0, 61, cell, 61)[2]
    values = np.full((2200, 200), np.nan)
    values[-200:] = fbm_field(200, 0.6, step=step, seed=4)
    coords = {"lat": 40 + cell * np.arange(2200), "lon": cell * np.arange(200)}
    assert anisotropy(xr.DataArray(values, coords)).ratio < 1.05


def test_dask_is_lazy_and_agrees(field):
    gappy = field.where(np.random.default_rng(0).random(field.shape) > 0.1)
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        lazy = anisotropy(gappy.chunk(y=7, x=101))
    xr.testing.assert_allclose(lazy.compute(), anisotropy(gappy), rtol=1e-7)


@pytest.mark.parametrize("kind", ["plain", "gaps", "noisy", "blurred", "patchy", "ramp"])
def test_isotropic_fields_pass_the_test(kind):
    fields, rng = fbm_field(96, 0.7, size=60, seed=5), np.random.default_rng(6)
    if kind == "gaps":
        fields = fields.where(rng.random(fields.shape) > 0.2)
    elif kind == "noisy":
        fields = fields + rng.normal(size=fields.shape)
    elif kind == "blurred":
        fields = fields.copy(data=ndimage.gaussian_filter(fields, (0, 1, 1)))[:, 4:-4, 4:-4]
    elif kind == "patchy":
        rough = fbm_field(96, 0.1, size=60, seed=5)
        envelope = np.exp(1.5 * np.sin(rough.x / 15.3) * np.sin(rough.y / 15.3))
        fields = (rough - rough.mean(("y", "x"))) * envelope
    elif kind == "ramp":
        fields = fields.copy(data=rng.normal(size=fields.shape)) * np.exp(fields.x / 48)
    # Three binomial standard errors above 5%.
    assert (anisotropy(fields).pvalue > 0.05).mean() > 0.865


def test_intervals_cover():
    rose = anisotropy(fbm_field(64, 0.5, ratio=1.6, azimuth=100, size=150, seed=7))
    for name, truth in {"ratio": 1.6, "smooth_azimuth": 100, "hurst": 0.5}.items():
        assert ((rose[f"{name}_low"] < truth) & (truth < rose[f"{name}_high"])).mean() > 0.896
        assert 0.8 < rose[f"{name}_se"].mean() / rose[name].std() < 1.3


def test_a_circle_has_no_azimuth():
    rose = anisotropy(fbm_field(64, 0.5, size=60, seed=8))
    unknown = (rose.ratio_low == 1) & (rose.smooth_azimuth_high - rose.smooth_azimuth_low > 179.9)
    assert unknown.mean() > 0.865


def test_four_fold_symmetry_is_no_ellipse_and_not_isotropic():
    steps = np.random.default_rng(9).normal(size=(2, 200)).cumsum(axis=1)
    rose = anisotropy(fbm_field(200, 0.5, scale=0.1, seed=9) + steps[0][:, None] + steps[1])
    assert rose.pvalue < 1e-3
    assert rose.flags & Flag.MISFIT


def test_the_order_rises_for_smooth_fields():
    smooth = fbm_field(128, 2.2, ratio=2, azimuth=60, seed=10)
    rose = anisotropy(smooth)
    assert_ellipse(rose, 2, 60)
    assert rose.order == 3
    assert abs(rose.hurst_mean - 2.2) < 0.1
    assert anisotropy(smooth, filter="diff2").flags & Flag.SATURATED


def test_bad_slices_are_flagged_and_leave_their_neighbours(field):
    noise = field.copy(data=np.random.default_rng(11).normal(size=field.shape))
    plane = 0 * field + 0.1 * field.x + 0.3 * field.y
    slices = [field, field * np.nan, 0 * field, plane, noise, (field / 5).round()]
    rose = anisotropy(xr.concat(slices, "band"))
    expected = [0, Flag.TOO_FEW, Flag.CONSTANT, Flag.CONSTANT, Flag.NOISE | Flag.UNRESOLVED]
    assert rose.flags[:5].values.tolist() == expected
    assert rose.flags[5] & Flag.ROUNDING
    assert rose.ratio[1:5].isnull().all()
    xr.testing.assert_allclose(rose.isel(band=0), anisotropy(field))


def test_pooling_narrows_the_interval():
    fields = fbm_field(64, 0.5, ratio=2, azimuth=45, size=16, seed=12)
    pooled = anisotropy(fields, pool="sample", interval="gaussian")
    assert_ellipse(pooled, 2, 45)
    apart = anisotropy(fields, interval="gaussian")
    np.testing.assert_allclose(4 * pooled.ratio_se, apart.ratio_se.mean(), rtol=0.1)


def test_mistakes_name_their_cause(field):
    dated = field.assign_coords(
        y=xr.date_range("2000", periods=200), x=field.x.assign_attrs(units="m")
    )
    for da, keywords, message in [
        (field, {"dim": "x"}, "two dimensions"),
        (field[:12], {}, "at least 20 by 20"),
        (field, {"lag": 1}, "at least 2.236"),
        (field, {"lag": 100}, "smaller lag"),
        (field, {"spacing": {"x": 500}}, "coarsen"),
        (field, {"interval": "concentration"}, "unknown"),
        (dated, {}, "no angle"),
    ]:
        with pytest.raises(InputError, match=message):
            anisotropy(da, **keywords)


def test_the_result_survives_netcdf(field, tmp_path):
    rose = anisotropy(field)
    rose.to_netcdf(tmp_path / "rose.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "rose.nc"), rose)


def test_real_rasters_give_finite_ellipses(data):
    from xqvar.io import read

    paths = sorted(data.glob("*.tif"))
    assert paths
    for path in paths:
        rose = anisotropy(read(path)).compute()
        assert np.isfinite(rose.amplitude).any(), path.name
        assert (np.isfinite(rose.ratio) | (rose.flags != 0)).all(), path.name


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_test_of_isotropy_agrees_with_the_interval_of_the_ratio(level):
    rose = anisotropy(fbm_field(64, 0.5, ratio=1.12, size=120, seed=20), level=level)
    fits = rose.flags == 0
    assert 0.1 < (rose.ratio_low > 1).mean() < 0.9
    assert ((rose.pvalue < 1 - level) == (rose.ratio_low > 1))[fits].all()


def test_a_ripple_that_drowns_the_field_gives_no_wild_exponent():
    da = fbm_field(30, 0.8, seed=0)
    da += 1e4 * float(da.std()) * np.sin(2 * np.pi * np.arange(30) / 12)
    found = anisotropy(da)
    assert (abs(found.hurst) < found.order + 1).all()
    assert found.flags
