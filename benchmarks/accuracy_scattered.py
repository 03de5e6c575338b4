"""`fit` and `smoothness` on points that lie on no grid."""

import numpy as np
from common import coverage, mean, table
from scipy import linalg, special
from scipy.spatial.distance import cdist

from xqvar import simulate

POINTS = 1000
FIELDS = 100
LENGTH = 0.1
KNOTS = 2**15


def noisy(where, smoothness, length, nugget, seed):
    fields = simulate.matern(where, smoothness, length=length, size=FIELDS, seed=seed)
    return fields + np.sqrt(nugget) * np.random.default_rng([seed, 1]).standard_normal(fields.shape)


class ExactLikelihood:
    """The Gaussian likelihood with a constant mean, from the dense covariance of all points.

    The parameters are the logs of the variance, the length and the smoothness, and the nugget.
    """

    def __init__(self, where):
        roots = np.sqrt(cdist(where, where))
        place = roots / roots.max() * (KNOTS - 2)
        self.knot = place.astype(np.int32)
        self.weight = place - self.knot
        self.distance = (np.arange(1, KNOTS) * roots.max() / (KNOTS - 2)) ** 2

    def curve(self, theta):
        variance, length, nu = np.exp(theta[:3])
        u = np.sqrt(2 * nu) * self.distance / length
        return variance * np.append(1, 2 * (u / 2) ** nu * special.kv(nu, u) / special.gamma(nu))

    def matrix(self, curve):
        return curve[self.knot] + np.diff(curve)[self.knot] * self.weight

    def step(self, theta, values):
        """The log-likelihood, and a Newton step with the average information."""
        signal = self.matrix(self.curve(theta))
        identity = np.eye(len(values))
        factor = linalg.cho_factor(signal + theta[3] * identity)
        inverse = linalg.lapack.dpotri(factor[0])[0]
        inverse = np.triu(inverse) + np.triu(inverse, 1).T
        centred = values - (inverse @ values).sum() / inverse.sum()
        pull = inverse @ centred
        shifts = 1e-4 * np.eye(4)[1:3]
        slopes = [(self.curve(theta + e) - self.curve(theta - e)) / 2e-4 for e in shifts]
        changes = [signal, *map(self.matrix, slopes), identity]
        pushed = np.array([change @ pull for change in changes])
        score = (pushed @ pull - [np.vdot(inverse, change) for change in changes]) / 2
        information = pushed @ inverse @ pushed.T / 2
        free = slice(3 if theta[3] <= 0 and score[3] < 0 else 4)
        step = np.zeros(4)
        step[free] = np.linalg.solve(information[free, free], score[free])
        height = -np.log(factor[0].diagonal()).sum() - centred @ pull / 2
        return height, step, score @ step

    def smoothness(self, values, theta):
        height, step, promise = self.step(theta, values)
        for _ in range(40):
            if promise < 2e-3:
                break
            step = step / max(np.abs(step[:3]).max() / 0.5, 1)
            trial = np.maximum(theta + step, [-np.inf, -np.inf, -np.inf, 0])
            found = self.step(trial, values)
            if found[0] > height:
                theta = trial
                height, step, promise = found
            else:
                step = step / 2
                promise /= 2
        return np.exp(theta[2])


def fit_rows():
    where = np.random.default_rng(0).random((POINTS, 2))
    exact = ExactLikelihood(where)
    for seed, (nu, nugget) in enumerate([(0.5, 0.1), (1.0, 0.01), (1.5, 0.05)]):
        fields = noisy(where, nu, LENGTH, nugget, seed)
        found = fields.qvar.fit("point").isel(structure=0)
        truth = np.append(np.log([1, LENGTH, nu]), nugget)
        best = np.array([exact.smoothness(values, truth) for values in fields.values])
        squares = np.array([found.smoothness - nu, best - nu]) ** 2
        ours, theirs = np.sqrt(squares.mean(axis=1))
        error = np.std(squares[0] / ours**2 - squares[1] / theirs**2) / np.sqrt(4 * FIELDS)
        yield [
            f"{nu}, {nugget}",
            f"{ours:.3f}",
            f"{theirs:.3f}",
            f"{ours / theirs:.2f} ± {ours / theirs * error:.2f}",
            coverage(found, "smoothness", nu),
            coverage(found, "length", LENGTH),
            coverage(found, "nugget", nugget),
        ]


def smoothness_rows():
    rng = np.random.default_rng(1)
    line = np.sort(rng.random(POINTS))
    plane = rng.random((POINTS, 2))
    cases = [
        ("transect", line, 1.5, 1.0, 0.001),
        ("transect", line, 1.5, 0.2, 0.01),
        ("scattered", plane, 1.5, 0.3, 0.01),
        ("scattered", plane, 0.3, 3.0, 0.0),
    ]
    for seed, (layout, where, nu, length, noise) in enumerate(cases):
        fields = noisy(where, nu, length, noise**2, seed)
        along = fields.dims[-1]
        found = fields.qvar.smoothness(along, nugget="estimate" if noise else None)
        plain = fields.qvar.smoothness(along) if noise and layout == "transect" else None
        yield [
            f"{layout}, {nu}, {length}, {noise}",
            "" if plain is None else mean(plain.smoothness - nu),
            mean(found.smoothness - nu),
            f"{float(found.smoothness.std()):.3f}",
            coverage(found, "smoothness", nu),
        ]


def report():
    fits = ["smoothness, nugget", "RMSE", "exact likelihood's", "ratio"]
    covered = ["covers smoothness, %", "length", "nugget"]
    laws = ["layout, smoothness, length, noise", "bias without `nugget=`", "bias", "spread"]
    return f"""## Scattered points

`fit` with its defaults, on {FIELDS} Matérn fields of variance 1 and length {LENGTH} at {POINTS:,}
random points of the unit square. The exact maximum likelihood is told the number of structures,
starts at the truth, and allows for a constant mean where `fit` allows for a plane.

{table(fits + covered, fit_rows())}

`smoothness` on as many fields and points, with `nugget="estimate"` where there is noise. The noise
is a standard deviation.

{table([*laws, "coverage, %"], smoothness_rows())}
"""


if __name__ == "__main__":
    print(report())
