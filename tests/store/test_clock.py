"""No step of the date deletes young data, or keeps old data."""

import os
import subprocess
from pathlib import Path

import pytest

from sensord.store import clock
from sensord.store.folder import DataFolder
from tests.release import folders
from tests.support import oracle
from tests.support.frames import pairs_pcap
from tests.support.processes import Daemon, ingest, until
from tests.support.traffic import gateway_pairs

DAY = 86400


@pytest.fixture
def set_date(tmp_path):
    """Returns the environment of a process whose date, and only that, is off by so much."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if not library:
        pytest.skip("libfaketime is not installed")

    def step(offset):
        (tmp_path / "next").write_text(offset)
        (tmp_path / "next").replace(tmp_path / "offset")
        fake = {"TIMESTAMP_FILE": tmp_path / "offset", "NO_CACHE": 1, "DONT_FAKE_MONOTONIC": 1}
        fake["FORCE_MONOTONIC_FIX"] = 0
        named = {f"FAKETIME_{name}": str(value) for name, value in fake.items()}
        return os.environ | named | {"LD_PRELOAD": str(library), "NO_FAKE_STAT": "1"}

    return step


def tars(folder):
    return len(list(folder.glob("archive/*.tar")))


def test_a_step_forward_deletes_nothing_in_a_run_or_between_two(set_date, tmp_path):
    content, half = pairs_pcap(gateway_pairs(64)[0]), 24 + 56 * 256 * 130
    flags, folder = ("run", "--pcap", "-", "--window", 256), tmp_path / "data"
    with Daemon(folder, *flags, stdin=subprocess.PIPE, env=set_date("+0")) as daemon:
        for part, windows, offset in (content[:half], 130, "+60d"), (content[half:], 256, "+61d"):
            daemon.process.stdin.write(part)
            daemon.process.stdin.flush()
            until(
                lambda windows=windows: (
                    daemon.status()["families"]["ipv4"]["end"]
                    and oracle.listed_windows(folder)[-1]["index"] == windows - 1
                )
            )
            set_date(offset)
        until(lambda: daemon.status()["ready"])
        assert daemon.stop() == 0
    ingest(folder, "-", "--retain-age", "30d", input=content[:80], env=set_date("+200d"))
    assert tars(folder) == 5


def test_a_step_back_keeps_nothing_for_ever(set_date, tmp_path):
    content = pairs_pcap(gateway_pairs(33)[0])
    ingest(tmp_path, "-", "--window", 256, "--no-analysis", input=content, env=set_date("+400d"))
    with Daemon(tmp_path, "run", "--pcap", "-", "--retain-age", "1s", stdin=subprocess.PIPE):
        until(lambda: tars(tmp_path) == 1)


def test_a_released_folder_loses_nothing_to_a_date_that_was_set_since(set_date, tmp_path):
    folders.unpack(1, tmp_path)
    ingest(tmp_path / "data", tmp_path / folders.READ, "--retain-age", "1h", env=set_date("+60d"))
    assert tars(tmp_path / "data") == 2


def test_time_off_counts_only_between_two_confirmed_dates(data_copy, monkeypatch):
    with DataFolder(data_copy).catalog() as catalog:

        def ages(boot, uptime, date=None, write=False):
            monkeypatch.setattr(clock, "uptime", lambda: (boot, uptime * DAY))
            monkeypatch.setattr(clock, "synchronized_time", lambda: date and date * DAY)
            catalog.wind_clock()
            if write:
                query = "UPDATE tars SET written_at = ? WHERE first_index"
                catalog._database.execute(query, [catalog.clock.now()])
            found = catalog.tars.from_index("ipv4", 0, 2)
            return [round((catalog.clock.now() - tar.written_at) / DAY) for tar in found]

        catalog._database.execute("UPDATE clock SET synchronized_boot = NULL")
        assert ages("a", 2) == [2, 2]
        assert ages("a", 3, date=1000) == [3, 3]
        assert ages("a", 4, date=2000) == [4, 4]
        assert ages("b", 1, write=True) == [5, 0]
        assert ages("b", 2, date=2062) == [66, 1]
        assert ages("c", 1, date=5) == [67, 2]
        assert ages("c", 0.1) == [67, 2]
