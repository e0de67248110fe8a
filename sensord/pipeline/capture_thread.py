"""The capture thread: it takes a source's events, accounts for every frame and fills the lanes."""

import logging
import time
from collections.abc import Iterable, Mapping

import numpy as np

from sensord.capture.events import Dropped, Ended, Event, Frames, Note, Opened, Waiting
from sensord.capture.frames import steps
from sensord.capture.frames.decoder import Decoder, Packets, unknown_link_notes
from sensord.kernels.arrays import Bytes, Ints
from sensord.kernels.jit import kernel
from sensord.matrix.family import Family
from sensord.pipeline.lane import Lane
from sensord.pipeline.tally import Tally
from sensord.store.heartbeat import State
from sensord.store.ledger import BYTES, DROPPED, GAP_NS, GAPS, SKIPPED, Cursor

log = logging.getLogger(__name__)

_TUNNEL_EVIDENCE = 100  # Frames before a remark on most of the traffic, unless the input ends.


@kernel
def _count(outcomes: Bytes) -> tuple[int, int]:
    ipv4 = ipv6 = 0
    for i in range(len(outcomes)):
        ipv4, ipv6 = ipv4 + (outcomes[i] == steps.IPV4), ipv6 + (outcomes[i] == steps.IPV6)
    return ipv4, ipv6


@kernel
def _count_skipped(outcomes: Bytes, counts: Ints) -> None:
    for outcome in outcomes:
        if outcome > steps.IPV6:
            counts[outcome] += 1


class CaptureThread:
    def __init__(
        self, decoder: Decoder, lanes: list[Lane], tally: Tally, cursors: Mapping[str, Cursor]
    ) -> None:
        self._decoder, self._lanes, self._tally, self._cursors = decoder, lanes, tally, cursors
        self._identity: str | None = None
        self._cursor, self._frame, self._dropped = Cursor(), 0, 0
        self._waiting_since = 0
        self._has_captured = self._in_input = False
        self.state = State.STARTING
        self.problem: str | None = None
        self.notes: list[str] = []
        self.damage: list[str] = []
        self.seconds = 0.0

    @property
    def interrupted(self) -> bool:
        """Whether the events stopped in the middle of an input."""
        return self._in_input

    def warm_up(self) -> None:
        """Load the kernels, which takes seconds when they must be compiled first."""
        packets = self._decoder.warm_up()
        _count(packets.outcomes)
        self._skipped(packets)
        for lane in self._lanes:
            lane.warm_up(packets)

    def run(self, events: Iterable[Event]) -> None:
        try:
            for event in events:
                self._handle(event)
                self.seconds = time.thread_time()
        finally:
            self._end_gap()
            self._note(self._decoder.tunnel_note(least_frames=1))
            for lane in self._lanes:
                lane.close(interrupted=self._in_input)

    def _handle(self, event: Event) -> None:
        match event:
            case Frames():
                self._take(event)
            case Opened(name, identity):
                self._open(name, identity)
            case Ended(damage):
                self._end(damage)
            case Waiting(reason):
                if reason != self.problem:
                    log.warning("%s; waiting for it", reason)
                self._waiting_since = self._waiting_since or time.monotonic_ns()
                self.state, self.problem = State.WAITING, reason
            case Dropped(reason, packets):
                self._lose(reason, packets)
            case Note(text):
                self._note(text)

    def _open(self, name: str, identity: str | None) -> None:
        if self.state is State.WAITING:
            log.info("capturing on %s", name)
        self._end_gap()
        self.state, self.problem = State.CAPTURING, None
        self._has_captured = self._in_input = True
        self._identity, self._frame, self._dropped = identity, 0, 0
        self._cursor = self._cursors[identity] if identity else Cursor()
        self._cursor.last_ipv4 = self._cursor.last_ipv6 = None
        for lane in self._lanes:
            lane.reached = getattr(self._cursor, lane.family)

    def _end(self, damage: str | None) -> None:
        self._in_input = False
        # A longer copy of the same capture may come later in this run.
        self._cursor.ipv4, self._cursor.ipv6 = (lane.reached for lane in self._lanes)
        if damage:
            log.warning("%s", damage)
            self.damage.append(damage)
        elif self._identity:
            self._cursor.last_ipv4, self._cursor.last_ipv6 = self._cursor.ipv4, self._cursor.ipv6
            self._tally.add({}, (self._identity, self._cursor))

    def _lose(self, reason: str, packets: int) -> None:
        """An earlier run over this file may have counted them, and marked their window."""
        cursor, self._dropped = self._cursor, self._dropped + packets
        new = min(packets, max(0, self._dropped - cursor.dropped))
        cursor.dropped += new
        self._tally.add(
            {DROPPED + reason: new}, (self._identity, cursor) if self._identity else None
        )
        for lane in self._lanes:  # Nothing says which family they were.
            if self._frame >= lane.reached:
                lane.mark_dropped(reason, packets)

    def _end_gap(self) -> None:
        if self._waiting_since:
            gap, self._waiting_since = time.monotonic_ns() - self._waiting_since, 0
            self._tally.add({GAPS: 1, GAP_NS: gap})
            for lane in self._lanes if self._has_captured else ():
                lane.mark_gap(gap)

    def _take(self, frames: Frames) -> None:
        packets, cursor, identity = self._decoder.decode(frames), self._cursor, self._identity
        self._pass_over_counted(packets.outcomes)
        ipv4, ipv6 = counts = _count(packets.outcomes)
        amounts: dict[str, int] = {Family.IPV4: ipv4, Family.IPV6: ipv6}
        if ipv4 + ipv6 < len(packets.outcomes):
            amounts |= self._skipped(packets)
        first_frame, self._frame = self._frame, self._frame + len(packets.outcomes)
        cursor.skipped = max(cursor.skipped, self._frame)
        self._tally.add(amounts, (identity, cursor) if identity else None)
        for lane in self._lanes:
            if count := counts[lane.outcome]:
                taken, size = lane.add(packets, count, identity, first_frame)
                lost = {lane.family: taken - count, DROPPED + "ring": count - taken}
                self._tally.add({BYTES + lane.family: size, **(lost if taken < count else {})})
        self._note(self._decoder.tunnel_note(_TUNNEL_EVIDENCE))

    def _skipped(self, packets: Packets) -> dict[str, int]:
        _count_skipped(packets.outcomes, counts := np.zeros(steps.COUNTED_BEFORE + 1, np.int64))
        if counts[steps.UNKNOWN_LINK]:
            for text in unknown_link_notes(packets):
                self._note(text)
        return {
            SKIPPED + name: n for name, n in zip(steps.OUTCOMES, counts.tolist(), strict=False) if n
        }

    def _pass_over_counted(self, outcomes: Bytes) -> None:
        """Mark the frames that an earlier run over this file has accounted for."""
        cursor = self._cursor
        if max(cursor.ipv4, cursor.ipv6, cursor.skipped) > self._frame:
            counted_up_to = np.array([cursor.ipv4, cursor.ipv6, cursor.skipped])
            numbers = self._frame + np.arange(len(outcomes))
            outcomes[numbers < counted_up_to[np.minimum(outcomes, 2)]] = steps.COUNTED_BEFORE

    def _note(self, text: str | None) -> None:
        if text and text not in self.notes:
            log.warning("%s", text)
            self.notes.append(text)
