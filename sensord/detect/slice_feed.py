"""Every slice of one family once and in order, from the catalog and then from the journal."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sensord.errors import DamageError
from sensord.kernels.arrays import Records
from sensord.matrix import sample
from sensord.matrix.links import Links
from sensord.store import journal
from sensord.store.archive.manifest import Manifest
from sensord.store.archive.stored_matrix import StoredMatrix
from sensord.store.catalog.slices import Entry, Form
from sensord.store.status import heartbeat
from sensord.store.status.heartbeat import State
from sensord.traffic.family import Family
from sensord.traffic.fields import ROWS
from sensord.workspace import Workspace

log = logging.getLogger(__name__)

_DELIVERY_SECONDS = 0.5  # From the wire to the capture thread.


@dataclass(frozen=True)
class Seen:
    """The rows of some whole slices. Several stages can share them, so none may change them."""

    rows: Records


@dataclass(frozen=True)
class Tick:
    """On a live link, every packet before `second` has been fed."""

    second: int
    watched_since: int


@dataclass(frozen=True)
class Break:
    """The packets break off here, because a run ended or slices are missing."""


Fed = Seen | Tick | Break


class SliceFeed:
    def __init__(self, workspace: Workspace, family: Family, position: int, slice_: int) -> None:
        """It begins at a slice of the window with the index `position`."""
        self._folder, self._catalog, self._family = workspace.folder, workspace.catalog, family
        self._window, self._ranges_id = workspace.site.window, workspace.site.ranges_id
        self.position, self.slice = position, slice_
        self._manifest: Manifest | None = None  # Of the tar that `matrix` read last.
        self._restart_journal()

    def _restart_journal(self) -> None:
        self._place, self._held = journal.Place(), ROWS.empty()
        self._note: journal.Note | None = None

    def next_entry(self, indices: range) -> Entry | None:
        """The first of these windows that has slices, and has not been read to its end."""
        unread = range(max(indices.start, self.position), indices.stop)
        return next(iter(self._catalog.slices.entries(self._family, unread, limit=1)), None)

    def stored(self, entry: Entry) -> Iterator[Fed]:
        """What has not been read yet of a stored window."""
        self._restart_journal()
        if entry.position > self.position:  # After a partial window, or some without slices.
            self.position, self.slice = entry.position, 0
            yield Break()
        try:
            found, packets = self._of_entry(entry)
        except DamageError as error:
            log.warning("%s, so they are not searched for attacks", error)
            found, packets = Break(), self._window
        yield found
        if packets == self._window:
            self.position, self.slice = entry.position + 1, 0
        else:  # The run ended here. A resumed file fills this window, from the same slice on.
            yield Break()

    def _of_entry(self, entry: Entry) -> tuple[Fed, int]:
        """Also returns the packets of the whole window."""
        slices = self._catalog.slices
        rows = slices.shared_rows(entry)
        if entry.form is not Form.WHOLE:
            return self._take(rows), int(rows["packets"].sum())
        rates = slices.rates(entry)
        if not rows["second"].any():  # Earlier releases kept no sample of such a window.
            rows = sample_of_matrix(self.matrix(entry.position).links(), rates)
        return self._take(rows), int(rates["packets"].sum())

    def matrix(self, index: int) -> StoredMatrix:
        """The stored window with this index. Raises `DamageError` if it is gone."""
        archive, manifest = self._folder.archive, self._manifest
        if not (manifest and manifest.first_index <= index < manifest.next_index):
            tars = self._catalog.tars.from_index(self._family, index, 1)
            if not tars or tars[0].first_index > index:
                raise DamageError("a window is no longer in the archive")
            manifest = self._manifest = archive.manifest(self._family, tars[0].first_index)
        return archive.window(manifest, manifest.windows[index - manifest.first_index])

    def _take(self, rows: Records) -> Seen:
        """The rows of the slices that have not been read yet."""
        rows = rows[rows["slice"].searchsorted(self.slice) :]
        self.slice = int(rows["slice"][-1]) + 1 if len(rows) else self.slice
        return Seen(rows)

    def open(self, next_index: int) -> Iterator[Fed]:
        """The open window's finished slices, and on a live link a tick after them."""
        beat = heartbeat.read(self._folder.heartbeat_path) or heartbeat.Heartbeat()
        found = journal.read(self._folder.journal_path(self._family), self._place)
        # While storing fails, or under other ranges, the journal may yet be written anew.
        if not beat.storing or (found and found.note.ranges_id != self._ranges_id):
            self._restart_journal()
            return
        if found and found.note.index >= next_index and self._is_next(next_index):
            if found.note.index > self.position:
                self.position, self.slice = found.note.index, 0
                yield Break()
            self._place, self._note = found.end, found.note
            self._held = np.concatenate([self._held, found.rows])
        on_disk = self._catalog.ledger.counter(self._family) + (
            self._note.packets if self._note else 0
        )
        watching = beat.live and beat.state in (State.CAPTURING, State.WAITING)
        released = beat.counters.get(self._family, 0) - beat.held.get(self._family, 0)
        caught_up = watching and released == on_disk and self._is_next(next_index)
        now = int(beat.time - _DELIVERY_SECONDS - beat.delay) if caught_up else 0
        if len(held := self._held) and self._note and self._note.form is not Form.WHOLE:
            finished = held["slice"].searchsorted(held["slice"][-1] + (held["second"][-1] < now))
            self._held = held[finished:]
            yield self._take(held[:finished])
        if now and not len(self._held):
            yield Tick(now, int(beat.started_at))

    def _is_next(self, next_index: int) -> bool:
        """Whether no stored window comes before the open one."""
        last = self._catalog.tars.last(self._family)
        return not last or last.next_index <= next_index


def sample_of_matrix(links: Links, rates: Records) -> Records:
    """Rows for a window that filled within a second, from its matrix alone.

    All get the window's busiest second, and its mean packet size and sampling rate.
    """
    packets = rates["packets"].sum()
    rows = sample.of_rows({"src": links.src, "dst": links.dst, "packets": links.packets})
    rows["second"] = rates["second"][rates["packets"].argmax()]
    rows["bytes"] = rows["packets"] * (rates["bytes"].sum() / packets)
    rows["sampling"] = round(rates["scaled_packets"].sum() / packets)
    return rows
