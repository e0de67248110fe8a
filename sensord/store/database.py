"""The SQLite file under the catalog: opening it, and its transactions."""

import contextlib
import sqlite3
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

from sensord.store.files import FORMAT_VERSION, NewerFormat

Database = sqlite3.Connection


def connect(path: Path, *, create: bool = False) -> Database:
    uri = f"{path.absolute().as_uri()}?mode={'rwc' if create else 'rw'}"
    try:
        database = _open(uri)
    except sqlite3.OperationalError:
        # A folder that cannot be written has no room for WAL's index. With no log there is
        # no writer either, and the file can be read as it stands.
        if create or not path.exists() or path.with_name(f"{path.name}-wal").exists():
            raise
        database = _open(f"{path.absolute().as_uri()}?immutable=1")
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        database.close()
        raise NewerFormat(path, version)
    if create and not version:
        schema = resources.files("sensord.store").joinpath("schema.sql").read_text()
        database.executescript(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;"
            f"BEGIN; {schema} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
        )
    return database


def _open(uri: str) -> Database:
    database = sqlite3.connect(uri, 30, isolation_level=None, check_same_thread=False, uri=True)
    database.row_factory = sqlite3.Row
    # The archive is synced, and a catalog that a power cut sets back catches up from it.
    database.execute("PRAGMA synchronous = NORMAL")
    database.execute("PRAGMA journal_size_limit = 8388608")
    return database


@contextlib.contextmanager
def transaction(database: Database) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    try:
        yield
        database.execute("COMMIT")
    finally:
        if database.in_transaction:
            database.execute("ROLLBACK")
