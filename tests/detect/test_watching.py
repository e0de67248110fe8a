"""Listed addresses and new hosts, from packets to answers."""

import json

import numpy as np
import pytest

from sensord.detect.watch import known_hosts
from sensord.detect.watch.newcomers import Newcomers
from sensord.matrix import sample
from sensord.matrix.addresses.watched import OUTBOUND
from sensord.settings.model import Settings
from sensord.store.catalog.first_seen import DAY, ITSELF, Known, Standing
from sensord.store.span import Span
from sensord.synthetic.events import CallHome, NewServer
from sensord.traffic.family import Family
from sensord.traffic.fields import ROWS
from sensord.traffic.service import ACK, ICMP, PSH, RST, SYN, TCP, UDP
from sensord.workspace import open_workspace
from tests.support import oracle, services
from tests.support.frames import EPOCH, number
from tests.support.processes import Daemon, ask, call, ingest, until
from tests.support.traffic import ASSIGNED

CALLER, SERVING, CLOSED, UNREACHABLE, QUIET, LATE = (f"198.18.1.{n}" for n in range(1, 7))
BAD, WORSE = "45.0.0.1", "46.0.0.1"
ICMP_UNREACHABLE = 0x0303  # Its type and code lie where a source port would.


def packet(second, src, dst, ports, flags=PSH | ACK, size=100, protocol=TCP):
    time = round((EPOCH + second) * 10**6)
    return time, number(src), number(dst), protocol, *ports, flags, size, 0


