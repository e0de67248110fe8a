"""Ordering and counting links with NumPy's vectorized sort of 64-bit words."""

import numpy as np
from numpy.typing import NDArray

from sensord.kernels.arrays import Ints
from sensord.kernels.jit import inline, kernel
from sensord.matrix.hashing import cache_slot

HALF_BITS = 32

_HEAVY_BITS = 13
_SAMPLE_STEP = 8

Halves = NDArray[np.uint32]


def count_pairs(src: Halves, dst: Halves) -> Ints:
    """Three rows: the source, the destination and the count of each distinct pair.

    Most packets belong to a few heavy links. A sample finds those, and only the rest is sorted.
    """
    heavy, keys = np.zeros((1 << _HEAVY_BITS, 2), np.int64), np.empty(len(src), np.int64)
    keys = keys[: _count_heavy(src, dst, heavy, keys)]
    keys.view(np.uint64).sort()
    found = np.empty((3, len(keys) + len(heavy)), np.int64)
    return found[:, : _list_pairs(keys, heavy, *found)]


def order_by(columns: list[Ints], bits: int) -> Ints:
    """As `np.lexsort`: a radix sort, with the last column deciding most.

    NumPy sorts values several times faster than it finds their order. So each digit is sorted
    with its position in the low half, which also makes each pass stable.
    """
    order, keys = np.arange(len(columns[0])), np.empty(len(columns[0]), np.int64)
    for column in columns:
        for shift in range(0, bits, HALF_BITS):
            _pack_digits(column, shift, order, keys)
            keys.view(np.uint64).sort()
            order = pick(order, keys)
    return order


def pick(values: Ints, places: Ints) -> Ints:
    """`values[places]`, unchecked. Only the low half of a place counts."""
    _pick(values, places, picked := np.empty(len(places), np.int64))
    return picked


@inline
def _key_and_slot(src: int, dst: int) -> tuple[int, int]:
    key = int(np.int64(src) << HALF_BITS | np.int64(dst))
    return key, cache_slot(key, _HEAVY_BITS)


@kernel
def _count_heavy(src: Halves, dst: Halves, heavy: Ints, rest: Ints) -> int:
    """`heavy` gets rows of a key and its count. Returns how many keys are left in `rest`."""
    for i in range(0, len(src), _SAMPLE_STEP):
        key, slot = _key_and_slot(src[i], dst[i])
        heavy[slot, 0] = key
    left = 0
    for i in range(len(src)):
        key, slot = _key_and_slot(src[i], dst[i])
        counted = heavy[slot, 0] == key
        heavy[slot, 1] += counted
        rest[np.uint64(left)] = key
        left += not counted
    return left


@kernel
def _list_pairs(keys: Ints, heavy: Ints, src: Ints, dst: Ints, counts: Ints) -> int:
    """The runs of sorted keys, and then the heavy keys. A branch here could not be predicted."""
    pairs = start = 0
    for i in range(len(keys)):
        counts[np.uint64(pairs)] = i + 1
        pairs += i + 1 == len(keys) or keys[i] != keys[i + 1]
    for run in range(pairs):
        key, stop = keys[np.uint64(start)], counts[run]
        src[run], dst[run] = np.uint32(key >> HALF_BITS), np.uint32(key)
        counts[run], start = stop - start, stop
    for slot in range(len(heavy)):
        key, at = heavy[slot, 0], np.uint64(pairs)
        src[at], dst[at], counts[at] = np.uint32(key >> HALF_BITS), np.uint32(key), heavy[slot, 1]
        pairs += heavy[slot, 1] > 0
    return pairs


@kernel
def _pack_digits(column: Ints, shift: int, order: Ints, keys: Ints) -> None:
    for i in range(len(keys)):
        keys[i] = column[np.uint32(order[i])] >> shift << HALF_BITS | i


@kernel
def _pick(values: Ints, places: Ints, picked: Ints) -> None:
    for i in range(len(places)):
        picked[i] = values[np.uint32(places[i])]
