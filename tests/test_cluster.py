"""Every estimator on real worker processes, on loopback."""

import functools
import os
import signal
import time

import dask
import numpy as np
import pytest
import xarray as xr

import xqvar

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True}
    # Even without a dashboard the scheduler serves HTTP, and its usual port may be taken.
    options["dashboard_address"] = "127.0.0.1:0"
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@functools.cache
def raster():
    field = xqvar.simulate.fbm_field((150, 130), 0.6, seed=1)
    field[40:55, 60:90] = np.nan
    return field


def series():
    return xqvar.simulate.fbm(3000, 0.4, size=2, seed=2)


def transect():
    path = series().isel(sample=0, drop=True)
    return path.isel(time=np.sort(np.random.default_rng(3).choice(3000, 600, replace=False)))


def lattice():
    y, x = xr.broadcast(raster().y, raster().x)
    return raster().assign_coords(east=x + 0.002 * y**2, north=y + 0.1 * x)


CALLS = {
    "filter": (raster, lambda da: da.qvar.filter("y", dilation=3)),
    "variation": (raster, lambda da: da.qvar.variation()),
    "hurst": (raster, lambda da: da.qvar.hurst()),
    "scale": (raster, lambda da: da.qvar.scale(hurst=0.6)),
    "separable": (raster, lambda da: da.qvar.separable()),
    "anisotropy": (raster, lambda da: da.qvar.anisotropy()),
    "local": (raster, lambda da: da.qvar.local(32, step=16)),
    "multiscale": (series, lambda da: da.qvar.multiscale("time")),
    "transect": (transect, lambda da: da.qvar.smoothness("time")),
    "lattice": (lattice, lambda da: da.qvar.smoothness(("y", "x"), coords=("east", "north"))),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_cluster_gives_the_in_memory_result(client, name):
    make, call = CALLS[name]
    da = make()
    lazy = call(da.chunk({dim: max(size // 3, 1) for dim, size in da.sizes.items()}))
    assert dask.is_dask_collection(lazy)
    xr.testing.assert_allclose(lazy.compute(scheduler=client), call(da), rtol=1e-6, atol=1e-12)


def test_workers_read_a_geotiff_themselves(client, tmp_path):
    import rioxarray  # noqa: F401

    raster().rio.write_crs(32632).rio.to_raster(tmp_path / "field.tif", tiled=True)
    da = xqvar.read(tmp_path / "field.tif", chunks=64)
    found = da.qvar.hurst().compute(scheduler=client)
    np.testing.assert_allclose(found.hurst.squeeze(), raster().qvar.hurst().hurst, rtol=1e-9)


@pytest.mark.parametrize("name", ["hurst", "local"])
def test_a_worker_killed_in_mid_run_changes_nothing(client, name, tmp_path):
    def held(block, block_id=None):
        """One late chunk names its worker and waits, so that the kill cannot miss the run."""
        if block_id == (2, 2) and not (tmp_path / "victim").exists():
            (tmp_path / "draft").write_text(str(os.getpid()))
            (tmp_path / "draft").rename(tmp_path / "victim")
            time.sleep(120)
        return block

    call, da = CALLS[name][1], raster().chunk(30)
    client.wait_for_workers(2, timeout=120)
    workers = set(client.run(os.getpid).values())
    future = client.compute(call(da.copy(data=da.data.map_blocks(held, meta=da.data._meta))))
    deadline = time.monotonic() + 120
    while not (tmp_path / "victim").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    victim = int((tmp_path / "victim").read_text())
    assert victim in workers
    assert not future.done()
    os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
    xr.testing.assert_allclose(future.result(timeout=100), call(raster()), rtol=1e-9, atol=1e-12)
