"""Tunnels: how each is recognized, and where the packet inside it starts.

A reader takes the header at `data[at]`, in a frame that ends at `end`. It returns a step: the kind
of header that comes next, or the frame's outcome, and the place where that starts.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sensord.capture.frames import ip
from sensord.capture.frames.headers import after_ethertype, starts_ethernet
from sensord.capture.frames.steps import (
    AT_ETHERNET,
    AT_IP,
    AT_LLC,
    AT_PPP,
    AT_SWAPPED_WIFI,
    AT_WIFI,
    ENCRYPTED,
    MALFORMED,
    MAX_HEADERS,
    NO_TUNNEL,
    NOT_IP,
    TOO_DEEP,
    TRUNCATED,
    Reader,
    Step,
)
from sensord.kernels.arrays import Bytes
from sensord.kernels.integers import u8, u16, u32
from sensord.kernels.jit import inline, kernel, switch

UDP, GRE = 17, 47


@inline
def _ip_in_ip(data: Bytes, at: int, end: int) -> Step:
    return AT_IP, at


@inline
def _after_gre(data: Bytes, at: int) -> int:
    """Where a GRE header ends. Its flags say which optional fields it has."""
    flags = u16(data, at)
    sequenced, acknowledged = flags & 0x1000 != 0, flags & 0x87 == 0x81
    return at + 4 * (1 + (flags & 0xC000 != 0) + (flags & 0x2000 != 0) + sequenced + acknowledged)


@inline
def _gre(data: Bytes, at: int, end: int) -> Step:
    if at + 4 > end:
        return TRUNCATED, at
    state, inside = after_ethertype(u16(data, at + 2), _after_gre(data, at))
    # The place of a type that is not read is just behind it, where advice looks for it.
    return (NOT_IP, at + 4) if state in (AT_LLC, NOT_IP) else (state, inside)


@inline
def _erspan(data: Bytes, at: int, end: int) -> Step:
    sequenced, kind, at = u16(data, at) & 0x1000, u16(data, at + 2), _after_gre(data, at)
    if kind == 0x88BE:  # Type I has no header of its own, and no sequence number.
        return AT_ETHERNET, at + (8 if sequenced else 0)
    if at + 12 > end:
        return TRUNCATED, at
    options = u16(data, at + 10)
    return (AT_IP if options >> 10 & 31 == 2 else AT_ETHERNET), at + (20 if options & 1 else 12)


@inline
def _vxlan(data: Bytes, at: int, end: int) -> Step:
    if not u8(data, at) & 0x08:
        return NO_TUNNEL, at
    kind = u8(data, at + 3) if u8(data, at) & 0x04 else 3  # The extension GPE names it.
    return (AT_ETHERNET if kind == 3 else AT_IP if kind in (1, 2) else NOT_IP), at + 8


@inline
def _geneve(data: Bytes, at: int, end: int) -> Step:
    if u8(data, at) >> 6:
        return NO_TUNNEL, at
    return after_ethertype(u16(data, at + 2), at + 8 + 4 * u8(data, at))


@inline
def _gtp(data: Bytes, at: int, end: int) -> Step:
    flags = u8(data, at)
    if flags >> 4 != 3:
        return NO_TUNNEL, at
    if u8(data, at + 1) != 0xFF:  # Signalling, not a user's packet.
        return NOT_IP, at
    at += 12 if flags & 7 else 8
    for _ in range(MAX_HEADERS):
        if at >= end:
            return TRUNCATED, at
        if not flags & 4 or not u8(data, at - 1):  # No further extension header.
            return AT_IP, at
        if not u8(data, at):
            return MALFORMED, at
        at += 4 * u8(data, at)
    return TOO_DEEP, at


@inline
def _tzsp(data: Bytes, at: int, end: int) -> Step:
    if u8(data, at) != 1:
        return NO_TUNNEL, at
    kind, link, at = u8(data, at + 1), u16(data, at + 2), at + 4
    if kind > 1 or link not in (1, 18):  # A keep-alive, or a link that is not read.
        return NOT_IP, at
    for _ in range(MAX_HEADERS):  # Tags: 0 pads, 1 ends them, and the others have a length.
        if at + 2 > end:
            return TRUNCATED, at
        if u8(data, at) == 1:
            return (AT_ETHERNET if link == 1 else AT_WIFI), at + 1
        at += 2 + u8(data, at + 1) if u8(data, at) else 1
    return TOO_DEEP, at


@inline
def _capwap(data: Bytes, at: int, end: int) -> Step:
    preamble, length, flags = u8(data, at), 4 * (u8(data, at + 1) >> 3), u16(data, at + 2)
    if preamble == 1 and u32(data, at) == 0x01000000:  # DTLS
        return ENCRYPTED, at
    if preamble or length < 8 or (flags & 0x80 and u16(data, at + 6) >> 3):  # A later fragment.
        return NO_TUNNEL, at
    if flags & 0x08:  # A keep-alive.
        return NOT_IP, at
    at += length
    if not flags & 0x100:
        return AT_ETHERNET, at
    # Cisco swaps the first two bytes of 802.11, of which the first has a version of zero.
    swapped = at + 2 <= end and u8(data, at) & 0x0F != 0x08 and u8(data, at + 1) & 0x0F == 0x08
    return (AT_SWAPPED_WIFI if swapped else AT_WIFI), at


@inline
def _aruba(data: Bytes, at: int, end: int) -> Step:
    return AT_WIFI, _after_gre(data, at)


@inline
def _tagged_gre(data: Bytes, at: int, end: int) -> Step:
    """In GRE, Cisco's security group tag starts with the EtherType of what follows it."""
    at = _after_gre(data, at)
    return (TRUNCATED, at) if at + 2 > end else after_ethertype(u16(data, at), at + 8)


