import numpy as np
import pytest

from xqvar.filters import as_filter
from xqvar.theory.powerlaw import variation_of_steps


@pytest.mark.parametrize("name", ["diff1", "diff2", "db3"])
@pytest.mark.parametrize(("dilation", "hurst"), [(1, 0.8), (3, 0.3), (8, 0.95)])
def test_steps_follow_from_the_covariance_of_the_path(name, dilation, hurst):
    filter = as_filter(name)
    dilated = np.zeros(filter.reach(dilation) + 1)
    dilated[::dilation] = filter.coefficients
    on_path = np.convolve(dilated, [-1, 1])
    times = np.arange(on_path.size)
    expected = -on_path @ np.abs(times[:, None] - times) ** (2 * hurst) @ on_path / 2
    assert variation_of_steps(filter, dilation, hurst) == pytest.approx(expected, rel=1e-10)
