"""``fit`` on even grids."""

import numpy as np
import pytest
import xarray as xr

from xqvar import simulate
from xqvar.errors import InputError
from xqvar.flags import Flag
from xqvar.simulate.fields import draw, matern_field
from xqvar.theory.structures import Model, Structure

PARAMETERS = ["variance", "length", "smoothness", "nugget"]


@pytest.fixture(scope="module")
def field():
    return matern_field((96, 120), 1.0, length=8, nugget=0.02, seed=0)


@pytest.fixture(scope="module")
def fitted(field):
    return field.qvar.fit()


def raster(model, size, seed=0):
    values = draw(model, (size, size), (1, 1), 1, np.random.default_rng(seed))[0]
    return xr.DataArray(values, {"y": np.arange(size * 1.0), "x": np.arange(size * 1.0)})


def assert_near(result, **truth):
    """Within 3.5 standard errors, and those no wider than half the value."""
    for name, value in truth.items():
        error = result[f"{name}_se"].values
        assert (np.abs(result[name].values - value) < 3.5 * error).all(), (
            name,
            result[name].values,
        )
        assert (error < 0.5 * np.array(value)).all(), (name, error)


def assert_same(one, two, rtol=1e-5):
    for name in PARAMETERS:
        for end in ("", "_se"):
            np.testing.assert_allclose(one[name + end], two[name + end], rtol=rtol)


def test_finds_one_structure(fitted):
    assert fitted.sizes["structure"] == 1
    assert_near(fitted, variance=1, length=8, smoothness=1, nugget=0.02)
    assert fitted.flags == 0


def test_variations_are_plain_differences(field, fitted):
    across = fitted.variation.where((fitted.lag == 1) & (fitted.stencil != "diff2"), drop=True)
    assert across.item() == pytest.approx(float((field.diff("x", 2).diff("y", 2) ** 2).mean()))


def test_intervals_cover_with_and_without_gaps():
    fields = matern_field(64, 1.0, length=6, nugget=0.02, size=60, seed=1)
    kept = np.random.default_rng(0).random(fields.shape) < np.resize([1, 0.7], 60)[:, None, None]
    fits = fields.where(kept).qvar.fit(structures=1).squeeze()
    for name, truth in zip(PARAMETERS, (1, 6, 1, 0.02), strict=True):
        covered = (fits[f"{name}_low"] <= truth) & (truth <= fits[f"{name}_high"])
        assert covered.sum() >= 52, name  # fewer has a chance of 1%
        assert 0.7 < float(fits[name].std() / fits[f"{name}_se"].mean()) < 1.3, name


@pytest.mark.parametrize("kind", ["exponential", "gaussian", "spherical"])
def test_other_models(kind):
    data = raster(Model((Structure(kind, 2, 6),), 0.1), 96)
    assert_near(data.qvar.fit(model=kind), variance=2, length=6, nugget=0.1)
    wrong = data.qvar.fit(model="exponential" if kind == "gaussian" else "gaussian", structures=1)
    assert wrong.flags & Flag.MISFIT
    assert wrong.misfit > 0.05


def test_power_law():
    result = simulate.fbm(5000, 0.7, seed=0).qvar.fit(model="power", nugget=0)
    assert_near(result, smoothness=0.7, variance=0.5)
    assert result.length == 1
    assert result.flags == 0


def test_nested_structures():
    model = Model((Structure("matern", 0.3, 2, 1.5), Structure("matern", 1, 16, 1.5)), 0.01)
    result = raster(model, 256).qvar.fit()
    assert_near(result, variance=[0.3, 1], length=[2, 16], nugget=0.01)


def test_anisotropy_on_a_rotated_raster_of_oblong_cells():
    turned = matern_field(
        96, 1.0, length=16, nugget=0.01, ratio=3, smooth_azimuth=20, step=(2, 1), seed=0
    )
    assert_near(turned.qvar.fit(anisotropic=True), length=16, ratio=3, smooth_azimuth=20)
    sine, cosine = np.sin(np.radians(50)), np.cos(np.radians(50))
    rotated = xr.DataArray(turned.values, dims=("row", "column")).assign_coords(
        x=(("row", "column"), (turned.y * sine + turned.x * cosine).values),
        y=(("row", "column"), (turned.y * cosine - turned.x * sine).values),
    )
    assert_near(rotated.qvar.fit(anisotropic=True), length=16, ratio=3, smooth_azimuth=70)


