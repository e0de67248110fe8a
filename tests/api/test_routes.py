import csv
import io
import ipaddress
from collections import Counter

import numpy as np
import pytest

from tests.support import oracle
from tests.support.frames import EPOCH
from tests.support.processes import Daemon, ask, call

ODD_NAME = "=1+1<b>"


def within(indices, prefix):
    network = ipaddress.ip_network(prefix)
    return (int(network[0]) <= indices) & (indices <= int(network[-1]))


@pytest.mark.parametrize(
    "name", ["focus", "aggregates", "subrange", "calibration", "trend", "scaling", "roc", "alerts"]
)
def test_a_command_prints_its_routes_body(name, gateway):
    assert ask(gateway.data_dir, name) == gateway.get(f"/v1/{name}", "operator")
    assert len(call(name, "--data-dir", gateway.data_dir).out.splitlines()) > 1


def test_status_accounts_for_every_packet(gateway):
    status = gateway.get("/v1/status")
    assert status["packets"] == {
        "seen": 80_384,
        "ipv4": 72_192,
        "ipv6": 8192,
        "skipped": {},
        "dropped": {},
    }
    assert (status["state"], status["families"]["ipv4"]["learning"]) == ("finished", True)
    assert "80,384" in call("status", "--data-dir", gateway.data_dir).out


def test_subrange_between_a_prefix_and_a_named_range(gateway):
    pairs = gateway.pairs
    chosen = pairs[within(pairs[:, 0], "198.19.0.0/16") & within(pairs[:, 1], "32.0.0.0/5")]
    answer = gateway.get("/v1/subrange", "operator", src="198.19.0.0/16", dst=ODD_NAME)
    assert answer["quantities"] == oracle.quantities(oracle.matrix(chosen))
    for name, values in oracle.distributions(oracle.matrix(chosen)).items():
        found = Counter(
            {(b["high"] - 1).bit_length(): b["count"] for b in answer["distributions"][name]}
        )
        assert found == oracle.binned(values)


def test_a_span_selects_the_windows_that_overlap_it(gateway):
    windows = gateway.get("/v1/aggregates")["windows"]
    span = {"start": windows[60]["start"], "end": windows[66]["end"]}
    expected = gateway.pairs[60 * 1024 : 67 * 1024]
    assert gateway.get("/v1/subrange", **span)["quantities"] == oracle.quantities(
        oracle.matrix(expected)
    )
    assert gateway.get("/v1/focus", **span)["total"] == len(expected)
    assert gateway.get("/v1/aggregates", **span)["windows"] == windows[60:67]
    assert [w["index"] for w in gateway.get("/v1/aggregates", window=4096, **span)["windows"]] == [
        15,
        16,
    ]
    assert gateway.get("/v1/calibration", **span)["windows"] == 7
    for route in "subrange", "calibration":
        assert gateway.get(f"/v1/{route}", end=windows[65]["end"], last=4)["windows"] == 4
    assert gateway.get("/v1/focus", last=3)["total"] == 2560
    assert gateway.get("/v1/subrange", start=EPOCH + 5)["quantities"]["valid_packets"] == 0
    assert gateway.http.get("/v1/focus?start=2023-11-15T00:13:19+02:00").json()["total"] == 72_192


@pytest.mark.parametrize(
    ("asked", "as_if", "words"),
    [
        ("aggregates?limt=1", "aggregates", "'limt' is an unknown parameter, and was ignored; did you mean 'limit'?"),
        ("top/links?of=sources", "top/links", "'of' is an unknown parameter"),
        ("status?%E2%82%AC%0A=1", "status", "unknown parameter"),
        ("roc?end=1700000000000", "roc", "unknown parameter"),
        ("focus?end=1700000000123", "focus", "end looks like milliseconds, but is read as seconds"),
        ("alerts?start=1700000000123456", "alerts?start=9999999999", "write 1700000000.123456"),
        ("scaling?src=other&src=bogon", "scaling?src=bogon", "only the last counts"),
    ],
)  # fmt: skip
def test_a_doubtful_question_is_answered_with_a_warning(asked, as_if, words, gateway):
    response, plain = (gateway.http.get(f"/v1/{route}") for route in (asked, as_if))
    (warning,) = response.json()["warnings"]
    assert words in warning and response.headers["X-Sensord-Warning"] == warning
    assert response.json().keys() == plain.json().keys() and plain.json()["warnings"] == []
    assert asked.startswith("status") or response.json() | {"warnings": []} == plain.json()


def test_csv_and_commands_warn_too(gateway):
    assert (
        "limt" in gateway.http.get("/v1/aggregates?format=csv&limt=1").headers["X-Sensord-Warning"]
    )
    result = call("top", "--json", "--start", EPOCH * 1000, "--data-dir", gateway.data_dir)
    assert "--start looks like milliseconds" in result.err and result.json["warnings"]


