"""``smoothness`` on scattered points, and with noise."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xqvar import simulate
from xqvar.errors import InputError
from xqvar.estimators.smoothness import smoothness
from xqvar.flags import Flag

RNG = np.random.default_rng(0)
PLANE = RNG.random((400, 2))
LINE = np.sort(RNG.random(500))


def noisy(da, deviation, seed=0):
    return da + deviation * np.random.default_rng(seed).standard_normal(da.shape)


def assert_near(found, name, truth):
    assert abs(found[name] - truth) < 3.5 * found[f"{name}_se"]


@pytest.mark.parametrize(
    "nu, scale", [(0.5, 1), (1.5, 6 * np.sqrt(3)), (2.5, 200 * np.sqrt(5) / 3), (1.0, None)]
)
def test_scattered_points(nu, scale):
    found = smoothness(simulate.matern(PLANE, nu, seed=1))
    assert found.attrs["layout"] == "scattered"
    assert found.flags & ~Flag.UNRESOLVED == 0
    assert found.smoothness_se < 0.15
    assert_near(found, "smoothness", nu)
    if scale is None:
        assert np.isinf(found.scale_high)
    else:
        assert abs(np.log(found.scale / scale)) < 3.5 * found.scale_se / found.scale


def test_hurst_takes_them_too_and_lazily():
    da = simulate.matern(PLANE, 0.7, size=2, seed=2)
    da[1] = 3.0

    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        lazy = da.chunk(point=150, sample=1).qvar.hurst("point")
    found = da.qvar.hurst("point")
    xr.testing.assert_allclose(lazy.compute(), found)
    assert_near(found.isel(sample=0), "hurst", 0.7)
    assert found.flags[1] == Flag.CONSTANT
    assert found.hurst[1].isnull()


def test_a_range_and_noise_bias_nothing():
    fields = noisy(simulate.matern(LINE[::2], 1.5, length=0.1, size=20, seed=3), 0.003)
    found = smoothness(fields, "x", nugget="estimate")
    assert abs(found.smoothness.mean() - 1.5) < 3.5 * found.smoothness_se.mean() / np.sqrt(20)
    assert ((found.smoothness_low < 1.5) & (found.smoothness_high > 1.5)).sum() >= 16
    assert_allclose(found.nugget.mean(), 0.003**2, rtol=0.15)
    assert smoothness(fields, "x").smoothness.mean() < 1.3


@pytest.mark.parametrize("layout", ["curve", "lattice"])
def test_a_known_nugget(layout):
    if layout == "curve":
        where = np.c_[np.cos(3 * LINE), np.sin(3 * LINE)]
    else:
        row, column = np.indices((20, 20)) / 20
        where = np.stack([column + row**2 / 4, row + np.sin(column) / 4], axis=-1)
    found = smoothness(noisy(simulate.matern(where, 1.5, seed=4), 0.01), nugget=1e-4)
    assert found.attrs["layout"] == layout
    assert found.nugget == 1e-4
    assert_near(found, "smoothness", 1.5)


def test_flags_lead_to_their_cures():
    field = 300 * simulate.matern(PLANE, 1.5, length=2, seed=5)
    assert smoothness(noisy(field, 1)).flags & Flag.NOISE
    assert smoothness(field.round()).flags & Flag.ROUNDING
    cured = smoothness(field.round(), nugget="rounding")
    assert_allclose(cured.nugget, 1 / 12)
    assert_near(cured, "smoothness", 1.5)
    assert smoothness(field, nugget="rounding").nugget == 0
    assert smoothness(field, max_smoothness=1).flags & Flag.SATURATED
    assert smoothness(noisy(0 * field, 1), nugget="estimate").flags & Flag.NOISE


def test_a_spike_is_flagged_and_resisted():
    da = simulate.matern(PLANE[:200], 1.2, seed=7)
    da[9] += 3
    assert smoothness(da).flags & Flag.SPIKES
    assert_near(smoothness(da, resistant=True), "smoothness", 1.2)


def test_bad_input():
    da = simulate.matern(PLANE, 0.7, seed=6)
    assert smoothness(da[:8], nugget=0).flags == Flag.TOO_FEW
    for keywords, words in [
        ({"nugget": -1}, "variance"),
        ({"nugget": 0.1, "method": "loh"}, "no noise"),
        ({"method": "loh"}, "scattered"),
    ]:
        with pytest.raises(InputError, match=words):
            smoothness(da, **keywords)
