"""Recognizing capture files, so that none is counted twice and an unfinished one resumes."""

import hashlib
import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from sensord.capture.files import Input
from sensord.store.catalog import Catalog

log = logging.getLogger(__name__)

# Hashing a whole capture would take longer than ingesting it. Up to 4 MiB, this is all of it.
_SAMPLES, _SAMPLE_BYTES = 64, 1 << 16

Label = Callable[[bytes], str]  # Names a secret without giving it away.


def recognize(inputs: Sequence[Input], catalog: Catalog, label: Label) -> list[Input]:
    """Give each file its identity, and leave out those that are stored in full."""
    fresh: list[Input] = []
    taken: set[str] = set()
    with catalog.transaction():
        for item in inputs:
            if item.size is None:
                fresh.append(item)
                continue
            identity = _identify(Path(item.path), item.size, catalog, label)
            cursor = catalog.ledger.cursor(identity)
            if cursor.complete or identity in taken:
                log.warning("%s is already counted; use --again to count it twice", item.name)
                continue
            if cursor.skipped or cursor.ipv4 or cursor.ipv6:
                log.info("%s is partly stored; resuming it", item.name)
            taken.add(identity)
            fresh.append(replace(item, identity=identity))
    return fresh


def _identify(path: Path, size: int, catalog: Catalog, label: Label) -> str:
    """A file keeps its identity when it is moved, or when it grows in place."""
    place = label(os.fsencode(path.resolve()))
    identity = content = label(_digest(path, size))
    for known in catalog.ledger.known(place, content):
        if known.content == content:
            identity = known.identity
            break
        if known.size < size and known.content == label(_digest(path, known.size)):
            identity = known.identity
            catalog.ledger.reopen(identity)
            break
    catalog.ledger.describe(identity, place, size, content)
    return identity


def _digest(path: Path, size: int) -> bytes:
    """Of the first `size` bytes: their number, and samples spread from their start to their end."""
    digest = hashlib.sha256(str(size).encode())
    step = max(_SAMPLE_BYTES, size // _SAMPLES)
    with path.open("rb") as file:
        for offset in [*range(0, size, step), max(0, size - _SAMPLE_BYTES)]:
            digest.update(os.pread(file.fileno(), min(_SAMPLE_BYTES, size - offset), offset))
    return digest.digest()
