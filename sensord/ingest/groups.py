"""Following the file of --groups while the sensor runs.

A group is a name for some prefixes, such as a customer's.
"""

import logging
import sqlite3
import time
from pathlib import Path

from sensord.errors import SensordError
from sensord.settings import groups
from sensord.store import journal
from sensord.traffic.family import Family
from sensord.user_files import stamp_of
from sensord.workspace import Workspace

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
# This is shown in the status, so it quotes nothing of the file, which holds real prefixes.
_REFUSED = "the changed groups file was refused, and the earlier groups stay in force; see the log"


class GroupsFollower:
    """Reads a changed file only once two looks find it the same, so never a half-written one."""

    def __init__(self, workspace: Workspace, path: Path | None) -> None:
        self._workspace, self._path = workspace, None if path == groups.OFF else path
        self._read = self._seen = workspace.groups_stamp
        self._look_at = 0.0
        self.notes: list[str] = []

    def tick(self) -> None:
        if not self._path or time.monotonic() < self._look_at:
            return
        self._look_at = time.monotonic() + _LOOK_SECONDS
        before, self._seen = self._seen, stamp_of(self._path)
        if self._seen != before or self._seen == self._read:
            return
        try:
            self._workspace.save_groups(groups.read(self._path), since=self._next_second())
        except SensordError as error:
            log.error("%s; the earlier groups stay in force", error)
            self._read, self.notes = self._seen, [_REFUSED]
        except (OSError, sqlite3.OperationalError):  # As on a full disk. It is tried again.
            self.notes = ["the changed groups cannot be stored yet; check the disk"]
        else:
            log.info("took in the changed groups")
            self._read, self.notes = self._seen, []

    def _next_second(self) -> int:
        """The second after the latest traffic on disk. A replay's time is not the clock's."""
        latest_ns = 0
        for family in Family:
            if still_open := journal.read(self._workspace.folder.journal_path(family)):
                latest_ns = max(latest_ns, still_open.end_ns)
            if last := self._workspace.catalog.tars.last(family):
                latest_ns = max(latest_ns, last.end_ns)
        return min(latest_ns, time.time_ns()) // 10**9 + 1
