import numpy as np
import pytest

from xqvar.theory.rounding import rounding_variance


@pytest.mark.parametrize("step", [0.3, None])
def test_the_variance_is_that_of_the_errors_made(step):
    exact = np.random.default_rng(0).normal(size=20_000).cumsum()
    exact[:3] = 0
    values = np.round(exact / step) * step if step else exact
    sizes = np.abs(np.diff(values, 2))
    zero = sizes < 1e-9
    found = rounding_variance(sizes[~zero].min(), zero.sum(), np.mean(sizes**2), sizes.size, 1e-13)
    assert found == pytest.approx(np.var(values - exact), rel=0.03, abs=1e-20)
