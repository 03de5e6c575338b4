import numpy as np
import pytest
import reference
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import covered, within

from xqvar import Flag, InputError, simulate


def test_two_dilations_are_the_published_ratio():
    da = simulate.fbm(500, 0.3, step=0.1, seed=0)
    one, two = (reference.variation(da.values, dilation=m)[0] for m in (1, 2))
    hurst = np.log2(two / one) / 2
    for keywords in ({"method": "ols"}, {"dilations": (1, 2)}):
        found = da.qvar.hurst(**keywords)
        assert found.hurst == pytest.approx(hurst, rel=1e-10)
        assert found.scale == pytest.approx(one / (2 * (4 - 4**hurst) * 0.1 ** (2 * hurst)))
        assert found.amplitude == pytest.approx(np.sqrt(one / 6))
        assert found.fractal_dimension == pytest.approx(2 - hurst)


def test_ols_is_a_straight_line_fit():
    da, dilations = simulate.fbm(500, 0.6, seed=1), np.array([1, 3, 4, 9])
    taps = (-1, 3, -3, 1)
    logs = np.log([reference.variation(da.values, taps, m)[0] for m in dilations])
    found = da.qvar.hurst(filter="diff3", dilations=dilations, method="ols")
    assert found.hurst == pytest.approx(np.polyfit(2 * np.log(dilations), logs, 1)[0])


def test_regression_over_filters_recovers_the_variogram_at_each_lag():
    da = simulate.fbm(2000, 0.4, seed=2)
    first, second = (reference.variation(da.values, taps)[0] for taps in ((-1, 1), (1, -2, 1)))
    near, far = first / 2, (4 * first - second) / 2
    found = da.qvar.hurst(filter=["diff1", "diff2"], method="ols")
    assert found.hurst == pytest.approx(np.log2(far / near) / 2)
    assert found.scale == pytest.approx(near)
    assert found.variation.dims == ("filter", "dilation")


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(-8, 12), st.floats(-3, 3))
def test_symmetries_and_the_scaling_law(seed, log_gain, log_stretch):
    da = simulate.fbm_field((65, 80), 0.6, seed=seed)
    base, gain, stretch = da.qvar.hurst(), 10**log_gain, 10**log_stretch
    names = ["hurst", "hurst_se", "scale", "amplitude", "pvalue", "count"]
    flipped = da.copy(data=da.values[::-1, ::-1])
    for same in (da + 3 - 0.5 * da.x + 0.2 * da.y, da.T, flipped, da.isel(y=slice(None, None, -1))):
        xr.testing.assert_allclose(same.qvar.hurst()[names], base[names], rtol=1e-8)
    scaled = (gain * da).assign_coords(x=da.x * stretch).qvar.hurst()
    np.testing.assert_allclose(scaled.hurst, base.hurst, rtol=1e-10)
    law = gain**2 * np.array([1, stretch]) ** (-2 * base.hurst)
    np.testing.assert_allclose(scaled.scale, base.scale * law, rtol=1e-9)


def test_a_filter_is_blind_below_its_order():
    da = simulate.fbm(300, 0.5, seed=3)
    found = [x.qvar.hurst(filter="db3").hurst for x in (da, da + 0.01 * da.time**2)]
    assert found[0] == pytest.approx(float(found[1]), abs=1e-9)


@pytest.mark.parametrize("hurst", [0.2, 0.8, 1.0, 1.5, 2.0, 2.5])
@pytest.mark.parametrize(("n", "missing"), [(200, 0), (200, 0.2), (2048, 0)])
def test_unbiased_and_covering(hurst, n, missing):
    rng, paths = np.random.default_rng(4), 500
    fbm = simulate.fbm(n, hurst, size=paths, seed=rng)
    found = fbm.where(rng.random(fbm.shape) >= missing).qvar.hurst("time")
    assert within(covered(found, "hurst", hurst), 0.95, paths)
    assert abs(found.hurst.mean() - hurst) < 4 * found.hurst.std() / np.sqrt(paths)
    assert (found.order == 4).mean() > 0.9 if hurst >= 2 else (found.order == 2).mean() > 0.8


