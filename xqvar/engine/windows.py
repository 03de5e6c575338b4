"""A pass over moving windows, in parts whose tables stay small."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import ceil, prod

import numpy as np

from xqvar.engine import jobs
from xqvar.engine.jobs import Array, Bounds, Edges, Job, Piece, Read
from xqvar.engine.plan import Plan
from xqvar.engine.stages import Stages
from xqvar.engine.threads import cores, cut_edges, map_threads
from xqvar.engine.window_tables import Moves, Windows
from xqvar.inputs.decoding import Decoding, decoded

_BATCH = 2**14  # boxes that are finished at a time
_PIECE = 2**17  # boxes that are summed at a time
_STRIP = 256  # rows of a piece of a dense map; fewer would be much halo
_THIN_RIM = 32  # windows' widths, across which a rim is worth a piece of its own
_BLOCK_BYTES = 2**26  # of a block of a lazy result
_SMALL_BLOCK = 2**12  # windows; such blocks are joined,
_JOINED = 4  # so many along each axis
_WORTH_A_THREAD = 2**18  # cells

Layers = Mapping[str, np.ndarray]
"""An array [*kept, *windows, ...] for each field of a record."""


@dataclass(frozen=True)
class Reading:
    """What to sum in each window, and what turns a table's state into columns [window, ...]."""

    plan: Plan
    finish: Callable[[np.ndarray, tuple[slice, ...]], Layers]
    light: bool = False  # ``finish`` needs so little memory that it takes a piece at once


