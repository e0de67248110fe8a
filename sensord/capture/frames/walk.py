"""The walk through a batch of frames, from each link header to the two IP addresses."""

from typing import NamedTuple

from sensord.capture.events import CAPTURED, LENGTH, LINK, OFFSET
from sensord.capture.frames import ip, link_layers, link_types, tunnels
from sensord.capture.frames.headers import find_ip
from sensord.capture.frames.steps import (
    IPV4,
    IPV6,
    UNDECIDED,
)
from sensord.kernels.arrays import Bytes, Ints, Lengths
from sensord.kernels.integers import u32, u64
from sensord.kernels.jit import kernel

# The columns of the addresses. An IPv4 address is all in the high half.
SRC, DST, SRC_LOW, DST_LOW = range(4)
PLAIN_PLACE = 14


class Found(NamedTuple):
    """One row a frame."""

    outcomes: Bytes
    addresses: Ints
    lengths: Lengths  # Of the IP packet.
    places: Ints  # Where the walk ended. It is left as it was for a plain frame.
    tunnels: Bytes  # The one that stayed closed there, if any. Likewise.


def decode(data: Bytes, records: Ints, depth: int, ports: tunnels.Ports, found: Found) -> None:
    """Opens tunnels up to a `depth`."""
    if _decode_plain(data, records, ports[1], *found[:3]) < len(records):
        _decode_rest(data, records, depth, ports[0], found)


@kernel
def _decode_plain(
    data: Bytes, records: Ints, hints: Bytes, outcomes: Bytes, addresses: Ints, lengths: Lengths
) -> int:
    """Settle and count the commonest frames: IPv4 on bare Ethernet, without options or tunnel.

    The state machine would give the same, but a loop this small runs twice as fast.
    """
    settled = 0
    for i in range(len(records)):
        at, outcome = records[i, OFFSET], UNDECIDED
        if (
            records[i, LINK] == link_types.ETHERNET
            and records[i, CAPTURED] >= 38
            and u32(data, at + 11) & 0xFFFFFF == 0x080045
            and tunnels.surely_none(data, at + 14, hints)
            and u32(data, at + 14) & 0xFFFF >= 20
        ):
            addresses[i, SRC], addresses[i, DST] = u32(data, at + 26), u32(data, at + 30)
            lengths[i] = u32(data, at + 14) & 0xFFFF
            outcome, settled = IPV4, settled + 1
        outcomes[i] = outcome
    return settled


@kernel
def _decode_rest(data: Bytes, records: Ints, depth: int, by_port: Bytes, found: Found) -> None:
    outcomes, addresses, lengths, places, closed = found
    for i in range(len(records)):
        if outcomes[i] != UNDECIDED:
            continue
        at = records[i, OFFSET]
        end = at + records[i, CAPTURED]
        state, at = link_layers.first_step(records[i, LINK], data, at, end)
        outcome, at = find_ip(data, at, end, state)
        closed[i] = 0
        for opened in range(depth + 1):
            if outcome > IPV6:
                break
            tunnel, state, inside = tunnels.find(data, at, end, outcome, by_port)
            if not tunnel or opened == depth:
                closed[i] = tunnel
                break
            outcome, at = find_ip(data, inside, end, state)
        outcomes[i], places[i] = outcome, at
        if outcome <= IPV6:
            on_wire = records[i, OFFSET] + records[i, LENGTH] - at
            lengths[i] = ip.length(data, at, outcome, on_wire)
        if outcome == IPV4:
            addresses[i, SRC], addresses[i, DST] = u32(data, at + 12), u32(data, at + 16)
        elif outcome == IPV6:
            addresses[i, SRC], addresses[i, SRC_LOW] = u64(data, at + 8), u64(data, at + 16)
            addresses[i, DST], addresses[i, DST_LOW] = u64(data, at + 24), u64(data, at + 32)
