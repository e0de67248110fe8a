"""What a live capture has lost: in the kernel's buffer, and before that in the interface."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sensord.capture.events import CAPTURED, LINK, OFFSET, Dropped, Frames
from sensord.capture.frames import link_types

_SETTLE_SECONDS = 0.5  # A frame is counted by the interface some time before it is read.
_TAGS, _HANDLED = (0x8100, 0x88A8), (0x0800, 0x0806, 0x86DD)


class Drops:
    """Turns libpcap's totals into events.

    Linux also counts a frame as dropped by the interface when the host has no use for its protocol,
    as with spanning tree on a trunk. A capture does get those, so they are taken off. Otherwise
    every window of such a link would be lossy, and none would be learned from.
    """

    def __init__(self, handle: Any) -> None:
        self._handle, self._totals = handle, (0, 0)
        self._settle_at = 0.0
        # Each in this period, and left over from the one before.
        self._reported, self._unhandled = [0, 0], [0, 0]

    def after(self, frames: Frames | None) -> Iterator[Dropped]:
        if frames:
            self._unhandled[0] += _unhandled(frames)
        totals = self._handle.stats()[1:]
        kernel, interface = (_rise(*pair) for pair in zip(self._totals, totals, strict=True))
        self._totals = totals
        self._reported[0] += interface
        if kernel:
            yield Dropped("kernel", kernel)
        if time.monotonic() >= self._settle_at:
            yield from self._settle()

    def finish(self) -> Iterator[Dropped]:
        yield from self.after(None)
        for _ in self._reported:
            yield from self._settle()

    def _settle(self) -> Iterator[Dropped]:
        self._settle_at = time.monotonic() + _SETTLE_SECONDS
        for reported, unhandled in (1, 1), (1, 0), (0, 1), (0, 0):
            explained = min(self._reported[reported], self._unhandled[unhandled])
            self._reported[reported] -= explained
            self._unhandled[unhandled] -= explained
        lost = self._reported[1]
        self._reported, self._unhandled = [0, self._reported[0]], [0, self._unhandled[0]]
        if lost:
            yield Dropped("interface", lost)


def _rise(before: int, now: int) -> int:
    """Totals wrap at 32 bits. An interface's also go back when it is reset or removed."""
    rise = (now - before) % (1 << 32)
    return rise if rise < 1 << 31 else 0


def _unhandled(frames: Frames) -> int:
    """The Ethernet frames that carry neither IP nor ARP."""
    records = frames.records
    if records[0, LINK] != link_types.ETHERNET:
        return 0
    places = records[:, OFFSET][records[:, CAPTURED] >= 18] + 12
    for _ in range(2):  # The type, and then the one after a tag.
        kinds = frames.data[places].astype(np.uint16) << 8 | frames.data[places + 1]
        if not (others := (kinds != _HANDLED[0]).nonzero()[0]).size:
            return 0
        others = others[~np.isin(kinds[others], _HANDLED)]
        places = places[others] + 4 * np.isin(kinds[others], _TAGS)
    return len(places)
