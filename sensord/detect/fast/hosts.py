"""Scans and floods: from alarms to events, each about one scanner or one victim."""

from collections import deque
from collections.abc import Callable

import numpy as np

from sensord.alerts.model import MAX_ADDRESSES, Kind
from sensord.detect.bounds import Bound, Reached
from sensord.detect.fast.following import events
from sensord.detect.fast.following.events import MOST_OPEN, QUIET_SECONDS, Event
from sensord.detect.fast.following.opening import Opener
from sensord.detect.fast.gauges.counting import SUBJECT, of_service
from sensord.detect.fast.gauges.gauges import Alarm, Gauges
from sensord.detect.fast.gauges.kinds import Gauge
from sensord.detect.fast.reading.recent import Recent
from sensord.detect.fast.reading.sampling import Sampling
from sensord.detect.fast.rules import failed_attempts, scopes
from sensord.detect.fast.rules.routine import Routines
from sensord.detect.fast.rules.victims import narrowest
from sensord.kernels.arrays import Floats, Records
from sensord.matrix.addresses.ranges import OTHER

_EVIDENCE_SECONDS = (3, 60, 120)  # By horizon: how far back an alarm's sightings are examined.
_OUTGROWN = 4  # A scanner that is so many times as large as its sweep's leader must be named.
_SURGE = 2  # A part of a flooded prefix that gets this multiple of the flood's mean is a new event.
_FEW_VICTIMS = 3
_OWN_SHARE = 1 / 4  # With less of its target's suspect packets, a port scanner is part of a flood.


