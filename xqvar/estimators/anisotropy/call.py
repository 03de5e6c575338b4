"""The arguments of ``anisotropy``, and the stencils that it sums."""

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.plan import Stencil
from xqvar.engine.sums import Sums
from xqvar.errors import InputError
from xqvar.estimators.anisotropy.estimates import estimates
from xqvar.estimators.anisotropy.fan import OCTAVES, lattice_basis, make_fan
from xqvar.estimators.anisotropy.rose import Rose
from xqvar.estimators.base import Estimator, run, tiles_for
from xqvar.estimators.grid_table import Probe
from xqvar.filters import Filter, FilterLike, as_filter, difference
from xqvar.flags import Flag, when
from xqvar.inference import order
from xqvar.inference.diagnostics.rounding import is_coarse
from xqvar.inference.intervals import Confidence
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare
from xqvar.results import Columns

_LEAST_COUNT = 16  # positions of each stencil: four by four
_DISTORTED = 0.1  # standard deviation of a step over the rows, relative to its mean
_FARTHEST = 4.0  # the power law carries a band of latitude by at most this factor in the lag


def anisotropy(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    lag: float | None = None,
    filter: FilterLike | None = None,
    pool: Dims = None,
    interval: str = "auto",
    level: float = 0.95,
    spacing: Spacing = None,
    resistant: bool = False,
) -> xr.Dataset:
    """See ``da.qvar.anisotropy``."""
    confidence = Confidence(interval, level)
    sample = prepare(da, dim, pool=pool, spacing=spacing)
    units = [axis.units for axis in sample.axes]
    if len(units) == 2 and spacing is None and all(units) and units[0] != units[1]:
        raise InputError(
            f"{sample.reduced.directions} are in {units[0]} and {units[1]}, so there is no angle "
            "between them; pass spacing= with both steps in one unit, or use hurst()"
        )
    ds = run(sample, Anisotropy(sample, filter, lag, confidence, resistant))
    return ds.drop_vars([results.DIRECTION, "spacing_units"])


