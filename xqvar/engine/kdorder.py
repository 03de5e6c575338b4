"""An order of points in which every aligned run of 2^k of them is compact."""

import numpy as np

from xqvar.jit import inner, kernel


def kd_order(positions: np.ndarray, leaf: int = 1) -> np.ndarray:
    """The indices of ``positions`` [coordinate, point] along the leaves of a k-d tree.

    Each run is halved across its widest side, down to runs of ``leaf``, a power of two.
    """
    order = np.arange(positions.shape[1])
    _halve(np.ascontiguousarray(positions, float), order, leaf)
    return order


@kernel
def _halve(positions: np.ndarray, order: np.ndarray, leaf: int) -> None:
    run = leaf
    while run < order.size:
        run *= 2
    while run > leaf:
        for start in range(0, order.size - run // 2, run):
            members = order[start : start + run]
            _partition(positions[_widest(positions, members)], members, run // 2)
        run //= 2


@inner
def _widest(positions: np.ndarray, members: np.ndarray) -> int:
    widest = 0
    width = 0.0
    for axis in range(len(positions)):
        low = high = positions[axis, members[0]]
        for member in members:
            low = min(low, positions[axis, member])
            high = max(high, positions[axis, member])
        if high - low > width:
            widest = axis
            width = high - low
    return widest


@inner
def _partition(keys: np.ndarray, members: np.ndarray, rank: int) -> None:
    """Hoare's selection: move the ``rank`` members of least key to the front."""
    first = 0
    last = members.size - 1
    while first < last:
        pivot = keys[members[(first + last) // 2]]
        left = first
        right = last
        while left <= right:
            while keys[members[left]] < pivot:
                left += 1
            while keys[members[right]] > pivot:
                right -= 1
            if left <= right:
                members[left], members[right] = members[right], members[left]
                left += 1
                right -= 1
        if right < rank:
            first = left
        if rank < left:
            last = right
