"""The calls that put a covariance model to use."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from xqvar.accessor.base import Calls, DatasetCalls

if TYPE_CHECKING:
    import gstools
    from numpy.typing import ArrayLike

    from xqvar.inputs.dims import Dims
    from xqvar.inputs.grid import Spacing


class KrigingCalls(Calls):
    """Prediction where nothing was measured."""

    def krige(
        self,
        onto: xr.DataArray | xr.Dataset | None = None,
        model: xr.Dataset | str | None = None,
        *,
        dim: Dims = None,
        coords: Dims = None,
        spacing: Spacing = None,
        trend: str = "auto",
        errors: str = "checked",
        max_distance: float | None = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """Fill the gaps, or predict at other positions, with standard errors.

        Parameters
        ----------
        onto : DataArray, optional
            A grid or points at whose coordinates to predict; its values are not read. If its CRS
            is not the data's, its positions are transformed. By default the missing values are
            filled, and the measured ones come back unchanged.
        model : Dataset or str, optional
            A result of ``fit``, for all slices or for each; or the kind of model to fit, by
            default "matern".
        dim, coords : name or sequence of names, optional
            The one or two dimensions to krige over, and the coordinates that give the positions,
            x first. Other dimensions hold separate slices.
        trend : {"auto", "mean", "plane"}
            What is unknown besides the field. "auto" takes a plane where the data shows one. A
            power law of smoothness 1 or more has the polynomial that it needs.
        errors : {"checked", "model"}
            "model" gives kriging's own standard errors. "checked" hides measurements and predicts
            them; if those errors reject the model's, it scales the standard errors to them, by
            the roughness nearby and the depth in the gap.
        max_distance : float, optional
            Leave NaN wherever the nearest measurement is farther than this: in the coordinates'
            units, metres for lon/lat and seconds for dates.

        Returns
        -------
        Dataset
            ``estimate``, with ``estimate_se``, ``estimate_low`` and ``estimate_high`` for a new
            measurement there; ``error_scale``, the standard error over the model's own;
            ``count`` and ``flags``.
        """
        from xqvar.estimators.krige import krige

        return self._each(
            lambda da: krige(
                da,
                onto,
                model,
                dim=dim,
                coords=coords,
                spacing=spacing,
                trend=trend,
                errors=errors,
                max_distance=max_distance,
                level=level,
            ),
            dim,
            coords,
        )


class ModelCalls(DatasetCalls):
    """What a result of ``fit`` can do."""

    def semivariance(
        self, distance: ArrayLike, *, azimuth: ArrayLike | None = None
    ) -> xr.DataArray:
        """The fitted curve: 0 at distance 0, and with the nugget beyond.

        After ``support="cell"`` it is the curve of the field before averaging.

        Parameters
        ----------
        distance : float, array or DataArray
            In the units of ``length``.
        azimuth : float, array or DataArray, optional
            Degrees clockwise from +y. By default along ``smooth_azimuth``, where ``length`` holds.
        """
        from xqvar.estimators.models.uses import semivariance

        return semivariance(self._dataset, distance, azimuth)

    def to_gstools(self, dim: int | None = None) -> gstools.CovModel:
        """The same curve as a GSTools model; a sum of models if there are several structures.

        It takes positions as (x, y), in the units of ``length``. So project lon/lat to metres.

        Parameters
        ----------
        dim : {1, 2, 3}, optional
            The number of coordinates; by default as in the fit.
        """
        from xqvar.estimators.models import from_dataset
        from xqvar.estimators.models.handover import to_gstools

        stored = from_dataset(self._dataset)
        return to_gstools(stored.single(), stored.axes if dim is None else dim)

    def mean_error(
        self, area: xr.DataArray, *, dim: Dims = None, coords: Dims = None, spacing: Spacing = None
    ) -> xr.DataArray:
        """The standard deviation of the field's mean over an area.

        Parameters
        ----------
        area : DataArray
            Booleans; or whole numbers that label several areas, with NaN or nodata outside them
            all. Its cells are to be as large as those that were fitted, since the nugget averages
            out over their number. Cells of a lon/lat grid weigh as their areas.
        dim, coords, spacing : optional
            How to read the positions of ``area``.

        Returns
        -------
        DataArray
            In the data's units; for labels, along ``zone``. The fit's ``flags`` are a coordinate.
        """
        from xqvar.estimators.models.uses import mean_error

        return mean_error(self._dataset, area, dim, coords, spacing)
