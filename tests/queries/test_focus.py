"""Focusing real captures, end to end."""

import ipaddress

import numpy as np
import pytest

from tests.support import oracle
from tests.support.frames import pairs_pcap
from tests.support.processes import Daemon, ask, call, ingest, run
from tests.support.reading import read_paths

PREFIXES = "172.141.0.0/16", "70.191.0.0/16"
ASSIGNED = "--assigned", PREFIXES[0], "--assigned", PREFIXES[1]
AS_CAPTURED = [[0, 0, 0, 0], [0, 0, 16, 0], [0, 11, 26, 4541], [0, 0, 5406, 0]]
REVERSED = [[0, 0, 0, 51], [0, 0, 0, 6], [0, 0, 0, 0], [49, 6, 0, 9888]]


@pytest.fixture(scope="module")
def pairs(access_link):
    return np.array(read_paths(access_link).pairs)


def inside(indices, prefixes):
    networks = list(map(ipaddress.ip_network, prefixes))
    return np.array(
        [any(oracle.address(index, "ipv4") in net for net in networks) for index in indices]
    )


def focus_of(pairs, folder, *flags):
    ingest(folder, "-", "--no-analysis", *flags, input=pairs_pcap(pairs))
    return ask(folder, "focus")


def test_the_access_link_is_served(access_link, tmp_path):
    with Daemon(
        tmp_path / "data", "run", "--pcap", access_link, "--window", 1024, *ASSIGNED
    ) as daemon:
        daemon.await_state("finished")
        focus = daemon.get("/v1/focus")
        assert (focus["packets"], focus["swapped"], focus["verdict"]) == (
            AS_CAPTURED,
            REVERSED,
            "focused",
        )
        assert focus["divergence"]["packets"] > focus["divergence"]["swapped"]
        assert [cell["packets"] for cell in focus["unexpected"]] == [26, 16, 11]
        metrics = daemon.metrics()
        for src, dst in ("assigned", "other"), ("other", "assigned"):
            fit = daemon.get("/v1/calibration", src=src, dst=dst)
            assert (fit["quality"], fit["windows"]) == ("good", 9)
            assert metrics["sensord_fit_alpha", dst, "ipv4", src] == fit["alpha"]
        assert metrics["sensord_packets_total", "ipv4"] == 10_000
        assert daemon.stop() == 0


def test_reversed_addresses_are_noticed_and_the_advice_works(pairs, tmp_path):
    reversed_pairs = pairs.astype(np.uint32).byteswap()
    focus = focus_of(reversed_pairs, tmp_path / "a", *ASSIGNED)
    assert (focus["verdict"], "--swap-bytes" in focus["advice"]) == ("byte_swapped", True)
    assert (
        focus_of(reversed_pairs, tmp_path / "b", *ASSIGNED, "--swap-bytes")["packets"]
        == AS_CAPTURED
    )


def test_half_a_link(pairs, tmp_path):
    assert (
        focus_of(pairs[~inside(pairs[:, 0], PREFIXES)], tmp_path, *ASSIGNED)["verdict"]
        == "one_direction"
    )


@pytest.mark.parametrize(
    ("flags", "verdict"), [((), "unconfigured"), (("--assigned", "9.0.0.0/16"), "misplaced")]
)
def test_the_right_prefixes_are_suggested(flags, verdict, pairs, tmp_path):
    focus = focus_of(pairs, tmp_path, *flags)
    suggested = focus["suggested_assigned"]
    assert (focus["verdict"], len(suggested) <= 8) == (verdict, True)
    assert (inside(pairs[:, 0], suggested) != inside(pairs[:, 1], suggested)).mean() >= 0.95
    assert suggested[0] in call("focus", "--data-dir", tmp_path).out


def test_the_dns_server_is_suggested(corpus, tmp_path):
    ingest(tmp_path, corpus / "captures/traffic/compactor-dns-server.pcap", "--no-analysis")
    assert ask(tmp_path, "focus")["suggested_assigned"] == ["178.76.247.229/32"]


def test_ranges_change_between_runs_and_rebuild_brings_all_under_them(pairs, tmp_path, key_file):
    folder, flags = tmp_path / "data", ("--window", 1024, "--key-file", key_file)
    ingest(folder, "-", *flags, "--assigned", "9.0.0.0/16", input=pairs_pcap(pairs[:5120]))
    ingest(folder, "-", *ASSIGNED, input=pairs_pcap(pairs[5120:]))
    focus, answer = ask(folder, "focus"), ask(folder, "aggregates", "--src", "assigned")
    assert (focus["total"], "rebuild" in focus["notes"][0]) == (4880, True)
    current = [window["ranges_id"] == answer["ranges_id"] for window in answer["windows"]]
    assert current == [False] * 5 + [True] * 5
    assert ask(folder, "calibration", "--src", "assigned")["windows"] == 4

    assert run("rebuild", "--data-dir", folder).status == 0
    focus = ask(folder, "focus")
    assert (focus["packets"], focus["swapped"], focus["notes"]) == (AS_CAPTURED, REVERSED, [])
    ingest(unbroken := tmp_path / "unbroken", "-", *flags, *ASSIGNED, input=pairs_pcap(pairs))
    for window in 1024, 8192:
        question = "aggregates", "--src", "assigned", "--window", window
        found, expected = (
            [w["quantities"] for w in ask(each, *question)["windows"]]
            for each in (folder, unbroken)
        )
        assert found == expected != []
