"""What every source yields: batches of frames, and the events between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sensord.kernels.arrays import Bytes, Ints

# The columns of `Frames.records`. Times are in nanoseconds, and zero when unknown.
OFFSET, CAPTURED, LENGTH, LINK, TIME = range(5)
BATCH = 1 << 13
MAX_RECORD = 16 << 20


def empty_records(count: int = BATCH) -> Ints:
    return np.empty((count, 5), np.int64)


@dataclass(slots=True)
class Frames:
    """Frames that lie in `data`. Both arrays are reused for the next batch."""

    data: Bytes
    records: Ints
    filtered: bool = False  # The kernel has applied the filter.
    input: int | Ints = 0  # Which of those that are open. If several are merged, one a frame.


@dataclass(frozen=True)
class Opened:
    """An input starts, or an interface delivers again. Only a file has an `identity`."""

    name: str
    identity: str | None = None
    input: int = 0


@dataclass(frozen=True)
class Ended:
    """The input was read to its end, or to the damage described."""

    damage: str | None = None
    input: int = 0
    growing: bool = False  # It ends within a packet, which its writer has yet to finish.


@dataclass(frozen=True)
class Waiting:
    """The interface delivers nothing, for this reason."""

    reason: str
    name: str
    input: int = 0


@dataclass(frozen=True)
class Dropped:
    reason: str
    packets: int
    input: int = 0


@dataclass(frozen=True)
class Note:
    """Something that the operator should hear, once."""

    text: str


Event = Frames | Opened | Ended | Waiting | Dropped | Note


@dataclass
class Progress:
    """Bytes of input. The total is unknown for pipes and interfaces."""

    total: int | None = None
    done: int = 0


class Source(Protocol):
    @property
    def live(self) -> bool:
        """Whether packets arrive regardless, so that a full ring must drop them."""

    @property
    def progress(self) -> Progress: ...

    def events(self) -> Iterator[Event]: ...
