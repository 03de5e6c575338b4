"""The arguments of ``multiscale``, its pass over the data and its Dataset."""

from collections.abc import Hashable, Sequence
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.spectra import PER_OCTAVE, Spectra
from xqvar.errors import InputError, check_choice
from xqvar.estimators.multiscale import bardet, likelihood
from xqvar.estimators.multiscale.records import Recorder
from xqvar.flags import Flag
from xqvar.inference.intervals import Confidence
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample, prepare
from xqvar.theory.wavelets import WAVELETS

MIN_SAMPLES = 64
MAX_CHANGES = 8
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
    Confidence(level=level)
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
        recorder = Recorder(
            Spectra(steps, bool(increments), sample.decoding, sample.epsilon, *bank),
            shape,
            limits,
            None if changes is None else int(changes),
            int(max_changes),
            level,
            prod(sample.shape) > sample.shape[index],
            float(np.median(sample.mean_step(axis).values)),
            sample.units,
            sample.distance_units,
        )
        _check_band(recorder, axis.dim)
        records = _records(sample, index, recorder)
        coords = _coords(recorder)
        directions.append(
            results.build_dataset(
                "multiscale", records, sample.kept, recorder.fields, coords, attrs
            )
        )
    if sample.reduced.squeeze:
        joined = directions[0]
    else:
        joined = xr.concat(directions, results.DIRECTION, join="outer", data_vars="all")
    return joined.assign_coords({k: v for k, v in sample.coords().items() if k not in joined})


def _as_band(band: Any) -> tuple[float, float] | None:
    if band is None:
        return None
    try:
        low, high = map(float, band)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(f"band={band!r} must be (low, high), in cycles per unit, with low < high")
    return low, high


def _check_band(recorder: Recorder, dim: Hashable) -> None:
    """Refuse a band that the record cannot hold, and changes that the band cannot."""
    plan, step = recorder.plan, recorder.step
    if not step > 0:
        raise InputError(f"the step along {dim!r} is zero; leave out the poles, or pass spacing=")
    usable = 1 / ((plan.steps + 1) * step), 0.5 / step
    low, high = recorder.band or usable
    advice = (
        f"the usable band along {dim!r} is ({usable[0]:.4g}, {usable[1]:.4g}) cycles per unit, "
        "from one cycle in the record to Nyquist's frequency"
    )
    if low < 0.999 * usable[0] or high > 1.001 * usable[1]:
        raise InputError(
            f"band={recorder.band} is out of reach: {advice}. Divide angular frequencies by 2 pi"
        )
    f, segments = recorder.frequency / step, (recorder.changes or 0) + 1
    if recorder.wavelet:
        reach = recorder.wavelet.centre
        between = round(PER_OCTAVE * np.log2(recorder.wavelet.ratio))
        each, octaves = bardet.SHORTEST, 0.0
    else:
        reach, between = 2.0, 1
        each, octaves = likelihood.MIN_BINS, likelihood.MIN_OCTAVES
    f = f[(f >= low / reach) & (f <= high * reach)]
    if f.size < segments * (each + between) - between or f[-1] < f[0] * 2 ** (octaves * segments):
        raise InputError(
            f"the band ({low:.4g}, {high:.4g}) is too narrow for {segments} segment(s); widen it, "
            f"or ask for fewer changes or use more data: {advice}"
        )


def _records(sample: Sample, index: int, recorder: Recorder) -> Any:
    """Records along the kept dimensions, for one direction; the others are pooled."""
    kept, axis = len(sample.kept), sample.axes[index]
    order = [a for a in range(sample.data.ndim) if a != kept + index]
    tables = recorder.plan.reduce(sample.data.transpose([*order, kept + index]), kept)
    sizes = dict(zip(sample.kept, sample.data.shape, strict=False))
    over = [d for d in axis.step.dims if d not in sizes]
    unequal = axis.step.max(over) > _UNEQUAL_STEPS * axis.step.min(over)
    steps, distorted = (v.set_dims(sizes).values for v in (sample.mean_step(axis), unequal))
    distorted = distorted | bool(sample.flags & Flag.DISTORTED)
    if isinstance(tables, np.ndarray):
        return recorder(tables, steps, distorted)

    import dask.array

    outer = tuple(range(kept))
    steps, distorted = (dask.array.from_array(a, tables.chunks[:kept]) for a in (steps, distorted))
    return dask.array.blockwise(
        recorder,
        outer,
        *(tables, (*outer, kept, kept + 1), steps, outer, distorted, outer),
        concatenate=True,
        meta=np.empty((0,) * kept, results.record_dtype(recorder.fields)),
    )


def _coords(recorder: Recorder) -> dict[Hashable, Any]:
    sizes = {dim: size for field in recorder.fields for dim, size in field.dims.items()}
    coords: dict[Hashable, Any] = {
        dim: (dim, np.arange(sizes[dim]), {"long_name": f"{dim}, from low frequencies up"})
        for dim in ("segment", "change")
    }
    attrs = {"long_name": "frequency", "units": recorder.frequency_units}
    return coords | {"frequency": ("frequency", recorder.frequency / recorder.step, attrs)}
