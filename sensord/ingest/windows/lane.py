"""A lane fills the windows of one address family, and hands each on when it is full.

A window is a fixed number of packets. While it is open it has a slot of the ring, the memory shared
with the workers. A run is some consecutive entries of a window, cut into slices by second. To flush
is to hand on the open window's latest entries for the journal, so that queries see them and a crash
does not lose them.

All that packets and flows share is here. `PacketLane` and `FlowLane` only say how their entries are
held.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from sensord.ingest.windows import filling
from sensord.ingest.windows.filling import BYTES, EARLIEST, LATEST, NEVER, PACKETS, SECOND
from sensord.ingest.windows.ring import Ring
from sensord.matrix.run import Run
from sensord.store.archive.manifest import Header, Origin
from sensord.store.catalog.slices import Form
from sensord.traffic.family import Family

_FLUSH_SECONDS = 0.95  # A faster link's windows are stored before they would need the journal.

_Batch = TypeVar("_Batch")

# For each file: its identity, the frame that a family had reached, and the one that it now has.
Moved = Iterable[tuple[str, int, int]]
Reach = Callable[[Family, int], Moved]  # Told that a family has taken a batch up to a row.


class SoFar(NamedTuple):
    """The open window at some moment."""

    family: Family
    packets: int
    ip_bytes: int
    origin: Origin
    form: Form
    ranges_id: str
    sliced: bool  # Whether its slices are kept.


class Outlet(Protocol):
    """Where a lane hands its windows."""

    def closed(self, window: SoFar, slot: int, run: Run) -> None:
        """A run without columns has them in its slot of the ring."""

    def flushed(self, window: SoFar, new: Run) -> None: ...


class Lane(ABC, Generic[_Batch]):
    """The capture thread adds and closes. Another thread flushes, since capture may be idle."""

    def __init__(
        self, header: Header, ring: Ring, outlet: Outlet, *, live: bool, waits: bool
    ) -> None:
        self.family, self._ranges_id = header.family, header.ranges_id
        self._ring, self._outlet, self._live, self._waits = ring, outlet, live, waits
        self._in_order, self.sliced = False, True
        self.lock = threading.Lock()
        self._slot: int | None = None
        self._begin_window()

    @abstractmethod
    def _fill(self, batch: _Batch, at: int) -> int:
        """Take from a row on, until the window is full. Returns how many rows that used up."""

    @abstractmethod
    def _whole(self) -> Run:
        """All of the open window."""

    @abstractmethod
    def _since(self, packets: int) -> Run:
        """A copy of the open window from a packet on. The slot may be reused before it is read."""

    def _begin_window(self) -> None:
        self._state, self._origin = filling.new_state(), Origin()
        self._flushed, self._flush_at = 0, np.inf
        self._packets = self._size = 0

    def add(self, batch: _Batch, count: int, reach: Reach | None = None) -> tuple[int, int]:
        """Take this family's `count` packets. Returns how many found room, and their bytes."""
        at = taken = size = 0
        while taken < count:
            if not self._open():
                self.mark_dropped("ring", count - taken)
                break
            with self.lock:
                at += self._fill(batch, at)
                packets, added = self._took(reach(self.family, at) if reach else ())
            taken, size = taken + packets, size + added
            if self._packets == self._ring.memory.window:
                self.close()
                self._in_order = False
        return taken, size

    def _open(self) -> bool:
        """Take a slot for the open window if it has none. Returns whether it has one now."""
        if self._slot is None:
            self._slot = self._ring.take(wait=self._waits)
        return self._slot is not None

    def _took(self, moved: Moved) -> tuple[int, int]:
        """Account for a fill, with the lock held. Returns the packets and bytes that it added."""
        if self._packets == self._flushed:
            self._flush_at = time.monotonic() + _FLUSH_SECONDS
        for identity, before, after in moved:
            began, _ = self._origin.frames.get(identity, (before, 0))
            self._origin.frames[identity] = began, after
        packets, size = self._packets, self._size
        self._packets, self._size = int(self._state[PACKETS]), int(self._state[BYTES])
        return self._packets - packets, self._size - size

    def mark_dropped(self, reason: str, packets: int) -> None:
        self._origin.dropped = dict(Counter(self._origin.dropped) + Counter({reason: packets}))

    def mark_gap(self, nanoseconds: int) -> None:
        self._origin.gap_ns += nanoseconds

    def close(self, *, interrupted: bool = False) -> None:
        with self.lock:
            if self._slot is not None:
                self._origin.interrupted = interrupted
                self._outlet.closed(self._so_far(self._origin), self._slot, self._whole())
                self._slot = None
                self._begin_window()

    def flush(self) -> None:
        """Hand on what has waited for about a second."""
        with self.lock:
            if self._slot is not None and self.sliced and time.monotonic() >= self._flush_at:
                new = self._since(self._flushed)
                self._flushed, self._flush_at = int(self._state[PACKETS]), np.inf
                self._outlet.flushed(self._so_far(self._origin.model_copy(deep=True)), new)

    def change_ranges(self, ranges_id: str) -> None:
        """Put the open window under new ranges. It is then flushed again from its start."""
        with self.lock:
            self._ranges_id, self._flushed = ranges_id, 0
            self._flush_at = 0 if self._state[PACKETS] else np.inf

    def _so_far(self, origin: Origin) -> SoFar:
        state = self._state.tolist()
        origin.start_ns = 0 if state[EARLIEST] == NEVER else state[EARLIEST]
        origin.end_ns = state[LATEST]
        # A live window that has reached the journal keeps all its rows. For a file only the
        # packets' times decide, so that every run gives the same result.
        slow = origin.end_ns - origin.start_ns > SECOND or (self._live and self._flushed)
        form = Form.SECONDS if slow else Form.WHOLE
        if self._in_order:
            form = Form.PACKETS
        amounts = state[PACKETS], state[BYTES]
        return SoFar(self.family, *amounts, origin, form, self._ranges_id, self.sliced)
