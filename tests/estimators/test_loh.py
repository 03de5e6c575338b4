"""``method="loh"`` against the paper's formulas, written out slowly."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from xqvar import simulate
from xqvar.estimators.smoothness import smoothness
from xqvar.flags import Flag


def solve(stencils, points, values, bound):
    """Equation 8, from {dilation: [(indices, coefficients)]}."""

    def level(dilation, nu):
        at, taps = (np.array(part) for part in zip(*stencils[dilation], strict=True))
        whole = np.isfinite(values[at]).all(axis=1)
        at, taps = at[whole], taps[whole]
        distance = np.linalg.norm(points[at][:, :, None] - points[at][:, None], axis=-1)
        expected = np.einsum("iu,iuv,iv", taps, distance ** (2 * nu), taps)
        return np.sum(np.sum(taps * values[at], axis=1) ** 2) / expected

    def misfit(nu):
        return (level(1, nu) / level(2, nu) - 1) ** 2

    return minimize_scalar(misfit, bounds=(1e-6, bound - 1e-6), method="bounded").x


def along(points, values, order, bound):
    stencils = {1: [], 2: []}
    for dilation, found in stencils.items():
        for i in range(len(points) - order * dilation):
            at = i + dilation * np.arange(order + 1)
            d = np.linalg.norm(points[at] - points[i], axis=1)
            taps = [math.factorial(order) / np.prod(np.delete(t - d, k)) for k, t in enumerate(d)]
            found.append((at, taps))
    return solve(stencils, points, values, min(bound, order))


@pytest.mark.parametrize("nu", [0.3, 1.0, 1.4, 2.0])
def test_transect_follows_steps_2_1_to_2_3(nu):
    s = np.linspace(0, 1, 120)
    points = s * (s + 1) / 2
    da = simulate.matern(points, nu, seed=1)
    da[[17, 60]] = np.nan
    each = np.array([along(points[:, None], da.values, order, 2.5) for order in range(1, 5)])
    first = each[np.argmin(np.diff(each) ** 2)]
    ds = smoothness(da, method="loh", max_smoothness=2.5)
    assert ds.order == math.floor(first + 0.25) + 1
    assert ds.smoothness_alternative == pytest.approx(first, abs=1e-3)
    assert ds.smoothness == pytest.approx(each[int(ds.order) - 1], abs=1e-3)


@pytest.mark.parametrize(("nu", "order"), [(0.3, 1), (1.5, 2)])
def test_curve_switches_at_three_quarters(nu, order):
    angle = np.linspace(0.3, 1.2, 150) ** 2
    points = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    da = simulate.matern(points, nu, seed=2)
    ds = smoothness(da, method="loh")
    assert ds.order == order
    assert ds.smoothness == pytest.approx(along(points, da.values, order, 2), abs=1e-3)
    assert ds.smoothness_alternative == pytest.approx(along(points, da.values, 2, 2), abs=1e-3)


@pytest.mark.parametrize("nu", [0.4, 1.5])
def test_lattice_gives_both_components(nu):
    n = 14
    z = (np.arange(1, n + 1)[:, None] + 1j * np.arange(1, n + 1)) / n
    z = z * (z + 1) / 3
    grid = np.stack([z.real, z.imag], axis=-1)
    da = simulate.matern(grid, nu, seed=3)
    ds, points = smoothness(da, method="loh"), grid.reshape(-1, 2)
    for component, name in enumerate(["smoothness_alternative", "smoothness"]):
        stencils = {1: [], 2: []}
        for m, found in stencils.items():
            for i, j in itertools.product(range(n - m), repeat=2):
                at = i * n + j + np.array([0, m * n, m, m * n + m])
                alpha = np.linalg.inv(points[at[1:3]] - points[at[0]])[component]
                beta = np.linalg.inv(points[at[1:3]] - points[at[3]])[component]
                found.append((at, [alpha.sum(), *(beta - alpha), -beta.sum()]))
        assert ds[name] == pytest.approx(solve(stencils, points, da.values.ravel(), 2), abs=1e-3)


def test_transect_at_random_positions():
    points = np.sort(np.random.default_rng(5).random(300))
    da = simulate.matern(points, 0.6, seed=5)
    ds = smoothness(da, method="loh")
    expected = along(points[:, None], da.values, int(ds.order), 2.75)
    assert ds.smoothness == pytest.approx(expected, abs=1e-3)


def test_the_bound_is_kept_and_flagged():
    da = simulate.matern(np.linspace(1, 2, 200) ** 2, 1.8, seed=4)
    ds = smoothness(da, method="loh", max_smoothness=1.2)
    assert ds.smoothness == 1.2
    assert int(ds.flags) & Flag.SATURATED
