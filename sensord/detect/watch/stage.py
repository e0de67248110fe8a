"""The stage that reads slices for listed addresses and new hosts. It has nothing to learn first."""

import contextlib
import time
from collections.abc import Iterable, Mapping

import numpy as np

from sensord.alerts.life_cycle import LifeCycle
from sensord.alerts.measures import Counted, Measure
from sensord.alerts.model import MAX_ADDRESSES, Detector, Finding, Kind, Listing, Part
from sensord.alerts.muting import Mutes
from sensord.alerts.severity import Rater
from sensord.detect.slice_feed import Fed, Seen, SliceFeed, Tick
from sensord.detect.watch.conversations import Contact, Conversations
from sensord.detect.watch.known_hosts import KnownHosts
from sensord.detect.watch.newcomers import Newcomers
from sensord.errors import DamageError
from sensord.matrix import slices
from sensord.matrix.addresses.watched import inside_ranges
from sensord.stage import Stage
from sensord.store.catalog.first_seen import WatchProgress
from sensord.store.catalog.ledger import NEW_NORMALS, PROBES, UNREPORTED
from sensord.store.catalog.slices import Form
from sensord.traffic.family import Family
from sensord.workspace import Workspace

_SAVE_SECONDS = 10  # For figures that only grow. An alert that opens or closes is saved at once.


class WatchStage(Stage):
    """It follows the fast detector, and so reuses the rows which that has just unpacked."""

    def __init__(
        self, workspace: Workspace, family: Family, fast_cursors: Mapping[Family, int]
    ) -> None:
        self._workspace, self._catalog, self._family = workspace, workspace.catalog, family
        self._partition = workspace.ranges.partition(family, workspace.mapping)
        self._alerts, self._fast_cursors = LifeCycle(self._catalog), fast_cursors
        self._mutes = Mutes(self._catalog, workspace.ranges, self._partition)
        self._rater = Rater(workspace.ranges, family)
        self._conversations = Conversations(family)
        inside = inside_ranges(workspace.ranges, family)
        self._known = KnownHosts(self._catalog, family)
        self._newcomers = Newcomers(self._known, self._partition, inside)
        self._names: dict[int, str] = {}  # Of the lists, by their bits.
        self._saved: tuple[int, int | None] | None = None  # `_cursor` and `_since`.
        self._save_at = 0.0

        # In a folder from an earlier release, it begins where the fast detector is.
        fast = self._catalog.summaries.fast_progress(family)
        default = WatchProgress(fast.position, fast.slice)
        saved = self._catalog.first_seen.progress(family) or default
        self._feed = SliceFeed(workspace, family, saved.position, saved.slice)
        self._since = saved.since  # The earliest second that it has examined.
        self._new_normals = self._catalog.ledger.counter(NEW_NORMALS)
        self._cursor = self._feed.position
        with self._catalog.transaction():
            self._alerts.close_all(family, Detector.WATCH)
        self._save()

    def begin_turn(self) -> None:
        lists = self._workspace.folder.watch_lists.in_force()
        self._names |= {each.bit: each.name for each in lists}
        self._muted = self._mutes.current()
        if (new_normals := self._catalog.ledger.counter(NEW_NORMALS)) != self._new_normals:
            # `sensord accept` has closed their alerts, so a further contact needs a new one.
            self._new_normals = new_normals
            self._conversations.end_all()
            self._save()

    def step(self) -> bool:
        if self._cursor >= self._fast_cursors[self._family]:
            last_tar = self._catalog.tars.last(self._family)
            stored = last_tar.next_index if last_tar else 0
            if self._cursor >= stored:
                self._take(self._feed.open(stored))
            return False
        entry = self._feed.next_entry(range(self._cursor, self._cursor + 1))
        if entry is None or entry.form is Form.WHOLE:
            self._read_matrix(self._cursor)
        if entry:
            self._take(self._feed.stored(entry))
        self._cursor += 1
        return True

    def end_turn(self) -> None:
        has_moved = (self._cursor, self._since) != self._saved
        can_wait = has_moved or self._conversations.has_counted or self._known.lacks_room
        if self._known.has_news or (can_wait and time.monotonic() >= self._save_at):
            self._save()

    def finish(self) -> None:
        self._conversations.end_all()
        self._save()

    def _take(self, items: Iterable[Fed]) -> None:
        for item in items:
            match item:
                case Tick():
                    self._conversations.end_quiet(item.second)
                case Seen(rows) if len(rows):
                    self._begin_at(int(rows["second"][0]))
                    self._newcomers.observe(rows)
                    marked = rows.compress(rows["listed"] != 0)
                    if self._muted:
                        marked = marked[~self._muted(slices.links_of(marked, self._family))]
                    self._conversations.observe(marked)
                    self._conversations.end_quiet(int(rows["second"][-1]))
        if self._conversations.has_news:
            self._save()

    def _begin_at(self, second: int) -> None:
        if self._since is None or second < self._since:
            self._since, self._save_at = second, 0

    def _read_matrix(self, index: int) -> None:
        """Find new hosts in the whole matrix. A sample of its rows could lack a quiet one."""
        with contextlib.suppress(DamageError):  # The roll-up reports it.
            matrix = self._feed.matrix(index)
            self._begin_at(second := matrix.start_ns // 10**9)
            self._newcomers.observe_matrix(matrix.shared_links(), second)

    def _save(self) -> None:
        """All is saved in one transaction with the cursor, so a crash counts nothing twice."""
        conversations, names = self._conversations, self._names
        progress = WatchProgress(self._feed.position, self._feed.slice, self._since)
        if self._cursor > self._feed.position + 1:  # It has passed windows that have no slices.
            progress = WatchProgress(self._cursor - 1, 0, self._since)
        with self._catalog.transaction():
            for contact in conversations.take_changed():
                if contact.bit in names:
                    finding = self._rater.rated(self._finding(contact))
                    contact.alert_id = self._alerts.report(finding, contact.alert_id)
            for kind, counts in (
                (PROBES, conversations.probes),
                (UNREPORTED, conversations.unreported),
            ):
                named = {kind + name: counts[bit] for bit, name in names.items() if counts[bit]}
                self._catalog.ledger.add(named)
                counts.clear()
            self._known.save()
            self._catalog.first_seen.save_progress(self._family, progress)
        self._saved = self._cursor, self._since
        self._save_at = time.monotonic() + _SAVE_SECONDS

    def _finding(self, contact: Contact) -> Finding:
        peers = [peer for peer, _ in contact.peers.most_common(MAX_ADDRESSES - 1)]
        labels = self._partition.label(np.array([contact.host, peers[0]]))
        near, far = (self._workspace.ranges.names[label] for label in labels)
        src, dst = (far, near) if contact.part is Part.ANSWERED else (near, far)
        return Finding(
            detector=Detector.WATCH,
            family=self._family,
            kind=Kind.LISTED,
            open=contact.open,
            start_ns=contact.first_second * 10**9,
            end_ns=(contact.last_second + 1) * 10**9,
            raised_ns=(contact.first_second + 1) * 10**9,
            src=src,
            dst=dst,
            window=self._workspace.site.window,
            measure=Measure(Counted.LISTED_PEERS),
            observed=len(contact.peers),
            expected=0,
            addresses=[self._family.text(index) for index in (contact.host, *peers)],
            listing=Listing(
                name=self._names[contact.bit], part=contact.part, packets=contact.packets
            ),
        )