class Anisotropy(Estimator):
    """Eight directions at three lags each, for the second difference and one more filter."""

    def __init__(
        self,
        sample: Sample,
        filter: FilterLike | None,
        lag: float | None,
        confidence: Confidence,
        resistant: bool = False,
    ) -> None:
        super().__init__("anisotropy", resistant)
        if len(sample.axes) != 2:
            raise InputError(
                f"anisotropy compares directions in a plane and needs two dimensions, not "
                f"{sample.reduced.directions}; pass a raster, or dim= with two of "
                f"{sample.source.dims}"
            )
        sample.require(2, "anisotropy")
        units = max(axis.units for axis in sample.axes)
        self.fan = make_fan(lattice_basis(sample.axes), lag, units)
        self.shape = (sample.shape[0], sample.shape[1])
        self.confidence = confidence
        self.tiles = tiles_for(sample, confidence)
        given = None if filter is None else as_filter(filter)
        self.filters = self._filters(sample, given)

        pooled = (0,) * (len(sample.shape) - 2)
        self.stencils = {
            f: [
                self.ask(Stencil(f.coefficients, (*step, *pooled)), f in self.filters[1:])
                for step in self.fan.steps.tolist()
            ]
            for f in (difference(2), *self.filters)
        }
        self.probe = Probe(self, sample)
        self._describe_result(sample.units, units or "1", given)

    def columns(self, sums: Sums) -> Columns:
        """A rose and its ellipse for each slice."""
        found = order.raise_order(
            self.filters,
            estimate=lambda filter, slices: self._estimate(filter, sums.take(slices)),
            wanted=lambda best, _: order.is_too_smooth(best["slope"], 2, order.PLANE_HEADROOM),
            better=lambda _, new, __: np.isfinite(new["slope"]),
        )
        second = sums.whole(self.stencils[difference(2)])
        rounding, _ = self.probe.rounding(sums)
        coarse = is_coarse(difference(2).energy * rounding / second.variation.min(axis=1))
        cells = sums.by_box([self.probe.values]).count
        spread = ((self._stretch(sums) - 1) ** 2 * cells).reshape(
            sums.slices, -1, len(self.fan.vectors)
        )
        distorted = spread.sum(axis=1).max(axis=1) > _DISTORTED**2 * sums[self.probe.values].count
        measured = np.isfinite(found["slope"])
        found["flags"] |= when(measured & coarse, Flag.ROUNDING)
        found["flags"] |= when(measured & distorted, Flag.DISTORTED)
        return found | {"count": second.count[:, :: OCTAVES.size]}

    def _estimate(self, filter: Filter, sums: Sums) -> Columns:
        """What one filter sees, for the slices that have something to see."""
        few = np.zeros(sums.slices, bool)
        flat = np.zeros(sums.slices, bool)
        for each in {difference(2), filter}:
            tally = sums.whole(self.stencils[each])
            few |= tally.count.min(axis=1) < _LEAST_COUNT
            floor = self.probe.resolution(sums) ** 2 * each.energy
            flat |= ~(tally.variation > floor[:, None]).all(axis=1)

        blank = results.blank(sums.slices, self.fields)
        columns = {f.name: blank[f.name] for f in self.fields}
        columns["slope"] = np.full(sums.slices, np.nan)
        columns["flags"] |= when(few, Flag.TOO_FEW) | when(flat & ~few, Flag.CONSTANT)
        if (slices := np.flatnonzero(~few & ~flat)).size:
            sound = sums.take(slices)
            second = self._rose(sound, difference(2))
            rose = second if filter == second.filter else self._rose(sound, filter)
            for name, column in estimates(rose, second, self.confidence).items():
                columns[name][slices] = column
        return columns

    def _rose(self, sums: Sums, filter: Filter) -> Rose:
        boxes = sums.by_box(self.stencils[filter])
        counts = sums.gather(boxes.count)
        cells = sums[self.probe.values].count
        rose = Rose.from_sums(
            self.fan,
            filter,
            self.shape,
            sums.gather(boxes.total),
            counts,
            cells,
            self.probe.widening,
        )
        stretch = self._stretch(sums)
        if np.allclose(stretch, 1, rtol=1e-9, atol=0):
            return rose
        # The power law carries each band of latitude to the fan's lags.
        stretch = np.clip(stretch, 1 / _FARTHEST, _FARTHEST).repeat(OCTAVES.size, axis=-1)
        power = -2 * np.maximum(rose.slope, 0).reshape((-1,) + (1,) * (stretch.ndim - 1))
        totals = sums.gather(boxes.total * stretch**power)
        return Rose.from_sums(
            self.fan, filter, self.shape, totals, counts, cells, self.probe.widening
        )

    def _stretch(self, sums: Sums) -> np.ndarray:
        """[slice or 1, *boxes, direction]: true lengths over the fan's. They vary with latitude."""
        unit = self.fan.basis / np.linalg.norm(self.fan.basis, axis=1, keepdims=True)
        steps = np.broadcast_arrays(*sums.steps)
        vectors = np.einsum("da,a...,ac->...dc", self.fan.vectors, steps, unit)
        return np.linalg.norm(vectors, axis=-1) / self.fan.lengths

    def _filters(self, sample: Sample, given: Filter | None) -> list[Filter]:
        """The one given; or second differences, and third ones if there is room for them."""
        span = np.abs(self.fan.steps).max(axis=0)
        least = max(2, given.reach() if given else 0) * span + 4
        if (least > self.shape).any():
            names = " by ".join(repr(axis.dim) for axis in sample.axes)
            raise InputError(
                f"anisotropy at a lag of {self.fan.lag:.4g} needs at least {least[0]} by "
                f"{least[1]} samples along {names}, but there are {self.shape[0]} by "
                f"{self.shape[1]}; use more data, a shorter filter or a smaller lag"
            )
        if given:
            return [given]
        roomy = (3 * span + 8 <= self.shape).all()
        return [difference(2), difference(3)] if roomy else [difference(2)]

    def _describe_result(self, values: str, distance: str, given: Filter | None) -> None:
        rose = {"azimuth": len(self.fan.vectors)}
        self.fields = [
            *results.estimate_fields("ratio", "long axis over short of the ellipse"),
            *results.estimate_fields("smooth_azimuth", "azimuth of the long axis", "degree"),
            results.Field("pvalue", "p-value of isotropy"),
            *results.estimate_fields("hurst", "Hurst exponent", dims=rose),
            *results.estimate_fields("amplitude", "amplitude at the lag", values, rose),
            *results.estimate_fields("hurst_mean", "Hurst exponent averaged over the azimuths"),
            results.Field("order", "order of the filter used", dtype=np.int32),
            results.quality_fields(rose)[0],
            results.quality_fields()[1],
        ]
        clockwise = {"long_name": "azimuth, clockwise from +y", "units": "degree"}
        step = {"long_name": "lattice step", "units": distance}
        common = {"long_name": "lag common to all azimuths", "units": distance}
        self.coords = {
            "azimuth": xr.Variable("azimuth", self.fan.azimuths, clockwise),
            "spacing": xr.Variable("azimuth", self.fan.lengths, step),
            "lag": xr.Variable((), self.fan.lag, common),
        }
        self.attrs = {
            "filter": given.name if given else "auto",
            "interval": self.confidence.interval,
            "level": self.confidence.level,
        }
