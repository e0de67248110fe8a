"""A network interface as a source, through pcapy-ng."""

import select
import threading
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pcapy

from sensord.capture import interfaces
from sensord.capture.bpf import Filter
from sensord.capture.frames import (
    BATCH,
    CAPTURED,
    LENGTH,
    LINK,
    OFFSET,
    TIME,
    Dropped,
    Event,
    Frames,
    Note,
    Opened,
    Progress,
    Waiting,
    empty_records,
)
from sensord.capture.links import UnknownLink, is_read
from sensord.errors import SensordError

_DELIVERY_MS = 100  # The kernel hands over a block when it is full, or this old.
_CHECK_SECONDS = 0.25
_FIRST_RETRY, _LAST_RETRY = 0.1, 2.0


@dataclass(frozen=True)
class LiveOptions:
    interface: str
    snap_length: int
    buffer_bytes: int
    promiscuous: bool
    bpf: Filter | None


class Live:
    """Captures until stopped, and outlasts an interface that goes away."""

    live = True

    def __init__(self, options: LiveOptions, stop: threading.Event) -> None:
        interfaces.require_privilege()
        self._options, self._name, self._stop = options, options.interface, stop
        self._records = empty_records()
        self._filtered = False
        self.progress = Progress()

    def events(self) -> Iterator[Event]:
        delay = _FIRST_RETRY
        while not self._stop.is_set():
            interface = interfaces.describe(self._name)
            if interface is None:
                problem = f"does not exist (there are: {', '.join(interfaces.names())})"
            elif not interface.up:
                problem = "is down"
            else:
                try:
                    with self._open() as handle:
                        delay = _FIRST_RETRY
                        yield from self._warnings(interface)
                        problem = yield from self._capture(handle, interface)
                except pcapy.PcapError as error:
                    if "permi" in str(error).lower():
                        raise interfaces.no_privilege() from None
                    problem = f"failed ({error})"
            if not self._stop.is_set():
                yield Waiting(f"interface {self._name} {problem}")
                self._stop.wait(delay)
                delay = min(2 * delay, _LAST_RETRY)

    def _open(self) -> Any:
        options = self._options
        handle = pcapy.create(self._name)
        handle.set_snaplen(options.snap_length)
        handle.set_promisc(options.promiscuous and self._name != interfaces.ANY)
        handle.set_buffer_size(options.buffer_bytes)
        handle.set_timeout(_DELIVERY_MS)
        handle.activate()
        handle.setnonblock(1)  # A blocking read ignores its timeout on an idle link.
        link = handle.datalink()
        if not is_read(link):
            raise SensordError(f"interface {self._name}: {UnknownLink(link)}")
        self._records[:, LINK] = link
        # A batch does not carry lengths on the wire, so only the kernel can filter by them.
        self._filtered = options.bpf is not None and options.bpf.reads_length(link)
        # Without any filter, the kernel would copy whole frames whatever the snap length.
        handle.setfilter(options.bpf.expression if options.bpf and self._filtered else "")
        return handle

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
        drops = _DropCounter(handle)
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
                    lost = Waiting(f"interface {self._name} has no carrier")
                    yield Opened(self._name) if carrier else lost
            frames = self._read(handle)
            yield from drops.since_last()
            if frames:
                yield frames
            else:
                poll.poll(1000 * _CHECK_SECONDS)
        yield from self._drain(handle)
        yield from drops.since_last()
        return "went down"

    def _drain(self, handle: Any) -> Iterator[Frames]:
        """Take what the kernel had accepted by now, including its unfinished block."""
        now = time.time_ns()
        time.sleep(2.5 * _DELIVERY_MS / 1000)
        misses = 0
        while misses < 2:  # A link that goes down costs one read, which reports that.
            frames = self._read(handle)
            misses = 0 if frames else misses + 1
            if frames:
                yield frames
                if frames.records[-1, TIME] > now:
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


class _DropCounter:
    """Turns libpcap's totals, which wrap at 32 bits, into events."""

    def __init__(self, handle: Any) -> None:
        self._handle, self._total = handle, 0

    def since_last(self) -> Iterator[Dropped]:
        total = self._handle.stats()[1]
        if new := (total - self._total) % (1 << 32):
            self._total = total
            yield Dropped("kernel", new)
