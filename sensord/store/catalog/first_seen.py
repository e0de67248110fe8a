"""When each of the site's hosts, and each of their services, was first seen."""

import json
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from sensord.store.catalog.database import Database
from sensord.store.span import Span
from sensord.traffic.family import Family

ITSELF = 0  # In place of a service, in the entry of the host itself.
DAY = 86_400


class Standing(IntEnum):
    """Each has room of its own, so that forged sources take none from the others."""

    UNANSWERED = 0  # A host that has only sent, or only refused.
    ANSWERED = 1  # A host that has been in a conversation.
    SERVICE = 2


class Known(NamedTuple):
    family: Family
    address: int  # Anonymized.
    service: int  # A word with just a protocol and a port.
    standing: Standing
    first_second: int
    last_day: int  # Since 1970.


class WatchProgress(NamedTuple):
    position: int  # A window's index, and the next slice of it.
    slice: int
    since: int | None = None  # The first second that was looked at.


class FirstSeen:
    def __init__(self, database: Database) -> None:
        self._database = database

    def of_hosts(self, family: Family, addresses: Iterable[int]) -> list[Known]:
        """Every entry of these hosts: their own, and those of their services."""
        rows = self._database.execute(
            "SELECT * FROM first_seen "
            "WHERE family = ? AND address IN (SELECT value FROM json_each(?))",
            (family, json.dumps(list(addresses))),
        )
        return list(map(Known._make, rows))

    def put(self, entries: Iterable[Known]) -> None:
        self._database.executemany("REPLACE INTO first_seen VALUES (?, ?, ?, ?, ?, ?)", entries)

    def count(self, family: Family, standing: Standing, span: Span) -> int:
        return int(self._within("count(*)", family, standing, span, 1)[0][0])

    def newest(self, family: Family, standing: Standing, span: Span, limit: int) -> list[Known]:
        return list(map(Known._make, self._within("*", family, standing, span, limit)))

    def _within(
        self, columns: str, family: Family, standing: Standing, span: Span, limit: int
    ) -> list[tuple[int, ...]]:
        return self._database.execute(
            f"SELECT {columns} FROM first_seen WHERE family = ? AND standing = ? "
            "AND first_second BETWEEN ? AND ? ORDER BY first_second DESC LIMIT ?",
            (family, standing, span.start_ns // 10**9, span.end_ns // 10**9, limit),
        ).fetchall()

    def latest_day(self, family: Family) -> int | None:
        query = "SELECT max(last_day) FROM first_seen WHERE family = ?"
        day: int | None = self._database.execute(query, [family]).fetchone()[0]
        return day

    def forget(self, family: Family, standing: Standing, *, before_day: int) -> None:
        query = "DELETE FROM first_seen WHERE family = ? AND standing = ? AND last_day < ?"
        self._database.execute(query, (family, standing, before_day))

    def progress(self, family: Family) -> WatchProgress | None:
        query = "SELECT position, slice, since FROM watching WHERE family = ?"
        row = self._database.execute(query, [family]).fetchone()
        return WatchProgress._make(row) if row else None

    def save_progress(self, family: Family, progress: WatchProgress) -> None:
        self._database.execute("REPLACE INTO watching VALUES (?, ?, ?, ?)", (family, *progress))

    def rewind(self, family: Family, index: int) -> None:
        """A window that was cut short will be filled, so its last slice is to be read again."""
        query = "UPDATE watching SET slice = max(slice - 1, 0) WHERE family = ? AND position = ?"
        self._database.execute(query, (family, index))
