"""The fitter's damped steps, against scipy's bounded least squares."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg, optimize

from xqvar.inference import fitter
from xqvar.inference.descent import THOROUGH
from xqvar.theory.model import Prediction

LAGS = np.arange(1.0, 9)
COVARIANCE = 1e-4 * linalg.toeplitz(0.6 ** np.arange(8))


@dataclass(frozen=True)
class PowerAndNoise:
    """exp(a) lag^b + c."""

    bounds = (np.array([-9, 0.1, 0]), np.array([9, 3, np.inf]))
    size = free = 3
    rounds = None
    effort = THOROUGH

    def take(self, slices):
        return self

    def start(self, logs, use):
        return np.tile([3.0, 0.2, 5.0], (len(logs), 1))

    def advance(self, theta, step):
        return np.clip(theta + step, *self.bounds)

    def predict(self, theta):
        power = np.exp(theta[:, :1]) * LAGS ** theta[:, 1:2]
        total = power + theta[:, 2:]
        design = np.stack([power, power * np.log(LAGS), np.ones_like(power)], -1) / total[..., None]
        return Prediction(np.log(total), design, np.tile(COVARIANCE, (len(theta), 1, 1)))


@pytest.mark.parametrize("noise", [0.7, -0.3])
def test_the_minimum_is_scipys(noise):
    model = PowerAndNoise()
    logs = np.log(LAGS**1.5 + noise) + 0.01 * np.random.default_rng(0).standard_normal(8)
    use = LAGS != 5
    root = linalg.cholesky(COVARIANCE[np.ix_(use, use)], lower=True)

    def residual(theta):
        return linalg.solve(root, (logs - model.predict(theta[None]).log[0])[use])

    best = optimize.least_squares(residual, [0, 1, 1], bounds=model.bounds, xtol=1e-12)
    found = fitter.fit(model, np.where(use, logs, np.nan)[None], use[None], unbias=False)
    assert found.converged.all()
    np.testing.assert_allclose(found.theta[0], best.x, atol=1e-3)
    np.testing.assert_allclose(found.chi2[0], 2 * best.cost, rtol=1e-4)
    np.testing.assert_allclose(found.covariance[0], linalg.inv(best.jac.T @ best.jac), rtol=1e-2)
    assert (found.theta[0, 2] == 0) == (noise < 0)
