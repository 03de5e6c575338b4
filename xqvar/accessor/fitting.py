"""The call that fits a covariance model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from xqvar.accessor.base import Calls

if TYPE_CHECKING:
    from xqvar.estimators.fit.options import Fixed
    from xqvar.inputs.dims import Dims
    from xqvar.inputs.grid import Spacing


class FitCalls(Calls):
    """Covariance models, from the variations."""

    def fit(
        self,
        dim: Dims = None,
        *,
        model: str = "matern",
        structures: int | str = "auto",
        nugget: float | str | None = "estimate",
        anisotropic: bool = False,
        variance: Fixed = None,
        length: Fixed = None,
        smoothness: Fixed = None,
        ratio: float | None = None,
        smooth_azimuth: float | None = None,
        trend: int = 1,
        lags: tuple[float, float] | None = None,
        support: str = "point",
        resistant: bool = False,
        level: float = 0.95,
        coords: Dims = None,
        pool: Dims = None,
        spacing: Spacing = None,
    ) -> xr.Dataset:
        """One covariance model for all the dimensions named: nested structures and a nugget.

        On a grid, the logarithms of the variations along the axes and diagonals, at octaves of the
        lag, are fitted by generalised least squares. Scattered points, tracks and curvilinear grids
        are fitted by the likelihood of each value given its neighbours.

        Parameters
        ----------
        model : {"matern", "exponential", "gaussian", "spherical", "power"}
            The kind of every structure. ``length`` is that of `xqvar.simulate.matern`.
        structures : "auto" or int
            How many to nest, up to 4. "auto" takes up to 3, each only if it fits significantly
            better; a lazy result has room for 3, and NaN in those not taken.
        nugget : "estimate" or float
            The variance of white noise on the values; 0 or None for none.
        anisotropic : bool
            Whether to fit one ellipse of lengths, which all structures share.
        variance, length, smoothness : float or sequence, optional
            Fixes them: a value for each structure, with None for those to estimate. A single
            smoothness serves every structure.
        ratio, smooth_azimuth : float, optional
            Fixes the ellipse: ``length`` holds along the azimuth, in degrees clockwise from +y,
            and ``length / ratio`` across it.
        trend : {1, 0, 2}
            The degree of the polynomial trend that is to have no effect. With 0, a slope across
            the whole extent counts as part of the field.
        lags : (low, high), optional
            Fits only the variations at these lags, in the coordinates' units.
        support : {"point", "cell"}
            With "cell", each value is a mean over its cell or period, and the structures are
            those of the field before averaging.
        resistant : bool
            Whether spikes, cliffs and stray markers are to be left out of the variations.

        Returns
        -------
        xarray.Dataset
            ``variance``, ``length`` and ``smoothness`` along ``structure``, shortest first;
            ``nugget``; ``ratio`` and ``smooth_azimuth`` if anisotropic; each with ``_se``,
            ``_low`` and ``_high``. The model's ``pvalue``; ``misfit``, the root mean square log
            ratio of measured to fitted variations; ``count`` and ``flags``. Along ``term``, the
            ``variation``, ``variation_count``, ``variation_fit`` and ``variation_scatter``.

        Examples
        --------
        >>> field = xqvar.simulate.matern_field(512, 1.0, length=8, nugget=0.01, seed=0)
        >>> model = field.qvar.fit()
        >>> round(model.smoothness.item(), 1), round(model.nugget.item(), 2)
        (1.0, 0.01)
        """
        from xqvar.estimators.fit import Options, fit

        options = Options(
            model=model,
            structures=structures,
            nugget=nugget,
            anisotropic=anisotropic,
            variance=variance,
            length=length,
            smoothness=smoothness,
            ratio=ratio,
            smooth_azimuth=smooth_azimuth,
            trend=trend,
            lags=lags,
            support=support,
            resistant=resistant,
            level=level,
        )
        return self._each(
            lambda da: fit(da, dim, options, coords=coords, pool=pool, spacing=spacing), dim, coords
        )