def map_in_memory(array: np.ndarray, moves: Moves, reading: Reading, out: Layers) -> None:
    """Write every window's values straight into ``out``, on all cores."""
    overlap = max(windows.size // windows.step for windows in moves.along)
    threads = cores() if array.size * overlap > _WORTH_A_THREAD else 1
    shape = (*array.shape[: -len(moves.along)], *(windows.count for windows in moves.along))
    parts = _parts(tuple((0, size) for size in shape), moves, reading.plan, threads)
    block = _Block(array, (0,) * array.ndim, moves, reading)
    map_threads(lambda part: block.fill(part, _cut(out, part)), parts)


def map_lazily(
    array: Array, moves: Moves, readings: Sequence[Reading], choice: object, dtype: np.dtype
) -> Array:
    """Records over [*kept, *windows], by the reading of index ``choice``, which may be delayed."""
    job = _Mapping(moves, tuple(readings), array.shape, dtype)
    records = jobs.run(job, array, shared=[choice])
    assert not isinstance(records, np.ndarray)
    if prod(records.chunksize) > _SMALL_BLOCK or prod(moves.steps) == 1:
        return records
    # Each variable costs dask a task a block, which on a coarse map is as much as the fit.
    joined = {
        axis: tuple(sum(sizes[i : i + _JOINED]) for i in range(0, len(sizes), _JOINED))
        for axis, sizes in enumerate(records.chunks)
        if axis >= records.ndim - len(moves.along)
    }
    return records.rechunk(joined)


@dataclass(frozen=True)
class _Block:
    """Data in memory, whose first cell lies at ``corner`` of the whole array."""

    data: np.ndarray
    corner: tuple[int, ...]
    moves: Moves
    reading: Reading

    def fill(self, part: Bounds, out: Layers) -> None:
        """Write the values of the windows ``part``."""
        cells, plan = self._cells(part)
        stages = Stages(plan, partial(self.moves.table, cells))
        shape = jobs.sizes(part)
        batches = 1 if self.reading.light else ceil(prod(shape) * self.moves.tiles / _BATCH)

        def write(batch: Bounds, state: np.ndarray) -> np.ndarray:
            where = jobs.slices(_moved(batch, [start for start, _ in part]))
            columns = self.reading.finish(state[:, :, *jobs.slices(batch)], where)
            for name, layer in _cut(out, batch).items():
                layer[...] = columns[name].reshape(layer.shape)
            return state

        for batch in jobs.boxes(cut_edges(shape, batches, range(len(shape)))):
            stages.finish(partial(write, batch))

    def _cells(self, part: Bounds) -> tuple[np.ndarray, Plan]:
        """The cells that these windows cover, with NaN beyond the data, and the plan for them."""
        plan = self.reading.plan
        wanted = np.array(_covered(part, self.moves)) - np.array(self.corner)[:, None]
        inside = np.clip(wanted, 0, np.array(self.data.shape)[:, None])
        cells = self.data[jobs.slices(inside.tolist())]
        if (inside == wanted).all():
            return cells, plan
        values = decoded(cells, plan.decoding)
        padded = np.pad(values, np.abs(wanted - inside), constant_values=np.nan)
        return padded, replace(plan, decoding=Decoding())


@dataclass
class _Mapping(Job[np.ndarray]):
    """A block is the windows that start in one chunk, or are centred in it.

    Its one piece hands its cells on as they are, because only ``finish`` knows the reading.
    """

    name = "map"

    moves: Moves
    readings: tuple[Reading, ...]
    shape: tuple[int, ...]  # of the array
    dtype: np.dtype

    @property
    def halo(self) -> Bounds:
        return tuple((w.before, w.size - w.before) for w in self.moves.along)

    def cut(self, array: np.ndarray) -> Edges:
        return [[0, length] for length in array.shape]

    def blocks(self, edges: Edges) -> Edges:
        along = self.moves.along
        kept = len(edges) - len(along)
        firsts = [
            sorted({min(ceil(edge / windows.step), windows.count) for edge in cuts})
            for windows, cuts in zip(along, edges[kept:], strict=True)
        ]
        blocks = [*edges[:kept], *firsts]
        largest = [int(np.diff(cuts).max()) for cuts in blocks]
        most = _BLOCK_BYTES // self.dtype.itemsize
        if prod(largest) > most:
            side = round(max(most // prod(largest[:kept]), 1) ** (1 / len(along)))
            for axis, windows in enumerate(along, kept):
                blocks[axis] = _refined(blocks[axis], max(side, windows.fewest))
        return blocks

    def pieces(self, block: Bounds, edges: Edges, lazy: bool) -> list[Piece]:
        return [Piece(block, self._read(block))]

    def sum(self, piece: Piece, *data: np.ndarray) -> np.ndarray:
        return data[0]

    def finish(self, block: Bounds, read: Read[np.ndarray], *shared: object) -> np.ndarray:
        reading = self.readings[np.asarray(shared[0]).item()]
        corner = tuple(start for start, _ in self._read(block))
        source = _Block(read(self), corner, self.moves, reading)
        records = np.zeros(jobs.sizes(block), self.dtype)
        layers = {name: records[name] for name in self.dtype.names or ()}
        for part in _parts(block, self.moves, reading.plan, threads=1):
            source.fill(part, _cut(layers, _moved(part, [-start for start, _ in block])))
        return records

    def _read(self, block: Bounds) -> Bounds:
        return jobs.widen(_covered(block, self.moves), ((0, 0),) * len(block), self.shape)


def _parts(box: Bounds, moves: Moves, plan: Plan, threads: int) -> list[Bounds]:
    """Parts of a box of the map whose tables are small."""
    dense = moves.is_dense(plan)
    least = [1] * (len(box) - len(moves.along)) + [w.fewest for w in moves.along]
    if dense:
        least[-2] = max(least[-2], min(8 * least[-2], _STRIP // moves.steps[0]))
    parts: list[Bounds] = []
    for region in _core_and_rims(box, moves):
        shape = jobs.sizes(region)
        boxes = prod(shape) * (prod(moves.steps) if dense else moves.tiles)
        sharing = threads if 2 * prod(shape) > prod(jobs.sizes(box)) else 1
        if boxes:
            count = sharing * ceil(boxes / (_PIECE * sharing))
            edges = cut_edges(shape, count, range(len(shape)), least)
            parts += (_moved(part, [start for start, _ in region]) for part in jobs.boxes(edges))
    return parts


def _core_and_rims(box: Bounds, moves: Moves) -> list[Bounds]:
    """Windows that reach beyond the data are set apart, so that the rest need count no gaps."""
    core = list(box)
    rims: list[Bounds] = []
    for axis, windows in enumerate(moves.along, len(box) - len(moves.along)):
        start, stop = core[axis]
        if windows.before and stop - start > _THIN_RIM * windows.size:
            low = max(start, windows.before)
            high = min(stop, windows.count - windows.before)
            rims += ((*core[:axis], rim, *core[axis + 1 :]) for rim in ((start, low), (high, stop)))
            core[axis] = (low, high)
    return [tuple(core), *rims]


def _covered(part: Bounds, moves: Moves) -> Bounds:
    """The box of the array that a part of the map covers. It may reach beyond the array."""
    kept = len(part) - len(moves.along)
    return part[:kept] + tuple(map(Windows.span, moves.along, jobs.slices(part[kept:])))


def _cut(layers: Layers, part: Bounds) -> Layers:
    return {name: layer[jobs.slices(part)] for name, layer in layers.items()}


def _refined(edges: Sequence[int], longest: int) -> list[int]:
    """The edges, with more between any two that are over ``longest`` apart."""
    refined = [0]
    for start, stop in pairwise(edges):
        (cuts,) = cut_edges([stop - start], ceil((stop - start) / longest), [0])
        refined += [start + cut for cut in cuts[1:]]
    return refined


def _moved(box: Bounds, by: Sequence[int]) -> Bounds:
    return tuple((start + n, stop + n) for (start, stop), n in zip(box, by, strict=True))
