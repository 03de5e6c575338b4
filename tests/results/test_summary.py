import json
import pickle
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

import xqvar
from xqvar import Flag, flags
from xqvar.results import Field, blank, build_dataset, estimate_fields, quality_fields
from xqvar.results.wording import number, with_interval


@pytest.fixture(scope="module")
def dem():
    return xqvar.io.demo_elevation()[:64, :96]


def row(summary, start):
    """The words of the first line that starts so."""
    line = next(line for line in summary.splitlines() if line.startswith(start))
    return " ".join(line.removeprefix(start).split())


def made_up(fields, kept=None, **values):
    """The result of an estimator that the summary has never heard of."""
    kept = kept or {}
    records = blank(tuple(kept.values()), [*fields, *quality_fields()])
    for name, value in values.items():
        records[name] = value
    return build_dataset("novel", records, list(kept), [*fields, *quality_fields()], {}, {})


CALLS = {
    "variation": lambda da: da.qvar.variation(),
    "hurst": lambda da: da.qvar.hurst(),
    "rows": lambda da: da.qvar.hurst("x"),
    "separable": lambda da: da.qvar.separable(),
    "multiscale": lambda da: da.qvar.multiscale("x", pool="y", changes=1),
    "anisotropy": lambda da: da.qvar.anisotropy(),
    "local": lambda da: da.qvar.local(32),
    "nothing": lambda da: (da * np.nan).qvar.hurst(),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_same_after_a_file_and_with_every_flag_explained(dem, tmp_path, name):
    found = CALLS[name](dem)
    summary = found.qvar.summary()
    for _, advice in flags.describe(
        np.bitwise_or.reduce(found["flags"].values, None) if "flags" in found else 0
    ):
        assert advice in " ".join(summary.split())
    for suffix in (".nc", ".zarr") if name in ("anisotropy", "local") else (".nc",):
        xqvar.write(found, tmp_path / f"a{suffix}")
        with xr.open_dataset(tmp_path / f"a{suffix}") as back:
            assert back.qvar.summary() == summary
    if name != "separable":  # JSON has no infinity for its open intervals
        xqvar.write(found, tmp_path / "a.json")
        back = xr.Dataset.from_dict(json.loads((tmp_path / "a.json").read_text()))
        assert back.qvar.summary() == summary


def test_one_slice_has_estimates_lags_and_units(dem):
    found = dem.qvar.hurst("x", pool="y")
    summary = found.qvar.summary()
    ends = [float(found[f"hurst{end}"]) for end in ("", "_low", "_high")]
    assert row(summary, "Hurst exponent H") == with_interval(*ends)
    lags = [number(float(found[name])) for name in ("lag_min", "lag_max")]
    assert row(summary, "lags used") == f"{lags[0]} to {lags[1]} m"
    assert repr(summary) == str(summary) == pickle.loads(pickle.dumps(summary))


def test_an_unknown_estimator():
    fields = [
        *estimate_fields("wobble", "wobble of the ground", "m"),
        *estimate_fields("part", "share", dims={"mode": 3}),
        Field("curve", "a curve behind it", dims={"knot": 500}),
    ]
    found = made_up(fields, wobble=2, wobble_low=1, wobble_high=3, part=[0.5, 0.25, np.nan])
    summary = found.drop_vars("part_se").qvar.summary()
    assert row(summary, "wobble of the ground") == "2.00 [1.00, 3.00] m"
    assert "curve" not in summary
    assert summary.splitlines()[-1].split() == ["flags", "none"]


def test_a_long_curve_is_thinned():
    fields = [Field("semivariance", "semivariance", "m^2", {"lag": 100})]
    summary = made_up(fields, semivariance=np.arange(100) / 2).qvar.summary()
    assert row(summary, "96") == "48"
    assert "One lag in 4" in summary


def test_a_dozen_slices_get_a_row_each():
    found = made_up(estimate_fields("a", "a"), {"zone": 12}, a=np.arange(12), flags=[0, 4] * 6)
    summary = found.assign_coords(zone=list("bcdefghijklm")).qvar.summary()
    assert row(summary, "a ") == "5.5 (0.55 to 10.4)"
    assert row(summary, "m ") == "11 noise"
    assert "Flag noise (6 of 12)" in summary
    assert "(5 of 12)" in found.where(found.a < 11).qvar.summary()


def test_a_large_lazy_map_is_sampled_but_its_flags_are_counted(monkeypatch):
    monkeypatch.setattr("xqvar.results.summary._MOST_SAMPLED", 100)
    found = made_up(estimate_fields("a", "a"), {"y": 30, "x": 30}, a=1)
    found["flags"][1, 1] = Flag.MISFIT
    summary = found.chunk(10).qvar.summary()
    assert "of 100 of them" in summary
    assert "Flag misfit (1 of 900)" in summary


def test_azimuths_are_averaged_round_north():
    found = made_up([Field("smooth_azimuth", "")], {"t": 30}, smooth_azimuth=[178, 1, 4] * 10)
    assert row(found.qvar.summary(), "smoothest azimuth") == "1 (-2 to 4)"


def test_variables_are_never_averaged(dem):
    summary = xr.Dataset({"a": dem, "b": -dem}).qvar.hurst("x").qvar.summary()
    assert summary.count("64 slices") == 2
    assert "variable a (m)" in summary


def test_an_input_dimension_with_a_familiar_name():
    paths = xqvar.simulate.fbm(100, 0.5, size=30, seed=0).rename(sample="segment")
    assert "30 slices (segment: 30)" in paths.qvar.hurst("time").qvar.summary()


@pytest.mark.skipif("CYCLE" not in Flag.__members__, reason="needs the flags of the diagnostics")
@pytest.mark.parametrize("slices", [(), (2,), (9,)])
def test_the_period_and_the_clean_lags_stand_beside_the_advice(slices):
    names = ("hurst", "cycle_period", "clean_lag_min", "clean_lag_max")
    fields = [Field(name, name, "s") for name in names]
    kept = dict(zip(["site"], slices, strict=False))
    bits = Flag.CYCLE | Flag.SMOOTHED
    known = {"cycle_period": 7 * 86400, "clean_lag_min": 172_800, "clean_lag_max": 691_200}
    summary = made_up(fields, kept, flags=bits, **known).qvar.summary()
    cycle, smoothed = summary.split("\nFlag ")[1:]
    assert "The period is 7 days" in cycle
    assert "lags=(172800, 691200)" in smoothed
    unknown = made_up(fields, kept, flags=bits).qvar.summary()
    assert "The period is" not in unknown
    assert "holds for lags" not in unknown
    assert "clean_lag" not in summary + unknown


def test_labels_are_text_in_html_and_in_a_terminal():
    odd = "<script>&\x1b[2J"
    found = made_up(estimate_fields("a", odd, odd), {odd: 2}, a=1).assign_attrs(variable=odd)
    summary = found.assign_coords({odd: [odd, "b"]}).qvar.summary()
    page = ElementTree.fromstring(summary._repr_html_())
    assert {element.tag for element in page.iter()} == {
        *("div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td")
    }
    assert page.find("table/tbody/tr/td").text == r"<script>&\x1b[2J"
    assert "\x1b" not in summary


def test_what_is_no_result(dem):
    with pytest.raises(xqvar.InputError, match="no result"):
        dem.to_dataset().qvar.summary()


def test_the_cells_of_a_variogram_map_are_lags(dem):
    assert " lags (lag_y: " in str(dem.qvar.variogram(map=True).qvar.summary())


def test_uneven_samples_are_sent_to_calls_that_take_them():
    positions = np.sort(np.random.default_rng(0).random(2000))
    da = xqvar.simulate.matern(positions, 1.0, length=0.003, seed=0)
    for found in (da.qvar.hurst(), da.qvar.smoothness()):
        assert found.flags & Flag.LAGS_CUT
        assert "look at their variogram" in str(found.qvar.summary())
