import numpy as np
import pytest
import reference
import xarray as xr
from reference import covered, within

import xqvar
from xqvar import Flag, InputError, simulate


def test_against_plain_differences():
    da = simulate.fbm_field((70, 90), 0.6, step=2.0, seed=0).assign_attrs(units="m")
    da[10:14, 20:30] = np.nan
    found = da.qvar.roughness(dilations=(1, 3, 6), interval="gaussian").sel(direction="x")
    values = da.values
    for m in (1, 3, 6):
        first = np.sqrt(np.nanmean((values[:, m:] - values[:, :-m]) ** 2))
        second = values[:, 2 * m :] - 2 * values[:, m:-m] + values[:, : -2 * m]
        at = found.sel(dilation=m)
        assert at.lag == 2 * m
        assert at.rms_deviation == pytest.approx(first)
        assert at.rms_slope == pytest.approx(first / (2 * m))
        assert at.rms_curvature == pytest.approx(np.sqrt(np.nanmean(second**2)) / (2 * m) ** 2)
        assert at["count"] == np.isfinite(second).sum()
    slopes = np.diff(np.log(found.rms_curvature * found.lag**2)) / np.diff(np.log(found.lag))
    np.testing.assert_allclose(found.hurst[:2], slopes, atol=0.005)
    assert found.hurst[-1].isnull()
    assert found.rms_deviation.units == "m"


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_intervals_cover(hurst):
    size = 300
    found = simulate.fbm(2048, hurst, size=size, seed=1).qvar.roughness("time")
    for m in (1, 4, 32):
        at = found.sel(dilation=m)
        assert within(covered(at, "hurst", hurst), 0.95, size)
        assert within(covered(at, "rms_deviation", m**hurst), 0.95, size)
        curvature = np.sqrt(4 - 4**hurst) * m ** (hurst - 2.0)
        assert within(covered(at, "rms_curvature", curvature), 0.95, size)


def test_the_local_exponent_follows_a_bend():
    found = simulate.exponential(200_000, scale=0.05, seed=2).qvar.roughness(lags=(1, 256))
    decay = np.exp(-0.05 * found.lag.values)
    truth = np.diff(np.log2(6 - 8 * decay + 2 * decay**2)) / 2
    assert (abs(found.hurst[:-1] - truth) < 3.5 * found.hurst_se[:-1]).all()


def test_directions_keep_their_own_lags():
    found = reference.walk((200, 200)).qvar.roughness(lags=(10, 40), spacing={"y": 10, "x": 2.5})
    for direction in "yx":
        one = found.sel(direction=direction)
        assert one.lag[one.rms_slope.notnull()].values.tolist() == [10, 20, 40]


def test_bad_slices_are_flagged_and_dask_agrees():
    da = simulate.fbm(2000, 0.7, size=4, seed=3)
    da[1] = 5.0
    da[2] = np.nan
    da[3, 700] += 300
    found = da.qvar.roughness("time")
    assert found.flags[:, 0].values.tolist() == [0, Flag.CONSTANT, Flag.TOO_FEW, Flag.SPIKES]
    assert found.hurst[1:3].isnull().all()
    xr.testing.assert_allclose(da.chunk(time=300).qvar.roughness("time").compute(), found)
    mended = da[3].qvar.roughness(resistant=True)
    assert mended.hurst[0] == pytest.approx(0.7, abs=0.1)


def test_mistakes_in_the_call():
    da = reference.walk(100)
    with pytest.raises(InputError, match="one of them"):
        da.qvar.roughness(dilations=(1, 2), lags=(1, 2))
    with pytest.raises(InputError, match="at least 129"):
        da.qvar.roughness(dilations=(1, 64))


@pytest.mark.parametrize("slices", [1, 12])
def test_the_picture(slices):
    import matplotlib.pyplot as plt

    found = simulate.fbm(500, 0.5, size=slices, seed=4).qvar.roughness("time")
    panels = found.qvar.plot()
    assert [ax.get_yscale() for ax in panels] == ["linear", "log", "log", "log"]
    np.testing.assert_allclose(panels[1].lines[0].get_ydata(), found.rms_deviation.median("sample"))
    plt.close("all")
    assert "RMS slope" in xqvar.io.demo_elevation().qvar.roughness().qvar.summary()
