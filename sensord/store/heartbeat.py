"""What the running sensor knows and the catalog does not yet: its state and its open windows.

The file has a fixed size and is rewritten in place, so it stays true on a full disk.
"""

import os
import struct
import zlib
from collections import Counter
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path

from pydantic import BaseModel, ValidationError

from sensord.matrix.family import Family
from sensord.store.ledger import DROPPED, GAP_NS, GAPS, SKIPPED

_SIZE = 1 << 16
_HEAD = struct.Struct("<II")  # The length and checksum of the JSON that follows.


class State(StrEnum):
    STARTING = "starting"
    CAPTURING = "capturing"
    WAITING = "waiting"
    FINISHED = "finished"
    STOPPED = "stopped"


class Heartbeat(BaseModel):
    state: State = State.STARTING
    time: float = 0
    started_at: float = 0
    source: str = ""
    resumable: bool = True  # The input is files, so a crash loses no packet.
    problem: str | None = None  # Why it waits, or cannot store.
    storing: bool = True
    counters: dict[str, int] = {}  # As in the ledger, but with the packets still in memory.
    open_tables: dict[Family, list[list[list[int]]]] = {}
    packets_per_second: float = 0
    ring_slots: int = 0
    ring_used: int = 0
    restarts: int = 0
    stage_seconds: dict[str, float] = {}
    notes: list[str] = []

    def unrecorded(self, ledger: Mapping[str, int]) -> Counter[str]:
        """What to add to the ledger, given that this was a dead sensor's last beat."""
        if self.resumable:
            return Counter()
        ahead = Counter(self.counters) - Counter(ledger)
        kept = (SKIPPED, DROPPED, GAPS, GAP_NS)
        missing = Counter({name: n for name, n in ahead.items() if name.startswith(kept)})
        missing[DROPPED + "crash"] += sum(ahead[family] for family in Family)
        return +missing


def write(path: Path, heartbeat: Heartbeat) -> None:
    body = heartbeat.model_dump_json().encode()
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    try:
        content = _HEAD.pack(len(body), zlib.crc32(body)) + body
        os.write(descriptor, content.ljust(0 if os.fstat(descriptor).st_size else _SIZE))
    finally:
        os.close(descriptor)


def read(path: Path) -> Heartbeat | None:
    for _ in range(5):  # A read can meet a write half way.
        try:
            content = path.read_bytes()
            length, checksum = _HEAD.unpack_from(content)
            body = content[_HEAD.size : _HEAD.size + length]
            if zlib.crc32(body) == checksum:
                return Heartbeat.model_validate_json(body)
        except (OSError, struct.error, ValidationError):
            break
    return None
