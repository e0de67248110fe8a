"""The fast detector as a stage: it reads slices, and reports its events."""

import time
from collections.abc import Iterable, MutableMapping

from sensord.alerts.life_cycle import LifeCycle
from sensord.alerts.model import Detector
from sensord.alerts.muting import Mutes
from sensord.alerts.severity import Rater
from sensord.analysis.options import Options
from sensord.detect.bounds import OF_ALERTS, take_counters
from sensord.detect.fast.attack_log import AttackLog
from sensord.detect.fast.detector import FastDetector
from sensord.detect.fast.following.events import Event
from sensord.detect.fast.following.findings import finding_of
from sensord.detect.fast.limit_ranges import placed
from sensord.detect.fast.reading import sightings
from sensord.detect.forbidden.watch import Site
from sensord.detect.slice_feed import Break, Fed, Seen, SliceFeed, Tick
from sensord.kernels.arrays import Records
from sensord.stage import Stage
from sensord.store.catalog.ledger import ADDRESS_CHANGED, FLOWS_SINCE, MOST_SAMPLING, NEW_NORMALS
from sensord.store.catalog.summaries import FastProgress
from sensord.store.status import heartbeat
from sensord.traffic.family import Family
from sensord.workspace import Workspace

# Slices can be read again, so what is learned is saved rarely, which spares a flash disk.
_SAVE_SECONDS, _SAVE_SECONDS_WHILE_ARMING = 300, 10
_SAVE_SECONDS_WHILE_FULL = 10  # Status shows a full table only once that is saved.
_LONGEST_FLOW_SECONDS = 86_400