@inline
def _eoip(data: Bytes, at: int, end: int) -> Step:
    keep_alive = at + 6 <= end and not u16(data, at + 4)
    return (NOT_IP if keep_alive else AT_ETHERNET), at + 8


@inline
def _etherip(data: Bytes, at: int, end: int) -> Step:
    return AT_ETHERNET, at + 2


@inline
def _l2tp(data: Bytes, at: int, end: int) -> Step:
    flags = u16(data, at)
    if flags & 0x0F not in (2, 3):
        return NO_TUNNEL, at
    if flags & 0x8000:  # Signalling.
        return NOT_IP, at
    if flags & 0x0F == 3:
        return _l2tp_3(data, at + 4, end)
    at += 6 + 2 * (flags & 0x4000 != 0) + 4 * (flags & 0x0800 != 0)
    if flags & 0x0200 and at + 2 <= end:
        at += 2 + u16(data, at)
    return AT_PPP, at


@inline
def _l2tp_3(data: Bytes, at: int, end: int) -> Step:
    """The header does not give the length of its cookie and sublayer, so each length is tried."""
    if at + 4 > end:
        return TRUNCATED, at
    if not u32(data, at):  # Signalling.
        return NOT_IP, at
    for inside in range(at + 4, at + 20, 4):
        if starts_ethernet(data, inside, end):
            return AT_ETHERNET, inside
    return NO_TUNNEL, at


class Tunnel(NamedTuple):
    """A kind of tunnel, and the IP protocols, GRE types or UDP ports by which it is known.

    Its reader starts at the IP payload, at the GRE header or after the UDP header, and may read 4
    bytes of GRE or 8 of a UDP payload unchecked. Other traffic can land on a tunnel's port, so a
    reader that finds no header of its own returns `NO_TUNNEL`.
    """

    name: str
    read: Reader
    protocols: tuple[int, ...] = ()
    gre_types: tuple[int, ...] = ()
    ports: tuple[int, ...] = ()
    source_ports: tuple[int, ...] = ()


TUNNELS = dict(
    enumerate(
        [
            Tunnel("GRE", _gre, protocols=(GRE,)),
            Tunnel("ERSPAN", _erspan, gre_types=(0x88BE, 0x22EB)),
            Tunnel("VXLAN", _vxlan, ports=(4789, 4790, 8472)),
            Tunnel("Geneve", _geneve, ports=(6081,)),
            Tunnel("GTP-U", _gtp, ports=(2152,), source_ports=(2152,)),
            Tunnel("IP in IP", _ip_in_ip, protocols=(4, 41)),
            Tunnel("TZSP", _tzsp, ports=(37008,)),
            Tunnel("CAPWAP", _capwap, ports=(5247,), source_ports=(5247,)),
            Tunnel("Aruba's GRE", _aruba, gre_types=tuple(range(0x8200, 0x8380, 0x10))),
            Tunnel("GRE with Cisco's tag", _tagged_gre, gre_types=(0x8909,)),
            Tunnel("EoIP", _eoip, gre_types=(0x6400,)),
            Tunnel("EtherIP or EoIPv6", _etherip, protocols=(97,)),
            Tunnel("L2TP", _l2tp, ports=(1701,), source_ports=(1701,)),
            Tunnel("L2TP over IP", _l2tp_3, protocols=(115,)),
        ],
        start=1,
    )
)


def _numbered_by(size: int, keys: Callable[[Tunnel], tuple[int, ...]]) -> Bytes:
    table = np.zeros(size, np.uint8)
    for number, tunnel in TUNNELS.items():
        table[list(keys(tunnel))] = number
    return table


_BY_PROTOCOL = _numbered_by(1 << 8, lambda tunnel: tunnel.protocols)
_BY_GRE_TYPE = _numbered_by(1 << 16, lambda tunnel: tunnel.gre_types)
_BY_SOURCE_PORT = _numbered_by(1 << 16, lambda tunnel: tunnel.source_ports)
_read = switch({number: tunnel.read for number, tunnel in TUNNELS.items()})


def ports(vxlan: Iterable[int] = ()) -> Bytes:
    """For each UDP port, the number of the tunnel that uses it, or zero."""
    by_port = _numbered_by(1 << 16, lambda tunnel: tunnel.ports)
    by_port[list(vxlan)] = by_port[4789]
    return by_port


@inline
def find(data: Bytes, at: int, end: int, version: int, by_port: Bytes) -> tuple[int, int, int]:
    """The number of the tunnel in a checked IP packet, or zero, and the step to its content."""
    protocol, at, is_later_fragment = ip.payload(data, at, end, version)
    if is_later_fragment:
        return 0, NO_TUNNEL, at
    tunnel = _BY_PROTOCOL[protocol]
    if protocol == GRE and at + 4 <= end:
        tunnel = _BY_GRE_TYPE[u16(data, at + 2)] or tunnel
    elif protocol == UDP and at + 16 <= end:
        tunnel, at = by_port[u16(data, at + 2)] or _BY_SOURCE_PORT[u16(data, at)], at + 8
    state, at = _open(data, at, end, tunnel) if tunnel else (NO_TUNNEL, at)
    return (0 if state == NO_TUNNEL else tunnel), state, at


@kernel
def _open(data: Bytes, at: int, end: int, tunnel: int) -> Step:
    return _read(tunnel, data, at, end)
