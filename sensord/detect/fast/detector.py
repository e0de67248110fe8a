"""The fast detector of one family: its clock, what it learns and when, and its events."""

import io
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field

import numpy as np
import zstandard
from pydantic import TypeAdapter

from sensord.alerts.measures import Counted, Measure
from sensord.alerts.model import Kind
from sensord.alerts.severity import Impact, Rate
from sensord.analysis.options import Limit
from sensord.detect.bounds import Bound, Reached
from sensord.detect.fast.following.events import Event
from sensord.detect.fast.gauges.gauges import Gauges
from sensord.detect.fast.gauges.kinds import Gauge
from sensord.detect.fast.hosts import Hosts
from sensord.detect.fast.limits import WHOLE_RANGE, Limits
from sensord.detect.fast.pairs import LOOK_AHEAD, Pairs
from sensord.detect.fast.reading.merging import merge
from sensord.detect.fast.reading.sampling import Sampling
from sensord.detect.fast.reading.sightings import ANSWERED, MUTED, joined
from sensord.detect.fast.rules import tallies
from sensord.detect.fast.rules.attempts import Attempts
from sensord.detect.fast.rules.busy_clients import BusyClients
from sensord.detect.fast.rules.failed_attempts import FailedAttempts
from sensord.detect.fast.rules.public_address import PublicAddress
from sensord.detect.fast.rules.routine import Poll
from sensord.detect.fast.silence import Silence
from sensord.detect.forbidden.watch import ForbiddenCells, Site
from sensord.kernels.arrays import Floats, Ints, Mask, Records
from sensord.kernels.jit import kernel
from sensord.matrix.addresses.ranges import OTHER, Lookup, Partition, label_of
from sensord.matrix.links import Links
from sensord.traffic.service import Signal, signal_of

_HOUR, _DAY, _WEEK = 3600, 86400, 604800
# Usual peaks are updated after an epoch of so many seconds, if it had so many sightings.
_EPOCH_SECONDS, _EPOCH_ROWS = 600, 256
# The multiple of a usual peak that is an alarm falls as the detector has watched for longer.
_EXPERIENCE, _MULTIPLES = (0, _DAY, _WEEK), (4, 3, 2.5)
_ONE_WAY_SHARE = 0.1  # With fewer of its links answered, the sensor sees one direction only.
_ASYMMETRIC_SHARE = 0.1  # With more of its TCP connections unanswered, it often does.
_LEAST_CONNECTIONS = 256
_JITTER = 60  # If time goes back by more seconds than this, a clock has been set.
_SETTLING_SECONDS = 30  # After a restart every peer looks new, so for this long none counts.
_BATCH = 1 << 16
_MOST_SAVED_SIGHTINGS = 1 << 14


@dataclass
class _Rules:
    """What the gauges are judged by, until the epoch ends."""

    multiple: float
    horizons: int
    one_way_rate: float
    link_rate: float = 0


@dataclass
class _State:
    clock: int = 1  # Seconds of watching. A pause or a jump counts for an hour at most.
    second: int = 0  # The latest packet's. Zero at the start of a run.
    judged: int = 1  # The clock of the last sighting that was judged.
    epoch_end: int = 0
    epoch_rows: int = 0
    epochs: int = 0
    # Totals of the whole link, which lose a tenth at the end of each epoch.
    rows: float = 0
    answered_rows: float = 0
    connected_rows: float = 0  # Of TCP connections that are in use.
    half_rows: float = 0  # Those of them whose other direction is not seen.
    packets: float = 0
    bytes: float = 0
    seconds: float = 0
    cell: tuple[int, int] = (0, 0)  # The busiest of late, which a silence is said to be in.
    rules: _Rules | None = None
    link: Rate | None = None  # The whole link's mean, as of the last epoch's end.
    public: PublicAddress = field(default_factory=PublicAddress)


