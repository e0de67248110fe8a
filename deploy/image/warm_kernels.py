"""Run every kernel once while the image is built, so that a container starts with all compiled."""

import random
import struct
import subprocess
import tempfile
from pathlib import Path


def block(kind: int, body: bytes) -> bytes:
    length = struct.pack("<I", len(body) + 12)
    return struct.pack("<I", kind) + length + body + length


random.seed(1)
packets = [b"\x45" + bytes(11) + random.randbytes(8) for _ in range(40_000)]
packets += [b"\x60" + bytes(7) + random.randbytes(32) for _ in range(20_000)] + [b"no IP"]
pcap = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 64, 101)
pcap += b"".join(struct.pack("<4I", 1, 0, len(packet), len(packet)) + packet for packet in packets)
pcapng = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
pcapng += block(1, struct.pack("<HHI", 101, 0, 0)) + block(3, struct.pack("<I", 20) + packets[0])
times = [*range(1, 9), *[9] * 1000, 12]
attack = (b"\x45" + bytes(11) + random.randbytes(4) + bytes(4) for _ in times)
flood = pcap[:24] + b"".join(struct.pack("<4I", t, 0, 20, 20) + next(attack) for t in times)

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "a").write_bytes(pcap)
    Path(folder, "b").write_bytes(pcapng)
    for command in (
        "ingest a b --window 8192 --filter len>1 --exclude 1.1.1.1",
        "top",
        "subrange",
        "top --family ipv6",
    ):
        subprocess.run(["sensord", *command.split(), "--data-dir", "data"], cwd=folder, check=True)
    Path(folder, "c").write_bytes(flood)
    for _ in range(2):  # The second run restores what the first has learned.
        command = "ingest c --again --arming 2s --data-dir floods"
        subprocess.run(["sensord", *command.split()], cwd=folder, check=True)
    subprocess.run(["sensord", "analyze", "data"], cwd=folder, check=True)
