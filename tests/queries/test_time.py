"""Answers to the second, rates, first fits and the open window, against plain NumPy."""

import shutil
import sqlite3
import subprocess
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tests.release import folders
from tests.support import oracle
from tests.support.frames import EPOCH, pairs_pcap
from tests.support.processes import Daemon, ask, call, ingest, run, until
from tests.support.traffic import ASSIGNED, gateway_pairs


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    """Ten minutes at about 130 packets a second, then a burst. Windows take 8 s, then 20 ms."""
    rng, pairs = np.random.default_rng(1), gateway_pairs(90)[0][:-100]
    seconds = EPOCH + np.sort(
        [*rng.uniform(0, 600, 76_800), *rng.uniform(700.8, 701.1, len(pairs) - 76_800)]
    )
    seconds, lengths = np.round(seconds, 6), rng.integers(40, 1500, len(pairs))
    content = pairs_pcap(pairs, seconds=seconds, lengths=lengths)
    ingest(
        folder := tmp_path_factory.mktemp("link"), "-", "--window", 1024, *ASSIGNED, input=content
    )
    outbound = pairs[:, 0] >> 17 == 0xC612 >> 1
    return SimpleNamespace(**locals())


@pytest.fixture
def copy(link, tmp_path):
    return Path(shutil.copytree(link.folder, tmp_path / "copy"))


def column(answer, name):
    return [step[name] for step in answer["steps"]]


@pytest.mark.parametrize(
    ("step", "start", "end"),
    [(1, 0, 702), (7, 33, 500), (60, 0, 702), (650, 0, 702), (1, 701, 702)],
)
@pytest.mark.parametrize("cell", [(), ("--src", "assigned")])
def test_rates_are_exact_at_any_step(step, start, end, cell, link):
    span = "--start", EPOCH + start, "--end", EPOCH + end
    answer = ask(link.folder, "rates", "--step", step, *span, *cell)
    chosen = (link.outbound | (not cell)) & (link.seconds < EPOCH + end)
    edges = EPOCH + np.arange(start, end + step, step)
    for name, weights in ("packets", chosen), ("bytes", link.lengths * chosen):
        assert (
            column(answer, name)
            == np.histogram(link.seconds, edges, weights=weights * 1)[0].tolist()
        )
    starts = [datetime.fromisoformat(time).timestamp() for time in column(answer, "start")]
    assert (starts, answer["notes"]) == (edges[:-1].tolist(), [])


def test_rates_share_one_axis_and_choose_a_step(link):
    four, six = (ask(link.folder, "rates", "--family", name) for name in ("ipv4", "ipv6"))
    assert (column(four, "start"), four["step"]) == (column(six, "start"), 2)
    assert (sum(column(four, "bytes")), sum(column(six, "bytes"))) == (link.lengths.sum(), 0)
    assert (
        sum(column(ask(link.folder, "rates", "--seconds", "1m"), "packets"))
        == len(link.pairs) - 76_800
    )
    call("rates", "--step", 0.5, "--data-dir", link.folder).refused(2, "--step", "whole seconds")
    assert "kbit/s" in call("rates", "--data-dir", link.folder).out


@pytest.mark.parametrize(("start", "end"), [(100, 103), (3, 530), (599, 650)])
def test_a_span_is_answered_to_the_second(start, end, link):
    span = "--start", EPOCH + start, "--end", EPOCH + end
    inside = (EPOCH + start <= link.seconds) & (link.seconds < EPOCH + end)
    answer, focus = ask(link.folder, "subrange", *span), ask(link.folder, "focus", *span)
    assert answer["quantities"] == oracle.quantities(oracle.matrix(link.pairs[inside]))
    assert (answer["resolution"], np.sum(focus["swapped"])) == ("second", inside.sum())
    assert sum(focus["packets"][2]) == (inside & link.outbound).sum()


@pytest.mark.parametrize("limit", [("--retain-slices", "0.001s"), ("--retain-size", "3MB")])
def test_beyond_the_slices_windows_answer_and_say_so(limit, link, copy):
    before = ask(copy, "status")["slice_bytes"]
    ingest(copy, "-", *limit, input=link.content[:24])
    assert ask(copy, "status")["slice_bytes"] <= 300_000 < before
    answer = ask(copy, "subrange", "--start", EPOCH + 100, "--end", EPOCH + 101)
    assert (answer["resolution"], answer["quantities"]["valid_packets"] % 1024) == ("window", 0)
    rates = ask(copy, "rates", "--step", 3, "--src", "assigned")
    assert "spread evenly" in rates["notes"][0]
    assert sum(column(rates, "bytes")) == link.lengths[link.outbound].sum()


def test_new_ranges_keep_the_bytes_that_slices_know(link, copy):
    assert run("rebuild", "--assigned", "198.18.0.0/16", "--data-dir", copy).status == 0
    own, slow = link.pairs[:, 0] >> 16 == 0xC612, link.seconds < EPOCH + 600
    answer = ask(copy, "rates", "--src", "assigned", "--step", 100, "--start", EPOCH)
    assert (sum(column(answer, "packets")), column(answer, "bytes")[-1]) == (own.sum(), None)
    assert sum(column(answer, "bytes")[:-1]) == link.lengths[own & slow].sum()
    assert sum(column(ask(copy, "rates"), "bytes")) == link.lengths.sum()


