"""The one fitter: any model's parameters, from the logarithms of mean squares.

Each Gauss-Newton step regresses the residual, log V - log E[V], on the model's derivatives by
generalised least squares. The weights are those of the model at the current parameters. A
model with bounds takes the damped steps of ``descent``.
"""

from dataclasses import dataclass, fields

import numpy as np

from xqvar.inference import descent, gls
from xqvar.theory.model import BySlice, Model

_ITERATIONS = 60
_SETTLED = 1e-8  # a change in the log expectations that is far below any sampling error
_CONVERGED = 1e-3  # a fit that still asks for a larger change is stuck at a bound, or diverges


@dataclass(frozen=True)
class Fit(BySlice):
    """A model fitted to each slice; NaN where too few terms were there."""

    theta: np.ndarray  # [slice, parameter]
    covariance: np.ndarray  # [slice, parameter, parameter], if the data is Gaussian
    weights: np.ndarray  # [slice, parameter, term]: the response to each log mean square
    chi2: np.ndarray  # [slice]: the misfit, less where the tiles scatter more than they should
    pvalue: np.ndarray  # [slice]; NaN if there are no more terms than parameters
    use: np.ndarray  # [slice, term]: the terms that were fitted
    converged: np.ndarray  # [slice]

    def put(self, slices: np.ndarray, other: "Fit") -> None:
        """Replace the fits of ``slices`` by those of ``other``."""
        for part in fields(self):
            getattr(self, part.name)[slices] = getattr(other, part.name)


def fit(
    model: Model,
    logs: np.ndarray,
    use: np.ndarray,
    deviations: np.ndarray | None = None,
    *,
    start: np.ndarray | None = None,
    ordinary: bool = False,
    unbias: bool = True,
) -> Fit:
    """Fit ``model`` to the ``logs`` [slice, term] that are marked in ``use``.

    ``deviations`` [slice, tile, term] are the tiles' shares of the errors; they widen the test
    only. ``ordinary`` weighs all terms alike, and ``unbias`` allows for the logarithm of a mean
    square lying below that of its expectation.
    """
    problem = _Problem(model, logs, use, deviations, ordinary, unbias)
    enough = use.sum(axis=1) >= model.free
    if enough.all() and enough.size:
        return problem.solve(start)
    whole = _no_fit(use, model.size)
    if (slices := np.flatnonzero(enough)).size:
        whole.put(slices, problem.take(slices).solve(None if start is None else start[slices]))
    return whole


@dataclass(frozen=True)
class _Problem(BySlice):
    model: Model
    logs: np.ndarray
    use: np.ndarray
    deviations: np.ndarray | None
    ordinary: bool
    unbias: bool

    def solve(self, start: np.ndarray | None) -> Fit:
        """All steps but the last, then the one that also gives the errors and the test."""
        model = self.model
        theta = model.start(self.logs, self.use) if start is None else start
        if isinstance(model, descent.Bounded):
            return self._descend(model, theta)
        if model.rounds is None:
            theta = self._iterate(theta)
        else:
            for _ in range(model.rounds - 1):
                theta = model.advance(theta, self._step(theta)[0].step)
        solution, design = self._step(theta, self.deviations)
        theta = model.advance(theta, solution.step)
        converged = np.isfinite(theta).all(axis=1)
        if model.rounds is None:
            converged &= self._size(design, solution.step) < _CONVERGED
        return Fit(
            theta,
            solution.covariance,
            solution.weights,
            solution.chi2,
            solution.pvalue,
            self.use.copy(),
            converged,
        )

    def _descend(self, model: descent.Bounded, start: np.ndarray) -> Fit:
        """The errors and the test at the best parameters within the bounds."""
        expected = model.predict(start)
        logs = self.logs + gls.log_bias(expected.covariance) if self.unbias else self.logs
        found = descent.descend(model, logs, self.use, start, expected)
        solution = descent.errors(found, self.use, self.deviations)
        return Fit(
            found.theta,
            solution.covariance,
            solution.weights,
            solution.chi2,
            solution.pvalue,
            self.use.copy(),
            found.converged,
        )

    def _iterate(self, start: np.ndarray) -> np.ndarray:
        """Step until each slice has settled. One that swings to and fro takes shorter steps."""
        theta = start.copy()
        moving = np.arange(len(theta))
        gain = np.ones(len(theta))
        before = np.zeros(self.logs.shape)
        problem = self
        for _ in range(_ITERATIONS):
            solution, design = problem._step(theta[moving])
            asked = problem._change(design, solution.step)
            swings = (asked * before).sum(axis=1) < -0.5 * (before**2).sum(axis=1)
            gain = np.where(swings, gain / 2, gain)
            moved = problem.model.advance(theta[moving], gain[:, None] * solution.step)
            restless = problem._size(design, moved - theta[moving]) > _SETTLED
            theta[moving] = moved
            if not restless.any():
                break
            before = asked[restless]
            if not restless.all():
                moving = moving[restless]
                gain = gain[restless]
                problem = problem.take(np.flatnonzero(restless))
        return theta

    def _step(
        self, theta: np.ndarray, deviations: np.ndarray | None = None
    ) -> tuple[gls.Solution, np.ndarray]:
        """The regression at ``theta``, for all parameters, and the model's derivatives there."""
        expected = self.model.predict(theta)
        residual = self.logs - expected.log
        if self.unbias:
            residual += gls.log_bias(expected.covariance)
        tie = expected.tie
        design = expected.design if tie is None else expected.design @ tie
        found = gls.solve(
            expected.covariance, design, residual, self.use, deviations, self.ordinary
        )
        if tie is not None:
            found = gls.Solution(
                (tie @ found.step[..., None])[..., 0],
                tie @ found.weights,
                tie @ found.covariance @ tie.transpose(0, 2, 1),
                found.chi2,
                found.freedom,
            )
        return found, expected.design

    def _change(self, design: np.ndarray, step: np.ndarray) -> np.ndarray:
        """[slice, term]: what a step does to the log expectations, whatever its units are."""
        return np.where(self.use, (design @ step[..., None])[..., 0], 0)

    def _size(self, design: np.ndarray, step: np.ndarray) -> np.ndarray:
        """[slice]: the most that a step in any one parameter does to a log expectation."""
        changes = np.abs(design * step[:, None])
        return np.where(self.use[..., None], changes, 0).max(axis=(1, 2))


def _no_fit(use: np.ndarray, parameters: int) -> Fit:
    slices, terms = use.shape
    return Fit(
        theta=np.full((slices, parameters), np.nan),
        covariance=np.full((slices, parameters, parameters), np.nan),
        weights=np.zeros((slices, parameters, terms)),
        chi2=np.full(slices, np.nan),
        pvalue=np.full(slices, np.nan),
        use=use.copy(),
        converged=np.zeros(slices, bool),
    )
