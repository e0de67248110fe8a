from collections import Counter

import numpy as np
import pytest

from sensord.capture.flows import rows
from sensord.capture.flows.calendar import EVERYTHING, Calendar
from sensord.traffic.fields import PIECE
from tests.capture.flows.fuzz import fuzz
from tests.support.frames import EPOCH


def flows_of(src, packets, start, seconds):
    flows = np.zeros((np.broadcast(src, packets, start, seconds).size, rows.COLUMNS), np.int64)
    flows[:, 0], flows[:, rows.PACKETS], flows[:, rows.BYTES] = (
        src,
        packets,
        np.multiply(packets, 77),
    )
    flows[:, rows.START], flows[:, rows.SAMPLING] = 1000 * np.add(EPOCH, start), 1
    flows[:, rows.END] = flows[:, rows.START] + np.multiply(1000, seconds)
    return flows


def ipv4(*releases):
    return np.concatenate(
        [np.empty(0, PIECE), *(batch[0].copy() for each in releases for batch in each)]
    )


def by_second(pieces):
    seconds, places = np.unique(pieces["second"] - EPOCH, return_inverse=True)
    return dict(zip(seconds.tolist(), np.bincount(places, pieces["packets"]).tolist(), strict=True))


def test_a_flow_is_spread_evenly_at_a_cost_by_its_seconds():
    calendar = Calendar()
    pieces = ipv4(calendar.add(flows_of(1, 6 * 10**9, 0, 60)), calendar.release(EVERYTHING))
    assert by_second(pieces) == dict.fromkeys(range(60), 10**8) and len(pieces) == 60


def test_a_late_flow_keeps_its_length_and_time_never_goes_back():
    calendar = Calendar()
    first = ipv4(calendar.add(flows_of(1, 100, 0, 100)), calendar.release(EPOCH + 50))
    late = ipv4(calendar.add(flows_of(2, 1800, -1700, 1800)), calendar.release(EVERYTHING))
    assert by_second(first) == dict.fromkeys(range(50), 1)
    assert by_second(late[late["src"] == 2]) == dict.fromkeys(range(100, 1900), 1)


def test_at_the_end_a_late_flow_s_future_is_folded_back():
    calendar = Calendar()
    ipv4(calendar.add(flows_of(1, 100, 0, 100)), calendar.release(EPOCH + 50))
    past = ipv4(calendar.add(flows_of(2, 1800, -1700, 1800)), calendar.release_past())
    assert by_second(past[past["src"] == 2]) == {100: 1}
    assert by_second(ipv4(calendar.release_future())) == dict.fromkeys(range(-1698, 101), 1)


def test_more_flows_than_fit_come_out_whole_in_order_and_level():
    rng, calendar, count = np.random.default_rng(1), Calendar(), 1_500_000
    packets, seconds = rng.zipf(1.8, count).clip(1, 500), rng.integers(0, 60, count)
    flows = flows_of(
        rng.integers(0, 1000, count), packets, np.arange(count) // 2000 - seconds, seconds
    )
    pieces = ipv4(*map(calendar.add, np.split(flows, 100)), calendar.release(EVERYTHING))
    for name, column in ("packets", rows.PACKETS), ("bytes", rows.BYTES):
        assert (
            np.bincount(pieces["src"], pieces[name]) == np.bincount(flows[:, 0], flows[:, column])
        ).all()
    assert (np.diff(pieces["second"]) >= 0).all() and pieces["packets"].min() > 0
    steady = np.array([by_second(pieces)[second] for second in (0, 300, 600)])
    assert abs(steady / (2000 * packets.mean()) - 1).max() < 0.2


def test_wild_times_move_no_other_flow():
    calendar, starts = Calendar(), [0, 10**9, 1, -EPOCH, 2, 40 * 86400, 3]
    pieces = ipv4(calendar.add(flows_of(1, 1, starts, 0)), calendar.release(EVERYTHING))
    assert by_second(pieces) == Counter(starts)


@pytest.mark.long  # CI runs it in `make test-bounds`.
def test_mutated_datagrams_and_logs_never_fault():
    assert fuzz(seed=1, rounds=range(400)) == 400
