"""Telling which of a conversation's two ports is its service's. The other is forgotten here.

The first of these rules that applies decides:

1. A named port below 1024 is the service's, unless the other port is one too.
2. The port that TCP's handshake was opened to.
3. The better known port: a named one, or else one below 1024.
4. A port that recurs across conversations far more often than the other.

If none does, no port is kept. Packets are judged in their order, from tables of a fixed size, so
the result depends on nothing but the traffic so far.
"""

from typing import NamedTuple

import numpy as np

from sensord.kernels.arrays import Bytes, Ids, Records
from sensord.kernels.integers import SPREAD, mixed
from sensord.kernels.jit import inline, kernel
from sensord.traffic import service
from sensord.traffic.service import ACK, FIN, ICMP, ICMPV6, PSH, RST, SYN, TCP, UDP, Side, Signal
from sensord.traffic.service_names import PORTS

_PORTS = 1 << 16
_FIRST_UNPRIVILEGED = 1024
# How well a port is known, from least to best.
_UNKNOWN, _PRIVILEGED, _NAMED, _NAMED_AND_PRIVILEGED = range(4)

_CONVERSATIONS = 1 << 18
# An entry of the table of conversations is a fingerprint, with one of these in its lowest bits.
_UNDECIDED, _LOWER_PORT, _HIGHER_PORT, _DECISION_BITS = 1, 2, 3, 3

# A port recurs if it was in 4 conversations and in one of every 256, and in 4 times as many as
# the other port. All counts are halved now and then, so that they follow the traffic.
_LEAST_RECURRENCES, _ONE_IN, _STANDS_OUT = 4, 256, 4
_CONVERSATIONS_TO_HALVE = 1 << 15

# So many ports that neither have a name nor recur are kept in each second. The rest are "other",
# which bounds what a flood to random ports, or a scan of them all, adds to the catalog.
NEW_PORTS_A_SECOND = 512
_LONGEST_DISORDER = 120  # Seconds.

_ICMP_ERRORS = 3, 4, 5, 11, 12
_FIRST_ICMPV6_MESSAGE = 128  # Lower types are errors.

_COUNTS = np.dtype([("conversations", "<i8"), ("second", "<i8"), ("new_ports", "<i8")])


class ServiceTables(NamedTuple):
    """The tables by port have TCP's ports first, and then UDP's."""

    renown: Bytes  # By port.
    recurrences: Ids  # By port.
    last_kept: Ids  # By port: the second in which it last was.
    conversations: Ids
    counts: Records  # One entry.


def new_tables() -> ServiceTables:
    renown = np.zeros((2, _PORTS), np.uint8)
    for ports, protocol in zip(renown, (TCP, UDP), strict=True):
        ports[list(PORTS[protocol])] = _NAMED
        ports[1:_FIRST_UNPRIVILEGED] += _PRIVILEGED
    return ServiceTables(
        renown=renown.ravel(),
        recurrences=np.zeros(2 * _PORTS, np.uint32),
        last_kept=np.zeros(2 * _PORTS, np.uint32),
        conversations=np.zeros(_CONVERSATIONS, np.uint32),
        counts=np.zeros(1, _COUNTS),
    )


@inline
def tcp_signal(flags: int) -> Signal:
    """Of one packet's flags, or of all that one direction of a flow has shown."""
    if flags & ACK and flags & (PSH | FIN) and (flags & SYN or not flags & RST):
        return Signal.ESTABLISHED
    if flags & SYN:
        return Signal.SYN_ACK if flags & ACK else Signal.SYN
    if flags & RST:
        return Signal.RESET
    return Signal.ESTABLISHED if flags & ACK else Signal.ODD_FLAGS


@inline
def icmp_signal(protocol: int, icmp_type: int) -> Signal:
    if protocol == ICMP:
        request, reply, is_error = 8, 0, icmp_type in _ICMP_ERRORS
    elif protocol == ICMPV6:
        request, reply, is_error = 128, 129, icmp_type < _FIRST_ICMPV6_MESSAGE
    else:
        return Signal.PLAIN
    if icmp_type == request:
        return Signal.ECHO_REQUEST
    if icmp_type == reply:
        return Signal.ECHO_REPLY
    return Signal.ICMP_ERROR if is_error else Signal.PLAIN


@inline
def without_port(protocol: int, signal: Signal) -> int:
    return service.word(protocol, 0, Side.NONE, signal)


