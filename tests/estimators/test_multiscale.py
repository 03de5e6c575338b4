from itertools import combinations

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, signal, special

from xqvar import simulate
from xqvar.errors import InputError
from xqvar.estimators.multiscale import laws, multiscale
from xqvar.estimators.multiscale.partition import partition
from xqvar.flags import Flag

TURN = 2 * np.pi
HURST, SIGMA, CHANGE = [0.2, 0.7], np.sqrt([10, 5]), 5 / TURN
METHODS = ["auto", "bardet"]


def paper(size=None, seed=0):
    return simulate.multiscale(6000, HURST, SIGMA, CHANGE, step=0.03, size=size, seed=seed)


def covers(fit, name, truth):
    """Coverage is within three Monte Carlo errors of 95%, or above."""
    hits = (fit[f"{name}_low"] <= truth) & (truth <= fit[f"{name}_high"])
    return (hits.mean("sample") > 0.95 - 3 * np.sqrt(0.0475 / fit.sizes["sample"])).all()


def test_partition_is_the_best_of_all():
    rng = np.random.default_rng(0)
    x, y, w = np.arange(24.0), rng.standard_normal(24), rng.uniform(0.5, 2, 24)
    allowed = rng.random(24) < 0.8

    def error(cuts):
        parts = [slice(0, cuts[0]), slice(cuts[0] + 2, cuts[1]), slice(cuts[1] + 2, 24)]
        if min(x[p].size for p in parts) < 4 or not allowed[list(cuts)].all():
            return np.inf
        return sum(np.polyfit(x[p], y[p], 1, w=w[p] ** 0.5, full=True)[1][0] for p in parts)

    found = partition(x, y, w, 2, 2, np.arange(24) + 4, allowed)
    assert tuple(found) == min(combinations(range(24), 2), key=error)
    assert partition(x, y, w, 5, 2, np.arange(24) + 4, allowed) is None


def test_scoring_finds_the_maximum_with_the_exact_aliases():
    f = np.geomspace(1e-3, 0.49, 60)

    def density(p, observed):
        floor = special.zeta(p[3], 1 + f) + special.zeta(p[3], 1 - f)
        top = np.exp(p[2]) * (p[3] - 1)
        low, high = np.array([np.exp(p[0]) / f ** p[1], top / f ** p[3]]) + top * floor
        return np.r_[low[:30], np.median([low[30], observed, high[30]]), high[31:]]

    def cost(p):
        return (np.log(density(p, power[30])) + power / density(p, power[30])).sum()

    truth = [-3, 2.4, 1, 1.5]
    power = density(truth, 0) * np.random.default_rng(1).gamma(50, 1 / 50, 60)
    best = optimize.minimize(cost, truth, method="BFGS")
    data, cuts = laws.columns(np.log(f), power, np.full(60, 50.0)), np.array([30])
    found = laws.first_guess(data, cuts, True)
    laws.maximise(data, cuts, True, found, 1e-10)
    np.testing.assert_allclose(found.ravel(), best.x, atol=2e-3)


@pytest.mark.parametrize("hurst", [0.2, 0.8, 1.5, 2.5])
@pytest.mark.parametrize("band", [None, (0.05 / TURN, 20 / TURN)])
def test_fbm_has_no_change_and_no_bias(hurst, band):
    fit = multiscale(simulate.fbm(6000, hurst, step=0.03, size=30, seed=1), "time", band=band)
    assert (fit.n_changes == 0).mean() >= 0.9
    fit = fit.isel(sample=fit.n_changes == 0)
    assert abs(fit.hurst[:, 0].mean() - hurst) < 0.012
    assert covers(fit.isel(segment=0), "hurst", hurst)
    assert fit.hurst[:, 1:].isnull().all()
    assert fit.change_frequency.isnull().all()


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_change(method):
    fit = multiscale(paper(50), "time", band=(0.8 / TURN, 16 / TURN), method=method)
    assert (fit.n_changes == 1).mean() >= 0.85
    fit = fit.isel(sample=fit.n_changes == 1, segment=[0, 1], change=0)
    assert covers(fit, "hurst", np.array(HURST))
    assert covers(fit, "sigma", SIGMA)
    assert covers(fit, "change_frequency", CHANGE)
    if method == "auto":
        assert (fit.hurst.std("sample") < [0.11, 0.068]).all()
        assert fit.change_frequency.std() < 0.245 / TURN


