"""From a frame to its two IP addresses.

The decoder is a state machine. Each step takes the header at `at`, checks that it lies before
`end`, and returns what comes next and where. The bytes come from strangers, and numba checks no
bounds, so no step reads a byte that it has not checked.
"""

import numpy as np

from sensord.arrays import Bytes, Ints
from sensord.capture import links
from sensord.capture.frames import CAPTURED, LINK, OFFSET
from sensord.capture.words import u8, u16, u32, u64
from sensord.jit import inline, kernel

MAX_HEADERS = 64

# What became of a frame. Everything after IPV6 is a reason to skip it.
OUTCOMES = (
    *("ipv4", "ipv6", "not_ip", "truncated", "malformed", "encrypted", "too_deep"),
    *("unknown_link", "filtered", "excluded"),
)
IPV4, IPV6, _NOT_IP, _TRUNCATED, _MALFORMED, _ENCRYPTED, _TOO_DEEP = range(7)
UNKNOWN_LINK, FILTERED, EXCLUDED, COUNTED_BEFORE, _UNDECIDED = range(7, 12)

# States, numbered above the outcomes. TYPE and PPP start at a protocol field.
_IP, _ETHERNET, _TYPE, _LLC, _MPLS, _PPP, _PPPOE, _WIFI, _NFLOG = range(16, 25)
_NO_TUNNEL = 0
TUNNELS = ("", "GRE", "ERSPAN", "VXLAN", "Geneve", "GTP-U", "IP in IP")
_GRE, _ERSPAN, _VXLAN, _GENEVE, _GTP, _IP_IN_IP = range(1, 7)
_TUNNEL_PORTS = 4789, 6081, 2152
# A quick test that passes no tunnel, and nearly all else: by protocol, and by a port's low byte.
_PLAIN_PROTOCOL = np.isin(range(256), (4, 41, 47), invert=True).view(np.uint8)
_PLAIN_PORT = np.isin(range(256), np.mod(_TUNNEL_PORTS, 256), invert=True).view(np.uint8)

# The columns of the addresses. An IPv4 address is all in the high half.
SRC, DST, SRC_LOW, DST_LOW = range(4)

Step = tuple[int, int]


def decode(
    data: Bytes, records: Ints, inner: bool, outcomes: Bytes, addresses: Ints, tunnels: Ints
) -> None:
    """Fill `outcomes` and `addresses`, and count the frames of each kind of tunnel."""
    if _decode_plain(data, records, outcomes, addresses) < len(records):
        _decode_rest(data, records, inner, outcomes, addresses, tunnels)


@kernel
def _decode_plain(data: Bytes, records: Ints, outcomes: Bytes, addresses: Ints) -> int:
    """Settle and count the commonest frames: IPv4 on bare Ethernet, without options or tunnel.

    The state machine would give the same, but a loop this small runs twice as fast.
    """
    settled = 0
    for i in range(len(records)):
        at, outcome = records[i, OFFSET], _UNDECIDED
        if (
            records[i, LINK] == links.ETHERNET
            and records[i, CAPTURED] >= 38
            and u32(data, at + 11) & 0xFFFFFF == 0x080045
            and _PLAIN_PROTOCOL[u8(data, at + 23)]
            and _PLAIN_PORT[u8(data, at + 35)] & _PLAIN_PORT[u8(data, at + 37)]
        ):
            addresses[i, SRC], addresses[i, DST] = u32(data, at + 26), u32(data, at + 30)
            outcome, settled = IPV4, settled + 1
        outcomes[i] = outcome
    return settled


@kernel
def _decode_rest(
    data: Bytes, records: Ints, inner: bool, outcomes: Bytes, addresses: Ints, tunnels: Ints
) -> None:
    for i in range(len(records)):
        if outcomes[i] != _UNDECIDED:
            continue
        at = records[i, OFFSET]
        end = at + records[i, CAPTURED]
        state, at = _link(data, at, end, records[i, LINK])
        outcome, at = _find_ip(data, at, end, state)
        if outcome <= IPV6:
            tunnel, state, inside = _tunnel(data, at, end, outcome)
            if tunnel:
                tunnels[tunnel] += 1
                if inner:
                    outcome, at = _find_ip(data, inside, end, state)
        outcomes[i] = outcome
        if outcome == IPV4:
            addresses[i, SRC], addresses[i, DST] = u32(data, at + 12), u32(data, at + 16)
        elif outcome == IPV6:
            addresses[i, SRC], addresses[i, SRC_LOW] = u64(data, at + 8), u64(data, at + 16)
            addresses[i, DST], addresses[i, DST_LOW] = u64(data, at + 24), u64(data, at + 32)


@inline
def _ip(data: Bytes, at: int, end: int) -> Step:
    """Only the addresses must be there. The length field is not trusted: offload zeroes it."""
    if at >= end:
        return _TRUNCATED, at
    first = u8(data, at)
    if 0x45 <= first <= 0x4F:
        return (IPV4 if at + 20 <= end else _TRUNCATED), at
    if first >> 4 == 6:
        return (IPV6 if at + 40 <= end else _TRUNCATED), at
    return _MALFORMED, at


