"""The calls for data that is no single power law."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from xqvar.accessor.base import Calls

if TYPE_CHECKING:
    from xqvar.filters import FilterLike
    from xqvar.inputs.dims import Dims
    from xqvar.inputs.grid import Spacing


class DepartureCalls(Calls):
    """Roughness that changes with scale or direction, or ends in a range."""

    def multiscale(
        self,
        dim: Dims = None,
        *,
        band: tuple[float, float] | None = None,
        changes: int | None = None,
        max_changes: int = 3,
        method: str = "auto",
        wavelet: str = "bump",
        level: float = 0.95,
        increments: bool = False,
        pool: Dims = None,
        spacing: Spacing = None,
    ) -> xr.Dataset:
        """The frequencies at which H changes, and H between them.

        Parameters
        ----------
        band : (low, high), optional
            Where to look, in cycles per unit. The default is what the length and step support,
            up to where rounding or a sensor's low-pass filter takes over (``frequency_max``).
        changes : int, optional
            The number of changes, if it is known.
        max_changes : int
            The most that are tried otherwise.
        method : {"auto", "bardet"}
            "auto" maximises the likelihood of a narrow-band spectrum. "bardet" is the estimator of
            Bardet and Bertrand (2007).
        wavelet : {"bump", "meyer"}
            The wavelet of "bardet".

        Returns
        -------
        xarray.Dataset
            ``n_changes``; ``hurst`` and ``sigma`` along ``segment``, low frequencies first;
            ``change_frequency`` along ``change``; ``pvalue``; ``spectrum`` along ``frequency``;
            ``pvalue_by_changes``, whose entry k is the p-value of the best fit with k changes.
            Unused slots are NaN.

        Examples
        --------
        >>> path = xqvar.simulate.multiscale(50_000, (0.2, 0.7), (1, 0.3), [0.02], seed=0)
        >>> path.qvar.multiscale(changes=1).hurst.round(1).values[:2].tolist()
        [0.2, 0.7]
        """
        from xqvar.estimators.multiscale import multiscale

        return self._each(
            lambda da: multiscale(
                da,
                dim,
                band=band,
                changes=changes,
                max_changes=max_changes,
                method=method,
                wavelet=wavelet,
                level=level,
                increments=increments,
                pool=pool,
                spacing=spacing,
            ),
            dim,
        )

    def anisotropy(
        self,
        dim: Dims = None,
        *,
        lag: float | None = None,
        filter: FilterLike | None = None,
        interval: str = "auto",
        level: float = 0.95,
        pool: Dims = None,
        spacing: Spacing = None,
        resistant: bool = False,
    ) -> xr.Dataset:
        """H and amplitude along eight directions, the ellipse of equal variation, and a test.

        Parameters
        ----------
        dim : two names, optional
            The plane. Dimensions that are not recognised as x or y are taken as (y, x).
        lag : float, optional
            The physical lag at which the directions are compared. The default is about 2.8 cells.
        filter : str or sequence of float, optional
            The default is "diff2", or "diff3" where the data is too smooth for it.

        Returns
        -------
        xarray.Dataset
            ``hurst`` and ``amplitude`` along ``azimuth`` (degrees clockwise from +y, in [0, 180));
            ``ratio`` (long axis over short) and ``smooth_azimuth`` (of the long axis), with their
            intervals; ``pvalue`` of isotropy; ``count`` and ``flags``.

        Examples
        --------
        >>> field = xqvar.simulate.fbm_field(256, 0.7, ratio=2, azimuth=30, seed=0)
        >>> rose = field.qvar.anisotropy()
        >>> round(float(rose.ratio)), round(float(rose.smooth_azimuth), -1)
        (2, 30.0)
        """
        from xqvar.estimators.anisotropy import anisotropy

        return self._each(
            lambda da: anisotropy(
                da,
                dim,
                lag=lag,
                filter=filter,
                interval=interval,
                level=level,
                pool=pool,
                spacing=spacing,
                resistant=resistant,
            ),
            dim,
        )

    def separable(
        self,
        dim: Dims = None,
        *,
        hurst: float = 0.5,
        corrected: bool = True,
        nugget: float | str | None = None,
        interval: str = "auto",
        level: float = 0.95,
        increments: bool = False,
        pool: Dims = None,
        spacing: Spacing = None,
    ) -> xr.Dataset:
        """The covariance ``variance * prod_d exp(-theta_d |h_d|^(2H))``, in any dimension.

        Parameters
        ----------
        hurst : float
            Between 0 and 1; 0.5 is the exponential model.
        corrected : bool
            Allow for a finite step and a finite extent. False gives the recipe of Azaïs et al.
            (2020, 5.4), which is biased by both.
        nugget : float, "estimate" or "rounding", optional
            White noise beside the field: its variance, an estimate of it, or that of the step to
            which the values were rounded. ``variance`` is then that of the field alone.

        Returns
        -------
        xarray.Dataset
            ``variance``, and along ``direction`` the ``scale``, ``theta`` and ``range``, each with
            ``_se``, ``_low`` and ``_high``; ``count`` and ``flags``; ``pvalue``, the test of the
            model at lags of 2 and 8 steps; ``nugget`` if one was asked for.

        Examples
        --------
        >>> field = xqvar.simulate.separable((1000, 1000), (0.2, 0.5), seed=0)
        >>> field.qvar.separable().theta.round(1).values.tolist()
        [0.2, 0.5]
        """
        from xqvar.estimators.separable import separable

        return self._each(
            lambda da: separable(
                da,
                dim,
                hurst=hurst,
                corrected=corrected,
                nugget=nugget,
                interval=interval,
                level=level,
                increments=increments,
                pool=pool,
                spacing=spacing,
            ),
            dim,
        )
