"""The arguments of ``multiscale``, its pass over the data and its Dataset."""

from collections.abc import Hashable, Sequence
from functools import partial
from math import prod
from numbers import Integral

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.jobs import Array
from xqvar.engine.spectra import PER_OCTAVE, Spectra
from xqvar.errors import InputError, check_choice
from xqvar.estimators.multiscale import bardet, search
from xqvar.estimators.multiscale.regimes import Direction, Options
from xqvar.flags import Flag, when
from xqvar.inference.intervals import Confidence
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare
from xqvar.theory.wavelets import WAVELETS

MIN_SAMPLES = 64  # four octaves, from two cycles up
MAX_CHANGES = 8  # bounds the search; the paper advises two at most
_PRINTED = 0.001  # a band copied from a message may be off by this share
_UNEQUAL_STEPS = 1.2  # pooled rows whose steps differ by more blur the changes


def multiscale(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    band: Sequence[float] | None = None,
    changes: int | None = None,
    max_changes: int = 3,
    method: str = "auto",
    wavelet: str = "bump",
    pool: Dims = None,
    level: float = 0.95,
    spacing: Spacing = None,
    increments: bool = False,
) -> xr.Dataset:
    """See ``da.qvar.multiscale``."""
    check_choice("method", method, ("auto", "bardet"))
    check_choice("wavelet", wavelet, tuple(WAVELETS))
    confidence = Confidence(level=level)
    if method == "auto" and wavelet != "bump":
        raise InputError(
            f"wavelet={wavelet!r} needs method='bardet'; the default method takes the limit of "
            "narrow wavelets, where their shape is of no account"
        )
    for name, value in (("max_changes", max_changes), ("changes", changes or 0)):
        if not (isinstance(value, Integral) and 0 <= value <= MAX_CHANGES):
            raise InputError(f"{name}={value!r} must be a whole number from 0 to {MAX_CHANGES}")
    limits = _as_band(band)
    sample = prepare(da, dim, pool=pool, spacing=spacing, increments=increments)
    sample.require(MIN_SAMPLES, "multiscale")
    shape = WAVELETS[wavelet] if method == "bardet" else None
    given = None if changes is None else int(changes)
    options = Options(shape, limits, given, int(max_changes), confidence)
    attrs = sample.attrs() | {
        "method": method,
        "wavelet": wavelet if shape else None,
        "band": limits,
        "changes": changes,
        "max_changes": max_changes,
        "level": level,
    }

    directions = []
    for index, axis in enumerate(sample.axes):
        steps = sample.shape[index] - (not increments)
        bank = (shape.gain, shape.ratio) if shape else ()
        direction = Direction(
            options,
            Spectra(steps, bool(increments), sample.decoding, sample.epsilon, *bank),
            pooled=prod(sample.shape) > sample.shape[index],
            step=float(np.median(sample.mean_step(axis).values)),
        )
        _check_band(direction, axis.dim)
        fields = direction.fields(sample.units, sample.distance_units)
        records = _records(sample, index, direction, fields)
        coords = _coords(direction, fields)
        directions.append(
            results.build_dataset("multiscale", records, sample.kept, fields, coords, attrs)
        )
    if sample.reduced.squeeze:
        joined = directions[0]
    else:
        joined = xr.concat(directions, results.DIRECTION, join="outer", data_vars="all")
    return joined.assign_coords({k: v for k, v in sample.coords().items() if k not in joined})


def _as_band(band: Sequence[float] | None) -> tuple[float, float] | None:
    if band is None:
        return None
    try:
        low, high = map(float, band)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(f"band={band!r} must be (low, high), in cycles per unit, with low < high")
    return low, high


def _check_band(direction: Direction, dim: Hashable) -> None:
    """Refuse a band that the record cannot hold, and changes that the band cannot."""
    options = direction.options
    step = direction.step
    if not step > 0:
        raise InputError(f"the step along {dim!r} is zero; leave out the poles, or pass spacing=")
    usable = 1 / ((direction.plan.steps + 1) * step), 0.5 / step
    low, high = options.band or usable
    advice = (
        f"the usable band along {dim!r} is ({usable[0]:.4g}, {usable[1]:.4g}) cycles per unit, "
        "from one cycle in the record to Nyquist's frequency"
    )
    if low < (1 - _PRINTED) * usable[0] or high > (1 + _PRINTED) * usable[1]:
        raise InputError(
            f"band={options.band} is out of reach: {advice}. Divide angular frequencies by 2 pi"
        )
    segments = (options.changes or 0) + 1
    if options.wavelet:
        reach = options.wavelet.centre
        transition = round(PER_OCTAVE * np.log2(options.wavelet.ratio))
        bins = segments * (bardet.SHORTEST + transition) - transition
        octaves = 0.0
    else:
        reach = 2.0
        bins = segments * (search.MIN_BINS + 1) - 1
        octaves = segments * search.MIN_OCTAVES
    frequency = direction.frequency / step
    frequency = frequency[(frequency >= low / reach) & (frequency <= high * reach)]
    if frequency.size < bins or frequency[-1] < frequency[0] * 2**octaves:
        raise InputError(
            f"the band ({low:.4g}, {high:.4g}) is too narrow for {segments} segment(s); widen it, "
            f"or ask for fewer changes or use more data: {advice}"
        )


def _records(
    sample: Sample, index: int, direction: Direction, fields: list[results.Field]
) -> Array:
    """Records along the kept dimensions, for one direction; the others are pooled."""
    kept = len(sample.kept)
    axis = sample.axes[index]
    sizes = dict(zip(sample.kept, sample.data.shape, strict=False))
    over = [dim for dim in axis.step.dims if dim not in sizes]
    unequal = axis.step.max(over) > _UNEQUAL_STEPS * axis.step.min(over)
    flagged = when(unequal.set_dims(sizes).values, Flag.DISTORTED) | sample.flags
    steps = sample.mean_step(axis).set_dims(sizes).values
    reader = partial(_read, direction, fields, steps, flagged)
    lines = np.moveaxis(sample.data, kept + index, -1)
    return direction.plan.records(lines, kept, reader, results.record_dtype(fields))


def _read(
    direction: Direction,
    fields: list[results.Field],
    steps: np.ndarray,
    flagged: np.ndarray,
    tables: np.ndarray,
    where: tuple[slice, ...],
) -> np.ndarray:
    """A record for each table. What a slice's columns leave out is NaN, or 0 if it is a count."""
    records = results.blank(len(tables), fields)
    for index, (table, step) in enumerate(zip(tables, steps[where].ravel(), strict=True)):
        for name, column in direction.columns(table, step).items():
            known = tuple(slice(size) for size in column.shape)
            records[name][index, ...][known] = column
    records["flags"] |= flagged[where].ravel()
    return records


def _coords(direction: Direction, fields: list[results.Field]) -> dict[Hashable, xr.Variable]:
    sizes = {dim: size for field in fields for dim, size in field.dims.items()}
    coords: dict[Hashable, xr.Variable] = {
        dim: xr.Variable(
            dim, np.arange(sizes[dim]), {"long_name": f"{dim}, from low frequencies up"}
        )
        for dim in ("segment", "change")
    }
    units = next(field.units for field in fields if field.name == "change_frequency")
    attrs = {"long_name": "frequency", "units": units}
    coords["frequency"] = xr.Variable("frequency", direction.frequency / direction.step, attrs)
    return coords
