"""A test host in a network namespace of its own, with a veth pair inside it and no way out."""

import subprocess
import sys
import uuid

from tests.support.processes import PATIENCE

_SENDER = """
import contextlib, socket, struct, sys
interface, count, first, vlan, kind, size = sys.argv[1], *map(int, sys.argv[2:])
tag = struct.pack(">HH", 0x8100, vlan) if vlan else b""
head = bytes.fromhex("020000000002020000000001") + tag + struct.pack(">H", kind) + bytes.fromhex("4500002e0000000040fd0000")
with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
    raw.bind((interface, 0))
    for number in range(first, first + count):
        with contextlib.suppress(OSError):  # The other end has dropped it.
            raw.send(head + struct.pack(">II", 0xC6120000 + number % 1000, 0xC6336400 + number % 7) + bytes(size - 34))
"""
_PLAYER = """
import socket, struct, sys, time
content, at, began = open(sys.argv[1], "rb").read(), 24, None
with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
    raw.bind(("wire", 0))
    while at < len(content):
        seconds, microseconds, size, _ = struct.unpack_from("<4I", content, at)
        began = began or time.monotonic() - seconds - microseconds / 1e6
        time.sleep(max(0, began + seconds + microseconds / 1e6 - time.monotonic()))
        raw.send(bytes.fromhex("0200000000020200000000010800") + content[at + 16 : at + 16 + size])
        at += 16 + size
"""


def sent_pairs(count, first=0):
    return [(0xC6120000 + n % 1000, 0xC6336400 + n % 7) for n in range(first, first + count)]


class Host:
    def __init__(self):
        self.name = f"sensord-{uuid.uuid4().hex[:8]}"
        self.prefix = ["ip", "netns", "exec", self.name]
        subprocess.run(["ip", "netns", "add", self.name], check=True, capture_output=True)
        # Otherwise the kernel would send frames of its own.
        self.run("sh", "-c", "echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6 || true")
        self.run("ip", "link", "set", "lo", "up")

    def run(self, *command):
        return subprocess.run(
            [*self.prefix, *map(str, command)], check=True, capture_output=True, timeout=PATIENCE
        )

    def plug(self):
        """Frames sent into `wire` come out of `tap`."""
        self.run("ip", "link", "add", "wire", "type", "veth", "peer", "name", "tap")
        for end in ("wire", "tap"):
            self.run("ip", "link", "set", end, "up")

    def send(self, count, first=0, vlan=0, interface="wire", kind=0x0800, size=60):
        self.run(sys.executable, "-S", "-c", _SENDER, interface, count, first, vlan, kind, size)

    def own(self, *prefixes):
        """Make every address of the prefixes one of this host's."""
        for prefix in prefixes:
            self.run("ip", "route", "add", "local", prefix, "dev", "lo")

    def play(self, path):
        """Send a capture that the test has generated into `wire`, at its own pace."""
        return subprocess.Popen([*self.prefix, sys.executable, "-S", "-c", _PLAYER, path])

    def remove(self):
        subprocess.run(["ip", "netns", "delete", self.name], check=True)
