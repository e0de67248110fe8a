import struct
import subprocess

import pytest

from sensord.capture.frames.bpf import Filter
from sensord.capture.frames.decoder import Decoder
from sensord.capture.frames.exclusion import Exclusion
from sensord.errors import UsageError
from tests.support.frames import (
    DST,
    DST6,
    MACS,
    SRC,
    SRC6,
    enhanced,
    ethernet,
    interface,
    ip,
    number,
    pcap,
    section,
    udp,
)
from tests.support.reading import read, read_paths
from tests.support.samples import BEYOND_TSHARK, IP, LINKS, OUTER, SNAP, TUNNELS

PAIR = number(SRC), number(DST)


@pytest.mark.parametrize("name", LINKS)
def test_each_link_gives_the_addresses_and_every_cut_is_skipped(name):
    link, frame = LINKS[name]
    reading = read(pcap([frame[:length] for length in range(len(frame) + 1)], link))
    assert reading.pairs == [PAIR]
    assert reading.outcomes[-1] == "ipv4"


@pytest.mark.parametrize("name", TUNNELS)
def test_each_tunnel_opens_only_when_asked(name):
    capture = pcap([ethernet(TUNNELS[name])])
    assert read(capture, tunnels="inner").pairs == [PAIR]
    decoder = Decoder()
    assert read(capture, decoder=decoder).pairs[0] != PAIR
    assert "--tunnels inner" in decoder.advisor.wrapping(last=True)


def test_tshark_finds_the_same_packet_in_every_sample(tool, tmp_path):
    named = LINKS | {name: (101, frame) for name, frame in TUNNELS.items()}
    samples = [sample for name, sample in named.items() if name not in BEYOND_TSHARK]
    blocks = [interface(link) + enhanced(frame, 0, at) for at, (link, frame) in enumerate(samples)]
    (path := tmp_path / "all.pcapng").write_bytes(section() + b"".join(blocks))
    command = [tool("tshark"), "-nr", path, "-T", "fields", "-E", "occurrence=l", "-e", "ip.src"]
    found = subprocess.check_output(command, text=True).splitlines()
    assert {
        n
        for n, src in zip((n for n in named if n not in BEYOND_TSHARK), found, strict=True)
        if src != SRC
    } == set()
    assert read_paths(path, tunnels="inner").pairs == [PAIR] * len(samples)


def test_only_one_tunnel_is_opened_and_later_fragments_are_not():
    nested = ip("3.3.3.3", "4.4.4.4", 4, ip(*OUTER, 4, IP))
    fragment = ip(*OUTER, 4, IP, fragment=100)
    assert (
        read(pcap([nested, fragment], 101), tunnels="inner").pairs
        == [tuple(map(number, OUTER))] * 2
    )


def test_innermost_opens_nested_tunnels_and_a_named_port_is_vxlan():
    nested = ip(
        "3.3.3.3", "4.4.4.4", 17, udp(250, bytes([8, *bytes(7)]) + ethernet(TUNNELS["geneve"]))
    )
    assert read(pcap([ethernet(nested)]), tunnels="innermost", vxlan_ports=[250]).pairs == [PAIR]


@pytest.mark.parametrize(
    ("frame", "tunnels", "words"),
    [
        (ethernet(IP, 0x8899), "outer", "type 0x8899"),
        (ethernet(bytes(28), 0x0806), "outer", "no mirror"),
        (ethernet(ip(*OUTER, 17, udp(250, bytes(40)))), "inner", "--vxlan-port 250"),
        (ethernet(ip(*OUTER, 17, udp(50000, b"\x08" + bytes(39)))), "inner", "--vxlan-port 50000"),
        (ethernet(ip(*OUTER, 17, udp(50000, bytes(40), 443))), "inner", "one stream of UDP; if"),
        (ethernet(ip(*OUTER, 47, bytes.fromhex("00001234") + IP)), "inner", "type 0x1234"),
        (ethernet(ip(*OUTER, 4, TUNNELS["vxlan"])), "inner", "--tunnels innermost"),
    ],
)
def test_an_unread_wrapping_is_named(frame, tunnels, words):
    read(pcap([frame] * 200), decoder=(decoder := Decoder(tunnels=tunnels)))
    assert words in decoder.advisor.wrapping(last=False)


