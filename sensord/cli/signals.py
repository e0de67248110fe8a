"""Which signals stop a run. This loads nothing heavy, so that it can come first."""

import os
import signal
import threading


def ignore_log_rotation() -> None:
    """Rotation asks with these for a log to be opened again. Ours goes to standard error.

    On a terminal, SIGHUP keeps its old meaning: the terminal has gone.
    """
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    for number in (signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)


def stop_event() -> threading.Event:
    stop = threading.Event()

    def stopping(number: int, _: object) -> None:
        if stop.is_set() and number == signal.SIGINT:
            os._exit(128 + number)  # A second Ctrl-C does not wait. The archive survives that.
        # The interrupted code may hold the event's lock, so another thread has to set it.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stopping)
    return stop
