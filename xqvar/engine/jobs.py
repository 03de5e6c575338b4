"""The one way in which a kernel goes over an array, in memory or on dask.

An array is ``[*kept, *reduced]``. A job cuts its result into *blocks*. Each block is made of
*pieces*: boxes of the array, each with the halo that the kernel reads round it. The job sums each
piece, merges the sums of a block, and finishes them. ``run`` does that on threads for numpy, and
as a graph that reads each chunk once for dask.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import TYPE_CHECKING, ClassVar, Generic, TypeAlias, TypeVar

import numpy as np

from xqvar.engine.threads import map_threads

if TYPE_CHECKING:
    import dask.array

Array: TypeAlias = "np.ndarray | dask.array.Array"
Bounds = tuple[tuple[int, int], ...]
"""A box: (start, stop) along each axis."""
Edges = Sequence[Sequence[int]]
"""Where an array is cut along each axis, both ends included."""
Part = TypeVar("Part")
Read: TypeAlias = Callable[["Job[Part]"], Part]
"""Gives a block's merged sums, with at least what the job that it is handed would sum.

In memory, each call goes over the data, so ``finish`` can ask for a little first and for more if it
must. On dask the data is gone by then, and each call gives the sums of the whole job.
"""

_AT_A_TIME = 32  # pieces whose sums wait in memory to be merged


@dataclass(frozen=True, slots=True)
class Piece:
    """One call of a kernel: the box that it answers for, and the wider one that it reads."""

    own: Bounds
    read: Bounds
    seams: tuple[int, ...] = ()  # the axes along which it has only what crosses the end of ``own``

    def positions(self, axis: int, extents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where its stencils of these ``extents`` start: from low to high, each [stencil]."""
        start, stop = self.own[axis]
        high = np.minimum(self.read[axis][1] - extents, stop)
        low = stop - extents if axis in self.seams else np.full_like(extents, start)
        return low, high


class Job(ABC, Generic[Part]):
    """What is done with an array. The defaults suit a reduction whose pieces need a halo.

    A job travels to the workers, and all that it holds goes into its dask name.
    """

    name: ClassVar[str]  # starts the keys of its tasks
    dtype: np.dtype  # of the result

    @property
    @abstractmethod
    def halo(self) -> Bounds:
        """The samples that a piece reads (before, after) its own, along each reduced axis."""

    @abstractmethod
    def cut(self, array: np.ndarray) -> Edges:
        """What stands in for the edges of chunks, for an array in memory."""

    def blocks(self, edges: Edges) -> Edges:
        """The edges of the result's blocks, from those of the array's chunks."""
        return edges[: len(edges) - len(self.halo)]

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> Iterable[Piece]:
        """The pieces of one block of the result."""
        return padded(block, edges, self.halo)

    @abstractmethod
    def sum(self, piece: Piece, *data: np.ndarray) -> Part:
        """The sums of one piece, from the box ``piece.read`` of each array."""

    def merge(self, *parts: Part) -> Part:
        """The sums of several pieces as one. A job with one piece to a block needs none."""
        raise NotImplementedError

    @abstractmethod
    def finish(self, block: Bounds, read: "Read[Part]", *shared: object) -> np.ndarray:
        """One block of the result, in any shape of the right size."""


def run(job: Job[Part], array: Array, *beside: Array, shared: Sequence[object] = ()) -> Array:
    """The job's result: numpy if all that it is given is in memory, and else lazy.

    The arrays ``beside`` (labels, positions) end in the same reduced axes; any axes before those
    are read whole. ``shared`` are further arguments of ``finish``, which may be dask's Delayed.
    """
    arrays = (array, *beside)
    in_memory = [each for each in arrays if isinstance(each, np.ndarray)]
    if len(in_memory) == len(arrays) and not any(map(is_lazy, shared)):
        return _on_threads(job, in_memory, shared)

    from xqvar.engine.graphs import build  # dask is slow to import

    return build(job, arrays, shared)


