import numpy as np
import pytest
from scipy import integrate, optimize, stats

from xqvar.theory import resistance
from xqvar.theory.resistance import FULL, NONE, mean_square


def normal(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def weight(z):
    share = np.clip((z**2 - FULL**2) / (NONE**2 - FULL**2), 0, 1)
    return 1 - 3 * share**2 + 2 * share**3


def test_bins_change_little_of_the_root_of_the_equation():
    def moment(power):
        return integrate.quad(lambda z: z**power * weight(z) * stats.norm.pdf(z), 0, NONE)[0]

    values, kappa = np.random.default_rng(0).standard_t(4, 5000), moment(2) / moment(0)
    root = optimize.brentq(lambda s: weight(values / s) @ (values**2 - kappa * s**2), 0.7, 3)
    for unit in (1, 1.05, 3e-90, 7e120):
        assert mean_square(values * unit) == pytest.approx((root * unit) ** 2, rel=3e-3, abs=0)


def test_gaussian_values_give_their_mean_square_with_the_stated_variance():
    values = normal(2000, 1024)
    logs, plain = np.log(mean_square(values)), np.log((values**2).mean(axis=1))
    assert abs((logs - plain).mean()) < 1e-3
    # The plain mean square is efficient, so the excess is independent of it.
    excess = (logs - plain).var() / (2 / 1024)
    assert excess == pytest.approx(resistance.widening().model - 1, rel=0.15)


@pytest.mark.parametrize("size", [8, 1e3, 1e30, 1e153, 1e300, np.inf, np.nan])
def test_a_quarter_of_outliers_leave_it_where_it_was(size):
    values = normal(4000)
    expected = mean_square(values[1000:])
    values[:1000] = size
    assert mean_square(values) == pytest.approx(expected, rel=1e-9)


def test_zeros_count_in_the_mean_but_not_in_the_scale():
    steps = np.diff(np.round(0.05 * normal(20_000).cumsum()), 2)
    assert (steps == 0).mean() > 0.9
    plain = (steps**2).mean()
    steps[::100] = 50
    assert mean_square(steps) == pytest.approx(plain, rel=0.05)
    assert mean_square(np.zeros(5)) == 0
    assert np.isnan(mean_square(np.empty(0)))


def test_groups_are_taken_one_by_one():
    values = normal(3, 100) * [[1], [1e6], [1e-6]]
    found = mean_square(values.ravel(), np.repeat([0, 1, 3], 100), size=5)
    np.testing.assert_allclose(found[[0, 1, 3]], [mean_square(row) for row in values])
    assert np.isnan(found[[2, 4]]).all()
