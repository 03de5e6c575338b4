"""The residuals given neighbours, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

from xqvar.engine import neighbours
from xqvar.engine.kdorder import kd_order
from xqvar.estimators.likelihood import Likelihood
from xqvar.theory.structures import Model, Structure
from xqvar.theory.tabulated import Curve

THETA = np.array([0.1, np.log(0.2), np.log(1.3), 0.02, 0.4, 0.7])


def curve(theta):
    structure = Structure("matern", *np.exp(theta[:3]))
    model = Model((structure,), 0, np.exp(theta[4]), np.degrees(theta[5]))
    return Curve(model.semivariance, theta[3], model.stretch)


def covariance(positions, theta):
    model = curve(theta)
    stretched = np.zeros((3, positions.shape[1]))
    stretched[: len(positions)] = positions
    stretched[:2] = model.stretch @ stretched[:2]
    distance = cdist(stretched.T, stretched.T)
    return np.exp(theta[0]) - model.semivariance(distance) + theta[3] * np.eye(len(distance))


def sample(n, dimensions):
    rng = np.random.default_rng(n)
    positions = rng.random((dimensions, n))
    return positions, np.linalg.cholesky(covariance(positions, THETA)) @ rng.standard_normal(n)


@pytest.mark.parametrize("dimensions, on_a_line", [(1, False), (2, False), (3, False), (2, True)])
def test_one_block_is_the_restricted_likelihood(dimensions, on_a_line):
    positions, values = sample(70, dimensions)
    if on_a_line:
        positions[1] = 0.3 * positions[0]
    contrasts = null_space(np.vstack([np.ones(70), positions]), 1e-10)
    projected = contrasts.T @ covariance(positions, THETA) @ contrasts
    white = np.linalg.solve(np.linalg.cholesky(projected), contrasts.T @ values)
    found = Likelihood.of(positions, values[None], 2, False).evaluate(curve, THETA)
    assert found.count == len(projected)
    assert_allclose(found.squares.sum(), white @ white, rtol=1e-6)

    changes = [
        contrasts.T
        @ (covariance(positions, THETA + shift) - covariance(positions, THETA - shift))
        @ contrasts
        for shift in 1e-5 * np.eye(6)
    ]
    slopes = np.linalg.solve(projected, np.array(changes) / 2e-5)
    information = np.einsum("pij,qji->pq", slopes, slopes) / 2
    assert_allclose(found.information, information, rtol=1e-4, atol=1e-4)


def test_scores_are_the_derivatives_of_the_likelihood():
    positions, values = sample(300, 2)
    likelihood = Likelihood.of(positions, values[None], 2, False)

    def height(theta):
        return likelihood.evaluate(curve, theta, derivatives=False).log_likelihood

    slopes = [(height(THETA + e) - height(THETA - e)) / 2e-5 for e in 1e-5 * np.eye(6)]
    assert_allclose(likelihood.evaluate(curve, THETA).scores.sum(axis=0), slopes, rtol=1e-4)


@pytest.mark.parametrize("n", [5, 96, 97, 1000])
def test_each_point_is_predicted_once_and_from_earlier_ones(n):
    blocks = neighbours.arrange(np.random.default_rng(0).random((2, n)))
    earlier = set()
    for members, first in zip(blocks.members, blocks.first, strict=True):
        own = set(members[first:]) - {-1}
        assert set(members[:first]) <= earlier
        assert not own & earlier
        earlier |= own
    assert earlier == set(range(n))


def test_thinning_keeps_coarse_and_fine_lags():
    positions = np.random.default_rng(0).random((2, 20_000))
    lags = neighbours.arrange(positions, most=30).lags
    assert len(lags) == 30
    typical = np.nanmedian(lags, axis=1)
    assert typical.max() > 0.1
    assert typical.min() < 0.006


def test_runs_of_the_order_are_compact():
    cells = np.random.default_rng(0).permutation(np.indices((16, 16)).reshape(2, -1), axis=1)
    runs = cells[:, kd_order(cells)].reshape(2, 16, 16)
    assert (np.ptp(runs, axis=-1) == 3).all()
