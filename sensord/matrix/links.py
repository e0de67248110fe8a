"""The links of a traffic matrix, as arrays: the form that the kernels work on."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sensord.errors import LimitError
from sensord.kernels.arrays import Ids, Ints, Mask
from sensord.kernels.jit import kernel
from sensord.matrix.tuned import hashing
from sensord.traffic.family import Family


def require_room(count: int, most: float, what: str = "links") -> None:
    if count > most:
        raise LimitError(
            f"the sum may hold over {most:,.0f} {what}, more than the memory budget allows"
        )


def order_by(first: Ints, second: Ints, family: Family) -> Ints:
    """The order by one column of addresses, then another. Two of IPv4 fit one word."""
    if family is Family.IPV4:
        return np.argsort((first << family.bits | second).view(np.uint64))
    return np.lexsort([second, first])


class Ends(NamedTuple):
    """The distinct addresses at one end of some links, and which of them each link has."""

    addresses: Ints
    of_link: Ids
    fans: Ints  # Each address's links.
    packets: Ints

    @classmethod
    def of(cls, addresses: Ints, packets: Ints) -> "Ends":
        distinct, ids = hashing.number(addresses)
        fans, sums = np.zeros((2, len(distinct)), np.int64)
        _add_by_id(ids, packets, fans, sums)
        return cls(distinct, ids, fans, sums)


@dataclass(frozen=True)
class Links:
    """`packets[i]` packets went from `src[i]` to `dst[i]`. No link appears twice."""

    family: Family
    src: Ints
    dst: Ints
    packets: Ints
    # Not `cached_property`: in Python 3.11 that has one lock for all instances, so threads that
    # summarize different sums would take turns.
    _ends: dict[str, Ends] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def count(cls, family: Family, pairs: NDArray[np.integer]) -> "Links":
        """Count packets given as rows of (source, destination), which stay untouched."""
        return cls.between(family, *pairs.T)

    @classmethod
    def between(cls, family: Family, *ends: NDArray[np.integer]) -> "Links":
        """As `count`, of a column of sources and one of destinations."""
        sources, destinations = (np.ascontiguousarray(column, np.int64) for column in ends)
        counter = LinkCounter(family, len(sources))
        counter.add(sources, destinations, np.ones(len(sources), np.int64))
        return counter.links()

    def __len__(self) -> int:
        return len(self.packets)

    def where(self, chosen: Mask | Ints) -> "Links":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Links(self.family, self.src.take(rows), self.dst.take(rows), self.packets.take(rows))

    @property
    def columns(self) -> tuple[Ints, Ints, Ints]:
        return self.src, self.dst, self.packets

    def part(self, first: int, stop: int) -> "Links":
        return Links(
            self.family, self.src[first:stop], self.dst[first:stop], self.packets[first:stop]
        )

    def copy(self, first: int, stop: int) -> "Links":
        """As `part`, but it does not keep the rest in memory."""
        return Links(self.family, *(column[first:stop].copy() for column in self.columns))

    def swapped(self) -> "Links":
        swap = self.family.swapped
        return Links(self.family, swap(self.src), swap(self.dst), self.packets)

    def sorted(self) -> "Links":
        """By source, then destination."""
        return self.where(order_by(self.src, self.dst, self.family))

    def collapsed(self) -> "Links":
        """Of sorted rows, in which a link may appear several times: each link once."""
        src, dst, packets = (column.copy() for column in self.columns)
        return Links(self.family, src, dst, packets).part(0, _collapse(src, dst, packets))

    @property
    def sources(self) -> Ends:
        if "src" not in self._ends:
            self._ends["src"] = Ends.of(self.src, self.packets)
        return self._ends["src"]

    @property
    def destinations(self) -> Ends:
        if "dst" not in self._ends:
            self._ends["dst"] = Ends.of(self.dst, self.packets)
        return self._ends["dst"]


class LinkCounter:
    """Adds up links in a hash table. Each costs the same however large the total has grown."""

    def __init__(self, family: Family, capacity: int = 1 << 16) -> None:
        self._family, self.distinct = family, 0
        self._allocate(capacity)

    def add(self, src: Ints, dst: Ints, packets: Ints) -> None:
        if (needed := self.distinct + len(src)) > len(self._found):
            held = self.links()
            self._allocate(1 << needed.bit_length())
            self.add(held.src, held.dst, held.packets)
        self.distinct = hashing.add_groups(
            (src, dst), (packets,), self._table, self._found, self.distinct
        )

    def links(self) -> Links:
        return Links(self._family, *self._found[: self.distinct].T.copy())

    def _allocate(self, capacity: int) -> None:
        """A collision costs a cache miss that no look ahead foresees, so the table is sparse."""
        self._table, self._found = (
            hashing.new_table(4 * capacity),
            np.empty((capacity, 3), np.int64),
        )
        self.distinct = 0


@kernel
def _add_by_id(ids: Ids, packets: Ints, fans: Ints, sums: Ints) -> None:
    for i in range(len(ids)):
        address, amount = ids[i], packets[i]
        fans[address] += 1
        sums[address] += amount


@kernel
def _collapse(src: Ints, dst: Ints, packets: Ints) -> int:
    count = 0
    for i in range(len(packets)):
        if count and src[i] == src[count - 1] and dst[i] == dst[count - 1]:
            packets[count - 1] += packets[i]
        else:
            src[count], dst[count], packets[count] = src[i], dst[i], packets[i]
            count += 1
    return count
