import xarray as xr

from xqvar import simulate
from xqvar.cli import main


def test_the_command_gives_the_model_of_the_call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    field = simulate.matern_field(48, 1.0, length=4, nugget=0.02, seed=0)
    field.to_netcdf("field.nc")
    line = "fit field.nc --length 4 estimate --smoothness 1 --nugget 0.02 --trend 0 -o model.nc"
    assert main(line.split()) == 0
    assert "length" in capsys.readouterr().out
    called = field.qvar.fit(length=[4, None], smoothness=1, nugget=0.02, trend=0)
    xr.testing.assert_allclose(xr.load_dataset("model.nc").variance, called.variance, rtol=1e-3)

    assert main(["fit", "field.nc", "--structures", "many"]) == 2
    assert "--structures takes a whole number" in capsys.readouterr().err
