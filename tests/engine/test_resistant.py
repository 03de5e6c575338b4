"""Resistant totals against the rule on plain values, by every route through the engine."""

import tracemalloc
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import reference

from xqvar import simulate
from xqvar.engine import blocks, histograms, reduce
from xqvar.engine.grid_pass import Request, sum_whole
from xqvar.engine.plan import COUNT, TOTAL, Kind, Plan, Stencil
from xqvar.engine.tiles import tile_edges
from xqvar.inputs.sample import prepare
from xqvar.theory import resistance

SECOND = (1.0, -2.0, 1.0)
STENCILS = (
    Stencil(SECOND, (0, 1)),
    Stencil(SECOND, (0, 1), Kind.MAGNITUDES),
    Stencil((2.0, -6.0, 6.0, -2.0), (3, 0)),
    Stencil((1.0,), (0, 0), Kind.MOMENTS),
    Stencil((1.0, -1.0), (0, 2), run=2),
)


def table(array, tiles, stencils=STENCILS, resistant=True):
    """[*kept, slot, stencil, *tiles]."""
    dtype = np.dtype([("sums", float, (2, len(stencils), *tiles))])
    edges = list(map(tile_edges, array.shape[-2:], tiles))

    def finish(state, where):
        records = np.empty(state.shape[2:-2], dtype)
        records["sums"] = np.moveaxis(state[:2], (0, 1), (-4, -3))
        return records

    plan = Plan(stencils, resistant=resistant)
    return np.asarray(reduce.reduce(array, plan, edges, finish, dtype))["sums"]


def spiky(*shape):
    values = reference.walk(shape).values
    draw = np.random.default_rng(1).random(shape)
    values[draw < 0.02] = 1e30 * draw[draw < 0.02]
    values[draw > 0.99] = np.nan
    values[draw > 0.998] = -np.inf
    return values


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_totals_follow_the_rule_and_other_kinds_stay_as_they_are(dtype):
    values = spiky(2, 40, 700).astype(dtype)
    values[1] *= 1e-20
    found, plain = table(values, (3, 4)), table(values, (3, 4), resistant=False)
    np.testing.assert_array_equal(found[:, COUNT], plain[:, COUNT])
    np.testing.assert_allclose(found[:, :, [1, 3]], plain[:, :, [1, 3]], rtol=1e-12)
    whole = found.sum(axis=(3, 4))
    for index, taps, dilation, axis in [
        (0, SECOND, 1, 2),
        (2, (2, -6, 6, -2), 3, 1),
        (4, (1, 1, -1, -1), 1, 2),
    ]:
        filtered = reference.filtered(values, taps, dilation, axis).reshape(2, -1)
        variation = whole[:, TOTAL, index] / whole[:, COUNT, index]
        np.testing.assert_allclose(variation, resistance.mean_square(filtered), rtol=1e-5)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("route", ["threads", "portions", "compacted", "gathered"])
def test_any_chunking_and_layout_give_the_same_tiles(monkeypatch, route, dtype):
    values = spiky(5, 30, 50).astype(dtype)
    expected = table(values, (2, 3))
    setting = {
        "threads": (reduce, "_WORTH_A_THREAD", 1),
        "portions": (blocks, "_PIECE", 300),
        "compacted": (histograms, "_SLACK", 0),
        "gathered": (histograms, "BATCH", 9000),
    }
    monkeypatch.setattr(*setting[route])
    for source in (values, np.asfortranarray(values), dask.array.from_array(values, (3, 13, 17))):
        np.testing.assert_allclose(table(source, (2, 3)), expected, rtol=1e-9)


def test_a_long_run_of_one_value_does_not_overflow_its_bin():
    values = np.resize([0.0, 1.9999], (1, 2**19 + 2))
    total, count = table(values, (1, 1), STENCILS[:1]).ravel()
    assert count == 2**19
    assert total / count == pytest.approx(resistance.mean_square(np.array([3.9998])), rel=1e-8)


def test_rounding_errors_do_not_pass_for_the_scale():
    whole = np.round(np.arange(5000) * 1.1 + 0.3)[None]
    tenths = table(0.1 * whole + 77.7, (1, 1), STENCILS[:1])
    assert tenths[TOTAL] == pytest.approx(table(whole, (1, 1), STENCILS[:1])[TOTAL] / 100)


def test_the_spread_of_tiles_widens_to_the_stated_factor():
    noise = np.random.default_rng(0).standard_normal((400, 1, 4096))
    sample = (Stencil((1.0,), (0, 0)),)
    resistant, plain = (
        table(noise, (1, 8), sample, each)[:, TOTAL, 0, 0] for each in (True, False)
    )
    factors = resistance.widening()
    ratio = resistant.var(axis=1).mean() / plain.var(axis=1).mean()
    assert ratio * factors.tiles == pytest.approx(factors.model, rel=0.03)


@pytest.mark.parametrize("fault", ["spikes", "cliff", "markers"])
def test_faults_leave_the_slope_of_the_variations(fault):
    da = simulate.fbm_field(128, 0.7, seed=0)
    request = Request(tuple(Stencil(SECOND, (0, m)) for m in (1, 8)), tiles=(8, 8))

    def hurst(da, resistant):
        def slope(sums):
            return np.diff(np.log(sums.whole(request.stencils).variation)) / np.log(64)

        asked = replace(request, resistant=resistant)
        return sum_whole(prepare(da, da.dims), asked, slope, np.dtype(float))

    hit = np.random.default_rng(0).random(da.shape) < 0.05
    faulty = {
        "spikes": da + 100 * da.values.std() * hit,
        "cliff": da + 100 * da.values.std() * (np.arange(128) > 60),
        "markers": da.where(~hit, -9999),
    }[fault]
    assert abs(hurst(faulty, False) - hurst(da, False)) > 0.1
    assert abs(hurst(faulty, True) - hurst(da, False)) < 0.02


@pytest.mark.parametrize("lazy", [False, True])
def test_a_cube_keeps_the_histograms_of_few_slices_at_a_time(monkeypatch, lazy):
    monkeypatch.setattr(histograms, "BATCH", 2**14)
    cube = np.random.default_rng(0).standard_normal((3000, 1, 300), "f4")
    source = dask.array.from_array(cube, (-1, 1, 100)) if lazy else cube
    stencils = tuple(Stencil(SECOND, (0, m)) for m in range(1, 9))
    table(source[:2], (1, 1), stencils)
    tracemalloc.start()
    table(source, (1, 1), stencils)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * cube.nbytes  # all the histograms at once take forty times as much