class FastStage(Stage):
    """A step reads one stored window's slices or, when none is left, those of the open window.

    Its entry in `cursors` moves past a window once all that was found in that window is stored.
    After a restart it goes back to the last saved state, and reads on from there.
    """

    def __init__(
        self,
        workspace: Workspace,
        family: Family,
        options: Options,
        cursors: MutableMapping[Family, int],
    ) -> None:
        self._workspace, self._catalog, self._family = workspace, workspace.catalog, family
        self._partition = workspace.ranges.partition(self._family, workspace.mapping)
        self._arming, self._limits = options.arming, placed(options.limits, workspace, self._family)
        self._alerts, self._rater = LifeCycle(self._catalog), Rater(workspace.ranges, family)
        self._mutes = Mutes(self._catalog, workspace.ranges, self._partition)
        self._attacks = AttackLog(workspace, self._family)
        saved = self._catalog.summaries.fast_progress(family)
        self._feed = SliceFeed(workspace, family, saved.position, saved.slice)
        self._cursors = cursors
        self._move_to(self._feed.position)
        self._sampled = self._catalog.ledger.counter(MOST_SAMPLING) > 1
        self._flows_since: int | None = None
        self._saved_at = self._save_at = 0.0
        self._has_learned = False  # Since it was last saved.
        self._saved_address_change = self._catalog.ledger.counter(ADDRESS_CHANGED + family)
        self._restore()

    def begin_turn(self) -> None:
        counter = self._catalog.ledger.counter
        if counter(NEW_NORMALS) != self._new_normals:
            self._restore()
        self._detector.muted = self._mutes.current()
        # Only the family with more packets raises `silence`, so that an outage is one alert.
        busier = self._family is max(Family, key=counter)
        # The demo has no link to lose. It pauses only while it is killed or its machine sleeps.
        self._detector.minds_silence = busier and not self._workspace.site.synthetic

    def step(self) -> bool:
        last_tar = self._catalog.tars.last(self._family)
        stored = last_tar.next_index if last_tar else 0
        if self._cursor >= stored:
            self._take(self._feed.open(stored))
            return False
        entry = self._feed.next_entry(range(self._cursor, stored))
        if entry is None:  # They were imported, or their slices are no longer kept.
            self._move_to(stored)
            return True
        folder, site = self._workspace.folder, self._workspace.site
        if entry.ranges_id != site.ranges_id and folder.site() != site:
            return False  # It is for the stage that starts under the new ranges.
        self._move_to(entry.position)
        self._take(self._feed.stored(entry))
        self._move_to(entry.position + 1)
        return True

    def end_turn(self) -> None:
        if self._is_save_due():
            with self._catalog.transaction():
                self._save_detector()

    def finish(self) -> None:
        self._take([Break()])
        with self._catalog.transaction():
            self._save_detector()

    def _move_to(self, index: int) -> None:
        self._cursor = self._cursors[self._family] = index

    def _restore(self) -> None:
        """Go on from what is saved, unless the operator has since accepted a new normal."""
        catalog, ranges_id = self._catalog, self._workspace.site.ranges_id
        self._new_normals = catalog.ledger.counter(NEW_NORMALS)
        site = Site.of(self._workspace, self._family)
        self._detector = FastDetector(self._partition, self._arming, self._limits, site)
        saved = catalog.summaries.fast_detector(self._family)
        if saved and self._detector.restore(saved, self._new_normals, ranges_id):
            self._store(self._detector.open, self._detector.open_attacks)
        else:
            with catalog.transaction():
                self._alerts.close_all(self._family, Detector.FAST)
                self._attacks.end_all(self._cursor)
                self._save_detector()
        self._save_at = 0  # Status shows how far arming has come from the first packets on.

    def _take(self, items: Iterable[Fed]) -> None:
        detector = self._detector
        for item in items:
            match item:
                case Break():
                    detector.end_run()
                case Tick():
                    detector.tick(item.second, item.watched_since)
                case Seen(rows) if len(rows):
                    self._observe(rows)
        self._store(detector.take_changed(), detector.take_new_attacks())

    def _observe(self, rows: Records) -> None:
        sampling_rate = int(rows["sampling"].max())
        self._sampled |= sampling_rate > 1
        if len(rows := self._since_first_report(rows)):
            self._detector.observe(sightings.of_rows(rows), sampling_rate)
            self._has_learned = True

    def _since_first_report(self, rows: Records) -> Records:
        """Leave out the time before the first flow was reported.

        Only long flows reach back into it, so it would teach the detector a false usual.
        """
        if self._flows_since is None:
            beat = heartbeat.read(self._workspace.folder.heartbeat_path) or heartbeat.Heartbeat()
            stored = self._catalog.ledger.counter(FLOWS_SINCE)
            self._flows_since = beat.counters.get(FLOWS_SINCE) or stored
        first = rows["second"][0]
        if first < self._flows_since <= first + _LONGEST_FLOW_SECONDS:
            return rows.compress(rows["second"] >= self._flows_since)
        return rows

    def _store(self, changed: list[Event], new_attacks: list[Event]) -> None:
        reported = [event for event in changed if event.has_alert]
        # A crash must not open or close anything twice, so such news is saved with the detector.
        has_news = (
            any(event.id is None or not event.open for event in reported)
            or bool(new_attacks)
            or self._attacks.has_ended_ones()
        )
        if not (reported or has_news):
            return
        with self._catalog.transaction():
            for event in sorted(reported, key=lambda event: event.raised):
                finding = finding_of(event, self._workspace, self._family, sampled=self._sampled)
                event.id = self._alerts.report(self._rater.rated(finding, event.impact), event.id)
            if has_news:
                self._attacks.update(new_attacks, self._cursor)
                self._save_detector()

    def _is_save_due(self) -> bool:
        now, reached = time.monotonic(), self._detector.reached
        if self._detector.address_changed_at != self._saved_address_change:
            return True  # Status is to tell of it.
        if any(reached[bound] for bound in OF_ALERTS):
            return now >= min(self._save_at, self._saved_at + _SAVE_SECONDS_WHILE_FULL)
        return (self._has_learned or reached.total() > 0) and now >= self._save_at

    def _save_detector(self) -> None:
        """Within a transaction."""
        detector, feed = self._detector, self._feed
        progress = FastProgress(feed.position, feed.slice, detector.arming_seconds)
        learned = detector.dump(self._new_normals, self._workspace.site.ranges_id)
        self._catalog.summaries.save_fast(self._family, progress, learned)
        # Stored with the position, these are not counted again after a crash.
        self._catalog.ledger.add(take_counters(detector.reached, self._family))
        self._catalog.ledger.set(ADDRESS_CHANGED + self._family, detector.address_changed_at)
        self._saved_address_change = detector.address_changed_at
        interval = _SAVE_SECONDS_WHILE_ARMING if detector.arming_seconds else _SAVE_SECONDS
        self._saved_at, self._has_learned = time.monotonic(), False
        self._save_at = self._saved_at + interval
