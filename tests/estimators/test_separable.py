"""The separable model against the published recipe, its own equations, and simulation."""

import dask
import numpy as np
import pytest
import xarray as xr
from reference import covered
from scipy.optimize import brentq

from xqvar import simulate
from xqvar.errors import InputError
from xqvar.estimators.separable import separable
from xqvar.flags import Flag
from xqvar.simulate.fields import matern_field


@pytest.fixture(scope="module")
def field():
    return simulate.separable((57, 60), (0.1, 1.5), variance=4, step=(2, 0.5), seed=0)


def assert_same(one, other, rtol=1e-9):
    for name in one.data_vars:
        np.testing.assert_allclose(one[name], other[name], rtol=rtol, err_msg=name)


@pytest.mark.parametrize("hurst", [0.3, 0.5])
def test_published_recipe(field, hurst):
    gappy = field.where(np.random.default_rng(0).random(field.shape) > 0.2)
    result = separable(gappy, hurst=hurst, corrected=False)
    squares = [gappy.diff(dim) ** 2 for dim in "yx"]
    scale = np.array([s.mean() for s in squares]) / 2 / np.array([2, 0.5]) ** (2 * hurst)
    np.testing.assert_allclose(result.variance, gappy.var(), rtol=1e-12)
    np.testing.assert_allclose(result.scale, scale, rtol=1e-12)
    np.testing.assert_allclose(result.theta, scale / float(gappy.var()), rtol=1e-12)
    np.testing.assert_allclose(result.theta * result["range"] ** (2 * hurst), 1)
    assert result["count"].values.tolist() == [s.count() for s in squares]


@pytest.mark.parametrize(("shape", "hurst"), [((40,), 0.5), ((20, 25), 0.7), ((6, 7, 8), 0.3)])
def test_corrected_estimate_matches_the_moments(shape, hurst):
    data = simulate.separable(shape, 0.3, hurst=hurst, seed=1)
    semivariances = [float((data.diff(dim) ** 2).mean()) / 2 for dim in data.dims]

    def excess(variance):
        means = [
            np.mean((1 - g / variance) ** (np.abs(np.arange(n) - np.c_[:n]) ** (2 * hurst)))
            for g, n in zip(semivariances, shape, strict=True)
        ]
        return variance * (1 - np.prod(means)) - float(data.var())

    variance = brentq(excess, float(data.var()), 4 * float(data.var()))
    result = separable(data, data.dims, hurst=hurst)
    theta = -np.log(1 - np.array(semivariances) / variance)
    np.testing.assert_allclose(result.variance, variance, rtol=3e-4)
    np.testing.assert_allclose(result.theta, theta, rtol=3e-4)
    np.testing.assert_allclose(result.scale, theta * variance, rtol=3e-4)


@pytest.mark.parametrize("interval", ["auto", "gaussian", "robust"])
@pytest.mark.parametrize(("theta", "missing"), [(0.2, 0), (1.0, 0), (0.5, 0.3)])
def test_coverage(theta, missing, interval):
    fields = simulate.separable((57, 60), theta, variance=2, size=800, seed=2)
    fields = fields.where(np.random.default_rng(3).random(fields.shape) >= missing)
    result = separable(fields, interval=interval)
    truths = {"variance": 2, "scale": 2 * theta, "theta": theta, "range": 1 / theta}
    for name, truth in truths.items():
        assert 0.91 <= covered(result, name, truth) <= 0.99, name
        assert float(result[name].median()) == pytest.approx(truth, rel=0.03)
        assert float(result[f"{name}_se"].mean() / result[name].std()) == pytest.approx(1, abs=0.15)
    assert not result["flags"].any()


def test_tiles_widen_the_interval_where_the_variance_varies():
    fields = simulate.separable((64, 64), 1.0, size=20, seed=4)
    fields = fields * np.exp(1.5 * np.sin(fields.x / 9) * np.cos(fields.y / 7))
    auto, gaussian = (separable(fields, interval=kind) for kind in ("auto", "gaussian"))
    assert (auto.scale_se > 2 * gaussian.scale_se).all()


def test_pooled_rows_are_not_taken_for_independent(field):
    both, pooled = separable(field), separable(field, "x", pool="y")
    assert "direction" not in pooled.dims
    assert_same(pooled.drop_vars(["flags"]), both.sel(direction="x"), rtol=0.02)


