import numpy as np
import pytest

from xqvar.theory import uneven


def dense(filters, points, hurst, normalised=True):
    """Cov(V_a, V_b) / (E V_a E V_b), from whole matrices."""
    kernel = np.linalg.norm(points[:, None] - points, axis=-1) ** (2 * hurst)
    variances = [np.abs(np.diag(f @ kernel @ f.T)) for f in filters]
    weights = [1 / v / v.size if normalised else np.full(v.size, 1 / v.sum()) for v in variances]
    pairs = list(zip(filters, weights, strict=True))
    return np.array([[2 * u @ (f @ kernel @ g.T) ** 2 @ v for g, v in pairs] for f, u in pairs])


def covariance(table, filters, kept=1.0):
    counts = np.array([[len(f) for f in filters]]) * kept ** (len(table) - 1)
    return uneven.thinned(table[None], counts, np.array([kept]))[0]


def line_filters(positions, order, dilations):
    filters = []
    for m in dilations:
        taps = uneven.divided_differences(positions, order, m)
        filters.append(np.zeros((len(taps), positions.size)))
        for i, row in enumerate(taps):
            filters[-1][i, i : i + order * m + 1 : m] = row
    return filters


def test_divided_differences_give_the_derivative_of_a_polynomial():
    x = np.cumsum(np.random.default_rng(0).uniform(0.2, 2, 20))
    (third,) = line_filters(x, 3, [2])
    np.testing.assert_allclose(third @ (x**3 - 4 * x**2 + x), 6)


@pytest.mark.parametrize("normalised", [True, False])
@pytest.mark.parametrize(("order", "hurst"), [(2, 0.3), (2, 1.6), (3, 2.1)])
def test_transect_agrees_with_whole_matrices(order, hurst, normalised):
    x = np.cumsum(np.random.default_rng(1).uniform(0.2, 2, 70))
    filters = line_filters(x, order, (1, 2, 4))
    table = uneven.transect_covariance(x, order, (1, 2, 4), hurst, normalised)
    expected = dense(filters, x[:, None], hurst, normalised)
    np.testing.assert_allclose(covariance(table, filters), expected, rtol=0.02)


def test_lattice_agrees_with_whole_matrices():
    shape, basis = (12, 15), np.array([[1.0, 0.3], [0.0, 1.5]])
    index = np.arange(180).reshape(shape)
    steps = [(1, 0), (2, 0), (0, 1), (0, 2)]
    stencils = [(np.outer(range(3), step), np.array([1, -2, 1])) for step in steps]
    filters = [
        sum(
            a * np.eye(180)[index[y : 12 - h[2, 0] + y, x : 15 - h[2, 1] + x].ravel()]
            for (y, x), a in zip(h, taps, strict=True)
        )
        for h, taps in stencils
    ]
    table = uneven.lattice_covariance(stencils, basis @ basis.T, shape, 2, 0.8)
    expected = dense(filters, np.argwhere(index >= 0) @ basis, 0.8)
    np.testing.assert_allclose(covariance(table, filters), expected, rtol=0.02)


def test_scattered_gaps_agree_with_simulation():
    rng, x = np.random.default_rng(2), np.arange(300.0)
    paths = np.where(rng.random((4000, 300)) < 0.8, rng.normal(size=(4000, 300)).cumsum(1), np.nan)
    squares = [
        np.nanmean((paths[:, 2 * m :] - 2 * paths[:, m:-m] + paths[:, : -2 * m]) ** 2, 1) / (2 * m)
        for m in (1, 8)
    ]
    table = uneven.transect_covariance(x, 2, (1, 8), 0.5)
    found = covariance(table, line_filters(x, 2, (1, 8)), kept=0.8)
    np.testing.assert_allclose(np.diag(found), np.var(squares, axis=1), rtol=0.1)
