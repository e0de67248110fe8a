"""The information elements of NetFlow v9 and IPFIX that are read, by the role that they play.

The numbers are IANA's. Of several in one template, the first in a role's list is used.
"""

import numpy as np

REVERSE_ENTERPRISE, REVERSE = 29305, 1 << 9  # RFC 5103's elements are numbered here with this bit.
VARIABLE = 0xFFFF  # As a field's length.

DELTA_PACKETS, TOTAL_PACKETS, INITIATOR_PACKETS = 2, 86, 298
TOTAL_BYTES = 85, 353  # Of packets, and of frames.
RESPONDER_PACKETS, INTERFACE_INDEX, FIREWALL_EVENT = 299, 10, 233
MICROSECOND_DURATION, IP_HEADER, TEMPLATE_ID = 162, 313, 145
SECONDS, MILLISECONDS, UPTIMES, DELTAS = (150, 151, 322), (152, 153, 323), (22, 21), (158, 159)

SRC4, DST4, SRC6, DST6, POST_SRC4, POST_DST4, POST_SRC6, POST_DST6 = range(8)  # POST: after NAT.
PACKETS, BYTES, BACK_PACKETS, BACK_BYTES, OUT_PACKETS, OUT_BYTES = range(8, 14)
START, END, DURATION, BOOT, EVENT, END_REASON, FLOW_ID = range(14, 21)
PROTOCOL, SRC_PORT, DST_PORT, POST_SRC_PORT, POST_DST_PORT = range(21, 26)
TCP_FLAGS, BACK_TCP_FLAGS = range(26, 28)
ICMP_TYPE_CODE, ICMP_TYPE, ICMP_CODE, ICMP6_TYPE_CODE, ICMP6_TYPE, ICMP6_CODE = range(28, 34)
INTERFACE, OUT_INTERFACE, DIRECTION, HEADER, SAMPLER, TEMPLATE, DOMAIN = range(34, 41)
# One packet in so many; so many out of a population; a stretch taken, then one passed; a chance.
SAMPLING, SIZE, POPULATION, TAKEN, PASSED, CHANCE = range(41, 47)
SAMPLING_ROLES = SAMPLING, SIZE, POPULATION, TAKEN, PASSED, CHANCE

IPV4_ROLES, IPV6_ROLES = (SRC4, DST4, POST_SRC4, POST_DST4), (SRC6, DST6, POST_SRC6, POST_DST6)

ROLES = {
    SRC4: (8,),
    DST4: (12,),
    SRC6: (27,),
    DST6: (28,),
    POST_SRC4: (225,),
    POST_DST4: (226,),
    POST_SRC6: (281,),
    POST_DST6: (282,),
    PACKETS: (DELTA_PACKETS, TOTAL_PACKETS, INITIATOR_PACKETS),
    BYTES: (1, 85, 231, 352, 353),
    BACK_PACKETS: (REVERSE | DELTA_PACKETS, REVERSE | TOTAL_PACKETS, RESPONDER_PACKETS),
    BACK_BYTES: (REVERSE | 1, REVERSE | 85, 232, REVERSE | 352, REVERSE | 353),
    OUT_PACKETS: (24,),
    OUT_BYTES: (23,),
    START: (152, 154, 156, 158, 22, 150),
    END: (153, 155, 157, 159, 21, 151, 323, 324, 325, 322),
    DURATION: (161, MICROSECOND_DURATION),
    BOOT: (160,),
    EVENT: (FIREWALL_EVENT,),
    END_REASON: (136,),
    FLOW_ID: (148,),
    SRC_PORT: (7, 182, 180),
    DST_PORT: (11, 183, 181),
    PROTOCOL: (4,),
    POST_SRC_PORT: (227,),
    POST_DST_PORT: (228,),
    TCP_FLAGS: (6,),
    BACK_TCP_FLAGS: (REVERSE | 6,),
    ICMP_TYPE_CODE: (32,),
    ICMP_TYPE: (176,),
    ICMP_CODE: (177,),
    ICMP6_TYPE_CODE: (139,),
    ICMP6_TYPE: (178,),
    ICMP6_CODE: (179,),
    INTERFACE: (INTERFACE_INDEX,),
    OUT_INTERFACE: (14,),
    DIRECTION: (61,),
    HEADER: (315, 104, IP_HEADER),
    SAMPLER: (48, 302),
    TEMPLATE: (TEMPLATE_ID,),
    DOMAIN: (149,),
    SAMPLING: (34, 50),
    SIZE: (309,),
    POPULATION: (310,),
    TAKEN: (305, 307),
    PASSED: (306, 308),
    CHANCE: (311,),
}

# An older Cisco ASA has numbers of its own. In this order, they stand for these elements.
FIRST_OF_ASA, OF_ASA = 40001, (225, 226, 227, 228, FIREWALL_EVENT)

# By element: its role or -1, and its rank there.
ROLE_OF = np.full((2 * REVERSE, 2), -1, np.int8)
for _role, _elements in ROLES.items():
    for _rank, _element in enumerate(_elements):
        ROLE_OF[_element] = _role, _rank
