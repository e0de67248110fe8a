"""Table I of the paper, for the whole matrix and every cell, in one pass over the links."""

from dataclasses import dataclass

import numpy as np
import zstandard

from sensord.arrays import Bytes, Ints
from sensord.jit import inline, kernel
from sensord.matrix.links import Ends, Ids, Links
from sensord.matrix.quantities import ALL, BINS, Cell, Distribution, Quantities
from sensord.matrix.ranges import Partition

# The record of one distribution: the sum of its values, the largest, then the count in each bin.
_SUM, _MAX, _FIRST_BIN = 0, 1, 2
_RECORD = _FIRST_BIN + BINS
_PACKETS, _FAN, _PEER_RANGES = range(3)  # The sums of one address. The last is a set of bits.
_LINKS, _SOURCES, _DESTINATIONS = slice(0, 1), slice(1, 3), slice(3, 5)


@dataclass(frozen=True)
class Summary:
    """`records[src, dst, distribution]`; the last row and column stand for all ranges."""

    records: Ints

    @classmethod
    def of(cls, links: Links, partition: Partition) -> "Summary":
        side = partition.count + 1
        records = np.zeros((side, side, len(Distribution), _RECORD), np.int64)
        src_labels = partition.label(links.sources.addresses)
        dst_labels = partition.label(links.destinations.addresses)
        link_src = src_labels.take(links.sources.of_link)
        link_dst = dst_labels.take(links.destinations.of_link)

        _tally_links(link_src, link_dst, links.packets, records)
        _tally_side(links.sources, src_labels, link_dst, links.packets, records[:, :, _SOURCES])
        mirrored = records[:, :, _DESTINATIONS].swapaxes(0, 1)
        _tally_side(links.destinations, dst_labels, link_src, links.packets, mirrored)

        # A link or an address lies in one range, so across its own ranges the records combine.
        records[:ALL, ALL, _LINKS] = _combine(records[:ALL, :ALL, _LINKS], axis=1)
        records[ALL, :, :3] = _combine(records[:ALL, :, :3], axis=0)
        mirrored[ALL] = _combine(mirrored[:ALL], axis=0)
        return cls(records)

    @classmethod
    def of_pieces(cls, by_source: list["Summary"], by_destination: list["Summary"]) -> "Summary":
        """The summary of a matrix that was cut once into rows and once into columns."""
        records = _combine(np.stack([piece.records for piece in by_source]), axis=0)
        columns = _combine(np.stack([piece.records for piece in by_destination]), axis=0)
        records[:, :, _DESTINATIONS] = columns[:, :, _DESTINATIONS]
        return cls(records)

    @property
    def bins(self) -> Ints:
        """`bins[src, dst, distribution, bin]`."""
        return self.records[..., _FIRST_BIN:]

    @property
    def packets(self) -> Ints:
        """The focus table."""
        return self.records[:ALL, :ALL, 0, _SUM]

    def histogram(self, cell: Cell, distribution: Distribution) -> Ints:
        histogram: Ints = self.bins[cell][distribution.position]
        return histogram

    def quantities(self, cell: Cell = (ALL, ALL)) -> Quantities:
        record = self.records[cell]
        largest, count = record[:, _MAX].tolist(), record[:, _FIRST_BIN:].sum(axis=1).tolist()
        return Quantities(
            valid_packets=int(record[0, _SUM]),
            unique_links=count[0],
            max_link_packets=largest[0],
            unique_sources=count[1],
            max_source_packets=largest[1],
            max_source_fan_out=largest[2],
            unique_destinations=count[3],
            max_destination_packets=largest[3],
            max_destination_fan_in=largest[4],
        )

    def to_bytes(self) -> bytes:
        """Little-endian words under ZSTD: the side, then each non-zero's position and value."""
        positions = np.flatnonzero(self.records)
        steps = np.diff(positions, prepend=0)
        words = np.concatenate([[len(self.records)], steps, self.records.ravel()[positions]])
        return zstandard.compress(words.astype("<i8").tobytes(), 1)

    @classmethod
    def from_bytes(cls, blob: bytes) -> "Summary":
        words = np.frombuffer(zstandard.decompress(blob), "<i8")
        records = np.zeros((words[0], words[0], len(Distribution), _RECORD), np.int64)
        steps, values = words[1:].reshape(2, -1)
        records.ravel()[steps.cumsum()] = values
        return cls(records)


def _combine(records: Ints, axis: int) -> Ints:
    combined: Ints = records.sum(axis)
    combined[..., _MAX] = records[..., _MAX].max(axis)
    return combined


def _tally_side(ends: Ends, labels: Bytes, peers: Bytes, packets: Ints, records: Ints) -> None:
    """Fill `records[own range, peer range]` with the packets and the fan of each address.

    Nearly every address talks to one range only, and one pass settles it. The few others take
    a pass for each range.
    """
    sums = np.zeros((len(labels), 3), np.int64)
    _sum_by_address(ends.of_link, peers, packets, sums)
    tallied = np.zeros(records.shape, np.int64)
    several = _tally_addresses(sums, labels, tallied)
    tallied[:, ALL] = _combine(tallied, axis=1)
    if several:
        mixed = np.bitwise_count(sums[:, _PEER_RANGES]) > 1
        rows = np.flatnonzero(mixed.take(ends.of_link))
        ids = (mixed.cumsum(dtype=np.int32) - 1).take(ends.of_link.take(rows))
        labels, peers, packets = labels[mixed], peers.take(rows), packets.take(rows)
        for peer in np.flatnonzero(np.bincount(peers)):
            sums, towards = np.zeros((several, 3), np.int64), np.flatnonzero(peers == peer)
            _sum_by_address(ids[towards], peers[towards], packets[towards], sums)
            _tally_addresses(sums, labels, tallied)
    records[:] = tallied


@inline
def _bin(value: int) -> int:
    """ceil(log2(value)), from the exponent of a float."""
    return (int(np.float64(value - 0.5).view(np.int64)) >> 52) - 1022


@inline
def _tally(record: Ints, value: int) -> None:
    record[_SUM] += value
    if value > record[_MAX]:
        record[_MAX] = value
    record[_FIRST_BIN + min(_bin(value), BINS - 1)] += 1


@kernel
def _tally_links(src: Bytes, dst: Bytes, packets: Ints, records: Ints) -> None:
    for i in range(len(packets)):
        _tally(records[src[i], dst[i], 0], packets[i])


@kernel
def _sum_by_address(ids: Ids, peers: Bytes, packets: Ints, sums: Ints) -> None:
    for i in range(len(packets)):
        row = sums[ids[i]]
        row[_PACKETS] += packets[i]
        row[_FAN] += 1
        row[_PEER_RANGES] |= 1 << peers[i]


@kernel
def _tally_addresses(sums: Ints, labels: Bytes, records: Ints) -> int:
    """Tally each address under its one peer range or else under all, and count the latter."""
    several = 0
    for i in range(len(labels)):
        ranges = sums[i, _PEER_RANGES]
        if ranges:
            mixed = ranges & (ranges - 1) != 0
            several += mixed
            peer = ALL if mixed else _bin(ranges)
            _tally(records[labels[i], peer, 0], sums[i, _PACKETS])
            _tally(records[labels[i], peer, 1], sums[i, _FAN])
    return several
