"""Whatever labels a result has, each format holds them, lazy or not."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import xqvar

ZONED = pd.date_range("2020-03-28 12:00", periods=3, freq="D", tz="Europe/Oslo")
MONTHS = pd.period_range("2020-01", periods=3, freq="M")
DATES = xr.date_range("2000", periods=3, calendar="360_day")
LABELS = {
    "zoned": (ZONED, ZONED.tz_convert(None)),
    "periods": (MONTHS, MONTHS.to_timestamp()),
    "calendar": (DATES, DATES),
    "bins": (pd.interval_range(0, 3), ["(0, 1]", "(1, 2]", "(2, 3]"]),
    "categories": (pd.CategoricalIndex(list("abc")), list("abc")),
    "nullable": (pd.Index([1, None, 3], dtype="Int64"), [1, np.nan, 3]),
    "mixed": (np.array([1, "a", None], object), ["1", "a", ""]),
    "digits": (["001", "1e3", "NaN"], ["001", "1e3", "NaN"]),
    "controls": (["a\0b", "\udc80", "é\n"], ["a\\x00b", "\\udc80", "é\n"]),
}


def opened(path):
    with xr.open_dataset(path) as ds:
        return ds.load()


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_type(tmp_path, kind):
    given, expected = LABELS[kind]
    ds = xr.Dataset({"a": ("site", [1.0, 2, 3])}, {"site": given}).chunk()
    for suffix in (".nc", ".zarr", ".csv", ".json"):
        xqvar.write(ds, tmp_path / f"many{suffix}")
        xqvar.write(ds.isel(site=0), tmp_path / f"one{suffix}")
    for suffix in (".nc", ".zarr"):
        np.testing.assert_array_equal(opened(tmp_path / f"many{suffix}").site, expected)
        assert opened(tmp_path / f"one{suffix}").a == 1
    assert pd.read_csv(tmp_path / "many.csv").a.tolist() == [1, 2, 3]
    assert len(json.loads((tmp_path / "many.json").read_text())["coords"]["site"]["data"]) == 3


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_names_and_attributes_of_any_kind(tmp_path, suffix):
    names = ["a/b", "a_b", "a\nb", "\0", "end ", "..", "zarr.json", "é" * 200, 7]
    attrs = {"none": None, "yes": True, "map": {"a": 1}, "a/b": "x\0y", "NAME": "n", "n": [1, 2]}
    ds = xr.Dataset({name: ("t\t", [k], attrs) for k, name in enumerate(names)}, attrs=attrs)
    xqvar.write(ds, tmp_path / f"a{suffix}")
    back = opened(tmp_path / f"a{suffix}")
    assert sorted(da.item() for da in back.values()) == list(range(len(names)))
    assert (back["a_b"].item(), back.attrs["a_b"], back.yes, list(back.n)) == (
        1,
        "x\\x00y",
        1,
        [1, 2],
    )


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_lazy_scalars_and_coordinates_arrive(tmp_path, suffix):
    reads = []
    base = xr.DataArray(np.arange(4.0), dims="x").chunk(2)
    lazy = base.copy(data=base.data.map_blocks(lambda b: reads.append(1) or b, meta=np.empty(0)))
    variables = {"total": lazy.sum(), "a": lazy, "high": lazy > 1, "n": lazy.count()}
    ds = xr.Dataset(variables, {"lag": 2 * lazy, "step": lazy.max()})
    xqvar.write(ds, tmp_path / f"a{suffix}")
    assert len(reads) == 2
    xr.testing.assert_identical(opened(tmp_path / f"a{suffix}"), ds.compute())
    if suffix == ".nc":
        assert opened(tmp_path / "a.nc").a.encoding["coordinates"] == "lag step"


def test_a_stacked_dimension(tmp_path):
    ds = xr.Dataset({"a": (("p", "q"), [[1, 2]])}, {"p": ["u"], "q": [5, 6]}).stack(s=("p", "q"))
    for suffix in (".nc", ".zarr", ".csv", ".json"):
        xqvar.write(ds, tmp_path / f"a{suffix}")
    assert opened(tmp_path / "a.nc").q.values.tolist() == [5, 6]
    assert pd.read_csv(tmp_path / "a.csv").q.tolist() == [5, 6]


def test_no_label_becomes_a_formula(tmp_path):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "-1\n"]
    safe = ["-5", "+1.5e3", "a=b", "north", "\\r=1"]
    labels = [*risky, *safe[:-1], "\r=1"]
    ds = xr.Dataset({"a": ("=s", -np.ones(12))}, {"=s": labels, "note": ("=s", labels), "c": "=2"})
    xqvar.write(ds, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", dtype=str)
    assert table["'=s"].tolist() == table.note.tolist() == [f"'{s}" for s in risky] + safe
    assert (set(table.a), set(table.c)) == ({"-1.0"}, {"'=2"})


def test_csv_keeps_a_curve_that_is_the_result(tmp_path):
    path = xqvar.simulate.fbm(200, 0.5, size=2, seed=0).rename(sample="frequency")
    found = path.qvar.variation("time")
    xqvar.write(found, tmp_path / "a.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv").variation, np.ravel(found.variation))


@pytest.mark.parametrize(("unit", "crs", "metres"), [("km", 32633, 1000), ("m", 2263, 1)])
def test_geotiff_cells_are_in_the_unit_of_the_crs(tmp_path, unit, crs, metres):
    import rioxarray  # noqa: F401

    ds = xr.Dataset({"a\0<b>": (("y", "x"), np.ones((3, 3)))}, {"y": [5, 3, 1], "x": [1, 3, 5]})
    ds = ds.rio.write_crs(crs)
    ds.x.attrs["units"] = ds.y.attrs["units"] = unit
    xqvar.write(ds, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        edges = np.multiply(file.bounds, file.crs.linear_units_factor[1])
        assert file.descriptions == ("a\\x00<b>",)
    np.testing.assert_allclose(edges, np.multiply([0, 0, 6, 6], metres))


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_unit_is_not_taken_for_a_date(tmp_path, suffix):
    path = xqvar.simulate.fbm(200, 0.5, seed=0).assign_attrs(units="days since sowing")
    path["time"].attrs["units"] = "days since 2000-01-01"
    found = path.qvar.hurst()
    xqvar.write(found, tmp_path / f"a{suffix}")
    xr.testing.assert_equal(opened(tmp_path / f"a{suffix}"), found)
