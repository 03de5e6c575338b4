"""Zones that are given as polygons. A cell belongs to each polygon that holds its centre."""

import os
import threading
import warnings
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
from rasterio import features
from rasterio.transform import Affine

from xqvar.errors import InputError, ReadError
from xqvar.inputs import cf
from xqvar.inputs.georeference import georeference
from xqvar.inputs.sample import Sample
from xqvar.inputs.zones import Box, Labelling, Zones

try:
    import pyogrio.raw
    import shapely
except ImportError as error:
    raise InputError(
        "zones from polygons need pyogrio and shapely; pip install 'xqvar[polygons]'"
    ) from error

_SLIVER = 1e-4  # in cells: polygons that share less only touch, but for rounding
# Longer edges are divided before they change their CRS, where they would bend: degrees, metres.
_LONGEST_EDGE = (1.0, 1e5)
_BURNING = threading.Lock()  # rasterio changes the process's warning filters while it burns


@dataclass(frozen=True)
class Features:
    """Geometries, the name of each one's zone, and their CRS if it is known."""

    shapes: np.ndarray
    names: np.ndarray
    crs: pyproj.CRS | None


@dataclass(frozen=True)
class Outlines(Labelling):
    """Makes the labels of a box from polygons, whose unit is the cell: (column, row)."""

    shapes: np.ndarray  # [polygon]
    bounds: np.ndarray  # [polygon, (left, top, right, bottom)]
    zone: np.ndarray  # [polygon]
    layer: np.ndarray  # [polygon]: zones that overlap lie in different ones
    axes: tuple[int, int]  # the rows and the columns, among the reduced axes

    def layers(self, box: Box, *labels: np.ndarray) -> Iterator[np.ndarray]:
        """The labels in a box, once for each set of zones that do not overlap."""
        top, bottom = box[self.axes[0]]
        left, right = box[self.axes[1]]
        meets = (self.bounds[:, :2] <= (right, bottom)) & (self.bounds[:, 2:] >= (left, top))
        near = meets.all(axis=1)
        for layer in np.unique(self.layer[near]):
            chosen = near & (self.layer == layer)
            with _BURNING:
                burnt = features.rasterize(
                    zip(self.shapes[chosen], self.zone[chosen].tolist(), strict=True),
                    (bottom - top, right - left),
                    fill=-1,
                    transform=Affine.translation(left, top),
                    dtype="int32",
                )
            spread = np.moveaxis(burnt[..., *[None] * (len(box) - 2)], (0, 1), self.axes)
            yield np.broadcast_to(spread, [stop - start for start, stop in box])


def read_features(source: object, by: Hashable | None, layer: str | int | None) -> Features:
    """From a file, a GeoDataFrame or GeoSeries, or shapely's geometries."""
    if isinstance(source, str | os.PathLike):
        found = _from_file(os.fspath(source), by, layer)
    elif isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "geometry"):
        found = _from_frame(source, by)
    else:
        shapes = np.empty(len(source) if isinstance(source, list | tuple) else 1, object)
        shapes[:] = source if isinstance(source, list | tuple) else [source]
        if not shapely.is_geometry(shapes).all():
            raise InputError(
                f"zones of type {type(source).__name__} are not understood; pass a DataArray of "
                "labels, a GeoDataFrame, shapely polygons, or the path of a file of polygons"
            )
        _check_column(by, [])
        found = Features(shapes, np.arange(shapes.size), None)
    if not found.shapes.size:
        raise InputError("the zones hold no polygon; check the selection or the layer")
    if (
        lines := np.isin(shapely.get_dimensions(found.shapes), (0, 1))
        & ~shapely.is_empty(found.shapes)
    ).any():
        raise InputError(
            f"the zones hold a {found.shapes[lines][0].geom_type}, which has no area; give such "
            "features a width with .buffer(distance), or leave them out"
        )
    return found


def from_features(found: Features, sample: Sample) -> Zones:
    """One zone for each name, in the order in which they first come."""
    frame = cf.recognise(sample.source)
    transform, crs = georeference(sample)
    if frame.plane is None or transform is None:
        raise InputError(
            "polygons need a raster whose cells have known places; give it x and y coordinates, or "
            "pass the zones as a DataArray of labels"
        )
    zone, names = pd.factorize(found.names)
    if not names.size:
        raise InputError("no polygon has a value in the column by=; name another")
    used = (zone >= 0) & ~shapely.is_missing(found.shapes) & ~shapely.is_empty(found.shapes)
    shapes, owner = _polygons(_reprojected(found.shapes[used], found.crs, crs))
    zone = zone[used][owner]

    # A raster's longitudes may run from 0 to 360, or past 180, where the polygons' do not.
    turns = (0.0, 360.0, -360.0) if crs is not None and crs.is_geographic else (0.0,)
    to_cells = np.linalg.inv(transform[:, 1:]).T
    copies = [
        shapely.transform(shapes, lambda xy, corner=corner: (xy - corner) @ to_cells)
        for corner in transform[:, 0] - np.outer(turns, (1, 0))
    ]
    shapes = np.concatenate(copies)
    zone = np.tile(zone, len(turns))
    rows, columns = (sample.reduced.dims.index(dim) for dim in frame.plane)
    bounds = shapely.bounds(shapes)
    extent = (sample.shape[columns], sample.shape[rows])
    near = (
        (bounds[:, :2] < extent) & (bounds[:, 2:] > 0) & np.isfinite(bounds[:, :2] + bounds[:, 2:])
    ).all(axis=1)
    if not near.any() and (crs is None or found.crs is None):
        warnings.warn(
            "no polygon meets the raster, and one of the two has no CRS; set it with set_crs() or "
            "rio.write_crs()",
            stacklevel=2,
        )
    layer = _layers(shapes[near], bounds[near], zone[near])
    known = np.arange(names.size)
    return Zones(
        names, Outlines(known, shapes[near], bounds[near], zone[near], layer, (rows, columns))
    )


