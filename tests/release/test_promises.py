"""Programs written against a release keep working, and what they stored still opens whole.

``record.py`` made the records, with the release itself.
"""

import importlib.util
import io
import json
import tarfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xqvar

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "0.1.0.json").read_text())
RESULTS = list(RELEASED["results"])

spec = importlib.util.spec_from_file_location("record", HERE / "record.py")
record = importlib.util.module_from_spec(spec)
spec.loader.exec_module(record)


@pytest.fixture(scope="module")
def today():
    return record.interface()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with tarfile.open(HERE / "0.1.0.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_calls_take_the_same_arguments(today, name):
    then = RELEASED["calls"][name]
    now = today["calls"][name]
    by_position = then.get("positional_or_keyword", [])
    old = {*by_position, *then.get("keyword_only", [])}

    def as_released(kind):
        """An argument that was required may have gained a default."""
        return [bare if (bare := a.split("=")[0]) in old else a for a in now.get(kind, [])]

    assert as_released("positional_or_keyword")[: len(by_position)] == by_position
    named = {*as_released("positional_or_keyword"), *as_released("keyword_only")}
    assert old <= named
    assert all("=" in added for added in named - old)
    assert "var_keyword" in now or "var_keyword" not in then


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands_take_the_same_options(today, name):
    then = RELEASED["commands"][name]
    now = today["commands"][name]
    for option, was in then.items():
        # It may have learnt to repeat, or have ceased to be required.
        assert now.get(option) in (was, f"{was}, repeats", was.replace("required", "None")), option
    assert not [option for option in now.keys() - then.keys() if "required" in now[option]]


def test_flags_keep_their_bits_and_errors_their_bases(today):
    assert RELEASED["flags"].items() <= today["flags"].items()
    for name, bases in RELEASED["errors"].items():
        assert set(bases) <= set(today["errors"][name])


def test_results_keep_their_variables():
    for name, result in record.results().items():
        then = RELEASED["results"][name]
        now = record.layout(result)
        assert {variable: now.get(variable) for variable in then} == then, name


def reopened(stored, name):
    """From NetCDF, Zarr and JSON."""
    found = [xr.load_dataset(stored / (name + suffix)) for suffix in (".nc", ".zarr")]
    return [*found, xr.Dataset.from_dict(json.loads((stored / f"{name}.json").read_text()))]


@pytest.mark.parametrize("name", RESULTS)
def test_stored_results_open_whole_and_plot(stored, name):
    copies = reopened(stored, name)
    for copy in copies:
        assert record.layout(copy) == RELEASED["results"][name]
        for variable in copy.data_vars:
            values = [np.array(ds[variable], float) for ds in (copy, copies[0])]
            np.testing.assert_array_equal(*(np.where(np.isinf(v), np.nan, v) for v in values))
        axes = np.ravel(copy.qvar.plot())
        assert axes[0].has_data()
        assert "nothing to show" not in [text.get_text()[:15] for text in axes[0].texts]
        plt.close("all")
    axes[0].figure.savefig(io.BytesIO(), dpi=20)


# That release wrote no values into the CSV file of a variation.
@pytest.mark.parametrize("name", [name for name in RESULTS if name != "variation"])
def test_stored_tables_have_the_columns_that_are_written_today(stored, tmp_path, name):
    xqvar.write(xr.load_dataset(stored / f"{name}.nc", decode_coords="all"), tmp_path / "a.csv")
    then = pd.read_csv(stored / f"{name}.csv")
    now = pd.read_csv(tmp_path / "a.csv")
    keys = [key for key in ("direction", "y", "x", "segment", "azimuth") if key in then]
    then, now = (table.sort_values(keys, ignore_index=True) for table in (then, now))
    pd.testing.assert_frame_equal(now[then.columns], then)


@pytest.mark.parametrize("name", [name for name in RESULTS if name.startswith("local")])
def test_stored_maps_open_with_every_band_in_place(stored, name):
    whole = xr.load_dataset(stored / f"{name}.nc", decode_coords="all")
    bands = xqvar.read(stored / f"{name}.tif")
    layers = [da.values.reshape(-1, *bands.shape[1:]) for da in whole.data_vars.values()]
    np.testing.assert_array_equal(bands, np.concatenate(layers).astype(np.float32))
    np.testing.assert_allclose(bands.x, whole.x)
    assert bands.rio.crs == whole.rio.crs
    assert xqvar.read(stored / f"{name}.tif", "scale_x").plot().get_array().size == 6
    plt.close("all")
