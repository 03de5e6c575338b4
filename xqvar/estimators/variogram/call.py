"""The call: even grids go by FFT, and all other samples pair by pair."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqvar import results
from xqvar.engine import gathered
from xqvar.engine.jobs import Array
from xqvar.engine.pairs.classes import TABLE
from xqvar.engine.pairs.cloud import Cloud, cloud_sums
from xqvar.engine.pairs.job import GridPairs
from xqvar.errors import InputError
from xqvar.estimators.variogram.grids import Layout, lay_out
from xqvar.estimators.variogram.options import Options
from xqvar.estimators.variogram.table import Recorder, fields
from xqvar.inputs.cloud import CloudSample, grid_or_cloud
from xqvar.inputs.dims import Dims
from xqvar.inputs.grid import Spacing
from xqvar.inputs.sample import Sample

Labels = dict[Hashable, xr.Variable]
_MOST_HISTOGRAMS = 2**15  # of 16 kB each


def variogram(
    da: xr.DataArray,
    dim: Dims = None,
    *,
    bins: int | ArrayLike | None = None,
    azimuths: ArrayLike | None = None,
    tolerance: float = 22.5,
    map: bool = False,
    resistant: bool = False,
    coords: Dims = None,
    pool: Dims = None,
    spacing: Spacing = None,
) -> xr.Dataset:
    """See ``da.qvar.variogram``."""
    options = Options.checked(bins, azimuths, tolerance, map, resistant)
    sample = grid_or_cloud(da, dim, coords=coords, pool=pool, spacing=spacing)
    if isinstance(sample, Sample):
        return _of_grid(sample, options, lay_out(sample, options, spacing))
    return _of_cloud(sample, options)


def _of_grid(sample: Sample, options: Options, layout: Layout) -> xr.Dataset:
    flips = None
    if options.map:
        labels = _map_labels(layout)
        _, rows, columns = layout.axes
        assert rows is not None and columns is not None
        flips = (rows.descending, columns.descending)
    else:
        labels = _bin_labels(layout.edges, options, layout.units)
    recorder = _recorder(sample, options, labels, layout.units, flips)

    have = (*sample.kept, *sample.reduced.dims)
    leading = (*sample.kept, *sample.reduced.pooled)
    wanted = (*leading, *(axis.dim for axis in layout.axes if axis is not None))
    data = sample.data.transpose([have.index(dim) for dim in wanted])
    data = data[..., *(None if axis is None else slice(None) for axis in layout.axes)]
    job = GridPairs(
        grids=layout.grids,
        varying=None if layout.varying is None else leading.index(layout.varying),
        pooled=len(sample.reduced.pooled),
        decoding=sample.decoding,
        columns=recorder.columns,
        records=partial(recorder, layout.edges),
        dtype=recorder.dtype,
    )
    labels = results.kept_coords(sample.source, sample.reduced.dims) | labels
    return _dataset(sample, options, job.run(data), recorder, labels)


def _of_cloud(sample: CloudSample, options: Options) -> xr.Dataset:
    positions = sample.points.positions
    if options.map:
        raise InputError(
            "map=True needs an even grid; pass azimuths=, or spacing= to take the samples as even"
        )
    if options.azimuths and len(positions) == 1:
        raise InputError("a transect has one direction; name x and y in coords=, or no azimuths")
    if sample.size < 2:
        raise InputError(f"a variogram needs at least 2 points, not {sample.size}; select more")
    sample.require_extent()
    edges: Array
    if isinstance(positions, np.ndarray):
        edges = options.cloud_edges(positions, sample.size)
    elif options.edges is not None:
        edges = options.edges
    else:
        import dask.array

        later = dask.delayed(options.cloud_edges, pure=True)(gathered.whole(positions), sample.size)
        edges = dask.array.from_delayed(later, (options.cloud_bins(sample.size) + 1,), float)
    labels = _bin_labels(edges, options, sample.distance_units)
    recorder = _recorder(sample, options, labels, sample.distance_units)
    estimate = _CloudPairs(options, sample.size, sample.points.spherical, sample.radii, recorder)
    records = gathered.run(sample, estimate, recorder.dtype)
    return _dataset(sample, options, records, recorder, sample.coords() | labels)


@dataclass(frozen=True)
class _CloudPairs:
    options: Options
    points: int
    spherical: bool
    radii: tuple[float, float]
    recorder: Recorder

    def __call__(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The records of ``values`` [slice, replicate, point]."""
        # Far from the origin, the positions' last digit is a fair share of a short distance.
        slack = 2 * np.spacing(np.abs(positions).max(initial=0))
        edges = self.options.cloud_edges(positions, self.points)
        classes = self.options.classes(edges, slack=slack)
        cloud = Cloud(positions, self.spherical, self.radii)
        columns = self.recorder.columns
        room = max(TABLE // (prod(classes.shape) * columns), 1)
        batches = np.split(values, range(room, len(values), room))
        tables = (cloud_sums(cloud, batch, classes, columns) for batch in batches)
        return np.concatenate([self.recorder(edges, table) for table in tables])


def _bin_labels(edges: Array, options: Options, units: str) -> Labels:
    labels: Labels = {}
    if options.azimuths:
        attrs = {"long_name": "azimuth, clockwise from +y", "units": "degrees"}
        labels["azimuth"] = xr.Variable("azimuth", np.array(options.azimuths), attrs)
    low = edges[:-1]
    high = edges[1:]
    for name, data, long_name in (
        ("lag", (low + high) / 2, "middle of the bin"),
        ("lower_edge", low, "lower edge of the bin, which is left out"),
        ("upper_edge", high, "upper edge of the bin"),
    ):
        labels[name] = xr.Variable("lag", data, {"long_name": long_name, "units": units})
    return labels


def _map_labels(layout: Layout) -> Labels:
    labels: Labels = {}
    for axis, reach in zip(layout.axes, layout.grids[0].reach, strict=True):
        if axis is not None:
            lags = np.arange(-reach, reach + 1) * float(axis.step.values.mean())
            attrs = {"long_name": f"lag along {axis.dim}", "units": layout.units}
            labels[f"lag_{axis.dim}"] = xr.Variable(f"lag_{axis.dim}", lags, attrs)
    return labels


def _recorder(
    sample: Sample | CloudSample,
    options: Options,
    labels: Labels,
    units: str,
    flips: tuple[bool, bool] | None = None,
) -> Recorder:
    dims = {str(name): label.size for name, label in labels.items() if label.dims == (name,)}
    if options.resistant and prod(dims.values()) > _MOST_HISTOGRAMS:
        raise InputError(
            f"resistant=True keeps a histogram for each of at most {_MOST_HISTOGRAMS} values, and "
            f"this result has {prod(dims.values())}; take fewer bins, or end them sooner"
        )
    return Recorder(fields(sample.units, units, dims), sample.flags, options.resistant, flips)


def _dataset(
    sample: Sample | CloudSample,
    options: Options,
    records: Array,
    recorder: Recorder,
    labels: Labels,
) -> xr.Dataset:
    attrs = sample.attrs() | {
        "increments": None,
        "tolerance": options.tolerance if options.azimuths else None,
        "resistant": options.resistant,
    }
    # An index would compute the lags of lazy positions, so they get none.
    lazy = {"lag": labels.pop("lag")} if "lag" in labels and labels["lag"].chunks else {}
    ds = results.build_dataset("variogram", records, sample.kept, recorder.fields, labels, attrs)
    return ds.assign_coords(xr.Coordinates(lazy, indexes={})) if lazy else ds