def test_a_circle_has_no_azimuth(field):
    result = field.qvar.fit(anisotropic=True)
    assert result.ratio_low == 1
    assert result.smooth_azimuth_high - result.smooth_azimuth_low == pytest.approx(180)


def test_lon_lat_is_in_metres():
    data = matern_field(128, 1.0, length=9e3, nugget=0.01, step=(1114.1, 558.0), seed=0)
    data = data.rename(y="lat", x="lon").assign_coords(
        lat=60 + 0.01 * (np.arange(128) - 63.5), lon=0.01 * np.arange(128)
    )
    result = data.qvar.fit(anisotropic=True)
    assert result.length.attrs["units"] == "m"
    assert_near(result, length=9e3, ratio=1)


def test_rows_of_different_steps_are_allowed_for():
    latitude = np.linspace(10, 70, 61)
    metres = 0.1 * 111.4e3 * np.cos(np.radians(latitude))
    rows = [
        simulate.matern(np.arange(300) * m, 1.5, length=5e4, seed=k) for k, m in enumerate(metres)
    ]
    data = xr.DataArray(np.array(rows), {"lat": latitude, "lon": 0.1 * np.arange(300)})
    result = data.qvar.fit("lon", pool="lat", nugget=0)
    assert_near(result, length=5e4, smoothness=1.5, variance=1)
    assert result.flags == 0


def test_cell_means():
    means = matern_field(384, 0.4, length=24, seed=0).coarsen(x=4, y=4).mean()
    # Sixteen points are a noisy mean of their cell, which the nugget takes up.
    result = means.qvar.fit(support="cell")
    assert_near(result, smoothness=0.4, length=24)
    assert result.attrs["cell_size"] == [4, 4]
    assert means.qvar.fit(nugget=0, structures=1).smoothness > 0.6


def test_three_dimensions():
    cells = np.indices((12, 12, 12)).reshape(3, -1).T
    values = simulate.matern(cells, 0.5, length=2, size=10, seed=0).values
    cubes = xr.DataArray(values.reshape(10, 12, 12, 12), dims=("member", "z", "y", "x"))
    result = cubes.qvar.fit(["z", "y", "x"], pool="member", nugget=0)
    assert_near(result, smoothness=0.5, length=2)


def test_fixed_parameters_come_back_as_given(field, fitted):
    truth = {"variance": 1, "length": 8, "smoothness": 1, "nugget": 0.02}
    for name, value in truth.items():
        result = field.qvar.fit(**{name: value})
        assert result[name] == result[f"{name}_low"] == result[f"{name}_high"] == value
        assert_near(result, **{other: v for other, v in truth.items() if other != name})
    assert field.qvar.fit(**truth).pvalue > 0.01
    assert field.qvar.fit(**truth | {"variance": 2}).flags & Flag.MISFIT
    assert 8 in field.qvar.fit(length=[None, 8]).length


def test_parts_of_an_ellipse_can_be_fixed():
    data = matern_field(96, 1.0, length=12, nugget=0.01, ratio=2, smooth_azimuth=120, seed=0)
    assert_near(data.qvar.fit(ratio=2), length=12, smooth_azimuth=120)
    assert_near(data.qvar.fit(smooth_azimuth=120), length=12, ratio=2)
    assert_near(data.qvar.fit(length=12, anisotropic=True), ratio=2, smooth_azimuth=120)


def test_trends_have_no_effect(field, fitted):
    assert_same((field + 3 * field.x - field.y + 500).qvar.fit(), fitted)
    bowl = 0.01 * (field.x**2 + field.x * field.y)
    assert_same((field + bowl).qvar.fit(trend=2), field.qvar.fit(trend=2))
    assert_near(field.qvar.fit(trend=0), length=8, variance=1)


def test_layout_and_units_do_not_matter(field, fitted):
    assert_same(field.T.isel(y=slice(None, None, -1)).qvar.fit(), fitted)
    scaled = (field * 1e-8).qvar.fit(spacing=1e-6)
    np.testing.assert_allclose(scaled.length, 1e-6 * fitted.length, rtol=1e-4)
    np.testing.assert_allclose(scaled.variance, 1e-16 * fitted.variance, rtol=1e-4)


def test_a_length_beyond_the_extent_is_unresolved():
    result = simulate.matern(np.arange(2000.0), 0.5, length=1e5, variance=1e5, seed=0).qvar.fit()
    assert result.flags == Flag.UNRESOLVED
    assert result.length_high == result.variance_high == np.inf
    assert 20 < result.length_low < result.length
    structure = Structure("matern", *(result[name].item() for name in PARAMETERS[:3]))
    lags = np.array([1, 4, 16])
    np.testing.assert_allclose(
        Model((structure,), result.nugget.item()).semivariance(lags), lags, 0.2
    )