def test_aggregates_are_paged_and_come_as_csv(gateway):
    pages = [gateway.get("/v1/aggregates", limit=30)]
    while pages[-1]["next_after"] is not None:
        pages.append(gateway.get("/v1/aggregates", limit=30, after=pages[-1]["next_after"]))
    assert [window["index"] for page in pages for window in page["windows"]] == list(range(71))
    text = gateway.http.get("/v1/aggregates", params={"format": "csv", "dst": ODD_NAME}).text
    rows = list(csv.DictReader(io.StringIO(text)))
    assert {(row["src"], row["dst"]) for row in rows} == {("all", f"'{ODD_NAME}")}
    assert (
        sum(int(row["valid_packets"]) for row in rows)
        == within(gateway.pairs[:, 1], "32.0.0.0/5").sum()
    )


def test_top_talkers_and_their_translation(gateway):
    (busiest, packets), (_, second) = Counter(gateway.pairs[:, 0].tolist()).most_common(2)
    first = gateway.get("/v1/top/sources", limit=1)
    real, stored = (
        str(oracle.address(index, "ipv4")) for index in (busiest, oracle.anonymized(busiest))
    )
    assert (first["top"][0]["source"], first["top"][0]["packets"]) == (stored, packets)
    assert (
        gateway.get("/v1/top/sources", offset=first["next_offset"])["top"][0]["packets"] == second
    )
    quantities = oracle.quantities(oracle.matrix(gateway.pairs))
    assert gateway.get("/v1/top/links")["top"][0]["packets"] == quantities["max_link_packets"]
    assert (
        ask(gateway.data_dir, "top", "destinations", "--by", "links")["top"][0]["links"]
        == quantities["max_destination_fan_in"]
    )
    assert call("anonymize", real, "--data-dir", gateway.data_dir).out == f"{stored}\n"
    assert call("reveal", stored, "--data-dir", gateway.data_dir).out == f"{real}\n"


def test_the_picture_zooms_by_prefix(gateway):
    entries = oracle.entries(oracle.stored_windows(gateway.data_dir))
    (src, dst), packets = np.array(list(entries)).T, np.array(list(entries.values()))
    zoom = {}
    for _ in range(2):
        picture = gateway.get("/v1/matrix", **zoom)
        row, column = np.unravel_index(np.argmax(picture["packets"]), (64, 64))
        zoom = {
            "src_prefix": picture["sources"][row],
            "dst_prefix": picture["destinations"][column],
        }
        inside = within(src, zoom["src_prefix"]) & within(dst, zoom["dst_prefix"])
        assert picture["packets"][row][column] == packets[inside].sum()


def test_calibration_shows_the_full_windows_beside_both_models(gateway):
    windows = [oracle.matrix(window) for window in gateway.pairs[: 70 * 1024].reshape(70, -1, 2)]
    counts = [oracle.binned(oracle.distributions(window)["source_fan_out"]) for window in windows]
    answer = gateway.get("/v1/calibration", quantity="source_fan_out")
    for at, found in enumerate(answer["bins"]):
        shares = [count[at] / count.total() for count in counts]
        assert found["count"] == sum(count[at] for count in counts)
        assert (found["mean"], found["spread"]) == pytest.approx((np.mean(shares), np.std(shares)))
    assert answer["bins"][-1]["gaussian"] < answer["bins"][-1]["model"]
    assert sum(point["windows"] for point in gateway.get("/v1/trend")["points"]) == 70
    laws = gateway.get("/v1/scaling")["quantities"]
    assert laws["valid_packets"]["exponent"] == pytest.approx(1)
    assert laws["unique_links"]["means"][0] == pytest.approx(np.mean([w.nvals for w in windows]))


def test_archives_download_whole(gateway):
    names = [
        each[part]
        for f in ("ipv4", "ipv6")
        for each in gateway.get("/v1/archives", family=f)["archives"]
        for part in ("tar", "manifest")
    ]
    assert len(names) == 6
    for name in names:
        assert (
            gateway.http.get(f"/v1/archives/{name}").content
            == (gateway.data_dir / "archive" / name).read_bytes()
        )
    for name in ("..%2Fkey", "ipv6/..%2F..%2F000000000000.tar", "000000000001.tar"):
        assert gateway.http.get(f"/v1/archives/{name}").status_code == 404


def test_queries_past_a_limit_are_refused_clearly(gateway, data_copy):
    with Daemon(data_copy, "run", "--pcap", gateway.capture, "--query-windows", 8) as daemon:
        refusal = daemon.http.get("/v1/subrange?last=9")
        assert (refusal.status_code, "limit of 8 windows" in refusal.json()["detail"]) == (
            422,
            True,
        )
        assert daemon.get("/v1/subrange", last=8)["windows"] == 8
        assert daemon.get("/v1/subrange")["windows"] == 71  # One stored sum, and seven windows.
