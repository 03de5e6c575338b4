import numpy as np
import pytest
import reference
from reference import covered, within

from xqvar import Flag, InputError, simulate, write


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


def test_each_filter_has_its_estimate_and_weight():
    paths = simulate.fbm(400, 0.65, step=0.1, scale=3, size=2000, seed=4)
    found = paths.qvar.scale("time", hurst=0.65)
    for name in found["filter"].values:
        alone = paths.qvar.scale("time", hurst=0.65, filter=name).scale
        np.testing.assert_allclose(found.filter_scale.sel(filter=name), alone)
    np.testing.assert_allclose(found.filter_weight.sum("filter"), 1)
    np.testing.assert_allclose(found.filter_weight.dot(found.filter_scale, "filter"), found.scale)
    # The published bound for C = 3 and n = 400, which the aggregate all but reaches.
    assert (found.scale_bound**2).mean() == pytest.approx(0.0451, rel=0.02)
    assert found.scale.var() == pytest.approx(0.0451, rel=0.12)


def test_the_filters_add_no_rows_to_a_table_and_no_bands_to_a_map(tmp_path):
    field = simulate.fbm_field(64, 0.5, seed=5)
    write(field.qvar.scale(), tmp_path / "scale.csv")
    assert len((tmp_path / "scale.csv").read_text().splitlines()) == 3
    assert "filter" not in field.qvar.local(32, estimator="scale").dims
