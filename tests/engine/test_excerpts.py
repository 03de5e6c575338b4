from collections import Counter

import dask.array
import numpy as np
import pytest
import reference

from xqvar.engine import excerpts, reduce
from xqvar.engine.grid_pass import Request, sum_whole
from xqvar.engine.plan import Stencil
from xqvar.inputs.sample import prepare

STENCILS = (Stencil((1.0, -2.0, 1.0), (2, 0)), Stencil((1.0, -2.0, 1.0), (0, 3)))
REQUEST = Request(STENCILS, tiles=(2, 2), excerpt=((5, 30), (0, 17)))
RECORD = np.dtype([("values", float, (25, 17))])


def backwards_and_back(sums):
    records = np.empty(sums.slices, RECORD)
    backwards = np.arange(sums.slices)[::-1]
    records["values"] = sums.take(backwards).excerpt(backwards)
    return records


@pytest.mark.parametrize("slices", [3, 40])
@pytest.mark.parametrize("chunks", [None, (2, 7, 9), (40, 1, 50)])
def test_the_excerpt_is_the_decoded_box_in_any_chunking(monkeypatch, chunks, slices):
    monkeypatch.setattr(reduce, "_WORTH_A_THREAD", 1)
    da = reference.walk((slices, 33, 21)).astype("i2").assign_attrs(_FillValue=3, scale_factor=0.5)
    expected = np.where(da == 3, np.nan, da / 2)[:, 5:30, :17]
    reads = Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    if chunks:
        lazy = dask.array.from_array(da.values, chunks)
        da = da.copy(data=lazy.map_blocks(read, meta=np.empty((0, 0, 0), "i2")))
    found = sum_whole(prepare(da, ("y", "x")), REQUEST, backwards_and_back, RECORD)
    np.testing.assert_array_equal(np.asarray(found)["values"], expected)
    assert set(reads.values()) <= {1}


def test_an_excerpt_in_memory_is_not_copied_until_it_is_looked_at(monkeypatch):
    monkeypatch.setattr(excerpts, "Scrap", lambda *_: pytest.fail("copied"))
    sample = prepare(reference.walk((33, 21)), ("y", "x"))
    found = sum_whole(sample, REQUEST, lambda sums: sums[STENCILS[0]].count, np.dtype(float))
    assert found == 29 * 21
