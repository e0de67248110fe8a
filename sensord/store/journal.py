"""The journal: the window that is still being filled, on disk about a second after its packets.

It holds anonymized rows of traffic by second, as a series of Zstandard frames. After each comes a
note, in a frame that Zstandard skips, with a checksum of all before it. A note is sound if that
checksum matches. So the last sound note says how much there is, and one call decompresses it all.
The journal is deleted when its window is stored.
"""

import io
import os
import re
import struct
import time
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zstandard
from pydantic import BaseModel

from sensord.kernels.arrays import Records
from sensord.matrix import slices
from sensord.matrix.links import Links
from sensord.store import files
from sensord.store.archive.manifest import Origin
from sensord.store.catalog.slices import Form
from sensord.traffic.family import Family
from sensord.traffic.fields import ROWS

_MAGIC, _SIZE = b"\x5e\x2a\x4d\x18", struct.Struct("<I")
_SYNC_SECONDS = 2.0  # Each sync writes a page of flash, however little has come.
_ROOM = 1 << 16  # Taken ahead, so that most syncs need not change the file's size as well.


class _Found(NamedTuple):
    """A sound note."""

    body: bytes
    end: int
    checksum: int


class Note(BaseModel):
    """About the open window so far."""

    index: int  # The index that the window will be stored under.
    origin: Origin
    ranges_id: str
    form: Form  # `WHOLE` while it could still fill within a second.
    packets: int
    ip_bytes: int
    layout: int = 1  # The number of the rows' layout.


@dataclass(frozen=True)
class Place:
    """A point in a journal just after a sound note, with the checksum up to there."""

    offset: int = 0
    checksum: int = 0


@dataclass(frozen=True)
class Reading:
    """What was read of a journal. From its start, that is the open window's `StoredLinks`."""

    family: Family
    note: Note
    end: Place
    frames: bytes

    @cached_property
    def rows(self) -> Records:
        source = io.BytesIO(self.frames)
        reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
        return ROWS.from_bytes(reader.readall(), self.note.layout)

    @property
    def indices(self) -> range:
        return range(self.note.index, self.note.index + 1)

    @property
    def start_ns(self) -> int:
        return self.note.origin.start_ns

    @property
    def end_ns(self) -> int:
        return self.note.origin.end_ns

    def links(self) -> Links:
        return slices.total(self.rows, self.family).sorted()


def read(path: Path, after: Place = Place()) -> Reading | None:
    """What the journal holds beyond a place. None if nothing does, or it is another journal.

    A journal's file is named after its family.
    """
    try:
        with path.open("rb") as file:
            file.seek(after.offset)
            content = file.read()
    except FileNotFoundError:
        return None
    view = memoryview(content)
    found = _note_at(view, content.rfind(_MAGIC), 0, after.checksum)
    if not found:  # A write is under way, or was torn, so look for an earlier note.
        found, _ = _sound_notes(content, after.checksum)
    if not found:
        return None
    end = Place(after.offset + found.end, found.checksum)
    return Reading(
        Family(path.name), Note.model_validate_json(found.body), end, content[: found.end]
    )


def is_damaged(path: Path) -> bool:
    """Whether a note other than the last is unsound. A crash can only tear the last."""
    try:
        return _sound_notes(path.read_bytes(), 0)[1] > 1
    except FileNotFoundError:
        return False


def _sound_notes(content: bytes, checksum: int) -> tuple[_Found | None, int]:
    """The last note that is sound, and how many follow it."""
    view, found, unsound = memoryview(content), None, 0
    for match in re.finditer(re.escape(_MAGIC), content):
        if not _is_note(view, match.start()):
            continue
        if unsound:  # Nothing after an unsound note can be trusted.
            unsound += 1
        elif note := _note_at(view, match.start(), found.end if found else 0, checksum):
            found, checksum = note, note.checksum
        else:
            unsound = 1
    return found, unsound


def _is_note(content: memoryview, at: int) -> bool:
    """Compressed rows can hold the magic number by chance."""
    return bytes(content[at + 8 : at + 16]) == b'{"index"'


def _note_at(content: memoryview, at: int, done: int, checksum: int) -> _Found | None:
    """The note at `at`, if it is sound. `checksum` is that of the content up to `done`."""
    if at < 0 or not _is_note(content, at):
        return None
    end = at + 8 + _SIZE.unpack_from(content, at + 4)[0]
    checksum = zlib.crc32(content[done : end - _SIZE.size], checksum)
    sound = content[end - _SIZE.size : end] == _SIZE.pack(checksum)
    return _Found(bytes(content[at + 8 : end - _SIZE.size]), end, checksum) if sound else None


class Journal:
    """Writes one family's journal. After an `OSError`, the rows are written with the next ones."""

    def __init__(self, path: Path) -> None:
        self._path, self._descriptor, self._ranges_id = path, -1, ""
        self._begin()

    def _begin(self) -> None:
        self._end, self._room, self._waiting = Place(), 0, b""
        self._sync_at, self._listed, self._broken = np.inf, False, False

    def append(self, frame: bytes | None, note: Note) -> None:
        """Add a frame of rows and its note.

        None stands for a frame that could not be made. Later notes would then claim rows that are
        missing, so nothing more is written for this window.
        """
        if self._descriptor >= 0 and note.ranges_id != self._ranges_id:
            self._start_over(frame, note)
            return
        self._broken, self._ranges_id = self._broken or frame is None, note.ranges_id
        if self._broken:
            return
        self._waiting += frame or b""
        body = note.model_dump_json(exclude_defaults=True).encode()
        record = self._waiting + _MAGIC + _SIZE.pack(len(body) + _SIZE.size) + body
        checksum = zlib.crc32(record, self._end.checksum)
        record += _SIZE.pack(checksum)
        end = self._end.offset + len(record)
        if self._descriptor < 0:
            self._path.parent.mkdir(exist_ok=True)
            self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
        if end > self._room:
            record += bytes(_ROOM)
        with open(self._descriptor, "wb", closefd=False) as file:
            file.seek(self._end.offset)
            file.write(record)
        self._room = max(self._room, self._end.offset + len(record))
        self._end, self._waiting = Place(end, checksum), b""
        self._sync_at = min(self._sync_at, time.monotonic() + _SYNC_SECONDS)

    def _start_over(self, frame: bytes | None, note: Note) -> None:
        """Begin a new journal, since the ranges have changed. `frame` has the whole window so far.

        It replaces the old journal only once it is on disk.
        """
        path, self._path = self._path, self._path.with_suffix(".new")
        os.close(self._descriptor)
        self._descriptor = -1
        self._begin()
        try:
            self.append(frame, note)
            if frame is not None:
                os.fsync(self._descriptor)
                self._path.replace(path)
        except OSError:
            self._broken = True
            raise
        finally:
            self._path = path

    def sync_if_due(self) -> None:
        if time.monotonic() >= self._sync_at:
            getattr(os, "fdatasync", os.fsync)(self._descriptor)
            if not self._listed:
                files.sync_folder(self._path.parent)
            self._sync_at, self._listed = np.inf, True

    def clear(self) -> None:
        """Delete the journal, once its window is stored or lost."""
        descriptor, self._descriptor = self._descriptor, -1
        self._begin()
        if descriptor >= 0:
            os.close(descriptor)
            self._path.unlink(missing_ok=True)


def frame(rows: Records) -> bytes:
    return zstandard.compress(rows.tobytes(), 3)
