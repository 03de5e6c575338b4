"""Each departure from the power law is named, and its flag's advice works."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from reference import covered, within
from scipy import ndimage, signal

import xqvar
from xqvar import Flag, InputError, simulate

DEPARTURES = Flag.NOISE | Flag.SPIKES | Flag.CYCLE | Flag.SMOOTHED


def paths(hurst, size=60, n=4096, seed=0):
    return simulate.fbm(n, hurst, size=size, seed=seed)


def fields(hurst, size=20, side=128, seed=0):
    return simulate.fbm_field(side, hurst, size=size, seed=seed)


def measure(da, **keywords):
    return da.qvar.hurst(da.dims[1:], **keywords)


def finest(da):
    return float(np.sqrt(np.mean(np.diff(da.values, 2) ** 2)))


def assert_named(found, flag):
    """Three Monte Carlo errors below 97% of 40 draws, and with no rival diagnosis."""
    assert (found.flags & DEPARTURES == flag).mean() > 0.88


def assert_cured(found, hurst):
    assert abs(found.hurst.mean() - hurst) < 0.03
    assert covered(found, "hurst", hurst) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / found.hurst.size)
    assert (found.flags & DEPARTURES == 0).mean() > 0.88


@pytest.mark.parametrize("make", [paths, fields])
@pytest.mark.parametrize(("share", "height"), [(0.001, 30), (0.01, 8), (0.03, 300)])
def test_spikes(make, share, height):
    da = make(0.7)
    rng = np.random.default_rng(1)
    hit = rng.random(da.shape) < share
    hit.reshape(len(hit), -1)[:, 1000] = True
    da = da + hit * height * finest(da) * rng.choice([-1, 1], da.shape)
    assert_named(measure(da), Flag.SPIKES)
    assert_cured(measure(da, resistant=True), 0.7)


@pytest.mark.parametrize("hurst", [0.2, 0.7, 2.5])
@pytest.mark.parametrize("height", [1e3, 1e6])
def test_no_estimate_strays_under_huge_spikes(hurst, height):
    da = fields(hurst, size=60, side=48)
    spikes = np.random.default_rng(1).random(da.shape) < 0.005
    found = measure(da + height * finest(da) * spikes, resistant=True)
    assert (abs(found.hurst - hurst) < 5 * found.hurst_se).all()


def test_a_spike_in_a_series_too_short_for_tiles():
    da = paths(0.7, n=500)
    da[:, 200] += 25 * finest(da)
    assert_named(measure(da), Flag.SPIKES)


@pytest.mark.parametrize("masked", [False, True])
def test_a_cliff(masked):
    da = fields(0.75)
    da = da + 25 * finest(da) * (da.x + da.y > 120)
    da = da.where(da.x + da.y != 120) if masked else da
    assert_named(measure(da), Flag.SPIKES)
    assert_cured(measure(da, resistant=True), 0.75)


def test_heavy_tailed_steps_are_no_spikes():
    walks = np.random.default_rng(2).standard_t(3, (400, 4096)).cumsum(axis=1)
    found = measure(xr.DataArray(walks))
    assert (found.flags != 0).mean() < 0.03
    assert within(covered(found, "hurst", 0.5), 0.95, 400)


@pytest.mark.parametrize(("make", "size"), [(paths, 300), (fields, 100)])
def test_clean_data_is_seldom_flagged(make, size):
    flags = [measure(make(hurst, size, seed=3)).flags.max("direction") for hurst in (0.25, 0.75)]
    assert (np.concatenate(flags) != 0).mean() < 0.03


def test_a_departure_that_is_sure_but_slight_is_not_flagged():
    da = simulate.fbm(1_000_000, 0.7, seed=4)
    da = da + np.random.default_rng(4).normal(0, finest(da) * np.sqrt(0.03 / 6), da.shape)
    assert da.qvar.hurst().flags == Flag.LAGS_CUT


@pytest.mark.parametrize("make", [paths, fields])
def test_noise(make):
    da = make(0.7)
    da = da + np.random.default_rng(5).normal(0, finest(da) * np.sqrt(0.6 / 6), da.shape)
    assert_named(measure(da), Flag.NOISE)
    assert_cured(measure(da, nugget="estimate"), 0.7)


def test_stripes_are_noise_across_the_rows_only():
    da = fields(0.7, 40)
    da = da + np.random.default_rng(6).normal(0, finest(da) * np.sqrt(0.5 / 6), (40, 128, 1))
    found = measure(da)
    assert_named(found.sel(direction="y"), Flag.NOISE)
    assert (found.flags.sel(direction="x") & DEPARTURES == 0).mean() > 0.8
    assert_cured(measure(da - da.mean("x")), 0.7)


@pytest.mark.parametrize("fault", ["values", "positions"])
def test_noise_on_uneven_samples(fault):
    rng = np.random.default_rng(7)
    where = np.sort(rng.random(800))
    da = simulate.matern(where, 1.5, length=0.3, size=40, seed=7)
    if fault == "values":
        da = da + rng.normal(0, 0.002, da.shape)
    else:
        da = da.assign_coords(x=where + rng.normal(0, 2e-4, where.size))
    assert_named(da.qvar.smoothness("x"), Flag.NOISE)


@pytest.mark.parametrize(("make", "side"), [(paths, 4), (paths, 12), (fields, 4)])
def test_cell_means(make, side):
    fine = make(0.3, 40, 4096 * side) if make is paths else make(0.3, 30, 128 * side)
    da = fine.coarsen(dict.fromkeys(fine.dims[1:], side)).mean()
    assert_named(measure(da), Flag.SMOOTHED)
    cured = measure(da, support="cell")
    assert_cured(cured, 0.3)
    assert covered(cured, "scale", 0.5) > 0.85
    known = da.qvar.scale(da.dims[1:], hurst=0.3, support="cell")
    assert known.scale.mean() == pytest.approx(0.5, rel=0.15)


def test_a_cell_has_both_sides_whichever_are_measured():
    da = simulate.fbm_field(512, 0.3, seed=8).coarsen(x=4, y=4).mean()
    keywords = {"support": "cell", "dilations": (1, 2)}
    both = da.qvar.hurst(**keywords).hurst.sel(direction="x")
    assert da.qvar.hurst("x", pool="y", **keywords).hurst == pytest.approx(float(both), abs=1e-6)


@pytest.mark.parametrize(
    ("hurst", "smooth"),
    [
        (0.7, lambda v: (v[:, 1:] + v[:, :-1]) / 2),
        (0.7, lambda v: np.array([ndimage.zoom(row[:2048], 2, mode="mirror") for row in v])),
        (0.5, lambda v: signal.lfilter([0.5], [1, -0.5], v)),
    ],
    ids=["linear shift", "cubic", "slow sensor"],
)
def test_resampling_names_lags_that_fit(hurst, smooth):
    da = xr.DataArray(smooth(paths(hurst).values)).qvar
    found = da.hurst("dim_1", spacing=2.5)
    assert_named(found, Flag.SMOOTHED)
    lags = [float(found[end].median()) for end in ("clean_lag_min", "clean_lag_max")]
    assert_cured(da.hurst("dim_1", lags=lags, spacing=2.5), hurst)


def test_a_range_is_no_smoothing():
    found = simulate.exponential(4096, scale=0.1, size=60, seed=9).qvar.hurst("time")
    assert (found.flags == Flag.LAGS_CUT).mean() > 0.85
    assert found.clean_lag_min.where(found.flags & Flag.SMOOTHED == 0).isnull().all()


@pytest.mark.parametrize("make", [paths, fields])
@pytest.mark.parametrize("height", [1, 6])
def test_a_cycle_and_its_period(make, height):
    da = make(0.3)
    along = sum(da[dim] for dim in da.dims[1:])
    found = measure(da + height * finest(da) * np.sin(2 * np.pi * along / 12), spacing=3.0)
    assert_named(found, Flag.CYCLE)
    assert found.cycle_period.median() == pytest.approx(36, rel=0.02)


def test_the_advice_on_seasons_works():
    months = pd.date_range("1900", periods=1200, freq="MS")
    da = paths(0.7, n=1200).assign_coords(time=months)
    da = da + 8 * np.cos(2 * np.pi * da.time.dt.month / 12)
    found = da.qvar.hurst("time")
    assert_named(found, Flag.CYCLE)
    assert found.cycle_period.median() == pytest.approx(365.25 * 86400)
    steps = da.diff("time").groupby("time.month")
    assert_cured((steps - steps.mean()).qvar.hurst("time", increments=True), 0.7)


def test_the_diagnosis_is_the_same_on_dask_and_reads_once():
    da = paths(0.6, 5, n=3000)
    unit = finest(da)
    da[0, 77] += 80 * unit
    da[1] += np.random.default_rng(10).normal(0, 0.5 * unit, 3000)
    da[2] = da[2].rolling(time=2).mean()
    da[3] += 3 * unit * np.sin(da.time / 2)
    reads = []
    lazy = da.chunk(time=700)
    lazy.data = lazy.data.map_blocks(lambda b: reads.append(1) or b, meta=lazy.data._meta)
    found = lazy.qvar.hurst("time").compute()
    assert len(reads) == 5
    expected = [Flag.SPIKES, Flag.NOISE, Flag.SMOOTHED, Flag.CYCLE, 0]
    assert (found.flags & DEPARTURES).values.tolist() == expected
    xr.testing.assert_allclose(found, da.qvar.hurst("time"))


def test_resistance_costs_little_on_clean_data():
    da = paths(0.6, 400, n=2048, seed=11)
    resistant = measure(da, resistant=True)
    assert resistant.hurst.std() < 1.15 * measure(da).hurst.std()
    assert within(covered(resistant, "hurst", 0.6), 0.95, 400)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"support": "area"}, "'point', 'cell'"),
        ({"support": "cell", "increments": True}, "leave it out"),
        ({"resistant": "yes"}, "True or False"),
        ({"resistant": True, "interval": "concentration"}, "plain sums"),
    ],
)
def test_mistakes_in_the_call(keywords, cause):
    with pytest.raises(InputError, match=cause):
        simulate.fbm(100, 0.5, seed=0).qvar.hurst(**keywords)


def test_sea_temperatures_have_seasons_and_one_order(data):
    sst = xqvar.read(data / "cube_ostia_monthly_sst.nc")
    series = sst.qvar.hurst("time")
    assert (series.flags & Flag.CYCLE > 0).where(series.hurst.notnull()).mean() > 0.8
    assert (sst.qvar.hurst().order == 2).all()


def test_one_spike_in_the_lidar_model(data):
    dem = xqvar.read(data / "dem_prairie_lidar_float.tif").squeeze().load()
    assert (dem.qvar.hurst().flags == Flag.LAGS_CUT).all()
    before = dem.qvar.hurst(resistant=True).hurst
    dem[200, 123] += 10
    assert (dem.qvar.hurst().flags & DEPARTURES == Flag.SPIKES).all()
    np.testing.assert_allclose(dem.qvar.hurst(resistant=True).hurst, before, atol=0.01)


def test_faint_noise_shows_in_both_directions_together():
    da = fields(0.8, 60, seed=12)
    da = da + np.random.default_rng(12).normal(0, finest(da) * np.sqrt(0.3 / 6), da.shape)
    assert_named(measure(da), Flag.NOISE)


def test_the_cure_for_noise_on_uneven_samples():
    rng = np.random.default_rng(13)
    da = simulate.matern(np.sort(rng.random(600)), 1.5, length=0.3, size=12, seed=13)
    da = da + rng.normal(0, 0.002, da.shape)
    found = da.qvar.hurst("x", nugget="estimate")
    assert abs(found.hurst.mean() - 1.5) < 3 * found.hurst_se.mean() / np.sqrt(12)
    assert found.nugget.mean() == pytest.approx(4e-6, rel=0.1)
    np.testing.assert_allclose(found.hurst, da.qvar.smoothness("x", nugget="estimate").smoothness)


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_thinning_cures_uneven_samples_that_are_means(hurst):
    da = paths(hurst, 30, n=2**15)
    along = da.dims[1]
    kept = np.sort(np.random.default_rng(14).choice(2**15, 4000, replace=False))
    da = da.copy(data=ndimage.uniform_filter1d(da.values, 16))[:, kept]
    found = [da[:, :: 2**k].qvar.hurst(along) for k in range(7)]
    assert_named(found[0], Flag.SMOOTHED)
    found = xr.concat([each[["hurst", "hurst_se"]] for each in found], "thinning")
    settled = -found.hurst.diff("thinning") < found.hurst_se[1:]
    cured = found.hurst[1:].isel(thinning=settled.argmax("thinning"))
    assert abs(cured.mean() - hurst) < 0.05
