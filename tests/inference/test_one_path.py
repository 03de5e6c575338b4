"""Even and uneven samples go through the same inference, so they agree."""

import numpy as np
import pytest
import xarray as xr

from xqvar import Flag, simulate


def jittered(da):
    shift = np.random.default_rng(0).uniform(-0.2, 0.2, da.sizes["time"])
    return da.assign_coords(time=da.time + shift)


@pytest.mark.parametrize("place", [lambda da: da, jittered], ids=["even", "jittered"])
def test_steps_passed_as_a_path_are_flagged(place):
    steps = simulate.fbm(3000, 0.85, size=40, seed=1).diff("time")
    assert (place(steps).qvar.hurst("time").flags & Flag.NOISE > 0).mean() > 0.9


@pytest.mark.parametrize("uneven", [False, True])
def test_the_scale_has_no_upper_bound_where_h_may_be_whole(uneven):
    where = np.arange(300.0) + uneven * np.random.default_rng(0).uniform(-0.2, 0.2, 300)
    found = simulate.matern(where, 0.92, length=3000, size=100, seed=2).qvar.hurst("x")
    holds_one = (found.hurst_low <= 1) & (found.hurst_high >= 1)
    assert 0.2 < holds_one.mean() < 0.9
    xr.testing.assert_equal(np.isposinf(found.scale_high), holds_one)
    xr.testing.assert_equal(found.flags & Flag.UNRESOLVED > 0, holds_one)
