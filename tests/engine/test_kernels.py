"""Each form and kind of stencil against plain numpy, and float32 against float64."""

from dataclasses import replace

import dask.array
import numpy as np
import pytest
import reference

from xqvar.engine import blocks
from xqvar.engine.loops import loops_of
from xqvar.engine.plan import COUNT, TOTAL, Kind, Plan, Stencil
from xqvar.engine.reduce import reduce
from xqvar.engine.tiles import tile_edges

FIRST, SECOND = (-1.0, 1.0), (1.0, -2.0, 1.0)
STENCILS = (
    Stencil((1.0,), (0, 0)),
    Stencil(FIRST, (3, -2)),
    Stencil(SECOND, (0, 1)),
    Stencil((-3.0, 6.0, -3.0), (4, 0)),
    Stencil((-1.0, 3.0, -3.0, 1.0), (1, 1)),
    Stencil((1.0, -4.0, 6.0, -4.0, 1.0), (0, 2)),
    Stencil(FIRST, (0, 2), across=(FIRST, (2, 0))),
    Stencil(SECOND, (0, 1), across=(SECOND, (1, 0))),
    Stencil(SECOND, (2, 2), across=(SECOND, (-2, 2))),
    Stencil((0.5, 0.0, -0.5), (1, -1), across=((1.0, -3.0, 2.0), (0, 3))),
)
BOTH = STENCILS + tuple(replace(stencil, kind=Kind.MAGNITUDES) for stencil in STENCILS)


def values_of(field, stencil):
    """By shifting the whole field round a torus of NaN."""
    padded = np.pad(
        np.where(np.isfinite(field), field, np.nan).astype(float), 16, constant_values=np.nan
    )
    for coefficients, step in [
        (stencil.coefficients, stencil.step),
        stencil.across or ((1,), (0, 0)),
    ]:
        padded = sum(
            weight * np.roll(padded, (-j * step[0], -j * step[1]), (0, 1))
            for j, weight in enumerate(coefficients)
            if weight
        )
    return padded[np.isfinite(padded)]


def summed(field, stencils, tiles):
    """[slot, stencil], over all tiles."""
    dtype = np.dtype([("sums", float, (2, len(stencils)))])
    edges = [tile_edges(size, count) for size, count in zip(field.shape, tiles, strict=True)]

    def finish(state, where):
        return np.array((state.sum(axis=(2, 3)),), dtype)

    return np.asarray(reduce(field, Plan(stencils), edges, finish, dtype))["sums"]


def check(field, source, tiles, rtol):
    found = summed(source, BOTH, tiles)
    for index, stencil in enumerate(BOTH):
        sizes = np.abs(values_of(field, stencil))
        power = 2 if stencil.kind == Kind.SQUARES else 1
        assert found[COUNT, index] == sizes.size
        np.testing.assert_allclose(found[TOTAL, index], (sizes**power).sum(), rtol=rtol)


@pytest.mark.parametrize("tiles", [(1, 1), (3, 8), (40, 300)])
@pytest.mark.parametrize("chunks", [None, (17, 500)])
def test_every_form_and_kind_matches_shifted_arrays(tiles, chunks):
    field = reference.walk((40, 1100)).values
    field[np.random.default_rng(0).random(field.shape) < 0.02] = np.nan
    field[7, 9] = np.inf
    check(field, dask.array.from_array(field, chunks) if chunks else field, tiles, 1e-12)


@pytest.mark.parametrize("chunks", [None, (23, 700)])
@pytest.mark.parametrize(
    ("offset", "scale"), [(8000, 0.01), (0, 1), (1e25, 1e21), (1e-28, 1e-32), (0, 1e-20), (0, 1e35)]
)
def test_float32_stays_within_a_millionth(monkeypatch, offset, scale, chunks):
    monkeypatch.setattr(blocks, "_SINGLE", 0)
    field = (offset + scale * reference.walk((50, 1200)).values).astype("f4")
    field[10:20, 30:90] = np.nan
    check(field, dask.array.from_array(field, chunks) if chunks else field, (2, 2), 1e-6)


@pytest.mark.parametrize("odd", [np.inf, -3.4e38])
def test_float32_tells_an_overflow_from_a_missing_value(monkeypatch, odd):
    monkeypatch.setattr(blocks, "_SINGLE", 0)
    field = reference.walk((50, 200)).values.astype("f4")
    field[30, 100] = odd
    check(field, field, (1, 1), 1e-6)


@pytest.mark.parametrize("dim", ["y", "x"])
def test_a_faint_float32_slice_keeps_its_digits_beside_loud_ones(monkeypatch, dim):
    monkeypatch.setattr(blocks, "_SINGLE", 0)
    da = reference.walk((60, 70))
    da[{"x" if dim == "y" else "y": 33}] *= 1e-24
    da = da.astype("f4")
    found, expected = (each.qvar.variation(dim).variation for each in (da, da.astype(float)))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("tiles", [(2, 2), (3, 300)])
def test_the_quantum_is_the_least_step_and_counts_the_zeros(tiles):
    whole = np.round(reference.walk((40, 1100)).values / 4)
    whole[5, 5:9] = np.nan, np.inf, 0, -np.inf
    stencil = Stencil(SECOND, (0, 1), Kind.QUANTUM)
    dtype = np.dtype([("least", float), ("zeros", float)])

    def finish(state, where):
        return np.array((state[TOTAL].min(), state[COUNT].sum()), dtype)

    edges = list(map(tile_edges, whole.shape, tiles))
    found = reduce(0.1 * whole + 777.7, Plan((stencil,)), edges, finish, dtype)
    assert found["least"] == pytest.approx(0.1)
    assert found["zeros"] == (values_of(whole, stencil) == 0).sum()


def test_columns_beyond_one_panel_are_summed_too():
    field = reference.walk((21, 4100)).values
    check(field, field, (2, 1500), 1e-12)


def test_magnitudes_share_the_loop_of_their_squares():
    (loops,) = loops_of(BOTH)
    assert len(loops.table) == len(STENCILS)


def test_a_stencil_asked_for_twice_is_summed_twice():
    found = summed(reference.walk((20, 30)).values, STENCILS[1:2] * 2, (1, 1))
    assert found[TOTAL, 0] == found[TOTAL, 1] > 0


def test_the_extent_of_an_outer_product_is_that_of_its_taps():
    for stencil in STENCILS:
        offsets, _ = stencil.taps
        assert tuple(offsets.max(axis=0)) == stencil.extent
        assert not offsets.min(axis=0).any()
