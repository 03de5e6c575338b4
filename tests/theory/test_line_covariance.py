import numpy as np
import pytest
import reference

from xqvar.filters import as_filter, difference
from xqvar.theory.covariance import LineCovariance
from xqvar.theory.powerlaw import expected_variation, scale_constant


def direct(terms, hurst, **keywords):
    spread = [reference.dilated(f.coefficients, m) for f, m in terms]
    return [
        [reference.squared_correlations(a, b, hurst, **keywords) for b in spread] for a in spread
    ]


@pytest.mark.parametrize("hurst", [0.05, 0.33, 0.5, 0.87, 1.3])
def test_line_is_the_direct_sum(hurst):
    terms = (*((difference(2), m) for m in (1, 2, 16)), (as_filter("db3"), 3))
    found = LineCovariance(terms, 10**6).squared_correlations(np.array([hurst]))[0]
    np.testing.assert_allclose(found, direct(terms, hurst), rtol=0.01)


@pytest.mark.parametrize(("hurst", "aspect"), [(0.1, 1), (0.5, 1), (0.8, 0.3), (0.6, 4), (1.2, 1)])
def test_field_is_the_direct_sum_over_both_offsets(hurst, aspect):
    terms = tuple((difference(2), m) for m in (1, 4))
    model = LineCovariance(terms, 10**5, 10**5)
    found = model.squared_correlations(np.array([hurst]), np.array([float(aspect)]))[0]
    expected = direct(terms, hurst, reach=300, rows=400, aspect=aspect)
    np.testing.assert_allclose(found, expected, rtol=0.03)


def test_continuous_through_whole_hurst():
    third = difference(3)
    around = np.add.outer([1, 2], [-1e-7, 0, 1e-7])
    for values in expected_variation(third, around):
        np.testing.assert_allclose(values, values[1], rtol=1e-5)
    terms = ((third, 1), (third, 2))
    found = LineCovariance(terms, 10**6).squared_correlations(np.array([1.0]))[0]
    np.testing.assert_allclose(found, direct(terms, 1.001, reach=100), rtol=0.01)


def test_scale_constant_in_closed_form():
    # Integrated Brownian motion of unit rate has C = 1/2 and second differences of variance 2/3.
    found = scale_constant(difference(2), [0.2, 0.5, 1.0, 1.5])
    np.testing.assert_allclose(found, [2 * (4 - 4**0.2), 4, 0, 4 / 3])


@pytest.mark.parametrize(("noise", "missing"), [(0, 0.3), (2.0, 0)])
def test_noise_and_gaps_against_simulation(noise, missing):
    rng, n, dilations = np.random.default_rng(0), 1500, (1, 2, 8)
    paths = rng.standard_normal((3000, n)).cumsum(1) + noise * rng.standard_normal((3000, n))
    paths[rng.random(paths.shape) < missing] = np.nan
    value, count = np.transpose(
        [reference.variation(paths, dilation=m, axis=1, over=1) for m in dilations], (1, 2, 0)
    )
    model = LineCovariance(tuple((difference(2), m) for m in dilations), n)
    share = 6 * noise**2 / value.mean(0, keepdims=True)
    found = model(np.array([0.5]), count.mean(0)[None], np.array([1 - missing]), None, share)[0]
    seen = np.cov(np.log(value).T)
    error = np.sqrt(2 * np.outer(np.diag(seen), np.diag(seen)) / len(paths))
    assert (np.abs(found - seen) < 4 * error).all()
