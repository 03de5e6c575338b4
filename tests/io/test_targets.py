"""No file is lost: not to a full disk, not to an output's name."""

import asyncio
import errno
import os
import signal
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr

import xqvar
from xqvar.cli import main
from xqvar.io import targets

ROTATED_POLE = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=15 +R=6371229"


def grid(seed=0, side=300):
    values = np.random.default_rng(seed).normal(size=(side, side))
    coords = {"y": np.arange(side) / 10, "x": np.arange(side) / 10}
    return xr.Dataset({"z": (("y", "x"), values)}, coords)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("suffix", [".tif", ".nc", ".zarr", ".csv", ".json"])
def test_a_full_disk_keeps_the_old_file(tmp_path, capfd, suffix, lazy):
    path = tmp_path / f"a{suffix}"
    ds = grid(side=40 if suffix in (".csv", ".json") else 300)
    ds = ds.chunk(200) if lazy else ds
    xqvar.write(ds, path)
    before = contents(tmp_path)
    largest = max(len(held) for held in before.values() if held)
    for size in (100, largest // 2, largest * 99 // 100):
        with pytest.raises(OSError, match="make room"), room_for(size):
            xqvar.write(ds, path, overwrite=True)
        assert contents(tmp_path) == before


def test_no_write_to_a_store_outlives_one_that_failed(tmp_path, monkeypatch):
    from zarr.storage import LocalStore

    write = LocalStore.set

    async def slow_or_full(store, key, value):
        if key == "z/c/0/0":
            raise OSError(errno.ENOSPC, "full")
        if key.startswith("z/c/"):
            await asyncio.sleep(0.1)
        await write(store, key, value)

    monkeypatch.setattr(LocalStore, "set", slow_or_full)
    with pytest.raises(OSError, match="make room"):
        xqvar.write(grid(side=600), tmp_path / "a.zarr")
    time.sleep(0.3)
    assert not contents(tmp_path)


def test_a_tile_that_was_lost_in_silence_is_noticed(tmp_path, monkeypatch):
    from xqvar.io import geotiff

    class Deaf:
        def write(self, *arguments, **keywords):
            pass

    layers = geotiff._Layers
    monkeypatch.setattr(geotiff, "_Layers", lambda file, indexes: layers(Deaf(), indexes))
    with pytest.raises(OSError, match="read back"):
        xqvar.write(grid(), tmp_path / "a.tif")
    assert not contents(tmp_path)


def test_sidecars_arrive_and_stale_ones_go(tmp_path):
    import rioxarray  # noqa: F401

    path = tmp_path / "a.tif"
    xqvar.write(grid().rio.write_crs(ROTATED_POLE), path)
    with rasterio.open(path) as file:
        assert "ob_tran" in file.crs.to_wkt(version="WKT2_2019")
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    for name in ("a.tif.msk", "a.tfw", "a.txt"):
        (tmp_path / name).touch()
    assert (tmp_path / "a.tif.ovr").exists()
    path.chmod(0o600)
    xqvar.write(grid(1).rio.write_crs(32633), path, overwrite=True)
    assert sorted(os.listdir(tmp_path)) == ["a.tif", "a.txt"]
    assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "steps"), [("a.tif", 3), ("a.zarr", 2)])
def test_an_interrupted_swap_is_undone(tmp_path, monkeypatch, name, steps):
    import rioxarray  # noqa: F401

    old, new = (grid(seed, 8).rio.write_crs(ROTATED_POLE) for seed in (0, 1))
    xqvar.write(old, tmp_path / name)
    before = contents(tmp_path)
    replace = Path.replace
    for step in range(steps):
        moves = []

        def failing(origin, destination, step=step, moves=moves):
            if ".partial" not in origin.name:  # Zarr's own
                moves.append(origin)
                if len(moves) == step + 1:
                    raise KeyboardInterrupt
            return replace(origin, destination)

        monkeypatch.setattr(Path, "replace", failing)
        with pytest.raises(KeyboardInterrupt):
            xqvar.write(new, tmp_path / name, overwrite=True)
        assert contents(tmp_path) == before


def vrt(path, source):
    path.write_text(
        '<VRTDataset rasterXSize="8" rasterYSize="8"><VRTRasterBand dataType="Float32" band="1">'
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for name in ("a.tif", "b.tiff", "a.nc", "s.zarr", "s.zarr/in.nc"):
        xqvar.write(grid(side=8), folder / name)
    for name in ("a.png", "m.tif.ovr", "b.tfw", "b.tif"):
        (folder / name).write_bytes((folder / "a.tif").read_bytes())
    (folder / "soft.tif").symlink_to("a.tif")
    (folder / "soft.png").symlink_to("out.nc")
    (folder / "here").symlink_to(".")
    (folder / "hard.tif").hardlink_to(folder / "a.tif")
    (folder / "sub").mkdir()
    vrt(folder / "inner.vrt", "a.tif")
    vrt(folder / "sub/outer.vrt", "../inner.vrt")
    vrt(folder / "nc.vrt", 'NETCDF:"a.nc":z')
    return folder


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a.tif -o sub/../a.tif", "is the input"),
        ("a.tif -o soft.tif", "is the input"),
        ("soft.tif -o a.tif", "is the input"),
        ("a.tif -o hard.tif", "is the input"),
        ("a.tif -o here/a.tif", "is the input"),
        ("a.png --plot a.png", "is the input"),
        ("m.tif.ovr -o m.tif", "goes with"),
        ("b.tiff -o b.tif", "goes with"),
        ("sub/outer.vrt -o a.tif", "part of the input"),
        ("nc.vrt -o a.nc", "part of the input"),
        ("s.zarr/z -o s.zarr", "holds the input"),
        ("s.zarr/in.nc -o s.zarr", "holds the input"),
        ("s.zarr/z -o s.zarr/zarr.json", "lies inside"),
        ("s.zarr --plot s.zarr/z/a.png", "lies inside"),
        ("a.tif -o out.nc --plot out.nc", "overlap"),
        ("a.tif -o out.nc --plot soft.png", "overlap"),
        ("a.tif -o s.zarr --plot s.zarr/a.png", "overlap"),
    ],
)
def test_no_output_touches_the_input_or_another(files, monkeypatch, capsys, line, cause):
    monkeypatch.chdir(files)
    before = contents(files)
    assert main(["hurst", *line.split(), "--overwrite"]) == 2
    assert cause in capsys.readouterr().err
    assert contents(files) == before


def test_neighbours_are_no_overlap(files):
    outputs = [files / "a.nc", files / "a.png", files / "s.zarr2.zarr"]
    for source in ("a.tif", "sub/outer.vrt", "s.zarr/z", "absent"):
        targets.check_apart(outputs, [files / source])
    assert len(targets.parts(files / "sub/outer.vrt")) == 3
