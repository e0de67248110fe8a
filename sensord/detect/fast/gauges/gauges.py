"""Gauges of suspect traffic for each address, service and prefix, and what is usual for each.

A gauge is a count that fades with time. It is kept over three horizons: 2 s, a minute and half an
hour. It is in alarm when it passes a multiple of two things at once: its own usual peak, and the
usual peak of the newcomers in its range, which is all there is to judge an unknown address by.

At the end of each epoch of 10 minutes, a usual peak is updated from the epoch before the last, and
rises by half at most. The traffic of an open event is left out. So an attack cannot raise its own
threshold.
"""

from typing import NamedTuple

import numpy as np

from sensord.detect.bounds import Bound, Reached
from sensord.detect.fast.gauges import counting, learning
from sensord.detect.fast.gauges.counting import ALARM, of_service
from sensord.detect.fast.gauges.entries import (
    ALARMS_FULL,
    ENTRY,
    FADING,
    GAUGES_FULL,
    SETS,
    WAYS,
    place_of,
    restore,
)
from sensord.detect.fast.gauges.kinds import FLOORS, HORIZONS, Gauge
from sensord.detect.fast.rules import weights
from sensord.kernels.arrays import Floats, Mask, Records
from sensord.traffic.family import Family

# A trickle is never an alarm: so small a share of the link's packets, up to so many a second.
_TRICKLE_SHARE, _LARGEST_TRICKLE = 0.01, 50
_HOST_BITS = {Family.IPV4: (0, 0, 0, 0, 8, 16, 0), Family.IPV6: (0, 0, 0, 0, 12, 28, 0)}

_MOST_SAVED, _MOST_ALARMS = 4096, 64


class Usual(NamedTuple):
    """Of one gauge, by horizon."""

    limits: Floats
    peaks: Floats


class Alarm(NamedTuple):
    gauge: Gauge
    first: int  # The addresses that the gauge covers.
    last: int
    range: int
    horizon: int
    reading: float
    calm: int
    service: int = 0

    def covers(self, rows: Records) -> Mask:
        """The sightings that its gauge counts."""
        ends = rows["src" if self.gauge.of_sender else "dst"]
        covered: Mask = (self.first <= ends) & (ends <= self.last)
        return covered & of_service(rows, self.service) if self.service else covered


