"""Stated errors against the spread over many draws, where one allowance makes the difference."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from xqvar import simulate


def test_the_mean_of_two_directions_allows_for_their_correlation():
    fields = simulate.fbm_field(32, 0.9, size=1500, seed=0)
    found = fields.qvar.local(32, filter="diff2")
    for name in ("hurst_mean", "amplitude_mean"):
        # A deviation from 1,500 draws is good to 1.8%.
        assert found[f"{name}_se"].mean() == pytest.approx(float(found[name].std()), rel=0.05)


def test_a_rose_allows_for_interpolating_a_bent_law():
    """Blurred noise is isotropic, but no parabola follows its variations exactly."""
    noise = np.random.default_rng(1).normal(size=(6, 400, 400))
    blurred = xr.DataArray(ndimage.gaussian_filter(noise, (0, 1.2, 1.2)), dims=("k", "y", "x"))
    rose = blurred.qvar.anisotropy(filter="diff2")
    assert (rose.pvalue > 1e-3).all()
    departure = abs(rose.hurst - rose.hurst.mean("azimuth")) / rose.hurst_se
    assert departure.max() < 4


def test_resistant_errors_are_wider_by_what_resistance_costs():
    paths = simulate.fbm(512, 0.3, size=6000, seed=2)
    plain, resistant = (paths.qvar.hurst("time", resistant=choice) for choice in (False, True))
    stated = resistant.amplitude_se.mean() / plain.amplitude_se.mean()
    assert stated == pytest.approx(
        float(resistant.amplitude.std() / plain.amplitude.std()), rel=0.01
    )
