import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from xqvar import simulate


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def field():
    da = simulate.fbm_field(64, 0.7, seed=0)
    da[:, :16] = np.random.default_rng(0).standard_normal((64, 16))
    return da


def test_a_map_of_means_hatches_its_flagged_cells(field):
    maps = field.qvar.local(16, variables=["hurst_mean", "amplitude_mean"])
    for panel, name in zip(maps.qvar.plot(), maps.data_vars, strict=False):
        np.testing.assert_allclose(panel.collections[0].get_array(), maps[name])
        assert any(patch.get_hatch() for patch in panel.patches)


def test_a_map_of_the_grain_shows_its_strength_and_azimuth(field):
    panels = field.qvar.local(32, estimator="anisotropy").qvar.plot()
    assert [panel.get_title().split()[0] for panel in panels] == ["ratio", "smooth_azimuth"]


def test_few_zones_are_named_with_their_flags(field):
    zones = field.qvar.zonal(xr.where(field.x < field.x[16], "scree", "meadow"))
    meadow, scree = (label.get_text() for label in zones.qvar.plot()[0].get_yticklabels())
    assert "meadow" in meadow
    assert "noise" in scree
    assert "noise" not in meadow


def test_many_zones_are_ranked(field):
    blocks = np.arange(64) // 8
    zones = field.qvar.zonal(field.copy(data=8 * blocks[:, None] + blocks))
    drawn = zones.qvar.plot(ax=plt.subplot()).lines[0].get_ydata()
    np.testing.assert_allclose(drawn, np.sort(zones.hurst_mean))


def test_zones_through_time(field):
    cube = xr.concat([field * k for k in range(1, 11)], "time")
    assert np.ravel(cube.qvar.zonal(field.x > field.x[20]).qvar.plot())[0].has_data()
