"""One frame for each kind of link and tunnel, all carrying the same packet."""

import struct

from tests.support.frames import DST6, MACS, SRC6, ethernet, ip, udp

IP = ip()
SNAP = bytes.fromhex("aaaa030000000800")
OUTER, OUTER6 = ("1.1.1.1", "2.2.2.2"), (SRC6, DST6)


def _hex(text, payload=IP):
    return bytes.fromhex(text) + payload


def _nflog(order):
    attributes = struct.pack(order + "HH3sx", 7, 10, b"ab") + struct.pack(order + "HH", 24, 9)
    return _hex("02000000", attributes + IP)


LINKS = {
    "ethernet": (1, ethernet(IP)),
    "vlan stack": (1, MACS + _hex("88a80001 91000002 81000003 0800")),
    "mpls": (1, MACS + _hex("8847 00010040 00020140")),
    "mpls pseudowire": (1, MACS + _hex("8847 00010140 00000000", ethernet(IP))),
    "pppoe": (1, MACS + _hex("8100 0001 8864 110000010016 0021")),
    "snap": (1, MACS + _hex("001c", SNAP + IP)),
    "vn-tag": (1, MACS + _hex("8926 00000000 0800")),
    "pbb": (1, MACS + _hex("88a8 0001 88e7 00000001", ethernet(IP))),
    "cooked": (113, _hex("0000 0001 0006 0200000000010000 0800")),
    "cooked v2": (276, _hex("0800 0000 00000001 0001 00 06 0200000000010000")),
    "raw": (101, IP),
    "ipv4": (228, IP),
    "null": (0, _hex("02000000")),
    "null, big-endian": (0, _hex("00000002")),
    "loop": (108, _hex("00000002")),
    "ppp": (9, _hex("ff030021")),
    "ppp, compressed": (9, _hex("21")),
    "ppp in hdlc": (50, _hex("ff030021")),
    "cisco hdlc": (104, _hex("0f000800")),
    "nflog": (239, _nflog("<")),
    "nflog, big-endian": (239, _nflog(">")),
    "802.11": (105, _hex("0801", bytes(22) + SNAP + IP)),
    "802.11 four addresses, qos": (105, _hex("8803", bytes(30) + SNAP + IP)),
    "radiotap": (127, _hex("0000080000000000 8802", bytes(24) + SNAP + IP)),
}

TUNNELS = {
    "gre": ip(*OUTER, 47, _hex("00000800")),
    "gre with checksum, key and sequence": ip(*OUTER, 47, _hex("b0000800", bytes(12) + IP)),
    "gre bridging": ip(*OUTER, 47, _hex("00006558", ethernet(IP))),
    "erspan i": ip(*OUTER, 47, _hex("000088be", ethernet(IP))),
    "erspan ii": ip(*OUTER, 47, _hex("100088be 00000001 1000000100000000", ethernet(IP))),
    "erspan iii": ip(*OUTER, 47, _hex("100022eb 00000001 200000010000000000000000", ethernet(IP))),
    "erspan iii with subheader": ip(
        *OUTER,
        47,
        _hex("100022eb 00000001 200000010000000000000001 0c00000000000000", ethernet(IP)),
    ),
    "vxlan": ip(*OUTER, 17, udp(4789, _hex("0800000000000100", ethernet(IP)))),
    "vxlan over ipv6": ip(*OUTER6, 17, udp(4789, _hex("0800000000000100", ethernet(IP)))),
    "geneve": ip(*OUTER, 17, udp(6081, _hex("0100655800000100 00000000", ethernet(IP)))),
    "gtp-u": ip(*OUTER, 17, udp(2152, _hex("30ff001400000001"))),
    "gtp-u with extension": ip(*OUTER, 17, udp(2152, _hex("34ff001c00000001 00000085 01000000"))),
    "ip in ip with options": ip(*OUTER, 4, IP, options=b"\1\1\1\0"),
    "ip in ipv6 after an extension": ip(*OUTER6, 60, _hex("0400010400000000")),
}
