"""``fit`` on points that lie on no grid."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xqvar import simulate
from xqvar.errors import InputError
from xqvar.flags import Flag

RNG = np.random.default_rng(0)
WHERE = RNG.random((400, 2))
FIELD = simulate.matern(WHERE, 1.0, length=0.1, seed=0) + 0.1 * RNG.standard_normal(400)
TRUTH = {"variance": 1.0, "length": 0.1, "smoothness": 1.0, "nugget": 0.01}
NAMES = list(TRUTH)


def fit(da, **options):
    return da.qvar.fit("point" if "point" in da.dims else "x", **options)


def assert_near(found, truth, errors=3.5):
    for name, value in truth.items():
        assert abs(found[name] - value) <= errors * found[f"{name}_se"], name


@pytest.fixture(scope="module")
def plain():
    return fit(FIELD)


def test_the_truth_is_found(plain):
    assert_near(plain, TRUTH)
    assert plain.sizes["structure"] == 1
    assert plain.flags == 0
    assert plain["count"] == 397
    assert plain.variation_count.sum() == 397


def test_order_units_and_a_trend_change_nothing(plain):
    moved = (1e-8 * (FIELD + 50 * FIELD.x + 1e3))[::-1]
    found = fit(moved.assign_coords(x=1e3 * moved.x + 5e5, y=1e3 * moved.y + 5e6))
    assert_allclose(found.smoothness, plain.smoothness, rtol=1e-4)
    assert_allclose(found.length, 1e3 * plain.length, rtol=1e-4)
    assert_allclose(found.nugget, 1e-16 * plain.nugget, rtol=1e-3)


def test_lazy_slices_fail_one_by_one(plain):
    plane = 0 * FIELD + FIELD.x
    cube = xr.concat([FIELD, plane, FIELD.where(FIELD.x < 0.01), FIELD * np.nan], "time")

    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = fit(cube.chunk(time=3, point=150))
    found = lazy.compute().isel(structure=[0])
    assert found.flags.values.tolist() == [0, Flag.CONSTANT, Flag.TOO_FEW, Flag.TOO_FEW]
    assert found.smoothness[1:].isnull().all()
    xr.testing.assert_allclose(found[NAMES].isel(time=0), plain[NAMES])


def test_pooled_slices_with_their_own_gaps(plain):
    fields = simulate.matern(WHERE, 1.0, length=0.1, size=6, seed=1)
    fields += 0.1 * np.random.default_rng(1).standard_normal(fields.shape)
    fields[0, ::3] = np.nan
    found = fit(fields, pool="sample")
    assert_near(found, TRUTH)
    assert found.smoothness_se < 0.6 * plain.smoothness_se


def test_anisotropy_in_degrees_at_60_north():
    stretch = np.array([[3 * np.cos(0.5), np.sin(0.5)], [-3 * np.sin(0.5), np.cos(0.5)]])
    values = simulate.matern(WHERE @ stretch, 1.0, length=0.2, seed=2).values
    degrees = {
        "lon": ("point", 180 + (WHERE[:, 0] - 0.5) / 5.58),
        "lat": ("point", 60 + WHERE[:, 1] / 11.14),
    }
    found = fit(xr.DataArray(values, degrees, "point"), anisotropic=True, nugget=0, structures=1)
    assert_near(found, {"ratio": 3, "smooth_azimuth": np.degrees(0.5), "length": 2000})
    assert found.smooth_azimuth_se < 3


def test_nested_structures_on_a_transect():
    where = np.random.default_rng(3).random(700)
    short = simulate.matern(where, 10, length=0.003, variance=0.1, seed=3)
    found = fit(
        short
        + simulate.matern(where, 10, length=0.05, seed=4)
        + 0.03 * np.random.default_rng(4).standard_normal(700),
        model="gaussian",
    )
    assert_allclose(found.length, [0.003, 0.05], rtol=0.3)


def test_fixed_parameters_stay():
    found = fit(FIELD, smoothness=1.0, nugget=0.01)
    assert found.smoothness == found.smoothness_high == 1.0
    assert found.nugget == 0.01
    assert_near(found, {"length": 0.1})
    assert fit(FIELD, **TRUTH).pvalue > 0.01
    assert fit(FIELD, **TRUTH | {"variance": 3.0}).flags == Flag.MISFIT


def test_a_length_beyond_the_extent_is_open():
    found = fit(simulate.matern(WHERE, 1.5, length=20, seed=5), nugget=0, structures=1)
    assert found.flags == Flag.UNRESOLVED
    assert np.isinf(found.length_high)
    assert 0.5 < found.length_low < 20
    assert_near(found, {"smoothness": 1.5})


def test_repeats_and_lags():
    twice = fit(xr.concat([FIELD, FIELD[:50]], "point"), lags=(0.02, 1), **TRUTH)
    assert twice.n_merged == 50
    assert twice.lag.min() >= 0.02
    assert twice["count"] == fit(FIELD, lags=(0.02, 1), **TRUTH)["count"] < 397


def test_spikes_and_markers_are_resisted(plain):
    spoilt = FIELD.copy()
    spoilt[::40] += 15
    assert fit(spoilt, structures=1).flags & Flag.SPIKES
    spoilt[7] = -9e9
    found = fit(spoilt, resistant=True)
    assert_near(plain, {name: found[name].item() for name in NAMES}, errors=1)


def test_a_cliff_is_flagged():
    assert fit(FIELD + 30 * (FIELD.x > 0.5), resistant=True, structures=1).flags & Flag.MISFIT


@pytest.mark.parametrize(
    "da, options, words",
    [
        (FIELD[:8], {}, "at least 12 points"),
        (FIELD.assign_coords(x=FIELD.x * 0, y=FIELD.y * 0), {}, "one position"),
        (FIELD, {"support": "cell"}, "even grid"),
        (FIELD.drop_vars("y"), {"anisotropic": True}, "in a plane"),
        (FIELD, {"model": "power", "smoothness": 2.5}, "below 2"),
    ],
)
def test_bad_input(da, options, words):
    with pytest.raises(InputError, match=words):
        fit(da, **options)
