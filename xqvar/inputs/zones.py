"""Zones as the engine reads them, and zones that are given as a raster of labels."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from xqvar.errors import InputError
from xqvar.inputs import cf
from xqvar.inputs.arrays import Array, Unchecked
from xqvar.inputs.centres import current_transform
from xqvar.inputs.decoding import decoding
from xqvar.inputs.sample import Sample, laid_out

Box = tuple[tuple[int, int], ...]
"""(start, stop) along each reduced axis."""

_SAME_PLACE = 0.02  # of a cell: how far a label may lie from the cell that it stands for
_MOST_FRACTIONS = 1000  # more labels than this that are no whole numbers are a measurement


@dataclass(frozen=True)
class Labelling:
    """How labels become the numbers of zones. This one reads them from a raster."""

    known: np.ndarray  # the label of each zone, rising; any other label is no zone

    def layers(self, box: Box, *labels: np.ndarray) -> Iterator[np.ndarray]:
        """The labels in a box, once for each set of zones that do not overlap."""
        yield labels[0]

    def renumber(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The zones that these labels hold, and each cell's place among them, or -1."""
        flat = labels.ravel()
        starts = _run_starts(flat)
        codes, heads = pd.factorize(flat[starts], use_na_sentinel=False)
        zone = np.minimum(np.searchsorted(self.known, heads), self.known.size - 1)
        named = self.known[zone] == heads
        place = np.where(named, np.cumsum(named) - 1, -1).astype(np.int32)
        numbered = np.repeat(place[codes], np.diff(starts, append=flat.size))
        return zone[named], numbered.reshape(labels.shape)


@dataclass(frozen=True)
class Zones:
    """The zones of a sample."""

    names: np.ndarray  # [zone]
    labelling: Labelling
    labels: "Array | None" = None  # over the reduced axes, unless the labelling makes its own

    @property
    def count(self) -> int:
        """How many there are."""
        return self.names.size


def on_grid(labels: xr.DataArray, da: xr.DataArray) -> xr.DataArray:
    """The labels without dimensions of length 1, once they are known to lie on the data's grid."""
    labels = labels.squeeze([d for d, n in labels.sizes.items() if n == 1])
    if not labels.ndim:
        raise InputError("the zones are a single value; pass a label for each cell")
    for dim, size in labels.sizes.items():
        if dim not in da.dims:
            _refuse(f"they have the dimension {dim!r}, and the data has {da.dims}")
        if size != da.sizes[dim]:
            _refuse(f"they have {size} cells along {dim!r}, and the data has {da.sizes[dim]}")
        if dim in labels.coords and dim in da.coords and not _same(labels[dim], da[dim]):
            labels = labels.isel({dim: slice(None, None, -1)})
            if not _same(labels[dim], da[dim]):
                _refuse(f"their coordinate {dim!r} is not the data's")
    ours = cf.recognise(da)
    theirs = cf.recognise(labels)
    crs = ours.system.crs
    other = theirs.system.crs
    if crs and other and not crs.to_2d().equals(other.to_2d(), ignore_axis_order=True):
        code = crs.to_2d().to_epsg()
        if code is None or code != other.to_2d().to_epsg():
            _refuse(f"their CRS is {other.name}, and the data's is {crs.name}")
    by_transform = ours.transform is not None and theirs.transform is not None
    if by_transform and not all(dim in labels.coords and dim in da.coords for dim in labels.dims):
        _compare_transforms(labels, da)
    return labels


def from_labels(labels: xr.DataArray, sample: Sample) -> Zones:
    """One zone for each label but the missing ones. Lazy labels are read once to find them."""
    if labels.dtype.kind in "iuf":
        values = laid_out(labels, labels.dims)
        if not isinstance(values, np.ndarray) and isinstance(sample.data, np.ndarray):
            values = values.compute()
        known = _distinct(values)
        known = known[np.isfinite(decoding(labels)(known))]
        names = _as_names(known)
    else:
        codes, names = pd.factorize(labels.to_numpy().ravel(), sort=True)
        values = codes.reshape(labels.shape)
        known = np.arange(names.size)
    if not names.size:
        raise InputError("the zones hold no label, only missing values; check their nodata value")
    return Zones(names, Labelling(known), _placed(values, labels.dims, sample))


def _refuse(cause: str) -> NoReturn:
    raise InputError(
        f"the zones are on another grid than the data: {cause}; bring them onto it with "
        "zones.rio.reproject_match(da)"
    )


def _same(ours: xr.DataArray, theirs: xr.DataArray) -> bool:
    if ours.dtype.kind not in "iuf" or theirs.dtype.kind not in "iuf" or ours.size < 2:
        return np.array_equal(ours, theirs)
    places = theirs.to_numpy().astype(float)
    # Single precision may be coarser than that share of a cell.
    epsilon = max(np.finfo(c.dtype).eps if c.dtype.kind == "f" else 0 for c in (ours, theirs))
    slack = _SAME_PLACE * np.median(np.abs(np.diff(places))) + epsilon * np.abs(places).max()
    return bool(np.abs(ours.to_numpy() - places).max() <= slack)


def _compare_transforms(labels: xr.DataArray, da: xr.DataArray) -> None:
    ours = current_transform(da)
    theirs = current_transform(labels)
    if ours is not None and theirs is not None:
        drift = np.abs(ours - theirs) @ [1, max(labels.shape), max(labels.shape)]
        if drift.max() > _SAME_PLACE * np.abs(ours[:, 1:]).max():
            _refuse("their geotransform is not the data's")


def _run_starts(flat: np.ndarray) -> np.ndarray:
    """Where a label differs from the one before. Zones are patches, so that is seldom."""
    changes = np.ones(flat.size, bool)
    bits = flat.view(f"u{flat.itemsize}")  # so that NaN equals NaN
    np.not_equal(bits[1:], bits[:-1], out=changes[1:])
    return np.flatnonzero(changes)


def _distinct(values: Array) -> np.ndarray:
    """The labels that occur, rising."""
    if isinstance(values, np.ndarray):
        flat = values.ravel()
        return np.unique(pd.unique(_native(flat[_run_starts(flat)])))
    import dask

    blocks = map(dask.delayed(_distinct), values.to_delayed().ravel())
    return np.unique(np.concatenate(dask.compute(*blocks)))


def _native(values: Unchecked) -> Unchecked:
    """In this machine's byte order, which pandas insists on."""
    return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder())


def _as_names(known: np.ndarray) -> np.ndarray:
    """Masking turns whole labels into floats. They are whole again in the result."""
    if known.dtype.kind != "f":
        return known
    if ((known == np.round(known)) & (np.abs(known) < 2.0**63)).all():
        return known.astype(np.int64)
    if known.size > _MOST_FRACTIONS:
        raise InputError(
            f"the zones have {known.size:,} values with fractions, which are no labels; "
            "cut them into classes first, as in zones // 100"
        )
    return known


def _placed(values: Unchecked, dims: tuple[Hashable, ...], sample: Sample) -> Array:
    """Over the sample's reduced axes, and moved to the places of its even grid."""
    reduced = sample.reduced.dims
    values = _native(values).transpose([dims.index(dim) for dim in reduced if dim in dims])
    values = values[tuple(slice(None) if dim in dims else None for dim in reduced)]
    for index, axis in enumerate(sample.axes):
        if axis.grid.places is not None and axis.dim in dims:
            # A gap has no value, so any label will do for it.
            source = np.zeros(axis.grid.size, np.intp)
            source[axis.grid.places] = np.arange(axis.grid.places.size)
            values = values[(slice(None),) * index + (source,)]
    return np.broadcast_to(values, sample.shape)
