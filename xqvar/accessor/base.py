"""How a call on a Dataset becomes one call for each of its variables."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import xarray as xr

if TYPE_CHECKING:
    from xqvar.inputs.dims import Dims


class Calls:
    """What the groups of calls share: the data."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def _each(
        self, call: Callable[[xr.DataArray], xr.Dataset], dim: Dims, coords: Dims = None
    ) -> xr.Dataset:
        """The result for a DataArray, or for each variable of a Dataset along ``variable``."""
        from xqvar.inputs.plain import plain
        from xqvar.inputs.variables import measurable, stack

        if isinstance(self._data, xr.DataArray):
            return call(plain(self._data, dim))
        arrays = measurable(self._data, dim, coords)
        return stack({name: call(da) for name, da in arrays.items()}, self._data)

    def _each_array(
        self, call: Callable[[xr.DataArray], xr.DataArray], dim: Dims
    ) -> xr.DataArray | xr.Dataset:
        """The same for a call that returns an array: a Dataset keeps its variables' names."""
        from xqvar.inputs.plain import plain
        from xqvar.inputs.stacked import restacked
        from xqvar.inputs.variables import measurable

        data = self._data
        if isinstance(data, xr.DataArray):
            return restacked(call(plain(data, dim)), data)
        arrays = measurable(data, dim)
        return xr.Dataset({name: restacked(call(da), data[name]) for name, da in arrays.items()})


class DatasetCalls(Calls):
    """Calls that only a Dataset has."""

    @property
    def _dataset(self) -> xr.Dataset:
        assert isinstance(self._data, xr.Dataset)
        return self._data
