"""Ordering and counting links by sorting 64-bit words."""

import functools
import timeit
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sensord.kernels.arrays import Ints
from sensord.kernels.jit import inline, kernel
from sensord.matrix.hashing import cache_slot

HALF_BITS = 32

_HEAVY_BITS = 13
_SAMPLE_STEP = 8
_DIGIT_BITS, _DIGITS = 11, 3  # To a half. The counts of a digit's values fit the nearest cache.
_DIGIT = (1 << _DIGIT_BITS) - 1

Halves = NDArray[np.uint32]


def count_pairs(src: Halves, dst: Halves) -> Ints:
    """Three rows: the source, the destination and the count of each distinct pair.

    Most packets belong to a few heavy links. A sample finds those, and only the rest is sorted.
    """
    heavy, keys = np.zeros((1 << _HEAVY_BITS, 2), np.int64), np.empty(len(src), np.int64)
    keys = keys[: _count_heavy(src, dst, heavy, keys)]
    keys = _fastest()(keys, (0, HALF_BITS))
    found = np.empty((3, len(keys) + len(heavy)), np.int64)
    return found[:, : _list_pairs(keys, heavy, *found)]


def order_by(columns: list[Ints], bits: int) -> Ints:
    """As `np.lexsort`, with the last column deciding most. Each half carries its place along."""
    order, keys = np.arange(len(columns[0])), np.empty(len(columns[0]), np.int64)
    for column in columns:
        for shift in range(0, bits, HALF_BITS):
            _pack_digits(column, shift, order, keys)
            order = pick(order, _fastest()(keys, (HALF_BITS,)))
    return order


def pick(values: Ints, places: Ints) -> Ints:
    """`values[places]`, unchecked. Only the low half of a place counts."""
    _pick(values, places, picked := np.empty(len(places), np.int64))
    return picked


def _by_comparing(keys: Ints, _: tuple[int, ...]) -> Ints:
    keys.view(np.uint64).sort()
    return keys


def _by_radix(keys: Ints, unsorted_halves: tuple[int, ...]) -> Ints:
    """The halves are given by their shifts. A low half that is in order needs no pass."""
    other = np.empty_like(keys)
    for shift in unsorted_halves:
        _radix_sort(keys, shift, np.zeros((_DIGITS, _DIGIT + 1), np.uint32), other)
        keys, other = other, keys
    return keys


@functools.cache
def _fastest() -> Callable[[Ints, tuple[int, ...]], Ints]:
    """Both give the same. NumPy's sort is vectorized on some machines, and far slower on others."""
    keys = np.arange(1 << 13) * 0x61C8864680B583EB

    def seconds(sort: Callable[[Ints, tuple[int, ...]], Ints]) -> float:
        return min(timeit.repeat(lambda: sort(keys.copy(), (0, HALF_BITS)), repeat=3, number=1))

    return min(_by_comparing, _by_radix, key=seconds)


@kernel
def _radix_sort(keys: Ints, shift: int, places: Halves, other: Ints) -> None:
    for key in keys:
        half = np.uint32(key >> shift)
        for digit in range(_DIGITS):
            places[digit, np.uint32(half >> digit * _DIGIT_BITS & _DIGIT)] += 1
    for digit in range(_DIGITS):
        starts, total = places[digit], 0
        for value in range(len(starts)):
            starts[value], total = total, total + starts[value]
        for key in keys:
            value = np.uint32(np.uint32(key >> shift) >> digit * _DIGIT_BITS & _DIGIT)  # type: ignore[assignment]
            other[starts[value]] = key
            starts[value] += 1
        keys, other = other, keys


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
