"""From an alarm to its event: when it began, what it has been so far, and what keeps it going."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sensord.alerts.measures import Counted, Measure
from sensord.alerts.model import Kind
from sensord.detect.fast.following import events
from sensord.detect.fast.following.events import Event, Thresholds, Totals
from sensord.detect.fast.following.ordinary import Ordinary, calm_seconds
from sensord.detect.fast.gauges.gauges import Alarm, Gauges, Usual
from sensord.detect.fast.gauges.kinds import HORIZONS, Gauge
from sensord.detect.fast.pairs import LOOK_AHEAD
from sensord.detect.fast.reading.sampling import Sampling
from sensord.detect.fast.rules import failed_attempts, scopes
from sensord.detect.fast.rules.attempts import MEMORY_SECONDS
from sensord.detect.fast.rules.failed_attempts import GOING_ON
from sensord.detect.fast.rules.victims import victims
from sensord.kernels.arrays import Floats, Records

_LONGEST_LEAD = (10, 180, 3600)  # By horizon: the most seconds from an event's start to its alarm.
_SLIGHT = 0.05  # An excess below this share of an event's latest second is not its start.
_LEAST_BEFORE = 5  # The fewest calm seconds from which the ordinary traffic is judged.
_MOST_ENDED = 64
_COUNTED = {
    Gauge.TARGETS: Counted.NEW_TARGETS,
    Gauge.SOURCES: Counted.NEW_SOURCES,
    Gauge.SERVICE: Counted.SERVICE_PACKETS,
}
_WHILE_FAILING = (events.NEVER, GOING_ON)


class _Ended(NamedTuple):
    scan: bool
    first: int
    last: int
    clock: int


class Opener:
    def __init__(self, gauges: Gauges, sampling: Sampling) -> None:
        self._gauges, self._sampling = gauges, sampling
        self._ended: deque[_Ended] = deque(maxlen=_MOST_ENDED)

    def note_ended(self, event: Event) -> None:
        """The next event of its addresses begins after it."""
        self._ended.append(_Ended(event.scan, event.first, event.last, event.active_at))

    def of_gauge(
        self, alarm: Alarm, evidence: Records, amounts: Floats, recent: Records
    ) -> list[Event]:
        """One event, or one for each of a few victims. `amounts` is what each sighting added."""
        subjects = victims(alarm.first, alarm.last, evidence["dst"], amounts)
        if len(subjects) == 1:
            return [self._of_subject(alarm, subjects[0], evidence, amounts, recent)]
        found = []
        for host, _ in subjects:
            own = amounts * (evidence["dst"] == host)
            reading = alarm.reading * float(own.sum() / amounts.sum())
            of_host = alarm._replace(gauge=Gauge.RECEIVED, first=host, last=host, reading=reading)
            found.append(self._of_subject(of_host, (host, host), evidence, own, recent))
        return found

    def of_failures(self, alarm: failed_attempts.Alarm, row: np.void, recent: Records) -> Event:
        """`row` is the sighting that raised the alarm."""
        second, clock = int(recent["second"][-1]), int(recent["clock"][-1])
        source, is_port_scan = int(row["src"]), alarm.kind is Kind.PORT_SCAN
        began = max(alarm.since, self._earliest(source, source, scan=True))
        counted = Counted.FAILED_PORTS if is_port_scan else Counted.FAILED_HOSTS
        event = Event(
            kind=alarm.kind,
            first=source,
            last=source,
            cell=(int(row["src_range"]), int(row["dst_range"])),
            start=second - (clock - began),
            raised=second + 1 + LOOK_AHEAD,
            end=second,
            active_at=clock,
            measure=Measure(counted, seconds=MEMORY_SECONDS),
            observed=alarm.failures,
            expected=0,
            threshold=alarm.limit,
            thresholds=Thresholds(telling=_WHILE_FAILING),
            scope=alarm.scope,
        )
        if not is_port_scan:  # Its first targets may be older than the recent sightings.
            event.earlier_peers = round(alarm.failures)
        self._account_for_start(event, recent, began)
        if is_port_scan and event.ports < round(alarm.failures):
            event.ports, event.ports_estimated = round(alarm.failures), True
        return event

    def _of_subject(
        self,
        alarm: Alarm,
        subject: tuple[int, int],
        evidence: Records,
        amounts: Floats,
        recent: Records,
    ) -> Event:
        scan, horizon, (first, last) = alarm.gauge.of_sender, alarm.horizon, subject
        second, clock = int(recent["second"][-1]), int(recent["clock"][-1])
        usual = self._gauges.usual(alarm.gauge, alarm.first, alarm.range, alarm.service)
        began = self._onset(alarm._replace(first=first, last=last), usual, recent)
        src, dst = (
            int(np.bincount(evidence[end], amounts).argmax()) for end in ("src_range", "dst_range")
        )
        counted = _COUNTED.get(alarm.gauge, Counted.UNANSWERED_PACKETS)
        measure = Measure(counted, seconds=int(HORIZONS[horizon]))
        scale = 1.0
        if measure.distinct and amounts.any():  # Undo the exporter's rate, which the gauges apply.
            unscaled = self._sampling.pairs_behind(evidence) / evidence["weight"]
            scale = float(np.average(unscaled, weights=amounts))
        event = Event(
            kind=Kind.SCAN if scan else Kind.FLOOD,
            first=first,
            last=last,
            cell=(src, dst),
            start=second - (clock - began),
            raised=second + 1 + LOOK_AHEAD,
            end=second,
            active_at=clock,
            measure=measure,
            observed=scale * alarm.reading,
            expected=scale * float(usual.peaks[horizon]),
            threshold=scale * min(alarm.reading, float(usual.limits[horizon])),
            thresholds=self.thresholds(alarm),
            scope=scopes.narrowest(evidence, amounts) if scan else scopes.EVERYTHING,
            flooded_service=alarm.service,
        )
        if event.scope != scopes.EVERYTHING:
            event.thresholds = event.thresholds._replace(telling=_WHILE_FAILING)
        self._account_for_start(event, recent, began)
        return event

    def thresholds(self, alarm: Alarm) -> Thresholds:
        """An event can go on with no new peers, or with few packets. A prefix has only packets."""

        def of(gauge: Gauge, service: int = 0) -> tuple[float, ...]:
            usual = self._gauges.usual(gauge, alarm.first, alarm.range, service)
            return events.thresholds(usual, alarm.horizon)

        if alarm.first < alarm.last:
            return Thresholds(packets=of(alarm.gauge))
        if alarm.gauge.of_sender:
            return Thresholds(peers=of(Gauge.TARGETS), packets=of(Gauge.SENT))
        telling = of(Gauge.SERVICE, alarm.service) if alarm.gauge is Gauge.SERVICE else ()
        return Thresholds(peers=of(Gauge.SOURCES), packets=of(Gauge.RECEIVED), telling=telling)

    def _earliest(self, first: int, last: int, *, scan: bool) -> int:
        """The clock after the latest event that these addresses had."""
        return max(
            (
                ended.clock + 1
                for ended in self._ended
                if ended.scan == scan and ended.first <= first and last <= ended.last
            ),
            default=0,
        )

    def _onset(self, alarm: Alarm, usual: Usual, recent: Records) -> int:
        """The clock at which an event began. Before the remembered seconds, its gauge tells."""
        horizon, clocks, now = alarm.horizon, recent["clock"], int(recent["clock"][-1])
        earliest = min(now, self._earliest(alarm.first, alarm.last, scan=alarm.gauge.of_sender))
        amounts = self._gauges.suspect(recent)[int(alarm.gauge.of_packets)]
        amounts *= alarm.covers(recent) & (clocks >= earliest)
        ordinary = max(1.5 * usual.peaks[horizon], usual.limits[horizon] / 4) / HORIZONS[horizon]
        # A slight excess before a sudden attack is not its start, and would water its rate down.
        slight = _SLIGHT * float(amounts[clocks == now].sum())
        began = events.onset(clocks, amounts, max(ordinary, slight))
        if horizon and began - clocks[0] < (now - clocks[0]) / 4:
            return max(min(began, alarm.calm), now - _LONGEST_LEAD[horizon], earliest)
        return began

    def _account_for_start(self, event: Event, recent: Records, began: int) -> None:
        """Split the recent traffic of its addresses into the event so far, and what was usual."""
        oldest, now = int(recent["clock"][0]), event.active_at
        own = recent[event.involves(recent)]
        event.take(own[(own["clock"] >= began) & scopes.within(own, event.scope)], self._sampling)
        if began < oldest:  # Take it to have been as strong before what is remembered.
            stretch = (now + 1 - began) / (now + 1 - oldest)
            event.since_end = Totals(*(amount * stretch for amount in event.since_end))
        calm = calm_seconds(own[event.sent(own)], oldest, began)
        if len(calm) >= _LEAST_BEFORE:
            own = own[np.isin(own["clock"], calm) & (own["event"] == 0)]
            asked, answers = event.counted(own[scopes.within(own, event.scope)])
            event.ordinary = Ordinary.of(
                asked, event.peers_of(asked), answers, calm, self._sampling
            )
            weights = own["weight"] * event.sent(own) / len(calm)
        else:  # Too little is known of the time before, so take what is not suspect in it.
            own = own[event.sent(own) & (own["event"] == 0)]
            weights = own["weight"] * (self._gauges.suspect(own)[1] == 0) / (now + 1 - oldest)
        event.extend(event.end, now)
        event.usual_packets = float(own["packets"] @ weights)
        event.usual_bytes = float(own["bytes"] @ weights)
        event.note_usual(own, weights)