def test_copies_are_skipped_and_packets_sent_again_are_kept():
    def packet(ttl=64, number=0):
        whole = ip(payload=bytes(20))
        return ethernet(whole[:4] + number.to_bytes(2) + whole[6:8] + bytes([ttl]) + whole[9:])

    ack = ethernet(ip(SRC6, DST6, 6, bytes(20)))
    microseconds, frames, copy = zip(
        *[(0, packet(64, 1), 0), (20, packet(63, 1), 1), (30, packet(62, 1), 1)],
        *[(40, packet(64, 2), 0), (50, packet(64, 2), 1), (200_000, packet(64, 2), 0)],
        *[(200_000 + at, ack, at % 2) for at in range(6)],  # Three duplicate ACKs, each mirrored.
        strict=True,
    )
    capture = pcap(frames, times=[10**18 + 1000 * each for each in microseconds])
    assert [outcome == "duplicate" for outcome in read(capture, dedup=True).outcomes] == list(copy)


@pytest.mark.parametrize("snap", [64, 96, 128])
def test_a_copy_with_a_tag_is_known_although_it_is_cut_earlier(snap):
    packet = ip(payload=bytes(range(200)))
    frames = ethernet(packet), ethernet(b"\0\5\x08\0" + packet, 0x8100)
    records = (struct.pack("<4I", 1, 0, snap, len(frame)) + frame[:snap] for frame in frames)
    assert read(pcap([]) + b"".join(records), dedup=True).outcomes == ["ipv4", "duplicate"]


@pytest.mark.parametrize("source", ["2001:db8:800:4501::1", "2001:db8:806:1::1"])
def test_ipv6_over_mpls_is_not_taken_for_ethernet(source):
    frame = MACS + bytes.fromhex("8847 00010140") + ip(source, DST6, 17, bytes(40))
    assert read(pcap([frame])).pairs == [(number(source), number(DST6))]


def test_a_frame_needs_only_its_addresses():
    offloaded = IP[:2] + b"\0\0" + IP[4:]
    frames = [offloaded, ip(payload=bytes(1400))[:20], IP + bytes(300_000), ip(SRC6, DST6)]
    assert read(pcap(frames, 101)).pairs == [PAIR] * 3 + [(number(SRC6), number(DST6))]


@pytest.mark.parametrize(
    ("link", "frame", "reason"),
    [
        (1, ethernet(bytes(28), 0x0806), "not_ip"),
        (1, ethernet(IP[:19]), "truncated"),
        (1, ethernet(b"\x41" + IP[1:]), "malformed"),
        (1, MACS + b"\x81\x00\x00\x01" * 100 + b"\x08\x00" + IP, "too_deep"),
        (105, b"\x08\x41" + bytes(22) + SNAP + IP, "encrypted"),
        (105, b"\x80\x00" + bytes(22) + SNAP + IP, "not_ip"),
    ],
)
def test_skips_have_reasons(link, frame, reason):
    assert read(pcap([frame], link)).outcomes == [reason]


def test_lengths_are_ips_own_or_else_what_the_wire_leaves():
    def zeroed(packet, at):
        return packet[:at] + bytes(2) + packet[at + 2 :]

    four, six = ip(payload=bytes(980)), ip(SRC6, DST6, payload=bytes(960))
    packets = [
        four,
        six,
        zeroed(four, 2),
        zeroed(six, 4),
        ip() + bytes(26),
        ip(SRC6, DST6, 59) + bytes(6),
    ]
    frames = [*map(ethernet, packets), ethernet(ip(*OUTER, 4, four))]
    assert read(pcap(frames, snap=96)).lengths == [1000, 1000, 1000, 1000, 20, 40, 1020]
    assert read(pcap(frames, snap=96), tunnels="inner").lengths[-1] == 1000