def exchange(second, client, server, port, answer=SYN | ACK, size=44):
    return [
        packet(second, client, server, (50000, port), SYN, 44),
        packet(second + 0.01, server, client, (port, 50000), answer, size),
    ]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A slow link, which for one second is so fast that only a sample of its rows is kept."""
    burst = services.traffic(60_000, 1, visitors=30_000)
    burst["time"] += 200 * 10**6
    story = [
        *(each for n in range(40) for each in exchange(10 + n, CALLER, f"45.0.0.{n + 1}", 443)),
        *exchange(60, CALLER, WORSE, 443),
        *exchange(70, BAD, SERVING, 22),
        *exchange(80, BAD, CLOSED, 22, RST | ACK, 40),
        packet(90, BAD, UNREACHABLE, (50000, 161), protocol=UDP),
        packet(90.01, UNREACHABLE, BAD, (ICMP_UNREACHABLE, 0), size=128, protocol=ICMP),
        *exchange(95, CLOSED, "10.0.0.1", 445),
        packet(96, CLOSED, "224.0.0.251", (5353, 5353), protocol=UDP),
        packet(200.4, QUIET, BAD, (50000, 53), protocol=UDP),
        packet(200.4, LATE, "47.0.0.1", (50000, 53), protocol=UDP),
        *exchange(300, "47.0.0.1", services.SERVER, 8443),
        *exchange(5000, CALLER, BAD, 443),
    ]
    packets = np.concatenate(
        [services.traffic(20_000, 199), burst, np.array(story, services.PACKET)]
    )
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "pcap").write_bytes(services.capture(np.sort(packets, order="time")))
    (folder / "bad").write_text("10.0.0.0/8\n45.0.0.0/24\n198.18.0.0/15\n224.0.0.0/3\n")
    (folder / "worse").write_text(WORSE)
    return folder


@pytest.fixture(scope="module", params=["--services", "--no-services"])
def stored(request, inputs, tmp_path_factory):
    lists = (f"--watch={name}={inputs / name}" for name in ("bad", "worse"))
    folder = tmp_path_factory.mktemp("watched")
    ingest(folder, inputs / "pcap", request.param, "--window", 1 << 14, *ASSIGNED, *lists)
    return folder


def real(folder, address):
    return call("reveal", address, "--data-dir", folder).out.strip()


def test_a_host_that_opens_or_answers_is_one_alert_for_each_list(stored):
    status, alerts = ask(stored, "status"), ask(stored, "alerts", "--kind", "listed")["alerts"]
    found = [
        (real(stored, each["addresses"][0]), *each["listing"].values(), each["observed"])
        for each in reversed(alerts)
    ]
    began = "opened" if status["services"] else "talked"
    assert found == [
        (CALLER, "bad", began, 40, 40),
        (CALLER, "worse", began, 1, 1),
        (SERVING, "bad", "answered", 1, 1),
        (QUIET, "bad", began, 1, 1),
        (CALLER, "bad", began, 1, 1),
    ]
    assert {each["severity"] for each in alerts} == {"critical"}
    assert "on the watch list worse" in alerts[-2]["sentence"]
    assert [each["probes"] for each in status["watch_lists"]] == [3, 0]


def test_a_list_is_asked_about_by_its_name_or_as_a_file(stored, inputs):
    found = ask(stored, "host", "--list", "bad")
    assert found == ask(stored, "host", inputs / "bad")
    amounts = {real(stored, p["anonymized"]): (p["received"], p["sent"]) for p in found["peers"]}
    once = dict.fromkeys([SERVING, CLOSED, UNREACHABLE], (1, 1))
    assert amounts == {CALLER: (41, 41), QUIET: (1, 0), **once}
    assert "41" in call("host", "--list", "bad", "--data-dir", stored).out


def test_new_hosts_and_services_are_those_of_the_span(stored):
    found = ask(stored, "new", "--start", EPOCH + 100)
    assert {real(stored, each["address"]) for each in found["hosts"]} == {QUIET, LATE}
    served = [(real(stored, each["address"]), each["port"]) for each in found["services"]]
    assert served == ([(services.SERVER, 8443)] if ask(stored, "status")["services"] else [])
    assert found["since"] == "2023-11-14T22:13:20Z" and "only since" in found["notes"][0]
    assert "first seen" in call("new", "--data-dir", stored).out


def test_flows_tell_answers_from_refusals(inputs, tmp_path):
    def flow(host, answer):
        times = {"start": "2023-11-14T22:13:20.000000+0000", "end": "2023-11-14T22:13:20.5+0000"}
        amounts = {"pkts_toserver": 1, "pkts_toclient": 1}
        amounts |= {"bytes_toserver": 60, "bytes_toclient": 60}
        ends = {"src_ip": BAD, "src_port": 50000, "dest_ip": host, "dest_port": 22, "proto": "TCP"}
        tcp = {"tcp_flags_ts": "02", "tcp_flags_tc": f"{answer:02x}"}
        head = {"timestamp": times["end"], "event_type": "flow"}
        return json.dumps(head | ends | {"flow": amounts | times, "tcp": tcp}) + "\n"

    (log := tmp_path / "eve.json").write_text(flow(SERVING, SYN | ACK) + flow(CLOSED, RST | ACK))
    ingest(folder := tmp_path / "data", log, *ASSIGNED, f"--watch=bad={inputs / 'bad'}")
    (alert,) = ask(folder, "alerts")["alerts"]
    assert [real(folder, each) for each in alert["addresses"]] == [SERVING, BAD]


def test_a_flood_of_listed_sources_does_not_crowd_one_packet_out_of_the_sample():
    count = 50_000
    rows = {name: np.ones(count, np.int64) for name in ("src", "dst", "packets", "service")}
    rows["dst"] = np.arange(count) + 1000  # One host answers them all.
    rows["listed"] = np.full(count, 1 | OUTBOUND, np.uint16)
    rows["src"][-1] = 2
    kept = sample.of_rows(rows)
    assert kept[kept["src"] == 2]["weight"].tolist() == [1] and len(kept) < 10_000


def test_forged_sources_flush_nothing_and_leave_room_for_real_hosts(tmp_path, monkeypatch):
    def rows(second, src, dst):
        src, dst = np.broadcast_arrays(src, dst)
        return ROWS.records({"src": src, "dst": dst, "second": np.full(len(src), EPOCH + second)})

    monkeypatch.setitem(known_hosts.ROOM, Standing.UNANSWERED, 100)
    host, outside = number("10.0.0.1"), number(BAD)
    with open_workspace(Settings(data_dir=tmp_path)) as workspace:
        partition = workspace.ranges.partition(Family.IPV4)
        for batch in (
            rows(0, [host], outside),
            rows(10, host + 100 + np.arange(50_000), outside),
            rows(20, [host, host + 1, outside], [outside, outside, host + 1]),
        ):
            inside = np.array([True, False, False, False])
            known = known_hosts.KnownHosts(workspace.catalog, Family.IPV4)
            Newcomers(known, partition, inside).observe(batch)
            known.save()
        assert workspace.catalog.first_seen.count(Family.IPV4, Standing.UNANSWERED, Span()) == 100
    assert [each["address"] for each in ask(tmp_path, "new", "--start", EPOCH + 11)["hosts"]] == [
        "10.0.0.2"
    ]
    assert "found no room" in ask(tmp_path, "new")["notes"][-1]


def test_a_run_that_starts_on_the_next_day_forgets_hosts_that_have_long_been_silent(tmp_path):
    with open_workspace(Settings(data_dir=tmp_path)) as workspace:
        for host, day in (1, 100), (2, 140), (3, 141):
            known = known_hosts.KnownHosts(workspace.catalog, Family.IPV4)
            known.move_to(day * DAY)
            known.remember([Known(Family.IPV4, host, ITSELF, Standing.UNANSWERED, day * DAY, day)])
            known.save()
            kept = workspace.catalog.first_seen.of_hosts(Family.IPV4, [1])
            assert bool(kept) == (day <= 140)


def calls_home(folder, *calls):
    """A capture in which each host calls `BAD` at its time, and the flags to watch for that."""
    packets = [packet(second, host, BAD, (50000, 443), SYN) for second, host in calls]
    (folder / "pcap").write_bytes(services.capture(np.array(packets, services.PACKET)))
    (folder / "list").write_text(BAD)
    return folder / "pcap", *ASSIGNED, f"--watch=bad={folder / 'list'}"


def test_a_resumed_file_is_watched_for_the_rest_of_the_second_in_which_it_stopped(tmp_path):
    data, early = tmp_path / "data", [(n / 1000, CALLER) for n in range(500)]
    ingest(data, *calls_home(tmp_path, *early))
    # As a signal would have left it.
    manifest = json.loads((path := data / "archive/000000000000.json").read_text())
    manifest["windows"][0]["interrupted"] = True
    path.write_text(json.dumps(manifest))
    ingest(data, *calls_home(tmp_path, *early, (0.9, QUIET)))
    assert len(oracle.listed_windows(data)) == 1
    assert QUIET in [real(data, each["addresses"][0]) for each in ask(data, "alerts")["alerts"]]


def test_a_contact_after_a_new_normal_is_a_new_alert(tmp_path):
    (path := tmp_path / "list").write_text(f"{CallHome.PEER}\n")
    with Daemon(folder := tmp_path / "data", "demo", f"--watch=own={path}") as demo:
        (first,) = until(lambda: demo.get("/v1/alerts", kind="listed")["alerts"])
        assert call("accept", "--data-dir", folder).status == 0

        def listed():
            return demo.get("/v1/alerts", kind="listed")["alerts"]

        until(lambda: len(listed()) == 2)
        assert [each["open"] for each in listed() if each["id"] == first["id"]] == [False]


def test_the_demo_shows_a_listed_host_and_a_new_one_and_follows_a_changed_list(tmp_path):
    (path := tmp_path / "list").write_text(f"{CallHome.PEER}\n")
    with Daemon(folder := tmp_path / "data", "demo", f"--watch=own={path}") as demo:
        (alert,) = until(lambda: demo.get("/v1/alerts", kind="listed")["alerts"])
        assert real(folder, alert["addresses"][0]) == CallHome.HOST
        assert demo.get(f"/v1/alerts/{alert['id']}")["of"] == "sent"
        newcomer = call("anonymize", NewServer.HOST, "--data-dir", folder).out.strip()
        until(lambda: newcomer in [each["address"] for each in demo.get("/v1/new")["services"]])
        path.write_text("<html>")
        until(lambda: demo.get("/v1/status")["watch_lists"][0]["problem"])
        assert demo.metrics()["sensord_watch_list_damaged", "own"] == 1
        path.write_text(f"{NewServer.PEER}\n")
        until(lambda: len(demo.get("/v1/alerts", kind="listed")["alerts"]) == 2)
        assert demo.stop() == 0