@kernel
def _find_ip(data: Bytes, at: int, end: int, state: int) -> Step:
    for _ in range(MAX_HEADERS):
        if state < _IP:
            return state, at
        if state == _IP:
            return _ip(data, at, end)
        if at + 2 > end:
            return _TRUNCATED, at
        if state == _ETHERNET:
            state, at = _TYPE, at + 12
        elif state == _TYPE:
            state, at = _ethertype(u16(data, at), at + 2)
        elif state == _LLC:
            state, at = _llc(data, at, end)
        elif state == _MPLS:
            state, at = _mpls(data, at, end)
        elif state == _PPPOE:
            state, at = _PPP, at + 6
        elif state == _PPP:
            state, at = _ppp(data, at)
        elif state == _WIFI:
            state, at = _wifi(data, at, end)
        else:
            state, at = _nflog(data, at, end)
    return _TOO_DEEP, at


@kernel
def _link(data: Bytes, at: int, end: int, link: int) -> Step:
    if link == links.ETHERNET:
        return _ETHERNET, at
    if link in (links.RAW, links.DLT_RAW, links.DLT_RAW_OPENBSD, links.IPV4, links.IPV6):
        return _IP, at
    if link == links.COOKED:
        return _TYPE, at + 14
    if link == links.PPP_ETHER:
        return _PPPOE, at
    if link == links.WIFI:
        return _WIFI, at
    if link == links.NFLOG:
        return _NFLOG, at + 4
    if link in (links.PPP, links.PPP_HDLC, links.CISCO_HDLC):
        cisco = link == links.CISCO_HDLC or (at < end and u8(data, at) & 0x7F == 0x0F)
        return (_TYPE, at + 2) if cisco else (_PPP, at)
    if link not in (links.COOKED_2, links.RADIOTAP, links.NULL, links.LOOP):
        return UNKNOWN_LINK, at
    if at + 4 > end:
        return _TRUNCATED, at
    if link == links.COOKED_2:
        return _ethertype(u16(data, at), at + 20)
    if link == links.RADIOTAP:
        return _WIFI, at + u16(data, at + 2, False)
    family = u8(data, at) | u8(data, at + 3)  # In the byte order of the host that captured.
    return (_IP if family == links.AF_INET or family in links.AF_INET6 else _NOT_IP), at + 4


@inline
def _ethertype(kind: int, at: int) -> Step:
    if kind in (0x0800, 0x86DD):
        return _IP, at
    if kind in (0x8100, 0x88A8, 0x9100):  # VLAN tags
        return _TYPE, at + 2
    if kind in (0x8847, 0x8848):
        return _MPLS, at
    if kind == 0x8864:
        return _PPPOE, at
    if kind == 0x8926:  # VN-Tag
        return _TYPE, at + 4
    if kind == 0x88E7:  # PBB
        return _ETHERNET, at + 4
    if kind == 0x6558:  # Ethernet in a tunnel
        return _ETHERNET, at
    if kind == 0x880B:  # PPP in a tunnel
        return _PPP, at
    if kind == 0x88E5:  # MACsec
        return _ENCRYPTED, at
    return (_LLC if kind <= 1500 or kind == 0x8870 else _NOT_IP), at


@inline
def _llc(data: Bytes, at: int, end: int) -> Step:
    if u16(data, at) == 0x0606:
        return _IP, at + 3
    if u16(data, at) != 0xAAAA:
        return _NOT_IP, at
    if at + 6 > end:
        return _TRUNCATED, at
    # Under any other organization, the protocol field is not an EtherType.
    return (_TYPE if u32(data, at + 2) in (0x03000000, 0x030000F8) else _NOT_IP), at + 6


@inline
def _mpls(data: Bytes, at: int, end: int) -> Step:
    if at + 5 > end:
        return _TRUNCATED, at
    if not u8(data, at + 2) & 1:
        return _MPLS, at + 4
    # The last label does not say what it carries; the first four bits after it do.
    version = u8(data, at + 4) >> 4
    if version in (4, 6):
        return _IP, at + 4
    return _ETHERNET, at + (8 if version == 0 else 4)


@inline
def _ppp(data: Bytes, at: int) -> Step:
    if u16(data, at) == 0xFF03:
        return _PPP, at + 2
    short = u8(data, at) & 1
    protocol = u8(data, at) if short else u16(data, at)
    at += 1 if short else 2
    if protocol in (0x21, 0x57):
        return _IP, at
    return (_MPLS if protocol in (0x281, 0x283) else _NOT_IP), at


