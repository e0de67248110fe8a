"""The demo's source: a dual-stack gateway in real time, with something happening now and then."""

import itertools
import threading
import time
from collections.abc import Iterator

import numpy as np

from sensord.arrays import Bytes, Ints
from sensord.capture import links
from sensord.capture.frames import BATCH, Event, Frames, Opened, Progress
from sensord.matrix.family import Family
from sensord.synthetic import events
from sensord.synthetic.gateway import Gateway, Traffic

WINDOW = 1 << 14
_STEP_NS = 500_000_000  # One window of each family.
_HISTORY = 160  # Windows made at once and backdated, so that there is a baseline from the start.
_REPEAT = 600
# By family: the window where an event starts, how many it lasts, what it is, and its share.
_SCRIPT: dict[Family, list[tuple[int, int, type[events.Event], float]]] = {
    Family.IPV4: [
        (166, 30, events.Scan, 0.03),
        (204, 36, events.Flood, 0.08),
        (290, 40, events.Elephant, 0.5),
        (380, 30, events.Unbrokered, 0.02),
        (480, 30, events.Sweep, 0.04),
    ],
    Family.IPV6: [(186, 30, events.Scan, 0.04), (420, 40, events.Elephant, 0.4)],
}


def headers(family: Family, pairs: Ints) -> Bytes:
    """A bare 40-byte IP packet for each row of (source, destination) indices."""
    packets = np.zeros((len(pairs), 40), np.uint8)
    if family is Family.IPV4:
        packets[:, 0] = 0x45
        packets[:, 12:20] = pairs.astype(">u4").view(np.uint8)
    else:
        packets[:, 0], packets[:, 6] = 0x60, 59
        networks = (pairs << 4).astype(">i8").view(np.uint8)
        packets[:, 8:16], packets[:, 24:32] = networks[:, :8], networks[:, 8:]
    return packets


class Demo:
    live = False

    def __init__(self, window: int, seed: int, stop: threading.Event) -> None:
        self._gateways = [Gateway(family, window, seed) for family in Family]
        self._stop = stop
        self.progress = Progress()

    def events(self) -> Iterator[Event]:
        yield Opened("synthetic traffic")
        scripts = [_scripted(gateway) for gateway in self._gateways]
        for start in itertools.count(time.time_ns() - _HISTORY * _STEP_NS, _STEP_NS):
            if self._stop.wait(max(0, start + _STEP_NS - time.time_ns()) / 1e9):
                return
            for gateway, script in zip(self._gateways, scripts, strict=True):
                yield from _frames(gateway.family, next(script).pairs(gateway.rng), start)


def _scripted(gateway: Gateway) -> Iterator[Traffic]:
    while True:
        script = _SCRIPT[gateway.family]
        cast = [(range(at, at + n), kind(gateway, share)) for at, n, kind, share in script]
        for now in range(_REPEAT):
            yield gateway.window(event.draw() for span, event in cast if now in span)


def _frames(family: Family, pairs: Ints, start_ns: int) -> Iterator[Frames]:
    data, number = headers(family, pairs).ravel(), np.arange(len(pairs))
    times = start_ns + number * _STEP_NS // len(pairs)
    records = np.stack(np.broadcast_arrays(40 * number, 40, 40, links.RAW, times), axis=1)
    for at in range(0, len(records), BATCH):
        yield Frames(data, records[at : at + BATCH])
