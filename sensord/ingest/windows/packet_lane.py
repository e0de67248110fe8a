"""A lane for packets: it fills one address family's windows.

Packets are written straight into a slot of the ring, the memory that is shared with the workers.
"""

import numpy as np

from sensord.capture.frames import steps
from sensord.capture.frames.decoder import Packets
from sensord.ingest.windows import filling
from sensord.ingest.windows.filling import PACKETS, SLICES
from sensord.ingest.windows.lane import Lane, Outlet
from sensord.ingest.windows.ring import Ring
from sensord.matrix.run import Cuts, Run
from sensord.store.archive.manifest import Header

_LARGEST_IN_ORDER = 1 << 20  # A first window of up to so many packets keeps a row for each.


class PacketLane(Lane[Packets]):
    def __init__(
        self, header: Header, ring: Ring, outlet: Outlet, *, live: bool, first_window: bool
    ) -> None:
        self._cuts = np.empty((ring.memory.window, 2), np.int64)
        super().__init__(header, ring, outlet, live=live, waits=not live)
        self.outcome = steps.OUTCOMES.index(self.family)
        self._in_order = first_window and ring.memory.window <= _LARGEST_IN_ORDER

    def _begin_window(self) -> None:
        super()._begin_window()
        self._aim(slot=0, room=0)

    def _open(self) -> bool:
        if self._slot is None and super()._open():
            self._aim(self._slot or 0, self._ring.memory.window)
        return self._slot is not None

    def _aim(self, slot: int, room: int) -> None:
        """Point the target at a slot. With no `room`, the kernel writes nothing to it."""
        columns = self._ring.slots.columns(self.family, slot, slice(room))
        self._target = filling.Target(**columns, cuts=self._cuts, state=self._state)

    def warm_up(self, skipped: Packets) -> None:
        """Run the kernel on frames that it takes nothing from."""
        self._fill(skipped, 0)

    def _fill(self, batch: Packets, at: int) -> int:
        rest = Packets._make(column[at:] for column in batch)
        return filling.fill(rest, self.outcome, self.family.shift, self._target)

    def _whole(self) -> Run:
        return Run(self.family, {}, self._cuts_from(0))

    def _since(self, packets: int) -> Run:
        new = slice(packets, self._state[PACKETS])
        columns = self._ring.slots.columns(self.family, self._slot or 0, new)
        copies = {name: column.copy() for name, column in columns.items()}
        return Run(self.family, copies, self._cuts_from(packets))

    def _cuts_from(self, first_packet: int) -> Cuts:
        """Where the window's slices, one for each second, begin and end from a packet on."""
        starts, seconds = self._cuts[: self._state[SLICES]].T
        first = int(starts.searchsorted(first_packet, "right")) - 1
        edges = np.append(starts[first:], self._state[PACKETS]) - first_packet
        return Cuts(edges.clip(0), seconds[first:].copy(), first)
