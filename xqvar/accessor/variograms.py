"""The call that measures a variogram."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from xqvar.accessor.base import Calls

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from xqvar.inputs.dims import Dims
    from xqvar.inputs.grid import Spacing


class VariogramCalls(Calls):
    """The semivariance over all pairs."""

    def variogram(
        self,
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
        """Half the mean squared difference of all pairs of values, by their distance.

        It takes series, grids of two or three dimensions, curvilinear grids, tracks and scattered
        points, and gives one variogram over all the dimensions named.

        Parameters
        ----------
        bins : int or sequence, optional
            A number of equal bins, or their edges in the units of distance (or as durations). A
            bin is (low, high]. The default reaches a third of the diagonal, and on a raster at
            most 256 cells.
        azimuths : float or sequence, optional
            Directions in degrees, clockwise from +y. They add the dimension ``azimuth``.
        tolerance : float
            The degrees by which a pair may depart from its azimuth, to either side.
        map : bool
            Give each lag of a 2-D grid, up to the last edge, along ``lag_<dim>`` for each
            dimension.
        resistant : bool
            Leave out the differences that spikes, cliffs and stray markers cause.
        coords : name or sequence of names, optional
            The positions of uneven samples, x first. Found by CF's rules when left out.

        Returns
        -------
        xarray.Dataset
            ``semivariance``, the ``count`` of pairs and their mean ``distance`` along ``lag``,
            the middle of the bin; NaN in an empty bin. ``share`` is below 1 where the pairs are a
            seeded subsample.

        Examples
        --------
        >>> ramp = xr.DataArray([0.0, 1, 2, 3], dims="x")
        >>> found = ramp.qvar.variogram(bins=[0, 1, 2, 3])
        >>> found.semivariance.values, found["count"].values
        (array([0.5, 2. , 4.5]), array([3, 2, 1]))
        """
        from xqvar.estimators.variogram import variogram

        return self._each(
            lambda da: variogram(
                da,
                dim,
                bins=bins,
                azimuths=azimuths,
                tolerance=tolerance,
                map=map,
                resistant=resistant,
                coords=coords,
                pool=pool,
                spacing=spacing,
            ),
            dim,
            coords=coords,
        )
