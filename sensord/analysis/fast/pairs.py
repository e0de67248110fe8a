"""What kind of traffic a link is, judged with its reverse.

A link that nobody answers is a probe, and so is one with only handshakes or pings both ways. An
answered link with large packets either way is a transfer. In between are exchanges, such as DNS.
"""

import numpy as np

from sensord.analysis.fast.sightings import (
    ANSWERED,
    EXCHANGE,
    GUESSED,
    NEW,
    REPLY,
    TRANSFER,
    UNORDERED,
    pair_key,
)
from sensord.kernels.arrays import Floats, Records
from sensord.kernels.intrinsics import prefetch
from sensord.kernels.jit import inline, kernel

LOOK_AHEAD = 1  # Seconds that an answer may take.
LARGE = 400  # IP bytes.

_TINY = 100
_ANSWERS = 1 / 100  # Acknowledgements can be thinned, but not below this share of the packets.
_ONE_SIDED = 8  # The side that sends so much more is asking, whoever began.
_IDLE_SECONDS = 60  # After these a pair is new again.
_FADING = np.exp(-np.arange(_IDLE_SECONDS + 1) / 30)
_SLOTS, _AHEAD = 1 << 18, 16
_NOBODY = 2

_PAIR = np.dtype(
    [
        ("key", "<i8"),
        ("clock", "<u4"),
        ("began", "<u4"),  # Which direction did, if that is known.
        ("packets", "<f4", 2),
        ("size", "<f4", 2),  # The mean, or zero while it is unknown.
    ]
)


class Pairs:
    """A cache of fixed size, which a flood churns but cannot grow."""

    def __init__(self) -> None:
        self._table = np.zeros(_SLOTS, _PAIR)

    def classify(self, sightings: Records, count: int, absorbed: int) -> int:
        """Flag the first `count`. Some are `absorbed` already; returns how many are now."""
        return _classify(sightings, count, absorbed, self._table, _FADING)


@inline
def _bucket(key: int) -> int:
    """The first of the two slots that a pair can have."""
    return key >> 46 & _SLOTS - 2


@inline
def _absorb(row: np.void, table: Records, fading: Floats) -> None:
    key, way = pair_key(row["src"], row["dst"]), int(row["src"] > row["dst"])
    at = _bucket(key)
    first, second = table[at], table[at + 1]
    if second["key"] == key or (first["key"] != key and _worth(second) < _worth(first)):
        at += 1
    pair = table[at]
    idle = row["clock"] - pair["clock"]
    if pair["key"] != key or idle > _IDLE_SECONDS:
        pair["key"], pair["began"] = key, _NOBODY if row["flags"] & UNORDERED else way
        pair["packets"][0] = pair["packets"][1] = pair["size"][0] = pair["size"][1] = idle = 0
    packets, size = pair["packets"], pair["size"]
    if not packets[way]:
        row["flags"] |= NEW
    packets[0], packets[1], pair["clock"] = (
        packets[0] * fading[idle],
        packets[1] * fading[idle],
        row["clock"],
    )
    packets[way] += row["packets"]
    if not row["flags"] & GUESSED:
        share = row["packets"] / packets[way] if size[way] else 1
        size[way] += share * (row["bytes"] / row["packets"] - size[way])


@inline
def _worth(pair: np.void) -> int:
    """An answered pair outlasts a stream of probes."""
    answered = pair["packets"][0] > 0 and pair["packets"][1] > 0
    return int(pair["clock"] + answered * 10)


@inline
def _flags(row: np.void, table: Records) -> int:
    key, way = pair_key(row["src"], row["dst"]), int(row["src"] > row["dst"])
    pair = table[_bucket(key) + (table[_bucket(key)]["key"] != key)]
    if pair["key"] != key:  # Pushed out, so nothing is known either way.
        return 0 if row["flags"] & NEW and row["packets"] < 2 else TRANSFER
    sent, back = pair["packets"][way], pair["packets"][1 - way]
    if row["src"] == row["dst"]:  # An IPv6 network talking to itself.
        return ANSWERED | TRANSFER
    if back <= _ANSWERS * sent:
        return 0
    began = sent > back if pair["began"] == _NOBODY else pair["began"] == way
    asking = sent > _ONE_SIDED * back or (began and back <= _ONE_SIDED * sent)
    size = max(pair["size"][0], pair["size"][1])
    unknown = not (pair["size"][0] and pair["size"][1])  # The other way may have the large ones.
    kind = TRANSFER if size >= LARGE or unknown else EXCHANGE if size > _TINY else 0
    return ANSWERED | kind | (0 if asking else REPLY)


@kernel
def _classify(rows: Records, count: int, absorbed: int, table: Records, fading: Floats) -> int:
    for i in range(count):
        row = rows[i]
        while absorbed < len(rows) and rows[absorbed]["clock"] <= row["clock"] + LOOK_AHEAD:
            soon = rows[min(absorbed + _AHEAD, len(rows) - 1)]
            prefetch(table, _bucket(pair_key(soon["src"], soon["dst"])))
            _absorb(rows[absorbed], table, fading)
            absorbed += 1
        soon = rows[min(i + _AHEAD, len(rows) - 1)]
        prefetch(table, _bucket(pair_key(soon["src"], soon["dst"])))
        row["flags"] |= _flags(row, table)
    return absorbed
