"""No table's bound hides the largest event, and reaching one is counted."""

import numpy as np
import pytest

from sensord.alerts.model import Kind
from sensord.analysis.options import Limit
from sensord.detect import slice_feed
from sensord.detect.fast.detector import FastDetector
from sensord.detect.fast.reading import sightings
from sensord.detect.windows.anomalies import Anomaly
from sensord.detect.windows.incidents import Incidents, Moment
from sensord.matrix.addresses.ranges import ASSIGNED
from sensord.matrix.links import Links
from sensord.synthetic.gateway import Traffic
from sensord.traffic.family import Family
from sensord.traffic.fields import RATES, ROWS
from tests.detect.test_detector import Site
from tests.detect.test_fast_detector import PARTITION, START, events
from tests.support.frames import EPOCH
from tests.support.scenes import (
    SERVER,
    SITE,
    STRANGER,
    answers,
    flood,
    office,
    outside,
    packets,
    steady,
    together,
)

OFFICE = office(1300)


def scanner(number, start, seconds, rate, inwards=False):
    times = steady(start, seconds, rate)
    targets = outside(len(times), seed=100 + number)
    if inwards:
        return packets(times, STRANGER + number, SITE + targets % (1 << 17), 44)
    return packets(times, SITE + 0x100 + number, targets, 44)


def victim(number):
    """Each in a /16 of its own."""
    return 0x50000000 + (number << 16)


def watch(*parts, limits=()):
    detector = FastDetector(PARTITION, 720, list(limits))
    return events(together(OFFICE, *parts), detector=detector), detector


@pytest.mark.long  # CI runs it in `make test-bounds`.
@pytest.mark.parametrize(("inwards", "apart"), [(False, 0), (False, 4), (True, 0)])
def test_forty_slow_scanners_do_not_hide_a_flood(inwards, apart):
    slow = [scanner(n, START + apart * n, 400 - apart * n, 3, inwards) for n in range(40)]
    found, _ = watch(*slow, flood(START + 300, 20, 2000, answered=0))
    (event,) = [each for each in found if each.first == SERVER == each.last]
    assert (event.kind, event.start - EPOCH) == ("flood", pytest.approx(START + 300, abs=1))
    assert event.packets == pytest.approx(40_000, rel=0.05)


def carpet(rate):
    """A flood that is spread over a /16."""
    times = steady(START, 200, rate)
    sources, targets = outside(len(times), 500), SITE + outside(len(times), seed=7) % (1 << 16)
    return packets(times, sources, targets, 44)


@pytest.mark.parametrize("hosts", [1, 256])
def test_a_flood_on_a_prefix_does_not_hide_a_larger_one_on_a_part_of_it(hosts):
    times, first = steady(START + 100, 20, 5000), SITE + 0x4000
    inner = packets(times, STRANGER, first + np.arange(len(times)) % hosts, 40)
    (wide, narrow), _ = watch(carpet(400), inner)
    assert (narrow.first, narrow.last) == (first, first + hosts - 1)
    assert narrow.start - EPOCH == START + 100
    assert [wide.packets, narrow.packets] == pytest.approx([80_000, 100_000], rel=0.05)


def test_a_flood_on_a_prefix_does_not_hide_a_scanner_in_it_and_its_answers_are_no_scan():
    probes = carpet(400)
    found, _ = watch(probes, answers(probes), scanner(1, START + 100, 5, 2000))
    assert [(event.kind, event.first) for event in found] == [
        ("flood", SITE),
        ("scan", SITE + 0x101),
    ]


@pytest.mark.long  # CI runs it in `make test-bounds`.
def test_a_large_scan_takes_the_place_of_a_slow_one_and_like_ones_do_not_take_turns():
    slow = [scanner(n, START + n, 400 - n, 3) for n in range(40)]
    found, detector = watch(*slow, scanner(99, START + 300, 5, 2000))
    (event,) = [each for each in found if each.first == SITE + 0x100 + 99]
    assert event.packets == 10_000 and detector.reached["open_scans"] > 0
    assert len(found) <= 10


