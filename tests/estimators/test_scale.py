import numpy as np
import pytest
import reference
from reference import covered, within

from xqvar import Flag, InputError, simulate


def test_one_filter_is_the_moment_estimator():
    da = simulate.fbm(300, 0.3, step=0.2, seed=0)
    expected = reference.variation(da.values, (-1, 1))[0] / (2 * 0.2**0.6)
    assert da.qvar.scale(hurst=0.3, filter="diff1").scale == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("hurst", "filter", "mse"),
    [
        (0.65, "diff1", 0.0570),
        (0.65, "diff2", 0.0619),
        (0.65, None, 0.0459),
        (1.5, "diff3", 0.0575),
        (1.5, "diff4", 0.0738),
    ],
)
def test_variances_match_the_limits_computed_in_space(hurst, filter, mse):
    # The limits are for C = 3 and n = 400; a long series is nearer to them.
    found = reference.walk(400_000).qvar.scale(hurst=hurst, filter=filter, interval="gaussian")
    assert 9000 * (found.scale_se / found.scale) ** 2 == pytest.approx(mse, rel=0.015)


@pytest.mark.parametrize(("nu", "constant"), [(1.5, 6 * 3**0.5), (2.5, 200 * 5**0.5 / 3)])
def test_smooth_processes_have_the_materns_constant(nu, constant):
    t = np.linspace(0, 1, 100)
    r = np.sqrt(2 * nu) * np.abs(t[:, None] - t)
    root = np.linalg.cholesky((1 + r + (nu > 2) * r**2 / 3) * np.exp(-r))
    paths = np.random.default_rng(1).standard_normal((2000, 100)) @ root.T
    da = reference.walk((2000, 100)).copy(data=paths).assign_coords(x=t)
    assert da.qvar.scale("x", hurst=nu).scale.mean() == pytest.approx(constant, rel=0.04)


@pytest.mark.parametrize("hurst", [0.2, 0.5, 0.8, 1.5])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_coverage(hurst, missing):
    rng = np.random.default_rng(2)
    fbm = simulate.fbm(200, hurst, size=1000, seed=rng)
    found = fbm.where(rng.random(fbm.shape) >= missing).qvar.scale("time", hurst=hurst)
    assert within(covered(found, "scale", 0.5), 0.95, 1000)


def test_a_wrong_hurst_or_a_weak_filter_is_flagged():
    da = simulate.fbm(5000, 0.8, seed=3)
    assert da.qvar.scale(hurst=0.8).flags == 0
    assert da.qvar.scale(hurst=0.4).flags == Flag.MISFIT
    assert da.qvar.scale(hurst=0.8, filter="diff1").flags == Flag.SATURATED


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"hurst": 1}, "amplitude"),
        ({"hurst": 0}, "between"),
        ({"hurst": 1.5, "filter": "diff1"}, "order 2"),
    ],
)
def test_mistakes(keywords, cause):
    with pytest.raises(InputError, match=cause):
        reference.walk(100).qvar.scale(**keywords)
