"""The Dataset of a map or of zones."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqvar import results
from xqvar.engine.jobs import Array
from xqvar.engine.windows import Layers
from xqvar.estimators.parts import pilot
from xqvar.estimators.parts.rivals import Rivals
from xqvar.inputs.sample import Sample
from xqvar.results import DIRECTION, Field


def empty_layers(shape: Sequence[int], fields: Sequence[Field]) -> Layers:
    """An array [*shape, *dims] for each field, laid out in memory as the result will have it."""
    layers = {}
    for field in fields:
        sizes = list(field.dims.values())
        if DIRECTION in field.dims:
            layer = np.empty((sizes[0], *shape, *sizes[1:]), field.dtype)
            layers[field.name] = np.moveaxis(layer, 0, len(shape))
        else:
            layers[field.name] = np.empty((*shape, *sizes), field.dtype)
    return layers


@dataclass(frozen=True)
class Description:
    """How the values of the parts came about."""

    call: str
    sample: Sample
    rivals: Rivals
    choice: Array
    fields: Sequence[Field]

    def dataset(
        self,
        values: "Layers | Array",
        dims: Sequence[Hashable],
        coords: Mapping[Hashable, xr.Variable],
        attrs: Mapping[str, object],
    ) -> xr.Dataset:
        """From layers or records over the kept dimensions and ``dims``. It always has ``order``."""
        sample = self.sample
        dims = (*sample.kept, *dims)
        coords = self._coords() | dict(coords)
        attrs = sample.attrs() | self.rivals.attrs | dict(attrs)
        attrs["resistant"] = self.rivals.usual.resistant or None
        squeeze = sample.reduced.squeeze
        if isinstance(values, Mapping):
            # Records would be a second copy of a map, so only the labels are built from them.
            none = np.empty((0,) * len(dims), results.record_dtype(self.fields))
            apart = {name: c for name, c in coords.items() if set(c.dims).isdisjoint(dims)}
            bare = results.build_dataset(self.call, none, dims, self.fields, apart, attrs, squeeze)
            filled = {
                f.name: (bare[f.name].dims, self._arranged(values[f.name], f), bare[f.name].attrs)
                for f in self.fields
            }
            found = xr.Dataset(filled, {k: c for k, c in coords.items() if k not in filled})
            found.attrs = bare.attrs
        else:
            found = results.build_dataset(
                self.call, values, dims, self.fields, coords, attrs, squeeze
            )
        if "order" not in found.data_vars:
            order = pilot.recorded(self.rivals, self.choice)
            found = found if order is None else found.assign(order=order)
        return found

    def _coords(self) -> dict[Hashable, xr.Variable]:
        """The sample's and the estimator's, but none along a dimension that no field has."""
        coords = self.sample.coords()
        own = self.rivals.usual.coords
        if "azimuth" in own:
            coords = results.kept_coords(self.sample.source, self.sample.reduced.dims)
        used = {dim for field in self.fields for dim in field.dims}
        return coords | {name: c for name, c in own.items() if used.issuperset(c.dims)}

    def _arranged(self, layer: np.ndarray, field: Field) -> np.ndarray:
        if DIRECTION not in field.dims:
            return layer
        by_direction = np.moveaxis(layer, -len(field.dims), 0)
        return by_direction[0] if self.sample.reduced.squeeze else by_direction
