"""What the gauges count, over which horizons, and the least that can be an alarm."""

from enum import IntEnum

import numpy as np

HORIZONS = np.array([2, 60, 1800])  # Seconds.


class Gauge(IntEnum):
    TARGETS = 0  # New peers that an address probes.
    SOURCES = 1  # New peers that probe an address.
    SENT = 2  # Packets from an address.
    RECEIVED = 3  # Packets to an address,
    SUBNET = 4  # to a /24 or an IPv6 /48,
    NETWORK = 5  # and to a /16 or a /32.
    SERVICE = 6  # Packets of one service to an address, which a busy one's total would hide.

    @property
    def of_sender(self) -> bool:
        return self in (Gauge.TARGETS, Gauge.SENT)

    @property
    def of_packets(self) -> bool:
        return self >= Gauge.SENT


# Nothing below these is an alarm, however quiet the link. By gauge and horizon.
FLOORS = np.array(
    [
        (40, 80, 200),  # Targets.
        (100, 200, 1000),  # Sources.
        (400, 400, 4000),  # Sent.
        (400, 400, 4000),  # Received.
        (400, 500, 5000),  # Subnet.
        (800, 1000, 10000),  # Network.
        (1000, 4000, 40000),  # Service.
    ]
)
OF_SENDER = np.array([gauge.of_sender for gauge in Gauge])
OF_PACKETS = np.array([gauge.of_packets for gauge in Gauge])
