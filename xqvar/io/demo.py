"""The real elevation model that ships with matplotlib."""

import numpy as np
import xarray as xr


def demo_elevation() -> xr.DataArray:
    """Heights around the Jacksboro fault, Tennessee, in whole metres every 3 arc seconds.

    Examples
    --------
    >>> from xqvar.io import demo_elevation
    >>> dict(demo_elevation().sizes)
    {'y': 344, 'x': 403}
    """
    import rioxarray  # noqa: F401
    from matplotlib.cbook import get_sample_data
    from rasterio.transform import from_origin

    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as file:
        heights = file["elevation"]
        # The file's "ymin" is the edge of the first row, which is the northern one.
        west, north, dx, dy = (float(file[key]) for key in ("xmin", "ymin", "dx", "dy"))
    rows, columns = heights.shape
    da = xr.DataArray(
        heights,
        {"y": north - (np.arange(rows) + 0.5) * dy, "x": west + (np.arange(columns) + 0.5) * dx},
        ("y", "x"),
        "elevation",
        {"long_name": "elevation", "units": "m"},
    )
    da.rio.write_crs("EPSG:4326", inplace=True).rio.write_coordinate_system(inplace=True)
    da.rio.write_transform(from_origin(west, north, dx, dy), inplace=True)
    return da
