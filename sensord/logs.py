"""Logs on standard error: JSON lines for machines, plain lines for people."""

import json
import logging
import sys
import traceback
from datetime import UTC, datetime


class _Formatter(logging.Formatter):
    def __init__(self, structured: bool) -> None:
        super().__init__()
        self.structured = structured

    def format(self, record: logging.LogRecord) -> str:
        message, level = record.getMessage().strip(), record.levelname.lower()
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info and record.exc_info[0]:
            # An exception's text can quote the data that caused it. Its type and place cannot.
            frames = traceback.extract_tb(record.exc_info[2])[-6:]
            places = " > ".join(f"{frame.filename}:{frame.lineno}" for frame in frames)
            message += f" ({record.exc_info[0].__name__} at {places})"
        if not self.structured:
            return message if record.levelno <= logging.INFO else f"{level}: {message}"
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        return json.dumps({"time": time, "level": level, "message": message, **fields})


class _Stderr(logging.Handler):
    """Looks up `sys.stderr` each time, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except OSError:  # A full disk or a closed pipe must not stop the sensor.
            pass


def configure(*, structured: bool) -> None:
    handler = _Stderr()
    handler.setFormatter(_Formatter(structured))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("sensord").setLevel(logging.INFO)
    logging.captureWarnings(True)


def is_structured() -> bool:
    return any(getattr(h.formatter, "structured", False) for h in logging.getLogger().handlers)
