"""The walk through a batch of frames, from each link header to the two IP addresses.

Each frame gets an outcome: IPv4, IPv6, or the reason why it is skipped.
"""

from typing import NamedTuple

from sensord.capture.events import CAPTURED, LENGTH, LINK, OFFSET
from sensord.capture.frames import ip, link_layers, tunnels
from sensord.capture.frames.headers import find_ip
from sensord.capture.frames.steps import IPV4, IPV6
from sensord.kernels.arrays import Bytes, Ints, Lengths
from sensord.kernels.integers import u32, u64
from sensord.kernels.jit import inline, kernel

# The columns of the addresses. An IPv4 address is all in the high half.
SRC, DST, SRC_LOW, DST_LOW = range(4)


class Found(NamedTuple):
    """One row a frame."""

    outcomes: Bytes
    addresses: Ints
    lengths: Lengths  # Of the IP packet.
    places: Ints  # Where the walk ended.
    tunnels: Bytes  # The number of a tunnel that was found there and not opened, or zero.


@inline
def _follow(data: Bytes, record: Ints, depth: int, by_port: Bytes) -> tuple[int, int, int, int]:
    """Walk any frame, opening up to `depth` tunnels.

    Returns the outcome, the place and length of the IP packet, and the number of the tunnel that
    this packet carries, or zero.
    """
    at, end = record[OFFSET], record[OFFSET] + record[CAPTURED]
    state, at = link_layers.first_step(record[LINK], data, at, end)
    outcome, at = find_ip(data, at, end, state)
    for opened in range(depth + 1):
        if outcome > IPV6:
            break
        tunnel, state, inside = tunnels.find(data, at, end, outcome, by_port)
        if not tunnel or opened == depth:
            on_wire = record[OFFSET] + record[LENGTH] - at
            return outcome, at, ip.length(data, at, outcome, on_wire), tunnel
        outcome, at = find_ip(data, inside, end, state)
    return outcome, at, 0, 0


@kernel
def decode(data: Bytes, records: Ints, depth: int, by_port: Bytes, found: Found) -> None:
    """Fill in a row of `found` for each frame, opening up to `depth` tunnels."""
    outcomes, addresses, lengths, places, closed = found
    for i in range(len(records)):
        outcome, at, length, tunnel = _follow(data, records[i], depth, by_port)
        outcomes[i], lengths[i], places[i], closed[i] = outcome, length, at, tunnel
        if outcome == IPV4:
            addresses[i, SRC], addresses[i, DST] = u32(data, at + 12), u32(data, at + 16)
        elif outcome == IPV6:
            addresses[i, SRC], addresses[i, DST] = u64(data, at + 8), u64(data, at + 24)
            addresses[i, SRC_LOW], addresses[i, DST_LOW] = u64(data, at + 16), u64(data, at + 32)
