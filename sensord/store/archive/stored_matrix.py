"""One serialized matrix in the archive. Windows and the parts of stored sums are read alike."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Protocol
from weakref import WeakValueDictionary

import graphblas as gb

from sensord.errors import DamageError
from sensord.matrix import hypersparse
from sensord.matrix.links import Links

_in_use: WeakValueDictionary[StoredMatrix, Links] = WeakValueDictionary()


class _Files(Protocol):
    def read(self, name: str, first: int = 0, stop: int | None = None) -> bytes: ...


@dataclass(frozen=True)
class StoredMatrix:
    """The `StoredLinks` of a tar or a sum. It says where they lie, so any process can read them."""

    folder: _Files
    file: str
    name: str  # Within the file, for messages.
    offset: int
    size: int
    sha256: str
    link_count: int
    indices: range
    start_ns: int
    end_ns: int
    window_index: int | None = None  # A part of a sum has none.

    def blob(self) -> bytes:
        """The bytes, checked against their digest, since a damaged blob can crash GraphBLAS."""
        blob = self.folder.read(self.file, self.offset, self.offset + self.size)
        if hashlib.sha256(blob).hexdigest() == self.sha256:
            return blob
        if len(blob) < self.size and self.window_index is not None:
            raise DamageError(f"{self.file} ends before {self.name} does")
        raise DamageError(f"{self.name} in {self.file} does not match its digest")

    def matrix(self) -> gb.Matrix:
        return hypersparse.deserialize(self.blob())

    def links(self) -> Links:
        """Sorted by source, then destination."""
        return hypersparse.read_links(self.blob())

    def shared_links(self) -> Links:
        """Not to be changed: stages that hold a window at the same time read it only once."""
        if (links := _in_use.get(self)) is None:
            links = _in_use[self] = self.links()
        return links