def test_white_noise_is_a_nugget():
    result = xr.DataArray(2 * np.random.default_rng(0).standard_normal((60, 60))).qvar.fit()
    assert_near(result, nugget=4)
    assert result.variance.isnull().all()
    assert result.flags == Flag.UNRESOLVED


def test_lazy_and_thinned_is_the_same_in_any_chunking():
    data = simulate.matern(np.arange(2**18 + 5.0), 1.5, length=300, seed=0)
    eager = data.qvar.fit(structures=1)
    assert_near(eager, length=300, smoothness=1.5)
    lazy = data.chunk(50_001).qvar.fit(structures=1)
    assert lazy.length.chunks is not None
    lazy = lazy.compute()
    np.testing.assert_allclose(lazy.variation, eager.variation, rtol=1e-9)
    np.testing.assert_allclose(lazy.length, eager.length, rtol=1e-5)
    np.testing.assert_allclose(data[::-1].qvar.fit(structures=1).variation, eager.variation, 1e-9)


def test_slices_fail_alone_and_can_be_pooled(field, fitted):
    cube = xr.concat([field, field * np.nan, field * 0 + 7, field * 0 + field.x], "time")
    result = cube.chunk(time=3, x=50).qvar.fit().compute()
    assert result.flags.values.tolist() == [0, Flag.TOO_FEW, Flag.CONSTANT, Flag.CONSTANT]
    assert result.nugget[1:].isnull().all()
    assert_same(result.isel(time=0, structure=[0]), fitted)

    pooled = matern_field(48, 1.0, length=8, nugget=0.02, size=40, seed=0).qvar.fit(pool="sample")
    assert_near(pooled, length=8, smoothness=1)
    assert pooled.smoothness_se < fitted.smoothness_se / 2


def test_survives_a_file(fitted, tmp_path):
    fitted.to_netcdf(tmp_path / "model.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "model.nc"), fitted)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"model": "cubic"}, "spherical"),
        ({"structures": 0}, "'auto' or a number"),
        ({"structures": 2, "length": 5}, "one value for each"),
        ({"nugget": -1}, "variance"),
        ({"length": "far"}, "positive number"),
        ({"smoothness": 50}, "gaussian"),
        ({"model": "spherical", "smoothness": 1}, "no smoothness"),
        ({"model": "power", "smoothness": 2}, "below 2"),
        ({"ratio": 0.5}, "between 1"),
        ({"dim": "x", "anisotropic": True}, "two dimensions"),
        ({"lags": (3, 1)}, "low < high"),
        ({"lags": (500, 600)}, "widen"),
        ({"trend": 3}, "degree"),
        ({"support": "block"}, "cell"),
        ({"level": 95}, "0.95"),
    ],
)
def test_bad_arguments(field, bad, words):
    with pytest.raises(InputError, match=words):
        field.qvar.fit(**bad)


def test_too_short_names_a_length_that_works(field):
    with pytest.raises(InputError, match="at least 12 samples"):
        field[0, :11].qvar.fit()
    assert field[0, :12].qvar.fit().nugget.notnull()


def test_mixed_units_are_refused(field):
    mixed = field.assign_coords(
        x=field.x.assign_attrs(units="m"), y=field.y.assign_attrs(units="s")
    )
    with pytest.raises(InputError, match="spacing="):
        mixed.qvar.fit()


def test_a_grid_too_gappy_for_stencils_is_fitted_as_points(field):
    sparse = field.where(np.random.default_rng(0).random(field.shape) < 0.03)
    assert sparse.qvar.fit().flags & Flag.TOO_FEW
    assert_near(sparse.qvar.fit(coords=("x", "y"), smoothness=1, nugget=0.02), length=8)


def test_spikes_markers_and_a_cliff_are_resisted(field):
    hit = np.random.default_rng(0).random(field.shape) < 0.01
    for spoilt in (field + 40 * hit, field.where(~hit, -9999), field + 30 * (field.x > 50)):
        result = spoilt.qvar.fit(resistant=True)
        assert_near(result, length=8, smoothness=1, nugget=0.02)
        assert not result.flags & Flag.MISFIT
    assert (field + 40 * hit).qvar.fit().nugget > 1
