"""Decoding batches of frames, with the operator's filter, exclusions and other choices applied.

The walk steps through each frame's headers to its IP addresses. Each frame gets an outcome: IPv4,
IPv6, or the reason why it is skipped.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sensord.capture import services
from sensord.capture.events import BATCH, DATAGRAM_COLUMNS, LINK, Datagrams, Frames
from sensord.capture.frames import exports, steps, transport, walk
from sensord.capture.frames.advice import Advisor
from sensord.capture.frames.bpf import Filter
from sensord.capture.frames.duplicates import Duplicates
from sensord.capture.frames.exclusion import Exclusion
from sensord.capture.frames.link_types import ETHERNET, UnknownLink
from sensord.capture.frames.tunnels import ports
from sensord.kernels.arrays import Bytes, Ids, Ints, Lengths, Mask

_DEPTHS = {"outer": 0, "inner": 1, "innermost": 8}
_MOST_THREADS = 64
_SAMPLED_FRAMES, _FRAMES_BETWEEN = 2000, 1 << 24


class Packets(NamedTuple):
    """One row a frame. `records` and `outcomes` are always valid, the rest only for IP packets."""

    records: Ints
    outcomes: Bytes
    addresses: Ints
    lengths: Lengths
    places: Ints  # Where each IP header starts.
    services: Ids


class Decoder:
    def __init__(
        self,
        *,
        tunnels: str = "outer",
        vxlan_ports: Iterable[int] = (),
        dedup: bool = False,
        swap_bytes: bool = False,
        bpf: Filter | None = None,
        exclusion: Exclusion | None = None,
    ) -> None:
        self.service_tables: services.ServiceTables | None = None
        self.depth, self.ports = _DEPTHS[tunnels], ports(vxlan_ports)
        self._dedup, self._swap_bytes = dedup, swap_bytes
        self.bpf, self._exclusion = bpf, exclusion
        self._columns, self._more_columns = _new_columns(), list[walk.Found]()
        self._threads = ThreadPoolExecutor(_MOST_THREADS, "decoder")
        self._duplicates, self.advisor = Duplicates(), Advisor(self.depth)
        self._unsampled = 0

    def decode(self, frames: Frames) -> Packets:
        return self._finish(frames, self._walk(frames, self._columns))

    def decode_each(self, batches: Sequence[Frames]) -> Iterator[Packets]:
        """Decode several batches, walking each in a thread of its own."""
        self._more_columns += [_new_columns() for _ in batches[len(self._more_columns) :]]
        return map(
            self._finish, batches, self._threads.map(self._walk, batches, self._more_columns)
        )

    def _walk(self, frames: Frames, columns: walk.Found) -> walk.Found:
        found = _first_rows(columns, len(frames.records))
        walk.decode(frames.data, frames.records, self.depth, self.ports, found)
        return found

    def _finish(self, frames: Frames, found: walk.Found) -> Packets:
        records, sampling = frames.records, self._is_sampling(len(frames.records))
        outcomes, addresses, lengths = found.outcomes, found.addresses, found.lengths
        if self.bpf and not frames.filtered:
            self.bpf.apply(frames.data, records, outcomes)
        self.sift(addresses, outcomes)
        if sampling or self._dedup:
            copies = self._duplicates.find(frames, found, skip=self._dedup)
            if sampling:
                self.advisor.look(frames, found, 0 if self._dedup else copies)
        words = np.zeros(len(records), np.uint32)
        if tables := self.service_tables:
            transport.find_services(frames.data, records, outcomes, found.places, tables, words)
        return Packets(records, outcomes, addresses, lengths, found.places, words)

    def sift(self, addresses: Ints, outcomes: Bytes) -> bool:
        """Apply --swap-bytes and the exclusions. Returns whether an outcome can have changed."""
        if self._swap_bytes:
            ipv4 = outcomes == steps.IPV4
            addresses[ipv4, :2] = addresses[ipv4, :2].astype(np.uint32).byteswap()
        if self._exclusion:
            self._exclusion.apply(addresses, outcomes)
        return bool(self._exclusion)

    def datagrams(self, frames: Frames, counted: Mask) -> tuple[Datagrams, Counter[str]]:
        """The UDP payloads of the frames that are not `counted`, and why the others have none."""
        records = frames.records[~counted]
        found = _first_rows(self._columns, len(records))
        walk.decode(frames.data, records, 0, self.ports, found)
        if self.bpf:
            self.bpf.apply(frames.data, records, found.outcomes)
        table = np.empty((len(records), DATAGRAM_COLUMNS), np.int64)
        table = table[: exports.find_datagrams(frames.data, records, found, table)]
        filtered = np.count_nonzero(found.outcomes == steps.FILTERED)
        others = {"filtered": filtered, "not_export": len(records) - len(table) - filtered}
        skipped = Counter({reason: int(count) for reason, count in others.items() if count > 0})
        return Datagrams(frames.data, table), skipped

    def _is_sampling(self, count: int) -> bool:
        """Whether the advisor should see the next frames.

        It sees the first ones, and now and then some more, since a mirror can be set up anew.
        """
        if self.advisor.frames >= _SAMPLED_FRAMES:
            self._unsampled += count
            if self._unsampled < _FRAMES_BETWEEN:
                return False
            self._unsampled = 0
            self.advisor.begin()
        return True

    def keep_services(self) -> None:
        """Until this is called, every packet's service is unknown."""
        self.service_tables = services.new_tables()

    def warm_up(self) -> Packets:
        """Decode one empty frame, which is not counted."""
        frames = Frames(np.zeros(1, np.uint8), np.array([[0, 0, 0, ETHERNET, 0]]), filtered=True)
        packets = self.decode(frames)
        if self.bpf:  # An empty filter is run, since the operator's may not suit this frame.
            Filter("").apply(frames.data, frames.records, packets.outcomes)
        self.advisor.begin()
        return packets


def _new_columns() -> walk.Found:
    return walk.Found(
        outcomes=np.empty(BATCH, np.uint8),
        addresses=np.empty((BATCH, 4), np.int64),
        lengths=np.empty(BATCH, np.uint32),
        places=np.empty(BATCH, np.int64),
        tunnels=np.empty(BATCH, np.uint8),
    )


def _first_rows(columns: walk.Found, count: int) -> walk.Found:
    return walk.Found._make(column[:count] for column in columns)


def unknown_link_notes(packets: Packets) -> Iterator[str]:
    for link in np.unique(packets.records[packets.outcomes == steps.UNKNOWN_LINK, LINK]):
        yield f"frames were skipped: {UnknownLink(int(link))}"
