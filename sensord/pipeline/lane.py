"""A lane fills one family's windows from decoded packets."""

import threading
from collections import Counter
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sensord.capture.events import TIME
from sensord.capture.frames import steps
from sensord.capture.frames.decoder import Packets
from sensord.capture.frames.walk import DST, SRC
from sensord.kernels.arrays import Bytes, Ints
from sensord.kernels.jit import kernel
from sensord.matrix.family import Family
from sensord.matrix.focus_tables import focus_tables
from sensord.matrix.links import Links
from sensord.matrix.ranges import Partition
from sensord.pipeline.ring import Ring
from sensord.store.manifest import Origin

Closed = Callable[[Family, int, int, Origin], None]  # With the slot and its packet count.

_INDEX_MASK, _NEVER = (1 << 60) - 1, (1 << 63) - 1


@kernel
def _fill(
    outcomes: Bytes,
    addresses: Ints,
    records: Ints,
    wanted: int,
    shift: int,
    src: NDArray[np.integer],
    dst: NDArray[np.integer],
) -> tuple[int, int, int, int]:
    """Copy one family's packets until `src` and `dst` are full.

    Returns the packets copied, the frames up to the last of them, and their time span.
    """
    count = used = latest = 0
    earliest = _NEVER
    for i in range(len(outcomes)):
        if outcomes[i] == wanted:
            src[np.uint64(count)] = addresses[i, SRC] >> shift & _INDEX_MASK
            dst[np.uint64(count)] = addresses[i, DST] >> shift & _INDEX_MASK
            time = records[i, TIME]
            earliest, latest = min(earliest, time or _NEVER), max(latest, time)
            count, used = count + 1, i + 1
            if count == len(src):
                break
    return count, used, earliest, latest


class Lane:
    def __init__(self, family: Family, ring: Ring, closed: Closed, *, wait: bool) -> None:
        self.family = family
        self.outcome = steps.OUTCOMES.index(family)
        self._ring, self._closed, self._wait = ring, closed, wait
        self._slots = ring.slots[family]
        self._shift = min(family.address_bits, 64) - family.bits
        self._lock = threading.Lock()  # Keeps the slot ours while `open_tables` reads it.
        self._slot: int | None = None
        self.reached = 0  # The frame after the last packet taken from the current input.
        self._begin_window()

    def _begin_window(self) -> None:
        self._filled, self._origin = 0, Origin()
        self._earliest, self._latest = _NEVER, 0
        self._looked, self._tabled = False, 0
        self._tables: Ints | None = None

    def add(self, packets: Packets, count: int, identity: str | None, first_frame: int) -> int:
        """Take this family's `count` packets. Returns how many found no room in the ring."""
        at = 0
        while count:
            if self._slot is None:
                self._slot = self._ring.take(wait=self._wait)
            if self._slot is None:
                self.mark_dropped("ring", count)
                break
            room = self._slots[self._slot, :, self._filled :]
            rest = packets.outcomes[at:], packets.addresses[at:], packets.records[at:]
            copied, used, earliest, latest = _fill(
                *rest, self.outcome, self._shift, room[0], room[1]
            )
            at, count = at + used, count - copied
            self._earliest, self._latest = min(self._earliest, earliest), max(self._latest, latest)
            if identity:
                began, _ = self._origin.frames.get(identity, (self.reached, 0))
                self.reached = first_frame + at
                self._origin.frames[identity] = began, self.reached
            self._filled += copied
            if copied == room.shape[1]:
                self.close()
        return count

    def warm_up(self, skipped: Packets) -> None:
        """Run the kernel on frames that it takes nothing from."""
        columns = skipped.outcomes, skipped.addresses, skipped.records
        _fill(*columns, self.outcome, self._shift, *self._slots[0])

    def mark_dropped(self, reason: str, packets: int) -> None:
        self._origin.dropped = dict(Counter(self._origin.dropped) + Counter({reason: packets}))

    def mark_gap(self, nanoseconds: int) -> None:
        self._origin.gap_ns += nanoseconds

    def close(self, *, interrupted: bool = False) -> None:
        with self._lock:
            if self._slot is not None:
                self._origin.start_ns, self._origin.end_ns = self._earliest % _NEVER, self._latest
                self._origin.interrupted = interrupted
                self._closed(self.family, self._slot, self._filled, self._origin)
                self._slot = None
                self._begin_window()

    def open_tables(self, partition: Callable[[], Partition]) -> Ints | None:
        """The focus tables of the open window, unless it is filling too fast to be worth it."""
        with self._lock:
            slot, filled = self._slot, self._filled
            if self._looked and slot is not None and filled > self._tabled:
                new = Links.count(self.family, self._slots[slot, :, self._tabled : filled].T)
                before = 0 if self._tables is None else self._tables
                self._tables, self._tabled = before + focus_tables(new, partition()), filled
            self._looked = True
            return self._tables
