import numpy as np
import pytest
from scipy import stats

from xqvar.inference.contrasts import contrast_test
from xqvar.inference.intervals import Confidence, Uncertainty, with_interval


def shares(values):
    """Each value's share of the error of their mean."""
    return ((values - values.mean()) / values.size)[None]


def test_tiles_of_one_size_give_students_interval():
    values = np.tile([-1.0, 1.0], 5) * 3 + 7
    found = Confidence("robust", 0.9).uncertainty(np.array([1e-9]), shares(values))
    low, high = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    assert found.se == pytest.approx(stats.sem(values))
    assert found.margin == pytest.approx((high - low) / 2)


def test_a_tile_that_dominates_costs_degrees_of_freedom():
    values = np.r_[1000.0, np.tile([-1.0, 1.0], 30)]
    found = Confidence("robust").uncertainty(np.array([1e-9]), shares(values))
    assert found.margin / found.se == pytest.approx(stats.t.ppf(0.975, 2), rel=0.06)


@pytest.mark.parametrize("variance", [1e-4, 1e4])
def test_auto_is_the_wider_of_model_and_tiles(variance):
    influence = shares(np.random.default_rng(0).normal(size=20))
    auto, model, tiles = (
        Confidence(kind).uncertainty(np.array([variance]), influence)
        for kind in ("auto", "gaussian", "robust")
    )
    assert model.margin == pytest.approx(stats.norm.ppf(0.975) * np.sqrt(variance))
    assert auto.se == max(model.se, tiles.se)
    assert auto.margin == max(model.margin, tiles.margin)


def test_empty_tiles_do_not_count_and_few_leave_the_model():
    values = np.random.default_rng(1).normal(size=9)
    robust = Confidence("robust").uncertainty
    padded = np.hstack([shares(values), np.zeros((1, 50))])
    assert robust(np.ones(1), padded).se == pytest.approx(stats.sem(values))
    assert robust(np.ones(1), np.hstack([shares(values[:7]), np.zeros((1, 50))])).se == 1


def test_sums_follow_the_rule_of_propagation():
    covariance = np.array([[[4.0, 1.0], [1.0, 2.0]]])
    found = Confidence().of_sums(np.array([[[1.0, -2.0]]]), covariance, None)
    assert found.se == pytest.approx(np.sqrt(4 - 4 + 8))


def test_a_logarithmic_interval():
    found = with_interval("c", np.array([10.0]), Uncertainty(np.array([0.1]), np.log([2])), True)
    assert [found[name][0] for name in ("c_se", "c_low", "c_high")] == pytest.approx([1, 5, 20])


def test_contrasts_are_walds_and_then_hotellings():
    rng = np.random.default_rng(2)
    values = rng.choice([-1.0, 1.0], (400, 2)) * 5 + 0.6
    mean = values.mean(axis=0)[None]
    model = np.eye(2)[None] / 400
    arguments = mean, model, 0 * model, ((values - mean) / 400)[None]
    wald = contrast_test(*arguments, "gaussian").pvalue
    assert wald == pytest.approx(stats.chi2.sf(400 * (mean**2).sum(), 2), rel=1e-9, abs=0)
    t2 = 400 * mean[0] @ np.linalg.solve(np.cov(values.T), mean[0])
    hotelling = stats.f.sf(t2 * 398 / (2 * 399), 2, 398)
    assert contrast_test(*arguments, "auto").pvalue == pytest.approx(hotelling, rel=1e-6)
