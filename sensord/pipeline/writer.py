"""The writer thread: it stores windows in the order they closed, and keeps the ledger."""

import errno
import logging
import queue
import sqlite3
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

from sensord.errors import SensordError
from sensord.matrix.family import Family
from sensord.matrix.serialized import Serialized
from sensord.pipeline.ring import Ring
from sensord.pipeline.tally import Tally
from sensord.store.appender import Appender
from sensord.store.catalog import Catalog
from sensord.store.folder import DataFolder
from sensord.store.ledger import Cursor
from sensord.store.manifest import WINDOWS_PER_TAR, Manifest, Origin
from sensord.store.retention import Retention

log = logging.getLogger(__name__)

_GROUP_SECONDS = 0.25  # Windows this close together share their syncs.
_IDLE_SECONDS = 1.0
_RETENTION_SECONDS = 5.0
_PROBE_BYTES = 1 << 20


class Pending(NamedTuple):
    family: Family
    packets: int
    origin: Origin
    built: Future[Serialized]


class Writer:
    """When it cannot store, a `persistent` writer counts the loss and goes on; any other fails."""

    def __init__(
        self,
        folder: DataFolder,
        appenders: dict[Family, Appender],
        ring: Ring,
        tally: Tally,
        retention: Retention,
        *,
        persistent: bool,
    ) -> None:
        self._folder, self._appenders, self._ring = folder, appenders, ring
        self._tally, self._retention, self._persistent = tally, retention, persistent
        self._levels = folder.site().levels
        self._queue: queue.SimpleQueue[Pending | None] = queue.SimpleQueue()
        self._ended = False
        # Losses to record on the next window that is stored.
        self._unmarked: dict[Family, Counter[str]] = {family: Counter() for family in Family}
        # What the catalog has yet to hear. It waits here while the disk is full.
        self._manifests: dict[str, Manifest] = {}
        self._cursors: dict[str, Cursor] = {}
        self._recorded: Counter[str] = Counter()
        self._tidy_at = 0.0
        self.problem: str | None = None
        self.seconds = 0.0

    @property
    def failed(self) -> bool:
        return bool(self.problem) and not self._persistent

    def put(self, window: Pending) -> None:
        self._queue.put(window)

    def end(self) -> None:
        self._queue.put(None)

    def run(self, catalog: Catalog) -> None:
        """Store until the end of the input."""
        while not self._ended:
            group = list(self._next_group())
            for family in Family:
                self._store(family, [window for window in group if window.family is family])
            self.tend(catalog)
            self.seconds = time.thread_time()

    def tend(self, catalog: Catalog) -> None:
        """Apply retention and bring the catalog up to date."""
        try:
            if self.problem or time.monotonic() >= self._tidy_at:
                self._tidy_at = time.monotonic() + _RETENTION_SECONDS
                if deleted := self._retention.enforce(self._folder, catalog, self._levels):
                    log.info(
                        "retention deleted the oldest tars", extra={"fields": {"tars": deleted}}
                    )
            self._record(catalog)
            if catalog.clock.is_due():
                catalog.wind_clock()
            if self._persistent:
                self._folder.keep_reserve()
            if self.problem and self._persistent:
                self._probe()
                log.info("storing works again")
                self.problem = None
        except (OSError, sqlite3.OperationalError) as error:
            self._fail(error)

    def _next_group(self) -> Iterator[Pending]:
        deadline, count = time.monotonic() + _IDLE_SECONDS, 0
        while count < self._ring.backlog and (left := deadline - time.monotonic()) > 0:
            try:
                window = self._queue.get(timeout=left)
            except queue.Empty:
                return
            if window is None:
                self._ended = True
                return
            deadline = min(deadline, time.monotonic() + _GROUP_SECONDS)
            window.built.exception()  # Waits for it.
            count += 1
            yield window

    def _store(self, family: Family, windows: list[Pending]) -> None:
        appender = self._appenders[family]
        while windows:
            batch, windows = windows[: appender.room], windows[appender.room :]
            if reason := self._append(appender, batch):
                lost = sum(window.packets for window in batch)
                if self._persistent or not all(window.origin.frames for window in batch):
                    self._tally.lose(family, lost, reason)
                    self._unmarked[family][reason] += lost
                else:  # They are still in their files, for the next run.
                    self._tally.add({family: -lost})
            for _ in batch:
                self._ring.stored()

    def _append(self, appender: Appender, batch: list[Pending]) -> str | None:
        """Returns why the batch is lost, if it is."""
        if self.failed:  # Storing past a hole would keep the next run from filling it.
            return "write_failed"
        first, unmarked = batch[0].origin, self._unmarked[batch[0].family]
        first.dropped = dict(Counter(first.dropped) + unmarked)
        try:
            manifest = appender.append([(window.origin, window.built.result()) for window in batch])
        except (OSError, SensordError) as error:
            self._fail(error)
            full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
            return "disk_full" if full else "write_failed"
        unmarked.clear()
        self._manifests[manifest.tar] = manifest
        if len(manifest.windows) == WINDOWS_PER_TAR:
            self._tidy_at = 0
        return None

    def _record(self, catalog: Catalog) -> None:
        counters, moved = self._tally.checkpoint()
        self._cursors |= moved
        for family in Family:  # The ledger counts these as they are stored.
            del counters[family]
        if self._manifests or self._cursors or counters != self._recorded:
            with catalog.transaction():
                for manifest in self._manifests.values():
                    catalog.record(manifest)
                for identity, cursor in self._cursors.items():
                    catalog.ledger.read_up_to(identity, cursor)
                catalog.ledger.add(counters - self._recorded)
            self._manifests, self._cursors, self._recorded = {}, {}, counters

    def _probe(self) -> None:
        """On a quiet link, the next window would come too late to show that the disk has room."""
        with tempfile.TemporaryFile(dir=self._folder.path) as file:
            file.write(bytes(_PROBE_BYTES))

    def _fail(self, error: Exception) -> None:
        cause = getattr(error, "strerror", None) or error
        problem = f"cannot store in {self._folder.path}: {cause}"
        if self._persistent and not self.problem:
            log.error("%s; packets are counted as dropped until that is mended", problem)
        self.problem = self.problem or problem
