"""The analyst process: it follows the archive, rolls windows up, summarizes them and detects.

It reads only what is stored. So it can fall behind, die or be left out, and capture never waits.
"""

import itertools
import logging
import sqlite3
import time
from collections.abc import Iterator, Mapping
from multiprocessing.connection import Connection
from typing import NamedTuple

from sensord.analysis.detection.incidents import Moment
from sensord.analysis.detection.window import View
from sensord.analysis.options import Options
from sensord.analyst.fast_alerts import FastAlerts
from sensord.analyst.window_alerts import WindowAlerts
from sensord.errors import DamageError
from sensord.matrix.compression import blobs
from sensord.matrix.family import Family
from sensord.matrix.folding import fold, unfold
from sensord.matrix.hierarchy import Hierarchy
from sensord.matrix.hypersparse import Matrix
from sensord.matrix.links import Links
from sensord.matrix.summary import Summary
from sensord.store.catalog import Catalog
from sensord.store.folder import DataFolder
from sensord.store.ledger import ANALYSIS_NS
from sensord.store.manifest import Manifest, Window
from sensord.store.summaries import Progress, Row

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_COMMIT_SECONDS = 1.0

Extent = tuple[int, int, bool]


class _Place(NamedTuple):
    level: int
    position: int


def serve(connection: Connection, setup: tuple[DataFolder, Options]) -> None:
    """Follow the archive until told to finish, then catch up and return."""
    folder, options = setup
    finishing = False
    while True:
        try:
            with folder.catalog() as catalog:
                analysts = [Analyst(folder, catalog, family, options) for family in Family]
                while True:
                    busy = [analyst.advance() for analyst in analysts]
                    if finishing and not any(busy):
                        for analyst in analysts:
                            analyst.finish()
                        return
                    finishing = finishing or connection.poll(0 if any(busy) else _POLL_SECONDS)
        except sqlite3.OperationalError:
            # Most likely a full disk, which the writer reports. Start over from what is saved.
            if finishing or connection.poll(2):
                raise


