"""Where the cells of a sample's even grid lie, for turning places into rows and columns."""

import numpy as np
import pyproj

from xqvar.inputs import cf, crs
from xqvar.inputs.centres import current_transform
from xqvar.inputs.sample import Sample


def georeference(sample: Sample) -> tuple[np.ndarray | None, pyproj.CRS | None]:
    """GDAL's six numbers [2, 3], and the CRS in the unit of those; each None if it is unknown."""
    frame = cf.recognise(sample.source)
    if frame.plane is None:
        return None, None
    transform = current_transform(sample.source, {axis.dim: axis.grid for axis in sample.axes})
    system = frame.system
    own = frame.coordinates[frame.plane[1]]
    if system.crs is None:
        return transform, pyproj.CRS(4326) if own.angular and not own.rotated else None
    if system.projected and own.unit_size and not np.isclose(own.unit_size, system.unit_size):
        return transform, pyproj.CRS(crs.in_units(system, own.units, own.unit_size))
    return transform, system.crs
