import numpy as np
import pytest

from xqvar.errors import InputError
from xqvar.simulate.fields import matern_field


def test_covariance_is_the_closed_form():
    fields = matern_field(
        (6, 7), 1.5, length=6, variance=2, nugget=0.5, ratio=3, smooth_azimuth=30,
        step=(2, 1), size=6000, seed=0,
    )  # fmt: skip
    x = fields.x.values - 3
    y = fields.y.values[:, None] - 4
    along = x * np.sin(np.pi / 6) + y * np.cos(np.pi / 6)
    across = x * np.cos(np.pi / 6) - y * np.sin(np.pi / 6)
    u = np.sqrt(3) * np.hypot(along, 3 * across) / 6
    truth = 2 * (1 + u) * np.exp(-u) + 0.5 * (u == 0)
    found = (fields * fields.sel(x=3, y=4)).mean("sample")
    assert np.abs(found - truth).max() < 4 * 2.5 * np.sqrt(2 / 6000)


def test_a_length_beyond_the_extent_is_right_at_the_finest_lag():
    fields = matern_field(16, 1.5, length=30, size=20, seed=0)
    u = np.sqrt(3) * np.array([1, 2]) / 30
    truth = 6 + np.dot([-8, 2], (1 + u) * np.exp(-u))
    assert float((fields.diff("x", 2) ** 2).mean()) == pytest.approx(truth, rel=0.25)


@pytest.mark.parametrize(
    "bad", [{"nugget": -1}, {"nugget": "estimate"}, {"ratio": 0}, {"length": 1e9}, {"step": (1,)}]
)
def test_bad_arguments(bad):
    with pytest.raises(InputError):
        matern_field(8, 0.5, **bad)
