"""Tunnels: how each is recognized, and where the packet inside it starts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sensord.capture.frames import ip
from sensord.capture.frames.headers import after_ethertype
from sensord.capture.frames.steps import (
    AT_ETHERNET,
    AT_IP,
    AT_LLC,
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
from sensord.kernels.integers import u8, u16
from sensord.kernels.jit import inline, kernel, switch

_UDP, _GRE = 17, 47


@inline
def _ip_in_ip(data: Bytes, at: int, end: int) -> Step:
    return AT_IP, at


@inline
def _after_gre(data: Bytes, at: int) -> int:
    flags = u16(data, at)
    sequenced, acknowledged = flags & 0x1000 != 0, flags & 0x87 == 0x81
    return at + 4 * (1 + (flags & 0xC000 != 0) + (flags & 0x2000 != 0) + sequenced + acknowledged)


@inline
def _gre(data: Bytes, at: int, end: int) -> Step:
    if at + 4 > end:
        return TRUNCATED, at
    state, at = after_ethertype(u16(data, at + 2), _after_gre(data, at))
    return (NOT_IP if state == AT_LLC else state), at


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
    return (AT_ETHERNET if u8(data, at) & 0x08 else NO_TUNNEL), at + 8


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


class Tunnel(NamedTuple):
    """Its reader starts at the IP payload, at the GRE header or after the UDP header.

    It may read 4 bytes of GRE or 8 of a UDP payload unchecked. Other traffic can land on a
    tunnel's port, so a reader that finds no header of its own returns `NO_TUNNEL`.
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
            Tunnel("GRE", _gre, protocols=(_GRE,)),
            Tunnel("ERSPAN", _erspan, gre_types=(0x88BE, 0x22EB)),
            Tunnel("VXLAN", _vxlan, ports=(4789,)),
            Tunnel("Geneve", _geneve, ports=(6081,)),
            Tunnel("GTP-U", _gtp, ports=(2152,), source_ports=(2152,)),
            Tunnel("IP in IP", _ip_in_ip, protocols=(4, 41)),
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
_BY_PORT = _numbered_by(1 << 16, lambda tunnel: tunnel.ports)
_BY_SOURCE_PORT = _numbered_by(1 << 16, lambda tunnel: tunnel.source_ports)
_BY_LOW_BYTE = (_BY_PORT | _BY_SOURCE_PORT).reshape(256, 256).max(axis=0)
_read = switch({number: tunnel.read for number, tunnel in TUNNELS.items()})


@inline
def surely_none(data: Bytes, at: int) -> bool:
    """A quick test of an IPv4 header without options. It passes no tunnel, and nearly all else."""
    ports = _BY_LOW_BYTE[u8(data, at + 21)] | _BY_LOW_BYTE[u8(data, at + 23)]
    return not _BY_PROTOCOL[u8(data, at + 9)] | ports


@inline
def find(data: Bytes, at: int, end: int, version: int) -> tuple[int, int, int]:
    """The number of the tunnel in a checked IP packet, or zero, and the step to its content."""
    protocol, at = ip.payload(data, at, end, version)
    tunnel = _BY_PROTOCOL[protocol]
    if protocol == _GRE and at + 4 <= end:
        tunnel = _BY_GRE_TYPE[u16(data, at + 2)] or tunnel
    elif protocol == _UDP and at + 16 <= end:
        tunnel, at = _BY_PORT[u16(data, at + 2)] or _BY_SOURCE_PORT[u16(data, at)], at + 8
    state, at = _open(data, at, end, tunnel) if tunnel else (NO_TUNNEL, at)
    return (0 if state == NO_TUNNEL else tunnel), state, at


@kernel
def _open(data: Bytes, at: int, end: int, tunnel: int) -> Step:
    return _read(tunnel, data, at, end)
