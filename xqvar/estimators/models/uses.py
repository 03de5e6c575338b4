"""What a model's Dataset can do, slice by slice and lazily if it is lazy."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from xqvar.errors import InputError
from xqvar.estimators.models import area as areas
from xqvar.estimators.models.dataset import StoredModels, from_dataset, unpack
from xqvar.estimators.models.places import Places, find_places
from xqvar.inputs.decoding import decoded, decoding
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.plain import plain
from xqvar.inputs.sample import laid_out
from xqvar.results import kept_coords
from xqvar.theory.structures import Model

ZONE = "zone"


def semivariance(ds: xr.Dataset, distance: ArrayLike, azimuth: ArrayLike | None) -> xr.DataArray:
    """See ``model.qvar.semivariance``."""
    stored = from_dataset(ds)
    lags = _labelled(distance, "distance", stored.distance_units)
    angles = _labelled(np.nan if azimuth is None else azimuth, "azimuth", "degree")
    lags, angles = xr.broadcast(lags, angles)
    curve = partial(_curve, lags.values, np.radians(angles.values))
    result = _for_each_model(ds, stored, curve, lags)
    result.attrs = {"long_name": "semivariance of the model", "units": stored.variance_units or "1"}
    return result.rename("semivariance")


def _labelled(values: ArrayLike, name: str, units: str) -> xr.DataArray:
    """Numbers as they are if they have dimensions, else along ``name``. Durations are seconds."""
    if not isinstance(values, xr.DataArray):
        array = np.asarray(values)
        dims = [name] if array.ndim == 1 else [f"{name}_{axis}" for axis in range(array.ndim)]
        values = xr.DataArray(array, dims=dims)
        if array.ndim == 1 and array.dtype.kind in "iuf":
            values = values.assign_coords({name: (name, array, {"units": units or "1"})})
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be numbers, in {units or 'the units of the fit'}")
    return values


def _curve(distance: np.ndarray, azimuth: np.ndarray, model: Model) -> np.ndarray:
    if model.drift > 0:
        raise InputError(
            "a power law of smoothness 1 or more has no semivariance; fit model='matern' instead"
        )
    stretch = model.distance(np.sin(azimuth), np.cos(azimuth))
    return model.semivariance(distance * np.where(np.isnan(azimuth), 1.0, stretch))


def mean_error(
    ds: xr.Dataset, area: xr.DataArray, dim: Dims, coords: Dims, spacing: Spacing
) -> xr.DataArray:
    """See ``model.qvar.mean_error``."""
    stored = from_dataset(ds)
    if stored.kind == "power":
        raise InputError(
            "a power law has no sill, so the variance of a mean is infinite; fit model='matern'"
        )
    if not isinstance(area, xr.DataArray) or area.dtype.kind not in "biuf":
        raise InputError(
            "area must be a DataArray of booleans or of whole-numbered labels, with coordinates; "
            "make one from the data, as in (da.x > 0) & (da.y > 0)"
        )
    area = plain(area.compute(), dim)
    places = find_places(area, dim, coords, spacing)
    places.check_units(stored)
    _check_extent(ds, places, stored.distance_units)
    others = [name for name in area.dims if name not in places.dims]
    if several := [name for name in others if area.sizes[name] > 1]:
        raise InputError(f"area has a mask for each {several[0]!r}; select one with isel")
    stored_labels = laid_out(area, (*others, *places.dims)).reshape(places.shape)
    if area.dtype == bool:
        numbers = stored_labels.astype(np.int8)
        like = xr.DataArray(0.0)
    else:
        numbers, labels = _numbered(stored_labels, area)
        like = xr.DataArray(np.zeros(len(labels)), {ZONE: labels}, ZONE)
    if not numbers.any():
        raise InputError("the area is empty: no cell is true, or has a label")
    result = _for_each_model(ds, stored, partial(_errors, numbers, places), like)
    units = stored.variance_units.removesuffix("^2").removeprefix("(").removesuffix(")")
    result.attrs = {"long_name": "standard deviation of the mean", "units": units or "1"}
    doubts = {"flags": ds["flags"].variable} if "flags" in ds else {}
    return result.rename("mean_error").assign_coords(doubts)


def _check_extent(ds: xr.Dataset, places: Places, units: str) -> None:
    """A mask that has lost its CRS may be in degrees, and is then far smaller than one step."""
    if places.units == units or "lag" not in ds.coords or ds["lag"].chunks is not None:
        return
    positions = np.reshape(places.positions, (len(places.positions), -1))
    extent = np.linalg.norm(np.nanmax(positions, axis=1) - np.nanmin(positions, axis=1))
    if 0 < extent < float(ds["lag"].min()):
        raise InputError(
            f"area's coordinates state no unit, and span less than one step of the fitted data in "
            f"{units!r}; give it the data's coordinates with their CRS, as in da.copy(data=mask)"
        )


def _numbered(stored: np.ndarray, area: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The cells' labels as 1, 2, ..., with 0 for none; and the labels themselves."""
    present = np.isfinite(decoded(stored, decoding(area)))
    labels, inverse = np.unique(np.asarray(stored)[present], return_inverse=True)
    if (labels != np.round(labels)).any():
        raise InputError("area holds fractions, so it is no mask; compare it, as in area > 0")
    numbers = np.zeros(stored.shape, np.int32)
    numbers[present] = inverse + 1
    return numbers, labels.astype(np.int64)


def _errors(numbers: np.ndarray, places: Places, model: Model) -> np.ndarray:
    variances = []
    for number, box in enumerate(ndimage.find_objects(numbers), 1):
        inside = numbers[box] == number
        positions = np.asarray(places.positions[:, *box])
        if not places.even:
            points = positions[:, inside & np.isfinite(positions).all(axis=0)].T
            variances.append(areas.at_points(points, model, places.globe_axes))
            continue
        if inside.ndim == 1:
            inside = inside[None]
            positions = positions[:, None]
        if places.globe_axes and np.ptp(positions[2, 0]) > 0:  # The columns are the parallels.
            inside = inside.T
            positions = positions.swapaxes(1, 2)
        variances.append(areas.on_grid(inside, positions, model))
    return np.sqrt(variances)


def _for_each_model(
    ds: xr.Dataset, stored: StoredModels, use: Callable[[Model], np.ndarray], like: xr.DataArray
) -> xr.DataArray:
    """``use`` on each slice's model, where it gives an array shaped as ``like``."""
    if clash := set(like.dims) & set(stored.parameters.dims):
        raise InputError(
            f"there is a model for each {clash.pop()!r}, which the argument has too; select one "
            "slice of either"
        )
    result = xr.apply_ufunc(
        partial(_use_rows, use, like.shape, stored.kind, stored.cell),
        stored.parameters,
        input_core_dims=[["parameter"]],
        output_core_dims=[like.dims],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": dict(like.sizes)},
    )
    inner: list[Hashable] = [dim for dim in ds.dims if dim not in result.dims]
    coords = kept_coords(ds["variance"], inner) | dict(like.coords.variables)
    return result.assign_coords(
        {n: c for n, c in coords.items() if c.ndim and n not in result.coords}
    )


def _use_rows(
    use: Callable[[Model], np.ndarray],
    shape: tuple[int, ...],
    kind: str,
    cell: tuple[float, ...],
    rows: np.ndarray,
) -> np.ndarray:
    out = np.full((*rows.shape[:-1], *shape), np.nan)
    for index in np.ndindex(rows.shape[:-1]):
        if (model := unpack(rows[index], kind, cell)) is not None:
            out[index] = np.reshape(use(model), shape)
    return out
