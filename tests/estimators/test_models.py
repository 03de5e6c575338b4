"""A model as a Dataset."""

import pytest
import xarray as xr

from xqvar.errors import InputError
from xqvar.estimators.models import from_dataset, to_dataset
from xqvar.theory.structures import Model, Structure

SHORT = Structure("matern", 1.0, 3.0, 1.5)
LONG = Structure("matern", 4.0, 30.0, 0.7)
NESTED = Model((SHORT, LONG), 0.2, 2.0, 40.0, cell=(2.0, 3.0))


@pytest.mark.parametrize(
    "model", [NESTED, Model((Structure("gaussian", 1.0, 2.0),)), Model((), 1.0)]
)
def test_a_model_survives_a_file(model, tmp_path):
    to_dataset(model, "K", "m").to_netcdf(tmp_path / "model.nc")
    with xr.open_dataset(tmp_path / "model.nc", chunks={}) as ds:
        stored = from_dataset(ds)
        assert stored.parameters.chunks
        assert stored.single() == model
    assert (stored.variance_units, stored.distance_units) == ("K^2", "m")


def test_kept_dimensions_unused_structures_and_failed_slices():
    nested = to_dataset(Model((LONG, SHORT), 0.1))
    slices = [nested, to_dataset(Model((LONG,))), nested.where(False)]
    stored = from_dataset(xr.concat(slices, "time", join="outer"))
    models = [stored.unpack(row) for row in stored.parameters.values]
    assert models == [Model((SHORT, LONG), 0.1), Model((LONG,)), None]
    with pytest.raises(InputError, match="isel"):
        stored.single()


def test_a_model_written_by_hand():
    ds = xr.Dataset({"variance": 2, "length": 5}, attrs={"model": "spherical"})
    assert from_dataset(ds).single() == Model((Structure("spherical", 2.0, 5.0),))


@pytest.mark.parametrize(
    "other",
    [
        xr.Dataset(),
        xr.Dataset(attrs={"estimator": "hurst"}),
        to_dataset(NESTED).drop_vars("length"),
        "matern",
    ],
)
def test_what_is_no_model(other):
    with pytest.raises(InputError, match=r"qvar\.fit"):
        from_dataset(other)
