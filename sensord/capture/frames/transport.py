"""What follows the IP header: the protocol, its ports and its flags, as a service word."""

from sensord.capture import services
from sensord.capture.events import CAPTURED, OFFSET, TIME
from sensord.capture.frames import ip
from sensord.capture.frames.steps import IPV4, IPV6
from sensord.capture.services import ServiceTables
from sensord.kernels.arrays import Bytes, Ids, Ints
from sensord.kernels.integers import u8, u16, u32, u64
from sensord.kernels.jit import inline, kernel
from sensord.traffic.service import TCP, UDP, Signal

_PORT_BYTES, _FLAGS_AT = 4, 13
_SECOND = 10**9


@inline
def _service_of(data: Bytes, record: Ints, at: int, version: int, tables: ServiceTables) -> int:
    """`at` is where a checked IP header lies in the frame."""
    end = record[OFFSET] + record[CAPTURED]
    if version == IPV4:
        pair = u32(data, at + 12) + u32(data, at + 16)
    else:
        pair = u64(data, at + 8) + u64(data, at + 24)
    protocol, at, is_later_fragment = ip.payload(data, at, end, version)
    if is_later_fragment:
        return services.without_port(protocol, Signal.FRAGMENT)
    if at + _PORT_BYTES > end:
        return services.without_port(protocol, Signal.PLAIN)
    if protocol not in (TCP, UDP):
        return services.without_port(protocol, services.icmp_signal(protocol, u8(data, at)))
    signal = Signal.PLAIN
    if protocol == TCP and at + _FLAGS_AT < end:
        signal = services.tcp_signal(u8(data, at + _FLAGS_AT))
    src_port, dst_port, second = u16(data, at), u16(data, at + 2), record[TIME] // _SECOND
    return services.with_port(protocol, src_port, dst_port, signal, pair, second, tables)


@kernel
def find_services(
    data: Bytes, records: Ints, outcomes: Bytes, places: Ints, tables: ServiceTables, found: Ids
) -> None:
    for i in range(len(outcomes)):
        if outcomes[i] <= IPV6:
            found[i] = _service_of(data, records[i], places[i], outcomes[i], tables)
