"""The IP header. `check` must pass a packet before the other functions may read it."""

from sensord.capture.frames.steps import IPV4, IPV6, MALFORMED, MAX_HEADERS, TRUNCATED, Step
from sensord.kernels.arrays import Bytes
from sensord.kernels.integers import u8, u16
from sensord.kernels.jit import inline, kernel

_NO_NEXT_HEADER, _FRAGMENT_HEADER = 59, 44
_EXTENSION_HEADERS = 0, 43, _FRAGMENT_HEADER, 60
_LONGEST = 1 << 24


@inline
def check(data: Bytes, at: int, end: int) -> Step:
    """The outcome for the header at `at`: IPv4, IPv6, truncated or malformed.

    Only the addresses must be there. The length field is not checked, since segmentation offload
    leaves it zero.
    """
    if at >= end:
        return TRUNCATED, at
    first = u8(data, at)
    if 0x45 <= first <= 0x4F:
        return (IPV4 if at + 20 <= end else TRUNCATED), at
    if first >> 4 == 6:
        return (IPV6 if at + 40 <= end else TRUNCATED), at
    return MALFORMED, at


@inline
def length(data: Bytes, at: int, version: int, on_wire: int) -> int:
    """A packet's length. Where offload or a jumbogram leaves the field zero, `on_wire` is used."""
    if version == IPV6:
        stated, empty = u16(data, at + 4), u8(data, at + 6) == _NO_NEXT_HEADER
        return 40 + stated if stated or empty else min(max(on_wire, 40), _LONGEST)
    return u16(data, at + 2) if u16(data, at + 2) >= 20 else min(max(on_wire, 20), _LONGEST)


@inline
def payload(data: Bytes, at: int, end: int, version: int) -> tuple[int, int, bool]:
    """The protocol that a checked packet carries, where, and whether it is a later fragment.

    A later fragment names its protocol, but has no header of it.
    """
    if version == IPV6:
        return _ipv6_payload(data, at, end)
    return u8(data, at + 9), at + (u8(data, at) & 15) * 4, u16(data, at + 6) & 0x1FFF != 0


@kernel
def _ipv6_payload(data: Bytes, at: int, end: int) -> tuple[int, int, bool]:
    protocol, at = u8(data, at + 6), at + 40
    for _ in range(MAX_HEADERS):
        if protocol not in _EXTENSION_HEADERS or at + 8 > end:
            break
        if protocol == _FRAGMENT_HEADER and u16(data, at + 2) >> 3:
            return u8(data, at), at, True
        size = 8 if protocol == _FRAGMENT_HEADER else 8 + 8 * u8(data, at + 1)
        protocol, at = u8(data, at), at + size
    return protocol, at, False
