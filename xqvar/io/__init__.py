"""Files in and out. GDAL, netCDF4 and Zarr load on first use."""

from xqvar.io.demo import demo_elevation
from xqvar.io.reading import read
from xqvar.io.writing import write

__all__ = ["demo_elevation", "read", "write"]
