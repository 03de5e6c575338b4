"""Kriging within one window of one slice, from its measurements to estimates and intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree

from xqvar.estimators.krige import local
from xqvar.estimators.krige.calibration import calibrate
from xqvar.estimators.krige.lattice import Lattice, even_steps
from xqvar.estimators.krige.neighbours import (
    FOR_ESTIMATES,
    FOR_VARIANCES,
    FOR_WIDE_GAPS,
    Measurements,
)
from xqvar.estimators.krige.trend import choose_degree
from xqvar.estimators.models.curve import tabulate
from xqvar.estimators.models.space import Flat, choose_space
from xqvar.flags import Flag
from xqvar.theory.structures import Model

_TRUSTED = (3.0, 6.0)
"""A window's own solve counts for nothing where the window's cut edge is under the first of these
times as far as the nearest measurement, and fully beyond the second."""


@dataclass(frozen=True)
class Settings:
    """What the caller chose, and what kind of positions these are."""

    trend: str
    errors: str
    max_distance: float | None
    level: float
    globe_axes: int | None
    epsilon: float  # relative precision of the stored values


@dataclass(frozen=True)
class Window:
    """Values (n,), NaN where missing, at positions (n, axes); and a sample of those outside."""

    values: np.ndarray
    positions: np.ndarray
    outside_values: np.ndarray
    outside_positions: np.ndarray
    shape: tuple[int, ...] | None = None  # (rows, columns), if the targets are cells of this grid
    to_cut: np.ndarray | None = None  # cells from each cell to where the window cuts the grid


def krige_window(
    window: Window,
    targets: np.ndarray,
    cells: np.ndarray | None,
    model: Model,
    settings: Settings,
    out: np.ndarray,
) -> None:
    """Fill the blank records ``out`` for ``targets`` (n, axes), which may be the window's cells."""
    valid = ~np.isnan(window.values)
    values = np.concatenate([window.values[valid], window.outside_values])
    positions = np.concatenate([window.positions[valid], window.outside_positions])
    wanted = np.isfinite(targets).all(axis=1)
    out["flags"][~wanted | (not values.size)] = Flag.TOO_FEW
    if values.size and settings.max_distance is not None:
        reach = settings.max_distance * (1 + 1e-9)  # A cell at just that distance is filled.
        tree = KDTree(positions, balanced_tree=False)
        wanted[wanted] = tree.query(targets[wanted], distance_upper_bound=reach)[0] <= reach
    if not (values.size and wanted.any()):
        return

    everything = np.concatenate([positions, targets[wanted]])
    space, place = choose_space(everything, model, settings.globe_axes)
    targets = place(targets[wanted])
    # The storage's own rounding is noise too, which only a very smooth model notices.
    rounding = (settings.epsilon * np.abs(values).max()) ** 2 / 12
    model = replace(model, nugget=max(model.nugget, rounding))
    positions = place(positions)
    steps = None
    if window.shape and isinstance(space, Flat) and valid.sum() > local.ALL_AT_ONCE:
        steps = even_steps(place(window.positions).reshape(*window.shape, -1))
    repeats = np.ones(len(values))
    if steps is None:
        positions, values, repeats = _merged(positions, values)
    extent = np.linalg.norm(np.ptp(np.concatenate([positions, targets]), axis=0))
    if steps is not None and window.shape:
        extent = max(extent, np.linalg.norm(steps, axis=1) @ window.shape)
    curve = tabulate(model, 2 * max(model.ratio, 1.0) * extent or 1.0)
    data = Measurements(space, positions, values, model.nugget / repeats, model.nugget, curve, 0)
    degree = choose_degree(data, targets, model.drift, settings.trend)
    if degree is None:
        out["flags"][wanted] = Flag.TOO_FEW
        return
    data = replace(data, degree=degree)

    lattice = (
        Lattice(window.shape, steps, model, curve) if window.shape and steps is not None else None
    )
    if lattice is not None and lattice.solvable and cells is not None:
        prediction = local.predict(data, targets, FOR_VARIANCES)
        if not _refine(prediction, lattice, window, cells[wanted], data, targets):
            out["flags"][wanted] = Flag.NOT_CONVERGED
    else:
        prediction = local.predict(data, targets, FOR_ESTIMATES)

    checked = None
    if settings.errors == "checked":
        inside = len(values) - len(window.outside_values)
        checked = calibrate(data, inside, targets, prediction, settings.level)
    scale, half_width = checked or (1.0, special.ndtri((1 + settings.level) / 2))
    error = scale * np.sqrt(prediction.variance)
    out["estimate"][wanted] = prediction.estimate
    out["estimate_se"][wanted] = error
    out["estimate_low"][wanted] = prediction.estimate - half_width * error
    out["estimate_high"][wanted] = prediction.estimate + half_width * error
    out["error_scale"][wanted] = scale
    out["count"][wanted] = np.rint(prediction.count)


def _merged(positions: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each position once, in the order given, with the mean and the number of its values."""
    order = np.lexsort(positions.T)
    fresh = np.concatenate([[True], (np.diff(positions[order], axis=0) != 0).any(axis=1)])
    first = np.empty_like(order)
    first[order] = order[fresh][np.cumsum(fresh) - 1]
    repeats = np.bincount(first)
    kept = np.flatnonzero(repeats)
    return positions[kept], np.bincount(first, values)[kept] / repeats[kept], repeats[kept]


def _refine(
    prediction: local.Prediction,
    lattice: Lattice,
    window: Window,
    cells: np.ndarray,
    data: Measurements,
    targets: np.ndarray,
) -> bool:
    """Replace the estimates by those from all the window's cells. False without convergence."""
    values = window.values.reshape(lattice.shape)
    share = np.ones(len(cells))
    if window.to_cut is not None:
        # Deep in a gap that runs out of the window, only the neighbourhoods see its far side.
        depth = ndimage.distance_transform_edt(np.isnan(values)).ravel()[cells]
        share = np.interp(window.to_cut[cells] / depth, _TRUSTED, (0.0, 1.0))
    if (deep := share < 1).any():
        prediction.estimate[deep] = local.predict(data, targets[deep], FOR_WIDE_GAPS).estimate
    errors = np.full(values.shape, np.inf)
    errors.flat[cells] = np.sqrt(prediction.variance)
    exact = lattice.fill(values, errors, data.degree)
    if exact is None:
        return False
    prediction.estimate += share * (exact.flat[cells] - prediction.estimate)
    prediction.count[share > 0] = np.count_nonzero(~np.isnan(values))
    return True