@pytest.mark.parametrize("wavelet", ["bump", "meyer"])
def test_the_published_test_is_chi_square(wavelet):
    paths = simulate.fbm(6000, 0.7, size=200, seed=2)
    fit = multiscale(paths, "time", band=(0.003, 0.05), changes=0, method="bardet", wavelet=wavelet)
    assert abs(fit.pvalue.mean() - 0.5) < 3.5 / np.sqrt(12 * 200)
    assert covers(fit.isel(segment=0), "hurst", 0.7)


def test_the_published_method_flags_what_is_too_smooth_for_it():
    assert multiscale(simulate.fbm(6000, 2.4, seed=2), method="bardet").flags & Flag.SATURATED
    assert not multiscale(simulate.fbm(6000, 1.2, seed=2), method="bardet").flags & Flag.SATURATED


def test_two_changes():
    paths = simulate.multiscale(65536, [0.8, 0.3, 0.7], 1, [0.2, 2], step=0.03, size=20, seed=3)
    fit = multiscale(paths, "time")
    assert (fit.n_changes == 2).mean() >= 0.8
    np.testing.assert_allclose(fit.hurst[:, :3].median("sample"), [0.8, 0.3, 0.7], atol=0.03)
    np.testing.assert_allclose(fit.change_frequency[:, :2].median("sample"), [0.2, 2], rtol=0.12)
    too_few = multiscale(paths[0], max_changes=0)
    assert too_few.flags & Flag.MISFIT
    assert too_few.hurst.notnull().all()


@pytest.mark.parametrize("method", METHODS)
def test_the_spectrum_is_a_one_sided_density(method):
    fit = multiscale(paper(40), "time", pool="sample", method=method, changes=1)
    part = fit.sel(frequency=slice(0.1, 0.4))
    truth = 2 * TURN * 10 / (TURN * part.frequency) ** 1.4
    assert (part.spectrum / truth).mean() == pytest.approx(1, abs=0.06)
    assert (part.spectrum_fit / truth).mean() == pytest.approx(1, abs=0.06)


def test_a_change_just_outside_the_band_is_not_fitted():
    paths = simulate.multiscale(20000, [0.4, 2], 1, 0.06, size=10, seed=4)
    fit = multiscale(paths, "time", band=(0.001, 0.05))
    assert (fit.frequency_max < 0.051).all()
    assert fit.hurst[:, 0].median() == pytest.approx(0.4, abs=0.025)


def test_a_plateau_in_the_band_is_not_taken_for_aliases():
    paths = simulate.multiscale(20000, [-0.5, 1], 1, 0.1, size=10, seed=5)
    fit = multiscale(paths, "time", band=(0.001, 0.04))
    assert fit.hurst[:, 0].median() == pytest.approx(-0.5, abs=0.025)


def test_copies_of_a_row_add_no_information():
    paths = simulate.fbm(2000, 0.6, size=20, seed=6)
    alone = multiscale(paths, "time", changes=0).hurst_se[:, 0]
    copies = multiscale(paths.expand_dims(copy=30), "time", pool="copy")
    assert (copies.n_changes == 0).mean() >= 0.85
    assert 0.9 < copies.hurst_se[:, 0].median() / alone.median() < 1.5
    assert multiscale(paths, "time", pool="sample").hurst_se[0] < alone.median() / 3


def test_varying_volatility_widens_the_interval():
    steps = simulate.fbm(6001, 0.7, size=60, seed=7).diff("time")
    fit = multiscale(steps * 10 ** (0.5 * np.sin(steps.time / 300)), "time", increments=True)
    assert (fit.n_changes == 0).mean() >= 0.9
    assert covers(fit.isel(segment=0), "hurst", 0.7)


