import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import xqvar
from xqvar.cli import main
from xqvar.cli.entry import spread_lists
from xqvar.cli.wording import for_shell
from xqvar.results.wording import with_interval

COMMANDS = (
    "variation",
    "hurst",
    "scale",
    "separable",
    "smoothness",
    "multiscale",
    "anisotropy",
    "map",
)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, *paths, status=0):
        found = main([*line.split(), *map(str, paths)])
        out, err = capsys.readouterr()
        assert found == status, err
        if status:
            assert (out, err.count("\n")) == ("", 1)
        return err if status else out

    return call


@pytest.fixture
def values(run):
    def call(line, *paths):
        found = json.loads(run(f"{line} --json", *paths), parse_constant=pytest.fail)
        return xr.Dataset.from_dict(found)

    return call


@pytest.fixture
def dem(tmp_path):
    da = xqvar.io.demo_elevation()[:160, :200]
    da.rio.to_raster(tmp_path / "dem.tif")
    return xqvar.read(tmp_path / "dem.tif")


def assert_same(found, expected):
    for name, variable in expected.data_vars.items():
        finite = variable.where(np.isfinite(variable))  # JSON has null for infinity too
        np.testing.assert_allclose(found[name].astype(float), finite, rtol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        ("hurst", {}),
        ("variation --filter diff1 --dilations 1 3", {"filter": "diff1", "dilations": [1, 3]}),
        ("hurst --dim x --pool y --lags 100 900", {"dim": "x", "pool": "y", "lags": (100, 900)}),
        (
            "hurst --dim x y --filter -1,2,-1 --dilations 1 2,4 --method ols --level 0.8",
            {"dim": ["x", "y"], "filter": [-1, 2, -1], "dilations": [1, 2, 4], "method": "ols",
             "level": 0.8},
        ),
        ("hurst --nugget 0.1 --spacing x=2,y=3", {"nugget": 0.1, "spacing": {"x": 2, "y": 3}}),
        ("scale --hurst 0.7 --filter diff2 db3", {"hurst": 0.7, "filter": ["diff2", "db3"]}),
        ("separable --published --chunks 70", {"corrected": False}),
        ("multiscale --dim x --pool y --changes 1", {"dim": "x", "pool": "y", "changes": 1}),
        ("anisotropy --lag 400 --interval gaussian", {"lag": 400, "interval": "gaussian"}),
        (
            "map --window 40 --step y=20,x=40 --estimator scale --hurst 0.8",
            {"window": 40, "step": {"y": 20, "x": 40}, "estimator": "scale", "hurst": 0.8},
        ),
    ],
)  # fmt: skip
def test_options_reach_the_estimator(values, dem, line, keywords):
    call = getattr(dem.qvar, line.split()[0].replace("map", "local"))
    assert_same(values(f"{line} dem.tif"), call(**keywords))


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_reports_draws_and_saves(run, dem, tmp_path, command):
    assert f"  xqvar {command} " in run(f"{command} --help")
    extra = {"map": "--window 40", "multiscale": "--dim x --pool y"}.get(command, "")
    out = run(f"{command} dem.tif {extra} --plot a.png -o a.nc")
    assert "Wrote a.nc" in out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    with xr.open_dataset("a.nc") as saved:
        assert saved.estimator == command.replace("map", "local")
    assert "--overwrite" in run(f"{command} dem.tif {extra} -o a.nc", status=2)


def test_the_table_has_intervals_units_lags_and_advice(run, dem):
    fit, out = dem.qvar.hurst().sel(direction="y"), run("hurst dem.tif")
    assert with_interval(float(fit.hurst), float(fit.hurst_low), float(fit.hurst_high)) in out
    lags = next(line for line in out.splitlines() if line.startswith("lags used")).split()
    assert (float(lags[2]), lags[-1]) == (pytest.approx(float(fit.lag_min), rel=1e-3), "m")
    assert "Flag lags cut" in out
    assert "--lags" in out


