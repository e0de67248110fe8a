"""The links of a traffic matrix, as arrays: the form that the kernels work on."""

import secrets
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensord.arrays import Ints, Mask
from sensord.jit import inline, kernel
from sensord.matrix.family import Family

Ids = NDArray[np.int32]

# Senders choose the addresses, so they must not be able to choose the hash collisions too.
_SALT = np.array([secrets.randbits(63) | 1 for _ in range(2)])


class Ends(NamedTuple):
    """The distinct addresses at one end of some links, and which of them each link has."""

    addresses: Ints
    of_link: Ids

    def degrees(self, weights: Ints | None = None) -> Ints:
        """Links for each address or, given each link's packets, packets."""
        sums = np.zeros(len(self.addresses), np.int64)
        _add_by_id(self.of_link, weights, sums)
        return sums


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
        counter.add(pairs[:, 0], pairs[:, 1])
        return counter.links()

    def __len__(self) -> int:
        return len(self.packets)

    def where(self, chosen: Mask | Ints) -> "Links":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Links(self.family, self.src.take(rows), self.dst.take(rows), self.packets.take(rows))

    def renamed(self, sources: Ints, destinations: Ints) -> "Links":
        """The same links, with new addresses for `self.sources` and `self.destinations`."""
        src, dst = sources.take(self.sources.of_link), destinations.take(self.destinations.of_link)
        return Links(self.family, src, dst, self.packets)

    def swapped(self) -> "Links":
        swap = self.family.swapped
        return Links(self.family, swap(self.src), swap(self.dst), self.packets)

    def sorted(self) -> "Links":
        if self.family.bits > 32:
            return self.where(np.lexsort((self.dst, self.src)))
        return self.where(np.argsort((self.src << 32 | self.dst).view(np.uint64)))

    @cached_property
    def sources(self) -> Ends:
        return _ends(self.src)

    @cached_property
    def destinations(self) -> Ends:
        return _ends(self.dst)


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
        self.distinct = _count(src, dst, packets, _SALT, self._table, self._found, self.distinct)

    def links(self) -> Links:
        src, dst, packets = self._found[: self.distinct].T.copy()
        return Links(self._family, src, dst, packets)


def _ends(addresses: Ints) -> Ends:
    distinct, ids = np.empty_like(addresses), np.empty(len(addresses), np.int32)
    count = _number_runs(addresses, distinct, ids)
    if count < 0:
        count = _number(addresses, _SALT, _hash_table(len(addresses)), distinct, ids)
    return Ends(distinct[:count], ids)


def _hash_table(entries: int) -> Ids:
    """Open addressing, at most half full. A slot holds a position plus one, or zero."""
    return np.zeros(1 << (2 * entries - 1).bit_length(), np.int32)


@inline
def _hash(value: int, salt: int) -> int:
    mixed = value * salt
    return ((mixed ^ mixed >> 32) * salt) >> 32


@kernel
def _count(
    sources: Ints,
    destinations: Ints,
    packets: Ints | None,
    salt: Ints,
    table: Ids,
    found: Ints,
    count: int,
) -> int:
    mask, src_salt, pair_salt = len(table) - 1, salt[0], salt[1]
    for i in range(len(sources)):
        src, dst, amount = sources[i], destinations[i], 1 if packets is None else packets[i]
        slot = _hash(src * src_salt + dst, pair_salt) & mask
        while True:
            at = table[slot] - 1
            if at < 0:
                found[count, 0], found[count, 1], found[count, 2] = src, dst, amount
                count += 1
                table[slot] = count
                break
            if found[at, 0] == src and found[at, 1] == dst:
                found[at, 2] += amount
                break
            slot = (slot + 1) & mask
    return count


@kernel
def _number_runs(addresses: Ints, distinct: Ints, ids: Ids) -> int:
    """Number sorted addresses without hashing; -1 as soon as they prove unsorted."""
    count, previous = 0, -1
    for i, address in enumerate(addresses):
        if address < previous:
            return -1
        count += address != previous
        distinct[count - 1] = previous = address
        ids[i] = count - 1
    return count


@kernel
def _number(addresses: Ints, salt: Ints, table: Ids, distinct: Ints, ids: Ids) -> int:
    mask, count = len(table) - 1, 0
    for i, address in enumerate(addresses):
        slot = _hash(address, salt[0]) & mask
        while table[slot] and distinct[table[slot] - 1] != address:
            slot = (slot + 1) & mask
        if not table[slot]:
            distinct[count] = address
            count += 1
            table[slot] = count
        ids[i] = table[slot] - 1
    return count


@kernel
def _add_by_id(ids: Ids, weights: Ints | None, sums: Ints) -> None:
    for i in range(len(ids)):
        sums[ids[i]] += 1 if weights is None else weights[i]
