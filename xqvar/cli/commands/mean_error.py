"""``xqvar mean-error``."""

from collections.abc import Hashable
from statistics import NormalDist
from typing import Annotated

import numpy as np
import xarray as xr

from xqvar import flags, results
from xqvar.cli import options as o
from xqvar.cli.app import command
from xqvar.cli.inputs import Data
from xqvar.cli.models import ModelOption, model_file, read_model
from xqvar.cli.options import Job, option
from xqvar.cli.running import run
from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.io import read

ZONE: Hashable = "zone"


@command(
    "mean-error",
    "change.tif --area glaciers.tif",
    "change.tif --area glaciers.tif --model model.nc -o means.csv",
)
def mean_error(
    job: Job,
    area: Annotated[str, option("A raster of labels on the same grid; 0 is no area.", "FILE")],
    model: ModelOption = "matern",
    level: o.Level = 0.95,
) -> None:
    """The mean over each area, with its error from a model of the ground outside them."""
    if not 0 < level < 1:
        raise InputError(f"--level {level:g} must be a probability between 0 and 1, such as 0.95")
    stored = model_file(model)

    def measure(data: Data) -> xr.Dataset:
        values = data.values.squeeze(drop=True)
        labels = _labels(area, values)
        if stored is None:
            fitted = values.where(labels.isnull()).qvar.fit(data.dim, model=model).compute()
        else:
            fitted = read_model(stored)
        measured = labels.where(values.notnull()).compute()
        return _means(values, measured, fitted.qvar.mean_error(measured, dim=data.dim), level)

    run(job, measure, also_reads=[area, stored])


def _labels(path: str, values: xr.DataArray) -> xr.DataArray:
    """The file's labels on the coordinates of ``values``, with NaN outside the areas."""
    labels = read(path).squeeze(drop=True)
    if labels.sizes != values.sizes or not all(
        np.allclose(labels[dim], values[dim], 0, 0.01 * abs(float(values[dim].diff(dim)[0])))
        for dim in values.dims
    ):
        raise InputError(
            f"{path} is not on the grid of the data; resample it to the same cells, and choose "
            "one slice of the data with --variable or --select"
        )
    labels = xr.DataArray(labels.transpose(*values.dims).data, values.coords, values.dims)
    return labels.where(labels != 0)


def _means(
    values: xr.DataArray, labels: xr.DataArray, errors: xr.DataArray, level: float
) -> xr.Dataset:
    """A result along ``zone``. As in the errors, a cell of a lon/lat grid weighs as its area."""
    frame = cf.recognise(values)
    weights = xr.DataArray(1.0)
    for name in set(frame.having("lat")) & set(values.dims):
        latitude = values[name].values * frame.coordinates[name].degrees
        weights = xr.DataArray(np.cos(np.radians(latitude)), dims=[name])
    inside = labels.notnull().values
    zone = np.searchsorted(errors[ZONE].values, labels.values[inside])
    weights_inside = weights.broadcast_like(values).values[inside]
    sums = np.bincount(zone, weights_inside * values.values[inside])

    fields = [
        *results.estimate_fields("mean", "mean over the area", errors.attrs["units"]),
        results.Field("count", "cells with a value", dtype=np.int64),
        results.Field("flags", "quality flags of the model", dtype=flags.DTYPE),
    ]
    records = results.blank(errors.size, fields)
    records["mean"] = sums / np.bincount(zone, weights_inside)
    records["mean_se"] = errors.values
    half_width = NormalDist().inv_cdf((1 + level) / 2) * errors.values
    records["mean_low"] = records["mean"] - half_width
    records["mean_high"] = records["mean"] + half_width
    records["count"] = np.bincount(zone)
    records["flags"] = errors.coords.get("flags", 0)
    coords = {ZONE: errors[ZONE].variable}
    attrs = {"variable": values.name, "level": level}
    return results.build_dataset("mean_error", records, [ZONE], fields, coords, attrs)
