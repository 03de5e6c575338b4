"""The calls that rest on a power law."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xqvar.accessor.base import Calls

if TYPE_CHECKING:
    from xqvar.estimators.arguments import Lags
    from xqvar.filters import FilterLike
    from xqvar.inputs.dims import Dims
    from xqvar.inputs.grid import Spacing


class PowerLawCalls(Calls):
    """Variations, and the exponent and scale that follow from them."""

    def filter(
        self,
        dim: Dims = None,
        *,
        filter: FilterLike = "diff2",
        dilation: int = 1,
        spacing: Spacing = None,
        increments: bool = False,
    ) -> xr.DataArray | xr.Dataset:
        """The filtered values ``sum_j a[j] x[i + j * dilation]``, centred.

        Parameters
        ----------
        filter : str or sequence of float
            "diff1" to "diff10", a discrete wavelet of PyWavelets, or coefficients that sum to zero.
        dilation : int
            Samples between the filter's taps.

        Returns
        -------
        xarray.DataArray
            Of the input's shape, NaN where the filter does not fit or touches a missing value.

        Examples
        --------
        >>> xr.DataArray([0, 1, 4, 9, 16], dims="x").qvar.filter().values.tolist()
        [nan, 2.0, 2.0, 2.0, nan]
        """
        from xqvar.estimators.filtered import filtered

        return self._each_array(
            lambda da: filtered(
                da, dim, filter=filter, dilation=dilation, spacing=spacing, increments=increments
            ),
            dim,
        )

    def variation(
        self,
        dim: Dims = None,
        *,
        filter: FilterLike = "diff2",
        dilations: int | Sequence[int] | None = None,
        pool: Dims = None,
        spacing: Spacing = None,
        increments: bool = False,
        resistant: bool = False,
    ) -> xr.Dataset:
        """The mean square of the filtered values, by dilation.

        Parameters
        ----------
        filter : str or sequence of float
            As in `filter`. With "diff1" the variation is twice the semivariogram.
        dilations : sequence of int, optional
            The default is the ladder of octaves that `hurst` uses.

        Returns
        -------
        xarray.Dataset
            ``variation`` and ``count`` along ``dilation``, with the coordinate ``lag``.

        Examples
        --------
        >>> squares = xr.DataArray([0, 1, 4, 9, 16], dims="x")
        >>> squares.qvar.variation(dilations=(1, 2)).variation.values.tolist()
        [4.0, 64.0]
        """
        from xqvar.estimators.variation import variation

        return self._each(
            lambda da: variation(
                da,
                dim,
                filter=filter,
                dilations=dilations,
                pool=pool,
                spacing=spacing,
                resistant=resistant,
                increments=increments,
            ),
            dim,
        )

    def hurst(
        self,
        dim: Dims = None,
        *,
        filter: FilterLike | Sequence[FilterLike] | None = None,
        dilations: int | Sequence[int] | None = None,
        lags: Lags | None = None,
        method: str = "gls",
        interval: str = "auto",
        level: float = 0.95,
        nugget: float | str | None = None,
        scale: float | None = None,
        increments: bool = False,
        pool: Dims = None,
        spacing: Spacing = None,
        resistant: bool = False,
        support: str = "point",
    ) -> xr.Dataset:
        """The Hurst exponent H and the scale C, from ``variation = C k(H) lag^(2H)``.

        By default a ladder of octaves is summed, and the longest run from the finest lag that the
        test of the power law accepts is fitted. Uneven samples are passed on to `smoothness`.

        Parameters
        ----------
        filter : str, sequence of float, or a list of these, optional
            The default is "diff2", or "diff4" where the data is too smooth for it.
        dilations : sequence of int, optional
            Fixes the lags, in samples.
        lags : (low, high), optional
            Fixes the lags, in the coordinate's units: octaves from low up to high.
        method : {"gls", "ols"}
            "gls" weighs the log variations by their covariance and removes the logarithm's bias.
            "ols" is the estimator of Istas and Lang (1997): dilations 1 and 2 unless others are
            given (6.1), or their regression over a list of filters (section 4).
        interval : {"auto", "gaussian", "robust", "concentration"}
            "concentration" (Breton and Coeurjolly 2009) holds for fBm at every length.
        nugget : float, "estimate" or "rounding", optional
            The variance of white noise on the values: known, fitted, or that of their rounding.
        scale : float, optional
            C, if it is known. H then follows from the level of the variations too.

        Returns
        -------
        xarray.Dataset
            ``hurst``, ``scale`` and ``amplitude``, each with ``_se``, ``_low`` and ``_high``;
            ``fractal_dimension`` of a profile; ``pvalue`` of the power law; ``lag_min``,
            ``lag_max`` and the filter's ``order``; ``count`` and ``flags``; ``cycle_period``
            under the flag CYCLE, and ``clean_lag_min`` and ``clean_lag_max`` under SMOOTHED; and
            along ``dilation`` the ``variation``, ``variation_count`` and ``variation_fit``.

        Examples
        --------
        >>> fit = xqvar.simulate.fbm(100_000, 0.7, seed=0).qvar.hurst()
        >>> round(float(fit.hurst), 1), round(float(fit.scale), 1)
        (0.7, 0.5)
        """
        from xqvar.estimators.hurst import hurst

        return self._each(
            lambda da: hurst(
                da,
                dim,
                filter=filter,
                dilations=dilations,
                lags=lags,
                method=method,
                interval=interval,
                level=level,
                nugget=nugget,
                scale=scale,
                increments=increments,
                pool=pool,
                spacing=spacing,
                resistant=resistant,
                support=support,
            ),
            dim,
        )

    def roughness(
        self,
        dim: Dims = None,
        *,
        dilations: int | Sequence[int] | None = None,
        lags: Lags | None = None,
        interval: str = "auto",
        level: float = 0.95,
        resistant: bool = False,
        increments: bool = False,
        pool: Dims = None,
        spacing: Spacing = None,
    ) -> xr.Dataset:
        """RMS deviation, slope and curvature, and the local H, against scale.

        No model is assumed, so this is the call for data that has no single H, as most terrain.

        Parameters
        ----------
        dilations : sequence of int, optional
            The lags, in samples. The default is octaves up to an eighth of the length.
        lags : (low, high), optional
            The lags, in the coordinate's units: octaves from low up to high.

        Returns
        -------
        xarray.Dataset
            Along ``dilation``, with the coordinate ``lag``: ``rms_deviation`` (of first
            differences), ``rms_slope`` (that over the lag), ``rms_curvature`` (of second
            differences, over the lag squared) and ``hurst`` (from the second differences at this
            lag and the next; NaN at the last), each with ``_se``, ``_low`` and ``_high``;
            ``count`` and ``flags``.

        Examples
        --------
        >>> scales = xqvar.io.demo_elevation().qvar.roughness(dilations=(1, 2, 4, 8, 16))
        >>> scales.hurst.sel(direction="x").round(1).values.tolist()
        [1.4, 1.2, 1.0, 0.7, nan]
        """
        from xqvar.estimators.roughness import roughness

        return self._each(
            lambda da: roughness(
                da,
                dim,
                dilations=dilations,
                lags=lags,
                interval=interval,
                level=level,
                resistant=resistant,
                increments=increments,
                pool=pool,
                spacing=spacing,
            ),
            dim,
        )

    def scale(
        self,
        dim: Dims = None,
        *,
        hurst: float = 0.5,
        filter: FilterLike | Sequence[FilterLike] | None = None,
        interval: str = "auto",
        level: float = 0.95,
        increments: bool = False,
        pool: Dims = None,
        spacing: Spacing = None,
        support: str = "point",
    ) -> xr.Dataset:
        """The scale C at a known H (Azaïs et al. 2020, 3.10).

        For H below 1 the semivariogram is ``C |h|^(2H)`` near zero. Above 1, C is the constant of
        its 2D-th derivative, D the whole part of H.

        Parameters
        ----------
        hurst : float
            Any H that is not a whole number.
        filter : str, sequence of float, or a list of these, optional
            A list is aggregated with the weights of least variance (4.2). The default is the four
            lowest differences of order above H + 1/4.

        Returns
        -------
        xarray.Dataset
            ``scale`` with ``_se``, ``_low`` and ``_high``; ``pvalue`` of the filters' agreement,
            which is small if H is wrong; ``count`` and ``flags``.

        Examples
        --------
        >>> path = xqvar.simulate.fbm(100_000, 0.3, scale=2, seed=0)
        >>> round(float(path.qvar.scale(hurst=0.3).scale), 1)
        2.0
        """
        from xqvar.estimators.scale import scale

        return self._each(
            lambda da: scale(
                da,
                dim,
                hurst=hurst,
                filter=filter,
                interval=interval,
                level=level,
                increments=increments,
                pool=pool,
                spacing=spacing,
                support=support,
            ),
            dim,
        )

    def smoothness(
        self,
        dim: Dims = None,
        *,
        coords: Hashable | Sequence[Hashable] | None = None,
        method: str = "auto",
        max_smoothness: float | None = None,
        ordered: bool = True,
        nugget: float | str | None = None,
        resistant: bool = False,
        interval: str = "auto",
        level: float = 0.95,
    ) -> xr.Dataset:
        """The smoothness (H) on an uneven transect, a curve, a lattice or loose points.

        Parameters
        ----------
        coords : name or sequence of names, optional
            The positions, x first: one for a transect, two or three for a curve or scattered
            points, two 2-D ones for a lattice. Found by CF's rules when left out.
        method : {"auto", "loh"}
            "auto" divides each squared term by its own expectation and fits several dilations.
            "loh" is the estimator of Loh (2015).
        max_smoothness : float, optional
            An upper bound on the smoothness, which sets the highest order of stencil.
        ordered : bool
            False recovers the order of a curve's points first.
        nugget : float, "estimate" or "rounding", optional
            As in `hurst`. With it, with ``resistant``, and on scattered points, H comes from the
            likelihood of each sample given its neighbours.

        Returns
        -------
        xarray.Dataset
            ``smoothness`` and ``scale`` with their intervals, ``count``, ``flags``, and the counts
            of what was sorted, merged or dropped.

        Examples
        --------
        >>> where = np.sort(np.random.default_rng(0).uniform(size=2000))
        >>> core = xqvar.simulate.matern(where, 0.5, seed=0)
        >>> round(float(core.qvar.smoothness().smoothness), 1)
        0.5
        """
        from xqvar.estimators.smoothness import smoothness

        return self._each(
            lambda da: smoothness(
                da,
                dim,
                coords=coords,
                method=method,
                max_smoothness=max_smoothness,
                ordered=ordered,
                nugget=nugget,
                resistant=resistant,
                interval=interval,
                level=level,
            ),
            dim,
            coords=coords,
        )