@inline
def with_port(
    protocol: int,
    src_port: int,
    dst_port: int,
    signal: Signal,
    pair: int,
    second: int,
    tables: ServiceTables,
) -> int:
    """The service word of TCP or UDP. `pair` is the sum of the two addresses."""
    first = _PORTS if protocol == UDP else 0
    src_renown = tables.renown[np.uint64(first + src_port)]
    dst_renown = tables.renown[np.uint64(first + dst_port)]
    if src_renown != dst_renown and max(src_renown, dst_renown) == _NAMED_AND_PRIVILEGED:
        if src_renown > dst_renown:
            return service.word(protocol, src_port, Side.SOURCE, signal)
        return service.word(protocol, dst_port, Side.DESTINATION, signal)
    if not (src_port or dst_port):
        return without_port(protocol, signal)
    return _by_conversation(protocol, src_port, dst_port, signal, pair, second, tables)


@kernel
def _by_conversation(
    protocol: int,
    src_port: int,
    dst_port: int,
    signal: Signal,
    pair: int,
    second: int,
    tables: ServiceTables,
) -> int:
    first = _PORTS if protocol == UDP else 0
    lower, higher = first + min(src_port, dst_port), first + max(src_port, dst_port)
    key = mixed(mixed(pair * SPREAD) + (lower << 32 | higher))
    slot, fingerprint = key & _CONVERSATIONS - 1, key >> 32 & 0xFFFFFFFF & ~_DECISION_BITS
    entry = tables.conversations[slot]
    is_new = entry == 0 or entry & ~_DECISION_BITS != fingerprint  # A fingerprint can be zero too.
    decision = _UNDECIDED if is_new else entry & _DECISION_BITS
    if decision == _UNDECIDED:
        decision = _by_handshake(src_port, dst_port, signal)
    if decision == _UNDECIDED:
        decision = _by_renown(lower, higher, tables.renown)
    if is_new:
        _count_conversation(lower, higher, decision, tables)
    if decision == _UNDECIDED:
        decision = _by_recurrence(lower, higher, tables)
    tables.conversations[slot] = fingerprint | decision

    port = (lower if decision == _LOWER_PORT else higher) - first
    if decision == _UNDECIDED or not port:
        return without_port(protocol, signal)
    side = Side.SOURCE if port == src_port else Side.DESTINATION
    if src_port == dst_port:
        side = Side.BOTH
    kept = _has_room(first + port, second, tables)
    return service.word(protocol, port if kept else 0, side, signal)


@inline
def _by_handshake(src_port: int, dst_port: int, signal: Signal) -> int:
    if signal == Signal.SYN:
        return _LOWER_PORT if dst_port < src_port else _HIGHER_PORT
    if signal == Signal.SYN_ACK:
        return _LOWER_PORT if src_port < dst_port else _HIGHER_PORT
    return _UNDECIDED


@inline
def _by_renown(lower: int, higher: int, renown: Bytes) -> int:
    """Two clients hardly ever choose the same port, so equal ports are a service's too."""
    if renown[higher] > renown[lower]:
        return _HIGHER_PORT
    return _LOWER_PORT if renown[lower] != _UNKNOWN or lower == higher else _UNDECIDED


@inline
def _by_recurrence(lower: int, higher: int, tables: ServiceTables) -> int:
    of_lower, of_higher = tables.recurrences[lower], tables.recurrences[higher]
    if _recurs(lower, tables) and of_lower >= _STANDS_OUT * of_higher:
        return _LOWER_PORT
    if _recurs(higher, tables) and of_higher >= _STANDS_OUT * of_lower:
        return _HIGHER_PORT
    return _UNDECIDED


@inline
def _recurs(port: int, tables: ServiceTables) -> bool:
    needed = _LEAST_RECURRENCES + tables.counts[0]["conversations"] // _ONE_IN
    return bool(tables.recurrences[port] >= needed)


@inline
def _count_conversation(lower: int, higher: int, decision: int, tables: ServiceTables) -> None:
    """A port that is known to be the client's is not counted."""
    recurrences, counts = tables.recurrences, tables.counts[0]
    if decision != _HIGHER_PORT:
        recurrences[lower] += 1
    if decision != _LOWER_PORT:
        recurrences[higher] += 1
    counts["conversations"] += 1
    if counts["conversations"] == _CONVERSATIONS_TO_HALVE:
        counts["conversations"] //= 2
        for port in range(len(recurrences)):
            recurrences[port] >>= 1


@inline
def _has_room(port: int, second: int, tables: ServiceTables) -> bool:
    """Whether the port may be kept."""
    if tables.renown[port] >= _NAMED or _recurs(port, tables):
        return True
    counts = tables.counts[0]
    # Flow records come out of order, so only a long step back in time begins a new second.
    if not counts["second"] - _LONGEST_DISORDER <= second <= counts["second"]:
        counts["second"], counts["new_ports"] = second, 0
    now = np.uint32(counts["second"] + 1)  # Zero is for a port never kept.
    if tables.last_kept[port] == now:
        return True
    if counts["new_ports"] == NEW_PORTS_A_SECOND:
        return False
    counts["new_ports"] += 1
    tables.last_kept[port] = now
    return True
