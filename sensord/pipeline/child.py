"""Child processes that start clean, hold no privilege and die with their parent.

They are fresh interpreters: a fork after OpenMP has run would hang, and multiprocessing's own
start methods leave a tracker process behind that keeps the parent's capabilities.
"""

import contextlib
import ctypes
import logging
import os
import pickle
import pkgutil
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from multiprocessing.connection import Connection

from sensord import logs
from sensord.errors import SensordError
from sensord.pipeline import hardening

GONE = (EOFError, OSError)  # What a connection raises when its other end has died.

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class Child:
    """Calls `entry(connection, argument)` in a new process. `entry` is `module:function`."""

    def __init__(self, entry: str, argument: object, descriptors: Sequence[int] = ()) -> None:
        ours, theirs = socket.socketpair()
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, entry, str(theirs.fileno())],
                stdin=subprocess.PIPE,  # The lifeline: it closes when this process ends.
                pass_fds=(theirs.fileno(), *descriptors),
                env=os.environ | {"PYTHONPATH": path},
                process_group=0,  # Ctrl-C is for the parent, which ends things in order.
            )
        self.connection = Connection(ours.detach())
        with contextlib.suppress(*GONE):
            self.connection.send((logs.is_structured(), pickle.dumps(argument)))

    @property
    def exit_status(self) -> int | None:
        return self._process.poll()

    def end(self, patience: float = 0) -> int:
        """Wait for the child for a while, then kill it. Returns its exit status."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        self._process.kill()
        self._process.communicate()
        self.connection.close()
        return self._process.returncode


def killed_from_outside(status: int) -> bool:
    """As against a fault of its own, which would only happen again."""
    return -status in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)


def _keep_freed_memory() -> None:
    """By default glibc hands each window's arrays back to the kernel, and faults them in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def _die_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _main(entry: str, descriptor: str) -> None:
    hardening.drop_capture_privileges()
    _keep_freed_memory()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # Service managers signal all.
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    connection, status = Connection(int(descriptor)), 1
    try:
        structured, argument = connection.recv()
        logs.configure(structured=structured)
        pkgutil.resolve_name(entry)(connection, pickle.loads(argument))
        status = 0
    except (EOFError, ConnectionError):  # The parent is gone.
        pass
    except SensordError as error:
        logging.getLogger("sensord").error("%s", error)
    except Exception:
        logging.getLogger("sensord").exception("%s failed", entry)
    os._exit(status)  # Unloading the compiler would take longer than anything left to do.


if __name__ == "__main__":
    _main(*sys.argv[1:])
