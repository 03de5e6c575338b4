"""Standard errors that hold where the model does not: by cross-validation.

Kriging's own variance takes the field to be Gaussian and equally rough everywhere. To check that,
measurements are hidden in holes as deep as the real gaps, and predicted. Let z be such an error
over its standard deviation under the model. If the z reject the model, their scale is fitted as

    log scale = a + b log(roughness) + c log(variance) + d log(roughness) log(variance)

where the roughness is that of the measurements around, and the variance, the model's, stands for
the depth in the gap. Intervals then take their width from the quantiles of |z| / scale.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

from xqvar.estimators.krige.local import Prediction, from_neighbours
from xqvar.estimators.krige.neighbours import FOR_VARIANCES, Hole, Measurements, on_rings

LEAST_MEASUREMENTS = 50
"""Fewer cannot tell a wrong scale from chance."""
_ROUNDS = ((300, 0.1), (1000, 1e-3))
"""Numbers of trials, each with the p-value above which the model's own variance stands."""
_PRIOR = np.array([0.0, 4.0, 16.0, 16.0])
"""Precisions of a prior on a, b, c and d, about zero, which matters only with few trials."""
_LEAST_ROUGHNESS = 0.01
"""Of the median: a lake is flat, but a gap in it may hold the shore."""
_LEAST_BEYOND = 10
"""Trials beyond a quantile, for it to be trusted."""


@dataclass(frozen=True)
class Trials:
    """Predictions of hidden measurements."""

    z: np.ndarray
    roughness: np.ndarray
    variance: np.ndarray

    def terms(self, roughness: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The four terms (n, 4) of the log scale, held within the range that was tried."""
        floor = _LEAST_ROUGHNESS * np.median(self.roughness) or self.roughness.mean() or 1.0
        rough = _centred_log(roughness + floor, self.roughness + floor, beyond=1.0)
        deep = _centred_log(variance, self.variance, beyond=0.0)
        deep /= max(np.log(self.variance).std(), 1.0)
        return np.column_stack([np.ones(len(rough)), rough, deep, rough * deep])


def calibrate(
    data: Measurements, among: int, targets: np.ndarray, prediction: Prediction, level: float
) -> tuple[np.ndarray, float] | None:
    """Each target's factor on its standard error, and the interval's half-width in such errors.

    None if the model's variance stands. Only the first ``among`` measurements are hidden.
    """
    if among < LEAST_MEASUREMENTS:
        return None
    rng = np.random.default_rng(0)
    hidden = rng.choice(among, min(among, _ROUNDS[-1][0]), replace=False)
    depths = data.closest(targets[rng.integers(len(targets), size=len(hidden))], 1)[0][:, 0]
    extent = np.linalg.norm(np.ptp(data.positions[:among], axis=0))
    depths = depths.clip(1e-3 * data.spacing, max(extent / 10, data.spacing))
    rows: list[np.ndarray] = []
    for count, significance in _ROUNDS:
        done = slice(len(rows), count)
        rows += [_trial(data, *pair, rng) for pair in zip(hidden[done], depths[done], strict=True)]
        z, roughness, variance = np.array(rows).T
        trials = Trials(z, roughness, variance)
        weights = _weights(data, hidden[:count], depths[:count])
        terms = trials.terms(roughness, variance)
        if not z.any() or _pvalue(z, terms, weights) > significance:
            return None
    # Absolute values, unlike squares, do not let a few cliffs decide the slopes.
    slopes = _fit_scale(z, terms, np.ones(len(z)), power=1)[0]
    sizes = np.abs(z) / np.exp(terms @ slopes)
    spread = np.sqrt(np.mean(sizes**2))
    scale = spread * np.exp(trials.terms(prediction.roughness, prediction.variance) @ slopes)
    return scale, _half_width(sizes / spread, level)


def _trial(data: Measurements, index: int, depth: float, rng: np.random.Generator) -> np.ndarray:
    """z, the roughness and the variance for one measurement that lies ``depth`` inside a hole."""
    place = data.positions[index]
    direction = rng.standard_normal(data.space.axes)
    direction /= np.linalg.norm(direction)
    radius = depth * rng.uniform(1.0, 2.0)
    centre, rim = data.space.around(place, np.outer([radius - depth, -depth], direction))
    hole = Hole(centre, radius - 0.05 * depth)
    distances, near = data.closest(rim, FOR_VARIANCES.nearest)
    far = on_rings(data, place, depth + distances[-1] / 2, FOR_VARIANCES, hole)
    neighbours = np.union1d(near, far)
    neighbours = neighbours[~hole.hides(data.positions[neighbours]) & (neighbours != index)]
    if len(neighbours) < LEAST_MEASUREMENTS / 5:  # The hole holds a cluster of nearly all the data.
        neighbours = near[near != index]
    estimate, variance, roughness, _ = from_neighbours(data, neighbours, place, place[None])[:, 0]
    variance += data.noise[index] - data.nugget
    return np.array([(data.values[index] - estimate) / np.sqrt(variance), roughness, variance])


def _weights(data: Measurements, hidden: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """What each trial is worth as evidence: less where holes overlap, so errors are alike."""
    apart = cdist(data.positions[hidden], data.positions[hidden])
    return 1 / (apart <= np.minimum.outer(depths, depths)).sum(axis=1)


def _fit_scale(
    z: np.ndarray, terms: np.ndarray, weights: np.ndarray, power: int
) -> tuple[np.ndarray, float]:
    """Maximum likelihood for a density exp(-|z / scale|^power / power), and its gain on scale 1."""
    sizes = np.abs(z) ** power

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        log_scale = (terms @ slopes).clip(-100, 100)
        scaled = sizes * np.exp(-power * log_scale)
        value = weights @ (log_scale + scaled / power) + _PRIOR @ slopes**2 / 2
        return value, (weights * (1 - scaled)) @ terms + _PRIOR * slopes

    start = np.array([np.log(sizes.mean()) / power, 0, 0, 0])
    best = optimize.minimize(loss, start, jac=True)
    return best.x, loss(np.zeros(4))[0] - best.fun


def _pvalue(z: np.ndarray, terms: np.ndarray, weights: np.ndarray) -> float:
    """The likelihood ratio test that the z are standard normal, against any fitted scale."""
    gain = _fit_scale(z, terms, weights, power=2)[1]
    return float(special.chdtrc(terms.shape[1], max(2 * gain, 0.0)))


def _half_width(sizes: np.ndarray, level: float) -> float:
    """The quantile of the sizes; far out in the tail, at least the normal law's."""
    measured = float(np.quantile(sizes, level))
    if (1 - level) * len(sizes) >= _LEAST_BEYOND:
        return measured
    return max(measured, float(special.ndtri((1 + level) / 2)))


def _centred_log(values: np.ndarray, tried: np.ndarray, beyond: float) -> np.ndarray:
    logs = np.log(tried)
    return np.log(values).clip(logs.min() - beyond, logs.max() + beyond) - logs.mean()
