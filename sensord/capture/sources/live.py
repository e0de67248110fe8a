"""A network interface as a source, through pcapy-ng."""

import select
import threading
import time
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import pcapy

from sensord.capture.events import (
    BATCH,
    CAPTURED,
    LENGTH,
    LINK,
    OFFSET,
    TIME,
    Event,
    Frames,
    Note,
    Opened,
    Progress,
    Waiting,
    empty_records,
)
from sensord.capture.sources import interfaces, libpcap
from sensord.capture.sources.drops import Drops
from sensord.errors import SensordError

_CHECK_SECONDS = 0.25
_FIRST_RETRY, _LAST_RETRY = 0.1, 2.0


class Live:
    """Captures until stopped, and outlasts an interface that goes away."""

    live = True

    def __init__(self, options: libpcap.LiveOptions, stop: threading.Event) -> None:
        interfaces.require_privilege()
        self._options, self._name, self._stop = options, options.interface, stop
        self._records = empty_records()
        self._filtered = False
        self.progress = Progress()

    def events(self) -> Iterator[Event]:
        delay, at_start = _FIRST_RETRY, True
        while not self._stop.is_set():
            interface = interfaces.describe(self._name)
            if interface is None:
                problem = f"does not exist (there are: {', '.join(interfaces.names())})"
            elif not interface.up:
                problem = "is down"
            else:
                try:
                    with libpcap.activate(self._options) as handle:
                        self._filtered = libpcap.set_filter(handle, self._options)
                        self._records[:, LINK] = handle.datalink()
                        delay = _FIRST_RETRY
                        yield from self._warnings(interface)
                        problem = yield from self._capture(handle, interface)
                except pcapy.PcapError as error:
                    if "permi" in str(error).lower():
                        raise interfaces.no_privilege() from None
                    problem = f"failed ({error})"
                except SensordError as error:
                    if at_start:  # The operator is there to hear it.
                        raise
                    problem = f"has a link type that does not suit ({error})"
            at_start = False
            if not self._stop.is_set():
                yield Waiting(f"interface {self._name} {problem}", self._name)
                self._stop.wait(delay)
                delay = min(2 * delay, _LAST_RETRY)

    def _warnings(self, interface: interfaces.Interface) -> Iterator[Note]:
        if self._name == interfaces.ANY:
            yield Note(
                "on `any`, a forwarded or bridged packet is counted once for each interface it "
                "crosses; pick one from `sensord interfaces` and use --interface NAME"
            )
        elif not interface.loopback and (features := interfaces.offloads(self._name)):
            yield Note(
                f"{'/'.join(features).upper()} on {self._name} merges packets, so counts run low; "
                f"fix it with: ethtool -K {self._name} {' '.join(f'{f} off' for f in features)}"
            )

    def _capture(self, handle: Any, opened: interfaces.Interface) -> Generator[Event, None, str]:
        """Read until stopped or until the handle is of no more use, and return why."""
        poll = select.poll()
        poll.register(handle.getfd(), select.POLLIN)
        drops = Drops(handle)
        carrier, check_at = None, 0.0
        while not self._stop.is_set():
            if time.monotonic() >= check_at:
                check_at = time.monotonic() + _CHECK_SECONDS
                now = interfaces.describe(self._name)
                if now is None or now.index != opened.index or not now.up:
                    break
                # The handle stays open without a carrier, so that the first packet back counts.
                if now.carrier != carrier:
                    carrier = now.carrier
                    lost = Waiting(f"interface {self._name} has no carrier", self._name)
                    yield Opened(self._name) if carrier else lost
            frames = self._read(handle)
            yield from drops.after(frames)
            if frames:
                yield frames
            else:
                poll.poll(1000 * _CHECK_SECONDS)
        for frames in self._drain(handle):
            yield from drops.after(frames)
            yield frames
        yield from drops.finish()
        return "went down"

    def _drain(self, handle: Any) -> Iterator[Frames]:
        """Take what the kernel had accepted by now, including its unfinished block."""
        began = time.monotonic_ns()
        time.sleep(2.5 * libpcap.DELIVERY_MS / 1000)
        misses, room = 0, self._options.buffer_bytes
        # A link that goes down costs one read, which reports that. Times can be set, hence `room`.
        while misses < 2 and room > 0:
            frames = self._read(handle)
            misses = 0 if frames else misses + 1
            if frames:
                yield frames
                room -= len(frames.data)
                if frames.records[-1, TIME] > time.time_ns() - (time.monotonic_ns() - began):
                    return

    def _read(self, handle: Any) -> Frames | None:
        try:
            data, packed = handle.next_batch(BATCH)
        except pcapy.PcapError:  # The link went down, which the next check of it will show.
            time.sleep(0.01)
            return None
        if not packed:
            return None
        seconds, microseconds, offset, captured = np.frombuffer(packed, np.uint32).reshape(-1, 4).T
        records = self._records[: len(offset)]
        records[:, OFFSET] = offset
        records[:, CAPTURED] = records[:, LENGTH] = captured
        records[:, TIME] = (seconds * np.int64(10**6) + microseconds) * 1000
        # A read-only array would have numba compile the decoder a second time.
        return Frames(np.frombuffer(bytearray(data), np.uint8), records, self._filtered)
