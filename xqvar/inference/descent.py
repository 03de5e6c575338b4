"""Damped steps within bounds, for the fitter (Levenberg 1944).

The damping is in proportion to the misfit (Fan and Yuan 2005), which limits the length of a step
whatever the amount of data. It falls after a step that gained what it promised, and else rises.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from xqvar.inference import gls
from xqvar.theory.model import Model, Prediction

_FIRST_DAMPING = 0.1
_ON_BOUND = 1e-12
"""A step to a bound may end this far from it, by rounding."""
_VAGUE = 1e4
"""The standard error of a parameter on which nothing depends."""


@dataclass(frozen=True)
class Effort:
    """When a descent ends."""

    steps: int
    gain: float  # in chi-square, or in hundredths of it if the model fits badly


THOROUGH = Effort(100, 1e-4)
"""Leaves an estimate within a hundredth of its standard error."""
QUICK = Effort(25, 0.02)
"""Enough to compare starting points or to test."""


@runtime_checkable
class Bounded(Model, Protocol):
    """A model so far from linear that a full step may make things worse, or leave its range.

    Its parameters are of order one, as logarithms are, and its covariance does not depend on them.
    """

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """[parameter] twice: the least and the greatest values."""

    @property
    def effort(self) -> Effort:
        """How closely to approach the best parameters."""


@dataclass(frozen=True)
class Descent:
    """Where each slice's descent ended."""

    theta: np.ndarray  # [slice, parameter]
    residual: np.ndarray  # [slice, term]
    design: np.ndarray  # [slice, term, parameter]
    covariance: np.ndarray  # [slice, term, term]
    root: np.ndarray  # [slice, term, term]: the inverse of its Cholesky factor, over the terms used
    converged: np.ndarray  # [slice]


def descend(
    model: Bounded, logs: np.ndarray, use: np.ndarray, start: np.ndarray, expected: Prediction
) -> Descent:
    """Minimise the whitened residual of ``logs`` [slice, term], from ``expected`` at ``start``."""
    both = use[:, :, None] & use[:, None]
    covariance = np.where(both, expected.covariance, np.eye(use.shape[1]))
    root = np.linalg.inv(np.linalg.cholesky(covariance)) * both
    logs = np.where(use, logs, 0)

    theta = start.copy()
    residual = logs - expected.log
    design = expected.design.copy()
    misfit = _squares(root, residual)
    damping = np.full(len(theta), _FIRST_DAMPING)
    moving = np.flatnonzero(np.isfinite(misfit) & (model.size > 0))
    for _ in range(model.effort.steps):
        if not moving.size:
            break
        white = root[moving]
        ridge = damping[moving] * (1 + misfit[moving])
        step = _step(
            model, theta[moving], white @ design[moving], _apply(white, residual[moving]), ridge
        )
        left = residual[moving] - _apply(design[moving], step)
        promised = misfit[moving] - _squares(white, left)

        part = model.take(moving)
        moved = part.advance(theta[moving], step)
        for bound in model.bounds:
            moved = np.where(np.abs(moved - bound) < _ON_BOUND, bound, moved)
        trial = part.predict(moved)
        reached = _squares(white, logs[moving] - trial.log)
        gained = misfit[moving] - reached
        better = (gained > 0) & np.isfinite(trial.design).all(axis=(1, 2))
        taken = moving[better]
        theta[taken] = moved[better]
        residual[taken] = logs[taken] - trial.log[better]
        design[taken] = trial.design[better]
        misfit[taken] = reached[better]

        kept = np.where(gained < promised / 4, 2, np.where(gained > promised / 2, 1 / 8, 1))
        damping[moving] *= np.where(better, kept, 8)
        moving = moving[np.abs(promised) > model.effort.gain * (1 + misfit[moving] / 100)]
    converged = np.isfinite(misfit)
    converged[moving] = False
    return Descent(theta, residual, design, covariance, root, converged)


def errors(found: Descent, use: np.ndarray, deviations: np.ndarray | None) -> gls.Solution:
    """The linear problem at the end of a descent, as `gls.solve` gives it.

    The misfit is that within the bounds. The errors ignore them, for an estimate at a bound is as
    uncertain as one beside it. A vague measurement of each parameter keeps them finite.
    """
    design = found.root @ found.design
    size = design.shape[2]
    vague = np.broadcast_to(np.eye(size) / _VAGUE, (len(design), size, size))
    basis, triangle = np.linalg.qr(np.concatenate([design, vague], axis=1))
    basis = basis[:, : use.shape[1]]
    inverse = np.linalg.inv(triangle)
    weights = inverse @ basis.transpose(0, 2, 1) @ found.root

    freedom = use.sum(axis=1) - size
    chi2 = _squares(found.root, found.residual)
    if deviations is not None:
        white = deviations @ found.root.transpose(0, 2, 1)
        scatter = (white**2).sum(axis=(1, 2)) - ((white @ basis) ** 2).sum(axis=(1, 2))
        chi2 /= np.maximum(1, scatter / np.maximum(freedom, 1))
    covariance = inverse @ inverse.transpose(0, 2, 1)
    return gls.Solution(_apply(weights, found.residual), weights, covariance, chi2, freedom)


def _step(
    model: Bounded, theta: np.ndarray, design: np.ndarray, residual: np.ndarray, ridge: np.ndarray
) -> np.ndarray:
    """[slice, parameter]: a ridge regression. What would cross a bound stops on it."""
    low, high = model.bounds
    identity = np.eye(theta.shape[1])
    normal = design.transpose(0, 2, 1) @ design
    normal += (ridge[:, None] + 1e-13 * normal.diagonal(0, 1, 2))[..., None] * identity
    downhill = _apply(design.transpose(0, 2, 1), residual)
    held = ((theta <= low) & (downhill < 0)) | ((theta >= high) & (downhill > 0))
    step = np.zeros(theta.shape)
    while True:
        system = np.where(held[..., None], identity, normal)
        wanted = np.linalg.solve(system, np.where(held, step, downhill)[..., None])[..., 0]
        step = np.clip(wanted, low - theta, high - theta)
        crossed = ((wanted < step) | (wanted > step)) & ~held
        if not crossed.any():
            return step
        held |= crossed


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _squares(root: np.ndarray, residual: np.ndarray) -> np.ndarray:
    return (_apply(root, residual) ** 2).sum(axis=1)