def test_a_sweep_with_no_room_for_its_largest_scanner_does_not_hide_it():
    sweep = [scanner(n, START, 20, 50) for n in range(12)]
    found, _ = watch(*sweep, scanner(99, START + 5, 10, 3000))
    assert [event.first == SITE + 0x100 + 99 for event in found] == [False, True]


def test_the_largest_of_many_floods_in_one_second_is_found():
    small = [packets(steady(START, 0.5, 1000), STRANGER + n, victim(n), 40) for n in range(100)]
    largest = packets(steady(START + 0.6, 0.3, 30_000), STRANGER - 1, SERVER, 40)
    found, detector = watch(*small, largest)
    assert [event.packets for event in found if event.first == SERVER] == [
        pytest.approx(9000, rel=0.01)
    ]
    assert detector.reached["alarms"] == 1 and detector.reached["open_floods"] == 0


def test_a_large_flood_takes_the_place_of_a_small_one():
    small = [packets(steady(START + n, 100, 20), STRANGER + n, victim(n), 40) for n in range(40)]
    found, detector = watch(*small, flood(START + 90, 5, 2000, answered=0))
    assert SERVER in [event.first for event in found] and detector.reached["open_floods"] > 0


def test_a_heavy_link_outlasts_a_second_that_churns_the_pairs():
    detector = FastDetector(PARTITION, 720, [])
    events(together(OFFICE[OFFICE[:, 0] < START]), detector=detector)
    rows = np.zeros(1_000_000, ROWS.dtype)
    rows["weight"] = 1
    rows["second"], rows["packets"], rows["bytes"], rows["sampling"] = EPOCH + START, 1, 40, 1
    rows["src"], rows["dst"] = outside(len(rows)), outside(len(rows), seed=1) * 13 % (1 << 31)
    rows[["src", "dst", "bytes", "packets"]][0] = STRANGER, SERVER, 80_000_000, 2_000_000
    detector.observe(sightings.of_rows(rows))
    detector.end_run()
    assert SERVER in [event.first for event in detector.open]
    assert detector.reached["pairs"] > 0


def test_the_heaviest_link_of_a_sampled_window_is_kept_wherever_it_lies():
    ends = np.arange(40_000)
    links = Links(Family.IPV4, ends, ends + (1 << 20), np.append(np.full(39_999, 50), 1_000_000))
    rates = np.zeros(1, RATES.dtype)
    rates["packets"] = rates["scaled_packets"] = rates["bytes"] = links.packets.sum()
    sample = sightings.of_rows(slice_feed.sample_of_matrix(links, rates))
    assert sample["packets"].max() == 1_000_000
    assert sample["packets"] @ sample["weight"] == pytest.approx(links.packets.sum(), rel=0.05)


def test_many_hosts_over_a_limit_hide_neither_the_largest_nor_another_limit():
    small = [flood(100, 40, 110, target=SITE + 0x100 + n, answered=0) for n in range(40)]
    limits = Limit(ASSIGNED, True, False, 100), Limit(ASSIGNED, False, False, 8000)
    found, detector = watch(*small, flood(120, 5, 5000, answered=0), limits=limits)
    assert [event.first for event in found if event.observed > 5000] == [-1, SERVER]
    assert len(found) <= 36 and detector.reached["open_limits"] > 0


def test_an_incident_with_no_room_for_more_addresses_names_the_largest_first():
    incidents = Incidents()
    for address, fan in enumerate([50] * 12 + [5000]):
        anomaly = Anomaly(Kind.FLOOD, str(address), (3, 2), "", fan, 1, [address], True, 8)
        incidents.report(anomaly, Moment(0, 100, 0), 0)
    (incident,) = incidents.open
    assert (incident.addresses[0], incident.observed) == (12, 5000)


def test_the_window_detector_names_the_largest_of_many_scanners():
    site = Site()
    scanners = site.gateway.outside(80).repeat([60] * 79 + [600])
    for _ in range(9):
        probes = Traffic.singles(scanners, site.gateway.inside(len(scanners)))
        site.bench.feed(site.gateway.window([probes]))
    assert scanners[-1] in [alert.addresses[0] for alert in site.alerts]