@pytest.mark.parametrize("method", METHODS)
def test_units_trends_and_increments(method):
    path = paper()
    fit = multiscale(path, method=method)
    moved = multiscale(1e-8 * (path + 50 * path.time + 1e3), spacing=0.3, method=method)
    np.testing.assert_allclose(moved.hurst, fit.hurst, atol=1e-6)
    np.testing.assert_allclose(moved.change_frequency, fit.change_frequency / 10, rtol=1e-6)
    np.testing.assert_allclose(moved.sigma, 1e-8 * fit.sigma / 10**fit.hurst, rtol=1e-5)
    xr.testing.assert_allclose(multiscale(path.diff("time"), increments=True, method=method), fit)


@pytest.mark.parametrize("method", METHODS)
def test_bad_slices_are_flagged_and_gaps_are_skipped(method):
    da = paper(5)
    da[0], da[1] = np.nan, 3 + 0.1 * da.time
    da[2, ::5] = np.nan
    da[3, 2000:2100] = np.nan
    fit = multiscale(da, "time", method=method)
    assert fit.flags[:3].values.tolist() == [Flag.TOO_FEW, Flag.CONSTANT, Flag.TOO_FEW]
    assert fit.hurst[:3].isnull().all()
    assert fit["count"][3] == 5999 - 101
    assert fit.n_changes[3] >= 1
    left_out = multiscale(da[3].dropna("time"), method=method)
    np.testing.assert_allclose(left_out.hurst, fit.hurst[3])
    packed = (da[3] * 100).round().fillna(-32768).astype("int16").assign_attrs(_FillValue=-32768)
    np.testing.assert_allclose(multiscale(packed, method=method).hurst, fit.hurst[3], atol=0.02)


def test_noise_and_rounding_are_flagged():
    white = multiscale(xr.DataArray(np.random.default_rng(8).standard_normal(4000)))
    assert white.flags & Flag.NOISE
    assert abs(white.hurst[0]) < 0.02
    rounded = multiscale((simulate.fbm(20000, 0.8, seed=8) / 2).round())
    assert rounded.flags & Flag.ROUNDING
    assert rounded.frequency_max < 0.2
    assert abs(rounded.hurst[0] - 0.8) < 4 * rounded.hurst_se[0]


@pytest.mark.parametrize("keywords", [{}, {"dim": "x"}, {"dim": "x", "pool": "y"}])
def test_lazy_and_chunk_invariant(keywords, tmp_path):
    field = simulate.fbm_field((70, 100), 0.6, seed=9)
    reads = []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    chunked = field.chunk(y=33, x=17)
    lazy = multiscale(
        chunked.copy(data=chunked.data.map_blocks(read, meta=field.data[:0, :0])), **keywords
    )
    assert not reads
    assert dask.is_dask_collection(lazy.hurst)
    found = lazy.compute()
    assert len(reads) == len(set(reads)) == 18
    xr.testing.assert_allclose(found, multiscale(field, **keywords), rtol=1e-6)
    found.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "fit.nc").hurst, found.hurst)


def test_each_row_of_a_lonlat_grid_has_its_own_step():
    coords = {"lat": [0.0, 30, 60], "lon": np.arange(6000) * 0.01}
    da = xr.DataArray(np.tile(paper().values, (3, 1)), coords)
    fit = multiscale(da, "lon", changes=1)
    assert fit.change_frequency[2, 0] / fit.change_frequency[0, 0] == pytest.approx(2, rel=0.01)
    alone = multiscale(da[2], "lon", changes=1).spectrum_fit
    ratio = fit.spectrum_fit[2] / alone.interp(frequency=fit.frequency)
    assert ratio.median() == pytest.approx(1, abs=0.01)
    assert multiscale(da, "lon", pool="lat").flags & Flag.DISTORTED


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"band": (0.8, 20)}, r"usable band .* \(0.005556, 16.67\)"),
        ({"band": (0, 1)}, "usable band"),
        ({"band": (2, 1)}, "low < high"),
        ({"band": 3}, "low < high"),
        ({"band": (1, 1.1), "changes": 3}, "too narrow"),
        ({"changes": -1}, "whole number"),
        ({"max_changes": 1.5}, "whole number"),
        ({"method": "ols"}, "bardet"),
        ({"wavelet": "meyer"}, "needs method='bardet'"),
        ({"level": 95}, "level"),
    ],
)
def test_mistakes_are_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        multiscale(paper(), **keywords)


