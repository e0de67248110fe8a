"""Bringing the archive and the catalog back into step, whatever ended the last run."""

import contextlib
import logging
from collections.abc import Collection

from sensord.errors import DamageError
from sensord.store import deletion
from sensord.store.archive import sum_files
from sensord.store.archive.appender import Appender, cut_to, write_manifest
from sensord.store.archive.manifest import WINDOWS_PER_TAR, Header, Manifest, tar_name
from sensord.store.catalog.catalog import Catalog, counted
from sensord.store.catalog.slices import EVERY_WINDOW
from sensord.store.folder import DataFolder
from sensord.store.status import heartbeat
from sensord.traffic.family import Family

log = logging.getLogger(__name__)


def recover(folder: DataFolder, catalog: Catalog) -> None:
    """Record the windows that the catalog has missed, and cut half-written ones off the tars."""
    catalog.wind_clock()
    for family in Family:
        last = catalog.tars.last(family)
        found = folder.archive.first_indices(family)
        damage: list[str] = []
        unsettled = [first for first in found if not last or first >= last.first_index]
        for manifest in folder.archive.manifests(family, unsettled, damage):
            if (folder.archive_path / manifest.tar).exists() or not manifest.windows:
                cut_to(folder.archive_path, manifest)
            with catalog.transaction():
                catalog.record(manifest)
        for problem in damage:
            log.warning("%s; see `sensord verify`", problem)
        last = catalog.tars.last(family)
        # Slices are stored just before their window, so a crash can leave some that have no window.
        with catalog.transaction():
            catalog.remove_sliced(family, EVERY_WINDOW[last.next_index if last else 0 :])
        _recover_sums(folder, catalog, family)


def _recover_sums(folder: DataFolder, catalog: Catalog, family: Family) -> None:
    """Finish whatever writing or thinning was cut short."""
    archive, path = folder.archive, folder.archive_path
    present, known = set(archive.sum_keys(family)), {s.key for s in catalog.sums.within(family)}
    for key in set(archive.sum_keys(family, "sum")) - present:
        sum_files.remove(path, key)
    with catalog.transaction():
        for key in known - present:
            catalog.sums.remove(key)
        for key in present - known:
            # Leave a damaged sum out. `sensord verify` reports it.
            with contextlib.suppress(DamageError):
                catalog.sums.put(archive.sum_manifest(key), catalog.clock.now())
    for tar in catalog.tars.from_index(family, 0, 2)[:-1]:
        gone = not (path / tar_name(family, tar.first_index)).exists()
        outlined = catalog.outlines.among(family, range(tar.first_index, tar.next_index))
        if gone and (outlined or catalog.sums.holding(family, tar.first_index)):
            deletion.thin_tar(folder, catalog, tar)


def count_what_is_lost(folder: DataFolder, catalog: Catalog) -> None:
    """Count the packets that a crash lost. Call this last, once all the others are recovered."""
    if last_beat := heartbeat.read(folder.heartbeat_path):
        lost = last_beat.unrecorded(catalog.ledger.counters())
        heartbeat.write(folder.heartbeat_path, heartbeat.Heartbeat())
        with catalog.transaction():
            catalog.ledger.add(lost + last_beat.effort())


def take_back_interrupted(folder: DataFolder, catalog: Catalog, inputs: Collection[str]) -> None:
    """Remove a last window that a stop cut short, if its packets are about to be read again.

    The resumed run then fills that window, and ends as an unbroken run would have.
    """
    for family in Family:
        if not (manifest := _sound_last_manifest(folder, catalog, family)):
            continue
        window = manifest.windows[-1]
        if not (window.interrupted and window.frames and set(window.frames) <= set(inputs)):
            continue
        taken = counted(manifest, [manifest.windows.pop()])
        # The catalog goes first: after a crash here, `recover` just adopts the window again.
        with catalog.transaction():
            catalog.tars.remove(family, manifest.first_index)
            if manifest.windows:
                catalog.tars.put(manifest, catalog.clock.now())
            catalog.ledger.add({name: -amount for name, amount in taken.items()})
            catalog.remove_sliced(family, EVERY_WINDOW[window.index :])
            for identity, (first_frame, _) in window.frames.items():
                catalog.ledger.stored_up_to(identity, family, first_frame)
            catalog.summaries.rewind(family, window.index)
            catalog.first_seen.rewind(family, window.index)
        write_manifest(folder.archive_path, manifest)
        cut_to(folder.archive_path, manifest)


def open_appender(folder: DataFolder, catalog: Catalog, header: Header) -> Appender:
    """Continue the last tar if it is undamaged and has the same header, or else begin a new one."""
    last = _sound_last_manifest(folder, catalog, header.family)
    if last and last.header == header:
        return Appender(folder.archive_path, last)
    row = catalog.tars.last(header.family)
    index, rank = (row.next_index, row.next_rank) if row else (0, 0)
    index = max([index, *(each.next_index for each in catalog.sums.within(header.family))])
    last_file = max(folder.archive.first_indices(header.family), default=-1)
    # The catalog does not know that tar, so skip every index that it could hold.
    if last_file >= index:
        index = last_file + WINDOWS_PER_TAR
    return Appender(folder.archive_path, Manifest.begin(header, index, rank))


def _sound_last_manifest(folder: DataFolder, catalog: Catalog, family: Family) -> Manifest | None:
    row = catalog.tars.last(family)
    if not row or folder.archive.first_indices(family)[-1:] != [row.first_index]:
        return None
    try:
        manifest = folder.archive.manifest(family, row.first_index)
        size = (folder.archive_path / manifest.tar).stat().st_size
    except (DamageError, FileNotFoundError):
        return None
    return manifest if (manifest.next_index, manifest.tar_bytes) == (row.next_index, size) else None
