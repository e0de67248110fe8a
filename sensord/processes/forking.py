"""When a child may be forked, which spares it a second of imports."""

import sys
import threading


def is_safe() -> bool:
    """Ask before opening a catalog or a capture handle, whose locks a fork would share.

    A fork has none of the other threads, which may hold locks, and hangs once OpenMP has run.
    """
    return (
        sys.platform == "linux" and threading.active_count() == 1 and "graphblas" not in sys.modules
    )