def test_old_windows_have_no_bytes_and_say_so(tmp_path):
    folders.unpack(1, tmp_path)
    answer = ask(tmp_path / "data", "rates", "--family", "ipv4")
    assert sum(column(answer, "packets")) == ask(tmp_path / "data", "status")["packets"]["ipv4"]
    assert column(answer, "bytes")[0] is None and "no bytes on record" in answer["notes"][0]


def test_damaged_slices_are_named_and_their_window_answers(link, copy):
    with sqlite3.connect(copy / "catalog.sqlite") as catalog:
        (blob,) = catalog.execute("SELECT links FROM slices WHERE position = 5").fetchone()
        flipped = blob[:-9] + bytes([blob[-9] ^ 1]) + blob[-8:]
        catalog.execute("UPDATE slices SET links = ? WHERE position = 5", [flipped])
    result = call("verify", "--data-dir", copy)
    assert (result.status, "slices of ipv4 window 5" in result.out) == (3, True)
    second = int(link.seconds[5 * 1024 + 500])
    assert ask(copy, "subrange", "--start", second, "--end", second + 1)["resolution"] == "window"
    assert run("rebuild", "--data-dir", copy).status == 0
    assert ask(copy, "verify")["damaged"] == []


def test_an_idle_pipe_shows_what_it_has_had_and_a_torn_journal_keeps_its_start(link, tmp_path):
    with Daemon(
        folder := tmp_path / "data", "run", "--pcap", "-", *ASSIGNED, stdin=subprocess.PIPE
    ) as daemon:
        sent = 0
        for count in 300, 700, 900:
            daemon.process.stdin.write(link.content[sent : (sent := 24 + 56 * count)])
            daemon.process.stdin.flush()
            until(lambda count=count: daemon.get("/v1/top/links")["packets"] == count)
        assert (
            np.sum(daemon.get("/v1/matrix")["packets"]) == daemon.get("/v1/focus")["total"] == 900
        )
        metrics, size = daemon.metrics(), link.lengths[:900]
        assert (
            sum(n for key, n in metrics.items() if key[0] == "sensord_cell_bytes_total")
            == size.sum()
        )
        until(lambda: daemon.metrics()["sensord_bytes_total", "ipv4"] == size.sum())
    whole = (path := folder / "journal/ipv4").read_bytes().rstrip(b"\0")
    path.write_bytes(whole[:40] + bytes([whole[40] ^ 1]) + whole[41:])
    assert "journal/ipv4" in call("verify", "--data-dir", folder).out
    path.write_bytes(whole[:-20])
    assert ask(folder, "verify")["damaged"] == []
    for _ in range(2):  # As the crash left it, and after the next start.
        packets = ask(folder, "status")["packets"]
        assert packets["ipv4"] >= 700 and packets["dropped"] == {"crash": 900 - packets["ipv4"]}
        kept = oracle.matrix(link.pairs[: packets["ipv4"]])
        assert ask(folder, "subrange")["quantities"] == oracle.quantities(kept)
        ingest(folder, "-", input=link.content[:24])


def test_a_first_fit_is_that_of_the_largest_smaller_window(link, tmp_path):
    content, cell = link.content[: 24 + 56 * 10_000], ("--src", "other", "--dst", "assigned")
    ingest(tmp_path / "default", "-", input=content)
    ingest(tmp_path / "told", "-", "--window", 1024, *ASSIGNED, input=content)
    assert run("rebuild", *ASSIGNED, "--data-dir", tmp_path / "default").status == 0
    first, told = (ask(tmp_path / name, "calibration", *cell) for name in ("default", "told"))
    assert "windows of 1,024 packets" in first.pop("message") and told.pop("message")
    assert first == told and first["alpha"]
    assert ask(tmp_path / "default", "calibration", "--window", 1 << 17)["alpha"] is None
    scaling = ask(tmp_path / "default", "scaling")
    assert scaling["windows"] == [256 << level for level in range(6)]
    assert (
        scaling["quantities"]["unique_links"]["means"][-1] == oracle.matrix(link.pairs[:8192]).nvals
    )
    (wait, *_) = ask(tmp_path / "default", "status")["families"]["ipv4"]["waits"]
    assert wait["seconds"] == pytest.approx(131_072 / 128, rel=0.05)


def test_the_readmes_walk_needs_no_window(access_link, tmp_path):
    ingest(tmp_path, access_link)
    flags = [
        word
        for prefix in ask(tmp_path, "focus")["suggested_assigned"]
        for word in ("--assigned", prefix)
    ]
    assert run("rebuild", *flags, "--data-dir", tmp_path).status == 0
    assert ask(tmp_path, "focus")["verdict"] == "focused"
    assert ask(tmp_path, "calibration", "--src", "other", "--dst", "assigned")["quality"] == "good"
