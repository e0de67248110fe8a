-- Format version 2 adds these tables. A reader of an older catalog gets empty stand-ins for them.

-- The clock that ages are measured on. It has one row; see clock.py.
CREATE TABLE clock (
    boot TEXT NOT NULL,
    at_boot REAL NOT NULL,
    reading REAL NOT NULL,
    synchronized_boot TEXT,
    synchronized_reading REAL,
    synchronized_time REAL
);

-- The losses that each capture has recorded, as far as they are counted.
CREATE TABLE input_drops (identity TEXT PRIMARY KEY, packets INTEGER NOT NULL) WITHOUT ROWID;
