"""Results depend on neither the batches nor the number of workers and analysts."""

import sqlite3

import numpy as np
import pytest

from tests.support import frames, oracle
from tests.support.processes import ask, ingest
from tests.support.samples import LINKS, TUNNELS

SITE = "--assigned", "198.18.0.0/15"


def table(folder, query):
    with sqlite3.connect(folder / "catalog.sqlite") as catalog:
        return catalog.execute(query).fetchall()


def everything(folder):
    return {
        "windows": [
            window | {"frames": None}  # Only a file has places to resume from.
            for family in ("ipv4", "ipv6")
            for window in oracle.listed_windows(folder, family)
        ],
        "packets": ask(folder, "status")["packets"],
        "slices": table(
            folder, "SELECT family, position, form, rates, links FROM slices ORDER BY 1, 2"
        ),
        "summaries": table(folder, "SELECT * FROM summaries ORDER BY 1, 2, 3"),
        "hosts": table(folder, "SELECT * FROM first_seen ORDER BY 1, 2, 3"),
        "alerts": table(
            folder, "SELECT kind, open, start_ns, end_ns, detail FROM alerts ORDER BY id"
        ),
    }


@pytest.mark.parametrize("tunnels", ["outer", "innermost"])
def test_odd_frames_and_times_give_one_result(tunnels, tmp_path, key_file):
    rng, count = np.random.default_rng(1), 120_000
    odd = [frame for link, frame in LINKS.values() if link == 1]
    odd += [*map(frames.ethernet, TUNNELS.values()), frames.ethernet(bytes(28), 0x0806), b"short"]
    plain = [
        frames.ethernet(frames.ip(src.format(n % 40), dst.format(n), 17, frames.udp(53, bytes(n))))
        for n in range(200)
        for src, dst in [("198.18.0.{}", "203.0.113.{}")] * 3 + [("2001:db8:{}::1", "2400:{}::1")]
    ]
    pool = plain + odd
    # Slow and fast stretches, with steps back and frames that have no time.
    times = frames.EPOCH * 10**9 + np.repeat(rng.choice([2000, 900_000], 20), count // 20).cumsum()
    times -= (rng.random(count) < 0.001) * 2 * 10**9
    times *= rng.random(count) > 0.001
    chosen = [pool[at] for at in rng.integers(0, len(pool), count)]
    content = frames.pcap(chosen, times=times.tolist())
    (capture := tmp_path / "mixed.pcap").write_bytes(content)
    flags = "--window", 2048, "--tunnels", tunnels, "--key-file", key_file, *SITE
    ingest(tmp_path / "alone", capture, *flags, "--workers", 1, "--analysts", 1)
    # A pipe delivers the frames in other batches.
    ingest(tmp_path / "spread", "-", *flags, "--workers", 3, "--analysts", 3, input=content)
    found = everything(tmp_path / "alone")
    assert found == everything(tmp_path / "spread") and found["hosts"]
    assert found["packets"]["seen"] == count
    assert min(found["packets"]["ipv6"], *found["packets"]["skipped"].values()) > 0
