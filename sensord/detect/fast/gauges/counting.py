"""Adding sightings to their gauges, and listing the gauges that pass their limits."""

import numpy as np

from sensord.detect.fast.gauges.entries import ALARMS_FULL, WAYS, find, set_of
from sensord.detect.fast.gauges.kinds import FLOORS, HORIZONS, OF_PACKETS, OF_SENDER, Gauge
from sensord.detect.fast.reading.sightings import ANSWERED, MUTED, REPLY
from sensord.detect.fast.rules import scopes, weights
from sensord.detect.fast.rules.ports import gauged_service
from sensord.kernels.arrays import Floats, Ints, Mask, Records
from sensord.kernels.intrinsics import prefetch
from sensord.kernels.jit import inline, kernel

_LEAST_SAMPLES = 4  # If one sighting stands for more than so many, the floors rise in proportion.
_AHEAD = 3  # Sightings whose gauges are fetched into the processor's cache beforehand.

# An open event: whether it is a scan, its first and last address, and its scope.
SUBJECT = np.dtype([("scan", "?"), ("first", "<i8"), ("last", "<i8"), ("scope", "<i8")])
ALARM = np.dtype([("place", "<i8"), ("key", "<i8"), ("horizon", "<i8")])


@inline
def key_of(row: np.void, gauge: int, shifts: Ints) -> int:
    end: int = row["src"] if OF_SENDER[gauge] else row["dst"]
    return int((end >> shifts[gauge] << shifts[gauge]) * 8 + gauge + 1)


@inline
def _service(row: np.void, gauge: int) -> int:
    return gauged_service(row["service"]) if gauge == Gauge.SERVICE.value else 0


@inline
def _event_of(row: np.void, subjects: Records) -> int:
    """The event that a sighting is part of, or an answer to, plus one."""
    for number, subject in enumerate(subjects):
        first, last = subject["first"], subject["last"]
        sends, receives = first <= row["src"] <= last, first <= row["dst"] <= last
        if subject["scan"]:
            belongs = sends or (receives and row["flags"] & REPLY != 0)
        else:  # What a flooded prefix sends unasked can be an event of one of its hosts.
            belongs = receives or (sends and (first == last or row["flags"] & ANSWERED != 0))
        if belongs and scopes.is_within(row, subject["scope"]):
            return number + 1
    return 0


@kernel
def add(
    rows: Records,
    subjects: Records,
    tables: tuple[Records, Ints, Floats, Floats, Floats],
    alarms: Records,
    full: Ints,
) -> tuple[int, int]:
    table, shifts, limits, rules, fading = tables
    multiple, one_way_rate = rules[0], rules[1]
    count = 0
    for i in range(len(rows)):
        row = rows[i]
        if count and row["clock"] != rows[i - 1]["clock"]:
            return i, count
        row["event"] = 0 if row["flags"] & MUTED else _event_of(row, subjects)
        peers, packets, least_links = weights.amounts(row, one_way_rate)
        if row["event"] or not (peers or packets):
            continue
        ahead = rows[min(i + _AHEAD, len(rows) - 1)]
        for gauge in range(0 if ahead["flags"] & REPLY else len(shifts)):
            soon = set_of(key_of(ahead, gauge, shifts), _service(ahead, gauge))
            for way in range(WAYS):
                prefetch(table, soon + way)
        noise = max(1.0, row["weight"] / _LEAST_SAMPLES)
        for gauge in range(len(shifts)):
            amount, service = packets if OF_PACKETS[gauge] else peers, _service(row, gauge)
            if not amount or (gauge == Gauge.SERVICE.value and not service):
                continue
            label = row["src_range"] if OF_SENDER[gauge] else row["dst_range"]
            at = find(table, key_of(row, gauge, shifts), service, row["clock"], fading, full)
            entry = table[at]
            if not OF_PACKETS[gauge] and row["clock"] < entry["known_until"]:
                continue
            idle = min(row["clock"] - entry["clock"], len(fading) - 1)
            entry["clock"], entry["range"] = row["clock"], label
            if entry["reading"][1] * fading[idle, 1] <= max(1.5 * entry["usual"][1], 1):
                entry["calm"] = row["clock"]
            for h in range(3):
                limit = max(
                    limits[gauge, label, h], multiple * entry["usual"][h], FLOORS[gauge, h] * noise
                )
                added = amount
                if least_links > 1 and OF_PACKETS[gauge]:
                    added = min(amount, limit / HORIZONS[h] / least_links)
                reading = entry["reading"][h] * fading[idle, h] + added
                entry["reading"][h] = reading
                entry["peak"][h] = max(entry["peak"][h], reading)
                if reading > limit and not _listed(alarms, count, at, entry["key"]):
                    count = _list_alarm(alarms, count, table, at, h, full)
    return len(rows), count


@inline
def _listed(alarms: Records, count: int, at: int, key: int) -> bool:
    """Whether a gauge is among the first `count` alarms."""
    found = False
    for number in range(count):
        found |= alarms[number]["place"] == at and alarms[number]["key"] == key
    return found


@inline
def _list_alarm(
    alarms: Records, count: int, table: Records, at: int, horizon: int, full: Ints
) -> int:
    """Returns how many are listed. A full list keeps the gauges that read most just now."""
    chosen = count
    if count == len(alarms):
        full[ALARMS_FULL] = 1  # Once for the second.
        least = table[at]["reading"][0]
        for number in range(count):
            reading = table[alarms[number]["place"]]["reading"][0]
            if reading < least:
                least, chosen = reading, number
    if chosen < len(alarms):
        alarm = alarms[chosen]
        alarm["place"], alarm["key"], alarm["horizon"] = at, table[at]["key"], horizon
    return min(count + 1, len(alarms))


def of_service(rows: Records, service: int) -> Mask:
    """The sightings that the gauge of a service counts, whichever host they go to."""
    found = np.empty(len(rows), bool)
    _of_service(rows, service, found)
    return found


@kernel
def _of_service(rows: Records, service: int, found: Mask) -> None:
    for i, row in enumerate(rows):
        found[i] = gauged_service(row["service"]) == service
