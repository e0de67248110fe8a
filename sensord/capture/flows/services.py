"""The service of each flow, by the same rules as for packets."""

import numpy as np

from sensord.capture import services
from sensord.capture.flows import rows
from sensord.capture.frames.steps import IPV6
from sensord.capture.frames.walk import DST, SRC
from sensord.capture.services import ServiceTables
from sensord.kernels.arrays import Ids, Ints
from sensord.kernels.jit import inline, kernel
from sensord.traffic.service import TCP, UDP, UNKNOWN, Signal


def services_of(flows: Ints, tables: ServiceTables | None) -> Ids:
    """Without `tables`, services are not kept."""
    words = np.full(len(flows), UNKNOWN, np.uint32)
    if tables:
        _find(flows, tables, words)
    return words


@kernel
def _find(flows: Ints, tables: ServiceTables, words: Ids) -> None:
    for i, flow in enumerate(flows):
        if flow[rows.OUTCOME] <= IPV6 and flow[rows.PROTOCOL] != rows.UNKNOWN:
            words[i] = _service_of(flow, tables)


@inline
def _service_of(flow: Ints, tables: ServiceTables) -> int:
    protocol = flow[rows.PROTOCOL] & 0xFF
    src_port, dst_port = flow[rows.SRC_PORT] & 0xFFFF, flow[rows.DST_PORT] & 0xFFFF
    if protocol not in (TCP, UDP):
        return services.without_port(protocol, services.icmp_signal(protocol, dst_port >> 8))
    signal = Signal.PLAIN
    if protocol == TCP and flow[rows.TCP_FLAGS] > 0:  # Many exporters always give zero.
        signal = services.tcp_signal(flow[rows.TCP_FLAGS])
    pair, second = flow[SRC] + flow[DST], flow[rows.END] // 1000
    return services.with_port(protocol, src_port, dst_port, signal, pair, second, tables)