def test_as_sharp_as_the_bound_and_scale_and_amplitude_cover():
    paths = 600
    found = simulate.fbm(10_000, 0.5, step=0.01, size=paths, seed=5).qvar.hurst("time")
    assert found.hurst.std() < 1.15 * 0.0243 / 3.92
    assert within(covered(found, "scale", 0.5), 0.95, paths)
    assert within(covered(found, "amplitude", np.sqrt(0.02 / 6)), 0.95, paths)
    assert (found.flags == 0).mean() > 0.98
    assert within((found.pvalue < 0.05).mean(), 0.05, paths)


@pytest.mark.parametrize(
    ("top", "lengths"), [(2, (0.0579, 0.0529, 0.0469)), (5, (0.0305, 0.0371, 0.0383))]
)
def test_published_interval_lengths(top, lengths):
    for hurst, length in zip((0.2, 0.5, 0.8), lengths, strict=True):
        found = simulate.fbm(10_000, hurst, size=20, seed=6).qvar.hurst(
            "time", dilations=range(1, top + 1), method="ols", interval="gaussian"
        )
        assert (found.hurst_high - found.hurst_low).mean() == pytest.approx(length, rel=0.01)


@pytest.mark.parametrize(("hurst", "step"), [(0.2, 1e-3), (0.8, 1e-3), (0.7, 1), (1.5, 1e-2)])
def test_known_scale_is_sharper_and_covers(hurst, step):
    fbm = simulate.fbm(1000, hurst, step=step, size=400, seed=7)
    found = fbm.qvar.hurst("time", scale=0.5)
    assert within(covered(found, "hurst", hurst), 0.95, 400)
    assert found.hurst.std() < 0.8 * fbm.qvar.hurst("time").hurst.std()
    np.testing.assert_allclose(found.scale, 0.5)


@pytest.mark.parametrize("method", ["gls", "ols"])
@pytest.mark.parametrize("filters", [["diff1", "diff2", "diff3"], ["diff2", "db3"]])
def test_several_filters_cover(filters, method):
    found = simulate.fbm(1000, 0.4, size=400, seed=8).qvar.hurst(
        "time", filter=filters, method=method
    )
    assert within(covered(found, "hurst", 0.4), 0.95, 400)
    assert within(covered(found, "scale", 0.5), 0.95, 400)


@pytest.mark.parametrize("ratio", [1, 4])
def test_correlated_rows_are_allowed_for(ratio):
    field = simulate.fbm_field(48, 0.8, ratio=ratio, size=400, seed=9)
    found = field.qvar.hurst(interval="gaussian")
    for direction in "yx":
        assert within(covered(found.sel(direction=direction), "hurst", 0.8), 0.95, 400)
    pooled = field.qvar.hurst("x", pool="y", dilations=(1, 2, 4), interval="gaussian")
    np.testing.assert_allclose(pooled.hurst_se, found.hurst_se.sel(direction="x"), rtol=0.02)


def test_independent_rows_pool_as_independent():
    rows = simulate.fbm(512, 0.7, size=36, seed=10)
    one = rows.qvar.hurst("time").hurst_se.mean()
    pooled = rows.qvar.hurst("time", pool="sample", interval="gaussian")
    assert pooled.hurst_se == pytest.approx(float(one) / 6, rel=0.05)


def test_varying_roughness_widens_the_interval():
    n, paths = 8192, 400
    steps = simulate.fbm(n, 0.6, size=paths, seed=11).diff("time")
    path = (steps * 10 ** (np.sin(4 * np.pi * steps.time / n) / 2)).cumsum("time")
    fits = {kind: path.qvar.hurst("time", interval=kind) for kind in ("auto", "robust", "gaussian")}
    assert covered(fits["gaussian"], "hurst", 0.6) < 0.88
    for kind in ("auto", "robust"):
        assert within(covered(fits[kind], "hurst", 0.6), 0.95, paths)
        xr.testing.assert_allclose(fits[kind].hurst, fits["gaussian"].hurst)
    widest = np.maximum(fits["robust"].hurst_se, fits["gaussian"].hurst_se)
    np.testing.assert_allclose(fits["auto"].hurst_se, widest)
    short = path[:, :300]
    xr.testing.assert_equal(short.qvar.hurst("time"), short.qvar.hurst("time", interval="gaussian"))