def _from_file(path: str, by: Hashable | None, layer: str | int | None) -> Features:
    if not Path(path).exists() and "://" not in path and not path.startswith("/vsi"):
        raise ReadError(f"{path} does not exist; check the path of the zones")
    try:
        layers = [str(name) for name, kind in pyogrio.list_layers(path) if kind is not None]
        if layer is None and len(layers) > 1:
            raise InputError(f"{path} has several layers; pass layer= with one of {layers}")
        layer = layers[0] if layer is None and layers else layer
        _check_column(by, list(pyogrio.read_info(path, layer)["fields"]))
        columns = [] if by is None else [by]
        meta, _, geometry, values = pyogrio.raw.read(path, layer, columns=columns, force_2d=True)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ReadError(
            f"{path} cannot be read as polygons ({str(error).split(';')[0]}); check the file and "
            "layer=, and open a raster of labels with xqvar.read first"
        ) from None
    if geometry is None:
        raise ReadError(f"{path} holds a table without geometries; pass a file of polygons")
    names = np.arange(len(geometry)) if by is None else values[0]
    crs = pyproj.CRS(meta["crs"]) if meta["crs"] else None
    return Features(shapely.from_wkb(geometry), names, crs)


def _from_frame(frame: Any, by: Hashable | None) -> Features:
    """geopandas is no dependency, so its classes are not named."""
    _check_column(by, list(getattr(frame, "columns", [])))
    if by is not None:
        names = frame[by].to_numpy()
    elif frame.index.is_unique and frame.index.nlevels == 1:
        names = frame.index.to_numpy()
    else:
        names = np.arange(len(frame))
    return Features(np.asarray(frame.geometry.array, object), names, frame.geometry.crs)


def _check_column(by: Hashable | None, columns: list[Hashable]) -> None:
    if by is not None and by not in columns:
        cure = f"choose from {', '.join(map(str, columns))}" if columns else "leave it out"
        raise InputError(f"by={by!r} is no column of the polygons; {cure}")


def _reprojected(shapes: np.ndarray, own: pyproj.CRS | None, crs: pyproj.CRS | None) -> np.ndarray:
    if own is None or crs is None or own.equals(crs, ignore_axis_order=True):
        return shapes
    try:
        move = pyproj.Transformer.from_crs(own, crs, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"the polygons' CRS, {own.name}, cannot be turned into the raster's, {crs.name}; "
            "correct the one that is wrong"
        ) from None
    divided = shapely.segmentize(shapes, _LONGEST_EDGE[not own.is_geographic])
    moved = shapely.transform(divided, lambda xy: np.column_stack(move(*xy.T)))
    if shapes.size and not np.isfinite(shapely.bounds(moved)).all(axis=1).any():
        raise InputError(
            f"the polygons' coordinates are no places in their CRS, {own.name}; set the right one "
            "with set_crs(..., allow_override=True)"
        )
    return moved


def _polygons(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The single polygons within any collections, and the index of the shape that each is of."""
    owner = np.arange(shapes.size)
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owner = owner[index]
    areas = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
    return shapes[areas], owner[areas]


def _layers(shapes: np.ndarray, bounds: np.ndarray, zone: np.ndarray) -> np.ndarray:
    """[polygon]: for each zone in turn, the first layer that holds none that it overlaps."""
    one, other = shapely.STRtree(shapes).query(shapes)
    low = np.maximum(bounds[one, :2], bounds[other, :2])
    high = np.minimum(bounds[one, 2:], bounds[other, 2:])
    suspect = (zone[one] > zone[other]) & ((high - low).prod(axis=1) > _SLIVER)
    one = one[suspect]
    other = other[suspect]
    layer = np.zeros(zone.max(initial=0) + 1, np.intp)
    if one.size:
        valid = shapely.make_valid(shapes)
        overlap = shapely.area(shapely.intersection(valid[one], valid[other])) > _SLIVER
        earlier = pd.Series(zone[other[overlap]]).groupby(zone[one[overlap]])
        for later, rivals in earlier:
            taken = set(layer[rivals].tolist())
            layer[later] = min(set(range(len(taken) + 1)) - taken)
    return layer[zone]