@inline
def _wifi(data: Bytes, at: int, end: int) -> Step:
    control, flags = u8(data, at), u8(data, at + 1)
    if control & 0x4F != 0x08:  # Not a data frame with a body.
        return _NOT_IP, at
    if flags & 0x40:
        return _ENCRYPTED, at
    body = at + (30 if flags & 3 == 3 else 24)
    if control & 0x80:  # Quality of service
        if body + 2 > end:
            return _TRUNCATED, at
        aggregated = u8(data, body) & 0x80
        body += (6 if flags & 0x80 else 2) + (14 if aggregated else 0)
    # Some drivers pad the header to four bytes.
    if body + 4 <= end and u16(data, body) != 0xAAAA and u16(data, body + 2) == 0xAAAA:
        body += 2
    return _LLC, body


@inline
def _nflog(data: Bytes, at: int, end: int) -> Step:
    if at + 4 > end:
        return _TRUNCATED, at
    # The byte order is the capturing host's. Types are small, which gives it away.
    little = u8(data, at + 2) != 0
    size = u16(data, at, not little)
    if u8(data, at + (2 if little else 3)) == 9:
        return _IP, at + 4
    following = at + (size + 3 & ~3)
    if size < 4:
        return _MALFORMED, at
    return (_NOT_IP if following == end else _NFLOG), following


@inline
def _tunnel(data: Bytes, at: int, end: int, version: int) -> tuple[int, int, int]:
    """The kind of tunnel in the IP packet at `at`, and the step to its content."""
    if version == IPV4:
        later_fragment = u16(data, at + 6) & 0x1FFF
        protocol = 0 if later_fragment else u8(data, at + 9)
        at += (u8(data, at) & 15) * 4
    else:
        protocol, at = _ipv6_payload(data, at, end)
    if protocol == 17 and at + 4 <= end:
        src_port, dst_port = u16(data, at), u16(data, at + 2)
        if dst_port in _TUNNEL_PORTS or src_port == 2152:
            return _udp_tunnel(data, at + 8, end, dst_port)
    elif protocol == 47:
        return _gre(data, at, end)
    elif protocol in (4, 41):
        return _IP_IN_IP, _IP, at
    return _NO_TUNNEL, _NOT_IP, at


@kernel
def _ipv6_payload(data: Bytes, at: int, end: int) -> Step:
    """The protocol after any extension headers, and where it starts."""
    protocol, at = u8(data, at + 6), at + 40
    for _ in range(MAX_HEADERS):
        if protocol not in (0, 43, 44, 60) or at + 8 > end:
            break
        if protocol == 44 and u16(data, at + 2) >> 3:  # A later fragment.
            break
        size = 8 if protocol == 44 else 8 + 8 * u8(data, at + 1)
        protocol, at = u8(data, at), at + size
    return protocol, at


@kernel
def _gre(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    if at + 4 > end:
        return _GRE, _TRUNCATED, at
    flags, kind = u16(data, at), u16(data, at + 2)
    sequenced, acknowledged = flags & 0x1000 != 0, flags & 0x87 == 0x81
    at += 4 * (1 + (flags & 0xC000 != 0) + (flags & 0x2000 != 0) + sequenced + acknowledged)
    if kind == 0x88BE:  # Type I has no header of its own, and no sequence number.
        return _ERSPAN, _ETHERNET, at + (8 if sequenced else 0)
    if kind == 0x22EB:
        if at + 12 > end:
            return _ERSPAN, _TRUNCATED, at
        options = u16(data, at + 10)
        state = _IP if options >> 10 & 31 == 2 else _ETHERNET
        return _ERSPAN, state, at + (20 if options & 1 else 12)
    state, at = _ethertype(kind, at)
    return _GRE, (_NOT_IP if state == _LLC else state), at


@kernel
def _udp_tunnel(data: Bytes, at: int, end: int, port: int) -> tuple[int, int, int]:
    """Other traffic can land on a tunnel's port, so the header must fit too."""
    tunnel = _VXLAN if port == 4789 else _GENEVE if port == 6081 else _GTP
    if at + 8 > end:
        return _NO_TUNNEL, _NOT_IP, at
    first = u8(data, at)
    if tunnel == _VXLAN and first & 0x08:
        return tunnel, _ETHERNET, at + 8
    if tunnel == _GENEVE and first >> 6 == 0:
        state, at = _ethertype(u16(data, at + 2), at + 8 + 4 * (first & 63))
        return tunnel, state, at
    if tunnel == _GTP and first >> 4 == 3:
        state, at = _gtp(data, at, end)
        return tunnel, state, at
    return _NO_TUNNEL, _NOT_IP, at


@inline
def _gtp(data: Bytes, at: int, end: int) -> Step:
    flags = u8(data, at)
    if u8(data, at + 1) != 0xFF:  # Signalling, not a user's packet.
        return _NOT_IP, at
    at += 12 if flags & 7 else 8
    for _ in range(MAX_HEADERS):
        if at >= end:
            return _TRUNCATED, at
        if not flags & 4 or not u8(data, at - 1):  # No further extension header.
            return _IP, at
        if not u8(data, at):
            return _MALFORMED, at
        at += 4 * u8(data, at)
    return _TOO_DEEP, at