@pytest.mark.parametrize("nugget", ["estimate", 1.0])
def test_nugget(nugget):
    rng = np.random.default_rng(12)
    noisy = simulate.fbm(8192, 0.7, size=300, seed=rng) + rng.standard_normal((300, 8192))
    found = noisy.qvar.hurst("time", nugget=nugget)
    assert abs(found.hurst.mean() - 0.7) < 0.01
    assert within(covered(found, "hurst", 0.7), 0.95, 300)
    assert found.nugget.mean() == pytest.approx(1, abs=0.01)


def test_a_bent_power_law_cuts_the_ladder_unless_the_lags_are_given():
    da = simulate.exponential(50_000, scale=0.05, seed=13)
    found = da.qvar.hurst()
    assert found.flags == Flag.LAGS_CUT
    assert found.lag_max < 32
    assert found.hurst == pytest.approx(0.5, abs=0.03)
    assert found.variation_fit.isnull()[-1]
    fixed = da.qvar.hurst(lags=(2, 200))
    assert (fixed.lag_min, fixed.lag_max, fixed.flags) == (2, 128, Flag.MISFIT)


def test_directions_share_their_lags():
    found = simulate.separable((512, 512), (0.3, 1e-4), seed=13).qvar.hurst()
    assert (found.flags == Flag.LAGS_CUT).all()
    assert found.lag_max[0] == found.lag_max[1] < found.lag.max()


def test_lags_are_physical_in_each_direction():
    found = reference.walk((200, 200)).qvar.hurst(lags=(10, 40), spacing={"y": 10, "x": 2.5})
    assert found.lag_min.values.tolist() == [10, 10]
    assert found.lag_max.values.tolist() == [40, 40]


def test_increments_are_the_steps_of_the_path():
    path = simulate.fbm(3001, 0.8, seed=14)
    found = path.diff("time").qvar.hurst(increments=True, interval="gaussian")
    xr.testing.assert_allclose(found, path.qvar.hurst(interval="gaussian"))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "mle"}, "'gls', 'ols'"),
        ({"interval": "bootstrap"}, "'concentration'"),
        ({"level": 95}, "between 0 and 1"),
        ({"nugget": -1}, "variance"),
        ({"nugget": "guess"}, "'estimate'"),
        ({"scale": 0}, "positive"),
        ({"dilations": [2]}, "dilations"),
        ({"dilations": (1, 2), "nugget": "estimate"}, "needs 3"),
        ({"dilations": (1, 64)}, "at least 129 samples"),
        ({"dilations": (1, 2), "lags": (1, 2)}, "one of them"),
        ({"lags": (4, 1)}, "low < high"),
        ({"lags": (0.1, 0.5)}, "widen"),
        ({"interval": "concentration", "filter": "diff1"}, "order 2"),
        ({"nugget": "rounding", "increments": True}, "leave it out"),
        ({"spacing": 0}, "positive"),
        ({"spacing": {"z": 1}}, "no dimension"),
        ({"dim": "x", "pool": "x"}, "both"),
    ],
)
def test_mistakes_in_the_call(keywords, cause):
    with pytest.raises(InputError, match=cause):
        reference.walk(100).chunk(10).qvar.hurst(**keywords)


@pytest.mark.parametrize("increments", [False, True])
def test_rough_and_smooth_slices_together_are_as_each_alone_and_as_on_dask(increments):
    paths = xr.concat([simulate.fbm(2000, h, seed=4) for h in (0.4, 2.5, 0.8)], "path")
    data = paths.diff("time") if increments else paths
    together = data.qvar.hurst("time", increments=increments)
    assert together.order.values.tolist() == [2, 4, 2]
    alone = xr.concat([one.qvar.hurst(increments=increments) for one in data], "path")
    lazy = data.chunk(time=700).qvar.hurst("time", increments=increments).compute()
    xr.testing.assert_allclose(together, alone, rtol=1e-6, atol=0)
    xr.testing.assert_allclose(together, lazy, rtol=1e-6, atol=0)
