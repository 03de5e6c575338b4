"""Chunks that follow a file's own blocks, so that no block is decompressed twice."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from xqvar.errors import ReadError

if TYPE_CHECKING:
    import dask.array

SMALL_BYTES = 128 * 2**20
CHUNK_CELLS = 2048 * 2048

Chunks = int | str | bool | Sequence[int] | Mapping[Any, Any] | None


class Sliceable(Protocol):
    """An array in a file, of which slices can be read."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def ndim(self) -> int: ...
    @property
    def dtype(self) -> np.dtype: ...
    def __getitem__(self, key: tuple[slice | int, ...], /) -> object: ...


def lazy(array: Sliceable, chunks: Mapping[Hashable, int], name: str) -> "dask.array.Array":
    """A dask array each of whose tasks reads its own slice."""
    import dask.array

    meta = np.empty((0,) * array.ndim, array.dtype)
    sizes = tuple(chunks.values())
    return dask.array.from_array(array, sizes, name, fancy=False, meta=meta, inline_array=True)


def whole_blocks(shape: Sequence[int], block: Sequence[int]) -> tuple[int, ...]:
    """A chunk of whole blocks, of up to ``CHUNK_CELLS``, as near a cube as they allow."""
    chunk = [max(1, min(b, n)) for b, n in zip(block, shape, strict=True)]
    while open_axes := [i for i in reversed(range(len(shape))) if chunk[i] < shape[i]]:
        axis = min(open_axes, key=chunk.__getitem__)
        grown = min(2 * chunk[axis], shape[axis])
        if math.prod(chunk) // chunk[axis] * grown > CHUNK_CELLS:
            break
        chunk[axis] = grown
    return tuple(chunk)


def choose(
    chunks: Chunks, sizes: Mapping[Hashable, int], block: Sequence[int], dtype: np.dtype
) -> dict[Hashable, Any] | None:
    """The chunk size along each dimension, or None to load the array."""
    shape = list(sizes.values())
    if chunks is False or (chunks is None and math.prod(shape) * dtype.itemsize <= SMALL_BYTES):
        return None
    chosen: dict[Hashable, Any] = dict(zip(sizes, whole_blocks(shape, block), strict=True))
    if chunks is None or chunks is True or chunks == "auto":
        return chosen
    if isinstance(chunks, int | np.integer):
        chunks = dict.fromkeys(sizes, int(chunks))
    elif isinstance(chunks, tuple | list) and len(chunks) == len(shape):
        chunks = dict(zip(sizes, chunks, strict=True))
    # A single band is squeezed out, but rioxarray's users are used to naming it.
    if not isinstance(chunks, Mapping) or set(chunks) - set(sizes) - {"band"}:
        raise ReadError(
            f"chunks must be 'auto', a size, or sizes for {list(sizes)}, not {chunks!r}"
        )
    if any(isinstance(size, int) and (size == 0 or size < -1) for size in chunks.values()):
        raise ReadError("a chunk size must be positive, or -1 for a whole dimension")
    return {dim: chunks.get(dim, size) for dim, size in chosen.items()}
