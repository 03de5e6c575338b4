"""Expected variations of covariance models, and their scatter, against direct sums."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, linalg

from xqvar.estimators.fit.terms import ladder
from xqvar.theory.differences import Difference
from xqvar.theory.expected import Expectation
from xqvar.theory.scatter import Coverage, relative_covariance
from xqvar.theory.structures import Model, Structure

BASIS = np.array([[0.3, -2.0], [1.5, 0.2]])
STRUCTURES = [
    Structure("matern", 1, 9, 0.1),
    Structure("matern", 1, 9, 1.0),
    Structure("matern", 1, 4, 7.5),
    Structure("exponential", 1, 0.8),
    Structure("gaussian", 1, 3),
    Structure("spherical", 1, 11),
    *(Structure("power", 1, 2, hurst) for hurst in (0.05, 0.7, 1.0, 1.4, 1.95)),
]


def expected(structure, stencils, basis, stretch, cell=False):
    bases = np.tile(basis, (len(stencils), 1, 1, 1))
    lengths = (structure.length, structure.length)
    expect = Expectation(
        structure.kind, stencils, bases, np.ones((len(stencils), 1)), lengths, cell
    )
    return expect(stretch, np.array([structure.length]), np.array([structure.smoothness]))[0]


def taps(stencil):
    """Offsets from the low corner, and coefficients."""
    single = np.poly(np.ones(stencil.order))
    places = list(product(range(stencil.order + 1), repeat=stencil.factors))
    offsets = np.array(places) @ stencil.steps
    return offsets - offsets.min(axis=0), single[places].prod(axis=1)


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_variations_are_sums_of_semivariances(structure):
    model = Model((structure,), ratio=2.5, smooth_azimuth=40)
    stencils = ladder((40, 40), np.ones(2), 1)
    direct = []
    for offsets, weights in map(taps, stencils):
        x, y = np.moveaxis((offsets[:, None] - offsets) @ BASIS, -1, 0)
        direct.append(-weights @ model.semivariance(model.distance(x, y)) @ weights)
    np.testing.assert_allclose(expected(structure, stencils, BASIS, model.stretch), direct, 2e-6)


def test_a_long_smooth_structure_keeps_its_digits():
    # The fourth derivative of the Matérn 5/2 has the variogram 200 sqrt(5) |h| / (3 length^5),
    # so the covariance's first odd term is -(5 sqrt(5) / 9) |h|^5 / length^5.
    length = 1e6
    stencil = Difference(3, (1,), (1,))
    offsets, weights = taps(stencil)
    odd = -5 * np.sqrt(5) / 9 * (np.abs(offsets - offsets.T) / length) ** 5
    found = expected(Structure("matern", 1, length, 2.5), [stencil], np.eye(1), np.eye(1))
    assert found[0] == pytest.approx(weights @ odd @ weights, rel=1e-4, abs=0)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
def test_means_of_a_power_law_over_periods(hurst):
    stencil = Difference(2, (1,), (1,))
    offsets, weights = taps(stencil)
    gap = np.abs(offsets - offsets.T)
    p = 2 * hurst + 2
    averaged = ((gap + 1) ** p - 2 * gap**p + np.abs(gap - 1) ** p) / (p * (p - 1))
    found = expected(Structure("power", 1, 1, hurst), [stencil], np.eye(1), np.eye(1), cell=True)
    assert found[0] == pytest.approx(-weights @ averaged @ weights, rel=5e-3)


def test_means_over_cells():
    structure = Structure("exponential", 1, 5)

    def averaged(lag):
        def integrand(u, v):
            return (1 - abs(u)) * (1 - v) * 2 * np.exp(-np.hypot(lag + u, v) / 5)

        return integrate.dblquad(integrand, 0, 1, -1, 1, epsabs=1e-6)[0]

    found = expected(structure, [Difference(2, (0, 1), (1, 1))], np.eye(2), np.eye(2), cell=True)
    assert found[0] == pytest.approx(6 * averaged(0) - 8 * averaged(1) + 2 * averaged(2), rel=2e-3)


def exact_covariance(model, stencils, shape):
    """2 tr(A C B C) over the expectations, from dense matrices."""
    cells = np.indices(shape).reshape(len(shape), -1).T
    gaps = (cells[:, None] - cells).astype(float)
    covariance = model.covariance(np.linalg.norm(gaps, axis=-1))
    filters = []
    for stencil in stencils:
        offsets, weights = taps(stencil)
        corners = cells[((cells < shape - stencil.span) & (cells % stencil.stride == 0)).all(1)]
        matrix = np.zeros((len(corners), len(cells)))
        for offset, weight in zip(offsets, weights, strict=True):
            matrix[np.arange(len(corners)), np.ravel_multi_index((corners + offset).T, shape)] = (
                weight
            )
        filters.append(matrix)
    mixed = [matrix @ covariance for matrix in filters]
    means = np.array([np.vdot(a, b) for a, b in zip(filters, mixed, strict=True)])
    squares = np.array([[((a @ b.T) ** 2).sum() for b in filters] for a in mixed])
    return 2 * squares / np.outer(means, means)


@pytest.mark.parametrize(
    ("structure", "nugget", "shape"),
    [
        (Structure("matern", 1, 3, 0.3), 0.0, (20, 22)),
        (Structure("spherical", 1, 5), 0.2, (20, 22)),
        (Structure("matern", 1, 20, 1.5), 0.001, (400,)),
        (Structure("power", 1, 1, 0.7), 0.5, (400,)),
    ],
)
def test_scatter_is_that_of_quadratic_forms(structure, nugget, shape):
    model = Model((structure,), nugget)
    axes = len(shape)
    stencils = ladder(shape, np.ones(axes), 1, lags=(0, shape[0] / 6))
    if axes == 1:
        stencils = (*stencils[:8], Difference(2, (16,), (8,)), Difference(2, (32,), (8,)))
    whole = np.ones(len(stencils))
    found = relative_covariance(
        model, stencils, np.eye(axes), False, Coverage(shape, 1, whole, whole)
    )
    exact = exact_covariance(model, stencils, shape)
    np.testing.assert_allclose(found.diagonal(), exact.diagonal(), rtol=0.15)
    # No combination of variations, however it cancels, is thought much surer than it is.
    assert linalg.eigvalsh(exact, found).max() < 1.2
