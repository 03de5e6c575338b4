"""The fitter and the power law, on tables that are made up rather than measured."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import optimize, special, stats

from xqvar.filters import difference
from xqvar.inference import fitter, gls
from xqvar.inference.estimates import amplitude, estimates
from xqvar.inference.intervals import Confidence
from xqvar.inference.ladder import Ladder, fit_ladders
from xqvar.inference.survey import Survey, scored
from xqvar.inference.table import Variations
from xqvar.theory.law import EvenResponse
from xqvar.theory.model import BySlice

DILATIONS = np.array([1, 2, 4, 8, 16])


@dataclass(frozen=True)
class Independent(BySlice):
    """Mean squares of ``count`` [slice, term] independent Gaussian values."""

    count: np.ndarray

    def __call__(self, hurst, noise=None):
        return 2 / self.count[:, None] * np.eye(self.count.shape[1])


def table(value, count, step=1.0, deviations=None):
    value = np.atleast_2d(value).astype(float)
    count = np.broadcast_to(count, value.shape).astype(float)
    slices = len(value)
    return Variations(
        value=value,
        count=count,
        usable=np.ones(value.shape, bool),
        lag=np.tile(step * DILATIONS, (slices, 1)),
        gain=np.full(value.shape, 6.0),
        deviations=deviations,
        response=EvenResponse(tuple((difference(2), m) for m in DILATIONS), np.full(slices, step)),
        errors=Independent(count),
        constant=np.zeros(slices, bool),
        rounding=np.zeros(slices),
        terraced=np.zeros(slices, bool),
        series=False,
    )


def fitted(*tables, nugget=None, choose=False):
    return fit_ladders([Ladder(t, t.power_law(nugget)) for t in tables], choose)


def test_the_bias_of_a_logarithm_is_that_of_chi_square():
    count = np.array([6.0, 20.0, 400.0])
    exact = np.log(count / 2) - special.digamma(count / 2)
    np.testing.assert_allclose(gls.log_bias(np.diag(2 / count)), exact, rtol=1e-3)


def test_few_positions_at_coarse_lags_bias_nothing():
    count = 96 / DILATIONS
    draws = np.random.default_rng(0).chisquare(count, (20_000, 5)) / count
    (found,) = fitted(table(draws * DILATIONS**1.2, count))
    assert found.hurst.mean() == pytest.approx(0.6, abs=3 * found.hurst.std() / np.sqrt(20_000))
    assert np.sqrt(found.fit.covariance[0, 1, 1]) == pytest.approx(found.hurst.std(), rel=0.08)


def test_the_scale_and_its_error_in_physical_units():
    def log_scale(level, hurst):
        return level - np.log(2 * (4 - 4**hurst) * 0.1 ** (2 * hurst))

    (found,) = fitted(table(3 * DILATIONS**1.4, 1e9, step=0.1))
    columns = estimates(found, Confidence())
    assert np.log(columns["scale"]) == pytest.approx(log_scale(np.log(3), 0.7))
    gradient = optimize.approx_fprime([np.log(3), 0.7], lambda theta: log_scale(*theta))
    relative = np.sqrt(gradient @ found.fit.covariance[0] @ gradient)
    assert columns["scale_se"] / columns["scale"] == pytest.approx(relative, rel=1e-4)
    assert (columns["lag_min"], columns["lag_max"]) == (0.1, 1.6)


def test_the_amplitude_has_half_the_relative_error_of_its_variation():
    found = amplitude(table(24.0 * DILATIONS, 50), np.array([0.5]), Confidence())
    assert found["amplitude"] == 2
    assert found["amplitude_se"] == pytest.approx(2 * np.sqrt(2 / 50) / 2)


def test_a_nugget_against_a_general_least_squares():
    value = (DILATIONS**1.4 + 6 * 0.3) * np.exp(np.random.default_rng(1).normal(0, 0.01, 5))
    noisy = table(value, 1e4)
    found = fitter.fit(noisy.power_law("estimate"), noisy.logs, noisy.usable, unbias=False)

    def law(m, level, hurst, nugget):
        return np.log(np.exp(level) * m ** (2 * hurst) + 6 * nugget)

    theta, covariance = optimize.curve_fit(
        law, DILATIONS, np.log(value), (0, 0.7, 0.3), np.full(5, np.sqrt(2e-4)), True
    )
    np.testing.assert_allclose(found.theta[0], theta, atol=1e-6)
    np.testing.assert_allclose(found.covariance[0], covariance, rtol=1e-4)


def test_the_test_has_its_level_and_tiles_widen_it():
    rng = np.random.default_rng(2)
    calm = table(DILATIONS * np.exp(rng.normal(0, np.sqrt(2e-4), (4000, 5))), 1e4)
    assert stats.kstest(fitted(calm)[0].fit.pvalue, "uniform").pvalue > 0.01

    tiles = rng.normal(0, 3 * np.sqrt(2e-4 / 64), (4000, 64, 5))
    wild = table(DILATIONS * np.exp(tiles.sum(axis=1)), 1e4)
    assert (fitted(wild)[0].fit.pvalue < 0.05).mean() > 0.7
    widened = fitted(replace(wild, deviations=tiles - tiles.mean(axis=1, keepdims=True)))[0]
    assert (widened.fit.pvalue < 0.05).mean() == pytest.approx(0.05, abs=0.02)


def test_a_cut_in_one_direction_applies_to_all():
    bent = table(DILATIONS * [1, 1, 1, 0.5, 0.25], 1e4)
    for found in fitted(bent, table(DILATIONS, 1e4), choose=True):
        assert found.fit.use[0].tolist() == [True, True, True, False, False]
        assert found.cut
        assert found.hurst == pytest.approx(0.5)


def test_a_run_too_short_to_test_keeps_the_pvalue_that_cut_it():
    (found,) = fitted(table([1, 4, 6, 7, 7.5], 1e4), choose=True)
    assert found.fit.use.sum() == 2
    assert found.fit.pvalue < gls.REJECT


def test_the_score_of_noise_is_standard_normal_alone_and_together():
    rng = np.random.default_rng(3)
    tables = [table(DILATIONS * np.exp(rng.normal(0, 0.01, (4000, 5))), 2e4) for _ in range(2)]
    first, _ = scored(fitted(*tables), [Survey(each) for each in tables])
    assert first.score.z.std() == pytest.approx(1, abs=0.04)
    # These directions are independent, where a raster's correlate by a tenth.
    assert first.score.joint.std() == pytest.approx(1.1**-0.5, abs=0.04)
