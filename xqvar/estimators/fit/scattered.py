"""``fit`` on scattered points, tracks, uneven transects and curvilinear grids."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine import gathered
from xqvar.errors import InputError
from xqvar.estimators.fit.estimates import fit_fields, trimmed, write_fit
from xqvar.estimators.fit.grid import TERM, term_fields
from xqvar.estimators.fit.options import Options
from xqvar.estimators.fit.scattered_search import Search
from xqvar.estimators.fit.scattered_spikes import without_spikes
from xqvar.estimators.likelihood import ROUTE, Likelihood
from xqvar.estimators.models import model_attrs
from xqvar.flags import Flag, when
from xqvar.inference.scoring import CLASSES, Comparison
from xqvar.inputs.cloud import CloudSample
from xqvar.results import Field

_RESIDUALS_A_PARAMETER = 3  # with fewer, the maximum lies on a bound as often as not


def fit_scattered(sample: CloudSample, options: Options) -> xr.Dataset:
    """A model for each slice, by the restricted likelihood of residuals given neighbours."""
    _check(sample, options)
    units = sample.distance_units
    fields = [
        *fit_fields(options, sample.units, units),
        *term_fields(CLASSES, sample.units),
        Field(
            "lag",
            "distance from a residual's point to its nearest neighbour",
            units,
            {TERM: CLASSES},
        ),
        Field("n_merged", "repeated positions merged", dtype=np.int64),
        Field("share", "share of values used"),
    ]
    fitting = _Fitting(options, fields, sample.points.spherical, sample.epsilon, sample.flags)
    records = gathered.run(sample, fitting, results.record_dtype(fields))
    coords = sample.coords() | {"stencil": results.labels(TERM, ["residual"] * CLASSES)}
    attrs = sample.attrs() | model_attrs(options.model) | options.attrs()
    attrs["route"] = ROUTE
    ds = results.build_dataset("fit", records, sample.kept, fields, coords, attrs)
    return trimmed(ds.set_coords("lag"))


def _needed(options: Options) -> int:
    """The least number of residuals."""
    return _RESIDUALS_A_PARAMETER * max(options.free(options.counts[0]), 1)


def _check(sample: CloudSample, options: Options) -> None:
    positions = sample.points.positions
    if options.support == "cell":
        raise InputError("support='cell' needs the cells of an even grid; leave it out")
    if options.has_ellipse and len(positions) == 1:
        raise InputError(
            "an anisotropic model needs points in a plane, and these lie along "
            f"{sample.points.names[0]!r}; name x and y in coords=, or leave out anisotropic=, "
            "ratio= and smooth_azimuth="
        )
    too_smooth = np.array(options.smoothness, float) >= options.trend + 1
    if options.model == "power" and too_smooth.any():
        raise InputError(
            f"with trend={options.trend}, a power law needs a smoothness below "
            f"{options.trend + 1}; lower it, or use a higher trend= or model='matern'"
        )
    replicates = np.prod([sample.source.sizes[dim] for dim in sample.pooled], dtype=int)
    if sample.size * replicates < _needed(options):
        raise InputError(
            f"this fit needs at least {_needed(options)} points, but there are {sample.size}; use "
            "more data, or fix some parameters"
        )
    sample.require_extent()


@dataclass(frozen=True)
class _Fitting:
    """Fits each slice. It travels to the workers."""

    options: Options
    fields: list[Field]
    spherical: bool
    epsilon: float
    flags: int

    def __call__(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The records of ``values`` [slice, replicate, point]."""
        records = results.blank(len(values), self.fields)
        records["flags"] = self.flags
        # Trial steps may overflow; they are then not taken.
        with np.errstate(all="ignore"):
            for index, one in enumerate(values):
                likelihood = Likelihood.of(positions, one, self.options.trend + 1, self.spherical)
                self._fill(records[index, ...], likelihood)
        return records

    def _fill(self, record: np.ndarray, likelihood: Likelihood) -> None:
        options = self.options
        size = likelihood.size
        record["n_merged"] = likelihood.merged
        if options.lags is not None:
            likelihood = likelihood.within(*options.lags)
        if options.resistant:
            likelihood = without_spikes(likelihood, self.epsilon)
        count, variance = likelihood.scatter(self.epsilon)
        record["count"] = count
        if count < _needed(options) or not variance:
            record["flags"] |= Flag.TOO_FEW if count < _needed(options) else Flag.CONSTANT
            return

        found = Search(likelihood, options, variance).best()
        if found is None:
            record["flags"] |= Flag.UNRESOLVED
            return
        estimate, classes = found
        write_fit(record, estimate, likelihood.extent, options.level)
        record["share"] = count / size
        record["flags"] |= when(classes.spiky and not options.resistant, Flag.SPIKES)
        record["flags"] |= when(likelihood.cliff, Flag.MISFIT)
        _write_terms(record, classes)


def _write_terms(record: np.ndarray, classes: Comparison) -> None:
    """A term is a class of residuals, and its variation their typical mean square."""
    used = slice(classes.lag.size)
    record["lag"][used] = classes.lag
    record["variation"][used] = classes.variance * classes.ratio
    record["variation_fit"][used] = classes.variance
    record["variation_scatter"][used] = np.sqrt(2 / classes.count)
    record["variation_count"][used] = classes.count
