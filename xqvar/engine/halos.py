"""Boxes of a dask array that reach across its chunks."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Generic, NamedTuple, TypeVar

import dask.array
import numpy as np
from dask.typing import Key

from xqvar.engine.jobs import Bounds, slices

Tasks = dict[Key, tuple]
Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Literal(Generic[Value]):
    """An argument of a task that dask is not to search for keys."""

    value: Value


class _Share(NamedTuple):
    """What a range along one axis takes of one chunk."""

    chunk: int
    cut: tuple[int, int]
    whole: bool


class Halos:
    """Builds tasks whose argument is any box of ``array``.

    Each chunk is read once. One task copies out all the strips that boxes need of it, so the chunk
    itself is released at once and only the strips wait for the neighbours.
    """

    def __init__(self, array: dask.array.Array, name: str) -> None:
        self.array = array
        self.name = name
        self.edges = [[0, *accumulate(sizes)] for sizes in array.chunks]
        self._strips: dict[tuple[int, ...], set[Bounds]] = {}
        self._shares: dict[tuple[int, tuple[int, int]], list[_Share]] = {}

    def box(self, bounds: Bounds) -> tuple:
        """A task argument that evaluates to the array between (start, stop) on each axis."""
        along = [self._along(axis, bound) for axis, bound in enumerate(bounds)]
        keys = []
        wanted: list[Bounds | None] = []
        for shares in product(*along):
            index, cut, whole = zip(*shares, strict=True)
            if all(whole):
                keys.append((self.array.name, *index))
                wanted.append(None)
            else:
                self._strips.setdefault(index, set()).add(cut)
                keys.append((self.name, *index))
                wanted.append(cut)
        if wanted == [None]:
            return keys[0]
        return (_assemble, Literal(tuple(map(len, along))), Literal(wanted), *keys)

    def tasks(self) -> Tasks:
        """The tasks that the boxes handed out so far depend on."""
        return {
            (self.name, *index): (_cut, (self.array.name, *index), Literal(cuts))
            for index, cuts in self._strips.items()
        }

    def _along(self, axis: int, bound: tuple[int, int]) -> list[_Share]:
        if (axis, bound) not in self._shares:
            edges = self.edges[axis]
            start, stop = bound
            first = min(bisect_right(edges, start), len(edges) - 1) - 1
            shares = []
            for chunk in range(first, max(bisect_left(edges, stop), first + 1)):
                length = edges[chunk + 1] - edges[chunk]
                cut = (max(start - edges[chunk], 0), min(stop - edges[chunk], length))
                shares.append(_Share(chunk, cut, cut == (0, length)))
            self._shares[axis, bound] = shares
        return self._shares[axis, bound]


def _cut(chunk: np.ndarray, cuts: Literal[set[Bounds]]) -> dict[Bounds, np.ndarray]:
    return {cut: chunk[slices(cut)].copy(order="K") for cut in cuts.value}


def _assemble(
    grid: Literal[tuple[int, ...]],
    wanted: Literal[list[Bounds | None]],
    *sources: np.ndarray | dict[Bounds, np.ndarray],
) -> np.ndarray:
    """Join whole chunks and strips, which come in the C order of their ``grid``."""
    parts = [
        source[cut or ()] if isinstance(source, dict) else source
        for source, cut in zip(sources, wanted.value, strict=True)
    ]
    library = np.ma if any(map(np.ma.isMaskedArray, parts)) else np
    for axis, count in reversed(list(enumerate(grid.value))):
        if count > 1:
            groups = (parts[i : i + count] for i in range(0, len(parts), count))
            parts = [library.concatenate(group, axis=axis) for group in groups]
    return parts[0]
