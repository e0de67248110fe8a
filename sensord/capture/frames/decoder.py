"""Frames in, outcomes and addresses out: decoding, with the operator's choices applied."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sensord.capture.events import BATCH, LINK, Frames
from sensord.capture.frames import steps, walk
from sensord.capture.frames.bpf import Filter
from sensord.capture.frames.exclusion import Exclusion
from sensord.capture.frames.link_types import ETHERNET, UnknownLink
from sensord.capture.frames.tunnels import TUNNELS
from sensord.kernels.arrays import Bytes, Ints, Lengths


@dataclass(slots=True)
class Packets:
    """One row a frame. Addresses and lengths are valid where the outcome is IPv4 or IPv6."""

    records: Ints
    outcomes: Bytes
    addresses: Ints
    lengths: Lengths


class Decoder:
    def __init__(
        self,
        *,
        inner: bool = False,
        swap_bytes: bool = False,
        bpf: Filter | None = None,
        exclusion: Exclusion | None = None,
    ) -> None:
        self._inner, self._swap_bytes = inner, swap_bytes
        self.bpf, self._exclusion = bpf, exclusion
        self._outcomes = np.empty(BATCH, np.uint8)
        self._addresses = np.empty((BATCH, 4), np.int64)
        self._lengths = np.empty(BATCH, np.uint32)
        self._tunnels = np.zeros(len(TUNNELS) + 1, np.int64)
        self._frames = 0

    def decode(self, frames: Frames) -> Packets:
        records = frames.records
        outcomes, addresses = self._outcomes[: len(records)], self._addresses[: len(records)]
        lengths = self._lengths[: len(records)]
        walk.decode(frames.data, records, self._inner, outcomes, addresses, lengths, self._tunnels)
        self._frames += len(records)
        if self.bpf and not frames.filtered:
            self.bpf.apply(frames.data, records, outcomes)
        if self._swap_bytes:
            ipv4 = outcomes == steps.IPV4
            addresses[ipv4] = addresses[ipv4].astype(np.uint32).byteswap()
        if self._exclusion:
            self._exclusion.apply(addresses, outcomes)
        return Packets(records, outcomes, addresses, lengths)

    def warm_up(self) -> Packets:
        """Decode one empty frame, which is not counted."""
        frames = Frames(np.zeros(1, np.uint8), np.array([[0, 0, 0, ETHERNET, 0]]), filtered=True)
        packets = self.decode(frames)
        if self.bpf:  # The operator's own may not suit this frame.
            Filter("").apply(frames.data, frames.records, packets.outcomes)
        self._frames = 0
        return packets

    def tunnel_note(self, least_frames: int) -> str | None:
        """Advice, when most of the traffic so far is one tunnel that is not being opened."""
        counts = self._tunnels.tolist()
        if self._inner or self._frames < least_frames or 2 * max(counts) <= self._frames:
            return None
        kind = counts.index(max(counts))
        return (
            f"most traffic is {TUNNELS[kind].name}, so the matrices show the tunnel's ends; "
            "use --tunnels inner to count the packets inside"
        )


def unknown_link_notes(packets: Packets) -> Iterator[str]:
    for link in np.unique(packets.records[packets.outcomes == steps.UNKNOWN_LINK, LINK]):
        yield f"frames were skipped: {UnknownLink(int(link))}"
