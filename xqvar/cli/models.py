"""The value of ``--model``: a kind to fit, or a file that ``xqvar fit`` wrote."""

import json
from pathlib import Path
from typing import Annotated

import xarray as xr

from xqvar.cli.options import option
from xqvar.errors import InputError, ReadError
from xqvar.results.stored import restored
from xqvar.theory.structures import KINDS

ModelOption = Annotated[
    str, option("A kind of model to fit, or a file from xqvar fit.", "KIND|FILE", "--model")
]


def model_file(text: str) -> Path | None:
    """The file that the option names; None if it names a kind."""
    return None if text in KINDS else Path(text).expanduser()


def read_model(path: Path) -> xr.Dataset:
    """A model from NetCDF, Zarr or JSON, in memory."""
    if not path.exists():
        raise InputError(f"--model {path} is no file, and none of {', '.join(KINDS)}")
    try:
        if path.suffix.lower() == ".json":
            stored = xr.Dataset.from_dict(json.loads(path.read_text("utf-8")))
        else:
            stored = xr.load_dataset(path, engine="zarr" if path.is_dir() else "netcdf4")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ReadError(
            f"{path} holds no model; write one with xqvar fit FILE -o model.nc"
        ) from error
    return restored(stored)
