"""What every process gives up at its start."""

import contextlib
import ctypes
import resource
import sys
from pathlib import Path

_CAPABILITY_VERSION_3 = 0x20080522
_NET_ADMIN_AND_RAW = 1 << 12 | 1 << 13
_PR_SET_NO_NEW_PRIVS = 38


def forbid_core_dumps() -> None:
    """Memory holds the key and real addresses. Children inherit both settings."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(OSError):  # A dump that is piped to a handler ignores the limit.
        Path("/proc/self/coredump_filter").write_text("0")


def drop_capture_privileges() -> None:
    """Capabilities belong to a thread, so call this before starting any."""
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None, use_errno=True)
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    sets = (ctypes.c_uint32 * 6)()  # Effective, permitted, inheritable; low words first.
    failed = libc.capget(header, sets)
    for low_word in range(3):
        sets[low_word] &= ~_NET_ADMIN_AND_RAW
    no_new_privileges = map(ctypes.c_ulong, (1, 0, 0, 0))
    if failed or libc.capset(header, sets) or libc.prctl(_PR_SET_NO_NEW_PRIVS, *no_new_privileges):
        raise OSError(ctypes.get_errno(), "cannot drop capabilities")
