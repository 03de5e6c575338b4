"""``fit`` on an even grid: from the sample to sums, and from each slice's sums to its record."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.jobs import Array
from xqvar.errors import InputError
from xqvar.estimators.anisotropy.fan import azimuth, lattice_basis
from xqvar.estimators.fit.estimates import LENGTH, Estimate, fit_fields, trimmed, write_fit
from xqvar.estimators.fit.measure import Table, measure
from xqvar.estimators.fit.observed import Lattice, Observed
from xqvar.estimators.fit.options import Options
from xqvar.estimators.fit.search import best_model
from xqvar.estimators.fit.terms import ladder
from xqvar.estimators.models import model_attrs
from xqvar.flags import Flag
from xqvar.inputs.sample import Sample
from xqvar.theory.differences import Difference
from xqvar.theory.rounding import resolution

TERM = "term"
_FEW = 4
"""A term of fewer positions is left out: its logarithm is far from normal."""
_FLAT_EARTH = 5e6
"""Metres that a stencil may span on a lon/lat grid: the chord is then within 3% of the arc."""
_PAST_A_CLIFF = 0.3
"""The share of the extent that a stencil may span for most of its positions to miss a cliff."""
_CLIFF = 4.0
"""A variation this many times its expectation is beyond the scatter of the longest lags."""
_LEAST_LENGTH = 0.05
"""In cells. A shorter one was most likely given in another unit."""
_LEAST_SIDE = 6
"""Cells along each axis for two octaves in every direction."""


def fit_grid(sample: Sample, options: Options) -> xr.Dataset:
    """A model for each slice of a sample whose directions share one unit."""
    basis = _basis(sample, options)
    steps = np.linalg.norm(basis, axis=1)
    shape = sample.shape[: len(basis)]
    stencils = _stencils(sample, steps, options)
    lattice = Lattice(shape, math.prod(sample.shape[len(basis) :]), basis / steps[:, None])
    units = max(axis.units for axis in sample.axes) or "1"
    _check_fixed(options, steps, units)
    fields = [*fit_fields(options, sample.units, units), *term_fields(len(stencils), sample.units)]

    fitting = _Fitting(lattice, stencils, options, fields, sample.epsilon, sample.flags)
    records = fitting.over(measure(sample, stencils, options.resistant))
    coords = results.kept_coords(sample.source, sample.reduced.dims)
    coords |= _term_coords(stencils, basis, units)
    by_axis = np.argsort(np.abs(basis).argmax(axis=1), kind="stable")
    cell = steps[by_axis].tolist() if options.support == "cell" else ()
    attrs = sample.attrs() | model_attrs(options.model, cell) | options.attrs()
    del attrs["increments"]
    return trimmed(results.build_dataset("fit", records, sample.kept, fields, coords, attrs))


def _basis(sample: Sample, options: Options) -> np.ndarray:
    """[axis, space]: the mean step along each direction."""
    directions = sample.reduced.directions
    if len(directions) > 3:
        raise InputError(
            f"a model spans at most three dimensions, not {directions}; name the others in pool="
        )
    if options.has_ellipse and len(directions) != 2:
        raise InputError(
            f"an anisotropic model lies in a plane and needs two dimensions, not {directions}; "
            "name two in dim=, or leave out anisotropic=, ratio= and smooth_azimuth="
        )
    sample.require(1, "fit")
    if options.has_ellipse:
        sample.require(_LEAST_SIDE, "an anisotropic fit")
    if len(directions) == 2:
        return lattice_basis(sample.axes)
    return np.diag([float(axis.step.values.mean()) for axis in sample.axes])


def _check_fixed(options: Options, steps: np.ndarray, units: str) -> None:
    """Refuse a given length that this grid cannot see."""
    length = options.fixed_structures(options.counts[0])[:, LENGTH]
    if options.model != "power" and (length < _LEAST_LENGTH * steps.min()).any():
        raise InputError(
            f"length={options.length!r} is far below the distance between samples, "
            f"{steps.min():g} (in {units}), and would be a nugget; give it in that unit"
        )


def _stencils(sample: Sample, steps: np.ndarray, options: Options) -> tuple[Difference, ...]:
    """The ladder, or an error if it has fewer terms than there are parameters."""
    shape = sample.shape[: steps.size]
    curved = any(axis.step.ndim for axis in sample.axes)
    widest = max(_FLAT_EARTH, 8 * steps.max()) if curved else math.inf
    needed = _terms_needed(options)
    stencils = ladder(shape, steps, options.trend, options.lags, widest)
    if len(stencils) >= needed:
        return stencils
    if len(ladder(shape, steps, options.trend, None, widest)) >= needed:
        raise InputError(
            f"lags={options.lags!r} holds {len(stencils)} variations, and this model has {needed} "
            f"parameters; widen it (lags are octaves of {steps.min():g}), or fix some of them"
        )
    least = next(
        size
        for size in (3 * 2**k // 2 for k in range(1, 20))
        if len(ladder((size,) * steps.size, steps, options.trend)) >= needed
    )
    raise InputError(
        f"a fit of {needed} parameters needs at least {least} samples along "
        f"{' and '.join(map(repr, sample.reduced.directions))}, but there are "
        f"{' and '.join(map(str, shape))}; use more data, or fix some parameters"
    )


def _terms_needed(options: Options) -> int:
    return max(options.free(options.counts[0]), 1)


def term_fields(terms: int, units: str) -> list[results.Field]:
    along = {TERM: terms}
    squared = results.squared(units)
    return [
        results.Field("variation", "mean square of the filtered values", squared, along),
        results.Field("variation_scatter", "relative scatter that the model expects", "1", along),
        results.Field("variation_fit", "variation that the model expects", squared, along),
        results.Field("variation_count", "filter positions used", "1", along, np.int64),
    ]


def _term_coords(
    stencils: tuple[Difference, ...], basis: np.ndarray, units: str
) -> dict[Hashable, xr.Variable]:
    offsets = np.array([stencil.step for stencil in stencils]) @ basis
    names = [f"diff{s.order}" if s.across is None else "diff2 across diff2" for s in stencils]
    described = {"long_name": "distance between the filter's taps", "units": units}
    coords: dict[Hashable, xr.Variable] = {
        "lag": xr.Variable(TERM, np.linalg.norm(offsets, axis=1), described),
        "stencil": results.labels(TERM, names),
    }
    if len(basis) == 2:
        described = {"long_name": "azimuth, clockwise from +y", "units": "degree"}
        coords["azimuth"] = xr.Variable(TERM, azimuth(offsets), described)
    return coords


@dataclass(frozen=True)
class _Fitting:
    """Fits the slices of a block. It travels to the workers."""

    lattice: Lattice
    stencils: tuple[Difference, ...]
    options: Options
    fields: list[results.Field]
    epsilon: float
    flags: int

    def over(self, passes: list[Array]) -> Array:
        """The records of all slices; lazy if the sums are."""
        if isinstance(passes[0], np.ndarray):
            return self(*passes)
        from dask.array import blockwise

        axes = tuple(range(passes[0].ndim))
        dtype = results.record_dtype(self.fields)
        pairs = [item for sums in passes for item in (sums, axes)]
        meta = np.empty((0,) * len(axes), dtype)
        return blockwise(self, axes, *pairs, dtype=dtype, meta=meta, token="qvar-fit")

    def __call__(self, *passes: Array) -> np.ndarray:
        records = results.blank(passes[0].shape, self.fields)
        records["flags"] = self.flags
        # Trial steps may overflow; they are then not taken.
        with np.errstate(all="ignore"):
            for index in np.ndindex(records.shape):
                self._fill(records[*index, ...], Table.join([sums[index] for sums in passes]))
        return records

    def _fill(self, record: np.ndarray, table: Table) -> None:
        record["variation"] = table.variation
        record["variation_count"] = table.positions
        record["count"] = table.positions.max()
        needed = _terms_needed(self.options)
        energy = np.array([stencil.energy for stencil in self.stencils])
        floor = energy * resolution(np.array(table.mean_square), self.epsilon) ** 2
        counted = table.positions >= _FEW
        use = np.flatnonzero(counted & (table.variation > floor) & np.isfinite(table.variation))
        if use.size < needed:
            record["flags"] |= Flag.TOO_FEW if counted.sum() < needed else Flag.CONSTANT
            return

        try:
            use, seen, estimate = self._fitted(table, use)
        except (np.linalg.LinAlgError, InputError):
            # Variations that span more than floating point holds must not stop the other slices.
            record["flags"] |= Flag.UNRESOLVED
            return
        write_fit(record, estimate, seen.extent, self.options.level)
        record["variation_fit"][use] = seen.expected(estimate.model)
        record["variation_scatter"][use] = np.sqrt(seen.covariance(estimate.model).diagonal())

    def _fitted(self, table: Table, use: np.ndarray) -> tuple[np.ndarray, Observed, Estimate]:
        """The terms that are fitted in the end, and their model.

        Most positions of a wide stencil straddle a cliff, and no rule resists that. So a resistant
        fit leaves the wide ones out if they are far above what the narrow ones lead it to expect.
        """
        seen = self._observed(table, use)
        spans = np.array([(stencil.span / self.lattice.shape).sum() for stencil in seen.stencils])
        wide = spans > _PAST_A_CLIFF
        narrow = use[~wide]
        if self.options.resistant and 2 * _terms_needed(self.options) <= narrow.size < use.size:
            nearer = self._observed(table, narrow)
            estimate = best_model(nearer)
            excess = seen.table.variation / seen.expected(estimate.model)
            if (excess[wide] > _CLIFF).any():
                return narrow, nearer, estimate
        return use, seen, best_model(seen)

    def _observed(self, table: Table, use: np.ndarray) -> Observed:
        stencils = tuple(self.stencils[term] for term in use)
        return Observed(self.lattice, stencils, table.take(use), self.options)
