"""The calls that give an answer for each part of the data."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import xarray as xr

from xqvar.accessor.base import Calls

if TYPE_CHECKING:
    import pandas as pd

    from xqvar.estimators.local.geometry import Sizes, Widths
    from xqvar.inputs.dims import Dims

# Other files are taken for polygons.
_RASTERS = (".tif", ".tiff", ".vrt", ".nc", ".nc4", ".zarr", ".img", ".asc", ".bil", ".jp2", ".png")


class MapCalls(Calls):
    """Estimates by window or by zone."""

    def local(
        self,
        window: Sizes | None = None,
        step: Sizes | None = None,
        dim: Dims = None,
        *,
        width: Widths | None = None,
        shape: str = "square",
        grid: str = "windows",
        variables: str | Sequence[str] | None = None,
        estimator: str = "hurst",
        min_valid: float = 0.5,
        interval: str = "gaussian",
        **keywords: Any,
    ) -> xr.Dataset:
        """Maps of an estimator in a moving window.

        Each value is what the estimator gives on that window alone, except that all windows share
        one set of lags and one order of filter: a window that would want others is flagged.

        Parameters
        ----------
        window : int or mapping
            Cells along each dimension. A dimension named here but not in ``dim`` is pooled
            within the window.
        step : int or mapping, optional
            Cells between windows. The default is the window's size.
        width : float, timedelta or mapping
            In place of ``window``: its size in the unit of distance (metres on a lon/lat grid),
            rounded to whole cells along each dimension.
        shape : {"square", "circle"}
            A circle holds the cells whose centres lie in the ellipse that fills the square.
        grid : {"windows", "input"}
            "windows" keeps whole windows, labelled by their centres. "input" centres one on every
            cell and keeps the input's coordinates; cells beyond the edge count as missing.
        variables : str or sequence of str, optional
            Compute and return only these, and ``flags``.
        estimator : {"hurst", "scale", "separable", "anisotropy"}
            What to map.
        min_valid : float
            Windows with a smaller share of valid cells give NaN and a flag.
        interval : {"gaussian", "auto", "robust"}
            The last two cut every window into tiles, which is many times slower.
        **keywords
            The estimator's own arguments.

        Returns
        -------
        xarray.Dataset
            The estimator's variables for each window, with the CRS and transform set. "hurst" adds
            ``hurst_mean`` and ``amplitude_mean``. "anisotropy" has those along ``azimuth`` only
            if ``variables`` names them. ``order`` is a coordinate where it is not asked for.

        Examples
        --------
        >>> field = xqvar.simulate.fbm_field(256, 0.6, seed=0)
        >>> maps = field.qvar.local(64, step=32)
        >>> maps.hurst.shape, round(float(maps.hurst_mean.mean()), 1)
        ((2, 7, 7), 0.6)
        >>> field.qvar.local(17, grid="input", variables="hurst_mean").hurst_mean.shape
        (256, 256)
        """
        from xqvar.estimators.local import Layout, local

        layout = Layout(window, step, width, shape, grid)
        keywords |= {"estimator": estimator, "min_valid": min_valid, "interval": interval}
        maps = self._each(
            lambda da: local(da, layout, dim, variables=variables, **keywords),
            layout.named if dim is None and layout.named else dim,
        )
        return _only(maps, variables)

    def zonal(
        self,
        zones: xr.DataArray | pd.DataFrame | pd.Series | str | PathLike[str] | Sequence[object],
        estimator: str = "hurst",
        *,
        dim: Dims = None,
        by: Hashable | None = None,
        layer: str | int | None = None,
        variables: str | Sequence[str] | None = None,
        interval: str = "auto",
        **keywords: Any,
    ) -> xr.Dataset:
        """An estimator for each zone, in one pass over the data.

        A filter position counts where all its taps lie in one zone, so each value is what the
        estimator gives with all else masked. All zones share one set of lags (for "hurst", the
        dilations 1, 2 and 4 by default) and one order of filter.

        Parameters
        ----------
        zones : DataArray, GeoDataFrame, shapely polygons or path
            Labels on the data's grid, of which missing ones are no zone; or polygons in any CRS,
            which may overlap. A cell belongs to a polygon that holds its centre. A path names a
            file of either kind. Lazy labels are read at once, to list the zones.
        estimator : {"hurst", "scale", "separable", "anisotropy"}
            What to estimate.
        dim : str or sequence of str, optional
            As in the estimator. Other dimensions that the zones have are pooled.
        by : str, optional
            The column that names the polygons; those of one name make one zone. The default is
            the index, or the feature's position in its file.
        layer : str or int, optional
            For a file that has several.
        variables : str or sequence of str, optional
            Return only these, and ``flags``.
        interval : {"auto", "gaussian", "robust"}
            The tiles are those of the whole raster. A zone that meets under eight of them has the
            Gaussian interval.
        **keywords
            The estimator's own arguments.

        Returns
        -------
        xarray.Dataset
            The estimator's variables along ``zone``. "hurst" adds ``hurst_mean`` and
            ``amplitude_mean``. An empty or tiny zone has NaN and the flag ``TOO_FEW``.

        Examples
        --------
        >>> smooth, rough = (xqvar.simulate.fbm_field(128, h, seed=0) for h in (0.8, 0.3))
        >>> east = smooth.x > smooth.x.mean()
        >>> rough.where(east, smooth).qvar.zonal(east).hurst_mean.values.round(1)
        array([0.8, 0.3])
        """
        from xqvar.estimators.zonal import zonal

        if isinstance(zones, str | PathLike) and _names_a_raster(fspath(zones)):
            from xqvar.io import read

            zones = read(zones)
        keywords |= {"by": by, "layer": layer, "variables": variables, "interval": interval}
        found = self._each(lambda da: zonal(da, zones, estimator, dim=dim, **keywords), dim)
        return _only(found, variables)


def _names_a_raster(path: str) -> bool:
    return path.lower().rstrip("/").endswith(_RASTERS)


def _only(found: xr.Dataset, variables: str | Sequence[str] | None) -> xr.Dataset:
    """``order`` is always recorded: as a coordinate, if it is not among the variables named."""
    if variables is None or "order" not in found.data_vars:
        return found
    named = [variables] if isinstance(variables, str) else variables
    return found if "order" in named else found.set_coords("order")
