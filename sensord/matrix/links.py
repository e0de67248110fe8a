"""The links of a traffic matrix, as arrays: the form that the kernels work on."""

import secrets
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensord.arrays import Ints, Mask
from sensord.intrinsics import prefetch
from sensord.jit import inline, kernel
from sensord.matrix.family import Family

# Unsigned, which spares the kernels numba's test for a negative index.
Ids = NDArray[np.uint32]

_AHEAD = 16  # How many entries early to ask for a slot, so that cache misses overlap.
_DIGIT_BITS = 32

# Senders choose the addresses, so they must not be able to choose the hash collisions too.
_SALT = np.array([secrets.randbits(63) | 1 for _ in range(2)])


class Ends(NamedTuple):
    """The distinct addresses at one end of some links, and which of them each link has."""

    addresses: Ints
    of_link: Ids
    fans: Ints  # Each address's links.
    packets: Ints

    @classmethod
    def of(cls, addresses: Ints, packets: Ints) -> "Ends":
        distinct, ids = np.empty_like(addresses), np.empty(len(addresses), np.uint32)
        count = _number_runs(addresses, distinct, ids)
        if count < 0:
            table = _hash_table(len(addresses))
            _hash_pairs(addresses, addresses, _SALT, len(table), ids)
            count = _number(addresses, table, distinct, ids)
        fans, sums = np.zeros((2, count), np.int64)
        _add_by_id(ids, packets, fans, sums)
        return cls(distinct[:count], ids, fans, sums)


@dataclass(frozen=True)
class Links:
    """`packets[i]` packets went from `src[i]` to `dst[i]`. No link appears twice."""

    family: Family
    src: Ints
    dst: Ints
    packets: Ints

    @classmethod
    def count(cls, family: Family, pairs: Ints) -> "Links":
        """Count packets given as rows of (source, destination), which stay untouched."""
        counter = LinkCounter(family, len(pairs))
        counter.add(*map(np.ascontiguousarray, pairs.T))
        return counter.links()

    def __len__(self) -> int:
        return len(self.packets)

    def where(self, chosen: Mask | Ints) -> "Links":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Links(self.family, self.src.take(rows), self.dst.take(rows), self.packets.take(rows))

    def swapped(self) -> "Links":
        swap = self.family.swapped
        return Links(self.family, swap(self.src), swap(self.dst), self.packets)

    def sorted(self) -> "Links":
        """By source, then destination: a radix sort, with the last digit first.

        NumPy sorts values several times faster than it finds their order. So each digit is
        sorted with its position in the low bits, which also makes each pass stable.
        """
        order, keys = np.arange(len(self), dtype=np.uint32), np.empty(len(self), np.uint64)
        for addresses in self.dst, self.src:
            for shift in range(0, self.family.bits, _DIGIT_BITS):
                _pack_digits(addresses, shift, order, keys)
                keys.sort()
                before, order = order, np.empty_like(order)
                _reorder(before, keys, order)
        return self.where(order.astype(np.int64))

    @cached_property
    def sources(self) -> Ends:
        return Ends.of(self.src, self.packets)

    @cached_property
    def destinations(self) -> Ends:
        return Ends.of(self.dst, self.packets)


class LinkCounter:
    """Adds up links in a hash table. Each costs the same however large the total has grown."""

    def __init__(self, family: Family, capacity: int = 1 << 16) -> None:
        self._family, self.distinct = family, 0
        self._table, self._found = _hash_table(capacity), np.empty((capacity, 3), np.int64)

    def add(self, src: Ints, dst: Ints, packets: Ints | None = None) -> None:
        """Without `packets`, each pair is one packet."""
        if (needed := self.distinct + len(src)) > len(self._found):
            held = self.links()
            self.distinct, capacity = 0, 1 << needed.bit_length()
            self._table, self._found = _hash_table(capacity), np.empty((capacity, 3), np.int64)
            self.add(held.src, held.dst, held.packets)
        slots = np.empty(len(src), np.uint32)
        _hash_pairs(src, dst, _SALT, len(self._table), slots)
        self.distinct = _count(src, dst, packets, slots, self._table, self._found, self.distinct)

    def links(self) -> Links:
        src, dst, packets = self._found[: self.distinct].T.copy()
        return Links(self._family, src, dst, packets)


def _hash_table(entries: int) -> Ids:
    """Open addressing, at most half full. A slot holds a position plus one, or zero."""
    return np.zeros(1 << (2 * entries - 1).bit_length(), np.uint32)


@kernel
def _hash_pairs(left: Ints, right: Ints, salt: Ints, size: int, slots: Ids) -> None:
    """In a pass of its own, which vectorizes and lets the next one look ahead."""
    left_salt, pair_salt = salt[0], salt[1]
    for i in range(len(slots)):
        mixed = (left[i] * left_salt + right[i]) * pair_salt
        slots[i] = (mixed ^ mixed >> 32) * pair_salt >> 32 & size - 1


@inline
def _look_ahead(slots: Ids, at: int, table: Ids, entries: Ints) -> None:
    if at + 2 * _AHEAD < len(slots):
        prefetch(table, slots[at + 2 * _AHEAD])
        prefetch(entries, table[slots[at + _AHEAD]] - 1)


@kernel
def _count(
    src: Ints, dst: Ints, packets: Ints | None, slots: Ids, table: Ids, found: Ints, count: int
) -> int:
    for i in range(len(slots)):
        _look_ahead(slots, i, table, found)
        slot, amount = slots[i], 1 if packets is None else packets[i]
        while table[slot]:
            link = found[np.uint32(table[slot] - 1)]
            if (link[0] == src[i]) & (link[1] == dst[i]):
                link[2] += amount
                break
            slot = np.uint32(slot + 1 & len(table) - 1)
        else:
            found[count, 0], found[count, 1], found[count, 2] = src[i], dst[i], amount
            count += 1
            table[slot] = count
    return count


@kernel
def _number_runs(addresses: Ints, distinct: Ints, ids: Ids) -> int:
    """Number sorted addresses without hashing; -1 as soon as they prove unsorted."""
    last, previous = -1, -1
    for i in range(len(ids)):
        if addresses[i] < previous:
            return -1
        last += addresses[i] != previous
        distinct[np.uint32(last)] = previous = addresses[i]
        ids[i] = last
    return last + 1


@kernel
def _number(addresses: Ints, table: Ids, distinct: Ints, ids: Ids) -> int:
    """`ids` comes in as slots. Each address is tried as new, which needs no branch."""
    count = 0
    for i in range(len(ids)):
        _look_ahead(ids, i, table, distinct)
        slot, distinct[np.uint32(count)] = ids[i], addresses[i]
        while True:
            at = np.uint32(table[slot] - 1 if table[slot] else count)
            if distinct[at] == addresses[i]:
                break
            slot = np.uint32(slot + 1 & len(table) - 1)
        table[slot], ids[i] = at + 1, at
        count += at == count
    return count


@kernel
def _pack_digits(addresses: Ints, shift: int, order: Ids, keys: NDArray[np.uint64]) -> None:
    for i in range(len(keys)):
        keys[i] = addresses[order[i]] >> shift << _DIGIT_BITS | i


@kernel
def _reorder(before: Ids, keys: NDArray[np.uint64], after: Ids) -> None:
    for i in range(len(keys)):
        after[i] = before[np.uint32(keys[i])]


@kernel
def _add_by_id(ids: Ids, packets: Ints, fans: Ints, sums: Ints) -> None:
    for i in range(len(ids)):
        address, amount = ids[i], packets[i]
        fans[address] += 1
        sums[address] += amount
