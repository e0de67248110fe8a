"""The catalog's alerts, and what the operator has muted."""

import time
from typing import NamedTuple

from sensord.matrix.family import Family
from sensord.store.database import Database
from sensord.store.span import Span

FAST = -1  # In place of a rank: the fast detector's alerts belong to no window.


class AlertRow(NamedTuple):
    id: int | None
    family: str
    first_rank: int
    kind: str
    open: bool
    start_ns: int
    end_ns: int
    detail: str


class Mute(NamedTuple):
    id: int
    range_name: str | None
    prefix: str | None
    created_at: float


class Alerts:
    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, row: AlertRow) -> int:
        """Store or update an alert, and return its id."""
        cursor = self._database.execute("REPLACE INTO alerts VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)
        assert cursor.lastrowid is not None
        return cursor.lastrowid

    def page(
        self, span: Span, before: int | None, limit: int, **equal_to: str | int | None
    ) -> list[AlertRow]:
        """Newest first. `equal_to` filters by the columns that it gives a value for."""
        filters = {name: value for name, value in equal_to.items() if value is not None}
        rows = self._database.execute(
            "SELECT * FROM alerts WHERE end_ns >= ? AND start_ns <= ? AND id < coalesce(?, 1e18) "
            f"{''.join(f'AND {name} = ? ' for name in filters)} ORDER BY id DESC LIMIT ?",
            (span.start_ns, span.end_ns, before, *filters.values(), limit),
        )
        return list(map(AlertRow._make, rows))

    def open_counts(self) -> dict[tuple[str, str], int]:
        query = "SELECT family, kind, count(*) FROM alerts WHERE open GROUP BY 1, 2"
        return {(family, kind): count for family, kind, count in self._database.execute(query)}

    def close_all(self, family: Family, *, fast: bool | None = None) -> None:
        """Those of one detector, or of both."""
        self._database.execute(
            "UPDATE alerts SET open = 0 "
            "WHERE family = ? AND open AND coalesce((first_rank = ?) = ?, 1)",
            (family, FAST, fast),
        )

    def remove_from(self, family: Family, rank: int) -> None:
        query = "DELETE FROM alerts WHERE family = ? AND first_rank >= ?"
        self._database.execute(query, (family, rank))

    def keep_latest(self, count: int) -> None:
        query = "DELETE FROM alerts WHERE NOT open AND id <= (SELECT max(id) FROM alerts) - ?"
        self._database.execute(query, [count])

    def mutes(self) -> list[Mute]:
        return list(map(Mute._make, self._database.execute("SELECT * FROM mutes ORDER BY id")))

    def mute(self, range_name: str | None, prefix: str | None) -> None:
        self._database.execute(
            "INSERT INTO mutes SELECT NULL, ?1, ?2, ?3 WHERE NOT EXISTS "
            "(SELECT 1 FROM mutes WHERE range_name IS ?1 AND prefix IS ?2)",
            (range_name, prefix, time.time()),
        )

    def unmute(self, mute_id: int) -> bool:
        return self._database.execute("DELETE FROM mutes WHERE id = ?", [mute_id]).rowcount > 0