def test_swap_bytes_reverses_ipv4_only():
    reading = read(pcap([ip("1.2.3.4", "5.6.7.200"), ip(SRC6, DST6)], 101), swap_bytes=True)
    assert reading.pairs == [(0x04030201, 0xC8070605), (number(SRC6), number(DST6))]


@pytest.mark.parametrize(("both_ends", "kept"), [(False, [3, 6]), (True, [0, 1, 3, 4, 6])])
def test_exclusion_is_exact_at_any_length(both_ends, kept):
    low, high = "ffff::8000:0:0:0", "ffff::8000:0:0:1"
    ends = [
        (SRC, DST),
        (DST, SRC),
        (SRC, SRC),
        (DST, DST),
        (DST6, low),
        (low, high),
        ("ffff::8000:0:0:2", SRC6),
    ]
    exclusion = Exclusion([(number(SRC),) * 2], [(number(low), number(high))], both_ends=both_ends)
    reading = read(pcap([ip(*pair) for pair in ends], 101), exclusion=exclusion)
    assert [at for at, outcome in enumerate(reading.outcomes) if outcome != "excluded"] == kept


@pytest.mark.parametrize(
    "expression",
    [
        *("udp port 53", "ip6", "not ip", "vlan and ip", f"src host {SRC}", "greater 100"),
        *("udp[0:2] % 7 = 3", "(ip[2:2] - ((ip[0] & 0xf) << 2)) / 4 > 9", "ip[9] ^ 1 = 16"),
        *("udp[2:2] * 2 + udp[0:2] >= 50100", "ip[6] & 0x1f != 0 or -ip[8] >> 1 > 5"),
    ],
)
def test_filters_agree_with_tcpdump(expression, tool, tmp_path):
    frames = [
        ethernet(ip(f"198.18.0.{n % 3}", DST, 17, udp(50 + n % 5, bytes(n), 50000 + n)))
        for n in range(100)
    ]
    frames += ethernet(ip(SRC6, DST6, 17, udp(53))), LINKS["vlan stack"][1], ethernet(IP[:12])
    frames += MACS + bytes.fromhex("810000010800") + IP, ethernet(ip(fragment=999))
    capture = pcap(frames)
    command = [tool("tcpdump"), "-r", "-", "-w", "-", expression]
    accepted = subprocess.run(command, input=capture, capture_output=True, check=True).stdout
    ours = read(capture, bpf=Filter(expression))
    times = [
        time
        for time, outcome in zip(ours.times, ours.outcomes, strict=True)
        if outcome != "filtered"
    ]
    assert times == read(accepted).times
    assert 0 < len(times) < len(frames)


@pytest.mark.parametrize("expression", ["ip", "ip6", "udp port 53"])
@pytest.mark.parametrize(("link", "order"), [(0, "<"), (0, ">"), (108, ">")])
def test_filters_on_bsd_loopback_agree_with_tcpdump(link, order, expression, tool):
    families = [(2, SRC, DST), *((family, SRC6, DST6) for family in (24, 28, 30)), (7, SRC, DST)]
    frames = [
        struct.pack(order + "I", family) + ip(src, dst, 17, udp(port))
        for family, src, dst in families
        for port in (53, 54)
    ]
    capture = pcap([*frames, b"\2"], link, order)
    command = [tool("tcpdump"), "-r", "-", "-w", "-", expression]
    accepted = subprocess.run(command, input=capture, capture_output=True, check=True).stdout
    assert read(capture, bpf=Filter(expression)).pairs == read(accepted).pairs != []


def test_direction_is_refused_for_a_file_that_does_not_record_it():
    with pytest.raises(UsageError, match=r"inbound.*does not record"):
        read(pcap([ethernet(IP)]), bpf=Filter("udp or not inbound"))
    link, frame = LINKS["cooked"]
    assert read(pcap([frame, b"\0\4" + frame[2:]], link), bpf=Filter("inbound")).outcomes == [
        "ipv4",
        "filtered",
    ]


def test_a_wrong_filter_is_refused():
    with pytest.raises(UsageError, match="syntax error"):
        Filter("udp porte 53").check()
