"""Finding the captures that paths name, and when each begins."""

import contextlib
import logging
import os
import stat
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np

from sensord.capture.events import TIME, Progress
from sensord.capture.sources import formats
from sensord.capture.sources.byte_stream import STDIN, open_stream
from sensord.errors import DamageError, SensordError, UsageError
from sensord.kernels.arrays import Ints
from sensord.text import natural_order

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    path: str
    size: int | None = None  # A pipe has none.
    identity: str | None = None
    first_ns: int = 0

    @property
    def name(self) -> str:
        return "standard input" if self.path == STDIN else self.path


def find_inputs(paths: Sequence[str]) -> list[Input]:
    """Check every path before anything is stored. Files come in time order, unless among pipes."""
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
                inputs += in_time_order(_of_folder(Path(path)))
            elif stat.S_ISREG(status.st_mode):
                inputs.append(of_file(Path(path)))
            else:
                inputs.append(Input(path))
        except FileNotFoundError:
            raise UsageError(f"{path} does not exist; check the path") from None
        except OSError as error:
            raise SensordError(
                f"cannot read {error.filename}: {error.strerror}; check its path and permissions"
            ) from None
    return inputs if any(item.size is None for item in inputs) else in_time_order(inputs)


def in_time_order(inputs: Sequence[Input]) -> list[Input]:
    """Rotation wraps file numbers and copying resets dates, so go by the first packet."""
    return sorted(inputs, key=attrgetter("first_ns"))


def files_in(folder: Path) -> Iterator[Path]:
    paths = sorted(folder.rglob("*"), key=natural_order)
    return (path for path in paths if path.is_file() and not path.name.startswith("."))


def _of_folder(folder: Path) -> list[Input]:
    found = []
    for path in files_in(folder):
        try:
            found.append(of_file(path))
        except formats.NotACapture:
            if formats.is_named_as_capture(path.name) and (size := path.stat().st_size):
                found.append(Input(str(path), size))  # Reading it reports it, and fails the run.
            else:
                log.warning("%s holds no capture and was passed over", path)
    if not found:
        raise UsageError(f"{folder} holds no capture; give a folder of pcap or pcapng files")
    return found


def of_file(path: Path) -> Input:
    """Refuses what is no capture. Damage is reported when the file is really read."""
    size, record = path.stat().st_size, first_record(str(path))
    return Input(str(path), size, first_ns=0 if record is None else int(record[TIME]))


def first_record(path: str) -> Ints | None:
    with (
        contextlib.suppress(DamageError),
        open_stream(path, threading.Event(), Progress()) as stream,
    ):
        if frames := formats.first_frames(stream, path):
            return np.array(frames.records[0])
    return None
