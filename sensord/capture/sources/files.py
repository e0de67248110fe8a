"""Capture files, folders and pipes, read as one stream."""

import contextlib
import logging
import os
import stat
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sensord.capture.events import TIME, Ended, Event, Frames, Note, Opened, Progress
from sensord.capture.sources import formats
from sensord.capture.sources.byte_stream import STDIN, Stopped, open_stream
from sensord.errors import DamageError, SensordError, UsageError
from sensord.kernels.arrays import Ints
from sensord.text import natural_order

log = logging.getLogger(__name__)

_PACE_SECONDS = 0.02
# A longer pause in a file is a jump, unless the replay is fast enough to be through it this soon.
_JUMP_SECONDS, _LONGEST_WAIT = 60, 10


@dataclass(frozen=True)
class Input:
    path: str
    size: int | None = None  # A pipe has none.
    identity: str | None = None

    @property
    def name(self) -> str:
        return "standard input" if self.path == STDIN else self.path


def find_inputs(paths: Sequence[str]) -> list[Input]:
    """Check every path before anything is stored. Returns the inputs in order."""
    inputs: list[Input] = []
    for path in paths:
        if path == STDIN:
            if os.isatty(0):
                raise UsageError("standard input is a terminal; pipe a capture into it")
            inputs.append(Input(path))
            continue
        try:
            status = Path(path).stat()
            if stat.S_ISDIR(status.st_mode):
                inputs += _in_time_order(Path(path))
            elif stat.S_ISREG(status.st_mode):
                _require_capture(path)
                inputs.append(Input(path, status.st_size))
            else:
                inputs.append(Input(path))
        except FileNotFoundError:
            raise UsageError(f"{path} does not exist; check the path") from None
        except OSError as error:
            raise SensordError(
                f"cannot read {error.filename}: {error.strerror}; check its path and permissions"
            ) from None
    return inputs


def _in_time_order(folder: Path) -> list[Input]:
    """Rotation wraps file numbers and copying resets dates, so go by the first packet."""
    found = []
    for path in sorted(folder.rglob("*"), key=natural_order):
        if path.is_file() and not path.name.startswith("."):
            try:
                found.append((_first_time(str(path)), Input(str(path), path.stat().st_size)))
            except formats.NotACapture:
                log.warning("%s holds no capture and was passed over", path)
    if not found:
        raise UsageError(f"{folder} holds no capture; give a folder of pcap or pcapng files")
    return [item for _, item in sorted(found, key=lambda pair: pair[0])]


def _require_capture(path: str) -> None:
    """Damage is reported when the file is really read."""
    with (
        contextlib.suppress(DamageError),
        open_stream(path, threading.Event(), Progress()) as stream,
    ):
        formats.read(stream, path)


def first_record(path: str) -> Ints | None:
    with (
        contextlib.suppress(DamageError),
        open_stream(path, threading.Event(), Progress()) as stream,
    ):
        if frames := formats.first_frames(stream, path):
            return np.array(frames.records[0])
    return None


def _first_time(path: str) -> int:
    return 0 if (record := first_record(path)) is None else int(record[TIME])


class Files:
    """A source that can wait. With a `speed`, it keeps that multiple of the recorded pace."""

    live = False

    def __init__(
        self,
        inputs: Sequence[Input],
        stop: threading.Event,
        speed: float | None = None,
    ) -> None:
        self.inputs, self._stop, self._speed = inputs, stop, speed
        sizes = [item.size for item in inputs if item.size is not None]
        self.progress = Progress(sum(sizes) if len(sizes) == len(inputs) else None)

    def events(self) -> Iterator[Event]:
        events = self._read_all()
        yield from _paced(events, self._speed, self._stop) if self._speed else events

    def _read_all(self) -> Iterator[Event]:
        for item in self.inputs:
            yield Opened(item.name, item.identity)
            try:
                with open_stream(item.path, self._stop, self.progress) as stream:
                    yield from formats.read(stream, item.name)
            except Stopped:
                return
            except DamageError as error:
                yield Ended(f"{item.name}: {error}; every packet before that is stored")
            except OSError as error:  # Rotation can delete a file while its turn comes.
                yield Ended(f"{item.name} could not be read: {error.strerror}; ingest it again")
            else:
                yield Ended()


def _paced(events: Iterable[Event], speed: float, stop: threading.Event) -> Iterator[Event]:
    """Release each frame when it is due. Time that steps back, jumps or is missing takes none."""
    began, elapsed, previous = time.monotonic(), 0.0, 0
    longest = max(_JUMP_SECONDS, _LONGEST_WAIT * speed)
    for event in events:
        if not isinstance(event, Frames):
            yield event
            continue
        times = event.records[:, TIME]
        before = np.concatenate([[previous], times[:-1]])
        pauses = (times - before).clip(0) * (before > 0) / 1e9
        if (jumps := pauses > longest).any():
            yield Note(
                f"the packets' times jump ahead by over {longest:,.0f} s, as when a clock is set; "
                "the replay does not wait for such a step"
            )
        due = elapsed + np.cumsum(pauses * ~jumps / speed)
        elapsed, previous, sent = due[-1], times[-1], 0
        while sent < len(due):
            wait = began + due[sent] - time.monotonic()
            if wait > 0 and stop.wait(min(max(wait, _PACE_SECONDS), threading.TIMEOUT_MAX)):
                return
            ready = max(sent + 1, int(np.searchsorted(due, time.monotonic() - began, "right")))
            yield replace(event, records=event.records[sent:ready])
            sent = ready