def test_pooled_replicates():
    series = simulate.separable(200, 0.3, size=4000, seed=5).values.reshape(400, 10, 200)
    result = separable(xr.DataArray(series, dims=("trial", "member", "t")), "t", pool="member")
    assert 0.91 <= covered(result, "theta", 0.3) <= 0.99


def test_laws(field):
    result = separable(field)
    assert_same(result, separable(field.T + 1e4, ("y", "x")))
    scaled = separable(1e-8 * field.assign_coords(x=3 * field.x, y=3 * field.y))
    np.testing.assert_allclose(scaled.scale_high, 1e-16 / 3 * result.scale_high)
    np.testing.assert_allclose(scaled.range_low, 3 * result.range_low)


@pytest.mark.parametrize("chunks", [1, {"y": 13, "x": 40}])
def test_lazy(field, chunks):
    small = field[:9, :10] if chunks == 1 else field
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = separable(small.chunk(chunks))
    assert_same(separable(small), lazy.compute())


@pytest.mark.parametrize("chunks", [None, 70])
def test_increments(chunks):
    path = simulate.separable(500, 0.2, seed=6)
    steps = path - path.shift(x=1)
    steps = steps.chunk(chunks) if chunks else steps
    assert_same(separable(path), separable(steps[1:], increments=True))
    broken = separable(steps.where(steps.x != 300), increments=True)
    assert_same(separable(path[:300]).drop_vars("flags"), broken, rtol=0.01)
    assert broken["flags"] == Flag.DROPPED


def test_bad_slices_are_flagged_and_leave_the_others_alone(field):
    rng = np.random.default_rng(7)
    plane = (0.3 * field.y - 1.7 * field.x).transpose(*field.dims)
    slices = {
        "good": (field, 0),
        "empty": (field * np.nan, Flag.TOO_FEW),
        "lake": (field * 0 + 0.1, Flag.CONSTANT),
        "plane": (plane, Flag.CONSTANT),
        "holed plane": (plane.where(rng.random(field.shape) > 0.3), Flag.CONSTANT),
        "noise": (field.copy(data=rng.normal(size=field.shape)), Flag.NOISE),
        "trend": (field + 20 * plane, Flag.UNRESOLVED),
    }
    result = separable(xr.concat([data for data, _ in slices.values()], "case"))
    assert result["flags"].values.tolist() == [[flag for _, flag in slices.values()]] * 2
    assert_same(separable(field), result.isel(case=0))
    assert (
        result[["variance", "theta", "scale_low"]]
        .isel(case=slice(1, 5))
        .count()
        .to_dataarray()
        .sum()
        == 0
    )
    trend = result.isel(case=-1)
    assert np.isinf(trend.variance_high) and (trend.theta_low == 0).all()
    assert np.isfinite(trend.scale_high).all()


def test_a_direction_without_pairs_leaves_the_other(field):
    result = separable(field.where(field.y % 4 == 0))
    assert result["flags"].values.tolist() == [Flag.TOO_FEW, 0]
    assert np.isnan(result.theta[0])
    assert result.theta_low[1] < 1.5 < result.theta_high[1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"hurst": 1.5}, "between 0 and 1"),
        ({"interval": "concentration"}, "gaussian"),
        ({"increments": True}, "levels"),
    ],
)
def test_refusals(field, keywords, message):
    with pytest.raises(InputError, match=message):
        separable(field, **keywords)


@pytest.mark.parametrize("interval", ["gaussian", "auto"])
def test_a_window_of_a_map_is_the_call_on_that_window(field, interval):
    gappy = field.where(np.random.default_rng(8).random(field.shape) > 0.1)
    maps = gappy.qvar.local(40, 10, estimator="separable", interval=interval)
    assert_same(separable(gappy[10:50, 20:], interval=interval), maps.isel(y=1, x=2))


@pytest.mark.parametrize("n", [12, 600])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_plane_is_told_from_a_smooth_slope(n, dtype):
    rough = simulate.separable((n, n), 0.1, hurst=0.9, seed=10)
    plane = (500 + 0.27 * rough.y + 0.013 * rough.x).where(rough < 1.5)
    both = xr.concat([plane, plane + 0.03 * rough], "case").astype(dtype)
    constant = separable(both, interval="gaussian")["flags"] == Flag.CONSTANT
    assert constant.values.tolist() == [[True, False]] * 2


