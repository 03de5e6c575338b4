import numpy as np
import pytest
from scipy import stats

from xqvar.inference.gls import solve


@pytest.mark.parametrize("ordinary", [False, True])
def test_against_the_normal_equations(ordinary):
    rng = np.random.default_rng(0)
    root, design, y = rng.normal(size=(7, 7)), rng.normal(size=(7, 3)), rng.normal(size=7)
    use, covariance = np.arange(7) != 2, root @ root.T
    y[2] = np.nan
    found = solve(covariance[None], design[None], y[None], use[None], ordinary=ordinary)

    covariance, design, y = covariance[np.ix_(use, use)], design[use], y[use]
    precision = np.linalg.inv(covariance)
    best = np.linalg.solve(design.T @ precision @ design, design.T @ precision)
    weights = np.linalg.pinv(design) if ordinary else best
    rest = y - design @ best @ y
    np.testing.assert_allclose(found.step[0], weights @ y)
    np.testing.assert_allclose(found.covariance[0], weights @ covariance @ weights.T)
    np.testing.assert_allclose(found.pvalue[0], stats.chi2.sf(rest @ precision @ rest, 3))