def test_the_least_length_is_named():
    with pytest.raises(InputError, match="at least 64"):
        multiscale(paper()[:63])
    assert multiscale(paper()[:64]).hurst[0].notnull()


@pytest.mark.parametrize("keywords", [{}, {"band": (0.1, 10)}, {"method": "bardet"}])
def test_sway_is_persistent_when_fast_and_antipersistent_when_slow(data, keywords):
    table = pd.read_csv(data / "cop_bds00001.txt", sep="\t", index_col=0)
    fit = multiscale(table["COPx[cm]"].to_xarray(), **keywords)
    assert fit.hurst[0] < 0.5 < fit.hurst[int(fit.n_changes)]


def test_the_standing_recording_is_fitted_below_its_filter(data):
    table = pd.read_csv(data / "cop_bds00001.txt", sep="\t", index_col=0)
    for name in ("COPx[cm]", "COPy[cm]"):
        fit = multiscale(table[name].to_xarray())
        assert fit.flags == Flag.SMOOTHED
        assert fit.n_changes == 1
        assert 4 < fit.frequency_max < 8  # the recording was filtered at 10 Hz
        assert fit.hurst.max() < 2


@pytest.mark.parametrize(("order", "corner", "floor"), [(2, 0.1, 0), (4, 0.03, 0), (4, 0.1, 0.003)])
def test_a_low_pass_filter_is_left_out_and_flagged(order, corner, floor):
    paths = simulate.fbm(6000, 0.7, size=12, seed=10)
    noise = floor * np.random.default_rng(11).standard_normal(paths.shape)
    sensed = paths.copy(data=signal.filtfilt(*signal.butter(order, 2 * corner), paths) + noise)
    fit = multiscale(sensed, "time")
    assert (fit.flags & Flag.SMOOTHED.value).all()
    assert ((corner / 5 < fit.frequency_max) & (fit.frequency_max < corner)).all()
    assert fit.hurst[:, 0].median() == pytest.approx(0.7, abs=0.04)
    # A band that is given is kept, and flagged only if it runs into the filter.
    assert multiscale(sensed[0], band=(0.001, 0.3)).flags & Flag.SMOOTHED
    assert not multiscale(sensed[0], band=(0.001, float(fit.frequency_max[0]))).flags


def test_steep_laws_jumps_and_lines_are_no_filter():
    path = simulate.fbm(6000, 0.5, size=6, seed=12)
    cases = [
        (simulate.multiscale(6000, [0.3, 2.5], 1, 0.03, size=6, seed=13), 0),
        (simulate.multiscale(6000, [0.5, 0.5], [20, 1], 0.05, size=6, seed=14), 0),
        (path + 300 * np.sin(0.05 * path.time), Flag.CYCLE),
        (path + 30 * np.sin(0.7 * path.time), Flag.CYCLE),
    ]
    for paths, flag in cases:
        found = multiscale(paths, "time").flags & int(Flag.SMOOTHED | Flag.CYCLE)
        assert (found == flag).all()


@pytest.mark.parametrize("method", METHODS)
def test_each_number_of_changes_has_its_pvalue(method):
    keywords = {"method": method, "band": (0.8 / TURN, 16 / TURN), "max_changes": 2}
    fit = multiscale(paper(), **keywords)
    each = [float(multiscale(paper(), changes=k, **keywords).pvalue) for k in range(2)]
    np.testing.assert_allclose(fit.pvalue_by_changes[:2], each, rtol=0.05)
    assert fit.pvalue_by_changes[0] < 0.01 < fit.pvalue_by_changes[2]
    assert fit.pvalue_by_changes[int(fit.n_changes)] == fit.pvalue
