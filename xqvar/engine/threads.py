"""Every core for arrays in memory. The kernels release the GIL, so plain threads do."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise, product
from math import ceil
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Out = TypeVar("Out")


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads outlive a call, as starting them takes milliseconds. A fork needs its own."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="xqvar")


def map_threads(function: Callable[[Item], Out], items: Sequence[Item]) -> list[Out]:
    """``function`` on each item, in order. The caller works too, so calls may nest."""
    if len(items) == 1:
        return [function(items[0])]
    todo = deque(enumerate(items))
    done = {}

    def work() -> None:
        try:
            while True:
                try:
                    index, item = todo.popleft()
                except IndexError:
                    return
                done[index] = function(item)
        finally:
            todo.clear()  # a fault or Ctrl-C stops the others too

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(cores(), len(items)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [done[index] for index in range(len(items))]


def cut_edges(
    shape: Sequence[int], parts: int, order: Sequence[int], least: Sequence[int] | None = None
) -> list[list[int]]:
    """Edges that cut an array into about ``parts`` boxes, along the axes of ``order`` in turn.

    No box is shorter than ``least`` along an axis that is cut.
    """
    cuts = [1] * len(shape)
    for axis in order:
        cuts[axis] = max(1, min(parts, shape[axis] // (least[axis] if least else 1)))
        parts = ceil(parts / cuts[axis])
    return [[n * i // k for i in range(k + 1)] for n, k in zip(shape, cuts, strict=True)]


def split(
    shape: Sequence[int], parts: int, order: Sequence[int], least: Sequence[int] | None = None
) -> list[tuple[slice, ...]]:
    """The boxes between ``cut_edges``, each as an index."""
    edges = cut_edges(shape, parts, order, least)
    return list(product(*([slice(a, b) for a, b in pairwise(along)] for along in edges)))


def outermost(array: np.ndarray) -> list[int]:
    """The axes from the slowest in memory to the fastest."""
    return sorted(range(array.ndim), key=lambda a: (array.shape[a] > 1, -abs(array.strides[a])))
