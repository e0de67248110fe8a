import bz2
import fcntl
import gzip
import json
import lzma
import os
import pty
import re
import shlex
import signal
import socket
import subprocess
import tarfile
import termios
import threading
from pathlib import Path

import pytest
import zstandard
from typer.main import get_command

from sensord.cli.main import app
from tests.support import oracle
from tests.support.frames import ethernet, ip, pairs_pcap, pcap, pcapng
from tests.support.processes import (
    PATIENCE,
    SENSORD,
    Background,
    alive,
    ask,
    call,
    ingest,
    run,
    until,
)
from tests.support.traffic import ASSIGNED, gateway_pairs, write_gateway


def test_the_archive_is_the_papers(gateway):
    archive = gateway.data_dir / "archive"
    with tarfile.open(archive / "000000000000.tar") as tar:
        assert tar.getnames() == [f"{number}.grb" for number in range(64)]
    windows = list(oracle.stored_windows(gateway.data_dir))
    assert {(window.dtype.name, window.shape) for window in windows} == {("UINT32", (2**32, 2**32))}
    assert [oracle.entries([window]).total() for window in windows] == [1024] * 70 + [512]
    manifest = json.loads((archive / "000000000064.json").read_text())
    assert (manifest["format_version"], manifest["byte_order"]) == (1, "big")
    assert [window["partial"] for window in manifest["windows"]] == [False] * 6 + [True]
    assert {path.suffix for path in archive.rglob("*") if path.is_file()} == {
        ".tar",
        ".json",
        ".sum",
    }


def test_a_small_capture_is_useful_and_says_what_needs_more(tmp_path):
    write_gateway(capture := tmp_path / "small.pcap", 0, extra=500)
    result = ingest(folder := tmp_path / "data", capture, *ASSIGNED)
    assert "Read 500 packets" in result.out
    assert "a first fit needs 1,548 more packets" in result.out
    assert (folder / "key").stat().st_mode & 0o777 == 0o600
    focus, fit = ask(folder, "focus"), ask(folder, "calibration")
    assert (focus["total"], focus["verdict"]) == (500, "focused")
    assert (fit["alpha"], "at least 2,048 packets" in fit["message"]) == (None, True)
    assert [window["partial"] for window in ask(folder, "aggregates")["windows"]] == [True]


def test_every_form_of_a_capture_gives_identical_matrices(tmp_path, key_file):
    frames = [ethernet(ip(*pair)) for pair in gateway_pairs(2)[0].tolist()]
    plain = pcap(frames)
    forms = [plain, pcapng(frames), gzip.compress(pcapng(frames, order=">"))]
    forms += bz2.compress(plain), lzma.compress(plain), zstandard.compress(plain)
    forms += pcap(frames[:777]), pcap(frames[777:], order=">", nano=True)  # Two files, one stream.
    paths = [tmp_path / f"form{number}" for number in range(len(forms))]
    for path, content in zip(paths, forms, strict=True):
        path.write_bytes(content)
    os.mkfifo(fifo := tmp_path / "fifo")
    threading.Thread(target=fifo.write_bytes, args=[plain], daemon=True).start()
    flags = "--window", 1024, "--key-file", key_file, "--no-analysis", "--again"
    ingest(folder := tmp_path / "data", *paths, fifo, "-", *flags, input=gzip.compress(plain))
    assert oracle.digests(folder) == oracle.digests(folder)[:2] * 9
    stored = oracle.entries(list(oracle.stored_windows(folder))[:2])
    assert stored.total() == len(frames)


def test_a_cut_file_keeps_its_start_and_exits_3(tmp_path):
    (capture := tmp_path / "cut.pcap").write_bytes(pcap([ip()] * 10, 101)[:-5])
    result = run("ingest", capture, "--data-dir", tmp_path / "data")
    assert (result.status, f"offset {24 + 9 * 36}" in result.err) == (3, True)
    assert ask(tmp_path / "data", "subrange")["quantities"]["valid_packets"] == 9


def test_excluded_and_filtered_packets_are_skipped_and_windows_stay_full(tmp_path):
    ends = [
        ("1.1.1.1", "2.2.2.2"),
        ("9.9.9.9", "2.2.2.2"),
        ("2.2.2.2", "9.9.9.9"),
        ("3.3.3.3", "1.1.1.1"),
    ]
    frames = [ethernet(ip(*pair)) for pair in ends] + [ethernet(bytes(28), 0x0806)]
    (capture := tmp_path / "mixed.pcap").write_bytes(
        pcap(frames * 600, times=[0, 5000, 1000] * 1000)
    )
    flags = "--window", 256, "--exclude", "9.9.9.0/24", "--filter", "not src 3.3.3.3"
    ingest(folder := tmp_path / "data", capture, *flags)
    skipped = {"excluded": 1200, "filtered": 600, "not_ip": 600}
    assert ask(folder, "status")["packets"] == {
        "seen": 3000,
        "ipv4": 600,
        "ipv6": 0,
        "skipped": skipped,
        "dropped": {},
    }
    assert [window["packets"] for window in oracle.listed_windows(folder)] == [256, 256, 88]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stores_what_was_read_and_leaves_nothing_behind(number, tmp_path):
    options = {"stdin": subprocess.PIPE, "start_new_session": True}
    with Background(tmp_path / "data", "ingest", "-", "--window", 1024, **options) as job:
        job.process.stdin.write(pairs_pcap(gateway_pairs(3)[0][:2500]))
        job.process.stdin.flush()
        until(lambda: job.status()["packets"]["seen"] == 2500)
        children = job.children()
        maps = Path(f"/proc/{job.process.pid}/maps").read_text()
        os.killpg(job.process.pid, number)
        assert job.process.wait(PATIENCE) == 3
    assert children and not alive(children)
    assert "/dev/shm" not in maps and "memfd:sensord-ring" in maps
    assert "Traceback" not in job.log
    assert [window["packets"] for window in oracle.listed_windows(job.data_dir)] == [
        1024,
        1024,
        452,
    ]


