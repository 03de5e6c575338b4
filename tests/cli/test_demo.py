"""The demo shows roughness beside H, and its JSON is the result of ``hurst`` alone."""

import json

import xqvar
from xqvar.cli import main


def test_the_text_has_a_row_for_each_scale(tmp_path, capsys):
    assert main(["demo", "--plot", str(tmp_path / "demo.png")]) == 0
    text = capsys.readouterr().out
    scales = xqvar.io.demo_elevation().qvar.roughness()
    for hurst in scales.hurst.isel(dilation=slice(-1)).values.ravel():
        assert f"{hurst:.3f} [" in text
    assert "RMS slope" in text


def test_the_json_is_one_result(tmp_path, capsys):
    assert main(["demo", "--json", "--plot", str(tmp_path / "demo.png")]) == 0
    assert json.loads(capsys.readouterr().out)["attrs"]["estimator"] == "hurst"
