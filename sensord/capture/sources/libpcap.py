"""Opening an interface with libpcap."""

import ctypes
import os
import socket
import struct
import sys
import time
from dataclasses import dataclass
from typing import Any

import pcapy

from sensord.capture.events import BATCH
from sensord.capture.frames.bpf import Filter
from sensord.capture.frames.link_layers import is_read
from sensord.capture.frames.link_types import UnknownLink
from sensord.capture.sources import interfaces
from sensord.errors import SensordError

DELIVERY_MS = 100  # The kernel hands over a block when it is full, or this old.

_SO_FILTER, _MOST_INSTRUCTIONS = 26, 4096
_INSTRUCTION = struct.Struct("HBBI")
_REJECT = _INSTRUCTION.pack(0x06, 0, 0, 0)
# Loopback shows each frame going out and coming in. libpcap hides the first, but only after the
# kernel has queued it, or counted it as a second drop.
_SKIP_LOOPBACK_ECHO = (
    _INSTRUCTION.pack(0x20, 0, 0, 0xFFFFF004)  # Load the packet's type.
    + _INSTRUCTION.pack(0x15, 0, 3, 4)  # Unless it is outgoing, go on to the filter.
    + _INSTRUCTION.pack(0x20, 0, 0, 0xFFFFF01C)  # Load the interface's type.
    + _INSTRUCTION.pack(0x15, 0, 1, 772)  # Unless it is a loopback, go on to the filter.
    + _REJECT
)


@dataclass(frozen=True)
class LiveOptions:
    interface: str
    snap_length: int
    buffer_bytes: int
    promiscuous: bool
    bpf: Filter | None

    @property
    def handle_settings(self) -> dict[str, int]:
        return {
            "snaplen": self.snap_length,
            "promisc": self.promiscuous and self.interface != interfaces.ANY,
            "buffer_size": self.buffer_bytes,
            "timeout": DELIVERY_MS,
        }


def activate(options: LiveOptions) -> Any:
    """Raises `PcapError` with libpcap's reason."""
    handle = pcapy.create(options.interface)
    for name, value in options.handle_settings.items():
        getattr(handle, f"set_{name}")(value)
    if (status := handle.activate()) < 0:
        handle.close()
        raise pcapy.PcapError(_why_not(options, status))
    handle.setnonblock(1)  # A blocking read ignores its timeout on an idle link.
    return handle


def set_filter(handle: Any, options: LiveOptions) -> bool:
    """Returns whether the kernel runs the operator's filter. Raises if the link does not suit."""
    if not is_read(link := handle.datalink()):
        raise SensordError(f"interface {options.interface}: {UnknownLink(link)}")
    in_kernel = options.bpf is not None and options.bpf.needs_kernel(link)
    # Without any filter, the kernel would copy whole frames whatever the snap length.
    handle.setfilter(options.bpf.expression if options.bpf and in_kernel else "")
    if sys.platform == "linux" and (program := _attached(handle)):
        if in_kernel:
            _forget_filter(handle)
        _attach(handle, _SKIP_LOOPBACK_ECHO + program)
    return in_kernel


def _forget_filter(handle: Any) -> None:
    """libpcap would run it again on the first frames, and reject all if it asks their direction.

    What has come in unfiltered by then is from before the start, and is thrown away.
    """
    handle.setfilter("")
    _attach(handle, _REJECT)
    time.sleep(2.5 * DELIVERY_MS / 1000)
    while handle.next_batch(BATCH)[1]:
        pass


def _attached(handle: Any) -> bytes:
    code = ctypes.create_string_buffer(_MOST_INSTRUCTIONS * _INSTRUCTION.size)
    count = ctypes.c_uint32(_MOST_INSTRUCTIONS)
    option = handle.getfd(), socket.SOL_SOCKET, _SO_FILTER
    failed = ctypes.CDLL(None).getsockopt(*option, code, ctypes.byref(count))
    return b"" if failed else code.raw[: count.value * _INSTRUCTION.size]


def _attach(handle: Any, code: bytes) -> None:
    held = ctypes.create_string_buffer(code)
    program = struct.pack("HP", len(code) // _INSTRUCTION.size, ctypes.addressof(held))
    option = handle.getfd(), socket.SOL_SOCKET, _SO_FILTER
    if ctypes.CDLL(None, use_errno=True).setsockopt(*option, program, len(program)):
        raise pcapy.PcapError(f"the kernel refuses the filter: {os.strerror(ctypes.get_errno())}")


def _why_not(options: LiveOptions, status: int) -> str:
    """pcapy-ng keeps libpcap's message to itself, so fail once more in its libpcap directly."""
    libpcap = ctypes.CDLL(pcapy.__file__)
    libpcap.pcap_create.restype = ctypes.c_void_p
    libpcap.pcap_geterr.restype = libpcap.pcap_statustostr.restype = ctypes.c_char_p
    reason: bytes = libpcap.pcap_statustostr(status)
    unused = ctypes.create_string_buffer(256)
    if handle := ctypes.c_void_p(libpcap.pcap_create(options.interface.encode(), unused)):
        for name, value in options.handle_settings.items():
            getattr(libpcap, f"pcap_set_{name}")(handle, value)
        if libpcap.pcap_activate(handle) < 0 and (detail := libpcap.pcap_geterr(handle)):
            reason = detail if status == -1 or detail == reason else reason + b": " + detail
        libpcap.pcap_close(handle)
    return reason.decode(errors="replace")