def is_lazy(value: object) -> bool:
    """Whether it is a collection of dask's."""
    return hasattr(value, "__dask_graph__")


def _on_threads(
    job: Job[Part], arrays: Sequence[np.ndarray], shared: Sequence[object]
) -> np.ndarray:
    edges = job.cut(arrays[0])
    blocks = job.blocks(edges)
    out = np.empty([along[-1] for along in blocks], job.dtype)
    shapes = [array.shape for array in arrays]

    def sum_piece(asked: Job[Part], piece: Piece) -> Part:
        read = zip(arrays, boxes_read(job, piece, shapes), strict=True)
        return asked.sum(piece, *(array[slices(box)] for array, box in read))

    def fill(block: Bounds) -> None:
        pieces = list(job.pieces(block, edges, lazy=False))

        def read(asked: Job[Part]) -> Part:
            parts: list[Part] = []
            for first in range(0, len(pieces), _AT_A_TIME):
                some = pieces[first : first + _AT_A_TIME]
                parts += map_threads(lambda piece: sum_piece(asked, piece), some)
                parts = [job.merge(*parts)] if len(parts) > 1 else parts
            return parts[0]

        out[slices(block)] = job.finish(block, read, *shared).reshape(sizes(block))

    if out.size:
        map_threads(fill, list(boxes(blocks)))
    return out


def boxes_read(job: Job[Part], piece: Piece, shapes: Sequence[Sequence[int]]) -> list[Bounds]:
    """The box that a piece reads of the array, and of each one beside it."""
    reduced = len(job.halo)
    read = [piece.read]
    for shape in shapes[1:]:
        whole = tuple((0, size) for size in shape[: len(shape) - reduced])
        read.append(whole + piece.read[-reduced:])
    return read


def padded(block: Bounds, edges: Edges, halo: Bounds) -> Iterator[Piece]:
    """A piece for each chunk of the slices ``block``, read with its halo."""
    kept = len(edges) - len(halo)
    shape = [along[-1] for along in edges[kept:]]
    for box in boxes(edges[kept:]):
        yield Piece(block[:kept] + box, block[:kept] + widen(box, halo, shape))


def seamed(block: Bounds, edges: Edges, extents: np.ndarray) -> Iterator[Piece]:
    """Pieces for stencils of ``extents`` [axis, stencil]: each chunk alone, then its seams.

    A chunk sums the positions that lie wholly inside it, and narrow strips sum those that cross its
    far sides. So no chunk is copied into a padded one, or waits in memory for its neighbours.
    """
    kept = len(edges) - len(extents)
    reach = extents.max(axis=1).tolist()
    crossed = [
        tuple((kept + np.flatnonzero(chosen)).tolist())
        for chosen in product((False, True), repeat=len(extents))
        if (extents[np.array(chosen)] > 0).all(axis=0).any()
    ]
    for box in boxes(edges[kept:]):
        own = block[:kept] + box
        for seams in crossed:
            if all(own[axis][1] < edges[axis][-1] for axis in seams):
                read = list(own)
                for axis in seams:
                    end = own[axis][1]
                    width = reach[axis - kept]
                    read[axis] = (end - width, min(end + width, edges[axis][-1]))
                yield Piece(own, tuple(read), seams)


def widen(box: Bounds, halo: Bounds, shape: Sequence[int]) -> Bounds:
    """A box with its halo, as far as the array goes."""
    return tuple(
        (max(start - before, 0), min(stop + after, size))
        for (start, stop), (before, after), size in zip(box, halo, shape, strict=True)
    )


def boxes(edges: Edges) -> Iterator[Bounds]:
    """The boxes between the edges, in C order."""
    return product(*map(pairwise, edges))


def slices(box: Bounds) -> tuple[slice, ...]:
    """A box as an index."""
    return tuple(slice(start, stop) for start, stop in box)


def sizes(box: Bounds) -> tuple[int, ...]:
    """The shape of a box."""
    return tuple(stop - start for start, stop in box)