class Hosts:
    def __init__(
        self,
        gauges: Gauges,
        changed: Callable[[Event], None],
        reached: Reached,
        sampling: Sampling,
    ) -> None:
        self._gauges, self._changed = gauges, changed
        self._reached, self._sampling = reached, sampling
        self._opener = Opener(gauges, sampling)
        self.recent, self.routines = Recent(), Routines()
        self.open: list[Event] = []
        self.begun: list[Event] = []  # Since it was last emptied.

    def observe(self, sightings: Records, failures: list[failed_attempts.Alarm]) -> None:
        """Take whole seconds that the rules have flagged: one by one, while an event is open."""
        clocks, waiting = sightings["clock"].copy(), deque(failures)
        at = 0
        while at < len(sightings):
            self.close_quiet(int(clocks[at]))
            last = at if self.open else waiting[0].place if waiting else -1
            stop = clocks.searchsorted(clocks[last], "right")
            subjects = np.array([(e.scan, e.first, e.last, e.scope) for e in self.open], SUBJECT)
            taken, alarms = self._gauges.add(sightings[at:stop], subjects)
            rows, at = sightings[at : at + taken], at + taken
            self.recent.add(rows)
            self._follow_all(rows)
            due = []
            while waiting and waiting[0].place < at:
                due.append(waiting.popleft())
            if due := [each for each in due if not sightings[each.place]["event"]]:
                # A port scan also fills its target's gauges, and is the better name.
                self._explain_failures(due, Kind.PORT_SCAN, sightings)
            if alarms:
                self._explain(alarms)
            if due:
                self._explain_failures(due, Kind.SCAN, sightings)

    def close_quiet(self, clock: int) -> None:
        for event in [each for each in self.open if clock - each.active_at > each.quiet_seconds]:
            self._close(event)

    def _close(self, event: Event) -> None:
        event.open = False
        self.open.remove(event)
        self._opener.note_ended(event)
        self.routines.note(event)
        if event.has_alert:
            self._changed(event)

    def _follow_all(self, rows: Records) -> None:
        numbers, surges = rows["event"], []
        for number in np.flatnonzero(np.bincount(numbers)[1:]).tolist():
            event, own = self.open[number], rows.compress(numbers == number + 1)
            if surge := self._surge_within(event, own):
                inside = surge.covers(own)
                surges.append((surge, own[inside]))
                own = own[~inside]
            if len(own):
                self._follow(event, own)
        for surge, evidence in surges:
            amounts = self._gauges.suspect(evidence)[1]
            for event in self._opener.of_gauge(surge, evidence, amounts, self.recent.sightings()):
                self._begin(event)

    def _follow(self, event: Event, rows: Records) -> None:
        event.take(rows, self._sampling)
        suspect = self._gauges.suspect(rows) * event.sent(rows)
        peers, packets = suspect.sum(axis=1).tolist()
        telling = 0.0
        if event.flooded_service:
            telling = float(suspect[1] @ of_service(rows, event.flooded_service))
        elif event.thresholds.telling:
            telling = failed_attempts.excess(rows)
        clock = int(rows["clock"][-1])
        if event.goes_on(events.Second(clock, peers, packets, telling)):
            event.extend(int(rows["second"][-1]), clock)
            self._report(event)

    def _surge_within(self, event: Event, rows: Records) -> Alarm | None:
        """A flood on a prefix keeps it from the gauges, so a larger one on a part is found here."""
        if event.first == event.last:
            return None
        packets = self._gauges.suspect(rows)[1] * event.sent(rows)
        least = _SURGE * event.packets_per_second
        if packets.sum() <= least:
            return None
        first, last = narrowest(event.first, event.last, rows["dst"], packets)
        packets *= (first <= rows["dst"]) & (rows["dst"] <= last)
        if (first, last) == (event.first, event.last) or packets.sum() <= least:
            return None
        label, clock = int(rows["dst_range"][packets.argmax()]), int(rows["clock"][-1])
        return self._gauges.alarm_for(first, last, label, float(packets.sum()), clock)

    def _explain(self, alarms: list[Alarm]) -> None:
        """One event can trip many gauges. The one that accounts for most packets names it."""
        recent = self.recent.sightings()
        clocks, now = recent["clock"].copy(), recent["clock"][-1]
        latest = recent[clocks.searchsorted(now - 10, "right") :]
        packets = self._gauges.suspect(latest)[1]
        sizes = [float(packets @ alarm.covers(latest)) for alarm in alarms]
        # A sweep also fills the gauges of the subnet that it covers, and is the better name.
        ranks = [
            -size * (1.5 if a.gauge.of_sender else 1) for a, size in zip(alarms, sizes, strict=True)
        ]
        for at in np.argsort(ranks, kind="stable"):
            alarm = alarms[at]
            lately = recent[clocks.searchsorted(now - _EVIDENCE_SECONDS[alarm.horizon], "right") :]
            evidence = lately.compress(alarm.covers(lately))
            amounts = self._gauges.suspect(evidence)[int(alarm.gauge.of_packets)]
            known = np.any([event.touches(evidence) for event in self.open], axis=0)
            news = 2 * (amounts * known).sum() < amounts.sum()
            if news and not _has_few_victims(alarm, evidence, amounts):
                if alarm.gauge.of_sender and (scan := self._scan_by(alarm.first)):
                    scan.widen(scopes.EVERYTHING, self._opener.thresholds(alarm))
                else:
                    for event in self._opener.of_gauge(alarm, evidence, amounts * ~known, recent):
                        self._begin(event)
            self._gauges.forget(alarm.first, alarm.last, scan=alarm.gauge.of_sender)

    def _explain_failures(
        self, alarms: list[failed_attempts.Alarm], kind: Kind, sightings: Records
    ) -> None:
        recent = None
        for alarm in [each for each in alarms if each.kind is kind][:MOST_OPEN]:
            rows = sightings[alarm.place : alarm.place + 1]
            if any(event.touches(rows)[0] for event in self.open):
                continue
            if kind is Kind.SCAN and (scan := self._scan_by(int(rows["src"][0]))):
                scan.widen(scopes.KNOCKS, scan.thresholds)
                continue
            recent = self.recent.sightings() if recent is None else recent
            if kind is Kind.SCAN or self._acts_alone(rows[0], recent):
                self._begin(self._opener.of_failures(alarm, rows[0], recent))

    def _acts_alone(self, row: np.void, recent: Records) -> bool:
        """Whether the sighting's source is more than one of many that send to its destination."""
        rows = recent.compress((recent["clock"] == row["clock"]) & (recent["dst"] == row["dst"]))
        packets = self._gauges.suspect(rows)[1]
        return bool(packets @ (rows["src"] == row["src"]) >= _OWN_SHARE * packets.sum())

    def _scan_by(self, source: int) -> Event | None:
        """A scanner that turns to further ports keeps its one alert."""
        return next((e for e in self.open if e.kind is Kind.SCAN and e.first == source), None)

    def _begin(self, event: Event) -> None:
        self._gauges.forget(event.first, event.last, scan=event.scan)
        if self._make_room(event):
            event.leader = next((other.first for other in self.open if other.leads(event)), None)
            event.routine = self.routines.explains(event)
            # A sighting goes to the first event that it fits, so a part stands before the whole.
            wholes = (at for at, other in enumerate(self.open) if other.encloses(event))
            self.open.insert(next(wholes, len(self.open)), event)
            self.begun.append(event)
            self._report(event)

    def _make_room(self, event: Event) -> bool:
        """Whether a new event gets a place. Only events of one sort compete with each other."""
        rivals = [other for other in self.open if _sort_of(other) == _sort_of(event)]
        if len(rivals) < MOST_OPEN:
            return True
        idlest = min(rivals, key=lambda other: other.active_at)
        if event.active_at - idlest.active_at > QUIET_SECONDS:  # It only waited for a return.
            self._close(idlest)
            return True
        self._reached[Bound.OPEN_SCANS if event.scan else Bound.OPEN_FLOODS] += 1
        if not events.deserves_place(event.size, [other.size for other in rivals]):
            return False
        # The leader of a sweep holds the alert of its other scanners too.
        leaders = {other.leader for other in rivals}
        free = [other for other in rivals if other.first not in leaders] or rivals
        self._close(min(free, key=lambda other: other.size))
        return True

    def _report(self, event: Event) -> None:
        """Scanners that start together are one sweep, under the first of them."""
        if event.leader is not None and (leader := self._scan_by(event.leader)):
            addresses = list(dict.fromkeys([*leader.addresses, event.first]))
            leader.addresses = addresses[: MAX_ADDRESSES - 1]
            if event.first not in leader.addresses and event.size > _OUTGROWN * leader.size:
                event.leader = None  # The sweep's alert has no room for its address.
            else:
                leader.extend(event.end, max(event.active_at, leader.active_at))
                self._changed(leader)
        event.routine = event.routine and self.routines.explains(event)
        if event.has_alert:
            self._changed(event)


def _sort_of(event: Event) -> tuple[Kind, bool]:
    """The Internet's scanners are many, and must not crowd out one of the site's own."""
    return event.kind, event.scan and event.cell[0] == OTHER


def _has_few_victims(alarm: Alarm, evidence: Records, amounts: Floats) -> bool:
    """Whether a sender's packets go to a few addresses, whose own gauges then judge them."""
    if alarm.gauge is not Gauge.SENT:
        return False
    _, places = np.unique(evidence["dst"], return_inverse=True)
    heaviest = np.sort(np.bincount(places, amounts))[-_FEW_VICTIMS:]
    return bool(heaviest[-1] > amounts.sum() / 2 or heaviest.sum() > 0.9 * amounts.sum())
