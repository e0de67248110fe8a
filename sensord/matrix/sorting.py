"""Ordering and counting links with NumPy's vectorized sort of 64-bit words."""

import numpy as np
from numpy.typing import NDArray

from sensord.arrays import Ints
from sensord.jit import kernel

HALF_BITS = 32

Halves = NDArray[np.uint32]


def count_pairs(src: Halves, dst: Halves) -> Ints:
    """Three rows: the source, the destination and the count of each distinct pair, in order."""
    _pack_pairs(src, dst, keys := np.empty(len(src), np.int64))
    keys.view(np.uint64).sort()
    found = np.empty((3, len(keys)), np.int64)
    return found[:, : _count_runs(keys, *found)]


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


@kernel
def _pack_pairs(src: Halves, dst: Halves, keys: Ints) -> None:
    for i in range(len(keys)):
        keys[i] = np.int64(src[i]) << HALF_BITS | np.int64(dst[i])


@kernel
def _count_runs(keys: Ints, src: Ints, dst: Ints, counts: Ints) -> int:
    """Runs end at random, so this finds their ends without a branch."""
    runs, stops = 0, counts
    for i in range(len(keys)):
        stops[np.uint64(runs)] = i + 1
        runs += i + 1 == len(keys) or keys[i] != keys[i + 1]
    start = 0
    for run in range(runs):
        key, stop = keys[np.uint64(start)], stops[run]
        src[run], dst[run] = np.uint32(key >> HALF_BITS), np.uint32(key)
        counts[run], start = stop - start, stop
    return runs


@kernel
def _pack_digits(column: Ints, shift: int, order: Ints, keys: Ints) -> None:
    for i in range(len(keys)):
        keys[i] = column[np.uint32(order[i])] >> shift << HALF_BITS | i


@kernel
def _pick(values: Ints, places: Ints, picked: Ints) -> None:
    for i in range(len(places)):
        picked[i] = values[np.uint32(places[i])]
