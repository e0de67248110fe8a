"""The capture thread: it takes a source's events, accounts for every frame and fills the lanes.

A lane fills the windows of one address family. The tally has the run's counters, and a position
says how far one input has been read.
"""

import logging
import time
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sensord.capture.events import (
    Datagrams,
    Dropped,
    Ended,
    Entries,
    Event,
    Frames,
    Note,
    Opened,
    ParallelBatches,
    Waiting,
)
from sensord.capture.frames import steps
from sensord.capture.frames.decoder import Decoder, Packets, unknown_link_notes
from sensord.ingest.files.positions import Batch, Position
from sensord.ingest.flows.opening import FlowOpening
from sensord.ingest.tally import Tally
from sensord.ingest.windows.packet_lane import PacketLane
from sensord.kernels.arrays import Bytes, Ints
from sensord.kernels.jit import kernel
from sensord.store.catalog.ledger import (
    BYTES,
    DROPPED,
    GAP_NS,
    GAPS,
    INTERFACE_DROPS,
    INTERFACE_FRAMES,
    SKIPPED,
    Cursor,
)
from sensord.store.status.heartbeat import State
from sensord.traffic.family import Family

log = logging.getLogger(__name__)

_MOST_NOTES = 10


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


class Condition(NamedTuple):
    """Replaced as a whole, so that another thread never reads parts that disagree."""

    state: State
    interfaces: dict[str, str | None]  # For each, why it delivers nothing, or None if it works.

    @property
    def problem(self) -> str | None:
        return "; ".join(filter(None, self.interfaces.values())) or None


class CaptureThread:
    def __init__(
        self,
        decoder: Decoder,
        lanes: list[PacketLane],
        tally: Tally,
        cursors: Mapping[str, Cursor],
        *,
        live: bool = False,
        flows: FlowOpening | None = None,
    ) -> None:
        self._decoder, self._lanes, self._tally, self._cursors = decoder, lanes, tally, cursors
        self._flows = flows
        self._live, self._positions = live, dict[int, Position]()
        self._waiting_since = self._advised = 0
        self._has_captured = False
        self.condition = Condition(State.STARTING, {})
        self.wrapping: str | None = None
        self.notes: list[str] = []
        self.damage: list[str] = []
        self.seconds = 0.0

    @property
    def interrupted(self) -> bool:
        """Whether the events stopped in the middle of an input."""
        return bool(self._positions)

    def warm_up(self) -> None:
        """Load the kernels, which takes seconds when they must be compiled first."""
        if self._flows and self._flows.expected:
            self._flows.open().warm_up()
            return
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
            self._advise(last=True)
            if self._flows:
                self._flows.finish(interrupted=self.interrupted)
            for lane in self._lanes:
                lane.close(interrupted=self.interrupted)

    def _handle(self, event: Event) -> None:
        match event:
            case Frames() if not (self._flows and self._flows.takes_frames()):
                self._take(event, self._decoder.decode(event))
            case ParallelBatches(batches):
                for frames, packets in zip(
                    batches, self._decoder.decode_each(batches), strict=True
                ):
                    self._take(frames, packets)
            case Frames() | Datagrams() | Entries() if self._flows:
                self._flows.take(event, self._positions)
                for text in self._flows.notes:
                    self._note(text)
            case Opened(name, identity, number):
                cursor = self._cursors[identity] if identity else Cursor()
                self._positions[number] = Position(name, identity, cursor)
                self._set_state(name, None)
            case Ended(damage, number, growing):
                position = self._positions.pop(number)
                position.end(whole=not (damage or growing))
                self._tally.add({}, [position])
                for each in filter(None, [position.bad_lines.report(position.name), damage]):
                    log.warning("%s", each)
                    self.damage.append(each)
            case Waiting(reason, name, number):
                self._positions.setdefault(number, Position(name, None, Cursor()))
                self._set_state(name, reason)
            case Dropped(reason, packets, number):
                self._lose(self._positions[number], reason, packets)
            case Note(text):
                self._note(text)

    def _set_state(self, name: str, problem: str | None) -> None:
        """Note that an input works, or why it does not.

        The sensor is capturing while any interface works. A gap is timed while any does not.
        """
        interfaces = self.condition.interfaces
        if problem and problem != interfaces.get(name):
            log.warning("%s; waiting for it", problem)
        elif not problem and interfaces.get(name):
            log.info("capturing on %s", name)
        if self._live and not (self._flows and self._flows.intake):
            interfaces = interfaces | {name: problem}
        waiting = interfaces and all(interfaces.values())
        self.condition = Condition(State.WAITING if waiting else State.CAPTURING, interfaces)
        if self.condition.problem:
            self._waiting_since = self._waiting_since or time.monotonic_ns()
        else:
            self._end_gap()
        self._has_captured |= not problem

    def _lose(self, position: Position, reason: str, packets: int) -> None:
        amounts = {DROPPED + reason: position.lose(packets)}
        if self._live:
            amounts[INTERFACE_DROPS + position.name] = packets
        self._tally.add(amounts, [position])
        if self._flows:
            self._flows.lose(reason, packets)
        for lane in self._lanes:  # The lost packets can have been of either family.
            # A loss before the frame that a lane has reached was marked by an earlier run.
            if position.frame >= position.reached[lane.family]:
                lane.mark_dropped(reason, packets)

    def _end_gap(self) -> None:
        if self._waiting_since:
            gap, self._waiting_since = time.monotonic_ns() - self._waiting_since, 0
            self._tally.add({GAPS: 1, GAP_NS: gap})
            if self._has_captured:
                for lane in self._lanes:
                    lane.mark_gap(gap)

    def _take(self, frames: Frames, packets: Packets) -> None:
        batch = Batch(frames, self._positions, packets.outcomes)
        ipv4, ipv6 = counts = _count(packets.outcomes)
        amounts: dict[str, int] = {Family.IPV4: ipv4, Family.IPV6: ipv6}
        if ipv4 + ipv6 < len(packets.outcomes):
            amounts |= self._skipped(packets)
        if self._live:
            amounts |= {INTERFACE_FRAMES + each.name: n for each, n in batch.counts.items()}
        self._tally.add(amounts, batch.counts)
        for lane in self._lanes:
            if count := counts[lane.outcome]:
                taken, size = lane.add(packets, count, batch.reach)
                changes = {BYTES + lane.family: size}
                if taken < count:  # The ring was full, so the rest counts as dropped instead.
                    changes[lane.family] = taken - count
                    changes[DROPPED + "ring"] = count - taken
                self._tally.add(changes)
        if self._decoder.advisor.frames != self._advised:
            self._advise(last=False)

    def _advise(self, *, last: bool) -> None:
        advisor = self._decoder.advisor
        self._advised, self.wrapping = advisor.frames, advisor.wrapping(last=last)
        if len(self.notes) < _MOST_NOTES:
            self._note(self.wrapping)
            self._note(advisor.doubling())

    def _skipped(self, packets: Packets) -> dict[str, int]:
        counts = np.zeros(steps.COUNTED_BEFORE + 1, np.int64)
        _count_skipped(packets.outcomes, counts)
        if counts[steps.UNKNOWN_LINK]:
            for text in unknown_link_notes(packets):
                self._note(text)
        return {
            SKIPPED + name: n for name, n in zip(steps.OUTCOMES, counts.tolist(), strict=False) if n
        }

    def _note(self, text: str | None) -> None:
        if text and text not in self.notes:
            log.warning("%s", text)
            self.notes.append(text)
