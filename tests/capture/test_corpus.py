"""Public captures against tshark's answers."""

import csv

import pytest

from tests.support import oracle
from tests.support.processes import ask, ingest
from tests.support.reading import read_paths


def expected_rows(corpus):
    with (corpus / "captures/expected.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_every_row_of_expected(corpus):
    rows = expected_rows(corpus)
    assert len(rows) == 95
    for row in rows:
        name, mode = row.pop("file"), row.pop("tunnels")
        reading = read_paths(corpus / "captures" / name, tunnels=mode)
        kinds = [outcome for outcome in reading.outcomes if outcome in ("ipv4", "ipv6")]
        ipv4 = [pair for pair, kind in zip(reading.pairs, kinds, strict=True) if kind == "ipv4"]
        found = oracle.quantities(oracle.matrix(ipv4))
        found |= {"frames": len(reading.outcomes), "ipv4": found.pop("valid_packets")}
        found["ipv6"] = reading.counts["ipv6"]
        assert found == {column: int(value) for column, value in row.items()}, (name, mode)
        assert not reading.damage


def test_traffic_and_attacks_end_to_end(corpus, tmp_path):
    rows = [row for row in expected_rows(corpus) if row["file"].startswith(("traffic", "attacks"))]
    assert len(rows) == 5
    for number, row in enumerate(rows):
        folder = tmp_path / str(number)
        ingest(folder, corpus / "captures" / row["file"], "--window", 4096, "--no-analysis")
        packets, found = ask(folder, "status")["packets"], ask(folder, "subrange")["quantities"]
        assert [packets["seen"], packets["ipv4"], found.pop("valid_packets")] == [
            int(row[column]) for column in ("frames", "ipv4", "ipv4")
        ]
        assert found == {name: int(row[name]) for name in found}


def test_stored_ipv6_totals(corpus, tmp_path):
    rows = [row for row in expected_rows(corpus) if row["tunnels"] == "outer"]
    ingest(
        tmp_path, *(corpus / "captures" / row["file"] for row in rows), "--no-analysis", "--again"
    )
    for family in ("ipv4", "ipv6"):
        stored = oracle.entries(oracle.stored_windows(tmp_path, family)).total()
        assert stored == sum(int(row[family]) for row in rows)
    assert ask(tmp_path, "status")["packets"]["seen"] == sum(int(row["frames"]) for row in rows)


@pytest.mark.parametrize(
    ("name", "flags", "counts"),
    [
        ("recorded-drops.pcapng", (), (100, 0, {"recorded": 5000})),
        ("bsd-loopback-ipv6.pcap", ("--filter", "ip6"), (0, 100, {})),
        ("bsd-loopback-big-endian.pcap", ("--filter", "ip"), (100, 0, {})),
    ],
)
def test_odd_files(name, flags, counts, corpus, tmp_path):
    ingest(tmp_path, corpus / "mirrors" / name, "--no-analysis", *flags)
    packets = ask(tmp_path, "status")["packets"]
    assert (packets["ipv4"], packets["ipv6"], packets["dropped"]) == counts