def test_a_terminal_that_closes_stops_the_run_in_order(tmp_path):
    ours, theirs = pty.openpty()
    options = {"stdin": subprocess.PIPE, "start_new_session": True}

    def take_terminal():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
        fcntl.ioctl(theirs, termios.TIOCSCTTY, 0)

    with Background(tmp_path / "data", "ingest", "-", preexec_fn=take_terminal, **options) as job:
        job.await_state("capturing")
        os.close(ours)
        assert job.process.wait(PATIENCE) == 3
    os.close(theirs)


def test_replaced_ranges_are_named_with_the_way_to_keep_them(data_copy, tmp_path):
    before = ask(data_copy, "status")["ranges_id"]
    (many := tmp_path / "many").write_text("\n".join(f"20.0.{n}.0/24" for n in range(0, 40, 2)))
    folder = "--data-dir", data_copy

    def advice(*flags):
        log = run("rebuild", *flags, *folder).err
        return [
            word for line in log.splitlines() for word in shlex.split(line.partition(" add ")[2])
        ]

    kept = advice("--range", f"lab={many}")
    assert kept == ["--range", "=1+1<b>=32.0.0.0/5", "--assigned", "198.18.0.0/15,2001:db8::/32"]
    (flag, long_list) = advice(*kept)
    assert ask(data_copy, "status")["ranges_id"] == before
    assert (flag, Path(long_list.removeprefix("lab=@")).read_text().split()) == (
        "--range",
        many.read_text().split(),
    )
    assert advice(*kept, flag, long_list) == []


def test_progress_on_a_terminal_shows_the_rate(tmp_path):
    write_gateway(capture := tmp_path / "some.pcap", 2)
    ours, theirs = pty.openpty()
    command = [
        *SENSORD,
        "ingest",
        capture,
        "--data-dir",
        tmp_path / "data",
        "--window",
        "256",
        "--ring-size",
        "4KiB",
    ]
    subprocess.run(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True)
    os.close(theirs)
    shown = b""
    while b" left" not in shown and b"analysing" not in shown:
        shown += os.read(ours, 1 << 16)
    os.close(ours)
    assert b"packets" in shown


def test_mistakes_get_one_line_and_the_right_status(gateway, data_copy, tmp_path):
    (text := tmp_path / "notes.txt").write_text("not packets at all, only some words")
    (other_key := tmp_path / "other.key").write_bytes(os.urandom(32))
    fresh, used, capture = (
        ("--data-dir", tmp_path / "fresh"),
        ("--data-dir", data_copy),
        gateway.capture,
    )
    before = oracle.digests(data_copy)

    run("ingest", tmp_path / "nothing.pcap", *fresh).refused(2, "nothing.pcap", "does not exist")
    run("ingest", capture, text, *fresh).refused(1, "notes.txt", "not a capture")
    run("ingest", capture, "--assigned", "10.0.0.0/33", *fresh).refused(2, "10.0.0.0/33", "0 to 32")
    (ethernet_file := tmp_path / "ethernet").write_bytes(pcap([ethernet(ip())]))
    run("ingest", ethernet_file, "--filter", "outbound", *fresh).refused(2, "does not record")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        run("run", "--pcap", capture, "--listen", listen, *fresh).refused(1, listen, "in use")
    assert not (tmp_path / "fresh").exists()
    run("ingest", capture, "--key-file", other_key, *used).refused(2, "other.key", "not the one")
    run("ingest", capture, "--window", 256, *used).refused(2, "1024", "new --data-dir")
    run("demo", "--listen", "127.0.0.1:0", "--window", 1024, *used).refused(2, "real traffic")
    run("ingest", capture, "--data-dir", gateway.data_dir).refused(1, "another sensord")
    call("status", *fresh).refused(2, "no sensord data")
    call("focus", "--key-file", other_key, *used).refused(2, "not the one")
    call("aggregates", "--src", "asigned", *used).refused(2, "asigned", "assigned")
    call("aggregates", "--window", 3000, *used).refused(2, "1024")
    call("subrange", "--start", "yesterday", *used).refused(2, "--start", "Unix seconds")
    assert oracle.digests(data_copy) == before


def test_help_groups_every_command_whole_and_the_shell_completes_them():
    listed = call("help").out
    assert listed == call("--help").out and "..." not in listed.partition("Run:")[2]
    assert re.findall(r"(?m)^(\w+):$", listed) == [
        "Options",
        "Run",
        "Ask",
        "Alerts",
        "Share",
        "Maintain",
    ]
    assert {*re.findall(r"(?m)^  ([a-z][a-z-]*)  ", listed), "help"} == set(
        get_command(app).commands
    )
    assert call("help", "top").out == call("top", "--help").out
    assert call("help", "nothing").status == 2
    shell = {
        "_SENSORD_COMPLETE": "complete_bash",
        "COMP_WORDS": "sensord top --da",
        "COMP_CWORD": "2",
    }
    assert run(env=os.environ | shell).out.split() == ["--data-dir"]