class FastDetector:
    def __init__(
        self, partition: Partition, arming: int, limits: list[Limit], site: Site | None = None
    ) -> None:
        """`arming` is how many seconds it learns for before it judges."""
        self._partition, self._arming = partition, max(2, arming)
        self._state = _State(epoch_end=1 + self._arming // 2)
        self.reached = Reached()  # Since it was last emptied.
        self._pairs, self._silence = Pairs(self.reached), Silence()
        self._gauges = Gauges(partition.family, partition.count, self.reached)
        self._sampling = Sampling()
        self._attempts, self._clients = Attempts(), BusyClients()
        self._failures = FailedAttempts(partition.count, self._sampling)
        self._hosts = Hosts(self._gauges, self._touch, self.reached, self._sampling)
        self._limits = Limits(limits, self._touch, self.reached, self._sampling)
        self._silence_event: Event | None = None
        self._forbidden = ForbiddenCells(site, self._arming, self._touch, self._sampling)
        self._waiting: list[Records] = []  # Read, and not yet judged.
        self._absorbed = 0  # How many of those the pairs have taken in already.
        self._changed: list[Event] = []
        self.muted: Callable[[Links], Mask] | None = None
        self.minds_silence = True

    @property
    def arming_seconds(self) -> int:
        """How many more seconds of traffic it must learn from before it judges."""
        return max(0, self._arming + 1 - self._state.clock)

    @property
    def address_changed_at(self) -> int:
        """The second at which the site's public address last changed, or zero."""
        return self._state.public.changed_at

    @property
    def open(self) -> list[Event]:
        return [*self.open_attacks, *self._limits.open, *filter(None, [self._silence_event])]

    @property
    def open_attacks(self) -> list[Event]:
        return [*self._hosts.open, *self._forbidden.open]

    def take_new_attacks(self) -> list[Event]:
        """The events since the last call that the window detector is not to report again."""
        begun = [*self._hosts.begun, *self._forbidden.begun]
        self._hosts.begun, self._forbidden.begun = [], []
        return begun

    def take_changed(self) -> list[Event]:
        changed, self._changed = self._changed, []
        return changed

    def observe(self, sightings: Records, sampling_rate: int = 1) -> None:
        """Take whole slices, in order. The last two seconds wait for what may follow them.

        `sampling_rate` is the highest with which an exporter sampled any of them.
        """
        self._sampling.highest_rate = max(self._sampling.highest_rate, sampling_rate)
        for at in range(0, len(sightings), _BATCH):
            pauses = self._place(new := sightings[at : at + _BATCH])
            self._waiting.append(new)
            for began, length, clock in pauses.tolist():
                self._pause(began, length, over=True, learned=clock)
            self._judge_before(self._state.clock - LOOK_AHEAD)

    def tick(self, second: int, since: int) -> None:
        """A live link has had nothing more before this second. Its capture began at `since`."""
        state = self._state
        last = state.second or since
        if second > last:
            self._judge_before(now := state.clock + min(second - last, _HOUR) - LOOK_AHEAD)
            for watch in self._hosts, self._limits:
                watch.close_quiet(now)
            self._forbidden.tick(now)
            self._pause(last, second - last, over=False)

    def end_run(self) -> None:
        """The time until the next packet is the sensor's absence, and not the link's silence."""
        self._judge_before(self._state.clock + 1)
        self._forbidden.judge_before(self._state.clock + 1)
        self._state.second = 0

    def _place(self, sightings: Records) -> Ints:
        """Give sightings their ranges and their time on the detector's clock. Returns pauses."""
        state = self._state
        if self._silence_event and not state.second:
            self._pause(
                self._silence_event.start - 1,
                int(sightings["second"][0]) - self._silence_event.start,
                over=True,
            )
        pauses = np.empty((len(sightings), 3), np.int64)
        state.clock, state.second, count = _place(
            sightings, state.clock, state.second, self._partition.lookup, pauses
        )
        if self.muted:
            links = Links(
                self._partition.family, *(sightings[n].copy() for n in ("src", "dst", "clock"))
            )
            sightings["flags"][self.muted(links)] |= MUTED
        return pauses[:count]

    def _pause(self, began: int, length: int, *, over: bool, learned: int | None = None) -> None:
        """No packet came for `length` seconds after `began`, when the clock was at `learned`."""
        learned = self._state.clock if learned is None else learned
        if length > _WEEK and not self._silence_event:  # The date has been set.
            return
        limit = self._silence.limit(began, learned)
        unlikely = learned > self._arming and length > limit
        if unlikely and self.minds_silence and not self._silence_event:
            self._judge_before(learned + 1)
            self._silence_event = self._silent(began, limit, learned)
        if self._silence_event:
            self._silence_event.end, self._silence_event.open = (
                max(self._silence_event.start, began + length - 1),
                not over,
            )
            self._silence_event.observed = max(self._silence_event.observed, length - 1)
            self._touch(self._silence_event)
        if over:
            self._silence.note(began, length, alerted=unlikely)
            self._silence_event = None

    def _silent(self, began: int, limit: float, learned: int) -> Event:
        state, usual = self._state, self._silence.usual(began, learned)
        seconds = max(state.seconds, 1)
        return Event(
            kind=Kind.SILENCE,
            first=WHOLE_RANGE,
            last=WHOLE_RANGE,
            cell=state.cell,
            start=began + 1,
            raised=began + 1 + int(limit),
            end=began,
            active_at=learned,
            measure=Measure(Counted.SILENT_SECONDS),
            observed=0,
            expected=usual,
            threshold=limit,
            usual_packets=state.packets / seconds,
            usual_bytes=state.bytes / seconds,
        )

    def _judge_before(self, clock: int) -> None:
        if not self._waiting or self._waiting[0]["clock"][0] >= clock:
            return
        waiting, state, absorbed = joined(self._waiting), self._state, self._absorbed
        waiting = waiting[: absorbed + merge(waiting[absorbed:])]
        clocks = waiting["clock"].copy()
        count = int(clocks.searchsorted(clock))
        self._absorbed = self._pairs.classify(waiting, count, absorbed) - count
        self._attempts.classify(waiting, count, absorbed)
        self._waiting = [waiting[count:]] if count < len(waiting) else []
        at = 0
        while at < count:
            if clocks[at] >= state.epoch_end:
                self._end_epoch(int(clocks[at]))
            stop = min(count, int(clocks.searchsorted(state.epoch_end)))
            rows, judged = waiting[at:stop], 0
            for change in state.public.follow(rows):
                self._judge(rows[judged : change.place])
                judged, settled = change.place, int(rows["clock"][change.place]) + _SETTLING_SECONDS
                self._gauges.carry_over(change.old, change.new, settled)
                self._hosts.routines.carry_over(change.old, change.new)
            self._judge(rows[judged:])
            at = stop
        self._limits.observe(waiting[:count])
        self._limits.close_quiet(int(clocks[count - 1]))
        self._forbidden.observe(waiting[:count], [*self._hosts.open, *self._hosts.begun])

    def _judge(self, rows: Records) -> None:
        """Whole seconds of one epoch."""
        if len(rows):
            self._clients.excuse(rows)
            self._hosts.observe(rows, self._failures.add(rows))
            self._count(rows)

    def _count(self, rows: Records) -> None:
        state = self._state
        table = np.zeros((self._partition.count,) * 2)
        answered, connected, halves, size = _tally(rows, table)
        state.connected_rows += connected
        state.half_rows += halves
        state.epoch_rows, state.rows = state.epoch_rows + len(rows), state.rows + len(rows)
        state.answered_rows, state.bytes = state.answered_rows + answered, state.bytes + size
        state.packets += table.sum()
        latest = int(rows["clock"][-1])
        state.seconds, state.judged = state.seconds + latest - state.judged, latest
        state.cell = divmod(int(table.argmax()), len(table))

    def _end_epoch(self, clock: int) -> None:
        """Two short epochs arm it: one for the usual peaks, and one for those of newcomers."""
        state = self._state
        if state.epochs < 2 or state.epoch_rows >= _EPOCH_ROWS:
            state.epochs, state.epoch_rows = state.epochs + 1, 0
            arming = state.epochs <= 2
            # Usual peaks fade by half in four times the time watched, and at last in a week.
            kept = 0.5 ** (_EPOCH_SECONDS / np.clip(4 * clock, 4 * _HOUR, _WEEK))
            at_once = arming, arming, clock < _HOUR + _EPOCH_SECONDS
            self._gauges.learn(kept, at_once=at_once, newcomers=state.epochs > 1)
            self._set_rules(self._rules_at(clock))
            state.public.learn(self._hosts.recent.sightings())
        length = _EPOCH_SECONDS if state.epochs > 1 else self._arming - self._arming // 2
        if state.seconds:
            state.link = Rate(state.packets / state.seconds, 8 * state.bytes / state.seconds)
        state.seconds *= 0.9
        state.connected_rows *= 0.9
        state.half_rows *= 0.9
        state.rows, state.answered_rows = 0.9 * state.rows, 0.9 * state.answered_rows
        state.packets, state.bytes = 0.9 * state.packets, 0.9 * state.bytes
        state.epoch_end = (clock if state.epochs > 1 else min(clock, state.epoch_end)) + length
        if state.epoch_end <= clock:
            self._end_epoch(clock)

    def _rules_at(self, clock: int) -> _Rules:
        state = self._state
        one_way = state.answered_rows < _ONE_WAY_SHARE * state.rows
        if state.connected_rows >= _LEAST_CONNECTIONS:
            one_way |= state.half_rows > _ASYMMETRIC_SHARE * state.connected_rows
        link_rate = state.packets / max(state.seconds, 1)
        return _Rules(
            multiple=float(np.interp(clock, _EXPERIENCE, _MULTIPLES)),
            horizons=0 if state.epochs < 2 else 2 if clock < _HOUR else 3,
            one_way_rate=link_rate if one_way else 0.0,
            link_rate=link_rate,
        )

    def _set_rules(self, rules: _Rules) -> None:
        self._state.rules = rules
        self._gauges.set_rules(rules.multiple, rules.horizons, rules.one_way_rate, rules.link_rate)
        if rules.horizons:
            usual_probing = self._gauges.newcomer_peaks[0, Gauge.TARGETS, OTHER, -1]
            self._failures.arm(rules.multiple * usual_probing, one_way=rules.one_way_rate > 0)

    def _touch(self, event: Event) -> None:
        rate = Rate(event.figures.packets_per_second, 8 * event.figures.bytes_per_second)
        event.impact = event.impact or Impact(rate, self._state.link)
        event.impact.note(rate)
        if not any(event is known for known in self._changed):
            self._changed.append(event)

    def dump(self, normal: int, ranges_id: str) -> bytes:
        """All that it has learned, since the operator last accepted a new `normal`."""
        document = {
            "normal": normal,
            "ranges_id": ranges_id,
            "state": asdict(self._state),
            "sampling_rate": self._sampling.highest_rate,
            "forbidden": self._forbidden.state(),
            "hour": self._silence.hour,
            "events": [asdict(event) for event in self.open],
            "polls": [asdict(poll) for poll in self._hosts.routines.polls],
        }
        arrays = {
            "gauges": self._gauges.state(),
            "crowd": self._gauges.newcomer_peaks,
            "failures": tallies.largest(self._failures.table),
            "clients": tallies.largest(self._clients.table),
            "pauses": self._silence.pauses,
            "waiting": self._waiting_to_save(),
        }
        np.savez(file := io.BytesIO(), document=json.dumps(document), allow_pickle=False, **arrays)
        return zstandard.compress(file.getvalue(), 1)

    def _waiting_to_save(self) -> Records:
        """The seconds that are read and not yet judged. They will not be read again."""
        waiting = joined(self._waiting)
        if len(waiting) <= _MOST_SAVED_SIGHTINGS:
            return waiting
        self.reached[Bound.SAVED_STATE] += 1
        by_size = np.argsort(waiting["packets"] * waiting["weight"], kind="stable")
        heaviest: Records = waiting[np.sort(by_size[-_MOST_SAVED_SIGHTINGS:])]
        return heaviest

    def restore(self, blob: bytes, normal: int, ranges_id: str) -> bool:
        """Returns whether its open events go on. Under other ranges it keeps the rest."""
        arrays = np.load(io.BytesIO(zstandard.decompress(blob)))
        document = json.loads(arrays["document"].item())
        if document["normal"] != normal:
            return False
        # JSON has no tuples or enums, so each field is given its declared type again.
        self._state = state = TypeAdapter(_State).validate_python(document["state"])
        self._silence.hour, self._silence.pauses = document["hour"], arrays["pauses"]
        self._sampling.highest_rate = document.get("sampling_rate", 1)
        newcomer_peaks, entries = arrays["crowd"], arrays["gauges"]
        if not (same_ranges := document["ranges_id"] == ranges_id):
            newcomer_peaks, entries["range"] = newcomer_peaks.max(axis=2, keepdims=True), 0
            state.cell, document["events"] = (0, 0), []
            state.public = PublicAddress()
        self._gauges.restore_newcomers(newcomer_peaks)
        self._gauges.restore(entries, state.clock + _SETTLING_SECONDS)
        # An earlier release saved none of the following but the events.
        for name, table in ("failures", self._failures.table), ("clients", self._clients.table):
            tallies.restore(table, arrays.get(name, table[:0]))
        self._hosts.routines.polls = [Poll(**poll) for poll in document.get("polls", [])]
        if state.epochs:
            self._set_rules(state.rules or self._rules_at(state.clock))
        if same_ranges and len(waiting := arrays.get("waiting", ())):
            self._waiting = [waiting]
        for event in TypeAdapter(list[Event]).validate_python(document["events"]):
            if event.kind is Kind.SILENCE:
                self._silence_event = event
            elif event.kind is Kind.OVER_LIMIT:
                self._limits.resume(event)
            elif event.kind is Kind.UNEXPECTED_RANGE:
                self._forbidden.open.append(event)
            else:
                self._hosts.open.append(event)
        self._forbidden.restore(document.get("forbidden") if same_ranges else None)
        return bool(same_ranges)


@kernel
def _place(
    rows: Records, clock: int, latest: int, lookup: Lookup, pauses: Ints
) -> tuple[int, int, int]:
    """Set each sighting's clock and ranges. Returns the clock, the latest second, and how many
    pauses it has listed.

    A pause is the second before it, its length, and the clock. A short one is listed only if it is
    the longest of its hour so far, since the others teach nothing.
    """
    count = hour = longest = 0
    for row in rows:
        step = row["second"] - latest
        if not latest or step < -_JITTER:
            clock, latest = clock + 1, row["second"]
        elif step > 0:
            if latest // _HOUR != hour:
                hour, longest = latest // _HOUR, 0
            if step > min(longest, 10):
                pauses[count, 0], pauses[count, 1], pauses[count, 2] = latest, step, clock
                count, longest = count + 1, max(longest, step)
            clock, latest = clock + min(step, _HOUR), row["second"]
        row["clock"] = clock
        row["src_range"], row["dst_range"] = (
            label_of(row["src"], lookup),
            label_of(row["dst"], lookup),
        )
    return clock, latest, count


@kernel
def _tally(rows: Records, table: Floats) -> tuple[int, int, int, float]:
    """Add packets by cell, and count sightings.

    Returns those that are answered, those of TCP connections outside any event, how many of these
    are unanswered, and the bytes of all.
    """
    answered = connected = halves = 0
    size = 0.0
    for row in rows:
        table[row["src_range"], row["dst_range"]] += row["packets"] * row["weight"]
        size += row["bytes"] * row["weight"]
        is_answered = row["flags"] & ANSWERED != 0
        answered += is_answered
        if signal_of(row["service"]) == Signal.ESTABLISHED.value and not row["event"]:
            connected += 1
            halves += not is_answered
    return answered, connected, halves, size
