"""The engine against the slow reference, for any shape, type, layout, mask and chunking."""

from collections import Counter

import dask
import dask.array
import numpy as np
import pytest
import reference
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from xqvar.engine import blocks, reduce
from xqvar.filters import as_filter

FILTERS = ["diff1", "diff2", "diff3", "diff4", "db3", "bior2.2", (1, 0, -1), (-1, -2, 3)]
DTYPES = ["f8", "f4", "f2", ">f8", ">i2", "i2", "u1", "u2", "i4", "i8", "?"]


@st.composite
def arrays(draw, least):
    """A DataArray whose first dimensions, to be measured, are at least this long."""
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    measured = draw(st.integers(1, 2))
    shape = [least + draw(st.sampled_from([0, 1, 7, 30])) for _ in range(measured)]
    shape += draw(st.lists(st.sampled_from([1, 2, 5, 33]), max_size=2))
    dtype = np.dtype(draw(st.sampled_from(DTYPES)))
    values = (
        (rng.random(shape) * (2 if dtype.kind == "b" else 250))
        .astype(int if dtype.kind == "b" else dtype)
        .astype(dtype)
    )
    if dtype.kind == "f":
        holes = rng.random(shape) < draw(st.sampled_from([0, 0.02, 0.85]))
        values[holes] = rng.choice([np.nan, np.inf, -np.inf], holes.sum())
    order = draw(st.permutations(range(len(shape))))
    values = np.ascontiguousarray(values.transpose(order)).transpose(np.argsort(order))
    if draw(st.booleans()):
        values = np.flip(values, draw(st.integers(0, len(shape) - 1)))
    return xr.DataArray(values, dims=list("abcd"[: len(shape)])), measured, rng


def ragged(da, rng):
    cuts = {d: np.unique(rng.integers(1, max(n, 2), 3)) for d, n in da.sizes.items() if n > 1}
    return da.chunk({d: tuple(np.diff([0, *c, da.sizes[d]]).tolist()) for d, c in cuts.items()})


@settings(max_examples=150)
@given(st.data(), st.sampled_from(FILTERS), st.sets(st.integers(1, 5), min_size=1), st.booleans())
def test_variation_matches_the_reference(data, spec, dilations, increments):
    taps, dilations = as_filter(spec).coefficients, sorted(dilations)
    da, measured, rng = data.draw(arrays((len(taps) - 1) * dilations[-1] + 1))
    pooled = data.draw(st.integers(0, da.ndim - measured))
    dims, pool = da.dims[:measured], da.dims[measured : measured + pooled]
    for source in (da, ragged(da, rng)):
        found = source.qvar.variation(
            dims, filter=spec, dilations=dilations, pool=pool, increments=increments
        ).compute(scheduler="sync")
        for axis in range(measured):
            for m in dilations:
                weights, spread = taps, m
                if increments:
                    weights, spread = -np.cumsum(reference.dilated(taps, m))[:-1], 1
                    weights[np.abs(weights) < 1e-12] = 0
                over = tuple(range(measured + pooled))
                value, count = reference.variation(da.values, weights, spread, axis, over)
                here = found.isel(direction=axis).sel(dilation=m)
                np.testing.assert_allclose(here.variation, value, rtol=1e-10, atol=1e-20)
                np.testing.assert_array_equal(here["count"], count)


@settings(max_examples=40)
@given(st.data(), st.sampled_from(FILTERS), st.integers(1, 3))
def test_filter_matches_the_reference(data, spec, dilation):
    taps = as_filter(spec).coefficients
    reach = (len(taps) - 1) * dilation
    da, _, rng = data.draw(arrays(reach + 1))
    expected = np.full(da.shape, np.nan)
    expected[reach // 2 :][: len(da) - reach] = reference.filtered(da.values, taps, dilation)
    for source in (da, ragged(da, rng)):
        found = source.qvar.filter("a", filter=spec, dilation=dilation)
        assert found.dims == da.dims
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(70, 9000), (9000, 70), (3, 40, 5000), (700, 40, 30)])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_patches_pieces_and_threads_leave_no_seams(monkeypatch, shape, dtype):
    monkeypatch.setattr(blocks, "_PIECE", 2**15)
    monkeypatch.setattr(reduce, "_TABLE", 2**8)
    da = reference.walk(shape).astype(dtype)
    if dtype == "f4":
        da.values.flat[-100] = np.nan  # met late, after sums that took the data for whole
    for axis, dim in enumerate(da.dims):
        if da.sizes[dim] > 16:
            value, _ = reference.variation(da.values, dilation=8, axis=axis, over=axis)
            found = da.qvar.variation(dim, dilations=(1, 8)).variation[..., 1]
            np.testing.assert_allclose(found, value, rtol=1e-10)
    value, _ = reference.variation(da.values, dilation=2, axis=da.ndim - 1, over=(-2, -1))
    found = da.qvar.hurst(dilations=(1, 2), filter="diff2").variation.sel(direction="x", dilation=2)
    np.testing.assert_allclose(found, value, rtol=1e-10)


CALLS = {
    "filter": lambda da: da.qvar.filter("x", dilation=3).to_dataset(name="filtered"),
    "variation": lambda da: da.qvar.variation(),
    "hurst": lambda da: da.qvar.hurst(),
    "hurst by row": lambda da: da.qvar.hurst("x", nugget="estimate"),
    "scale": lambda da: da.qvar.scale(hurst=0.4),
    "separable": lambda da: da.qvar.separable(),
    "local": lambda da: da.qvar.local(24, step=10),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("chunks", [(40, 50), (1, 130), (7, 3)])
def test_lazy_each_chunk_read_once_and_same_answer(call, chunks):
    da, reads = reference.walk((80, 130)), Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    source = dask.array.from_array(da.values, chunks).map_blocks(read, meta=np.empty((0, 0)))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed while planning")):
        lazy = call(da.copy(data=source))
    assert all(variable.chunks is not None for variable in lazy.data_vars.values())
    assert not reads
    xr.testing.assert_allclose(lazy.compute(scheduler="sync"), call(da), rtol=1e-6, atol=0)
    assert list(reads.values()) == [1] * source.npartitions


def test_lazy_results_of_different_calls_do_not_share_keys():
    da = reference.walk(300).chunk(100)
    calls = [{"level": 0.9}, {"level": 0.95}, {"spacing": 2}, {"nugget": 0.1}, {"method": "ols"}]
    together = dask.compute(*(da.qvar.hurst(**keywords) for keywords in calls))
    for found, keywords in zip(together, calls, strict=True):
        xr.testing.assert_allclose(found, da.compute().qvar.hurst(**keywords))


def test_tasks_are_linear_in_the_chunks():
    def tasks(side):
        da = xr.DataArray(dask.array.zeros((side * 256,) * 2, chunks=256), dims=("y", "x"))
        return len(da.qvar.hurst().hurst.data.dask) / side**2

    assert tasks(40) < 1.1 * tasks(10) < 7


def test_masked_dask_blocks():
    da = reference.walk((40, 50))
    masked = dask.array.ma.masked_greater(da.chunk(20).data, 5)
    xr.testing.assert_allclose(
        da.copy(data=masked).qvar.variation().compute(), da.where(da <= 5).qvar.variation()
    )


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_no_temporary_of_the_arrays_size(dtype):
    import tracemalloc

    da = xr.DataArray(np.ones((8192, 4096), dtype), dims=("y", "x"), attrs={"_FillValue": -99})
    da[:64].qvar.hurst()
    tracemalloc.start()
    da.qvar.variation(dilations=(1, 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6 * reduce.cores() + 2e6
