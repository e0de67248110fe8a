"""Telling flow exports from other datagrams, and finding them in captured frames.

A flow export is a NetFlow, IPFIX or sFlow datagram, in which a router reports its traffic.
"""

from sensord.capture.events import (
    CAPTURED,
    END,
    MAPPED,
    OFFSET,
    PORT,
    SENDER,
    SENDER_LOW,
    TIME,
)
from sensord.capture.frames import ip
from sensord.capture.frames.steps import IPV4, IPV6
from sensord.capture.frames.tunnels import UDP
from sensord.capture.frames.walk import SRC, SRC_LOW, Found
from sensord.kernels.arrays import Bytes, Ints
from sensord.kernels.integers import u16, u32
from sensord.kernels.jit import kernel

PROTOCOLS = ("", "netflow5", "netflow9", "ipfix", "sflow5")
NO_EXPORT, NETFLOW_5, NETFLOW_9, IPFIX, SFLOW = range(5)
FIRST_DATA_SET = 256


@kernel
def protocol_of(data: Bytes, at: int, end: int) -> int:
    """The export protocol of a UDP payload, or `NO_EXPORT`.

    The version number alone is not enough: now and then a DNS query starts with the same bytes.
    """
    if at + 16 > end:
        return NO_EXPORT
    version, second = u16(data, at), u16(data, at + 2)
    if version == 0 and second == 5 and u32(data, at + 4) <= 2 and at + 24 <= end:
        return SFLOW
    if version == 5 and 0 < second < 256 and at + 72 <= end:
        return NETFLOW_5
    if version == 9 and at + 24 <= end:
        kind, size = u16(data, at + 20), u16(data, at + 22)
        known = kind < 2 or kind >= FIRST_DATA_SET
        return NETFLOW_9 if known and size >= 4 and second < 4096 else NO_EXPORT
    if version == 10 and second >= 20 and at + 20 <= end:
        kind, size = u16(data, at + 16), u16(data, at + 18)
        known = 2 <= kind <= 3 or kind >= FIRST_DATA_SET
        return IPFIX if known and 4 <= size <= second - 16 else NO_EXPORT
    return IPFIX if version == 10 and second == 16 == end - at else NO_EXPORT


@kernel
def find_datagrams(data: Bytes, records: Ints, found: Found, datagrams: Ints) -> int:
    """List the UDP payloads of decoded frames. Returns how many there are."""
    count = 0
    for i in range(len(records)):
        version = found.outcomes[i]
        if version > IPV6:
            continue
        end = records[i, OFFSET] + records[i, CAPTURED]
        protocol, at, is_later_fragment = ip.payload(data, found.places[i], end, version)
        if protocol == UDP and not is_later_fragment and at + 8 <= end:
            row, count = datagrams[count], count + 1
            row[OFFSET], row[END] = at + 8, min(end, at + max(8, u16(data, at + 4)))
            row[PORT], row[TIME] = u16(data, at), records[i, TIME]
            high, low = found.addresses[i, SRC], found.addresses[i, SRC_LOW]
            row[SENDER], row[SENDER_LOW] = (0, MAPPED | high) if version == IPV4 else (high, low)
    return count