class Analyst:
    def __init__(
        self, folder: DataFolder, catalog: Catalog, family: Family, options: Options
    ) -> None:
        self._archive, self._catalog, self._family = folder.archive, catalog, family
        self._site = site = folder.site()
        ranges = folder.ranges(site.ranges_id)
        self._partition = ranges.partition(family, folder.mapping(site))
        self._hierarchy = Hierarchy(family, site.levels, options.max_links, self._reload)
        self._alerts = WindowAlerts(catalog, site, ranges, self._partition, options.learning)
        self._fast = FastAlerts(folder, catalog, self._partition, options, self._alerts)
        self._next_index = catalog.summaries.progress(family).next_index
        self._rows: list[Row] = []
        # By level and parity: the position and extent of the latest such half.
        self._extents: dict[tuple[int, int], tuple[int, Extent]] = {}
        self._fast.take_stored(self._next_index, self._load_index)  # What it had not saved.

    def advance(self) -> bool:
        """Analyse for about a second and save. Returns whether there was a window to do."""
        began, cpu, first = time.monotonic(), time.process_time_ns(), self._next_index
        news = self._alerts.obey()
        self._fast.obey()
        for manifest, window in self._unanalysed():
            self._analyse(manifest, window)
            self._next_index = window.index + 1
            if time.monotonic() - began > _COMMIT_SECONDS:
                break
        else:
            self._fast.take_open(self._next_index)
        if news or self._next_index > first or self._fast.has_news:
            self._save(time.process_time_ns() - cpu, windows=news or self._next_index > first)
        return self._next_index > first

    def finish(self) -> None:
        self._fast.end_run()
        self._save(0, windows=False)

    def _save(self, cpu_ns: int, *, windows: bool) -> None:
        with self._catalog.transaction():
            open_before = len(self._alerts.detector.incidents.open)
            self._fast.save()  # It can take over one of those.
            if windows or len(self._alerts.detector.incidents.open) < open_before:
                self._catalog.summaries.put(self._rows)
                progress = Progress(self._next_index, self._alerts.levels())
                self._catalog.summaries.save_progress(self._family, progress, self._alerts.save())
            self._catalog.ledger.add({ANALYSIS_NS: cpu_ns})
        self._rows = []

    def _unanalysed(self) -> Iterator[tuple[Manifest, Window]]:
        while tars := self._catalog.tars.from_index(self._family, self._next_index, 1):
            try:
                manifest = self._archive.manifest(self._family, tars[0].first_index)
                for window in manifest.windows:
                    if self._next_index <= window.index < tars[0].next_index:
                        yield manifest, window
            except DamageError as error:
                log.warning("%s, so its windows are not analysed; see `sensord verify`", error)
            self._next_index = tars[0].next_index

    def _analyse(self, manifest: Manifest, window: Window) -> None:
        base: Links | str
        try:
            base = self._load(manifest, window)
        except DamageError as error:
            log.warning("%s, so it is not analysed; see `sensord verify`", error)
            base = str(error)
        known = {} if isinstance(base, str) else {window.index: base}
        self._fast.take_stored(window.index + 1, lambda index: self._load_index(index, known))
        if window.partial:
            self._fast.end_run()
        self._summarize(_Place(0, window.rank or 0), base, window)
        if window.rank is not None:
            folded = base if isinstance(base, str) else fold(base)
            sums = self._hierarchy.add(window.rank, folded)
            for level, position, total in itertools.islice(sums, 1, None):  # After the window.
                links = total if isinstance(total, str) else unfold(total)
                self._summarize(_Place(level, position), links, window)

    def _load(self, manifest: Manifest, window: Window) -> Links:
        return blobs.read(self._archive.blob(manifest, window))

    def _load_index(self, index: int, known: Mapping[int, Links] | None = None) -> Links:
        if known and index in known:
            return known[index]
        for tar in self._catalog.tars.from_index(self._family, index, 1):
            manifest = self._archive.manifest(self._family, tar.first_index)
            return self._load(manifest, manifest.windows[index - tar.first_index])
        raise DamageError("a window is no longer in the archive")

    def _summarize(self, each: _Place, links: Links | str, window: Window) -> None:
        """In place of links comes the reason why there are none."""
        start_ns, end_ns, lossy = self._extent(each, window)
        summary = None
        if not isinstance(links, str):
            summary = Summary.of(links, self._partition)
            if window.rank is not None:
                view = View(links, self._partition, self._site.window << each.level, summary)
                moment = Moment(each.level, window.rank, end_ns)
                if (explained := self._fast.explained(links, start_ns, end_ns)) is not None:
                    view = view.without(explained)
                self._alerts.detector.observe(view, moment, start_ns, lossy=lossy)
        row = Row(
            family=self._family,
            level=each.level,
            position=each.position if each.level else window.index,
            start_ns=start_ns,
            end_ns=end_ns,
            partial=window.partial,
            lossy=lossy,
            ranges_id=self._site.ranges_id,
            not_computed=None if summary else str(links),
            records=summary.to_bytes() if summary else None,
        )
        self._rows.append(row)
        if window.rank is not None:
            self._extents[each.level, each.position % 2] = each.position, (start_ns, end_ns, lossy)

    def _extent(self, each: _Place, window: Window) -> Extent:
        """When a sum starts and ends, and whether packets were lost within it."""
        if not each.level:
            return window.start_ns, window.end_ns, window.lossy
        halves = [self._extents.get((each.level - 1, parity)) for parity in (0, 1)]
        parts = [half[1] for half in halves if half and half[0] // 2 == each.position]
        if len(parts) < 2:  # The left half is from before a restart.
            ranks = range(each.position << each.level, each.position + 1 << each.level)
            parts += [(w.start_ns, w.end_ns, w.lossy) for _, w in self._with_ranks(ranks)]
        starts, ends, losses = zip(*parts, strict=True)
        return min(starts), max(ends), any(losses)

    def _with_ranks(self, ranks: range) -> Iterator[tuple[Manifest, Window]]:
        firsts = [tar.first_index for tar in self._catalog.tars.with_ranks(self._family, ranks)]
        for manifest in self._archive.manifests(self._family, firsts, damage=[]):
            for window in manifest.windows:
                if window.rank is not None and window.rank in ranks:
                    yield manifest, window

    def _reload(self, ranks: range) -> Iterator[Matrix]:
        found = 0
        for manifest, window in self._with_ranks(ranks):
            found += 1
            yield fold(self._load(manifest, window))
        if found < len(ranks):
            raise DamageError("some of its base windows are no longer in the archive")
