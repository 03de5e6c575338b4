"""The scheme of blocks, halos and graphs, and the names of its tasks."""

from dataclasses import dataclass
from functools import cached_property, partial

import dask
import dask.array
import numpy as np
import pytest
import reference
import xarray as xr

from xqvar.engine import jobs
from xqvar.engine.threads import cut_edges
from xqvar.engine.tokens import token


@dataclass
class Neighbours(jobs.Job):
    """The sum of the products of diagonal neighbours that have the same label, times a factor."""

    name = "test"
    dtype = np.dtype(float)
    halo = ((0, 2), (0, 3))
    extents = np.array([[2], [3]])

    seams: bool

    def cut(self, array):
        return cut_edges(array.shape, 80, range(array.ndim))

    def pieces(self, block, edges, lazy):
        if lazy and self.seams:
            return jobs.seamed(block, edges, self.extents)
        return super().pieces(block, edges, lazy)

    def sum(self, piece, values, labels):
        near, far = [], []
        for axis, extent in zip((1, 2), self.extents, strict=True):
            low, high = (end[0] - piece.read[axis][0] for end in piece.positions(axis, extent))
            near.append(slice(low, max(high, low)))
            far.append(slice(low + extent[0], max(high, low) + extent[0]))
        same = labels[*near] == labels[*far]
        return (values[:, *near] * values[:, *far] * same).sum(axis=(1, 2))

    def merge(self, *parts):
        return sum(parts)

    def finish(self, block, read, factor):
        return factor * read(self)


@pytest.mark.parametrize("seams", [False, True])
@pytest.mark.parametrize("lazy", ["", "values", "labels", "factor", "values labels factor"])
def test_a_job_with_labels_beside_it_counts_each_pair_once(lazy, seams):
    rng = np.random.default_rng(0)
    values, labels = rng.random((2, 45, 31)), rng.integers(0, 2, (45, 31))
    same = labels[:-2, :-3] == labels[2:, 3:]
    expected = 3 * (values[:, :-2, :-3] * values[:, 2:, 3:] * same).sum(axis=(1, 2))
    found = jobs.run(
        Neighbours(seams),
        dask.array.from_array(values, (1, 11, 2)) if "values" in lazy else values,
        dask.array.from_array(labels, (7, 10)) if "labels" in lazy else labels,
        shared=[dask.delayed(3) if "factor" in lazy else 3],
    )
    assert isinstance(found, np.ndarray) == (not lazy)
    np.testing.assert_allclose(found, expected)


@dataclass
class Declared:
    size: int

    @cached_property
    def twice(self):
        return 2 * self.size

    def method(self):
        return self.size


class Slotted(Declared):
    __slots__ = ("extra",)


class Plain:
    def __init__(self, inner):
        self.inner = inner


HOLDERS = [
    lambda record: record,
    lambda record: Declared({"a": [record]}),
    lambda record: partial(print, end=record),
    lambda record: record.method,
    lambda record: lambda: record,
    Plain,
]


@pytest.mark.parametrize("hold", HOLDERS)
@pytest.mark.parametrize("kind", [Declared, Slotted])
def test_a_token_sees_what_no_field_declares(kind, hold):
    def named(extra):
        record = kind(1)
        record.extra = np.full(5000, extra)
        return token(hold(record))

    assert named(1.0) != named(2.0)


def test_a_token_ignores_caches_and_survives_cycles():
    first, second = Declared(1), Declared(1)
    first.owner, second.owner = [first], [second]
    assert first.twice == 2
    assert token(first) == token(second)


def test_lazy_maps_share_keys_only_if_their_arguments_are_the_same():
    lazy = reference.walk((64, 96)).chunk(48)
    calls = [{"level": 0.5}, {"level": 0.99}, {"min_valid": 0.9}, {"filter": "diff3"}]
    calls += [{"estimator": "scale", "hurst": hurst} for hurst in (0.3, 0.6)]
    maps = [lazy.qvar.local(32, **keywords) for keywords in calls]
    assert len({each["flags"].data.name for each in maps}) == len(calls)
    for together, keywords in zip(dask.compute(*maps), calls, strict=True):
        xr.testing.assert_allclose(together, lazy.compute().qvar.local(32, **keywords))
    assert lazy.qvar.local(32, level=0.5).hurst.data.name == maps[0].hurst.data.name
