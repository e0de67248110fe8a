"""A flow's protocol, ports and TCP flags, from a record's fields or a sampled packet's headers."""

from typing import NamedTuple

import numpy as np

from sensord.capture.events import CAPTURED, OFFSET
from sensord.capture.flows import rows
from sensord.capture.flows.exports import elements
from sensord.capture.flows.exports.templates import has, number
from sensord.capture.flows.rows import UNKNOWN
from sensord.capture.frames import ip
from sensord.capture.frames.steps import IPV6
from sensord.kernels.arrays import Bytes, Ints
from sensord.kernels.integers import u8, u16
from sensord.kernels.jit import inline, kernel

ICMP, TCP, ICMP6 = 1, 6, 58

_WITH_PORTS = TCP, 17, 33, 132, 136  # And UDP, DCCP, SCTP and UDP-Lite.
_TCP_FLAGS_AT = 13
_ECHO, _ECHO_REPLY, _ECHO6, _ECHO6_REPLY = 8 << 8, 0, 128 << 8, 129 << 8


class Transport(NamedTuple):
    """As in the columns of `rows.py`."""

    protocol: int
    src_port: int
    dst_port: int
    tcp_flags: int


@inline
def is_icmp(protocol: int) -> bool:
    return protocol in (ICMP, ICMP6)


@inline
def put(row: Ints, transport: Transport) -> None:
    row[rows.PROTOCOL], row[rows.SRC_PORT], row[rows.DST_PORT], row[rows.TCP_FLAGS] = transport
    row[rows.TRANSPORT] = rows.transport(
        max(transport.protocol, 0), transport.src_port, transport.dst_port
    )


@inline
def of_ports(protocol: int, src_port: int, dst_port: int, tcp_flags: int) -> Transport:
    """Exporters put ICMP's type and code in either port, or one in each."""
    src_port, dst_port = src_port & 0xFFFF, dst_port & 0xFFFF
    if not is_icmp(protocol):
        return Transport(protocol, src_port, dst_port, tcp_flags)
    if 0 < src_port < 256 and dst_port < 256:
        return Transport(protocol, 0, src_port << 8 | dst_port, tcp_flags)
    return Transport(protocol, 0, dst_port or src_port, tcp_flags)


@kernel
def of_record(data: Bytes, template: np.void, work: np.void) -> Transport:
    """Of the record at hand, before any NAT."""
    protocol = _byte(data, template, elements.PROTOCOL, work)
    tcp_flags = _byte(data, template, elements.TCP_FLAGS, work)
    src_port = number(data, template, elements.SRC_PORT, work)
    dst_port = number(data, template, elements.DST_PORT, work)
    stated = _icmp_message(data, template, work) if is_icmp(protocol) else UNKNOWN
    if stated != UNKNOWN:
        return Transport(protocol, 0, stated, tcp_flags)
    return of_ports(protocol, src_port, dst_port, tcp_flags)


@inline
def _byte(data: Bytes, template: np.void, role: int, work: np.void) -> int:
    return number(data, template, role, work) & 0xFF if has(template, role) else UNKNOWN


@inline
def _icmp_message(data: Bytes, template: np.void, work: np.void) -> int:
    """By ICMP's own elements. A template can have both families', and leave the other's zero."""
    stated = 0
    for both in elements.ICMP_TYPE_CODE, elements.ICMP6_TYPE_CODE:
        stated |= number(data, template, both, work) & 0xFFFF
    for part in elements.ICMP_TYPE, elements.ICMP6_TYPE:
        stated |= (number(data, template, part, work) & 0xFF) << 8
    for part in elements.ICMP_CODE, elements.ICMP6_CODE:
        stated |= number(data, template, part, work) & 0xFF
    # Beside a type of its own, the ports hold an echo's identifier, so that zero is meant.
    apart = has(template, elements.ICMP_TYPE) or has(template, elements.ICMP6_TYPE)
    return stated if stated or apart else UNKNOWN


@inline
def of_replies(forward: Transport, tcp_flags: int) -> Transport:
    """The other half of a record that counts both ways."""
    protocol, src_port, dst_port, _ = forward
    if protocol == ICMP and dst_port == _ECHO:
        return Transport(protocol, 0, _ECHO_REPLY, tcp_flags)
    if protocol == ICMP6 and dst_port == _ECHO6:
        return Transport(protocol, 0, _ECHO6_REPLY, tcp_flags)
    if is_icmp(protocol):
        return Transport(protocol, 0, dst_port, tcp_flags)
    return Transport(protocol, dst_port, src_port, tcp_flags)


@inline
def flags_of_replies(data: Bytes, template: np.void, work: np.void) -> int:
    return _byte(data, template, elements.BACK_TCP_FLAGS, work)


@kernel
def put_of_headers(data: Bytes, records: Ints, places: Ints, flows: Ints, which: Ints) -> None:
    """Fill in the `flows` that came from sampled frames. `places` are those of their IP headers."""
    for i in range(len(which)):
        row, end = flows[which[i]], records[i, OFFSET] + records[i, CAPTURED]
        if row[rows.OUTCOME] <= IPV6:
            put(row, _of_packet(data, places[i], end, row[rows.OUTCOME]))


@inline
def _of_packet(data: Bytes, start: int, end: int, version: int) -> Transport:
    protocol, at, is_later_fragment = ip.payload(data, start, end, version)
    if is_later_fragment:
        return Transport(protocol, 0, 0, UNKNOWN)
    if is_icmp(protocol) and at + 2 <= end:
        return Transport(protocol, 0, u16(data, at), UNKNOWN)
    if protocol not in _WITH_PORTS or at + 4 > end:
        return Transport(protocol, 0, 0, UNKNOWN)
    has_flags = protocol == TCP and at + _TCP_FLAGS_AT < end
    tcp_flags = u8(data, at + _TCP_FLAGS_AT) if has_flags else UNKNOWN
    return Transport(protocol, u16(data, at), u16(data, at + 2), tcp_flags)
