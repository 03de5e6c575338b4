"""A model as a plain Dataset, and back.

The Dataset has ``variance``, ``length`` and ``smoothness`` along ``structure`` (shortest first, NaN
where unused), ``nugget``, and if anisotropic ``ratio`` and ``smooth_azimuth``. Its attributes are
``estimator="fit"``, ``model``, ``support`` and, for cell means, ``cell_size``. The units are those
of ``length`` and ``variance``. Any other dimension holds one model for each slice.

``fit`` makes one with ``build_dataset("fit", ...)`` from `model_fields`, `write_model` and
`model_attrs`, and adds its own fields.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xqvar import flags
from xqvar.errors import InputError
from xqvar.results import Field, blank, build_dataset, estimate_fields, squared
from xqvar.theory.structures import FIXED_SMOOTHNESS, KINDS, Model, Structure

STRUCTURE = "structure"
_PER_STRUCTURE = ("variance", "length", "smoothness")
_PER_MODEL = {"nugget": 0.0, "ratio": 1.0, "smooth_azimuth": 0.0}
"""Each with the value that it has where the Dataset lacks it."""


def model_fields(
    structures: int, anisotropic: bool, value_units: str, distance_units: str
) -> list[Field]:
    """The parameters, each with its standard error and interval."""
    along = {STRUCTURE: structures}
    fields = [
        *estimate_fields("variance", "variance of the structure", squared(value_units), along),
        *estimate_fields("length", "correlation length", distance_units or "1", along),
        *estimate_fields("smoothness", "smoothness (Hurst exponent)", "1", along),
        *estimate_fields("nugget", "variance of white noise", squared(value_units)),
    ]
    if anisotropic:
        fields += estimate_fields("ratio", "length along the smooth axis over length across it")
        fields += estimate_fields("smooth_azimuth", "azimuth of the smooth axis", "degree")
    return fields


def model_attrs(kind: str, cell: Sequence[float] = ()) -> dict[str, str | list[float] | None]:
    """The attributes that a model needs; ``cell`` is as in `Model`."""
    return {
        "model": kind,
        "support": "cell" if len(cell) else "point",
        "cell_size": [float(size) for size in cell] or None,
    }


def write_model(record: np.ndarray, model: Model) -> None:
    """Put the parameters into one blank record of `model_fields`, shortest structure first."""
    ordered = sorted(model.structures, key=lambda structure: structure.length)
    for name in _PER_STRUCTURE:
        record[name][: len(ordered)] = [getattr(structure, name) for structure in ordered]
    for name in _PER_MODEL:
        if name in (record.dtype.names or ()):
            record[name] = getattr(model, name)


def to_dataset(model: Model, value_units: str = "", distance_units: str = "") -> xr.Dataset:
    """One given model, whose structures are all of one kind, as ``fit`` would return it."""
    kinds = {structure.kind for structure in model.structures} or {"matern"}
    if len(kinds) > 1:
        raise InputError("a Dataset holds structures of one kind; use 'matern' for them all")
    count = max(len(model.structures), 1)
    fields = model_fields(count, model.ratio != 1, value_units, distance_units)
    fields.append(Field("flags", "quality flags", dtype=flags.DTYPE))
    record = blank((), fields)
    write_model(record, model)
    attrs = model_attrs(kinds.pop(), model.cell)
    return build_dataset("fit", record, (), fields, {STRUCTURE: np.arange(count)}, attrs)


@dataclass(frozen=True)
class StoredModels:
    """The models of a Dataset, one for each slice, with nothing computed yet.

    ``parameters`` has the kept dimensions and then ``parameter``, in one chunk. Hand it to
    ``xarray.apply_ufunc`` and call `unpack` on each row.
    """

    parameters: xr.DataArray
    kind: str
    cell: tuple[float, ...]
    variance_units: str
    distance_units: str
    axes: int  # the number of coordinates that a position had

    def unpack(self, row: np.ndarray) -> Model | None:
        """The model of one slice; None where the fit gave none."""
        return unpack(row, self.kind, self.cell)

    def single(self) -> Model:
        """The only model, computed if it is lazy."""
        kept = {dim: size for dim, size in self.parameters.sizes.items() if dim != "parameter"}
        if several := [str(dim) for dim, size in kept.items() if size != 1]:
            raise InputError(
                f"this holds a model for each {' and '.join(several)}; choose one, as with "
                f"model.isel({several[0]}=0)"
            )
        model = self.unpack(self.parameters.values.ravel())
        if model is None:
            raise InputError("the fit gave no model (its parameters are NaN); its flags say why")
        return model


def unpack(row: np.ndarray, kind: str, cell: tuple[float, ...]) -> Model | None:
    """`StoredModels.unpack`, for tasks that should not carry the whole array."""
    nugget, ratio, azimuth = (float(value) for value in row[: len(_PER_MODEL)])
    table = row[len(_PER_MODEL) :].reshape(len(_PER_STRUCTURE), -1).T
    structures = tuple(
        Structure(kind, *map(float, values)) for values in table if not np.isnan(values[0])
    )
    if np.isnan(nugget) or not (structures or nugget):
        return None
    if np.isnan(ratio) or np.isnan(azimuth):
        return Model(structures, nugget, cell=cell)
    return Model(structures, nugget, ratio, azimuth, cell)


def from_dataset(ds: xr.Dataset) -> StoredModels:
    """Check that a Dataset is a model, and gather its parameters, lazily if they are lazy."""
    kind = _kind(ds)
    given = ds.reset_coords(drop=True)
    if "smoothness" not in given:
        given = given.assign(smoothness=FIXED_SMOOTHNESS[kind])
    columns = [given.get(name, xr.DataArray(default)) for name, default in _PER_MODEL.items()]
    for name in _PER_STRUCTURE:
        for index in range(given.sizes.get(STRUCTURE, 1)):
            columns.append(given[name].isel({STRUCTURE: index}, drop=True, missing_dims="ignore"))
    columns = [column.astype(float) for column in xr.broadcast(*columns)]
    parameters = xr.concat(columns, "parameter", coords="minimal", combine_attrs="drop")
    parameters = parameters.transpose(..., "parameter").rename(None)
    if parameters.chunks is not None:
        parameters = parameters.chunk(parameter=-1)
    cell = np.atleast_1d(ds.attrs.get("cell_size", ())) if ds.attrs.get("support") == "cell" else ()
    return StoredModels(
        parameters,
        kind,
        tuple(float(size) for size in cell),
        str(ds["variance"].attrs.get("units", "")),
        str(ds["length"].attrs.get("units", "")),
        _axes(ds),
    )


def _axes(ds: xr.Dataset) -> int:
    """As many as the fit names coordinates, or else dimensions; a plane if it names neither."""
    names = ds.attrs.get("positions") or ds.attrs.get("dim")
    return len(str(names).split(", ")) if names else 2


def _kind(ds: xr.Dataset) -> str:
    """The kind of the structures, or an error if this is no model."""
    cure = "make one with da.qvar.fit()"
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"a model is a Dataset, not a {type(ds).__name__}; {cure}")
    made_by = ds.attrs.get("estimator", "fit")
    if made_by != "fit":
        raise InputError(f"this is a result of {made_by}, not a covariance model; {cure}")
    kind = ds.attrs.get("model")
    if kind not in KINDS:
        raise InputError(
            "this Dataset is no covariance model: its attribute 'model' is none of "
            f"{', '.join(KINDS)}; {cure}"
        )
    needed = _PER_STRUCTURE[:2] if kind in FIXED_SMOOTHNESS else _PER_STRUCTURE
    if missing := [name for name in needed if name not in ds.data_vars]:
        raise InputError(f"the model lacks {' and '.join(missing)}; {cure}")
    return str(kind)
