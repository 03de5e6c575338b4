"""The calls that give an answer for each part of the data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from xqvar.accessor.base import Calls

if TYPE_CHECKING:
    from xqvar.inputs.dims import Dims


class MapCalls(Calls):
    """Estimates by window or by zone."""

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
        from xqvar.estimators.local import local

        return self._each(
            lambda da: local(
                da,
                window,
                step,
                dim,
                estimator=estimator,
                min_valid=min_valid,
                interval=interval,
                **keywords,
            ),
            tuple(window) if dim is None and isinstance(window, Mapping) else dim,
        )
