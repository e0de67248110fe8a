"""What the fast detector reads: the packets of one link and one service in a second."""

from collections.abc import Iterable

import numpy as np

from sensord.kernels.arrays import Records

SIGHTING = np.dtype(
    [
        *((name, "<i8") for name in ("second", "src", "dst")),
        ("clock", "<i8"),  # The detector's own seconds, which never go back.
        *((name, "<f4") for name in ("packets", "bytes")),
        ("service", "<u4"),
        ("weight", "<f4"),  # How many links like it this one stands for.
        ("flags", "<u4"),
        ("event", "<u2"),  # The open event that it belongs to, plus one.
        *((name, "u1") for name in ("src_range", "dst_range")),
    ]
)
TINY = 100  # IP bytes of a handshake or a ping, at most.
LARGE = 400  # IP bytes. Packets of this size carry data.

MUTED = 1 << 0
# The flags of `pairs.py`.
NEW = 1 << 1  # The first of its link for a minute.
REPLY = 1 << 2
ANSWERED = 1 << 3
REFUSED = 1 << 4  # Its only answers are resets or ICMP errors.
EXCHANGE = 1 << 5
TRANSFER = 1 << 6
HALF = 1 << 7  # See `rules/one_way.py`.
SERVED = 1 << 8  # See `rules/served.py`.
# The flags of `rules/attempts.py`.
FAILED = 1 << 9
SUCCEEDED = 1 << 10
EXCUSED = 1 << 11  # See `rules/busy_clients.py`.


def joined(parts: Iterable[Records]) -> Records:
    """As one array. Joining records as plain bytes is several times as fast."""
    contents = [part.view(np.uint8) for part in parts]
    return np.concatenate([np.empty(0, np.uint8), *contents]).view(SIGHTING)


def of_rows(rows: Records) -> Records:
    """From the rows of slices."""
    sightings = np.zeros(len(rows), SIGHTING)
    for name in "second", "src", "dst", "packets", "bytes", "service":
        sightings[name] = rows[name]
    sightings["weight"] = rows["sampling"].astype(np.float32) * rows["weight"]
    return sightings
