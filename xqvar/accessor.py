"""``da.qvar`` and ``ds.qvar``: signatures and docstrings. Each method makes one call."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from xqvar.filters import FilterLike
    from xqvar.geometry.dims import Dims
    from xqvar.geometry.grid import Spacing


class QvarAccessor:
    """Quadratic variations of a DataArray, or of each variable of a Dataset.

    On a Dataset the results are stacked along a new dimension ``variable``. Dask data gives lazy
    results. The methods share these arguments:

    Parameters
    ----------
    dim : name or sequence of names, optional
        The dimension to measure along; all others are kept. A sequence reduces all that it names
        and gives a result for each, along ``direction``. The default is the only dimension, else
        the two spatial ones, else both of a 2-D array.
    pool : name or sequence of names, optional
        Further dimensions to average over.
    spacing : float or mapping, optional
        The distance between samples, for all dimensions or by name, in place of the coordinates.
    increments : bool
        The values are the steps of the path (returns, river levels), not the path itself.
    interval : {"auto", "gaussian", "robust"}
        "gaussian" trusts the model, and "robust" the spread between tiles. "auto" is Gaussian
        below 1,024 samples, and from there on the wider of the two.
    level : float
        The probability that an interval is to cover.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def _estimate(self, name: str, arguments: dict[str, Any]) -> Any:
        call = getattr(import_module(f"xqvar.estimators.{name}"), name)
        keywords = {key: value for key, value in arguments.items() if key != "self"}
        if isinstance(self._data, xr.DataArray):
            return call(self._data, **keywords)
        from xqvar.variables import map_variables

        return map_variables(self._data, call, keywords.pop("dim"), keywords)

    def filter(
        self,
        dim: Dims = None,
        *,
        filter: FilterLike = "diff2",
        dilation: int = 1,
        spacing: Spacing = None,
        increments: bool = False,
    ) -> Any:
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
        return self._estimate("filtered", locals())

    def variation(
        self,
        dim: Dims = None,
        *,
        filter: FilterLike = "diff2",
        dilations: int | Sequence[int] | None = None,
        pool: Dims = None,
        spacing: Spacing = None,
        increments: bool = False,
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
        return self._estimate("variation", locals())

    def hurst(
        self,
        dim: Dims = None,
        *,
        filter: FilterLike | Sequence[FilterLike] | None = None,
        dilations: int | Sequence[int] | None = None,
        lags: tuple[Any, Any] | None = None,
        method: str = "gls",
        interval: str = "auto",
        level: float = 0.95,
        nugget: float | str | None = None,
        scale: float | None = None,
        increments: bool = False,
        pool: Dims = None,
        spacing: Spacing = None,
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
            ``lag_max`` and the filter's ``order``; ``count`` and ``flags``; and along ``dilation``
            the ``variation``, ``variation_count`` and ``variation_fit``.

        Examples
        --------
        >>> fit = xqvar.simulate.fbm(100_000, 0.7, seed=0).qvar.hurst()
        >>> round(float(fit.hurst), 1), round(float(fit.scale), 1)
        (0.7, 0.5)
        """
        return self._estimate("hurst", locals())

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
        return self._estimate("scale", locals())

    def separable(
        self,
        dim: Dims = None,
        *,
        hurst: float = 0.5,
        corrected: bool = True,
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

        Returns
        -------
        xarray.Dataset
            ``variance``, and along ``direction`` the ``scale``, ``theta`` and ``range``, each with
            ``_se``, ``_low`` and ``_high``; ``count`` and ``flags``.

        Examples
        --------
        >>> field = xqvar.simulate.separable((1000, 1000), (0.2, 0.5), seed=0)
        >>> field.qvar.separable().theta.round(1).values.tolist()
        [0.2, 0.5]
        """
        return self._estimate("separable", locals())

    def smoothness(
        self,
        dim: Dims = None,
        *,
        coords: Hashable | Sequence[Hashable] | None = None,
        method: str = "auto",
        max_smoothness: float | None = None,
        ordered: bool = True,
        interval: str = "auto",
        level: float = 0.95,
    ) -> xr.Dataset:
        """The smoothness (H) on an uneven transect, a curve or a deformed lattice.

        Parameters
        ----------
        coords : name or sequence of names, optional
            The positions, x first: one for a transect, two or three for a curve, two 2-D ones for
            a lattice. Found by CF's rules when left out.
        method : {"auto", "loh"}
            "auto" divides each squared term by its own expectation and fits several dilations.
            "loh" is the estimator of Loh (2015).
        max_smoothness : float, optional
            An upper bound on the smoothness, which sets the highest order of stencil.
        ordered : bool
            False recovers the order of a curve's points first.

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
        return self._estimate("smoothness", locals())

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
            Where to look, in cycles per unit. The default is what the length and step support.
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
            ``change_frequency`` along ``change``; ``pvalue``; ``spectrum`` along ``frequency``.
            Unused slots are NaN.

        Examples
        --------
        >>> path = xqvar.simulate.multiscale(50_000, (0.2, 0.7), (1, 0.3), [0.02], seed=0)
        >>> path.qvar.multiscale(changes=1).hurst.round(1).values[:2].tolist()
        [0.2, 0.7]
        """
        return self._estimate("multiscale", locals())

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
        return self._estimate("anisotropy", locals())

    def local(
        self,
        window: int | Mapping[Any, int],
        step: int | Mapping[Any, int] | None = None,
        dim: Dims = None,
        *,
        estimator: str = "hurst",
        min_valid: float = 0.5,
        interval: str = "gaussian",
        **keywords: Any,
    ) -> xr.Dataset:
        """Maps of an estimator in a moving window.

        Each value is what the estimator gives on that window alone, except that all windows share
        one set of lags: a window whose power law is rejected is flagged, not fitted anew.

        Parameters
        ----------
        window : int or mapping
            Cells along each dimension. A dimension named here but not in ``dim`` is pooled
            within the window.
        step : int or mapping, optional
            Cells between windows. The default is ``window``.
        estimator : {"hurst", "scale", "separable"}
            What to map.
        min_valid : float
            Windows with a smaller share of valid cells give NaN and a flag.
        interval : {"gaussian", "auto", "robust"}
            The last two cut every window into tiles, which is several times slower.
        **keywords
            The estimator's own arguments.

        Returns
        -------
        xarray.Dataset
            The estimator's variables along ``direction`` and the windows' centres, with the CRS
            and transform set. "hurst" adds ``hurst_mean`` and ``amplitude_mean``.

        Examples
        --------
        >>> maps = xqvar.simulate.fbm_field(256, 0.6, seed=0).qvar.local(64, step=32)
        >>> maps.hurst.shape, round(float(maps.hurst_mean.mean()), 1)
        ((2, 7, 7), 0.6)
        """
        arguments = {"estimator": estimator, "min_valid": min_valid, "interval": interval}
        return self._estimate(
            "local", {"window": window, "step": step, "dim": dim} | arguments | keywords
        )


class QvarDatasetAccessor(QvarAccessor):
    """The estimators on each variable of a Dataset, and the picture of a result."""

    def plot(self, ax: Any = None) -> Any:
        """Draw the picture that suits this result.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            Or an array of them, for several maps.
        """
        from xqvar.plot import plot

        assert isinstance(self._data, xr.Dataset)
        return plot(self._data, ax=ax)


xr.register_dataarray_accessor("qvar")(QvarAccessor)
xr.register_dataset_accessor("qvar")(QvarDatasetAccessor)