def test_many_slices_are_summarised_and_can_be_selected(run, values):
    paths = xqvar.simulate.fbm(500, 0.6, size=40, seed=0).rename("z")
    paths["sample"] = np.arange("2020-01-01", "2020-02-10", dtype="M8[D]").astype("M8[ns]")
    paths.to_netcdf("paths.nc")
    fit, out = paths.qvar.hurst("time"), run("hurst paths.nc --dim time")
    assert "40 slices" in out
    assert f"{float(fit.hurst.median()):.3g} (" in out
    assert_same(values("hurst paths.nc --select sample=2020-01-03"), fit.isel(sample=2))
    february = values("hurst paths.nc --dim time --select sample=2020-02")
    assert_same(february, fit.isel(sample=slice(31, None)))
    assert "runs from" in run("hurst paths.nc --select time=900..", status=2)


def test_dates_give_lags_in_days_and_warnings_stay_off_the_json(run, capsys, tmp_path):
    days = np.arange("2020-01-01", "2021-01-01", 2, dtype="M8[D]")
    path = xqvar.simulate.fbm(days.size, 0.5, seed=0).values
    rows = "".join(f"{day},{z}\n" for day, z in zip(days, path, strict=True))
    (tmp_path / "a.csv").write_text(rows + "The end\n")
    assert "lags used 2 to 8 days" in " ".join(run("hurst a.csv --dilations 1 4").split())
    assert main(["hurst", "a.csv", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["data_vars"]["lag_min"]["data"] == 2 * 86400
    assert err.startswith("xqvar: warning: left out the text")


def test_tracks_by_line_and_in_no_order(values):
    angle = np.linspace(0, 3, 600)
    points = np.column_stack([np.cos(angle), np.sin(angle)])
    table = np.column_stack([points, xqvar.simulate.matern(points, 0.5, seed=0), angle > 1.5])
    np.savetxt("a.txt", table, header="east north z line")
    np.savetxt("b.txt", np.random.default_rng(0).permutation(table), header="east north z line")
    line = "smoothness -v z --coords east north"
    whole = float(values(f"{line} a.txt").smoothness)
    assert whole == pytest.approx(0.5, abs=0.12)
    assert float(values(f"{line} b.txt --loose curve").smoothness) == pytest.approx(whole, abs=0.01)
    assert float(values("hurst a.txt -v z --coords east north").hurst) == whole
    second = values(f"{line} a.txt --select line=1").smoothness
    assert values(f"{line} a.txt --by line").smoothness[1] == second


def test_a_line_that_is_too_short_does_not_stop_the_others(values, run):
    x = np.cumsum(np.random.default_rng(0).uniform(1, 2, 402))
    table = np.c_[x, xqvar.simulate.fbm(402, 0.5, seed=0), np.repeat([1, 2, 3], [200, 2, 200])]
    np.savetxt("a.txt", table, header="x z line")
    line = "smoothness a.txt -v z --coords x --by line"
    found = values(line)
    assert found.smoothness.notnull().values.tolist() == [True, False, True]
    assert found["flags"][1] == xqvar.Flag.TOO_FEW
    assert "Flag too few (1 of 3)" in run(f"{line} --plot a.png")
    assert "where line is 1" in run(f"{line} --level 2", status=2)


def test_a_float32_label_can_be_selected_as_it_is_printed(values):
    paths = xqvar.simulate.fbm(100, 0.5, size=2, seed=0)
    paths.assign_coords(sample=np.float32([0.1, 0.2])).to_netcdf("a.nc")
    assert_same(values("hurst a.nc --select sample=0.2"), paths[1].qvar.hurst())


def test_options_reach_the_reader(run, monkeypatch):
    seen = {}
    path = xqvar.simulate.fbm(100, 0.5, seed=0)
    monkeypatch.setattr("xqvar.cli.inputs.read", lambda *_, **given: seen.update(given) or path)
    run("hurst a.xlsx --no-header --sheet 2 --channel Height --nodata -9999 -1e30")
    wanted = {"header": False, "sheet": "2", "channel": "Height", "nodata": [-9999, -1e30]}
    assert wanted.items() <= seen.items()
    assert for_shell("pass header=True, header=False or sheet=") == (
        "pass --header, --no-header or --sheet"
    )


def test_the_command_prints_the_summary(run, dem):
    rows = [row for row in dem.qvar.separable().qvar.summary().splitlines() if "[" in row]
    assert len(rows) > 4
    assert set(rows) <= set(run("separable dem.tif").splitlines())


def test_a_lattice_in_no_order(values):
    v, u = np.mgrid[0:1:24j, 0:1:30j]
    x, y = u + 0.2 * v**2, v + 0.1 * u**2
    z = xqvar.simulate.matern(np.column_stack([x.ravel(), y.ravel()]), 0.7, seed=0).values
    np.savetxt("a.txt", np.random.default_rng(0).permutation(np.c_[x.ravel(), y.ravel(), z]))
    dims = ("j", "i")
    lattice = xr.DataArray(z.reshape(x.shape), {"x": (dims, x), "y": (dims, y)}, dims)
    found = values("smoothness a.txt --coords 1 2 --loose lattice")
    assert_same(found, lattice.qvar.smoothness())


def test_names_are_text_not_markup(run, tmp_path):
    name = r"[bold]$\frac$[/red] :smile: a/b"
    path = xqvar.simulate.fbm(300, 0.5, seed=0).values
    (tmp_path / "[i]a.csv").write_text(
        f"t [$\\x$],{name}\n" + "".join(f"{i},{z}\n" for i, z in enumerate(path))
    )
    assert f"[i]a.csv: {name}" in run("hurst [i]a.csv --plot a.png -o a.nc")
    assert "[/red]" in run("hurst [i]a.csv -v [/x]", status=2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hurst absent.tif", "no such file"),
        ("hurst empty.csv", "empty"),
        ("map cut.tif --window 32 --chunks 64 -o a.zarr", "cut off"),
        ("hurst dem.tif --dim time", "'y', 'x'"),
        ("hurst dem.tif --filter 1,1", "zero"),
        ("hurst dem.tif --dilations one", "whole number"),
        ("hurst dem.tif --level 95", "--level"),
        ("variation dem.tif --filter diff1 diff2", "one --filter"),
        ("hurst dem.tif --plot-variable scale", "--plot"),
        ("hurst dem.tif --plot a.png --plot-variable h", "'hurst'"),
        ("hurst dem.tif --colour", "--colour"),
        ("hurst dem.tif -o a.xlsx", ".nc"),
        ("hurst dem.tif -o a.tif --plot a.png", "only a map"),
        ("hurst dem.tif -o absent/a.nc", "does not exist"),
        ("map dem.tif --window 32", "-o"),
        ("map dem.tif --window 32 --hurst 0.5 -o a.tif", "hurst"),
        ("map dem.tif --window 32 -o dem.tif --overwrite", "is the input"),
    ],
)
def test_mistakes_take_one_line_and_leave_nothing(run, dem, tmp_path, line, cause):
    (tmp_path / "empty.csv").touch()
    (tmp_path / "cut.tif").write_bytes((tmp_path / "dem.tif").read_bytes()[:30_000])
    before = set(tmp_path.iterdir())
    assert cause in run(line, status=2)
    assert set(tmp_path.iterdir()) == before


def test_demo_runs_twice_in_metres(run, values, tmp_path):
    assert "along y" in run("demo")
    np.testing.assert_allclose(values("demo").spacing, [92.5, 74.5], atol=0.1)
    assert [path.name for path in tmp_path.iterdir()] == ["xqvar-demo.png"]


def test_version_as_a_module():
    found = subprocess.run([sys.executable, "-m", "xqvar", "--version"], capture_output=True)
    assert (found.returncode, found.stdout.split()) == (0, [b"xqvar", xqvar.__version__.encode()])


def test_a_terminal_gets_a_progress_bar(dem, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert main(["hurst", str(tmp_path / "dem.tif"), "--chunks", "64", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "100%" in err
    assert json.loads(out)["attrs"]["estimator"] == "hurst"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("stop", "name"), [(signal.SIGINT, "a.tif"), (signal.SIGTERM, "a.zarr")])
def test_an_interrupted_map_leaves_nothing(tmp_path, stop, name):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((2000, 2000), np.float32))
    (folder := tmp_path / "out").mkdir()
    line = [sys.executable, "-m", "xqvar", "map", tmp_path / "a.npy", "-o", folder / name]
    with subprocess.Popen(
        [*line, "--window", "16", "--step", "1", "--chunks", "256"],
        stderr=subprocess.PIPE,
        # A shell ignores SIGINT for what it runs in the background, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(folder.glob("*/a.*")):
            time.sleep(0.05)
        process.send_signal(stop)
        assert process.communicate()[1] == b"xqvar: interrupted\n"
    assert (process.returncode, list(folder.iterdir())) == (130, [])


def test_on_a_cluster(run, values, dem, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("xqvar.cli.running._STREAM_BYTES", 0)
    monkeypatch.setattr("xqvar.cli.computing._CONNECT_SECONDS", 2)
    expected = dem.qvar.local(32)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        there = f"dem.tif --chunks 64 --scheduler {cluster.scheduler_address}"
        assert_same(values(f"hurst {there}"), dem.qvar.hurst())
        for name in ("a.tif", "a.nc", "a.zarr"):
            run(f"map {there} --window 32 -o {name}")
            np.testing.assert_allclose(xqvar.read(name, "hurst_mean"), expected.hurst_mean, 1e-6)
        assert cluster.scheduler.n_tasks > 0
    assert "no dask scheduler" in run(f"hurst {there}", status=2)


def test_lists_stop_at_the_file(tmp_path):
    (path := tmp_path / "a.csv").touch()
    spread = ["hurst", "--coords", "x", "--coords", "y", str(path)]
    assert spread_lists(["hurst", "--coords", "x", "y", str(path)]) == spread


def test_wording():
    assert for_shell("pass nugget='estimate', dim= or increments=True; level=95 is wrong") == (
        "pass --nugget estimate, --dim or --increments; --level 95 is wrong"
    )
    assert for_shell("try lags=(30, 2.5e+03) or dayfirst=False, not ax=(1, 2)") == (
        "try --lags 30 2.5e+03 or --monthfirst, not ax=(1, 2)"
    )
    assert with_interval(0.70312, 0.70101, 0.70523) == "0.7031 [0.7010, 0.7052]"
    assert with_interval(np.nan, np.nan, np.nan) == "-"


PUBLISHED = {
    "dem_prairie_lidar_float.tif": ("", [1.333, 1.293]),
    "dem_mongon_aster_utm.tif": ("", [1.465, 1.475]),
    "dem_texas_lonlat.tif": ("", [1.093, 1.088]),
    "dem_luxembourg_lonlat_nodata.tif": ("", [0.674, 0.877]),
    "landsat_rgb_collar.tif": ("-v 1", [0.440, 0.433]),
    "terrain_ecuador_5band_utm.tif": ("-v elev", [1.363, 1.356]),
    "surface_afm_10um.txt": ("", [0.916, 1.078]),
    "profile_dektak_stylus.csv": ("", 1.727),
}
OTHERS = {
    "rotated_geomatrix_tiny.tif": "hurst",
    "landsat_rgb_collar.tif": "anisotropy",
    "curvi_orca2_temperature.nc": "smoothness",
    "cube_ostia_monthly_sst.nc": "hurst",
    "packed_era5land_rwanda.nc": "separable -v t2m",
    "track_rio_aeromagnetic.csv.xz": "smoothness -v 3",
    "irregular_gisp2_d18o.csv": "hurst -v d18O --coords Age",
    "cop_bds00001.txt": "multiscale -v COPx",
    "series_nile_minima.csv": "hurst --increments",
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_real_files_give_the_slope_that_plain_numpy_does(values, data, name):
    extra, expected = PUBLISHED[name]
    found = values(f"hurst {extra} --method ols --filter diff2", data / name)
    np.testing.assert_allclose(found.hurst, expected, atol=6e-4)


@pytest.mark.parametrize("name", OTHERS)
def test_other_real_files_run_as_they_are(run, data, name):
    assert name in run(f"{OTHERS[name]} -o a.nc --plot a.png", data / name)
    with xr.open_dataset("a.nc") as saved:
        assert np.isfinite(saved[next(iter(saved.data_vars))]).all()


@pytest.mark.parametrize(
    ("command", "call", "name"),
    [
        ("fit", lambda qvar: qvar.fit(), "smoothness"),
        ("variogram --bins 0 0.2 1 4", lambda qvar: qvar.variogram(bins=[0, 0.2, 1, 4]), "count"),
        ("krige", lambda qvar: qvar.krige(), "estimate"),
    ],
)
def test_a_column_of_rounded_positions_is_an_even_grid(values, command, call, name):
    heights = xqvar.simulate.fbm(400, 1.5, seed=0).values.copy()
    heights[200:210] = np.nan
    positions = 0.15625 * np.arange(400)
    np.savetxt("a.txt", np.c_[positions, heights], "%.1f %.17g", header="x z", comments="")
    exact = call(xr.DataArray(heights, {"x": positions}).qvar)
    np.testing.assert_allclose(values(command, "a.txt")[name], exact[name], rtol=1e-3)
