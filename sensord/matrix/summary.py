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
    """Fill `records[own range, peer range]` with the packets and the fan of each address."""
    whole = np.zeros((len(labels), 2), np.int64)
    present = np.flatnonzero(np.bincount(peers))
    part = np.zeros_like(whole)
    tallied = np.zeros((len(records), len(records), 2, _RECORD), np.int64)
    for peer in present.tolist():
        _sum_towards(peer, peers, ends.of_link, packets, part)
        _tally_addresses(part, labels, tallied[peer], whole)
    _tally_addresses(whole, labels, tallied[ALL], part)
    records[:] = tallied.swapaxes(0, 1)


@inline
def _tally(record: Ints, value: int) -> None:
    record[_SUM] += value
    record[_MAX] = max(record[_MAX], value)
    # The exponent of a float is a logarithm for free. Less a half, 1 has a bin of its own.
    exponent = int(np.float64(value - 0.5).view(np.int64)) >> 52
    record[_FIRST_BIN + min(exponent - 1022, BINS - 1)] += 1


@kernel
def _tally_links(src: Bytes, dst: Bytes, packets: Ints, records: Ints) -> None:
    for i in range(len(packets)):
        _tally(records[src[i], dst[i], 0], packets[i])


@kernel
def _sum_towards(peer: int, peers: Bytes, ids: Ids, packets: Ints, sums: Ints) -> None:
    for i in range(len(packets)):
        if peers[i] == peer:
            sums[ids[i], 0] += packets[i]
            sums[ids[i], 1] += 1


@kernel
def _tally_addresses(sums: Ints, labels: Bytes, records: Ints, moved_to: Ints) -> None:
    """Tally each address's packets and fan, and move them out of `sums`."""
    for i in range(len(labels)):
        if sums[i, 1]:
            for which in range(2):
                _tally(records[labels[i], which], sums[i, which])
                moved_to[i, which] += sums[i, which]
                sums[i, which] = 0