class Gauges:
    def __init__(self, family: Family, ranges: int, reached: Reached) -> None:
        self._reached = reached
        self._shifts = np.array(_HOST_BITS[family])
        self._table = np.zeros(SETS * WAYS, ENTRY)
        # The two highest peaks that newcomers reached in any epoch, the lower first. Only the
        # lower one counts, so that no single epoch sets a threshold.
        self.newcomer_peaks = np.zeros((2, len(Gauge), ranges, len(HORIZONS)))
        self._limits = np.full(self.newcomer_peaks.shape[1:], np.inf)
        self._rules = np.array([np.inf, 0])  # See `set_rules`.
        self._alarms = np.zeros(_MOST_ALARMS, ALARM)

    def set_rules(
        self, multiple: float, horizons: int, one_way_rate: float, link_rate: float
    ) -> None:
        """An alarm is `multiple` times a usual peak, on one of the first `horizons`.

        `one_way_rate` is explained at `weights.amounts`. `link_rate` is in packets a second.
        """
        trickle = min(_TRICKLE_SHARE * link_rate, _LARGEST_TRICKLE)
        floors = np.maximum(FLOORS, trickle * HORIZONS)
        floors[Gauge.TARGETS] = FLOORS[Gauge.TARGETS]  # A scan matters however slow it is.
        self._limits = np.maximum(floors[:, None], multiple * self.newcomer_peaks[0])
        self._limits[:, :, horizons:] = np.inf
        self._rules[:] = multiple, one_way_rate

    def suspect(self, rows: Records) -> Floats:
        """Two rows: the suspect peers of each sighting, and its suspect packets."""
        return weights.suspect(rows, float(self._rules[1]))

    def add(self, sightings: Records, subjects: Records) -> tuple[int, list[Alarm]]:
        """Take sightings up to the end of the first second with an alarm. Returns how many.

        The sightings of the open events in `subjects` are marked, and reach no gauge.
        """
        tables = self._table, self._shifts, self._limits, self._rules, FADING
        full = np.zeros(2, np.int64)
        taken, count = counting.add(sightings, subjects, tables, self._alarms, full)
        self._reached[Bound.GAUGES] += int(full[GAUGES_FULL])
        self._reached[Bound.ALARMS] += int(full[ALARMS_FULL])
        return taken, [
            self._alarm(place, horizon)
            for place, key, horizon in self._alarms[:count].tolist()
            if self._table[place]["key"] == key  # Or else a larger gauge has pushed it out since.
        ]

    def _alarm(self, at: int, horizon: int) -> Alarm:
        entry = self._table[at]
        first, gauge = divmod(int(entry["key"]) - 1, 8)
        last = first + (1 << int(self._shifts[gauge])) - 1
        reading = float(entry["reading"][horizon])
        label, calm, service = (int(entry[name]) for name in ("range", "calm", "service"))
        return Alarm(Gauge(gauge), first, last, label, horizon, reading, calm, service)

    def alarm_for(
        self, first: int, last: int, label: int, packets: float, clock: int
    ) -> Alarm | None:
        """The alarm, if any, for one second's packets to a prefix, which reached no gauge."""
        gauge = next(
            gauge
            for gauge in (Gauge.RECEIVED, Gauge.SUBNET, Gauge.NETWORK)
            if last - first < 1 << int(self._shifts[gauge])
        )
        shift = int(self._shifts[gauge])
        if packets * HORIZONS[0] <= self.usual(gauge, first >> shift << shift, label).limits[0]:
            return None
        return Alarm(gauge, first, last, label, 0, packets, clock)

    def usual(self, gauge: Gauge, first: int, label: int, service: int = 0) -> Usual:
        at = place_of(self._table, first * 8 + gauge + 1, service)
        peaks = self._table["usual"][at].astype(float) if at >= 0 else np.zeros(len(HORIZONS))
        return Usual(np.maximum(self._limits[gauge, label], self._rules[0] * peaks), peaks)

    def forget(self, first: int, last: int, *, scan: bool) -> None:
        """What an event has added to the gauges over its addresses is not to be learned."""
        learning.forget(self._table, self._shifts, first, last, scan)

    def carry_over(self, old: int, new: int, known_until: int) -> None:
        """Give an address and its prefixes the gauges of another."""
        firsts, gauges = np.divmod(self._table["key"] - 1, 8)
        shifts = self._shifts[gauges.clip(max=max(Gauge))]
        (own,) = (firsts == old >> shifts << shifts).nonzero()
        entries = self._table[own]
        entries["key"] = (new >> shifts[own] << shifts[own]) * 8 + gauges[own] + 1
        self.restore(entries, known_until)

    def learn(self, kept: float, *, at_once: tuple[bool, bool, bool], newcomers: bool) -> None:
        """End an epoch. Usual peaks fade to the share `kept`, and take in the epoch before it.

        A horizon that is learned `at_once` takes in this epoch too, however high its peaks.
        """
        newcomers_now = np.zeros_like(self.newcomer_peaks[0])
        learning.learn(
            self._table,
            kept,
            np.array(at_once),
            np.maximum(self.newcomer_peaks[0], FLOORS[:, None] / 4),
            newcomers_now,
        )
        if newcomers:  # While it learns at once, there is no second epoch to wait for.
            ranked = [*kept * self.newcomer_peaks, newcomers_now, newcomers_now * np.array(at_once)]
            self.newcomer_peaks = np.sort(ranked, axis=0)[-2:]

    def state(self) -> Records:
        """The entries worth saving. The others stay below what any newcomer is allowed."""
        learning.weigh(self._table, FLOORS, worth := np.empty(len(self._table)))
        (kept,) = (worth > 1 / 16).nonzero()
        if len(kept) > _MOST_SAVED:
            self._reached[Bound.SAVED_STATE] += 1
        entries: Records = self._table[kept[np.argsort(-worth[kept], kind="stable")[:_MOST_SAVED]]]
        return entries

    def restore_newcomers(self, peaks: Floats) -> None:
        """An earlier release had no gauges of services. They start from those of all packets."""
        self.newcomer_peaks[:] = peaks[:, [Gauge.RECEIVED]]
        self.newcomer_peaks[:, : peaks.shape[1]] = peaks

    def restore(self, saved: Records, known_until: int) -> None:
        # By position: an earlier release had other field names, and no service.
        entries = np.zeros(len(saved), ENTRY)
        for name, saved_name in zip(ENTRY.names or (), saved.dtype.names or (), strict=False):
            entries[name] = saved[saved_name]
        entries["known_until"] = known_until
        restore(entries, self._table, FADING, np.zeros(2, np.int64))