def test_lon_lat_steps_are_metres():
    field = simulate.separable((200, 200), 0.5, seed=9).rename(y="lat", x="lon")
    field = field.assign_coords(lat=59 + field.lat / 100, lon=field.lon / 50)
    np.testing.assert_allclose(separable(field)["range"], 2 * 1114, rtol=0.06)


def test_too_short(field):
    with pytest.raises(InputError, match="at least 4"):
        separable(field[0, :3])


def noisy(fields, nugget, seed=0):
    return fields + nugget**0.5 * np.random.default_rng(seed).standard_normal(fields.shape)


@pytest.mark.parametrize(("nugget", "missing"), [(None, 0), (None, 0.3), (0.2, 0)])
def test_the_pvalue_holds_its_level(nugget, missing):
    fields = noisy(simulate.separable((40, 40), 0.3, size=500, seed=11), nugget or 0)
    fields = fields.where(np.random.default_rng(12).random(fields.shape) >= missing)
    result = separable(fields, nugget=nugget)
    assert (result.pvalue < 0.1).mean() == pytest.approx(0.1, abs=3.5 * np.sqrt(0.09 / 1000))
    assert (result["flags"] > 0).mean() < 0.01


def test_a_wrong_model_is_flagged():
    matern = matern_field(128, 1.5, length=10, size=10, seed=13)
    short, long = (simulate.separable((128, 128), t, size=10, seed=14) for t in (0.5, 0.03))
    for fields in (matern, noisy(long, 0.2), short + long[::-1].values):
        result = separable(fields)
        assert (result["flags"] & Flag.MISFIT.value > 0).mean() >= 0.9
        assert (result.pvalue < 1e-3).all()
    assert (separable(matern, nugget="estimate")["flags"] & Flag.MISFIT).all()


def test_a_departure_that_only_a_large_sample_sees_is_not_flagged():
    result = separable(noisy(simulate.separable((1000, 1000), 0.1, seed=15), 0.007))
    assert (result.pvalue < 1e-6).all()
    assert not result["flags"].any()
    np.testing.assert_allclose(result["range"], 10, rtol=0.1)


@pytest.mark.parametrize("nugget", [0.2, "estimate"])
@pytest.mark.parametrize("shape", [(57, 60), (2000,)])
def test_a_nugget_cures_noise(shape, nugget):
    fields = noisy(simulate.separable(shape, 0.2, size=400, seed=16), 0.2)
    result = separable(fields, fields.dims[1:], nugget=nugget)
    truths = {"variance": 1, "scale": 0.2, "range": 5}
    for name, truth in (truths | ({"nugget": 0.2} if nugget == "estimate" else {})).items():
        assert 0.91 <= covered(result, name, truth) <= 0.99, name
        assert float(result[name].median()) == pytest.approx(truth, rel=0.03)
    assert (result["flags"] > 0).mean() < 0.01


def test_rounding_is_cured():
    rounded = simulate.separable((300, 300), 0.1, variance=2, seed=17).round()
    assert (separable(rounded)["flags"] == Flag.MISFIT).all()
    cured = separable(rounded, nugget="rounding")
    assert cured.nugget == pytest.approx(1 / 12)
    assert not cured["flags"].any()
    np.testing.assert_allclose(cured.scale, 0.2, rtol=0.04)


def test_a_nugget_in_any_chunks_and_beside_bad_slices(field):
    good = noisy(field, 0.5)
    cases = xr.concat([good, good * np.nan, good * 0, good.where(good.y % 4 == 0)], "case")
    result = separable(cases, nugget="estimate")
    assert_same(separable(good, nugget="estimate"), result.isel(case=0))
    assert_same(result, separable(cases.chunk(x=13, case=3), nugget="estimate").compute(), 1e-7)
    assert result["flags"][:, 1:3].values.tolist() == [[Flag.TOO_FEW, Flag.CONSTANT]] * 2
    assert np.isfinite(result.scale_high[1, 3])


def test_a_nugget_that_leaves_no_signal_gives_no_estimate(field):
    result = separable(field, nugget=1.5)
    assert result["flags"][0] == Flag.UNRESOLVED
    assert np.isnan(result["range"][0])
    with pytest.raises(InputError, match="variance"):
        separable(field, nugget=-1)
