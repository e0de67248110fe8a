"""Counting stored windows again, under the ranges that now hold."""

import logging
import time
from collections.abc import Iterator

from sensord.analyst.summarizer import Summarizer
from sensord.errors import DamageError
from sensord.kernels.arrays import Records
from sensord.matrix import slices
from sensord.matrix.compression import blobs
from sensord.matrix.family import Family
from sensord.matrix.focus_tables import focus_tables
from sensord.matrix.ranges import Partition
from sensord.matrix.window import placed_anew, translate
from sensord.store import heartbeat
from sensord.store.appender import write_manifest
from sensord.store.manifest import Manifest, manifest_name
from sensord.store.slices import Entry, Form, Sliced
from sensord.store.tars import Tar
from sensord.workspace import Workspace

log = logging.getLogger(__name__)

_TURN_SECONDS = 0.5  # New windows wait no longer for their analysis.


class Recount:
    """Beside a running sensor, tar by tar. It raises no alert, and a crash repeats one tar."""

    def __init__(self, workspace: Workspace, family: Family, max_links: int) -> None:
        self._workspace, self._family, self._max_links = workspace, family, max_links
        self._steps = self._work()

    def advance(self) -> bool:
        """Returns whether there is more to do at once."""
        deadline = time.monotonic() + _TURN_SECONDS
        while next(self._steps, False):
            if time.monotonic() > deadline:
                return True
        return False

    def _work(self) -> Iterator[bool]:
        """True after each window, and False while it has to wait."""
        folder, catalog, site = (
            self._workspace.folder,
            self._workspace.catalog,
            self._workspace.site,
        )
        while (beat := heartbeat.read(folder.heartbeat_path)) is None or (
            beat.ranges_id != site.ranges_id
        ):
            yield False  # The writer may still add to a tar under the old ranges.
        outdated = catalog.tars.outdated(self._family, site.ranges_id)
        if not outdated or folder.site() != site:
            return
        sums = Summarizer(self._workspace, self._family, self._max_links)
        for tar in outdated:
            try:
                yield from self._redo(tar, sums)
            except DamageError as error:
                if catalog.tars.get(self._family, tar.first_index):  # Or else retention took it.
                    log.warning("%s, so its tar keeps its old ranges; see `sensord verify`", error)

    def _redo(self, tar: Tar, sums: Summarizer) -> Iterator[bool]:
        folder, catalog = self._workspace.folder, self._workspace.catalog
        manifest = folder.archive.manifest(self._family, tar.first_index)
        for window, _ in zip(manifest.windows, recount(self._workspace, manifest), strict=True):
            rows = [summed.row for summed in sums.add(window, sums.base(manifest, window))]
            with catalog.transaction():
                catalog.summaries.put(rows)
            yield True
        with catalog.transaction():
            if row := catalog.tars.get(self._family, tar.first_index):
                write_manifest(folder.archive_path, manifest)
                catalog.tars.put(manifest, row.written_at)
        if not (folder.archive_path / manifest.tar).exists():  # Retention took it meanwhile.
            name = manifest_name(self._family, tar.first_index)
            (folder.archive_path / name).unlink(missing_ok=True)


def recount(workspace: Workspace, manifest: Manifest) -> Iterator[None]:
    """Change a manifest in memory, a window at each step, and the windows' slices.

    The swapped table needs real addresses, which the key gives back, in memory only.
    """
    partition, mapping = workspace.ranges.partition(manifest.family), workspace.mapping
    for window in manifest.windows:
        links = blobs.read(workspace.folder.archive.blob(manifest, window))
        real = translate(links, mapping, reveal=True) if mapping else links
        window.focus, window.swapped = focus_tables(real, partition).tolist()
        window.focus_bytes = _recount_slices(workspace, partition, window.index)
        yield
    manifest.ranges_id = workspace.site.ranges_id
    manifest.range_names = list(workspace.ranges.names)


def sound_slices(workspace: Workspace, family: Family, index: int) -> tuple[Entry, Records] | None:
    """Damaged slices are removed, and their window answers in their place."""
    catalog, window = workspace.catalog, range(index, index + 1)
    for entry in catalog.slices.entries(family, window):
        try:
            catalog.slices.rates(entry)
            return entry, catalog.slices.rows(entry)
        except DamageError as error:
            log.warning("%s, and were removed", error)
            with catalog.transaction():
                catalog.slices.remove(family, window)
    return None


def _recount_slices(
    workspace: Workspace, partition: Partition, index: int
) -> list[list[int]] | None:
    """Returns the window's bytes by cell. Only slices know the bytes of each link."""
    found = sound_slices(workspace, partition.family, index)
    if not (found and workspace.mapping) or found[0].form is Form.WHOLE:
        return None
    entry, rows = found[0], placed_anew(found[1], partition, workspace.mapping)
    with workspace.catalog.transaction():
        sliced = Sliced.of(entry.form, slices.rates_of(rows), rows)
        workspace.catalog.slices.recount(entry, workspace.site.ranges_id, sliced)
    table: list[list[int]] = slices.table_of(rows, partition.count, "bytes").tolist()
    return table
