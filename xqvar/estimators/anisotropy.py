"""Roughness by direction at one physical lag, its ellipse, and a test of isotropy."""

import numpy as np
import xarray as xr

from xqvar import flags, results
from xqvar.engine.plan import Stencil
from xqvar.errors import InputError
from xqvar.estimators.base import Estimator, Sums, count_tiles, run
from xqvar.estimators.fan import lattice_basis, make_fan
from xqvar.estimators.probe import Probe
from xqvar.estimators.rose import Rose, write_rose
from xqvar.filters import Filter, FilterLike, as_filter, difference
from xqvar.flags import ROUNDING_SHARE, Flag
from xqvar.inference.intervals import check_interval
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare

_LEAST_COUNT = 16
_RAISE_ORDER = 1.35  # in a plane, the second difference loses its normal limit at H = 1.5
_DISTORTED = 0.1  # standard deviation of a step over the rows, relative to its mean


class Anisotropy(Estimator):
    """Eight directions at three lags each, for the second difference and one more filter."""

    def __init__(
        self,
        sample: Sample,
        basis: np.ndarray,
        filter: Filter | None,
        lag: float | None,
        interval: str,
        level: float,
    ) -> None:
        super().__init__("anisotropy", tiles=count_tiles(sample, interval))
        units = max(axis.units for axis in sample.axes) or "1"
        self.fan = make_fan(basis, lag, "" if units == "1" else units)
        self.shape = (sample.shape[0], sample.shape[1])
        self.interval, self.level, self.chosen = interval, level, filter is not None

        second, other = difference(2), filter or difference(3)
        span = np.abs(self.fan.steps).max(axis=0)
        if filter is None and (other.reach() * span + 8 > self.shape).any():
            other = second
        least = max(second.reach(), other.reach()) * span + 4
        if (least > self.shape).any():
            names = " by ".join(repr(axis.dim) for axis in sample.axes)
            raise InputError(
                f"anisotropy at a lag of {self.fan.lag:.4g} needs at least {least[0]} by "
                f"{least[1]} samples along {names}, but there are {self.shape[0]} by "
                f"{self.shape[1]}; use more data, a shorter filter or a smaller lag"
            )
        pooled = (0,) * (len(sample.shape) - 2)
        self.terms = {
            f: [self.add(Stencil(f.coefficients, (*s, *pooled))) for s in self.fan.steps.tolist()]
            for f in (second, other)
        }
        self.probe = Probe(self, sample)

        rose = {"azimuth": len(self.fan.vectors)}
        self.fields = [
            *results.estimate_fields("ratio", "long axis over short of the ellipse"),
            *results.estimate_fields("smooth_azimuth", "azimuth of the long axis", "degree"),
            results.Field("pvalue", "p-value of isotropy"),
            *results.estimate_fields("hurst", "Hurst exponent", dims=rose),
            *results.estimate_fields("amplitude", "amplitude at the lag", sample.units, rose),
            *results.estimate_fields("hurst_mean", "Hurst exponent averaged over the azimuths"),
            results.Field("order", "order of the filter used", dtype=np.int32),
            results.quality_fields(rose)[0],
            results.quality_fields()[1],
        ]
        clockwise = {"long_name": "azimuth, clockwise from +y", "units": "degree"}
        self.coords = {
            "azimuth": xr.Variable("azimuth", self.fan.azimuths, clockwise),
            "spacing": xr.Variable(
                "azimuth", self.fan.lengths, {"long_name": "lattice step", "units": units}
            ),
            "lag": xr.Variable(
                (), self.fan.lag, {"long_name": "lag common to all azimuths", "units": units}
            ),
        }
        self.attrs = {"filter": filter.name if filter else "auto", "interval": interval}
        self.attrs["level"] = level

    def __call__(self, sums: Sums) -> np.ndarray:
        """A rose and its ellipse for each slice."""
        records = results.blank(sums.slices, self.fields)
        second, other = difference(2), list(self.terms)[-1]
        variation, count = sums.variation(self.terms[second])
        records["count"] = count[:, ::3]
        cells, floor = sums.whole[1, self.probe.power], self.probe.resolution(sums) ** 2
        rounded = second.energy * self.probe.rounding(sums) > ROUNDING_SHARE * variation.min(axis=1)
        for s in range(sums.slices):
            record = records[s, ...]
            stretch = self._stretch(sums, s)
            rose = base = self._rose(sums, s, second, stretch, cells[s], floor[s], record)
            if base is not None and (self.chosen or base.hurst > _RAISE_ORDER):
                rose = self._rose(sums, s, other, stretch, cells[s], floor[s], record)
            if base is None or rose is None:
                continue
            record["order"] = rose.filter.order
            write_rose(record, rose, base, self.interval, self.level)
            weight = sums.state[1, self.probe.power, s] / cells[s]
            departure = np.sqrt(((stretch - 1) ** 2 * weight).reshape(len(stretch), -1).sum(axis=1))
            record["flags"] |= flags.when(departure.max() > _DISTORTED, Flag.DISTORTED)
            record["flags"] |= flags.when(rounded[s], Flag.ROUNDING)
        return records

    def _stretch(self, sums: Sums, s: int) -> np.ndarray:
        """[direction, *boxes]: true lengths over the fan's. They vary with latitude."""
        unit = self.fan.basis / np.linalg.norm(self.fan.basis, axis=1, keepdims=True)
        steps = np.broadcast_arrays(*(step[s % len(step)] for step in sums.steps))
        vectors = np.einsum("da,a...,ac->dc...", self.fan.vectors, steps, unit)
        return (np.linalg.norm(vectors, axis=1).T / self.fan.lengths).T

    def _rose(
        self,
        sums: Sums,
        s: int,
        filter: Filter,
        stretch: np.ndarray,
        cells: float,
        floor: float,
        record: np.ndarray,
    ) -> Rose | None:
        """The slice as ``filter`` sees it, or None with the reason in the record's flags."""

        def tiled(boxes: np.ndarray) -> np.ndarray:
            for axis, cuts in enumerate(sums.groups, start=1):
                boxes = np.add.reduceat(boxes, cuts[:-1], axis=axis)
            return boxes.reshape(len(boxes), -1).T

        boxes = sums.state[0, self.terms[filter], s]
        totals, counts = tiled(boxes), tiled(sums.state[1, self.terms[filter], s])
        if counts.sum(axis=0).min() < _LEAST_COUNT:
            record["flags"] |= Flag.TOO_FEW
            return None
        if not (totals.sum(axis=0) > floor * filter.energy * counts.sum(axis=0)).all():
            record["flags"] |= Flag.CONSTANT
            return None
        rose = Rose.from_sums(self.fan, filter, self.shape, totals, counts, cells)
        if np.allclose(stretch, 1, rtol=1e-9, atol=0):
            return rose
        # The power law carries each band of latitude to the fan's lags; not far, near a pole.
        factor = np.clip(stretch, 0.25, 4).repeat(3, axis=0) ** (-2 * max(rose.hurst, 0))
        return Rose.from_sums(self.fan, filter, self.shape, tiled(boxes * factor), counts, cells)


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
) -> xr.Dataset:
    """See ``da.qvar.anisotropy``."""
    check_interval(interval, level)
    sample = prepare(da, dim, pool=pool, spacing=spacing)
    if len(sample.axes) != 2:
        raise InputError(
            f"anisotropy compares directions in a plane and needs two dimensions, not "
            f"{sample.reduced.directions}; pass a raster, or dim= with two of {da.dims}"
        )
    sample.require(2, "anisotropy")
    units = [axis.units for axis in sample.axes]
    if spacing is None and all(units) and units[0] != units[1]:
        raise InputError(
            f"{sample.reduced.directions} are in {units[0]} and {units[1]}, so there is no angle "
            "between them; pass spacing= with both steps in one unit, or use hurst()"
        )
    taps = None if filter is None else as_filter(filter)
    ds = run(sample, Anisotropy(sample, lattice_basis(sample.axes), taps, lag, interval, level))
    return ds.drop_vars([results.DIRECTION, "spacing_units"])
