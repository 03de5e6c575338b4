import numpy as np
import pytest
from scipy import optimize

from xqvar.theory.bend import expected

DILATIONS = 2.0 ** np.arange(5)


@pytest.mark.parametrize(("hurst", "constant"), [(0.7, 0.5), (0.3, -0.6)])
def test_the_form_is_a_power_law_and_a_constant(hurst, constant):
    theta = np.array([np.log(1 + constant), np.log(2 * hurst / (1 + constant)), hurst])
    octaves = np.log(DILATIONS)[None]
    logs, design = expected(theta[None], octaves)
    np.testing.assert_allclose(np.exp(logs[0]), DILATIONS ** (2 * hurst) + constant)
    numeric = optimize.approx_fprime(theta, lambda at: expected(at[None], octaves)[0][0])
    np.testing.assert_allclose(design[0], numeric, atol=1e-5)
